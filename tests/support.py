"""Running packemu as its users do."""

import contextlib
import json
import re
import subprocess
import sys
import time
from pathlib import Path

from typer.testing import CliRunner

import packemu
from packemu.cli import app

ROOT = Path(__file__).parent.parent
PACKEMU = [sys.executable, "-m", "packemu"]
PATIENCE = 120
"""Seconds after which a test takes something for hung. No test measures speed."""


def uneven(count=8, **more):
    """A `[cells]` table."""
    return {"count": count, "voltage": {"min": 3.45, "max": 3.95}, **more}


def emulate(scenario=None, set=None, **tables):
    """Run a scenario, given whole or as its tables, in memory."""
    return packemu.run(scenario or tables, set=set, broker="memory")


def cli(*words):
    """The command line, in this process. The outcome has exit_code, stdout and stderr."""
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def cli_json(*words):
    outcome = cli(*words, "--json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def saved(scenario, name="scenario.json"):
    Path(name).write_text(json.dumps(scenario))
    return name


@contextlib.contextmanager
def started(*words, program=PACKEMU, **options):
    """A real process, which is ended afterwards if it has not ended by itself."""
    command = [*program, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process):
    """Its exit code, standard output and standard error."""
    out, err = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in err, err
    return process.returncode, out, err


def wait_for(condition):
    give_up = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
    return found


def numbers(summary):
    """What must not depend on the transport."""
    timing = ("wall_time_s", "realtime_factor", "warnings", "messages_rejected")
    return {name: value for name, value in summary.items() if name not in timing}


def legend_labels(layer):
    """The texts in the colour legend of a chart's layer."""
    expression = layer["encoding"]["color"]["legend"]["labelExpr"]
    return [json.loads(literal)[1:] for literal in re.findall(r'slice\((".*?"), 1\)', expression)]


class _CommandedSettings(packemu.ControllerSettings):
    commands: list


@packemu.register_controller
class _Commanded(packemu.Controller):
    name = "commanded"
    Settings = _CommandedSettings

    def step(self, view):
        return self.settings.commands[self.module.number - 1]


def commanded(*commands, **keys):
    """A `[controller]` table under which each module always gets its one of these commands."""
    return {"type": "commanded", "commands": list(commands), **keys}
