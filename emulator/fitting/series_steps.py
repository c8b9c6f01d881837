"""The steps of current that show the series resistance best, in logs that have few."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from packemu.fitting.faulty_rows import PROMPT, VOLTAGE_NOISE
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement

Step = tuple[float, float]
"""The cell's temperature, and the resistance that a log's steps show."""
Steps = dict[Path, Step]
"""A step for each log that shows one."""

NEAR_EMPTY = 0.15
"""Below this state of charge, a cell's resistance is well above its usual value."""
LEAST_TELLING_JUMP = 3 * VOLTAGE_NOISE
"""Volts. A smaller jump is too coarse to give a resistance."""
FAR_CALMER = 5.0
"""Beside a current that is this many times larger, a log's first row is nearly at rest."""
CALMER = 1.5
"""Between two currents that are closer than this factor, a small difference in the rest voltage would decide."""
ALIKE = 0.2
"""Logs that begin equally soon after their steps lose the same voltage for each ampere, within this share."""


def telling_steps(logs: Sequence[Measurement], placement: Placement) -> list[Step]:
    """A step for each log that has one of the best sort that there is."""
    steps = _usual_steps(logs, placement) or _of_loads(logs, _logged(logs, placement, -np.inf))
    return list(steps.values())


def has_steps_only_near_empty(logs: Sequence[Measurement], placement: Placement) -> bool:
    """Whether the series resistance has to be taken from where it is not usual."""
    return bool(telling_steps(logs, placement)) and not _usual_steps(logs, placement)


def voltages_before_first_rows(logs: Sequence[Measurement], placement: Placement) -> dict[Path, float]:
    """Each log's first voltage without the drop of its current, if steps show that drop."""
    steps = _before_first_rows(logs, placement) | _logged(logs, placement, NEAR_EMPTY)
    return {one.path: float(one.voltage[0] + steps[one.path][1] * one.current[0]) for one in logs if one.path in steps}


def _usual_steps(logs: Sequence[Measurement], placement: Placement) -> Steps:
    """The best sort of steps that are not near empty."""
    logged = _logged(logs, placement, NEAR_EMPTY)
    return _of_loads(logs, logged) or logged or _before_first_rows(logs, placement)


def _of_loads(logs: Sequence[Measurement], steps: Steps) -> Steps:
    """The steps that are not those of a slow curve."""
    return {one.path: steps[one.path] for one in logs if one.path in steps and one.kind != "slow curve"}


def _logged(logs: Sequence[Measurement], placement: Placement, lowest_soc: float) -> Steps:
    """The steps that a prompt row shows above the state of charge `lowest_soc`."""
    steps = {}
    for one, start in zip(logs, placement.starts, strict=True):
        edges = one.prompt_edges
        edges = edges[start.soc - one.discharged[edges] / placement.capacity > lowest_soc]
        ohms = one.resistance_at(edges, one.voltage)
        if ohms * np.abs(one.current).max() > LEAST_TELLING_JUMP:
            steps[one.path] = float(one.kelvin[edges[0]]), ohms
    return steps


def _before_first_rows(logs: Sequence[Measurement], placement: Placement) -> Steps:
    """The steps that logs which begin full and under load have made, from the first row of the calmest full log.

    A full cell with a flat curve rests anywhere within 0.2 V, so it shows none.
    """
    full = [one for one, start in zip(logs, placement.starts, strict=True) if start.soc == 1]
    if not full or placement.curve.is_flat:
        return {}
    calmest = min(full, key=lambda one: abs(one.current[0]))
    steps = {}
    for one in full:
        jump = calmest.voltage[0] - one.voltage[0]
        is_loaded = one.kind != "slow curve" and not one.resting[0]
        if is_loaded and jump > LEAST_TELLING_JUMP and _can_be_compared(calmest, one):
            steps[one.path] = float(one.kelvin[0]), float(jump / (one.current[0] - calmest.current[0]))
    return steps


def _can_be_compared(calm: Measurement, loaded: Measurement) -> bool:
    """Whether the first voltages of two full logs differ only through their currents."""
    if loaded.current[0] > FAR_CALMER * abs(calm.current[0]):
        return True
    if not 0 < CALMER * calm.current[0] < loaded.current[0]:
        return False
    return abs(_early_fall(loaded) - _early_fall(calm)) < ALIKE * _early_fall(calm)


def _early_fall(one: Measurement) -> float:
    """The voltage that a log loses for each ampere in its first seconds. It is less if the log begins late."""
    return float((one.voltage[0] - np.interp(one.time[0] + PROMPT, one.time, one.voltage)) / one.current[0])
