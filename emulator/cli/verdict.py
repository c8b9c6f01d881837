"""The table with which `packemu run` closes. Its sentences are those of the report."""

from collections.abc import Iterator

from packemu.results.facts import Summary
from packemu.results.measures import PEAK
from packemu.results.verdict import verdict_of
from packemu.results.verdict.balance import after_event
from packemu.results.verdict.details import setup
from packemu.results.wording import amount

MOST_EVENTS = 10


def closing_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    """A heading and the text for each of the run's answers."""
    verdict = verdict_of(summary)
    yield "Result", f"{verdict.headline}."
    yield from verdict.answers
    yield PEAK.title, PEAK.show(summary["peak_current_A"])
    for event in summary["events"][:MOST_EVENTS]:
        yield f"At {amount(event['at_s'], 's')}", f"{event['label']}: {after_event(summary, event)}"
    if len(summary["events"]) > MOST_EVENTS:
        yield "Later events", f"The report lists all {len(summary['events']):,}."
    yield "Scenario", f"{summary['name']}: {setup(summary)}"
    speed, simulated = summary["realtime_factor"], amount(summary["simulated_time_s"], "s")
    yield "Speed", f"{simulated} at {speed:{',.0f' if speed >= 100 else '.3g'}} × real time"
