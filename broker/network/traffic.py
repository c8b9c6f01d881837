"""The compiled steps of the network's tick: what each link does to a packet, and what has arrived."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.broker.network.bus import Bus, Departure, offer, serve
from packemu.broker.network.link_table import FLAWED, Condition
from packemu.broker.network.senders import Senders, count_silent, packets_to_send
from packemu.core.arrays import Indices, Mask, Records
from packemu.core.draws import Keys, uniform_draw
from packemu.core.kernels import inner_kernel
from packemu.core.signals import MESSAGES, NOTHING, READINGS, Delivery
from packemu.core.timeline import ROUNDING

Ticks = NDArray[np.int32]


class Rules:
    """What holds for the whole network."""

    period: float
    depth: int
    stale_ticks: int
    has_bursts: bool
    outages_stepped_at: int
    crashed_agents: int
    all_fresh_until: int
    """Up to this tick, every running agent is known to hold something fresh."""


class Totals:
    """Sums over the run so far. A packet counts once for each link."""

    ticks: int
    sent: int
    dropped: int
    expired: int
    """Readings and messages that waited for the bus for longer than the agents' history."""
    age: float
    """Over ticks and links, in ticks."""


class Links(NamedTuple):
    """The links, as `LinkIndex` and `LinkTable` give them, and their state."""

    first_incoming: Indices
    first_outgoing: Indices
    by_sender: Indices
    conditions: Records[Condition]
    fixed_delay: Indices
    loss_keys: Keys
    """By kind and link, as are `jitter_keys`."""
    jitter_keys: Keys
    burst_keys: Keys
    in_outage: Mask
    due: Ticks
    """A ring of coming ticks. By kind and link, each holds the tick of the newest packet that arrives then."""
    newest_reading: Ticks
    """The tick of the newest reading ever heard, or else the tick at which the sensors give their first."""


class Traffic(NamedTuple):
    """All that `send` works on."""

    kind: int
    rules: Rules
    totals: Totals
    senders: Senders
    bus: Bus
    departures: Records[Departure]
    links: Links
    delivery: Delivery
    ticks_unheard: Indices
    """By module: the ticks at which its agent ran and held nothing fresh from any neighbour."""


@inner_kernel
def step_outages(links: Links, rules: Rules, tick: int) -> None:
    """A two-state Markov chain on each link (Gilbert, 1960), which starts in its steady state. It steps once a tick."""
    if not rules.has_bursts or rules.outages_stepped_at == tick:
        return
    rules.outages_stepped_at = tick
    in_outage, period = links.in_outage, rules.period
    for link in range(in_outage.size):
        condition, draw = links.conditions[link], uniform_draw(links.burst_keys[link], tick)
        share, pace = condition.burst_loss, 1.0
        if share > 0 and tick > 0:
            # Both chances are `pace` times the other state's share, and neither may pass 1.
            pace = min(period / (condition.burst_length * max(1 - share, 1e-12)), 1 / max(share, 1 - share))
        in_outage[link] = draw >= pace * (1 - share) if in_outage[link] else draw < pace * share


@inner_kernel
def _carry_all(due: Ticks, fixed_delay: Indices, kind: int, tick: int, now: int) -> bool:
    """A short cut for when every module sends. It gives up, and returns False, at a link that is not merely delayed."""
    length = due.shape[0]
    for link in range(fixed_delay.size):
        if fixed_delay[link] == FLAWED:
            return False
        arrival = now + max(fixed_delay[link], kind)
        due[np.uint64(arrival - length if arrival >= length else arrival), kind, link] = tick + kind
    return True


@inner_kernel
def _carry(links: Links, rules: Rules, departure: Departure, now: int) -> int:
    """Put one departure on each link of its sender. `now` is this tick's place in `due`. Returns the drops."""
    kind, tick, time, length, dropped = departure.kind, departure.tick, departure.time, links.due.shape[0], 0
    # A message is published with the next tick's reading, and the bus finishes nothing at the start of a tick.
    later = int(kind == MESSAGES)
    soonest = 1 if time > 0 else later
    for place in range(links.first_outgoing[departure.module], links.first_outgoing[departure.module + 1]):
        link = links.by_sender[place]
        condition = links.conditions[link]
        if (
            condition.cuts > 0
            or (rules.has_bursts and links.in_outage[link])
            or (condition.loss > 0 and uniform_draw(links.loss_keys[kind, link], tick) < condition.loss)
        ):
            dropped += 1
            continue
        delay = condition.delay / rules.period - ROUNDING
        if condition.jitter > 0:
            delay += condition.jitter / rules.period * (2.0 * uniform_draw(links.jitter_keys[kind, link], tick) - 1.0)
        arrival = now + min(max(math.ceil(time + max(delay, -ROUNDING)), soonest), length - 1)
        links.due[arrival - length if arrival >= length else arrival, kind, link] = tick + later
    return dropped


@inner_kernel
def send_each(traffic: Traffic, tick: int, now: int) -> None:
    """Send for each module that has something, straight onto its links or by way of the bus."""
    kind, totals, links = traffic.kind, traffic.totals, traffic.links
    on_bus, count = traffic.bus.state.packet_time > 0, 0
    for module in range(traffic.ticks_unheard.size):
        packets = packets_to_send(traffic.senders, kind, module, tick)
        if packets == 0 or traffic.delivery.crashed[module]:
            continue
        if not on_bus:
            departure = traffic.departures[count]
            departure.module, departure.kind, departure.tick = module, kind, tick
            count += 1
        elif links.first_outgoing[module] < links.first_outgoing[module + 1]:
            offer(traffic.bus, module, kind, tick, packets)
    if on_bus and kind == MESSAGES:
        count = serve(traffic.bus, traffic.departures)
    for place in range(count):
        departure = traffic.departures[place]
        hearers = links.first_outgoing[departure.module + 1] - links.first_outgoing[departure.module]
        totals.sent += hearers
        if tick - departure.tick + links.due.shape[0] > traffic.rules.depth:
            totals.expired += 1
            totals.dropped += hearers
        else:
            totals.dropped += _carry(links, traffic.rules, departure, now)


@inner_kernel
def _receive(heard: Ticks, due: Ticks, newest_reading: Ticks, tick: int) -> int:
    """Move what is due into `heard`, unless it was overtaken. Returns the sum of the ages of the newest readings."""
    age = 0
    for kind in range(heard.shape[0]):
        for link in range(heard.shape[1]):
            heard[kind, link] = max(heard[kind, link], due[kind, link])
            due[kind, link] = NOTHING
    for link in range(heard.shape[1]):
        newest_reading[link] = max(newest_reading[link], heard[READINGS, link])
        age += max(tick - newest_reading[link], 0)
    return age


@inner_kernel
def _drop_for_crashed(due: Ticks, crashed: Mask, first_incoming: Indices) -> None:
    """What reaches an agent while it is down is gone."""
    for module in range(crashed.size):
        link = first_incoming[module]
        while crashed[module] and link < first_incoming[module + 1]:
            due[READINGS, link] = due[MESSAGES, link] = NOTHING
            link += 1


@inner_kernel
def _count_unheard(
    ticks_unheard: Indices, delivery: Delivery, first_incoming: Indices, rules: Rules, tick: int
) -> None:
    """Count this tick for each running agent that holds nothing fresh, and note when to look again."""
    rules.all_fresh_until = tick + rules.stale_ticks
    for module in range(ticks_unheard.size):
        if delivery.crashed[module]:
            continue
        link, newest = first_incoming[module], NOTHING
        while link < first_incoming[module + 1] and newest < tick:
            newest = max(newest, max(delivery.heard[READINGS, link], delivery.heard[MESSAGES, link]))
            link += 1
        fresh_until = NOTHING if newest == NOTHING else newest + rules.stale_ticks
        rules.all_fresh_until = min(rules.all_fresh_until, fresh_until)
        ticks_unheard[module] += fresh_until < tick


def send(traffic: Traffic, tick: int) -> None:
    """The stage for one kind of packet. After the readings the agents hear, and after the messages the bus runs."""
    kind, rules, links = traffic.kind, traffic.rules, traffic.links
    traffic.totals.ticks += kind == READINGS
    if links.by_sender.size == 0:
        return
    now, silent = tick % links.due.shape[0], count_silent(traffic.senders, kind)
    step_outages(links, rules, tick)
    on_bus = traffic.bus.state.packet_time > 0
    all_send = not (silent or on_bus or rules.crashed_agents or traffic.senders.heartbeat_ticks)
    if all_send and _carry_all(links.due, links.fixed_delay, kind, tick, now):
        traffic.totals.sent += links.by_sender.size
    elif on_bus or kind == READINGS or silent < traffic.ticks_unheard.size:
        send_each(traffic, tick, now)
    if kind == READINGS:
        if rules.crashed_agents:
            _drop_for_crashed(links.due[now], traffic.delivery.crashed, links.first_incoming)
        traffic.totals.age += _receive(traffic.delivery.heard, links.due[now], links.newest_reading, tick)
        if tick > rules.all_fresh_until:
            _count_unheard(traffic.ticks_unheard, traffic.delivery, links.first_incoming, rules, tick)
