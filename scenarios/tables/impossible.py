"""Values that no pack carried: negative ones that a logger wrote with no sign, and its marks for no reading."""

from itertools import product

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import names, notes
from packemu.scenarios.tables.direction import read_states, sign_by_soc, sign_by_voltage_jumps, stated_sign
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.rows import LOG_ROWS
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import Witness, Witnesses

IMPOSSIBLE = {"A": 3e4, "W": 2e7}
"""No single string of cells carries this."""
UNLIKELY = {"A": 600.0, "W": 6e4}
"""Only a few packs carry this."""
FELT = {"A": 100.0, "W": 5e3}
"""This moves the voltage of any pack by more than `STILL_VOLTAGE`."""
STILL_VOLTAGE = 0.002
"""As a share of the voltage."""

COUNTS = (2**16, 2**24, 2**32)
SCALES = (1.0, 0.1, 0.01, 0.001)
"""A logger keeps a value as a whole number, which has one of `COUNTS` states and counts in one of `SCALES`."""
NO_READING = (
    *(round(whole * scale, 3) for whole in (2**15 - 1, 2**15, 2**16 - 2, 2**16 - 1) for scale in SCALES),
    *(round(whole * scale, 3) for whole in (2**31 - 1, 2**31, 2**32 - 1) for scale in SCALES),
    *(999.9, 999.99, 9999.0, 9999.9),
)
"""What loggers write when they have no reading."""
ALIKE = 0.05
"""Such a mark is a reading after all if the log has other values within this share of it."""

EMPTY_MIDDLE = (0.4, 0.6)
"""Values that wrap lie near the two ends of their range, and never between these shares of it."""
UPPER_PART = 0.75
NEAR_TOP = 0.9
AT_TOP = 0.98
"""Shares of the range. The nearer high values are to its top, the less other evidence it takes that they wrapped."""
LOADED = 0.01
"""A value below this share of the range may be a sensor's offset at rest, which shows nothing of the sign."""

APART = 3.0
FAR_APART = 10.0
"""How many times the largest ordinary value an `UNLIKELY` one must be to be doubted, and how many a `FELT` one."""
MOST_DOUBTED = 0.3
"""Values that fill more than this share of a log are its load, unless they are `IMPOSSIBLE`."""


def _is_no_reading(values: Array) -> Mask:
    sizes = np.abs(values)
    is_mark = np.isin(sizes, NO_READING)
    others = sizes[~is_mark]
    lone = [mark for mark in np.unique(sizes[is_mark]) if not np.any(np.abs(others - mark) < ALIKE * mark)]
    return np.isin(sizes, lone)


def unwrapped(table: Table, values: Array, unit: str, witnesses: Witnesses, is_stamped: bool) -> Array:
    """The values, with the negative ones restored if the logger wrote them as unsigned numbers."""
    is_reading = ~_is_no_reading(values)
    if values.size < LOG_ROWS or not is_reading.any() or table.find(names.CYCLER):
        return values
    side = -1.0 if values[is_reading].max() <= 0 else 1.0  # a program may have turned the sign afterwards
    sizes = side * values
    span = _span_of_wrap(sizes[is_reading], unit)
    if span is None:
        return values
    is_high = (sizes > span / 2) & (sizes < span)
    restored = np.where(is_high, np.round(values - side * span, 3), values)
    has_wrapped = _wrap_shown(table, values, is_high, span, unit, witnesses)
    if has_wrapped is None:
        has_wrapped = _looks_wrapped(sizes[is_high], span, unit, is_stamped)
        if not has_wrapped and sizes[is_high].min() > max(NEAR_TOP * span, UNLIKELY[unit]):
            _note(table, is_high, f"taken as true, though they may be negative values that wrapped at {span:g} {unit}")
    if not has_wrapped:
        return values
    first = is_high.argmax()
    example = f"{values[first]:,.10g} is {restored[first]:,.10g}"
    _note(table, is_high, f"taken to have wrapped at {span:,.10g} {unit}, so that {example}")
    return restored


def _note(table: Table, rows: Mask, what: str) -> None:
    table.notes.append(notes.on_rows([table.lines[row] for row in np.flatnonzero(rows)], what))


def _span_of_wrap(sizes: Array, unit: str) -> float | None:
    """The range of an unsigned number at whose two ends these values lie, if there is one."""
    if sizes.min() < 0:
        return None
    last_digit = resolution(sizes)
    for count, scale in product(COUNTS, SCALES):
        shares = sizes / (count * scale)
        upper = shares[shares > EMPTY_MIDDLE[0]]
        if not upper.size or upper.max() >= 1 or upper.min() < EMPTY_MIDDLE[1]:
            continue
        may_be_rounded = scale < last_digit and upper.min() > AT_TOP and count * scale > UNLIKELY[unit]
        if scale == last_digit or may_be_rounded:
            return count * scale
    return None


def _wrap_shown(
    table: Table, values: Array, is_high: Mask, span: float, unit: str, witnesses: Witnesses
) -> bool | None:
    """Whether the high values flow the other way than the low ones, as no pulse does. None if nothing shows it."""
    least = np.abs(values[is_high]).min()
    if least > FAR_APART * IMPOSSIBLE[unit]:
        return True
    if least < UNLIKELY[unit] and read_states(table):  # these give the direction of values that have no sign
        return False
    is_low = ~is_high & (np.abs(values) > LOADED * span)
    with_high = is_high[1:] | is_high[:-1]
    high_sign = _sign_shown(values, witnesses, with_high)
    low_sign = _sign_shown(values, witnesses, (is_low[1:] | is_low[:-1]) & ~with_high)
    if not high_sign:
        return None
    if low_sign:
        return high_sign != low_sign
    if high_sign == stated_sign(table):
        return False
    contradicts_scenario = high_sign == -stated_sign(table) and (is_low.any() or span > UNLIKELY[unit])
    return True if contradicts_scenario and least > UPPER_PART * span else None


def _looks_wrapped(high: Array, span: float, unit: str, is_stamped: bool) -> bool:
    """Whether the high values' digits or size show a wrap. A plan, which has no stamps, needs more of that."""
    restored = np.round(span - high, 3)
    if _is_rounder(restored, high):
        return is_stamped or bool(high.min() > UPPER_PART * span)
    if unit == "A" and high.min() > FAR_APART * UNLIKELY[unit]:
        return True
    if span < UNLIKELY[unit] or high.min() < UPPER_PART * span or _is_rounder(high, restored):
        return False
    # Many cars charge at 60 kW, but few packs carry 600 A and nothing a little below it.
    return bool(high.max() > AT_TOP * span or (unit == "A" and is_stamped and high.min() > NEAR_TOP * span))


def _is_rounder(values: Array, others: Array) -> bool:
    """Whether the values have two digits fewer than the others, as -5 has than 650.36. That is rarely chance."""
    return resolution(values / 100) >= resolution(others)


def _sign_shown(values: Array, witnesses: Witnesses, pairs: Mask) -> int:
    """1 if these pairs of rows show that positive values discharge, -1 if that they charge, or 0."""
    return sign_by_soc(values, witnesses, pairs) or sign_by_voltage_jumps(values, witnesses, pairs, fewest=1)


def impossible_rows(table: Table, values: Array, unit: str, voltage: Witness | None) -> Mask:
    """The rows whose value is far above all others, and either cannot be true or leaves the voltage as it was."""
    sizes = np.abs(values)
    is_doubted = _far_above_the_rest(sizes, unit)
    if not is_doubted.any():
        return is_doubted
    is_suspect = _is_no_reading(values)
    if voltage:
        is_suspect |= sizes >= UNLIKELY[unit]
        is_suspect |= sizes >= max(FELT[unit], FAR_APART * sizes[~is_doubted].max())
        is_suspect &= _leaves_voltage_still(voltage.values, is_doubted)
    is_impossible: Mask = is_doubted & (is_suspect | (sizes > IMPOSSIBLE[unit]))
    if not voltage:
        _note_unlikely(table, sizes, is_doubted & ~is_impossible, unit)
    return is_impossible


def _far_above_the_rest(sizes: Array, unit: str) -> Mask:
    """The rows above the lowest wide break in the sizes that leaves most of a log below it."""
    if sizes.size < LOG_ROWS:
        return np.zeros(sizes.size, bool)
    ordered = np.sort(sizes)
    below, above = ordered[:-1], ordered[1:]
    is_minority = np.arange(1, sizes.size) >= (1 - MOST_DOUBTED) * sizes.size
    is_beyond = (above > IMPOSSIBLE[unit]) & (below > 0) & (below < UNLIKELY[unit])
    breaks = np.flatnonzero((above > APART * below) & (is_minority | is_beyond))
    return sizes > (ordered[breaks[0]] if breaks.size else np.inf)


def _leaves_voltage_still(voltage: Array, is_doubted: Mask) -> Mask:
    """The doubted rows in whose whole run the voltage moves no more than it does between ordinary rows."""
    rows = np.arange(voltage.size)
    expected = np.interp(rows, rows[~is_doubted], voltage[~is_doubted])
    ordinary_steps = np.abs(np.diff(voltage))[~is_doubted[1:] & ~is_doubted[:-1]]
    usual_step = np.quantile(ordinary_steps, 0.9) if ordinary_steps.size else 0.0
    moves = np.abs(voltage - expected) > np.maximum(STILL_VOLTAGE * np.abs(expected), APART * usual_step)
    run = np.cumsum(~is_doubted)
    return is_doubted & ~np.isin(run, run[moves & is_doubted])


def _note_unlikely(table: Table, sizes: Array, is_doubted: Mask, unit: str) -> None:
    """With no voltage, a glitch cannot be told from a pulse, so it stays."""
    rest = sizes[~is_doubted & (sizes < UNLIKELY[unit])].max(initial=0)
    rows = is_doubted & (sizes > max(UNLIKELY[unit], FAR_APART**2 * rest))
    if rows.any() and rest:
        _note(table, rows, f"of up to {sizes[rows].max():,.6g} {unit} taken as true, though far above the rest")
