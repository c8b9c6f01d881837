"""The emulated network: which of its neighbours' packets each agent has heard by each tick.

It is worked out once, beside the plant, and travels with the readings. The real transport then only
has to deliver everything, so its own timing cannot change a result.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from packemu.broker.network.links import AgentCrash, Link, LinkChange, Links, NetworkEvent, NetworkSettings
from packemu.core.draws import Draws
from packemu.core.timeline import ROUNDING, Timeline, first_tick

Mask = NDArray[np.bool_]
Ticks = NDArray[np.int32]

NOTHING = -1
READINGS, MESSAGES = 0, 1
FLAWS = ("delay", "jitter", "loss", "burst_loss")


def longest_delay(settings: NetworkSettings, events: Sequence[NetworkEvent] = ()) -> float:
    """A bound on any packet's delay, in seconds."""
    tables: list[NetworkSettings | Link] = [settings, *settings.links]
    tables += [event for event in events if isinstance(event, LinkChange)]
    return max(table.delay or 0.0 for table in tables) + max(table.jitter or 0.0 for table in tables)


class Network:
    """Call `begin`, `send_readings` and `send_messages` once for each tick."""

    def __init__(
        self,
        settings: NetworkSettings,
        events: Sequence[NetworkEvent],
        neighbors: list[list[tuple[int, int]]],
        seed: int,
        period: float,
    ) -> None:
        self._links = links = Links(neighbors, settings)
        self._timeline, self._period = Timeline(events, period), period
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
        self._impose(0)

    def _impose(self, tick: int) -> None:
        links, events = self._links, self._timeline.in_force(tick)
        links.reset()
        for event in events:
            event.impose(links)
        self.crashed = sorted({event.module for event in events if isinstance(event, AgentCrash)})
        self._alive, self._deaf = ~np.isin(links.sender, self.crashed), np.isin(links.receiver, self.crashed)
        self._has = {name: bool(values.any()) for name, values in links.quality.items()}
        self._perfect = not (self.crashed or links.down.any() or any(self._has[name] for name in FLAWS))
        self._delay = links.quality["delay"] / self._period - ROUNDING
        self._spread = links.quality["jitter"] / self._period

    def begin(self, tick: int) -> None:
        if tick in self._timeline.changes:
            self._impose(tick)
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

    def send_readings(self, tick: int, sending: Mask) -> Ticks:
        """Returns, by kind and link, the newest tick whose packet has been heard, or NOTHING."""
        self._send(READINGS, tick, sending)
        due = self._due[tick % self.depth]
        heard: Ticks = np.maximum(self._heard, due)  # so a packet that was overtaken changes nothing
        due[:] = NOTHING
        if self.crashed:
            heard[:, self._deaf] = NOTHING
        self._heard = heard
        return heard

    def send_messages(self, tick: int, sending: Mask) -> None:
        self._send(MESSAGES, tick, sending)
