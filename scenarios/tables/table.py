"""The one reader of users' tables: from a file to columns of SI numbers that are found by name."""

import math
import re
from copy import copy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import EXAMPLES
from packemu.scenarios.tables import names, numbers
from packemu.scenarios.tables.archives import unpacked
from packemu.scenarios.tables.fields import numbered_lines, split
from packemu.scenarios.tables.headers import Header, factor, find, known_unit, temperature_scale
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.layout import LINES_SEARCHED, IsHeader, Layout, LayoutError, find_layout
from packemu.scenarios.tables.long_tables import find_long_layout
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.records import Indices, Records
from packemu.scenarios.tables.text import MAX_FILE_BYTES, as_text, read_bytes
from packemu.scenarios.tables.workbooks import is_workbook, read_sheets

MAX_LINES = 2_000_000

Content = str | dict[str, str]
"""A file's text, or the text of each of a workbook's sheets by its name."""

_UNSCALED = (1, 0)
"""The factor and the offset of a unit that is SI already."""


def printable(text: str, longest: int = 60) -> str:
    """Text from a file, made safe to show in a terminal."""
    shown = "".join(character if character.isprintable() else " " for character in text[:longest])
    return shown + "..." * (len(text) > longest)


def read_content(path: Path, max_bytes: int = MAX_FILE_BYTES) -> Content:
    """What a file holds, or the one file in an archive."""
    data = unpacked(path, read_bytes(path, max_bytes), max_bytes)
    return read_sheets(path, data) if is_workbook(data) else as_text(path, data)


class Table:
    """A file's table. `is_header` says whether a row names the columns wanted; if none does, `headers` is empty."""

    def __init__(self, path: Path, keys: FileSettings, is_header: IsHeader, content: Content | None = None) -> None:
        """`content` is for a file that has been read already."""
        self.path, self.keys, self._is_header = path, keys, is_header
        self.notes: list[str] = []
        """What has been guessed or left out, for the user to check."""
        self._place = str(path)
        content = read_content(path) if content is None else content
        if isinstance(content, dict):
            layout = self._from_sheets(content)
        elif keys.sheet:
            raise self.error("is not a workbook. Remove sheet.")
        else:
            layout = self._layout(content)
        self._layout_found = layout
        self.headers, self.lines, self.titles, self.remarks = (
            layout.headers,
            layout.lines,
            layout.titles,
            layout.remarks,
        )
        self._records = layout.records
        if layout.skipped:
            self.notes.append(
                f"{len(layout.skipped):,} line(s) of text or totals left out, the first at line {min(layout.skipped)}"
            )
        self.ignore_columns()

    @staticmethod
    def joined(tables: list["Table"], columns: list[int]) -> "Table":
        """A table whose one column is a column of each of these tables, one below the other."""
        whole = copy(tables[0])
        texts = [text for table, column in zip(tables, columns, strict=True) for text in table.texts(column)]
        whole.headers = [whole.headers[columns[0]]]
        whole.lines = [line for table in tables for line in table.lines]
        whole._records = Records.of_column(texts)
        return whole

    def ignore_columns(self) -> None:
        """Hide the columns that the key `ignore_columns` lists from every search by name."""
        for text in self.keys.ignore_columns:
            for at in self.named(text, "ignore_columns"):
                self.ignore(at)

    def ignore(self, index: int) -> None:
        """Keep a column from being found by any usual name."""
        self.headers[index] = Header(self.headers[index].text, "?", None)

    def _layout(self, text: str, separator: str | None = None) -> Layout:
        if text.count("\n") > MAX_LINES:
            raise self.error(f"is over the limit of {MAX_LINES:,} lines. Remove some rows.")
        if (layout := find_long_layout(text, self._is_header, separator)) is not None:
            return layout
        try:
            return find_layout(list(numbered_lines(text)), self._is_header, separator)
        except LayoutError as error:
            raise self.error(str(error), error.line) from None

    def _from_sheets(self, sheets: dict[str, str]) -> Layout:
        """The sheet that has the header, with those that continue it."""
        listed = ", ".join(f"'{printable(name)}'" for name in sheets)
        asked = self.keys.sheet
        spelt = {name.strip().casefold(): name for name in sheets}
        if missing := [name for name in asked if name.strip().casefold() not in spelt]:
            raise self.error(f"has no sheet '{missing[0]}'. Set sheet to one of: {listed}.")
        filled = [name for name, text in sheets.items() if text.strip()]
        if not filled:
            raise self.error("is empty. Save it again with its content.")
        likely = [name for name in filled if not names.SUMMARY_SHEET.search(name)]
        found: dict[str, Layout] = {}
        for group in [[spelt[name.strip().casefold()] for name in asked]] if asked else [likely, filled]:
            for name in group:
                self._place = f"{self.path}, sheet '{printable(name)}'"
                found[name] = self._layout(sheets[name], "\t")
            if asked or any(layout.headers for layout in found.values()):
                break
        if not asked:
            found = {name: layout for name, layout in found.items() if layout.headers} or found
        whole, *rest = found.values()
        self._place = f"{self.path}, sheet '{printable(next(iter(found)))}'" if not rest else str(self.path)
        for layout in rest:
            if layout.headers != whole.headers or not (asked or _continues(whole, layout)):
                problem = "several sheets with such a table" if whole.headers else "no sheet with the columns needed"
                raise self.error(f"has {problem}. Set sheet to one of: {listed}.")
            whole.records += layout.records
            whole.lines += layout.lines
        if len(sheets) > 1:
            self.notes.append(Finding("sheet " + " then ".join(f"'{printable(name)}'" for name in found)))
        return whole

    def error(self, message: str, line: int | None = None) -> ScenarioError:
        """A refusal that names the file, and the line if one is at fault."""
        return ScenarioError(f"{self._place}{f', line {line}' if line else ''}: {message}")

    def listing(self) -> str:
        """A sentence that lists the columns, or what looks most like them if no header was found."""
        texts = [header.text for header in self.headers[: len(self._layout_found.headers)]]
        if not texts and self.titles:
            rows = [split(line, self._layout_found.separator) for line in self.titles[:LINES_SEARCHED]]
            texts = max(reversed(rows), key=lambda row: sum(bool(text) and not text[0].isdigit() for text in row))
        shown = [f"'{printable(text)}'" for text in texts if text]
        return f"Its columns are {', '.join(shown[:40])}{', ...' * (len(shown) > 40)}." if shown else ""

    def title(self, index: int) -> str:
        """How a message names a column."""
        text = self.headers[index].text if self.headers else ""
        return f"'{printable(text)}'" if text else f"column {index + 1}"

    def find(self, usual: tuple[str, ...]) -> list[int]:
        """The columns with the first of these names that any has."""
        return find(self.headers, usual)

    def named(self, text: str, key: str) -> list[int]:
        """The columns that the scenario's `key` names. None at all is refused."""
        if not (found := columns_named(self.headers, text)):
            raise self.error(f"has no column '{text}'. {self.listing()} Set {key} to one of them.")
        return found

    @property
    def filled_columns(self) -> list[int]:
        """The columns that hold anything."""
        return self._records.filled_columns()

    def rows_cut_short(self, index: int) -> Indices:
        """The rows that have fewer fields than most, and end at this column or before it."""
        widths = self._records.widths()
        return np.flatnonzero((widths < np.median(widths)) & (widths <= index + 1))

    def texts(self, index: int) -> list[str]:
        """A column as it is written."""
        return self._records.texts(index)

    def add_column(self, header: Header, texts: list[str]) -> None:
        """Put a column that the file does not have after its own."""
        self._records = self._records.with_column(len(self.headers), texts)
        self.headers = [*self.headers, header]

    @property
    def row_ids(self) -> Indices:
        """A number for each row, which it keeps when rows are left out or put in another order."""
        return self._records.places

    def rows_among(self, row_ids: Indices) -> Indices:
        """Where each row is among the `row_ids` that this table had before."""
        order = np.argsort(row_ids)
        return order[np.searchsorted(row_ids, self.row_ids, sorter=order)]

    def keep_rows(self, kept: list[int]) -> None:
        """Keep only these rows, in this order."""
        self._records = self._records.take(kept)
        self.lines = [self.lines[at] for at in kept]

    def only_rows(self, kept: list[int]) -> "Table":
        """A copy with only these rows."""
        part = copy(self)
        part.keep_rows(kept)
        return part

    def summary_between_rows(self) -> NDArray[np.bool_]:
        """For each pair of rows in turn, whether a nested export sums up a step or a cycle between them."""
        changes: NDArray[np.bool_] = np.diff(np.searchsorted(self._layout_found.summaries, self.lines)) != 0
        return changes

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _is_decimal(self, index: int, mark: str, digits: str, line: int) -> bool:
        """Whether the mark in a number such as 1,250 is a decimal mark, by the rest of the file and of its column."""
        shown = self._records.decimal_marks()
        if len(shown) == 1:
            return mark in shown
        if not shown:
            if mark == "," and self._layout_found.separator == ";" and self._suggests_decimal_commas(index):
                self._note_once(f"the ',' under {self.title(index)} is taken to mark decimals, not thousands")
                return True
            texts = self.texts(index)
            if numbers.suggests_thousands(texts, mark) and sum(mark in text for text in texts) >= numbers.SEVERAL:
                self._note_once(f"the '{mark}' under {self.title(index)} is taken to group thousands")
                return False
        raise self.error(
            f"the '{mark}' in {digits} could mark decimals or thousands. "
            "Save with commas between fields, decimal points and no thousands marks.",
            line,
        )

    def _suggests_decimal_commas(self, index: int) -> bool:
        """Whether this column has thousands with no mark, or any column has commas that cannot group thousands."""
        units = {at: header.unit for at, header in enumerate(self.headers)}
        units |= {at: units[at] or "V" for at in self.find(names.OCV)}
        units[index] = units.get(index) or self.keys.unit
        return numbers.has_ungrouped_thousands(self.texts(index)) or any(
            numbers.is_too_large_for_thousands(self.texts(at), ",", unit) for at, unit in units.items()
        )

    def _certain_mark(self, is_volts: bool) -> str:
        """The mark that is decimal wherever it stands in a column. Empty if there is none."""
        shown = self._records.decimal_marks()
        if len(shown) == 1:
            return next(iter(shown))
        return "." if is_volts or not (shown or self._layout_found.separator == ";") else ""

    def _read_cells(self, index: int, is_volts: bool = False) -> tuple[Array, dict[str, Indices]]:
        """A column's numbers, with NaN where a field has none, and the rows of each unit that stands beside them."""
        certain_mark = self._certain_mark(is_volts)
        is_decimal = {certain_mark: True}

        def read_field(text: str, line: int) -> tuple[float, str]:
            if (number := numbers.match_number(text)) is None:
                return math.nan, ""
            digits, unit = number.groups()

            def marks_decimals(mark: str, _: str) -> bool:
                if is_volts and unit in ("", "V"):  # volts are below a thousand
                    return True
                if mark not in is_decimal:
                    is_decimal[mark] = self._is_decimal(index, mark, digits, line)
                return is_decimal[mark]

            value = numbers.to_float(digits, marks_decimals)
            return (value, unit) if abs(value) < numbers.LARGEST else (math.nan, "")

        values = self._records.floats_or_nan(index, certain_mark)
        others = np.flatnonzero(np.isnan(values))
        if not others.size:
            return values, {}
        texts, places = self._records.distinct_texts(index, others)
        first_rows = others[np.unique(places, return_index=True)[1]]
        read = [read_field(text, self.lines[row]) for text, row in zip(texts, first_rows, strict=True)]
        values[others] = np.array([value for value, _ in read])[places]
        units = np.array([unit for _, unit in read], object)
        return values, {unit: others[(units == unit)[places]] for unit in dict.fromkeys(units) if unit}

    def _refuse_missing(self, index: int, values: Array) -> None:
        for row in np.flatnonzero(np.isnan(values))[:1]:
            text = self.texts(index)[row]
            problem = f"{text!r:.40} is not a number" if text else "a value is missing"
            raise self.error(
                f"{problem} under {self.title(index)}. Correct the row, or start it with #.", self.lines[row]
            )

    def written(self, index: int) -> Array:
        """A column's numbers as they are written, whatever their unit."""
        values = self.written_readings(index)
        self._refuse_missing(index, values)
        return values

    def written_readings(self, index: int) -> Array:
        """Like `written`, but with NaN where a field holds no number."""
        return self._read_cells(index)[0]

    def column(self, index: int, unit: str, stated: str | None = None) -> tuple[Array, bool]:
        """A column in the SI `unit`, and whether its unit was named. `stated` is the scenario's word on it."""
        return self._in_si(index, unit, stated, may_lack=False)

    def readings(self, index: int, unit: str, stated: str | None = None) -> tuple[Array, bool]:
        """Like `column`, but with NaN where a field holds no number, as `unavailable` or an empty field does."""
        return self._in_si(index, unit, stated, may_lack=True)

    def _in_si(self, index: int, unit: str, stated: str | None, may_lack: bool) -> tuple[Array, bool]:
        header = self.headers[index] if self.headers else Header("", "", None)
        # The scenario's unit stands in for a header's that is missing or unreadable, but never overrules it.
        readable = header.unit and (known_unit(header.unit) is not None or self._scale(header.unit, unit, index, True))
        if stated and readable and self._scale(header.unit, unit, index) != self._scale(stated, unit, index, True):
            raise self.error(f"{self.title(index)} is not in {stated}. Remove the unit from the scenario.")
        written = stated or header.unit
        scale = self._scale(written, unit, index)
        values, rows_by_unit = self._read_cells(index, unit == "V" and scale == _UNSCALED)
        if not may_lack:
            self._refuse_missing(index, values)
        converted = _scaled(values, scale)
        is_bare = np.abs(values) > 0
        scales = set()
        for beside, rows in rows_by_unit.items():
            is_bare[rows] = False
            may_be_damage = may_lack and 2 * rows.size < values.size
            if own_scale := self._scale(beside, unit, index, may_be_damage):
                converted[rows] = _scaled(values[rows], own_scale)
                scales.add(own_scale)
            else:
                converted[rows] = np.nan
        if not written and scales - {_UNSCALED} and is_bare.any():
            line = self.lines[is_bare.argmax()]
            raise self.error(f"a value under {self.title(index)} has no unit, where others have. Add it.", line)
        return converted, bool(written or scales)

    def _scale(self, written: str | None, unit: str, index: int, may_fail: bool = False) -> tuple[float, ...]:
        """The factor and offset from a written unit to SI; empty if the unit is wrong and `may_fail`."""
        if not written:
            return _UNSCALED
        try:
            found = None if unit == "K" else factor(written, unit, self.title(index))
        except ValueError as error:
            raise self.error(str(error)) from None
        scale = temperature_scale(written) if unit == "K" else found and (found, 0)
        if unit == "delta_K" and (absolute := temperature_scale(written)):
            scale = absolute[0], 0
        if scale or may_fail:
            return scale or ()
        example = {"s": "s, ms, min or h", "K": "degC or K"}.get(unit) or re.sub(r"^\S+ ", "", EXAMPLES[unit])
        raise self.error(
            f"'{printable(written)}' is the wrong unit for {self.title(index)}. Use one such as {example}."
        )


def _scaled(values: Array, scale: tuple[float, ...]) -> Array:
    return values.copy() if scale == _UNSCALED else numbers.rounded(values * scale[0] + scale[1])


def columns_named(headers: list[Header], text: str) -> list[int]:
    """The columns with this header, which may be given with or without its unit."""
    exact = [at for at, header in enumerate(headers) if header.text.casefold() == text.strip().casefold()]
    wanted = Header.parse(text)
    alike = (at for at, header in enumerate(headers) if wanted.name and header.name == wanted.name)
    return exact or [at for at in alike if wanted.unit in (None, headers[at].unit)]


def _continues(first: Layout, second: Layout) -> bool:
    """Whether the second sheet's record number or test time carries on from the first's."""
    for at in find(first.headers, (*names.RECORD, *names.TEST_TIME))[:1]:
        ends = numbers.plain_floats([*first.records.row(-1)[at : at + 1], *second.records.row(0)[at : at + 1]])
        return ends is not None and ends.size == 2 and bool(ends[1] >= ends[0])
    return False
