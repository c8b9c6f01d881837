"""The one reader of users' tables: it finds the header and the separator, and reads columns as SI."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import EXAMPLES
from packemu.scenarios.tables.headers import Header, factor, known_unit
from packemu.scenarios.tables.text import read_text

MAX_LINES = 2_000_000
LINES_SEARCHED = 1000
"""For the header. Cyclers write a few hundred lines of settings above it."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
_ONE_COLUMN = "\0"
_SHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*[-+]?\d)"
_COMMENT = re.compile(rf"\s*\"?(?!{_SHEET_ERROR})(?:#+|//|%+)\s*")
_REMARK = re.compile(r" +# .*")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
_DIGITS = r"\d+\.?\d*|\d*[.,]\d+|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d+)?)"
_CELL = re.compile(rf"([-+]?(?:{_DIGITS})(?:[eE][-+]?\d+)?)\s*(%|[^\W\d_]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_CLOCK = re.compile(r"(?:(\d+) ?(?:d|days?),? +)?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")

Row = tuple[int, list[str]]


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Those that hold something. A quoted field may run over several."""
    if '"' in text:
        text = _QUOTED.sub(lambda field: field[0].replace("\n", "\0"), text)
    number = 1
    for line in text.split("\n"):
        if line.strip(' \t;,|"\u00a0-=_+:'):
            yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        fields = re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])]|\s+/\s+\S+)?', line)
    elif '"' in line and separator != _ONE_COLUMN:
        fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip().rstrip(",;").strip("\"'\u200b\ufeff") for field in fields]


def _number(field: str) -> re.Match[str] | None:
    return _CELL.fullmatch(field) or _CELL.fullmatch(_SPACED.sub("", field.replace("−", "-").replace("．", ".")))


def _is_data(fields: list[str]) -> bool:
    return any(map(_number, fields))


class Table:
    """`is_header` says whether a row names the columns wanted. If none does, `headers` is empty."""

    def __init__(self, path: Path, is_header: Callable[[list[Header]], bool]) -> None:
        self.path, self._is_header = path, is_header
        text = read_text(path)
        if text.count("\n") > MAX_LINES:
            raise self.error(f"is over the limit of {MAX_LINES:,} lines. Thin out its rows.")
        self._lines = list(_numbered_lines(text))
        self._separator = self._guess_separator()
        self.headers: list[Header] = []
        start = self._find_header()
        while not self.headers and start < len(self._lines) and not self._holds_numbers_alone(start):
            start += 1
        self.titles = [line for _, line in self._lines[:start] if not _COMMENT.match(line)]
        """The lines above the data that are not comments."""
        self.notes = [line for _, line in self._lines[:start]]
        """Every line and remark that is not data."""
        self._rows = list(self._read_rows(start))
        if self.headers:
            self._check_widths()

    def error(self, message: str, line: int | None = None) -> ScenarioError:
        return ScenarioError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def _fields(self, line: str) -> list[str]:
        """Of a line that may be a header, even one behind a comment mark."""
        comment = _COMMENT.match(line)
        if comment and not line[comment.end() :].startswith(self._separator):
            line = '"' * ('"' in comment[0]) + line[comment.end() :]
        return _split(line[:100_000], self._separator)

    def _holds_numbers_alone(self, at: int) -> bool:
        return all(map(_number, filter(None, _split(_REMARK.sub("", self._lines[at][1]), self._separator))))

    def _guess_separator(self) -> str:
        sample = [_REMARK.sub("", line) for _, line in self._lines if not _COMMENT.match(line)][-20:]
        for separator in _SEPARATORS:
            rows = [[field for field in _split(line, separator) if field] for line in sample]
            wide = [row for row in rows if len(row) > 1 and _is_data(row) and not known_unit(row[1])]
            if 2 * len(wide) > len(rows) - 1 and wide:
                return separator
        # A header alone, or columns left empty.
        return next((mark for mark in "\t;," if sample and all(mark in line for line in sample)), _ONE_COLUMN)

    def _find_header(self) -> int:
        """Where the data starts; 0 with no header. A title may read like a header, so the last one counts."""
        start = 0
        for at, (_, line) in enumerate(self._lines[:LINES_SEARCHED]):
            fields = self._fields(line)
            if not _is_data(fields):
                if self._is_header(headers := [Header.parse(field) for field in fields]):
                    self.headers, start = headers, at + 1
            elif start and not _COMMENT.match(line):
                break
        if len(self.headers) == 1:  # so its commas and spaces are within numbers
            self._separator = _ONE_COLUMN
        if self.headers and start < len(self._lines) and self._take_units(*self._lines[start]):
            start += 1
        return start

    def _take_units(self, number: int, line: str) -> bool:
        """Give the headers their units, if this is a row of them."""
        units = [field.strip("[]() ") for field in self._fields(line)]
        if len(units) != len(self.headers) or _is_data(units) or not any(map(known_unit, units)):
            return False
        for at, (header, unit) in enumerate(zip(self.headers, units, strict=True)):
            if header.unit and known_unit(unit) and known_unit(header.unit) not in (None, known_unit(unit)):
                raise self.error(f"puts '{header.text}' in {unit}. Remove one of the two units.", number)
            self.headers[at] = Header(header.text, header.name, header.unit or unit or None)
        return True

    def _read_rows(self, start: int) -> Iterator[Row]:
        texts = [header.text for header in self.headers]
        for number, line in self._lines[start:]:
            if _COMMENT.match(line):
                self.notes.append(line)
                fields = self._fields(line)
                if fields != texts and self._is_header([Header.parse(field) for field in fields]):
                    raise self.error("starts a second table with another header. Keep one table a file.", number)
                continue
            if "#" in line and '"' not in line and (remark := _REMARK.search(line)):
                self.notes.append(remark[0])
                line = line[: remark.start()]
            if (fields := _split(line, self._separator)) != texts:
                yield number, fields

    def _check_widths(self) -> None:
        """Refuse rows whose fields may have slipped under the wrong headers."""
        if not self._rows:
            raise self.error("has no rows of numbers. Save the table with its values.")
        width = max(at for at, header in enumerate(self.headers, 1) if header.text)
        widest = max(len(fields) for _, fields in self._rows)
        for number, fields in self._rows:
            if any(fields[len(self.headers) :]):
                mend = "Name every column. If a comma is both separator and decimal mark, save with semicolons."
            elif widest < width or (self._separator == " " and len(fields) < width):
                mend = "Give each column one header, and separate the fields with commas or tabs."
            else:
                continue
            raise self.error(f"has {len(fields)} fields under {width} headers. {mend}", number)

    @property
    def lines(self) -> list[int]:
        """The line in the file of each row."""
        return [number for number, _ in self._rows]

    @property
    def filled_columns(self) -> list[int]:
        return sorted({column for _, fields in self._rows for column, field in enumerate(fields) if field})

    def texts(self, index: int) -> list[str]:
        return [fields[index] if index < len(fields) else "" for _, fields in self._rows]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some value shows to be decimal, because it cannot be a group of thousands."""
        cells = (_number(field) for _, fields in self._rows for field in fields if "." in field or "," in field)
        return {max(".,", key=cell[1].rfind) for cell in cells if cell and not _GROUPED.fullmatch(cell[1])}

    def _value(self, digits: str, line: int, below_thousand: bool) -> float:
        """A mark before three digits may group thousands, unless the value is a cell's volts."""
        decimal = "," if digits.rfind(",") > digits.rfind(".") else "."
        if _GROUPED.fullmatch(digits):
            if digits.count(decimal) > 1:
                return float(digits.replace(decimal, ""))
            marks = {decimal} if below_thousand else self._decimal_marks or {"," if self._separator == ";" else "."}
            if marks != {decimal}:
                if len(self._decimal_marks) == 1:
                    return float(digits.replace(decimal, ""))
                raise self.error(
                    f"the '{decimal}' in {digits} could mark decimals or thousands. "
                    "Save with commas between fields, decimal points and no thousands marks.",
                    line,
                )
        return float(digits.replace(",", "") if decimal == "." else digits.replace(".", "").replace(",", "."))

    def column(self, index: int, unit: str, stated: str | None = None) -> tuple[Array, bool]:
        """A column in the SI `unit`, and whether its unit was named. `stated` is the scenario's word on it."""
        header = self.headers[index] if self.headers else Header(f"column {index + 1}", "", None)
        texts = self.texts(index)
        if unit == "s" and all(clocks := [_CLOCK.fullmatch(text) for text in texts]):
            parts = [[float(part.replace(",", ".")) for part in clock.groups("0")] for clock in clocks if clock]
            return np.round(np.array(parts) @ [86400, 3600, 60, 1], 9), True
        written = self._unit_of(header, unit, stated)
        values, factors, bare = [], {"": self._factor(header, written, unit)}, 0
        for line, text in zip(self.lines, texts, strict=True):
            value = math.nan
            if cell := _number(text):
                if cell[2] not in factors:
                    factors[cell[2]] = self._factor(header, cell[2], unit)
                scale = factors[cell[2]]
                value = self._value(cell[1], line, below_thousand=unit == "V" and scale == 1) * scale
                bare = bare or (line if value and not cell[2] else 0)
            if not abs(value) < 1e30:
                problem = f"{text!r:.40} is not a number" if text else "a value is missing"
                raise self.error(f"{problem} under '{header.text}'. Mend the row, or start it with #.", line)
            values.append(value)
        if set(factors.values()) != {1.0}:
            if bare and not written:
                raise self.error(f"a value under '{header.text}' has no unit, where others have. Add it.", bare)
            # Fifteen digits undo the rounding of a prefix, so that 3300 mV is the same number as 3.3 V.
            values = [float(f"{value:.15g}") for value in values]
        return np.array(values), bool(written or len(factors) > 1)

    def _unit_of(self, header: Header, unit: str, stated: str | None) -> str | None:
        """The scenario's unit stands in for a header's that is missing or unreadable, but never overrules it."""
        readable = header.unit and (known_unit(header.unit) is not None or factor(header.unit, unit, ""))
        if stated and readable and self._factor(header, header.unit, unit) != factor(stated, unit, ""):
            raise self.error(f"'{header.text}' is not in {stated}. Remove unit from the scenario.")
        return stated or header.unit

    def _factor(self, header: Header, written: str | None, unit: str) -> float:
        try:
            found = factor(written, unit, header.text) if written else 1.0
        except ValueError as error:
            raise self.error(str(error)) from None
        if found is None:
            example = "s, ms, min or h" if unit == "s" else EXAMPLES[unit].split()[1]
            raise self.error(f"'{written}' is the wrong unit for '{header.text}'. Use one such as {example}.")
        return found
