"""A load against time, checked against the file's other columns. Profiles and logs are both made from it."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.asking import asking_once
from packemu.scenarios.tables.clock import read_clock, step_changes, step_times
from packemu.scenarios.tables.counters import Counter, compare, is_capacity, net_changes, read_counters
from packemu.scenarios.tables.direction import as_discharge, read_states
from packemu.scenarios.tables.gaps import find_holes
from packemu.scenarios.tables.impossible import impossible_rows
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.load_columns import load_columns, load_series, names_a_load, series_of
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.numbers import rounded
from packemu.scenarios.tables.rows import last_known, leave_out, note_rows, rows_with_no_value
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import TIME_UNITS, Clock
from packemu.scenarios.tables.unit_column import load_readings
from packemu.scenarios.tables.witnesses import (
    Witnesses,
    read_voltage,
    voltage_column,
    witnesses_in_columns,
    witnesses_in_series,
)
from packemu.scenarios.tables.wraps import unwrapped

LONGEST_OUTAGE = 3600.0
"""In seconds. In a log of changes, the last value holds while its sensor is unavailable, but not for longer."""


@dataclass(frozen=True)
class Recording:
    """One value a row of `table`, in SI units and with discharge positive."""

    table: Table
    time: Array
    """It never falls, and it has the file's gaps."""
    values: Array
    unit: str
    """ "A" or "W"."""
    voltage: Array | None
    new_step: Mask
    """For each pair of rows in turn, whether a step of the test begins between them."""
    step_time: Array | None
    counters: list[Counter]
    counted: Array | None
    """The net discharge between each pair of rows, by `counters`."""
    witnesses: Witnesses
    is_stamped: bool
    """Whether the time is from date stamps, which run on while the logger is off."""
    logs_changes: bool
    """Whether the logger writes a row only when the value changes."""


def read_recording(path: Path, keys: FileSettings) -> Recording:
    """Read a file of current or power against time, and refuse one whose columns contradict each other."""
    return asking_once(lambda tried: recording_of(_open(path, tried)), keys)


def _open(path: Path, keys: FileSettings) -> Table:
    return Table(path, keys, lambda headers: names_a_load(headers, keys))


def recording_of(whole: Table) -> Recording:
    """The load in a table that is open. Unsound rows are taken out of that table, or of the series that is the load."""
    series = series_of(whole)
    table, load, unit = load_series(whole, series) if series else (whole, *load_columns(whole))
    logs_changes = bool(table.find(names.LAST_CHANGE))

    _leave_out_rows_with_no_value(table, load, logs_changes)
    clock = read_clock(table)
    values, has_unit = _read_load(table, load, unit, clock.seconds)
    witnesses = _witnesses(whole, table, series, clock)
    if len(load) == 1:
        values = unwrapped(table, values, unit, witnesses, clock.is_stamp)
    if (is_impossible := impossible_rows(table, values, unit, witnesses.voltage, clock.is_stamp)).any():
        leave_out(table, is_impossible, f"with an impossible value, such as {values[is_impossible][0]:,.10g} {unit},")
        values = values[~is_impossible]
        clock = replace(clock, seconds=clock.seconds[~is_impossible])
        witnesses = _witnesses(whole, table, series, clock)
    counters = read_counters(table)
    sign: str = Finding("discharging less charging")
    if len(load) == 1:
        is_watched = ~(find_holes(clock.seconds) & clock.is_stamp)
        values, sign = as_discharge(table, values, counters, witnesses, is_watched)
    clock, values, counters = _settle_units(table, clock, values, has_unit, counters if unit == "A" else [])
    if not clock.has_unit and not counters:
        columns.refuse_mentioned_unit(table, clock.column, "s", "time_unit")
    if not has_unit and not counters:
        columns.refuse_mentioned_unit(table, load[0], unit, "unit")
        table.notes.append(f"the values are taken to be in {unit}")
    source = Finding(f"{' and '.join(map(table.title, load))} against {table.title(clock.column)}")
    table.notes[:0] = [sign, source, *clock.all_notes]
    used, counted = net_changes(counters, clock.seconds, values) or ([], None)
    new_step, step_time = _steps(table, clock)
    volts = None if series else voltage_column(table)
    return Recording(
        table=table,
        time=clock.seconds,
        values=values,
        unit=unit,
        voltage=None if volts is None else read_voltage(table, volts),
        new_step=new_step,
        step_time=step_time,
        counters=used,
        counted=counted,
        witnesses=witnesses,
        is_stamped=clock.is_stamp,
        logs_changes=logs_changes,
    )


def _witnesses(whole: Table, table: Table, series: dict[str, Table], clock: Clock) -> Witnesses:
    return witnesses_in_series(whole, table, series, clock.column) if series else witnesses_in_columns(table)


def _leave_out_rows_with_no_value(table: Table, load: list[int], logs_changes: bool) -> None:
    """In a log of changes, such a row tells when its sensor fell silent, so only those before the first value go."""
    is_measured = bool(table.find((*names.VOLTAGE, *names.SOC, *names.STAMP))) or _has_stamps(table)
    is_missing = np.any([rows_with_no_value(table, column, is_measured) for column in load], axis=0)
    if is_missing.all():
        table.written(load[0])  # which refuses the first
    if logs_changes:
        is_missing = np.logical_and.accumulate(is_missing)
    leave_out(table, is_missing, f"with no value under {' or '.join(map(table.title, load))}")


def _has_stamps(table: Table) -> bool:
    return any(":" in table.only_rows([0]).texts(column)[0] for column in table.find(names.TIME))


def _read_load(table: Table, load: list[int], unit: str, time: Array) -> tuple[Array, bool]:
    """The load with the file's own sign, or a pair of columns as a net discharge; and whether its unit is named."""
    values, has_unit = load_readings(table, load[0], unit)
    if len(load) == 2:
        values = np.abs(values) - np.abs(load_readings(table, load[1], unit)[0])
    return _with_outages_filled(table, time, values), has_unit


def _with_outages_filled(table: Table, time: Array, values: Array) -> Array:
    """The last value holds through a short run of rows with none. A long one has no load."""
    is_known = ~np.isnan(values)
    if is_known.all():
        return values
    rows = np.flatnonzero(~is_known)
    known_times = np.append(time[is_known], time[-1])
    ends = known_times[np.searchsorted(np.flatnonzero(is_known), rows)]
    run_starts = ~is_known & np.append(True, is_known[:-1])
    is_long = ends - last_known(time, run_starts)[rows] > LONGEST_OUTAGE
    filled = last_known(values, is_known)
    filled[rows[is_long]] = 0.0
    for chosen, what in ((rows[~is_long], "the last one"), (rows[is_long], "no load, since that lasts over an hour")):
        if chosen.size:
            note_rows(table, chosen, f"with no value given {what}")
    return filled


def _steps(table: Table, clock: Clock) -> tuple[Mask, Array | None]:
    """Where steps begin, by the step's number, its time and the state; and each row's time in its step."""
    new_step, step_time = step_changes(table), step_times(table, clock)
    if step_time is not None:
        elapsed = np.diff(clock.seconds)
        new_step |= np.diff(step_time) < np.minimum(0.5 * elapsed, elapsed - 1) - 1e-9 * (elapsed == 0)
        new_step |= np.diff(step_time) < 0
    elif new_step.all():  # then "step" only numbers the rows
        new_step = ~new_step
    if table.find(names.CYCLER) and (states := read_states(table)):
        new_step |= np.diff(states[1]) != 0
    return new_step, step_time


def _settle_units(
    table: Table, clock: Clock, current: Array, has_unit: bool, counters: list[Counter]
) -> tuple[Clock, Array, list[Counter]]:
    """Check the current and the time against the counters, which may show a unit that the headers leave out.

    Gives the clock, the current and the counters that agree with them.
    """
    within_steps, agreeing = ~_steps(table, clock)[0], []
    for counter in counters:
        sizes = [counter] if counter.has_unit else [counter, counter.rescaled(1e-3)]
        choices = product(["s"] if clock.has_unit else TIME_UNITS, [1.0] if has_unit else [1.0, 1e-3], sizes)
        fits = [
            (unit, scale, sized)
            for unit, scale, sized in choices
            if not compare(sized, clock.seconds * TIME_UNITS[unit], current * scale, within_steps)
        ]
        if not fits and not counter.has_unit:  # a bare "Capacity" may be anything, such as a percentage
            continue
        if not fits and is_capacity(counter):
            continue
        if not fits or (fits[0][:2] != ("s", 1.0) and (len(fits) > 1 or not counter.has_unit)):
            counted, drawn = compare(counter, clock.seconds, current, within_steps) or (0.0, 0.0)
            raise table.error(
                f"{table.title(counter.column)} counts {counted / 3600:.4g} Ah where the current and the time give "
                f"{drawn / 3600:.4g} Ah. {table.listing()} Set time_column, time_unit, column or unit, or list the "
                "counter in ignore_columns if it is wrong."
            )
        unit, scale, sized = fits[0]
        agreeing.append(sized)
        if len(fits) == 1 and counter.has_unit:
            clock, has_unit = clock.scaled(unit, table.title(counter.column)), True
            if scale != 1:
                current = rounded(current * scale)
                table.notes.append(Finding(f"the current is taken to be in mA, as {table.title(counter.column)} shows"))
    return clock, current, agreeing
