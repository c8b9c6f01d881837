"""Passive modules of many cells, the converters to a stack, and the idle draw, against their closed forms."""

import numpy as np
import pytest

import packemu
from packemu.plant.circuits import CIRCUITS
from packemu.running.operating_point import OperatingPoint
from support import cli, cli_json, commanded, emulate, saved

PASSIVE = {"type": "passive", "cells_per_module": 5, "bleed_resistance": 10}
TO_STACK = {"type": "cell-to-stack", "cells_per_module": 3, "rated_current": 4, "efficiency": 0.8}


def capacitors(voltage, **more):
    return {"count": len(voltage), "capacitance": 100, "voltage": voltage, **more}


def nmc(soc):
    return {"count": len(soc), "model": "nmc", "capacity": "1 Ah", "soc": soc}


class TestPassive:
    @pytest.mark.parametrize(
        ("limits", "asked", "duties"),
        [
            ({}, [1, 0.5, 0, 0.25, 1], [1, 0.5, 0, 0.25, 1]),
            ({"max_bleeding": 2}, "on", [0.4] * 5),
            ({"max_bleeding": 2}, [0.5, 0.5, 0.5, 0.5, 0], [0.5, 0.5, 0.5, 0.5, 0]),
            ({"adjacent_bleeding": False}, "on", [0.5] * 5),
            ({"adjacent_bleeding": False}, [1, 0, 1, 0, 1], [1, 0, 1, 0, 1]),
            ({"adjacent_bleeding": False}, [1, 0.25, 0, 1, 0], [0.8, 0.2, 0, 1, 0]),
            ({"adjacent_bleeding": False, "max_bleeding": 1}, [1, 1, 0, 0, 1], [0.25, 0.25, 0, 0, 0.5]),
        ],
    )
    def test_each_capacitor_decays_at_its_duty_within_the_limits(self, limits, asked, duties):
        cells = capacitors([4.0] * 6, resistance=0.5)
        summary = emulate(cells=cells, circuit=PASSIVE | limits, controller=commanded(asked, [1]), duration=100).summary
        expected = 4.0 * np.exp(-np.array([*duties, 1]) * 100 / (10.5 * 100))  # the next module has its own limits
        lost = 50 * (16 - expected**2).sum()
        assert 4.0 - np.array(summary["final_voltage_V"]) == pytest.approx(4.0 - expected, rel=1e-4)
        assert summary["losses_J"]["bleed"] == pytest.approx(lost * 10 / 10.5, rel=1e-3)
        assert summary["losses_J"]["cell"] == pytest.approx(lost * 0.5 / 10.5, rel=1e-3)
        assert summary["peak_current_A"] == pytest.approx(4.0 / 10.5, rel=1e-3)

    @pytest.mark.parametrize("asked", ["on", [1, 1, 0, 0.5, 0.9], [0.3, 0.9, 0.6, 1, 0.7]])
    def test_the_drawn_cycle_keeps_to_the_limits_at_every_instant(self, asked):
        circuit = PASSIVE | {"adjacent_bleeding": False, "max_bleeding": 2}
        point = OperatingPoint(packemu.load({"cells": capacitors([4.0] * 5), "circuit": circuit}), [asked])
        is_on = np.array([*point.waveforms().currents.values()]) > 0
        assert is_on.sum(axis=0).max() == 2
        assert not (is_on[1:] & is_on[:-1]).any()

    def test_an_empty_cell_stops_only_its_own_resistor(self):
        result = emulate(cells=nmc([0.001, 0.5, 0.5]), circuit=PASSIVE, controller=commanded([1, 1, 0]), duration=60)
        assert result.summary["final_soc"] == pytest.approx([0, 0.5 - 0.375 * 60 / 3600, 0.5], abs=1e-4)
        assert result["command"][[0, -1], 0].tolist() == ["[1, 1, 0]", "[0, 1, 0]"]


class TestCellToStack:
    @pytest.mark.parametrize(("stack", "fed"), [("module", [1, 1, 1, 0, 0]), ("pack", [1] * 5)])
    @pytest.mark.parametrize(("share", "gain"), [(0.5, 0.8), (-1, 1 / 0.8)])
    def test_the_stack_carries_the_cell_s_power_times_or_over_the_efficiency(self, stack, fed, share, gain):
        voltage = np.array([4.0, 3.5, 3.0, 3.6, 3.7])
        cells, circuit = capacitors(voltage.tolist(), capacitance=1e7), TO_STACK | {"stack": stack}
        result = emulate(cells=cells, circuit=circuit, controller=commanded([0, share, 0], "off"), duration=1)
        power = 4 * share * 3.5
        expected = np.array([0, 4 * share, 0, 0, 0]) - np.array(fed) * gain * power / (voltage @ fed)
        assert result["balancing_current_A"][-1] == pytest.approx(expected, rel=1e-5)
        assert result.summary["losses_J"]["converter"] == pytest.approx((1 - gain) * power, rel=1e-5)

    @pytest.mark.parametrize("stack", ["module", "pack"])
    def test_the_capacitors_give_up_what_the_parts_lose(self, stack):
        cells, controller = capacitors([3.7] * 5, resistance=0.05), commanded([1, -0.3, 0], [-1, 0.6])
        summary = emulate(cells=cells, circuit=TO_STACK | {"stack": stack}, controller=controller, duration=20).summary
        given_up = 50 * (5 * 3.7**2 - np.square(summary["final_voltage_V"]).sum())
        assert summary["energy_lost_J"] == pytest.approx(given_up, rel=2e-3)

    def test_an_empty_cell_stops_only_its_own_converter(self):
        result = emulate(cells=nmc([0.001, 0.5, 0.5]), circuit=TO_STACK, controller=commanded([1, 0.1, 0]), duration=20)
        assert "[0, 0.1, 0]" in result["command"][:, 0]
        assert abs(result.summary["ledger_J"]["events"]) < 1e-3

    def test_a_cell_of_a_module_that_is_off_is_not_driven_past_full_through_the_stack(self):
        circuit, controller = TO_STACK | {"stack": "pack"}, commanded([1, 0, 0], "off")
        summary = emulate(
            cells=nmc([0.5, 0.5, 0.5, 0.999]), circuit=circuit, controller=controller, duration=60
        ).summary
        assert summary["final_soc"][1:] == pytest.approx([0.501, 0.501, 1], abs=1e-6)
        assert "Cell 4 is full" in summary["warnings"][0]


class TestIdleDraw:
    @pytest.mark.parametrize("name", CIRCUITS)
    def test_every_board_draws_from_its_own_cells_with_no_controller(self, name):
        scenario = {"cells": capacitors([3.7] * 4), "circuit": {"type": name}, "controller": {"type": "none"}}
        modules = packemu.load(scenario).modules
        draws = [0.01 * number for number in range(1, len(modules) + 1)]
        summary = emulate(scenario, {"circuit.idle_current": draws, "duration": 50, "cells.resistance": 0.1}).summary
        by_cell = np.array([sum(draw for draw, own in zip(draws, modules, strict=True) if c in own) for c in range(4)])
        expected = 3.7 - by_cell * 50 / 100
        assert summary["final_voltage_V"] == pytest.approx(expected, abs=1e-6)
        assert summary["losses_J"]["cell"] == pytest.approx(0.1 * 50 * (by_cell**2).sum(), rel=1e-3)
        assert summary["energy_lost_J"] == pytest.approx(50 * (3.7**2 - expected**2).sum(), rel=1e-3)
        assert summary["active_until_s"] == 0

    def test_it_adds_to_the_circuit_s_current_and_the_ledger_closes(self):
        cells, circuit = capacitors([4.0, 4.0], resistance=2), PASSIVE | {"idle_current": 0.1}
        summary = emulate(cells=cells, circuit=circuit, controller=commanded([1, 0]), duration=100).summary
        assert summary["final_voltage_V"] == pytest.approx([-1 + 5 * np.exp(-100 / 1200), 3.9], abs=4e-5)
        assert abs(summary["ledger_J"]["residual"]) < 1e-3 * summary["losses_J"]["idle"]

    def test_a_board_stops_drawing_once_one_of_its_cells_is_empty(self):
        circuit = {"type": "passive", "cells_per_module": 2, "idle_current": "10 mA"}
        controller = {"type": "none", "period": "1 h"}
        summary = emulate(
            cells=nmc([0.05, 0.5, 0.5, 0.5]), circuit=circuit, controller=controller, duration="10 h"
        ).summary
        assert summary["final_soc"] == pytest.approx([0, 0.45, 0.4, 0.4], abs=1e-6)
        assert [(harm["kind"], harm["cell"]) for harm in summary["harm"]] == [("drained", 1)]

    @pytest.mark.parametrize("period", [1, 600])
    def test_a_board_never_reverses_a_capacitor(self, period):
        tables = {"circuit": PASSIVE | {"idle_current": 0.1}, "controller": {"type": "none", "period": period}}
        summary = emulate(cells=capacitors([1.0, 3.0]), duration="2 h", **tables).summary
        assert summary["final_voltage_V"] == pytest.approx([0, 2], abs=0.01)
        assert summary["energy_lost_J"] == pytest.approx(50 * (1 + 9 - 4), rel=0.01)

    def test_a_distribution_gives_each_module_one_draw_from_the_seed(self):
        def falls(seed):
            circuit = {"type": "passive", "cells_per_module": 2, "idle_current": {"min": "10 mA", "max": "20 mA"}}
            tables = {"circuit": circuit, "controller": {"type": "none"}, "duration": 100, "seed": seed}
            return (3.7 - np.array(emulate(cells=capacitors([3.7] * 6), **tables).summary["final_voltage_V"])).round(9)

        first = falls(1)
        assert first[::2].tolist() == first[1::2].tolist() == falls(1)[::2].tolist() != falls(2)[::2].tolist()
        assert len(set(first)) == 3
        assert ((first >= 0.01) & (first <= 0.02)).all()

    @pytest.mark.parametrize(
        ("value", "problem"), [([0.01] * 3, "has 3 values for 2 modules"), ([0.01, -0.01], "is -0.01 for module 2")]
    )
    def test_a_wrong_one_is_refused(self, value, problem):
        with pytest.raises(packemu.ScenarioError, match=f"circuit.idle_current: {problem}"):
            packemu.load({"cells": capacitors([3.7] * 6), "circuit": PASSIVE | {"idle_current": value}})


@pytest.mark.parametrize(
    ("circuit", "command", "problem"),
    [
        (PASSIVE, [1] * 5, r"5 value\(s\) for 2 cell\(s\).*a duty from 0 to 1 for each of the module's 2 cells"),
        (PASSIVE, [0, -0.1], "value 2 of the list is -0.1"),
        (PASSIVE, [float("nan"), 0], "value 1 of the list is nan"),
        (PASSIVE, ["on", 0], "value 1 of the list is 'on'"),
        (PASSIVE, 0.5, 'is no command of passive. Use "on" or "off", or a list'),
        (TO_STACK | {"cells_per_module": 5}, [1.5, 0], "from -1 to 1"),
        (TO_STACK | {"cells_per_module": 5}, "on", 'is no command of cell-to-stack. Use "off", or a list'),
    ],
)
def test_a_wrong_command_names_the_module_and_the_right_form_wherever_it_is_given(circuit, command, problem):
    scenario = {"cells": capacitors([3.7] * 7), "circuit": circuit, "duration": 1}
    with pytest.raises(packemu.RunError, match=f"module 2 .*{problem}"):
        emulate(scenario | {"controller": commanded("off", command)})
    with pytest.raises(packemu.ScenarioError, match=rf"events\[1\].command: .*module 2.*{problem}"):
        packemu.load(scenario | {"events": [{"type": "module-stuck", "module": 2, "command": command}]})


def test_a_stuck_module_keeps_its_whole_list_and_the_latest_event_wins():
    events = [
        {"type": "module-stuck", "module": 1, "at": 1, "until": 4, "command": [0, 1, 0.5]},
        {"type": "module-stuck", "module": 1, "at": 2, "until": 3, "command": "off"},
        {"type": "module-stuck", "module": 1, "at": 3, "until": 5},
    ]
    controller = commanded([1, 0, 0], period=1)
    result = emulate(cells=capacitors([3.7] * 3), circuit=PASSIVE, controller=controller, events=events, duration=6)
    assert result["command"][:6, 0].tolist() == ["[1, 0, 0]", "[0, 1, 0.5]", "off", "off", "off", "[1, 0, 0]"]


def test_cycle_takes_the_list_of_a_pack_s_only_module_and_counts_the_idle_draw():
    scenario = saved({"cells": capacitors([4.0] * 3), "circuit": PASSIVE | {"idle_current": 0.01}})
    found = cli_json("cycle", scenario, "--commands", "[1,0,0.5]", "--plot", "cycle.svg")
    assert found["cell_current_A"] == pytest.approx([0.41, 0.01, 0.21])
    assert found["losses_W"]["idle"] == pytest.approx(0.12)
    refused = cli("cycle", scenario, "--commands", "[1,0]")
    assert refused.exit_code == 2
    assert "module 1: the list has 2 value(s) for 3 cell(s)" in " ".join(refused.stderr.split())
