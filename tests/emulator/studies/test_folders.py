"""A sweep's folder never mixes the results of different code, and stores a big profile once."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import packemu
from packemu.core.source_digest import digest_folder
from packemu.results.scenario_files import save_scenario
from packemu.scenarios.tables.table import Table
from packemu.studies import plan, store, worker
from packemu.studies.code_digest import DECIDES_NO_NUMBER
from packemu.studies.sweeping import Execution
from support import ROOT, cli, emulate, uneven

pytestmark = pytest.mark.usefixtures("sweeps_in_this_process")


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_a_sweep_of_the_release_is_kept_whole_and_none_of_its_rows_is_used():
    shutil.copytree(ROOT / "tests/formats/fa726f3", ".", dirs_exist_ok=True)
    before = contents("sweep")
    with pytest.raises(packemu.ScenarioError, match="other settings"):
        packemu.sweep("study.toml", vary={"network.loss": [0.1]}, out="sweep")
    assert contents("sweep") == before
    old = store.read_sweep(Path("sweep"))
    assert "Another version" in old.warnings[0]
    assert not any(cause in " ".join(old.findings) for cause in ("stalled", "diverged", "not finished"))
    sweep = packemu.sweep("study.toml", out="sweep", workers=1)
    assert "every run was computed again" in sweep.warnings[0]
    assert not {row["wall_time_s"] for row in sweep} & {row["wall_time_s"] for row in old}
    assert contents("sweep/earlier-1") == before
    assert cli("report", "sweep/earlier-1").exit_code == 0


def test_any_edit_of_the_physics_changes_the_digest_and_an_edit_of_a_report_does_not():
    def digest(file, text):
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        Path(file).write_bytes(text)
        return digest_folder(Path(), DECIDES_NO_NUMBER)

    first = digest("plant/cells/law.py", b"a = 1\nb = 2\n")
    assert digest("report/page.py", b"c = 3\n") == digest("plant/cells/law.py", b"a = 1\r\nb = 2\r\n") == first
    assert digest("plant/cells/law.py", b"a = 1\nb = 3\n") != first


def test_a_worker_with_other_code_gives_no_result():
    job = worker.Job("other", {"cells": uneven(4), "duration": 1}, b"", Execution(timeout=3).transport)
    assert job.transport.timeout == 3
    assert "other code" in worker.run_job(job)["error"]


def test_lists_that_are_null_do_not_become_columns():
    summary = {"cycles": None, "suspect_sensors": None, "final_capacity_Ah": [1.0], "bus_load": None}
    assert store.scalars(summary) == {"bus_load": None}


@pytest.fixture
def profile():
    """Awkward numbers, with steps where a time repeats."""
    random = np.random.default_rng(1)
    time = np.cumsum(random.choice([1 / 3, 0.01], 1000)).repeat(2)[1:]
    return {"time": time.tolist(), "current": random.normal(0, 0.1, time.size).tolist()}


def test_a_big_profile_is_checked_and_stored_once_and_each_run_runs_again(profile):
    rows = zip(profile["time"], profile["current"], strict=True)
    Path("drive.csv").write_text("time [s],current [A]\n" + "".join(f"{time},{current}\n" for time, current in rows))
    scenario = {"cells": uneven(4), "duration": 3, "load": {"profile": "drive.csv"}}
    made = plan.make_plan(scenario, {"load.scale": [1, 2]}, 2, None)
    assert len({id(run.scenario.load.profile) for run in made.runs}) == 1
    sweep = packemu.sweep(scenario, vary={"load.scale": [1, 2]}, seeds=2, out="sweep", workers=1)
    assert len(list(Path("sweep/runs").glob("*.csv"))) == 1
    assert all(file.stat().st_size < 5000 for file in Path("sweep/runs").glob("*.toml"))
    Path("drive.csv").write_text(Path("drive.csv").read_text() + "900,0\n")
    assert not {run.id for run in plan.make_plan(scenario, {"load.scale": [1, 2]}, 2, None).runs} & {
        run["id"] for run in json.loads(Path("sweep/sweep.json").read_text())["runs"]
    }
    Path("sweep").rename("moved")
    assert emulate(f"moved/runs/{sweep[3]['run']}.toml").summary["load_charge_Ah"] == sweep[3]["load_charge_Ah"]


def test_a_saved_scenario_loads_as_it_was_wherever_its_profiles_are(profile):
    power = {"time": profile["time"], "power": profile["current"]}
    events = [{"type": "load", "at": 1, "profile": power}, {"type": "load", "at": 2, "profile": profile}]
    scenario = packemu.load({"cells": uneven(4), "load": {"profile": profile}, "events": events})
    assert len(save_scenario(scenario, Path("saved.toml"))) < 5000
    assert len(list(Path().glob("profile-*.csv"))) == 2
    assert packemu.load("saved.toml").as_table() == scenario.as_table()


def test_saving_a_big_profile_does_not_read_it_again(profile, monkeypatch):
    scenario = packemu.load({"cells": uneven(4), "load": {"profile": profile}})
    monkeypatch.setattr(Table, "__init__", lambda *_: pytest.fail("a table was read"))
    assert "profile-" in save_scenario(scenario, Path("saved.toml"))


@pytest.mark.parametrize(("start", "step"), [(-5.0, 0.125), (1.125, 1.0), (1.7e9, 1.0), (0.0, 1e-7), (1e16, 1e3)])
@pytest.mark.parametrize("name", ["current", "power"])
def test_a_side_file_reads_back_exactly_whatever_its_numbers_look_like(start, step, name):
    time = (start + step * np.arange(400)).repeat(2).tolist()
    scenario = packemu.load({"cells": uneven(4), "load": {"profile": {"time": time, name: [1.125, -2.375] * 400}}})
    assert "profile-" in save_scenario(scenario, Path("saved.toml"))
    assert packemu.load("saved.toml").as_table() == scenario.as_table()


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_FILE_BYTES"])
def test_a_profile_over_the_reader_s_limits_stays_in_the_scenario(profile, monkeypatch, limit):
    monkeypatch.setattr(f"packemu.results.scenario_files.{limit}", 1000)
    scenario = packemu.load({"cells": uneven(4), "load": {"profile": profile}})
    assert "profile-" not in save_scenario(scenario, Path("saved.toml"))
    assert packemu.load("saved.toml").as_table() == scenario.as_table()
