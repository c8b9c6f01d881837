"""`packemu sweep safety`, on cells whose curve is a straight line."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from straight_line import scenario

import packemu
from packemu.scenarios.protection_checks import least_timeout
from packemu.studies.plan import make_plan
from packemu.studies.safety import trials
from packemu.studies.safety.longer_tick import at_longer_tick
from packemu.studies.store import index_of, tabulate
from support import cli, cli_json, emulate, saved

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

# A cell is harmed 100 mV, or 100 s, past a limit. The cells are equal, so only the weak one can come to harm by delay.
LIMITS = {"max_voltage": 3.95, "min_voltage": 3.05, "timeout": 5}
STEPS = [{"current": -3.6, "until_voltage": 3.8}, {"power": 35, "until_voltage": 3.2}]
PACK = scenario(LIMITS, soc=0.5, tick=1, load={"steps": STEPS})


def plan_of(pack, set=None):
    return make_plan("safety", None, 1, set, pack)


def test_its_limits_are_the_closed_forms_and_each_command_replays_its_run():
    pack = scenario({"max_voltage": 4.0, "min_voltage": 3.0, "timeout": 5, "debounce": 30}, soc=0.5, tick=1)
    outcome = cli("sweep", "safety", "--scenario", saved(pack), "--seeds", 1, "--workers", 1, "--out", "study")
    text, rows = outcome.stdout, pq.read_table("study/results.parquet").to_pylist()
    assert outcome.exit_code == 0 and text.startswith("As it is, the pack comes through the test cycle unharmed")
    # The weak cell moves by 1/0.94 mV a second, so 50 mV take 47 s. That leaves 17 s for four hops.
    assert "No cell is harmed with a delay of 2 s on each link. With 5 s, cell 5 was overcharged at" in text
    assert "in the seed with a weak cell." in text and "Without that cell" not in text
    assert "No cell is harmed with sensors that all read 10 mV too low. With 20 mV too low" in text
    assert re.search(r"a loss of 99 % on each link, which is the end of the grid, but false trips begin at \d+ %", text)
    assert re.search(r"With 99 %, 1 false trip costs \S+ Wh \(100 %\)", text)
    assert re.search(r"had not tripped when the harm came from [^.]*sensor-stuck", text)
    assert re.search(r"could not prevent the harm, under contactor-welded", text)
    assert {"open-wire", "internal-short", "contactor-welded", "current-sensor"} < {row["fault"] for row in rows}

    _, *command = shlex.split(re.search(r"packemu run .*", text)[0])
    again, row = cli_json(*command, "--broker", "memory"), next(row for row in rows if row["run"] in command[1])
    assert (again["outcome"], again["highest_voltage_V"]) == ("harmed", row["highest_voltage_V"])
    assert cli("report", "study", "--svg", "figures").exit_code == 0 and len(list(Path("figures").iterdir())) == 2


def test_the_cycle_takes_the_largest_currents_and_none_of_the_ends_that_see_the_truth():
    first = plan_of(PACK).runs[0].scenario
    assert [(step.current, step.has_goal) for step in first.load.steps] == [(-3.6, False), (2.0, False)]
    at_rest = plan_of(scenario(None, load={}, tick=30)).runs[0].scenario
    assert at_rest.controller.period == 1
    assert [step.current for step in at_rest.load.steps] == [-0.5, 0.5] and at_rest.protection is not None


def test_the_timeout_grows_with_the_delay_and_a_key_that_is_set_is_not_varied():
    runs = plan_of(PACK, {"network.loss": 0.01}).runs
    delayed = [run.scenario for run in runs if run.values["trial"] == "network.delay"]
    assert len(delayed) > 10 and all(one.protection.timeout == 5 + 4 * one.network.delay for one in delayed)
    assert not any(run.values["trial"] == "network.loss" for run in runs)


def test_a_longer_tick_keeps_the_whole_delay_and_the_share_of_time_that_is_timed_out():
    network = {"delay": 0.1, "jitter": 0.01, "bitrate": "1 Mbit/s", "loss": 0.7}
    own = packemu.load(scenario({"timeout": 0.7}, tick=0.02, network=network, duration=200, load={}))
    longer = packemu.load(own, at_longer_tick(own, 0.1) | {"duration": 1000})
    assert least_timeout(longer) == 0.5 and least_timeout(own) == 0.48
    own_share, share = (emulate(one, {"record_every": 0.1})["charge_open"].mean() for one in (own, longer))
    assert 0.1 < own_share == pytest.approx(share, rel=0.35)


def answer_on(plan, trials):
    """From the runs of these trials alone."""
    index = index_of(replace(plan, runs=[run for run in plan.runs if run.values["trial"] in trials]))
    summaries = {run.id: emulate(run.scenario).summary for run in plan.runs if run.values["trial"] in trials}
    return tabulate(index, summaries, None).answer


def test_it_gives_no_limits_if_only_its_longer_tick_harms_the_pack(monkeypatch):
    monkeypatch.setattr(trials, "WORK_WITH_ALL_SEEDS", 50)
    monkeypatch.setattr(trials, "WORK_WITH_ONE_SEED", 100)
    (only,) = answer_on(plan_of(PACK), (trials.AS_GIVEN, trials.AT_OUR_TICK, trials.IDEAL)).paragraphs
    assert only.startswith("As it is, the pack comes through the test cycle unharmed")
    assert "No limits are given" in only and "--set controller.period=1s" in only


@pytest.mark.parametrize(
    ("changes", "opening"),
    [
        ({"events": [{"type": "contactor-welded"}]}, r"not safe .* The scenario has the fault contactor-welded"),
        ({"protection.debounce": 200}, r"not safe .* also harmed with an ideal bus and ideal sensors"),
        ({"sensors.offset": -0.15}, r"not safe .* An ideal bus and a sound sensor on each cell would prevent that"),
        ({"protection.min_charge_temperature": "30 degC"}, r"but protection.min_charge_temperature stopped the load"),
    ],
)
def test_the_first_sentence_says_when_the_pack_itself_is_not_safe_or_not_tested(changes, opening):
    answer = answer_on(plan_of(PACK, {"controller.period": 10} | changes), (trials.AS_GIVEN, trials.IDEAL))
    assert re.search(opening, answer.paragraphs[0])


def test_capacitors_are_refused():
    with pytest.raises(packemu.ScenarioError, match=r"cells.model: capacitors cannot be harmed"):
        plan_of({"cells": {"count": 4}})
