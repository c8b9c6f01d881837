"""How much charge a change in the state of charge takes, and how well the logs show that.

Only changes within a stretch can be used. Short trips, a current that is logged slowly and a state of charge in whole
percent all make the result uncertain, and every capacity with it.
"""

from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array, Indices
from packemu.fitting.pack.history import History

BMS_ROUNDING_SD = 0.004
"""The error of a change in a state of charge that is rounded to whole percent."""
LEAST_CORRELATION = 0.6
"""A BMS's state of charge that follows the counted charge less closely than this is not used."""
BMS_JUMP = 0.04
"""A BMS that corrects itself jumps by more than this from one row to the next."""
JUMP_IN_STEPS = 3.0
"""In a slow log, a jump must also be this many times a large step."""


def means_in(groups: Indices, values: Array, weights: Array, count: int) -> Array:
    """The weighted mean in each group; 0 in one that has no weight."""
    totals = np.bincount(groups, weights, count)
    return np.bincount(groups, weights * values, count) / np.where(totals > 0, totals, 1.0)


def ranges_in(groups: Indices, values: Array) -> Array:
    """How far the values vary in each run of one group. NaN is passed over."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    ranges: Array = np.nan_to_num(np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts))
    return ranges


@dataclass(frozen=True)
class Fall:
    """How far a state of charge falls for each coulomb that is drawn."""

    per_coulomb: float
    """0 if it does not fall."""
    correlation: float
    scatter: float
    """The uncertainty that the differences between the groups of rows show, as a share of `per_coulomb`."""


def fall_with_charge(soc: Array, weights: Array, drawn: Array, groups: Indices) -> Fall:
    """The slope of straight lines that are parallel, with one through each group of rows."""
    count = groups.max() + 1
    fall = means_in(groups, soc, weights, count)[groups] - soc
    charge = drawn - means_in(groups, drawn, weights, count)[groups]
    product, charge_square = float(weights @ (fall * charge)), float(weights @ charge**2)
    if product <= 0:
        return Fall(0.0, 0.0, np.inf)
    slope = product / charge_square
    pulls = np.bincount(groups, weights * charge * (fall - slope * charge))
    # A few large groups draw the lines to themselves, which hides a part of their scatter.
    leverage = np.bincount(groups, weights * charge**2) / charge_square
    scatter = np.linalg.norm(pulls / np.maximum(1 - leverage, 0.1)) / product
    return Fall(slope, product / np.sqrt(charge_square * float(weights @ fall**2)), float(scatter))


def count_sd(history: History, groups: Indices, rounding: float = 0.0) -> float:
    """The uncertainty of that slope from the current between the rows, and from `rounding` coulombs in each group."""
    # A current that changed between two rows may have done so at any moment, which moves half of that charge.
    unseen = np.where(history.follows_gap, 0.0, np.diff(history.current, prepend=0.0) * history.interval)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    variances = np.add.reduceat(unseen**2 / 4, starts)
    squares = ranges_in(groups, history.drawn) ** 2
    scatter = np.sqrt((variances + rounding**2) @ squares) / squares.sum()
    # An error in the charge also flattens every line, and more groups do not average that out.
    rows = np.diff(starts, append=len(groups))
    flattening = 2 * (rows @ variances) / (rows @ squares)
    return float(np.hypot(scatter, flattening))


def bms_capacity(history: History) -> tuple[float, float] | None:
    """The charge that moves the BMS's state of charge from 0 to 1, and its uncertainty as a share.

    None if the logs have no such state of charge, or one that does not fall as charge is drawn.
    """
    is_known = np.isfinite(history.bms_soc)
    if is_known.sum() < 2:
        return None
    steps = np.zeros(len(is_known))
    steps[is_known] = np.abs(np.diff(history.bms_soc[is_known], prepend=history.bms_soc[is_known][0]))
    is_jump = steps > max(BMS_JUMP, JUMP_IN_STEPS * np.quantile(steps, 0.9))
    groups = history.stretch + np.cumsum(is_jump, dtype=np.int64)
    fall = fall_with_charge(np.nan_to_num(history.bms_soc), is_known.astype(float), history.drawn, groups)
    if fall.correlation < LEAST_CORRELATION:
        return None
    capacity = 1 / fall.per_coulomb
    return capacity, float(np.hypot(fall.scatter, count_sd(history, groups, BMS_ROUNDING_SD * capacity)))
