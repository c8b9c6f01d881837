"""One study for packs of any size and tick, and a user's own pack in a bundled study."""

import base64
import re
from html import escape
from pathlib import Path

import pytest

import packemu
from packemu.studies.plan import make_plan
from support import cli, cli_json, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

PACKS = [
    {"name": "small", "scenario": {"cells": uneven(4), "controller": {"period": 0.1}}},
    {"name": "large", "scenario": {"cells": uneven(16), "controller": {"period": 2}}},
]


def plan(study, vary=None, scenario=None):
    return make_plan(study, vary, None, None, scenario)


def values(made, *keys):
    return [tuple(run.values[key] for key in keys) for run in made.runs]


def test_a_value_can_be_a_multiple_of_each_pack_s_own_key():
    made = plan({"packs": PACKS, "vary": {"network.delay": ["0 s", "3 * controller.period"]}})
    assert values(made, "pack", "network.delay") == [("small", 0), ("small", 0.3), ("large", 0), ("large", 6)]
    made = plan({"packs": PACKS, "vary": {"controller.radius": ["0.125 * cells.count", "0.25 * cells.count"]}})
    assert values(made, "pack", "controller.radius") == [("small", 1), ("large", 2), ("large", 4)]


def test_what_does_not_fit_a_pack_is_left_out_with_a_word():
    leak = {"events": [{"type": "leak", "cell": 1, "resistance": 100}]}
    study = {"packs": PACKS, "set": leak, "vary": {"events[1].cell": [2, 9]}}
    made = plan(study)
    assert values(made, "pack", "events[1].cell") == [("small", 2), ("large", 2), ("large", 9)]
    assert len(made.notes) == 1
    assert "does not fit small: events[1].cell=9" in made.notes[0]
    with pytest.raises(packemu.ScenarioError, match=r"events\[1\].cell=99"):
        plan(study, {"events[1].cell": [2, 99]})
    with pytest.raises(packemu.ScenarioError, match="Did you mean 'delay'"):
        plan({"packs": PACKS, "vary": {"network.dely": [0, 1]}})


def test_check_says_what_a_study_leaves_out():
    outcome = cli("check", saved({"packs": PACKS, "vary": {"sensors.count": [2, 9]}}))
    assert outcome.exit_code == 0
    assert "does not fit small: sensors.count=9" in outcome.stderr


def test_a_pattern_of_spans_repeats_to_the_end_of_each_pack():
    packs = [{"name": str(count), "scenario": {"cells": uneven(count)}} for count in (4, 6)]
    made = plan({"packs": packs, "vary": {"sensors.spans": ["2, ...", "1, 2-4, ..."]}})
    placed = [run.scenario.sensors.place(run.scenario.modules) for run in made.runs]
    assert placed == [[(2, 2), (4, 4)], [(1, 1), (2, 4)], [(2, 2), (4, 4), (6, 6)], [(1, 1), (2, 4), (5, 5), (6, 6)]]


def test_keys_can_change_one_at_a_time_and_each_gets_its_figures():
    alone = {"network.delay": [0, 0.2, 0.4], "network.loss": [0, 0.5], "controller.stale_after": ["null", 5]}
    sweep = packemu.sweep(
        {"scenario": {"cells": uneven(4, capacitance=0.5), "duration": 10}, "vary_alone": alone}, out="s"
    )
    expected = [(0, 0, None), (0.2, 0, None), (0.4, 0, None), (0, 0.5, None), (0, 0, 5)]
    assert [tuple(row[key] for key in alone) for row in sweep] == expected
    assert [row["network.loss"] for row in sweep.along("network.loss")] == [0, 0.5]
    assert 'id="time-to-balance-by-network-loss"' in Path("s/report.html").read_text()
    shown = sweep._repr_html_()
    assert isinstance(sweep, packemu.Sweep)
    assert all(escape(paragraph) in shown for paragraph in sweep.answer.paragraphs)
    assert b"network.delay" in base64.b64decode(re.search(r'base64,(.*?)"', shown)[1])


def test_set_repairs_a_scenario_that_is_invalid_by_itself():
    broken = saved({"cells": uneven(5), "duration": 0.2})
    assert cli("sweep", broken).exit_code == 2
    assert [row["cell_count"] for row in cli_json("sweep", broken, "--set", "cells.count=4")] == [4]
    assert len(plan({"scenario": broken, "vary": {"cells.count": [4, 6]}}).runs) == 2


def test_one_flag_puts_a_user_s_pack_in_a_bundled_study():
    own = {"cells": {"count": 3, "model": "lfp", "soc": [0.4, 0.5, 0.6]}, "circuit": {"type": "passive"}, "duration": 1}
    outcome = cli("sweep", "delay", "--scenario", saved(own), "--seeds", 1, "--workers", 1, "--out", "sweep")
    assert outcome.exit_code == 0
    assert "controller.type is not varied, because no value fits scenario.json" in outcome.stderr
    assert "packemu sweep network --scenario scenario.json" in outcome.stderr
    assert "lfp,passive" in Path("sweep/results.csv").read_text()


def test_another_circuit_does_not_inherit_the_settings_of_the_user_s():
    own = {"cells": uneven(4), "circuit": {"type": "passive", "bleed_resistance": 22}, "controller": {"period": 2}}
    scenarios = {run.values["case"]: run.scenario for run in plan("circuits", scenario=own).runs}
    assert scenarios["passive"].circuit.bleed_resistance == 22
    assert scenarios["multi-winding"].controller.period == 2


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"vary": {"seed": [1]}}, "scenario: is missing"),
        ({"packs": [PACKS[0], PACKS[0]]}, "packs: has a name twice"),
        ({"packs": PACKS, "cases": [PACKS[0]]}, "is for packs only"),
        ({"packs": PACKS, "measures": ["usable"]}, "usable-capacity"),
        ({"packs": PACKS, "vary": {"seed": [1]}, "vary_alone": {"seed": [2]}}, "is also in vary"),
        ({"packs": PACKS, "set": {"duration": "2 * cells.voltage"}}, "not a single number"),
    ],
)
def test_a_bad_study_is_refused(study, message):
    with pytest.raises(packemu.ScenarioError, match=message):
        plan(study)
