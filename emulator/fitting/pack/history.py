"""The logs of a pack as one table, with the charge that has flowed by each row.

A stretch is a run of rows through which the charge can be counted. Charge may move unseen in a gap, so the fit finds
the state of charge at the start of each stretch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.units import HOUR
from packemu.fitting.equations import lag
from packemu.scenarios.tables.gaps import find_holes
from packemu.scenarios.tables.pack.logs import PackLog

SHORTEST_GAP = 60.0
"""In seconds. Less than this moves little charge, even if the current in it is wrong."""
LONGEST_STRETCH = 12 * HOUR
"""A count drifts, so a longer stretch is divided. Each part may then move a little against the one before."""
LONGEST_DROPOUT = HOUR
"""The current is taken to have gone on through a gap up to this long, if it is the same on both sides."""
SAME_CURRENT = 0.1
"""Currents that differ by less than this share are the same."""


@dataclass(frozen=True)
class History:
    """One value for each row of the logs, in SI units. The logs follow one another."""

    logs: Sequence[PackLog]
    log: Indices
    """Which log the row is from."""
    time: Array
    """From the first row of its log."""
    current: Array
    flow: Array
    """The mean current since the row before."""
    follows_gap: Mask
    stretch: Indices
    voltages: Array
    """A column for each cell, with NaN where there is no reading."""
    bms_soc: Array
    """NaN where there is none."""

    @property
    def interval(self) -> Array:
        """The time since the row before; 0 at the first row of a log."""
        return np.maximum(np.diff(self.time, prepend=0.0), 0.0)

    @property
    def first_rows(self) -> Indices:
        """The first row of each stretch."""
        return np.flatnonzero(np.diff(self.stretch, prepend=-1))

    @property
    def drawn(self) -> Array:
        """The charge that was drawn since the row's stretch began."""
        return self.since_stretch_began(self.flow * self.interval)

    def since_stretch_began(self, changes: Array) -> Array:
        """The sum of a change in each row, from the first row of the row's stretch."""
        total = np.cumsum(changes)
        since: Array = total - total[self.first_rows][self.stretch]
        return since

    def settling(self, rate: Array, target: Array) -> Array:
        """A state that approaches `target` at this rate in 1/s. It starts each log at zero."""
        decay = np.exp(-rate * self.interval)
        is_first = self.time == 0
        return lag(np.where(is_first, 0.0, decay), np.where(is_first, 0.0, target))


def _gaps(log: PackLog) -> Mask:
    """Whether the logger was off before each row."""
    is_gap = find_holes(log.time) & (np.diff(log.time) > SHORTEST_GAP)
    return np.append(False, is_gap)


def _flow(log: PackLog, follows_gap: Mask) -> Array:
    """The mean current since the row before. A pack is taken to rest in a gap, unless that is a short dropout."""
    before = np.append(log.current[0], log.current[:-1])
    is_same = np.abs(log.current - before) <= SAME_CURRENT * np.abs(before)
    is_short = np.diff(log.time, prepend=0.0) <= LONGEST_DROPOUT
    rests = follows_gap & ~(is_same & is_short)
    return np.where(rests, 0.0, (before + log.current) / 2)


def _starts_stretch(log: PackLog, follows_gap: Mask) -> Mask:
    last_gap = np.maximum.accumulate(np.where(follows_gap, log.time, 0.0))
    part = (log.time - last_gap) // LONGEST_STRETCH
    starts: Mask = follows_gap | (np.diff(part, prepend=-1) > 0)
    return starts


def history_of(logs: Sequence[PackLog]) -> History:
    """The logs, which have the same cells, as one history."""
    gaps = [_gaps(log) for log in logs]
    starts = np.concatenate([_starts_stretch(log, gap) for log, gap in zip(logs, gaps, strict=True)])
    return History(
        logs=logs,
        log=np.repeat(np.arange(len(logs)), [len(log.time) for log in logs]),
        time=np.concatenate([log.time for log in logs]),
        current=np.concatenate([log.current for log in logs]),
        flow=np.concatenate([_flow(log, gap) for log, gap in zip(logs, gaps, strict=True)]),
        follows_gap=np.concatenate(gaps),
        stretch=np.cumsum(starts) - 1,
        voltages=np.concatenate([log.voltages for log in logs]),
        bms_soc=np.concatenate([np.full(len(log.time), np.nan) if log.soc is None else log.soc for log in logs]),
    )
