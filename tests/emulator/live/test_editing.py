"""Whatever a user does to a run, its saved scenario gives the same numbers."""

import asyncio
import random
import tomllib
from pathlib import Path

import numpy as np
import pytest

import packemu
from packemu.core.errors import ScenarioError
from packemu.live.editing import Editor
from packemu.live.forms import event_forms, read_form
from packemu.results.recording import record_run
from packemu.running.transport import Transport
from packemu.scenarios.scenario import EVENTS
from support import emulate, numbers, uneven

BRIDGES = {
    "duration": 30,
    "record_every": 1.3,
    "cells": uneven(8, capacitance=3),
    "sensors": {"noise": "1 mV"},
    "network": {"delay": 0.2, "jitter": 0.1, "loss": 0.05},
    "events": [{"type": "leak", "cell": 2, "resistance": 50, "at": 1, "until": 25}],
}
BATTERY = {
    "duration": 3000,
    "record_every": 70,
    "cells": {"count": 6, "model": "nmc", "capacity": "2 Ah", "soc": {"min": 0.45, "max": 0.55}, "resistance": 0.02},
    "thermal": {"heat_capacity": "68 J/K", "resistance": "7 K/W"},
    "circuit": {"type": "next-to-next"},
    "controller": {"type": "charge", "period": 10, "current_limit": 0.5},
    "load": {"current": 0.2},
    "events": [{"type": "capacity-fade", "cell": 1, "factor": 0.99, "at": 20}],
}
PACKS = {
    "bridges": BRIDGES,
    "stops": BRIDGES | {"stop": "balanced", "balanced_within": 0.25, "duration": 200},
    "consensus on a bus": BRIDGES
    | {"controller": {"type": "consensus", "send_on_change": "2 mV"}, "network": {"bitrate": "20 kbit/s"}},
    "battery": BATTERY,
}
TYPED = {
    "module-stuck": {},
    "link": {"from": "2", "to": "3", "both_ways": "true"},
    "partition": {"modules": "1-2"},
    "load": {"current": "-0.1 A"},
    "lead-offset": {"lead": "2"},
}
"""What a user types beside the place and the form's first values."""


def forms_of(scenario):
    return event_forms(Editor(packemu.load(scenario), Transport(broker="memory")).run)


def filled_in(form):
    names = [field["name"] for field in form["fields"]]
    place = next(({name: "2"} for name in ("sensor", "cell", "module", "lead") if name in names), {})
    return {field["name"]: field["value"] for field in form["fields"]} | place | TYPED.get(form["type"], {})


def edited(scenario, edit, out=None, most_ticks=1):
    """Run with `edit(editor, tick)` called at the gate."""
    editor = Editor(packemu.load(scenario), Transport(broker="memory"))

    async def gate(while_waiting):
        edit(editor, editor.run.ticks_done)
        return most_ticks, 0.0

    editor.run.gate = gate
    return asyncio.run(record_run(editor.run, out))


def assert_same(one, other, rows=None):
    assert one.columns == other.columns
    for name in one.columns:
        np.testing.assert_array_equal(one[name][:rows], other[name][:rows], name)
    if rows is None:
        assert numbers(one.summary) == numbers(other.summary)
        assert one.summary["warnings"] == other.summary["warnings"]


@pytest.mark.parametrize("name", PACKS)
def test_an_untouched_run_is_the_plain_run(name):
    scenario = PACKS[name] | {"events": [{"type": "partition", "modules": [1], "at": 3}]}
    watched, plain = edited(scenario, lambda editor, tick: None, most_ticks=7), emulate(scenario)
    assert_same(watched, plain)
    assert watched.scenario_toml == plain.scenario_toml


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PACKS)
def test_random_edits_replay(name, seed):
    draw, forms, done = random.Random(seed), forms_of(PACKS[name]), []

    def edit(editor, tick):
        while tick < 250 and draw.random() < 0.15:
            period, events, form = editor.run.plant.period, editor.events, draw.choice(forms)
            length = draw.choice(["", f"{draw.uniform(0.5, 40) * period}"])
            action = draw.choice(
                [
                    lambda form=form, length=length: editor.add(*read_form(form["type"], filled_in(form), length)),
                    lambda events=events: editor.end(len(events) - draw.randint(1, 4)),
                    lambda: editor.set_slider("delay", draw.random() * editor.most_delay),
                    lambda: editor.set_slider("loss", draw.choice([0.0, 0.05, 0.6])),
                ]
            )
            try:
                done.append(action())
            except ScenarioError:
                pass

    live = edited(PACKS[name], edit, most_ticks=seed + 1)
    assert len(done) > 5
    assert_same(live, emulate(tomllib.loads(live.scenario_toml)))


def test_a_run_that_stops_once_balanced_waits_for_an_event_that_is_added_at_its_last_tick():
    scenario = PACKS["stops"] | {"events": []}
    last = round(emulate(scenario).summary["simulated_time_s"] * 10)

    def edit(editor, tick):
        if tick == last:
            editor.add({"type": "module-dead", "module": 1}, 50.0)
        elif tick == last + 20:
            editor.end(0)

    live = edited(scenario, edit)
    assert last + 21 <= round(live.summary["simulated_time_s"] * 10) < last + 500
    assert_same(live, emulate(tomllib.loads(live.scenario_toml)))


def test_every_event_can_be_injected_from_its_form():
    forms = forms_of(BATTERY)

    def edit(editor, tick):
        if tick < len(forms):
            editor.add(*read_form(forms[tick]["type"], filled_in(forms[tick]), ""))

    result = edited(BATTERY | {"events": [], "duration": 300}, edit)  # its circuit has no coupling to open
    assert [event["type"] for event in result.summary["events"]] == [name for name in EVENTS if name != "coupling-open"]


def test_an_event_acts_from_the_next_tick_until_it_is_ended():
    def edit(editor, tick):
        if tick == 10:
            editor.add({"type": "sensor-stuck", "sensor": 1, "voltage": "8 V"})
        elif tick == 20:
            editor.end(0)

    result = edited({"duration": 3, "cells": uneven(4)}, edit)
    assert result["time_s"][result["reading_V"][:, 0] == 4.0].tolist() == [tick / 10 for tick in range(11, 21)]
    assert [(event["at_s"], event["until_s"]) for event in result.summary["events"]] == [(1.1, 2.1)]


def test_a_run_that_is_interrupted_at_the_gate_replays_as_far_as_it_got():
    def edit(editor, tick):
        if tick == 40:
            editor.set_slider("delay", 3.0)
            editor.end(0)
        elif tick == 100:
            raise asyncio.CancelledError

    Path("out").mkdir()
    with pytest.raises(asyncio.CancelledError):
        edited(BRIDGES, edit, Path("out"))
    live = packemu.read_result("out")
    assert live.summary["simulated_time_s"] == 10 and len(live.summary["events"]) == 2
    assert_same(live, emulate("out"), rows=len(live["time_s"]) - 1)


@pytest.mark.parametrize(
    ("kind", "texts", "length", "message"),
    [
        ("leak", {"cell": "9", "resistance": "1"}, "", "^cell: there is no cell 9"),
        ("leak", {"cell": "1", "resistance": "1 V"}, "", "^resistance: 'V' in '1 V' is the wrong unit"),
        ("leak", {"cell": "1", "resistance": "1"}, "-1 s", "^lasts for: must be above 0"),
        ("link", {"from": "1", "to": "3"}, "", "^to: module 3 does not hear module 1"),
        ("link", {"delay": "60 s"}, "", "^delay: .* start the run with network.max_delay"),
        ("cooling-failure", {}, "", "^type: needs cells that can warm up"),
    ],
)
def test_a_refused_event_names_its_key_and_changes_nothing(kind, texts, length, message):
    editor = Editor(scenario := packemu.load(BRIDGES), Transport(broker="memory"))
    with pytest.raises(ScenarioError, match=message):
        editor.add(*read_form(kind, texts, length))
    assert editor.run.scenario is scenario and len(editor.run.timeline.events) == 1


def test_a_big_profile_is_saved_once_beside_the_scenario():
    profile = {"time": list(range(600)), "current": [0.001 * (row % 7) for row in range(600)]}
    scenario = {"duration": 2, "cells": uneven(4), "load": {"profile": profile}}
    saved, in_memory = packemu.run(scenario, out="out", broker="memory"), emulate(scenario)
    assert len(list(Path("out").glob("profile-*.csv"))) == 1 and len(saved.scenario_toml) < 3000
    assert_same(saved, emulate("out"))
    assert_same(saved, emulate(tomllib.loads(in_memory.scenario_toml)))
    packemu.run(scenario | {"load": {}}, out="out", overwrite=True, broker="memory")
    assert not list(Path("out").glob("profile-*.csv"))
