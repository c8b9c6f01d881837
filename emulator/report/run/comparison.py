"""Several runs, side by side, by the same measures as one run."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from packemu.report.drawing import page
from packemu.report.drawing.charts import TimeAxis, color, shorten
from packemu.report.drawing.lines import Envelope, Line
from packemu.report.drawing.tables import table, table_section
from packemu.report.drawing.thinning import DRAWN_SLICES
from packemu.report.drawing.vega import Figure
from packemu.report.run import balance_charts, comparison_verdict
from packemu.report.run.harm import HARMED_CELL, harm_figure, harmed_cell
from packemu.report.run.losses import loss_figures
from packemu.report.run.scenario_text import scenario_keys
from packemu.report.run.series import Series, balance_quantities, read_series
from packemu.report.run.time_axis import TimeUnit, run_timeline
from packemu.results.facts import (
    Summary,
    balance_keys,
    is_battery,
    is_judged_on_charge,
    time_to_balance,
)
from packemu.results.measures import MEASURES, TIME, USABLE, Measure, energy_unit
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.results.verdict.distrust import fallbacks_in_a_table
from packemu.results.wording import amount, join

_GOALS = {
    "time_to_balance_s": "spread of voltage",
    "time_to_soc_balance_s": "spread of charge",
    "time_to_capacity_balance_s": "usable capacity",
}


def _named(results: Sequence[Result]) -> dict[str, Result]:
    """By their own names if those tell them apart, or else by their folders', or else numbered."""
    names = [shorten(result.summary["name"], 36) for result in results]
    folders = [shorten(result.folder.resolve().name, 36) if result.folder else "" for result in results]
    numbered = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    labels = next(labels for labels in (names, folders, numbered) if all(labels) and len(set(labels)) == len(labels))
    return {
        label if result.summary["complete"] else f"{label} (incomplete)": result
        for label, result in zip(labels, results, strict=True)
    }


def _lines(runs: dict[str, Series | None], quantity: str, factor: float) -> list[Line]:
    """A line for each run that has the quantity."""
    return [
        replace(series.lines[quantity][0].scaled(factor), name=name, color=color(index))
        for index, (name, series) in enumerate(runs.items())
        if series is not None and quantity in series.lines
    ]


def _worst_values(runs: dict[str, Series | None], lines: Sequence[Line], side: str) -> Envelope | None:
    """The edge on this side of each line that swings with many cycles, and the other lines as they are."""
    envelopes = [series.envelope([line], [side]) if (series := runs[line.name]) else None for line in lines]
    if not any(envelopes):
        return None
    edges = [one.edges[0] if one else [line.thinned(DRAWN_SLICES)] for line, one in zip(lines, envelopes, strict=True)]
    note = f"For a run of many cycles, the line joins the {side} values of its cycles."
    return Envelope(edges, note, min(one.beyond for one in envelopes if one))


def comparison_figures(results: Sequence[Result]) -> list[Figure]:
    """Every figure of the comparison, with a colour a run. Harm leads, as in the verdict."""
    runs = _named(results)
    summaries = {name: result.summary for name, result in runs.items()}
    unit = TimeUnit.suiting(max(summary["simulated_time_s"] for summary in summaries.values()))
    series = {name: read_series(result, unit, balance_quantities(result.columns), {}) for name, result in runs.items()}
    end = max((one.end or one.step for one in series.values() if one), default=0.0)
    figures = _time_figures(summaries, series, TimeAxis(end, unit.name)) if end else ()
    return [*_first_harm(runs), *figures, *loss_figures(summaries)]


def _first_harm(runs: dict[str, Result]) -> list[Figure]:
    """The harmed cell of the first run that has one, on that run's own time axis."""
    name = next((name for name, result in runs.items() if result.summary.get("harm")), None)
    if name is None:
        return []
    summary = runs[name].summary
    unit = TimeUnit.suiting(summary["simulated_time_s"])
    if (series := read_series(runs[name], unit, {HARMED_CELL: harmed_cell(summary)}, {})) is None:
        return []
    timeline = run_timeline(summary, series.end or series.step, unit).with_key(f"Run: {name}.")
    figure = harm_figure(runs[name], series, timeline)
    if summary["events"] or summary["load_cuts"]:
        figure = replace(figure, caption=f"{figure.caption} That run's own report explains the other vertical lines.")
    return [replace(figure, title=f"{figure.title} in {name}")]


def _naming_the_absent(figure: Figure, runs: Iterable[str], lines: Sequence[Line]) -> Figure:
    """Capacitors have no state of charge, and a run that is incomplete or of an earlier release may lack rows."""
    absent = [name for name in runs if all(line.name != name for line in lines)]
    return replace(figure, caption=f"{figure.caption} It was not recorded for {join(absent)}.") if absent else figure


def _time_figures(summaries: dict[str, Summary], series: dict[str, Series | None], axis: TimeAxis) -> Iterator[Figure]:
    """The goals that the runs were judged by come first."""
    if lines := _lines(series, "usable_capacity_Ah", 1):
        possible = {summaries[line.name]["final_possible_capacity_Ah"] for line in lines}
        levels = {"possible at the end": possible.pop()} if len(possible) == 1 else {}
        figure = balance_charts.usable_capacity(axis, lines, levels, _worst_values(series, lines, "lowest"))
        yield _naming_the_absent(figure, summaries, lines)
    if lines := _lines(series, "soc_spread", 100):
        goals = sorted({run["balanced_within_soc"] for run in summaries.values() if is_judged_on_charge(run)})
        figure = balance_charts.charge_spread(axis, lines, goals, _worst_values(series, lines, "highest"))
        yield _naming_the_absent(figure, summaries, lines)
    if goals := sorted({run["balanced_within_V"] for run in summaries.values() if not is_battery(run)}):
        lines = _lines(series, "spread_V", 1e3)
        yield balance_charts.voltage_spread(axis, lines, goals, _worst_values(series, lines, "highest"))
    unit, size = energy_unit(*summaries.values())
    yield balance_charts.energy_lost(axis, _lines(series, "energy_lost_J", 1 / size), unit)
    yield from balance_charts.cycle_figures(summaries)


def _setting(value: Any) -> str:
    if value is None:
        return "–"
    return shorten(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str), 300)


def _differences(runs: dict[str, Result]) -> page.Html:
    settings = [scenario_keys(result.scenario_toml) for result in runs.values()]
    keys = dict.fromkeys(key for run in settings for key in run if key not in ("name", "description"))
    rows = [
        (key, *(_setting(run.get(key)) for run in settings))
        for key in sorted(keys, key=lambda key: key.partition(".")[0] if "." in key else "")
        if any(run.get(key) != settings[0].get(key) for run in settings)
    ]
    if not rows:
        return page.section("What differs", page.paragraph("The scenarios have the same settings."))
    note = "Numbers are in SI units. A dash is a key that the scenario does not have."
    return table_section("What differs", note, ("Key", *runs), rows, naming_columns=1)


def _in_the_table(measure: Measure, summary: Summary) -> str:
    """A harmed pack can look balanced and fully usable, so those figures carry the word."""
    looks_good = measure.name == USABLE.name or (measure.needs_balance and time_to_balance(summary) is not None)
    return measure.of_run(summary) + ("\nbut harmed" if looks_good and summary.get("harm") else "")


def _measures(summaries: list[Summary]) -> Iterator[tuple[str, ...]]:
    """A row of the table for each measure that any run has."""
    for measure in MEASURES.values():
        if measure.applies_to(summaries):
            values = [_in_the_table(measure.suiting(summaries), summary) for summary in summaries]
            title = f"{measure.title}, start → end" if measure.read_at_start else measure.title
            yield title, *values
            if measure is TIME and any(map(is_judged_on_charge, summaries)):
                yield "That time is judged by", *map(_goal_met, summaries)
    suspects = [_suspects(summary) for summary in summaries]
    if any(suspects):
        yield "Suspect sensors", *(numbers or "–" for numbers in suspects)
    fallbacks = [fallbacks_in_a_table(summary) for summary in summaries]
    if any(fallbacks):
        yield "Fallback", *(reasons or "–" for reasons in fallbacks)


def _goal_met(summary: Summary) -> str:
    """The least possible time is for the spread of charge, so a time that is judged by capacity may be shorter."""
    return "–" if time_to_balance(summary) is None else _GOALS[balance_keys(summary)[0]]


def _suspects(summary: Summary) -> str:
    current_sensor = ["current"] if summary.get("suspect_current_sensor") else []
    return ", ".join([*current_sensor, *map(str, summary.get("suspect_sensors", ()))])


def write_comparison(results: Sequence[Result], path: Path) -> None:
    """The verdict and its figure, a table of measures, the settings that differ, and the other figures."""
    runs = _named(results)
    summaries = {name: result.summary for name, result in runs.items()}
    rows = [
        ("Simulated time", *(amount(summary["simulated_time_s"], "s") for summary in summaries.values())),
        *_measures(list(summaries.values())),
    ]
    warnings = [
        f"{name}: {text}" for name, run in summaries.items() for text in (run["error"], *run["warnings"]) if text
    ]
    on_balance, details = comparison_verdict.on_balance(summaries)
    bad_news = comparison_verdict.bad_news(summaries)
    headline, *others = [*bad_news, on_balance]
    details = [*(f"{text}." for text in others), *details, *comparison_verdict.cautions(summaries)]
    figures = comparison_figures(results)
    headlines = [(name, f"{verdict_of(summary).headline}.") for name, summary in summaries.items()]
    parts = [
        page.verdict(
            headline, [" ".join([*details, *page.pointer_to_warnings(warnings)])], "bad" if bad_news else "plain"
        ),
        *map(page.figure, figures[:1]),
        page.paragraph(page.ZOOM_HINT),
        page.warnings(warnings),
        page.section("Each run", page.answers(headlines), table(("", *runs), rows, naming_columns=1)),
        _differences(runs),
        *map(page.figure, figures[1:]),
    ]
    page.write_page(path, f"Comparison of {len(runs)} runs", parts)
