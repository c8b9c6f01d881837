"""The limits that protection gives the charger and the load."""

import numpy as np
import pytest
from straight_line import CURRENT, run, summary_of

from packemu.results.verdict import verdict_of


def taper(first, last, **more):
    return [{"voltage": [first, last], "current": [CURRENT, 0]}, *([more] if more else [])]


@pytest.mark.parametrize(
    ("protection", "current", "cell", "end"),
    [
        ({"charge_limit": taper(3.6, 3.65)}, -CURRENT, 4, 3.65),
        ({"discharge_limit": taper(3.5, 3.45)}, CURRENT, 0, 3.45),
    ],
)
def test_a_linear_taper_approaches_its_end_exponentially(protection, current, cell, end):
    result = run(protection, current=current)
    left = np.exp(-result["time_s"] / 50)
    assert np.abs(result["voltage_V"][:, cell] - end) == pytest.approx(0.05 * left, rel=0.01)
    assert result["load_current_A"][1:] == pytest.approx(current * left[1:], rel=0.01)


@pytest.mark.parametrize(("hop", "overshoots"), [(4, False), (8, True)])
def test_it_overshoots_once_the_delay_is_over_the_time_constant_divided_by_e(hop, overshoots):
    protection = {"charge_limit": taper(3.64, 3.69)}
    summary = summary_of(protection, [0.1] * 4 + [0.6], network={"delay": hop}, duration=600)
    assert (summary["highest_voltage_V"] > 3.69) == overshoots


def test_a_loop_whose_gain_through_the_resistance_is_over_one_swings():
    currents = [
        run({"charge_limit": taper(3.6, 3.65)}, cells={"resistance": ohms}, duration=5)["load_current_A"][-10:]
        for ohms in (0.005, 0.02)
    ]
    assert np.ptp(currents[0]) < 0.05 and np.ptp(currents[1]) > 3


RAMP = {"time": [0, 10, 20], "current": [0, 4, 0]}
LOADS = {
    "current": ({"current": 3}, 20),
    "c_rate": ({"c_rate": 3}, 20),
    "power": ({"power": 50}, 20),
    "more power than the pack has": ({"power": 1e5}, 20),
    "ramp": ({"profile": RAMP}, 17.5),
    "hold": ({"steps": [{"hold_voltage": 3.1, "duration": 20}]}, 20),
    "pack hold": ({"steps": [{"hold_pack_voltage": 15.5, "duration": 20}]}, 20),
    "event": (None, 20),
}


@pytest.mark.parametrize(("load", "coulombs"), LOADS.values(), ids=LOADS)
def test_it_bounds_every_kind_of_load_at_any_tick(load, coulombs):
    protection = {"discharge_limit": [{"voltage": [3.5], "current": [1]}]}
    events = [] if load else [{"type": "load", "current": 3}]
    summary = summary_of(protection, tick=10, cells={"resistance": 0.01}, load=load or {}, events=events, duration=20)
    assert summary["load_charge_Ah"] * 3600 == pytest.approx(coulombs, rel=1e-3)
    assert summary["load_cuts"] == summary["warnings"] == []


def test_the_least_table_holds_at_the_coldest_or_the_warmest_reading():
    hump = {"temperature": ["0 degC", "20 degC", "30 degC", "50 degC"], "current": [0, 2, 2, 0]}
    for offsets, limit in (([0] * 5, 2), ([0, -20, 0, 0, 10], 0.5), ([0, -10, 0, 0, 15], 1)):
        result = run({"charge_limit": taper(3.9, 4, **hump)}, thermal={"ambient_offset": offsets}, duration=1)
        assert -result["load_current_A"][-1] == result["charge_limit_A"][-1] == pytest.approx(limit)
        assert np.isnan(result["discharge_limit_A"]).all()


def test_a_hold_keeps_the_current_of_the_step_before_it_once_the_limit_rises():
    cold = {"type": "temperature-sensor", "cell": 1, "offset": -25, "until": 15}
    protection = {"charge_limit": [{"temperature": ["0 degC", "10 degC"], "current": [1, 9]}]}
    steps = [{"current": -3, "duration": 10}, {"hold_voltage": 3.9, "duration": 10}]
    summary = summary_of(protection, cells={"resistance": 0.01}, load={"steps": steps}, events=[cold], duration=20)
    assert summary["load_charge_Ah"] * 3600 == pytest.approx(-(15 * 1 + 5 * 3))
    assert summary["current_limited_s"] == 15


def test_a_limit_that_keeps_a_step_from_its_end_is_reported():
    load = {"steps": [{"current": -CURRENT, "until_voltage": 3.7}]}
    summary = summary_of({"charge_limit": taper(3.6, 3.65)}, load=load)
    assert summary["warnings"][0].startswith("load.steps[1] may never end")
    assert summary["final_allowed_share"] == pytest.approx(np.exp(-6), rel=0.02)
    assert "a current limit has brought the load almost to a stop" in verdict_of(summary).headline
