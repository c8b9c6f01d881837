"""One switching cycle against ngspice: saved runs in reference/, and netlists that packemu exports."""

import json
import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import packemu
from packemu.running.operating_point import OperatingPoint
from support import ROOT, cli, cli_json, saved

REFERENCE = [
    pytest.param(case, id=f"{path.stem}: {case['name']}")
    for path in sorted((ROOT / "tests/reference").glob("*.json"))
    for case in json.loads(path.read_text())
]


def solve(voltage, commands, resistance=0.0, **circuit):
    cells = {"count": len(voltage), "voltage": list(voltage), "resistance": resistance}
    return OperatingPoint(packemu.load({"cells": cells, "circuit": circuit}), commands).describe()


def assert_agrees(found, currents, peak):
    allowed = 0.01 * np.abs(currents).max() + 2e-4
    np.testing.assert_allclose(found["cell_current_A"], currents, rtol=0, atol=allowed)
    if peak is not None:  # the saved switched-capacitor runs have none
        assert found["peak_current_A"] == pytest.approx(peak, rel=0.02)


@pytest.mark.parametrize("case", REFERENCE)
def test_matches_the_saved_ngspice_run(case):
    found = cli_json("cycle", saved(case["scenario"]), "--commands", json.dumps(case["commands"]))
    assert_agrees(found, case["cell_current_A"], case.get("peak_current_A"))


SLOPE = [3.9, 3.5, 3.7, 3.45, 3.8, 3.6]
FLYBACK = {"S1": [0, 8e-6], "S3": [8e-6, 8.4e-6], "S4": [8.5e-6, 16e-6]}
NEXT = {"type": "next-to-next"}
NETLISTS = {
    "ring": ({}, ["P1", "P2", "P1"]),
    "chain with a bridge off": ({"ring": False}, ["P1", "off", "P2"]),
    "continuous conduction": ({"t1": 5e-6, "t2": 1e-6}, ["P1", "P1", "P2"]),
    "own gate times": ({}, [[0, 2.2e-6], [1.3e-6, 3.4e-6], "P2"]),
    "own times that reach into the next period": ({}, [[8e-6, 10e-6], [0, 1e-6], "off"]),
    "a core that never resets": ({}, [[0, 6e-6], [1e-6, 6.5e-6], [0.5e-6, 4e-6]]),
    "switching power": ({"switching_power": 0.2, "idle_current": 0.01}, ["P1", "off", "P2"]),
    "multi-winding": ({"type": "multi-winding"}, [FLYBACK]),
    "multi-winding with L/R far below the step": ({"type": "multi-winding", "winding_resistance": 30}, [FLYBACK]),
    "basic": (NEXT, [0.5, 0.48, "off", 0.52, 0.5]),
    "filters and dead time": ({**NEXT, "filter_capacitance": 1e-4, "dead_time": 5e-8}, [0.5] * 5),
    "troughs that rest in the dead time": ({**NEXT, "dead_time": 2e-7}, [0.5] * 5),
    "a large current through a long dead time": ({**NEXT, "dead_time": 2e-7}, [0.45, "off", "off", 0.57, "off"]),
    "interleaved": ({**NEXT, "variant": "interleaved", "drive_power": 0.5}, [0.5] * 5),
    "coupled": ({**NEXT, "variant": "coupled"}, [0.5, "off", "off", 0.51, "off"]),
    "bus-capacitor": ({"type": "bus-capacitor"}, ["on", "on", "off", "on", "on", "on"]),
    "ladder": ({"type": "switched-capacitor"}, ["on", "on", "off", "on", "on", "on"]),
    "chain": ({"type": "switched-capacitor", "variant": "chain"}, ["on"] * 6),
    "passive": ({"type": "passive"}, ["on", "off"] * 3),
    "wide passive": ({"type": "passive", "cells_per_module": 4}, [[1, 0.5, 0.75, 0.25], [0, 1]]),
    "idle draw": ({"type": "passive", "cells_per_module": 4, "idle_current": [0.02, 0.05]}, ["off", [0, 1]]),
    "to the module": ({"type": "cell-to-stack", "cells_per_module": 4}, [[1, -0.5, 0, 0.25], [-1, 0]]),
    "to the pack": ({"type": "cell-to-stack", "cells_per_module": 4, "stack": "pack"}, [[1, -0.5, 0, 0.25], "off"]),
    "shuttle": ({"type": "shuttle", "cells_per_module": 3}, [{"from": 1, "to": 2}, {"from": 3, "to": 1}]),
}


@pytest.mark.needs("ngspice")
@pytest.mark.parametrize(("circuit", "commands"), NETLISTS.values(), ids=NETLISTS)
def test_ngspice_runs_the_exported_netlist_and_agrees(circuit, commands):
    scenario = saved({"cells": {"count": 6, "voltage": SLOPE, "resistance": 0.01}, "circuit": circuit})
    found = cli_json("cycle", scenario, "--commands", json.dumps(commands), "--spice", "cycle.cir")
    printed = subprocess.run(["ngspice", "-b", "cycle.cir"], capture_output=True, text=True, check=True).stdout
    measured = {name: float(value) for name, value in re.findall(r"(?m)^(\w+)\s*=\s*(\S+)", printed)}
    peak = max(abs(value) for name, value in measured.items() if name.startswith(("max_", "min_")))
    assert_agrees(found, [measured[f"cell{k}"] for k in range(1, 7)], peak)


def test_one_ideal_bridge_has_the_closed_form_peak():
    ideal = {"switch_resistance": 0, "winding_resistance": 0, "diode_drop": 0}
    found = solve([4.0, 4.0], ["P1"], **ideal)
    assert found["peak_current_A"] == pytest.approx(4.0 * 3.8e-6 / (4.6e-6 + 2 * 10e-6), rel=1e-6)
    assert found["cell_current_A"] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("cells", [4, 96])
@pytest.mark.parametrize("ohms", [1e3, 1e6])
def test_a_very_resistive_winding_follows_ohm_s_law(cells, ohms):
    found = solve([3.6] * cells, [{"S1": [0, 8e-6]}], type="multi-winding", winding_resistance=ohms)
    assert found["peak_current_A"] == pytest.approx(3.6 / ohms, rel=1e-3)
    assert found["cell_current_A"][0] == pytest.approx(3.6 / ohms * 8 / 20, rel=1e-3)


def test_a_half_bridge_that_never_rests_settles_at_its_mean_voltage_over_its_resistance():
    """Its L/R is 70 periods. The inductor's mean voltage is zero, so the cells' currents differ by ⟨u⟩/R."""
    parts = {"odd_switch_resistance": 0.002, "even_switch_resistance": 0.002}
    found = solve([3.7, 3.6], [{"S1": [0, 10e-6], "S2": [10e-6, 20e-6]}], type="multi-winding", **parts)
    assert np.subtract(*found["cell_current_A"]) == pytest.approx(0.05 / 0.002, rel=1e-3)


def test_a_current_that_grows_for_ever_is_refused():
    with pytest.raises(packemu.RunError, match="would saturate"):
        solve([3.7, 3.6], [{"S1": [0, 20e-6]}], type="multi-winding", odd_switch_resistance=0)


def test_one_switched_capacitor_has_the_closed_form_current():
    frequency, capacitance, resistance = 20e3, 100e-6, 0.01 + 2 * 0.02 + 0.005
    expected = frequency * capacitance * 0.3 * np.tanh(1 / (4 * frequency * resistance * capacitance))
    found = solve([3.3, 3.0], ["on", "on"], 0.005, type="switched-capacitor")
    assert found["cell_current_A"] == pytest.approx([expected, -expected], rel=1e-3)


@st.composite
def bridges(draw):
    count = draw(st.integers(1, 12))
    voltage = draw(st.lists(st.floats(2.5, 4.5), min_size=2 * count, max_size=2 * count))
    commands = draw(st.lists(st.sampled_from(["P1", "P2", "off"]), min_size=count, max_size=count))
    return voltage, commands, draw(st.floats(0, 0.05))


@given(bridges(), st.booleans())
def test_losses_explain_what_the_cells_give(pack, ring):
    found = solve(*pack, ring=ring)
    given_up = found["power_given_W"] - found["power_received_W"]
    assert min(found["losses_W"].values()) >= 0
    assert given_up >= 0
    assert sum(found["losses_W"].values()) == pytest.approx(given_up, abs=0.01 * found["power_given_W"] + 1e-12)


@given(bridges(), st.integers(1, 11))
def test_a_rotated_ring_gives_the_rotated_answer(pack, turn):
    voltage, commands, resistance = pack
    straight = solve(voltage, commands, resistance)
    turned = solve(np.roll(voltage, 2 * turn), np.roll(commands, turn).tolist(), resistance)
    assert turned["cell_current_A"] == pytest.approx(np.roll(straight["cell_current_A"], 2 * turn), abs=1e-7)


def test_a_long_ring_repeats_a_short_one_despite_its_coarser_steps():
    short, long = (solve(SLOPE * times, ["P1", "P2", "P1"] * times, 0.01) for times in (1, 200))
    assert_agrees(long, short["cell_current_A"] * 200, short["peak_current_A"])


def test_warns_of_a_high_peak_and_of_continuous_conduction():
    assert solve([3.7] * 4, ["P1", "P2"])["warnings"] == []
    warnings = " ".join(solve([4.5, 4.5, 3.0, 3.0], ["P1", "P2"], t1=6e-6)["warnings"])
    assert "continuous" in warnings
    assert "above the design limit" in warnings


@pytest.mark.parametrize(
    ("scenario", "commands", "reason"),
    [
        ("tavakoli-prototype", "P1", "has 1 for 2 modules"),
        ("tavakoli-prototype", "P1,P3", "module 2: 'P3' is no command"),
        ("phung-two-cells", "1.5", "is no duty"),
        ("lee-flyback", '[{"S1": [0, 8e-6], "S2": [7e-6, 9e-6]}]', "would short their two cells"),
        ("lee-flyback", '[{"S5": [0, 8e-6]}]', "Use S1 to S4"),
        ("lee-flyback", '[{"S1": [0, 1]}]', "within the period"),
    ],
)
def test_an_unfit_command_is_refused_with_the_reason(scenario, commands, reason):
    outcome = cli("cycle", scenario, "--commands", commands)
    assert outcome.exit_code == 2
    assert reason in outcome.stderr


def test_a_cycle_with_every_module_off_can_be_drawn():
    cli_json("cycle", "phung-two-cells", "--commands", "off", "--plot", "cycle.svg")
    assert "Current" in Path("cycle.svg").read_text()


def drawn_currents(voltage, commands):
    """The colour and the dashes of each current's line in the picture."""
    cells = {"count": len(voltage), "voltage": voltage}
    cli_json("cycle", saved({"cells": cells}), "--commands", ",".join(commands), "--plot", "cycle.svg")
    groups = ElementTree.parse("cycle.svg").iterfind(".//{*}g[@aria-roledescription='line mark container']")
    paths = [group[0] for group in groups if "concat_1" in group.get("class")]
    return [(path.get("stroke"), path.get("stroke-dasharray")) for path in paths]


def test_equal_currents_do_not_cover_each_other_in_the_plot():
    colors, dashes = zip(*drawn_currents([3.9, 3.9, 3.5, 3.5], ["P1", "P2"]), strict=True)
    gaps = [float(pattern.split(",")[1]) for pattern in dashes]
    assert len(set(colors)) == 4
    assert [gap > 0 for gap in gaps] == [False, True, False, True]


def test_the_plot_of_a_large_pack_has_a_line_for_every_winding_that_conducts():
    lines = drawn_currents(SLOPE * 5, ["P1", "P2", "P1"] * 4 + ["P1", "P2", "off"])
    assert len(lines) == len(set(lines)) == 28
