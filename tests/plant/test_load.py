"""Constant loads, steps and profiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import emulate

CELLS = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 2}


def drive(load, duration, tick=1.0, **cells):
    controller = {"type": "none", "period": tick}
    return emulate(cells={**CELLS, **cells}, controller=controller, load=load, duration=duration)


def coulombs(result):
    """From the cells' state, not from the load's own count."""
    return (0.5 - result.summary["final_soc"][0]) * 3600


def test_constant_power_is_delivered_at_the_terminals():
    result = drive({"power": "20 W"}, 100, resistance=0.05)
    assert result["terminal_voltage_V"][1:].sum(axis=1) * result["load_current_A"][1:] == pytest.approx(20)
    assert result.summary["ledger_J"]["load"] == pytest.approx(2000, rel=1e-6)


def test_more_power_than_the_pack_has_is_cut():
    result = drive({"power": "200 W"}, 5, resistance=0.05)
    assert result.summary["load_cuts"] == [{"time_s": 0, "reason": "the pack cannot deliver 200 W"}]
    assert coulombs(result) == 0


def test_a_rest_then_cc_cv_follows_the_closed_form():
    """1 C meets 3.8 V at a rest voltage of 3.75 V. The current then decays with τ = R·Q/slope = 180 s."""
    steps = [{"rest": 50}, {"c_rate": "-1C", "until_voltage": 3.8}, {"hold_voltage": 3.8, "until_current": 0.05}]
    result = drive({"steps": steps}, 1600, resistance=0.05)
    current = result["load_current_A"]
    assert not current[:51].any()
    assert current[51:950] == pytest.approx(-1)
    assert current[950 + 180] == pytest.approx(-np.exp(-1), rel=0.01)
    assert np.flatnonzero(current)[-1] == pytest.approx(950 + 180 * np.log(20), abs=3)
    assert result["terminal_voltage_V"].max() <= 3.8 + 1e-9
    assert result.summary["load_cuts"] == []


def test_steps_repeat():
    result = drive({"steps": [{"current": 1, "duration": 3}, {"rest": 2}], "repeat": 2, "scale": 2}, 12)
    assert result["load_current_A"][1:].tolist() == [2, 2, 2, 0, 0, 2, 2, 2, 0, 0, 0, 0]


def test_a_pulse_shorter_than_a_tick_draws_its_charge():
    profile = {"time": [100, 100.3, 100.3, 100.301, 100.301, 102], "current": [0, 0, 50, 50, 0, 0]}
    assert coulombs(drive({"profile": profile}, 10)) == pytest.approx(0.05)
    assert coulombs(drive({"profile": profile, "repeat": True, "scale": -2}, 10)) == pytest.approx(-0.5)


@given(st.lists(st.tuples(st.sampled_from([0, 0.013, 0.4, 1, 2.7]), st.floats(-9, 9)), min_size=2, max_size=12))
def test_the_charge_drawn_is_the_profile_s_exact_integral(rows):
    gaps, current = zip(*rows, (1, 0), strict=True)
    time = 7 + np.cumsum(gaps)
    result = drive({"profile": {"time": time, "current": current}, "repeat": 2}, 2 * np.ptp(time) + 1, tick=0.7)
    assert coulombs(result) == pytest.approx(2 * np.trapezoid(current, time), abs=1e-8)
    assert result.summary["load_charge_Ah"] * 3600 == pytest.approx(coulombs(result), abs=1e-8)


def test_a_cut_blocks_one_direction_until_the_load_turns_round():
    profile = {"time": [0, 20, 20, 30, 30, 35], "current": [36, 36, -36, -36, 36, 36]}
    result = drive({"profile": profile}, 35, min_voltage=3.395)
    assert result["load_current_A"][1:] == pytest.approx([36] * 10 + [0] * 10 + [-36] * 10 + [36] * 5)


def test_a_step_ends_inside_a_tick():
    summary = drive({"steps": [{"current": 1, "duration": 1.5}]}, 3).summary
    assert (summary["load_charge_Ah"] * 3600, summary["warnings"]) == (pytest.approx(1.5), [])


@pytest.mark.parametrize(
    ("before", "said"),
    [
        ({"rest": 1}, "no current limit"),
        ({"current": 1, "duration": 1}, "draws nothing"),
        ({"current": -0.1, "duration": 1}, "draws nothing"),
        ({"current": -5, "until_voltage": 3.8}, ""),
    ],
)
def test_a_hold_warns_unless_the_step_before_leads_to_it(before, said):
    result = drive({"steps": [before, {"hold_voltage": 3.8, "until_current": 0.2}]}, 900, resistance=0.02)
    assert [said in warning for warning in result.summary["warnings"]] == [True] * bool(said)
