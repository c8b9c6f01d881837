"""Checking a cell's capacity, resistance and voltage limits against what plain counting of its logs gives."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.agreement import COUNT_ROOM
from packemu.fitting.cell import Cell
from packemu.fitting.measurement import Measurement
from packemu.fitting.placement import Placement, RoughCurve
from packemu.fitting.result import Score

SLOW_COUNT_ROOM = 0.05
"""No load takes more out of a cell than a slow discharge does, apart from this share for the cycler's error."""
SAME_LIMIT = 0.05
"""Volts. Logs that end within this of each other were stopped at the same limit."""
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
LEAST_JUMP = 0.01
"""Volts. A smaller error in a jump may be the voltage's resolution."""
LARGEST_ERROR = 0.1
"""Volts. A cell that misses a fitted log by more than this RMS does not describe it."""
OVERSHOOT = 0.005
"""Volts. A cycler goes about this far past its limit before it stops."""


def check_capacity(logs: Sequence[Measurement], placement: Placement) -> None:
    """Refuse a capacity that is well above the charge that the logs count between full and empty."""
    if placement.capacity_source in ("given", "given start"):
        _check_given(logs[placement.reference], placement)
        return
    capacity = placement.capacity
    lowest = min(log.voltage.min() for log in logs)
    complete = [
        log for log in logs if log.voltage.min() < lowest + SAME_LIMIT and placement.curve.is_spanned_by(log.voltage)
    ]
    if not complete:
        return
    slow = [log for log in complete if 1 in log.slow_sweeps]
    witness = max(slow or logs, key=lambda log: log.span)
    if capacity <= (1 + (SLOW_COUNT_ROOM if slow else COUNT_ROOM)) * witness.span:
        return
    ends = [(1 - start.soc) * capacity + log.discharged for log, start in zip(logs, placement.starts, strict=True)]
    own = ends[[log is witness for log in logs].index(True)]
    beyond = [max(depth.max() - own.max(), own.min() - depth.min()) for depth in ends]
    odd = logs[int(np.argmax(beyond))]
    raise ScenarioError(
        f"{odd.path}: would make the capacity {capacity / 3600:.3g} Ah, but {witness.path} counts only "
        f"{witness.span / 3600:.3g} Ah from full to empty. Leave it out if it is of another cell, or give its --start."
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


def within_reached_voltages(cell: Cell, logs: Sequence[Measurement]) -> Cell:
    """`cell` with the voltages that the logs reach as its window, rounded outward to 10 mV, and its curve inside it."""
    voltages = [log.voltage for log in logs]
    # Before a first row under load, the cell was at a voltage that the log does not show.
    voltages += [log.voltage[:1] + log.edge_resistance * log.current[0] for log in logs if len(log.prompt_edges)]
    reached = np.concatenate(voltages)
    ocv = np.clip(cell.ocv, reached.min(), reached.max())
    low = min(reached.min() + OVERSHOOT, ocv[0])
    high = max(reached.max() - OVERSHOOT, ocv[-1])
    window = math.floor(round(100 * low, 6)) / 100, math.ceil(round(100 * high, 6)) / 100
    return replace(cell, ocv=ocv, window=window)


def check_fit(cell: Cell, scores: Sequence[Score], errors: Array) -> None:
    """Refuse a cell that misses a fitted log's steps or its voltage. `errors` are those that the fit made small."""
    for score in scores:
        if cell.resistances and score.log.kind != "slow curve":
            _check_steps(score)
    worst = int(errors.argmax())
    if errors[worst] > LARGEST_ERROR:
        raise ScenarioError(
            f"{scores[worst].log.path}: the best cell misses its voltage by {1000 * errors[worst]:.0f} mV RMS. "
            "Leave it out if it is of another cell or its voltage is faulty, or correct its --start or --ambient."
        )


def _check_steps(score: Score) -> None:
    """Refuse a cell whose voltage jumps much more or less than a log's does where the current steps."""
    log, edges = score.log, score.log.prompt_edges
    if not len(edges):
        return
    measured = log.resistance_at(edges, log.voltage)
    fitted = log.resistance_at(edges, score.prediction.voltage)
    jump_error = abs(fitted - measured) * np.abs(log.current[edges] - log.current[edges - 1]).max()
    if jump_error > LEAST_JUMP and not measured / RESISTANCE_FACTOR < fitted < measured * RESISTANCE_FACTOR:
        raise ScenarioError(
            f"{log.path}: its steps of current show {show(measured, 'Ohm')}, but the cell that best fits all the logs "
            f"has {show(fitted, 'Ohm')} there. Leave out any log of another cell or with a poor contact. If a log was "
            "measured at another temperature, give its --ambient."
        )
