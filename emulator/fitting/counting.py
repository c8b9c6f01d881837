"""Checking a cell's capacity, resistance and voltage limits against what plain counting of its logs gives."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.agreement import COUNT_ROOM, HYSTERESIS, coldness
from packemu.fitting.cell import Cell
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement, RoughCurve
from packemu.fitting.result import Score
from packemu.fitting.series_steps import voltages_before_first_rows
from packemu.fitting.solver import Solution

SLOW_COUNT_ROOM = 0.05
"""No load takes more out of a cell than a slow discharge does, apart from this share for the cycler's error."""
SAME_LIMIT = 0.05
"""Volts. Logs that end within this of each other were stopped at the same limit."""
FASTEST_TEST, SLOWEST_TEST = 24.0, 500 * 3600.0
"""Seconds in which a test's largest current would empty the cell: 150C and C/500."""
FULL_VOLTAGE = 4.15
"""Volts. A cell that rests above this is nearly full, whatever its chemistry."""
KNEE = 0.08
"""Volts. A flat curve that rises by this much in its top tenth has reached full."""
CLIFF = 0.3
"""Volts. A curve that falls by this much in its last tenth has reached empty."""
LEAST_COUNTED_SHARE = 0.7
"""Logs from full to empty count at least this share of a given capacity, which may be that of the new cell."""
RESISTANCE_FACTOR = 2.0
"""A cell's jump at the steps of a log is wrong if it is this many times too large or too small."""
LEAST_JUMP_ERROR = 0.01
"""Volts. A smaller error in a jump may be the voltage's resolution."""
LARGEST_ERROR = 0.1
"""Volts. A cell that misses a fitted log by more than this RMS does not describe it."""
LARGEST_OFFSET = 0.08
"""Volts. Ageing and hysteresis set a slow discharge no further than this from the curve that other logs show."""
GENTLE_PART = (0.3, 0.9)
"""The states of charge between which a small error of charge is also a small one of voltage."""
OVERSHOOT = 0.005
"""Volts. A cycler goes about this far past its limit before it stops."""


def check_capacity(logs: Sequence[Measurement], placement: Placement) -> None:
    """Refuse a capacity that is well above the charge that the logs count between full and empty."""
    if placement.capacity_source in ("given", "given start"):
        _check_given(logs[placement.reference], placement)
        return
    _check_rate(logs[placement.reference], placement.capacity)
    lowest = min(log.voltage.min() for log in logs)
    to_the_limit = [log for log in logs if log.voltage.min() < lowest + SAME_LIMIT]
    complete = [log for log in to_the_limit if placement.curve.is_spanned_by(log.voltage)]
    slow = [log for log in complete if 1 in log.slow_sweeps]
    if slow:
        _check_count(max(slow, key=lambda log: log.span), SLOW_COUNT_ROOM, logs, placement)
    elif complete:
        _check_count(max(logs, key=lambda log: log.span), COUNT_ROOM, logs, placement)
    for log in slow:
        _check_count(log, COUNT_ROOM * coldness(log), logs, placement)


def _check_count(witness: Measurement, room: float, logs: Sequence[Measurement], placement: Placement) -> None:
    """Refuse a capacity that is over the share `room` above the range of `witness`, and name the log that adds it."""
    capacity = placement.capacity
    if capacity <= (1 + room) * witness.span:
        return
    depths = {
        log.path: (1 - start.soc) * capacity + log.discharged for log, start in zip(logs, placement.starts, strict=True)
    }
    own = depths[witness.path]
    beyond = {path: max(depth.max() - own.max(), own.min() - depth.min()) for path, depth in depths.items()}
    raise ScenarioError(
        f"{max(beyond, key=lambda path: beyond[path])}: would make the capacity {capacity / 3600:.3g} Ah, but "
        f"{witness.path} counts only {witness.span / 3600:.3g} Ah from full to empty. Leave one of them out if it is "
        "of another cell or lacks rows. Otherwise give the right --start."
    )


def _check_rate(reference: Measurement, capacity: float) -> None:
    """Refuse a capacity that no test would count at this current."""
    amperes = np.abs(reference.current).max()
    if not FASTEST_TEST < capacity / amperes < SLOWEST_TEST:
        raise ScenarioError(
            f"{reference.path}: counts {capacity / 3600:.3g} Ah at up to {amperes:.3g} A, so the unit of its time "
            "seems wrong. Correct its header, or give --time-unit. If the count is right, give it as --capacity."
        )


def _reaches_full(curve: RoughCurve) -> bool:
    has_knee = curve.is_flat and curve.voltage[0] - curve.voltage_at(0.1) > KNEE
    return bool(curve.voltage[0] > FULL_VOLTAGE or (has_knee and _reaches_empty(curve)))


def _reaches_empty(curve: RoughCurve) -> bool:
    return bool(curve.voltage_at(0.9) - curve.voltage[-1] > CLIFF)


def _check_given(reference: Measurement, placement: Placement) -> None:
    """Refuse a --start or a --capacity that adds much charge beyond the ends of a curve that is plainly whole."""
    curve, capacity = placement.curve, placement.capacity
    counted = float(np.ptp(curve.depth))
    facts = f"the logs count {counted / 3600:.3g} Ah from {curve.voltage[0]:.2f} to {curve.voltage[-1]:.2f} V"
    if placement.capacity_source == "given":
        if _reaches_full(curve) and _reaches_empty(curve) and counted < LEAST_COUNTED_SHARE * capacity:
            raise ScenarioError(
                f"{reference.path}: --capacity is {capacity / 3600:.3g} Ah, but {facts}, which is from full to empty. "
                "Correct --capacity or the unit of the current, or leave --capacity out."
            )
        return
    above_full = _reaches_full(curve) and curve.depth[0] > SLOW_COUNT_ROOM * capacity
    below_empty = _reaches_empty(curve) and curve.depth[-1] < (1 - SLOW_COUNT_ROOM) * capacity
    if above_full or below_empty:
        raise ScenarioError(
            f"{reference.path}: its --start would make the capacity {capacity / 3600:.3g} Ah, but {facts}, and the "
            f"cell is {'full' if above_full else 'empty'} at that end. Correct --start or leave it out. "
            "If it is right, give --capacity too."
        )


def within_reached_voltages(cell: Cell, logs: Sequence[Measurement], placement: Placement) -> Cell:
    """`cell` with the voltages that the logs reach as its window, rounded outward to 10 mV, and its curve inside it."""
    before = list(voltages_before_first_rows(logs, placement).values())
    reached = np.concatenate([before, *(log.voltage for log in logs)])
    ocv = np.clip(cell.ocv, reached.min(), reached.max())
    low = min(reached.min() + OVERSHOOT, ocv[0])
    high = max(reached.max() - OVERSHOOT, ocv[-1])
    window = math.floor(round(100 * low, 6)) / 100, math.ceil(round(100 * high, 6)) / 100
    return replace(cell, ocv=ocv, window=window)


def check_fit(cell: Cell, scores: Sequence[Score], solution: Solution) -> None:
    """Refuse a cell that misses the steps or the voltage of a log to which it was fitted."""
    logs = [score.log for score in scores]
    for score in scores:
        if cell.resistances and score.log.kind != "slow curve":
            _check_steps(score)
    if solution.values["slow_offset"].size:
        _check_offset(scores, solution)
    worst = int(np.argmax(solution.errors / [coldness(log) for log in logs]))
    if solution.errors[worst] > LARGEST_ERROR * coldness(logs[worst]):
        raise ScenarioError(
            f"{logs[worst].path}: the cell that best fits all the logs misses its voltage by "
            f"{1000 * solution.errors[worst]:.0f} mV RMS. Leave out any log of another cell, and check each log's "
            "units, --start and --ambient."
        )


def _check_offset(scores: Sequence[Score], solution: Solution) -> None:
    """Refuse a fit that had to move the slow curves far to make them agree with the other logs."""
    slow = [score.log for score in scores if score.log.kind == "slow curve"]
    others = [score.log for score in scores if score.log.kind != "slow curve"]
    socs = solution.structure.curve
    offsets = np.abs(solution.values["slow_offset"]) * (socs >= GENTLE_PART[0]) * (socs <= GENTLE_PART[1])
    allowed = LARGEST_OFFSET * max(coldness(score.log) for score in scores)
    if not any(1 in log.slow_sweeps for log in slow):
        allowed += HYSTERESIS
    if offsets.max() > allowed:
        raise ScenarioError(
            f"{', '.join(str(log.path) for log in others)}: does not follow the same curve as {slow[0].path}. At "
            f"{100 * socs[offsets.argmax()]:.0f} % of charge they are {1000 * offsets.max():.0f} mV apart. Leave out "
            "any log of another cell, and check each log's units, --start and --ambient."
        )


def _check_steps(score: Score) -> None:
    """Refuse a cell whose voltage jumps much more or less than a log's does where the current steps."""
    log, edges = score.log, score.log.prompt_edges
    if not len(edges):
        return
    measured = log.resistance_at(edges, log.voltage)
    fitted = log.resistance_at(edges, score.prediction.voltage)
    jump_error = abs(fitted - measured) * np.abs(log.current[edges] - log.current[edges - 1]).max()
    if jump_error > LEAST_JUMP_ERROR and not measured / RESISTANCE_FACTOR < fitted < measured * RESISTANCE_FACTOR:
        raise ScenarioError(
            f"{log.path}: its steps of current show {show(measured, 'Ohm')}, but the cell that best fits all the logs "
            f"has {show(fitted, 'Ohm')} there. Leave out any log of another cell or with a poor contact, and check "
            "each log's units and --ambient."
        )
