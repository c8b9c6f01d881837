"""The one reader of users' tables: it finds the header and the separator, and reads columns as SI."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from packemu.broker.draws import Array
from packemu.broker.errors import ScenarioError
from packemu.broker.units import EXAMPLES
from packemu.scenarios.headers import Header, factor, known_unit
from packemu.scenarios.text import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*\"?(?:#+|//|%(?=\s*[^\W\d]))\s*")
_CELL = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(%|[^\W\d_]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")

Row = tuple[int, list[str]]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        fields = re.findall(r"\S+(?:\s+[\[(][^\])]*[\])]|\s+/\s+\S+)?", line)
    elif '"' in line:
        fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(separator)
    return [field.strip().strip("'\u200b") for field in fields]


def _number(field: str) -> re.Match[str] | None:
    return _CELL.fullmatch(field) or _CELL.fullmatch(_SPACED.sub("", field.replace("−", "-")))


def _is_data(fields: list[str]) -> bool:
    return any(map(_number, fields))


class Table:
    """`is_header` says whether a row names the columns wanted. If none does, `headers` is empty."""

    def __init__(self, path: Path, is_header: Callable[[list[Header]], bool]) -> None:
        self.path = path
        lines = list(enumerate(read_text(path).split("\n"), 1))
        self._lines = [(number, line) for number, line in lines if line.strip(' \t;,|"\u00a0')]
        self.headers: list[Header] = []
        self.preamble = ""
        found = self._find_header(is_header)
        if found is None:
            self._separator, start = self._guess_separator(), 0
            while start < len(self._lines) and not self._is_data_line(start):
                start += 1
        else:
            self._separator, start = found
        self.preamble = "\n".join(line for _, line in self._lines[:start])
        self._rows = list(self._read_rows(start))
        if not self._rows:
            raise self.error("has no rows of numbers. Save the table with its values.")

    def error(self, message: str, line: int | None = None) -> ScenarioError:
        return ScenarioError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def _fields(self, at: int, separator: str) -> list[str]:
        line = self._lines[at][1]
        comment = _COMMENT.match(line)
        if comment and not line[comment.end() :].startswith(separator):
            line = '"' * ('"' in comment[0]) + line[comment.end() :]
        return _split(line, separator)

    def _is_data_line(self, at: int) -> bool:
        fields = [field for field in _split(self._lines[at][1], self._separator) if field]
        return not _COMMENT.match(self._lines[at][1]) and all(map(_number, fields))

    def _guess_separator(self) -> str:
        sample = [line for _, line in self._lines[-20:] if not _COMMENT.match(line)]
        for separator in _SEPARATORS:
            rows = [[field for field in _split(line, separator) if field] for line in sample]
            if 2 * sum(len(row) > 1 and _is_data(row) for row in rows) > len(rows):
                return separator
        return ";"

    def _find_header(self, is_header: Callable[[list[Header]], bool]) -> tuple[str, int] | None:
        """The separator and the first row of data. A title may read like a header, so the last one counts."""
        guess, found = self._guess_separator(), None
        for at in range(min(len(self._lines), 500)):
            fields = self._fields(at, guess)
            headers = [Header.parse(field) for field in fields]
            if is_header(headers) and not _is_data(fields):
                self.headers, found = headers, at + 1
            elif found and _is_data(fields) and not _COMMENT.match(self._lines[at][1]):
                break
        if found is None:
            return None
        if guess == "," and len(self.headers) == 1:  # one column, with decimal commas
            guess = ";"
        if found < len(self._lines):
            units = [field.strip("[]() ") for field in self._fields(found, guess)]
            if not _is_data(units) and all(known_unit(unit) is not None for unit in units if unit):
                for column, (header, unit) in enumerate(zip(self.headers, units, strict=False)):
                    self.headers[column] = Header(header.text, header.name, header.unit or unit or None)
                found += 1
        return guess, found

    def _read_rows(self, start: int) -> Iterator[Row]:
        texts = [header.text for header in self.headers]
        for number, line in self._lines[start:]:
            if _COMMENT.match(line):
                continue
            fields = _split(re.sub(r"\s+#.*", "", line), self._separator)
            if fields == texts or not line.strip("-=_+ \t" + self._separator):
                continue
            if texts and any(fields[len(texts) :]):
                raise self.error(
                    f"has {len(fields)} fields under {len(texts)} headers. "
                    "If a comma is both separator and decimal mark, save with semicolons.",
                    number,
                )
            yield number, fields

    @property
    def lines(self) -> list[int]:
        """The line in the file of each row."""
        return [number for number, _ in self._rows]

    @property
    def filled_columns(self) -> list[int]:
        return [column for column, field in enumerate(self._rows[0][1]) if field]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some value shows to be decimal, because it cannot be a group of thousands."""
        marks = set()
        for _, fields in self._rows:
            for field in fields:
                if (cell := _number(field)) and not _GROUPED.fullmatch(cell[1]):
                    used = re.findall("[.,]", cell[1])
                    marks.update(used[-1:] if used and used.count(used[-1]) == 1 else [])
        return marks or {",": {"."}, ";": {","}}.get(self._separator, set())

    def _value(self, digits: str, line: int) -> float:
        if grouped := _GROUPED.fullmatch(digits):
            mark, marks = grouped[1], self._decimal_marks
            if digits.count(mark) > 1 or (marks == {","} and mark == "." and self._uses_commas):
                return float(digits.replace(mark, ""))
            if marks == {"."} and mark == ",":
                return float(digits.replace(mark, ""))
            if len(marks) == 2 or (mark == "," and not marks):
                raise self.error(
                    f"the '{mark}' in {digits} could mark decimals or thousands. "
                    "Save with decimal points and no thousands marks.",
                    line,
                )
        elif "," in digits and "." in digits:
            digits = digits.replace("," if digits.rfind(".") > digits.rfind(",") else ".", "")
        return float(digits.replace(",", "."))

    @cached_property
    def _uses_commas(self) -> bool:
        return any("," in field and _number(field) for _, fields in self._rows for field in fields)

    def column(self, index: int, unit: str, stated: str | None = None) -> tuple[Array, bool]:
        """A column in the SI `unit`, and whether any unit was named. `stated` is the scenario's word on it."""
        header = self.headers[index] if self.headers else Header(f"column {index + 1}", "", None)
        values, factors = [], {"": self._factor(header, header.unit or stated, unit)}
        if stated and header.unit and self._factor(header, stated, unit) != factors[""]:
            raise self.error(f"'{header.text}' is not in {stated}. Remove unit from the scenario.")
        for line, fields in self._rows:
            field = fields[index] if index < len(fields) else ""
            try:
                cell = _number(field)
                value = self._value(cell[1], line) if cell else np.nan
            except ScenarioError:
                raise
            except ValueError:
                value = np.nan
            if cell is None or not np.isfinite(value):
                problem = f"{field!r:.40} is not a number" if field else "a value is missing"
                raise self.error(f"{problem} under '{header.text}'. Mend the row, or start it with #.", line)
            if cell[2] not in factors:
                factors[cell[2]] = self._factor(header, cell[2], unit)
            values.append(value * factors[cell[2]])
        # Fifteen digits undo the rounding of a prefix, so that 3300 mV is the same number as 3.3 V.
        if set(factors.values()) != {1.0}:
            values = [float(f"{value:.15g}") for value in values]
        return np.array(values), bool(header.unit or stated or len(factors) > 1)

    def _factor(self, header: Header, written: str | None, unit: str) -> float:
        try:
            found = factor(written, unit, header.text) if written else 1.0
        except ValueError as error:
            raise self.error(str(error)) from None
        if found is None:
            example = EXAMPLES[unit].split()[1]
            raise self.error(f"'{written}' is the wrong unit for '{header.text}'. Use one such as {example}.")
        return found
