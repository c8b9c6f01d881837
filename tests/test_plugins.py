"""Users' own controllers: from a file, an entry point or the API, in workers and in sweeps."""

import os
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


def test_an_installed_entry_point_needs_no_flag():
    info = Path("mine-1.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[packemu.controllers]\ndead-band = dead_band:DeadBand\n")
    path = os.pathsep.join([str(Path.cwd()), str(EXAMPLE.parent)])
    with started("run", *OWN, env={**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}) as process:
        code, out, _ = ended(process)
    assert code == 0
    assert "modular-bridge, dead-band" in out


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
    ("code", "mend"),
    [
        ("x = ", "failed to load: SyntaxError"),
        ("x = 1", "defines no controller"),
        ("import packemu\nclass A(packemu.Controller):\n    def step(self, view): ...", "has no name"),
        ("import packemu\nclass A(packemu.Controller):\n    name = 'a'", "has no step method"),
    ],
)
def test_a_broken_plugin_is_bad_input(code, mend):
    Path("mine.py").write_text(code)
    outcome = cli("run", "seven-bridges", "--plugin", "mine.py")
    assert outcome.exit_code == 2
    assert "mine.py" in outcome.stderr
    assert mend in outcome.stderr
