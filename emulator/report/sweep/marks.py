"""A chart with a named row for each group of runs, and a mark for each run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from packemu.report.drawing.charts import COLORS, WIDTH, colored, lookup, quantity, ticks_at
from packemu.report.drawing.vega import ALARM, Spec

ROW_HEIGHT = 22
_COLORS = (ALARM, COLORS[1], COLORS[0])
_SHAPES = ("cross", "triangle-down", "circle")


class Mark(NamedTuple):
    """One run."""

    value: float
    kind: int
    """0 for the worst news, 1 for lesser, and 2 for none."""
    text: str


def marks_in_rows(rows: Mapping[str, Sequence[Mark]], kinds: Sequence[str], x: Spec) -> Spec:
    """`kinds` names the three kinds of mark, and `x` is the channel of the field "value". The worst is drawn on top."""
    points = [
        {"place": place, "value": mark.value, "series": mark.kind, "text": mark.text}
        for place, marks in enumerate(rows.values())
        for mark in sorted(marks, key=lambda mark: -mark.kind)
    ]
    names = {"title": None, "labelExpr": lookup(list(rows)), "labelOverlap": False, **ticks_at(range(len(rows)))}
    places = {"domain": [-0.6, len(rows) - 0.4], "nice": False, "zero": False, "reverse": True}
    color = colored(kinds, _COLORS)
    return {
        "width": WIDTH,
        "height": ROW_HEIGHT * len(rows),
        "data": {"values": points},
        "mark": {"type": "point", "filled": True, "size": 65, "opacity": 0.8},
        "encoding": {
            "x": x,
            "y": quantity("place", scale=places, axis=names),
            "color": color,
            "shape": {**color, "scale": {**color["scale"], "range": list(_SHAPES)}},
            "tooltip": [{"field": "text"}],
        },
    }
