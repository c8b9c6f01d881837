"""Splitting text into lines, and lines into fields."""

import csv
import re
from collections.abc import Iterator

from packemu.scenarios.tables.headers import known_unit
from packemu.scenarios.tables.numbers import match_number

SEPARATORS = ("\t", ";", ",", "|", " ")
ONE_COLUMN = "\0"
"""The separator of a table that has none."""

_SHEET_ERROR = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*[-+]?\d)"
COMMENT = re.compile(rf"\s*\"?(?!{_SHEET_ERROR})(?:#+|//|%+)\s*")
REMARK = re.compile(r"(?<! ) ++# .*")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|"")*+"(?![^,;\t\n])')
_SPACED_FIELD = re.compile(r'"[^"]*"|\S+(?:\s++[\[(][^\])]{0,40}[\])]|\s++/\s+\S+)?')
_LONGEST_LINE = 100_000

Line = tuple[int, str]


def numbered_lines(text: str) -> Iterator[Line]:
    """The lines that hold something, with their numbers. A quoted field may run over several."""
    if '"' in text:
        text = _QUOTED.sub(lambda field: field[0].replace("\n", "\0"), text)
    number = 1
    for line in text.split("\n"):
        if line.strip(' \t;,|"\u00a0-=_+:*~'):
            yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def split(line: str, separator: str) -> list[str]:
    """A line's fields, without their quotes and padding."""
    if separator == " ":
        fields = _SPACED_FIELD.findall(line)
    elif '"' in line and separator != ONE_COLUMN:
        fields = next(csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True))
        fields = [field.removeprefix("=") for field in fields]  # ="0:00:01" keeps a spreadsheet from changing it
    else:
        fields = line.split(separator)
    return [field.strip().rstrip(",;").strip("\"'\u200b\ufeff") for field in fields]


def split_header(line: str, separator: str) -> list[str]:
    """The fields of a line that may be a header, even one behind a comment mark."""
    comment = COMMENT.match(line)
    if comment and not line[comment.end() :].startswith(separator):
        line = '"' * ('"' in comment[0]) + line[comment.end() :]
    return split(line[:_LONGEST_LINE], separator)


def has_number(fields: list[str]) -> bool:
    """Whether any field is a number, with or without a unit."""
    return any(map(match_number, fields))


def guess_separator(lines: list[Line]) -> str:
    """The separator that splits most of the last lines into numbers."""
    sample = [REMARK.sub("", line) for _, line in lines[-1000:] if not COMMENT.match(line)][-20:]
    for separator in SEPARATORS:
        rows = [[field for field in split(line, separator) if field] for line in sample]
        wide = [row for row in rows if len(row) > 1 and has_number(row) and not known_unit(row[1])]
        if 2 * len(wide) > len(rows) - 1 and wide:
            return separator
    # A header alone, or columns left empty.
    return next((mark for mark in "\t;," if sample and all(mark in line for line in sample)), ONE_COLUMN)
