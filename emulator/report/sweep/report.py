"""The report of a sweep: the answer, the plot that shows it, and then everything else."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from packemu.report.drawing import page, tables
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
MOST_OPENING_LETTERS = 600
"""Under the headline. More would push the first chart off the first screen of a narrow window."""
MOST_FIGURES_SHOWN = 3
"""The others are folded."""


def _variants(sweep: Sweep) -> page.Html:
    note = "Medians over the seeds, with the worst seed below where it differs."
    return tables.table_section(
        "Variants", note, *sweep.as_text(sweep.shown_measures), naming_columns=len(sweep.varied)
    )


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
    if failures := list(_failures(sweep)):
        yield page.section("Failed runs", tables.table(("Variant", "Seeds", "Error"), failures))
    if not sweep.compares_balancers:
        yield _variants(sweep)
    if sweep.answer.findings:
        yield page.fold("Findings", *map(_finding, sweep.answer.findings))


def _opening(sweep: Sweep) -> tuple[list[str], list[str]]:
    """The paragraphs that stand under the headline, and those that follow the first chart.

    They stay together, since the first few alone could give only the good news.
    """
    paragraphs = list(sweep.answer.paragraphs[1:])
    if sum(map(len, paragraphs)) <= MOST_OPENING_LETTERS:
        return paragraphs, []
    return [], paragraphs


def _hint(sweep: Sweep, figure_count: int) -> str:
    if not figure_count:
        return "No run finished, so there is nothing to draw."
    if sweep.delay_key:
        return "Hover over a tile for its seeds." + f" The charts below show the measures. {_HINT}" * (figure_count > 1)
    has_own_marks = sweep.is_fault_search or sweep.is_test_of_protection or sweep.compares_balancers
    return "Hover over a mark for its values." if has_own_marks else _HINT


def write_sweep_report(sweep: Sweep, path: Path) -> None:
    """Write the report as one HTML file."""
    answer, figures = sweep.answer, sweep_figures(sweep)
    opening, later = _opening(sweep)
    charts = [*map(page.figure, figures)]
    parts = [
        page.paragraph(sweep.description),
        page.verdict(answer.paragraphs[0], [*opening, *page.pointer_to_warnings(sweep.warnings)], answer.tone),
        *charts[:1],
        page.paragraph(_hint(sweep, len(charts))),
        page.prose(later),
        *([faults.worst_cases(sweep)] if sweep.is_fault_search else []),
        page.paragraph(" ".join(answer.remarks)),
        *([balancers.balancer_table(sweep)] if sweep.compares_balancers else []),
        page.warnings(sweep.warnings),
        *charts[1:MOST_FIGURES_SHOWN],
        *_details(sweep),
        page.fold("More charts", *charts[MOST_FIGURES_SHOWN:]),
    ]
    page.write_page(path, sweep.name, parts)


def sweep_in_notebook(sweep: Sweep) -> str:
    """The verdict and the main plot, as HTML."""
    first, *others = sweep.answer.paragraphs
    details = [*others, " ".join(sweep.answer.remarks), *(f"Warning: {warning}" for warning in sweep.warnings)]
    return notebook_html(first, details, next(iter(sweep_figures(sweep)), None))
