"""The report of one run, and its short form for a notebook."""

from collections.abc import Iterator
from pathlib import Path

from packemu.plant.notices import MAX_CUTS_LISTED
from packemu.report.drawing import page
from packemu.report.drawing.notebook import notebook_html
from packemu.report.run.figures import RunFigures
from packemu.report.run.losses import ledger_section
from packemu.report.run.scenario_text import abridged, scenario_keys
from packemu.report.run.series import Series
from packemu.results import measures
from packemu.results.facts import Summary, is_judged_on_charge
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.results.verdict.balance import after_event
from packemu.results.verdict.details import setup
from packemu.results.wording import amount

_OTHER_MEASURES = (
    *(measures.MOVED, measures.PEAK, measures.ACTIVE_UNTIL),
    *(measures.RIPPLE, measures.LOAD_CHARGE, measures.FIRST_CUT),
)
"""Those that the verdict leaves out."""


def _how_to_read(summary: Summary, series: Series | None) -> str:
    if series is None:
        return "The run recorded no rows, so there is no time series to draw."
    notes, step = [page.ZOOM_HINT], series.step * series.unit.seconds
    if (ticks := round(step / summary["tick_s"])) > 1:
        notes.append(
            f"One tick in {ticks:,} was recorded (record_every), so the lines can miss what lasts under "
            f"{amount(step, 's')}. The numbers above come from every tick."
        )
    if summary["events"] or summary["load_cuts"]:
        notes.append("Dashed vertical lines are explained below the charts.")
    return " ".join(notes)


def _events(summary: Summary) -> Iterator[page.Html]:
    if summary["events"]:
        rows = (
            (
                str(number),
                event["label"],
                amount(event["at_s"], "s"),
                amount(event["until_s"], "s"),
                after_event(summary, event),
            )
            for number, event in enumerate(summary["events"], 1)
        )
        note = (
            "Dashed grey lines mark them on the charts. The time to balance again counts from an event's start. It is "
            f"judged on the spread of {'charge' if is_judged_on_charge(summary) else 'voltage'}, up to the first event "
            "that starts after this one is over."
        )
        yield page.section("Events", page.paragraph(note), page.table(("", "Event", "At", "Until", "The pack"), rows))
    if summary["load_cuts"]:
        cuts = ((amount(cut["time_s"], "s"), cut["reason"]) for cut in summary["load_cuts"])
        note = "Vertical red lines mark them on the charts."
        if len(summary["load_cuts"]) >= MAX_CUTS_LISTED:
            note += f" Only the first {MAX_CUTS_LISTED} are kept."
        yield page.section("Load cuts", page.paragraph(note), page.table(("At", "Reason"), cuts))


def write_run_report(result: Result, path: Path) -> None:
    """The verdict first, then the figures that show it, then the details."""
    summary, figures, scenario = result.summary, RunFigures(result), abridged(result.scenario_toml)
    verdict = verdict_of(summary)
    applying = [measure.suiting([summary]) for measure in _OTHER_MEASURES if measure.applies_to([summary])]
    others = [(measure.title, measure.of_run(summary)) for measure in applying]
    parts = [
        page.paragraph(scenario_keys(scenario).get("description", "")),
        page.paragraph(setup(summary)),
        page.verdict(verdict.headline, (), verdict.tone, verdict.answers),
        page.warnings(summary["warnings"]),
        page.paragraph(_how_to_read(summary, figures.series)),
        *map(page.figure, figures),
        page.section("Other measures", page.tiles(others)),
        ledger_section(summary),
        *_events(summary),
        page.listing("Scenario", scenario),
    ]
    page.write_page(path, summary["name"], parts)


def result_in_notebook(result: Result) -> str:
    """The verdict and the report's first plot, as HTML."""
    summary, verdict = result.summary, verdict_of(result.summary)
    details = [f"{topic}: {text}" for topic, text in verdict.answers]
    details += [f"Warning: {warning}" for warning in summary["warnings"]]
    return notebook_html(verdict.headline, details, next(iter(RunFigures(result)), None))
