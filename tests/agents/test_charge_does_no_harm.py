"""`charge` under faults and wrong data sheets, beside the same pack with no balancer."""

import runpy

import pytest

import packemu
from support import ROOT

draw_case = runpy.run_path(str(ROOT / "benchmarks/fault_cases.py"))["draw_case"]

COARSE_TICK = {"controller.period": "1 min"}
CIRCUITS = {
    "narrow": {"type": "passive"},
    "wide": {"type": "passive", "cells_per_module": 8},
    "active": {"type": "next-to-next"},
}
FAST_PAIR = {"resistance": "0.15 mOhm", "time_constant": "60 s"}


def summary_of(scenario, changes=None, baseline=True):
    return packemu.run(scenario, set=changes, broker="memory", baseline=baseline).summary


def reasons(summary):
    return {fallback["reason"]: fallback for fallback in summary["fallbacks"]}


def accusations(summary):
    """Of voltage sensors, at any time."""
    return summary["suspect_sensors"] + [warning for warning in summary["warnings"] if "voltage sensor" in warning]


def rack(model, circuit):
    """Cells that differ by 1 % in capacity and are level at half charge, cycled at C/2 once a day."""
    top, bottom = {"lfp": (3.55, 2.9), "nmc": (4.15, 3.2)}[model]
    steps = [
        {"current": -140, "until_voltage": top},
        {"hold_voltage": top, "until_current": 14},
        {"rest": "2 h"},
        {"current": 140, "until_voltage": bottom},
    ]
    cells = {"count": 16, "model": model, "capacity": {"mean": "280 Ah", "sd": "2.8 Ah"}, "resistance": "0.25 mOhm"}
    return {
        "duration": "3 day",
        "cells": cells | {"soc": 0.5, "rc": [FAST_PAIR], "hysteresis": "20 mV"},
        "circuit": {"type": circuit},
        "controller": {"type": "charge", "period": 20},
        "sensors": {"noise": "1 mV", "offset": {"mean": 0, "sd": "1 mV"}},
        "load": {"every": "24 h", "repeat": True, "steps": steps},
    }


@pytest.mark.parametrize("seed", range(20))
def test_no_single_fault_leaves_the_pack_worse(seed):
    case = draw_case(seed)
    summary = summary_of(case.scenario)
    assert summary["gain_over_no_balancer"] > -0.01
    assert set(summary["suspect_sensors"]) <= case.faulty_sensors or case.fault == "imbalance"
    assert case.is_current_fault or not summary["suspect_current_sensor"]


@pytest.mark.parametrize("circuit", CIRCUITS.values(), ids=CIRCUITS)
@pytest.mark.parametrize(
    "fault", [{"stuck_at": "0 A"}, {"stuck": True}, {"offset": "30 A"}, {"reversed": True}], ids=str
)
def test_a_faulty_current_sensor_is_named_and_stops_the_balancing(circuit, fault):
    events = [{"type": "current-sensor", "at": "26 h", **fault}]
    summary = summary_of("home-storage", {**COARSE_TICK, "duration": "3 day", "circuit": circuit, "events": events})
    assert summary["suspect_current_sensor"]
    assert accusations(summary) == []
    assert 26 * 3600 <= reasons(summary)["current-sensor"]["first_s"] < 36 * 3600
    assert summary["gain_over_no_balancer"] > 0


def test_balancing_resumes_once_a_stuck_current_sensor_has_come_right():
    events = [{"type": "current-sensor", "stuck_at": "0 A", "at": "72 h", "until": "76 h"}]
    summary = summary_of("home-storage", {**COARSE_TICK, "duration": "9 day", "events": events}, baseline=False)
    assert not summary["suspect_current_sensor"]
    assert any("current sensor" in warning for warning in summary["warnings"])
    assert reasons(summary)["current-sensor"]["last_s"] < 5 * 86400
    assert summary["final_usable_share"] > 0.99


@pytest.mark.parametrize(
    "changes",
    [
        {"controller.data_sheet": {"from": "a123-26650", "capacity": "280 Ah"}},
        {"controller.data_sheet": {"capacity": "322 Ah", "rc": [], "hysteresis": 0}},
        {"controller.data_sheet": {"capacity": "238 Ah", "rc": [], "hysteresis": 0}},
        {
            "cells.rc": [FAST_PAIR, {"resistance": "0.3 mOhm", "time_constant": "1 h"}],
            "controller.data_sheet.rc": [FAST_PAIR],
        },
        {"sensors.offset.sd": "10 mV", "controller.voltage_accuracy": "10 mV", "seed": 7},
        {"sensors.noise": 0, "sensors.resolution": "5 mV"},
        {"events": [{"type": "resistance-rise", "cell": 3, "factor": 3}]},
    ],
    ids=str,
)
def test_the_home_battery_is_balanced_although_the_agents_are_wrong(changes):
    summary = summary_of("home-storage", {**COARSE_TICK, "duration": "12 day", **changes}, baseline=False)
    assert summary["final_usable_share"] > 0.985
    assert accusations(summary) == []
    assert "current-sensor" not in reasons(summary)


@pytest.mark.parametrize("model", ["lfp", "nmc"])
@pytest.mark.parametrize("circuit", ["next-to-next", "cell-to-stack"])
def test_a_level_rack_loses_neither_capacity_nor_energy(model, circuit):
    summary = summary_of(rack(model, circuit))
    assert summary["gain_over_no_balancer"] > -0.001
    assert summary["energy_gain_over_no_balancer"] > -0.001
    assert accusations(summary) == []


def test_a_converter_keeps_to_its_limit_through_both_knees():
    result = packemu.run(rack("lfp", "next-to-next"), set={"cells.soc": {"min": 0.46, "max": 0.54}}, broker="memory")
    ripple = 3.65 * 0.5 / (30e-6 * 100e3) / 2  # V·α/(L·f), from the mean to the peak
    assert result.summary["final_usable_share"] > 0.99
    assert 2 < result.summary["peak_current_A"] < 1.1 * 2 + ripple


def test_a_small_load_for_weeks_costs_nothing():
    steps = [{"current": "-50 A", "until_voltage": "3.55 V"}, {"current": "0.9 A", "duration": "8 day"}]
    changes = {"duration": "27 day", "controller.period": "2 min", "load": {"repeat": True, "steps": steps}}
    summary = summary_of("home-storage", changes)
    assert summary["gain_over_no_balancer"] > -0.001
    assert summary["final_soc_error"] < 0.2


def test_ideal_sensors_are_not_accused_when_the_converters_settle():
    cells = {"model": "nmc", "count": 8, "resistance": "20 mOhm", "soc": {"min": 0.4, "max": 0.6}}
    scenario = {"duration": "2 h", "seed": 1, "cells": cells, "circuit": {"type": "next-to-next"}}
    summary = summary_of(scenario, {"controller": {"type": "charge", "period": 1}}, baseline=False)
    assert summary["final_soc_spread"] < 0.01
    assert accusations(summary) == []


def test_a_parked_pack_s_idle_draw_and_a_small_offset_do_not_accuse_the_current_sensor():
    changes = {"duration": "10 day", "sensors.current.offset": "60 mA", "circuit.idle_current": "20 mA"}
    summary = summary_of("e-bike", {**COARSE_TICK, **changes}, baseline=False)
    assert summary["fallbacks"] == []
    assert summary["final_usable_share"] > 0.99


def test_one_outlier_of_the_noise_accuses_no_sensor():
    """With this seed, sensor 14 is over five standard deviations off for one tick, at 2.5 h."""
    cells = {"count": 24, "model": "nmc", "capacity": "3 Ah", "soc": 0.5, "resistance": "2 mOhm"}
    scenario = {"duration": "3 h", "seed": 33, "cells": cells, "circuit": {"type": "passive"}}
    changes = {"controller": {"type": "charge", "period": 5}, "sensors.noise": "10 mV", "network.delay": 5}
    assert accusations(summary_of(scenario, changes, baseline=False)) == []


@pytest.mark.parametrize("fault", [{"offset": "30 A"}, {"stuck_at": "25 A"}, {"stuck": True}], ids=str)
def test_a_wrong_count_does_not_part_the_cell_at_the_knee_from_those_on_the_plateau(fault):
    changes = {
        "duration": "2 day",
        "circuit": CIRCUITS["active"],
        "events": [{"type": "current-sensor", "at": "3 h", **fault}],
    }
    assert summary_of("home-storage", {**COARSE_TICK, **changes})["gain_over_no_balancer"] > -0.01


def test_a_fitted_cell_s_own_balancing_current_accuses_no_sensor():
    steps = [
        {"c_rate": -0.5, "until_voltage": 4.15},
        {"rest": "2 h"},
        {"c_rate": 0.7, "until_voltage": 3.1},
        {"rest": "1 h"},
    ]
    cells = {"from": "panasonic-18650pf", "count": 8, "capacity_factor": {"mean": 1, "sd": 0.01}}
    scenario = {"duration": "12 h", "cells": cells | {"soc": {"min": 0.52, "max": 0.58}}, "circuit": CIRCUITS["active"]}
    summary = summary_of(
        scenario, {"controller": {"type": "charge", "period": 5}, "load": {"repeat": True, "steps": steps}}
    )
    assert accusations(summary) == summary["fallbacks"] == []
    assert summary["final_usable_share"] > 0.99


@pytest.mark.parametrize(
    ("sheet", "words"), [({"capacity": "100 Ah"}, "capacity of 100 Ah"), ({"model": "nmc"}, "half charge")]
)
def test_a_data_sheet_that_would_pass_for_a_sensor_fault_gets_a_warning(sheet, words):
    warnings = packemu.load("home-storage", {"controller.data_sheet": sheet}).warnings
    assert any(words in warning for warning in warnings)
