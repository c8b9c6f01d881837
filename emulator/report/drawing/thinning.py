"""Shrinking a time series as it streams past, in ways that keep its extremes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array

Indices = NDArray[np.intp]

LINE_SLICES = 800
"""A line keeps the first, lowest, highest and last point of each of this many slices of time."""
MAP_COLUMNS, MAP_ROWS = 400, 250
"""No more than a map has pixels on the screen, so that no tile is lost in drawing it."""
_WAITING_POINTS = 50_000


@dataclass(frozen=True)
class Slices:
    """Equal slices of time, from 0."""

    width: float
    count: int

    @classmethod
    def covering(cls, end: float, step: float, most: int) -> "Slices":
        """Each is a whole number of `step`s wide, so that none is empty when rows are `step` apart."""
        steps = max(1, math.ceil(end / step - 1e-6))
        each = math.ceil(steps / most)
        return cls(each * step, math.ceil(steps / each))

    def of(self, time: Array) -> Indices:
        """The slice in which each time falls. The last slice takes any later times."""
        return np.minimum((time / self.width + 1e-6).astype(np.intp), self.count - 1)


def starts_of(sorted_indices: Indices) -> Indices:
    """Where each stretch of equal indices begins."""
    return np.flatnonzero(np.diff(sorted_indices, prepend=-1))


def band_size(rows: int) -> int:
    """How many neighbouring cells or modules share a row of a map."""
    return math.ceil(rows / MAP_ROWS)


class Trace:
    """One line. Every point that it keeps is a recorded one."""

    def __init__(self, slices: Slices) -> None:
        self._slices = slices
        self._time: Array = np.empty(0)
        self._value: Array = np.empty(0)

    def add(self, time: Array, value: Array) -> None:
        """Take the next rows."""
        self._time, self._value = np.append(self._time, time), np.append(self._value, value)
        if len(self._time) > _WAITING_POINTS:
            self._time, self._value = self.points()

    def points(self) -> tuple[Array, Array]:
        """The times and values that are kept. Values that are not finite are left out."""
        finite = np.isfinite(self._value)
        time, value = self._time[finite], self._value[finite]
        if len(time) <= 4 * LINE_SLICES:
            return time, value
        starts = starts_of(self._slices.of(time))
        sizes = np.diff(starts, append=len(time))
        kept = [starts, starts + sizes - 1]
        for extreme in (np.minimum, np.maximum):
            reached = value == np.repeat(extreme.reduceat(value, starts), sizes)
            kept.append(np.minimum.reduceat(np.where(reached, np.arange(len(time)), len(time)), starts))
        keep = np.unique(np.concatenate(kept))
        return time[keep], value[keep]


class Farthest:
    """For each tile of a cell-by-time map, the value farthest from zero and the cell that had it."""

    def __init__(self, slices: Slices, cells: int) -> None:
        self.slices, self.cells = slices, cells
        self._low = np.full((slices.count, cells), np.inf)
        self._high = np.full((slices.count, cells), -np.inf)

    def add(self, time: Array, values: Array) -> None:
        """Take the next rows."""
        columns = self.slices.of(time)
        starts = starts_of(columns)
        at = columns[starts]
        self._low[at] = np.fmin(self._low[at], np.fmin.reduceat(values, starts))
        self._high[at] = np.fmax(self._high[at], np.fmax.reduceat(values, starts))

    def tiles(self) -> tuple[Array, NDArray[Any]]:
        """The values, and the cells counted from 1, with a row a band of cells and a column a slice."""
        size = band_size(self.cells)
        value = np.nan_to_num(np.where(self._high >= -self._low, self._high, self._low), posinf=0, neginf=0)
        banded = np.pad(value, ((0, 0), (0, -self.cells % size))).reshape(self.slices.count, -1, size)
        cell = np.abs(banded).argmax(axis=2) + size * np.arange(banded.shape[1])
        return np.take_along_axis(value, cell, axis=1).T, cell.T + 1
