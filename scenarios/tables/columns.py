"""Choosing a table's columns by their names or the scenario's keys, and refusing values whose unit is in doubt."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import unit_factor
from packemu.scenarios.tables.headers import Header, find, known_unit
from packemu.scenarios.tables.layout import LINES_SEARCHED
from packemu.scenarios.tables.numbers import match_number, plain_floats
from packemu.scenarios.tables.table import Table, columns_named

_MENTION = re.compile(r"[^\W\d_]{2,}|(?:(?<=\bin )|(?<=[\[(/]))(?:h\b|%)")


@dataclass(frozen=True)
class Reading:
    """A file as plain scenario data, and a line that says what was read."""

    data: Any
    summary: str


def reading(table: Table, data: Any, summary: str) -> Reading:
    """The data with its summary, followed by what was guessed."""
    return Reading(data, "; ".join([summary, *table.notes]))


def candidates(headers: list[Header], asked: str | None, usual: tuple[str, ...]) -> list[int]:
    """The columns with the header that the scenario asks for, or else with one of the usual names."""
    return columns_named(headers, asked) if asked else find(headers, usual)


def is_worded(headers: list[Header]) -> bool:
    """Whether a row has no number, which a header does not."""
    return not any(match_number(header.text) for header in headers)


def choose(table: Table, key: str, usual: tuple[str, ...]) -> int | None:
    """The one column that the scenario's `key` names, or that has a usual name."""
    asked = getattr(table.keys, key)
    found = table.named(asked, key) if asked else table.find(usual)
    if len(found) > 1:
        raise table.error(
            f"has both {table.title(found[0])} and {table.title(found[1])}. Choose one with {key}, or rename the other."
        )
    return found[0] if found else None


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
    return table.error(f"{table.title(index)} has no unit{why}. Put it in the header, as [{example}], or set {key}.")


def refuse_mentioned_unit(table: Table, index: int, unit: str, key: str) -> None:
    """A column with no unit is not taken for SI if the text around the table has another unit of its kind."""
    for word in dict.fromkeys(_MENTION.findall("\n".join(table.remarks))):
        if (spelt := known_unit(word)) and unit_factor(spelt.replace("mw", "mW"), unit) not in (None, 1.0):
            raise no_unit(table, index, f", but the file's text mentions {word}", word, key)


def values(table: Table, index: int, unit: str, *, small: bool = False, key: str = "unit") -> Array:
    """A column in SI units, which one with no unit is taken to be in. `small` values are far below one such unit."""
    found, named = table.column(index, unit, getattr(table.keys, key))
    if named:
        return found
    if unit in ("As", "K"):
        raise no_unit(table, index, "", "Ah" if unit == "As" else "degC", key)
    refuse_mentioned_unit(table, index, unit, key)
    if small and (largest := np.abs(found).max()) >= 1:
        raise no_unit(table, index, f", and {largest:g} {unit} is unlikely", f"m{unit}" if unit else "%", key)
    return found


def shares(table: Table, index: int, stated: str | None) -> Array:
    """States of charge as fractions. None is 150 %, so larger numbers with no unit are percent."""
    found, named = table.column(index, "", stated)
    return found if named or found.max() <= 1.5 else table.column(index, "", "%")[0]


def witness(table: Table, index: int, unit: str | None = None) -> Array | None:
    """A column that only checks others, so that its unreadable values are interpolated. None if most are.

    It is in the SI `unit`, or as it is written if none is given.
    """
    texts = table.texts(index)
    rows = list(range(len(texts)))
    good = rows if plain_floats(texts) is not None else [at for at in rows if match_number(texts[at])]
    if 2 * len(good) < len(rows):
        return None
    part = table if good is rows else table.only_rows(good)
    try:
        return np.interp(rows, good, part.column(index, unit)[0] if unit else part.written(index))
    except ScenarioError:
        return None


def in_kelvin(temperatures: Array) -> list[str]:
    """Temperatures as a scenario takes them, which is never as bare numbers."""
    return [f"{value!r} K" for value in temperatures.tolist()]
