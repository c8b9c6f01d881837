"""What the page is told: which faults can apply, and which of the events in force the plant really has."""

import asyncio

import pytest

import packemu
from packemu.live.editing import Editor
from packemu.live.forms import event_forms, values_of
from packemu.live.pictures import Pictures
from packemu.running.transport import Transport
from support import uneven

BRIDGES = {"duration": 1, "cells": uneven(8)}
LINK = {"type": "link", "from": 1, "to": 2}
STUCK = {"type": "sensor-stuck", "sensor": 1, "voltage": 8}
STUCK_MODULE = {"type": "module-stuck", "module": 1, "command": "P1"}


def editor_of(scenario):
    return Editor(packemu.load(scenario), Transport(broker="memory"))


def pictures_of(events, edit=lambda editor, tick: None):
    """One for each tick of 0.1 s, taken after `edit(editor, tick)`."""
    editor = editor_of(BRIDGES | {"events": events})
    pictures, taken = Pictures(editor), []

    async def gate(while_waiting):
        edit(editor, editor.run.ticks_done)
        taken.append(pictures.picture())
        return 1, 0.0

    editor.run.gate = gate
    asyncio.run(editor.run.run())
    return taken


def states(picture):
    return [event["state"] for event in picture["events"]]


def first_link(picture, name):
    return picture["linkConditions"]["distinct"][picture["linkConditions"]["ofLink"][0][0]][name]


def is_first_link_down(picture):
    return first_link(picture, "cuts") > 0


@pytest.mark.parametrize(
    ("first", "second", "state", "read"),
    [
        (LINK | {"loss": 1}, {"type": "link", "loss": 0.3}, "overridden", lambda now: first_link(now, "loss")),
        (LINK | {"delay": 0.3}, LINK | {"delay": 0.1}, "overridden", lambda now: first_link(now, "delay")),
        ({"type": "link", "loss": 1}, LINK | {"loss": 0}, "partly", lambda now: first_link(now, "loss")),
        (LINK | {"loss": 1, "delay": 0.1}, LINK | {"loss": 0}, "partly", lambda now: first_link(now, "loss")),
        (LINK | {"loss": 1}, {"type": "link", "delay": 0.1}, "active", lambda now: first_link(now, "loss")),
        (LINK, {"type": "link", "loss": 0}, "active", is_first_link_down),
        (LINK | {"delay": 0.1}, LINK, "overridden", is_first_link_down),
        (LINK | {"delay": 0.1}, {"type": "agent-crash", "module": 2}, "overridden", is_first_link_down),
        ({"type": "link", "loss": 0.3}, {"type": "partition", "modules": [1]}, "partly", is_first_link_down),
        (STUCK, STUCK | {"voltage": 7}, "overridden", lambda now: now["reading"][0]),
        (STUCK, {"type": "sensor-dropout", "cell": 2}, "overridden", lambda now: now["reading"][0]),
        (STUCK, STUCK | {"sensor": 2}, "active", lambda now: now["reading"][0]),
        (STUCK, {"type": "sensor-offset", "sensor": 1, "offset": 1}, "active", lambda now: now["reading"][0]),
        ({"type": "load", "current": 1}, {"type": "load", "current": 2}, "overridden", lambda now: now["load"]),
        (STUCK_MODULE, {"type": "module-dead", "module": 1}, "overridden", lambda now: now["commands"][0]),
        (STUCK_MODULE, {"type": "open-wire", "lead": 2}, "overridden", lambda now: now["commands"][0]),
        (STUCK_MODULE, {"type": "open-wire", "lead": 4}, "active", lambda now: now["commands"][0]),
    ],
)
def test_an_event_shows_as_active_only_while_the_plant_has_it(first, second, state, read):
    pictures = pictures_of([first, second | {"at": 0.3, "until": 0.6}])
    before, during, after = pictures[2], pictures[5], pictures[8]
    assert (states(before), states(during)[0], states(after)) == (["active", "coming"], state, ["active", "over"])
    assert read(before) == read(after)
    assert (read(during) == read(before)) == (state == "active")


def test_a_link_that_is_down_overrides_a_later_event_too():
    overridden = pictures_of([LINK, {"type": "link", "loss": 0.3, "at": 0.2}])[3]["events"][1]
    assert (overridden["state"], overridden["overriddenBy"]) == ("partly", "link, 1 to 2")


def test_a_slider_follows_an_event_on_all_links_and_can_undo_it():
    def edit(editor, tick):
        if tick == 4:
            editor.set_slider("loss", 0.0)

    pictures = pictures_of([{"type": "link", "loss": 0.4, "at": 0.2}], edit)
    for tick, loss in ((0, 0), (3, 0.4), (5, 0)):
        assert pictures[tick]["sliders"]["loss"] == first_link(pictures[tick], "loss") == loss
    assert states(pictures[4]) == ["active", "next"] and states(pictures[5]) == ["overridden", "active"]


def test_an_event_that_is_ended_before_it_began_keeps_its_place():
    def edit(editor, tick):
        if tick == 1:
            for module in (1, 2):
                editor.add({"type": "module-dead", "module": module})
            editor.end(0)
            with pytest.raises(packemu.ScenarioError, match="not in force"):
                editor.end(0)

    last = pictures_of([], edit)[-1]
    assert states(last) == ["withdrawn", "active"]
    assert [event["parts"] for event in last["events"]] == [[], ["module 2"]]


@pytest.mark.parametrize(
    ("event", "texts"),
    [
        (LINK | {"loss": 0.61, "delay": 0.5}, ["delay 500 ms", "loss 61 %"]),
        (LINK, ["down"]),
        ({"type": "capacity-fade", "cell": 1, "factor": 0.8}, ["factor 80 %"]),
        ({"type": "temperature-sensor", "cell": 1, "stuck_at": "-20 degC"}, ["stuck_at -20 °C"]),
        ({"type": "current-sensor", "reversed": True}, ["reversed"]),
        ({"type": "load", "current": 2}, ["current 2 A"]),
    ],
)
def test_values_are_listed_with_their_units(event, texts):
    assert values_of(packemu.load(BRIDGES | {"events": [event]}).events[0]) == texts


def test_an_injected_event_is_listed_although_no_picture_was_taken_while_it_acted():
    editor = editor_of(BRIDGES)
    pictures = Pictures(editor)
    editor.add({"type": "imbalance", "cell": 1, "voltage": 0.1})
    asyncio.run(editor.run.run())
    assert states(pictures.picture()) == ["over"]


def test_only_what_can_act_is_offered():
    def forms(**tables):
        return {form["type"]: form for form in event_forms(editor_of(BRIDGES | tables).run)}

    plain = forms()
    needs_more = {"cooling-failure", "internal-short", "current-sensor", "temperature-sensor", "contactor-welded"}
    assert not needs_more & plain.keys()
    assert [field["name"] for field in plain["imbalance"]["fields"]] == ["cell", "voltage"]
    assert plain["open-wire"]["refusedPlaces"] == {"lead": [0, 8]}
    assert not {"link", "partition", "sensor-stuck", "open-wire"} & forms(circuit={"type": "switched-capacitor"}).keys()
    assert not {"module-dead", "agent-crash"} & forms(controller={"type": "none"}).keys()
    protected = forms(protection={"max_voltage": 4.2, "max_temperature": "50 degC"})
    assert {"temperature-sensor", "contactor-welded"} <= protected.keys()
