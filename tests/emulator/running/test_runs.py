"""The commands and functions that a user starts with, and the folder that a run leaves."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import packemu
from packemu.scenarios import bundled
from support import cli, cli_json, emulate, numbers, saved, uneven

SHORT = ("--set", "duration=3", "--broker", "memory")


def test_a_run_leaves_four_versioned_files_and_prints_its_summary():
    summary = cli_json("run", "seven-bridges", *SHORT, "--out", "run")
    folder = Path("run")
    assert {file.name for file in folder.iterdir()} == {
        "summary.json",
        "scenario.toml",
        "timeseries.parquet",
        "report.html",
    }
    assert json.loads((folder / "summary.json").read_text()) == summary
    assert summary["format_version"] == tomllib.loads((folder / "scenario.toml").read_text())["format_version"] == 1
    assert pq.read_schema(folder / "timeseries.parquet").metadata[b"format_version"] == b"1"
    assert pq.read_table(folder / "timeseries.parquet")["voltage_V"][-1].as_py() == summary["final_voltage_V"]


def test_the_saved_scenario_runs_again_alone():
    Path("drive.csv").write_text("time [s],current [mA]\n0,0\n2,500\n")
    cells = uneven(model="nmc", capacity={"mean": "1 Ah", "sd": "0.1 Ah"})
    first = cli_json("run", saved({"cells": cells, "load": {"profile": "drive.csv"}}), *SHORT, "--out", "run")
    Path("drive.csv").unlink()
    assert numbers(emulate("run/scenario.toml").summary) == numbers(first)


def test_a_run_folder_is_never_overwritten_unasked():
    first = cli_json("run", "seven-bridges", *SHORT, "--out", "run")
    Path("run/notes.txt").write_text("mine")
    again = ("run", "seven-bridges", *SHORT, "--out", "run", "--set", "seed=2")
    refused = cli(*again)
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    assert packemu.read_result("run").summary == first
    assert cli_json(*again, "--overwrite")["seed"] == 2
    assert Path("run/notes.txt").read_text() == "mine"


def test_runs_without_out_get_a_folder_each_and_a_closing_table():
    outcomes = [cli("run", "tavakoli-case-1", *SHORT) for _ in range(2)]
    assert len(list(Path("runs").iterdir())) == 2
    assert "Not balanced" in outcomes[0].stdout
    assert "above the design limit of 1.5 A" in outcomes[0].stderr


def test_init_writes_a_scenario_that_runs_and_keeps_an_existing_file():
    assert cli("init", "pack.toml").exit_code == 0
    assert "16 lfp cells" in cli("check", "pack.toml").stdout
    assert cli_json("run", "pack.toml", *SHORT)["complete"]
    Path("pack.toml").write_text("mine")
    assert cli("init", "pack.toml").exit_code == 2
    assert Path("pack.toml").read_text() == "mine"


def test_list_describes_every_bundled_scenario_and_study():
    listed = {entry["name"]: entry["description"] for entry in cli_json("list")}
    assert set(listed) == {*bundled.scenarios(), *bundled.studies()}
    assert all(listed.values())


def test_help_loads_nothing_heavy():
    code = "import sys, packemu.cli; print({'numba', 'numpy', 'pyarrow', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert [getattr(packemu, name) is not None for name in packemu.__all__] == [True] * 26


def test_sparse_recording_keeps_the_summary_the_events_and_the_end():
    events = [{"type": "imbalance", "at": 1.5, "cell": 1, "voltage": 0.1}]
    scenario = {"cells": uneven(), "duration": 3.3, "events": events}
    full, sparse = emulate(scenario), emulate(scenario, {"record_every": 1})
    assert sparse["time_s"].tolist() == [0, 1, 1.4, 1.5, 2, 3, 3.3]
    assert numbers(sparse.summary) == numbers(full.summary)
    assert (sparse["command_changes"].sum(axis=0) == full["command_changes"].sum(axis=0)).all()


def test_time_to_balance_is_from_when_the_spread_stays_within_the_goal():
    result = emulate("seven-bridges", {"balanced_within": 0.011})
    last_outside = np.flatnonzero(np.ptp(result["voltage_V"], axis=1) > 0.011)[-1]
    assert result.summary["time_to_balance_s"] == result["time_s"][last_outside + 1]
    assert result.summary["energy_lost_to_balance_J"] == result["energy_lost_J"][last_outside + 1]


def test_a_pack_that_is_level_only_because_it_is_drained_says_so():
    warnings = " ".join(emulate("seven-bridges", {"cells.capacitance": "1 mF", "duration": 1}).summary["warnings"])
    assert "drained" in warnings
    assert "shorten controller.period" in warnings


def test_an_absurdly_stiff_pack_fails_at_once_with_the_cause():
    with pytest.raises(packemu.RunError, match="time constant of about"):
        emulate("seven-bridges", {"cells.capacitance": "1 pF"})


def test_a_folder_in_use_is_refused_even_with_overwrite():
    outcomes = []

    def intrude(*_):
        outcomes.append(cli("run", "seven-bridges", *SHORT, "--out", "run", "--overwrite"))

    packemu.sweep("seven-bridges", set={"duration": 1}, out="run", progress=intrude)
    assert outcomes[0].exit_code == 2
    assert "another run is writing there" in outcomes[0].stderr


def test_an_export_never_replaces_a_run_s_own_file():
    summary = cli_json("run", "seven-bridges", *SHORT, "--out", "run")
    assert cli("report", "run", "--csv", "run/summary.json").exit_code == 2
    assert packemu.read_result("run").summary == summary


@pytest.mark.parametrize("options", [{"timeout": "5 s"}, {"external": 3}], ids=str)
def test_an_option_of_the_wrong_type_is_bad_input(options):
    with pytest.raises(packemu.ScenarioError, match=next(iter(options))):
        packemu.run("seven-bridges", **options)


def test_neither_a_run_nor_a_netlist_replaces_the_user_s_scenario():
    assert cli("init").exit_code == 0
    before = Path("scenario.toml").read_text()
    assert cli("run", "scenario.toml", *SHORT, "--out", ".", "--overwrite").exit_code == 2
    assert cli("cycle", "tavakoli-prototype", "--commands", "P1,P2", "--spice", "scenario.toml").exit_code == 2
    assert Path("scenario.toml").read_text() == before
