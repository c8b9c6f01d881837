"""A load against time, checked against the file's other columns. Profiles and logs are both made from it."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.clock import Mask, has_clock, read_clock, step_changes, step_times
from packemu.scenarios.tables.counters import Counter, compare, net_changes, read_counters
from packemu.scenarios.tables.direction import Witness, as_discharge, read_states
from packemu.scenarios.tables.headers import Header, find, measures
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.numbers import rounded
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import TIME_UNITS, Clock

_LOADS = tuple(name for name, _ in names.LOADS)


@dataclass(frozen=True)
class Recording:
    """One value a row, in SI units and with discharge positive."""

    table: Table
    time: Array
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


def _one_way_columns(headers: list[Header]) -> tuple[list[int], str]:
    """A column for discharging and one for charging, and their unit."""
    for unit, pair in names.ONE_WAY.items():
        if all(found := [find(headers, usual) for usual in pair]):
            return [group[0] for group in found], unit
    return [], ""


def _open(path: Path, keys: FileSettings) -> Table:
    def is_header(headers: list[Header]) -> bool:
        if not has_clock(headers, keys.time_column) or not columns.is_worded(headers):
            return False
        return bool(columns.candidates(headers, keys.column, _LOADS) or _one_way_columns(headers)[0])

    return Table(path, keys, is_header)


def _load_columns(table: Table) -> tuple[list[int], str]:
    """The column of the load, or those of discharging and charging, and the load's SI unit."""
    keys = table.keys
    if table.headers:
        pair, unit = _one_way_columns(table.headers)
        column = columns.choose(table, "column", _LOADS)
        if pair and not keys.column and (column is None or table.headers[column].name.startswith("load")):
            return pair, unit
        column = columns.require(table, "column", _LOADS)
        header = table.headers[column]
    else:
        wanted = f"the columns {keys.time_column or 'time'} and {keys.column or 'current, or time and power'}"
        column, header = columns.headerless(table, 2, wanted, "time_column and column")[1], Header("", "", None)
    if unit := next((unit for name, unit in names.LOADS if header.is_named(name)), ""):
        return [column], unit
    if not (header.unit or keys.unit):
        raise table.error(
            'does not say whether it holds current or power. Add a header such as "time [s], current [A]", or set unit.'
        )
    return [column], "W" if measures(header.unit, "W") or measures(keys.unit, "W") else "A"


def _drop_events(table: Table, load: list[int], voltage: int | None) -> None:
    """Cyclers log messages as rows with no measurements."""
    if voltage is None:
        return
    cells = zip(*(table.texts(column) for column in (*load, voltage)), strict=True)
    kept = [at for at, row in enumerate(cells) if any(row)]
    if 1 < len(kept) < len(table.lines):
        table.notes.append(f"{len(table.lines) - len(kept):,} row(s) with neither load nor voltage left out")
        table.keep_rows(kept)


def _voltage(table: Table, column: int | None) -> Witness | None:
    if column is None:
        return None
    found = columns.witness(table, column, "V" if measures(table.headers[column].unit or "V", "V") else None)
    return None if found is None else (column, found)


def voltage_column(table: Table) -> int | None:
    """The column of the voltage, if there is one."""
    asked = table.keys.voltage_column
    return next(iter(table.named(asked, "voltage_column") if asked else table.find(names.VOLTAGE)), None)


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
                table.notes.append(f"the current is taken to be in mA, as {table.title(counter.column)} shows")
    return clock, current, agreeing


def read_recording(path: Path, keys: FileSettings) -> Recording:
    """Read a file of current or power against time, and refuse one whose columns contradict each other."""
    return recording_of(_open(path, keys))


def recording_of(table: Table) -> Recording:
    """The load in a table that is open. Rows that are left out are also taken out of `table`."""
    keys = table.keys
    load, unit = _load_columns(table)
    volts = voltage_column(table)
    _drop_events(table, load, volts)
    clock = read_clock(table)
    read = [table.column(column, unit, keys.unit) for column in load]
    values, has_unit = read[0] if len(load) == 1 else (np.abs(read[0][0]) - np.abs(read[1][0]), read[0][1])
    voltage, counters = _voltage(table, volts), read_counters(table)
    if len(load) == 1:
        values, sign = as_discharge(table, values, counters, voltage)
    else:
        sign = "discharging less charging"
    counters = counters if unit == "A" else []
    clock, values, counters = _settle_units(table, clock, values, has_unit, counters)
    if not clock.has_unit and not counters:
        columns.refuse_mentioned_unit(table, clock.column, "s", "time_unit")
    if not has_unit and not counters:
        columns.refuse_mentioned_unit(table, load[0], unit, "unit")
        table.notes.append(f"the values are taken to be in {unit}")
    source = f"{' and '.join(map(table.title, load))} against {table.title(clock.column)}"
    assumed = "" if clock.has_unit else "the time is taken to be in seconds"
    table.notes[:0] = filter(None, [sign, source, clock.note, assumed])
    used, counted = net_changes(counters, clock.seconds, values) or ([], None)
    return Recording(table, clock.seconds, values, unit, voltage and voltage[1], *_steps(table, clock), used, counted)
