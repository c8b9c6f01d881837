"""Values that passed the end of a logger's range of whole numbers, and came back at its other end."""

from itertools import product

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import names
from packemu.scenarios.tables.direction import read_states, sign_by_soc, sign_by_voltage_jumps, stated_sign
from packemu.scenarios.tables.impossible import FAR_APART, IMPOSSIBLE, UNLIKELY
from packemu.scenarios.tables.marks import SCALES, is_no_reading
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.rows import LOG_ROWS, note_rows
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import Witnesses

COUNTS = (2**16, 2**24, 2**32)
"""How many states a logger's whole number may have."""
MIDDLE = (0.4, 0.6)
"""Values that wrap seldom lie between these shares of their range. If some do, only the voltage can show a wrap."""
UPPER_PART = 0.75
NEAR_TOP = 0.9
AT_TOP = 0.98
"""Shares of the range. The nearer high values are to its top, the less other evidence it takes that they wrapped."""
LOADED = 0.01
"""A value below this share of the range may be a sensor's offset at rest, which shows nothing of the sign."""
MOST_UNEXPLAINED = 0.2
"""The voltage follows a load that leaves at most this share of the variance of its steps unexplained."""
CLEARLY_BETTER = 2.0
"""One reading of the values is the true one if every other leaves this many times as much unexplained."""


def unwrapped(table: Table, values: Array, unit: str, witnesses: Witnesses, is_stamped: bool) -> Array:
    """The values, with the negative ones restored if the logger wrote them as unsigned numbers."""
    is_reading = ~is_no_reading(values)
    if values.size < LOG_ROWS or not is_reading.any() or table.find(names.CYCLER):
        return values
    side = -1.0 if values[is_reading].max() <= 0 else 1.0  # a program may have turned the sign afterwards
    sizes = side * values
    span = _span_of_wrap(sizes[is_reading], unit)
    if span is None:
        _note_overflow(table, np.where(is_reading, values, 0.0), unit)
        return values
    is_high = (sizes > span / 2) & (sizes < span)
    restored = np.where(is_high, np.round(values - side * span, 3), values)
    is_split = not np.any(is_reading & (sizes > MIDDLE[0] * span) & (sizes < MIDDLE[1] * span))
    if is_split:
        is_shown = _wrap_shown(table, values, is_high, span, unit, witnesses)
    else:
        is_shown = _wrap_shown_by_voltage(table, values, restored, witnesses)
    rows = np.flatnonzero(is_high)
    wrap = f"wrapped at {span:,.10g} {unit}, so that {values[rows[0]]:,.10g} is {restored[rows[0]]:,.10g}"
    if is_shown or (is_shown is None and is_split and _looks_wrapped(sizes[is_high], span, unit, is_stamped)):
        remedy = "" if is_shown else "if they are true, add a row with a small value of the other sign"
        note_rows(table, rows, f"taken to have {wrap}", remedy)
        return restored
    if is_shown is None and _may_have_wrapped(sizes, is_high, span):
        note_rows(table, rows, f"taken as true, though they may have {wrap}", "if so, correct them in the file")
    return values


def _span_of_wrap(sizes: Array, unit: str) -> float | None:
    """The range of an unsigned number into whose upper half these values reach, if there is one."""
    if sizes.min() < 0:
        return None
    last_digit = resolution(sizes)
    for count, scale in product(COUNTS, SCALES):
        shares = sizes / (count * scale)
        if not 1 / 2 < shares.max() < 1:
            continue
        is_at_top = shares[shares > MIDDLE[0]].min() > AT_TOP
        may_be_rounded = scale < last_digit and is_at_top and count * scale > UNLIKELY[unit]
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


def _wrap_shown_by_voltage(table: Table, values: Array, restored: Array, witnesses: Witnesses) -> bool | None:
    """Whether the voltage follows the restored values, and not the written ones. None if it does not show that."""
    if read_states(table):  # these give the direction of values that have no sign
        return False
    if witnesses.voltage is None:
        return None
    is_high = restored != values
    without_sign = np.where(is_high, -values, values)
    volts = witnesses.voltage.values
    as_restored, as_written, as_unsigned = (_unexplained(volts, load) for load in (restored, values, without_sign))
    if CLEARLY_BETTER * as_written < as_restored:
        return False
    if as_restored > MOST_UNEXPLAINED:
        return None
    if CLEARLY_BETTER * as_restored < min(as_written, as_unsigned):
        return True
    # The voltage follows two levels of load however they are read. Then the stated sign and the digits must agree.
    sign = sign_by_voltage_jumps(restored, witnesses, np.diff(is_high), may_be_one_row=True)
    return True if sign and sign == stated_sign(table) and _is_rounder(restored[is_high], values[is_high]) else None


def _unexplained(volts: Array, load: Array) -> float:
    """The share of the variance of the voltage's steps that no resistance explains by the load's steps."""
    rises, changes = np.diff(volts), np.diff(load)
    whole = (rises @ rises) * (changes @ changes)
    return max(round(float(1 - (rises @ changes) ** 2 / whole), 6), 0.0) if whole else 1.0


def _looks_wrapped(high: Array, span: float, unit: str, is_stamped: bool) -> bool:
    """Whether the high values' digits or size show a wrap. A plan, which has no stamps, needs more of that."""
    restored = np.round(span - high, 3)
    if _is_rounder(restored, high):
        return is_stamped or bool(high.min() > UPPER_PART * span)
    if not is_stamped:
        return bool(high.min() > IMPOSSIBLE[unit])
    if unit == "A" and high.min() > FAR_APART * UNLIKELY[unit]:
        return True
    if span < UNLIKELY[unit] or high.min() < UPPER_PART * span or _is_rounder(high, restored):
        return False
    # Many cars charge at 60 kW, but few packs carry 600 A and nothing a little below it.
    return bool(high.max() > AT_TOP * span or (unit == "A" and high.min() > NEAR_TOP * span))


def _may_have_wrapped(sizes: Array, is_high: Mask, span: float) -> bool:
    """Whether the high values keep near the top, leap there from the bottom, or are rounder when they are restored."""
    high = sizes[is_high]
    return bool(
        high.min() > NEAR_TOP * span or _leaps(sizes, span).any() or _is_rounder(np.round(span - high, 3), high)
    )


def _leaps(values: Array, span: float) -> Mask:
    """For each row, whether its value lies at the other end of the range from the one before."""
    steps = np.abs(np.diff(values, prepend=values[0]))
    leaps: Mask = (steps > NEAR_TOP * span) & (steps < span)
    return leaps


def _note_overflow(table: Table, values: Array, unit: str) -> None:
    """A signed number that passes its largest value turns negative, as 350 A does into -305.36 A."""
    span = COUNTS[0] * resolution(values)
    if np.abs(values).max() > span / 2 or resolution(values) not in SCALES:
        return
    is_suspect = _leaps(values, span)
    for side in (1, -1):
        is_far = side * values > span / 4
        if is_far.any() and _is_rounder(np.round(values[is_far] - side * span, 3), values[is_far]):
            is_suspect |= is_far
    if is_suspect.any():
        what = f"taken as true, though the values may have passed ±{span / 2:,.10g} {unit} and changed their sign"
        note_rows(table, np.flatnonzero(is_suspect), what, "if so, correct them in the file")


def _is_rounder(values: Array, others: Array) -> bool:
    """Whether the values have two digits fewer than the others, as -5 has than 650.36. That is rarely chance."""
    return resolution(values / 100) >= resolution(others)


def _sign_shown(values: Array, witnesses: Witnesses, pairs: Mask) -> int:
    """1 if these pairs of rows show that positive values discharge, -1 if that they charge, or 0."""
    return sign_by_soc(values, witnesses, pairs) or sign_by_voltage_jumps(values, witnesses, pairs, may_be_one_row=True)
