"""The page's list of events: what each one is, which parts it acts on, and whether the plant has it now."""

from typing import Any, Literal

from packemu.broker.network.links import LinkChange, Partition
from packemu.core.timeline import Event, LastingEvent, first_tick
from packemu.live.editing import Editor
from packemu.live.forms import values_of
from packemu.live.links import DrawnLinks
from packemu.live.overlaps import Override, links_named_by, overrides
from packemu.plant.events.sensors import LeadFault, SensorEvent

MOST_LISTED_AT_FIRST = 200
"""Of a scenario with more events, each later one is listed once it is in force."""

State = Literal["coming", "next", "active", "partly", "overridden", "over", "withdrawn"]
"""An event that is "next" was injected and starts at the next tick. One that is "withdrawn" was ended before that."""


class EventList:
    """An event that has been listed stays listed, so that no row of the page moves."""

    def __init__(self, editor: Editor, links: DrawnLinks) -> None:
        self._editor, self._run, self._links = editor, editor.run, links
        self._from_scenario = len(editor.events)
        by_time = sorted(range(len(editor.events)), key=lambda place: editor.events[place].at)
        self._listed = dict.fromkeys(by_time[:MOST_LISTED_AT_FIRST])
        """The places in `editor.events`, in the order of the rows."""

    def rows(self) -> list[dict[str, Any]]:
        """A row for each listed event, as of the last tick that was measured."""
        events = self._editor.events
        states = [self._state(event) for event in events]
        in_force = [event for event, state in zip(events, states, strict=True) if state == "active"]
        overridden = overrides(sorted(in_force, key=lambda event: event.at), self._run.plant, self._links.index)
        for place, state in enumerate(states):
            if state == "active" or place >= self._from_scenario:
                self._listed.setdefault(place)
        return [self._row(place, states[place], overridden.get(id(events[place]))) for place in self._listed]

    def _state(self, event: Event) -> State:
        """By its times alone. Nothing starts or ends at the run's last instant."""
        tick, period = min(self._run.ticks_done, self._run.scenario.ticks - 1), self._run.plant.period
        if self._editor.was_withdrawn(event):
            return "withdrawn"
        if first_tick(event.at, period) > tick:
            return "next" if self._editor.is_new(event) else "coming"
        has_ended = event.end is not None and first_tick(event.end, period) <= tick
        return "active" if isinstance(event, LastingEvent) and not has_ended else "over"

    def _row(self, place: int, state: State, override: Override | None) -> dict[str, Any]:
        event = self._editor.events[place]
        parts = self._parts(event) if state in ("next", "active") else []
        if override is not None and override.links_left is None:
            state, parts = "overridden", []
        elif override is not None and override.links_left is not None:
            left = {f"link {number}" for number in self._links.numbers_of(override.links_left)}
            state, parts = "partly", [part for part in parts if part in left]
        return {
            "place": place,
            "type": event.type,
            "label": event.describe(),
            "values": values_of(event),
            "lasts": isinstance(event, LastingEvent),
            "at": event.at,
            "until": event.end,
            "state": state,
            "overriddenBy": override and override.by.describe(),
            "parts": parts,
            "canEnd": self._editor.can_end(event),
        }

    def _parts(self, event: Event) -> list[str]:
        """The parts to mark, as in "cell 3". An event that acts on all parts of a kind marks none."""
        sensors, index = self._run.plant.sensors, self._links.index
        if isinstance(event, Partition):
            return [f"link {number}" for number in self._links.numbers_of(index.across(event.modules))]
        if isinstance(event, LinkChange):
            if event.sender is None and event.receiver is None:
                return []
            return [f"link {number}" for number in self._links.numbers_of(links_named_by(event, index))]
        if isinstance(event, LeadFault):
            spans = enumerate(sensors.spans, 1)
            return [f"sensor {number}" for number, (first, last) in spans if event.lead in (first - 1, last)]
        if isinstance(event, SensorEvent):
            return [f"sensor {event.part(sensors)[1] + 1}"]
        return [f"{kind} {number}" for kind in ("cell", "module") if (number := getattr(event, kind, None))]
