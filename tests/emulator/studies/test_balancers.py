"""The study `balancers`: its cases, a real comparison, and its sentence on made-up runs."""

import re
from pathlib import Path

import pytest

import packemu
from made_up import battery, failed, sweep_of
from packemu.plant.circuits import CIRCUITS
from packemu.report.sweep.figures import sweep_figures
from packemu.results.verdict.left_out import losses_left_out
from packemu.studies.medians import median_rows
from packemu.studies.plan import make_plan
from packemu.studies.store import read_sweep
from support import cli, emulate, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

CELLS = {"count": 4, "model": "nmc", "capacity": "10 Ah", "soc": [0.5, 0.5, 0.5, 0.56]}
PACK = {"duration": "1 h", "cells": CELLS, "controller": {"period": 30}}
NONE = "no balancer"


def plan_of(pack, vary=None):
    return make_plan("balancers", vary, seeds=1, set=None, scenario=pack)


def cases_of(pack):
    return {run.values["case"]: run.scenario for run in plan_of(pack).runs}


def test_a_real_comparison_has_no_idle_draw_in_its_baseline_and_obeys_the_closed_forms():
    pack = saved(PACK | {"circuit": {"type": "passive", "idle_current": "10 mA"}})
    outcome = cli("sweep", "balancers", "--scenario", pack, "--seeds", 1, "--workers", 1, "--out", "all")
    assert outcome.exit_code == 0, outcome.stderr
    sweep = read_sweep(Path("all"))
    runs = {row["case"]: summary for row, summary in zip(sweep.rows, sweep.summaries, strict=True)}
    assert set(runs) == {NONE, *CIRCUITS}
    alone = runs.pop(NONE)
    assert alone["energy_lost_J"] == 0
    assert alone["final_soc"] == pytest.approx(CELLS["soc"], abs=1e-9)
    for name, run in runs.items():
        assert run["gain_over_no_balancer"] == pytest.approx(run["final_usable_share"] - alone["final_usable_share"])
        boards_on_cells = 6 if name == "next-to-next" else 4
        mean_voltage = sum(run["final_voltage_V"]) / 4
        assert run["losses_J"]["idle"] == pytest.approx(0.01 * 3600 * boards_on_cells * mean_voltage, rel=0.01)
    bled = 0.06 * 10 * 3600 * alone["final_voltage_V"][3]
    assert runs["passive"]["energy_lost_J"] - runs["passive"]["losses_J"]["idle"] == pytest.approx(bled, rel=0.1)
    assert sweep.verdict.startswith("At a rating of 2 A, ")
    assert "a plain resistor is enough if you can accept" in sweep.answer.paragraphs[0]
    assert "Gate drive, switching and core losses are left out" in sweep.verdict
    assert "idle draw is left out" not in sweep.verdict
    assert all(re.search(rf"^{name} ", outcome.stdout, re.MULTILINE) for name in (NONE, *CIRCUITS))
    (figure,) = sweep_figures(sweep)
    assert len(figure.spec["concat"]) == 5  # with no load, no energy is gained


@pytest.mark.parametrize(
    ("capacity", "own", "rating"), [("280 Ah", None, 2), ("10 Ah", None, 2), ("3 Ah", None, 0.5), ("3 Ah", 4, 4)]
)
def test_every_circuit_has_one_rating_and_a_controller_that_fits(capacity, own, rating):
    circuit = {"type": "passive", "bleed_resistance": 33} | ({"rated_current": own} if own else {})
    cases = cases_of(PACK | {"cells": CELLS | {"capacity": capacity}, "circuit": circuit})
    assert cases.pop(NONE).controller.type == "none"
    assert {one.circuit.rated_current for one in cases.values()} == {rating}
    assert {one.controller.period for one in cases.values()} == {30}
    assert cases["passive"].circuit.bleed_resistance == pytest.approx(4.2 / rating, rel=0.1)
    unsteered = {name for name, one in cases.items() if one.controller.type != "charge"}
    assert unsteered == {"bus-capacitor", "switched-capacitor"}


def test_wide_modules_stay_on_the_circuits_that_have_them():
    cases = cases_of(PACK | {"circuit": {"type": "passive", "cells_per_module": 2, "max_bleeding": 1}})
    assert cases["passive"].circuit.max_bleeding == 1
    assert [len(cases[name].modules) for name in ("passive", "shuttle", "cell-to-stack", "next-to-next")] == [
        2,
        2,
        2,
        3,
    ]
    assert cases["cell-to-stack"].circuit.stack == "pack"


def test_what_does_not_fit_every_circuit_is_left_out_and_named():
    events = [{"type": "module-dead", "module": 5}, {"type": "sensor-stuck", "cell": 2}]
    cells = CELLS | {"count": 5, "soc": 0.5}
    plan = plan_of(PACK | {"cells": cells, "circuit": {"type": "passive"}, "events": events, "protection": {}})
    assert "modular-bridge" not in {run.values["case"] for run in plan.runs}
    assert all([event.type for event in run.scenario.events] == ["sensor-stuck"] for run in plan.runs)
    assert all(run.scenario.protection is None for run in plan.runs)
    assert all(word in " ".join(plan.notes) for word in ("modular-bridge", "events[1]", "[protection]"))


def test_the_rating_can_be_varied():
    plan = plan_of(PACK, vary={"circuit.rated_current": ["200 mA", "1 A"]})
    assert {(run.values["circuit.rated_current"], run.scenario.circuit.rated_current) for run in plan.runs} == {
        (0.2, 0.2),
        (1, 1),
    }


def test_only_the_circuits_that_leave_out_switching_losses_get_the_switching_power():
    plan = make_plan("balancers", None, 1, {"circuit.switching_power": 0.05, "circuit.rated_current": "null"}, PACK)
    circuits = {run.values["case"]: run.scenario.circuit for run in plan.runs}
    without = {name for name, circuit in circuits.items() if not circuit.switching_power}
    assert without == {NONE, "passive", "shuttle", "cell-to-stack"}
    assert {circuit.rated_current for circuit in circuits.values()} == {2}


@pytest.mark.parametrize(
    ("pack", "words", "complaint"),
    [
        ({"cells": uneven(4), "duration": 1}, [], "cells.model: is capacitor"),
        (PACK, ["--set", "circuit.type=passive"], "runs every circuit"),
        (PACK, ["--vary", "circuit.type=passive,shuttle"], "runs every circuit"),
    ],
)
def test_what_it_cannot_compare_is_refused(pack, words, complaint):
    outcome = cli("sweep", "balancers", "--scenario", saved(pack), *words)
    assert outcome.exit_code == 2
    assert complaint in " ".join(outcome.stderr.split())


def made_up_run(circuit, share, loss=3600.0, **more):
    keys = {"circuit_type": circuit, "rated_current_A": 2.0, "peak_current_A": 2.0, "highest_voltage_V": 4.0}
    return battery(share, gain_over_no_balancer=share - 0.9, energy_lost_J=loss, **keys) | more


def answer_on(**cases):
    alone = [made_up_run("passive", 0.9, 0.0, controller_type="none")] * len(cases["passive"])
    return sweep_of({"case": ""}, {NONE: alone, **cases}, compares_balancers=True).answer.paragraphs


def test_only_the_circuits_that_do_the_job_compete_on_time_and_loss():
    (first, *_) = answer_on(
        passive=[made_up_run("passive", 0.998, 36e3, time_to_capacity_balance_s=300.0)],
        shuttle=[made_up_run("shuttle", 0.999, 7200.0)],
        **{"bus-capacitor": [made_up_run("bus-capacitor", 0.92, 1.0)]},
    )
    assert first == (
        "At a rating of 2 A, passive and shuttle give the most usable capacity (99.8 % to 99.9 %, against 90.0 % with "
        "no balancer); of the 2 that gain about as much, passive balances soonest (300 s) and shuttle loses least "
        "(2 Wh); a plain resistor is enough if you can accept a loss of 10 Wh and up to 8 W of heat in each resistor."
    )


def test_the_answer_says_that_a_large_resistor_is_unusual_and_that_its_loss_comes_once():
    run = made_up_run("passive", 0.998, 36e3, energy_lost_to_capacity_balance_J=32.4e3)
    _, explanation, *_ = answer_on(passive=[run])
    assert "draws 2 A, which is far more than on a usual BMS board" in explanation
    assert "9 Wh came only once" in explanation
    assert "usual BMS board" not in " ".join(answer_on(passive=[run | {"peak_current_A": 0.12}]))


def test_the_saved_medians_are_those_of_the_table():
    gains = {"energy_gain_over_no_balancer": -0.006, "cycle_energy_gain_over_no_balancer": 0.008}
    sweep = sweep_of({"case": ""}, {"passive": [made_up_run("passive", 0.999, **gains)]}, compares_balancers=True)
    (row,) = median_rows(sweep)
    assert row["median_energy_gain_share"] == 0.008
    assert "median_parts" in row


def test_a_resistor_is_judged_by_its_worst_seed():
    passive = [made_up_run("passive", share) for share in (0.999, 0.999, 0.959)]
    (first, *_) = answer_on(passive=passive, shuttle=[made_up_run("shuttle", 0.999)] * 3)
    assert "enough only if you can accept up to 4.0 points less usable capacity than the best" in first


def test_a_circuit_that_harms_a_cell_or_fails_is_never_the_best():
    harm = {"harm": [{"kind": "overcharge", "cell": 1, "time_s": 5.0}], "outcome": "harmed"}
    text = " ".join(
        answer_on(
            passive=[made_up_run("passive", 0.991)],
            shuttle=[made_up_run("shuttle", 0.999, **harm)],
            **{"next-to-next": [failed()]},
        )
    )
    assert text.startswith(
        "At a rating of 2 A, and leaving out next-to-next and shuttle, where a run failed or a cell was harmed, "
        "passive gives the most usable capacity (99.1 %"
    )


def test_a_resistor_is_not_enough_if_it_does_not_balance_the_pack():
    (first, *_) = answer_on(passive=[made_up_run("passive", 0.91)], shuttle=[made_up_run("shuttle", 0.912)])
    assert first.startswith("At a rating of 2 A, no circuit balances the pack within 16.7 min; so far, passive and")
    assert first.endswith("does about as well as the best, but does not balance the pack in this time.")


def test_a_resistor_that_is_smaller_than_the_rating_is_named_with_its_current():
    (first, *_) = answer_on(passive=[made_up_run("passive", 0.999, peak_current_A=0.127)])
    assert "a plain resistor of only 127 mA is enough" in first


def test_energy_is_judged_by_whole_cycles():
    def gains(overall, in_cycles):
        return {"energy_gain_over_no_balancer": overall, "cycle_energy_gain_over_no_balancer": in_cycles}

    (first, *_) = answer_on(
        passive=[made_up_run("passive", 0.999, **gains(-0.13, 0.08))],
        shuttle=[made_up_run("shuttle", 0.92, **gains(0.02, 0.01))],
    )
    assert "passive delivers the most energy (+8.0 %)" in first


def test_no_circuit_is_called_best_if_none_gains():
    (first, *_) = answer_on(passive=[made_up_run("passive", 0.901)], shuttle=[made_up_run("shuttle", 0.902)])
    assert "this run cannot tell which is best, or whether a resistor is enough" in first


def test_any_comparison_of_circuits_names_the_losses_that_it_leaves_out():
    def run(folder=None, **circuit):
        scenario = {"cells": uneven(4), "duration": 1, "circuit": circuit}
        return (packemu.run(scenario, broker="memory", out=folder) if folder else emulate(scenario)).summary

    bridge, shuttle = run("bridge", type="modular-bridge"), run("shuttle", type="shuttle", idle_current=0.01)
    said = losses_left_out([bridge, shuttle])
    assert "core losses are left out for modular-bridge." in said
    assert "The efficiency of shuttle includes such losses" in said
    assert "idle draw is left out for modular-bridge." in said
    assert losses_left_out([bridge, bridge]) == ""
    assert "left out for some runs of every circuit" in losses_left_out([bridge, shuttle, run(type="shuttle")])
    whole = run(type="modular-bridge", idle_current=0.01, switching_power=0.05)
    assert losses_left_out([whole, shuttle]).startswith("No kind of loss is left out.")
    assert cli("report", "bridge", "shuttle", "--out", "both.html").exit_code == 0
    assert "core losses are left out for modular-bridge." in Path("both.html").read_text("utf-8")
