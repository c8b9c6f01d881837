"""What any release saved still opens. formats/ has a folder for each release, less its reports."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from release.releases import RELEASES
from release.save import FITTED_CELL

import packemu
from packemu.results.result import FORMAT_VERSION
from support import cli, emulate

WITH_A_CELL_FILE = [release for release in RELEASES if (release.saved_files / "cell.toml").exists()]


def final_voltages(saved_summary):
    """`charge` once acted on estimates that were less sure than they claimed, so it now moves a little other charge."""
    tolerance = {"abs": 0.005} if saved_summary["controller_type"] == "charge" else {"rel": 1e-5}
    return pytest.approx(saved_summary["final_voltage_V"], **tolerance)


@pytest.fixture(params=RELEASES, ids=lambda release: release.commit)
def saved_files(request, tmp_path):
    shutil.copytree(request.param.saved_files, tmp_path, dirs_exist_ok=True)


def test_each_version_of_the_format_has_saved_files():
    summaries = [json.loads((release.saved_files / "run/summary.json").read_bytes()) for release in RELEASES]
    assert {summary["format_version"] for summary in summaries} == set(range(1, FORMAT_VERSION + 1))


def test_a_run_folder_opens_whole(saved_files):
    result, table = packemu.read_result("run"), pq.read_table("run/timeseries.parquet")
    assert result.summary.items() >= json.loads(Path("run/summary.json").read_text()).items()
    assert result.timeseries.select(table.column_names).shape == table.shape
    assert result["voltage_V"][-1].tolist() == result.summary["final_voltage_V"]
    assert cli("report", "run").exit_code == 0
    assert "every-table" in Path("run/report.html").read_text()


@pytest.mark.parametrize("scenario", ["every-table.toml", "run/scenario.toml"])
def test_a_scenario_means_what_it_meant(saved_files, scenario):
    then, now = packemu.read_result("run").summary, emulate(scenario).summary
    assert now.keys() >= then.keys()
    for name in ("initial_voltage_V", "load_charge_Ah", "messages_dropped"):
        assert now[name] == pytest.approx(then[name], rel=1e-5)
    assert now["final_voltage_V"] == final_voltages(then)


def test_a_sweep_folder_opens_whole_and_its_study_runs(saved_files):
    assert cli("report", "sweep", "--csv", "now.csv").exit_code == 0
    then, now = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("sweep/results.csv", "now.csv"))
    assert "network.loss" in Path("sweep/report.html").read_text(encoding="utf-8")
    assert all(new.items() >= old.items() for old, new in zip(then, now, strict=True))
    assert [row["network.loss"] for row in packemu.sweep("study.toml", workers=1)] == [0, 0.5]


def test_a_sweep_resumes_in_its_folder_and_keeps_the_release_s_runs(saved_files):
    """The runs of other code are computed again. If the code is still the release's, they are used as they are."""
    saved = {file.name: file.read_bytes() for file in Path("sweep/runs").iterdir()}
    then = pq.read_table("sweep/results.parquet").to_pylist()
    now = packemu.sweep("study.toml", out="sweep", workers=1)
    for name in ("network.loss", "complete", "messages_dropped", "load_charge_Ah"):
        assert [row[name] for row in now] == pytest.approx([row[name] for row in then], rel=1e-5)
    for name, content in saved.items():
        assert content in [file.read_bytes() for file in Path("sweep").rglob(name)], name


def test_a_saved_run_of_a_sweep_runs_again(saved_files):
    scenario = min(Path("sweep/runs").glob("*.toml"))
    then = json.loads(scenario.with_suffix(".json").read_bytes())
    assert emulate(scenario).summary["final_voltage_V"] == final_voltages(then)


@pytest.mark.parametrize("release", WITH_A_CELL_FILE, ids=lambda release: release.commit)
def test_a_cell_file_runs_like_the_cell_that_it_was_fitted_to(release):
    file, steps = release.saved_files / "cell.toml", [(3.0, 600), (0.0, 200), (-1.0, 400)]
    log = FITTED_CELL.log("log.csv", [(current, seconds, 10) for current, seconds in steps], soc=0.8)
    known = np.genfromtxt(log, delimiter=",", names=True)[-2]
    result = emulate(
        cells={"count": 2, "from": str(file), "soc": 0.8},
        thermal={"ambient": "25 degC"},
        controller={"type": "none", "period": 10},
        load={"steps": [{"current": current, "duration": seconds} for current, seconds in steps]},
        duration=known["time_s"],
    )
    assert result.summary["final_capacity_Ah"] == pytest.approx([FITTED_CELL.ampere_hours] * 2, rel=0.005)
    assert result.summary["final_terminal_voltage_V"] == pytest.approx([known["voltage_V"]] * 2, abs=0.002)
    assert result.summary["final_temperature_C"] == pytest.approx([known["temperature_C"]] * 2, abs=0.1)
