"""A pack's log gives each cell's voltage in order, in every layout, and says what it leaves out."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.logs import has_several_cells, read_pack_log
from table_files import each, refusal

pytestmark = pytest.mark.filterwarnings("error")

ROWS, CELLS = 30, 12
START = datetime(2026, 3, 27, 18, 51, 35)
TIME = 10.0 * np.arange(ROWS)
CURRENT = np.repeat([0.0, 20.0, -10.0, 30.0, 0.0], ROWS // 5)
VOLTS = np.round(3.7 + 0.003 * np.arange(CELLS) - 0.002 * CURRENT[:, None] - 1e-5 * np.cumsum(CURRENT)[:, None], 3)
MILLIVOLTS = np.round(1000 * VOLTS).astype(int)
STAMPS = [START + timedelta(seconds=second) for second in TIME]
LOAD = {"time [s]": TIME, "current [A]": CURRENT}


def cells(header="V_{}", values=VOLTS, first=1):
    return {header.format(first + at): column for at, column in enumerate(values.T)}


def write(columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path("pack.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return Path("pack.csv")


def read(log, asked=(), **keys):
    path = write(log) if isinstance(log, dict) else log
    return read_pack_log(path, FileSettings(file=path.name, **keys), asked)


def is_pack(log):
    path = write(log) if isinstance(log, dict) else log
    return has_several_cells(path, FileSettings(file=path.name))


def assert_is_the_log(log):
    np.testing.assert_array_equal(log.time, TIME)
    np.testing.assert_array_equal(log.current, CURRENT)
    np.testing.assert_array_equal(log.voltages, VOLTS)


def has_note(log, words):
    return any(words in note for note in log.notes)


def each_row(value):
    return [value] * ROWS


@pytest.mark.parametrize(
    "header",
    [
        *("V_{}", "Cell Voltage A{}", "cell{:02}", "vcell_{}", "cellVoltages[{}]", "Zelle {}", "Cell {} (V)", "U{}"),
        *("CELL_VOLTAGE_{}", "cell{}V", "bms/cell/{}/voltage", "Cell({})", "单体电压{}", "C{}", "Cell #{} Volts"),
        *("daly_r24t_cell_voltage_{}", "BMS_Status.Cell{}", "neey_balancer_cell_{}"),
    ],
)
def test_cells_are_found_in_numeric_order(header):
    log = read(LOAD | dict(sorted(cells(header).items(), reverse=True)))
    assert_is_the_log(log)
    assert log.cell_columns == list(cells(header))


@pytest.mark.parametrize("header", ["M{0}C{1}", "Module {0} Cell {1}", "Cell {1} Module {0}", "Cell Voltage {2}{1}"])
def test_modules_come_one_after_another(header):
    named = {header.format(1 + at // 4, 1 + at % 4, "ABC"[at // 4]): VOLTS[:, at] for at in reversed(range(CELLS))}
    assert_is_the_log(read(LOAD | named))


@pytest.mark.parametrize("header", ["Cell {} [mV]", "CP{}", "cell_{}_mV", "Cell {} [V]"])
def test_millivolts_are_known_by_their_size(header):
    log = read(LOAD | cells(header, MILLIVOLTS))
    assert_is_the_log(log)
    assert has_note(log, "taken to be in mV") == ("mV" not in header)


@pytest.mark.parametrize("shift", [-0.5, -2.1], ids=["LFP", "LTO"])
def test_other_chemistries_are_cells_too(shift):
    volts = np.round(VOLTS + shift, 3)
    np.testing.assert_array_equal(read(LOAD | cells(values=volts)).voltages, volts)


@pytest.mark.parametrize(
    "header",
    [
        *("Open Cell Voltage {}", "Cell Resistance {}", "Cell Temp {}", "T_{}", "Cell {} [°C]", "Cell {} OCV"),
        *("Max Cell Voltage {}", "Cell {} min", "cell_{}_avg", "Cell {} Delta", "Cell {} (mOhm)", "CellRes{}"),
    ],
)
def test_other_columns_in_the_range_of_a_cell_are_known_by_name(header):
    others = cells(header, VOLTS - 0.01) | {"BMSCellVoltageM": VOLTS[:, 0], "Max Cell": VOLTS[:, -1]}
    assert_is_the_log(read(LOAD | others | cells("Cell Voltage {}")))


@pytest.mark.parametrize("value", [0, 1, 3, 24.5, 0.35, "on"])
def test_other_columns_named_like_cells_are_known_by_value(value):
    assert_is_the_log(read(LOAD | cells("Cell {}", np.full(VOLTS.shape, value)) | cells()))


def test_a_leafspy_log_has_minus_signs_for_bleeding():
    marked = MILLIVOLTS * np.where(np.arange(CELLS) % 3, 1, -1)
    others = {"SOC": np.linspace(853421, 800000, ROWS), "Pack T1 F": each_row(68), "Pack T1 C": each_row(20)}
    log = read({"epoch time": 1.7e9 + TIME, "Pack Amps": CURRENT} | others | cells("CP{}", marked))
    assert_is_the_log(log)
    assert has_note(log, "120 cell voltage(s) have a minus sign")
    assert log.soc[0] == pytest.approx(0.853421)
    assert log.temperature == pytest.approx(293.15)


def test_an_orion_log_has_two_rows_a_second():
    stamps = [f"{START + timedelta(seconds=row // 2):%a %b %d %H:%M:%S CDT %Y}" for row in range(ROWS)]
    sensors = {"Highest Temperature": each_row(25), "Lowest Temperature": each_row(21)}
    log = read({"Time": stamps, "Pack Current": CURRENT} | sensors | cells("Cell Voltage {}"))
    assert log.temperature == pytest.approx(296.15)
    np.testing.assert_array_equal(log.time, 0.5 * np.arange(ROWS))


def test_repeated_times_are_resolved_and_gaps_stay():
    time = TIME + 9000 * (TIME > 200)
    time[6] = time[5]
    log = read(LOAD | {"time [s]": time} | cells())
    np.testing.assert_array_equal(log.time, time + 0.5 * (np.arange(ROWS) == 6))
    np.testing.assert_array_equal(log.voltages, VOLTS)


def test_the_cells_show_the_sign_and_follow_rows_that_are_turned_round():
    log = LOAD | {"current [A]": -CURRENT} | cells()
    assert_is_the_log(read({header: column[::-1] for header, column in log.items()}))
    with pytest.raises(ScenarioError, match="shows that it charges"):
        read(log, positive="discharges")
    overruled = read(log, positive="discharges", ignore_columns="sum of the cells")
    np.testing.assert_array_equal(overruled.current, -CURRENT)


def test_power_is_divided_by_the_cells_voltage():
    log = read({"time [s]": TIME, "power [W]": CURRENT * VOLTS.sum(axis=1)} | cells())
    assert log.current == pytest.approx(CURRENT)


@pytest.mark.parametrize("reading", [0, 5, 66.5, 65.535, -1, 1.0, "", "error"])
def test_an_impossible_reading_is_nan_and_counted(reading):
    volts, expected = VOLTS.astype(object), VOLTS.copy()
    volts[3:5, 2], expected[3:5, 2] = reading, np.nan
    log = read(LOAD | cells(values=volts))
    np.testing.assert_array_equal(log.voltages, expected)
    assert any(note.startswith("2 ") and "left out" in note for note in log.notes)


def test_a_row_that_is_cut_short_gives_no_voltages():
    path = write(LOAD | cells())
    path.write_text(path.read_text()[:-10])
    log = read(path)
    np.testing.assert_array_equal(log.voltages[:-1], VOLTS[:-1])
    assert np.isnan(log.voltages[-1]).all()
    assert has_note(log, "1 row(s) with too few fields, the first at line 31")


def test_a_time_in_days_is_not_taken_for_seconds():
    log = {"time": TIME / 86400, "current": CURRENT} | cells()
    with pytest.raises(ScenarioError, match="too fast for a pack's log"):
        read(log)
    assert read(log, time_unit="day").time == pytest.approx(TIME)


def test_a_cell_that_falls_away_is_kept():
    volts = VOLTS.copy()
    volts[-4:, 5] = [3.1, 2.4, 0.9, 0.4]
    np.testing.assert_array_equal(read(LOAD | cells(values=volts)).voltages, volts)


def test_unused_inputs_and_missing_numbers_are_noted():
    unused = {"CP13": each_row(0), "CP14": each_row(3), "CP15": each_row(65535)}
    log = LOAD | cells("CP{}", MILLIVOLTS) | unused | {"Pack Voltage": VOLTS.sum(axis=1)}
    assert_is_the_log(whole := read(log))
    assert has_note(whole, "3 column(s) do not hold a cell's voltage") and not has_note(whole, "sum of the 12")
    del log["CP5"]
    assert has_note(lacking := read(log), "between 'CP4' and 'CP6'")
    assert has_note(lacking, "3.7 V above the sum of the 11 cells, which is the voltage of 1.0 cell(s)")


def test_two_sets_of_cells_are_refused_unless_the_pack_voltage_chooses():
    log = LOAD | cells("Cell {} raw", VOLTS[:, :6]) | cells("Cell {}")
    with pytest.raises(ScenarioError, match=r"'Cell 1 raw' to 'Cell 6 raw' and 'Cell 1' to .* --cell-columns"):
        read(log)
    assert is_pack(log)
    assert_is_the_log(read(log, ["Cell 1..Cell 12"]))
    assert_is_the_log(read(log | {"Pack Voltage": VOLTS.sum(axis=1)}))


def test_strings_in_parallel_are_not_put_in_series():
    log = LOAD | cells("Battery 1 Cell {}") | cells("Battery 2 Cell {}", VOLTS + 0.001) | {"Voltage": VOLTS.sum(axis=1)}
    with pytest.raises(ScenarioError, match="2 strings in parallel"):
        read(log)
    assert_is_the_log(read(log, ["Battery 1 *"]))


@pytest.mark.parametrize(
    ("asked", "order"),
    [
        (["in*"], range(CELLS)),
        (["in?", "in1?"], range(CELLS)),
        (["in3, in1", "in2"], [2, 0, 1]),
        (["in9..in11"], [8, 9, 10]),
    ],
)
def test_the_user_names_the_cells(asked, order):
    log = LOAD | dict(sorted(cells("in{} [V]").items())) | {"in max": VOLTS[:, -1]}
    np.testing.assert_array_equal(read(log, asked).voltages, VOLTS[:, list(order)])


@pytest.mark.parametrize(
    ("log", "asked", "cause"),
    [
        (LOAD | cells("in{}"), [], "no numbered columns of cells' voltages.*'in1'.*--cell-columns"),
        (LOAD | cells(), ["V_1,X*"], r"no column 'X\*'"),
        (LOAD | cells(), ["V_1"], "fewer than two cells"),
        (LOAD | cells(values=4 * VOLTS), ["V_*"], "fewer than two cells"),
        ({"time": TIME} | cells(), [], "no column named .*current.*'V_12'. Choose one with column"),
        ({"n": TIME, "current": CURRENT} | cells(), [], "has no time"),
        ({"": range(ROWS), "current": CURRENT} | cells(), [], "may only count the rows"),
    ],
)
def test_a_log_that_lacks_something_is_refused_with_the_cause(log, asked, cause):
    with pytest.raises(ScenarioError, match=f"^pack.csv: .*{cause}"):
        read(log, asked)


def test_the_state_of_charge_and_the_temperature_leave_out_what_is_unsound():
    soc = np.linspace(80, 70, ROWS)
    soc[[4, 9]] = 0, 255
    sensors = {"T_1": each_row(20), "T_2": [255, *[22] * (ROWS - 1)], "T_3": each_row(-40), "MOS Temp": each_row(50)}
    log = read(LOAD | cells() | {"SOC": soc} | sensors)
    np.testing.assert_allclose(log.soc, np.where((soc > 0) & (soc < 100), soc / 100, np.nan))
    assert log.temperature[:2] - 273.15 == pytest.approx([20, 21])


def test_temperatures_with_an_offset_are_not_believed():
    log = LOAD | cells() | {"T_1": each_row(65), "T_2": each_row(67)}
    assert read(log).temperature is None
    assert read(log, temperature_unit="degF").temperature == pytest.approx(292.04, abs=0.01)
    cold = {"T_1": each_row(45), "T_2": each_row(47), "ProbeTempMin": each_row(5), "ProbeTempMax": each_row(7)}
    assert read(log | cold).temperature == pytest.approx(279.15)


def test_only_cells_in_series_are_several():
    one = VOLTS[:, 0]
    assert is_pack(LOAD | cells())
    assert is_pack(LOAD | {"Voltage": VOLTS.sum(axis=1)} | cells("Aux_Voltage_{}(V)"))
    assert not is_pack(LOAD | {"Voltage": one})
    assert not is_pack(LOAD | {"Voltage": one, "Aux_Voltage_1(V)": one, "Aux_Voltage_2(V)": one + 0.1})
    assert not is_pack(LOAD | {"Voltage": one - 1.55, "V1": one, "V2": each_row(1.55)})
    assert not is_pack(Path("absent.csv"))


def test_a_packed_log_is_read():
    Path("pack.csv.gz").write_bytes(gzip.compress(write(LOAD | cells()).read_bytes()))
    assert_is_the_log(read(Path("pack.csv.gz")))


def workbook(sheets):
    book = openpyxl.Workbook()
    for name, (times, columns) in sheets.items():
        sheet = book.create_sheet(name)
        sheet.append([None, *columns])
        for row in zip(times, *columns.values(), strict=True):
            sheet.append(row)
    book.save("pack.xlsx")
    return Path("pack.xlsx")


def test_a_workbook_has_a_sheet_for_each_quantity():
    sheets = {
        "Temperatur": (STAMPS, cells("Zelle {}", np.full(VOLTS.shape, 3.5), 0)),
        "Spannung": (STAMPS, cells("Zelle {}", first=0)),
        "Strom": (STAMPS, cells("Zelle {}", -np.column_stack([CURRENT] * 2), 0)),
    }
    path = workbook(sheets)
    assert is_pack(path)
    assert_is_the_log(log := read(path))
    assert log.cell_columns[:2] == ["Zelle 0", "Zelle 1"]
    assert log.temperature == pytest.approx(276.65)


def test_a_sheet_of_current_keeps_its_own_times():
    sheets = {"Voltage": (STAMPS[2::2], cells(values=VOLTS[2::2])), "Current (mA)": (STAMPS, {"Pack": 1000 * CURRENT})}
    log = read(workbook(sheets))
    np.testing.assert_array_equal(log.time, TIME)
    np.testing.assert_array_equal(log.current, CURRENT)
    np.testing.assert_array_equal(log.voltages[2:], np.repeat(VOLTS[2::2], 2, axis=0))
    assert np.isnan(log.voltages[:2]).all()


def history(entities, time=TIME):
    """A row only at each change, and each entity a little after the one before."""
    lines = ["entity_id,state,last_changed"]
    for late, (name, values) in enumerate(entities.items()):
        for row, value in enumerate(values):
            if row == 0 or value != values[row - 1]:
                stamp = START + timedelta(seconds=time[row], milliseconds=7 * late)
                lines.append(f"sensor.bms_{name},{value},{stamp.isoformat(timespec='milliseconds')}Z")
    Path("history.csv").write_text("\n".join(lines))
    return Path("history.csv")


def test_home_assistants_values_hold_until_they_change():
    others = {"balancing_current": each_row(0.4), "min_cell_voltage": VOLTS[:, 0], "temperature_sensor_1": each_row(21)}
    path = history({"current": -CURRENT} | cells("cell_voltage_{}") | others)
    assert is_pack(path)
    log = read(path)
    assert np.trapezoid(log.current, log.time) == pytest.approx(10 * CURRENT.sum(), rel=1e-4)
    rows = np.searchsorted(TIME, log.time, "right") - 1
    np.testing.assert_array_equal(log.current, CURRENT[rows])
    at_polls = np.isin(log.time, TIME)
    np.testing.assert_array_equal(log.voltages[at_polls], VOLTS[rows[at_polls]])
    assert log.temperature == pytest.approx(294.15)


def test_one_of_several_currents_must_be_chosen():
    path = history({"current": CURRENT, "fan_current": each_row(0.2)} | cells("cell_voltage_{}"))
    with pytest.raises(ScenarioError, match=r"several currents, 'sensor\.bms_current', 'sensor\.bms_fan_current'"):
        read(path)
    assert read(path, column="sensor.bms_current").current.max() == CURRENT.max()


def test_a_current_is_not_held_while_it_is_unavailable_or_the_logger_is_off():
    current = [*CURRENT[:8], "unavailable", "unavailable", *CURRENT[10:]]
    log = read(history({"current": current} | cells("cell_voltage_{}"), TIME + 7200 * (TIME > 200)))
    assert not ((log.time >= 80) & (log.time < 100)).any()
    assert not ((log.time > 201) & (log.time < 7400)).any()
    assert log.time[-1] > 7400


def test_one_row_of_a_log_gives_the_starting_voltages():
    header, row = "Time,Voltage,Cell 2 [mV],Cell 1 [mV],Cell 3 [mV]\n", "2025-06-01 08:00:00,6.59,3290,3301,0\n"
    assert each(header + row, "cells.voltage") == [3.301, 3.29]
    assert "has 2 rows of cells' voltages" in refusal(each, header.replace("Voltage", "I") + 2 * row, "cells.voltage")
