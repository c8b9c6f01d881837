"""A table's records as fields of text. They are kept in Arrow, because a million Python lists are slow and large."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.scenarios.tables import numbers

Indices = NDArray[np.intp]

ROW_TYPE = pa.large_list(pa.large_string())
_FIELDS_AT_ONCE = 1000
"""How many fields become Python strings in a search that usually ends at the first."""


class Records:
    """Rows of fields. A row may be shorter than others, and its missing fields are then empty."""

    def __init__(self, rows: Any) -> None:
        """`rows` is an Arrow array of lists of text, or such lists themselves."""
        self._rows = rows.cast(ROW_TYPE) if isinstance(rows, pa.Array) else pa.array(rows, ROW_TYPE)

    def __add__(self, other: "Records") -> "Records":
        return Records(pa.concat_arrays([self._rows, other._rows]))

    def row(self, at: int) -> list[str]:
        """The fields of one row."""
        fields: list[str] = self._rows[at].as_py()
        return fields

    def take(self, kept: Sequence[int]) -> "Records":
        """Only these rows, in this order."""
        return Records(self._rows.take(pa.array(kept, pa.int64())))

    def _column(self, index: int) -> Any:
        offsets = self._rows.offsets.to_numpy()
        places = offsets[:-1] + index
        is_missing = places >= offsets[1:]
        return self._rows.values.take(pa.array(places, mask=is_missing)).fill_null("")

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

    def filled_columns(self) -> list[int]:
        """The columns that hold anything."""
        offsets = self._rows.offsets.to_numpy()
        columns = np.arange(offsets[0], offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))
        is_filled = pc.not_equal(self._rows.flatten(), "").to_numpy(zero_copy_only=False)
        filled: list[int] = np.unique(columns[is_filled]).tolist()
        return filled

    def decimal_marks(self) -> set[str]:
        """The marks that some value shows to be decimal, because it cannot be a group of thousands."""
        return {mark for mark in ".," if mark in map(numbers.decimal_mark, self._fields_with(mark))}

    def _fields_with(self, mark: str) -> Iterator[str]:
        fields = self._rows.flatten()
        fields = fields.filter(pc.match_substring(fields, mark))
        for start in range(0, len(fields), _FIELDS_AT_ONCE):
            yield from fields.slice(start, _FIELDS_AT_ONCE).to_pylist()
