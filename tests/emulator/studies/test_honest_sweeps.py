"""Real sweeps whose values could be misread: what their answers say, and what they refuse."""

from pathlib import Path

import pytest

import packemu
from made_up import capacitors, failed, sweep_of
from packemu.studies.plan import make_plan
from support import cli, cli_json, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

PARKED = {
    "duration": "2 h",
    "cells": {"count": 4, "model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.53, 0.56, 0.52]},
    "circuit": {"type": "passive", "bleed_resistance": 22, "max_current": 9},
    "controller": {"type": "threshold", "period": 10, "start_above": 3.0, "threshold": "3 mV", "radius": 2},
}


def verdict(scenario, vary, **more):
    return packemu.sweep(scenario, vary=vary, workers=1, **more).verdict


def test_delays_that_ran_as_one_are_said_so():
    said = verdict(PARKED, {"network.delay": ["1 s", "10 ms", "30 s", "100 ms"]}, require=["outcome==balanced"])
    assert said.startswith("The longest network.delay that meets outcome==balanced in every seed is 30 s, but")
    assert "network.delay = 10 ms, 100 ms and 1 s ran as the same value, 10 s, because" in said
    only_those = verdict(PARKED, {"network.delay": ["1 s", "10 ms"]}, require=["outcome==balanced"])
    assert only_those.startswith("network.delay = 10 ms and 1 s ran as the same value, 10 s")
    assert "in every seed is 1 s, which ran as 10 s" in only_those


def test_a_key_that_cannot_affect_the_controller_is_said_so():
    delays = {"network.delay": [0, 20, 600]}
    idle = verdict(PARKED | {"controller": {"type": "none", "period": 10}}, delays)
    assert idle.startswith('No run balanced. network.delay cannot affect the controller "none"')
    forced = {"circuit": {"type": "next-to-next"}, "controller": {"type": "forced", "period": 10}}
    assert verdict(PARKED | forced, delays).startswith("network.delay cannot affect the controller forced")
    one_board = {"circuit": {"type": "passive", "cells_per_module": PARKED["cells"]["count"]}}
    assert "network.delay cannot affect a pack of one module, which has no links" in verdict(PARKED | one_board, delays)


def test_any_other_key_that_changed_nothing_is_said_so():
    assert verdict(PARKED, {"sensors.current.noise": [0, 1]}).startswith("sensors.current.noise had no effect")


def test_a_fault_and_its_suspect_are_named():
    charge = {"controller": {"type": "charge", "period": 10}, "load": {"current": 0.2}}
    stuck = {"events": [{"type": "sensor-stuck", "cell": 3, "at": 60}]}
    said = verdict(PARKED | charge | stuck, {"network.delay": [0, 20]})
    assert "Under the fault sensor-stuck (cell 3), the usable capacity is" in said
    assert "In every run, the agents named voltage sensor 3 as suspect." in said


def test_a_comparison_shows_that_its_controllers_have_different_sensors():
    scenario = saved({"cells": uneven(4), "duration": 1})
    outcome = cli("sweep", scenario, "--vary", "controller.type=neighbor-average,consensus", "--workers", 1)
    assert (
        "number of sensors: 4 with the controller consensus; 2 with the controller neighbor-average." in outcome.stdout
    )
    assert "sensors\n" in outcome.stdout.replace(" ", "")


def test_a_balancer_that_did_worse_than_none_opens_a_sweep_s_answer():
    misread = {"cells.soc": 0.5, "events": [{"type": "sensor-offset", "cell": 3, "offset": 0}]}
    said = verdict(PARKED, {"events[1].offset": [0, -0.1]}, set=misread, baseline=True)
    assert said.startswith("Of 2 runs, 1 ended worse than with no balancer.")


def test_another_controller_drops_only_the_keys_that_it_lacks_and_says_which():
    plan = make_plan(
        PARKED, {"controller.type": ["threshold", "none", "charge"]}, None, {"controller.start_above": 3.4}
    )
    threshold, none, charge = (run.scenario.controller for run in plan.runs)
    assert (threshold.start_above, none.radius, charge.radius, charge.period) == (3.4, 2, 2, 10)
    assert (
        "the controller none, and were dropped there: controller.start_above and controller.threshold." in plan.notes[1]
    )


def test_another_circuit_keeps_a_controller_that_can_run_it_and_replaces_one_that_cannot():
    circuits = {"circuit.type": ["passive", "next-to-next"]}
    kept, replaced = (make_plan(scenario, circuits, None, None) for scenario in ("home-storage", PARKED))
    assert [run.scenario.controller.type for run in (*kept.runs, *replaced.runs)] == [
        "charge",
        "charge",
        "threshold",
        "natural",
    ]
    assert kept.notes == [
        "These keys of home-storage do not apply to the circuit next-to-next with the controller charge, "
        "and were dropped there: circuit.bleed_resistance."
    ]
    assert "controller.type" in replaced.notes[0]
    assert replaced.runs[1].scenario.circuit.max_current == 9


def test_a_word_of_one_circuit_s_key_is_dropped_for_another_s():
    coupled = {"cells": uneven(4), "circuit": {"type": "next-to-next", "variant": "coupled"}}
    assert "circuit.variant" in make_plan(coupled, {"circuit.type": ["switched-capacitor"]}, None, None).notes[0]


def test_a_varied_key_that_one_type_lacks_runs_once_for_it():
    plan = make_plan(
        PARKED, {"controller.type": ["threshold", "none"], "controller.start_above": [3.3, 3.4]}, None, None
    )
    assert [run.values["controller.start_above"] for run in plan.runs] == [3.3, 3.4, None]


def test_a_type_that_lacks_a_varied_key_is_in_the_answer_too():
    vary = {"controller.start_above": [3.9, 4.0], "controller.type": ["threshold", "charge"]}
    said = verdict(PARKED, vary, require=["final_usable_share>=0.99"])
    assert "For threshold, no value of controller.start_above meets" in said
    assert "For charge, every seed meets final_usable_share>=0.99." in said


def test_whole_lists_of_events_can_be_varied():
    leak = [{"type": "leak", "cell": 2, "resistance": 1}]
    said = verdict(PARKED, {"events": [[], leak]}, out="sweep")
    assert "cell 2 was drained" in said and "In 1 of 2 runs, the pack had the fault leak (cell 2)." in said


def test_a_misspelt_key_is_still_refused():
    with pytest.raises(packemu.ScenarioError, match="Did you mean 'start_above'"):
        make_plan(PARKED, {"controller.type": ["threshold", "none"]}, None, {"controller.start_abov": 3.4})


def test_conditions_take_units_and_measures_and_can_change_when_a_sweep_resumes():
    words = ("sweep", saved(PARKED), "--vary", "circuit.bleed_resistance=22,2200", "--workers", 1, "--out", "sweep")
    first = cli_json(*words, "--require", "final_usable_share >= 99 %", "--require", "energy-lost<1Wh")
    second = cli_json(*words, "--require", "time_to_soc_balance_s<=1min")
    assert [row["meets"] for row in (*first, *second)] == [True, False, False, False]
    assert [row["wall_time_s"] for row in first] == [row["wall_time_s"] for row in second]
    assert cli("report", "sweep").exit_code == 0
    assert "meets time_to_soc_balance_s&lt;=1min" in Path("sweep/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("condition", "advice"),
    [
        ("final_usable_share", "in quotes"),
        ("final_usable>=0.9", "Did you mean 'final_usable_share'"),
        ("final_usable_share>=99", "write 99%"),
        ("final_usable_share>=nan", "does not start with a number"),
        ("time_to_balance_s<=3V", "wrong unit"),
        ("harm==0", "outcome!=harmed"),
        ("outcome==balance", "Did you mean 'balanced'"),
        ("outcome>balanced", "== or !="),
        ("gain_over_no_balancer>0", "Add --baseline"),
    ],
)
def test_a_bad_condition_is_refused_before_any_run(condition, advice):
    outcome = cli("sweep", saved(PARKED), "--require", condition, "--out", "sweep")
    assert (outcome.exit_code, Path("sweep").exists()) == (2, False)
    assert "--require" in outcome.stderr and advice in outcome.stderr


def test_a_failed_run_is_not_said_to_have_been_still_at_work():
    at_work = capacitors(None, "unfinished", active_until_s=1000.0, final_trend=-0.5)
    sweep = sweep_of({"network.delay": "s"}, {0.0: [at_work], 1.0: [failed()]})
    assert "still at work when each complete run ended" in sweep.verdict
