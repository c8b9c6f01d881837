"""A program written against any release keeps working. record.py says where the expected values come from."""

import inspect
import sys

import numpy as np
import pytest
from release import record
from release.releases import RELEASES

import packemu
from brokers import Mosquitto
from support import cli, cli_json, ended, started

TOLERANCE_V = 0.005
BATTERY_TOLERANCES = {
    "final_soc": {"abs": 0.002},
    "final_capacity_Ah": {"rel": 1e-4},
    "final_temperature_C": {"abs": 0.1},
    "load_charge_Ah": {"rel": 0.005, "abs": 1e-6},
    "energy_lost_J": {"rel": 0.02, "abs": 1e-6},
}
CORRECTED = {"home-storage", "home-storage-noisy", "car-pack", "battery-plugin"}
"""Their controllers acted on estimates that were far less sure than they claimed, and now move other charge."""
MOST_BALANCED = 0.015
"""The share of its capacity that a balancer can move out of a cell in those short runs."""
CASES = [pytest.param(one, name, id=f"{one.commit}-{name}") for one in RELEASES for name in one.cases]


@pytest.fixture(params=RELEASES, ids=lambda release: release.commit)
def release(request):
    request.param.register_plugins()
    return request.param


def assert_same_figures(now, then):
    assert np.array(now["voltage_V"]) == pytest.approx(np.array(then["voltage_V"]), abs=TOLERANCE_V)
    assert now["final_spread_V"] == pytest.approx(then["final_spread_V"], abs=TOLERANCE_V)
    assert (now["messages_sent"], now["messages_dropped"]) == (then["messages_sent"], then["messages_dropped"])
    for name in then.keys() & BATTERY_TOLERANCES:
        assert now[name] == pytest.approx(then[name], **BATTERY_TOLERANCES[name]), name


def assert_same_but_for_balancing(now, then):
    assert now["voltage_V"][0] == then["voltage_V"][0]
    assert (now["messages_sent"], now["messages_dropped"]) == (then["messages_sent"], then["messages_dropped"])
    assert now["final_capacity_Ah"] == pytest.approx(then["final_capacity_Ah"], rel=1e-4)
    assert now["final_temperature_C"] == pytest.approx(then["final_temperature_C"], abs=0.1)
    assert now["final_soc"] == pytest.approx(then["final_soc"], abs=MOST_BALANCED)


def assert_takes_the_same_calls(now, then):
    positional = [one for one in then if one[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(one in now for one in then)
    added = [one for one in now if one not in then]
    assert all(default != repr(inspect.Parameter.empty) for _, _, default in added)


def assert_nothing_is_missing(now, then):
    for name, keys in then.items():
        assert [key for key in keys if key not in now[name]] == [], name


def test_public_names_and_signatures_stay(release):
    then, now = release.recorded("names"), record.signatures()
    assert all(name in packemu.__all__ and getattr(packemu, name) for name in then["all"])
    for function, parameters in then["signatures"].items():
        assert_takes_the_same_calls(now[function], parameters)


def test_the_members_of_public_classes_stay(release):
    then, now = release.recorded("members"), record.members()
    assert_nothing_is_missing(now, then)
    for name, members in then.items():
        for member, parameters in members.items():
            if parameters is not None:
                assert_takes_the_same_calls(now[name][member], parameters)


def test_run_takes_the_release_s_options_and_returns_its_result(release):
    options = {"wire": "frames", "workers": 1, "external": (), "run_id": "a", "realtime": None, "timeout": 9, "wait": 9}
    scenario, calls = packemu.load(release.scenario("seven-bridges"), {"duration": 1}), []
    result = packemu.run(
        scenario, out="run", broker="memory", progress=lambda time, spread: calls.append(time), **options
    )
    assert isinstance(scenario, packemu.Scenario)
    assert scenario.warnings == []
    assert all(0 <= time <= 1 for time in calls)
    assert result.timeseries.column_names == result.columns
    assert sum(map(len, result.batches(["time_s"]))) == len(result["time_s"]) == 11
    assert packemu.read_result(result.folder).scenario_toml == result.scenario_toml
    assert issubclass(packemu.ScenarioError, ValueError)
    assert issubclass(packemu.RunError, RuntimeError)


def test_a_sweep_is_a_sequence_of_the_rows_that_its_study_asks_for(release):
    calls, runs = [], release.recorded("study_runs")["runs"]
    study = release.folder / "study.toml"
    sweep = packemu.sweep(study, workers=1, progress=lambda done, total: calls.append((done, total)))
    assert [{key: row[key] for key in runs[0]} for row in sweep] == runs
    assert (len(sweep), sweep[1], sweep.folder, calls[-1]) == (len(runs), sweep.rows[1], None, (len(runs), len(runs)))
    assert all(isinstance(text, str) for text in sweep.findings + sweep.warnings)


def test_commands_and_flags_stay_and_nothing_new_is_required(release):
    """A flag's default and its choices are not held, because no transport changes a number."""
    now = record.commands()
    for command, flags in release.recorded("commands").items():
        assert now[command].keys() >= flags.keys(), command
        assert all(flags.get(flag) for flag, required in now[command].items() if required), command


def test_bundled_names_stay(release):
    assert_nothing_is_missing(record.bundled_names(), release.recorded("bundled_names"))


def test_scenario_keys_and_their_defaults_stay(release):
    then, now = release.recorded("scenario_keys"), record.scenario_keys(release)
    assert_nothing_is_missing(now, then)
    for name, keys in then.items():
        values = {key: value for key, value in keys.items() if value is not None}
        assert {key: now[name][key] for key in values} == values, name


def test_result_keys_columns_and_files_stay(release, tmp_path):
    assert_nothing_is_missing(record.result_keys(release, tmp_path), release.recorded("result_keys"))


@pytest.mark.needs("mosquitto")
def test_topics_and_the_keys_of_their_payloads_stay(release, tmp_path):
    assert_nothing_is_missing(record.protocol(release, tmp_path), release.recorded("protocol"))


@pytest.mark.parametrize(("release", "name"), CASES, indirect=["release"])
def test_seeded_results_stay(release, name):
    now, then = record.figures(*release.cases[name]), release.recorded("figures")[name]
    (assert_same_but_for_balancing if name in CORRECTED else assert_same_figures)(now, then)


@pytest.mark.parametrize("name", record.NETWORKS)
def test_the_same_packets_arrive_at_the_same_ticks(release, name):
    assert record.arrivals(release, record.NETWORKS[name]) == release.recorded("arrivals")[name]


def test_the_release_s_plugin_works_from_the_command_line(release):
    file, keys = release.cases["plugin"]
    words = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    summary = cli_json("run", file, "--plugin", release.folder / "dead_band.py", "--broker", "memory", *words)
    then = release.recorded("figures")["plugin"]
    assert summary["final_voltage_V"] == pytest.approx(then["voltage_V"][-1], abs=TOLERANCE_V)
    assert cli("run", file, "--set", "cells.count=0").exit_code == 2


def test_a_plugin_sees_what_it_saw():
    seen = []

    @packemu.register_controller
    class Observer(packemu.Controller):
        name = "observer"

        def step(self, view):
            module = self.module
            if (view.tick, module.number) == (3, 2):
                assert (view.time, view.period) == pytest.approx((0.3, 0.1))
                assert view.voltage == pytest.approx((3.7, 3.7))
                assert (module.cells, module.neighbors, module.module_count) == ((3, 4), (1, 3), 4)
                assert (module.cells_per_sensor, module.cell_resistance) == pytest.approx((1, 0.01))
                assert module.circuit["frequency"] == 1e5
                for one in view.neighbors:
                    seen.extend([one.module, one.offset, *one.voltage, one.age, *one.message, one.message_age])
            return "off", (view.tick,)

    cells = {"count": 8, "voltage": 3.7, "resistance": 0.01}
    packemu.run({"cells": cells, "duration": 1, "controller": {"type": "observer"}}, broker="memory")
    assert seen == pytest.approx([1, -1, 3.7, 3.7, 0, 2, 0.1, 3, 1, 3.7, 3.7, 0, 2, 0.1])


@pytest.mark.needs("mosquitto")
def test_the_release_s_outside_agent_gives_the_release_s_results(release, tmp_path):
    program, modules = [sys.executable, str(release.folder / "outside_agent.py")], [2, 3, 7]
    with (
        Mosquitto(tmp_path / "broker", record.QUICK_MOSQUITTO) as mosquitto,
        started("127.0.0.1", mosquitto.port, *modules, program=program) as agent,
    ):
        now = record.figures(*release.cases["tavakoli-case-1-noisy"], broker=mosquitto.url, external=modules)
        assert ended(agent)[0] == 0
    assert_same_figures(now, release.recorded("figures")["tavakoli-case-1-noisy"])
