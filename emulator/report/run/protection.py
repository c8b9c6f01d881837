"""The figures of protection that acts on readings: what was true, what it believed, and what it did."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from packemu.report.drawing.charts import COLORS, Moment, TimeAxis
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.vega import ALARM, INK, Figure
from packemu.report.run.series import Quantity, Series
from packemu.results.facts import Summary
from packemu.results.wording import amount


class _Direction(NamedTuple):
    """The words of one direction of current."""

    extreme: str
    flow: str
    limit_key: str
    sign: float
    """Of its current."""


_CHARGE = _Direction("highest", "charge", "max_voltage", -1.0)
_DISCHARGE = _Direction("lowest", "discharge", "min_voltage", 1.0)
_DIRECTIONS = (_CHARGE, _DISCHARGE)
_LIMIT_AGAINST = {"overcharge": "max_voltage", "overdischarge": "min_voltage"}
_RECORDED = ("highest_reading_V", "lowest_reading_V", "charge_open", "discharge_open")
QUANTITIES = {
    **{name: Quantity.column(name) for name in (*_RECORDED, "charge_limit_A", "discharge_limit_A", "load_current_A")},
    "highest_voltage": Quantity(("terminal_voltage_V",), partial(np.max, axis=1)),
    "lowest_voltage": Quantity(("terminal_voltage_V",), partial(np.min, axis=1)),
    "highest_temperature": Quantity(("temperature_C",), partial(np.max, axis=1)),
    "lowest_temperature": Quantity(("temperature_C",), partial(np.min, axis=1)),
}


def _named(series: Series, quantity: str, name: str, color: str) -> list[Line]:
    """No line, if the quantity has no value."""
    return [replace(line, name=name, color=color) for line in series.lines.get(quantity, ())]


def _openings(series: Series, direction: _Direction) -> list[Moment]:
    (line,) = series.lines[f"{direction.flow}_open"]
    switches = np.flatnonzero(np.diff(line.value, prepend=0.0, append=0.0))
    times = np.append(line.time, series.end)[switches].tolist()
    return [Moment(start, "", end, ALARM) for start, end in zip(times[::2], times[1::2], strict=True)]


def _shaded(series: Series, timeline: TimeAxis, directions: Sequence[_Direction]) -> tuple[TimeAxis, str]:
    """The axis with the contactor's openings, and a sentence on them. Only they are shaded, and no event."""
    openings = [moment for direction in directions for moment in _openings(series, direction)]
    stopped = " or ".join(f"a {direction.flow}" for direction in directions)
    key = f"The contactor never stopped {stopped}."
    if openings:
        key = f"Where the chart is shaded, the contactor is open and stops {stopped}."
    moments = [*(replace(moment, until=None) for moment in timeline.moments), *openings]
    return replace(timeline, moments=moments).with_key(key), key


def _extreme_voltage(summary: Summary, series: Series, timeline: TimeAxis, direction: _Direction) -> Figure:
    extreme = direction.extreme
    lines = [
        *_named(series, f"{extreme}_voltage", "true", INK),
        *_named(series, f"{extreme}_reading_V", "believed", COLORS[1]),
    ]
    shaded, key = _shaded(series, timeline, [direction])
    level = summary["protection_limits"].get(direction.limit_key)
    limits = [] if level is None else [(level, f"protection's limit: {amount(level, 'V')}")]
    title = f"{extreme.capitalize()} cell voltage"
    chart = line_chart(shaded, lines, title, "V", limits=limits, envelope=series.envelope(lines, [extreme]))
    caption = f"The true {extreme} terminal voltage, and the reading that protection holds for it. {key}"
    return Figure(f"{extreme}-voltage", f"{title}, true and believed", caption, chart)


def _extreme_temperature(summary: Summary, series: Series, timeline: TimeAxis, cause: str) -> Figure:
    extreme = "highest" if cause.startswith("max") else "lowest"
    lines, level = _named(series, f"{extreme}_temperature", "", INK), summary["protection_limits"][cause]
    shaded, key = _shaded(series, timeline, _DIRECTIONS)
    title, limits = f"{extreme.capitalize()} cell temperature", [(level, f"protection's limit: {level:g} °C")]
    chart = line_chart(shaded, lines, title, "°C", limits=limits, envelope=series.envelope(lines, [extreme]))
    return Figure(cause.replace("_", "-"), title, f"The true value, which a sensor may misread. {key}", chart)


def _current(series: Series, timeline: TimeAxis) -> Figure:
    limits = [
        line.scaled(direction.sign)
        for direction, color in zip(_DIRECTIONS, (COLORS[2], COLORS[4]), strict=True)
        for line in _named(series, f"{direction.flow}_limit_A", f"{direction.flow} limit", color)
    ]
    lines = [*limits, *_named(series, "load_current_A", "load", COLORS[0])]
    shaded, key = _shaded(series, timeline, _DIRECTIONS)
    sign = "Positive current discharges the pack."
    chart = line_chart(shaded.with_key(sign), lines, "Current", "A", zero=True, envelope=series.envelope(lines))
    return Figure("current-limits", "The load's current" + " and its limits" * bool(limits), f"{sign} {key}", chart)


def protection_figures(summary: Summary, series: Series, timeline: TimeAxis) -> list[Figure]:
    """A figure for each limit that a harmed cell passed, each cause of a trip, and any limit on the current.

    False trips come before the others, since the verdict's first sentence names them.
    """
    trips = sorted((cut for cut in summary["load_cuts"] if "cause" in cut), key=lambda cut: not cut["is_false"])
    passed = [_LIMIT_AGAINST[harm["kind"]] for harm in summary["harm"] if harm["kind"] in _LIMIT_AGAINST]
    voltages = {direction.limit_key: direction for direction in _DIRECTIONS}
    figures = []
    for cause in dict.fromkeys([*passed, *(trip["cause"] for trip in trips)]):
        if cause in voltages:
            figures.append(_extreme_voltage(summary, series, timeline, voltages[cause]))
        elif cause == "timeout":
            figures.append(_current(series, timeline))
        else:
            figures.append(_extreme_temperature(summary, series, timeline, cause))
    if summary["current_limited_s"] and not any(trip["cause"] == "timeout" for trip in trips):
        figures.append(_current(series, timeline))
    return figures
