"""Putting a log's rows in the order of their time, where that cannot mix two tests or two sensors."""

from bisect import bisect_right

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.units import DAY
from packemu.scenarios.tables import notes
from packemu.scenarios.tables.rows import LOG_ROWS, are_few, leave_out
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import Clock

BREAKS_PER_MOVE = 3
"""A block of rows that is moved as a whole parts from its neighbours at this many places."""
LONGEST_NEW_STEP = 1.5
"""Sorting must not open a hole, so no step may then be longer than this many of the longest that the log had."""
UNSET_CLOCK = 366 * DAY
"""A few stamps that are this far from the rest were written before the logger had learnt the date."""


def put_in_order(table: Table, clock: Clock) -> bool:
    """Sort or leave out the rows at which the time turns back, and say whether that could be done."""
    if clock.seconds.size < LOG_ROWS:
        return False
    is_newest_first = np.sign(np.diff(clock.seconds)).sum() < 0
    seconds = -clock.seconds if is_newest_first else clock.seconds
    is_stray = _strays(seconds)
    order = np.argsort(seconds, kind="stable")
    if clock.is_stamp and _are_copies(table, seconds, is_stray):
        leave_out(table, is_stray, "that repeat earlier ones")
    elif (clock.is_stamp or are_few(is_stray)) and _is_only_displaced(seconds, order, is_stray):
        strays = [table.lines[row] for row in np.flatnonzero(is_stray)]
        table.notes.append(notes.on_rows(strays, "out of order sorted by their time"))
        table.keep_rows(order.tolist())
    elif are_few(is_stray):
        leave_out(table, is_stray, "whose time is out of order")
    else:
        return False
    return True


def before_clock_was_set(stamps: Array) -> Mask:
    """The few rows at the start of a log whose stamps are years before the rest."""
    is_early = np.zeros(stamps.size, bool)
    for row in np.flatnonzero(np.diff(stamps) > UNSET_CLOCK)[-1:]:
        is_early[: row + 1] = True
    return is_early & are_few(is_early)


def _strays(seconds: Array) -> Mask:
    """The fewest rows without which the time never falls."""
    last_times: list[float] = []
    last_rows: list[int] = []
    row_before = []
    for row, time in enumerate(seconds.tolist()):
        length = bisect_right(last_times, time)
        row_before.append(last_rows[length - 1] if length else -1)
        last_times[length : length + 1] = [time]
        last_rows[length : length + 1] = [row]
    is_stray = np.ones(seconds.size, bool)
    row = last_rows[-1]
    while row >= 0:
        is_stray[row] = False
        row = row_before[row]
    return is_stray


def _are_copies(table: Table, seconds: Array, is_stray: Mask) -> bool:
    """Whether each stray row is in the log a second time, as where two exports that overlap were joined."""
    if not np.isin(seconds[is_stray], seconds[~is_stray]).all():
        return False
    shared = np.flatnonzero(np.isin(seconds, seconds[is_stray]))
    part = table.only_rows(shared.tolist())
    rows = list(zip(*map(part.texts, part.filled_columns), strict=True))
    kept = {row for row, stray in zip(rows, is_stray[shared], strict=True) if not stray}
    return kept.issuperset(rows)


def _is_only_displaced(seconds: Array, order: Indices, is_stray: Mask) -> bool:
    """Whether sorting moves whole blocks to where they fit. It would weave two sensors' rows into each other."""
    breaks = np.count_nonzero(np.diff(order) != 1)
    moves = np.count_nonzero(np.diff(seconds) < 0)
    longest = np.diff(seconds[~is_stray]).max(initial=0)
    opens_hole = np.diff(seconds[order]).max() > LONGEST_NEW_STEP * longest
    return bool(breaks <= BREAKS_PER_MOVE * moves and not opens_hole)
