"""The figures of protection that acts on readings: what was true, what it believed, and what it did."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from packemu.report.drawing.charts import COLORS, Line, Moment, TimeAxis, line_chart
from packemu.report.drawing.vega import ALARM, INK, Figure
from packemu.report.run import envelopes
from packemu.report.run.series import HIGHEST_TERMINAL, LOWEST_TERMINAL, Series
from packemu.results.facts import Summary
from packemu.results.wording import amount


class _Direction(NamedTuple):
    """The columns and the words of one direction of current."""

    extreme: str
    true: str
    flow: str
    limit_key: str
    sign: float
    """Of its current."""


_DIRECTIONS = (
    _Direction("highest", HIGHEST_TERMINAL, "charge", "max_voltage", -1.0),
    _Direction("lowest", LOWEST_TERMINAL, "discharge", "min_voltage", 1.0),
)
COLUMNS = tuple(
    column
    for one in _DIRECTIONS
    for column in (one.true, f"{one.extreme}_reading_V", f"{one.flow}_open", f"{one.flow}_limit_A")
)


def _openings(series: Series, direction: _Direction) -> list[Moment]:
    (line,) = series.lines[f"{direction.flow}_open"]
    switches = np.flatnonzero(np.diff(line.value, prepend=0.0, append=0.0))
    times = np.append(line.time, series.end)[switches].tolist()
    return [Moment(start, "", end, ALARM) for start, end in zip(times[::2], times[1::2], strict=True)]


def _shaded(timeline: TimeAxis, openings: list[Moment], sentence: str) -> TimeAxis:
    """Events are only marked here, so that a shade has one meaning."""
    moments = [*(replace(moment, until=None) for moment in timeline.moments), *openings]
    return replace(timeline, moments=moments, key=[sentence, *timeline.key])


def _named(series: Series, column: str, name: str, color: str) -> list[Line]:
    """No line, if the column has no value."""
    return [replace(line, name=name, color=color) for line in series.lines.get(column, ())]


def _extreme_voltage(summary: Summary, series: Series, timeline: TimeAxis, direction: _Direction) -> Figure:
    lines = [
        *_named(series, direction.true, "true", INK),
        *_named(series, f"{direction.extreme}_reading_V", "believed", COLORS[1]),
    ]
    caption = f"The true {direction.extreme} terminal voltage, and the reading that protection holds for it."
    openings, key = _openings(series, direction), f"The contactor never stopped a {direction.flow}."
    if openings:
        key = f"Where the chart is shaded, the contactor is open and stops a {direction.flow}."
    if series.windows is not None and envelopes.swings(lines, series.windows):
        envelope = envelopes.highest if direction.sign < 0 else envelopes.lowest
        lines = [envelope(line, series.windows) for line in lines]
        window = envelopes.window_in_words(summary, series.windows, series.unit)
        key += f" Each line is the {direction.extreme} recorded value in each {window}."
    level = summary["protection_limits"].get(direction.limit_key)
    limits = [] if level is None else [(level, f"limit: {amount(level, 'V')}")]
    title = f"{direction.extreme.capitalize()} cell voltage"
    chart = line_chart(_shaded(timeline, openings, key), lines, title, "V", height=200, limits=limits)
    return Figure(f"{direction.extreme}-voltage", f"{title}, true and believed", f"{caption} {key}", chart)


def _current_limits(series: Series, timeline: TimeAxis) -> Iterator[Figure]:
    limits = [
        line.scaled(one.sign)
        for one, color in zip(_DIRECTIONS, (COLORS[2], COLORS[4]), strict=True)
        for line in _named(series, f"{one.flow}_limit_A", f"{one.flow} limit", color)
    ]
    if not limits:
        return
    openings = [moment for one in _DIRECTIONS for moment in _openings(series, one)]
    key = "Positive current discharges the pack." + " The contactor is open where it is shaded." * bool(openings)
    lines = [*limits, *_named(series, "load_current_A", "load", COLORS[0])]
    chart = line_chart(_shaded(timeline, openings, key), lines, "Current", "A", height=200, zero=True)
    yield Figure("current-limits", "The load's current and its limits", key, chart)


def protection_figures(summary: Summary, series: Series, timeline: TimeAxis) -> Iterator[Figure]:
    """The end at which a cell was first harmed leads."""
    was_too_low = bool(summary["harm"]) and summary["harm"][0]["kind"] in ("overdischarge", "drained")
    for direction in reversed(_DIRECTIONS) if was_too_low else _DIRECTIONS:
        yield _extreme_voltage(summary, series, timeline, direction)
    yield from _current_limits(series, timeline)
