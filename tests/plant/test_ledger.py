"""The figures by which a pack is judged, and the account of its energy."""

import numpy as np
import pytest

from packemu.plant import ledger
from packemu.running.emulation import Emulation
from packemu.running.interrupts import run_interruptibly
from packemu.running.transport import Transport
from packemu.scenarios.loading import load
from support import emulate

STRAIGHT = {"model": "table", "ocv": {"soc": [0, 1], "voltage": [3.0, 4.0]}, "capacity": "1 Ah", "count": 2}
IDLE = {"circuit": {"type": "passive"}, "controller": {"type": "none", "period": 1}}


@pytest.mark.parametrize(
    ("cells", "usable", "possible"),
    [
        ({}, 0.5, 0.5),
        ({"soc": [0.4, 0.5]}, 0.4, 0.5),
        ({"soc": [0.1, 0.2]}, 0.4, 0.5),
        ({"soc": [0.1, 0.9]}, 0.0, 0.5),
        ({"capacity": ["1 Ah", "2 Ah"], "ocv_offset": [0, 0.1]}, 0.5, 0.5),
    ],
)
def test_usable_and_possible_capacity_lie_inside_the_voltage_window(cells, usable, possible):
    summary = emulate(cells={**STRAIGHT, "min_voltage": 3.25, "max_voltage": 3.75, **cells}, duration=1, **IDLE).summary
    assert (summary["initial_usable_capacity_Ah"], summary["final_usable_capacity_Ah"]) == pytest.approx(
        (usable, usable)
    )
    assert summary["final_possible_capacity_Ah"] == pytest.approx(possible)


def test_every_initial_figure_includes_the_events_of_time_zero():
    events = [{"type": "imbalance", "cell": 1, "soc": 0.2}, {"type": "capacity-fade", "cell": 2, "factor": 0.5}]
    result = emulate(cells=STRAIGHT, events=events, duration=2, **IDLE)
    summary = result.summary
    assert summary["initial_voltage_V"] == pytest.approx([3.7, 3.5]) == result["voltage_V"][0]
    assert summary["initial_soc"] == pytest.approx([0.7, 0.5])
    assert (summary["initial_spread_V"], summary["initial_soc_spread"]) == pytest.approx((0.2, 0.2))
    assert summary["initial_usable_capacity_Ah"] == pytest.approx(0.5)
    assert summary["initial_energy_J"] == pytest.approx(3600 * 0.7 * 3.35 + 1800 * 0.5 * 3.25)
    assert set(summary["ledger_J"].values()) == {0}


@pytest.mark.parametrize("rc", [[], [{"resistance": 0.03, "time_constant": 5}]])
@pytest.mark.parametrize("current", [-0.01, -0.05, -0.11, -0.2, -1, 0.05])
def test_no_heat_is_negative_and_together_they_are_the_cells_true_heat(current, rc):
    cells = {"count": 4, "model": "nmc", "soc": [0.5, 0.7, 0.7, 0.7], "resistance": 0.05, "rc": rc}
    result = emulate(cells=cells, circuit={"type": "passive"}, load={"current": current}, duration=100)
    summary, lines = result.summary, result.summary["ledger_J"]
    assert min(lines["load_heat"], lines["hysteresis"], *summary["losses_J"].values()) >= 0
    total = result["balancing_current_A"][1:] + current
    heat = 0.1 * (total * (result["voltage_V"] - result["terminal_voltage_V"])[1:]).sum()
    assert lines["load_heat"] + summary["losses_J"]["cell"] == pytest.approx(heat, rel=2e-3)
    assert sum(summary["losses_J"].values()) == pytest.approx(summary["energy_lost_J"])
    assert abs(lines["residual"]) < 1e-3 * summary["energy_lost_J"]


def test_a_large_load_does_not_hide_an_error_in_the_balancer_s_account():
    cells = {"count": 4, "model": "nmc", "capacity": "100 Ah", "soc": [0.5, 0.7, 0.7, 0.7]}
    scenario = load({"cells": cells, "circuit": {"type": "passive"}, "load": {"current": 100}, "duration": 60})
    run = Emulation(scenario, Transport(broker="memory"))
    run_interruptibly(run.run())

    def errors():
        fall = run.initial.energy - run.plant.pack.snapshot().energy
        return list(
            ledger.ledger_errors(run.tick.pack, ledger.energy_ledger(run.tick.pack, fall), 0.0, run.initial.energy)
        )

    assert errors() == []
    run.tick.pack.totals["losses"][:] *= 0.95
    (error,) = errors()
    assert "balancer's energy ledger" in error
    assert "5.0%" in error


def test_soc_balance_is_timed_and_can_end_the_run():
    events = [{"type": "module-stuck", "module": 2, "command": "on"}]
    tables = {**IDLE, "events": events, "stop": "soc-balanced", "balanced_within_soc": "2 %"}
    summary = emulate(cells={**STRAIGHT, "soc": [0.5, 0.6]}, duration="2 h", **tables).summary
    assert summary["time_to_soc_balance_s"] == summary["simulated_time_s"] == np.ceil(33 * 3600 * np.log(3.6 / 3.52))


@pytest.mark.parametrize(("bled", "outcome"), [(2, "unfinished"), (1, "diverged"), (None, "stalled")])
def test_a_pack_that_is_not_balanced_says_where_it_was_going(bled, outcome):
    events = [{"type": "module-stuck", "module": bled, "command": "on"}] if bled else []
    summary = emulate(cells={**STRAIGHT, "soc": [0.5, 0.6]}, duration=1000, events=events, **IDLE).summary
    assert summary["outcome"] == outcome


def test_the_least_time_is_that_of_the_busiest_link():
    """Half of the string is 10 % above the other half, so the middle link moves 2 × 4.5 % of a cell at 1 A."""
    cells = {**STRAIGHT, "count": 4, "soc": [0.5, 0.5, 0.6, 0.6]}
    tables = {"circuit": {"type": "next-to-next"}, "controller": {"type": "forced", "current_limit": 2}}
    summary = emulate(cells=cells, duration=1, **tables).summary
    assert summary["least_time_to_soc_balance_s"] == pytest.approx(2 * 0.045 * 3600)


def test_unequal_cells_are_balanced_once_all_of_the_possible_capacity_is_usable():
    """The large cell is full first, and has room for 99 % of the small one's capacity from 1 − 0.49/2 of its charge."""
    cells = {**STRAIGHT, "capacity": ["1 Ah", "2 Ah"], "soc": [0.5, 0.8]}
    events = [{"type": "module-stuck", "module": 2, "command": "on"}]
    summary = emulate(cells=cells, duration="1 h", events=events, **IDLE).summary
    assert summary["time_to_capacity_balance_s"] == np.ceil(33 * 7200 * np.log(3.8 / 3.755))
    assert (summary["outcome"], summary["time_to_soc_balance_s"]) == ("balanced", None)
