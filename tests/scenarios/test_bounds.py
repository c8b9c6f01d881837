"""Every number has an upper bound, and a huge one is either refused by its key or runs."""

import math
from pathlib import Path
from typing import get_args

import pytest

import packemu
from packemu.agents.controllers import BUILT_IN
from packemu.core.settings import Settings, unit_of
from packemu.plant.circuits import CIRCUITS
from packemu.scenarios.scenario import EVENTS
from support import cli, emulate, saved, uneven

HUGE = (1e18, 1e19, 1e20, 1e300, 10**23, 10**400, math.inf)
BATTERY = {"model": "nmc", "count": 4, "soc": {"from": 0.5, "to": 0.7}, "resistance": 0.02}
NODE = {"heat_capacity": 50, "resistance": 5}
PROFILE = {"time": [0, 0.1], "current": [1, 2]}
AMBIENT = {"time": [0, 0.1], "temperature": ["20 degC", "30 degC"]}
EVENT_KEYS = {
    "imbalance": {"cell": 1, "voltage": 0.1},
    "leak": {"cell": 1, "resistance": 10},
    "internal-short": {"cell": 1, "resistance": 10},
    "open-wire": {"lead": 2},
    "capacity-fade": {"cell": 1, "factor": 0.9},
    "resistance-rise": {"cell": 1, "factor": 2},
    "sensor-stuck": {"sensor": 1},
    "sensor-offset": {"sensor": 1, "offset": 0.1},
    "sensor-dropout": {"cell": 1},
    "lead-offset": {"lead": 0, "offset": 0.1},
    "current-sensor": {"offset": 1},
    "temperature-sensor": {"cell": 1, "offset": 1},
    "partition": {"modules": [1]},
    "link": {"delay": 0.1},
    **{name: {"module": 1} for name in ("module-dead", "module-stuck", "coupling-open", "agent-crash")},
}
STEPS = [
    {"current": -1, "duration": 0.05},
    {"hold_voltage": 3.9, "duration": 0.05},
    {"rest": 0.05},
    {"profile": PROFILE, "repeat": 2},
]
PACKS = {
    "capacitors": ("", {"cells": uneven(4), "controller": {"send_on_change": 0.001}}),
    "battery": ("cells", {"cells": {**BATTERY, "rc": [{"resistance": 0.01, "time_constant": 10}]}}),
    "ageing": ("ageing", {"ageing": {}}),
    "thermal": ("thermal", {"thermal": {**NODE, "ambient": AMBIENT, "repeat": True}}),
    "bus": ("network", {"network": {"bitrate": 1e5, "burst_loss": 0.1, "links": [{"from": 1, "to": 2}]}}),
    "edges": ("network.edges", {"network": {"edges": [[1, 2]]}}),
    "protection": ("protection", {"protection": {"charge_limit": [{"voltage": [3.7, 4], "current": [2, 1]}]}}),
    "steps": ("load", {"load": {"steps": STEPS, "repeat": True}}),
    **{name: ("circuit", {"circuit": {"type": name}}) for name in CIRCUITS},
    **{
        kind.name: ("controller", {"controller": {"type": kind.name}, "circuit": {"type": kind.circuits[0]}})
        for kind in BUILT_IN
        if kind.circuits
    },
    **{
        f"{name} event": ("events", {"thermal": NODE, "events": [{"type": name, **EVENT_KEYS.get(name, {})}]})
        for name in EVENTS
    },
}
"""Each has the start of the keys to try, and the tables of a scenario in which those keys have an effect."""


def takes_a_number(kind):
    return kind in (int, float) or any(map(takes_a_number, get_args(kind)))


def numeric_keys(value, key=""):
    """The dotted key of every number under these settings, whether or not it is given. A list gives its last one."""
    if isinstance(value, Settings):
        for name, field in type(value).model_fields.items():
            inner = getattr(value, name)
            if isinstance(inner, Settings | list) or takes_a_number(field.annotation) or unit_of(field):
                yield from numeric_keys(inner, f"{key}.{field.alias or name}".lstrip("."))
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            if isinstance(item, Settings) or number == len(value):
                yield from numeric_keys(item, f"{key}[{number}]")
    else:
        yield key


@pytest.mark.parametrize("name", PACKS)
def test_a_huge_value_under_any_key_is_refused_or_runs(name):
    start, tables = PACKS[name]
    scenario = packemu.load({"cells": BATTERY, "duration": 0.3, **tables})
    keys, failures = [key for key in numeric_keys(scenario) if key.startswith(start)], []
    for key in keys:
        for value in HUGE:
            try:
                assert emulate(scenario, {key: value}).summary["complete"]
            except packemu.ScenarioError as error:
                assert str(error).startswith("scenario: ")
            except Exception as error:
                failures.append(f"{key} = {value!r:.30}: {error!r:.100}")
    assert keys
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("change", "bound"),
    [
        ("controller.watchdog=1e20", "1e+18 or less"),
        ("record_every=1e19", "1e+18 or less"),
        (f"seed={10**40}", "40 digits"),
        (f"load.repeat={10**40}", "40 digits"),
    ],
)
def test_the_refusal_states_the_bound(command, change, bound):
    outcome = cli(command, saved({"cells": uneven(4)}), "--set", change)
    assert outcome.exit_code == 2
    assert bound in outcome.stderr.partition(f"scenario.json: {change.partition('=')[0]}: ")[2]


@pytest.mark.parametrize("period", [1e-9, 0.1])
@pytest.mark.parametrize("never", [1e9, 1e18])
def test_a_long_time_means_never_at_any_tick(period, never):
    times = dict.fromkeys(("watchdog", "stale_after", "heartbeat"), never)
    controller = {"period": period, "send_on_change": 0.001, **times}
    events = [{"type": "agent-crash", "module": 1, "at": period, "until": never}, {"type": "load", "at": never}]
    result = emulate(cells=uneven(4), controller=controller, events=events, record_every=never, duration=20 * period)
    assert result.summary["events"][0]["until_s"] == pytest.approx(never)
    first_command = result["command"][0, 0]
    assert first_command != "off"
    assert set(result["command"][:, 0]) == {first_command}


def test_the_very_long_times_that_the_releases_ran_still_run():
    tables = {"controller": {"stale_after": 1e20}, "load": {"steps": [{"current": 0.1, "duration": 1e20}]}}
    events = [{"type": "agent-crash", "module": 1, "until": 1e20}]
    assert emulate(cells=uneven(4), duration=1, events=events, **tables).summary["complete"]


def test_consensus_waits_for_readings_that_are_smoothed_for_ever():
    controller = {"type": "consensus", "period": 1e-9, "smoothing": 1e18, "patience": 1e18}
    assert set(emulate(cells=uneven(4), controller=controller, duration=2e-8)["command"].ravel()) == {"off"}


def test_a_whole_number_that_cannot_reach_the_agents_is_refused():
    with pytest.raises(packemu.ScenarioError, match=r"controller\.master: .*9,223,372,036,854,775,807"):
        packemu.load({"cells": BATTERY, "controller": {"type": "charge", "master": 10**23}})


def test_a_run_takes_a_seed_of_128_bits():
    packemu.run({"cells": uneven(4), "duration": 0.3, "seed": 2**128}, broker="memory", out="run")
    assert packemu.load("run").seed == packemu.read_result("run").summary["seed"] == 2**128
    assert cli("report", "run", "run", "--csv", "both.csv").exit_code == 0


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--set", f"seed={10**22}"), "9,223,372,036,854,775,807"),
        (("--vary", f"seed=1,{-(10**22)}"), "9,223,372,036,854,775,807"),
        (("--set", f"seed={2**63 - 1}", "--seeds", 2), "9,223,372,036,854,775,807"),
        (("--vary", f"load.repeat=1,{10**22}"), "9,223,372,036,854,775,807"),
        (("--seeds", 10**23), "--seeds: is 100000000000000000000000. Use a whole number from 1 to 100,000."),
        (("--workers", 10**23), "--workers: is 100000000000000000000000. Use a whole number from 1 to 1,024."),
        (("--timeout", 1e300), "--timeout: is 1e+300. Use a number above 0, up to 1e+18."),
    ],
)
def test_a_sweep_refuses_a_number_past_its_bound_before_it_starts(words, said):
    outcome = cli("sweep", saved({"cells": uneven(4), "duration": 0.3}), *words)
    assert outcome.exit_code == 2
    assert said in outcome.stderr
    assert not Path("runs").exists()


def test_a_sweep_keeps_its_greatest_seed_exactly():
    table = packemu.sweep({"cells": uneven(4), "duration": 0.3, "seed": 2**63 - 2}, seeds=2, workers=1, out="sweep")
    assert [row["seed"] for row in table] == [2**63 - 2, 2**63 - 1]
