"""Choosing the rows to fit: those at a steady current, spread evenly over the charge that moved.

A BMS reads its cells one after another, and may hold each value for some rows. While the current changes, the voltages
in one row therefore belong to different currents.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from packemu.core.arrays import Array, Indices, Mask
from packemu.fitting.pack.history import History

STEADY_CHANGE = 0.02
"""A current is steady if it changes by less than this share of the usual load."""
STEADY_UNDER_LOAD = 0.15
"""It may also change by this share of itself. Otherwise a car's log would have no steady rows but those at rest."""
LEAST_STEADY_SHARE = 0.25
"""Where the current is seldom that steady, this share of the rows counts as steady, from the steadiest."""
LONGEST_HOLD = 60
"""In rows. A voltage that seems to be held for longer is one that changes less than its resolution."""
CELLS_WATCHED = 8
"""The hold is measured on this many cells, which is enough since a BMS treats all alike."""
READINGS = 150_000
"""About this many voltages are fitted. More would take longer, and the model's own error would not fall."""
ROWS = (500, 2000)
"""The fewest and the most rows that are fitted, if the logs have that many."""
REST_SHARE = 0.2
"""This share of the rows is spread over the log, and the others over the charge. So rests have some rows too."""


def usual_load(current: Array) -> float:
    """The size of the current at which most of the charge flows."""
    size = np.abs(current)
    return float(size @ size / size.sum()) if size.any() else 0.0


def rows_held(history: History) -> int:
    """For how many rows a voltage keeps its value, although the current has changed."""
    changes = np.abs(np.diff(history.current)) > 5 * STEADY_CHANGE * usual_load(history.current)
    if not changes.any():
        return 1
    watched = history.voltages[:, :: max(1, history.voltages.shape[1] // CELLS_WATCHED)]
    renewed = np.mean(np.diff(watched, axis=0)[changes] != 0)
    return round(1 / max(renewed, 1 / LONGEST_HOLD))


def steady_rows(history: History) -> Mask:
    """Whether each row has readings of most cells, at a current that has been steady since they were taken."""
    # The window reaches back through the hold, and one row ahead, since the current may be the older value.
    size = rows_held(history) + 2
    origin = math.ceil(size / 2) - 2
    highest = maximum_filter1d(history.current, size, mode="nearest", origin=origin)
    lowest = minimum_filter1d(history.current, size, mode="nearest", origin=origin)
    change = highest - lowest - STEADY_UNDER_LOAD * np.abs(history.current)
    allowed = STEADY_CHANGE * usual_load(history.current)

    starts_at_rest = (history.time == 0) & (np.abs(history.current) <= allowed)
    change[starts_at_rest] = 0.0
    allowed = max(allowed, np.quantile(change, LEAST_STEADY_SHARE))

    readings = np.isfinite(history.voltages).sum(axis=1)
    has_most_cells = 2 * readings > readings.max()
    steady: Mask = (change <= allowed) & has_most_cells
    return steady


def rows_to_fit(history: History) -> Indices:
    """As many of the steady rows as are worth fitting. Each log's first and last are among them."""
    rows = np.flatnonzero(steady_rows(history))
    wanted = int(np.clip(READINGS / history.voltages.shape[1], *ROWS))
    if len(rows) <= wanted:
        return rows
    moved = np.where(history.follows_gap, 0.0, np.abs(history.flow) * history.interval)
    moved_since_last = np.diff(np.cumsum(moved)[rows], prepend=0.0)
    # A row can be taken only once, so its share is limited, and the others then share what is left.
    weights = (1 - REST_SHARE) * moved_since_last / max(moved_since_last.sum(), 1e-9) + REST_SHARE / len(rows)
    for _ in range(10):
        weights = np.minimum(weights / weights.sum(), 1 / wanted)
    is_taken = np.diff(np.floor(wanted * np.cumsum(weights) / weights.sum()), prepend=0) > 0
    is_taken |= np.diff(history.log[rows], prepend=-1) != 0
    is_taken |= np.diff(history.log[rows], append=-1) != 0
    taken: Indices = rows[is_taken]
    return taken
