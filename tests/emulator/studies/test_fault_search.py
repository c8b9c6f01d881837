"""`packemu sweep faults`."""

import html
import re
import shlex
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import packemu
from packemu.core.settings import REQUIRED, Flag, Volts, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.circuits import CIRCUITS
from packemu.scenarios.scenario import EVENTS
from packemu.studies.plan import make_plan
from support import cli, cli_json, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

PARKED = {
    "duration": "10 h",
    "stop": "soc-balanced",
    "cells": {"count": 4, "model": "nmc", "capacity": "1 Ah", "soc": [0.5, 0.53, 0.56, 0.52]},
    "circuit": {"type": "passive"},
    "controller": {"type": "follower", "period": "10 min"},
    "events": [{"type": "sensor-offset", "cell": 1, "offset": "1 mV"}],
}
FOLLOWER = """
import packemu

class Follower(packemu.Controller):
    name = "follower"

    def step(self, view):
        lowest = min((neighbor.voltage[0] for neighbor in view.neighbors), default=9)
        return "on" if view.voltage[0] > lowest + 0.02 else "off"
"""


def faults_of(scenario):
    runs = make_plan("faults", None, None, None, scenario).runs
    return [run.scenario.events[-1] for run in runs if run.values["fault"] in EVENTS]


def test_wrong_data_sheets_are_tried_on_batteries_and_leave_the_cells_as_they_are():
    healthy, *others = make_plan("faults", None, None, None, "home-shuttle").runs
    wrong = [run.scenario for run in others if run.values["fault"] == "data-sheet"]
    capacities = sorted({round(scenario.believed_cells.data_sheet()["capacity"] / 3600) for scenario in wrong})
    assert capacities == [238, 280, 322]
    assert all(scenario.cells == healthy.scenario.cells and not scenario.events for scenario in wrong)


def test_a_sensor_is_stuck_low_and_also_high_where_no_limit_finds_it():
    stuck = {
        fault.voltage
        for fault in faults_of(PARKED | {"controller": {"type": "threshold"}})
        if fault.type == "sensor-stuck"
    }
    assert stuck == {None, 0.0, 4.15}


def test_it_finds_what_ruins_a_plugin_s_pack_and_each_command_replays_its_run():
    Path("my rule.py").write_text(FOLLOWER)
    words = ("sweep", "faults", "--scenario", saved(PARKED), "--plugin", "my rule.py", "--out", "the search")
    outcome, rows = cli(*words), pq.read_table("the search/results.parquet").to_pylist()
    assert len({row["fault"] for row in rows} & {*EVENTS}) == 19
    assert "Warning: In " not in outcome.stderr, "the search warns of faults that it added itself"
    assert all(row["simulated_time_s"] == 36_000 and row["gain_over_no_balancer"] is not None for row in rows)
    harmed, below = (
        sum(row["outcome"] == "harmed" for row in rows),
        sum(row["gain_over_no_balancer"] <= -5e-4 for row in rows),
    )
    opening = f"Of {len(rows) - 1} runs with one fault each, "
    opening += f"{harmed} harmed a cell and {below} ended worse than with no balancer."
    page = Path("the search/report.html").read_text(encoding="utf-8")
    assert harmed and below and outcome.stdout.startswith(opening) and f"<strong>{opening}" in page
    assert re.search(r"module-stuck \(module \d, command = on, .*Cell \d was drained", outcome.stdout)
    assert re.search(r"capacity-fade .* (49\d(\.\d)?|500) mAh", outcome.stdout)
    assert re.search(r"With capacity-fade .*factor = 50 %.* possible capacity itself is only", outcome.stdout)

    commands = [shlex.split(html.unescape(text)) for text in re.findall("<code>(packemu .*?)</code>", page)]
    by_run = {row["run"]: row for row in rows}
    assert {Path(command[2]).stem for command in commands} == by_run.keys()
    for _, *command in commands[:2]:
        row, again = by_run[Path(command[1]).stem], cli_json(*command, "--broker", "memory")
        assert (again["outcome"], again["gain_over_no_balancer"]) == (row["outcome"], row["gain_over_no_balancer"])
        assert any(event["label"] == "sensor-offset, cell 1" for event in again["events"])
    assert cli_json(*words) == rows  # wall times would differ, had it not resumed


def test_each_type_is_tried_at_several_places_sizes_and_times_and_some_faults_end():
    faults = faults_of("home-storage")
    for kind in {fault.type for fault in faults}:
        tried = [fault for fault in faults if fault.type == kind]
        assert len({fault.at for fault in tried}) >= 4
        assert {fault.end is None for fault in tried} == ({True} if kind == "imbalance" else {True, False})
        assert len({fault.describe() for fault in tried}) > 1 or kind in ("current-sensor", "contactor-welded", "load")
    assert len({fault.resistance for fault in faults if fault.type == "leak"}) == 3
    stuck = next(fault for fault in faults if fault.type == "current-sensor" and fault.stuck_at == 0)
    found = packemu.run("home-storage", set={"events": [stuck.as_table()]}, baseline=True)
    assert found.summary["suspect_current_sensor"] and found.summary["gain_over_no_balancer"] > 0


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_every_circuit_gets_the_faults_that_fit_it(circuit):
    pack = {"cells": uneven(4), "circuit": {"type": circuit}, "thermal": {"heat_capacity": 70, "resistance": 7}}
    lacking = EVENTS.keys() - {fault.type for fault in faults_of(pack)}
    assert lacking <= {"coupling-open", "link"}
    assert ("coupling-open" in lacking) == (circuit != "modular-bridge")


def test_a_new_type_of_event_joins_the_search(monkeypatch):
    class Gremlin(LastingEvent):
        module: Whole = key(REQUIRED, "Where.")
        offset: Volts = key(REQUIRED, "How much.")
        reversed: Flag = key(False, "Which way.")

    monkeypatch.setitem(EVENTS, "gremlin", Gremlin)
    tried = [fault for fault in faults_of({"cells": uneven(8)}) if fault.type == "gremlin"]
    assert [len({getattr(fault, name) for fault in tried}) for name in ("module", "offset", "reversed")] == [3, 3, 2]


def test_capacitors_are_judged_by_their_spread():
    sweep = packemu.sweep("faults", scenario={"cells": uneven(4, capacitance=2), "duration": 20})
    assert all(row["complete"] for row in sweep)
    assert re.search(r"worse than none under .*sensor-stuck.* the cells end .* apart, against", sweep.verdict)
    assert "<img" in sweep._repr_html_()
