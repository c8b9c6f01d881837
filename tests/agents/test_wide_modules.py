"""`threshold` and `charge` on modules of many cells."""

import numpy as np
import pytest

import packemu
from packemu.studies.plan import make_plan
from support import emulate, numbers

PASSIVE = {"type": "passive", "cells_per_module": 12, "max_bleeding": 4, "adjacent_bleeding": False}
TO_PACK = {"type": "cell-to-stack", "cells_per_module": 12, "stack": "pack"}
TO_MODULE = {"type": "cell-to-stack", "cells_per_module": 12}
SHUTTLE = {"type": "shuttle"}
CONTROLLERS = {
    "threshold": {"type": "threshold"},
    "charge": {"type": "charge"},
    "master": {"type": "charge", "coordination": "central"},
}
every_controller = pytest.mark.parametrize("controller", CONTROLLERS.values(), ids=CONTROLLERS)
every_circuit = pytest.mark.parametrize("circuit", [PASSIVE, TO_PACK, SHUTTLE], ids=lambda table: table["type"])


def pack(circuit, controller, count=30, soc=None, **tables):
    return {
        "duration": "4 day" if circuit["type"] == "passive" else "12 h",
        "cells": {"count": count, "model": "nmc", "capacity": "20 Ah", "soc": soc or {"min": 0.45, "max": 0.53}},
        "circuit": circuit,
        "controller": {"period": "1 min", **controller},
        "sensors": {"noise": "0.5 mV"},
        "network": {"delay": "1 min", "loss": "5 %"},
        **tables,
    }


@every_controller
@every_circuit
def test_a_pack_comes_within_its_goal_on_every_seed(circuit, controller):
    scenario = pack(circuit, controller, count=16 if circuit is SHUTTLE else 30, record_every="1 day")
    for seed in range(10):
        summary = emulate(scenario | {"seed": seed}).summary
        assert summary["final_soc_spread"] < 0.01
        assert abs(summary["ledger_J"]["residual"]) < 1e-4 * summary["energy_moved_J"]
        assert summary["warnings"] == summary["suspect_sensors"] == []


@every_controller
def test_the_fullest_cells_bleed_first_and_never_against_the_limits(controller):
    soc = [0.5, 0.58, 0.59, 0.57, 0.5, 0.56, 0.5, 0.55, 0.5, 0.54, 0.5, 0.53]
    result = emulate(pack(PASSIVE, controller, 12, soc, duration="1 day"))
    bleeding = result["balancing_current_A"] > 0
    assert (np.flatnonzero(bleeding[10]) + 1).tolist() == [3, 6, 8, 10]
    assert bleeding.sum(axis=1).max() == 4
    assert not (bleeding[:, 1:] & bleeding[:, :-1]).any()


@every_controller
@pytest.mark.parametrize("circuit", [PASSIVE, TO_PACK], ids=["passive", "to the pack"])
def test_modules_that_are_each_level_are_levelled_with_each_other(circuit, controller):
    summary = emulate(pack(circuit, controller, soc=[0.53] * 12 + [0.51] * 12 + [0.49] * 6)).summary
    assert summary["final_soc_spread"] < 0.01


@every_controller
@pytest.mark.parametrize("circuit", [TO_MODULE, SHUTTLE | {"cells_per_module": 12}], ids=["to the module", "shuttle"])
def test_a_circuit_that_cannot_level_modules_wastes_nothing_on_trying(circuit, controller):
    summary = emulate(pack(circuit, controller, 25, [0.53] * 12 + [0.5] * 11 + [0.46, 0.4])).summary
    final = np.array(summary["final_soc"])
    assert final[[*range(12), 24]].tolist() == [0.53] * 12 + [0.4]
    assert np.ptp(final[12:24]) < 0.01
    assert final[12:24].mean() > 0.495


@every_controller
def test_one_low_cell_is_filled_for_little_more_than_its_own_converter_s_loss(controller):
    summary = emulate(pack(TO_PACK, controller, soc=[0.5] * 29 + [0.4])).summary
    least = 0.1 * 20 * 3600 * 3.7 * (1 / 0.85 - 1)
    assert summary["final_soc_spread"] < 0.01
    assert summary["energy_lost_J"] < 1.5 * least


@every_controller
def test_a_dead_module_with_the_furthest_cell_does_not_hold_up_the_others(controller):
    soc, events = [0.52, 0.5] * 12 + [0.5] * 5 + [0.44], [{"type": "module-dead", "module": 3}]
    summary = emulate(pack(TO_PACK, controller, soc=soc, events=events)).summary
    assert np.ptp(summary["final_soc"][:24]) < 0.012


@every_circuit
def test_charge_finds_a_sensor_that_is_stuck_from_the_start(circuit):
    events = [{"type": "sensor-stuck", "cell": 1}]
    summary = emulate(pack(circuit, {"type": "charge"}, 16, [0.3] + [0.5] * 15, events=events)).summary
    assert summary["suspect_sensors"] == [1]


@every_controller
@every_circuit
def test_a_missing_reading_stops_only_its_own_cell(circuit, controller):
    events = [{"type": "sensor-dropout", "cell": 14}]
    result = emulate(pack(circuit, controller, 16, [0.52] * 13 + [0.55, 0.5, 0.53], events=events))
    assert np.ptp(np.delete(result.summary["final_soc"], 13)) < 0.01
    assert result.summary["final_soc"][13] == pytest.approx(0.55, abs=0.005)
    assert result.summary["warnings"] == []


@every_controller
@pytest.mark.parametrize("circuit", [PASSIVE, SHUTTLE], ids=["passive", "shuttle"])
def test_cells_under_one_sensor_take_turns_and_stay_together(circuit, controller):
    sensors = {"cells_per_sensor": 3, "noise": "0.5 mV"}
    final = emulate(pack(circuit, controller, 12, np.repeat([0.55, 0.54, 0.5, 0.53], 3).tolist(), sensors=sensors))
    by_sensor = np.reshape(final.summary["final_soc"], (4, 3))
    assert np.ptp(by_sensor, axis=1).max() < 0.002
    assert np.ptp(by_sensor) < 0.015


@every_controller
def test_a_module_with_no_sensor_passes_the_news_on(controller):
    sensors = {"spans": [*range(1, 13), *range(25, 31)], "noise": "0.5 mV"}
    summary = emulate(pack(TO_PACK, controller, soc=[0.53] * 12 + [0.5] * 12 + [0.47] * 6, sensors=sensors)).summary
    assert np.ptp(np.delete(summary["final_soc"], range(12, 24))) < 0.01


@every_circuit
@pytest.mark.parametrize("controller", ["threshold", "charge"])
def test_converters_and_resistors_stop_although_the_cells_polarise(circuit, controller):
    changes = {"cells.resistance": "20 mOhm", "cells.rc": [{"resistance": "10 mOhm", "time_constant": 30}]}
    result = emulate(pack(circuit, {"type": controller}, 16, sensors={}), changes)
    assert result.summary["final_soc_spread"] < 0.015
    assert result.summary["suspect_sensors"] == []
    assert result.summary["active_until_s"] < 0.6 * result.summary["simulated_time_s"]


@every_circuit
def test_charge_names_the_two_sensors_on_a_bad_lead_inside_a_module(circuit):
    events = [{"type": "lead-offset", "lead": 14, "offset": "300 mV", "at": "20 min"}]
    summary = emulate(pack(circuit, {"type": "charge"}, 16, events=events)).summary
    assert summary["suspect_sensors"] == [14, 15]
    assert np.ptp(np.delete(summary["final_soc"], [13, 14])) < 0.01


@pytest.mark.parametrize(
    ("circuit", "controller", "wire"),
    [
        (PASSIVE, "master", "topics"),
        (TO_PACK, "threshold", "topics"),
        (TO_PACK, "charge", "frames"),
        (SHUTTLE | {"cells_per_module": 12}, "threshold", "frames"),
    ],
)
def test_a_broker_gives_the_same_numbers(circuit, controller, wire):
    """With 32 cells or more, a worker on frames runs the compiled rule. On topics it runs as Python."""
    events = [
        {"type": "sensor-dropout", "cell": 33, "at": 300, "until": 900},
        {"type": "agent-crash", "module": 2, "at": 600, "until": 1200},
        {"type": "sensor-offset", "cell": 34, "at": 1500, "offset": 0.3},
    ]
    scenario = pack(circuit, CONTROLLERS[controller], 34, duration="40 min", events=events)
    in_memory, over_mqtt = emulate(scenario), packemu.run(scenario, broker="embedded", wire=wire)
    assert numbers(over_mqtt.summary) == numbers(in_memory.summary)
    assert in_memory.summary["energy_lost_J"] > 0
    for column in in_memory.columns:
        np.testing.assert_array_equal(over_mqtt[column], in_memory[column], column)


def test_a_plugin_sees_its_own_cells_and_the_partial_readings_of_a_wider_neighbour():
    seen = {}

    @packemu.register_controller
    class Observer(packemu.Controller):
        name = "wide-observer"

        def step(self, view):
            seen[self.module.number] = self.module.cells, view.voltage, view.neighbors[0].voltage
            self.estimated_soc = [0.5] * len(self.module.cells)
            return np.zeros(len(self.module.cells))

    cells, events = {"count": 5, "voltage": [1, 2, 3, 4, 5]}, [{"type": "sensor-dropout", "cell": 2}]
    circuit = {"type": "passive", "cells_per_module": 3}
    emulate(cells=cells, circuit=circuit, controller={"type": "wide-observer"}, events=events, duration=1)
    np.testing.assert_equal(seen, {2: ((4, 5), (4, 5), (1, np.nan, 3))})  # module 1 lacks a reading, so it is off


@pytest.mark.parametrize(
    ("duties", "problem"), [((1, 1, 1), "module 1.*for each cell as a list"), ([1, 1], "module 1.*list.* 3 ")]
)
def test_a_plugin_s_wrong_duties_get_the_right_form(duties, problem):
    @packemu.register_controller
    class Wrong(packemu.Controller):
        name = "wrong-duties"

        def step(self, view):
            return duties

    circuit = {"type": "passive", "cells_per_module": 3}
    with pytest.raises(packemu.RunError, match=problem):
        emulate(cells={"count": 3, "voltage": 3.7}, circuit=circuit, controller={"type": "wrong-duties"}, duration=1)


def test_a_reading_takes_a_packet_of_the_bus_for_each_four_cells():
    network = {"bitrate": "100 kbit/s"}
    scenario = pack(PASSIVE, {"type": "none", "period": 1}, 29, network=network, duration=10)
    packet_time = packemu.load(scenario).network.packet_time
    assert emulate(scenario).summary["bus_load"] == pytest.approx((3 + 3 + 2) * packet_time)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"sensors.cells_per_sensor": 5}, "sensors.cells_per_sensor: is 5.*a divisor or a multiple of 12"),
        ({"cells.count": 1200}, "one master can command 1000 cells"),
        ({"cells.count": 120, "circuit.cells_per_module": 60}, "can report 50 cells to a master"),
        ({"circuit.cells_per_module": 0}, "circuit.cells_per_module"),
    ],
)
def test_what_does_not_fit_wide_modules_is_refused(changes, problem):
    with pytest.raises(packemu.ScenarioError, match=problem):
        packemu.load(pack(PASSIVE, CONTROLLERS["master"]), changes)


def test_a_sweep_over_circuits_keeps_the_idle_draw_and_the_rated_current():
    scenario = pack(SHUTTLE | {"rated_current": 0.5, "idle_current": "5 mA"}, {"type": "threshold"}, 4, duration=60)
    plan = make_plan(scenario, {"circuit.type": ["shuttle", "cell-to-stack", "passive"]}, 1, None)
    circuits = [run.scenario.circuit for run in plan.runs]
    assert [circuit.idle_current for circuit in circuits] == [0.005] * 3
    assert [circuit.rated_current for circuit in circuits[:2]] == [0.5] * 2
