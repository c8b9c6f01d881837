"""A measured log of a cell: time, current, voltage and temperature."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.asking import asking_once
from packemu.scenarios.tables.clock import read_clock
from packemu.scenarios.tables.headers import find_all
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.load_columns import load_columns, names_a_load
from packemu.scenarios.tables.recording import Recording, recording_of
from packemu.scenarios.tables.rows import LOG_ROWS, leave_out
from packemu.scenarios.tables.stray_rows import Readings, usual_voltage
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import voltage_column

PLAUSIBLE_KELVIN = (173.0, 473.0)
"""A sensor that is not connected reads far outside these."""
DEAD_SHARE, LIVE_SHARE = 0.1, 0.25
"""A voltage under the first share of the usual one is no reading, if no row shows it passing up to the second."""


@dataclass(frozen=True)
class Log:
    """One value a row, in SI units."""

    time: Array
    """From 0, and never falling."""
    current: Array
    """Positive discharges."""
    voltage: Array
    temperature: Array | None
    """The cell's."""
    ambient: Array | None
    charge: Array | None
    """The net discharge since the first row by the file's own counter, which also counts through gaps in the log."""
    between_rows: Literal["ramp", "step"]
    """With "step", a row's current has flowed since the row before."""
    notes: list[str] = field(default_factory=list)
    """What was guessed."""

    def only_rows(self, kept: Mask) -> "Log":
        """The log with only the rows that are `kept`. Its time and its charge count from the first of them."""
        time = self.time[kept]
        return replace(
            self,
            time=time - time[0],
            current=self.current[kept],
            voltage=self.voltage[kept],
            temperature=None if self.temperature is None else self.temperature[kept],
            ambient=None if self.ambient is None else self.ambient[kept],
            charge=None if self.charge is None else self.charge[kept] - self.charge[kept][0],
        )


def _temperature(table: Table, time: Array, found: list[int], stated: str | None) -> Array | None:
    """The first of these columns that holds temperatures. Sensors that are read less often leave empty fields."""
    for column in found:
        filled = [at for at, text in enumerate(table.texts(column)) if text.casefold() not in ("", "nan", "n/a")]
        if not filled:
            continue
        part = table.only_rows(filled)
        try:
            values, named = part.column(column, "K", stated)
        except ScenarioError:
            if stated:
                raise
            table.notes.append(f"{table.title(column)} is left out, since it cannot be read as temperatures")
            continue
        is_celsius = not named and values.max() < PLAUSIBLE_KELVIN[0]
        kelvin = values + 273.15 * is_celsius
        if not part.written(column).any() or kelvin.min() < PLAUSIBLE_KELVIN[0] or kelvin.max() > PLAUSIBLE_KELVIN[1]:
            table.notes.append(f"{table.title(column)} is left out, since its sensor seems not to be connected")
            continue
        if not named:
            table.notes.append(f"{table.title(column)} is taken to be in {'°C' if is_celsius else 'K'}")
        return kelvin if len(filled) == time.size else np.interp(time, time[filled], kelvin)
    return None


def _between_rows(log: Recording) -> Literal["ramp", "step"]:
    """Cyclers log the end of each step, so "step" is taken unless the counter fits a ramp much better."""
    if (asked := log.table.keys.between_rows) == "until-next":
        raise log.table.error('is a measured log, so between_rows must be "ramp" or "step".')
    if asked or log.counted is None:
        return "ramp" if asked == "ramp" else "step"
    stepped, ramped = log.values[1:], (log.values[1:] + log.values[:-1]) / 2
    step, ramp = (np.abs(log.counted - current * np.diff(log.time)).sum() for current in (stepped, ramped))
    return "ramp" if ramp < 0.5 * step else "step"


def _open_log(path: Path, keys: FileSettings) -> Table:
    """The log's table. A duration that only rises is its time, if no column has a usual name for that."""
    table = Table(path, keys, lambda headers: names_a_load(headers, keys))
    if table.headers or keys.time_column:
        return table
    with_duration = keys.model_copy(update={"time_column": "duration"})
    by_duration = Table(path, with_duration, lambda headers: names_a_load(headers, with_duration))
    if not by_duration.headers:
        return table
    seconds = columns.witness(by_duration, by_duration.named("duration", "time_column")[0])
    steps = np.empty(0) if seconds is None else np.diff(seconds)
    rises = len(steps) and steps.min() >= 0 and np.median(steps) > 0
    return by_duration if rises else table


def _drop_dead_rows(table: Table, column: int) -> None:
    """Leave out the rows of about 0 V, which a cycler writes when its relay is open, as at the end of a test."""
    if (written := columns.witness(table, column)) is None or not len(written):
        return
    usual = usual_voltage(written)
    dead = written < DEAD_SHARE * usual
    if usual > 0 and dead.any() and written[~dead].min() > LIVE_SHARE * usual:
        leave_out(table, dead, "with a voltage of about 0 V")


def _readings(table: Table, column: int) -> tuple[Indices, Readings] | None:
    """The ids and the readings of the rows that have a time, a load and a voltage. None if they are too few."""
    try:
        loads = [table.written_readings(at) for at in load_columns(table)[0]]
        load = loads[0] if len(loads) == 1 else np.abs(loads[0]) - np.abs(loads[1])
        voltage = table.written_readings(column)
        trial = table.only_rows(np.flatnonzero(np.isfinite(load + voltage)).tolist())
        if len(trial.lines) < LOG_ROWS:
            return None
        trial.notes = []  # the clock is read again later, with the same notes
        time = read_clock(trial).seconds
    except ScenarioError:
        return None  # the file is refused later, when all its questions can be asked at once
    rows = trial.rows_among(table.row_ids)
    if len(rows) < LOG_ROWS or usual_voltage(voltage[rows]) <= 0:
        return None
    return trial.row_ids, Readings.of(time, load[rows], voltage[rows])


def _drop_stray_rows(table: Table, column: int) -> None:
    """Leave out the rows whose voltage and load contradict each other."""
    if (found := _readings(table, column)) is None:
        return
    row_ids, readings = found
    for is_stray, which in (
        (readings.stray_voltages(), "with a leap of the voltage that the current does not explain"),
        (readings.stray_loads(), "with a leap of the current that the voltage does not show"),
    ):
        leave_out(table, np.isin(table.row_ids, row_ids[is_stray]), which)


def _read_live_rows(path: Path, keys: FileSettings) -> Recording:
    """The rows with false readings go first, since their jumps would outvote the rest on the sign of the current."""
    table = _open_log(path, keys)
    if table.headers and (column := voltage_column(table)) is not None:
        _drop_dead_rows(table, column)
        _drop_stray_rows(table, column)
    return recording_of(table)


def read_log(path: Path, keys: FileSettings | None = None) -> Log:
    """Read a cycler's log, as a load profile is read. `keys` overrule what would be guessed."""
    keys = keys or FileSettings(file=str(path))
    log = asking_once(lambda tried: _read_live_rows(path, tried), keys)
    table = log.table
    time = log.time - log.time[0]
    if (column := voltage_column(table)) is None:
        raise table.error(f"has no column named voltage. {table.listing()} Choose one with voltage_column.")
    voltage, named = table.column(column, "V")
    if not named and np.median(voltage) > 1500:
        voltage = table.column(column, "V", "mV")[0]
        table.notes.append(f"{table.title(column)} is taken to be in mV")
    if log.unit == "W" and voltage.min() <= 0:
        raise table.error(f"has power but no current, and {table.title(column)} is not above 0. Set column.")
    cell, ambient = (
        [at for group in find_all(table.headers, usual) for at in group] for usual in (names.TEMPERATURE, names.AMBIENT)
    )
    if keys.temperature_column:
        cell = table.named(keys.temperature_column, "temperature_column")
    return Log(
        time,
        log.values if log.unit == "A" else log.values / voltage,
        voltage,
        _temperature(table, time, cell, keys.temperature_unit),
        _temperature(table, time, ambient, None),
        None if log.counted is None else np.append(0.0, np.cumsum(log.counted)),
        _between_rows(log),
        table.notes,
    )
