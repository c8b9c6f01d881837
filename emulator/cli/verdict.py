"""The table with which `packemu run` closes. Its sentences are those of the report."""

from collections.abc import Iterator

from packemu.report import answers
from packemu.report.quantities import Summary, amount

MOST_EVENTS = 10


def closing_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    """A heading and the text for each of the run's answers."""
    yield "Scenario", f"{summary['name']}: {answers.setup(summary)}"
    yield "Result", f"{answers.headline(summary)[0]}."
    yield from answers.answers(summary)
    yield "Peak current", amount(summary["peak_current_A"], "A")
    for event in summary["events"][:MOST_EVENTS]:
        yield f"At {amount(event['at_s'], 's')}", f"{event['label']}: {answers.after_event(summary, event)}"
    if len(summary["events"]) > MOST_EVENTS:
        yield "Later events", f"The report lists all {len(summary['events']):,}."
    speed, simulated = summary["realtime_factor"], amount(summary["simulated_time_s"], "s")
    yield "Speed", f"{simulated} at {speed:{',.0f' if speed >= 100 else '.3g'}} × real time"
