"""What the true cell voltages say, watched at every tick: when the pack balanced, and again after events."""

from typing import Any

from packemu.core.timeline import first_tick, time_of
from packemu.plant.ledger import balancing_loss
from packemu.plant.pack import State
from packemu.scenarios.scenario import Scenario

RIPPLE_SHARE = 0.1
"""The ripple is taken over this last share of the duration."""


class Metrics:
    def __init__(self, scenario: Scenario) -> None:
        self._period, self._within = scenario.controller.period, scenario.balanced_within
        self._ripple_from = round((1 - RIPPLE_SHARE) * scenario.ticks)
        self.spread = self.ripple = 0.0
        self.initial_spread: float | None = None
        self.balanced_since: int | None = None
        self.loss_to_balance: float | None = None
        self._tick = 0
        starts = [(first_tick(event.at, self._period), event) for event in scenario.events]
        self._events = sorted((at for at in starts if at[0] < scenario.ticks), key=lambda at: at[0])
        self._starts = {start for start, _ in self._events}
        self._before: dict[int, int | None] = {}
        """By the tick at which an event starts: since when the pack had been balanced just before."""
        ends = {first_tick(event.end, self._period) for _, event in self._events if event.end is not None}
        self._last_change = max((tick for tick in self._starts | ends if tick <= scenario.ticks), default=0)

    def watch(self, tick: int, state: State) -> None:
        if tick in self._starts:
            self._before.setdefault(tick, self.balanced_since)
        self._tick, self.spread = tick, float(state.voltage.max() - state.voltage.min())
        if self.initial_spread is None:
            self.initial_spread = self.spread
        self.ripple = max(self.ripple, self.spread) if tick > self._ripple_from else self.spread
        if self.spread > self._within + 1e-12:
            self.balanced_since = self.loss_to_balance = None
        elif self.balanced_since is None:
            self.balanced_since, self.loss_to_balance = tick, balancing_loss(state)

    @property
    def settled(self) -> bool:
        """Balanced, with no event still to start or end."""
        return self.balanced_since is not None and self._tick >= self._last_change

    @property
    def time_to_balance(self) -> float | None:
        return None if self.balanced_since is None else time_of(self.balanced_since, self._period)

    def events(self) -> list[dict[str, Any]]:
        """Those that have started. Each is judged up to the first event that starts after it is over."""
        listed = []
        for start, event in self._events:
            if start > self._tick:
                break
            end = None if event.end is None else first_tick(event.end, self._period)
            later = [tick for tick in self._before if tick > (start if end is None else end)]
            since = self._before[min(later)] if later else self.balanced_since
            listed.append(
                {
                    "type": event.type,
                    "label": event.describe(),
                    "at_s": time_of(start, self._period),
                    "until_s": None if end is None else time_of(end, self._period),
                    "time_to_rebalance_s": None if since is None else time_of(max(since - start, 0), self._period),
                }
            )
        return listed
