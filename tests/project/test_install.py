"""packemu as users install it: outside the checkout, from a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from packemu.scenarios import bundled
from support import ROOT, saved, uneven

pytestmark = pytest.mark.needs("git", "cc")

UV = [sys.executable, "-m", "uv", "--quiet"]
SOURCES = ("agents", "broker", "core", "emulator", "plant", "scenarios")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository with a copy of what the package is built from."""
    folder = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=packemu", "-c", "user.email=packemu@example.invalid", "-c", "commit.gpgsign=false")
    for words in (("init",), ("add", "."), (*identity, "commit", "-m", "Copy")):
        subprocess.run(["git", *words], cwd=folder, check=True, capture_output=True)
    return folder


def install(requirement):
    """Into a new environment, with the dependencies that it declares and no others. Returns a way to run it."""
    subprocess.run([*UV, "venv", "--python", sys.executable, "env"], check=True)
    subprocess.run([*UV, "pip", "install", "--python", "env", requirement], check=True)
    program = Path("env/bin/packemu").absolute()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

    def packemu(*words):
        if words[0] == "init":  # it has no results to print
            return subprocess.check_call([program, *words], env=environment)
        return json.loads(subprocess.check_output([program, *words, "--json"], env=environment))

    return packemu


def test_from_a_wheel_a_scenario_the_capacitor_studies_and_firmware_run(source):
    subprocess.run([*UV, "build", "--wheel", "--out-dir", "dist", source], check=True)
    packemu = install(next(Path("dist").glob("*.whl")))
    assert not any(next(Path("env").glob(f"lib/*/site-packages/{name}"), None) for name in SOURCES)
    assert packemu("run", "tavakoli-prototype")["time_to_balance_s"] == pytest.approx(139, rel=0.02)
    assert {entry["name"] for entry in packemu("list")} == {*bundled.scenarios(), *bundled.studies()}
    assert packemu("check", "warm-end")["cells"]["model"] == "table"  # a bundled cell file
    for study in ("circuits", "delay", "scale", "sensors"):
        rows = packemu("sweep", study, "--seeds", "1", "--set", "duration=1", "--workers", "1")
        assert len(rows) > 5
        assert all(row["complete"] for row in rows)
    packemu("init", "rule.c")
    Path("packemu.h").unlink()  # the wheel's own is found too
    pack = {"cells": uneven(4), "circuit": {"type": "passive"}, "controller": {"type": "rule"}, "duration": 10}
    (row,) = packemu("sweep", saved(pack), "--plugin", "rule.c")
    assert row["complete"] and row["energy_lost_J"] > 0


def test_from_a_git_url_a_scenario_runs(source):
    packemu = install(f"git+{source.as_uri()}")
    assert packemu("run", "seven-bridges", "--set", "duration=2", "--out", "run")["complete"]
    assert Path("run/report.html").stat().st_size > 100_000
