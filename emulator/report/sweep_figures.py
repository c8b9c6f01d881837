"""A sweep's measures against its varied keys."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from packemu.report.answers import amount
from packemu.report.charts import color, colored, log_axis, lookup, quantity
from packemu.report.sweep_layout import Layout, setting
from packemu.report.vega import ALARM, FAINT, Figure, Spec
from packemu.studies.analysis import Statistic, Sweep, Variant


@dataclass(frozen=True)
class Measure:
    key: str
    name: str
    title: str
    unit: str
    caption: str
    prefix: str = ""
    factor: float = 1.0


MEASURES = (
    Measure(
        "time_to_balance_s",
        "time-to-balance",
        "Time to balance",
        "s",
        "A seed that never balances counts as slower than any other.",
    ),
    Measure(
        "energy_lost_to_balance_J",
        "energy-lost-to-balance",
        "Energy lost to balance",
        "J",
        "A seed that never balances counts as costlier than any other.",
    ),
    Measure(
        "energy_lost_J", "energy-lost", "Energy lost in all", "J", "Over the whole run, whether or not it balanced."
    ),
    Measure(
        "ripple_V",
        "ripple",
        "Ripple",
        "V",
        "The largest spread in the last tenth of the duration, or the final spread of a run that stopped sooner.",
        "m",
        1e3,
    ),
    Measure("peak_current_A", "peak-current", "Peak current", "A", "The largest current in any part of the circuit."),
)

_CROSS = "M-1,-.7L-.7,-1L0,-.3L.7,-1L1,-.7L.3,0L1,.7L.7,1L0,.3L-.7,1L-1,.7L-.3,0Z"
_OUTCOMES = {"all balanced": "circle", "some balanced": "diamond", "none balanced": "triangle-up", "all failed": _CROSS}


def outcome(variant: Variant) -> str:
    failed = len(variant.rows) - len(variant.finished)
    return f"{variant.balanced} of {len(variant.rows)} balanced" + (f", {failed} failed" if failed else "")


def in_words(statistic: Statistic | None, unit: str) -> tuple[str, str]:
    """The median, and the range if there is one."""
    if statistic is None:
        return "–", ""
    median, least, most = (
        "never" if math.isinf(value) else amount(value, unit)
        for value in (statistic.median, statistic.least, statistic.most)
    )
    return median, "" if least == most else f"{least} to {most}"


class _Scale:
    """The measure's axis, with a strip beyond its end for "never" and one before its start for "failed"."""

    def __init__(self, values: Sequence[float], along: str, *, never: bool, failed: bool) -> None:
        self._along = along
        self.low, self.high = min(values, default=0), max(values, default=0)
        self.log = self.low > 0 and self.high > 30 * self.low
        if not self.log:
            self.low, self.high = min(self.low, 0), self.high or 1
        self._has_values = bool(values)
        self.strips = {"never": (1.08, 1.22)} if never else {}
        self.strips |= {"failed": (-0.2, -0.06)} if failed else {}

    def at(self, share: float) -> float:
        return (
            float(self.low * (self.high / self.low) ** share) if self.log else self.low + (self.high - self.low) * share
        )

    def middle(self, strip: str) -> float:
        return self.at(sum(self.strips[strip]) / 2)

    def channel(self, field: str, measure: Measure) -> Spec:
        ends = [-0.05, 1.08, *itertools.chain(*self.strips.values())]
        scale = {"domain": [self.at(min(ends)), self.at(max(ends))], "nice": False}
        scale |= {"type": "log"} if self.log else {"zero": False}
        unit = measure.prefix + measure.unit + (", log scale" if self.log else "")
        real = f"inrange(datum.value, [{self.at(-0.05)}, {self.at(1.07)}])" if self._has_values else "false"
        axis = {"title": f"{measure.title} ({unit})", "labelExpr": f"{real} ? datum.label : ''", "ticks": False}
        axis |= {"labelPadding": 5, "labelFlush": False} | (
            log_axis(self.low, self.high, self._along) if self.log else {"tickCount": 6}
        )
        return quantity(field, scale=scale, axis=axis)


def _points(sweep: Sweep, layout: Layout, measure: Measure, scale: _Scale) -> Iterator[Spec]:
    """Neighbours are joined if they have the same `stretch`, so a line breaks where there is no number."""
    located = [(layout.locate(variant), variant) for variant in sweep.variants]
    stretch = 0
    for at, variant in sorted(located, key=lambda pair: (pair[0]["panel"], pair[0]["series"], pair[0]["tick"])):
        statistic = variant.statistic(measure.key)
        if statistic is None:
            if variant.finished:
                stretch += 1
                continue
            median = least = most = scale.middle("failed")
        else:
            median, least, most = (
                scale.middle("never") if math.isinf(value) else value * measure.factor
                for value in (statistic.median, statistic.least, statistic.most)
            )
        alone = statistic is None or math.isinf(statistic.median) or layout.stands_apart(variant)
        stretch += alone
        middle, extent = in_words(statistic, measure.unit)
        text = [
            *(setting(sweep, *pair) for pair in variant.values.items()),
            f"Median: {middle}" + (f" ({extent})" if extent else ""),
            outcome(variant),
        ]
        state = (
            3 if not variant.finished else 0 if variant.balanced == len(variant.rows) else 1 if variant.balanced else 2
        )
        yield {
            **at,
            "median": median,
            "least": least,
            "most": most,
            "stretch": stretch,
            "outcome": state,
            "text": "\n".join(text),
        }
        stretch += alone


def _strips(scale: _Scale, measure: Measure, along: str) -> Iterator[Spec]:
    once = {"aggregate": [{"op": "count", "as": "points"}]}
    for name, (start, end) in scale.strips.items():
        places = {"start": scale.at(start), "end": scale.at(end), "middle": scale.middle(name)}
        transform = [once, *({"calculate": repr(value), "as": field} for field, value in places.items())]
        yield {
            "transform": transform,
            "mark": {"type": "rect", "color": "#fbe9e9" if name == "never" else "#eceef1", "clip": True},
            "encoding": {along: scale.channel("start", measure), f"{along}2": {"field": "end"}},
        }
        beside = {"x": 4, "align": "left"} if along == "y" else {"y": 4, "baseline": "top"}
        ink = ALARM if name == "never" else FAINT
        yield {
            "transform": transform,
            "mark": {"type": "text", "text": name, "fontSize": 12, "color": ink, "clip": True, **beside},
            "encoding": {along: scale.channel("middle", measure)},
        }


def _chart(sweep: Sweep, layout: Layout, measure: Measure) -> Spec:
    statistics = [statistic for variant in sweep.variants if (statistic := variant.statistic(measure.key))]
    values = [value * measure.factor for statistic in statistics for value in vars(statistic).values()]
    across, along = ("x", "y") if layout.numeric else ("y", "x")
    scale = _Scale(
        [value for value in values if math.isfinite(value)],
        along,
        never=math.inf in values,
        failed=any(not variant.finished for variant in sweep.variants),
    )
    points = list(_points(sweep, layout, measure, scale))
    series = colored(layout.series, [color(index) for index in range(len(layout.series))], layout.color_key)
    if layout.color_key is None:
        series = {"value": color(0)}
    where = {across: layout.channel(bool(scale.strips)), along: scale.channel("median", measure), "color": series}
    present = sorted({point["outcome"] for point in points})
    shape = {
        "field": "outcome",
        "type": "nominal",
        "scale": {"domain": present, "range": [list(_OUTCOMES.values())[index] for index in present]},
        "legend": {"title": "Seeds", "labelExpr": lookup(list(_OUTCOMES)), "symbolFillColor": FAINT},
    }
    zoom = {"type": "interval", "encodings": [along], "zoom": "wheel![event.ctrlKey || event.metaKey]"}
    line = {
        "mark": {"type": "line", "strokeWidth": 1.5, "clip": True},
        "encoding": {**where, "detail": {"field": "stretch"}},
    }
    layers = [
        *_strips(scale, measure, along),
        *([line] if layout.numeric else []),
        {
            "mark": {"type": "rule", "strokeWidth": 1.5, "opacity": 0.6, "clip": True},
            "encoding": {**where, along: scale.channel("least", measure), f"{along}2": {"field": "most"}},
        },
        {
            "params": [{"name": "zoom", "select": zoom, "bind": "scales"}],
            "mark": {"type": "point", "filled": True, "size": 65, "opacity": 1, "clip": True},
            "encoding": {**where, "shape": shape, "tooltip": [{"field": "text"}]},
        },
    ]
    titles = [lookup([panel[row] for panel in layout.panels]) for row in range(len(layout.panels[0]))]
    header = {"title": None, "labelExpr": f"[{', '.join(titles)}]"} if titles else {"title": None, "labelExpr": "''"}
    width, height = layout.size
    key = ["Marks are medians over the seeds; bars run from the least to the most."]
    return {
        "data": {"values": points},
        "facet": {"field": "panel", "type": "ordinal", "header": header},
        "columns": layout.columns,
        "spec": {"width": width, "height": height, "layer": layers},
        "usermeta": {"key": key + sweep.never_means if "never" in scale.strips else key},
    }


def sweep_figures(sweep: Sweep) -> list[Figure]:
    if not any(variant.finished for variant in sweep.variants):
        return []
    layout = Layout(sweep)
    return [
        Figure(measure.name, measure.title, measure.caption, _chart(sweep, layout, measure)) for measure in MEASURES
    ]
