"""A quick way through a long table, which gives the same layout as reading each of its lines would.

Arrow splits the regular lines in bulk. Only the two ends, and each odd line with its neighbours, are read one by one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packemu.scenarios.tables.fields import numbered_lines
from packemu.scenarios.tables.layout import LINES_SEARCHED, IsHeader, Layout, LayoutError, find_layout
from packemu.scenarios.tables.records import Records

END_LINES = 1000
"""Lines read one by one at each end. They hold the first records, any footer, and nearly always the header."""
BLOCK_CHARACTERS = 2_000_000
"""How much text is split at once. Splitting needs several times that much memory."""

_SEPARATORS = ("\t", ";", ",", "|")
_FIRST_RECORDS = 50
"""As many as `find_layout` looks at to learn which columns hold values."""
_VALUE_START = "[-+]?[0-9]"
_WORD_START = "[A-Za-z0-9]"
"""A line that starts in any other way may be a comment."""
_SPECIAL = r"""\x00-\x1f"#'=\x{7f}-\x{a0}\x{1680}\x{2000}-\x{206f}\x{3000}\x{feff}"""
"""Characters that `fields.split` may strip, or that may start a remark."""


@dataclass(frozen=True)
class _Shape:
    """What the lines have in common that are records whatever surrounds them."""

    separator: str
    width: int
    pattern: str


def _leading_values(layout: Layout) -> list[bool]:
    """Whether each column holds values in the first records, as far as the first column that always does.

    One of these is the column by which `find_layout` knows a record.
    """
    rows = [layout.records.row(at) for at in range(min(_FIRST_RECORDS, len(layout.lines)))]
    leading = []
    for column in zip(*rows, strict=False):
        are_values = [re.match(_VALUE_START, field) is not None for field in column]
        leading.append(any(are_values))
        if all(are_values):
            return leading
    return []


def _shape_of(layout: Layout, width: int) -> _Shape | None:
    """The shape of lines with `width` plain fields, and numbers or dates where these mark a record."""
    leading = _leading_values(layout)
    if layout.separator not in _SEPARATORS or not leading or re.match(_VALUE_START, layout.headers[0].text):
        return None

    def field(start: str = "") -> str:
        return f' *(?:"{start}[^{_SPECIAL}]*"|{start}[^{_SPECIAL}{layout.separator}]*)'

    fields = [field(_VALUE_START if has_values else "") for has_values in leading]
    if not leading[0]:
        fields[0] = f"(?:{field(_WORD_START)})?"
    mark = f"[{layout.separator}]"
    unnamed = mark * (width - len(layout.headers))
    return _Shape(layout.separator, width, f"^{mark.join(fields)}(?:{mark}{field()})*{unnamed}$")


def _blocks(text: str) -> Iterator[str]:
    """The text in pieces of whole lines, without the newline between two pieces."""
    start = 0
    while (end := text.find("\n", start + BLOCK_CHARACTERS)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _split(lines: Any, separator: str) -> Any:
    """Lines of a regular shape as lists of fields."""
    if pc.any(pc.match_substring(lines, '"')).as_py():
        # NUL, which no text has, takes the place of the separators that are outside quotes.
        _, offsets, data = lines.buffers()
        codes = np.frombuffer(data, np.uint8).copy()
        is_quoted = np.logical_xor.accumulate(codes == ord('"'))
        codes[(codes == ord(separator)) & ~is_quoted] = 0
        lines, separator = pa.StringArray.from_buffers(len(lines), offsets, pa.py_buffer(codes)), "\0"
    rows = pc.split_pattern(lines, separator)
    return pa.ListArray.from_arrays(rows.offsets, pc.ascii_rtrim(pc.ascii_trim(rows.values, ' "'), ",;"))


def _careful_layout(lines: dict[int, str], is_header: IsHeader, separator: str | None) -> Layout:
    """The layout of some of a file's lines, which are given by their numbers."""
    numbers = list(lines)
    kept = [(numbers[place - 1], line) for place, line in numbered_lines("\n".join(lines.values()))]
    return find_layout(kept, is_header, separator)


def _end_lines(text: str, count: int, head: int) -> dict[int, str]:
    """The first `head` and the last END_LINES of the text's `count` lines, by their numbers."""
    first = text.split("\n", head)[:head]
    last = text.rsplit("\n", END_LINES)[1:]
    return dict(enumerate(first, 1)) | dict(enumerate(last, count - END_LINES + 1))


def _find_shape(text: str, count: int, is_header: IsHeader, separator: str | None) -> tuple[_Shape, int] | None:
    """The shape of the records, and how many lines at the top hold the header and the first of them."""
    for head in (END_LINES, LINES_SEARCHED + END_LINES):
        if count <= head + 2 * END_LINES:
            break
        layout = _careful_layout(_end_lines(text, count, head), is_header, separator)
        rows_above = int(np.searchsorted(layout.lines, head, "right"))
        if layout.headers and 2 * rows_above >= END_LINES:
            shape = _shape_of(layout, len(layout.records.row(rows_above - 1)))
            return (shape, head) if shape else None
    return None


def _read_in_bulk(text: str, shape: _Shape, middle: range, is_header: IsHeader, separator: str | None) -> Layout | None:
    """The layout, with the regular lines among those numbered in `middle` split by Arrow."""
    careful: dict[int, str] = {}
    neighbours: list[int] = []
    bulk, bulk_numbers = Records([]), []
    first = 1
    for block in _blocks(text):
        lines = pc.split_pattern(pa.array([block], pa.string()), "\n").values
        numbers = first + np.arange(len(lines))
        first += len(lines)
        is_regular = pc.match_substring_regex(lines, shape.pattern).to_numpy(zero_copy_only=False)
        is_regular &= (numbers >= middle.start) & (numbers < middle.stop)
        rows = _split(lines.filter(is_regular), shape.separator)
        row_of_line = np.cumsum(is_regular) - 1
        is_regular[is_regular.copy()] = np.diff(rows.offsets.to_numpy()) == shape.width
        # What an odd line is depends on the lines beside it.
        is_bulk = is_regular & np.append(False, is_regular[:-1]) & np.append(is_regular[1:], False)
        careful.update(zip(numbers[~is_bulk].tolist(), lines.filter(~is_bulk).to_pylist(), strict=True))
        neighbours += numbers[is_regular & ~is_bulk].tolist()
        bulk += Records(rows).take(row_of_line[is_bulk])
        bulk_numbers.append(numbers[is_bulk])
    layout = _careful_layout(careful, is_header, separator)
    if layout.separator != shape.separator or not set(neighbours) <= set(layout.lines):
        return None
    numbers = np.concatenate([layout.lines, *bulk_numbers])
    layout.records = (layout.records + bulk).take(np.argsort(numbers))
    layout.lines = np.sort(numbers).tolist()
    return layout


def find_long_layout(text: str, is_header: IsHeader, separator: str | None) -> Layout | None:
    """The layout of a long table with a header and a separator that is not a space. None for any other."""
    count = text.count("\n") + 1
    try:
        found = _find_shape(text, count, is_header, separator)
    except LayoutError:
        return None  # the first fault may be in the middle
    if found is None:
        return None
    shape, head = found
    return _read_in_bulk(text, shape, range(head + 1, count - END_LINES + 1), is_header, separator)
