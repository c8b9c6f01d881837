"""The emulated network: which of its neighbours' packets each agent has heard by each tick.

It is worked out once, beside the plant, and travels with the readings. The real transport then only
has to deliver everything, so its own timing cannot change a result.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from packemu.broker.network.bus import Departure, empty_bus, withdraw
from packemu.broker.network.graph import Neighbors
from packemu.broker.network.link_table import LinkIndex, LinkTable
from packemu.broker.network.links import AgentCrash, NetworkEvent, NetworkSettings
from packemu.broker.network.relay import new_relay, relay_status
from packemu.broker.network.senders import NEVER, Senders
from packemu.broker.network.traffic import Links, Rules, Totals, Traffic, send
from packemu.core.arrays import record, records
from packemu.core.draws import Draws
from packemu.core.errors import RunError
from packemu.core.numbering import name_modules
from packemu.core.signals import KINDS, MESSAGES, NOTHING, READINGS, Delivery, StatusHeard
from packemu.core.stages import Stage
from packemu.core.timeline import Change, Event, first_tick
from packemu.core.units import show

MOST_TIME_UNHEARD = 0.25
"""An agent that hears nobody for more than this share of a run gets a warning."""


class Timing(NamedTuple):
    """The network's times, which are fixed at the start of a run. All but `period` are in ticks."""

    period: float
    delay: int
    """The longest delay of a link, with its jitter."""
    wait: int
    """The longest that a packet may wait for the bus."""
    stale: int
    """The greatest age at which a reading is fresh."""
    heartbeat: int
    """0 if everything is sent at every tick."""
    first_reading: int
    """The sensors' delay. Before this tick, a link has no reading to carry."""


class Network:
    """Each tick: `apply` any events, then the stages `send_readings` and, after the agents, `send_messages`.

    If protection acts on readings, the stage `relay_status` comes before both, and fills `status_heard`.
    """

    def __init__(
        self,
        settings: NetworkSettings,
        neighbors: Neighbors,
        timing: Timing,
        senders: Senders,
        seed: int,
        status_heard: StatusHeard | None,
    ) -> None:
        self._index = index = LinkIndex(neighbors)
        self._table, self._timing = LinkTable(index, settings, timing.period), timing
        self.conditions = self._table.conditions
        """How good each link is now."""
        modules = len(neighbors)
        self.depth = timing.delay + timing.wait + 2
        """No packet is heard this many ticks after it was published, or later."""
        self.delivery = Delivery(np.full((2, index.sender.size), NOTHING, np.int32), np.zeros(modules, bool))
        rules = record(
            Rules,
            period=timing.period,
            depth=self.depth,
            stale_ticks=timing.stale,
            all_fresh_until=NOTHING,
            has_bursts=self._table.bursty > 0,
            outages_stepped_at=NOTHING,
        )
        self._traffic = traffic = Traffic(
            READINGS,
            rules,
            record(Totals),
            senders,
            empty_bus(modules, settings.packet_time / timing.period),
            records(Departure, KINDS * modules + 1),
            self._empty_links(seed, ("reading", "message", *(["status"] if status_heard else []))),
            self.delivery,
            np.zeros(modules, np.int64),
        )
        self.send_readings = Stage(send, traffic)
        self.send_messages = Stage(send, traffic._replace(kind=MESSAGES))
        self.relay_status = status_heard and Stage(relay_status, new_relay(traffic, status_heard, index.sender - 1))

    def _empty_links(self, seed: int, kinds: Sequence[str]) -> Links:
        index, count = self._index, self._index.sender.size
        names = index.sender * 2**32 + index.receiver
        loss_keys, jitter_keys = (
            np.stack([Draws(seed, f"network.{flaw}.{kind}", names).keys for kind in kinds])
            for flaw in ("loss", "jitter")
        )
        return Links(
            index.first_incoming,
            index.first_outgoing,
            index.by_sender,
            self._table.conditions,
            self._table.fixed_delay,
            loss_keys,
            jitter_keys,
            burst_keys=Draws(seed, "network.burst", names).keys,
            in_outage=np.zeros(count, bool),
            due=np.full((self._timing.delay + 2, len(kinds), count), NOTHING, np.int32),
            newest_reading=np.full(count, self._timing.first_reading, np.int32),
        )

    def apply(self, change: Change) -> None:
        """Start and end those of the events that act on the network."""
        started, ended = network_events(change.started), network_events(change.ended)
        if (links := self._table.apply(started, ended)).size:
            conditions, period = self._table.conditions, self._timing.period
            longest = (conditions["delay"][links] + conditions["jitter"][links]).max()
            if first_tick(longest, period) > self._timing.delay:
                raise RunError(
                    f"Link events add up to a delay and jitter of {show(longest, 's')}, which is more than the "
                    "agents were started for. Raise network.max_delay to that."
                )
        self._traffic.rules.has_bursts = self._table.bursty > 0
        for module in {event.module - 1 for event in (*started, *ended) if isinstance(event, AgentCrash)}:
            if self.delivery.crashed[module] != (self._table.crashes[module] > 0):
                self._crash_or_restart(module)

    def _crash_or_restart(self, module: int) -> None:
        traffic, incoming = self._traffic, self._index.between(None, module + 1)
        is_down = self.delivery.crashed[module] = not self.delivery.crashed[module]
        traffic.rules.crashed_agents += 1 if is_down else -1
        if is_down:
            self.delivery.heard[:, incoming] = NOTHING
            withdraw(traffic.bus, module)
        else:  # it remembers nothing, so it and all that it hears send again at once
            traffic.senders.sent_at[:, [module, *(self._index.sender[incoming] - 1)]] = NEVER
            traffic.rules.all_fresh_until = NOTHING

    def summary(self) -> dict[str, Any]:
        """The network's keys of a run's summary."""
        totals, bus = self._traffic.totals, self._traffic.bus.state
        samples = max(int(totals.ticks) - self._timing.first_reading, 0) * self._index.sender.size
        return {
            "messages_sent": int(totals.sent),
            "messages_dropped": int(totals.dropped),
            "bus_load": float(bus.offered * bus.packet_time / max(totals.ticks, 1)) if bus.packet_time else None,
            "mean_reading_age_s": float(totals.age / samples * self._timing.period) if samples else None,
        }

    def warnings(self) -> list[str]:
        """What the user should know about the traffic so far."""
        totals, period, found = self._traffic.totals, self._timing.period, []
        shares = self._traffic.ticks_unheard / max(totals.ticks, 1)
        if (unheard := np.flatnonzero(shares > MOST_TIME_UNHEARD) + 1).size:
            several = unheard.size > 1
            who = name_modules(unheard.tolist())
            who = who if len(who) < 60 else f"{unheard.size} modules, from {unheard[0]} to {unheard[-1]},"
            found.append(
                f"The agent{'s' * several} of {who} heard nobody for {'up to ' * several}{100 * shares.max():.0f} % "
                "of the run: nothing fresh came from any neighbour. Check the network's graph, delay, loss and events, "
                f"sensors.delay, and controller.stale_after, which is {show(self._timing.stale * period, 's')}."
            )
        if (load := self.summary()["bus_load"] or 0.0) > 1.005:
            found.append(
                f"The bus is overloaded: the agents offered {100 * load:,.0f} % of network.bitrate, so newer packets "
                "replaced waiting ones. To avoid that, set controller.send_on_change or lengthen controller.period."
            )
        if totals.expired:
            found.append(
                f"{totals.expired:,} readings and messages were dropped after they had waited for the bus for over "
                f"{show(self._timing.wait * period, 's')}, the limit for this pack. "
                "Raise network.bitrate, or lengthen controller.period."
            )
        return found


def network_events(events: Sequence[Event]) -> list[NetworkEvent]:
    """Those of the events that act on the network."""
    return [event for event in events if isinstance(event, NetworkEvent)]
