"""Days of real duty: schedules, the ends of steps, chargers, a load that returns, and the cycles that they make."""

import numpy as np
import pytest

import packemu
from support import emulate

STRAIGHT = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 2}


def drive(load, duration, tick=60, events=(), **cells):
    tables = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": tick}, "events": list(events)}
    return emulate(cells={**STRAIGHT, **cells}, load=load, duration=duration, **tables)


def test_passes_start_on_their_schedule_and_each_is_a_cycle():
    steps = [{"current": 1, "until_soc": "20 %"}, {"current": -0.5, "until_soc": 0.5}]
    result = drive({"steps": steps, "every": "2 h", "repeat": True}, "5 h", resistance=0.1)
    assert [cycle["end_s"] for cycle in result.summary["cycles"]] == pytest.approx([3240, 10440, 17640], abs=1e-4)
    for cycle in result.summary["cycles"]:
        assert cycle["discharged_Ah"] == pytest.approx(0.3)
        assert cycle["discharged_Wh"] == pytest.approx(0.3 * 2 * (3.35 - 0.1))
        assert cycle["charged_Wh"] == pytest.approx(0.3 * 2 * (3.35 + 0.05))
        assert (cycle["usable_capacity_Ah"], cycle["soc_spread"], cycle["balancing_loss_Wh"]) == pytest.approx(
            (1, 0, 0)
        )
    assert not result["load_current_A"][55:121].any()


def test_a_pass_that_ends_with_the_run_counts_and_one_that_has_not_ended_does_not():
    load = {"steps": [{"current": 0.1, "duration": 600}, {"rest": 600}], "repeat": True}
    assert [len(drive(load, duration).summary["cycles"]) for duration in (2340, 2400)] == [1, 2]


def test_a_pass_longer_than_its_schedule_delays_the_next_and_says_so():
    summary = drive({"steps": [{"current": 0.1, "duration": 100}], "every": 70, "repeat": 2}, 600).summary
    assert [cycle["end_s"] for cycle in summary["cycles"]] == [100, 200]
    assert "starts late" in summary["warnings"][0]


def test_a_step_may_be_a_repeated_and_scaled_profile_that_ends_on_the_pack_s_voltage():
    profile = {"time": [0, 10, 10, 20], "current": [1, 1, -0.5, -0.5]}
    step = {"profile": profile, "repeat": True, "scale": 2, "until_pack_voltage": 6.601}
    summary = drive({"steps": [step]}, 3000, soc=[0.4, 0.5], resistance=0.025).summary
    # It takes 358.2 As to get there: 34 passes of 10 As, and then 9.1 s at 2 A.
    assert summary["cycles"][0]["end_s"] == pytest.approx(34 * 20 + 9.1, abs=1e-3)


def test_braking_at_full_charge_does_not_end_a_drive():
    step = {"profile": {"time": [0, 10, 10, 50], "current": [-1, -1, 1, 1]}, "repeat": True, "until_soc": 0.8}
    summary = drive({"steps": [step]}, 3000, soc=1).summary
    assert summary["final_soc"] == pytest.approx([0.8, 0.8])
    assert summary["load_cut_s"] == 0


def test_a_charger_that_holds_the_pack_s_voltage_follows_the_closed_form():
    steps = [{"current": -1, "until_pack_voltage": 7.6}, {"hold_pack_voltage": 7.6, "until_current": 0.05}]
    summary = drive({"steps": steps}, 3000, soc=[0.45, 0.55], resistance=[0.04, 0.06]).summary
    assert summary["cycles"][0]["end_s"] == pytest.approx(900 + 180 * np.log(20), abs=0.01)
    assert summary["final_soc"] == pytest.approx([0.7475, 0.8475], abs=1e-6)


def test_such_a_charger_is_still_cut_by_one_high_cell():
    steps = [{"current": -1, "until_pack_voltage": 7.6}, {"hold_pack_voltage": 7.6, "until_current": 0.05}]
    summary = drive({"steps": steps}, 3000, soc=[0.3, 0.7], max_voltage=3.9).summary
    assert summary["load_cuts"][0] == {"time_s": pytest.approx(720), "reason": "cell 2 reached its limit of 3.9 V"}


@pytest.mark.parametrize("tick", [0.1, 60])
def test_a_cut_load_returns_once_the_cells_have_recovered_by_the_margin(tick):
    flat = {"ocv": {"soc": [0, 1], "voltage": [3.5, 3.5 + 1e-9]}, "min_voltage": 3.3, "max_voltage": 4}
    cells = {**flat, "capacity": "100 Ah", "rc": [{"resistance": 0.1, "time_constant": 10}]}
    cuts = drive({"current": 4, "reconnect_margin": "100 mV"}, 60, tick, **cells).summary["load_cuts"]
    first, again = 10 * np.log(2), 10 * np.log(2) + 10 * np.log(1.5)
    assert [cut["time_s"] for cut in cuts[:3]] == pytest.approx(first + again * np.arange(3), abs=1e-3)
    assert len(drive({"current": 4}, 60, tick, **cells).summary["load_cuts"]) == 1


@pytest.mark.parametrize(
    "load", [{"current": 1}, {"power": 7}, {"profile": {"time": [0, 9], "current": [1, 1]}, "repeat": True}]
)
def test_a_cut_load_draws_again_after_a_load_event(load):
    charger = {"type": "load", "at": 600, "until": 1200, "current": -1}
    current = drive(load, 1320, events=[charger], min_voltage=3.45)["load_current_A"]
    assert current[[2, 9, 20, 22]] == pytest.approx([1, 0, -1, 1], abs=0.03)


def test_steps_wait_while_a_load_event_has_their_place():
    pause = {"type": "load", "at": 60, "until": 300}
    summary = drive({"steps": [{"current": 1, "duration": 100}]}, 600, events=[pause]).summary
    assert (summary["cycles"][0]["end_s"], summary["load_charge_Ah"]) == pytest.approx((340, 100 / 3600))


def test_steps_that_all_end_at_once_do_not_hang_the_run():
    summary = drive({"steps": [{"current": 1, "until_voltage": 3.9}], "repeat": True}, 600).summary
    assert (summary["cycles"], summary["load_charge_Ah"]) == ([], 0)


@pytest.mark.parametrize("resistance", [0, 0.02])
@pytest.mark.parametrize(("model", "volts"), [("nmc", 4.2), ("lfp", 3.65)])
def test_the_data_sheet_s_charge_ends_on_its_current_with_no_warning(model, volts, resistance):
    cells = {"count": 4, "model": model, "capacity": "3 Ah", "soc": 0.2, "resistance": resistance}
    steps = [{"current": -1.5, "until_voltage": volts}, {"hold_voltage": volts, "until_current": 0.06}]
    summary = emulate(
        cells=cells, controller={"type": "none", "period": 10}, load={"steps": steps}, duration="3 h"
    ).summary
    assert (summary["warnings"], summary["load_cuts"]) == ([], [])
    assert summary["final_voltage_V"] == pytest.approx([volts - 0.06 * resistance] * 4, abs=1e-5)
    full = emulate(
        cells={"count": 2, "model": model, "voltage": volts}, controller={"type": "none"}, duration=1
    ).summary
    assert (full["warnings"], full["initial_soc"]) == ([], pytest.approx([1, 1], abs=1e-6))


@pytest.mark.parametrize(
    ("load", "said"),
    [
        ({"current": 1, "every": 60}, "load.every: needs steps or a profile"),
        ({"steps": [{"rest": 1}], "every": 60}, "Add repeat = true"),
        ({"steps": [{"current": 1, "repeat": True}]}, "load.steps[1].repeat: repeats a step's profile only"),
        ({"steps": [{"current": 1, "until_pack_voltage": 3.5}]}, "the whole pack's voltage"),
        ({"steps": [{"rest": 5, "until_soc": 0.5}]}, "cannot end a step of rest"),
    ],
)
def test_a_duty_that_cannot_be_meant_is_refused(load, said):
    with pytest.raises(packemu.ScenarioError) as refusal:
        packemu.load({"cells": STRAIGHT, "load": load})
    assert said in str(refusal.value)


@pytest.mark.parametrize(("at", "ends"), [(4200, [3600, 39600, 46800]), (3000, [30600, 34200, 39600, 46800])])
def test_passes_that_a_load_event_kept_from_starting_are_not_made_up(at, ends):
    load = {"steps": [{"current": 0.01, "duration": "1 h"}], "every": "2 h", "repeat": True}
    cycles = drive(load, 50400, 600, events=[{"type": "load", "at": at, "until": 30000}]).summary["cycles"]
    assert [cycle["end_s"] for cycle in cycles] == ends


def test_a_hold_keeps_the_limit_of_a_step_that_ended_while_the_load_was_cut():
    ambient = {"time": [0, 50, 50, 150, 150, 200], "temperature": [f"{c} degC" for c in (25, 25, 60, 60, 25, 25)]}
    steps = [{"current": -1, "duration": 100}, {"hold_voltage": 3.9, "duration": 100}]
    tables = {"thermal": {"ambient": ambient, "max_temperature": "45 degC"}, "controller": {"type": "none"}}
    summary = emulate(cells={**STRAIGHT, "resistance": 0.02}, load={"steps": steps}, duration=200, **tables).summary
    assert summary["load_charge_Ah"] * 3600 == pytest.approx(-100)
    assert len(summary["warnings"]) == 1


def test_a_step_with_the_wrong_sign_for_its_end_gets_a_warning():
    (warning,) = drive({"steps": [{"current": 1, "until_soc": 0.8}]}, 60).summary["warnings"]
    assert "Check its sign" in warning


def test_a_load_that_repeats_millions_of_times_gets_a_warning():
    (warning,) = packemu.load({"cells": STRAIGHT, "load": {"steps": [{"rest": 1e-5}], "repeat": True}}).warnings
    assert "repeats 60,000,000 times" in warning
