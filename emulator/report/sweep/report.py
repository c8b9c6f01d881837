"""The report of a sweep: the answer, the plot that shows it, and then everything else."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from packemu.report.drawing import page
from packemu.report.drawing.notebook import notebook_html
from packemu.report.sweep.figures import sweep_figures
from packemu.studies.analysis import Sweep
from packemu.studies.findings import Finding, Findings

_HINT = (
    "Marks are medians over the seeds, and bars run from the least to the most. Failed runs are left out of both. "
    "Colours are set a little apart, so that none hides another. "
    "Hover for values. Ctrl and the wheel zoom, dragging pans, and a double-click goes back."
)


def _cell(median: str, extent: str) -> str:
    """The range may wrap, but not between a number and its unit."""
    return median + "\n" + " to ".join(end.replace(" ", "\N{NO-BREAK SPACE}") for end in extent.split(" to "))


def _variants(sweep: Sweep) -> page.Html:
    header = (*sweep.varied, "Seeds", *(measure.title for measure in sweep.shown_measures), *sweep.parts.values())
    rows = (
        (
            *(sweep.label(*at) for at in variant.values.items()),
            variant.outcomes.replace(", ", "\n", 1),
            *(_cell(*measure.in_words(variant)) for measure in sweep.shown_measures),
            *map(variant.count, sweep.parts),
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
        name = sweep.settings(variant.values)
        yield from ((name or "–", ", ".join(failed), error) for error, failed in seeds.items())


def _finding(finding: Finding) -> page.Html:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in finding.sentences)
    return page.Html(f"<p><b>{escape(finding.subject)}</b></p><ul>{items}</ul>")


def write_sweep_report(sweep: Sweep, path: Path) -> None:
    """Write the report as one HTML file."""
    found = Findings(sweep)
    figures, failures = sweep_figures(sweep, found.verdict), list(_failures(sweep))
    parts = [
        page.paragraph(sweep.description),
        page.verdict(found.verdict.text, found.answers, "bad" if failures else "plain"),
        *map(page.figure, figures[:1]),
        page.paragraph(_HINT if figures else "No run finished, so there is nothing to draw."),
        page.paragraph(" ".join(found.remarks)),
        page.warnings(sweep.warnings),
        *([page.section("Findings", *map(_finding, found.details))] if found.details else []),
        *map(page.figure, figures[1:]),
        _variants(sweep),
    ]
    if failures:
        parts.append(page.section("Failed runs", page.table(("Variant", "Seeds", "Error"), failures)))
    page.write_page(path, sweep.name, parts)


def sweep_in_notebook(sweep: Sweep) -> str:
    """The verdict and the main plot, as HTML."""
    found = Findings(sweep)
    details = [" ".join([*found.answers, *found.remarks]), *(f"Warning: {warning}" for warning in sweep.warnings)]
    return notebook_html(found.verdict.text, details, next(iter(sweep_figures(sweep, found.verdict)), None))
