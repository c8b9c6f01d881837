"""The report of a sweep: the answer, the plot that shows it, and then everything else."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from packemu.report.drawing import page
from packemu.report.drawing.notebook import notebook_html
from packemu.report.sweep import balancers, faults, safety
from packemu.report.sweep.figures import sweep_figures
from packemu.studies.answer.grid import Finding
from packemu.studies.sweep import Sweep

_HINT = (
    "Marks are medians over the seeds, and bars run from the least to the most. Failed runs are left out of both. "
    "Colours are set a little apart, so that none hides another. "
    "Hover for values. Ctrl and the wheel zoom, dragging pans, and a double-click goes back."
)


def _variants(sweep: Sweep) -> page.Html:
    note = page.paragraph("Medians over the seeds, with the worst seed below where it differs.")
    return page.section("Variants", note, page.table(*sweep.as_text(sweep.shown_measures)))


def _failures(sweep: Sweep) -> Iterator[tuple[str, str, str]]:
    for variant in sweep.variants:
        seeds: dict[str, list[str]] = {}
        for row in variant.runs:
            if not row["complete"]:
                seeds.setdefault(str(row.get("error") or "–"), []).append(str(row.get("seed", "–")))
        name = sweep.settings(variant.values)
        yield from ((name or "–", ", ".join(failed), error) for error, failed in seeds.items())


def _finding(finding: Finding) -> page.Html:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in finding.sentences)
    return page.Html(f"<p><b>{escape(finding.subject)}</b></p><ul>{items}</ul>")


def _details(sweep: Sweep) -> Iterator[page.Html]:
    if sweep.is_test_of_protection:
        yield from safety.details(sweep)
        return
    if sweep.is_fault_search:
        yield from faults.every_run(sweep)
        return
    if sweep.answer.findings:
        yield page.section("Findings", *map(_finding, sweep.answer.findings))
    if failures := list(_failures(sweep)):
        yield page.section("Failed runs", page.table(("Variant", "Seeds", "Error"), failures))
    if not sweep.compares_balancers:
        yield _variants(sweep)


def write_sweep_report(sweep: Sweep, path: Path) -> None:
    """Write the report as one HTML file."""
    answer, figures = sweep.answer, sweep_figures(sweep)
    has_own_marks = sweep.is_fault_search or sweep.is_test_of_protection or sweep.compares_balancers
    hint = "Hover over a mark for its values." if has_own_marks else _HINT
    if sweep.delay_key:
        hint = "Hover over a tile for its seeds." + f" The charts below show the measures. {_HINT}" * (len(figures) > 1)
    parts = [
        page.paragraph(sweep.description),
        page.verdict(answer.paragraphs[0], answer.paragraphs[1:], answer.tone),
        page.paragraph(" ".join(answer.remarks)),
        *([faults.worst_cases(sweep)] if sweep.is_fault_search else []),
        *map(page.figure, figures[:1]),
        page.paragraph(hint if figures else "No run finished, so there is nothing to draw."),
        *([balancers.balancer_table(sweep)] if sweep.compares_balancers else []),
        page.warnings(sweep.warnings),
        *map(page.figure, figures[1:]),
        *_details(sweep),
    ]
    page.write_page(path, sweep.name, parts)


def sweep_in_notebook(sweep: Sweep) -> str:
    """The verdict and the main plot, as HTML."""
    first, *others = sweep.answer.paragraphs
    details = [*others, " ".join(sweep.answer.remarks), *(f"Warning: {warning}" for warning in sweep.warnings)]
    return notebook_html(first, details, next(iter(sweep_figures(sweep)), None))
