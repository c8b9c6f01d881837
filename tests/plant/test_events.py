"""Each event's physical effect. Those of `link` and `partition` are in test_network.py."""

import numpy as np
import pytest

import packemu
from support import emulate

IDLE = {"controller.type": "none"}
SLOPE = [3.9, 3.8, 3.7, 3.6, 3.5, 3.4]


def after(*events, changes=None, voltage=SLOPE):
    """Rows are 0.1 s apart."""
    return emulate({"cells": {"count": 6, "voltage": voltage}, "events": list(events), "duration": 4}, changes)


def test_an_imbalance_steps_the_cell_and_is_not_booked_as_a_loss():
    result = after({"type": "imbalance", "at": 1, "cell": 3, "voltage": "200 mV"}, changes=IDLE)
    assert result["voltage_V"][[9, 10], 2] == pytest.approx([3.7, 3.9])
    assert result.summary["ledger_J"]["events"] == pytest.approx(7.5 * (3.9**2 - 3.7**2))
    assert result.summary["energy_lost_J"] == 0


def test_the_time_to_rebalance_counts_from_each_event():
    events = [{"type": "imbalance", "at": at, "cell": 1, "voltage": size} for at, size in ((5, 0.1), (9, 0.001))]
    cells = {"count": 2, "voltage": 3.0}
    summary = emulate(cells=cells, circuit={"type": "next-to-next"}, events=events, duration=12).summary
    closed_form = np.ceil(0.9 * np.log(0.1 / 0.02) * 10) / 10
    assert [event["time_to_rebalance_s"] for event in summary["events"]] == [closed_form, 0]
    assert summary["time_to_balance_s"] == pytest.approx(5 + closed_form)


def test_a_leak_drains_its_cell_exponentially_while_it_lasts():
    summary = after({"type": "leak", "at": 1, "until": 3, "cell": 1, "resistance": 2}, changes=IDLE).summary
    assert summary["final_voltage_V"] == pytest.approx([3.9 * np.exp(-2 / 30), *SLOPE[1:]], abs=1e-5)
    assert summary["ledger_J"]["leaks"] == pytest.approx(summary["initial_energy_J"] - summary["final_energy_J"], 1e-4)


def test_a_faded_cell_falls_faster_under_load():
    result = after({"type": "capacity-fade", "at": 2, "cell": 1, "factor": 0.5}, changes={**IDLE, "load.current": 1.5})
    assert result.summary["final_voltage_V"][:2] == pytest.approx([3.9 - 0.2 - 0.4, 3.8 - 0.4])


@pytest.mark.parametrize("size", [{"factor": 3}, {"resistance": 0.02}])
def test_a_higher_resistance_sags_more(size):
    changes = {**IDLE, "load.current": 1, "cells.resistance": 0.01}
    result = after({"type": "resistance-rise", "at": 1, "until": 2, "cell": 2, **size}, changes=changes)
    assert (result["voltage_V"] - result["terminal_voltage_V"])[[5, 15, 25], 1] == pytest.approx([0.01, 0.03, 0.01])


def test_a_stuck_sensor_holds_its_last_reading():
    result = after({"type": "sensor-stuck", "at": 1, "until": 3, "sensor": 1})
    read, true = result["reading_V"][:, 0], result["voltage_V"][:, :2].mean(axis=1)
    assert read[10:30] == pytest.approx(true[9])
    assert read[30:] == pytest.approx(true[30:])


def test_a_sensor_offset_turns_the_lowest_bridge_into_a_giver():
    result = after({"type": "sensor-offset", "at": 1, "until": 2, "cell": 6, "offset": 1})
    assert result["command"][[9, 10, 20], 2].tolist() == ["P2", "P1", "P2"]
    assert result["reading_V"][15, 5] == pytest.approx(result["voltage_V"][15, 4:].mean() + 0.5)


def test_a_module_with_no_reading_is_off():
    result = after({"type": "sensor-dropout", "at": 1, "until": 2, "sensor": 1})
    assert result["command"][[9, 10, 19, 20], 0].tolist() == ["P1", "off", "off", "P1"]
    assert np.isnan(result["reading_V"][10:20, :2]).all()


def test_a_dead_module_moves_no_charge():
    result = after({"type": "module-dead", "at": 1, "module": 1})
    assert result["balancing_current_A"][10, 0] > 0.05
    assert not result["balancing_current_A"][11:, :2].any()


@pytest.mark.parametrize(("stuck_on", "command"), [({}, "P1"), ({"command": "off"}, "off")])
def test_a_stuck_module_ignores_its_agent(stuck_on, command):
    drop = {"type": "imbalance", "at": 2, "cell": 1, "voltage": -1}
    result = after({"type": "module-stuck", "at": 1, "until": 3, "module": 1, **stuck_on}, drop)
    assert result["command"][[9, 10, 29, 30], 0].tolist() == ["P1", command, command, "P2"]


def test_an_open_coupling_turns_the_ring_into_a_chain():
    opened, chain = after({"type": "coupling-open", "module": 3}), after(changes={"circuit.ring": False})
    assert opened["command"][0].tolist() == chain["command"][0].tolist()
    assert opened["balancing_current_A"][1] == pytest.approx(chain["balancing_current_A"][1])
    assert opened["balancing_current_A"][1] != pytest.approx(after()["balancing_current_A"][1])


def test_a_bridge_cut_off_on_both_sides_gives_nothing_to_the_others():
    result = after(*({"type": "coupling-open", "module": module} for module in (1, 3)), voltage=[3.9] * 2 + [3.5] * 4)
    assert result["balancing_current_A"][1:, 2:].min() > 0


@packemu.register_controller
class Novice(packemu.Controller):
    """P2 at its first step, and then P1."""

    name, seasoned = "novice", False

    def step(self, view):
        command, self.seasoned = "P1" if self.seasoned else "P2", True
        return command


def test_a_crashed_agent_s_module_falls_to_off_and_it_comes_back_with_no_memory():
    changes = {"controller.type": "novice", "controller.watchdog": 0.3}
    commands = after({"type": "agent-crash", "at": 1, "until": 2, "module": 2}, changes=changes)["command"]
    assert commands[9:22, 1].tolist() == ["P1"] * 3 + ["off"] * 8 + ["P2", "P1"]
    assert set(commands[1:, 0]) == {"P1"}


def test_a_load_event_takes_the_place_of_the_load():
    result = after({"type": "load", "at": 1, "until": 2, "current": -2}, changes={**IDLE, "load.current": 0.5})
    assert result["load_current_A"][[10, 11, 20, 21]].tolist() == [0.5, -2, -2, 0.5]
    assert result.summary["final_voltage_V"][0] == pytest.approx(3.9 + (2 - 1.5) / 15)


def test_a_shorted_cell_stays_empty_and_its_leak_takes_what_the_balancer_brings():
    cells = {"count": 4, "model": "nmc", "capacity": "100 mAh", "resistance": 0.02}
    summary = emulate(cells=cells, duration=60, events=[{"type": "leak", "cell": 1, "resistance": 0.1}]).summary
    assert summary["final_soc"][0] == pytest.approx(0, abs=1e-9)
    assert abs(summary["ledger_J"]["residual"]) < 0.01 * summary["energy_moved_J"]
