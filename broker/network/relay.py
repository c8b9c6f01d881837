"""Passing each module's status, hop by hop, to the module that holds the contactor.

At each tick, a module sends its own status together with all that it has heard by then. So the packet that a link has
last delivered says how new its sender's knowledge was. Following that back from the contactor's module gives the newest
status of every module that has reached it by any path, at a cost in proportion to the links.
"""

from typing import NamedTuple

import numpy as np

from packemu.broker.network.traffic import Ticks, Traffic, send_each, step_outages
from packemu.core.arrays import Indices, Mask
from packemu.core.kernels import inner_kernel
from packemu.core.signals import NOTHING, STATUS, StatusHeard


class Relay(NamedTuple):
    """All that `relay_status` works on."""

    traffic: Traffic
    heard: StatusHeard
    sender: Indices
    """By link, from 0."""
    arrived: Ticks
    """A ring of the last ticks. By link, each has the tick of the newest status packet that had arrived by then."""
    queue: Indices
    """A ring of the modules whose incoming links are still to be followed."""
    is_queued: Mask


def new_relay(traffic: Traffic, heard: StatusHeard, sender: Indices) -> Relay:
    """One that has carried nothing yet."""
    arrived = np.zeros((heard.history_ticks, sender.size), np.int32)
    arrived[-1] = NOTHING
    modules = heard.sent_at.size
    queue, is_queued = np.zeros(modules, np.int64), np.zeros(modules, bool)
    return Relay(traffic._replace(kind=STATUS), heard, sender, arrived, queue, is_queued)


@inner_kernel
def _receive(relay: Relay, due: Ticks, tick: int) -> None:
    """A module whose agent is down forgets what it has heard."""
    first_incoming, length = relay.traffic.links.first_incoming, relay.heard.history_ticks
    for module in range(relay.queue.size):
        is_down = relay.traffic.delivery.crashed[module]
        for link in range(first_incoming[module], first_incoming[module + 1]):
            newest = max(relay.arrived[(tick - 1) % length, link], due[link])
            relay.arrived[tick % length, link] = NOTHING if is_down else newest
            due[link] = NOTHING


@inner_kernel
def _follow_back(relay: Relay, tick: int) -> None:
    first_incoming, sent_at, length = relay.traffic.links.first_incoming, relay.heard.sent_at, relay.heard.history_ticks
    sent_at[relay.heard.holder] = tick
    relay.queue[0] = relay.heard.holder
    taken, added = 0, 1
    while taken < added:
        module = relay.queue[taken % relay.queue.size]
        relay.is_queued[module] = False
        taken += 1
        for link in range(first_incoming[module], first_incoming[module + 1]):
            sender, newest = relay.sender[link], relay.arrived[sent_at[module] % length, link]
            if newest <= max(sent_at[sender], tick - length):
                continue
            sent_at[sender] = newest
            if not relay.is_queued[sender]:
                relay.is_queued[sender] = True
                relay.queue[added % relay.queue.size] = sender
                added += 1


def relay_status(relay: Relay, tick: int) -> None:
    """The stage. A status is the first thing that a module sends in a tick."""
    traffic = relay.traffic
    now = tick % traffic.links.due.shape[0]
    step_outages(traffic.links, traffic.rules, tick)
    send_each(traffic, tick, now)
    _receive(relay, traffic.links.due[now, STATUS], tick)
    if not traffic.delivery.crashed[relay.heard.holder]:
        _follow_back(relay, tick)
