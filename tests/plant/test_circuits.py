"""The standard test that every registered circuit passes in closed loop, and each one's own controllers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import packemu
from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.port import PREPARE, SOLVE, Port
from support import emulate, numbers, uneven

VARIANTS = [
    {"type": "next-to-next", "variant": "coupled", "filter_capacitance": 1e-4, "drive_power": 0.01},
    {"type": "next-to-next", "variant": "interleaved", "dead_time": 5e-9},
    {"type": "switched-capacitor", "variant": "chain"},
    {"type": "modular-bridge", "ring": False},
]
COMMANDS = {
    "next-to-next": ["off", 0.48, 0.5, 0.53],
    "multi-winding": ["off", {"S1": [0, 8e-6], "S4": [8.1e-6, 15e-6]}, {"S6": [1e-6, 12e-6]}],
}
every_circuit = pytest.mark.parametrize(
    "circuit", [*({"type": name} for name in CIRCUITS), *VARIANTS], ids=lambda table: " ".join(map(str, table.values()))
)


def pack(circuit, duration, **cells):
    cells = {"count": 4, "capacitance": 3, "voltage": [3.9, 3.6, 3.75, 3.5], "resistance": 0.005, **cells}
    if circuit["type"] in ("shuttle", "cell-to-stack"):  # their default of 2 A is for batteries
        circuit = {"rated_current": "50 mA", **circuit}
    return {"cells": cells, "circuit": circuit, "duration": duration}


def assert_ledger_closes(summary, capacitance):
    """From the voltages alone, apart from a bus capacitor's millijoules."""
    before, after = (np.square(summary[f"{when}_voltage_V"]) for when in ("initial", "final"))
    given_up = 0.5 * capacitance * (before - after).sum()
    assert summary["energy_lost_J"] >= 0
    assert sum(summary["losses_J"].values()) == pytest.approx(summary["energy_lost_J"])
    assert summary["energy_lost_J"] == pytest.approx(given_up, abs=0.01 * summary["energy_moved_J"] + 1e-9)


@every_circuit
class TestEveryCircuit:
    def test_an_uneven_pack_converges_and_its_ledger_closes(self, circuit):
        summary = emulate(pack(circuit, 300), {"stop": "balanced"}).summary
        assert summary["time_to_balance_s"] is not None
        assert summary["energy_lost_J"] > 0
        assert_ledger_closes(summary, 3)

    def test_off_means_no_current(self, circuit):
        result = emulate(pack(circuit, 2), {"controller.type": "none"})
        assert result.summary["final_voltage_V"] == result.summary["initial_voltage_V"]
        assert result.summary["peak_current_A"] == result.summary["energy_lost_J"] == 0
        assert not result["balancing_current_A"].any()

    def test_halving_the_tick_changes_little(self, circuit):
        slow = pack(circuit, 20, capacitance=150 if circuit["type"] == "multi-winding" else 15)
        coarse, fine = (emulate(slow, {"controller.period": tick}).summary for tick in (0.1, 0.05))
        moved = np.abs(np.subtract(fine["final_voltage_V"], fine["initial_voltage_V"])).max()
        assert coarse["final_voltage_V"] == pytest.approx(fine["final_voltage_V"], abs=0.02 * moved)
        assert coarse["energy_lost_J"] == pytest.approx(fine["energy_lost_J"], rel=0.03)

    def test_a_solved_cycle_does_not_depend_on_the_cycles_before_it(self, circuit):
        circuit, random = packemu.load(pack(circuit, 1)).circuit, np.random.default_rng(1)
        form = circuit.command_format(8)
        port = Port.empty(circuit.modules(8), form.width)
        solver, choices = circuit.solver(port), COMMANDS.get(circuit.type, ["off", *form.examples])
        for _ in range(20):
            commands = [choices[k] for k in random.integers(len(choices), size=len(port.commands))]
            port.commands[:] = form.encode_all(commands, range(1, len(commands) + 1))
            port.resistance[:] = random.uniform(0, 0.02, 8)
            solver(PREPARE)
            for _ in range(2):
                port.voltage[:] = random.uniform(2.5, 4.2, 8)
                port.state[:] = circuit.initial_state(port.voltage).sum()
                solver(SOLVE)
            fresh = circuit.solve_cycle(commands, port.voltage, port.resistance).port
            assert port.current.tolist() == fresh.current.tolist()
            assert port.result.tobytes() == fresh.result.tobytes()

    def test_mqtt_equals_memory(self, circuit):
        scenario = {**pack(circuit, 3), "sensors": {"noise": 0.001}, "network": {"delay": 0.2, "loss": 0.1}}
        assert numbers(packemu.run(scenario).summary) == numbers(emulate(scenario).summary)

    def test_it_takes_battery_cells_a_load_and_faults(self, circuit):
        events = [
            {"type": "module-dead", "module": 1, "at": 4, "until": 6},
            {"type": "leak", "cell": 2, "resistance": 10, "at": 2},
            {"type": "sensor-dropout", "cell": 3, "at": 7, "until": 8},
        ]
        cells = uneven(6, model="nmc", capacity="50 mAh", resistance=0.01, rc=[{"resistance": 0.01, "capacitance": 99}])
        summary = emulate(cells=cells, circuit=circuit, load={"current": 0.1}, events=events, duration=10).summary
        assert abs(summary["ledger_J"]["residual"]) < 0.01 * summary["energy_moved_J"]
        assert summary["load_charge_Ah"] == pytest.approx(1 / 3600)


@settings(max_examples=20)
@given(st.sampled_from(list(CIRCUITS)), st.integers(1, 8), st.integers(0, 999), st.sampled_from([0.5, 15.0]))
def test_no_energy_appears_in_a_random_pack(circuit, pairs, seed, capacitance):
    cells = uneven(2 * pairs, capacitance=capacitance, resistance={"min": 0, "max": 0.03})
    result = emulate(cells=cells, circuit={"type": circuit}, seed=seed, duration=2)
    assert np.diff(result["energy_lost_J"]).min() >= 0
    assert result.summary["final_energy_J"] <= result.summary["initial_energy_J"]
    assert_ledger_closes(result.summary, capacitance)


@pytest.mark.parametrize(
    ("scenario", "changes", "fine_tick"),
    [
        ("kirshenboim-prototype", {"duration": 1}, 1e-3),
        ("phung-two-cells", {"duration": 1}, 1e-3),
        ("tavakoli-14-cells-conventional", {"duration": 0.01, "controller.period": 0.01}, 1e-5),
    ],
)
def test_stiff_cases_are_right_at_a_long_tick(scenario, changes, fine_tick):
    coarse = emulate(scenario, changes).summary
    fine = emulate(scenario, {**changes, "controller.period": fine_tick}).summary
    assert coarse["final_voltage_V"] == pytest.approx(fine["final_voltage_V"], abs=1e-3)
    assert coarse["energy_lost_J"] == pytest.approx(fine["energy_lost_J"], rel=0.01)


def test_two_cells_on_a_converter_meet_exponentially():
    """At a duty of 0.5 the leg carries ΔV/2R and each cell half of that, so τ = 2·R·C."""
    result = emulate(cells={"count": 2, "voltage": [3.0, 3.3]}, circuit={"type": "next-to-next"}, duration=2)
    assert result["spread_V"] == pytest.approx(0.3 * np.exp(-result["time_s"] / (2 * 0.03 * 15)), rel=0.005)


def test_a_bled_cell_decays_through_its_resistor_and_stops_near_the_lowest():
    result = emulate(cells={"count": 2, "voltage": [3.6, 3.7]}, circuit={"type": "passive"}, duration=30)
    at_10_s, at_1_s = result["voltage_V"][[100, 10], 1]
    assert np.log(at_1_s / at_10_s) == pytest.approx(9 / (33 * 15), rel=1e-3)
    assert result.summary["final_voltage_V"] == pytest.approx([3.6, 3.605], abs=1e-3)


def test_the_prototype_balances_and_the_conventional_method_does_not():
    assert emulate("tavakoli-prototype").summary["time_to_balance_s"] == pytest.approx(139, rel=0.02)
    conventional = emulate("tavakoli-prototype", {"controller.type": "synchronous", "duration": 400})
    assert conventional.summary["time_to_balance_s"] is None
    assert conventional["spread_V"][[1000, -1]] == pytest.approx([0.8, 0.48], abs=0.01)


def test_forced_balancing_keeps_to_its_clamp_is_faster_and_stops():
    scenario = {"cells": uneven(4, capacitance=300, resistance=0.01), "circuit": {"type": "next-to-next"}}
    natural = emulate(scenario, {"duration": 400}).summary
    forced = emulate(scenario, {"duration": 400, "controller": {"type": "forced", "current_limit": 4}}).summary
    assert forced["time_to_balance_s"] < natural["time_to_balance_s"]
    assert forced["peak_current_A"] < 4 + 0.35  # half of the ripple
    assert forced["active_until_s"] < 400 == natural["active_until_s"]
    assert (natural["sensor_count"], forced["sensor_count"]) == (0, 4)


@pytest.mark.parametrize(
    ("target", "controller", "switches"),
    [
        (2, {}, {"S1 S2"}),
        (4, {}, {"S1 S3 S4"}),
        (4, {"flyback": "conventional"}, {"S1 S4"}),
        (5, {}, {"S6 S1 S5"}),
        (5, {"same_parity": "two-step"}, {"S1 S2", "S2 S6 S5"}),
    ],
)
def test_the_central_agent_picks_its_mode_from_the_cells_places(target, controller, switches):
    voltage = [3.7] + [3.5 if cell == target else 3.6 for cell in range(2, 7)]
    cells = {"count": 6, "capacitance": 1000, "voltage": voltage, "resistance": 0.001}
    result = emulate(cells=cells, circuit={"type": "multi-winding"}, controller=controller, duration=5)
    assert set(result["command"][:, 0]) == switches
    change = result["voltage_V"][-1] - voltage
    assert (change.argmin() + 1, change.argmax() + 1) == (1, target)


def test_a_controller_that_does_not_fit_the_circuit_is_refused():
    with pytest.raises(packemu.ScenarioError, match=r"controller.type: 'consensus' gives .* passive cannot take"):
        packemu.load({"cells": uneven(), "circuit": {"type": "passive"}, "controller": {"type": "consensus"}})


@pytest.mark.parametrize("circuit", ["modular-bridge", "multi-winding"])
def test_an_odd_count_is_refused_with_the_circuits_that_take_it(circuit):
    with pytest.raises(packemu.ScenarioError, match=r"cells.count: is 13.*12 or 14") as refusal:
        packemu.load({"cells": uneven(13), "circuit": {"type": circuit}})
    named = [name for name in CIRCUITS if f'"{name}"' in str(refusal.value)]
    assert named == ["next-to-next", "bus-capacitor", "switched-capacitor", "passive", "shuttle", "cell-to-stack"]
    assert all(packemu.load({"cells": uneven(13), "circuit": {"type": name}}) for name in named)


@pytest.mark.parametrize("variant", ["basic", "interleaved", "coupled"])
def test_a_link_moves_what_the_solver_finds_for_the_same_leg_current(variant):
    circuit = packemu.load(pack({"type": "next-to-next", "variant": variant}, 1)).circuit
    solved = circuit.solve_cycle([0.5], np.array([3.5, 3.8]))
    moved = circuit.link_current(solved.details()["leg_current_A"][0])
    assert solved.port.current == pytest.approx([-moved, moved], rel=1e-3)
    assert packemu.load(pack({"type": "passive"}, 1)).circuit.link_current(5) is None
