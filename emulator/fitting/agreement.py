"""Refusing logs that contradict themselves or each other, by counting charge between voltages. No fit is needed.

A row's open-circuit voltage lies within a band around its measured voltage. The open-circuit voltage falls as charge
leaves, so the bands of a log bound the depth at which the cell passes each voltage. All logs must allow one curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.equations import lag
from packemu.fitting.measurement import ROOM, Measurement
from packemu.fitting.parameters import HYSTERESIS_RATE
from packemu.fitting.placement import USUAL_DROP, Placement, main_sweep

LEVELS = np.arange(0.0, 6.0, 0.005)
"""The open-circuit voltages at which logs are compared, rising."""
AT_REST = 0.03
"""Volts. A cell at rest may be this far from its curve."""
HYSTERESIS = 0.07
"""Volts. After a charge it may be this much further above it. Most tests discharge, so that curve is the measure."""
WHOLE_DROP = 5.0
"""The whole drop under load is up to this many times the drop at a step, except near the ends of the curve."""
SMOOTHING = 30.0
"""Seconds. Means over this time are compared, so that no single row decides."""
RELAXATION = 600.0
"""Seconds. The drop fades at least this quickly after a load."""
SHORT_LOG = 600.0
"""Seconds. In a shorter log both times shrink with it, or a log in minutes that is read as seconds would pass."""
COLD_SCALE = 35.0
"""Kelvin. The drop may be twice as large when the cell is this far below room temperature."""
COUNT_ROOM = 0.12
"""Tests of one cell may differ by this share of the capacity, through ageing and offsets in the current."""
START_ROOM = 0.04
"""A given start may be off by this share of the capacity, as when it refers to the rated capacity."""
WRONG_UNIT = 20.0
"""Counts that differ by more than this factor point to a wrong unit, since the least such error is 60-fold."""


@dataclass(frozen=True)
class Bounds:
    """For each of `LEVELS`, the range of depths in which a log lets the open-circuit voltage pass it."""

    log: Measurement
    least: Array
    """Minus infinity where the log is never clearly above the level."""
    most: Array
    """Infinity where it is never clearly below."""

    @classmethod
    def of(cls, log: Measurement, start: float = 0.0, rows: slice = slice(None)) -> "Bounds":
        """The bounds that `rows` of a log set, if it starts at the depth `start`."""
        depth = start + _recent(log, log.discharged, SMOOTHING)[rows]
        voltage = _recent(log, log.voltage, SMOOTHING)
        low = (voltage - _largest_drop(log, -1))[rows]
        high = (voltage + _largest_drop(log, 1))[rows]
        return cls(log, _deepest_above(low, depth, LEVELS), -_deepest_above(-high, -depth, -LEVELS))


def coldness(log: Measurement) -> float:
    """The factor by which the cold widens what a log may differ from the others. It is 1 at room temperature."""
    return float(1 + max(ROOM - log.kelvin.min(), 0) / COLD_SCALE)


def _largest_drop(log: Measurement, sign: int) -> Array:
    """How far the voltage may be below the curve in each row, or with a `sign` of -1 above it."""
    usual = USUAL_DROP * 3600 / log.span
    resistance = log.edge_resistance if log.edge_resistance > 0 else usual
    if not len(log.prompt_edges):  # then the steps include a change of the curve itself
        resistance = min(resistance, usual)
    current = np.maximum(sign * log.current, 0)
    load = np.maximum(_recent(log, current, SMOOTHING), _recent(log, current, RELAXATION))
    drop = np.maximum(WHOLE_DROP * resistance * load, np.minimum(usual * load, USUAL_DROP))
    if sign < 0:
        charging = (log.moved < 0).astype(float)
        drop += HYSTERESIS * lag(np.exp(-HYSTERESIS_RATE * np.abs(log.moved) / log.span), charging)
    return np.asarray(AT_REST + coldness(log) * drop)


def _recent(log: Measurement, values: Array, seconds: float) -> Array:
    """The mean of `values` over about the last `seconds`, in each row. The first value held before the log began."""
    seconds *= min(1.0, np.ptp(log.time) / SHORT_LOG)
    return np.asarray(values[0] + lag(np.exp(-log.step / seconds), values - values[0]))


def _deepest_above(voltage: Array, depth: Array, levels: Array) -> Array:
    """For each level, the largest depth at which `voltage` is above it."""
    order = np.argsort(-voltage)
    deepest = np.append(-np.inf, np.maximum.accumulate(depth[order]))
    return deepest[np.searchsorted(-voltage[order], -levels)]


def _compared_rows(log: Measurement) -> slice:
    """A slow curve's way back is left out, since an offset in its current adds up, and the fit corrects that."""
    return main_sweep(log) if log.kind == "slow curve" else slice(None)


def check_counts(logs: Sequence[Measurement]) -> None:
    """Refuse a log that contradicts itself, and two logs that count different charges between the same voltages."""
    whole = [log for log in logs if log.moved[log.gaps].all()]
    for log in whole:
        _check_alone(log)
    bounds = [Bounds.of(log, rows=_compared_rows(log)) for log in whole]
    for larger, smaller in permutations(bounds, 2):
        _check_pair(larger, smaller)


def _check_alone(log: Measurement) -> None:
    """Refuse a log that comes to one voltage at two charges which are far apart."""
    bounds = Bounds.of(log)
    overlap = bounds.least - bounds.most
    level = int(overlap.argmax())
    if overlap[level] <= COUNT_ROOM * log.span:
        return
    row = _likeliest_gap(log)
    raise ScenarioError(
        f"{log.path}: contradicts itself: it passes {LEVELS[level]:.2f} V at charges that are "
        f"{overlap[level] / 3600:.3g} Ah apart. Charge may have moved in a gap, such as "
        f"{show(log.time[row - 1], 's')} after its start, where its voltage goes from {log.voltage[row - 1]:.3f} to "
        f"{log.voltage[row]:.3f} V in {show(log.step[row], 's')}. Split the file at each gap, or leave it out. "
        "If it has no gap, check the unit of its time and the offset of its current."
    )


def _likeliest_gap(log: Measurement) -> int:
    """The row whose voltage jumps furthest, beyond what the current's jump explains."""
    return int(np.abs(np.diff(log.voltage + log.edge_resistance * log.current)).argmax()) + 1


def _check_pair(larger: Bounds, smaller: Bounds) -> None:
    """Refuse two logs if the first must hold more charge between two voltages than the second can."""
    stretch = 1 + COUNT_ROOM
    earliest = np.minimum(smaller.least, smaller.most)  # the two may cross within the room that one log has
    latest = np.maximum(smaller.least, smaller.most)
    at_lower = larger.least - stretch * latest
    at_upper = stretch * earliest - larger.most
    best_above = np.maximum.accumulate(at_upper[::-1])[::-1]
    lower = int((at_lower + best_above).argmax())
    upper = lower + int(at_upper[lower:].argmax())
    if at_lower[lower] + at_upper[upper] <= START_ROOM * larger.log.span:
        return
    least = larger.least[lower] - larger.most[upper]
    most = latest[lower] - earliest[upper]
    counts = [(smaller.log, f"at most {most / 3600:.3g} Ah"), (larger.log, f"at least {least / 3600:.3g} Ah")]
    (odd, odd_count), (other, other_count) = sorted(counts, key=lambda count: bool(count[0].slow_sweeps))
    if larger.log.span > WRONG_UNIT * smaller.log.span:
        advice = "One of them has a wrong unit of current or time. Correct its header, or give --unit or --time-unit."
    else:
        advice = "One of them is of another cell, lacks rows, or has a wrong scale of current. Leave that one out."
    raise ScenarioError(
        f"{odd.path}: does not follow the same curve as {other.path}. From {LEVELS[upper]:.2f} to "
        f"{LEVELS[lower]:.2f} V it counts {odd_count}, and the other {other_count}. {advice}"
    )


def check_starts(logs: Sequence[Measurement], placement: Placement) -> None:
    """Refuse a log whose voltages are not those of the reference log at the charges where it has been placed."""
    capacity = placement.capacity
    depths = [(1 - start.soc) * capacity for start in placement.starts]
    first = logs[placement.reference]
    reference = Bounds.of(first, depths[placement.reference], _compared_rows(first))
    for log, start, depth in zip(logs, placement.starts, depths, strict=True):
        if log is first:
            continue
        _check_alone(log)  # its gaps are bridged by now
        apart = _furthest_apart(Bounds.of(log, depth, _compared_rows(log)), reference)
        first_apart = _furthest_apart(Bounds.of(log, depth, slice(1)), reference)
        if start.source == "given" and first_apart > START_ROOM * capacity:
            soc = 1 - placement.curve.depth_at(log.voltage[0]) / capacity
            raise ScenarioError(
                f"{log.path}: --start puts it at {100 * start.soc:.0f} %, but its first voltage is "
                f"{log.voltage[0]:.3f} V, which {first.path} has near {100 * soc:z.0f} %. "
                "Correct --start, or leave it out."
            )
        if apart > COUNT_ROOM * capacity:
            raise ScenarioError(
                f"{log.path}: does not follow the same curve as {first.path}. If it starts at {100 * start.soc:.0f} %, "
                f"the two reach the same voltage at charges that are {apart / 3600:.3g} Ah apart. Give its right "
                "--start, or leave it out if it is of another cell or lacks rows."
            )


def _furthest_apart(one: Bounds, other: Bounds) -> float:
    """The largest charge by which the two must differ at one voltage."""
    return float(max(np.max(one.least - other.most), np.max(other.least - one.most)))
