"""Sweeps: locally, on a real Dask cluster, interrupted, and with runs that fail or never balance."""

import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import packemu
from brokers import free_port
from c_rules import write_rule
from packemu.results.measures import TIME
from support import ROOT, cli, cli_json, emulate, ended, numbers, saved, started, uneven, wait_for

QUICK = {"cells": uneven(4, capacitance=2), "duration": 40, "sensors": {"noise": 0.001}}
GRID = ("--vary", "network.delay=0,200ms", "--vary", "controller.type=neighbor-average,none", "--seeds", 2)


def test_each_row_is_the_single_run_and_variants_share_their_seeds():
    rows = cli_json("sweep", saved(QUICK), *GRID, "--out", "sweep", "--workers", 2)
    assert len(rows) == 8
    assert len({row["initial_spread_V"] for row in rows}) == 2
    for row in rows:
        alone = emulate("scenario.json", {key: row[key] for key in ("network.delay", "controller.type", "seed")})
        assert all(row[name] == value for name, value in numbers(alone.summary).items() if name in row)
    assert pq.read_table("sweep/results.parquet").to_pylist() == rows
    with Path("sweep/results.csv").open(newline="") as file:
        assert [float(row["energy_lost_J"]) for row in csv.DictReader(file)] == [row["energy_lost_J"] for row in rows]
    with Path("sweep/medians.csv").open(newline="") as file:
        medians = list(csv.DictReader(file))
    assert len(medians) == 4
    for line in medians:
        values = float(line["network.delay"]), line["controller.type"]
        seeds = [row for row in rows if (row["network.delay"], row["controller.type"]) == values]
        losses = [row["energy_lost_J"] for row in seeds]
        assert float(line["median_energy_lost_J"]) == pytest.approx(sum(losses) / 2)
        assert float(line["worst_energy_lost_J"]) == max(losses)
        times = [row["balanced_at_s"] for row in seeds]
        assert line["worst_time_to_balance_s"] == ("" if None in times else str(max(times)))
    assert {line["seeds_balanced"] for line in medians} == {"0", "2"}
    again = emulate(f"sweep/runs/{rows[3]['run']}.toml").summary
    assert again["final_spread_V"] == rows[3]["final_spread_V"]


def test_runs_that_never_balance_are_not_averaged_away():
    sweep = packemu.sweep(
        {**QUICK, "cells": uneven(4, capacitance=2), "controller": {"type": "none"}, "balanced_within": 0.25}, seeds=9
    )
    balanced = sum(row["time_to_balance_s"] is not None for row in sweep)
    assert 0 < balanced < 5
    assert sweep.variants[0].in_words(TIME)[0] == "not balanced"
    assert sweep.findings[0] == f"{balanced} of 9 runs balanced."


def test_battery_cells_on_the_plateau_do_not_read_as_balanced():
    cells = {"count": 2, "model": "lfp", "capacity": "1 Ah", "soc": [0.45, 0.6], "resistance": 0.01}
    sweep = packemu.sweep({"cells": cells, "duration": 5, "controller": {"type": "none"}}, workers=1)
    assert (sweep[0]["time_to_balance_s"], sweep[0]["balanced_at_s"]) == (0, None)
    assert sweep.findings[:2] == ["0 of 1 runs balanced.", "Instead, 1 stalled."]
    assert "The usable capacity is 85.0 %." in sweep.verdict
    assert not any(isinstance(value, list) for value in sweep[0].values())
    assert "cycles" not in sweep[0]


FRAGILE = """
import os, packemu

class Fragile(packemu.Controller):
    name = "fragile"

    def step(self, view):
        if self.settings.radius == 2:
            raise KeyError("broken")
        while self.settings.radius == 4:
            pass
        return os._exit(3) if self.settings.radius == 3 else "off"
"""


def test_a_failed_run_is_reported_without_losing_the_rest():
    Path("fragile.py").write_text(FRAGILE)
    options = ("--plugin", "fragile.py", "--set", "controller.type=fragile", "--vary", "controller.radius=3,2,4,1,0")
    outcome = cli("sweep", saved(QUICK), *options, "--timeout", 1, "--workers", 2, "--out", "sweep", "--json")
    rows = json.loads(outcome.stdout)
    assert outcome.exit_code == 1
    assert [row["complete"] for row in rows] == [False, False, False, True, True]
    assert "exited with code 3" in rows[0]["error"]
    assert "KeyError" in rows[1]["error"]
    assert "over 1 s" in rows[2]["error"]
    assert pq.read_table("sweep/results.parquet").num_rows == 5


def test_an_interrupted_sweep_resumes():
    command = ("sweep", saved({**QUICK, "duration": 100}), "--seeds", 10, "--workers", 1, "--out", "sweep")
    with started(*command) as process:
        wait_for(lambda: len(list(Path("sweep/runs").glob("*.json"))) >= 2)
        process.send_signal(signal.SIGINT)
        assert ended(process)[0] == 130
    before = {file: file.read_bytes() for file in Path("sweep/runs").glob("*.json")}
    assert 2 <= len(before) < 10
    rows = cli_json(*command)
    assert all(file.read_bytes() == content for file, content in before.items())  # wall times would differ
    assert list(map(numbers, rows)) == list(map(numbers, packemu.sweep(command[1], seeds=10)))


def test_another_sweep_s_folder_is_not_taken_unasked():
    cli_json("sweep", saved(QUICK), "--out", "sweep")
    outcome = cli("sweep", "scenario.json", "--set", "duration=1", "--out", "sweep")
    assert outcome.exit_code == 2
    assert "other settings" in outcome.stderr


def test_a_study_file_has_cases_and_finds_its_files_beside_it():
    Path("study").mkdir()
    Path("study/drive.csv").write_text("time [s],current [A]\n0,1\n2,1\n")
    Path("study/own.toml").write_text("""
        scenario = "seven-bridges"
        set = { duration = "2 s" }
        vary = { network.loss = [0, "50 %"] }
        cases = [{ name = "rest" }, { name = "drive", set = { load.profile = "drive.csv" } }]
    """)
    rows = [
        (row["network.loss"], row["case"], round(row["load_charge_Ah"] * 3600))
        for row in packemu.sweep("study/own.toml")
    ]
    assert rows == [(0, "rest", 0), (0, "drive", 2), (0.5, "rest", 0), (0.5, "drive", 2)]


def test_a_bad_variant_is_refused_before_any_run():
    outcome = cli("sweep", "delay", "--vary", "cells.count=14,15", "--out", "sweep")
    assert outcome.exit_code == 2
    assert "cells.count=15" in outcome.stderr
    assert not Path("sweep").exists()


@pytest.mark.needs("cc")
def test_dask_workers_with_no_shared_folder_give_the_same_table():
    pytest.importorskip("distributed")
    for folder in ("here", "elsewhere"):
        Path(folder).mkdir()
    Path("here/drive.csv").write_text("time [s],current [mA]\n0,10\n40,0\n")
    study = (saved({**QUICK, "load": {"profile": "drive.csv"}}, "here/pack.json"), "--seeds", 2, "--baseline")
    firmware = write_rule("answer->command[0] = view->module % 2 ? PACKEMU_P1 : PACKEMU_P2;")
    plugins = ("--plugin", ROOT / "docs/examples/dead_band.py", "--plugin", firmware)
    options = (*plugins, "--vary", "controller.type=consensus,dead-band,rule")
    port, local = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    url, quiet = f"tcp://127.0.0.1:{port}", {**os.environ, "DASK_LOGGING__DISTRIBUTED": "error"}
    dask = {"program": [sys.executable, "-m", "dask"], "cwd": "elsewhere", "env": quiet}
    worker = ("worker", url, *local, "--nthreads", 1, "--no-nanny")
    with started("scheduler", "--port", port, *local, **dask), started(*worker, **dask), started(*worker, **dask):
        with pytest.importorskip("distributed").Client(url, timeout=100) as client:
            client.wait_for_workers(2, timeout=100)
        remote = cli_json("sweep", *study, *options, "--scheduler", url, "--out", "remote")
    assert all(row["complete"] for row in remote)
    assert list(map(numbers, remote)) == list(map(numbers, cli_json("sweep", *study, *options)))


@pytest.mark.needs("openssl")
def test_a_scheduler_with_tls_runs_the_sweep_and_a_wrong_certificate_is_named():
    pytest.importorskip("distributed")
    for name in ("right", "wrong"):
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}")
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files], check=True, capture_output=True
        )
    port, local = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    tls = ("--tls-ca-file", "right.pem", "--tls-cert", "right.pem", "--tls-key", "right.key", *local)
    url, quiet = f"tls://127.0.0.1:{port}", {**os.environ, "DASK_LOGGING__DISTRIBUTED": "error"}
    dask = {"program": [sys.executable, "-m", "dask"], "env": quiet}

    def sweep(name):
        files = {"ca-file": f"{name}.pem", "client.cert": f"{name}.pem", "client.key": f"{name}.key"}
        settings = {f"distributed.comm.tls.{key}": file for key, file in files.items()}
        with pytest.importorskip("dask").config.set(settings):
            return cli("sweep", saved({**QUICK, "duration": 1}), "--scheduler", url, "--out", name)

    with (
        started("scheduler", "--port", port, *tls, **dask),
        started("worker", url, *tls, "--nthreads", 1, "--no-nanny", **dask),
    ):
        wait_for(lambda: "No Dask scheduler answered" not in sweep("right").stderr)
        assert pq.read_table("right/results.parquet")["complete"].to_pylist() == [True]
        assert "TLS with the Dask scheduler" in sweep("wrong").stderr
        assert "cannot be read" in sweep("absent").stderr


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--set network.delay=1s --vary network={loss=0.1},{loss=0.2}", "would replace network.delay"),
        ("--vary network.delay=0s,1s --vary network.delay=2s", "given twice"),
        ("--vary seed=1,2 --seeds 5", "one or the other"),
        ("--vary network.delay=1s,1000ms", "is the same run"),
        ("--scenario seven-bridges", "is a scenario itself"),
        ("--timeout 0", "--timeout: is 0"),
        ("--scheduler tls://127.0.0.1:1 --out sweep", "DASK_DISTRIBUTED__COMM__TLS__CA_FILE"),
    ],
)
def test_no_option_is_dropped_silently(words, advice):
    outcome = cli("sweep", saved(QUICK), *words.split())
    assert outcome.exit_code == 2
    assert advice in outcome.stderr


def test_a_single_run_never_lands_in_a_sweep_s_folder():
    packemu.sweep(QUICK, out="sweep")
    with pytest.raises(packemu.ScenarioError, match="holds a sweep"):
        packemu.run(QUICK, out="sweep", overwrite=True)
    with pytest.raises(packemu.ScenarioError, match=r"results\.parquet"):
        packemu.read_result("sweep")
