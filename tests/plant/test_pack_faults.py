"""An open sense wire, an internal short, and a current sensor that is reversed or has a dead band."""

import numpy as np
import pytest

import packemu
from support import commanded, emulate

VOLTAGE = [3.5, 3.6, 3.9, 3.8, 3.7, 4.0, 3.55, 3.95]
CELLS = {"count": 8, "voltage": VOLTAGE, "capacitance": 1000, "resistance": 0.01}


def open_wires(*leads, **times):
    return [{"type": "open-wire", "lead": lead, **times} for lead in leads]


@pytest.mark.parametrize(
    ("sensors", "leads", "expected"),
    [
        ({}, [2], [3.5, 3.75, 3.75, 3.8]),
        ({}, [1, 2], [11 / 3, 11 / 3, 11 / 3, 3.8]),
        ({"cells_per_sensor": 2}, [2], [3.7] * 4),
        ({"spans": ["1", "2-3", "4-8"]}, [1], [5.5, 2.75, 2.75, 3.8]),
    ],
)
def test_the_sensors_at_an_open_wire_divide_their_sum(sensors, leads, expected):
    result = emulate(cells=CELLS, controller={"type": "none"}, sensors=sensors, events=open_wires(*leads), duration=1)
    assert result["reading_V"][0, :4] == pytest.approx(expected)


BALANCING = {
    "passive": ({"type": "passive"}, ["on"] * 8),
    "wide passive": ({"type": "passive", "cells_per_module": 8}, ["on"]),
    "shuttle": ({"type": "shuttle", "cells_per_module": 4}, [{"from": 3, "to": 1}, {"from": 2, "to": 3}]),
    "cell-to-stack": ({"type": "cell-to-stack", "cells_per_module": 4}, [[0, 1, -1, 0], [1, 0, 0, 0]]),
    "modular-bridge": ({"type": "modular-bridge"}, ["P2", "P1", "P1", "P2"]),
    "next-to-next": ({"type": "next-to-next"}, [0.5] * 7),
    "switched-capacitor": ({"type": "switched-capacitor"}, ["on"] * 8),
    "bus-capacitor": ({"type": "bus-capacitor"}, ["on"] * 8),
}


@pytest.mark.parametrize(("circuit", "commands"), BALANCING.values(), ids=BALANCING)
def test_the_cells_at_an_open_wire_are_not_balanced_until_it_is_mended(circuit, commands):
    events = open_wires(2, until=0.5)
    result = emulate(cells=CELLS, circuit=circuit, controller=commanded(*commands), events=events, duration=1)
    during, after = np.abs(result["balancing_current_A"][[3, 8]])
    assert during[1:3] == pytest.approx([0, 0], abs=1e-9)
    assert during[4:].max() > 1e-3 < after[1:3].max()


@pytest.mark.parametrize("lead", [0, 3, 8, 9])
def test_an_open_wire_needs_a_sensor_on_each_side(lead):
    with pytest.raises(packemu.ScenarioError, match=r"events\[1\].lead: no two sensors share .* such as [26]\."):
        emulate(cells=CELLS, sensors={"cells_per_sensor": 2}, events=open_wires(lead))


def heated(*events):
    cells = {"count": 2, "model": "table", "ocv": {"soc": [0, 1], "voltage": [3, 4]}, "capacity": "1000 Ah"}
    thermal = {"heat_capacity": 100, "resistance": 2}
    controller = {"type": "none", "period": 10}
    return emulate(cells=cells, thermal=thermal, controller=controller, events=list(events), duration=400)


def test_a_short_heats_its_cell_by_v_squared_over_r_and_a_leak_does_not():
    short, leak = ({"type": kind, "cell": 1, "resistance": 2} for kind in ("internal-short", "leak"))
    for result in (heated(short), heated(short, leak)):
        rise = 3.5**2 / 2 * 2 * -np.expm1(-result["time_s"] / 200)
        assert result["temperature_C"][:, 0] - 25 == pytest.approx(rise, rel=1e-3)
        assert result["temperature_C"][:, 1] == pytest.approx(25)
    assert heated(leak)["temperature_C"] == pytest.approx(25)
    assert heated(short).summary["final_soc"] == heated(leak).summary["final_soc"]


def test_a_short_in_a_cell_that_cannot_warm_up_gets_a_warning():
    scenario = packemu.load({"cells": CELLS, "events": [{"type": "internal-short", "cell": 1, "resistance": 2}]})
    assert "cannot warm its cell" in scenario.warnings[0]


def currents_read(**tables):
    seen = []

    @packemu.register_controller
    class Listening(packemu.Controller):
        name = "listening"

        def step(self, view):
            seen.append(view.current)
            return "off"

    steps = [{"current": current, "duration": 1} for current in (0.3, -0.3, 0.6, -2)]
    controller = {"type": "listening", "period": 1}
    emulate(cells={"count": 2, "capacitance": 1000}, controller=controller, load={"steps": steps}, duration=4, **tables)
    return seen[1:]


def test_a_current_sensor_with_a_dead_band_or_the_wrong_sign():
    true = currents_read()
    assert {abs(current) < 0.5 for current in true} == {True, False}
    banded = [current if abs(current) > 0.5 else 0 for current in true]
    assert currents_read(sensors={"current": {"dead_band": "0.5 A"}}) == banded
    assert currents_read(events=[{"type": "current-sensor", "dead_band": "0.5 A"}]) == banded
    assert currents_read(events=[{"type": "current-sensor", "reversed": True}]) == [-current for current in true]
    with pytest.raises(packemu.ScenarioError, match=r"exactly one of .* dead_band and reversed = true"):
        currents_read(events=[{"type": "current-sensor", "reversed": True, "offset": 0}])
