"""Users' own controllers: from a file, an entry point or the API, in workers and in sweeps."""

import contextlib
import json
import os
import re
import shlex
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import packemu
from support import ROOT, cli, cli_json, emulate, ended, numbers, started, uneven

EXAMPLE = ROOT / "docs/examples/dead_band.py"
OWN = ("seven-bridges", "--set", "controller.type=dead-band", "--set", "duration=5")


def test_a_plugin_gives_the_same_numbers_in_memory_in_workers_and_in_a_sweep():
    own = (*OWN, "--plugin", EXAMPLE)
    in_memory = cli_json("run", *own, "--broker", "memory")
    assert numbers(cli_json("run", *own, "--workers", 2)) == numbers(in_memory)
    narrow, wide = cli_json("sweep", *own, "--vary", "controller.band=10mV,5V")
    assert narrow["energy_lost_J"] == in_memory["energy_lost_J"] > 0
    assert (wide["controller.band"], wide["energy_lost_J"]) == (5, 0)


@pytest.mark.parametrize("words", [("run", "--broker", "memory"), ("sweep", "--seeds", 2, "--workers", 1)])
def test_a_plugin_that_no_run_uses_gets_a_warning(words):
    def warnings(*more):
        return " ".join(cli(*words, "seven-bridges", "--set", "duration=1", "--plugin", EXAMPLE, *more).stderr.split())

    assert "these results are for neighbor-average. Add --set controller.type=dead-band." in warnings()
    assert "--plugin was not used" not in warnings("--set", "controller.type=dead-band")


def test_an_installed_entry_point_needs_no_flag():
    info = Path("mine-1.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[packemu.controllers]\ndead-band = dead_band:DeadBand\n")
    path = os.pathsep.join([str(Path.cwd()), str(EXAMPLE.parent)])
    with started("run", *OWN, env={**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}) as process:
        code, out, _ = ended(process)
    assert code == 0
    assert "dead-band" in out


def test_a_class_made_on_the_fly_reaches_workers_and_sweeps():
    command = "P1"

    @packemu.register_controller
    class Local(packemu.Controller):
        name, cells_per_sensor = "local", 2

        def step(self, view):
            return command

    scenario = {"cells": uneven(), "duration": 2, "controller": {"type": "local"}}
    expected = emulate(scenario, {"controller.type": "synchronous"}).summary["energy_lost_J"]
    assert packemu.run(scenario).summary["energy_lost_J"] == expected
    assert packemu.sweep(scenario)[0]["energy_lost_J"] == expected


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("x = ", "failed to load: SyntaxError"),
        ("x = 1", "defines no controller"),
        ("import packemu\nclass A(packemu.Controller):\n    def step(self, view): ...", "has no name"),
        ("import packemu\nclass A(packemu.Controller):\n    name = 'a'", "has no step method"),
    ],
)
def test_a_broken_plugin_is_bad_input(code, advice):
    Path("mine.py").write_text(code)
    outcome = cli("run", "seven-bridges", "--plugin", "mine.py")
    assert outcome.exit_code == 2
    assert "mine.py" in outcome.stderr
    assert advice in outcome.stderr


BANDED = """
import packemu
from limits import BAND

class Banded(packemu.Controller):
    name = "banded"

    def step(self, view):
        return "P1" if abs(view.voltage[0] - view.voltage[1]) > BAND else "off"
"""


def test_a_helper_module_travels_with_its_plugin_and_an_edit_of_it_stops_a_resume():
    Path("plug").mkdir()
    Path("plug/mine.py").write_text(BANDED)
    words = ("seven-bridges", "--plugin", "plug/mine.py", "--set", "controller.type=banded", "--set", "duration=1")

    def sweep(band, *more):
        Path("plug/limits.py").write_text(f"BAND = {band}")
        with started("sweep", *words, "--out", "sweep", "--json", *more) as process:
            return ended(process)

    assert json.loads(sweep(0.001)[1])[0]["energy_lost_J"] > 0
    assert "holds a sweep of other settings" in sweep(10)[2]
    assert json.loads(sweep(10, "--overwrite")[1])[0]["energy_lost_J"] == 0


@pytest.mark.parametrize(
    ("body", "said"), [("raise SystemExit(3)", "SystemExit: 3 (mine.py, line 5)"), ("pass", '"off"\n')]
)
def test_a_controller_that_exits_or_returns_nothing_is_named(body, said):
    code = f"import packemu\nclass A(packemu.Controller):\n    name = 'a'\n    def step(self, view):\n        {body}"
    Path("mine.py").write_text(code)
    outcome = cli("run", "seven-bridges", "--plugin", "mine.py", "--set", "controller.type=a", "--broker", "memory")
    assert outcome.exit_code == 1
    assert said in outcome.stderr


HANGING = """
import time, packemu

class Hanging(packemu.Controller):
    name = "hanging"

    def step(self, view):
        while (view.tick, self.module.number) == (2, 3):
            try:
                {}
            except Exception:
                pass
        return "off"
"""


@pytest.mark.parametrize(
    ("broker", "body"), [("memory", "view.time"), ("memory", "time.sleep(1000)"), ("embedded", "view.time")]
)
def test_the_timeout_ends_a_controller_that_hangs_and_names_its_module(broker, body):
    Path("mine.py").write_text(HANGING.format(body))
    words = ("--plugin", "mine.py", "--set", "controller.type=hanging", "--broker", broker, "--out", "run")
    outcome = cli("run", "seven-bridges", *words, "--timeout", 0.3 if broker == "memory" else 2)
    assert outcome.exit_code == 1
    assert re.search(r"module 3 failed at 0.2 s: .*raise --timeout \(mine.py, line \d+\)", outcome.stderr)
    assert packemu.read_result("run").summary["simulated_time_s"] == 0.2


def test_the_timeout_is_for_one_step_and_also_works_off_the_main_thread():
    @packemu.register_controller
    class Slow(packemu.Controller):
        name = "slow"

        def step(self, view):
            time.sleep(0.1 * (view.tick == 0))
            while view.tick == 1:
                pass
            return "off"

    scenario = {"cells": uneven(14), "controller": {"type": "slow"}}
    with ThreadPoolExecutor() as threads, pytest.raises(packemu.RunError, match=r"module 1 failed at 0\.1 s"):
        threads.submit(packemu.run, scenario, broker="memory", timeout=0.4).result()


def test_a_step_that_swallows_the_timeout_gives_no_result():
    @packemu.register_controller
    class Stubborn(packemu.Controller):
        name = "stubborn"

        def step(self, view):
            with contextlib.suppress(BaseException):
                time.sleep(1000)
            return "off"

    with pytest.raises(packemu.RunError, match="--timeout"):
        packemu.run(
            {"cells": uneven(2), "duration": 0.1, "controller": {"type": "stubborn"}}, broker="memory", timeout=0.1
        )


def test_init_writes_a_law_that_runs_with_the_command_that_it_prints_and_replaces_nothing():
    outcome = cli("init", "my law.py")
    words = shlex.split(outcome.stderr.partition("Run it with: packemu ")[2])
    assert cli_json(*words, "--set", "duration=1", "--broker", "memory")["controller_type"] == "proportional"
    Path("my law.py").write_text("mine")
    assert cli("init", "my law.py").exit_code == cli("init", "new.py", "--from", "e-bike").exit_code == 2
    assert Path("my law.py").read_text() == "mine"
