"""What any release saved still opens. formats/ has a folder for each format version, less its reports."""

import csv
import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import packemu
from packemu.results.result import FORMAT_VERSION
from support import ROOT, cli, emulate


@pytest.fixture(autouse=True, params=range(1, FORMAT_VERSION + 1))
def saved_files(request, tmp_path):
    shutil.copytree(ROOT / f"tests/formats/{request.param}", tmp_path, dirs_exist_ok=True)


def test_a_run_folder_opens_whole():
    result, table = packemu.read_result("run"), pq.read_table("run/timeseries.parquet")
    assert result.summary.items() >= json.loads(Path("run/summary.json").read_text()).items()
    assert result.timeseries.select(table.column_names).shape == table.shape
    assert result["voltage_V"][-1].tolist() == result.summary["final_voltage_V"]
    assert cli("report", "run").exit_code == 0
    assert "every-table" in Path("run/report.html").read_text()


@pytest.mark.parametrize("scenario", ["every-table.toml", "run/scenario.toml"])
def test_a_scenario_means_what_it_meant(scenario):
    then, now = packemu.read_result("run").summary, emulate(scenario).summary
    assert now.keys() >= then.keys()
    for name in ("initial_voltage_V", "final_voltage_V", "load_charge_Ah", "messages_dropped"):
        assert now[name] == pytest.approx(then[name], rel=1e-5)


def test_a_sweep_folder_opens_whole_and_its_study_runs():
    assert cli("report", "sweep", "--csv", "now.csv").exit_code == 0
    then, now = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("sweep/results.csv", "now.csv"))
    assert all(new.items() >= old.items() for old, new in zip(then, now, strict=True))
    assert [row["network.loss"] for row in packemu.sweep("study.toml")] == [0, 0.5]
