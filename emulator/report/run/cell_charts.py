"""The figures of what each cell and module did in a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from packemu.report.drawing.charts import TimeAxis
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.maps import cell_map
from packemu.report.drawing.thinning import Farthest, Slices, band_size
from packemu.report.drawing.vega import Figure, Spec
from packemu.report.run.command_map import CommandCounts
from packemu.report.run.envelopes import BOTH
from packemu.report.run.series import Series
from packemu.results.facts import Summary
from packemu.results.layout import wide_modules
from packemu.results.wording import amount

DEFAULT_SOC_GOAL = 0.01
"""Sets the colours of the map of charge for a run that was saved without a goal."""
LEAST_CURRENT_SHOWN = 0.1
"""Of the largest current in the map. Smaller ones, such as an idle draw, get no colour in the map of currents."""
DEFAULT_CURRENT_SHOWN = 1e-3
"""Amperes, for a circuit that was on but carried nothing."""
CAPACITY = "From empty to full. The voltage limits may allow less."


@dataclass(frozen=True)
class CellCharts:
    """Draws from the quantities that `series` holds."""

    summary: Summary
    series: Series
    timeline: TimeAxis

    def lines(
        self, name: str, quantity: str, title: str, unit: str, caption: str = "", sides: Sequence[str] = BOTH
    ) -> Figure:
        """The lines of a quantity. Over many cycles, only their edges on these `sides` are drawn."""
        lines = [line.scaled(100) if unit == "%" else line for line in self.series.lines[quantity]]
        chart = line_chart(self.timeline, lines, title, unit, envelope=self.series.envelope(lines, sides))
        return Figure(name, title, caption, chart)

    def _tile(self, rows: int, noun: str, slices: Slices) -> str:
        """A sentence on what a tile covers."""
        duration, size = amount(slices.width * self.series.unit.seconds, "s"), band_size(rows)
        rows_in_it = round(slices.width / self.series.step)
        between_rows = (
            "the time between two recorded rows" if rows_in_it == 1 else f"about {rows_in_it:,} recorded rows"
        )
        return f"A tile covers {f'{size} {noun} and ' if size > 1 else ''}{duration}, which is {between_rows}."

    def _cell_map(self, values: Farthest, within: float, unit: str, meaning: str, caption: str) -> Spec:
        note_on, modules = partial(self._tile, values.cells, "cells"), wide_modules(self.summary)
        return cell_map(self.timeline.with_key(caption), values, within, unit, meaning, modules, note_on)

    def deviations(self, name: str, quantity: str, title: str, goal: float | None, unit: str) -> Figure:
        """The map of each cell's distance from the mean. Cells that are within half the `goal` get no colour."""
        caption = "A tile shows the value in it that is farthest from the mean."
        chart = self._cell_map(self.series.maps[quantity], goal or DEFAULT_SOC_GOAL, unit, "from the mean", caption)
        return Figure(
            name, f"Each cell's {title} against the pack's mean", f"{caption} Drag a box to zoom in on cells.", chart
        )

    def currents(self, currents: Farthest) -> Figure:
        """The map of the balancing currents."""
        caption = "A tile shows the largest current recorded in it, as a mean over a switching cycle."
        unseen = float(f"{LEAST_CURRENT_SHOWN * currents.largest:.1g}") or DEFAULT_CURRENT_SHOWN
        chart = self._cell_map(currents, 2 * unseen, "mA", "out of the cell", caption)
        return Figure("balancing-map", "Each cell's balancing current", caption, chart)

    def commands(self, counts: CommandCounts) -> Figure:
        """The map of the modules' commands."""
        caption = 'What each module was told to do. "Mostly" is over two thirds of the rows in a tile.'
        chart = counts.chart(self.timeline, partial(self._tile, self.summary["module_count"], "modules"))
        return Figure("commands", "Commands", caption, chart)

    def final_capacities(self) -> Figure:
        """A dot for each cell, against its number."""
        final = np.array(self.summary["final_capacity_Ah"])
        line = Line("", np.arange(1.0, len(final) + 1), final)
        chart = line_chart(TimeAxis(len(final) + 1, counts="Cell"), [line], "Capacity", "Ah", height=180, dots=True)
        return Figure("capacity-by-cell", "Capacity of each cell at the end", CAPACITY, chart)
