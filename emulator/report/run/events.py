"""The tables of a run's events and of its load cuts."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from packemu.core.settings import keys_of, unit_of
from packemu.core.units import to_si
from packemu.plant.notices import MAX_CUTS_LISTED
from packemu.report.drawing import page
from packemu.report.drawing.charts import shorten
from packemu.report.drawing.tables import table_section
from packemu.report.run.scenario_text import scenario_tables
from packemu.results.facts import ListedEvent, Summary, is_battery, is_judged_on_charge
from packemu.results.verdict.balance import after_event
from packemu.results.wording import amount, counted, percent
from packemu.scenarios.scenario import EVENTS

_NOT_VALUES = ("type", "at", "until", "cell", "module", "modules", "sensor", "lead", "from", "to", "both_ways")
"""An event's label and its times already give these."""
_WITHOUT_VALUES = {
    "link": "no packet passes",
    "load": "no load",
    "sensor-stuck": "keeps its last reading",
    "module-stuck": "keeps its last command",
}


def _value(key: str, value: Any, field: FieldInfo) -> str:
    """One key of an event, as in "resistance = 20 mΩ"."""
    if value is True:
        return key
    if key == "steps":
        return counted(len(value), "step")
    if key == "profile":
        return "a profile"
    unit = unit_of(field)
    if unit is None or not isinstance(value, float | int | str):
        return f"{key} = {shorten(value if isinstance(value, str) else json.dumps(value))}"
    is_share = any(getattr(bound, "le", None) == 1 for bound in field.metadata)
    number = to_si(value, unit.symbol)
    return f"{key} = {percent(number, 4) if is_share else amount(number, unit.symbol)}"


def _values(event: dict[str, Any]) -> str:
    """Keys that a saved scenario has only because they have a default, such as `scale = 1`, are left out.

    A factor is the size of its fault, so it is always given.
    """
    fields = keys_of(EVENTS[event["type"]])
    given = {key: value for key, value in event.items() if key in fields and key not in _NOT_VALUES}
    said = {key: value for key, value in given.items() if value != fields[key].default or key == "factor"}
    values = ", ".join(_value(key, value, fields[key]) for key, value in said.items())
    return values or _WITHOUT_VALUES.get(event["type"], "")


def _values_of_each(summary: Summary, scenario_toml: str) -> list[str]:
    """The summary lists the events that started, in the order of their times. Their values are in the scenario."""
    listed = summary["events"]
    saved = sorted(scenario_tables(scenario_toml).get("events", ()), key=lambda event: event["at"])[: len(listed)]
    if [event["type"] for event in saved] != [event["type"] for event in listed]:
        return ["not in the saved scenario"] * len(listed)
    return [_values(event) for event in saved]


def _judged_by(summary: Summary, event: ListedEvent) -> str:
    """Battery cells have two goals, and are balanced by the one that they meet first."""
    if not is_judged_on_charge(summary):
        return "by the spread of voltage"
    time = event["time_to_soc_rebalance_s"]
    if time is None:
        return "by both the spread of charge and the usable capacity"
    if "time_to_capacity_rebalance_s" not in event:  # an earlier release did not save which goal it was
        return "by the spread of charge or the usable capacity"
    return "by the usable capacity" if time == event["time_to_capacity_rebalance_s"] else "by the spread of charge"


def _afterwards(summary: Summary, event: ListedEvent) -> str:
    is_harmed_later = any(harm["time_s"] >= event["at_s"] for harm in summary.get("harm", ()))
    names_its_measure = is_battery(summary) and not is_judged_on_charge(summary)
    text = after_event(summary, event)
    return text if is_harmed_later or names_its_measure else f"{text}\njudged {_judged_by(summary, event)}"


def event_sections(summary: Summary, scenario_toml: str) -> Iterator[page.Html]:
    """The events and the load cuts, if the run had any."""
    if events := summary["events"]:
        rows = [
            (
                str(number),
                f"{event['label']}\n{values}",
                amount(event["at_s"], "s"),
                amount(event["until_s"], "s"),
                _afterwards(summary, event),
            )
            for number, (event, values) in enumerate(
                zip(events, _values_of_each(summary, scenario_toml), strict=True), 1
            )
        ]
        note = (
            "Dashed grey lines mark them on the charts. The time to balance again counts from an event's start. Each "
            "event is judged up to the first one that starts after it is over."
        )
        yield table_section("Events", note, ("", "Event", "At", "Until", "The pack"), rows)
    if cuts := summary["load_cuts"]:
        note = "Vertical red lines mark them on the charts."
        if len(cuts) >= MAX_CUTS_LISTED:
            note += f" Only the first {MAX_CUTS_LISTED} are kept."
        yield table_section(
            "Load cuts", note, ("At", "Reason"), [(amount(cut["time_s"], "s"), cut["reason"]) for cut in cuts]
        )
