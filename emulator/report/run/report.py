"""The report of one run, and its short form for a notebook."""

from pathlib import Path

from packemu.report.drawing import page
from packemu.report.drawing.notebook import notebook_html
from packemu.report.drawing.tables import table
from packemu.report.run.events import event_sections
from packemu.report.run.figures import choose_figures, run_figures
from packemu.report.run.losses import ledger_section
from packemu.report.run.scenario_text import abridged, scenario_tables
from packemu.report.run.series import Series
from packemu.results import measures
from packemu.results.facts import Summary, faults, protects_on_readings
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.results.verdict.details import setup
from packemu.results.wording import amount

_OTHER_MEASURES = (
    *(measures.MOVED, measures.PEAK, measures.ACTIVE_UNTIL),
    *(measures.RIPPLE, measures.LOAD_CHARGE, measures.FIRST_CUT),
)
"""Those that the verdict leaves out."""
_LESSER_TOPICS = ("Cycles", "Voltage", "Temperature", "Estimates", "Network")


def _how_to_read(summary: Summary, series: Series | None) -> str:
    if series is None:
        return "The run recorded no rows, so there is no time series to draw."
    notes, step = [page.ZOOM_HINT], series.step * series.unit.seconds
    if (ticks := round(step / summary["tick_s"])) > 1:
        notes.append(
            f"One tick in {ticks:,} was recorded as a row (record_every), so the charts can miss what lasts under "
            f"{amount(step, 's')}. The verdict comes from every tick."
        )
    if summary["events"] or summary["load_cuts"]:
        notes.append("Dashed vertical lines are explained in the tables below.")
    return " ".join(notes)


def _is_lesser(topic: str, summary: Summary) -> bool:
    """That protection was ideal matters only where a fault or harm could have put it to the test."""
    if topic == "Protection":
        return not (protects_on_readings(summary) or faults(summary) or summary.get("harm"))
    return topic in _LESSER_TOPICS


def _other_measures(summary: Summary) -> page.Html:
    applying = [measure.suiting([summary]) for measure in _OTHER_MEASURES if measure.applies_to([summary])]
    return table(("Measure", "Value"), [(measure.title, measure.of_run(summary)) for measure in applying])


def write_run_report(result: Result, path: Path) -> None:
    """The verdict and the figure that explains it come first. What this run does not need is folded."""
    summary, figures, scenario = result.summary, choose_figures(result), abridged(result.scenario_toml)
    verdict = verdict_of(summary)
    lesser = [answer for answer in verdict.answers if _is_lesser(answer[0], summary)]
    parts = [
        page.paragraph(scenario_tables(scenario).get("description", "")),
        page.paragraph(setup(summary)),
        page.verdict(verdict.headline, page.pointer_to_warnings(summary["warnings"]), verdict.tone),
        *map(page.figure, figures.shown[:1]),
        page.answers([answer for answer in verdict.answers if answer not in lesser]),
        page.warnings(summary["warnings"]),
        page.paragraph(_how_to_read(summary, figures.series)),
        *event_sections(summary, result.scenario_toml),
        *map(page.figure, figures.shown[1:]),
        page.fold("More charts", *map(page.figure, figures.folded)),
        page.fold("More numbers", page.answers(lesser), _other_measures(summary), ledger_section(summary)),
        page.listing("Scenario", scenario),
    ]
    page.write_page(path, summary["name"], parts)


def result_in_notebook(result: Result) -> str:
    """The verdict and the report's first plot, as HTML."""
    summary, verdict = result.summary, verdict_of(result.summary)
    details = [f"{topic}: {text}" for topic, text in verdict.answers]
    details += [f"Warning: {warning}" for warning in summary["warnings"]]
    return notebook_html(verdict.headline, details, next(iter(run_figures(result)), None))
