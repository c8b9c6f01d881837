"""A run's time series, read a batch at a time into what its figures need. Times are in the unit of the time axis."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.charts import COLORS, Line
from packemu.report.drawing.thinning import LINE_SLICES, MAP_COLUMNS, Farthest, Slices, Trace
from packemu.report.drawing.vega import INK
from packemu.report.run.command_map import ByCommand, ByModule
from packemu.report.run.envelopes import cycle_windows
from packemu.report.run.time_axis import TimeUnit
from packemu.results.result import Result, as_array

MOST_CELL_LINES = len(COLORS)
SOC_ERROR = "soc_error"
"""Not a column of the file: `estimated_soc` less `soc`."""
HIGHEST_TERMINAL, LOWEST_TERMINAL = "highest_terminal_V", "lowest_terminal_V"
"""Nor are these: they are the extremes of `terminal_voltage_V`."""
_OF_LARGE_PACKS = {"highest cell": COLORS[3], "mean": INK, "lowest cell": COLORS[0]}
BALANCING_CURRENT = "balancing_current_A"
_MAPPED = ("voltage_V", "soc", BALANCING_CURRENT)


@dataclass
class Series:
    """What has been kept of the columns that were asked for and that the run has."""

    unit: TimeUnit
    end: float
    step: float
    """The time between rows."""
    cells: int
    windows: Slices | None
    """For envelopes, if the run has many cycles."""
    lines: dict[str, list[Line]] = field(default_factory=dict)
    """By column. One with a value a cell has a line a cell, or for a large pack the highest, mean and lowest."""
    deviations: dict[str, Farthest] = field(default_factory=dict)
    """By column: the cells' values less their mean. Balancing currents are kept as they are."""
    first: dict[str, Array] = field(default_factory=dict)
    highest: dict[str, Array] = field(default_factory=dict)
    """By column: each cell's first value, and its highest."""
    last_estimates: tuple[Array, Array] | None = None
    """Each cell's estimated and true state of charge, in the last row that has an estimate."""
    commands: ByModule | ByCommand | None = None


def _extent(result: Result) -> tuple[float, float] | None:
    """The last row's time, and the longest gap between rows."""
    end, step = None, float(result.summary["tick_s"])
    for batch in result.batches(["time_s"]):
        time = as_array(batch.column(0))
        step = max(step, float(np.diff(time, prepend=time[0] if end is None else end).max()))
        end = float(time[-1])
    return None if end is None else (end, float(f"{step:.9g}"))


def _sources(name: str, recorded: Sequence[str]) -> tuple[str, ...]:
    """The file's columns from which a series comes. None if it lacks one that only some runs have."""
    sources = {
        "command": ("command", "command_changes"),
        SOC_ERROR: ("estimated_soc", "soc"),
        HIGHEST_TERMINAL: ("terminal_voltage_V",),
        LOWEST_TERMINAL: ("terminal_voltage_V",),
        "soc_spread": ("soc_spread",) if "soc_spread" in recorded else ("soc",),
    }.get(name, (name,))
    is_optional = sources[0] in ("soc", "estimated_soc", "usable_capacity_Ah", "temperature_C", "capacity_Ah")
    return () if is_optional and sources[0] not in recorded else sources


def _values(batch: Any, name: str, is_last: Any) -> Array:
    if name == SOC_ERROR:
        error = as_array(batch.column("estimated_soc")) - as_array(batch.column("soc"))
        return np.where(is_last[:, None], np.nan, error)  # the agents do not run at the last instant
    if name == "soc_spread" and name not in batch.schema.names:
        return np.asarray(np.ptp(as_array(batch.column("soc")), axis=1))
    if name in (HIGHEST_TERMINAL, LOWEST_TERMINAL):
        extreme = np.max if name == HIGHEST_TERMINAL else np.min
        return np.asarray(extreme(as_array(batch.column("terminal_voltage_V")), axis=1))
    return as_array(batch.column(name)).astype(float, copy=False)


def read_series(
    result: Result, columns: Sequence[str], unit: TimeUnit, between: tuple[float, float] | None = None
) -> Series | None:
    """None if the run has no rows. With `between`, in seconds, only that part is read, and its time starts at 0."""
    if (extent := _extent(result)) is None:
        return None
    summary, recorded, (start, stop) = result.summary, result.columns, between or (0.0, extent[0])
    end, step = (stop - start) / unit.seconds, extent[1] / unit.seconds
    fine, coarse = Slices.covering(end, step, LINE_SLICES), Slices.covering(end, step, MAP_COLUMNS)
    windows = None if between else cycle_windows(summary, end, step, unit)
    series, modules = Series(unit, end, step, summary["cell_count"], windows), summary["module_count"]
    sources = {name: found for name in columns if (found := _sources(name, recorded))}
    series.deviations = {name: Farthest(coarse, series.cells) for name in _MAPPED if name in sources}
    if "command" in sources:
        series.commands = ByModule(coarse, modules) if modules > 1 else ByCommand(coarse)
    traces: dict[tuple[str, str], Trace] = defaultdict(lambda: Trace(fine))
    wanted = list(dict.fromkeys(["time_s", *(column for found in sources.values() for column in found)]))
    for seconds, batch in _batches_between(result, wanted, start, stop):
        time = (seconds - start) / unit.seconds
        for name in sources:
            if name == "command" and series.commands:
                series.commands.add(time, batch.column(name))
                tick_before = np.maximum(time - summary["tick_s"] / unit.seconds, 0)
                series.commands.add_unseen(tick_before, as_array(batch.column("command_changes")) > 1)
                continue
            values = _values(batch, name, seconds == summary["simulated_time_s"])
            for label, line in _split(values).items():
                traces[name, label].add(time, line)
            if values.ndim > 1:
                _keep_by_cell(series, name, time, values, batch)
    for (name, label), trace in traces.items():
        if (kept := Line(label, *trace.points(), _OF_LARGE_PACKS.get(label))).time.size:
            series.lines.setdefault(name, []).append(kept)
    return series


def _batches_between(result: Result, columns: list[str], start: float, stop: float) -> Iterator[tuple[Array, Any]]:
    for batch in result.batches(columns):
        seconds = as_array(batch.column("time_s"))
        first, last = int(np.searchsorted(seconds, start)), int(np.searchsorted(seconds, stop, side="right"))
        if last > first:
            yield seconds[first:last], batch.slice(first, last - first)


def _keep_by_cell(series: Series, name: str, time: Array, values: Array, batch: Any) -> None:
    series.first.setdefault(name, values[0].copy())
    series.highest[name] = np.fmax(series.highest.get(name, values[0]), np.fmax.reduce(values))
    if name in series.deviations:
        series.deviations[name].add(
            time, values if name == BALANCING_CURRENT else values - values.mean(axis=1, keepdims=True)
        )
    if name == SOC_ERROR and (rows := np.flatnonzero(np.isfinite(values).any(axis=1))).size:
        true = as_array(batch.column("soc"))[rows[-1]].copy()
        series.last_estimates = true + values[rows[-1]], true


def _split(values: Array) -> dict[str, Array]:
    """NaN is a value that is missing, such as the estimate of a cell whose agent has none."""
    if values.ndim == 1:
        return {"": values}
    if values.shape[1] <= MOST_CELL_LINES:
        return {f"cell {cell}": line for cell, line in enumerate(values.T, 1)}
    known = np.isfinite(values).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.where(known, known, np.nan)
    return dict(zip(_OF_LARGE_PACKS, (np.fmax.reduce(values, 1), mean, np.fmin.reduce(values, 1)), strict=True))
