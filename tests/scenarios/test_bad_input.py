"""Bad input exits with 2, before anything runs, and names the file and the key, and says how to fix it."""

import math
import random
from pathlib import Path

import pytest

import packemu
from packemu.core.errors import ScenarioError
from packemu.scenarios import bundled
from packemu.scenarios.loading import to_toml
from support import cli, saved

CELLS = "[cells]\ncount = 4\n"
COMMANDS = {
    "check": [],
    "run": ["--broker", "memory"],
    "cycle": ["--commands", "P1,P2"],
    "sweep": ["--vary", "seed=1,2"],
}


def refused(*words):
    outcome = cli(*words)
    assert (outcome.exit_code, outcome.stdout) == (2, ""), outcome.stderr
    assert not Path("runs").exists()
    return outcome.stderr


def pack(content, name="pack.toml"):
    Path(name).write_text(content, "utf-8")
    return name


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("content", "key", "advice"),
    [
        (CELLS + "capacitence = 15", "cells.capacitence", "Did you mean 'capacitance'?"),
        (CELLS + 'capacitance = "15 V"', "cells.capacitance", '"15 F"'),
        ("[cells]\ncount = 5", "cells.count", "even"),
        (CELLS + "voltage = [3.5, nan, 3.5, 3.5]", "cells.voltage[2]", '"3.7 V"'),
        (CELLS + '[circuit]\nt1 = "9 us"', "circuit.t1", "Shorten t1 or t2"),
    ],
)
def test_every_command_names_the_file_the_key_and_the_fix(command, content, key, advice):
    message = refused(command, pack(content), *COMMANDS[command], "--json")
    assert f"pack.toml: {key}: " in message
    assert advice in message


@pytest.mark.parametrize(
    ("change", "key", "advice"),
    [
        ("duration=inf", "duration", "finite"),
        ("duration=-1", "duration", "above 0"),
        ("duration=10 year", "duration", "limit of 100,000,000"),
        ("controller.period=1e-320", "controller.period", "Use"),
        ("cells.count=1000000", "cells.count", "100,000 or less"),
        ("cells.count=4.5", "cells.count", "whole number"),
        ("cells.count.x=1", "cells.count.x", "Set it whole"),
        ("cells=4", "cells", "table"),
        ("cells.model=lpf", "cells.model", "lfp"),
        ("cells.voltage=3,7", "cells.voltage", "decimal point"),
        ("cells.voltage=[3,4]", "cells.voltage", "Give 4"),
        ("cells.voltage={min=4,max=3}", "cells.voltage.min", "Swap"),
        ("cells.voltage=absent.csv", "cells.voltage", "Check the path"),
        ('cells.voltage={column="v"}', "cells.voltage.file", "Add it"),
        ('cells.voltage={file="v.csv",positive="charges"}', "cells.voltage", "Remove positive"),
        ('load.profile={file="~no-such-user/a.csv"}', "load.profile", "Check the path"),
        (f"load.profile={'x' * 300}.csv", "load.profile", "Check the path"),
        ('load.profile={file="a.csv",colum="I"}', "load.profile.colum", "Did you mean 'column'?"),
        ("load.profile=.", "load.profile", "Name a file"),
        ("load={current=1,power=1}", "load.power", "Remove one"),
        ("load.steps=[{}]", "load.steps[1]", "Add rest"),
        ("sensors=3", "sensors", "table"),
        (f"sensors.cells_per_sensor={2**70}", "sensors.cells_per_sensor", "4 or fewer"),
        ("network.loss=5", "network.loss", '"5 %"'),
        ("network.delay=2000", "network.delay", "Check its unit"),
        ("circuit.ring=yes", "circuit.ring", "true or false"),
        ('events={type="leak"}', "events", "[[name]]"),
        ("events=[{at=1}]", "events[1].type", "imbalance"),
        ('events=[{type="imbalance",cell=0,voltage=0.1}]', "events[1].cell", "1"),
        ('events=[{type="module-dead",module=3}]', "events[1].module", "from 1 to 2"),
        ('events=[{type="module-dead",module=1,at=5,until=2}]', "events[1].until", "later"),
        ("format_version=99", "format_version", "Upgrade"),
    ],
)
def test_a_bad_value_is_refused(change, key, advice):
    message = refused("check", pack(CELLS), "--set", change)
    assert advice in message.partition(f"pack.toml: {key}: ")[2], message


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("pack.toml", "", "is empty"),
        ("pack.toml", "seed = 1", "cells: is missing"),
        ("pack.toml", CELLS + "voltage = 3.7 V", "in quotes"),
        ("pack.toml", CELLS + "voltage = 3,7", "decimal point"),
        ("pack.toml", CELLS + "voltage = “3.7 V”", "straight quotes"),
        ("pack.toml", CELLS + 'voltage = "C:\\Users\\v.csv"', "forward slashes"),
        ("pack.toml", CELLS + 'voltage = ["3.7 V"', "not valid TOML"),
        ("pack.toml", CELLS + "count = 6", "each key once"),
        ("pack.json", '{"cells": {"count": 4, "count": 6}}', "given twice"),
        ("pack.json", '{"cells": {"count": 4,}}', "no comma before"),
        ("pack.json", '{"cells": {"count": 4, "voltage": NaN}}', "finite"),
        ("pack.json", "[1]", "one table"),
        ("study.toml", 'scenario = "seven-bridges"\nseed = 2', "Did you mean 'seeds'?"),
        ("study.toml", 'scenario = "seven-bridges"\n[vary]\nduration = 2', "a list"),
    ],
)
def test_a_malformed_file_is_refused(name, content, advice):
    message = refused("check", pack(content, name))
    assert name in message
    assert advice in message


def test_bad_arguments_are_refused():
    assert "Did you mean 'seven-bridges'?" in refused("run", "seven-bridge")
    assert "Check the path" in refused("run", "absent.toml")
    assert "KEY=VALUE" in refused("run", pack(CELLS), "--set", "duration")
    assert "Did you mean 'delay'?" in refused("sweep", "pack.toml", "--vary", "network.dely=0,1")
    assert "network.delay=2V" in refused("sweep", "pack.toml", "--vary", "network.delay=0,2V")
    assert "one for each module" in refused("cycle", "pack.toml", "--commands", "P1")


def test_many_problems_are_listed_together_but_not_without_end():
    message = refused("check", saved({"cells": {"count": 4}, "events": [{"type": "none"}] * 12}))
    assert "events[10].type" in message
    assert "and 2 more" in message


def keys_of(table, above=""):
    items = table.items() if isinstance(table, dict) else enumerate(table[:2], 1) if isinstance(table, list) else ()
    for name, value in items:
        yield f"{above}{name}"
        yield from keys_of(value, f"{above}{name}.")


@pytest.mark.parametrize("name", [name for name in bundled.scenarios() if not name.startswith("pack-")])
def test_no_value_under_any_key_ends_in_a_traceback(name):
    values = [0, -1, 0.5, 1e-320, 1e29, 2**70, math.nan, "", "x", "5 kg", "a.csv", True, [], [[]], [{}], {}, {"a": 1}]
    scenario, draw = packemu.load(name), random.Random(name)
    table = scenario.as_table()
    for key in keys_of(table):
        for value in draw.sample(values, 2):
            try:
                to_toml(packemu.load(table, {key: value}))
            except ScenarioError as error:
                assert str(error).startswith("scenario: ")
