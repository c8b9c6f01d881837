"""A column of readings may lack some, and its numbers are read by the marks that the file shows."""

import numpy as np
import pytest

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.table import Table


def table_of(folder, header, fields, separator=","):
    path = folder / "log.csv"
    rows = [f"{at}{separator}{field}" for at, field in enumerate(fields)]
    path.write_text("\n".join([f"time{separator}{header}", *rows]), encoding="utf-8")
    return Table(path, FileSettings(file=path.name), lambda headers: headers[0].name == "time")


@pytest.mark.parametrize("missing", ["", "unavailable", "NaN", "---", "#N/A", "9.9e37", "33x"])
def test_a_field_with_no_number_is_nan(tmp_path, missing):
    values, has_unit = table_of(tmp_path, "cell [mV]", ["3300", missing, "3.4 V", "3301"]).readings(1, "V")
    np.testing.assert_array_equal(values, [3.3, np.nan, 3.4, 3.301])
    assert has_unit


def test_readings_may_have_decimal_commas_and_no_unit(tmp_path):
    values, has_unit = table_of(tmp_path, "current", ["1,5", "", "-2"], ";").readings(1, "A")
    np.testing.assert_array_equal(values, [1.5, np.nan, -2])
    assert not has_unit


def test_readings_in_the_unit_of_another_quantity_are_refused(tmp_path):
    with pytest.raises(ScenarioError, match="'V' is the wrong unit for 'current'"):
        table_of(tmp_path, "current", ["1 V", "", "2 V"]).readings(1, "A")


@pytest.mark.parametrize(
    ("fields", "separator", "expected", "note"),
    [
        (["800", "2,400", "2,400", "-1,250"], ";", [800, 2400, 2400, -1250], "group thousands"),
        (["800", *["2.400"] * 3], ";", [800, 2400, 2400, 2400], "group thousands"),
        (["800", *['"2,400"'] * 3], ",", [800, 2400, 2400, 2400], "group thousands"),
        (["803 W", "2,413 W", "1,001 W", "1,732 W"], ";", [803, 2413, 1001, 1732], "group thousands"),
        (["0", "2,400 kW", "1,250 kW"], ";", [0, 2400, 1250], "mark decimals"),
        (["800", "2,400", "1600"], ";", [800, 2.4, 1600], "mark decimals"),
        (["800", "2,400", "0,5"], ";", [800, 2.4, 0.5], None),
        (["800", "2.400"], ",", [800, 2.4], None),
    ],
)
def test_a_mark_before_three_digits_is_read_by_the_other_values(tmp_path, fields, separator, expected, note):
    table = table_of(tmp_path, "power [W]", fields, separator)
    assert table.column(1, "W")[0].tolist() == expected
    assert [note in line for line in table.notes] == ([True] if note else [])


def test_one_such_value_does_not_settle_it(tmp_path):
    with pytest.raises(ScenarioError, match="line 3: the ',' in 2,400 could mark decimals or thousands"):
        table_of(tmp_path, "power [W]", ["800", "2,400"], ";").column(1, "W")


@pytest.mark.parametrize("fields", [["0", "2,400", "1,250"], ["50", "2,400"], ["600", "1,125"], ["1,200", "2,400"]])
def test_a_comma_that_the_file_leaves_open_is_refused(tmp_path, fields):
    with pytest.raises(ScenarioError, match="could mark decimals or thousands"):
        table_of(tmp_path, "power [W]", fields, ";").column(1, "W")


@pytest.mark.parametrize(
    ("header", "beside"), [("[W];voltage [V]", ";3,301"), ("[W];voltage", ";3,301"), ("[W];PV [kW]", ";0,550")]
)
def test_another_column_shows_a_decimal_comma(tmp_path, header, beside):
    table = table_of(tmp_path, f"power {header}", [f"12,500{beside}", f"5{beside}"], ";")
    assert table.column(1, "W")[0].tolist() == [12.5, 5]


def test_amperes_that_all_have_three_decimals_are_no_thousands(tmp_path):
    assert table_of(tmp_path, "current [A]", ["0", "12,500", "1,250"], ";").column(1, "A")[0].tolist() == [
        0,
        12.5,
        1.25,
    ]
