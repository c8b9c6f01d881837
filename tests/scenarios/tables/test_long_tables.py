"""A long table is read in bulk, with the result that reading each line gives."""

import pytest

from packemu.scenarios.tables import layout, long_tables
from packemu.scenarios.tables.fields import numbered_lines
from table_files import profile, refusal

ROWS = 400
REGULAR = {
    "commas": ("time [s],current [A]", "{0}.5,-{0}e-3"),
    "decimal commas": ("time [s];current [A]", "{0},5; -0,{0} "),
    "a cycler's": ("time [s]\tState\tcurrent [A]\tDate\tNote", "{0}\tCC DChg\t1.5\t2024-01-31 10:00:00\t"),
    "quotes": ('"time","current","date"', '"{0}","1,5", "Mar 27, 2026",'),
    "a word first": ("sensor,state,time", "sensor.cell_1,3.{0},2024-01-31T10:00:00Z"),
}


@pytest.fixture(autouse=True)
def short_ends(monkeypatch):
    monkeypatch.setattr(long_tables, "END_LINES", 80)
    monkeypatch.setattr(long_tables, "LINES_SEARCHED", 60)
    monkeypatch.setattr(long_tables, "BLOCK_CHARACTERS", 2000)


def lines_of(kind):
    header, record = REGULAR[kind]
    return ["A title", "", header, *map(record.format, range(ROWS)), "", "End of the test", ""]


def is_header(headers):
    return any(header.name == "time" for header in headers)


def contents(found):
    return vars(found) | {"records": [found.records.row(at) for at in range(len(found.lines))]}


@pytest.mark.parametrize("kind", REGULAR)
def test_a_regular_table_has_the_same_layout_either_way(kind):
    text = "\n".join(lines_of(kind))
    quick = long_tables.find_long_layout(text, is_header, None)
    assert len(quick.lines) == ROWS
    assert contents(quick) == contents(layout.find_layout(list(numbered_lines(text)), is_header))


def outcome(find):
    try:
        return contents(find())
    except layout.LayoutError as error:
        return str(error), error.line


ODD_LINES = [
    *("", "# a comment", "time [s],current [A]", "Step 2", '"200",1', "200,1,7", "200,", "200", ",1", "NaN,1"),
    *("200,unavailable", "200,#N/A", "200,1 # a remark", '200,"1,5"', '200,"two\nlines"', "200,\u00a01", "%200,1"),
    *("200,'1'", '200,="1"', "200,1;", '200," 1 "', "time [s],power [W]", "3 rows written", "200,25 °C", '200,"1'),
]


@pytest.mark.parametrize("odd", ODD_LINES)
def test_an_odd_line_in_the_middle_is_read_as_the_careful_reader_does(odd):
    lines = lines_of("commas")
    lines[200] = lines[202] = lines[300] = odd
    text = "\n".join(lines)
    careful = outcome(lambda: layout.find_layout(list(numbered_lines(text)), is_header))
    assert outcome(lambda: long_tables.find_long_layout(text, is_header, None)) == careful


def test_a_header_below_a_long_preamble_is_found():
    text = "\n".join(["Setting,on"] * 90 + lines_of("commas"))
    assert long_tables.find_long_layout(text, is_header, None).lines == list(range(94, 94 + ROWS))


def test_the_middle_of_a_profile_is_not_split_line_by_line(monkeypatch):
    split_lines, split = [], layout.split
    monkeypatch.setattr(layout, "split", lambda line, mark: split_lines.append(line) or split(line, mark))
    monkeypatch.setattr(long_tables, "END_LINES", 40)  # the ends are read twice
    assert profile("\n".join(lines_of("commas")))["current"] == [-at / 1000 for at in range(ROWS)]
    assert len(split_lines) < ROWS / 2


def test_a_bad_number_in_the_middle_is_refused_with_its_line():
    lines = lines_of("commas")
    lines[200] = "197.5,1.2.3"
    assert "line 201: '1.2.3' is not a number" in refusal(profile, "\n".join(lines))
