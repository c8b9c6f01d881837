"""Every directed link, and its condition under the events in force.

Starting or ending an event costs time in proportion to the links that it names, however many events are in force.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from packemu.broker.network.graph import Neighbors
from packemu.broker.network.links import (
    QUALITIES,
    AgentCrash,
    Link,
    NetworkEvent,
    NetworkSettings,
    Partition,
)
from packemu.core.arrays import Indices, records
from packemu.core.timeline import ROUNDING

Ends = tuple[int | None, int | None]

FLAWED = -1
"""In place of a fixed delay: the link has jitter or loss, or is down."""


class LinkIndex:
    """Finds links by their ends. Links are numbered in the order of the neighbour lists, and modules from 1."""

    def __init__(self, neighbors: Neighbors) -> None:
        counts = [len(heard) for heard in neighbors]
        self.sender: Indices = np.array([sender for heard in neighbors for sender, _ in heard], np.int64)
        self.receiver: Indices = np.repeat(np.arange(1, len(neighbors) + 1), counts)
        self.first_incoming: Indices = np.cumsum([0, *counts])
        """Where each module's incoming links start, and then the count of links."""
        self.by_sender: Indices = np.argsort(self.sender, kind="stable")
        """The links in the order of their senders, and then of their receivers."""
        self.first_outgoing: Indices = np.cumsum(np.bincount(self.sender, minlength=len(neighbors) + 1))
        """Where each module's outgoing links start in `by_sender`, and then the count of links."""
        self._receiver_by_sender = self.receiver[self.by_sender]

    def between(self, sender: int | None, receiver: int | None) -> Indices:
        """The links with these ends. None is every module."""
        if sender is None:
            if receiver is None:
                return np.arange(self.sender.size)
            return np.arange(self.first_incoming[receiver - 1], self.first_incoming[receiver])
        outgoing = slice(self.first_outgoing[sender - 1], self.first_outgoing[sender])
        if receiver is None:
            return self.by_sender[outgoing]
        first, end = self._receiver_by_sender[outgoing].searchsorted([receiver, receiver + 1])
        return self.by_sender[outgoing][first:end]

    def across(self, group: Sequence[int]) -> Indices:
        """The links that have one end in this group of modules."""
        links = np.concatenate([self.between(*ends) for number in group for ends in ((number, None), (None, number))])
        crossing: Indices = links[np.isin(self.sender[links], group) != np.isin(self.receiver[links], group)]
        return crossing


class Condition:
    """How good one link is now. Times are in seconds."""

    delay: float
    jitter: float
    loss: float
    burst_loss: float
    burst_length: float
    cuts: int
    """How many events hold it down."""


class LinkTable:
    """The condition of each link, and which agents are down. Of two values for one link, the later one holds.

    A value is set for a scope: all links, those from one module, those to one module, or a single link. Each scope
    keeps a stack for each quality, so a link's value is the latest of the tops of its four scopes.
    """

    def __init__(self, index: LinkIndex, settings: NetworkSettings, period: float) -> None:
        self._index, self._modules, self._period = index, index.first_incoming.size - 1, period
        self.conditions = records(Condition, index.sender.size)
        self.fixed_delay: Indices = np.zeros(index.sender.size, np.int64)
        """By link: the ticks that every packet takes, or FLAWED."""
        self.crashes: Indices = np.zeros(self._modules, np.int64)
        """By module: how many events hold its agent down."""
        self.bursty = 0
        """How many links have burst loss."""
        self._stacks: dict[tuple[int, int], list[tuple[int, float, int]]] = defaultdict(list)
        """By scope and quality: the rank, the value, and the id of the table that set it."""
        self._ended: set[int] = set()
        self._rank = 0
        shape = 1 + 2 * self._modules + index.sender.size, len(QUALITIES)
        self._top_rank, self._top_value = np.zeros(shape, np.int64), np.zeros(shape)
        self._changed: set[Ends] = set()
        self._set_values(settings, [(None, None)], 1)
        for link in settings.links:
            self._set_values(link, link.ends, 1)
        self._refresh()

    def apply(self, started: Iterable[NetworkEvent], ended: Iterable[NetworkEvent]) -> Indices:
        """Start and end events. Returns the links whose values may have changed."""
        for step, events in ((1, started), (-1, ended)):
            for event in events:
                if isinstance(event, Partition):
                    self._cut(self._index.across(event.modules), step)
                elif isinstance(event, AgentCrash):
                    self.crashes[event.module - 1] += step
                    self._cut(self._index.between(None, event.module), step)
                elif event.cuts:
                    for ends in event.ends:
                        self._cut(self._index.between(*ends), step)
                else:
                    self._set_values(event, event.ends, step)
        return self._refresh()

    def _cut(self, links: Indices, step: int) -> None:
        self.conditions["cuts"][links] += step
        self._fix_delays(links)

    def _fix_delays(self, links: Indices) -> None:
        now = self.conditions
        flaws = sum(now[name][links] for name in ("jitter", "loss", "burst_loss", "cuts"))
        self.fixed_delay[links] = np.where(flaws, FLAWED, np.ceil(now["delay"][links] / self._period - ROUNDING))

    def _scopes(self, sender: int | None, receiver: int | None) -> list[int]:
        """The number of the scope with these ends, or no number if there is no such link."""
        if sender and receiver:
            return [1 + 2 * self._modules + int(link) for link in self._index.between(sender, receiver)]
        return [self._modules + receiver if receiver else sender or 0]

    def _set_values(self, table: NetworkSettings | Link, directions: list[Ends], step: int) -> None:
        """Put a table's values on the stacks (step 1), or take them off (-1). A buried value goes once it is on top."""
        self._rank += 1
        (self._ended.discard if step > 0 else self._ended.add)(id(table))
        self._changed.update(directions)
        for scope in (scope for ends in directions for scope in self._scopes(*ends)):
            for quality, name in enumerate(QUALITIES):
                if (value := getattr(table, name)) is None:
                    continue
                stack = self._stacks[scope, quality]
                if step > 0:
                    stack.append((self._rank, value, id(table)))
                while stack and stack[-1][2] in self._ended:
                    stack.pop()
                self._top_rank[scope, quality], self._top_value[scope, quality], _ = stack[-1] if stack else (0, 0, 0)

    def _refresh(self) -> Indices:
        """Bring the conditions of the links in changed scopes up to date, and return those links."""
        index, modules = self._index, self._modules
        if not self._changed:
            return index.sender[:0]
        if (None, None) in self._changed:
            links = index.between(None, None)
        else:
            links = np.unique(np.concatenate([index.between(*ends) for ends in self._changed]))
        self._changed.clear()
        rank, values = self._top_rank[0], self._top_value[0]
        for scopes in (index.sender[links], modules + index.receiver[links], 1 + 2 * modules + links):
            values = np.where(self._top_rank[scopes] > rank, self._top_value[scopes], values)
            rank = np.maximum(rank, self._top_rank[scopes])
        self.bursty -= int(np.count_nonzero(self.conditions["burst_loss"][links]))
        for name, column in zip(QUALITIES, values.T, strict=True):
            self.conditions[name][links] = column
        self.bursty += int(np.count_nonzero(self.conditions["burst_loss"][links]))
        self._fix_delays(links)
        return links
