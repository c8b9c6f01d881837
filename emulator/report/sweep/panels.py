"""Where a sweep's variants go in a figure."""

import itertools
import math
from collections.abc import Sequence

from packemu.report.drawing.charts import lookup, quantity, shorten
from packemu.report.drawing.lettering import text_width
from packemu.report.drawing.vega import THEME, Spec
from packemu.studies.axes import is_numeric
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

_COLOR_KEY = "controller.type"
ROW_WIDTH, NARROWEST_PANEL = 590, 240
"""Pixels. A panel and the names of its rows fit a window of 700, beside the title of their axis."""


def _positions(values: Sequence[float], unset: bool) -> tuple[list[float], bool]:
    """Ascending values on an axis from 0 to 1, and whether it is logarithmic. There, zero has a place apart.

    A key that is `unset`, such as a bit rate with no limit, has a place beyond the largest value.
    """
    if unset:
        places, is_log = _positions(values, False)
        return [*(place * (1 - 1.2 / (len(places) + 0.5)) for place in places), 1.0], is_log

    def stretched(places: Sequence[float]) -> list[float]:
        return [(place - places[0]) / (places[-1] - places[0]) for place in places]

    def tightest(places: Sequence[float]) -> float:
        return min(after - before for before, after in itertools.pairwise(places))

    if len(values) == 1:
        return [0.5], False
    linear, logs = stretched(values), [math.log(value) for value in values if value > 0]
    if values[0] < 0 or len(logs) < 2:
        return linear, False
    zero = [logs[0] - 1.3 * (logs[-1] - logs[0]) / (len(logs) - 1)] if values[0] == 0 else []
    logarithmic = stretched([*zero, *logs])
    return (logarithmic, True) if tightest(logarithmic) > 2 * tightest(linear) else (linear, False)


class Panels:
    """One key runs along the axis, another has the colours, and the rest make panels.

    The axis has `main_key`, or else the numeric key with the most values. One that is not numeric runs down the side.
    """

    def __init__(self, sweep: RunTable, main_key: str | None, packs: int = 1) -> None:
        """`packs` is the number of such layouts that share one figure."""
        self._sweep = sweep
        values = {key: sweep.values_of(key) for key in sweep.varied}
        keys = [key for key in values if len(values[key]) > 1] or list(values)[:1]
        numeric = [key for key in keys if is_numeric(values[key])]
        longest = max(numeric or keys, key=lambda key: len(values[key]), default=None)
        self.axis_key = main_key if main_key in keys else longest
        self.numeric = self.axis_key in numeric
        others = [key for key in keys if key != self.axis_key]
        self.color_key = _COLOR_KEY if _COLOR_KEY in others else next(iter(others), None)
        self._panel_keys = [key for key in others if key != self.color_key]
        self._values = {key: values[key] for key in keys}
        for key in numeric:
            self._values[key].sort(key=lambda value: math.inf if value is None else value)
        self.ticks, self.series = self._labels(self.axis_key) or ["all runs"], self._labels(self.color_key) or [""]
        self.places, self.log = [float(index) for index in range(len(self.ticks))], False
        if self.numeric and self.axis_key is not None:
            self.places, self.log = _positions(
                sorted(set(values[self.axis_key]) - {None}), None in values[self.axis_key]
            )
        self.gap = min((after - before for before, after in itertools.pairwise(self.places)), default=1.0)
        combinations = itertools.product(*([(key, value) for value in self._values[key]] for key in self._panel_keys))
        self.titles = [[shorten(sweep.setting(*at).strip('"')) for at in panel] for panel in combinations]
        last = len(self._values[self._panel_keys[-1]]) if self._panel_keys else 1
        self.columns = min(len(self.titles), (last if last <= 3 else 2 if last == 4 else 3) if self.numeric else 2)
        self.packs_beside = min(packs, 3 if self.numeric else 1) if self.columns == 1 else 1

    def _labels(self, key: str | None) -> list[str]:
        return [] if key is None else [shorten(self._sweep.label(key, value)) for value in self._values[key]]

    def _index(self, key: str | None, variant: Variant) -> int:
        return 0 if key is None else self._values[key].index(variant.values[key])

    def locate(self, variant: Variant) -> Spec:
        """A variant's panel, colour, tick and place along the axis."""
        panel = 0
        for key in self._panel_keys:
            panel = panel * len(self._values[key]) + self._index(key, variant)
        tick, series = self._index(self.axis_key, variant), self._index(self.color_key, variant)
        nudge = min(0.6 * self.gap / len(self.series), 0.012 + 0.007 * self.columns if self.numeric else 1)
        place = self.places[min(tick, len(self.places) - 1)] + nudge * (series - (len(self.series) - 1) / 2)
        return {"panel": panel, "series": series, "tick": tick, "place": place}

    def stands_apart(self, variant: Variant) -> bool:
        """Whether its place is off the scale, so that no line may join it."""
        return self.axis_key is not None and variant.values[self.axis_key] in (None, *[0] * self.log)

    def channel(self, label_length: int) -> Spec:
        """The encoding of the axis, with room before it for a strip's label of this many letters."""
        margin = 0.08 if self.numeric else 0.5
        room = 6 * label_length / self.size[0] if self.numeric else 0.5 * bool(label_length)
        domain = [-margin - room, (1 if self.numeric else self.places[-1]) + margin]
        axis: Spec = {
            "title": f"{self.axis_key} (log scale)" if self.log else self.axis_key,
            "values": self.places,
            "labelExpr": lookup(self.ticks, f"indexof({self.places}, datum.value)"),
            "labelFlush": False,
            "labelOverlap": False,
        }
        pixels = self.size[0] / (domain[1] - domain[0])
        neighbours = itertools.pairwise(zip(self.places, self.ticks, strict=False))
        if self.numeric and any((b - a) * pixels < 3.4 * len(left + right) + 3 for (a, left), (b, right) in neighbours):
            axis |= {"labelAngle": -45, "labelOverlap": self.gap * pixels < 14 and "greedy"}
        scale = {"domain": domain, "nice": False, "zero": False, "reverse": not self.numeric}
        return quantity("place", scale=scale, axis=axis)

    @property
    def size(self) -> tuple[int, int]:
        """The width and height of a panel."""
        if self.numeric:
            return ((520, 280), (380, 230), (245, 190))[self.columns * self.packs_beside - 1]
        beside_names = ROW_WIDTH - round(max(text_width(tick, THEME["axis"]["labelFontSize"]) for tick in self.ticks))
        return min(480 if self.columns == 1 else 300, max(beside_names, NARROWEST_PANEL)), 15 + len(self.ticks) * max(
            30, 13 * len(self.series)
        )
