"""The pieces that figures are made of. Series are numbered, so users' text is only ever a label."""

import json
import math
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.lettering import text_width
from packemu.report.drawing.vega import ALARM, FAINT, IN_COLUMN, THEME, Spec

WIDTH = "container"
"""A chart of this width fills its page."""
PRINT_WIDTH = 480
"""Of its plotting area in a file."""
LEGEND_WIDTH = 520
"""What a window of 700 pixels leaves for a legend, beside the labels of an axis."""
LEGEND_SYMBOL_WIDTH = 34
"""With the gaps on both its sides."""
MOST_DECIMALS = 22
"""Up to here, a power of ten is exact in binary, so that a rounded number is written with few digits."""

COLORS = (
    *("#0072b2", "#e07b00", "#009e73", "#c8403a", "#8a63b8", "#8c564b", "#d873b5", "#555d68"),
    *("#56b4e9", "#e6bb2e", "#7ac36a", "#f4978e", "#1b2f6e", "#8f8f1f", "#17becf", "#a9afb8"),
)


def color(index: int) -> str:
    """The colour of the series with this index. Colours repeat after the sixteenth."""
    return COLORS[index % len(COLORS)]


def printable(text: str) -> str:
    """Without control characters, which SVG cannot hold."""
    return "".join(character if character.isprintable() else " " for character in text)


def shorten(text: str, length: int = 48) -> str:
    """The text, with its middle left out if it is longer than `length`."""
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def natural(label: str) -> list[tuple[float, str]]:
    """Sorts "S2" before "S10"."""
    return [(float(number or -1), text) for number, text in re.findall(r"(\d+)|(\D+)", label)]


def _text_expression(text: str) -> str:
    """The Vega expression for any text.

    Vega takes a string such as "constructor" or "if" for a name, so the text gets a letter in front that is cut off
    again. Vega-Lite replaces "datum.label" even inside a string, so dots are escaped.
    """
    literal = json.dumps(f"x{printable(text)}").replace(".", "\\u002e")
    return f"slice({literal}, 1)"


def lookup(labels: Sequence[str], index: str = "datum.value") -> str:
    """The Vega expression for `labels[index]`."""
    return f"[{', '.join(map(_text_expression, labels))}][{index}]"


_TEXT_EXPRESSION = re.compile(r'slice\(("(?:[^"\\]|\\.)*"), 1\)')


def labels_in(expression: str) -> list[str]:
    """The labels that `lookup` put into an expression."""
    return [json.loads(literal)[1:] for literal in _TEXT_EXPRESSION.findall(expression)]


def with_labels(expression: str, change: Callable[[str], str | list[str]]) -> str:
    """An expression from `lookup`, with each label changed into another text or into several lines."""

    def changed(match: re.Match[str]) -> str:
        (label,) = labels_in(match[0])
        new = change(label)
        return _text_expression(new) if isinstance(new, str) else f"[{', '.join(map(_text_expression, new))}]"

    return _TEXT_EXPRESSION.sub(changed, expression)


def legend_columns(names: Sequence[str]) -> int:
    """How many of these names stand side by side, in as few and as even rows as fit."""
    widest = LEGEND_SYMBOL_WIDTH + max(text_width(name, THEME["legend"]["labelFontSize"]) for name in names)
    rows = math.ceil(len(names) / max(LEGEND_WIDTH // widest, 1))
    return math.ceil(len(names) / rows)


def colored(names: Sequence[str], colors: Sequence[str], title: str | None = None, **legend: object) -> Spec:
    """The colour channel for the field `series`, which counts through `names`."""
    legend = {"title": title, "labelExpr": lookup(names), "columns": legend_columns(names), **legend}
    return {
        "field": "series",
        "type": "nominal",
        "scale": {"domain": list(range(len(names))), "range": list(colors)},
        "legend": legend if any(names) else None,
    }


def quantity(name: str, **more: object) -> Spec:
    """A Vega-Lite channel for a numeric field."""
    return {"field": name, "type": "quantitative", **more}


def numbers(values: Array, digits: int = 7) -> list[float]:
    """The values, rounded so that they take little room in a page."""
    magnitudes = np.floor(np.log10(np.abs(values), where=values != 0, out=np.zeros(len(values))))
    scales = 10.0 ** np.clip(digits - 1 - magnitudes, 0, MOST_DECIMALS)
    rounded: list[float] = (np.round(values * scales) / scales).tolist()
    return rounded


def round_steps(low: float, high: float) -> list[float]:
    """The members of 1, 2, 5, 10, 20... from `low` to `high`."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [step for power in powers for digit in (1, 2, 5) if low <= (step := float(f"{digit}e{power}")) <= high]


def ticks_at(values: Sequence[float]) -> Spec:
    """Vega drops some of the values unless it is told how many there are."""
    return {"values": list(values), "tickCount": max(2, len(values))}


def log_axis(low: float, high: float, scale: str) -> Spec:
    """Ticks at 1, 2 and 5 while `scale`, which may be zoomed, spans few decades; else at the decades alone."""
    steps = round_steps(low / 2, high * 2)
    decades = [step for step in steps if f"{step:e}"[0] == "1"]
    few = f"domain('{scale}')[1] < 2000 * domain('{scale}')[0]"
    return {**ticks_at(steps), "values": {"expr": f"{few} ? {steps} : {decades}"}, "format": "~g"}


@dataclass(frozen=True)
class Moment:
    """Something to mark on the time axis."""

    at: float
    label: str
    until: float | None = None
    color: str = FAINT


@dataclass(frozen=True)
class TimeAxis:
    """A time axis. zoom.js sets the parameters: `span` for this axis, `levels` for the other, and `shaded`."""

    end: float
    unit: str = "s"
    moments: Sequence[Moment] = ()
    key: Sequence[str] = ()
    """Sentences that a figure needs when it stands alone, such as what the moments' labels stand for."""
    counts: str = ""
    """What the axis counts in the place of time, such as "Cycle"."""
    key_in_grey: Mapping[str, str] = field(default_factory=dict)
    """For each sentence of the key that names a colour, the one that a PDF has in its place."""

    def with_key(self, sentence: str) -> "TimeAxis":
        """The same axis, with this sentence at the start of its key."""
        return replace(self, key=[sentence, *self.key])

    def x(self, name: str) -> Spec:
        """The horizontal channel, for the field `name`."""
        axis = {"title": f"Time ({self.unit})", "tickCount": 8, "format": "~r", "labelFlush": False}
        if self.counts:
            whole = f"datum.value >= 1 && datum.value < {self.end} ? datum.label : ''"
            axis |= {"title": self.counts, "tickMinStep": 1, "tickCount": min(self.end, 16), "labelExpr": whole}
        return quantity(name, scale={"domain": {"expr": "span"}, "nice": False, "zero": False}, axis=axis)

    def chart(self, layers: list[Spec], height: int, *, shade: bool = True, **hover: object) -> Spec:
        """A chart of these layers, with the moments marked. `hover` is passed on to zoom.js."""
        return {
            "width": WIDTH,
            "height": height,
            "params": [
                {"name": "span", "value": [0, self.end]},
                {"name": "levels", "value": None},
                {"name": "shaded", "value": True},
            ],
            "layer": [*layers, *self._marks(shade)],
            "usermeta": {"end": self.end, "timeUnit": self.unit, "counts": self.counts, "key": list(self.key), **hover},
            IN_COLUMN: {"usermeta": {"key": [self.key_in_grey.get(sentence, sentence) for sentence in self.key]}},
        }

    def _marks(self, shade: bool) -> list[Spec]:
        """A moment that lasts is shaded, or only outlined where a shade would change the meaning of colours."""
        if not self.moments:
            return []
        data = {"values": [vars(moment) for moment in self.moments]}
        at = {"x": self.x("at"), "fill": {"field": "color", "scale": None}}
        look = {"fillOpacity": 0.09} if shade else {"fillOpacity": 0, "stroke": FAINT, "strokeDash": [3, 3]}
        is_alarm = f"datum.color == '{ALARM}' && !isValid(datum.until)"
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
                IN_COLUMN: {"mark": {"strokeDash": {"expr": f"{is_alarm} ? [] : [2, 2]"}}},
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
    return {"title": title, "minExtent": 52, "tickCount": 6, **more}


def for_print(spec: Spec) -> Spec:
    """Narrow enough for its text to be read in a paper, and with its key below it."""
    if spec.get("width") == WIDTH:
        spec = {**spec, "width": PRINT_WIDTH}
    if key := spec.get("usermeta", {}).get("key"):
        text = [line for sentence in key for line in textwrap.wrap(printable(sentence), 90)]
        spec = {**spec, "title": {"text": text, "orient": "bottom", "fontSize": 12, "fontWeight": "normal"}}
    return spec
