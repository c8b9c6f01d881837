"""The shuttle against its closed form."""

import numpy as np
import pytest

import packemu
from support import commanded, emulate

ONE_TO_THREE = {"from": 1, "to": 3}


def shuttle(commands, voltage, duration=10, cells=None, **circuit):
    cells = {"count": len(voltage), "capacitance": 100, "voltage": voltage} | (cells or {})
    return emulate(
        cells=cells, circuit={"type": "shuttle", **circuit}, controller=commanded(*commands), duration=duration
    )


@pytest.mark.parametrize("efficiency", [0.6, 1.0])
def test_one_capacitor_falls_in_a_line_and_the_other_gets_the_efficiency_s_share_of_its_energy(efficiency):
    summary = shuttle([ONE_TO_THREE], [4.0, 3.5, 3.0], rated_current=3, efficiency=efficiency).summary
    source = 4.0 - 1.5 * 10 / 100
    given = 50 * (4.0**2 - source**2)
    changes = [source - 4.0, 0, np.sqrt(9 + efficiency * given / 50) - 3.0]
    assert np.subtract(summary["final_voltage_V"], [4.0, 3.5, 3.0]) == pytest.approx(changes, rel=1e-3)
    assert summary["losses_J"]["converter"] == pytest.approx((1 - efficiency) * given, rel=1e-3, abs=1e-9)
    assert abs(summary["ledger_J"]["residual"]) < 1e-3 * given


def test_the_cells_resistance_carries_the_whole_current_for_half_of_the_time():
    result = shuttle([ONE_TO_THREE], [4.0, 3.5, 3.0], 1, {"capacitance": 1e7, "resistance": 0.1})
    taking = max(np.roots([0.1, 3.0, -0.85 * 2 * (4.0 - 0.1 * 2)]))
    assert result["balancing_current_A"][-1] == pytest.approx([1, 0, -taking / 2], rel=1e-6)
    assert result.summary["losses_J"]["cell"] == pytest.approx(0.1 * (2**2 + taking**2) / 2, rel=1e-6)
    assert result.summary["peak_current_A"] == pytest.approx(max(2, taking))


def test_each_module_counts_its_own_cells_and_touches_no_other():
    result = shuttle([{"from": 3, "to": 1}, {"from": 1, "to": 2}, "off"], [3.7] * 7, 1, cells_per_module=3)
    assert np.sign(result["balancing_current_A"][-1]).tolist() == [-1, 0, 1, 1, -1, 0, 0]
    assert result["command"][0].tolist() == ["3 to 1", "1 to 2", "off"]


@pytest.mark.parametrize("soc", [[0.01, 0.5, 0.5], [0.5, 0.5, 0.99]], ids=["empty", "full"])
def test_it_stops_at_the_end_of_a_cell_s_curve(soc):
    cells = {"count": 3, "model": "nmc", "capacity": "1 Ah", "soc": soc}
    summary = emulate(
        cells=cells, circuit={"type": "shuttle"}, controller=commanded(ONE_TO_THREE), duration=100
    ).summary
    assert min(summary["final_soc"][0], 1 - summary["final_soc"][2]) == pytest.approx(0, abs=1e-6)
    assert np.abs(np.subtract(summary["final_soc"], soc)).max() < 0.015


def test_it_says_when_it_cannot_keep_to_its_current():
    summary = shuttle([ONE_TO_THREE], [4.0, 3.5, 0.2]).summary
    (warning,) = summary["warnings"]
    assert "could not keep to circuit.rated_current" in warning
    assert abs(summary["ledger_J"]["residual"]) < 1e-2 * summary["energy_moved_J"]


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        ({"from": 1, "to": 3}, '"to" is 3, which is no cell of the module'),
        ({"from": 0, "to": 1}, '"from" is 0'),
        ({"from": 1.5, "to": 1}, '"from" is 1.5'),
        ({"from": 2, "to": 2}, "are both cell 2"),
        ({"from": 1}, "is no command of shuttle"),
        ("on", "is no command of shuttle"),
    ],
)
def test_a_wrong_command_names_the_module_and_the_right_form(command, problem):
    with pytest.raises(packemu.RunError, match=f'module 2 .*{problem}.*{{"from": 1, "to": 2}}'):
        shuttle(["off", command], [3.7] * 5, cells_per_module=3)


def test_modules_of_one_cell_are_refused():
    with pytest.raises(packemu.ScenarioError, match=r"circuit.cells_per_module: is 1.*Use 2 or more"):
        shuttle(["off"], [3.7] * 2, cells_per_module=1)
