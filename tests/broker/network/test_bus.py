"""The shared bus and send-on-change, against closed forms and a queue worked in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import packemu
from support import emulate, numbers, uneven

ON_CHANGE = {"send_on_change": "2 mV", "heartbeat": 10}


@pytest.mark.parametrize("graph", ["chain", "star", "full"])
@pytest.mark.parametrize(("size", "packets"), [(0, 0), (1, 1), (8, 1), (9, 2), (40, 5)])
def test_the_load_counts_each_packet_once_however_many_hear_it(bench, graph, size, packets):
    run = bench(6, graph=graph, bitrate="10 kbit/s", packet_bits=100)
    run.replies.message_bytes[:] = size
    assert run.run().summary["bus_load"] == pytest.approx(6 * (1 + packets) * 100 / 10_000)
    assert run.summary["mean_reading_age_s"] == pytest.approx(99 / 100)
    assert not run.warnings


@pytest.mark.parametrize(
    ("network", "age"),
    [({}, 0), ({"delay": 3}, 3), ({"loss": 0.2}, 0.2 / 0.8), ({"delay": 2, "loss": 0.5}, 3), ({"loss": 1}, 3999 / 2)],
)
def test_the_mean_age_with_no_bus(bench, network, age):
    summary = bench(8, 4000, **network).run().summary
    assert summary["mean_reading_age_s"] == pytest.approx(age, rel=0.03)
    assert summary["bus_load"] is None


def test_with_no_links_there_is_no_age_and_no_load(bench):
    summary = bench(controller={"radius": 0}, bitrate=1000).run().summary
    assert (summary["mean_reading_age_s"], summary["bus_load"]) == (None, 0)


@pytest.mark.parametrize("packet_ticks", [1, 4])
def test_an_overloaded_bus_serves_the_modules_in_turn_with_their_newest_readings(bench, packet_ticks):
    run, turn = bench(5, 4000, bitrate=128 / packet_ticks).run(), 5 * packet_ticks
    for link in run.links:
        assert set(np.diff([*run.arrivals(link)])[1:]) == {turn}
        assert run.ages(link)[-100 * turn :].mean() == packet_ticks + (turn - 1) / 2
        assert run.ages(link)[turn:].max() <= run.stale_ticks
    assert run.summary["mean_reading_age_s"] == pytest.approx(packet_ticks + (turn - 1) / 2, rel=0.01)
    assert run.summary["bus_load"] == pytest.approx(turn)
    assert run.summary["messages_sent"] == 2 * 4000 / packet_ticks
    assert f"offered {100 * turn:,} %" in run.warnings
    assert "nobody" not in run.warnings


def exact_queue(offers, packet_time):
    """Yields (slot, tick, end of transmission). `offers` has, for each tick, the packets of each slot."""
    waiting, free_at = {}, Fraction(0)
    for tick, offered in enumerate(offers):
        waiting |= {slot: (tick, packets) for slot, packets in offered.items() if packets}
        while waiting and free_at < tick + 1:
            given, packets = waiting.pop(slot := next(iter(waiting)))
            free_at = max(free_at, tick) + packets * packet_time
            yield slot, given, free_at


@pytest.mark.parametrize("bitrate", [40, 300, 384, 1000, 1280])
@pytest.mark.parametrize("delay", [0, 1.25])
def test_irregular_traffic_arrives_as_in_an_exact_queue(bench, bitrate, delay):
    draws, run = np.random.default_rng(bitrate), bench(4, 200, bitrate=bitrate, delay=delay)
    packets = np.stack([draws.random((200, 4)) < 0.5, draws.choice([0, 0, 0, 0, 1, 3], (200, 4))], axis=1)

    def offer(tick):
        run.voltage[:, 0] = np.where(packets[tick, 0], 3.7, np.nan)
        run.replies.message_bytes[:] = 8 * packets[tick, 1]

    run.run(offer)
    expected = {slot: {} for slot in np.ndindex(2, 4)}
    offers = [{slot: int(row[slot]) for slot in expected} for row in packets]
    for (kind, module), given, end in exact_queue(offers, Fraction(128, bitrate)):
        if (heard := -(-(end + Fraction(delay)) // 1)) < 200:
            expected[kind, module][heard] = given + kind
    for (kind, module), arrivals in expected.items():
        assert run.arrivals((module + 1, (module + 1) % 4 + 1), kind) == arrivals != {}
    assert run.summary["bus_load"] == pytest.approx(packets.sum() * 128 / bitrate / 200)


def test_a_wait_beyond_the_agents_memory_drops_the_packet_and_says_so(bench, monkeypatch):
    monkeypatch.setattr("packemu.scenarios.networking.MAX_DELAY_TICKS", 5)
    run = bench(bitrate=12.8).run()
    assert run.summary["messages_dropped"] == run.summary["messages_sent"] > 0
    assert "waited for the bus for over 5 s" in run.warnings


def test_a_reading_is_sent_once_it_has_moved_from_the_last_one_sent(bench):
    run = bench(ticks=40, controller=ON_CHANGE)

    def drift(tick):
        run.voltage[0, 1] = round(3.7 + 0.0005 * tick, 4)

    run.run(drift)
    assert [*run.arrivals((1, 2))] == [*range(0, 40, 4)]
    assert [*run.arrivals((2, 1))] == [0, 10, 20, 30]
    assert run.summary["messages_sent"] == 2 * (10 + 3 * 4)


def test_a_message_is_sent_when_it_changes_and_at_each_heartbeat(bench):
    run = bench(ticks=30, controller=ON_CHANGE, bitrate=128_000)
    run.replies.message_bytes[0] = 16
    run.run(lambda tick: run.replies.message_changed.fill(tick in (0, 3)))
    assert run.arrivals((1, 2), 1) == {1: 1, 4: 4, 14: 14, 24: 24}
    assert run.summary["bus_load"] == pytest.approx((4 * 3 + 4 * 2) / 1000 / 30)


@pytest.mark.parametrize("stated", [{}, {"stale_after": 1}])
@pytest.mark.parametrize("network", [{}, {"delay": 4, "jitter": 2}, {"bitrate": 1280}, {"bitrate": 128, "delay": 3}])
def test_nothing_is_stale_while_the_heartbeat_holds(bench, stated, network):
    run = bench(ticks=1500, controller={**ON_CHANGE, "heartbeat": 50, **stated}, **network)
    run.replies.message_bytes[:] = 1024
    run.run()
    assert max(run.ages(link, kind)[600:].max() for link in run.links for kind in (0, 1)) <= run.stale_ticks
    assert any("stale_after acts as" in warning for warning in run.scenario.warnings) == bool(stated)


def test_a_stated_stale_after_holds_if_the_heartbeat_fits_in_it(bench):
    assert bench(controller={**ON_CHANGE, "stale_after": 35}).stale_ticks == 35


def test_a_restarted_agent_hears_and_is_heard_at_once(bench):
    crash = {"type": "agent-crash", "module": 2, "at": 3, "until": 6}
    run = bench(ticks=10, controller=ON_CHANGE, events=[crash])
    run.replies.message_bytes[:] = 8
    run.run()
    assert run.heard[1, 2][:, 0].tolist() == [0, 0, 0, -1, -1, -1, 6, 6, 6, 6]
    assert run.arrivals((3, 2), 1) == run.arrivals((2, 3), 1) == {1: 1, 7: 7}
    assert run.arrivals((4, 1)) == {0: 0}


@pytest.mark.parametrize("wire", ["frames", "topics"])
@pytest.mark.parametrize(("circuit", "controller"), [("modular-bridge", "neighbor-average"), ("passive", "threshold")])
def test_the_numbers_are_the_same_on_a_broker(wire, circuit, controller):
    scenario = {
        "duration": 6,
        "cells": uneven(8),
        "circuit": {"type": circuit},
        "controller": {"type": controller, "send_on_change": "2 mV", "heartbeat": 1},
        "network": {"graph": "full", "bitrate": "3 kbit/s", "loss": 0.1, "delay": 0.2},
        "events": [{"type": "agent-crash", "module": 2, "at": 2, "until": 3}],
    }
    expected = emulate(scenario).summary
    assert expected["energy_lost_J"] > 0
    assert numbers(packemu.run(scenario, wire=wire).summary) == numbers(expected)
