"""The voltage and the state of charge beside a load, which show its sign and whether its values can be true."""

import re
from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.devices import find_by_device
from packemu.scenarios.tables.headers import Header, find, measures
from packemu.scenarios.tables.marks import is_no_reading
from packemu.scenarios.tables.series import series_header, value_column
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import read_times

HIGHEST_OVER_USUAL = 5.0
"""No voltage is this many times its median. A BMS writes such a value, or 0, when it has no reading."""
NO_SOC = 110.0
"""A state of charge in percent that is above this, such as 255, is no reading."""


@dataclass(frozen=True)
class Witness:
    """A value for each row of the load, and how a message names its column."""

    title: str
    values: Array


@dataclass(frozen=True)
class Witnesses:
    """What a file has beside its load. Readings that cannot be true are interpolated."""

    voltage: Witness | None
    soc: Witness | None
    load_holds: bool
    """Whether each value of the load holds until the next row, so that only it moves them between the two."""


def voltage_column(table: Table) -> int | None:
    """The column of the voltage, if there is one. Of several devices' voltages, it is the battery's."""
    asked = table.keys.voltage_column
    found = columns.named(table, asked, "voltage_column") if asked else find_by_device(table.headers, names.VOLTAGE)
    return next(iter(columns.of_battery(table.headers, found) or found), None)


def read_voltage(table: Table, column: int) -> Array | None:
    """A column of voltages, in volts if it has such a unit. None if most cannot be read."""
    return columns.witness(table, column, "V" if measures(table.headers[column].unit or "V", "V") else None)


def witnesses_in_columns(table: Table) -> Witnesses:
    """The witnesses of an ordinary table."""
    voltage = soc = None
    named = voltage_column(table)
    for column in _like_voltage(table.headers)[:1] if named is None else [named]:
        if (values := read_voltage(table, column)) is not None:
            voltage = _sound_voltage(table.title(column), values)
    for column in _like_soc(table.headers)[:1]:
        if (values := columns.witness(table, column)) is not None:
            soc = _sound_soc(table.title(column), values)
    return Witnesses(voltage, soc, _load_holds(table))


def witnesses_in_series(whole: Table, load: Table, series: dict[str, Table], time_column: int) -> Witnesses:
    """The witnesses among the other series of a table, at the times of the load's rows."""
    own_words = _device_words(series_header(load).text)
    parts = [part for name, part in series.items() if _device_words(name) <= own_words]
    headers = [series_header(part) for part in parts]
    voltage = soc = None
    for at in (columns.of_battery(headers, find(headers, names.VOLTAGE)) or _like_voltage(headers))[:1]:
        if (values := _at_times_of(load, parts[at], whole, time_column)) is not None:
            voltage = _sound_voltage(_series_title(parts[at]), values)
    for at in _like_soc(headers)[:1]:
        if (values := _at_times_of(load, parts[at], whole, time_column)) is not None:
            soc = _sound_soc(_series_title(parts[at]), values)
    return Witnesses(voltage, soc, _load_holds(load))


def _load_holds(table: Table) -> bool:
    return table.keys.between_rows == "until-next" or bool(table.find(names.LAST_CHANGE))


def _device_words(name: str) -> set[str]:
    """The words of a series' name that may say whose it is. A phone's battery level shows nothing of a home battery."""
    return set(re.findall(r"[^\W_]+", name.casefold())) - names.WITNESS_WORDS


def _series_title(part: Table) -> str:
    return part.title(value_column(part.headers) or 0)


def _at_times_of(load: Table, other: Table, whole: Table, time_column: int) -> Array | None:
    """Another series' values at the load's times. None if it cannot be read."""
    both = whole.only_rows(np.flatnonzero(np.isin(whole.row_ids, np.append(load.row_ids, other.row_ids))).tolist())
    try:
        values = other.written_readings(value_column(other.headers) or 0)
        seconds = read_times(both, time_column, both.keys.time_unit).seconds
    except ScenarioError:
        return None
    is_known = ~np.isnan(values)
    own_times = seconds[other.rows_among(both.row_ids)][is_known]
    if own_times.size < 2:
        return None
    order = np.argsort(own_times)
    wanted_times = seconds[load.rows_among(both.row_ids)]
    return np.interp(wanted_times, own_times[order], values[is_known][order])


def _like_voltage(headers: list[Header]) -> list[int]:
    """Columns with none of the usual names that hold a voltage of the battery."""
    found = [at for at, header in enumerate(headers) if columns.quantity_of(header) == "V"]
    only = [at for at in found if len(found) == 1 and not names.OTHER_DEVICE.search(headers[at].text)]
    return columns.of_battery(headers, found) or only


def _like_soc(headers: list[Header]) -> list[int]:
    """Columns of the state of charge, by a usual name or else by a word in their header."""
    found = find(headers, names.SOC)
    alike = [at for at, header in enumerate(headers) if header.name != "?" and names.SOC_WORD.search(header.text)]
    return found or [at for at in alike if not names.NO_MEASUREMENT.search(headers[at].text)]


def _sound_voltage(title: str, values: Array) -> Witness:
    """The voltage without the values that a BMS writes when it has no reading."""
    is_sound = (values > 0) & (values < HIGHEST_OVER_USUAL * np.median(values)) & ~is_no_reading(values)
    return Witness(title, _bridged(values, is_sound))


def _sound_soc(title: str, values: Array) -> Witness:
    return Witness(title, _bridged(values, values <= NO_SOC))


def _bridged(values: Array, is_sound: Mask) -> Array:
    """The values with the unsound ones interpolated. If most seem unsound, they are on another scale, and stay."""
    if 2 * is_sound.sum() < is_sound.size:
        return values
    return np.interp(np.arange(values.size), np.flatnonzero(is_sound), values[is_sound])
