"""A load profile or an ambient temperature against time, as plain scenario data."""

from pathlib import Path

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import columns, gaps, names
from packemu.scenarios.tables.clock import has_clock, read_clock
from packemu.scenarios.tables.columns import Reading
from packemu.scenarios.tables.counters import TOLERANCE
from packemu.scenarios.tables.each import Quantity, read_each
from packemu.scenarios.tables.headers import Header, measures
from packemu.scenarios.tables.idle_gaps import idle_gaps
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.notes import Finding, lasting
from packemu.scenarios.tables.recording import Recording, read_recording
from packemu.scenarios.tables.table import Table

NEGLIGIBLE = 2e-4
"""A jump is drawn only if it changes the charge by more than this share of all that flows."""
RAMP_MATTERS = 0.02
"""Ramping between a log's uneven rows is noted if holding would change the charge by this share of all that flows."""

# Between two rows the load either ramps, or holds the first row's value for a share of the time and then jumps.
# `held` is that share for each pair of rows, and NaN for a ramp.


def _drawn(time: Array, values: Array, held: Array) -> Array:
    """The integral of the load between each pair of rows."""
    share = np.nan_to_num(held, nan=0.5)
    drawn: Array = (share * values[:-1] + (1 - share) * values[1:]) * np.diff(time)
    return drawn


def _held_by_steps(log: Recording) -> Array:
    """A step begins where its time says. Without one it begins at the last row of the step before."""
    elapsed = np.diff(log.time)
    varies = np.abs(np.diff(log.values)) > 0.2 * np.abs(log.values[1:])
    if log.step_time is None and 2 * np.sum(varies & ~log.new_step) > np.sum(~log.new_step):
        return np.full_like(elapsed, np.nan)  # the steps only label parts of a load that changes all the time
    since = elapsed if log.step_time is None else log.step_time[1:]
    return np.where(log.new_step, np.clip(1 - since / np.maximum(elapsed, 1e-12), 0, 1), np.nan)


def _held_by_counter(log: Recording, counted: Array, held: Array) -> Array:
    """Move the larger jumps to where they give the charge that the counter has."""
    elapsed, fall = np.diff(log.time), -np.diff(log.values)
    missing = counted - _drawn(log.time, log.values, held)
    movable = (np.abs(fall) > 0.05 * np.abs(log.values).max()) & (elapsed > 0)
    movable &= np.abs(missing) > 2 * max(counter.tick for counter in log.counters)
    if log.step_time is not None:
        movable &= ~log.new_step
    flowed = np.abs(counted).sum()
    if abs(missing[movable].sum()) < 10 * NEGLIGIBLE * flowed and np.abs(missing[movable]).sum() < 0.02 * flowed:
        return held
    share = (counted - log.values[1:] * elapsed) / np.where(movable, fall * elapsed, 1.0)
    return np.where(movable, np.clip(np.round(share, 3), 0, 1), held)


def _held(log: Recording) -> Array:
    """How the load goes from row to row: as the scenario says, or else as the steps and the counter show."""
    asked, table = log.table.keys.between_rows, log.table
    ramps = np.full(log.time.size - 1, np.nan)
    if asked in ("ramp", "until-next", "since-previous"):
        return np.full_like(ramps, {"ramp": np.nan, "until-next": 1.0, "since-previous": 0.0}[asked])
    if log.logs_changes:
        table.notes.append("each value is taken to hold until the next row, since the file logs changes")
        return np.ones_like(ramps)
    held = _held_by_steps(log)
    if asked == "step":
        # An instrument reports what has flowed, and a plan says what is to flow.
        is_measured = log.voltage is not None or log.counters or log.new_step.any() or table.find(names.CYCLER)
        held = np.nan_to_num(held, nan=0.0 if is_measured else 1.0)
        table.notes.append(
            Finding(f"each value holds {'since the row before' if is_measured else 'until the next row'}")
        )
    else:
        ramped = _drawn(log.time, log.values, ramps)
        if np.abs(_drawn(log.time, log.values, held) - ramped).sum() <= NEGLIGIBLE * np.abs(ramped).sum():
            held = ramps
        else:
            table.notes.append(Finding("the load jumps where a step begins"))
    if log.counted is not None and (moved := _held_by_counter(log, log.counted, held)) is not held:
        table.notes.append(Finding(f"the load jumps where {table.title(log.counters[0].column)} shows"))
        return moved
    return held


def _refuse_missing_charge(log: Recording, counted: Array, drawn: Array) -> None:
    """The rows must hold the charge that the counter has. They do not if parts of the test were left out."""
    missing, table = counted - drawn, log.table
    flowed = max(np.abs(counted).sum(), np.abs(drawn).sum())
    slack = max(counter.tick for counter in log.counters) * (2 + np.count_nonzero(log.new_step))
    if abs(missing.sum()) > TOLERANCE * flowed + slack:
        titles = " and ".join(table.title(counter.column) for counter in log.counters)
        raise table.error(
            f"the rows give a net discharge of {drawn.sum() / 3600:.4g} Ah, but {counted.sum() / 3600:.4g} Ah is "
            f"counted under {titles}. They differ most just before this line, so rows may be missing. "
            "To use the rows as they are, set between_rows or list the counter in ignore_columns.",
            table.lines[int(np.abs(missing).argmax()) + 1],
        )


def _with_jumps(time: Array, values: Array, held: Array) -> tuple[Array, Array]:
    """Rows that are linear from each to the next, with a time repeated at each jump."""
    jumps = np.flatnonzero(~np.isnan(held) & (np.diff(values) != 0) & (np.diff(time) > 0))
    share, before, after = held[jumps], time[jumps], time[jumps + 1]
    when = np.where(share == 1, after, np.clip(np.round(before + share * (after - before), 9), before, after))
    when = np.where(share == 0, before, when)
    needed = np.column_stack([share > 0, share < 1]).ravel()
    places = np.repeat(jumps + 1, 2)[needed]
    corners = np.column_stack([values[jumps], values[jumps + 1]]).ravel()[needed]
    return np.insert(time, places, np.repeat(when, 2)[needed]), np.insert(values, places, corners)


def _with_rests(time: Array, values: Array, held: Array, is_idle: Mask) -> tuple[Array, Array, Array]:
    """The rows with two more of no load in each idle gap, and `held` for all of them."""
    idle = np.flatnonzero(is_idle)
    places = np.repeat(idle + 1, 2)
    ends = np.column_stack([time[idle], time[idle + 1]]).ravel()
    return np.insert(time, places, ends), np.insert(values, places, 0.0), np.insert(held, places - 1, np.nan)


def _lead_in(log: Recording, flowed: float) -> float:
    """How long the first step had run when its first row was logged, unless earlier rows have been cut off."""
    if log.step_time is None or log.table.keys.between_rows not in (None, "step"):
        return 0.0
    lead = float(log.step_time[0])
    matters = lead * abs(log.values[0]) > NEGLIGIBLE * flowed
    return lead if matters and lead <= 1.05 * np.diff(log.time[:3]).max() else 0.0


def _note_uneven_ramps(log: Recording, drawn: Array) -> None:
    """A log with uneven stamps may have a row only when its value changes, and then a ramp is wrong."""
    is_assumed = log.table.keys.between_rows is None and log.counted is None and not log.new_step.any()
    if not is_assumed or not log.is_stamped or log.logs_changes or gaps.is_even(log.time):
        return
    holding = np.where(drawn == 0, 0.0, log.values[:-1] * np.diff(log.time))
    if abs(holding.sum() - drawn.sum()) > RAMP_MATTERS * np.abs(drawn).sum():
        log.table.notes.append(
            'the load is taken to ramp between its uneven rows (set between_rows = "until-next" if each value holds)'
        )


def read_profile(path: Path, keys: FileSettings) -> Reading:
    """`{time, current}` or `{time, power}`, linear between its rows and with discharge positive."""
    log = read_recording(path, keys)
    held = _held(log)
    drawn = _drawn(log.time, log.values, held)
    is_idle = idle_gaps(log, drawn)
    drawn[is_idle] = 0.0
    if log.counted is not None and keys.between_rows is None:
        _refuse_missing_charge(log, log.counted, drawn)
    _note_uneven_ramps(log, drawn)
    time, values = _with_jumps(*_with_rests(log.time, log.values, held, is_idle))
    if lead := _lead_in(log, np.abs(drawn).sum()):
        time, values = np.append(time[0] - lead, time), np.append(values[0], values)
        log.table.notes.append(Finding(f"the first step began {lead:g} s before the first row"))
    net = (drawn.sum() + lead * values[0]) / 3600
    summary = (
        f"{log.time.size:,} rows over {lasting(np.ptp(time))}, "
        f"net {'discharge' if net >= 0 else 'charge'} {abs(net):,.{4 if abs(net) < 1e3 else 7}g} {log.unit}h"
    )
    data = {"time": time.tolist(), "current" if log.unit == "A" else "power": values.tolist()}
    return columns.reading(log.table, data, summary)


def read_ambient(path: Path, keys: FileSettings) -> Reading:
    """`{time, temperature}`, or a value for each cell if the file has no time."""
    usual = (*names.AMBIENT, *names.TEMPERATURE, "[K]")
    table = Table(path, keys, lambda row: columns.is_worded(row) and bool(columns.candidates(row, keys.column, usual)))
    is_pairs = not table.headers and len(table.lines) > 1 and len(table.filled_columns) == 2
    if table.find(names.CELL_NUMBER) or not (is_pairs or keys.time_column or has_clock(_timed(table), None)):
        return read_each(path, keys, Quantity(usual, "K"))
    wanted = "the columns time and temperature"
    column = columns.require(table, "column", usual) if table.headers else columns.headerless(table, 2, wanted)[1]
    clock = read_clock(table)
    if not clock.has_unit:
        columns.refuse_mentioned_unit(table, clock.column, "s", "time_unit")
    kelvin = columns.values(table, column, "K")
    table.notes += clock.all_notes
    share = {None: np.nan, "ramp": np.nan, "since-previous": 0.0}.get(keys.between_rows, 1.0)
    time, values = _with_jumps(clock.seconds - clock.seconds[0], kelvin, np.full(kelvin.size - 1, share))
    summary = (
        f"{kelvin.size:,} rows over {lasting(time[-1])}, "
        f"from {kelvin.min() - 273.15:.4g} to {kelvin.max() - 273.15:.4g} °C"
    )
    return columns.reading(table, {"time": time.tolist(), "temperature": columns.in_kelvin(values)}, summary)


def _timed(table: Table) -> list[Header]:
    """The headers but for a "T" that is a temperature."""
    return [header for header in table.headers if not measures(header.unit, "K")]
