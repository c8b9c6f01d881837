"""Changing the events of a run that has started, so that its saved scenario gives the same numbers again."""

import re
from typing import Any

from packemu.broker.network.links import LinkChange
from packemu.core.errors import ScenarioError, SettingError
from packemu.core.timeline import Event, LastingEvent, first_tick, time_of
from packemu.running.emulation import Emulation
from packemu.running.transport import Transport
from packemu.scenarios.loading import load
from packemu.scenarios.networking import check_added_event, stale_ticks
from packemu.scenarios.scenario import Scenario

SPARE_DELAY_TICKS = (50, 20, 10, 5, 2, 1)
"""How much more delay a user may add. A run takes the most that changes none of its numbers."""
SLIDERS = ("delay", "loss")
"""The keys of `[network]` that have a slider."""

Table = dict[str, Any]


def with_spare_delay(scenario: Scenario) -> Scenario:
    """The same run with a greater `network.max_delay`. The age at which readings go stale stays as it was."""
    if scenario.network.max_delay is not None:
        return scenario
    network, period, stale = scenario.network, scenario.controller.period, stale_ticks(scenario)
    keys = {"controller.stale_after": scenario.controller.stale_after or time_of(stale, period)}
    for spare in SPARE_DELAY_TICKS:
        keys["network.max_delay"] = time_of(first_tick(network.delay + network.jitter, period) + spare, period)
        try:
            roomy = load(scenario, keys)
        except ScenarioError:  # the pack is too big to hold this many ticks of packets
            continue
        if stale_ticks(roomy) == stale:
            return roomy
    return scenario


class Editor:
    """A run whose events can be changed. Call it only at the run's gate: each change acts from the next tick.

    A change that is refused raises ScenarioError, and leaves the run as it was.
    """

    def __init__(self, scenario: Scenario, transport: Transport) -> None:
        self._original, self._roomy = scenario, with_spare_delay(scenario)
        self.run = Emulation(scenario, transport, self._roomy)
        network = self._roomy.network
        self.most_delay = max((network.max_delay or 0.0) - network.jitter, network.delay)
        """Where the slider for delay ends."""
        self.revision = 0
        """Counts the changes."""
        self.events = list(self.run.timeline.events)
        """Every event that the run has had. Each keeps its place here, also one that was withdrawn."""
        self._withdrawn: set[int] = set()
        """The ids of the events that were ended before they began. The timeline has forgotten them."""
        self._added_at: dict[int, int] = {}
        """By the id of each event that was added: the tick at which it was."""
        self._sliders: dict[str, Event] = {}

    def add(self, table: Table, length: float | None = None) -> None:
        """Add an event, given as in a scenario but with no times. A lasting one ends after `length` seconds."""
        self._change(None, table, length)

    def end(self, place: int) -> None:
        """End the event at this place of `events`."""
        if not (0 <= place < len(self.events) and self.can_end(self.events[place])):
            raise ScenarioError("This event is not in force, so it cannot be ended.")
        self._change(self.events[place], None)

    def set_slider(self, key: str, value: float) -> None:
        """Give every link this delay or loss, in place of what the slider gave it before."""
        if key not in SLIDERS:
            raise ScenarioError(f"There is no slider for {key!r:.40}.")
        before = self._sliders.get(key)
        if before is not None and not self.can_end(before):
            before = None
        if value == self._given_to_all_links(key, without=before):
            self._change(before, None)
        else:
            self._change(before, {"type": "link", key: value})
            self._sliders[key] = self.events[-1]

    def slider(self, key: str) -> float:
        """Where this slider stands: at the value that all links were last given, by the slider or by any event."""
        return self._given_to_all_links(key, without=None)

    def _given_to_all_links(self, key: str, without: Event | None) -> float:
        """As of the next tick."""
        value = getattr(self._original.network, key)
        for event in sorted(self.run.timeline.events, key=lambda event: event.at):
            is_for_all = isinstance(event, LinkChange) and event.sender is None and event.receiver is None
            if is_for_all and event is not without and getattr(event, key) is not None and self.can_end(event):
                value = getattr(event, key)
        return float(value)

    def can_end(self, event: Event) -> bool:
        """Whether an event is in force beyond the next tick, or was added at this tick."""
        tick, period = self.run.ticks_done, self.run.timeline.period
        if self.was_withdrawn(event):
            return False
        if self.is_new(event):
            return True
        goes_on = event.end is None or first_tick(event.end, period) > tick + 1
        return isinstance(event, LastingEvent) and first_tick(event.at, period) <= tick and goes_on

    def is_new(self, event: Event) -> bool:
        """Whether it was added at this tick. Nothing depends on it yet, not even `stop`, so it can be withdrawn."""
        return self._added_at.get(id(event)) == self.run.ticks_done

    def was_withdrawn(self, event: Event) -> bool:
        """Whether it was ended before it began."""
        return id(event) in self._withdrawn

    def _change(self, ended: Event | None, added: Table | None, length: float | None = None) -> None:
        """End one event and add another, or do neither if the scenario that would result is refused."""
        timeline, time = self.run.timeline, self._time_of_next_tick()
        tables = []
        for event in timeline.events:
            if event is not ended:
                tables.append(event.as_table())
            elif not self.is_new(event):
                tables.append(event.as_table() | {"until": time})
        if added is not None:
            until = {} if length is None else {"until": round(time + length, 12)}
            tables.append(added | {"at": time} | until)
        self.run.scenario = self._checked(tables, added is not None)
        self.revision += 1
        if ended is not None:
            self._end_on_timeline(ended, time)
        if added is not None:
            timeline.add(self.run.scenario.events[-1])
            self.events.append(timeline.events[-1])
            self._added_at[id(self.events[-1])] = self.run.ticks_done

    def _time_of_next_tick(self) -> float:
        tick, period = self.run.ticks_done + 1, self.run.timeline.period
        if tick >= self.run.scenario.ticks:
            raise ScenarioError("The run is at its last tick, so nothing can be changed any more.")
        time = time_of(tick, period)
        is_rounded_past_the_tick = first_tick(time, period) != tick
        return time - period / 2 if is_rounded_past_the_tick else time

    def _end_on_timeline(self, event: Event, time: float) -> None:
        timeline = self.run.timeline
        place = next(place for place, other in enumerate(timeline.events) if other is event)
        if self.is_new(event):
            timeline.remove(place)
            self._withdrawn.add(id(event))
        else:
            timeline.end_early(place, time)

    def _checked(self, tables: list[Table], last_is_new: bool) -> Scenario:
        """The scenario with these events, after the checks that a file gets."""
        try:
            scenario = load(self._original, {"events": tables})
            if last_is_new:
                *earlier, event = scenario.events
                check_added_event(self._roomy.model_copy(update={"events": [*self._roomy.events, *earlier]}), event)
            if stale_ticks(scenario) != stale_ticks(self._original):
                # A longer delay raises the default of stale_after, but the agents keep what they started with.
                scenario = load(self._roomy, {"events": tables})
        except (ScenarioError, SettingError) as error:
            raise ScenarioError(re.sub(r"(?m)^.*?\bevents\[\d+\](?:\.|: )", "", str(error))) from None
        return scenario
