"""The report of a pack's fit: the answer, each cell's values, and each cell's readings beside the model's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import HOUR
from packemu.fitting.pack.cells import uncertainty
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.result import CELL_HEADINGS, PackFit
from packemu.fitting.pack.scores import HEADINGS, PackScore, rms, run_means
from packemu.report.drawing import page
from packemu.report.drawing.charts import WIDTH, TimeAxis, color, colored, numbers, quantity, y_axis
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.tables import table
from packemu.report.drawing.vega import INK, Figure, Spec
from packemu.report.fit import soc_chart

MEASURED, FITTED = ("Measured", INK), ("Fitted", color(1))
PANEL_POINTS = 120
"""In each cell's small chart, whose width has room for no more."""
PANEL_WIDTH, PANEL_HEIGHT, MOST_PANELS_IN_A_ROW = 165, 80, 4
"""Four of these fill a wide window, and three a narrow one."""
LEAST_PANEL_RANGE = 5.0
"""In millivolts, on either side of zero. A narrower axis would make the noise look like a misfit."""


def write_pack_fit_report(fit: PackFit, path: Path, next_steps: list[tuple[str, str]]) -> None:
    """Write one HTML page that needs no other file. Each of `next_steps` is a purpose and its command."""
    headline, *details = fit.answer
    is_plain = fit.findings.shows_balance and not fit.findings.faults
    lead, *of_cells = map(page.figure, _cell_figures(fit.findings))
    of_logs = (figure for number, score in enumerate(fit.scores, 1) for figure in _log_figures(score, number))
    parts = [
        page.verdict(headline, [*details, *page.pointer_to_warnings(fit.warnings)], "plain" if is_plain else "warning"),
        lead,
        page.section("What to do next", *(page.command(f"{purpose}:", words) for purpose, words in next_steps)),
        page.warnings(fit.warnings),
        page.verdict("What the logs cannot tell", fit.missing, "warning"),
        *of_cells,
        page.section(
            "The logs",
            table(HEADINGS, [score.row() for score in fit.scores], 1),
            page.paragraph("A cell's error is that of its deviation from the mean of the cells."),
            *map(page.paragraph, fit.notes),
        ),
        page.fold("Each log beside the model", page.paragraph(page.ZOOM_HINT), *map(page.figure, of_logs)),
        page.fold(
            "Each cell at the start of the first log",
            page.paragraph("Each ± is for the cell's difference from the mean cell, and holds 19 times in 20."),
            table(CELL_HEADINGS, fit.cell_rows(), 1),
        ),
        page.listing("The scenario", fit.toml),
    ]
    page.write_page(path, f"Fit of {fit.name}", parts)


def _cell_figures(findings: Findings) -> Iterator[Figure]:
    cells, drawn = findings.cells, findings.drawn
    bars = "Each bar is the uncertainty of the cell's difference from the mean cell."
    yield Figure(
        "left-at-empty",
        "Charge left in each cell when the pack is empty",
        f"The cell at zero ends a discharge. {bars}",
        _by_cell((cells.to_empty - cells.to_empty.min()) / HOUR, drawn.to_empty / HOUR, "Charge left (Ah)"),
    )
    yield Figure(
        "lacking-at-full",
        "Charge that each cell lacks when the pack is full",
        "The cell at zero ends a charge.",
        _by_cell((cells.to_full - cells.to_full.min()) / HOUR, drawn.to_full / HOUR, "Charge lacking (Ah)"),
    )
    yield Figure(
        "capacity",
        "Capacity",
        "A balanced pack gives the charge of its smallest cell. The bars leave out the error that all cells share.",
        _by_cell(cells.capacity / HOUR, drawn.capacity / HOUR, "Capacity (Ah)"),
    )
    yield Figure(
        "resistance",
        "Resistance",
        "",
        _by_cell(100 * cells.resistance_factor, 100 * drawn.resistance_factor, "Share of the mean cell's (%)"),
    )
    yield Figure("curve", "Open-circuit voltage", "All cells share this curve.", _curve(findings))


def _by_cell(values: Array, drawn: Array, title: str) -> Spec:
    """A dot for each cell, with a bar for its uncertainty."""
    reach = uncertainty(drawn)
    columns = {"value": values, "low": values - reach, "high": values + reach, "cell": np.arange(1.0, len(values) + 1)}
    cells = {"domain": [0.5, len(values) + 0.5], "nice": False}
    x = quantity("cell", scale=cells, axis={"title": "Cell", "tickMinStep": 1, "format": "d", "grid": False})
    levels = {"scale": {"zero": False}, "axis": y_axis(title)}
    tooltip = [quantity("cell", title="Cell"), quantity("value", title=title, format=".2f")]
    return {
        "width": WIDTH,
        "height": 180,
        "data": {"values": [{name: numbers(column, 5) for name, column in columns.items()}]},
        "transform": [{"flatten": list(columns)}],
        "layer": [
            {
                "mark": {"type": "rule", "color": color(0), "opacity": 0.5},
                "encoding": {"x": x, "y": quantity("low", **levels), "y2": {"field": "high"}},
            },
            {
                "mark": {"type": "circle", "color": color(0), "opacity": 1, "size": 30},
                "encoding": {"x": x, "y": quantity("value", **levels), "tooltip": tooltip},
            },
        ],
    }


def _curve(findings: Findings) -> Spec:
    ends = findings.ends
    low, high = ends.reached
    pieces = [(0, (low <= ends.knots) & (ends.knots <= high)), (1, ends.knots <= low), (1, high <= ends.knots)]
    soc = 100 * ends.soc(ends.knots)
    data = [
        {"series": series, "piece": at, "soc": numbers(soc[kept]), "value": numbers(ends.curve[kept])}
        for at, (series, kept) in enumerate(pieces)
    ]
    series = colored(["Fitted", "Assumed"], [FITTED[1], color(0)], symbolType="stroke")
    return soc_chart(data, "Open-circuit voltage (V)", {"color": series, "detail": {"field": "piece"}}, 240)


def _log_figures(score: PackScore, number: int) -> Iterator[Figure]:
    name, hours = score.path.name, score.logged_time / HOUR
    use = "was fitted" if score.fitted else "took no part in the fit"
    lines = [
        Line(MEASURED[0], hours, score.measured_mean, MEASURED[1]),
        Line(FITTED[0], hours, score.modelled_mean, FITTED[1]),
    ]
    yield Figure(
        f"mean-{number}",
        f"{name}: mean cell voltage",
        f"This log {use}. Only steady rows are drawn, and the time leaves out the gaps.",
        line_chart(TimeAxis(float(hours[-1]), "h"), lines, "Voltage", "V", height=220),
    )
    yield Figure(
        f"cells-{number}",
        f"{name}: each cell's deviation from the mean",
        f"In millivolts against hours, with the rows averaged to at most {PANEL_POINTS} points. Each chart has its own "
        "scale, and its title gives the RMS error.",
        _panels(score),
    )


def _panels(score: PackScore) -> Spec:
    """A small chart for each cell, with its measured and its fitted deviation."""
    hours = run_means(score.logged_time / HOUR, PANEL_POINTS)
    deviations = [
        1000 * run_means(score.measured_deviations, PANEL_POINTS),
        1000 * run_means(score.modelled_deviations, PANEL_POINTS),
    ]
    titles, data = [], []
    for cell, error in enumerate(rms(score.errors, axis=0)):
        titles.append(f"Cell {cell + 1}: " + ("no reading" if np.isnan(error) else f"{1000 * error:.1f} mV"))
        for series, millivolts in enumerate(deviations):
            has_value = np.isfinite(millivolts[:, cell])
            points = {"time": numbers(hours[has_value], 4), "value": numbers(millivolts[has_value, cell], 3)}
            data.append({"cell": titles[-1], "series": series, **points})
    names, inks = zip(MEASURED, FITTED, strict=True)
    levels = {"domain": {"unionWith": [-LEAST_PANEL_RANGE, LEAST_PANEL_RANGE]}, "nice": False, "padding": 3}
    return {
        "data": {"values": data},
        "transform": [{"flatten": ["time", "value"]}],
        "facet": {"field": "cell", "sort": titles, "header": {"title": None, "labelPadding": 2}},
        "columns": MOST_PANELS_IN_A_ROW,
        "spacing": 10,
        "resolve": {"scale": {"x": "independent", "y": "independent"}},
        "spec": {
            "width": PANEL_WIDTH,
            "height": PANEL_HEIGHT,
            "mark": {"type": "line", "strokeWidth": 1.2},
            "encoding": {
                "x": quantity("time", axis={"title": None, "tickCount": 4}, scale={"nice": False}),
                "y": quantity("value", axis={"title": None, "tickCount": 3}, scale=levels),
                "color": colored(names, inks, symbolType="stroke"),
            },
        },
    }
