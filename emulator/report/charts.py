"""The pieces that figures are made of. Series are numbered, so users' text is only ever a label."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packemu.broker.draws import Array
from packemu.report.vega import ALARM, FAINT, INK, Spec

WIDTH, PRINT_WIDTH = 720, 480
"""Of the plotting area, in a page and in a file."""

COLORS = (
    *("#0072b2", "#e07b00", "#009e73", "#c8403a", "#8a63b8", "#8c564b", "#d873b5", "#555d68"),
    *("#56b4e9", "#e6bb2e", "#7ac36a", "#f4978e", "#1b2f6e", "#8f8f1f", "#17becf", "#a9afb8"),
)


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def printable(text: str) -> str:
    """Without control characters, which SVG cannot hold."""
    return "".join(character if character.isprintable() else " " for character in text)


def shorten(text: str, length: int = 48) -> str:
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def lookup(labels: Sequence[str], index: str = "datum.value") -> str:
    """The Vega expression for `labels[index]`."""
    return f"{json.dumps([printable(label) for label in labels])}[{index}]"


def colored(names: Sequence[str], colors: Sequence[str], title: str | None = None, **legend: object) -> Spec:
    """The colour channel for the field `series`, which counts through `names`."""
    return {
        "field": "series",
        "type": "nominal",
        "scale": {"domain": list(range(len(names))), "range": list(colors)},
        "legend": {"title": title, "labelExpr": lookup(names), **legend} if any(names) else None,
    }


def quantity(name: str, **more: object) -> Spec:
    return {"field": name, "type": "quantitative", **more}


def numbers(values: Array, digits: int = 7) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values.tolist()]


def round_steps(low: float, high: float) -> list[float]:
    """The members of 1, 2, 5, 10, 20... from `low` to `high`."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [step for power in powers for digit in (1, 2, 5) if low <= (step := float(f"{digit}e{power}")) <= high]


def log_axis(low: float, high: float) -> Spec:
    """Ticks for a logarithmic scale."""
    steps = round_steps(low / 2, high * 2)
    return {"values": steps if len(steps) <= 12 else [step for step in steps if f"{step:e}"[0] == "1"], "format": "~g"}


@dataclass(frozen=True)
class Line:
    name: str
    time: Array
    value: Array
    color: str | None = None

    def scaled(self, factor: float) -> "Line":
        return Line(self.name, self.time, self.value * factor, self.color)


@dataclass(frozen=True)
class Moment:
    """Something to mark on the time axis."""

    at: float
    label: str
    until: float | None = None
    color: str = FAINT


@dataclass(frozen=True)
class Timeline:
    """A time axis. page.js zooms it through the parameter `span`, and the other axis through `levels`."""

    end: float
    unit: str = "s"
    moments: Sequence[Moment] = ()
    key: Sequence[str] = ()
    """What the moments' labels stand for."""

    def x(self, name: str) -> Spec:
        axis = {"title": f"Time ({self.unit})", "tickCount": 8, "format": "~r", "labelFlush": False}
        return quantity(name, scale={"domain": {"expr": "span"}, "nice": False, "zero": False}, axis=axis)

    def chart(self, layers: list[Spec], height: int, *, shade: bool = True, **hover: object) -> Spec:
        return {
            "width": WIDTH,
            "height": height,
            "params": [{"name": "span", "value": [0, self.end]}, {"name": "levels", "value": None}],
            "layer": [*layers, *self._marks(shade)],
            "usermeta": {"end": self.end, "timeUnit": self.unit, "key": list(self.key), **hover},
        }

    def _marks(self, shade: bool) -> list[Spec]:
        """A moment that lasts is shaded, or only outlined where a shade would change the meaning of colours."""
        if not self.moments:
            return []
        data = {"values": [vars(moment) for moment in self.moments]}
        at = {"x": self.x("at"), "fill": {"field": "color", "scale": None}}
        look = {"fillOpacity": 0.09} if shade else {"fillOpacity": 0, "stroke": FAINT, "strokeDash": [3, 3]}
        return [
            {
                "data": data,
                "transform": [{"filter": "isValid(datum.until)"}],
                "mark": {"type": "rect", "clip": True, **look},
                "encoding": {**at, "x2": {"field": "until"}},
            },
            {
                "data": data,
                "mark": {"type": "rule", "strokeDash": [3, 3], "clip": True},
                "encoding": {"x": self.x("at"), "stroke": {"field": "color", "scale": None}},
            },
            {
                "data": data,
                "transform": [{"filter": "inrange(datum.at, span)"}],
                "mark": {"type": "text", "baseline": "bottom", "y": -3, "fontWeight": "bold"},
                "encoding": {**at, "text": {"field": "label"}},
            },
        ]


def y_axis(title: str | None, **more: object) -> Spec:
    """Equally wide in every chart, so that the time axes line up."""
    return {"title": title, "minExtent": 48, "tickCount": 6, **more}


def line_chart(
    timeline: Timeline,
    lines: Sequence[Line],
    title: str,
    unit: str,
    *,
    height: int = 260,
    zero: bool = False,
    log: bool = False,
    limits: Sequence[tuple[float, str]] = (),
    band: tuple[Line, Line] | None = None,
) -> Spec:
    """`limits` are labelled levels, and `band` shades the area between two lines."""
    scale: Spec = {"domainRaw": {"expr": "levels"}} | ({} if log else {"zero": zero})
    axis = y_axis(f"{title} ({unit})")
    if log:
        values = np.concatenate([*(line.value for line in lines), [level for level, _ in limits]])
        low, high = float(values.min()) / 1.25, float(values.max()) * 1.25
        scale |= {"type": "log", "domain": [low, high], "nice": False}
        axis = y_axis(f"{title} ({unit}, log scale)", **log_axis(low, high))
    y = quantity("value", scale=scale, axis=axis)
    where = {"x": timeline.x("time"), "y": y}
    names = [line.name for line in lines]
    colors = [line.color or color(index) for index, line in enumerate(lines)]
    series = colored(names, colors, symbolType="stroke", symbolStrokeWidth=3, columns=1 + (len(lines) - 1) // 16)
    drawn = {"data": {"name": "lines"}, "transform": [{"flatten": ["time", "value"]}]}
    layers: list[Spec] = []
    if band is not None:
        layers.append(_band(*band, where))
    stroke = {"type": "line", "strokeWidth": 1.5, "strokeJoin": "round", "clip": True, "order": False}
    layers.append({**drawn, "mark": stroke, "encoding": {**where, "color": series}})
    if any(len(line.time) == 1 for line in lines):
        lone = [{"filter": "length(datum.time) == 1"}, *drawn["transform"]]
        dots = {"type": "circle", "size": 40, "opacity": 1}
        layers.append({**drawn, "transform": lone, "mark": dots, "encoding": {**where, "color": series}})
    for level, label in limits:
        at = {"data": {"values": [{"value": level}]}, "encoding": {"y": y}}
        words = {"type": "text", "text": label, "x": 6, "dy": -7, "align": "left", "color": ALARM, "clip": True}
        layers += [{**at, "mark": {"type": "rule", "color": ALARM, "strokeDash": [6, 3], "clip": True}}]
        layers += [{**at, "mark": words}]
    data = [
        {"series": index, "name": line.name, "time": numbers(line.time, 12), "value": numbers(line.value)}
        for index, line in enumerate(lines)
    ]
    return {**timeline.chart(layers, height, unit=unit, log=log), "datasets": {"lines": data}}


def _band(low: Line, high: Line, where: Spec) -> Spec:
    time, bottom, top = low.time, low.value, high.value
    if not np.array_equal(low.time, high.time):
        time = np.union1d(low.time, high.time)
        bottom, top = np.interp(time, low.time, bottom), np.interp(time, high.time, top)
    return {
        "data": {"values": [{"time": numbers(time, 12), "value": numbers(bottom), "top": numbers(top)}]},
        "transform": [{"flatten": ["time", "value", "top"]}],
        "mark": {"type": "area", "color": INK, "opacity": 0.08, "clip": True, "order": False},
        "encoding": {**where, "y2": {"field": "top"}},
    }


def for_print(spec: Spec) -> Spec:
    """Narrow enough for its text to be read in a paper, and with the key to its marks below it."""
    if spec.get("width") == WIDTH:
        spec = {**spec, "width": PRINT_WIDTH}
    if key := spec.get("usermeta", {}).get("key"):
        text = [printable(line) for line in key]
        spec = {**spec, "title": {"text": text, "orient": "bottom", "fontSize": 12, "fontWeight": "normal"}}
    return spec
