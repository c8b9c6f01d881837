"""A run's time series, read a batch at a time into what its figures need."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.report.charts import COLORS, Line
from packemu.report.commands import ByCommand, ByModule
from packemu.report.thinning import LINE_SLICES, MAP_COLUMNS, Farthest, Slices, Trace
from packemu.report.vega import INK
from packemu.results.result import Result, as_array

MOST_CELL_LINES = len(COLORS)
_ENVELOPE = {"highest cell": COLORS[3], "mean": INK, "lowest cell": COLORS[0]}


@dataclass
class Series:
    end: float
    step: float
    """The time between rows."""
    cells: int
    lines: dict[str, list[Line]]
    """By column. One with a value a cell has a line a cell, or for a large pack the highest, mean and lowest."""
    deviations: Farthest | None
    """Of the voltages from their mean."""
    commands: ByModule | ByCommand | None


def _extent(result: Result) -> tuple[float, float] | None:
    """The last row's time, and the longest gap between rows."""
    end, step = None, float(result.summary["tick_s"])
    for batch in result.batches(["time_s"]):
        time = as_array(batch.column(0))
        step = max(step, float(np.diff(time, prepend=time[0] if end is None else end).max()))
        end = float(time[-1])
    return None if end is None else (end, float(f"{step:.9g}"))


def read_series(result: Result, columns: Sequence[str]) -> Series | None:
    """None if the run has no rows."""
    if (extent := _extent(result)) is None:
        return None
    cells, modules = result.summary["cell_count"], result.summary["module_count"]
    fine, coarse = Slices.covering(*extent, LINE_SLICES), Slices.covering(*extent, MAP_COLUMNS)
    series = Series(*extent, cells, {}, None, None)
    if "voltage_V" in columns:
        series.deviations = Farthest(coarse, cells)
    if "command" in columns:
        series.commands = ByModule(coarse, modules) if modules > 1 else ByCommand(coarse)
    traces: dict[tuple[str, str], Trace] = defaultdict(lambda: Trace(fine))
    changes = ["command_changes"] if series.commands else []
    for batch in result.batches(["time_s", *columns, *changes]):
        time = as_array(batch.column("time_s"))
        for column in columns:
            if column == "command" and series.commands:
                series.commands.add(time, batch.column(column))
                tick_before = np.maximum(time - result.summary["tick_s"], 0)
                series.commands.add_unseen(tick_before, as_array(batch.column("command_changes")) > 1)
                continue
            values = as_array(batch.column(column))
            for name, line in _split(values).items():
                traces[column, name].add(time, line)
            if column == "voltage_V" and series.deviations is not None:
                series.deviations.add(time, values - values.mean(axis=1, keepdims=True))
    for (column, name), trace in traces.items():
        series.lines.setdefault(column, []).append(Line(name, *trace.points(), _ENVELOPE.get(name)))
    return series


def _split(values: Any) -> dict[str, Any]:
    if values.ndim == 1:
        return {"": values}
    if values.shape[1] <= MOST_CELL_LINES:
        return {f"cell {cell}": line for cell, line in enumerate(values.T, 1)}
    return dict(zip(_ENVELOPE, (values.max(axis=1), values.mean(axis=1), values.min(axis=1)), strict=True))
