"""`circuit.rated_current` and `circuit.switching_power`, which make circuits comparable."""

import itertools

import numpy as np
import pytest

import packemu
from packemu.plant.circuits import CIRCUITS
from packemu.running.operating_point import OperatingPoint
from support import cli, cli_json, commanded, emulate, saved

STEERED = [
    *({"type": name} for name in CIRCUITS if "capacitor" not in name),
    {"type": "next-to-next", "variant": "coupled"},
    {"type": "next-to-next", "inductance": "50 uH"},
    {"type": "modular-bridge", "magnetizing_inductance": "5 uH", "ring": False},
    {"type": "multi-winding", "frequency": "200 kHz", "coupling": 0.98},
]


def pack(circuit, rating, count=8, **cells):
    cells = {"count": count, "model": "nmc", "capacity": "20 Ah", "soc": {"min": 0.4, "max": 0.6}, **cells}
    controller = {"type": "charge", "period": 5}
    return {"cells": cells, "circuit": {**circuit, "rated_current": rating}, "controller": controller, "duration": 200}


@pytest.mark.parametrize("circuit", STEERED, ids=lambda table: " ".join(map(str, table.values())))
@pytest.mark.parametrize(("rating", "count", "resistance"), [(0.5, 16, 0.002), (5, 6, 0.01)])
def test_the_peak_under_charge_is_near_the_rating(circuit, rating, count, resistance):
    summary = emulate(pack(circuit, rating, count, resistance=resistance)).summary
    assert 0.5 * rating <= summary["peak_current_A"] <= 1.1 * rating
    assert summary["warnings"] == []


def test_no_pattern_of_a_sized_bridge_is_over_a_tenth_above_its_rating():
    circuit = packemu.load(pack({}, 3, count=10, resistance=0.002)).circuit
    patterns = itertools.product(("P1", "P2", "off"), repeat=5)
    peaks = [circuit.solve_cycle(one, np.full(10, 4.2), 0.002).port.result.peak for one in patterns]
    assert 3 <= max(peaks) <= 3.3


@pytest.mark.parametrize(("kind", "voltage"), [("bus-capacitor", [3.9, 3.5]), ("switched-capacitor", [3.8, 3.6])])
@pytest.mark.parametrize("rating", [0.3, 6])
def test_a_capacitor_circuit_has_its_rating_at_a_gap_of_200_mv(kind, voltage, rating):
    cells = {"count": 2, "voltage": voltage, "resistance": 0}
    scenario = packemu.load({"cells": cells, "circuit": {"type": kind, "rated_current": rating}})
    assert OperatingPoint(scenario, ["on", "on"]).describe()["peak_current_A"] == pytest.approx(rating, rel=0.02)


def test_check_prints_what_was_chosen_and_the_saved_scenario_has_it():
    scenario = saved(pack({"type": "next-to-next", "winding_resistance": "7 mOhm"}, 2.5))
    printed, whole = " ".join(cli("check", scenario).stdout.split()), cli_json("check", scenario)
    assert "circuit.inductance = 60 µH" in printed
    assert f"controller.current_limit = {whole['controller']['current_limit']} A" in printed
    assert "winding_resistance" not in printed
    assert whole["circuit"]["winding_resistance"] == 0.007
    assert cli_json("check", saved(whole, "again.json")) == whole


def test_a_loaded_scenario_is_sized_again_for_a_new_rating():
    first = packemu.load(pack({"type": "passive"}, 1, resistance=0))
    assert first.circuit.bleed_resistance == 4.2
    assert packemu.load(first, {"circuit.rated_current": 2}).circuit.bleed_resistance == 2.1


@pytest.mark.parametrize(
    ("circuit", "changes", "warning"),
    [
        ({"type": "passive", "bleed_resistance": 42}, {}, "suit a peak of 100 mA. A part that"),
        (
            {"type": "bus-capacitor", "inductance": "100 uH"},
            {"controller.type": None},
            "Remove circuit.inductance, or change",
        ),
        (
            {"type": "switched-capacitor", "switch_resistance": 1},
            {"controller.type": None},
            "Remove circuit.switch_resistance, or change",
        ),
        ({"magnetizing_inductance": 1e-6, "leakage_inductance": 1e-8, "series_inductance": 5e-7}, {}, "never sized"),
        ({"type": "next-to-next"}, {"controller.current_limit": 4}, "But that key is set to 4 A"),
    ],
)
def test_given_values_that_contradict_the_rating_are_kept_with_a_warning(circuit, changes, warning):
    (found,) = packemu.load(pack(circuit, 2, resistance=0.001), changes).warnings
    assert warning in found


def test_a_ripple_that_leaves_no_current_is_refused():
    with pytest.raises(packemu.ScenarioError, match=r"circuit\.rated_current: is 100 mA, and the ripple"):
        packemu.load(pack({"type": "next-to-next", "inductance": "10 uH"}, 0.1))


class TestSwitchingPower:
    @pytest.mark.parametrize(
        ("circuit", "commands"),
        [
            ({"type": "modular-bridge"}, ["P1", "off", [0, 1e-6]]),
            ({"type": "next-to-next"}, [0.5, 0.51, "off", "off", "off"]),
            ({"type": "switched-capacitor"}, ["on", "on", "off", "off", "off", "off"]),
            ({"type": "shuttle", "cells_per_module": 2}, [{"from": 1, "to": 2}, "off", {"from": 2, "to": 1}]),
        ],
    )
    def test_each_module_that_is_on_takes_just_that_power(self, circuit, commands):
        cells = {"count": 6, "capacitance": 500, "voltage": [3.9, 3.5, 3.7, 3.45, 3.8, 3.6], "resistance": 0.05}
        circuit = {**circuit, "switching_power": "50 mW", "idle_current": "2 mA"}
        summary = emulate(cells=cells, circuit=circuit, controller=commanded(*commands), duration=10).summary
        assert summary["losses_J"]["switching"] == pytest.approx(2 * 0.05 * 10, rel=1e-4)
        before, after = (np.square(summary[f"{when}_voltage_V"]) for when in ("initial", "final"))
        assert summary["energy_lost_J"] == pytest.approx(250 * (before - after).sum(), rel=2e-3)

    def test_it_comes_from_the_modules_own_cells(self):
        circuit = {"type": "passive", "cells_per_module": 2, "bleed_resistance": 40, "switching_power": 0.08}
        scenario = packemu.load({"cells": {"count": 4, "voltage": 4.0, "resistance": 0}, "circuit": circuit})
        found = OperatingPoint(scenario, [[1, 0], "off"]).describe()
        assert found["cell_current_A"] == pytest.approx([0.11, 0.01, 0, 0])

    def test_it_never_takes_a_cell_past_empty(self):
        cells = {"count": 2, "model": "nmc", "capacity": "10 mAh", "soc": [0.9, 0.01]}
        circuit = {"type": "passive", "cells_per_module": 2, "bleed_resistance": 4000, "switching_power": 0.5}
        summary = emulate(cells=cells, circuit=circuit, controller=commanded([1, 0]), duration=60).summary
        assert summary["final_soc"][1] == pytest.approx(0, abs=1e-4)
        assert summary["final_soc"][0] == pytest.approx(0.89, abs=0.005)
