"""Leaving out the rows of a log that cannot be used. A short table, which someone typed, is refused instead."""

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import notes
from packemu.scenarios.tables.records import Indices
from packemu.scenarios.tables.table import Table

LOG_ROWS = 10
"""A table with fewer rows cannot show what is usual in it."""
FEW_SHARE = 0.05
FEW_ROWS = 2
"""Up to this share of a log's rows, or this many, count as a few."""


def are_few(rows: Mask) -> bool:
    """Whether these rows are a few among those of a log."""
    return bool(rows.size >= LOG_ROWS and rows.sum() <= max(FEW_SHARE * rows.size, FEW_ROWS))


def note_rows(table: Table, rows: Indices, what: str, remedy: str = "") -> None:
    """Note `what` was assumed of these rows, and what the user can do if that is wrong."""
    note = notes.on_rows([table.lines[row] for row in rows], what)
    table.notes.append(f"{note} ({remedy})" if remedy else note)


def leave_out(table: Table, rows: Mask, which: str) -> None:
    """Take these rows out of the table, with a note that says `which` they are."""
    if rows.any():
        note_rows(table, np.flatnonzero(rows), f"{which} left out")
        table.keep_rows(np.flatnonzero(~rows).tolist())


def rows_with_no_value(table: Table, column: int, is_measured: bool) -> Mask:
    """The rows with a word or nothing in place of a value. A column that cannot do without them is refused."""
    is_missing = np.isnan(table.written_readings(column))
    sound = np.flatnonzero(~is_missing)
    if not is_missing.any():
        return is_missing
    if sound.size < (2 if is_measured else LOG_ROWS // 2):
        table.written(column)  # which refuses the first
    is_garbled = _garbled_numbers(table.texts(column), is_missing)
    is_garbled[sound[-1] :] = False  # a logger that is switched off may leave half a row
    if is_garbled.any() and not (is_measured and are_few(is_garbled)):
        table.only_rows(np.flatnonzero(is_garbled).tolist()).written(column)
    return is_missing


def _garbled_numbers(texts: list[str], is_missing: Mask) -> Mask:
    """The fields that are no number, but begin like one. Many would be numbers in a form that is not known."""
    is_garbled = np.zeros_like(is_missing)
    for row in np.flatnonzero(is_missing):
        is_garbled[row] = texts[row].lstrip("-+−.,(")[:1].isdigit()
    return is_garbled


def last_known(values: Array, is_known: Mask) -> Array:
    """Each row's value, or where that is not known, the last one that was. The first rows take the first known."""
    rows = np.where(is_known, np.arange(values.size), is_known.argmax())
    known: Array = values[np.maximum.accumulate(rows)]
    return known
