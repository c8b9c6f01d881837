"""Envelopes: a line that swings with each of many cycles would be a solid block, so only its extremes are drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packemu.report.drawing.lines import Envelope, Line
from packemu.report.drawing.thinning import Slices, starts_of
from packemu.report.run.time_axis import TimeUnit
from packemu.results.facts import Summary

MOST_CYCLES_DRAWN = 60
"""Each of so many has about ten pixels, which still show its shape."""
MOST_WINDOWS = 60
FEWEST_ROWS = 40
"""In a window. With fewer, the recorded rows would show a different part of the cycle in each."""
FEWEST_WINDOWS = 10
"""They show a trend, even if each then has fewer rows."""
USUAL_CYCLE = 0.9
"""Cycles differ a little in length, and a window is made for this quantile."""
LARGE_SWING = 0.02
"""Of a chart's height. A line that swings further looks like a bar."""
_NO_SWING = 1e-9
"""A swing this small is rounding."""
_EXTREMES = {"highest": np.maximum, "lowest": np.minimum}
BOTH = tuple(_EXTREMES)


@dataclass(frozen=True)
class Windows:
    """Slices of time that each hold one or more whole cycles."""

    slices: Slices
    cycle_length: float

    @classmethod
    def of_run(cls, summary: Summary, end: float, step: float, unit: TimeUnit) -> "Windows | None":
        """None if the run has so few cycles that each can be drawn."""
        ends = [cycle["end_s"] / unit.seconds for cycle in summary.get("cycles", ())]
        if len(ends) <= MOST_CYCLES_DRAWN or not (length := float(np.quantile(np.diff(ends), USUAL_CYCLE))):
            return None
        least_width = max(end / MOST_WINDOWS, min(FEWEST_ROWS * step, end / FEWEST_WINDOWS))
        width = length * math.ceil(least_width / length)
        return cls(Slices(width, max(int(end / width), 1)), length)  # the last window also takes what is left

    @property
    def _window(self) -> str:
        cycles = round(self.slices.width / self.cycle_length)
        return "cycle" if cycles == 1 else f"group of {cycles:,} cycles"

    def edge(self, line: Line, side: str) -> Line:
        """Each window's "highest" or "lowest" value, at its middle. The first and last reach the line's ends."""
        starts = starts_of(self.slices.of(line.time))
        middles = (line.time[starts] + line.time[np.append(starts[1:], len(line.time)) - 1]) / 2
        time = np.concatenate([line.time[:1], middles, line.time[-1:]])
        value = np.pad(_EXTREMES[side].reduceat(line.value, starts), 1, "edge")
        return replace(line, time=time, value=value, stands_for=f"the {side} of the {self._window}")

    def swing_in(self, lines: Sequence[Line]) -> bool:
        """Whether any of these lines goes up and down so far, in most windows, that it would fill its chart."""
        large = LARGE_SWING * np.ptp(np.concatenate([line.value for line in lines]))
        return any(self._usual_swing(line) > large > _NO_SWING for line in lines)

    def _usual_swing(self, line: Line) -> float:
        """The line's range within a window, less its steady rise or fall from one window to the next."""
        high, low = (self.edge(line, side).value for side in BOTH)
        return float(np.median((high - low)[1:] - np.abs(np.diff(high))))

    def envelope(self, lines: Sequence[Line], sides: Sequence[str] = BOTH) -> Envelope | None:
        """None if the lines can be drawn as they are. A single line is shaded between its two edges."""
        if not self.swing_in(lines):
            return None
        edges = [[self.edge(line, side) for side in sides] for line in lines]
        note = f"The lines join the {' and the '.join(sides)} recorded values of each {self._window}."
        band = (edges[0][1], edges[0][0]) if len(lines) == 1 and sides == BOTH else None
        return Envelope(edges, note, MOST_CYCLES_DRAWN * self.cycle_length, band)
