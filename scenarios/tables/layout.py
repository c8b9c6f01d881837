"""Telling a table's header and records from the preamble, banners, summary rows and footer around them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from packemu.scenarios.tables import names
from packemu.scenarios.tables.fields import (
    COMMENT,
    ONE_COLUMN,
    REMARK,
    SEPARATORS,
    Line,
    guess_separator,
    has_number,
    split,
    split_header,
)
from packemu.scenarios.tables.headers import Header, find, is_same_unit, known_unit, temperature_scale
from packemu.scenarios.tables.numbers import match_number
from packemu.scenarios.tables.records import Records
from packemu.scenarios.tables.times import split_stamp

LINES_SEARCHED = 20_000
"""For the header. Cyclers write a few hundred lines of settings above it."""

_VALUE = re.compile(r"[-+−]?[.,]?\d|(?i:[-+]?(nan|inf|infinity|n/?a|null|none)$)|#[A-Z#]")
"""The start of a number, a time or a date, or what a program writes in place of one."""
_WORDS = re.compile(r" [^\W\d_]{4}")
_LABEL = re.compile(r"\W*[^\W\d_]{3}\D*|.* [^\W\d_]{4}.*|\W*[^\0-~]{2}\D*")
"""The first field of a footer's line, such as "Total"."""
_DATE_THEN_TIME = re.compile(r"(?<!\S)(\d+[-./]\d+[-./]\d+ +\d+:[\d:.,]+(?: [AP]M)?)")
_UNNAMED = ("", "Unnamed: 0")
"""The second is what pandas writes after it has read the first."""

IsHeader = Callable[[list[Header]], bool]


class LayoutError(ValueError):
    """A table whose rows cannot be trusted to lie under their headers."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Layout:
    """A table as fields of text. `headers` is empty if no line names the columns wanted."""

    separator: str
    headers: list[Header] = field(default_factory=list)
    records: Records = field(default_factory=lambda: Records([]))
    lines: list[int] = field(default_factory=list)
    """The line in the file of each row."""
    titles: list[str] = field(default_factory=list)
    """The lines above the records that are not comments."""
    remarks: list[str] = field(default_factory=list)
    """Every line and remark that is neither a record nor a summary of records."""
    skipped: list[int] = field(default_factory=list)
    """The lines below the header that are neither records nor comments."""
    summaries: list[int] = field(default_factory=list)
    """Those of them that sum up a step or a cycle in a nested export."""


def find_layout(lines: list[Line], is_header: IsHeader, separator: str | None = None) -> Layout:
    """Find the header that `is_header` accepts, and the records below it."""
    guess = separator or guess_separator(lines)
    others = [] if separator else [mark for mark in SEPARATORS if mark != guess]
    for mark in (guess, *others):
        headers, start = _find_header(lines, mark, is_header, may_be_one=mark == guess)
        if headers and (mark == guess or (len(headers) > 1 and _splits(lines[start : start + 3], mark))):
            # The commas and spaces of a single column are within its numbers.
            layout = Layout(mark if len(headers) > 1 else ONE_COLUMN, headers)
            break
    else:
        layout = Layout(guess)
        start = next((at for at, (_, line) in enumerate(lines) if _is_numbers(line, guess)), len(lines))
    above = lines[max(start - 2, 0) : max(start - 1, 0)]
    repeats = [[header.text for header in layout.headers]]
    if layout.headers and split_header(lines[start - 1][1], layout.separator) != repeats[0]:  # it has two rows
        repeats += [split(line, layout.separator) for _, line in (*above, lines[start - 1])]
    if layout.headers and start < len(lines) and _take_units(layout, *lines[start]):
        repeats.append(split(lines[start][1], layout.separator))
        start += 1
    layout.remarks = [line for _, line in lines[:start]]
    layout.titles = [line for line in layout.remarks if not COMMENT.match(line)]
    rows = [row for row in _split_rows(layout, lines[start:], is_header) if row[1] not in repeats]
    if layout.headers:
        rows = _records(layout, _innermost(layout, rows, above), is_header)
        _check_widths(layout, rows)
    layout.lines = [number for number, _ in rows]
    layout.records = Records([fields for _, fields in rows])
    return layout


Row = tuple[int, list[str]]


def _splits(lines: list[Line], separator: str) -> bool:
    rows = (split(line, separator) for _, line in lines)
    return any(len(fields) > 1 and has_number(fields) for fields in rows)


def _is_numbers(line: str, separator: str) -> bool:
    return all(map(match_number, filter(None, split(REMARK.sub("", line), separator))))


def _find_header(lines: list[Line], separator: str, is_header: IsHeader, may_be_one: bool) -> tuple[list[Header], int]:
    """The header and the place after it. A title may read like a header, so the last one above the data counts."""
    found: list[Header] = []
    start, previous = 0, list[str]()
    for at, (_, line) in enumerate(lines[:LINES_SEARCHED]):
        if not found and (line[0].isdigit() or (separator not in line and not may_be_one)):
            previous = []
            continue
        fields = split_header(line, separator)
        is_data = has_number(fields)
        if found and is_data and not COMMENT.match(line) and 2 * sum(map(_is_value, fields)) >= len(found) // 2:
            break
        if found and at == start and 2 * sum(map(_is_unit, filter(None, fields))) > sum(map(bool, fields)):
            continue
        spellings = [] if is_data and _is_value(next(filter(None, fields))) else [fields]
        if not found and not is_data and len(previous) == len(fields) > 1:  # a header may be written over two rows
            spellings.append([f"{upper} {lower}".strip() for upper, lower in zip(previous, fields, strict=True)])
        stacked = [] if found or is_data else _stacked(previous, fields)
        if separator == " " and spellings and at + 1 < len(lines):  # aligned headers may have spaces of their own
            aligned = re.split(r"\s{2,}", line.strip().lstrip("#% "))
            spellings[:0] = [aligned] * (1 < len(aligned) == len(split(lines[at + 1][1], " ")) < len(fields))
        readings = [_parsed(texts, lines[at + 1 : at + 2], separator) for texts in spellings]
        if stacked:  # the row above is needed first where it tells columns apart
            named = list(filter(None, fields))
            readings = [_with_devices(reading, stacked) for reading in readings]
            readings.insert(0 if len(set(named)) < len(named) else len(readings), stacked)
        if headers := next(filter(is_header, readings), None):
            found, start = headers, at + 1
        previous = [] if is_data else fields
    if found and start < len(lines) and lines[start - 1][1].startswith("#\t"):  # "#" may head the row numbers
        found = [Header.parse("#")] * (len(split(lines[start][1], separator)) == len(found) + 1) + found
    return found, start


def _parsed(texts: list[str], below: list[Line], separator: str) -> list[Header]:
    headers = [Header.parse(text) for text in texts]
    if _is_unnamed_time(texts, below, separator):
        headers[0] = Header(texts[0], "timestamp", None)
    return headers


def _stacked(devices: list[str], quantities: list[str]) -> list[Header]:
    """The headers of a row of quantities under a row of devices, each of which may span several columns."""
    if len(devices) != len(quantities) or sum(map(bool, devices[1:])) < 1 or len(devices) < 3:
        return []
    headers: list[Header] = []
    device = ""
    for above, text in zip(devices, quantities, strict=True):
        device = above or device
        header = Header.parse(text)
        if find([Header.parse(above)], (*names.TIME, *names.STAMP)):
            header = Header.parse(above)  # the time zone may stand below it
            device = ""
            text = above
        headers.append(Header(f"{device} {text}".strip() if text else "", header.name, header.unit, device))
    return headers


def _with_devices(headers: list[Header], stacked: list[Header]) -> list[Header]:
    """The headers as they are written, each with the device that stands above it."""
    if len(headers) != len(stacked):
        return headers
    return [replace(header, device=above.device) for header, above in zip(headers, stacked, strict=True)]


def _is_unnamed_time(texts: list[str], below: list[Line], separator: str) -> bool:
    """Whether a header leaves its first column unnamed, and the line below has a time there."""
    if not below or len(texts) < 2 or texts[0] not in _UNNAMED or all(map(_is_unit, filter(None, texts))):
        return False
    first = split(below[0][1], separator)[0]
    return ":" in first and split_stamp(first) is not None


def _is_value(text: str) -> bool:
    return _VALUE.match(text) is not None


def _is_unit(text: str) -> bool:
    return bool(known_unit(text := text.strip("[]() ")) is not None or temperature_scale(text))


def _take_units(layout: Layout, number: int, line: str) -> bool:
    """Give the headers their units, if this is a row of them."""
    width = len(layout.headers)
    named = _width([header.text for header in layout.headers])
    for fields in (split_header(line, layout.separator), split(line, layout.separator)):
        units = [re.sub(r" vs\.? .*", "", text.strip("[]() ")) for text in fields]
        is_units = any(_is_unit(unit) for unit in units if unit.strip("-"))
        if is_units and len(units) >= named and not any(units[width:]) and not has_number(units):
            break
    else:
        return False
    for at, (header, unit) in enumerate(zip_longest(layout.headers, units[:width], fillvalue="")):
        assert isinstance(header, Header)
        if (
            header.unit
            and known_unit(unit)
            and known_unit(header.unit) is not None
            and not is_same_unit(header.unit, unit)
        ):
            if not header.name:  # a header such as "Amps" names the quantity, and this row its unit
                layout.headers[at] = replace(header, unit=unit)
                continue
            raise LayoutError(f"puts '{header.text}' in {unit}. Remove one of the two units.", number)
        layout.headers[at] = replace(header, unit=header.unit or unit or None)
    return True


def _second_table(number: int) -> LayoutError:
    return LayoutError("starts a second table with another header. Keep one table a file.", number)


def _split_rows(layout: Layout, lines: list[Line], is_header: IsHeader) -> Iterator[Row]:
    texts = [header.text for header in layout.headers]
    for number, line in lines:
        if COMMENT.match(line):
            layout.remarks.append(line)
            fields = split_header(line, layout.separator)
            if fields != texts and is_header([Header.parse(text) for text in fields]):
                raise _second_table(number)
            continue
        if "#" in line and '"' not in line and (remark := REMARK.search(line)):
            layout.remarks.append(remark[0])
            line = line[: remark.start()]
        fields = split(line, layout.separator)
        if layout.separator == " " and len(fields) > len(texts) > 0:
            fields = split(_DATE_THEN_TIME.sub(r'"\1"', line), " ")
        yield number, fields


def _width(fields: list[str]) -> int:
    return max((at for at, text in enumerate(fields, 1) if text), default=0)


def _innermost(layout: Layout, rows: list[Row], above: list[Line]) -> list[Row]:
    """In a nested export, each level is indented by one more empty field, and the records are the deepest."""
    indent = next((at for at, header in enumerate(layout.headers) if header.text), 0)
    if not indent or not above or _width(split(above[0][1], layout.separator)) <= indent:
        return rows
    records = [row for row in rows if not any(row[1][:indent])]
    if 2 * len(records) < len(rows):
        return rows
    layout.summaries = [number for number, fields in rows if any(fields[:indent])]
    layout.skipped += layout.summaries
    return records


def _records(layout: Layout, rows: list[Row], is_header: IsHeader) -> list[Row]:
    """Leave out lines of text, and the tables of another width that follow them.

    A record is known by a column that usually holds a value. A line with text there that is otherwise
    filled like a record is kept, to be refused as a damaged record, unless it is in the footer and has a label.
    """
    sample = [fields for _, fields in rows[:50]]
    columns = enumerate(zip_longest(*(fields[:500] for fields in sample), fillvalue=""))
    valued = [at for at, column in columns if 2 * sum(map(_is_value, column)) >= len(sample)]
    if not valued:
        return rows
    first = _key_column(sample, valued)
    usual_width = sorted(map(len, sample))[len(sample) // 2]
    records: list[Row] = []
    texts: list[Row] = []
    for row in rows:
        fields = row[1]
        key = fields[first] if first < len(fields) else ""
        starts_record = _is_value(key) or (not key and not any(fields[:first]) and has_number(fields))
        if len(fields) == 1 < usual_width and _WORDS.search(fields[0]):  # such as "48 rows written"
            starts_record = False
        if not starts_record or (texts and 2 * len(fields) <= usual_width and len(fields) < len(layout.headers)):
            texts.append(row)
            continue
        for text in texts:
            if len(valued) == 1 or 2 * sum(map(_is_value, text[1])) >= len(valued):
                records.append(text)
            elif sum(map(bool, text[1])) >= max(2, len(layout.headers) - 1) and len(set(text[1]) - {""}) > 1:
                raise _second_table(text[0])
            else:
                _skip(layout, text, is_header)
        texts = []
        records.append(row)
    for text in texts:
        cells = [text[1][at] for at in valued if at < len(text[1])]
        is_filled = len(text[1]) >= usual_width and (len(valued) == 1 or all(map(_is_value, cells[1:])))
        if is_filled and not _LABEL.fullmatch(next(filter(None, text[1]), "")[:200]):
            records.append(text)
        else:
            _skip(layout, text, is_header)
    return records


def _key_column(sample: list[list[str]], valued: list[int]) -> int:
    """The first column of values. If rows begin with a label, their value may be a word, so it is their stamp."""
    row = sample[len(sample) // 2]
    stamps = [at for at in valued if at < len(row) and ":" in row[at] and split_stamp(row[at])]
    return stamps[0] if stamps and any(row[: valued[0]]) else valued[0]


def _skip(layout: Layout, row: Row, is_header: IsHeader) -> None:
    if len(row[1]) > 1 and not has_number(row[1]) and is_header([Header.parse(text) for text in row[1]]):
        raise _second_table(row[0])
    layout.skipped.append(row[0])
    layout.remarks.append(" ".join(row[1]))


def _check_widths(layout: Layout, rows: list[Row]) -> None:
    """Refuse rows whose fields may have slipped under the wrong headers."""
    if not rows:
        raise LayoutError("has no rows of numbers. Save the table with its values.")
    width = _width([header.text for header in layout.headers])
    widest = max(len(fields) for _, fields in rows)
    for number, fields in rows:
        if len(fields) > len(layout.headers) and any(fields[len(layout.headers) :]):
            fix = "Name every column. If a comma is both separator and decimal mark, save with semicolons."
        elif widest < width or (layout.separator == " " and len(fields) < width):
            fix = "Give each column one header, and separate the fields with commas or tabs."
        else:
            continue
        raise LayoutError(f"has {len(fields)} fields under {width} headers. {fix}", number)
