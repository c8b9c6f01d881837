"""False values are repaired only where the file shows them, and a load that may be true stays."""

import numpy as np
import pytest
from logger_files import drawn, log, stamp, table

from table_files import profile

STATED = {"positive": "discharges"}
TWO_LEVELS = [2] * 50 + [40] * 11
NOISE = np.random.default_rng(1).normal(size=61)


def volts_of(amps, ohms=0.01):
    return [round(53 - ohms * value - row / 1000, 3) for row, value in enumerate(amps)]


def changed(values, rows, value):
    return [value if row in rows else old for row, old in enumerate(values)]


@pytest.mark.parametrize("rows", [[20], [50], [55, 56]])
@pytest.mark.parametrize("spike", [3276.7, -20_000])
def test_a_spike_is_compared_with_its_own_neighbours(spike, rows):
    content = log(changed(TWO_LEVELS, rows, spike), volts_of(TWO_LEVELS))
    assert profile(content, **STATED)["current"] == [amps for row, amps in enumerate(TWO_LEVELS) if row not in rows]


@pytest.mark.parametrize(("rows", "volts"), [([55], None), ([55], [53] * 61), ([54, 55, 56], volts_of(TWO_LEVELS))])
def test_an_outlier_that_stays_is_a_warning(rows, volts):
    content = log(changed(TWO_LEVELS, rows, 20_000), volts)
    assert max(profile(content, **STATED)["current"]) == 20_000
    assert "delete them if they are false" in drawn(content, **STATED)[1]


def test_an_impossible_value_is_left_out_of_a_short_log():
    assert drawn(log([10, 10, 2147483.648, 10, 10], every=900), **STATED)[0] == 10
    assert "taken as true" in drawn(table("time,current", enumerate([10, 10, 40_000, 10])), **STATED)[1]


def test_a_mark_in_both_current_and_voltage_is_left_out():
    assert drawn(log(changed([10] * 61, [30], 6553.5), changed(volts_of([10] * 61), [30], 65.535)))[0] == 10


@pytest.mark.parametrize("glitch", [90, 5000])
def test_one_row_never_settles_the_sign(glitch):
    amps = changed([10] * 61, [30], glitch)
    assert profile(log(amps, changed(volts_of([10] * 61), [30], 60)), **STATED)["current"] == amps


@pytest.mark.parametrize("rows", [[30], range(30, 40)])
@pytest.mark.parametrize(
    "voltage",
    [
        pytest.param(lambda row, watts: round(400 - watts / 10_000 - row / 100, 2), id="stiff"),
        pytest.param(lambda row, watts: 400, id="nominal"),
        pytest.param(lambda row, watts: round(230 + NOISE[row], 1), id="mains"),
        pytest.param(lambda row, watts: 400 - row // 25 / 100, id="slow"),
    ],
)
def test_a_true_load_stays_whatever_the_voltage_shows(voltage, rows):
    power = changed([300] * 61, rows, 7000)
    lines = [(stamp(60 * row), watts, voltage(row, watts)) for row, watts in enumerate(power)]
    assert profile(table("Time,Power [W],Voltage [V]", lines), **STATED)["power"] == power


def test_a_load_stays_if_the_voltage_follows_a_little_or_late():
    amps = changed([3] * 61, [30], 110)
    for volts in (volts_of(amps, 0.0008), volts_of([3, *amps[:-1]])):
        assert profile(log(amps, volts), **STATED)["current"] == amps


@pytest.mark.parametrize(("name", "high"), [("power", 64_807), ("current", 649.93)])
def test_a_plan_near_the_top_of_a_range_has_not_wrapped(name, high):
    values = [high] * 10 + [0] * 10
    assert profile(table(f"time,{name}", enumerate(values)), **STATED)[name] == values


@pytest.mark.parametrize(("span", "low", "negative"), [(655.36, 100, -300), (655.36, 280, -50), (65.536, 10, -30)])
def test_two_levels_in_the_middle_of_the_range_have_wrapped(span, low, negative):
    content = log([low] * 10 + [round(span + negative, 3)] * 10, [54] * 10 + [51] * 10)
    assert profile(content, positive="charges")["current"] == [-low] * 10 + [-negative] * 10


def test_the_voltage_tells_a_wrap_from_a_true_load_in_the_middle_of_the_range():
    true = np.round(np.tile([0, 100, -300, 40, -120], 13)[:61] + NOISE, 2)
    assert profile(log(np.round(true % 655.36, 2), volts_of(true)))["current"] == true.tolist()
    true = np.round(true % 655.36, 2)
    assert profile(log(true, volts_of(true)))["current"] == true.tolist()


@pytest.mark.parametrize(
    ("amps", "warning"),
    [
        (np.round(np.repeat([10, 60.5], 10) + NOISE[:20] / 10, 3), "may have wrapped at 65.536 A"),
        ([100] * 10 + [355.36] * 10, "may have wrapped at 655.36 A"),
        ([100] * 10 + [-305.36] * 10, "changed their sign"),
        ([301.17] * 10 + [-305.31] * 10, "changed their sign"),
    ],
)
def test_a_wrap_that_nothing_shows_is_a_warning(amps, warning):
    assert profile(log(amps), **STATED)["current"] == list(amps)
    assert warning in drawn(log(amps), **STATED)[1]


def test_a_value_of_the_other_sign_keeps_true_values_from_being_restored():
    amps = [10] * 10 + [650.36] * 10
    assert "add a row with a small value of the other sign" in drawn(log(amps), **STATED)[1]
    assert profile(log([*amps, -0.01]), **STATED)["current"] == [*amps, -0.01]


def test_a_sign_from_the_voltages_drift_is_a_warning():
    recovering = [round(53 - 0.3 * np.exp(-row / 20), 3) for row in range(61)]
    assert "by its drift alone" in drawn(log([2] * 61, recovering))[1]
    assert drawn(log([2] * 61, recovering), positive="charges") == (-2, "")
    assert drawn(log(TWO_LEVELS * 2, volts_of(TWO_LEVELS * 2)))[1] == ""


def test_a_noisy_voltage_that_contradicts_the_stated_sign_is_a_warning():
    rising = log([10] * 61, np.round(52 + 0.02 * np.arange(61) + 0.04 * NOISE, 2))
    assert 'drifts the other way (set positive = "charges"' in drawn(rising, **STATED)[1]
    assert drawn(rising, positive="charges") == (-10, "")
    assert drawn(log([10] * 61, np.round(52 + 0.04 * NOISE, 2)), **STATED) == (10, "")
