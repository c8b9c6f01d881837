"""Shrinking a time series as it streams past, in ways that keep its extremes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array

Indices = NDArray[np.intp]

ROWS_OF_A_SLICE = 4
"""Thinning keeps the first, the lowest, the highest and the last row of each slice of time."""
DRAWN_SLICES = 400
"""Of a line or a map. A chart has more pixels than this, so that no slice is lost in drawing it."""
HELD_SLICES = 3500
"""Of the lines that a page holds for zooming. They have room for the rows that a run records by default."""
MOST_TILES = 1_050_000
"""Of a map that a page holds for zooming. By default, a run records about a million values of each column."""
MAP_ROWS = 250
"""No more than a map is pixels high."""
_WAITING_ROWS = 50_000
"""A trace thins its rows whenever it has this many, so that its memory does not grow with the run."""
_ROUNDING = 1e-6
"""Of a slice. A time on the edge between two belongs to the later one, whatever its binary digits."""


@dataclass(frozen=True)
class Slices:
    """Equal slices of time, from 0."""

    width: float
    count: int

    @classmethod
    def covering(cls, end: float, step: float, most: int) -> "Slices":
        """Each is a whole number of `step`s wide, so that none is empty when rows are `step` apart."""
        steps = max(1, math.ceil(end / step - _ROUNDING))
        each = math.ceil(steps / most)
        return cls(each * step, math.ceil(steps / each))

    @classmethod
    def of_a_map(cls, end: float, step: float, rows: int) -> "Slices":
        """The finest that a page can hold for a map of this many cells or modules."""
        return cls.covering(end, step, min(max(MOST_TILES // rows, DRAWN_SLICES), ROWS_OF_A_SLICE * HELD_SLICES))

    def of(self, time: Array) -> Indices:
        """The slice in which each time falls. The last slice takes any later times."""
        return np.minimum((time / self.width + _ROUNDING).astype(np.intp), self.count - 1)

    def grouped(self) -> tuple["Slices", Indices]:
        """Wider slices, few enough to be drawn all at once, and the first of these slices in each."""
        size = math.ceil(self.count / DRAWN_SLICES)
        starts = np.arange(0, self.count, size)
        return Slices(size * self.width, len(starts)), starts


def starts_of(sorted_indices: Indices) -> Indices:
    """Where each stretch of equal indices begins."""
    return np.flatnonzero(np.diff(sorted_indices, prepend=-1))


def reduced(operation: np.ufunc, values: NDArray[Any], starts: Indices, axis: int = 0) -> NDArray[Any]:
    """As `operation.reduceat`, which is slow where each stretch is one value."""
    return values if len(starts) == values.shape[axis] else operation.reduceat(values, starts, axis)


def band_size(rows: int) -> int:
    """How many neighbouring cells or modules share a row of a map."""
    return math.ceil(rows / MAP_ROWS)


def rows_to_keep(time: Array, values: Array, slices: Slices) -> Indices:
    """In each slice: the first row, the last, and those in which any column of `values` is lowest and highest."""
    starts = starts_of(slices.of(time))
    sizes = np.diff(starts, append=len(time))
    kept = [starts, starts + sizes - 1]
    for extreme in (np.fmin, np.fmax):
        of_row = extreme.reduce(values, axis=1)
        is_reached = of_row == np.repeat(extreme.reduceat(of_row, starts), sizes)
        kept.append(np.minimum.reduceat(np.where(is_reached, np.arange(len(time)), len(time) - 1), starts))
    return np.unique(np.concatenate(kept))


class Trace:
    """The rows of one chart's lines: all of them if a page can hold them, and otherwise those with the extremes."""

    def __init__(self, slices: Slices) -> None:
        self._slices = slices
        self._times: list[Array] = []
        self._values: list[Array] = []
        self.has_every_row = True

    def add(self, time: Array, values: Array) -> None:
        """Take the next rows. `values` has a column for each line."""
        self._times.append(time)
        self._values.append(values)
        if sum(map(len, self._times)) > _WAITING_ROWS:
            time, values = self.rows()
            self._times, self._values = [time], [values]

    def rows(self) -> tuple[Array, Array]:
        """The times and the values that are kept."""
        time, values = np.concatenate(self._times), np.concatenate(self._values)
        if len(time) <= ROWS_OF_A_SLICE * HELD_SLICES and self.has_every_row:
            return time, values
        self.has_every_row = False
        kept = rows_to_keep(time, values, self._slices)
        return time[kept], values[kept]


class Farthest:
    """For each tile of a cell-by-time map, the value farthest from zero and the cell that had it."""

    def __init__(self, slices: Slices, cells: int) -> None:
        self.slices, self.cells = slices, cells
        self._values = np.zeros((slices.count, cells), np.float32)

    def add(self, time: Array, values: Array) -> None:
        """Take the next rows."""
        columns = self.slices.of(time)
        starts = starts_of(columns)
        at = columns[starts]
        new, old = _farthest(values.astype(np.float32), starts), self._values[at]
        self._values[at] = np.where(np.abs(new) > np.abs(old), new, old)

    @property
    def largest(self) -> float:
        """The size of the value that is farthest from zero."""
        return float(np.abs(self._values).max())

    def overview(self) -> "Farthest":
        """The same map with few enough tiles to be drawn whole."""
        slices, starts = self.slices.grouped()
        wider = Farthest(slices, self.cells)
        wider._values = _farthest(self._values, starts)
        return wider

    def tiles(self) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """The values, with a row a band of cells and a column a slice. If a band has several cells, also which one."""
        size = band_size(self.cells)
        if size == 1:
            return self._values.T, None
        banded = np.pad(self._values, ((0, 0), (0, -self.cells % size))).reshape(self.slices.count, -1, size)
        cell = np.abs(banded).argmax(axis=2) + size * np.arange(banded.shape[1])
        return np.take_along_axis(self._values, cell, axis=1).T, cell.T + 1


def _farthest(values: NDArray[Any], starts: Indices) -> NDArray[Any]:
    low, high = reduced(np.fmin, values, starts), reduced(np.fmax, values, starts)
    return np.where(high >= -low, high, low)
