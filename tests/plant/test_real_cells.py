"""Tables of resistance, parallel groups, cell files, temperature and ageing, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import expm

import packemu
from support import emulate

STRAIGHT = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 2}
LARGE = {**STRAIGHT, "capacity": "1000 Ah"}
NODE = {"ambient": "20 degC", "heat_capacity": "50 J/K", "resistance": "8 K/W"}
YEAR = 365 * 86400


def unbalanced(cells, tick, **tables):
    return emulate(cells=cells, circuit={"type": "passive"}, controller={"type": "none", "period": tick}, **tables)


@pytest.mark.parametrize("tick", [0.5, 300])
def test_tables_and_the_thermal_node_together_follow_an_independent_solver(tick):
    axes = {"temperature": ["0 degC", "40 degC"], "current": [0, 4], "soc": [0, 0.3, 1]}
    r0 = np.array([[[0.2, 0.1, 0.12], [0.15, 0.08, 0.1]], [[0.08, 0.04, 0.05], [0.07, 0.03, 0.04]]])
    farads = {"soc": [0, 1], "values": [300, 900]}
    cells = {**STRAIGHT, "soc": 0.8, "min_voltage": 2, "resistance": {**axes, "values": r0}}
    cells["rc"] = [{"resistance": {**axes, "values": r0 / 2}, "capacitance": farads}]
    thermal = {**NODE, "ambient": "5 degC"}
    summary = unbalanced(cells, tick, thermal=thermal, load={"current": 2}, duration=1200).summary
    table = RegularGridInterpolator(([0, 40], axes["current"], axes["soc"]), r0)

    def rates(t, y):
        soc, resistance = 0.8 - t / 1800, table([y[1], 2, 0.8 - t / 1800])[0]
        return (2 - 2 * y[0] / resistance) / (300 + 600 * soc), (2 * (2 * resistance + y[0]) - (y[1] - 5) / 8) / 50

    rc, celsius = solve_ivp(rates, (0, 1200), [0, 5], rtol=1e-8, atol=1e-10).y[:, -1]
    soc = 0.8 - 1200 / 1800
    assert summary["final_temperature_C"] == pytest.approx([celsius] * 2, abs=2e-3)
    assert summary["final_terminal_voltage_V"][0] == pytest.approx(
        3 + soc - rc - 2 * table([celsius, 2, soc])[0], abs=5e-5
    )
    assert abs(summary["ledger_J"]["residual"]) < 1e-5 * summary["ledger_J"]["load"]


def test_a_table_is_held_outside_its_temperatures_with_a_warning():
    cells = {**STRAIGHT, "resistance": {"temperature": ["10 degC", "25 degC"], "values": ["50 mOhm", "20 mOhm"]}}
    summary = unbalanced(cells, 1, thermal={"ambient": "-5 °C"}, load={"current": 1}, duration=1).summary
    assert np.subtract(summary["final_voltage_V"], summary["final_terminal_voltage_V"]) == pytest.approx([0.05] * 2)
    assert "reached -5 °C, but its tables cover 10 °C to 25 °C" in summary["warnings"][0]


@pytest.mark.parametrize("tick", [1, 600])
def test_joined_thermal_nodes_follow_their_closed_form(tick):
    thermal = {**NODE, "ambient": ["20 degC", "300 K", "40 °C"], "initial": "25 degC", "neighbor_resistance": 4}
    result = unbalanced(
        {**LARGE, "count": 3, "resistance": [0.1, 0.2, 0.05]}, tick, thermal=thermal, load={"current": 2}, duration=600
    )
    conductance = np.eye(3) / 8 + np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]) / 4
    steady = np.linalg.solve(conductance, 4 * np.array([0.1, 0.2, 0.05]) + np.array([20, 26.85, 40]) / 8)
    assert result["temperature_C"][-1] == pytest.approx(
        steady + expm(-conductance * 600 / 50) @ (25 - steady), abs=3e-3
    )


@pytest.mark.parametrize("tick", [1, 700])
def test_a_cell_trails_an_ambient_ramp_by_its_time_constant(tick):
    ambient = {"time": [0, 1000], "temperature": ["10 degC", "30 degC"]}
    summary = unbalanced(STRAIGHT, tick, thermal={**NODE, "ambient": ambient}, duration=1400).summary
    assert summary["final_temperature_C"][0] == pytest.approx(
        30 - 0.02 * 400 * (1 - np.exp(-2.5)) * np.exp(-1), abs=1e-4
    )


def test_an_ambient_profile_may_repeat_and_cells_without_a_node_follow_it():
    thermal = {"ambient": {"time": [0, 50, 100], "temperature": ["10 degC", "30 degC", "10 degC"]}, "repeat": True}
    result = unbalanced(STRAIGHT, 25, thermal={**thermal, "ambient_offset": [0, 5]}, duration=250)
    assert result["temperature_C"][:, 1] == pytest.approx(([15, 25, 35, 25] * 3)[:11])


def test_a_share_of_the_bleed_resistor_s_heat_warms_its_own_cell():
    events = [{"type": "module-stuck", "module": 2, "command": "on"}]
    summary = unbalanced(LARGE, 60, thermal={**NODE, "balancer_heat_share": 0.5}, events=events, duration=7200).summary
    assert summary["final_temperature_C"] == pytest.approx([20, 20 + 8 * 0.5 * 3.5**2 / 33], abs=2e-3)


@pytest.mark.parametrize("cell", [None, 2])
def test_failed_cooling_trips_the_temperature_limit_and_the_load_returns_after_it(cell):
    thermal = {**NODE, "max_temperature": "30 degC", "reconnect_margin": "2 K"}
    events = [{"type": "cooling-failure", "cell": cell, "until": 1000}]
    result = unbalanced(
        {**LARGE, "resistance": 0.25, "min_voltage": 2},
        10,
        thermal=thermal,
        events=events,
        load={"current": 2},
        duration=1200,
    )
    assert result.summary["load_cuts"] == [
        {"time_s": pytest.approx(500, abs=0.01), "reason": f"cell {cell or 1} reached its limit of 30 °C"}
    ]
    assert result.summary["load_charge_Ah"] * 1800 == pytest.approx(500 + 200 - 400 * np.log(10 / 8), abs=0.02)


def test_a_parallel_group_adds_capacities_and_conductances_and_narrows_the_spread():
    cells = {
        **STRAIGHT,
        "parallel": 2,
        "capacity": ["1 Ah", "2 Ah", "1 Ah", "1 Ah"],
        "resistance": [0.03, 0.06, 0.1, 0.1],
    }
    summary = unbalanced(cells, 1, thermal=NODE, load={"c_rate": 1}, duration=1).summary
    assert summary["final_capacity_Ah"] == pytest.approx([3, 2])
    assert np.subtract(summary["final_voltage_V"], summary["final_terminal_voltage_V"]) == pytest.approx([0.05, 0.125])
    assert summary["final_temperature_C"][1] - 20 == pytest.approx(2.5 * 0.125 / 100, rel=0.01)
    drawn = {**STRAIGHT, "count": 2000, "parallel": 4, "capacity_factor": {"mean": 1, "sd": "2 %"}}
    capacity = packemu.load({"cells": drawn}).cells.build(0).capacity / 3600
    assert (capacity.mean(), capacity.std()) == pytest.approx((4, 0.04), abs=0.003)


@pytest.mark.parametrize("tick", [3600, 86400 * 5])
@pytest.mark.parametrize(
    ("cells", "model", "left"),
    [
        ({"model": "lfp", "soc": 0.5}, "naumann-lfp", 0.9575),
        ({"model": "nmc", "voltage": 3.7}, "schmalstieg-nmc", 0.9761),
    ],
)
def test_a_year_at_rest_leaves_the_published_capacity(cells, model, left, tick):
    ageing = {"model": model, "rate": [1, 2]}
    summary = unbalanced({**cells, "count": 2, "capacity": "1 Ah"}, tick, ageing=ageing, duration=YEAR).summary
    assert summary["final_capacity_Ah"] == pytest.approx([left, 2 * left - 1], abs=1e-4)
    assert summary["final_soc"] == summary["initial_soc"]
    assert abs(summary["ledger_J"]["residual"]) < 1e-6


def test_calendar_ageing_carries_on_from_the_equivalent_time_when_the_stress_changes():
    ambient = {"time": [0, YEAR / 2, YEAR / 2, YEAR], "temperature": ["25 degC", "25 degC", "45 degC", "45 degC"]}
    tables = {"thermal": {"ambient": ambient}, "ageing": {"model": "naumann-lfp"}, "duration": YEAR}
    summary = unbalanced({"model": "lfp", "count": 2, "capacity": "1 Ah", "soc": 0.9}, 86400, **tables).summary
    cool = 1.2571e-5 * (2.8575 * 0.4**3 + 0.60225)
    warm = cool * np.exp(-17126 / 8.314 * (1 / 318.15 - 1 / 298.15))
    equivalent = (cool * np.sqrt(YEAR / 2) / warm) ** 2
    assert summary["final_capacity_Ah"][0] == pytest.approx(1 - warm * np.sqrt(equivalent + YEAR / 2), abs=1e-6)


@pytest.mark.parametrize("tick", [10, 3600])
@pytest.mark.parametrize("model", ["naumann-lfp", "schmalstieg-nmc"])
def test_cycling_ages_capacity_and_resistance_by_the_published_formulas(model, tick):
    """Twenty days between 30 % and 90 % at 0.5 C. The low rate keeps the depth in ampere-hours as it began."""
    steps = [{"c_rate": 0.5, "duration": 4320}, {"c_rate": -0.5, "duration": 4320}]
    tables = {
        "load": {"steps": steps, "repeat": True},
        "ageing": {"model": model, "rate": 0.01},
        "duration": 20 * 86400,
    }
    summary = unbalanced({**STRAIGHT, "soc": 0.9, "resistance": 0.01}, tick, **tables).summary
    soc, seconds, cycles = np.linspace(0.3, 0.9, 6001), 20 * 86400, 200 * 0.6
    if model == "naumann-lfp":
        lost = 1.2571e-5 * np.sqrt(np.mean((2.8575 * (soc - 0.5) ** 3 + 0.60225) ** 2) * seconds)
        lost += (0.0630 * 0.5 + 0.0971) * 1.0923 * np.sqrt(cycles) / 100
        gained = 3.4194e-10 * np.mean(1.5604 - 3.3903 * (soc - 0.5) ** 2) * seconds
        gained += (0.0021 - 0.0020 * 0.5) * (6.8477 * 0.1**3 + 0.9182) * cycles / 100
    else:
        volts, rms, throughput = 3 + soc, np.sqrt(np.mean((3 + soc) ** 2)), 2 * cycles * 2.15
        lost = (np.mean(((7.543 * volts - 23.75) * 1e6 * np.exp(-6976 / 298.15)) ** (4 / 3)) * 20) ** 0.75
        lost += (7.348e-3 * (rms - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * 0.6) * np.sqrt(throughput)
        gained = (np.mean(((5.270 * volts - 16.32) * 1e5 * np.exp(-5986 / 298.15)) ** (4 / 3)) * 20) ** 0.75
        gained += (2.153e-4 * (rms - 3.725) ** 2 - 1.521e-5 + 2.798e-4 * 0.6) * throughput
    resistance = (summary["final_terminal_voltage_V"][0] - summary["final_voltage_V"][0]) / 0.5
    assert (1 - summary["final_capacity_Ah"][0], resistance / 0.01 - 1) == pytest.approx(
        (lost / 100, gained / 100), rel=3e-3
    )
    assert any("extrapolated" in warning for warning in summary["warnings"]) == (model == "schmalstieg-nmc")


CELL_FILE = """
[cells]
model = "table"
capacity = "2 Ah"
ocv = "curve.csv"
resistance = "30 mOhm"
[thermal]
heat_capacity = "50 J/K"
resistance = "8 K/W"
"""


def test_a_cell_file_fills_in_the_keys_that_a_scenario_leaves_out():
    Path("cells").mkdir()
    Path("cells/curve.csv").write_text("soc,voltage\n0,3\n1,4\n")
    Path("cells/a.toml").write_text(CELL_FILE)
    Path("cells/b.toml").write_text(CELL_FILE.replace("2 Ah", "5 Ah"))
    cells = {"count": 2, "from": "cells/a.toml", "resistance": 0.01}
    scenario = packemu.load({"cells": cells, "thermal": {"resistance": 2}})
    assert (scenario.cells.capacity, scenario.cells.resistance) == (7200, 0.01)
    assert (scenario.thermal.heat_capacity, scenario.thermal.resistance) == (50, 2)
    assert packemu.load({"cells": cells}).thermal is None
    assert packemu.load(scenario, {"cells.from": "cells/b.toml"}).cells.capacity == 18000
    saved = packemu.run(scenario, set={"duration": 1}, broker="memory").scenario_toml
    Path("cells/a.toml").unlink()
    Path("saved.toml").write_text(saved)
    assert packemu.load("saved.toml").thermal == scenario.thermal


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"thermal.ambient": 25}, "thermal.ambient: 25 is not a temperature with its unit"),
        ({"thermal.ambient": "25 K"}, "which no cell can have"),
        ({"thermal.heat_capacity": 50}, "thermal.resistance: is missing"),
        ({"events": [{"type": "cooling-failure"}]}, "Set thermal.heat_capacity"),
        ({"cells.from": "nowhere.toml"}, "cells.from: 'nowhere.toml' is neither a file nor a bundled cell"),
        ({"cells.resistance": {"soc": [0, 1], "values": [1, 2, 3]}}, "cells.resistance.values: must have 2 items"),
        ({"cells.resistance": {"soc": [0, 1], "values": [[1], 2]}}, "cells.resistance.values: must have 2 items"),
        ({"cells.resistance": {"soc": [1, 0], "values": [1, 2]}}, "cells.resistance.soc: must rise"),
        ({"cells": {"count": 2}, "ageing.model": "naumann-lfp"}, "ageing: needs battery cells"),
    ],
)
def test_a_real_cell_that_cannot_be_meant_is_refused(change, said):
    with pytest.raises(packemu.ScenarioError) as refusal:
        packemu.load({"cells": STRAIGHT}, change)
    assert said in str(refusal.value)


@pytest.mark.parametrize("at_two_amperes", [0.02, 0.09, 0.5])
def test_a_hold_finds_its_current_where_resistance_depends_on_it(at_two_amperes):
    resistance = {"current": [1, 2], "values": [0.04, at_two_amperes]}
    steps = [{"current": -3, "until_voltage": 3.545}, {"hold_voltage": 3.545}]
    cells = {**LARGE, "capacity": "10000 Ah", "resistance": resistance}
    result = unbalanced(cells, 1, load={"steps": steps}, duration=1)
    current = -result["load_current_A"][-1]
    assert current * np.interp(current, [1, 2], resistance["values"]) == pytest.approx(0.045, abs=1e-6)


@pytest.mark.parametrize("tick", [600, 86400])
def test_ageing_follows_a_daily_swing_of_temperature_at_any_tick(tick):
    ambient = {"time": [0, 43200, 86400], "temperature": ["10 degC", "40 degC", "10 degC"]}
    tables = {"thermal": {"ambient": ambient, "repeat": True}, "ageing": {}, "duration": "30 day"}
    summary = unbalanced({"model": "lfp", "count": 2, "capacity": "1 Ah"}, tick, **tables).summary
    stress = 1.2571e-5 * 0.60225 * np.exp(-17126 / 8.314 * (1 / np.linspace(283.15, 313.15, 9999) - 1 / 298.15))
    assert 1 - summary["final_capacity_Ah"][0] == pytest.approx(np.sqrt(np.mean(stress**2) * 30 * 86400), rel=1e-3)
