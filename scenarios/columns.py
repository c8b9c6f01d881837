"""What a table means: a curve, a load profile or a value for each cell, as plain scenario data."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

import numpy as np

from packemu.broker.draws import Array
from packemu.broker.settings import REQUIRED, Settings, key
from packemu.scenarios.headers import Header, factor, known_unit
from packemu.scenarios.tables import Table

SOC = ("soc", "state of charge", "stateofcharge")
OCV = ("ocv", "open circuit voltage", "voltage", "cell voltage", "u", "v", "uoc", "voc", "ocp")
GAP = ("hysteresis", "hystv", "hyst", "hysteresis voltage", "gap")
TIME = ("test time", "time", "t", "elapsed time", "total time", "unix time")
CURRENT = ("current", "i", "load current", "pack current", "battery current")
POWER = ("power", "p", "load power", "pack power", "battery power")
NUMBER = ("cell", "cell number", "cell no", "sensor")

_BATTERY_DATA_FORMAT = re.compile(r"(test|unix)( time / \w+|_time_(milli)?second)", re.IGNORECASE)


class FileSettings(Settings):
    """Wherever a file is taken, this table can stand in place of its path."""

    file: str = key(REQUIRED, "The path, relative to the scenario.")
    column: str | None = key(None, "The header of the values, if it is not found by its name.")
    unit: str | None = key(None, "The values' unit, if the header has none.")
    positive: Literal["discharges", "charges"] | None = key(
        None, 'For a profile: what a positive value does. `"discharges"`, except in Battery Data Format.'
    )

    def names(self, usual: Collection[str]) -> Collection[str]:
        return [self.column, Header.parse(self.column).name] if self.column else usual


def _find(headers: list[Header], names: Collection[str]) -> list[int]:
    """The columns with the first of `names` that any has."""
    for name in names:
        if found := [at for at, header in enumerate(headers) if name in (header.text, header.name)]:
            return found
    return []


def _column(table: Table, names: Collection[str]) -> int:
    first, *others = _find(table.headers, names)
    if others:
        both = " and ".join(f"'{table.headers[at].text}'" for at in (first, others[0]))
        raise table.error(f"has both {both}. Choose one with {{file, column}}, or rename the other.")
    return first


def _values(table: Table, index: int, unit: str, stated: str | None = None) -> Array:
    values, named = table.column(index, unit, stated)
    if named:
        return values
    if unit == "":
        return values / 100 if values.max() > 1.5 else values  # no share is 150 %, so these are percent
    what = f"'{table.headers[index].text}'" if table.headers else f"column {index + 1}"
    hints = [word for word in re.findall(r"[^\W\d_]{2,}", table.preamble) if known_unit(word)]
    hints = [word for word in hints if factor(word, unit, "") not in (None, 1.0) and word.lower() != "as"]
    if unit == "As" or hints:
        why = f", but the text above it mentions {hints[0]}" if hints else ""
        example = hints[0] if hints else "Ah"
        raise table.error(f"{what} has no unit{why}. Put it in the header, as [{example}], or give {{file, unit}}.")
    return values


def _in_order(table: Table, x: Array, what: str) -> slice:
    """The order of rows in which `x` never falls."""
    order = slice(None, None, -1 if x[-1] < x[0] else 1)
    back = np.flatnonzero(np.diff(x) * order.step < 0)
    if back.size:
        raise table.error(f"the {what} turns back here. Sort the rows, or keep one sweep.", table.lines[back[0] + 1])
    return order


def _headerless(table: Table, width: int, wanted: str) -> list[int]:
    """The columns of a table of numbers alone, or the error for one whose header was not understood."""
    text = [line for line in table.preamble.split("\n") if line and not line.lstrip().startswith("#")]
    if text or len(table.filled_columns) != width:
        seen = f" It has: {text[-1].strip():.80}." if text else ""
        raise table.error(f"has no header that names {wanted}.{seen} Name them so, or give {{file, column}}.")
    return table.filled_columns


def read_curve(path: Path, source: FileSettings, usual: Collection[str]) -> dict[str, Any]:
    names = source.names(usual)
    table = Table(path, lambda headers: bool(_find(headers, SOC) and _find(headers, names)))
    if table.headers:
        x, y = _column(table, SOC), _column(table, names)
    else:
        x, y = _headerless(table, 2, f"the columns SOC and {source.column or next(iter(usual))}")
    soc, voltage = _values(table, x, ""), _values(table, y, "V", source.unit)
    if not table.headers and soc.min() > 0.02 and soc.max() < 0.06:
        raise table.error("seems to have the voltage first. Add a header row that names SOC and OCV.")
    order = _in_order(table, soc, "state of charge")
    repeats = np.diff(soc, prepend=np.nan) == 0
    if (clash := np.flatnonzero(repeats & (np.diff(voltage, prepend=np.nan) != 0))).size:
        raise table.error("repeats a state of charge with another voltage. Keep one.", table.lines[clash[0]])
    return {"soc": soc[~repeats][order].tolist(), "voltage": voltage[~repeats][order].tolist()}


def read_profile(path: Path, source: FileSettings) -> dict[str, Any]:
    names = source.names([*CURRENT, *POWER])
    table = Table(path, lambda headers: bool(_find(headers, TIME) and _find(headers, names)))
    if table.headers:
        x, y = _column(table, TIME), _column(table, names)
        clock, header = table.headers[x], table.headers[y]
    else:
        x, y = _headerless(table, 2, "the columns time and current, or time and power")
        clock = header = Header("", "", None)
    written = header.unit or source.unit
    if header.name in CURRENT or header.name in POWER:
        is_power = header.name in POWER
    elif written:
        is_power = factor(written, "W", "") is not None
    else:
        raise table.error(
            "does not say whether it holds current or power. Add a header such as "
            '"time [s], current [A]", or give {file, unit}.'
        )
    time, values = _values(table, x, "s"), _values(table, y, "W" if is_power else "A", source.unit)
    positive = source.positive
    if positive is None and _BATTERY_DATA_FORMAT.fullmatch(clock.text):
        positive = "charges"
    if positive is None and clock.name in ("test time", "unix time"):
        raise table.error(
            f"'{clock.text}' suggests a cycler's log, in which positive usually charges. "
            'Say which with {file, positive = "charges"} or "discharges".'
        )
    order = _in_order(table, time, "time")
    values = 0.0 - values if positive == "charges" else values
    return {"time": time[order].tolist(), "power" if is_power else "current": values[order].tolist()}


def read_each(path: Path, source: FileSettings, name: str, unit: str) -> list[float]:
    """A value a row, in the order of a `cell` column if there is one."""
    names = source.names(SOC if name == "soc" else [Header.parse(name).name])
    table = Table(path, lambda headers: bool(_find(headers, names)))
    if not table.headers:
        (index,) = _headerless(table, 1, f"the column {source.column or name}")
        return list(_values(table, index, unit, source.unit).tolist())
    values = _values(table, _column(table, names), unit, source.unit)
    if _find(table.headers, NUMBER):
        numbers, _ = table.column(_column(table, NUMBER), "")
        if not np.array_equal(np.sort(numbers), np.arange(1, values.size + 1)):
            raise table.error(f"must number its {values.size} rows from 1, each once. Renumber them.")
        values = values[np.argsort(numbers)]
    return list(values.tolist())


def read_hysteresis(path: Path, source: FileSettings) -> dict[str, Any] | list[float]:
    """A value for each cell if the rows are numbered by cell, and otherwise a curve."""
    if Table(path, lambda headers: bool(_find(headers, NUMBER))).headers:
        return read_each(path, source, "hysteresis", "V")
    return read_curve(path, source, (*GAP, "voltage"))
