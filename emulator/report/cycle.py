"""One switching cycle: the gates above the currents."""

from pathlib import Path

import numpy as np

from packemu.plant.circuits.base import Waveforms
from packemu.report import page
from packemu.report.charts import (
    COLORS,
    PRINT_WIDTH,
    Line,
    TimeAxis,
    line_chart,
    lookup,
    natural,
    printable,
    quantity,
    ticks_at,
    y_axis,
)
from packemu.report.vega import INK, Figure, Spec, save_image

Pulses = list[tuple[float, float]]

_MOST_LANES = 16
_UNITS = ((1e-6, "ns", 1e9), (1e-3, "µs", 1e6), (1.0, "ms", 1e3), (np.inf, "s", 1.0))


def _lanes(gates: dict[str, Pulses]) -> tuple[dict[str, Pulses], str]:
    """A lane a gate or, with too many, for those that switch together; and a note if some are left out."""
    names = sorted(gates, key=natural)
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


def _current_chart(timeline: TimeAxis, waveforms: Waveforms, factor: float) -> tuple[Spec, str]:
    time, currents = waveforms.time * factor, waveforms.currents
    lines = [Line(name, time, current) for name, current in (currents or {"all": 0 * time}).items()]
    if len(lines) <= len(COLORS):
        return line_chart(timeline, lines, "Current", "A", height=280, zero=True), ""
    every = np.array(list(currents.values()))
    extremes = dict.fromkeys([int(every.max(axis=1).argmax()), int(every.min(axis=1).argmin())])
    band = Line("", time, every.min(axis=0)), Line("", time, every.max(axis=0))
    chart = line_chart(timeline, [lines[at] for at in extremes], "Current", "A", height=280, zero=True, band=band)
    return chart, f"The band holds all {len(lines)} currents. The lines are those that go highest and lowest."


def plot_cycle(waveforms: Waveforms, title: str, path: Path) -> None:
    """As .png, .svg or .html, by the suffix."""
    period = float(waveforms.time[-1])
    unit, factor = next((unit, factor) for below, unit, factor in _UNITS if period < below)
    timeline = TimeAxis(float(f"{period * factor:.12g}") or 1.0, unit)
    lanes, note = _lanes(waveforms.gates)
    figures = [Figure("gates", "Gates", note, _gate_chart(timeline, lanes, factor))] if lanes else []
    chart, note = _current_chart(timeline, waveforms, factor)
    figures.append(Figure("currents", "Currents", note, chart))
    if path.suffix.lower() == ".html":
        page.write_page(path, title, [page.paragraph(page.ZOOM_HINT), *map(page.figure, figures)])
        return
    panels = [
        {"width": PRINT_WIDTH, "height": figure.spec["height"], "layer": figure.spec["layer"]} for figure in figures
    ]
    if lanes:
        for layer in panels[0]["layer"]:
            layer["encoding"]["x"]["axis"] |= {"title": None, "labels": False}
    heading = {
        "text": printable(title),
        "subtitle": [figure.caption for figure in figures if figure.caption],
        "offset": 10,
    }
    shared = {key: chart[key] for key in ("params", "datasets")}
    save_image(
        {**shared, "title": heading, "vconcat": panels, "spacing": 6, "resolve": {"scale": {"color": "independent"}}},
        path,
    )
