"""The picture and the table of the study `balancers`."""

import math

from packemu.report.drawing import page, tables
from packemu.report.drawing.charts import COLORS, lookup, quantity, shorten, ticks_at
from packemu.report.drawing.vega import ALARM, FAINT, IN_COLUMN, INK, Figure, Spec
from packemu.report.sweep.units import axis_unit
from packemu.results import measures
from packemu.results.measures import Measure
from packemu.results.wording import amount
from packemu.studies.answer import balancers
from packemu.studies.balancer_cases import NO_BALANCER
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

PANEL_WIDTH, ROW_HEIGHT = 170, 17
"""With their labels, three panels fit a wide window, and two a narrow one."""
ROWS_IN_A_COLUMN = 36
"""Of all panels together. With more, a PDF would leave no room for its caption on a journal's page."""
ROOM_FOR_VALUES = 0.9
"""Of the range of a panel's values. The text of each row stands there."""


def _rows(table: RunTable) -> dict[str, Variant]:
    rows = {}
    for comparison in balancers.comparisons(table):
        for name, case in comparison.cases.items():
            rows[f"{name}, {shorten(comparison.context, 36)}" if comparison.context else name] = case
    return rows


def _point(place: int, case: Variant, measure: Measure, size: float) -> Spec:
    """A row with no number has only its text."""
    found, (median, worst) = case.statistic(measure), case.in_words(measure)
    is_harmed = any(run.get("harm") for run in case.runs)
    label = median if case.finished else "failed"
    point: Spec = {
        "place": place,
        "label": f"{label}, harm" if is_harmed else label,
        "ink": ALARM if is_harmed else FAINT if case.values["case"] == NO_BALANCER else COLORS[0],
        "text": f"Median: {median}" + f" (worst seed {worst})" * bool(worst) + f"\n{case.outcomes}",
    }
    if found is None or math.isinf(found.median):
        return point
    ends = [value / size for value in (found.best, found.median, found.worst) if math.isfinite(value)]
    if math.isinf(found.worst):
        point["label"] += "*"
    return point | {"median": found.median / size, "least": min(ends), "most": max(ends)}


def _panel(rows: dict[str, Variant], measure: Measure) -> Spec:
    medians = [found.median for case in rows.values() if (found := case.statistic(measure))]
    unit, size = axis_unit(measure, medians)
    points = [_point(place, case, measure, size) for place, case in enumerate(rows.values())]
    ends = [point[end] for point in points for end in ("least", "most") if end in point]
    if measure.name != measures.USABLE.name or not ends:  # there a few per cent matter, which an axis from 0 hides
        ends.append(0.0)
    low, high = min(ends), max(ends)
    span = high - low or 1.0
    for point in points:
        point["label_at"] = point.get("most", low + span)
    scale = {"domain": [low - 0.04 * span, low + (1 + ROOM_FOR_VALUES) * span], "nice": False, "zero": False}
    title = measure.title + f" ({unit})" * bool(unit)
    only_where_values_are = f"datum.value > {low + 1.02 * span} ? '' : datum.label"
    axis = {"title": title, "tickCount": 5, "labelExpr": only_where_values_are, "grid": False, "ticks": False}
    names = {"title": None, "labelExpr": lookup(list(rows)), "labelOverlap": False, **ticks_at(range(len(rows)))}
    places = {"domain": [-0.6, len(rows) - 0.4], "nice": False, "zero": False, "reverse": True}
    y = quantity("place", scale=places, axis=names | {"grid": False})
    ink = {"field": "ink", "type": "nominal", "scale": None}

    def x(field: str) -> Spec:
        return quantity(field, scale=scale, axis=axis)

    layers = [
        {
            "mark": {"type": "rule", "strokeWidth": 1.5},
            "encoding": {"x": x("least"), "x2": {"field": "most"}, "y": y, "color": ink},
        },
        {
            "mark": {"type": "point", "filled": True, "size": 50, "opacity": 1},
            "encoding": {"x": x("median"), "y": y, "color": ink, "tooltip": [{"field": "text"}]},
        },
        {
            "mark": {"type": "text", "align": "left", "dx": 7, "color": INK},
            "encoding": {"x": x("label_at"), "y": y, "text": {"field": "label"}},
        },
    ]
    return {"width": PANEL_WIDTH, "height": ROW_HEIGHT * len(rows), "data": {"values": points}, "layer": layers}


def balancer_figures(table: RunTable) -> list[Figure]:
    """One figure, with a panel for each column of the table. A PDF has only the first ones."""
    rows = _rows(table)
    panels = [_panel(rows, measure) for measure in balancers.columns(table)]
    for panel in panels[max(ROWS_IN_A_COLUMN // max(len(rows), 1), 1) :]:
        panel[IN_COLUMN] = None
    key = ["Marks are medians over the seeds; bars run from the least to the most."]
    if any(0 < case.balanced < len(case.runs) for case in rows.values()):
        key.append("A time with * has a seed that did not balance.")
    if len(ratings := {run["rated_current_A"] for run in table.runs if run["complete"]}) == 1:
        key.append(f"The circuits are rated for a peak of {amount(ratings.pop(), 'A', digits=3)}.")
    caption = " ".join([*key, "Energy lost includes any idle draw."])
    spec = {"concat": panels, "columns": 3, "usermeta": {"key": key}}
    return [Figure("balancers", "The balancers side by side", caption, spec)] if panels else []


def balancer_table(table: RunTable) -> page.Html:
    """The same figures, with the worst seeds and the kinds of parts."""
    note = page.paragraph("Medians over the seeds, with the worst seed below where it differs.")
    return page.section("The figures", note, tables.table(*balancers.as_text(table), naming_columns=1))
