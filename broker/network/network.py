"""The emulated network: which of its neighbours' packets each agent has heard by each tick.

It is worked out once, beside the plant, and travels with the readings. The real transport then only
has to deliver everything, so its own timing cannot change a result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.broker.network.links import AgentCrash, Link, LinkChange, Links, NetworkEvent, NetworkSettings
from packemu.core.arrays import Mask
from packemu.core.draws import Draws
from packemu.core.signals import MESSAGES, NOTHING, READINGS, Delivery, Readings, Replies
from packemu.core.stages import PythonStage, Stage
from packemu.core.timeline import ROUNDING, Change, first_tick

Ticks = NDArray[np.int32]

FLAWS = ("delay", "jitter", "loss", "burst_loss")


def longest_delay(settings: NetworkSettings, events: Sequence[NetworkEvent] = ()) -> float:
    """A bound on any packet's delay, in seconds."""
    tables: list[NetworkSettings | Link] = [settings, *settings.links]
    tables += [event for event in events if isinstance(event, LinkChange)]
    return max(table.delay or 0.0 for table in tables) + max(table.jitter or 0.0 for table in tables)


class Network:
    """Each tick: `apply` any events, then the stages `send_readings` and, after the agents, `send_messages`."""

    def __init__(
        self,
        settings: NetworkSettings,
        events: Sequence[NetworkEvent],
        neighbors: list[list[tuple[int, int]]],
        seed: int,
        period: float,
        readings: Readings,
        replies: Replies,
    ) -> None:
        self._links = links = Links(neighbors, settings)
        self._in_force: dict[int, NetworkEvent] = {}
        self._period, self._readings, self._replies = period, readings, replies
        self.depth = first_tick(longest_delay(settings, events), period) + 2
        """No packet is heard this many ticks after it was published, or later."""
        self.sent = self.dropped = 0
        self.crashed: list[int] = []
        self._senders, self._index = links.sender - 1, np.arange(links.sender.size)
        self._heard: Ticks = np.full((2, links.sender.size), NOTHING, dtype=np.int32)
        self._due = np.full((self.depth, *self._heard.shape), NOTHING, dtype=np.int32)
        names = links.sender * 2**32 + links.receiver
        self._loss = [Draws(seed, f"network.loss.{kind}", names) for kind in ("reading", "message")]
        self._jitter = [Draws(seed, f"network.jitter.{kind}", names) for kind in ("reading", "message")]
        self._burst = Draws(seed, "network.burst", names)
        self._in_outage: Mask = np.zeros(links.sender.size, dtype=bool)
        self.delivery = Delivery(self._heard, np.zeros(len(neighbors), bool))
        self.send_readings: Stage = PythonStage(self._send_readings)
        self.send_messages: Stage = PythonStage(self._send_messages)
        self.apply(Change(0, [], []))

    def summary(self) -> dict[str, Any]:
        """The network's keys of a run's summary."""
        return {"messages_sent": self.sent, "messages_dropped": self.dropped}

    def warnings(self) -> list[str]:
        """What the user should know about the traffic so far."""
        return []

    def apply(self, change: Change) -> None:
        """Start and end those of the events that act on the network."""
        self._in_force |= {id(event): event for event in change.started if isinstance(event, NetworkEvent)}
        for ended in change.ended:
            self._in_force.pop(id(ended), None)
        links, events = self._links, self._in_force.values()
        links.reset()
        for event in events:
            event.impose(links)
        self.crashed = sorted({event.module for event in events if isinstance(event, AgentCrash)})
        self.delivery.crashed[:] = np.isin(np.arange(1, self.delivery.crashed.size + 1), self.crashed)
        self._alive, self._deaf = ~np.isin(links.sender, self.crashed), np.isin(links.receiver, self.crashed)
        self._has = {name: bool(values.any()) for name, values in links.quality.items()}
        self._perfect = not (self.crashed or links.down.any() or any(self._has[name] for name in FLAWS))
        self._delay = links.quality["delay"] / self._period - ROUNDING
        self._spread = links.quality["jitter"] / self._period

    def _begin(self, tick: int) -> None:
        self._blocked = self._links.down
        if self._has["burst_loss"]:
            self._step_outages(tick)
            self._blocked = self._blocked | self._in_outage

    def _step_outages(self, tick: int) -> None:
        """A two-state Markov chain on each link (Gilbert, 1960), which starts in its steady state."""
        share, draw = self._links.quality["burst_loss"], self._burst.uniform(tick)
        # Both chances are `pace` times the other state's share, and neither may pass 1.
        pace = np.minimum(
            self._period / (self._links.quality["burst_length"] * np.maximum(1 - share, 1e-12)),
            1 / np.maximum(share, 1 - share),
        )
        pace = np.where((share == 0) | (tick == 0), 1.0, pace)
        self._in_outage = np.where(self._in_outage, draw >= pace * (1 - share), draw < pace * share)

    def _send(self, kind: int, tick: int, sending: Mask) -> None:
        if self._perfect and np.count_nonzero(sending) == sending.size:
            self.sent += self._index.size
            self._due[(tick + kind) % self.depth, kind] = tick + kind
            return
        sent = sending[self._senders] & self._alive
        lost = self._blocked
        if self._has["loss"]:
            lost = lost | (self._loss[kind].uniform(tick) < self._links.quality["loss"])
        arriving = self._index[sent & ~lost]
        count = int(np.count_nonzero(sent))
        self.sent += count
        self.dropped += count - arriving.size
        delay = self._delay
        if self._has["jitter"]:
            delay = delay + self._spread * (2.0 * self._jitter[kind].uniform(tick) - 1.0)
        # A message is published with the next tick's reading, so it is known by that tick.
        ticks = np.maximum(np.ceil(delay[arriving]), kind).astype(np.int64)
        self._due[(tick + ticks) % self.depth, kind, arriving] = tick + kind

    def _send_readings(self, tick: int) -> None:
        self._begin(tick)
        self._send(READINGS, tick, ~np.isnan(self._readings.voltage.sum(axis=1)))
        due = self._due[tick % self.depth]
        heard: Ticks = np.maximum(self._heard, due)  # so a packet that was overtaken changes nothing
        due[:] = NOTHING
        if self.crashed:
            heard[:, self._deaf] = NOTHING
        self._heard[:] = heard

    def _send_messages(self, tick: int) -> None:
        if self._replies.message_bytes.any():
            self._send(MESSAGES, tick, self._replies.message_bytes > 0)
