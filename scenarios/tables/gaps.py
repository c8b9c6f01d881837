"""The pace of a log's rows, and the holes in it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables.rows import LOG_ROWS

TIMES_USUAL = 4.5
"""A hole lasts more than this many of the intervals around it."""
NEIGHBOURS = 5
"""How many intervals on each side show what is usual. A logger may change its pace."""
FAR_TIMES_USUAL = 100.0
FAR_SECONDS = 3600.0
"""An interval that is this many of the whole log's usual ones, and this long, is a hole whatever lies around it."""
SAME_PACE = 0.02
"""Two intervals in turn that are equal within this share are a slower pace, unless they are that long."""
SHORTEST_GAP = 300.0
"""In seconds. In a shorter hole a logger has more likely missed some rows than been switched off."""
EVEN_WITHIN = 0.25
EVEN_SHARE = 0.7
"""Rows are even if this share of their intervals is within `EVEN_WITHIN` of the median."""


def is_even(time: Array) -> bool:
    """Whether the rows come at a steady pace, as a logger's do."""
    elapsed = np.diff(time)
    usual = np.median(elapsed)
    return bool(np.mean(np.abs(elapsed - usual) < EVEN_WITHIN * usual) >= EVEN_SHARE)


def longer_than_neighbours(time: Array, times: float) -> Mask:
    """For each pair of rows in turn, whether its interval is over `times` the usual one on each side of it."""
    elapsed = np.diff(time)
    is_long = np.zeros(elapsed.size, bool)
    steps = elapsed[elapsed > 0]
    if steps.size:
        medians = np.median(sliding_window_view(np.pad(steps, NEIGHBOURS, "reflect"), NEIGHBOURS), axis=1)
        is_long[elapsed > 0] = steps > times * np.maximum(medians[: steps.size], medians[NEIGHBOURS + 1 :])
    return is_long


def find_holes(time: Array) -> Mask:
    """For each pair of rows in turn, whether far more time passes between them than between the rows around."""
    elapsed = np.diff(time)
    moving = np.flatnonzero(elapsed > 0)
    if moving.size < LOG_ROWS - 1:
        return np.zeros(elapsed.size, bool)
    steps = elapsed[moving]
    is_hole = longer_than_neighbours(time, TIMES_USUAL)
    is_like_next = np.abs(np.diff(steps)) < SAME_PACE * steps[1:]
    is_hole[moving] &= ~np.append(is_like_next, False) & ~np.append(False, is_like_next)
    # A parked car wakes for a row or two, so holes may lie side by side and hide each other.
    is_hole |= elapsed > max(FAR_TIMES_USUAL * np.quantile(steps, 0.9), FAR_SECONDS)
    return is_hole
