"""Designs keep to their requirements when pasted into a scenario, and validation is honest."""

import json
import tomllib

import pytest

from support import cli, cli_json, saved


def designed(*words):
    printed = cli("design", *words).stdout
    return tomllib.loads(printed[printed.index("[circuit]") :])["circuit"]


def cycle(circuit, voltage, commands):
    scenario = saved({"cells": {"count": len(voltage), "voltage": voltage}, "circuit": circuit})
    return cli_json("cycle", scenario, "--commands", json.dumps(commands))


@pytest.mark.parametrize("bridges", [2, 7, 48])
@pytest.mark.parametrize(("high", "low", "limit", "frequency"), [(4.5, 3.825, 1.5, 100e3), (3.65, 3.3, 4, 40e3)])
def test_a_bridge_design_keeps_within_its_current_in_both_worst_cases(bridges, high, low, limit, frequency):
    wanted = ("--v-max", high, "--delta-v", high - low, "--i-max", limit, "--frequency", frequency)
    circuit = designed("modular-bridge", "--cells", 2 * bridges, *wanted)
    cases = [
        cycle(circuit, [first] + [rest] * (2 * bridges - 1), [own] + [others] * (bridges - 1))
        for first, rest, own, others in ((high, low, "P1", "P2"), (low, high, "P2", "P1"))
    ]
    assert 0.95 * limit < max(case["peak_current_A"] for case in cases) <= limit
    assert [case["warnings"] for case in cases] == [[], []]


def test_a_bus_design_reaches_its_current_in_discontinuous_conduction():
    circuit = designed("bus-capacitor", "--v-min", 8, "--delta-v", 2, "--i-max", 2, "--set", "switch_resistance=0")
    found = cycle({**circuit, "bus_voltage": 10}, [12, 8], ["on", "on"])
    assert 1.98 < found["peak_current_A"] <= 2
    assert found["warnings"] == []


def test_a_converter_design_has_the_textbook_inductance_and_keeps_to_its_current():
    design = cli_json("design", "next-to-next", "--v-max", 4, "--ripple", 0.4, "--i-max", 6, "--delta-v", 0.2)
    assert design["circuit"]["inductance"] == pytest.approx(4 * 0.5 / (100e3 * 0.4), rel=0.01)
    found = cycle(design["circuit"], [3.8, 4.0], [design["design"]["highest_duty_with_the_upper_cell_high"]])
    assert found["leg_current_A"] == pytest.approx([6])


def test_a_converter_s_duty_limits_are_those_of_the_inductance_that_was_chosen():
    wanted = ("--v-max", 4, "--ripple", 0.05, "--i-max", 0.2, "--set", "dead_time=100ns")
    design = cli_json("design", "next-to-next", *wanted)
    found = cycle(design["circuit"], [4.0, 4.0], [design["design"]["highest_duty_when_level"]])
    assert found["leg_current_A"] == pytest.approx([0.2])


@pytest.mark.parametrize("words", [("--cells", 7), ("--i-max", "3 V"), ("--delta-v", 15), ("--frequency", 0)])
def test_a_bad_requirement_names_its_flag(words):
    outcome = cli("design", "modular-bridge", *words)
    assert outcome.exit_code == 2
    assert words[0] in outcome.stderr


def test_validation_agrees_with_ngspice_and_says_where_a_paper_does_not():
    claims = {claim["claim"]: claim for claim in cli_json("validate")}
    by_ngspice = {
        "Design example: peak in the circuit": (2.27, "does not reproduce"),
        "Inductor current, 3.0 V and 3.3 V, duty 0.5": (3.75, "reproduces"),
        "Coupled cell current by eq. 12": (3.75, "does not reproduce"),
        "12 V cell's current in its turn, by eq. 6": (0.376, "does not reproduce"),
        "Transfer ratio, enhanced flyback, k = 0.948": (95.4, "reproduces"),
        "Transfer ratio, forward": (81.1, "does not reproduce"),
    }
    for name, (value, verdict) in by_ngspice.items():
        assert (claims[name]["our_value"], claims[name]["verdict"]) == (pytest.approx(value, rel=0.01), verdict)
    assert all(claim["note"] for claim in claims.values() if claim["verdict"] != "reproduces")
