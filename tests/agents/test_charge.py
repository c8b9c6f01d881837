"""The `charge` controller, judged by the cells' true charge."""

import numpy as np
import pytest

import packemu
from support import emulate

CIRCUITS = ["passive", "next-to-next", "modular-bridge", "multi-winding"]
CHAINED = CIRCUITS[:3]
UNEVEN = {"cells.soc": [0.56, 0.55, 0.58, 0.57, 0.49, 0.5, 0.53, 0.52]}


def pulses(amperes, seconds=100):
    return {"repeat": True, "steps": [{"current": sign * amperes, "duration": seconds} for sign in (1, -1)]}


def pack(circuit, changes=None, **tables):
    """Eight level cells of 1 Ah, with 1 mV of noise, for three hours."""
    scenario = {
        "duration": "3 h",
        "cells": {"count": 8, "model": "nmc", "capacity": "1 Ah", "soc": 0.55, "resistance": "20 mOhm"},
        "circuit": {"type": circuit},
        "controller": {"type": "charge", "period": 5, "current_limit": 0.5},
        "sensors": {"noise": "1 mV"},
    }
    return emulate(scenario | tables, changes)


def spread(result, cells=slice(None)):
    return np.ptp(np.array(result.summary["final_soc"])[cells])


def change(result):
    return np.subtract(result.summary["final_soc"], result.summary["initial_soc"])


@pytest.mark.parametrize("coordination", ["distributed", "central"])
@pytest.mark.parametrize("circuit", CIRCUITS)
def test_it_levels_a_pack_and_then_stops(circuit, coordination):
    result = pack(circuit, {**UNEVEN, "controller.coordination": coordination, "network.delay": 5, "network.loss": 0.1})
    assert spread(result) < 0.01
    assert 0 < result.summary["active_until_s"] < 2.5 * 3600
    assert result.summary["final_soc_error"] < 0.003
    assert result.summary["suspect_sensors"] == []


@pytest.mark.parametrize(
    ("changes", "legs", "most"),
    [
        ({}, 1, 1.1),
        ({"circuit.variant": "interleaved", "sensors.pause_balancing": True}, 2, 1.1),
        ({"circuit.dead_time": "100 ns", "circuit.filter_capacitance": "100 uF"}, 1, 1.1),
        ({"network.delay": 50, "network.loss": 0.3}, 1, 1.2),
        ({"load": pulses(10, 10), "cells.rc": [{"resistance": 0.002, "time_constant": 20}]}, 1, 1.3),
        ({"load": pulses(10), "cells.rc": [{"resistance": 0.002, "time_constant": 40}]}, 1, 1.3),
    ],
)
def test_next_to_next_comes_near_the_least_time_and_keeps_to_its_current(changes, legs, most):
    cells = {"count": 12, "model": "nmc", "capacity": "10 Ah", "soc": {"min": 0.4, "max": 0.6}, "resistance": 0.004}
    changes = {"controller.current_limit": 2, "duration": "4 h", "seed": 3, **changes}
    result = pack("next-to-next", changes, cells=cells)
    passed = np.cumsum(result["soc"] - result["soc"].mean(axis=1, keepdims=True), axis=1) * 36000
    assert result.summary["time_to_soc_balance_s"] < most * np.abs(passed[0]).max() / legs
    half_an_hour = np.searchsorted(result["time_s"], 1800)
    assert np.abs(passed[half_an_hour] - passed[0]).max() < 1.05 * legs * 1800


@pytest.mark.parametrize("circuit", CIRCUITS)
@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.noise": "10 mV"},
        {"sensors.noise": 0, "sensors.resolution": "5 mV", "sensors.current.offset": "10 mA"},
        {"cells.model": "lfp", "cells.hysteresis": "20 mV", "sensors.offset": {"mean": 0, "sd": "1 mV"}},
        {"load": pulses(1), "cells.resistance": {"mean": 0.02, "sd": 0.002}},
    ],
)
def test_a_level_pack_is_left_alone_and_no_sensor_is_accused(circuit, changes):
    result = pack(circuit, {"duration": "1 h", **changes})
    assert result.summary["energy_moved_J"] < 1e-4 * result.summary["initial_energy_J"]
    assert result.summary["suspect_sensors"] == []


@pytest.mark.parametrize("circuit", CIRCUITS)
@pytest.mark.parametrize(("at", "volts"), [(10, 1.15), (0, 1.15), (600, -0.05)])
def test_a_bad_tap_is_named_and_moves_no_charge(circuit, at, volts):
    events = [{"type": "sensor-offset", "at": at, "cell": 4 + k, "offset": volts * (1 - 2 * k)} for k in (0, 1)]
    result = pack(circuit, {"duration": "1 h"}, events=events)
    assert result.summary["suspect_sensors"] == [4, 5]
    assert np.abs(change(result)).max() < 0.002


@pytest.mark.parametrize("circuit", ["passive", "next-to-next"])
@pytest.mark.parametrize(("noise", "load"), [(0, pulses(1)), (0, {"current": 0.1}), (0.001, {})])
def test_the_other_cells_are_levelled_past_a_stuck_sensor(circuit, noise, load):
    events = [{"type": "sensor-stuck", "at": 150, "cell": 3}]
    result = pack(circuit, {**UNEVEN, "sensors.noise": noise}, events=events, load=load)
    assert result.summary["suspect_sensors"] == [3]
    assert spread(result, [0, 1, 3, 4, 5, 6, 7]) < 0.01


def test_a_sensor_that_is_stuck_low_from_the_start_does_not_drain_a_resting_pack():
    result = pack("passive", {"cells.capacity": "3 Ah"}, events=[{"type": "sensor-stuck", "cell": 3, "voltage": 3.5}])
    assert result.summary["suspect_sensors"] == [3]
    assert np.abs(change(result)).max() < 0.01


def test_a_resistance_that_rises_under_load_is_not_taken_for_a_bad_sensor():
    events = [{"type": "resistance-rise", "at": 690, "cell": 3, "factor": 5}]
    result = pack("passive", events=events, load=pulses(1, 240))
    assert result.summary["suspect_sensors"] == []
    assert result.summary["final_soc_error"] < 0.005
    assert np.ptp(change(result)) < 0.002


@pytest.mark.parametrize("soc", [0.45, 0.5, 0.6, 0.7, 0.85, 0.92])
def test_offsets_on_the_plateau_bleed_nothing(soc):
    offsets = [0.001 * sd for sd in (-2, -1, -0.5, 0, 0, 0.5, 1, 2)]
    result = pack("passive", {"cells.model": "lfp", "cells.soc": soc, "sensors.offset": offsets})
    assert result.summary["energy_lost_J"] == 0


def test_a_sensor_that_comes_right_is_trusted_again():
    events = [{"type": "sensor-offset", "at": 100, "until": 1000, "cell": 3, "offset": -0.2}]
    result = pack("passive", UNEVEN, events=events)
    assert result.summary["suspect_sensors"] == []
    assert spread(result) < 0.01


@pytest.mark.parametrize("coordination", ["distributed", "central"])
@pytest.mark.parametrize("circuit", CHAINED)
def test_it_survives_a_partition_and_restarts_under_load(circuit, coordination):
    events = [
        {"type": "agent-crash", "at": 300, "until": 330, "module": 1},
        {"type": "agent-crash", "at": 500, "until": 900, "module": 3},
        {"type": "partition", "at": 1000, "until": 2000, "modules": [1, 2]},
    ]
    changes = {**UNEVEN, "controller.coordination": coordination, "network.delay": 10, "network.loss": 0.1}
    result = pack(circuit, changes, events=events, load=pulses(0.5, 700))
    assert spread(result) < 0.01
    assert result.summary["suspect_sensors"] == []


def test_only_the_central_pack_stops_when_module_one_dies():
    events = [{"type": "agent-crash", "at": 60, "module": 1}]
    assert spread(pack("passive", UNEVEN, events=events), slice(1, None)) < 0.01
    assert spread(pack("passive", {**UNEVEN, "controller.coordination": "central"}, events=events)) > 0.08


def test_no_charge_piles_up_before_a_dead_converter():
    result = pack("next-to-next", UNEVEN, events=[{"type": "module-dead", "module": 4}])
    # A surplus of 11 % of one cell cannot pass. The cells began between 49 and 58 %.
    assert 0.48 < result["soc"].min() < result["soc"].max() < 0.59


def test_a_worn_pack_delivers_more_than_its_weakest_cell_holds():
    changes = {"cells.capacity": [f"{size} Ah" for size in (1, 1, 1, 0.85, 1, 1, 1, 1)], "cells.soc": 0.99}
    result = pack("next-to-next", changes, load={"steps": [{"current": 0.5, "until_voltage": 3.0}]})
    assert result.summary["load_charge_Ah"] > 0.85 + 0.75 * (0.98125 - 0.85) - 0.04  # 4 % is outside the two ends


def test_a_load_that_is_too_quick_for_the_tick_does_no_harm():
    changes = {"cells.count": 24, "cells.soc": {"min": 0.45, "max": 0.55}, "controller.period": 300, "duration": "30 h"}
    result = pack("next-to-next", {**changes, "controller.current_limit": 0.1}, load=pulses(0.5, 47))
    assert np.ptp(result["soc"], axis=1).max() < result.summary["initial_soc_spread"] + 0.01


def test_it_learns_capacities_and_bleeds_only_what_limits_the_pack():
    capacity, charge = np.array([1, 1.06, 1.06, 1.02]), np.array([0.5, 0.53, 0.55, 0.56])
    cells = {"count": 4, "model": "lfp", "capacity": [f"{100 * size} Ah" for size in capacity], "resistance": 0.0005}
    steps = [{"current": -25, "until_voltage": 3.5}, {"rest": "2 h"}, {"current": 25, "until_voltage": 3.0}]
    result = pack(
        "passive",
        {"duration": "8 day", "controller.period": 30, "circuit.bleed_resistance": 50},
        cells=cells | {"soc": (charge / capacity).tolist()},
        load={"repeat": True, "steps": steps},
    )
    assert result.summary["final_usable_capacity_Ah"] > 0.99 * result.summary["final_possible_capacity_Ah"]
    # Only the last cell has less headroom than the first, by 4 Ah. Levelling at the bottom would bleed 14 Ah.
    assert result.summary["energy_lost_J"] / 3600 / 3.3 < 6


@pytest.mark.parametrize("circuit", CHAINED)
def test_it_falls_silent_when_it_is_done(circuit):
    quiet = {**UNEVEN, "controller.send_on_change": "10 mV", "controller.heartbeat": 1000}
    busy, done = (pack(circuit, {**quiet, "duration": hours * 3600}) for hours in (3, 6))
    assert spread(done) < 0.01
    links = 2 * (done.summary["module_count"] - (circuit != "modular-bridge"))
    assert done.summary["messages_sent"] - busy.summary["messages_sent"] < 2 * (2 * links * 3 * 3600 / 1000)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_cells_that_share_a_sensor_are_levelled_as_one(circuit):
    result = pack(circuit, {**UNEVEN, "sensors.count": 4})
    assert np.ptp(np.reshape(result.summary["final_soc"], (4, 2)).mean(axis=1)) < 0.01
    assert result.summary["suspect_sensors"] == []


@pytest.mark.parametrize("name", ["charge", "threshold"])
def test_a_cell_with_no_sensor_is_left_alone_and_news_passes_it(name):
    result = pack(
        "passive",
        {**UNEVEN, "sensors.spans": ["1", "2", "3", "5", "6", "7", "8"]},
        controller={"type": name, "period": 5},
    )
    assert change(result)[3] == 0
    assert spread(result, [0, 1, 2, 4, 5, 6, 7]) < 0.012


@pytest.mark.parametrize(
    ("circuit", "changes", "words"),
    [
        ("switched-capacitor", {}, "cannot steer switched-capacitor"),
        ("passive", {"cells": {"count": 4}}, "battery"),
        ("passive", {"controller.coordination": "central", "controller.master": 9}, "the last module is 8"),
        ("passive", {"controller.coordination": "central", "controller.master": 2}, "no link to the master"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(circuit, changes, words):
    with pytest.raises(packemu.ScenarioError, match=words):
        pack(circuit, changes)
