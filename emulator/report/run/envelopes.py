"""Envelopes: a line that swings with each of many cycles would be a solid block, so only its extremes are drawn."""

import math
from dataclasses import replace

import numpy as np

from packemu.report.drawing.charts import Line
from packemu.report.drawing.thinning import Slices, starts_of
from packemu.report.run.time_axis import TimeUnit
from packemu.results.facts import Summary

FEWEST_CYCLES = 20
"""Fewer cycles are drawn as they are."""
MOST_WINDOWS = 60
FEWEST_ROWS = 40
"""In a window. With fewer, the recorded rows would show a different part of the cycle in each."""
LARGE_SWING, LARGE_SWING_OF_CELLS = 0.05, 0.15
"""Shares of a chart's height. The second is for a line a cell, since an envelope would hide the single cells."""


def _cycle_length(summary: Summary, unit: TimeUnit) -> float:
    """Cycles differ a little in length, and this covers most of them."""
    return float(np.quantile(np.diff([cycle["end_s"] for cycle in summary["cycles"]]), 0.9)) / unit.seconds


def cycle_windows(summary: Summary, end: float, step: float, unit: TimeUnit) -> Slices | None:
    """Slices of time that each hold one or more whole cycles. None if the run has few cycles."""
    if len(summary.get("cycles", ())) < FEWEST_CYCLES or not (period := _cycle_length(summary, unit)):
        return None
    width = period * max(math.ceil(end / period / MOST_WINDOWS), math.ceil(min(FEWEST_ROWS * step, end / 10) / period))
    return Slices(width, max(int(end / width + 0.02), 1))  # the last window also takes the part of one that is left


def _extremes(line: Line, windows: Slices, extreme: np.ufunc) -> Line:
    """Each window's extreme is put at its middle, and the first and last are held out to the line's ends."""
    starts = starts_of(windows.of(line.time))
    middles = (line.time[starts] + line.time[np.append(starts[1:], len(line.time)) - 1]) / 2
    time = np.concatenate([line.time[:1], middles, line.time[-1:]])
    return replace(line, time=time, value=np.pad(extreme.reduceat(line.value, starts), 1, "edge"))


def highest(line: Line, windows: Slices) -> Line:
    """The highest value of the line in each window."""
    return _extremes(line, windows, np.maximum)


def lowest(line: Line, windows: Slices) -> Line:
    """The lowest value of the line in each window."""
    return _extremes(line, windows, np.minimum)


def swings(lines: list[Line], windows: Slices) -> bool:
    """Whether any of these lines goes up and down so far, in most windows, that it would fill its chart."""
    large = np.ptp(merged(lines).value) * (LARGE_SWING if len(lines) == 1 else LARGE_SWING_OF_CELLS)
    return any(_usual_swing(line, windows) > large > 1e-9 for line in lines)


def _usual_swing(line: Line, windows: Slices) -> float:
    """The line's range within a window, less its steady rise or fall from one window to the next."""
    high, low = highest(line, windows).value, lowest(line, windows).value
    return float(np.median((high - low)[1:] - np.abs(np.diff(high))))


def merged(lines: list[Line]) -> Line:
    """All the points of several lines, in order of time."""
    time, value = np.concatenate([line.time for line in lines]), np.concatenate([line.value for line in lines])
    order = np.argsort(time, kind="stable")
    return Line("", time[order], value[order])


def window_in_words(summary: Summary, windows: Slices, unit: TimeUnit) -> str:
    """As in "cycle" or "group of 31 cycles"."""
    cycles = round(windows.width / _cycle_length(summary, unit))
    return "cycle" if cycles == 1 else f"group of {cycles:,} cycles"
