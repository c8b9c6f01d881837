"""The network alone, between made-up readings and replies."""

import numpy as np
import pytest

import packemu
from packemu.core.signals import Readings, Replies
from packemu.core.timeline import Timeline
from packemu.scenarios.networking import build_network, neighbors_of, stale_ticks


@packemu.register_controller
class AnyMessages(packemu.Controller):
    """Stands in the scenario for a controller whose messages may have any size."""

    name = "any-messages"

    def step(self, view):
        return "off"


class Bench:
    """Modules of two cells on a ring, with a tick of 1 s."""

    def __init__(self, modules=4, ticks=100, controller=None, events=(), **network):
        self.scenario = scenario = packemu.load(
            {
                "duration": ticks,
                "cells": {"count": 2 * modules, "voltage": 3.7},
                "controller": {"type": "any-messages", "period": 1, **(controller or {})},
                "network": network,
                "events": list(events),
            }
        )
        self.voltage, self.replies = np.full((modules, 2), 3.7), Replies.empty(scenario.modules, 1)
        readings = Readings(self.voltage.ravel(), np.zeros(2 * modules), np.zeros(1))
        self.network = build_network(scenario, readings, self.replies)
        self.links = [(one, other) for other, heard in enumerate(neighbors_of(scenario), 1) for one, _ in heard]
        self.stale_ticks = stale_ticks(scenario)

    def run(self, before=lambda tick: None):
        """`heard` becomes, by (sender, receiver), an array by tick and kind of packet."""
        timeline, network, heard = Timeline(self.scenario.events, 1.0), self.network, []
        for tick in range(self.scenario.ticks):
            if timeline.next_change <= tick:
                network.apply(timeline.take(tick))
            before(tick)
            network.send_readings(tick)
            heard.append(network.delivery.heard.copy())
            network.send_messages(tick)
        heard = np.array(heard)
        ticks, kinds, links = np.nonzero(np.diff(heard, axis=0, prepend=-1) > 0)
        assert (ticks - heard[ticks, kinds, links] < network.depth).all(), "agents could not look a packet up"
        self.heard = dict(zip(self.links, heard.transpose(2, 0, 1), strict=True))
        self.summary, self.warnings = network.summary(), " ".join(network.warnings())
        return self

    def arrivals(self, link, kind=0):
        """By the tick at which a packet is first heard, the tick that it belongs to."""
        heard = self.heard[link][:, kind]
        return {int(tick): int(heard[tick]) for tick in np.flatnonzero(np.diff(heard, prepend=-1) > 0)}

    def ages(self, link, kind=0):
        return np.arange(self.scenario.ticks) - self.heard[link][:, kind]


@pytest.fixture
def bench():
    return Bench
