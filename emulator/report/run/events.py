"""The tables of a run's events and of its load cuts."""

from collections.abc import Iterator

from packemu.plant.notices import MAX_CUTS_LISTED
from packemu.report.drawing import page
from packemu.report.drawing.tables import table_section
from packemu.report.run.event_values import values_of_each
from packemu.results.facts import ListedEvent, Summary, is_battery, is_judged_on_charge
from packemu.results.verdict.balance import after_event
from packemu.results.wording import amount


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
                zip(events, values_of_each(summary, scenario_toml), strict=True), 1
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
