"""The compiled steps of the network's tick: who sends, what each link does to a packet, and what has arrived."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.broker.network.bus import Bus, Departure, offer, packets_in, serve
from packemu.broker.network.link_table import Condition
from packemu.core.arrays import Array, Indices, Mask, Records
from packemu.core.draws import Keys, uniform_draw
from packemu.core.kernels import inner_kernel
from packemu.core.signals import MESSAGES, NOTHING, READINGS, Delivery
from packemu.core.timeline import ROUNDING

NEVER = -(2**60)
"""In place of the tick at which a module last sent."""


class Rules:
    """What holds for the whole network. Counts of ticks are whole numbers."""

    period: float
    depth: int
    stale_ticks: int
    heartbeat_ticks: int
    """0 if everything is sent at every tick."""
    least_change: float
    has_bursts: bool


class Totals:
    """Sums over the run so far. A packet counts once for each link."""

    ticks: int
    sent: int
    dropped: int
    expired: int
    """Readings and messages that waited for the bus for longer than the agents' history."""
    age: float
    """Over ticks and links, in ticks."""


class Senders(NamedTuple):
    """What the modules have to send now, and what they last sent."""

    voltage: Array
    message_bytes: Indices
    message_changed: Mask
    sent_voltage: Array
    sent_at: Indices
    """By kind and module."""


class Links(NamedTuple):
    """The links, as `LinkIndex` and `LinkTable` give them, and their state."""

    first_incoming: Indices
    first_outgoing: Indices
    by_sender: Indices
    conditions: Records[Condition]
    loss_keys: Keys
    """By kind and link, as are `jitter_keys`."""
    jitter_keys: Keys
    burst_keys: Keys
    in_outage: Mask
    due: NDArray[np.int32]
    """A ring of coming ticks. By kind and link, each holds the tick of the newest packet that arrives then."""
    newest_reading: NDArray[np.int32]
    """The tick of the newest reading ever heard, or 0."""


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
def _step_outages(links: Links, period: float, tick: int) -> None:
    """A two-state Markov chain on each link (Gilbert, 1960), which starts in its steady state."""
    for link in range(links.in_outage.size):
        condition, draw = links.conditions[link], uniform_draw(links.burst_keys[link], tick)
        share, pace = condition.burst_loss, 1.0
        if share > 0 and tick > 0:
            # Both chances are `pace` times the other state's share, and neither may pass 1.
            pace = min(period / (condition.burst_length * max(1 - share, 1e-12)), 1 / max(share, 1 - share))
        links.in_outage[link] = draw >= pace * (1 - share) if links.in_outage[link] else draw < pace * share


@inner_kernel
def _packets_to_send(senders: Senders, rules: Rules, kind: int, module: int, tick: int) -> int:
    """The packets of this module's reading or message; 0 if it has none, or if it need not be sent yet."""
    voltage, cells = senders.voltage, senders.voltage.shape[1]
    if kind == READINGS:
        packets = 1
        for cell in range(cells):
            if math.isnan(voltage[module, cell]):
                packets = 0
    else:
        packets = packets_in(senders.message_bytes[module])
    if packets == 0 or rules.heartbeat_ticks == 0:
        return packets
    is_due = tick - senders.sent_at[kind, module] >= rules.heartbeat_ticks
    if kind == READINGS:
        for cell in range(cells):
            is_due |= abs(voltage[module, cell] - senders.sent_voltage[module, cell]) > rules.least_change
        for cell in range(cells * is_due):
            senders.sent_voltage[module, cell] = voltage[module, cell]
    else:
        is_due |= senders.message_changed[module]
    if not is_due:
        return 0
    senders.sent_at[kind, module] = tick
    return packets


@inner_kernel
def _carry(links: Links, rules: Rules, departure: Departure, now: int) -> int:
    """Put one reading or message on each link of its sender. `now` is this tick's place in `due`. Returns the drops."""
    kind, tick, time, length, dropped = departure.kind, departure.tick, departure.time, links.due.shape[0], 0
    # A message is published with the next tick's reading, and the bus finishes nothing at the start of a tick.
    soonest = 1 if time > 0 else kind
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
        links.due[arrival - length if arrival >= length else arrival, kind, link] = tick + kind
    return dropped


@inner_kernel
def _receive(traffic: Traffic, tick: int, now: int) -> None:
    """Let each agent hear what is due. A packet that was overtaken changes nothing."""
    links, heard, due = traffic.links, traffic.delivery.heard, traffic.links.due
    oldest_fresh, age = max(tick - traffic.rules.stale_ticks, 0), 0
    for module in range(traffic.ticks_unheard.size):
        crashed, newest = traffic.delivery.crashed[module], NOTHING
        for link in range(links.first_incoming[module], links.first_incoming[module + 1]):
            reading = NOTHING if crashed else max(heard[READINGS, link], due[now, READINGS, link])
            message = NOTHING if crashed else max(heard[MESSAGES, link], due[now, MESSAGES, link])
            heard[READINGS, link], heard[MESSAGES, link] = reading, message
            due[now, READINGS, link] = due[now, MESSAGES, link] = NOTHING
            links.newest_reading[link] = max(links.newest_reading[link], reading)
            age += tick - links.newest_reading[link]
            newest = max(newest, max(reading, message))
        if newest < oldest_fresh and not crashed:
            traffic.ticks_unheard[module] += 1
    traffic.totals.age += age
    traffic.totals.ticks += 1


def send(traffic: Traffic, tick: int) -> int:
    """The stage for one kind of packet. After the readings the agents hear, and after the messages the bus runs."""
    kind, rules, totals, links = traffic.kind, traffic.rules, traffic.totals, traffic.links
    on_bus, now, count = traffic.bus.state.packet_time > 0, tick % links.due.shape[0], 0
    if kind == READINGS and rules.has_bursts:
        _step_outages(links, rules.period, tick)
    for module in range(traffic.ticks_unheard.size):
        packets = _packets_to_send(traffic.senders, rules, kind, module, tick)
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
    sent = dropped = 0
    for place in range(count):
        departure = traffic.departures[place]
        hearers = links.first_outgoing[departure.module + 1] - links.first_outgoing[departure.module]
        sent += hearers
        if tick - departure.tick + links.due.shape[0] > rules.depth:
            totals.expired += 1
            dropped += hearers
        else:
            dropped += _carry(links, rules, departure, now)
    totals.sent += sent
    totals.dropped += dropped
    if kind == READINGS:
        _receive(traffic, tick, now)
    return 0
