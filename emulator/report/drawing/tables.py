"""Tables that fit a narrow window, with no number broken from its unit."""

import re
from collections.abc import Iterable, Sequence
from html import escape

from packemu.report.drawing.lettering import text_width
from packemu.report.drawing.page import Html, fold, paragraph, section

NARROWEST_PAGE = 637
"""Pixels. It is what a window of 700 leaves between its margins and its scroll bar."""
FONT_SIZE, SMALL_FONT_SIZE, COLUMN_GAP = 14, 12, 14
"""Pixels, as in page.css."""
BOLD = 1.1
"""Bold letters are wider by this factor."""
WIDEST_COLUMN = 180
"""Pixels. Longer texts are sentences or names, which may take several lines."""
MOST_STRETCH = 1.7
"""In a wide window, a table grows by up to this factor. Columns further apart are hard to read across."""
MOST_ROWS_SHOWN = 12
"""A longer table is folded, so that it does not push the charts far down."""
_PLACE_TO_BREAK = re.compile(r"(?<=[._])(?=[a-z])")
"""Inside a key such as `controller.stale_after`."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]], naming_columns: int = 0) -> Html:
    """What follows a line break in a cell is set small.

    If some first columns name the rows, a table that is too wide becomes several, which each begin with those.
    """
    columns = list(zip(header, *rows, strict=True))
    if not naming_columns:
        return _table(columns)
    names, parts = columns[:naming_columns], [columns[:naming_columns]]
    for column in columns[naming_columns:]:
        is_full = sum(map(_width, [*parts[-1], column])) > NARROWEST_PAGE
        if is_full and len(parts[-1]) > len(names):
            parts.append([*names])
        parts[-1].append(column)
    return Html("".join(map(_table, parts)))


def table_section(
    title: str, note: str, header: Sequence[str], rows: Sequence[Sequence[str]], naming_columns: int = 0
) -> Html:
    """A table under a heading and a note. It is folded if it is long."""
    holder = section if len(rows) <= MOST_ROWS_SHOWN else fold
    return holder(title, paragraph(note), table(header, rows, naming_columns))


def _width(column: Sequence[str]) -> float:
    """In pixels: that of its widest line. The heading may break between words."""
    heading, *cells = column
    widths = [text_width(word, BOLD * FONT_SIZE) for word in _PLACE_TO_BREAK.sub(" ", heading).split()]
    for cell in set(cells):
        first, *others = cell.split("\n")
        widths += [text_width(first, FONT_SIZE), *(text_width(line, SMALL_FONT_SIZE) for line in others)]
    return COLUMN_GAP + min(max(widths, default=0), WIDEST_COLUMN)


def _cell(text: str) -> str:
    first, _, rest = text.partition("\n")
    return f"<td>{escape(first)}{f'<small>{escape(rest)}</small>' if rest else ''}</td>"


def _table(columns: Sequence[Sequence[str]]) -> Html:
    """Columns of sentences share the room that the others leave. A table without any is stretched evenly."""
    widths = [_width(column) for column in columns]
    is_too_wide = sum(widths) > NARROWEST_PAGE
    sizes = [f"{100 * width / sum(widths):.1f}%" for width in widths]
    if is_too_wide and sum(width for width in widths if width < WIDEST_COLUMN) < NARROWEST_PAGE / 2:
        sizes = [f"{width:.0f}px" if width < WIDEST_COLUMN else "auto" for width in widths]
    header, *rows = zip(*columns, strict=True)
    head = "".join(
        f'<th style="width: {size}">{_PLACE_TO_BREAK.sub("<wbr>", escape(name))}</th>'
        for name, size in zip(header, sizes, strict=True)
    )
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    style = f"max-width: {MOST_STRETCH * sum(widths):.0f}px"
    return Html(f'<table style="{style}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>')
