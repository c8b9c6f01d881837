"""Choosing a table's columns by their names or the scenario's keys, and refusing values whose unit is in doubt."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import unit_factor
from packemu.scenarios.tables import names
from packemu.scenarios.tables.asking import ask, ask_which
from packemu.scenarios.tables.devices import find_by_device, is_of_other_device
from packemu.scenarios.tables.headers import Header, find, find_all, known_unit, measures
from packemu.scenarios.tables.layout import LINES_SEARCHED
from packemu.scenarios.tables.notes import assumptions
from packemu.scenarios.tables.numbers import match_number
from packemu.scenarios.tables.table import Table, columns_named, printable

_MENTION = re.compile(r"[^\W\d_]{2,}|(?:(?<=\bin )|(?<=[\[(/]))(?:h\b|%)")
_NUMBERED = re.compile(r"(.+) #([1-9]\d?)")
"""How a key tells columns with the same header apart: "current #2" is the second."""


@dataclass(frozen=True)
class Reading:
    """A file as plain scenario data, a line that says what was read, and the parts of it that were assumed."""

    data: Any
    summary: str
    assumptions: tuple[str, ...] = ()


def reading(table: Table, data: Any, summary: str) -> Reading:
    """The data with its summary, followed by the table's notes."""
    return Reading(data, "; ".join([summary, *table.notes]), assumptions(table.notes))


def candidates(headers: list[Header], asked: str | None, usual: tuple[str, ...]) -> list[int]:
    """The columns with the header that the scenario asks for, or else with one of the usual names."""
    if not asked:
        return find(headers, usual)
    found = columns_named(headers, asked)
    if not found and (numbered := _NUMBERED.fullmatch(asked)):
        return columns_named(headers, numbered[1])[int(numbered[2]) - 1 :][:1]
    return found


def named(table: Table, asked: str, key: str) -> list[int]:
    """The columns that the scenario's `key` names. None at all is refused."""
    return candidates(table.headers, asked, ()) or table.named(asked, key)


def quantity_of(header: Header) -> str:
    """ "A", "W" or "V" by a header's unit, or if it has none, by a word in it. It is empty for any other column."""
    if header.name == "?":  # it is in ignore_columns
        return ""
    if header.unit and known_unit(header.unit) not in (None, ""):
        return next((unit for unit in names.QUANTITY_WORDS if measures(header.unit, unit)), "")
    worded = [unit for unit, words in names.QUANTITY_WORDS.items() if words.search(header.text)]
    return worded[0] if len(worded) == 1 else ""


def way_of(header: Header) -> int:
    """1 if a header speaks of discharging, -1 if of charging, and otherwise 0."""
    return next((way for way, words in names.WAY_WORDS.items() if words.search(header.text)), 0)


def of_battery(headers: list[Header], among: list[int]) -> list[int]:
    """Those of these columns whose header says that they are measured on the battery."""
    texts = {at: headers[at].text for at in among}
    others = {at for at, text in texts.items() if names.OTHER_DEVICE.search(text) or names.NO_MEASUREMENT.search(text)}
    return [at for at, text in texts.items() if names.BATTERY_WORD.search(text) and at not in others]


def is_worded(headers: list[Header]) -> bool:
    """Whether a row has no number, which a header does not."""
    return not any(match_number(header.text) for header in headers)


def choose(table: Table, key: str, usual: tuple[str, ...]) -> int | None:
    """The one column that the scenario's `key` names, or that has a usual name."""
    asked = getattr(table.keys, key)
    found = _without_copies(table, named(table, asked, key) if asked else find_by_device(table.headers, usual))
    if len(found) == 1 and not asked:
        _note_device(table, found[0], key, usual)
    if len(found) < 2:
        return found[0] if found else None
    not_of_others = [at for at in found if not names.OTHER_DEVICE.search(table.headers[at].text)]
    for likely in (of_battery(table.headers, found), not_of_others, _beside_own_time(table, found)):
        if len(likely) == 1:
            _note_choice(table, likely[0], len(found), key)
            return likely[0]
    options = [key_for(table, column) for column in found]
    raise ask_which(table, f"has both {table.title(found[0])} and {table.title(found[1])}", key, options)


def _note_choice(table: Table, column: int, count: int, key: str) -> None:
    """Warn that this column was chosen among `count`."""
    table.notes.append(
        f"of {count} such columns, '{printable(key_for(table, column))}' is taken (set {key} to confirm or change that)"
    )


def _note_device(table: Table, column: int, key: str, usual: tuple[str, ...]) -> None:
    """Warn if the column was chosen for its device, or if that device is not the battery's."""
    header = table.headers[column]
    others = (at for group in find_all(table.headers, usual) for at in group)
    alike = [at for at in others if quantity_of(table.headers[at]) == quantity_of(header)]
    rivals = [at for at in dict.fromkeys([*table.find(usual), *alike]) if table.headers[at].device != header.device]
    if is_of_other_device(header):
        table.notes.append(
            f"{table.title(column)} is taken, though '{printable(header.device)}' may not measure the whole battery "
            f"(set {key} to confirm or change that)"
        )
    elif (count := len(_without_copies(table, [column, *rivals]))) > 1:
        _note_choice(table, column, count, key)


def _without_copies(table: Table, found: list[int]) -> list[int]:
    """These columns, less those that repeat an earlier one's unit and values."""
    if len(found) < 2:
        return found
    distinct: dict[tuple[str | None, bytes], int] = {}
    for column in found:
        distinct.setdefault((table.headers[column].unit, table.written_readings(column).tobytes()), column)
    return list(distinct.values())


def _beside_own_time(table: Table, found: list[int]) -> list[int]:
    """Where each of these columns follows a time of its own, the one that follows the scenario's `time_column`."""
    if not table.keys.time_column:
        return []
    chosen = candidates(table.headers, table.keys.time_column, ())
    clocks = [at for at, header in enumerate(table.headers) if at in chosen or "time" in header.name]
    own_clocks = [max((at for at in clocks if at < column), default=-1) for column in found]
    if len(set(own_clocks) - {-1}) < len(found):
        return []
    return [column for column, clock in zip(found, own_clocks, strict=True) if clock in chosen]


def key_for(table: Table, column: int) -> str:
    """The value of a key that names this column and no other."""
    text = table.headers[column].text
    same = columns_named(table.headers, text)
    return f"{text} #{same.index(column) + 1}" if len(same) > 1 else text


def require(table: Table, key: str, usual: tuple[str, ...]) -> int:
    """Like `choose`, for a column that must be there."""
    if (found := choose(table, key, usual)) is None:
        raise table.error(f"has no column named {usual[0]}. {table.listing()} Choose one with {key}.")
    return found


def headerless(table: Table, width: int | None, wanted: str, keys: str = "column") -> list[int]:
    """The columns of a table of numbers alone, or the refusal of one whose header was not understood."""
    filled = table.filled_columns
    asked = table.keys.column or table.keys.time_column or table.keys.soc_column
    if table.titles or asked or not filled or width not in (None, len(filled)):
        if len(table.remarks) >= LINES_SEARCHED and filled:
            raise table.error(
                f"has no header in its first {LINES_SEARCHED:,} lines, and no more are searched. "
                "Remove some of the lines above the header."
            )
        parts = (f"has no header that names {wanted}.", table.listing(), f"Name them so, or set {keys}.")
        raise table.error(" ".join(filter(None, parts)))
    return filled


def no_unit(table: Table, index: int, why: str, example: str, key: str) -> ScenarioError:
    """The refusal of a column that needs a unit."""
    question = f"{table.title(index)} has no unit{why}. Put it in the header, as [{example}], or set {key}."
    return ask(table, question, key, example)


def refuse_mentioned_unit(table: Table, index: int, unit: str, key: str) -> None:
    """A column with no unit is not taken for SI if the text around the table has another unit of its kind."""
    for word in dict.fromkeys(_MENTION.findall("\n".join(table.remarks))):
        if (spelt := known_unit(word)) and unit_factor(spelt.replace("mw", "mW"), unit) not in (None, 1.0):
            raise no_unit(table, index, f", but the file's text mentions {word}", word, key)


def values(table: Table, index: int, unit: str, *, small: bool = False, key: str = "unit") -> Array:
    """A column in SI units, which one with no unit is taken to be in. `small` values are far below one such unit."""
    found, has_unit = table.column(index, unit, getattr(table.keys, key))
    if has_unit:
        return found
    if unit in ("As", "K"):
        raise no_unit(table, index, "", "Ah" if unit == "As" else "degC", key)
    refuse_mentioned_unit(table, index, unit, key)
    if small and (largest := np.abs(found).max()) >= 1:
        raise no_unit(table, index, f", and {largest:g} {unit} is unlikely", f"m{unit}" if unit else "%", key)
    return found


def shares(table: Table, index: int, stated: str | None) -> Array:
    """States of charge as fractions. None is 150 %, so larger numbers with no unit are percent."""
    found, has_unit = table.column(index, "", stated)
    return found if has_unit or found.max() <= 1.5 else table.column(index, "", "%")[0]


def witness(table: Table, index: int, unit: str | None = None) -> Array | None:
    """A column that only checks others, so that its unreadable values are interpolated. None if most are.

    It is in the SI `unit`, or as it is written if none is given.
    """
    try:
        found = table.readings(index, unit)[0] if unit else table.written_readings(index)
    except ScenarioError:
        return None
    good = np.flatnonzero(~np.isnan(found))
    if 2 * good.size < found.size:
        return None
    return np.interp(np.arange(found.size), good, found[good])


def in_kelvin(temperatures: Array) -> list[str]:
    """Temperatures as a scenario takes them, which is never as bare numbers."""
    return [f"{value!r} K" for value in temperatures.tolist()]
