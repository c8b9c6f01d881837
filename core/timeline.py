"""Simulated time in whole ticks, and the events that happen along it."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Seconds, Settings, key

ROUNDING = 1e-7
"""Of a tick. Keeps 0.3 s at three ticks of 0.1 s, although 0.3 / 0.1 is not 3 in binary."""
LEAST_ROUNDING = 1.01
"""A time that acts as less than this multiple of itself changes no result that matters."""
ENDLESS_TICKS = 2**30
"""Longer than any run, and small enough that a run's tick can be added to it in 32 bits."""


def first_tick(time: float, period: float) -> int:
    """The first tick at or after `time`."""
    return math.ceil(time / period - ROUNDING)


def ticks_in(length: float, period: float) -> int:
    """A length of time in ticks, rounded up. One that is longer than any run is ENDLESS_TICKS."""
    return min(first_tick(length, period), ENDLESS_TICKS)


def whole_ticks_in(length: float, period: float) -> int:
    """The same, rounded down."""
    return int(min(length / period + ROUNDING, ENDLESS_TICKS))


def time_of(tick: int, period: float) -> float:
    """The time of a tick, without the rounding error of binary numbers."""
    return round(tick * period, 12)


def rounded_to_ticks(time: float, period: float) -> float | None:
    """The time as which this one acts in whole ticks. None if that is so close to it that it is not worth a word."""
    acts_as = time_of(first_tick(time, period), period)
    return acts_as if acts_as > LEAST_ROUNDING * time else None


@dataclass(frozen=True)
class Counts:
    """How many of each thing a pack has, for checking the numbers that a scenario refers to."""

    cell: int
    module: int
    sensor: int

    def check(self, kind: str, number: int, name: str | None = None) -> None:
        """Refuse a cell, module or sensor `number` that the pack does not have."""
        count = getattr(self, kind)
        if not 1 <= number <= count:
            raise SettingError(name or kind, f"there is no {kind} {number}. Use a number from 1 to {count}.")


class Event(Settings):
    """Something that happens at the first tick at or after `at`."""

    type: str = key(REQUIRED, "Which event this is.")
    at: Seconds = key(0.0, "When it happens.", ge=0)

    @property
    def end(self) -> float | None:
        """When it ends; None if it never does."""
        return None

    def check(self, counts: Counts) -> None:
        """Refuse a cell, module or sensor that the pack does not have."""
        for kind in ("cell", "module", "sensor"):
            if (number := getattr(self, kind, None)) is not None:
                counts.check(kind, number)

    def describe(self) -> str:
        """A label for tables and plots."""
        places = [(kind, getattr(self, kind, None)) for kind in ("cell", "module", "sensor")]
        return ", ".join([self.type, *(f"{kind} {number}" for kind, number in places if number)])


class LastingEvent(Event):
    """An event that stays in force until it ends."""

    until: Seconds | None = key(None, "When it ends. Never, if left out.")

    @property
    def end(self) -> float | None:
        """When it ends; None if it never does."""
        return self.until

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise SettingError("until", f"is a time, not a length. Make it later than at = {self.at:g} s.")
        return self


class Change(NamedTuple):
    """The events that start at one tick, and those that end at it. An event shorter than a tick is in both."""

    tick: int
    started: list[Event]
    ended: list[Event]


class Timeline:
    """Every event of a run. Events start in the order of `at`, so that a later one overrides an earlier one."""

    def __init__(self, events: Iterable[Event], period: float) -> None:
        self.period = period
        self.events: list[Event] = []
        """The timeline's own copies, in the order in which they were added."""
        self._pending: list[tuple[int, bool, float, int]] = []
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Add an event, before or during the run. It must not start at a tick that has already been taken."""
        for is_end, time in ((False, event.at), (True, event.end)):
            if time is not None:
                heapq.heappush(self._pending, (first_tick(time, self.period), is_end, event.at, len(self.events)))
        self.events.append(event.model_copy())

    def end_early(self, place: int, time: float) -> None:
        """Make the lasting event at this place of `events` end at `time`, which is after the last tick taken."""
        event = self.events[place]
        # The parts of a run know an event by its identity, so this copy is changed although events are frozen.
        object.__setattr__(event, "until", time)
        self._pending = [due for due in self._pending if not (due[1] and due[3] == place)]
        self._pending.append((first_tick(time, self.period), True, event.at, place))
        heapq.heapify(self._pending)

    def remove(self, place: int) -> None:
        """Forget the event at this place of `events`, which must not have started. Later ones move up."""
        del self.events[place]
        self._pending = [
            (tick, is_end, at, other - (other > place)) for tick, is_end, at, other in self._pending if other != place
        ]
        heapq.heapify(self._pending)

    @property
    def next_change(self) -> float:
        """The next tick at which an event starts or ends; infinity if there is none."""
        return self._pending[0][0] if self._pending else math.inf

    def take(self, tick: int) -> Change:
        """Remove and return what is due by `tick`."""
        change = Change(tick, [], [])
        while self.next_change <= tick:
            _, is_end, _, place = heapq.heappop(self._pending)
            (change.ended if is_end else change.started).append(self.events[place])
        return change
