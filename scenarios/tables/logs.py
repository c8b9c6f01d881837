"""A measured log of a cell: time, current, voltage and temperature."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import find_all
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.recording import Recording, read_recording, voltage_column
from packemu.scenarios.tables.table import Table

PLAUSIBLE_KELVIN = (173.0, 473.0)
"""A sensor that is not connected reads far outside these."""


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


def read_log(path: Path, keys: FileSettings | None = None) -> Log:
    """Read a cycler's log, as a load profile is read. `keys` overrule what would be guessed."""
    keys = keys or FileSettings(file=str(path))
    log = read_recording(path, keys)
    table, time = log.table, log.time - log.time[0]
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
