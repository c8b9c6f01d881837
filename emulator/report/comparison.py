"""Several runs, side by side."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from packemu.report import answers, page
from packemu.report.answers import amount
from packemu.report.charts import Line, TimeAxis, color, line_chart, shorten
from packemu.report.losses import loss_figures
from packemu.report.run import spread_chart
from packemu.report.series import read_series
from packemu.report.vega import Figure
from packemu.results.result import Result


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


def comparison_figures(results: Sequence[Result]) -> list[Figure]:
    runs = _named(results)
    lines: dict[str, list[Line]] = {"spread_V": [], "energy_lost_J": []}
    end = 0.0
    for index, (name, result) in enumerate(runs.items()):
        if series := read_series(result, list(lines)):
            end = max(end, series.end or series.step)
            for column, found in lines.items():
                found.append(replace(series.lines[column][0], name=name, color=color(index)))
    losses = loss_figures({name: result.summary for name, result in runs.items()})
    if not end:
        return losses
    limits = sorted({result.summary["balanced_within_V"] for result in results})
    spread = spread_chart(TimeAxis(end), lines["spread_V"], limits)
    lost = line_chart(TimeAxis(end), lines["energy_lost_J"], "Energy lost", "J", zero=True)
    return [
        Figure("spread", "Spread", "The highest cell voltage less the lowest.", spread),
        Figure("energy-lost", "Energy lost in balancing", "", lost),
        *losses,
    ]


def _setting(value: Any) -> str:
    if value is None:
        return "–"
    return shorten(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str), 300)


def _differences(runs: dict[str, Result]) -> page.Html:
    settings = [answers.scenario_keys(result) for result in runs.values()]
    keys = dict.fromkeys(key for run in settings for key in run if key not in ("name", "description"))
    rows = [
        (key, *(_setting(run.get(key)) for run in settings))
        for key in sorted(keys, key=lambda key: key.partition(".")[0] if "." in key else "")
        if any(run.get(key) != settings[0].get(key) for run in settings)
    ]
    if not rows:
        return page.section("What differs", page.paragraph("The scenarios have the same settings."))
    note = page.paragraph("Numbers are in SI units. A dash is a key that the scenario does not have.")
    return page.section("What differs", note, page.table(("Key", *runs), rows))


def write_comparison(results: Sequence[Result], path: Path) -> None:
    runs = _named(results)
    summaries = [result.summary for result in results]
    measures = [answers.measures(summary) for summary in summaries]
    rows = [
        ("Result", *(answers.headline(summary)[0] for summary in summaries)),
        ("Simulated time", *(amount(summary["simulated_time_s"], "s") for summary in summaries)),
        ("Balanced within", *(amount(summary["balanced_within_V"], "V") for summary in summaries)),
        *(
            (name, *(run.get(name, "–") for run in measures))
            for name in dict.fromkeys(name for run in measures for name in run)
        ),
    ]
    balanced = sum(summary["complete"] and summary["time_to_balance_s"] is not None for summary in summaries)
    cautions = [
        caution
        for key, caution in (
            ("simulated_time_s", "The runs differ in length, so their totals cover different times."),
            ("balanced_within_V", "The runs differ in what counts as balanced."),
        )
        if len({summary[key] for summary in summaries}) > 1
    ]
    warnings = [
        f"{name}: {text}"
        for name, result in runs.items()
        for text in (result.summary["error"], *result.summary["warnings"])
        if text
    ]
    parts = [
        page.verdict(f"{balanced} of {len(runs)} runs balanced", cautions, "plain"),
        page.table(("", *runs), rows),
        page.paragraph("Percentages are of the energy stored at the start."),
        page.warnings(warnings),
        page.paragraph(page.ZOOM_HINT),
        *map(page.figure, comparison_figures(results)),
        _differences(runs),
    ]
    page.write_page(path, f"Comparison of {len(runs)} runs", parts)
