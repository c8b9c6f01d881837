"""A table's records as fields of text. They are kept in Arrow, because a million Python lists are slow and large."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.scenarios.tables import numbers

Indices = NDArray[np.intp]

_ROW_TYPE = pa.list_(pa.string())


class _Store:
    """The rows of a file, in blocks. It is never copied, so that a choice among the rows costs little memory."""

    def __init__(self, blocks: list[Any]) -> None:
        self.blocks = blocks
        self.starts = np.cumsum([0, *map(len, blocks)])

    @cached_property
    def decimal_marks(self) -> set[str]:
        return {mark for mark in ".," if any(_shows_decimals(block.flatten(), mark) for block in self.blocks)}


def _shows_decimals(fields: Any, mark: str) -> bool:
    distinct = pc.unique(fields.filter(pc.match_substring(fields, mark)))
    return any(numbers.decimal_mark(field.as_py()) == mark for field in distinct)


def release_memory() -> None:
    """Give the memory of records that are gone back to the system. Arrow would keep it for further ones."""
    pa.default_memory_pool().release_unused()


class Records:
    """Rows of fields. A row may be shorter than others, and its missing fields are then empty."""

    def __init__(self, rows: Any, places: Indices | None = None, added: dict[int, Any] | None = None) -> None:
        """`rows` is an Arrow array of lists of text, or such lists themselves, or the store of other records."""
        if isinstance(rows, list):
            rows = pa.array(rows, _ROW_TYPE)
        self._store = rows if isinstance(rows, _Store) else _Store([rows])
        self.places: Indices = np.arange(self._store.starts[-1]) if places is None else places
        """Each row's place in the store, which stays the same when other rows are left out."""
        self._added = added or {}

    @classmethod
    def of_column(cls, texts: list[str]) -> "Records":
        """Rows of one field each."""
        offsets = np.arange(len(texts) + 1, dtype=np.int32)
        return cls(pa.ListArray.from_arrays(offsets, pa.array(texts, pa.string())))

    def __add__(self, other: "Records") -> "Records":
        places = np.concatenate([self.places, other.places + self._store.starts[-1]])
        return Records(_Store(self._store.blocks + other._store.blocks), places)

    def row(self, at: int) -> list[str]:
        """The fields that one row has in the file."""
        ((block, rows),) = self.take([at])._by_block[0]
        fields: list[str] = block[rows[0]].as_py()
        return fields

    def take(self, kept: Sequence[int] | Indices) -> "Records":
        """Only these rows, in this order."""
        rows = np.asarray(kept, np.intp)
        added = {index: column.take(rows) for index, column in self._added.items()}
        return Records(self._store, self.places[rows], added)

    def with_column(self, index: int, texts: list[str]) -> "Records":
        """The same rows with these fields as the column at `index`."""
        return Records(self._store, self.places, self._added | {index: pa.array(texts, pa.string())})

    @cached_property
    def _by_block(self) -> tuple[list[tuple[Any, Indices]], Indices]:
        """Each block with the rows that are taken from it, and the order that sorts all those rows as they are here."""
        places, order = np.unique(self.places, return_inverse=True)
        starts = self._store.starts
        groups = np.split(places, np.searchsorted(places, starts[1:-1]))
        parts = zip(self._store.blocks, groups, starts[:-1], strict=True)
        return [(block, group - start) for block, group, start in parts if group.size], order

    def _column(self, index: int) -> Any:
        if index in self._added:
            return self._added[index]
        blocks, order = self._by_block
        parts = [pa.array([], pa.string())]
        for block, rows in blocks:
            offsets = block.offsets.to_numpy()
            fields = offsets[rows] + index
            parts.append(block.values.take(pa.array(fields, mask=fields >= offsets[rows + 1])))
        return pa.concat_arrays(parts).take(order).fill_null("")

    def texts(self, index: int) -> list[str]:
        """A column as it is written."""
        texts: list[str] = self._column(index).to_numpy(zero_copy_only=False).tolist()
        return texts

    def floats_or_nan(self, index: int, mark: str) -> Array:
        """A column's plain numbers with this decimal mark, and NaN for its other fields."""
        return numbers.floats_or_nan(self._column(index), mark)

    def distinct_texts(self, index: int, rows: Indices) -> tuple[list[str], Indices]:
        """The different texts that these rows have in a column, in order, and each row's place among them."""
        encoded = self._column(index).take(rows).dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)

    def widths(self) -> Indices:
        """How many fields each row has in the file."""
        blocks, order = self._by_block
        return np.concatenate([np.diff(block.offsets.to_numpy())[rows] for block, rows in blocks])[order]

    def filled_columns(self) -> list[int]:
        """The columns of the file that hold anything."""
        filled: set[int] = set()
        for block, rows in self._by_block[0]:
            taken = block.take(rows)
            offsets = taken.offsets.to_numpy()
            columns = np.arange(offsets[0], offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))
            is_filled = pc.not_equal(taken.flatten(), "").to_numpy(zero_copy_only=False)
            filled.update(np.unique(columns[is_filled]).tolist())
        return sorted(filled)

    def decimal_marks(self) -> set[str]:
        """The marks that some value of the file shows to be decimal, because it cannot be a group of thousands."""
        return self._store.decimal_marks
