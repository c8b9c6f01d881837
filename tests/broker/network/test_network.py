"""The emulated network, as a controller experiences it."""

from collections import defaultdict
from itertools import groupby
from typing import ClassVar

import numpy as np
import pytest

import packemu
from support import emulate, numbers, uneven


@packemu.register_controller
class Listener(packemu.Controller):
    """Notes the age in ticks of what it hears, by (sender, receiver) and tick. Its message is the tick."""

    name = "listener"
    ages: ClassVar = defaultdict(dict)
    messages: ClassVar = defaultdict(dict)

    def step(self, view):
        for neighbor in view.neighbors:
            link = neighbor.module, self.module.number
            self.ages[link][view.tick] = round(neighbor.age / view.period)
            if neighbor.message is not None:
                assert neighbor.message_age == pytest.approx((view.tick - neighbor.message) * view.period)
                self.messages[link][view.tick] = view.tick - neighbor.message
        return "off", view.tick


def listen(duration=3, controller=None, cells=8, **tables):
    Listener.ages.clear()
    Listener.messages.clear()
    controller = {"type": "listener", **(controller or {})}
    return emulate(cells=uneven(cells), controller=controller, duration=duration, **tables).summary


@pytest.mark.parametrize(
    ("delay", "reading", "message"), [(0, 0, 1), (0.05, 1, 1), (0.1, 1, 1), (0.25, 3, 3), (0.3, 3, 3)]
)
def test_a_packet_arrives_at_the_first_tick_at_or_after_its_delay(delay, reading, message):
    summary = listen(network={"delay": delay})
    assert Listener.ages[1, 2] == dict.fromkeys(range(reading, 30), reading)
    assert Listener.messages[1, 2] == dict.fromkeys(range(message, 30), message)
    assert any("too coarse" in warning for warning in summary["warnings"]) == (delay in (0.05, 0.25))


@pytest.mark.parametrize(
    ("network", "sensor_delay", "age"),
    [
        ({}, 1, 0),
        ({"delay": 0.1}, 1, 0.1 * 19 / 20),  # the first of the 20 ticks with a reading counts as 0
        ({"loss": 1}, 1, 0.1 * 19 / 2),
        ({}, 3, None),
    ],
)
def test_the_wait_for_the_sensors_first_reading_is_no_part_of_the_age_on_the_links(network, sensor_delay, age):
    summary = listen(network=network, sensors={"delay": sensor_delay})
    assert summary["mean_reading_age_s"] == pytest.approx(age)


@pytest.mark.parametrize(
    ("ring", "radius", "heard"), [(True, 1, {6, 2}), (False, 1, {2}), (True, 2, {5, 6, 2, 3}), (True, 0, set())]
)
def test_an_agent_hears_its_neighbours_alone(ring, radius, heard):
    listen(1, {"radius": radius}, 12, circuit={"ring": ring})
    assert {sender for sender, receiver in Listener.ages if receiver == 1} == heard


def test_jitter_reorders_but_an_old_reading_never_replaces_a_newer_one():
    listen(60, network={"delay": 0.5, "jitter": 0.4})
    sent = np.array([tick - age for tick, age in Listener.ages[1, 2].items()])
    assert np.diff(sent).min() == 0
    assert np.diff(sent).max() > 2
    assert set(Listener.ages[1, 2].values()) <= set(range(1, 10))


def test_loss_has_its_rate_and_differs_by_link():
    summary = listen(200, network={"loss": "20 %"})
    there, back = ([Listener.ages[link].get(tick) != 0 for tick in range(2000)] for link in ((1, 2), (2, 1)))
    assert np.mean(there) == pytest.approx(0.2, abs=0.025)
    assert abs(np.corrcoef(there, back)[0, 1]) < 0.07
    assert summary["messages_sent"] == 2 * 8 * 2000
    assert summary["messages_dropped"] / summary["messages_sent"] == pytest.approx(0.2, abs=0.01)


def test_bursts_have_their_share_and_their_mean_length():
    listen(600, {"when_stale": "hold"}, network={"burst_loss": "25 %", "burst_length": 0.8})
    lost = [[age > 0 for age in ages.values()] for ages in Listener.ages.values()]
    lengths = [len(list(run)) for link in lost for is_lost, run in groupby(link) if is_lost]
    assert np.concatenate(lost).mean() == pytest.approx(0.25, abs=0.02)
    assert np.mean(lengths) == pytest.approx(8, rel=0.08)


def test_one_directed_link_may_differ():
    listen(network={"links": [{"from": 1, "to": 2, "delay": 0.4}]})
    assert {link: ages[20] for link, ages in Listener.ages.items() if ages[20]} == {(1, 2): 4}


def test_total_loss_finishes_with_every_bridge_off():
    summary = emulate(cells=uneven(), network={"loss": "100 %"}, duration=5).summary
    assert summary["complete"]
    assert summary["messages_dropped"] == summary["messages_sent"] > 0
    assert summary["energy_lost_J"] == 0


@pytest.mark.parametrize(
    ("policy", "oldest", "hears_the_other"), [("ignore", 5, True), ("hold", 20, True), ("off", 5, False)]
)
def test_the_policy_for_a_stale_neighbour(policy, oldest, hears_the_other):
    listen(3, {"stale_after": 0.5, "when_stale": policy}, events=[{"type": "link", "from": 1, "to": 2, "at": 1}])
    assert max(Listener.ages[1, 2].values()) == oldest
    assert (29 in Listener.ages[3, 2]) == hears_the_other


def test_a_link_event_changes_the_link_while_it_lasts():
    listen(events=[{"type": "link", "from": 1, "to": 2, "both_ways": True, "at": 1, "until": 2, "delay": 0.3}])
    for link in ((1, 2), (2, 1)):
        assert [Listener.ages[link][tick] for tick in (9, 10, 12, 15, 19, 20)] == [0, 1, 3, 3, 3, 0]


def test_a_partition_cuts_the_links_between_its_parts_until_it_heals():
    listen(events=[{"type": "partition", "modules": [1, 2], "at": 1, "until": 2}])
    assert {link for link, ages in Listener.ages.items() if ages[19]} == {(2, 3), (3, 2), (1, 4), (4, 1)}
    assert not any(ages[20] for ages in Listener.ages.values())


def test_adding_an_event_does_not_change_what_is_drawn():
    def drawn(events):
        sensors, network = {"noise": 0.01}, {"jitter": 0.3, "loss": 0.2}
        listen(10, network=network, events=events)
        result = emulate(cells=uneven(), sensors=sensors, events=events, duration=10)
        return dict(Listener.ages[3, 4]), result["reading_V"][:, 6] - result["voltage_V"][:, 6:].mean(axis=1)

    events = [
        {"type": "imbalance", "cell": 1, "voltage": 0.1, "at": 1},
        {"type": "sensor-dropout", "sensor": 1, "at": 2, "until": 4},
        {"type": "agent-crash", "module": 1, "at": 5, "until": 6},
    ]
    (ages, noise), (ages_after, noise_after) = drawn([]), drawn(events)
    assert ages == ages_after
    assert noise == pytest.approx(noise_after, abs=1e-12)


def test_the_seed_decides_everything():
    scenario = {"cells": uneven(), "sensors": {"noise": 0.01}, "network": {"loss": 0.3}, "duration": 5}
    first, again, other = (numbers(emulate(scenario, {"seed": seed}).summary) for seed in (1, 1, 2))
    assert first == again
    assert first["final_voltage_V"] != other["final_voltage_V"]
