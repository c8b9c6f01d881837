"""A run's time series, read a batch at a time into what its figures need. Times are in the unit of the time axis."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.charts import COLORS
from packemu.report.drawing.lines import Envelope, Line
from packemu.report.drawing.thinning import HELD_SLICES, Farthest, Slices, Trace
from packemu.report.drawing.vega import INK
from packemu.report.run.command_map import CommandCounts
from packemu.report.run.envelopes import BOTH, Windows
from packemu.report.run.time_axis import TimeUnit
from packemu.results.result import Result, as_array

MOST_CELL_LINES = len(COLORS)
_OF_LARGE_PACKS = {"highest cell": COLORS[3], "mean": INK, "lowest cell": COLORS[0]}


class Quantity(NamedTuple):
    """Something to draw, and the file's columns from which it comes."""

    columns: tuple[str, ...]
    values: Callable[..., Array] = lambda values: values
    """Takes those columns. It gives a value for each row, or for each row and cell. NaN is a value that is missing."""
    names: Mapping[str, str] | None = None
    """The name and the colour of each line, if `values` gives those in the place of cells."""

    @classmethod
    def column(cls, name: str) -> "Quantity":
        """A column as it was recorded."""
        return cls((name,))

    def of(self, batch: Any) -> Array:
        """Its values in these rows."""
        return self.values(*(as_array(batch.column(name)).astype(float, copy=False) for name in self.columns))


@dataclass
class Series:
    """What has been kept of the quantities that were asked for, by the names that they were given."""

    unit: TimeUnit
    end: float
    step: float
    """The time between rows."""
    windows: Windows | None
    lines: dict[str, list[Line]] = field(default_factory=dict)
    """A quantity with a value a cell has a line a cell, or for a large pack the highest, mean and lowest."""
    maps: dict[str, Farthest] = field(default_factory=dict)
    commands: CommandCounts | None = None

    def envelope(self, lines: Sequence[Line], sides: Sequence[str] = BOTH) -> Envelope | None:
        """What to draw in the place of these lines, if they swing with many cycles."""
        return self.windows.envelope(lines, sides) if self.windows else None


def balance_quantities(recorded: Sequence[str]) -> dict[str, Quantity]:
    """The spreads, the usable capacity and the loss, of those that a run with these columns has."""
    found = {name: Quantity.column(name) for name in ("spread_V", "energy_lost_J")}
    if "soc" in recorded:  # the first release did not record the spread of charge
        found["soc_spread"] = Quantity(("soc",), lambda soc: np.ptp(soc, axis=1))
    return found | {name: Quantity.column(name) for name in ("usable_capacity_Ah", "soc_spread") if name in recorded}


def _extent(result: Result) -> tuple[float, float] | None:
    """The last row's time, and the longest gap between rows."""
    end, step = None, float(result.summary["tick_s"])
    for batch in result.batches(["time_s"]):
        time = as_array(batch.column(0))
        step = max(step, float(np.diff(time, prepend=time[0] if end is None else end).max()))
        end = float(time[-1])
    return None if end is None else (end, float(f"{step:.9g}"))


def read_series(
    result: Result,
    unit: TimeUnit,
    lines: Mapping[str, Quantity],
    maps: Mapping[str, Quantity],
    *,
    commands: bool = False,
) -> Series | None:
    """Read some quantities as lines, others as maps of the cells, and perhaps the commands. None if there is no row."""
    if (extent := _extent(result)) is None:
        return None
    summary = result.summary
    end, step = (seconds / unit.seconds for seconds in extent)
    series = Series(unit, end, step, Windows.of_run(summary, end, step, unit))
    cells, modules = summary["cell_count"], summary["module_count"]
    series.maps = {name: Farthest(Slices.of_a_map(end, step, cells), cells) for name in maps}
    columns = ["time_s", *(column for quantity in (*lines.values(), *maps.values()) for column in quantity.columns)]
    if commands:
        series.commands = CommandCounts(Slices.of_a_map(end, step, modules), modules)
        columns += ["command", "command_changes"]
    traces = {name: Trace(Slices.covering(end, step, HELD_SLICES)) for name in lines}
    names: dict[str, Mapping[str, str | None]] = {}
    for batch in result.batches(list(dict.fromkeys(columns))):
        time = as_array(batch.column("time_s")) / unit.seconds
        for name, quantity in lines.items():
            values = quantity.of(batch)
            names[name], values = (quantity.names, values) if quantity.names else _as_lines(values)
            traces[name].add(time, values)
        for name, quantity in maps.items():
            series.maps[name].add(time, quantity.of(batch))
        if series.commands:
            series.commands.add(time, batch.column("command"))
            tick_before = np.maximum(time - summary["tick_s"] / unit.seconds, 0)
            series.commands.add_unseen(tick_before, as_array(batch.column("command_changes")) > 1)
    series.lines = {name: found for name, trace in traces.items() if (found := _lines_of(trace, names[name]))}
    return series


def _as_lines(values: Array) -> tuple[Mapping[str, str | None], Array]:
    """The names and any colours of the lines that show these values, and a column for each line."""
    if values.ndim == 1:
        return {"": None}, values[:, None]
    if values.shape[1] <= MOST_CELL_LINES:
        return {f"cell {cell}": None for cell in range(1, values.shape[1] + 1)}, values
    is_known = np.isfinite(values)
    known = np.count_nonzero(is_known, axis=1)
    mean = values.sum(axis=1, where=is_known) / np.where(known, known, np.nan)
    return _OF_LARGE_PACKS, np.column_stack([np.fmax.reduce(values, 1), mean, np.fmin.reduce(values, 1)])


def _lines_of(trace: Trace, names: Mapping[str, str | None]) -> list[Line]:
    """Without the values that are missing, and the lines that have none."""
    time, values = trace.rows()
    return [
        Line(name, time[is_known], value[is_known], color, trace.has_every_row)
        for (name, color), value, is_known in zip(names.items(), values.T, np.isfinite(values.T), strict=True)
        if is_known.any()
    ]
