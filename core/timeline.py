"""Simulated time in whole ticks, and the events that happen along it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Seconds, Settings, key

ROUNDING = 1e-7
"""Of a tick. Keeps 0.3 s at three ticks of 0.1 s, although 0.3 / 0.1 is not 3 in binary."""


def first_tick(time: float, period: float) -> int:
    """The first tick at or after `time`."""
    return math.ceil(time / period - ROUNDING)


def time_of(tick: int, period: float) -> float:
    return round(tick * period, 12)


@dataclass(frozen=True)
class Counts:
    """How many of each thing a pack has, for checking the numbers that a scenario refers to."""

    cell: int
    module: int
    sensor: int

    def check(self, kind: str, number: int, name: str | None = None) -> None:
        count = getattr(self, kind)
        if not 1 <= number <= count:
            raise SettingError(name or kind, f"there is no {kind} {number}. Use a number from 1 to {count}.")


class Event(Settings):
    """Something that happens at the first tick at or after `at`."""

    type: str = key(REQUIRED, "Which event this is.")
    at: Seconds = key(0.0, "When it happens.", ge=0)

    @property
    def end(self) -> float | None:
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
        return self.until

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.until is not None and self.until <= self.at:
            raise SettingError("until", f"is a time, not a length. Make it later than at = {self.at:g} s.")
        return self


Kind = TypeVar("Kind", bound=Event)


class Timeline(Generic[Kind]):
    """Which events start at a tick, and which are in force. Later events override earlier ones."""

    def __init__(self, events: Iterable[Kind], period: float) -> None:
        self._spans = [
            (first_tick(e.at, period), math.inf if e.end is None else first_tick(e.end, period), e)
            for e in sorted(events, key=lambda event: event.at)
        ]
        self.changes = {int(tick) for span in self._spans for tick in span[:2] if tick != math.inf}
        """The ticks at which an event starts or ends."""

    def starting(self, tick: int) -> list[Kind]:
        return [event for start, _, event in self._spans if start == tick]

    def in_force(self, tick: int) -> list[Kind]:
        return [event for start, end, event in self._spans if start <= tick < end]
