"""A sweep's measures against its varied keys."""

import itertools
import math
from collections.abc import Iterator, Sequence

from packemu.report.drawing.charts import color, colored, legend_columns, log_axis, lookup, printable, quantity
from packemu.report.drawing.vega import ALARM, FAINT, Figure, Spec
from packemu.report.sweep.balancers import balancer_figures
from packemu.report.sweep.faults import fault_figures
from packemu.report.sweep.outcome_map import outcome_map
from packemu.report.sweep.panels import Panels
from packemu.report.sweep.safety import safety_figures
from packemu.report.sweep.units import axis_unit
from packemu.results.folders import slug
from packemu.results.measures import NOT_BALANCED, Measure
from packemu.studies.answer.values import has_value
from packemu.studies.chosen_measures import TRAFFIC
from packemu.studies.sweep import Sweep
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant, count_outcomes

_CROSS = "M-1,-.7L-.7,-1L0,-.3L.7,-1L1,-.7L.3,0L1,.7L.7,1L0,.3L-.7,1L-1,.7L-.3,0Z"
_MARKS = {
    "balanced": ("all balanced", "circle"),
    "some": ("some balanced", "diamond"),
    "unfinished": ("had not finished", "triangle-right"),
    "stalled": ("stalled", "square"),
    "diverged": ("diverged", "triangle-up"),
    "oscillating": ("oscillated", "triangle-left"),
    "mixed": ("none balanced", "triangle-down"),
    "harmed": ("a cell was harmed", "cross"),
    "failed": ("all failed", _CROSS),
}


def _mark(variant: Variant) -> int:
    """Its place in _MARKS."""
    outcomes = list(count_outcomes(variant.finished)) or ["failed"]
    if outcomes[0] == "harmed" or (len(outcomes) == 1 and outcomes[0] in _MARKS):
        return list(_MARKS).index(outcomes[0])
    return list(_MARKS).index("some" if variant.balanced else "mixed")


class _Scale:
    """The measure's axis, with a strip beyond its end for "not balanced" and one before its start for "failed"."""

    def __init__(self, measure: Measure, values: Sequence[float], along: str, *, failed: bool) -> None:
        self._along, self._title = along, measure.title
        finite = [value for value in values if math.isfinite(value)]
        self._unit, self._size = axis_unit(measure, finite)
        self.low, self.high = min(finite, default=0) / self._size, max(finite, default=0) / self._size
        self.log = self.low > 0 and self.high > 30 * self.low
        if measure.more_is_better and self.low > 0 and not self.log:
            self.low = min(self.low, 0.98 * self.high)  # a few per cent matter here, and an axis from 0 hides them
        elif not self.log:
            self.low, self.high = min(self.low, 0), max(self.high, 0)
            self.high = self.high if self.high > self.low else 1
        self._has_values = bool(finite)
        self.strips = {NOT_BALANCED: (1.08, 1.26)} if math.inf in values else {}
        self.strips |= {"failed": (-0.2, -0.06)} if failed else {}

    def place(self, value: float) -> float:
        """Where a value goes, in the axis's unit."""
        return self.middle(NOT_BALANCED) if math.isinf(value) else value / self._size

    def at(self, share: float) -> float:
        """The place that is this share of the way from the lowest value to the highest."""
        return (
            float(self.low * (self.high / self.low) ** share) if self.log else self.low + (self.high - self.low) * share
        )

    def middle(self, strip: str) -> float:
        """Where the marks of a strip go."""
        return self.at(sum(self.strips[strip]) / 2)

    def channel(self, field: str) -> Spec:
        """The encoding of a field on this axis."""
        ends = [-0.05, 1.08, *itertools.chain(*self.strips.values())]
        scale = {"domain": [self.at(min(ends)), self.at(max(ends))], "nice": False}
        scale |= {"type": "log"} if self.log else {"zero": False}
        unit = ", ".join(filter(None, [self._unit, "log scale" * self.log]))
        real = f"inrange(datum.value, [{self.at(-0.05)}, {self.at(1.07)}])" if self._has_values else "false"
        axis = {
            "title": self._title + f" ({unit})" * bool(unit),
            "labelExpr": f"{real} ? datum.label : ''",
            "ticks": False,
        }
        axis |= {"labelPadding": 5, "labelFlush": False} | (
            log_axis(self.low, self.high, self._along) if self.log else {"tickCount": 6}
        )
        return quantity(field, scale=scale, axis=axis)


def _points(sweep: RunTable, panels: Panels, measure: Measure, scale: _Scale) -> Iterator[Spec]:
    """Neighbours are joined if they have the same `stretch`, so a line breaks where there is no number."""
    located = [(panels.locate(variant), variant) for variant in sweep.variants]
    stretch = 0
    for at, variant in sorted(located, key=lambda pair: (pair[0]["panel"], pair[0]["series"], pair[0]["tick"])):
        statistic = variant.statistic(measure)
        if statistic is None:
            if variant.finished:
                stretch += 1
                continue
            median = least = most = scale.middle("failed")
        else:
            median, least, most = map(scale.place, (statistic.median, *sorted([statistic.best, statistic.worst])))
        alone = statistic is None or math.isinf(statistic.median) or panels.stands_apart(variant)
        stretch += alone
        middle, worst = variant.in_words(measure)
        text = [
            *(sweep.setting(*pair) for pair in variant.values.items()),
            f"Median: {middle}" + (f" (worst seed {worst})" if worst else ""),
            variant.outcomes,
        ]
        yield {
            **at,
            "median": median,
            "least": least,
            "most": most,
            "stretch": stretch,
            "outcome": _mark(variant),
            "text": "\n".join(text),
        }
        stretch += alone


def _strips(scale: _Scale, along: str) -> Iterator[Spec]:
    once = {"aggregate": [{"op": "count", "as": "points"}]}
    for name, (start, end) in scale.strips.items():
        places = {"start": scale.at(start), "end": scale.at(end), "middle": scale.middle(name)}
        transform = [once, *({"calculate": repr(value), "as": field} for field, value in places.items())]
        yield {
            "transform": transform,
            "mark": {"type": "rect", "color": "#fbe9e9" if name == NOT_BALANCED else "#eceef1", "clip": True},
            "encoding": {along: scale.channel("start"), f"{along}2": {"field": "end"}},
        }
        beside = {"x": 4, "align": "left"} if along == "y" else {"y": 4, "baseline": "top"}
        ink = ALARM if name == NOT_BALANCED else FAINT
        yield {
            "transform": transform,
            "mark": {"type": "text", "text": name, "fontSize": 12, "color": ink, "clip": True, **beside},
            "encoding": {along: scale.channel("middle")},
        }


def _chart(sweep: RunTable, panels: Panels, measure: Measure, marks: list[int], zoom_name: str) -> Spec:
    statistics = [statistic for variant in sweep.variants if (statistic := variant.statistic(measure))]
    values = [value for statistic in statistics for value in (statistic.median, statistic.best, statistic.worst)]
    across, along = ("x", "y") if panels.numeric else ("y", "x")
    scale = _Scale(measure, values, along, failed=any(not variant.finished for variant in sweep.variants))
    points = list(_points(sweep, panels, measure, scale))
    series = colored(panels.series, [color(index) for index in range(len(panels.series))], panels.color_key)
    if panels.color_key is None:
        series = {"value": color(0)}
    where = {
        across: panels.channel(max(map(len, scale.strips), default=0)),
        along: scale.channel("median"),
        "color": series,
    }
    shape = {
        "field": "outcome",
        "type": "nominal",
        "scale": {"domain": marks, "range": [list(_MARKS.values())[index][1] for index in marks]},
        "legend": {
            "title": "Seeds",
            "labelExpr": lookup([label for label, _ in _MARKS.values()]),
            "symbolFillColor": FAINT,
            "columns": legend_columns([list(_MARKS.values())[index][0] for index in marks] or [""]),
        },
    }
    zoom = {"type": "interval", "encodings": [along], "zoom": "wheel![event.ctrlKey || event.metaKey]"}
    line = {
        "mark": {"type": "line", "strokeWidth": 1.5, "clip": True},
        "encoding": {**where, "detail": {"field": "stretch"}},
    }
    layers = [
        *_strips(scale, along),
        *([line] if panels.numeric else []),
        {
            "mark": {"type": "rule", "strokeWidth": 1.5, "opacity": 0.6, "clip": True},
            "encoding": {**where, along: scale.channel("least"), f"{along}2": {"field": "most"}},
        },
        {
            "params": [{"name": zoom_name, "select": zoom, "bind": "scales"}],
            "mark": {"type": "point", "filled": True, "size": 65, "opacity": 1, "clip": True},
            "encoding": {**where, "shape": shape, "tooltip": [{"field": "text"}]},
        },
    ]
    titles = [lookup([panel[row] for panel in panels.titles]) for row in range(len(panels.titles[0]))]
    header = {"title": None, "labelExpr": f"[{', '.join(titles)}]"} if titles else {"title": None, "labelExpr": "''"}
    width, height = panels.size
    key = ["Marks are medians over the seeds; bars run from the least to the most."]
    return {
        "data": {"values": points},
        "facet": {"field": "panel", "type": "ordinal", "header": header},
        "columns": panels.columns,
        "spec": {"width": width, "height": height, "layer": layers},
        "usermeta": {"key": key + ['"Not balanced" means not by the end of the run.'] * (NOT_BALANCED in scale.strips)},
    }


def _charts(sweep: RunTable, key: str | None, measure: Measure) -> Spec:
    """Packs differ in size and in speed, so each has a chart with scales of its own, unless it lacks the measure."""
    names = dict.fromkeys(row["pack"] for row in sweep.rows) if "pack" in sweep.varied and len(sweep.varied) > 1 else {}
    packs = {name: sweep.of_pack(name) for name in names}
    packs = {name: at for name, at in packs.items() if has_value(at.variants, measure)} or packs
    marks = sorted({_mark(variant) for pack in packs.values() or [sweep] for variant in pack.variants})
    if not packs:
        return _chart(sweep, Panels(sweep, key), measure, marks, "zoom")
    charts = []
    for number, (name, pack) in enumerate(packs.items()):
        panels = Panels(pack, key, len(packs))
        charts.append({"title": printable(name), **_chart(pack, panels, measure, marks, f"zoom{number}")})
    keys = max((chart.pop("usermeta") for chart in charts), key=lambda meta: len(meta["key"]))
    return {"concat": charts, "columns": panels.packs_beside, "usermeta": keys}


def sweep_figures(sweep: Sweep) -> list[Figure]:
    """The figures of a sweep, with the one that the verdict begins with first."""
    if sweep.is_test_of_protection:
        return safety_figures(sweep)
    if sweep.is_fault_search:
        return fault_figures(sweep)
    if sweep.compares_balancers:
        return balancer_figures(sweep)
    figures = _measure_figures(sweep)
    if outcomes := outcome_map(sweep):
        figures.insert(0 if sweep.delay_key else 1, outcomes)
    return figures


def _measure_figures(sweep: Sweep) -> list[Figure]:
    """Keys that were varied one at a time each get their own figures, of the judged measures and the traffic."""
    figures, by_itself = [], len(sweep.varied_alone) > 1
    named = [measure.name for measure in (*sweep.judged_measures, *TRAFFIC)]
    for key in sweep.varied_alone if by_itself else [None]:
        part = sweep if key is None else sweep.along(key)
        for measure in sorted(part.shown_measures, key=lambda one: not has_value(part.variants, one)):
            if key is None or measure.name in named:
                name, title = measure.name, measure.title
                name, title = (name, title) if key is None else (f"{name}-by-{slug(key)}", f"{title} against {key}")
                figures.append(
                    Figure(name, title, measure.caption, _charts(part, key or sweep.answer.main_key, measure))
                )
    return figures
