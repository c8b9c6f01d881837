"""A rule in C against the same rule in Python. Both mix all that they see into what they answer."""

import math
from pathlib import Path

import numpy as np
import pytest

import packemu
from support import emulate, numbers, uneven

pytestmark = pytest.mark.needs("cc")

FAULTS = [
    {"type": "agent-crash", "at": 1, "until": 1.5, "module": 2},
    {"type": "partition", "at": 2, "until": 3, "modules": [1]},
    {"type": "sensor-dropout", "at": 3.2, "until": 4.1, "cell": 5},
]
BAD_NETWORK = {"delay": 0.2, "jitter": 0.2, "loss": 0.2}


@packemu.register_controller
class MixerInPython(packemu.Controller):
    name = "mixer-in-python"
    state = 0.25

    class Settings(packemu.ControllerSettings):
        stir: float = 1.7

    def mix(self, *values):
        for value in values:
            self.state = (self.state * self.settings.stir + (0.123 if math.isnan(value) else abs(value)) * 1000.3) % 1
        return self.state

    def look(self, view):
        module = self.module
        self.mix(view.tick, view.time, view.period, view.current, module.number, module.module_count)
        self.mix(module.cells[0], module.pack_cell_count, module.cell_resistance)
        self.mix(*np.ravel(module.spans).tolist(), *module.neighbors, *view.voltage, *view.temperature)
        for neighbor in view.neighbors:
            message_age = neighbor.message_age if neighbor.message else math.nan
            self.mix(neighbor.module, neighbor.offset + 100, neighbor.age, message_age)
            self.mix(*neighbor.voltage, *(neighbor.message or ()))

    def command(self, cells):
        circuit, state = self.module.circuit, self.state
        match circuit["type"]:
            case "passive":
                return [self.mix(0) for _ in range(cells)]
            case "cell-to-stack":
                return [2 * self.mix(0) - 1 for _ in range(cells)]
            case "shuttle":
                giver = 1 + int(state * cells)
                return {"from": giver, "to": 1 + giver % cells}
            case "next-to-next":
                return 0.49 + 0.02 * state
            case "modular-bridge":
                return "P1" if state < 0.2 else "P2" if state < 0.3 else [circuit["t1"] * state, circuit["t1"]]
            case "multi-winding":
                return {"S1": [0, 2e-6 * state]}
        return "on"

    def step(self, view):
        self.look(view)
        command = self.command(len(view.voltage)) if self.state > 0.1 else "off"
        message = bytearray(1021)
        message[0], message[8], message[-1] = self.state < 0.2, int(self.state * 3), 7
        length = (0, 1, 6, 6, 7, 9, 255, 256, 1021)[view.tick // 4 % 9]
        return command, bytes(message[:length]) or None


@pytest.fixture(scope="module", autouse=True)
def mixer():
    assert packemu.load_plugin(Path(__file__).with_name("mixer.c")) == ["mixer"]


def assert_twins(circuit, controller=None, options=None, **tables):
    scenario = {
        "duration": 5,
        "cells": uneven(),
        "circuit": circuit,
        "controller": {"type": "mixer", **(controller or {})},
        "sensors": {"noise": "2 mV", "current": {"noise": "5 mA"}, "temperature": {"noise": "0.1 K"}},
        "network": BAD_NETWORK,
        "events": FAULTS,
        **tables,
    }
    in_c = packemu.run(scenario, **(options or {"broker": "memory"}))
    in_python = emulate(scenario, {"controller.type": MixerInPython.name})
    assert numbers(in_c.summary) == numbers(in_python.summary) | {"controller_type": "mixer"}
    for column in in_c.columns:
        np.testing.assert_array_equal(in_c[column], in_python[column], column)
    assert in_c.summary["energy_lost_J"] > 0


@pytest.mark.parametrize(
    "circuit",
    [
        {"type": "passive"},
        {"type": "cell-to-stack", "cells_per_module": 3},
        {"type": "shuttle", "cells_per_module": 3},
        {"type": "next-to-next"},
        {"type": "modular-bridge"},
        {"type": "bus-capacitor"},
    ],
    ids=lambda circuit: circuit["type"],
)
def test_they_give_the_same_numbers_on_each_circuit(circuit):
    assert_twins(circuit, {"stale_after": 0.5})


def test_they_give_the_same_gate_table_to_a_single_module():
    assert_twins({"type": "multi-winding"}, network={}, events=[], duration=1)


@pytest.mark.parametrize("when_stale", ["ignore", "hold", "off"])
@pytest.mark.parametrize("network", [{}, BAD_NETWORK | {"graph": "full"}], ids=["perfect", "bad"])
def test_they_hear_the_same_of_stale_neighbours(when_stale, network):
    keys = {"when_stale": when_stale, "stale_after": 0.5, "stir": 2.9}
    assert_twins({"type": "passive", "cells_per_module": 3}, keys, network=network)


def test_their_messages_load_a_bus_alike():
    keys = {"send_on_change": "3 mV", "heartbeat": 0.5}
    assert_twins({"type": "passive", "cells_per_module": 3}, keys, network={"bitrate": "250 kbit/s", "loss": 0.1})


@pytest.mark.needs("mosquitto")
@pytest.mark.parametrize(("wire", "workers"), [("topics", 1), ("frames", 2)])
def test_they_give_the_same_numbers_through_a_broker(wire, workers):
    options = {"broker": "mosquitto", "wire": wire, "workers": workers}
    assert_twins({"type": "passive", "cells_per_module": 3}, {"stale_after": 0.5}, options)
