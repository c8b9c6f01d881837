"""Changing the events of a run that has started, so that its saved scenario gives the same numbers again."""

import re
from typing import Any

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
        self._added_at: dict[int, int] = {}
        """By the id of each event that was added: the tick at which it was."""
        self._sliders: dict[str, Event] = {}

    def add(self, table: Table, length: float | None = None) -> None:
        """Add an event, given as in a scenario but with no times. A lasting one ends after `length` seconds."""
        self._change(None, table, length)

    def end(self, place: int) -> None:
        """End the event at this place of the timeline."""
        events = self.run.timeline.events
        if not (0 <= place < len(events) and self.can_end(events[place])):
            raise ScenarioError("This event is not in force, so it cannot be ended.")
        self._change(place, None)

    def set_slider(self, key: str, value: float) -> None:
        """Give every link this delay or loss, in place of what the slider gave it before."""
        if key not in SLIDERS:
            raise ScenarioError(f"There is no slider for {key!r:.40}.")
        events, is_back = self.run.timeline.events, value == getattr(self._original.network, key)
        before = self._slider_event(key)
        place = next((place for place, event in enumerate(events) if event is before), None)
        self._change(place, None if is_back else {"type": "link", key: value})
        if not is_back:
            self._sliders[key] = events[-1]

    def slider(self, key: str) -> float:
        """Where this slider stands."""
        return float(getattr(self._slider_event(key) or self._original.network, key))

    def _slider_event(self, key: str) -> Event | None:
        event = self._sliders.get(key)
        return event if event is not None and self.can_end(event) else None

    def can_end(self, event: Event) -> bool:
        """Whether an event of the timeline is in force beyond the next tick, or was added at this tick."""
        tick, period = self.run.ticks_done, self.run.timeline.period
        if self._is_new(event):
            return True
        goes_on = event.end is None or first_tick(event.end, period) > tick + 1
        return isinstance(event, LastingEvent) and first_tick(event.at, period) <= tick and goes_on

    def _is_new(self, event: Event) -> bool:
        """Nothing has depended on such an event yet, not even `stop`, so it can be forgotten."""
        return self._added_at.get(id(event)) == self.run.ticks_done

    def _change(self, ended: int | None, added: Table | None, length: float | None = None) -> None:
        run, timeline = self.run, self.run.timeline
        if run.ticks_done + 1 >= run.scenario.ticks:
            raise ScenarioError("The run is at its last tick, so nothing can be changed any more.")
        time, tables = time_of(run.ticks_done + 1, timeline.period), [event.as_table() for event in timeline.events]
        if first_tick(time, timeline.period) != run.ticks_done + 1:  # rounding has moved it past the tick
            time -= timeline.period / 2
        forgets = ended is not None and self._is_new(timeline.events[ended])
        if ended is not None:
            tables[ended : ended + 1] = [] if forgets else [tables[ended] | {"until": time}]
        if added is not None:
            until = {} if length is None else {"until": round(time + length, 12)}
            tables.append(added | {"at": time} | until)
        scenario = self._checked(tables, added is not None)
        if ended is not None and forgets:
            self._forget(ended)
        elif ended is not None:
            timeline.end_early(ended, time)
        if added is not None:
            timeline.add(scenario.events[-1])
            self._added_at[id(timeline.events[-1])] = run.ticks_done
        run.scenario, self.revision = scenario, self.revision + 1

    def _forget(self, place: int) -> None:
        event = self.run.timeline.events[place]
        self._sliders = {key: other for key, other in self._sliders.items() if other is not event}
        del self._added_at[id(event)]
        self.run.timeline.remove(place)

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
