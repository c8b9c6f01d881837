"""One switching cycle: the gates above the currents."""

import math
import textwrap
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.plant.circuits.base import Waveforms
from packemu.report.drawing import page
from packemu.report.drawing.charts import (
    COLORS,
    PRINT_WIDTH,
    TimeAxis,
    lookup,
    natural,
    printable,
    quantity,
    ticks_at,
    y_axis,
)
from packemu.report.drawing.column.pdf import save_pdf
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.vega import INK, Figure, Spec, save_image

Pulses = list[tuple[float, float]]

_MOST_LANES = 16
_MOST_LINES = 500
_ALIKE = 0.005
"""Two currents that differ by less than this share of the axis would cover each other."""
_DASH = 7
_EQUAL_CURRENTS = "A line of several colours is several equal currents."
_EQUAL_CURRENTS_IN_GREY = "A line with several kinds of marker is several equal currents."
_UNITS = ((1e-6, "ns", 1e9), (1e-3, "µs", 1e6), (1.0, "ms", 1e3), (np.inf, "s", 1.0))


def _lanes(gates: dict[str, Pulses]) -> tuple[dict[str, Pulses], str]:
    """A lane a gate or, with too many, for those that switch together; and a note if some are left out."""
    names = sorted(gates, key=lambda name: (natural(name.split()[-1]), name))
    if len(names) <= _MOST_LANES:
        return {name: gates[name] for name in names}, ""
    alike: dict[tuple[tuple[float, float], ...], list[str]] = {}
    for name in names:
        alike.setdefault(tuple(sorted(gates[name])), []).append(name)
    shown = list(alike.items())[:_MOST_LANES]
    lanes = {
        ", ".join(group[:2]) + (f" and {len(group) - 2} more" if len(group) > 2 else ""): list(pulses)
        for pulses, group in shown
    }
    count = sum(len(group) for _, group in shown)
    return lanes, f"{count} of the {len(names)} gates are shown." if count < len(names) else ""


def _gate_chart(timeline: TimeAxis, lanes: dict[str, Pulses], factor: float) -> Spec:
    """Lane k is off at k + 0.3 and on at k − 0.3, on an axis that points down."""
    traces = []
    for lane, pulses in enumerate(lanes.values()):
        off, on = lane + 0.3, lane - 0.3
        corners = [(0.0, off)]
        for start, end in sorted(pulse for pulse in pulses if pulse[1] > pulse[0]):
            corners += [(start * factor, off), (start * factor, on), (end * factor, on), (end * factor, off)]
        time, level = zip(*corners, (timeline.end, off), strict=True)
        traces.append({"lane": lane, "time": time, "level": level, "base": off})
    axis = y_axis(
        "Gates", **ticks_at(range(len(lanes))), labelExpr=lookup(list(lanes)), grid=False, ticks=False, labelPadding=6
    )
    scale = {"domain": [-0.6, len(lanes) - 0.4], "reverse": True, "nice": False, "zero": False}
    where = {"x": timeline.x("time"), "y": quantity("level", scale=scale, axis=axis), "detail": {"field": "lane"}}
    drawn = {"data": {"values": traces}, "transform": [{"flatten": ["time", "level"]}]}
    layers = [
        {
            **drawn,
            "mark": {"type": "area", "color": INK, "opacity": 0.12, "clip": True, "order": False},
            "encoding": {**where, "y2": {"field": "base"}},
        },
        {
            **drawn,
            "mark": {"type": "line", "color": INK, "strokeWidth": 1.2, "clip": True, "order": False},
            "encoding": where,
        },
    ]
    return timeline.chart(layers, max(60, len(lanes) * (28 if len(lanes) <= 6 else 18)))


def _corners(name: str, time: Array, current: Array) -> Line:
    """The line without those of its points that lie on a straight piece."""
    step, rise = np.diff(time), np.diff(current)
    bend = np.abs(rise[1:] * step[:-1] - rise[:-1] * step[1:])
    kept = np.concatenate([[True], bend >= 1e-6 * step[1:] * step[:-1] * np.ptp(current) / time[-1], [True]])
    return Line(name, time[kept], current[kept])


def _named_lines(timeline: TimeAxis, time: Array, currents: dict[str, Array]) -> tuple[Spec, str]:
    """A colour for each current. Of those that would cover each other, each later one has shorter dashes."""
    lines = [Line(name, time, current) for name, current in currents.items()]
    chart, every = line_chart(timeline, lines, "Current", "A", height=280, zero=True), np.array([*currents.values()])
    alike = np.abs(every[:, None] - every).max(axis=2) <= _ALIKE * np.ptp(np.append(every, 0))
    dashes = [[_DASH * int(row[at:].sum()), _DASH * int(row[:at].sum())] for at, row in enumerate(alike)]
    chart["layer"][0]["mark"] |= {"strokeWidth": 2, "strokeDash": {"expr": f"{dashes}[datum.series]"}}
    return chart, _EQUAL_CURRENTS if alike.sum() > len(lines) else ""


def _shaded_lines(timeline: TimeAxis, time: Array, currents: dict[str, Array], drawn: list[int]) -> tuple[Spec, str]:
    """A thin line for each current in `drawn`, coloured by its place in the string."""
    names, every, band = list(currents), np.array([*currents.values()]), None
    highest, lowest = int(every.max(axis=1).argmax()), int(every.min(axis=1).argmin())
    largest = highest if every.max() >= -every.min() else lowest
    note = f"The largest current is that of {names[largest]}."
    if len(drawn) > _MOST_LINES:
        drawn = sorted({highest, lowest, *drawn[:: math.ceil(len(drawn) / _MOST_LINES)]})
        band = Line("", time, every.min(axis=0)), Line("", time, every.max(axis=0))
        note += f" The band holds all {len(names)} currents, and {len(drawn)} are drawn."
    lines = [_corners(names[at], time, every[at]) for at in drawn]
    chart = line_chart(timeline, lines, "Current", "A", height=280, zero=True, band=band)
    for line, at in zip(chart["datasets"]["lines"], drawn, strict=True):
        line["place"] = at
    ticks = np.unique(np.linspace(0, len(names) - 1, 5).round()).astype(int).tolist()
    legend = {"title": None, "labelExpr": lookup(names), "gradientLength": 240, **ticks_at(ticks)}
    scale = {"scheme": "turbo", "domain": [0, len(names) - 1]}
    layer = chart["layer"][band is not None]
    layer["encoding"] |= {"color": quantity("place", scale=scale, legend=legend), "detail": {"field": "series"}}
    layer["mark"]["strokeWidth"] = 1 if len(lines) <= 100 else 0.5
    return chart, note


def _current_chart(timeline: TimeAxis, time: Array, currents: dict[str, Array]) -> tuple[Spec, list[str]]:
    """The chart and its notes. Currents that are always zero are left out if there are too many to name."""
    flowing = [at for at, current in enumerate(currents.values()) if current.any()]
    if not flowing:
        return _named_lines(timeline, time, {"all": 0 * time})[0], ["No current flows."]
    if len(currents) <= len(COLORS):
        chart, note = _named_lines(timeline, time, currents)
        return chart, [note]
    if len(flowing) <= len(COLORS):
        chart, note = _named_lines(timeline, time, {name: value for name, value in currents.items() if value.any()})
    else:
        chart, note = _shaded_lines(timeline, time, currents, flowing)
    idle = len(currents) - len(flowing)
    return chart, [note, f"{idle} of the {len(currents)} currents are zero and are not drawn." if idle else ""]


def plot_cycle(waveforms: Waveforms, title: str, path: Path) -> None:
    """Draw the cycle as .png, .svg, .pdf or .html, by the suffix."""
    period = float(waveforms.time[-1])
    unit, factor = next((unit, factor) for below, unit, factor in _UNITS if period < below)
    timeline = TimeAxis(float(f"{period * factor:.12g}") or 1.0, unit)
    lanes, note = _lanes(waveforms.gates)
    figures = [Figure("gates", "Gates", note, _gate_chart(timeline, lanes, factor))] if lanes else []
    chart, notes = _current_chart(timeline, waveforms.time * factor, waveforms.currents)
    figures.append(Figure("currents", "Currents", " ".join(filter(None, notes)), chart))
    if path.suffix.lower() == ".html":
        page.write_page(path, title, [page.paragraph(page.ZOOM_HINT), *map(page.figure, figures)])
        return
    panels = [
        {"width": PRINT_WIDTH, "height": figure.spec["height"], "layer": figure.spec["layer"]} for figure in figures
    ]
    if lanes:
        for layer in panels[0]["layer"]:
            layer["encoding"]["x"]["axis"] |= {"title": None, "labels": False}
    shared = {key: chart[key] for key in ("params", "datasets")}
    spec = {**shared, "vconcat": panels, "spacing": 6, "resolve": {"scale": {"color": "independent"}}}
    captions = [figure.caption for figure in figures if figure.caption]
    if path.suffix.lower() == ".pdf":
        key = [caption.replace(_EQUAL_CURRENTS, _EQUAL_CURRENTS_IN_GREY) for caption in captions]
        save_pdf({**spec, "usermeta": {"key": key}}, path)
        return
    subtitle = [line for caption in captions for line in textwrap.wrap(caption, 90)]
    save_image({**spec, "title": {"text": printable(title), "subtitle": subtitle, "offset": 10}}, path)
