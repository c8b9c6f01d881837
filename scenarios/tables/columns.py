"""What a table means: a curve, a load profile or a value for each cell, as plain scenario data."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.settings import REQUIRED, Settings, key
from packemu.core.units import unit_factor
from packemu.scenarios.tables.headers import Header, factor, known_unit
from packemu.scenarios.tables.table import Table

SOC = ("soc", "state of charge", "stateofcharge")
VOLTAGE = ("voltage", "cell voltage", "terminal voltage", "pack voltage", "volts", "ecell", "ewe", "u", "v")
OCV = ("ocv", "open circuit voltage", "opencircuitvoltage", "uoc", "voc", "ocp", "voltage", "cell voltage", "u", "v")
GAP = ("hysteresis", "hystv", "hyst", "hysteresis voltage", "gap")
TIME = ("test time", "testtime", "total time", "elapsed time", "time", "t", "unix time")
CURRENT = ("current", "load current", "pack current", "battery current", "amps")
POWER = ("power", "load power", "pack power", "battery power")
NUMBER = ("cell", "cell number", "cell no", "cell nr", "cell index", "sensor")
LABEL = ("cell id", "id", "index", "number", "no", "nr", "position")
"""These order the rows too, if they count them. They may as well be serial numbers."""
CYCLER = ("test time", "testtime", "total time", "unix time", "step time", "cycle index", "step index", "ewe", "ecell")
MODE = ("state", "status", "mode", "md", "step type", "step name")

_BATTERY_DATA_FORMAT = re.compile(r"(test|unix)( time / \w+|_time_(milli)?second)", re.IGNORECASE)
_LINK = r"(?:[ :=()]|current|power|values?|is|are|means?|for)+"
_SAYS_CHARGES = re.compile(
    rf"positive{_LINK}charg\w+|negative{_LINK}discharg\w+|\bcharg\w+{_LINK}positive|discharg\w+{_LINK}negative",
    re.IGNORECASE,
)
_MENTION = re.compile(r"[^\W\d_]{2,}|(?:(?<=\bin )|(?<=[\[(/]))(?:h\b|%)")


class FileSettings(Settings):
    """Wherever a file is taken, this table can stand in place of its path."""

    file: str = key(REQUIRED, "The path, relative to the scenario.", min_length=1)
    column: str | None = key(None, "The header of the values, if it is not found by its name.")
    unit: str | None = key(None, "The values' unit, if the header has none.")
    positive: Literal["discharges", "charges"] | None = key(
        None, 'For a profile: what a positive value does. `"discharges"`, except in Battery Data Format.'
    )

    def find(self, headers: list[Header], usual: Sequence[str]) -> list[int]:
        """The columns that may hold the values."""
        if not self.column:
            return _find(headers, usual)
        exact = [at for at, header in enumerate(headers) if header.text.casefold() == self.column.casefold()]
        wanted = Header.parse(self.column)
        return exact or [at for at in _find(headers, [wanted.name]) if wanted.unit in (None, headers[at].unit)]


def _find(headers: list[Header], names: Sequence[str]) -> list[int]:
    """The columns with the first of `names` that any has."""
    for name in names:
        if found := [at for at, header in enumerate(headers) if header.name == name]:
            return found
    return []


def _only(table: Table, found: list[int], mend: str = "Rename one of them.") -> int:
    if len(found) > 1:
        raise table.error(f"has both '{table.headers[found[0]].text}' and '{table.headers[found[1]].text}'. {mend}")
    return found[0]


def _chosen(table: Table, source: FileSettings, usual: Sequence[str]) -> int:
    return _only(table, source.find(table.headers, usual), "Choose one with {file, column}, or rename the other.")


def _no_unit(table: Table, index: int, why: str, example: str, is_axis: bool = False) -> ScenarioError:
    what = f"'{table.headers[index].text}'" if table.headers else f"column {index + 1}"
    other = "" if is_axis else ", or give {file, unit}"
    return table.error(f"{what} has no unit{why}. Put it in the header, as [{example}]{other}.")


def _values(table: Table, index: int, unit: str, stated: str | None = None, *, small: bool = False) -> Array:
    """With no unit they are SI, unless there is reason for doubt. `small` values are far below one such unit."""
    values, named = table.column(index, unit, stated)
    if named:
        return values
    for word in dict.fromkeys(_MENTION.findall("\n".join(table.notes))):
        if (spelt := known_unit(word)) and unit_factor(spelt.replace("mw", "mW"), unit) not in (None, 1.0):
            raise _no_unit(table, index, f", but the file's text mentions {word}", word, is_axis=unit == "s")
    if unit == "As":
        raise _no_unit(table, index, "", "Ah")
    if small and (largest := np.abs(values).max()) >= 1:
        raise _no_unit(table, index, f", and {largest:g} {unit} is unlikely", f"m{unit}" if unit else "%")
    return values


def _soc(table: Table, index: int, stated: str | None = None) -> Array:
    values, named = table.column(index, "", stated)
    if named or values.max() <= 1.5:  # no state of charge is 150 %, so larger ones are percent
        return values
    return table.column(index, "", "%")[0]


def _in_order(table: Table, x: Array, what: str) -> slice:
    """The order of rows in which `x` never falls."""
    if x.min() == x.max():
        raise table.error(f"has only one {what}. Give two or more.")
    steps = np.sign(np.diff(x))
    order = slice(None, None, -1 if steps.sum() < 0 else 1)
    if (back := np.flatnonzero(steps * order.step < 0)).size:
        raise table.error(f"the {what} turns back here. Sort the rows, or keep one sweep.", table.lines[back[0] + 1])
    return order


def _headerless(table: Table, source: FileSettings, width: int | None, wanted: str) -> list[int]:
    """The columns of a table of numbers alone, or the error for one whose header was not understood."""
    filled = table.filled_columns
    if table.titles or source.column or not filled or width not in (None, len(filled)):
        worded = [line for line in table.titles if not re.search(r"(^|[,;\t])[-+]?\d", line)]
        seen = f" It has: {(worded or table.titles)[-1].strip():.80}." if table.titles else ""
        mend = "Name them so, or name the values' header in {file, column}."
        raise table.error(f"has no header that names {wanted}.{seen} {mend}")
    return filled


def read_curve(path: Path, source: FileSettings, usual: Sequence[str]) -> dict[str, Any]:
    table = Table(path, lambda headers: bool(_find(headers, SOC) and source.find(headers, usual)))
    if table.headers:
        x, y = _only(table, _find(table.headers, SOC)), _chosen(table, source, usual)
    else:
        x, y = _headerless(table, source, 2, f"the columns SOC and {source.column or usual[0]}")
    soc, voltage = _soc(table, x), _values(table, y, "V", source.unit)
    if np.ptp(soc) < 0.05 or soc.min() < 0 or soc.max() > 1:
        raise table.error(
            f"has states of charge from {100 * soc.min():.6g} % to {100 * soc.max():.6g} %, where a curve runs "
            "from 0 % to 100 %, or over part of that. Check which column is SOC, and its unit."
        )
    order = _in_order(table, soc, "state of charge")
    repeats = np.diff(soc, prepend=np.nan) == 0
    if (clash := np.flatnonzero(repeats & (np.diff(voltage, prepend=np.nan) != 0))).size:
        raise table.error("repeats a state of charge with another voltage. Keep one.", table.lines[clash[0]])
    return {"soc": soc[~repeats][order].tolist(), "voltage": voltage[~repeats][order].tolist()}


def read_profile(path: Path, source: FileSettings) -> dict[str, Any]:
    usual = (*CURRENT, *POWER, "i", "p")
    table = Table(path, lambda headers: bool(_find(headers, TIME) and source.find(headers, usual)))
    if table.headers:
        x, y = _only(table, _find(table.headers, TIME)), _chosen(table, source, usual)
        clock, header = table.headers[x], table.headers[y]
    else:
        x, y = _headerless(table, source, 2, f"the columns time and {source.column or 'current, or time and power'}")
        clock = header = Header("", "", None)
    if header.name in usual:
        is_power = header.name in (*POWER, "p")
    elif header.unit or source.unit:
        is_power = any(factor(written, "W", "") for written in (header.unit, source.unit) if written)
    else:
        raise table.error(
            "does not say whether it holds current or power. Add a header such as "
            '"time [s], current [A]", or give {file, unit}.'
        )
    time, values = _values(table, x, "s"), _values(table, y, "W" if is_power else "A", source.unit)
    order = _in_order(table, time, "time")
    _refuse_unsigned(table, values)
    positive = source.positive or ("charges" if _BATTERY_DATA_FORMAT.fullmatch(clock.text) else None)
    if positive is None and (doubt := _doubt_on_sign(table, values, order)):
        raise table.error(f'{doubt}. Say which with {{file, positive = "charges"}} or "discharges".')
    values = 0.0 - values if positive == "charges" else values
    return {"time": time[order].tolist(), "power" if is_power else "current": values[order].tolist()}


def _doubt_on_sign(table: Table, values: Array, order: slice) -> str | None:
    """Why a positive value may charge, if there is a reason to think so."""
    if found := _find(table.headers, CYCLER):
        return f"'{table.headers[found[0]].text}' suggests a cycler's log, in which positive usually charges"
    if said := _SAYS_CHARGES.search("\n".join(table.notes)):
        return f"its text has '{said[0]}', so positive may charge"
    for at in _find(table.headers, VOLTAGE)[:1]:
        try:
            volts, _ = table.column(at, "V")
        except ScenarioError:
            break
        if values[order][1:] @ np.diff(volts[order]) > 0:
            return f"'{table.headers[at].text}' rises with positive values, so they seem to charge"
    return None


def _refuse_unsigned(table: Table, values: Array) -> None:
    """Some cyclers log the current's size alone, and its direction in another column."""
    for at, header in enumerate(table.headers):
        if header.name in MODE and values.min() >= 0:
            modes = {text.casefold() for text, value in zip(table.texts(at), values, strict=True) if value}
            down = {mode for mode in modes if re.search(r"^d$|dis|dch", mode)}
            if down and any(re.search(r"^c$|ch[ag]", mode) for mode in modes - down):
                raise table.error(
                    f"both charges and discharges by '{header.text}', but its values have no sign. "
                    "Make those of one direction negative."
                )


def read_each(path: Path, source: FileSettings, name: str, unit: str) -> list[float]:
    """A value a row, in the order of a `cell` column if there is one; or one row of numbers."""
    words = SOC if name == "soc" else [name.replace("_", " ")]
    usual = [before + word for before in ("", "cell ", "initial ") for word in words]
    table = Table(path, lambda headers: bool(source.find(headers, usual)))
    if table.headers:
        found = [_chosen(table, source, usual)]
    else:
        found = _headerless(table, source, None if len(table.lines) == 1 else 1, f"the column {source.column or name}")
    small = name in ("resistance", "hysteresis", "ocv_offset", "offset", "gain_error")
    values = np.concatenate(
        [
            _soc(table, at, source.unit) if name == "soc" else _values(table, at, unit, source.unit, small=small)
            for at in found
        ]
    )
    for at in _find(table.headers, (*NUMBER, *LABEL))[:1]:
        counts = [re.fullmatch(r"\D*(\d{1,9})(?:[.,]0*)?", text) for text in table.texts(at)]
        numbers = [int(count[1]) for count in counts if count]
        if sorted(numbers) in (list(range(values.size)), list(range(1, values.size + 1))):
            values = values[np.argsort(numbers)]
        elif table.headers[at].name in NUMBER:
            raise table.error(
                f"'{table.headers[at].text}' must number its {values.size} rows, each once. Renumber them."
            )
    return list(values.tolist())


def read_hysteresis(path: Path, source: FileSettings) -> dict[str, Any] | list[float]:
    """A curve if there is a state of charge, and a value for each cell if rows are numbered or hold one value."""
    table = Table(path, lambda headers: bool(_find(headers, (*NUMBER, *SOC))))
    if _find(table.headers, NUMBER) or (not table.headers and len(table.filled_columns) == 1):
        return read_each(path, source, "hysteresis", "V")
    return read_curve(path, source, (*GAP, "voltage"))
