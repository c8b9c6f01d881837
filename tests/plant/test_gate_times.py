"""A bridge's own gate times. Those of tests/reference are checked against ngspice in test_cycle.py."""

import numpy as np
import pytest

import packemu
from packemu.running.operating_point import OperatingPoint
from support import cli, cli_json, commanded, emulate, numbers, saved

CELLS = {"count": 6, "voltage": [3.9, 3.5, 3.7, 3.45, 3.8, 3.6], "resistance": 0.01}
IDEAL = {"switch_resistance": 0, "winding_resistance": 0, "diode_drop": 0}


def solve(commands, cells=CELLS, **circuit):
    return OperatingPoint(packemu.load({"cells": cells, "circuit": circuit}), commands).describe()


def test_the_times_of_the_patterns_give_the_patterns_numbers():
    own = solve([[0, 3.8e-6], np.array([3.8e-6, 5.3e-6]), ["0 s", "3.8 us"]])
    assert own == solve(["P1", "P2", "P1"])


@pytest.mark.parametrize(("closes", "on_time"), [(0, 0.1e-6), (1.2e-6, 2e-6), (5e-6, 1.5e-6)])
def test_one_ideal_bridge_has_the_closed_form_peak_wherever_its_window_lies(closes, on_time):
    found = solve([[closes, closes + on_time]], {"count": 2, "voltage": 4.0, "resistance": 0}, **IDEAL)
    assert found["peak_current_A"] == pytest.approx(4.0 * on_time / (4.6e-6 + 2 * 10e-6), rel=1e-6)
    assert found["conduction_ends_s"] == pytest.approx(closes + 2 * on_time, rel=0.01)


def test_times_are_rounded_to_the_timer():
    assert solve([[0.04e-6, 1.26e-6], "off", "off"]) == solve([[0, 1.3e-6], "off", "off"])
    assert solve([[1e-6, 1.04e-6], [0, 0], "off"])["peak_current_A"] == 0
    fine = solve([[0, 1.26e-6], "off", "off"], timer_resolution="1 ns")["peak_current_A"]
    assert fine == pytest.approx(solve([[0, 1.3e-6], "off", "off"])["peak_current_A"] * 1.26 / 1.3, rel=2e-3)


def test_no_energy_appears_under_random_times_on_a_long_ring():
    random = np.random.default_rng(3)
    cells = {"count": 120, "voltage": random.uniform(3.3, 4.1, 120).tolist(), "resistance": 0.01}
    for _ in range(5):
        closes = random.uniform(0, 3e-6, 60)
        found = solve(np.column_stack([closes, closes + random.uniform(0, 1.5e-6, 60)]).tolist(), cells)
        lost = found["power_given_W"] - found["power_received_W"]
        assert lost == pytest.approx(sum(found["losses_W"].values()), abs=0.003 * found["power_given_W"])


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        ("[3e-6,1e-6]", "opens the switches before it closes them"),
        ("[0,1.1e-5]", "is not within the period of 10 µs"),
        ("[-1e-7,1e-6]", "is not within the period of 10 µs"),
        ("[0,3.8]", "in seconds, each from 0 to 1e-05"),
        ("[0,nan]", "[0, nan] has a time that is not a number"),
        ("[0,true]", "`opens` of [closes, opens] is no time"),
        ('["1 V",1e-6]', "`closes` of [closes, opens] is no time"),
        ("[0,1e-6,2e-6]", "or [closes, opens] with two times in seconds"),
        ("0.5", "as a tuple, use a list"),
    ],
)
def test_wrong_times_are_refused(command, problem):
    outcome = cli("cycle", saved({"cells": CELLS}), "--commands", f"P1,{command},off")
    assert outcome.exit_code == 2
    assert "module 2" in outcome.stderr
    assert problem in " ".join(outcome.stderr.split())


def test_a_timer_that_is_coarser_than_the_period_refuses_only_own_times():
    assert solve(["P1", "P2", "off"], timer_resolution="1 ms") == solve(["P1", "P2", "off"])
    with pytest.raises(packemu.ScenarioError, match="timer_resolution is 1 ms"):
        solve([[0, 1e-6], "P2", "off"], timer_resolution="1 ms")


@pytest.mark.parametrize("window", [[0, 6e-6], [0, 10e-6], [9e-6, 10e-6]])
def test_a_core_that_does_not_reset_is_warned_of(window):
    in_a_cycle = cli_json("cycle", saved({"cells": CELLS}), "--commands", f"{window},off,off")["warnings"]
    in_a_run = emulate(cells=CELLS, controller=commanded(window, "off", "off"), duration=0.1).summary["warnings"]
    for warnings in (in_a_cycle, in_a_run):
        assert any("does not reset within the period" in warning for warning in warnings)


def test_a_core_that_nothing_limits_is_refused():
    with pytest.raises(packemu.RunError, match="would saturate"):
        solve([[0, 8e-6]], {"count": 2, "voltage": 4.0, "resistance": 0}, **IDEAL)


def test_a_run_records_the_rounded_times_and_is_the_same_over_mqtt():
    commands = [0, 2.04e-6], "P2", [2e-6, 3e-6]
    scenario = {"cells": CELLS, "controller": commanded(*commands), "duration": 1}
    result = emulate(scenario)
    assert result["command"][0].tolist() == ["[0, 2e-06]", "P2", "[2e-06, 3e-06]"]
    assert result["balancing_current_A"][1] == pytest.approx(solve(commands)["cell_current_A"], rel=0.01)
    stuck = [{"type": "module-stuck", "module": k, "command": one, "at": 0} for k, one in enumerate(commands, 1)]
    by_events = emulate(scenario, {"controller": {"type": "none"}, "events": stuck}).summary
    assert by_events["final_voltage_V"] == result.summary["final_voltage_V"]
    assert numbers(packemu.run(scenario).summary) == numbers(result.summary)


def test_cycle_prints_the_times_as_the_timer_runs_them_and_forgives_an_error_of_rounding():
    outcome = cli("cycle", "tavakoli-prototype", "--commands", "[-1e-22,1.94e-6],P2")
    assert "rounded to circuit.timer_resolution: [0, 1.9e-06], P2" in " ".join(outcome.stdout.split())
