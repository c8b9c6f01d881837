"""Values far above the rest of a log. They are left out if the file shows them to be false, and otherwise noted."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables.marks import is_no_reading
from packemu.scenarios.tables.rows import LOG_ROWS, are_few, last_known, note_rows
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import Witness

IMPOSSIBLE = {"A": 3e4, "W": 2e7}
"""No single string of cells carries this."""
UNLIKELY = {"A": 600.0, "W": 6e4}
"""Only a few packs carry this."""
LARGE = {"A": 100.0, "W": 5e3}
"""A smaller spike is an ordinary load, such as a kettle."""
LEAST_SAG = {"A": 2e-6, "W": 2e-8}
"""The share of its voltage that even the stiffest pack loses for each ampere or watt. It is 0.1 mΩ at 50 V."""

APART = 3.0
FAR_APART = 10.0
"""How many times the values around it an `UNLIKELY` one must be to stand out, and how many a `LARGE` one."""
LONGEST_SPIKE = 2
"""In rows. A value that lasts longer is a load, whatever the voltage does."""
MINORITY = 0.3
"""Values that fill more than this share of a log are its load, unless they are `IMPOSSIBLE`."""
SCATTER = 3.0
"""Noise seldom moves a voltage by more than this many of its usual steps from row to row."""
FEWEST_LEFT = 2
"""A load needs this many rows."""


def impossible_rows(table: Table, values: Array, unit: str, voltage: Witness | None, is_stamped: bool) -> Mask:
    """The rows whose value cannot be true. The others that are far above the rest get a warning."""
    sizes = np.abs(values)
    is_beyond = _beyond_any_pack(sizes, unit)
    rest = np.flatnonzero(~is_beyond)
    is_false, is_unsure = _judge(sizes[rest], unit, voltage.values[rest] if voltage else np.zeros(rest.size))
    is_typed = sizes.size < LOG_ROWS and not is_stamped and voltage is None  # then no logger can have failed
    is_impossible = is_beyond & (not is_typed)
    is_impossible[rest[is_false]] = True
    if (kept := np.append(rest[is_unsure], np.flatnonzero(is_beyond & is_typed))).size:
        what = f"of up to {sizes[kept].max():,.6g} {unit} taken as true, though far above the rest"
        note_rows(table, kept, what, "delete them if they are false")
    return is_impossible


def _beyond_any_pack(sizes: Array, unit: str) -> Mask:
    """The `IMPOSSIBLE` sizes. If the others lead up to them, the unit is more likely wrong, and they stay."""
    ordered = np.sort(sizes)
    below, above = ordered[:-1], ordered[1:]
    rows_left = np.arange(1, sizes.size)
    is_break = (above > IMPOSSIBLE[unit]) & (above > APART * below) & (rows_left >= FEWEST_LEFT)
    is_break &= _leaves_most(sizes.size) | ((below > 0) & (below < UNLIKELY[unit]))
    return sizes >= float(above[is_break].min(initial=np.inf))


def _leaves_most(count: int) -> Mask:
    """For each break between `count` sorted values, whether only a minority lies above it."""
    return np.arange(1, count) >= (1 - MINORITY) * count


def _judge(sizes: Array, unit: str, volts: Array) -> tuple[Mask, Mask]:
    """The rows that the file shows to be false, and the other rows that may be. `volts` are 0 if it has none."""
    is_mark, is_spike = _outliers(sizes, unit)
    is_high = _high_level(sizes, unit)
    is_outlier = is_mark | is_spike | is_high
    if not is_outlier.any():
        return is_outlier, is_outlier
    moved = _voltage_moves(volts, is_outlier)
    noise = SCATTER * np.median(np.abs(np.diff(volts)))
    least_move = LEAST_SAG[unit] * sizes * np.abs(np.median(volts))
    has_followed = moved > np.maximum(noise, least_move)
    # A voltage that is nominal, coarse or read slowly stays the same in most rows, and proves nothing.
    has_stayed = (noise > 0) & (moved <= noise) & (least_move > SCATTER * noise)
    is_brief = _run_lengths(is_mark) <= LONGEST_SPIKE
    is_false = is_mark & ~has_followed & (is_brief | (sizes >= UNLIKELY[unit])) & (is_mark.mean() <= MINORITY)
    is_false |= is_spike & has_stayed
    return is_false, ~is_false & (is_mark | is_spike | (is_high & ~has_followed))


def _outliers(sizes: Array, unit: str) -> tuple[Mask, Mask]:
    """The marks for no reading, and the other brief values, that stand out from their neighbours and from the log."""
    is_mark = is_no_reading(sizes)
    is_odd = is_mark | (_brief_peaks(sizes) & (sizes >= LARGE[unit]))
    if sizes.size < LOG_ROWS or is_odd.all():
        return np.zeros_like(is_odd), np.zeros_like(is_odd)
    around = np.maximum(*_on_both_sides(sizes, ~is_odd))
    is_unlikely = (sizes >= UNLIKELY[unit]) & (sizes > APART * around)
    is_above_all = sizes > APART * sizes[~is_odd].max()
    is_spike = is_odd & ~is_mark & is_above_all & (is_unlikely | (sizes >= FAR_APART * around))
    # Many spikes of one size are a pulsed load, but one may still stand above them.
    if not are_few(is_spike):
        is_spike &= sizes > APART * np.median(sizes[is_spike])
    return is_mark & (is_above_all | is_unlikely), is_spike


def _brief_peaks(sizes: Array) -> Mask:
    """The runs of up to `LONGEST_SPIKE` rows that are well above the row before and the row after."""
    padded = np.pad(sizes, 1)
    is_peak = np.zeros(sizes.size, bool)
    for length in range(1, min(LONGEST_SPIKE, sizes.size) + 1):
        lowest = sliding_window_view(sizes, length).min(axis=1)
        starts = np.flatnonzero(lowest > APART * np.maximum(padded[: lowest.size], padded[length + 1 :]))
        is_peak[starts[:, None] + np.arange(length)] = True
    return is_peak


def _high_level(sizes: Array, unit: str) -> Mask:
    """The `UNLIKELY` sizes above a wide break, however long they last."""
    ordered = np.sort(sizes)
    below, above = ordered[:-1], ordered[1:]
    is_break = (above >= UNLIKELY[unit]) & (above > FAR_APART * below) & (below > 0) & _leaves_most(sizes.size)
    return sizes >= float(above[is_break].min(initial=np.inf))


def _on_both_sides(values: Array, is_ordinary: Mask) -> tuple[Array, Array]:
    """For each row, the value of the nearest ordinary row before it and of the one after it."""
    return last_known(values, is_ordinary), last_known(values[::-1], is_ordinary[::-1])[::-1]


def _run_lengths(is_chosen: Mask) -> Array:
    """For each chosen row, how many chosen rows in turn it is one of."""
    run = np.cumsum(~is_chosen)
    return np.bincount(run, weights=is_chosen)[run].astype(float)


def _voltage_moves(volts: Array, is_outlier: Mask) -> Array:
    """For each outlier, how far the voltage in its run leaves the range between the voltages on the two sides."""
    is_moved = is_outlier | np.append(False, is_outlier[:-1])  # the voltage may be read one row late
    before, after = _on_both_sides(volts, ~is_moved)
    outside = np.maximum(np.minimum(before, after) - volts, volts - np.maximum(before, after))
    run = np.cumsum(~is_moved)
    farthest = np.zeros(run[-1] + 1)
    np.maximum.at(farthest, run, outside)
    return farthest.take(run)
