"""Paths that look like a URI, and paths that start with `~`."""

import os
import shutil
from pathlib import Path

import pytest

import packemu
from support import ROOT, cli, saved, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")

SHORT = {"cells": uneven(4), "duration": 0.3}


@pytest.fixture
def home(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home").mkdir()
    saved(SHORT, "home/pack.json")
    return tmp_path / "home"


@pytest.mark.parametrize("name", ["run-12:31", "file:a%20b", "a#b?[c]", "./~/x"])
def test_any_name_of_a_folder_is_a_local_one(home, name):
    assert cli("run", saved(SHORT), "--broker", "memory", "--out", name).exit_code == 0
    assert packemu.read_result(name)["time_s"].tolist() == [0, 0.1, 0.2, 0.3]
    assert cli("report", name, "--csv", f"{name}.csv").exit_code == 0
    assert Path(name, "timeseries.parquet").is_file()


def test_a_sweep_s_folder_may_look_like_a_uri():
    packemu.sweep(SHORT, out="sweep-12:31", workers=1)
    assert Path("sweep-12:31/results.parquet").is_file()


def test_python_takes_a_tilde_for_the_home_folder(home):
    result = packemu.run("~/pack.json", broker="memory", out="~/run")
    assert result.folder == home / "run"
    assert packemu.read_result("~/run").summary == result.summary
    saved({"scenario": "~/pack.json"}, "home/study.json")
    assert packemu.sweep("~/study.json", out=Path("~/sweep"), workers=1).folder == home / "sweep"
    (home / "cell.toml").touch()
    with pytest.raises(packemu.ScenarioError, match=r"home/cell\.toml: exists already"):
        packemu.fit("~/log.csv", "~/cell.toml")
    with pytest.raises(packemu.ScenarioError, match=r"home/log\.csv: does not exist"):
        packemu.fit("~/log.csv")
    assert not Path("~").exists()


def test_the_command_takes_a_tilde_that_the_shell_has_left(home):
    shutil.copy(ROOT / "docs/examples/dead_band.py", home)
    for line in (
        "init ~/new.toml",
        "check ~/new.toml --plugin=~/dead_band.py",
        "run ~/pack.json --broker=memory --out=~/run",
        "report ~/run --out=~/page.html --csv=~/rows.csv",
        "cycle ~/pack.json --commands=P1,P2 --spice=~/cycle.cir --plot=~/cycle.html",
    ):
        outcome = cli(*line.split())
        assert outcome.exit_code == 0, outcome.stderr
    assert {"new.toml", "run", "page.html", "rows.csv", "cycle.cir", "cycle.html"} <= {at.name for at in home.iterdir()}
    assert "home/page.html: exists already" in cli("fit", "~/rows.csv", "--report=~/page.html").stderr
    assert not Path("~").exists()
