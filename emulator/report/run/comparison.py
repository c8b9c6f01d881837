"""Several runs, side by side, by the same measures as one run."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from packemu.report.drawing import page
from packemu.report.drawing.charts import TimeAxis, color, shorten
from packemu.report.drawing.lines import Envelope, Line
from packemu.report.drawing.tables import table, table_section
from packemu.report.drawing.thinning import DRAWN_SLICES
from packemu.report.drawing.vega import Figure
from packemu.report.run import balance_charts
from packemu.report.run.losses import loss_figures
from packemu.report.run.scenario_text import scenario_keys
from packemu.report.run.series import Series, balance_quantities, read_series
from packemu.report.run.time_axis import TimeUnit
from packemu.results.facts import (
    Summary,
    balance_keys,
    is_battery,
    is_below_no_balancer,
    is_judged_on_charge,
    outcome,
    time_to_balance,
    usable_share,
)
from packemu.results.measures import MEASURES, TIME, USABLE, energy, energy_unit
from packemu.results.result import Result
from packemu.results.verdict import verdict_of
from packemu.results.verdict.distrust import fallbacks_in_a_table
from packemu.results.verdict.harm import first_harm
from packemu.results.verdict.left_out import losses_left_out
from packemu.results.wording import amount, join

MOST_TIMES_NAMED = 4
"""In the verdict. The table has them all."""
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
    """Every figure of the comparison, with a colour a run."""
    runs = _named(results)
    summaries = {name: result.summary for name, result in runs.items()}
    unit = TimeUnit.suiting(max(summary["simulated_time_s"] for summary in summaries.values()))
    series = {name: read_series(result, unit, balance_quantities(result.columns), {}) for name, result in runs.items()}
    end = max((one.end or one.step for one in series.values() if one), default=0.0)
    figures = _time_figures(summaries, series, TimeAxis(end, unit.name)) if end else ()
    return [*figures, *loss_figures(summaries)]


def _time_figures(summaries: dict[str, Summary], series: dict[str, Series | None], axis: TimeAxis) -> Iterator[Figure]:
    """The goals that the runs were judged by come first."""
    if lines := _lines(series, "usable_capacity_Ah", 1):
        possible = {summaries[line.name]["final_possible_capacity_Ah"] for line in lines}
        levels = {"possible at the end": possible.pop()} if len(possible) == 1 else {}
        yield balance_charts.usable_capacity(axis, lines, levels, _worst_values(series, lines, "lowest"))
    if lines := _lines(series, "soc_spread", 100):
        goals = sorted({run["balanced_within_soc"] for run in summaries.values() if is_judged_on_charge(run)})
        yield balance_charts.charge_spread(axis, lines, goals, _worst_values(series, lines, "highest"))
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


def _range(values: dict[str, float], shown: Callable[[float], str]) -> str:
    """The ends of a range with the runs that have them. Runs that look equal are named together."""

    def end(value: float) -> str:
        return f"{shown(value)} ({', '.join(name for name, other in values.items() if shown(other) == shown(value))})"

    low, high = min(values.values()), max(values.values())
    return f"{shown(low)} in each run" if shown(low) == shown(high) else f"from {end(low)} to {end(high)}"


def _time_to_balance(runs: dict[str, Summary]) -> list[str]:
    """A sentence with the time of each run that balanced; none if no run did."""
    times = {name: TIME.value(run) or 0.0 for name, run in runs.items() if outcome(run) == "balanced"}
    named = [f"{TIME.show(times[name])} ({name})" for name in sorted(times, key=times.__getitem__)]
    return [f"The time to balance was {join(named, MOST_TIMES_NAMED)}."] if named else []


def _verdict(summaries: dict[str, Summary]) -> tuple[str, list[str]]:
    """The headline, and the sentences under it. Runs that are incomplete are not ranked."""
    complete = {name: run for name, run in summaries.items() if run["complete"]}
    judged = {name: run for name, run in complete.items() if is_judged_on_charge(run) or not is_battery(run)}
    balanced = sum(outcome(run) == "balanced" for run in judged.values())
    if len(complete) < 2 or not all(map(is_battery, summaries.values())):
        unjudged = len(complete) - len(judged)
        others = f", and {unjudged} more cannot be judged" if unjudged else ""
        return f"{balanced} of {len(summaries) - unjudged} runs balanced{others}", _time_to_balance(judged)
    if len(judged) == len(complete):
        shares = {name: usable_share(run) or 0.0 for name, run in complete.items()}
        headline = f"Usable capacity at the end, as a share of the possible: {_range(shares, USABLE.show)}"
        details = [f"{balanced} of {len(complete)} runs balanced.", *_time_to_balance(judged)]
    else:
        usable = {name: run["final_usable_capacity_Ah"] for name, run in complete.items()}
        headline, details = f"Usable capacity at the end: {_range(usable, lambda at: amount(at, 'Ah'))}", []
    lost, any_run = {name: run["energy_lost_J"] for name, run in complete.items()}, next(iter(complete.values()))
    details.append(f"Balancing lost {_range(lost, lambda joules: energy(any_run, joules))}.")
    delivered = {name: run.get("last_cycle_discharged_Wh") or 0.0 for name, run in complete.items()}
    if all(delivered.values()):
        details.append(f"The last cycle delivered {_range(delivered, lambda at: amount(at, 'Wh'))}.")
    return headline, details


def _bad_news(summaries: dict[str, Summary]) -> list[str]:
    """Sentences, without their full stops, on the runs that were harmed or did worse than no balancer."""
    news = [f"Harmed: in {name}, {first_harm(run)}" for name, run in summaries.items() if run.get("harm")]
    if worse := [name for name, run in summaries.items() if is_below_no_balancer(run)]:
        news.append(f"Worse than no balancer: {join(worse)}")
    return news


def _measures(summaries: list[Summary]) -> Iterator[tuple[str, ...]]:
    """A row of the table for each measure that any run has."""
    for measure in MEASURES.values():
        if measure.applies_to(summaries):
            values = [measure.suiting(summaries).of_run(summary) for summary in summaries]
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


def _cautions(summaries: dict[str, Summary]) -> Iterator[str]:
    runs = summaries.values()
    if left_out := losses_left_out(runs):
        yield left_out
    if len({run["simulated_time_s"] for run in runs}) > 1:
        yield "The runs differ in length, so their totals cover different times."
    goals = {run.get("balanced_within_soc" if is_battery(run) else "balanced_within_V") for run in runs}
    if len(goals - {None}) > 1 or len(set(map(is_battery, runs))) > 1:
        yield "The runs differ in what counts as balanced."
    if earlier := [name for name, run in summaries.items() if is_battery(run) and not is_judged_on_charge(run)]:
        yield (
            f"An earlier release saved {', '.join(earlier)}. It did not record every measure, and its usable capacity "
            "ignores the cells' voltage window."
        )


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
    (on_balance, details), bad_news = _verdict(summaries), _bad_news(summaries)
    headline, *others = [*bad_news, on_balance]
    details = [*(f"{text}." for text in others), *details, *_cautions(summaries)]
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
