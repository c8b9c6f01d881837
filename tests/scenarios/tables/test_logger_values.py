"""A logger's values: words, wrapped and impossible numbers, signs and counters; and how assumptions reach a run."""

from pathlib import Path

import pytest
from logger_files import advice, drawn, log, stamp, table

import packemu
from packemu.studies.plan import make_plan
from table_files import profile, refusal

STATED = {"positive": "discharges"}
FALLING = [round(53 - row / 1000, 3) for row in range(121)]


def with_values(values, usual=10):
    return [values.get(row, usual) for row in range(121)]


@pytest.mark.parametrize("word", ["", "NaN", "unavailable", "---", "ERR", "#N/A", "null"])
def test_a_few_rows_and_a_tail_of_words_are_left_out(word):
    charge, warnings = drawn(log([*with_values({5: word, 70: word, 71: word}), *[word] * 200]), **STATED)
    assert charge == 20
    assert "with no value under 'Current [A]' left out, the first at line 7" in warnings


def test_many_numbers_in_an_unknown_form_are_refused():
    assert "line 2: '(10)' is not a number" in refusal(profile, log(["(10)", 10] * 20))


@pytest.mark.parametrize("volts", [FALLING, None])
@pytest.mark.parametrize("mark", [-2147483.648, 4294967.295, 655.35, -3276.8, 65535, 9999, 1e12])
def test_marks_for_no_reading_are_left_out(mark, volts):
    charge, warnings = drawn(log(with_values(dict.fromkeys([0, 40, 41, 42, 90], mark)), volts), **STATED)
    assert charge == pytest.approx(20 - 1 / 6)
    assert "5 row(s) with an impossible value" in warnings


def test_a_pulse_is_true_if_the_voltage_follows_it():
    sagging = [volts - 4 * (row == 60) for row, volts in enumerate(FALLING)]
    for volts in (sagging, None):
        charge, warnings = drawn(log(with_values({60: 910}), volts), **STATED)
        assert charge == 35
        assert "1 row(s) of up to 910 A taken as true" in warnings
    assert drawn(log(with_values({60: 910}), FALLING), **STATED)[0] == 20
    assert drawn(log(with_values({60: 6}, usual=0), [3.7] * 121), **STATED) == (0.1, "")


def test_a_huge_value_with_no_voltage_stays_with_a_warning():
    charge, warnings = drawn(log(with_values({60: 6010})), **STATED)
    assert charge == 120
    assert "taken as true" in warnings


@pytest.mark.parametrize("has_voltage", [True, False])
@pytest.mark.parametrize("span", [65.536, 655.36, 6553.6, 65536, 4294967.296, 42949672.96])
def test_an_unsigned_current_is_restored(span, has_voltage):
    amps = [10] * 30 + [round(span - 5, 3)] * 91
    volts = [53.6] * 30 + [52.8] * 91 if has_voltage else None
    charge, warnings = drawn(log(amps, volts), positive="charges")
    assert charge == pytest.approx(-(29 * 10 + 2.5 - 90 * 5) / 60)
    assert "91 row(s) taken to have wrapped" in warnings


@pytest.mark.parametrize("keys", [{}, {"positive": "charges"}])
@pytest.mark.parametrize("span", [65.536, 655.36])
def test_a_noisy_current_that_wraps_is_restored(span, keys):
    digits = len(str(span).partition(".")[2])
    true = [round((8 if row % 40 < 20 else -6) + (row % 7) * 0.137, digits) for row in range(121)]
    volts = [round(53 + amps / 20, 2) for amps in true]
    wrapped = [round(amps % span, digits) for amps in true]
    assert drawn(log(wrapped, volts), **keys)[0] == drawn(log(true, volts), **keys)[0]


@pytest.mark.parametrize("keys", [{}, STATED])
@pytest.mark.parametrize("pulse", [60.001, 640.37, 600])
def test_a_true_pulse_near_a_power_of_two_has_not_wrapped(pulse, keys):
    amps = [0] * 10 + [pulse / 50] * 30 + [pulse] * 10 + [0] * 10
    amps = [round(value, len(str(pulse).partition(".")[2])) for value in amps]
    content = log(amps, [round(53 - 5 * value / pulse, 3) for value in amps])
    assert profile(content, **keys)["current"] == amps


@pytest.mark.parametrize(
    ("header", "beside"),
    [
        ("Akku Spannung [V]", lambda row: [55 + row / 100]),
        ("PV voltage [V],DC bus of the battery [V]", lambda row: [300 - row, 55 + row / 100]),
        ("Akkubeladung [kW],Akkuentnahme [kW]", lambda row: [0.55, 0]),
        ("Battery level [%]", lambda row: [40 + row]),
    ],
)
def test_any_column_of_the_battery_shows_the_sign(header, beside):
    content = table(f"Time,Current [A],{header}", [(stamp(300 * row), 10, *beside(row)) for row in range(25)])
    charge, warnings = drawn(content)
    assert charge == -20
    assert "by its drift alone" in warnings if "[V]" in header else not warnings
    assert drawn(content, **advice(content, **STATED))[0] == -20


@pytest.mark.parametrize(("unit", "low", "high"), [("W", 5000, 60_060), ("A", 5.25, 600.25), ("A", 0, 9.999)])
def test_a_plans_high_values_stay(unit, low, high):
    values = [low] * 100 + [high] * 20
    found = profile(table(f"Time [s],Load [{unit}]", enumerate(values)), column="Load")
    assert found["power" if unit == "W" else "current"] == values


def test_a_solar_panels_voltage_and_a_bms_limits_show_nothing():
    rows = [(stamp(300 * row), 10, 300 + row, 100, 50) for row in range(25)]
    assert drawn(table("Time,Current [A],PV [V],Charge max [A],Discharge max [A]", rows), **STATED) == (20, "")


def test_a_charge_in_a_gap_and_a_reading_of_zero_do_not_turn_the_sign():
    rows = [(stamp(60 * row + 36_000 * (row > 60)), 10, FALLING[row] + 2 * (row > 60)) for row in range(121)]
    rows[0] = (stamp(0), 10, 0)
    assert drawn(table("Time,Current [A],Voltage [V]", rows))[0] == pytest.approx(20 - 1 / 6)


def test_a_counter_may_creep_while_the_current_flows_the_other_way():
    rows = [(row, -2, 0.05 + 2e-9 * row, row / 1800) for row in range(181)]
    header = "Test_Time(s),Current(A),Charge_Capacity(Ah),Discharge_Capacity(Ah)"
    assert drawn(table(header, rows)) == (0.1, "")


def test_a_bms_estimate_of_the_capacity_is_no_counter():
    rows = [(1_750_000_000 + 60 * row, 10, 55 - row / 1000) for row in range(61)]
    assert drawn(table("epoch time,Pack Amps,AHr", rows), **STATED) == (10, "")


def test_assumptions_are_warnings_of_a_run_and_a_sweep_until_the_file_is_replaced():
    Path("log.csv").write_text(log([0.001] * 3))
    tables = {"duration": 1, "cells": {"count": 4}, "circuit": {"type": "passive"}, "load": {"profile": "log.csv"}}
    assumed = "load.profile: log.csv: positive discharges, as packemu assumes (set positive to confirm or change that)."
    scenario = packemu.load(tables)
    assert assumed in packemu.run(scenario, set={"seed": 2}, broker="memory").summary["warnings"]
    assert assumed in make_plan(tables, {"seed": [1, 2]}, None, None).notes
    assert assumed in make_plan(scenario, {"seed": [1, 2]}, None, None).notes
    assert assumed not in packemu.load(scenario, {"load": {"current": 0}}).warnings
    assert assumed not in packemu.load(tables, {"load.profile": {"file": "log.csv", **STATED}}).warnings
