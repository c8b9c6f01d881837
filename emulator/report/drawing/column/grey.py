"""Restyling a figure, so that no series is known by its hue alone."""

import json
from collections.abc import Sequence
from typing import Any

from packemu.report.drawing.charts import color
from packemu.report.drawing.column import inks
from packemu.report.drawing.column.inks import Pen
from packemu.report.drawing.column.specs import DISCRETE, channels, domain, marks, panels
from packemu.report.drawing.lettering import LINE_HEIGHT
from packemu.report.drawing.vega import FAINT, Spec

ORDERED_SCHEME = "cividis"
"""It gets lighter from one end to the other."""
MARKERS_ON_A_LINE = 5
MARKER_SIZE = 24
"""Vega's measure of a symbol, which is the area of the square around it."""
MARKER_STROKE = 0.7
BAR_OUTLINE = 0.4
"""Without it, the lightest bar would fade into the paper."""
SAMPLE_SIZE = inks.SAMPLE_LENGTH**2
_POINTS = ("point", "circle", "square")


def restyle_for_grey(figure: Spec) -> None:
    """Lines get dashes and markers, points get shapes, and areas get even steps of lightness and hatching."""
    for panel in panels(figure):
        by_field: dict[str, list[Spec]] = {}
        for mark in marks(panel):
            for channel in channels(mark, "color"):
                by_field.setdefault(channel["field"], []).append(mark)
        for group in by_field.values():
            _restyle(group, panel, figure)


def _restyle(group: list[Spec], panel: Spec, figure: Spec) -> None:
    """`group` has the marks of a panel that are coloured by one field."""
    channel = group[0]["encoding"]["color"]
    kinds = {mark["mark"]["type"] for mark in marks(panel)}
    if channel.get("type", "nominal") not in DISCRETE:
        for mark in group:
            scale = mark["encoding"]["color"].setdefault("scale", {})
            scale.pop("range", None)
            scale["scheme"] = ORDERED_SCHEME
        return
    values = domain(channel, figure)
    given = channel.get("scale", {}).get("range", ())
    colors = given if given and all(map(inks.is_hex, given)) else [color(index) for index in range(len(values))]
    if "image" not in kinds and any(mark["mark"]["type"] in ("line", *_POINTS) for mark in group):
        pens = [Pen.numbered(index, colors[index % len(colors)]) for index in range(len(values))]
        if len(pens) > 1:
            _draw_with_pens(group, panel, values, pens)
    elif channel.get("type") != "ordinal" and channel.get("legend", {}) is not None and not _is_lettered(group, panel):
        _recolor(group, values, inks.fills(colors))
        for bars in (mark["mark"] for mark in group if mark["mark"]["type"] == "bar"):
            bars |= {"stroke": "black", "strokeWidth": BAR_OUTLINE}


def _is_lettered(group: list[Spec], panel: Spec) -> bool:
    """Tiles with text on them need nothing more, and a darker fill or hatching would hide the text."""
    return all(mark["mark"]["type"] == "rect" for mark in group) and bool(channels(panel, "text"))


def _recolor(group: list[Spec], values: list[Any], colors: Sequence[str]) -> None:
    for mark in group:
        mark["encoding"]["color"]["scale"] = {"domain": values, "range": list(colors)}


def _choice(values: list[Any], choices: Sequence[object], value: str) -> Spec:
    """The Vega expression that picks the choice which belongs to `value`."""
    return {"expr": f"{json.dumps(choices)}[indexof({json.dumps(values)}, {value})]"}


def _draw_with_pens(group: list[Spec], panel: Spec, values: list[Any], pens: list[Pen]) -> None:
    """Points whose shape already has a meaning keep it. They then differ in lightness, and in being hollow."""
    _recolor(group, values, [pen.color for pen in pens])
    field = group[0]["encoding"]["color"]["field"]
    own = f"datum[{json.dumps(field)}]"
    lines = [mark for mark in group if mark["mark"]["type"] == "line"]
    points = [mark for mark in group if mark["mark"]["type"] in _POINTS]
    shapes = [shape for mark in points for shape in channels(mark, "shape")]
    has_markers = all(shape["field"] == field for shape in shapes)
    if lines and not any(_shows_every_row(mark) for mark in points):
        markers = [_markers_along(line, values) for line in lines]
        panel["layer"] += markers
        group, points = [*group, *markers], [*points, *markers]
    for line in lines:
        line["mark"]["strokeDash"] = _choice(values, [pen.dash for pen in pens], own)
    for point in points:
        point["mark"] |= {"type": "point", "filled": False, "strokeWidth": MARKER_STROKE, "opacity": 1}
        point["mark"]["fill"] = _choice(values, [pen.fill for pen in pens], own)
        if has_markers:
            point["encoding"].pop("shape", None)
            point["mark"]["shape"] = _choice(values, [pen.symbol(MARKER_SIZE) for pen in pens], own)
    size = SAMPLE_SIZE if lines else MARKER_SIZE
    samples = [(pen if has_markers else pen.as_circle()).symbol(size, line=bool(lines)) for pen in pens]
    for mark in group:
        _change_legend(mark["encoding"]["color"], _legend(values, pens, samples, size))
    for shape in shapes:
        _change_legend(shape, _symbols(MARKER_SIZE, fill=FAINT, stroke=FAINT))


def _change_legend(channel: Spec, changes: Spec) -> None:
    if channel.get("legend", {}) is not None:
        channel["legend"] = channel.get("legend", {}) | changes


def _legend(values: list[Any], pens: list[Pen], samples: list[str], size: float) -> Spec:
    look = {
        "shape": _choice(values, samples, "datum.value"),
        "fill": _choice(values, [pen.fill for pen in pens], "datum.value"),
        "stroke": _choice(values, [pen.color for pen in pens], "datum.value"),
    }
    return _symbols(size, **look)


def _symbols(size: float, **look: object) -> Spec:
    """The keys of a legend whose symbols have this look. Vega-Lite would copy the expressions of the marks."""
    symbols = {name: {"value": value} for name, value in {**look, "strokeDash": [], "opacity": 1}.items()}
    return {
        "symbolSize": size,
        "symbolStrokeWidth": MARKER_STROKE,
        "clipHeight": LINE_HEIGHT,
        "encoding": {"symbols": symbols},
    }


def _shows_every_row(mark: Spec) -> bool:
    return not any("filter" in step for step in mark.get("transform", ()))


def _markers_along(line: Spec, values: list[Any]) -> Spec:
    """A layer that marks a few of each line's points. The series take turns, so that equal lines show both."""
    encoding = {name: json.loads(json.dumps(line["encoding"][name])) for name in ("x", "y", "color")}
    x, series = encoding["x"]["field"], encoding["color"]["field"]
    share = f"(datum[{json.dumps(x)}] - datum.first_x) / (datum.last_x - datum.first_x)"
    turn = f"(indexof({json.dumps(values)}, datum[{json.dumps(series)}]) + 0.5) / {len(values)}"
    ends = [{"op": "min", "field": x, "as": "first_x"}, {"op": "max", "field": x, "as": "last_x"}]
    first_of_each_part = [
        {"joinaggregate": ends, "groupby": [series]},
        {"calculate": f"floor({MARKERS_ON_A_LINE} * {share} - {turn})", "as": "part"},
        {"window": [{"op": "row_number", "as": "in_part"}], "groupby": [series, "part"]},
        {"filter": "datum.in_part == 1 && datum.part >= 0"},
    ]
    transform = [*line.get("transform", ()), *first_of_each_part]
    return {**line, "transform": transform, "mark": {"type": "point", "clip": True}, "encoding": encoding}
