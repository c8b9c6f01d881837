"""The report of a sweep."""

from collections.abc import Iterator
from pathlib import Path

from packemu.report import page
from packemu.report.sweep_figures import MEASURES, in_words, outcome, sweep_figures
from packemu.report.sweep_layout import setting
from packemu.studies.analysis import Sweep, Variant

_COUNTS = {"switch_count": "Switches", "magnetic_count": "Magnetics", "sensor_count": "Sensors"}
_HINT = (
    "Marks are medians over the seeds, and bars run from the least to the most. Failed runs are left out of both. "
    "Colours are set a little apart, so that none hides another. "
    "Hover for values. Ctrl and the wheel zoom, dragging pans, and a double-click goes back."
)


def _count(variant: Variant, key: str) -> str:
    if (statistic := variant.statistic(key)) is None:
        return "–"
    return f"{statistic.least:g}" + (f" to {statistic.most:g}" if statistic.most > statistic.least else "")


def _cell(median: str, extent: str) -> str:
    """The range may wrap, but not between a number and its unit."""
    return median + "\n" + " to ".join(end.replace(" ", "\N{NO-BREAK SPACE}") for end in extent.split(" to "))


def _variants(sweep: Sweep) -> page.Html:
    counts = {
        key: name
        for key, name in _COUNTS.items()
        if len({row.get(key) for variant in sweep.variants for row in variant.finished}) > 1
    }
    header = (*sweep.varied, "Seeds", *(measure.title for measure in MEASURES), *counts.values())
    rows = (
        (
            *(sweep.label(*at) for at in variant.values.items()),
            outcome(variant).replace(", ", "\n"),
            *(_cell(*in_words(variant.statistic(measure.key), measure.unit)) for measure in MEASURES),
            *(_count(variant, key) for key in counts),
        )
        for variant in sweep.variants
    )
    return page.section(
        "Variants", page.paragraph("Medians, with the range over the seeds below."), page.table(header, rows)
    )


def _failures(sweep: Sweep) -> Iterator[tuple[str, str, str]]:
    for variant in sweep.variants:
        seeds: dict[str, list[str]] = {}
        for row in variant.rows:
            if not row["complete"]:
                seeds.setdefault(str(row.get("error") or "–"), []).append(str(row.get("seed", "–")))
        name = ", ".join(setting(sweep, *at) for at in variant.values.items())
        yield from ((name or "–", ", ".join(failed), error) for error, failed in seeds.items())


def write_sweep_report(sweep: Sweep, path: Path) -> None:
    headline, *findings = sweep.findings
    figures, failures = sweep_figures(sweep), list(_failures(sweep))
    parts = [
        page.paragraph(sweep.description),
        page.verdict(headline, findings, "bad" if failures else "plain"),
        page.warnings(sweep.warnings),
        page.paragraph(_HINT if figures else "No run finished, so there is nothing to draw."),
        *map(page.figure, figures),
        _variants(sweep),
    ]
    if failures:
        parts.append(page.section("Failed runs", page.table(("Variant", "Seeds", "Error"), failures)))
    page.write_page(path, sweep.name, parts)
