"""The steps of current that show the series resistance best, in logs that have few."""

from collections.abc import Iterator, Sequence

import numpy as np

from packemu.fitting.faulty_rows import VOLTAGE_NOISE
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement

Step = tuple[float, float]
"""The cell's temperature, and the resistance that a log's steps show."""

NEAR_EMPTY = 0.15
"""Below this state of charge, a cell's resistance is well above its usual value."""
LEAST_JUMP = 3 * VOLTAGE_NOISE
"""Volts. A smaller jump is too coarse to give a resistance."""


def telling_steps(logs: Sequence[Measurement], placement: Placement) -> list[Step]:
    """A step for each log that has one of the best sort that there is."""
    placed = [(one, start.soc) for one, start in zip(logs, placement.starts, strict=True)]
    loads = [(one, soc) for one, soc in placed if one.kind != "slow curve"]
    best_first = (
        _logged(loads, placement.capacity, NEAR_EMPTY),
        _logged(placed, placement.capacity, NEAR_EMPTY),
        _before_first_rows(placed, placement),
        _logged(loads, placement.capacity, -np.inf),
    )
    return next(filter(None, map(list, best_first)), [])


def _logged(placed: Sequence[tuple[Measurement, float]], capacity: float, lowest_soc: float) -> Iterator[Step]:
    """The steps that a prompt row shows above the state of charge `lowest_soc`."""
    for one, start in placed:
        edges = one.prompt_edges
        edges = edges[start - one.discharged[edges] / capacity > lowest_soc]
        ohms = one.resistance_at(edges, one.voltage)
        if ohms * np.abs(one.current).max() > LEAST_JUMP:
            yield float(one.kelvin[edges[0]]), ohms


def _before_first_rows(placed: Sequence[tuple[Measurement, float]], placement: Placement) -> Iterator[Step]:
    """The steps that logs which begin full and under load have made, from the first row of the calmest full log.

    A full cell with a flat curve rests anywhere within 0.2 V, so it shows none.
    """
    full = [one for one, start in placed if start == 1]
    if not full or placement.curve.is_flat:
        return
    calmest = min(full, key=lambda one: abs(one.current[0]))
    for one in full:
        jump = calmest.voltage[0] - one.voltage[0]
        is_loaded = not one.resting[0] and one.current[0] > 2 * abs(calmest.current[0])
        if one.kind != "slow curve" and is_loaded and jump > LEAST_JUMP:
            yield float(one.kelvin[0]), float(jump / (one.current[0] - calmest.current[0]))
