"""Charts of lines against time. A long line is drawn thinned, and a page also holds its rows for zoom.js."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.charts import (
    COLORS,
    TimeAxis,
    color,
    colored,
    legend_columns,
    log_axis,
    numbers,
    quantity,
    y_axis,
)
from packemu.report.drawing.packing import pack
from packemu.report.drawing.thinning import DRAWN_SLICES, HELD_SLICES, ROWS_OF_A_SLICE, Slices, rows_to_keep
from packemu.report.drawing.vega import ALARM, Spec

TIME_DIGITS = 12
"""Enough to tell ticks apart in a run of years."""
MOST_LARGE_DOTS = 50
"""On one line. More would touch."""
_THINNED = "The lines keep their peaks, but not every row. Zoom in to see each row."
_EVERY_ROW = "In this range, each line is drawn with all its rows."
_TOO_MANY_ROWS = "There are more rows than this page can hold. It has only those with the highest and lowest values."


@dataclass(frozen=True)
class Line:
    """One series of points. With no `color`, it gets one by its place in the chart."""

    name: str
    time: Array
    value: Array
    color: str | None = None
    has_every_row: bool = True
    stands_for: str = ""
    """If its points are not rows: what each is, as in "the highest of the cycle"."""

    def scaled(self, factor: float) -> "Line":
        """The same line with its values multiplied."""
        return replace(self, value=self.value * factor)

    def thinned(self, slices: int) -> "Line":
        """The same line, with only its extremes if it has more points than this many slices keep."""
        if len(self.time) <= ROWS_OF_A_SLICE * slices:
            return self
        kept = rows_to_keep(self.time, self.value[:, None], Slices(float(self.time[-1]) / slices, slices))
        return replace(self, time=self.time[kept], value=self.value[kept], has_every_row=False)


@dataclass(frozen=True)
class Envelope:
    """What a chart shows in the place of lines that swing too often to be drawn."""

    edges: Sequence[Sequence[Line]]
    """For each line of the chart: its highest values, its lowest, or both."""
    note: str
    """Says what the edges are."""
    beyond: float
    """A view of this length of time, or less, shows the lines themselves."""
    band: tuple[Line, Line] | None = None
    """The area between these is shaded."""


def line_chart(
    timeline: TimeAxis,
    lines: Sequence[Line],
    title: str,
    unit: str,
    *,
    height: int = 240,
    zero: bool = False,
    log: bool = False,
    limits: Sequence[tuple[float, str]] = (),
    envelope: Envelope | None = None,
    band: tuple[Line, Line] | None = None,
    dots: bool = False,
) -> Spec:
    """`limits` are labelled levels, `band` shades the area between two lines, and `dots` marks every point."""
    edges = envelope.edges if envelope else [[line.thinned(DRAWN_SLICES)] for line in lines]
    band = envelope.band if envelope else band
    shown = [*(edge for of_line in edges for edge in of_line), *(band or ())]
    values = np.concatenate([*(line.value for line in shown), [level for level, _ in limits]])
    y = _y_channel(float(values.min()), float(values.max()), title, unit, zero=zero, log=log)
    where = {"x": timeline.x("time"), "y": y}
    layers = [_band(*band, where)] if band else []
    layers += _line_layers(lines, where, dots=dots)
    layers += [_limits(limits, y)] if limits else []
    data = [
        {
            "series": series,
            "edge": place,
            "name": lines[series].name,
            "standsFor": edge.stands_for,
            "time": numbers(edge.time, TIME_DIGITS),
            "value": numbers(edge.value),
        }
        for series, of_line in enumerate(edges)
        for place, edge in enumerate(of_line)
    ]
    is_long = envelope is not None or not all(line.has_every_row for line in shown)
    for_zoom = _for_zoom(lines, envelope) if is_long else {}
    timeline = timeline.with_key(envelope.note) if envelope else timeline
    return {**timeline.chart(layers, height, unit=unit, log=log, **for_zoom), "datasets": {"lines": data}}


def _for_zoom(lines: Sequence[Line], envelope: Envelope | None) -> Spec:
    """The rows, and a note for each way in which zoom.js may draw them. Lines with the same times share them."""
    held = [line.thinned(HELD_SLICES) for line in lines]
    times = {line.time.tobytes(): line.time for line in held}
    rows = {
        "times": [pack(time, "float64") for time in times.values()],
        "values": [pack(line.value, "float32") for line in held],
        "timeOfLine": [list(times).index(line.time.tobytes()) for line in held],
        "slices": DRAWN_SLICES,
        "envelopeBeyond": envelope.beyond if envelope else None,
    }
    is_whole = all(line.has_every_row for line in held)
    notes = {"overview": _THINNED, "detail": _EVERY_ROW} if is_whole else {"overview": _TOO_MANY_ROWS}
    if envelope:
        notes["envelope"] = f"{envelope.note} {'Zoom in to see each row.' if is_whole else _TOO_MANY_ROWS}"
    return {"rows": rows, "notes": notes}


def _y_channel(low: float, high: float, title: str, unit: str, *, zero: bool, log: bool) -> Spec:
    scale: Spec = {"domainRaw": {"expr": "levels"}, "nice": False}
    if log:
        scale |= {"type": "log", "domain": [low / 1.25, high * 1.25]}
        return quantity("value", scale=scale, axis=y_axis(f"{title} ({unit}, log scale)", **log_axis(low, high, "y")))
    if zero:
        low, high = min(low, 0), max(high, 0)
    scale |= {"zero": False, "domain": _linear_domain(low, high)}
    return quantity("value", scale=scale, axis=y_axis(f"{title} ({unit})"))


def _line_layers(lines: Sequence[Line], where: Spec, *, dots: bool) -> list[Spec]:
    """The strokes, and the dots. A line of one point always gets its dot, since it has no stroke."""
    colors = [line.color or color(index) for index, line in enumerate(lines)]
    series = colored([line.name for line in lines], colors, symbolType="stroke", symbolStrokeWidth=3)
    points = [{"flatten": ["time", "value"]}]
    drawn = {"data": {"name": "lines"}, "transform": points, "encoding": {**where, "color": series}}
    stroke = {"type": "line", "strokeWidth": 1.5, "strokeJoin": "round", "clip": True, "order": False}
    layers: list[Spec] = [
        {**drawn, "mark": stroke, "encoding": {**where, "color": series, "detail": {"field": "edge"}}}
    ]
    lengths = [len(line.time) for line in lines]
    if dots or 1 in lengths:
        dot = {"type": "circle", "size": 40 if max(lengths) <= MOST_LARGE_DOTS else 14, "opacity": 1, "clip": True}
        dotted = points if dots else [{"filter": "length(datum.time) == 1"}, *points]
        layers.append({**drawn, "transform": dotted, "mark": dot})
    return layers


def _linear_domain(low: float, high: float) -> list[float]:
    """With room for lines at either end. A flat line gets a range, without which Vega rounds its label."""
    if low == high == 0:
        return [-0.03, 1]
    size = max(abs(low), abs(high))
    margin = 0.03 * (high - low) if high - low > 1e-6 * size else 0.01 * size
    return [low - margin, high + margin]


def _limits(limits: Sequence[tuple[float, str]], y: Spec) -> Spec:
    legend: Spec = {"title": None, "symbolType": "stroke", "symbolStrokeColor": ALARM, "symbolSize": 300}
    legend["columns"] = legend_columns([label for _, label in limits])
    dashes = {"range": [[6, 3], [2, 2], [8, 2, 2, 2], [12, 4]]}
    return {
        "data": {"values": [{"value": level, "label": label} for level, label in limits]},
        "mark": {"type": "rule", "color": ALARM, "clip": True},
        "encoding": {"y": y, "strokeDash": {"field": "label", "scale": dashes, "legend": legend}},
    }


def _band(low: Line, high: Line, where: Spec) -> Spec:
    time, bottom, top = low.time, low.value, high.value
    if not np.array_equal(low.time, high.time):
        time = np.union1d(low.time, high.time)
        bottom, top = np.interp(time, low.time, bottom), np.interp(time, high.time, top)
    return {
        "data": {"values": [{"time": numbers(time, TIME_DIGITS), "value": numbers(bottom), "top": numbers(top)}]},
        "transform": [{"flatten": ["time", "value", "top"]}],
        "mark": {
            "type": "area",
            "color": COLORS[8],
            "opacity": {"expr": "shaded ? 0.2 : 0"},
            "clip": True,
            "order": False,
        },
        "encoding": {**where, "y2": {"field": "top"}},
    }
