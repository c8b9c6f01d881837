"""A log's own charge counters, as a check on its current and its time."""

from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.headers import find_all
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.table import Table

TOLERANCE = 0.1
"""How far a counter may be from the current before the two contradict each other."""
CREEP = 0.01
"""A counter of one direction may creep by this share of what flows in the other."""
STEADY = 0.01
"""A column of ampere-hours that stays within this share of its size may be the pack's capacity."""


@dataclass(frozen=True)
class Counter:
    """A column of ampere-hours. It may have either sign or none, and may start again at each step or cycle."""

    column: int
    charge: Array
    """In coulombs, taking a column with no unit to be in ampere-hours."""
    tick: float
    """What it is rounded to."""
    has_unit: bool
    direction: int
    """1 if its name says that it counts discharge, -1 for charge, and otherwise 0."""

    def rescaled(self, scale: float) -> "Counter":
        """The same counter in another unit."""
        return Counter(self.column, self.charge * scale, self.tick * scale, self.has_unit, self.direction)

    def changes(self, time: Array, current: Array) -> Array:
        """What it counted between each pair of rows, allowing for its starting again from zero."""
        change, size, elapsed = np.diff(self.charge), np.abs(self.charge[1:]), np.diff(time)
        most = np.maximum(np.abs(current[1:]), np.abs(current[:-1])) * elapsed
        slack = self.tick + np.abs(current).max() * min(np.median(elapsed), 1.0)
        may_restart = (size <= 1.1 * most + slack) & (self.charge[:-1] != 0)
        if not np.any(may_restart & (np.abs(change) > 1.5 * most + 2 * slack)):
            return change
        expected = np.abs(current[1:]) * elapsed
        restarts = may_restart & (np.abs(size - expected) < np.abs(np.abs(change) - expected))
        return np.where(restarts, self.charge[1:], change)


def read_counters(table: Table) -> list[Counter]:
    """The counters of discharge and of charge, and the best-named other one. Unreadable columns are left out."""
    counters = []
    for direction, usual in ((1, names.DISCHARGED), (-1, names.CHARGED), (0, names.COUNTER)):
        for column in (at for group in find_all(table.headers, usual) for at in group):
            charge, written = columns.witness(table, column, "As"), columns.witness(table, column)
            if charge is None or written is None:
                continue
            named = bool(table.headers[column].unit) or not np.array_equal(charge, written)
            charge = charge if named else charge * 3600
            if np.count_nonzero(np.diff(charge)) > 1 or (direction and not charge.any()):
                tick = resolution(written) * np.abs(charge).max() / max(np.abs(written).max(), 1e-300)
                counters.append(Counter(column, charge, tick, named, direction))
                break
    return counters


def is_capacity(counter: Counter) -> bool:
    """Whether a column that disagrees with the current is a BMS's estimate of the capacity, and no counter."""
    return not counter.direction and bool(np.ptp(counter.charge) < STEADY * np.abs(counter.charge).min())


def compare(counter: Counter, time: Array, current: Array, within_steps: Mask) -> tuple[float, float] | None:
    """The charge by the counter and by the current, if they contradict each other while the current flows one way.

    Between two rows the current may have been anything from one row's to the other's. Gaps in time are left out.
    """
    elapsed, change = np.diff(time), np.abs(np.diff(counter.charge))
    low, high = np.sort(np.abs([current[:-1], current[1:]]), axis=0) * elapsed
    restarts = np.abs(counter.charge[1:]) < 0.5 * np.abs(counter.charge[:-1])
    for sign in (1, -1):
        flowing = (sign * current[1:] > 0) & (sign * current[:-1] > 0) & within_steps & ~restarts
        flowing &= np.abs(current[1:]) > 0.02 * np.abs(current).max()
        if np.count_nonzero(change[flowing]) < 2:
            continue
        flowing &= elapsed <= 20 * np.quantile(elapsed[flowing], 0.9)
        counted, least, most = change[flowing].sum(), low[flowing].sum(), high[flowing].sum()
        if counter.direction == -sign and counted < CREEP * least:
            continue
        slack = counter.tick * (1 + np.count_nonzero(np.diff(flowing)))
        if not (1 - TOLERANCE) * least - slack <= counted <= (1 + TOLERANCE) * most + slack:
            return counted, (least + most) / 2
    return None


def net_changes(counters: list[Counter], time: Array, current: Array) -> tuple[list[Counter], Array] | None:
    """The counters that cover the whole log, and the net discharge that they counted between each pair of rows."""
    by_direction = {counter.direction: counter for counter in counters}
    if 1 in by_direction and -1 in by_direction:
        pair = [by_direction[1], by_direction[-1]]
        discharged, charged = (np.abs(counter.changes(time, current)) for counter in pair)
        return pair, discharged - charged
    floor = 0.02 * np.abs(current).max()
    ways = [
        (sign, flowing)
        for sign in (1, -1)
        if (flowing := np.minimum(sign * current[1:], sign * current[:-1]) > floor).any()
    ]
    for counter in counters[::-1]:
        change = counter.changes(time, current)
        signs = {sign * np.sign(change[flowing].sum()) for sign, flowing in ways}
        if signs in ({1}, {-1}):
            return [counter], change * signs.pop()
        if signs == {1, -1}:  # it rises whichever way the current flows
            return [counter], np.abs(change) * np.sign(np.where(np.abs(current[1:]) > floor, current[1:], current[:-1]))
    return None
