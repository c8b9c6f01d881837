"""The `threshold` controller on battery cells."""

import numpy as np
import pytest

import packemu
from support import emulate


def bleed(changes, **tables):
    cells = {"count": 6, "model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.56, 0.53, 0.5, 0.55, 0.52]}
    scenario = {"duration": "2 h", "cells": cells, "circuit": {"type": "passive"}, "controller": {"period": 2}}
    return emulate(scenario | tables, changes).summary


def test_only_a_cell_above_start_above_bleeds():
    summary = bleed({"controller.start_above": "3.78 V"})
    np.testing.assert_allclose(summary["final_voltage_V"], np.minimum(summary["initial_voltage_V"], 3.78), atol=2e-4)


def test_send_on_change_gives_the_same_balance_for_a_tenth_of_the_packets():
    load = {"repeat": True, "steps": [{"current": sign * 0.2, "duration": 600} for sign in (1, -1)]}
    always, seldom = (bleed(changes, load=load) for changes in ({}, {"controller.send_on_change": "2 mV"}))
    np.testing.assert_allclose(seldom["final_soc"], always["final_soc"], atol=0.003)
    assert seldom["messages_sent"] < 0.1 * always["messages_sent"]


CIRCUITS = {
    "an agent a cell": {"type": "passive"},
    "wide passive": {"type": "passive", "cells_per_module": 4},
    "shuttle": {"type": "shuttle", "rated_current": 0.2},
    "cell-to-stack": {"type": "cell-to-stack", "cells_per_module": 4, "stack": "pack", "rated_current": 0.1},
}
every_circuit = pytest.mark.parametrize("circuit", CIRCUITS.values(), ids=CIRCUITS)


def balance(circuit, voltage, duration=600, tables=None, **controller):
    cells = {"count": len(voltage), "capacitance": 500, "voltage": voltage}
    return emulate(
        cells=cells, circuit=circuit, controller={"period": 1, **controller}, duration=duration, **tables or {}
    )


def times_on(result):
    return result["time_s"][:-1][(result["command"][:-1] != "off").any(axis=1)]


@every_circuit
@pytest.mark.parametrize(
    ("gap", "stop_at", "left"), [(0.014, 0.008, 0.014), (0.03, 0.008, 0.008), (0.03, None, 0.0075)]
)
def test_it_starts_at_the_threshold_and_stops_at_stop_at(circuit, gap, stop_at, left):
    keys = {} if stop_at is None else {"stop_at": stop_at}
    summary = balance(circuit, [3.7] * 5 + [3.7 + gap], threshold=0.015, **keys).summary
    assert left - 5e-4 < summary["final_spread_V"] < left + 1e-9


def test_stop_at_above_the_threshold_is_refused():
    with pytest.raises(packemu.ScenarioError, match=r"controller.stop_at: is 20 mV, above the 10 mV"):
        balance(CIRCUITS["shuttle"], [3.7] * 2, stop_at="20 mV")


@every_circuit
@pytest.mark.parametrize(("lowest", "balances"), [(2.99, False), (3.01, True)])
def test_nothing_is_balanced_anywhere_while_the_lowest_cell_is_under_stop_below(circuit, lowest, balances):
    tables = {"network": {"delay": 3}}
    summary = balance(circuit, [3.3, 3.2, 3.1, 3.2, 3.3, 3.1, 3.2, 3.3, lowest], 100, tables, stop_below=3.0).summary
    assert (summary["energy_lost_J"] > 0) == balances


@every_circuit
@pytest.mark.parametrize("offset", [0.2, -0.45, 0.7, 1.5])
@pytest.mark.parametrize("lead", [2, 4, 6])
def test_one_bad_tap_drains_no_cell_out_of_its_window_with_stop_below(circuit, lead, offset):
    cells = {"count": 6, "model": "nmc", "capacity": "0.2 Ah", "soc": {"min": 0.48, "max": 0.52}, "min_voltage": 3.0}
    events = [{"type": "lead-offset", "lead": lead, "offset": offset}]
    controller = {"period": 5, "stop_below": 3.0}
    summary = emulate(cells=cells, circuit=circuit, controller=controller, events=events, duration="8 h").summary
    assert summary["lowest_voltage_V"] > 2.99
    assert summary["harm"] == []


def test_without_stop_below_a_bad_tap_does_drain_the_pack():
    events = [{"type": "lead-offset", "lead": 2, "offset": 1.5}]
    assert bleed({"duration": "12 h"}, events=events)["outcome"] == "harmed"


STEPS = [{"current": 0.02, "duration": 50}, {"rest": 100}, {"current": -0.02, "duration": 30}, {"current": -0.005}]


@every_circuit
@pytest.mark.parametrize(
    ("when", "spans"), [("always", [(2, 249)]), ("resting", [(91, 150), (221, 249)]), ("charging", [(151, 180)])]
)
def test_it_balances_only_when_it_is_told_to(circuit, when, spans):
    """A sample shows the current that flowed up to it, so each change of the load is seen a tick later."""
    tables = {"load": {"steps": [*STEPS[:-1], STEPS[-1] | {"duration": 100}]}}
    times = times_on(balance(circuit, [3.9, 3.6, 3.6, 3.6], 250, tables, when=when, rest_time=40))
    assert times[times >= 2].tolist() == [time for first, last in spans for time in range(first, last + 1)]


@pytest.mark.parametrize(("c_rate", "rests"), [(0.009, True), (0.011, False)])
def test_a_battery_rests_under_a_hundredth_of_one_c_after_half_an_hour(c_rate, rests):
    summary = bleed({"controller.when": "resting", "duration": 1802}, load={"c_rate": c_rate})
    assert summary["active_until_s"] == 1802 * rests
    assert summary["energy_lost_J"] < 4 * 0.5 * 2


def test_with_no_reading_of_the_current_the_pack_is_not_resting():
    events = [{"type": "current-sensor", "dropout": True}]
    assert bleed({"controller.when": "resting"}, events=events)["energy_lost_J"] == 0


def test_a_run_that_ends_before_the_rest_time_has_not_stalled_and_says_why():
    summary = bleed({"controller.when": "resting", "duration": "20 min"})
    assert summary["outcome"] == "unfinished"
    assert "controller.rest_time is 1800 s" in summary["warnings"][0]


def test_a_load_step_starts_no_exchange_between_modules_although_their_news_is_late():
    steps = [{"current": sign * 5, "duration": 7} for sign in (1, -1)]
    tables = {"load": {"steps": steps, "repeat": True}, "network": {"delay": 4, "loss": 0.2}}
    assert balance(CIRCUITS["cell-to-stack"], [3.7] * 18, 200, tables).summary["energy_lost_J"] == 0


def test_a_tick_that_moves_a_cell_further_than_stop_at_gets_a_warning():
    (warning,) = packemu.load({"cells": {"count": 2, "voltage": 3.7}, "circuit": {"type": "shuttle"}}).warnings
    assert "moves a cell by about 6.7 mV" in warning
    assert packemu.load({"cells": {"count": 2, "voltage": 3.7}, "circuit": CIRCUITS["shuttle"]}).warnings == []


def on_converters(circuit, changes):
    cells = {"count": 8, "model": "nmc", "capacity": "20 Ah", "resistance": "4 mOhm", "soc": {"min": 0.45, "max": 0.53}}
    scenario = {"duration": "12 h", "cells": cells, "circuit": circuit, "controller": {"period": 20}}
    return emulate(scenario, changes).summary


PACK_STACK = {"type": "cell-to-stack", "cells_per_module": 4, "stack": "pack"}


@pytest.mark.parametrize("circuit", [{"type": "shuttle"}, {"type": "cell-to-stack"}, PACK_STACK], ids=str)
@pytest.mark.parametrize("delay", [1, 60])
def test_a_late_reading_is_corrected_for_the_current_of_its_own_tick(circuit, delay):
    prompt, late = (on_converters(circuit, changes) for changes in ({}, {"sensors.delay": delay}))
    assert late["active_until_s"] < 6 * 3600
    assert late["energy_lost_J"] == pytest.approx(prompt["energy_lost_J"], rel=0.25)


def test_no_converter_works_on_the_cells_of_a_sensor_that_spans_two_modules():
    summary = on_converters(PACK_STACK, {"sensors.spans": ["1", "2", "3-6", "7", "8"]})
    moved = np.subtract(summary["final_soc"], summary["initial_soc"])
    assert np.ptp(moved[2:6]) < 1e-9
    assert np.ptp(moved) > 0.01


def test_stop_below_closes_a_true_gap_only_as_far_as_its_warning_says():
    cells = {"count": 3, "model": "nmc", "capacity": "0.2 Ah", "soc": [0.8, 0.8, 0.15], "min_voltage": 3.0}
    controller = {"period": 1, "stop_below": 2.0}
    summary = emulate(cells=cells, circuit={"type": "passive"}, controller=controller, duration="3 h").summary
    least = 3.1 + np.ptp(summary["initial_voltage_V"])
    assert summary["final_voltage_V"][0] == pytest.approx(least, abs=1e-3)
    assert f"take no charge from it under {least:.3g}" in str(summary["warnings"])


def test_a_shuttle_rests_when_the_only_high_cells_are_out_of_its_reach():
    changes = {
        "cells.soc": [0.5, 0.5, 0.5, 0.6, 0.6, 0.5, 0.5, 0.5],
        "sensors.spans": ["1", "2", "3", "4-5", "6", "7", "8"],
        "sensors.noise": "0.5 mV",
    }
    assert on_converters({"type": "shuttle", "cells_per_module": 4}, changes)["energy_lost_J"] == 0
