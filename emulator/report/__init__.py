"""Everything that packemu draws: reports, and figures for papers. docs/reports.md describes them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from packemu.report.cycle import plot_cycle
from packemu.report.drawing.charts import for_print
from packemu.report.drawing.column.pdf import save_pdf
from packemu.report.drawing.vega import save_image
from packemu.report.run.comparison import comparison_figures, write_comparison
from packemu.report.run.figures import run_figures
from packemu.report.run.report import write_run_report
from packemu.report.sweep.figures import sweep_figures
from packemu.report.sweep.report import write_sweep_report
from packemu.results.result import Result
from packemu.studies.sweep import Sweep

__all__ = ["export_figures", "plot_cycle", "write_report", "write_sweep_report"]


def write_report(results: Sequence[Result], path: Path) -> None:
    """The report of one run, or a comparison of several."""
    if len(results) == 1:
        write_run_report(results[0], path)
    else:
        write_comparison(results, path)


def export_figures(source: Sequence[Result] | Sweep, folder: Path, kind: Literal["png", "svg", "pdf"]) -> list[Path]:
    """Write the figures of the source's report to `folder`, which is made if need be, and return their paths."""
    if isinstance(source, Sweep):
        figures = sweep_figures(source)
    else:
        figures = run_figures(source[0]) if len(source) == 1 else comparison_figures(source)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{figure.name}.{kind}" for figure in figures]
    for figure, path in zip(figures, paths, strict=True):
        if kind == "pdf":
            save_pdf(figure.spec, path)
        else:
            save_image(for_print(figure.spec), path)
    return paths
