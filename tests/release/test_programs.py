"""A program written against release 0.1.0 keeps working. record.py says where the expected values come from."""

import inspect
import json
import sys

import numpy as np
import pytest
from release import record
from release.record import FROZEN

import packemu
from brokers import Mosquitto
from support import cli, cli_json, ended, started

TOLERANCE_V = 0.005


def recorded(name):
    return json.loads((FROZEN / f"{name}.json").read_text())


@pytest.fixture(autouse=True)
def plugins():
    record.register_plugins()


def assert_same_figures(now, then):
    assert np.array(now["voltage_V"]) == pytest.approx(np.array(then["voltage_V"]), abs=TOLERANCE_V)
    assert now["final_spread_V"] == pytest.approx(then["final_spread_V"], abs=TOLERANCE_V)
    assert (now["messages_sent"], now["messages_dropped"]) == (then["messages_sent"], then["messages_dropped"])


def test_public_names_and_signatures_stay():
    then, now = recorded("names"), record.signatures()
    assert all(name in packemu.__all__ and getattr(packemu, name) for name in then["all"])
    for function, parameters in then["signatures"].items():
        positional = [one for one in parameters if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[function][: len(positional)] == positional
        assert all(one in now[function] for one in parameters)
        added = [one for one in now[function] if one not in parameters]
        assert all(default != repr(inspect.Parameter.empty) for _, _, default in added)


def test_run_takes_the_release_s_options_and_returns_its_result():
    options = {"wire": "frames", "workers": 1, "external": (), "run_id": "a", "realtime": None, "timeout": 9, "wait": 9}
    scenario, calls = packemu.load(FROZEN / "scenarios/seven-bridges.toml", {"duration": 1}), []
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


def test_a_sweep_is_a_sequence_of_rows():
    calls = []
    sweep = packemu.sweep(FROZEN / "study.toml", workers=1, progress=lambda done, total: calls.append((done, total)))
    assert [(row["network.delay"], row["case"], row["seed"]) for row in sweep] == [(0, "lossy", 1), (0.2, "lossy", 1)]
    assert (len(sweep), sweep[1], sweep.folder, calls[-1]) == (2, sweep.rows[1], None, (2, 2))
    assert all(isinstance(text, str) for text in sweep.findings + sweep.warnings)


def test_commands_and_flags_stay_and_nothing_new_is_required():
    now = record.commands()
    for command, flags in recorded("commands").items():
        assert now[command].keys() >= flags.keys(), command
        assert all(flags.get(flag) for flag, required in now[command].items() if required), command


def test_bundled_names_stay():
    names = {entry["name"] for entry in cli_json("list")}
    assert names >= {file.stem for file in FROZEN.glob("scenarios/*.toml")}
    assert names >= {"lee-flyback", "lee-forward", "lfp-plateau", "passive-charge", "weak-cell-drive"}
    assert names >= {"phung-discharge", "phung-two-cells", "circuits", "delay", "scale", "sensors"}


def test_scenario_keys_and_their_defaults_stay():
    now = record.scenario_keys()
    for name, keys in recorded("scenario_keys").items():
        assert [key for key in keys if key not in now[name]] == [], name
        values = {key: value for key, value in keys.items() if value is not None}
        assert {key: now[name][key] for key in values} == values, name


def test_result_keys_columns_and_files_stay(tmp_path):
    now = record.result_keys(tmp_path)
    for name, keys in recorded("result_keys").items():
        assert [key for key in keys if key not in now[name]] == [], name


@pytest.mark.parametrize("name", record.cases())
def test_seeded_results_stay(name):
    assert_same_figures(record.figures(*record.cases()[name]), recorded("figures")[name])


@pytest.mark.parametrize("name", record.NETWORKS)
def test_the_same_packets_arrive_at_the_same_ticks(name):
    assert record.arrivals(record.NETWORKS[name]) == recorded("arrivals")[name]


def test_the_release_s_plugin_works_from_the_command_line():
    file, keys = record.cases()["plugin"]
    words = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    summary = cli_json("run", file, "--plugin", FROZEN / "dead_band.py", "--broker", "memory", *words)
    assert summary["final_voltage_V"] == pytest.approx(recorded("figures")["plugin"]["voltage_V"][-1], abs=TOLERANCE_V)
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
def test_the_release_s_outside_agent_gives_the_release_s_results(tmp_path):
    program, modules = [sys.executable, str(FROZEN / "outside_agent.py")], [2, 3, 7]
    with (
        Mosquitto(tmp_path / "broker", "allow_anonymous true\nset_tcp_nodelay true") as mosquitto,
        started("127.0.0.1", mosquitto.port, *modules, program=program) as agent,
    ):
        now = record.figures(*record.cases()["tavakoli-case-1-noisy"], broker=mosquitto.url, external=modules)
        assert ended(agent)[0] == 0
    assert_same_figures(now, recorded("figures")["tavakoli-case-1-noisy"])
