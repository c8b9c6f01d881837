"""Cell models against closed forms."""

import numpy as np
import pytest

import packemu
from support import emulate

STRAIGHT = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 2}


def unbalanced(cells, tick=0.1, **tables):
    return emulate(cells=cells, controller={"type": "none", "period": tick}, **tables)


@pytest.mark.parametrize("tick", [0.1, 10.0])
def test_rc_pairs_follow_their_closed_form_through_a_pulse(tick):
    pairs = [(0.02, 0.05), (0.01, 8.0), (0.03, 100.0)]
    cells = {**STRAIGHT, "resistance": 0.015, "rc": [{"resistance": r, "time_constant": tau} for r, tau in pairs]}
    result = unbalanced(cells, tick, load={"steps": [{"current": 2, "duration": 40}]}, duration=100)
    time = result["time_s"][1:]
    loaded, rested = np.minimum(time, 40), np.maximum(time - 40, 0)
    rest_voltage = 3.5 - 2 * loaded / 3600
    drop = sum(2 * r * (1 - np.exp(-loaded / tau)) * np.exp(-rested / tau) for r, tau in pairs)
    assert result["voltage_V"][1:, 0] == pytest.approx(rest_voltage, abs=1e-9)
    expected = rest_voltage - drop - 2 * 0.015 * (time <= 40)
    assert result["terminal_voltage_V"][1:, 0] == pytest.approx(expected, abs=1e-4)


def test_hysteresis_moves_to_half_the_gap_and_stays_at_rest():
    cells = {**STRAIGHT, "hysteresis": "40 mV", "hysteresis_rate": 50}
    result = unbalanced(cells, 1, load={"steps": [{"current": 1, "duration": 144}]}, duration=200)
    drawn = np.minimum(result["time_s"], 144) / 3600
    assert result["voltage_V"][:, 0] == pytest.approx(3.5 - drawn - 0.02 * (1 - np.exp(-50 * drawn)), abs=1e-5)


def test_self_discharge_is_exponential_and_may_differ_by_cell():
    summary = unbalanced({**STRAIGHT, "self_discharge": ["0 %/h", "10 %/h"]}, 10, duration="1 h").summary
    assert summary["final_soc"] == pytest.approx([0.5, 0.5 * np.exp(-0.1)])
    assert summary["energy_lost_J"] == 0


def test_usable_capacity_is_from_the_first_cell_full_to_the_first_empty():
    cells = {**STRAIGHT, "capacity": ["1 Ah", "2 Ah"], "soc": [0.2, 0.9]}
    assert unbalanced(cells, duration=1).summary["initial_usable_capacity_Ah"] == pytest.approx(0.2 + 0.2)


@pytest.mark.parametrize(("model", "empty", "half", "full"), [("lfp", 2.3, 3.3, 3.65), ("nmc", 2.5, 3.74, 4.2)])
def test_built_in_curves_rise_through_their_chemistry_s_voltages(model, empty, half, full):
    cells = {"model": model, "count": 101, "soc": {"from": 0, "to": 1}}
    voltage = unbalanced(cells, circuit={"type": "passive"}, duration=0.1).summary["initial_voltage_V"]
    assert np.diff(voltage).min() > 0
    assert voltage[::50] == pytest.approx([empty, half, full], abs=0.05)


def test_a_starting_voltage_is_met():
    summary = unbalanced({"model": "nmc", "count": 2, "voltage": [3.5, 4.0]}, duration=1).summary
    assert summary["initial_voltage_V"] == pytest.approx([3.5, 4.0])


@pytest.mark.parametrize(
    ("current", "window", "reason", "cut_at", "soc"),
    [
        (10, {"min_voltage": 3.3}, "cell 2 reached its limit of 3.3 V", 0.1 * 360, 0.4),
        (-10, {"max_voltage": 3.9}, "cell 1 reached its limit of 3.9 V", 0.2 * 360, 0.7),
        (10, {"min_voltage": 1}, "cell 2 is empty", 0.5 * 360, 0.0),
        (-10, {"max_voltage": 5}, "cell 1 is full", 0.4 * 360, 0.9),
    ],
)
def test_leaving_the_window_cuts_the_load_and_says_so(current, window, reason, cut_at, soc):
    cells = {**STRAIGHT, "soc": [0.6, 0.5], "resistance": 0.01, **window}
    summary = unbalanced(cells, load={"current": current}, duration=300).summary
    assert summary["load_cuts"] == [{"time_s": pytest.approx(cut_at, abs=0.11), "reason": reason}]
    assert summary["final_soc"][1] == pytest.approx(soc, abs=1e-3)
    assert any(reason in warning for warning in summary["warnings"])


def test_a_balancer_cannot_take_a_cell_past_empty():
    result = emulate(cells={"model": "lfp", "count": 4, "capacity": "1 mAh", "soc": [0.1, 0.2, 0.05, 0.1]}, duration=99)
    assert result["soc"].min() >= 0
    assert np.isfinite(result["terminal_voltage_V"]).all()
    assert any("is empty" in warning for warning in result.summary["warnings"])


def test_spreads_have_their_stated_statistics_and_follow_the_seed():
    def drawn(voltage, seed=0):
        return packemu.load({"cells": {"count": 4000, "voltage": voltage}}).cells.build(seed).charge_state

    uniform, normal = drawn({"min": 3, "max": 4}), drawn({"mean": 3.5, "sd": 0.1})
    assert np.quantile(uniform, [0, 0.25, 0.5, 1]) == pytest.approx([3, 3.25, 3.5, 4], abs=0.025)
    assert (normal.mean(), normal.std()) == pytest.approx((3.5, 0.1), abs=0.005)
    assert abs(np.corrcoef(uniform, drawn({"min": 3, "max": 4}, seed=1))[0, 1]) < 0.05
    assert drawn({"from": 3, "to": 4}) == pytest.approx(np.linspace(3, 4, 4000))
