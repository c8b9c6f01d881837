"""Choosing the column that is a log's clock, and checking its unit against the log's date stamps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names, times
from packemu.scenarios.tables.asking import ask_which
from packemu.scenarios.tables.headers import Header, find_all
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.row_order import before_clock_was_set, put_in_order
from packemu.scenarios.tables.rows import are_few, leave_out
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import TIME_UNITS, Clock, DamagedTime, read_times

_CLOCKS = (*names.TEST_TIME, *names.TIME, *names.STEP_TIME, *names.STAMP, *names.TIME_OF_DAY)
_MOST_REPAIRS = 3
"""A log may have damaged times, and then rows out of order."""


class _TurnsBack(ScenarioError):
    """A column of times that does not run one way."""

    def __init__(self, refusal: str, clock: Clock) -> None:
        super().__init__(refusal)
        self.clock = clock


def has_clock(headers: list[Header], asked: str | None) -> bool:
    """Whether a row of headers names a time."""
    return bool(columns.candidates(headers, asked, _CLOCKS))


def read_clock(table: Table) -> Clock:
    """The table's time, which never falls. A table with its newest row first is turned round."""
    if not table.headers:
        groups = [table.filled_columns[:1]]
    elif table.keys.time_column:
        groups = [columns.named(table, table.keys.time_column, "time_column")[:1]]
    else:
        groups = find_all(table.headers, _CLOCKS)
    clock = _repaired(table, groups)
    if clock.seconds[-1] < clock.seconds[0]:
        table.keep_rows(list(range(len(table.lines)))[::-1])
        clock = _first_usable(table, [[clock.column]])
    if not clock.is_stamp:
        return _unit_by_other_times(table, _checked_against_stamps(table, clock))
    is_early = before_clock_was_set(clock.seconds)
    leave_out(table, is_early, "whose date is years before the rest")
    return _spread_repeats(replace(clock, seconds=clock.seconds[~is_early]))


def _repaired(table: Table, groups: list[list[int]]) -> Clock:
    """The first usable time. If there is none, a log's few faulty rows are sorted or left out."""
    for _ in range(_MOST_REPAIRS):
        try:
            return _first_usable(table, groups)
        except DamagedTime as damage:
            if not damage.rows.any() or not are_few(damage.rows):
                raise
            leave_out(table, damage.rows, "whose time cannot be read")
        except _TurnsBack as fault:
            if not put_in_order(table, fault.clock):
                raise
    return _first_usable(table, groups)


def _first_usable(table: Table, groups: list[list[int]]) -> Clock:
    """Of several time columns, the first that runs one way. One that starts again at each step is the last resort."""
    refusals: list[ScenarioError] = []
    restarting: list[Clock] = []
    for group in groups:
        usable = []
        for column in group:
            try:
                clock = read_times(table, column, table.keys.time_unit)
                if (joined := _steps_joined(table, clock)) is not None:
                    restarting.append(joined)
                else:
                    usable.append(_one_way(table, clock))
            except ScenarioError as refusal:
                if isinstance(refusal, DamagedTime) and refusal.is_numbers:
                    raise
                refusals.append(refusal)
        if usable and len(usable) < len(group) and not table.headers[group[0]].name:
            raise table.error(f"has its time in several parts. {table.listing()} Join them, or set time_column.")
        if usable:
            _refuse_two_clocks(table, usable)
            # A stamp is rounded to the second or the minute, so step times that add up to the same are better.
            finer = [clock for clock in restarting if usable[0].is_stamp and _same(clock.seconds, usable[0].seconds)]
            return (finer or usable)[0]
    if restarting:
        return restarting[0]
    raise refusals[0] if refusals else table.error(f"has no time. {table.listing()} Choose one with time_column.")


def step_changes(table: Table) -> Mask:
    """For each pair of rows in turn, whether the cycler's step differs between them."""
    changes = np.zeros(len(table.lines) - 1, bool)
    for group in find_all(table.headers, names.STEP):
        for column in (at for at in group if table.headers[at].unit in (None, "1", "-", "#")):
            texts = np.array(table.texts(column), object)
            changes |= texts[1:] != texts[:-1]
    return changes | table.summary_between_rows()


def step_times(table: Table, clock: Clock) -> Array | None:
    """Each row's time since its step began, if a column has it."""
    for found in _other_clocks(table, replace(clock, column=-1), (*names.STEP_TIME, *names.TIME)):
        is_named = any(map(table.headers[found.column].is_named, names.STEP_TIME))
        if not found.is_stamp and (is_named or (np.diff(found.seconds) < 0).any()):
            for unit in [1.0] if found.has_unit else TIME_UNITS.values():
                if _keeps_pace(found.seconds * unit, clock.seconds):
                    return found.seconds * unit
    return None


def _steps_joined(table: Table, clock: Clock) -> Clock | None:
    """A time that starts again at each step, with the steps put end to end; None if it is no such time."""
    header = table.headers[clock.column] if table.headers else Header("", "", None)
    is_step_time = any(map(header.is_named, names.STEP_TIME))
    falls = np.diff(clock.seconds) < 0
    if clock.is_stamp or clock.seconds.min() < 0 or not falls.any() or falls.all():
        return None
    if any(map(header.is_named, names.TEST_TIME)):
        return None
    changes = step_changes(table)
    if not is_step_time and (falls & ~changes).any():
        return None
    before = np.concatenate([[0.0], np.cumsum(np.where(falls | changes, clock.seconds[:-1], 0.0))])
    return clock.changed(np.round(clock.seconds + before, 9), Finding("the steps' times are added up"))


def _one_way(table: Table, clock: Clock) -> Clock:
    fix = f"{table.listing()} Choose another time with time_column"
    if clock.seconds.min() == clock.seconds.max():
        raise table.error(f"has only one time under {table.title(clock.column)}. {fix}, or give two or more.")
    steps = np.sign(np.diff(clock.seconds))
    if clock.is_stamp and not steps.all() and _tick(clock.seconds) == times.DAY:
        raise table.error(f"{table.title(clock.column)} has dates but no time of day. {fix}.")
    if (back := np.flatnonzero(steps * (-1 if steps.sum() < 0 else 1) < 0)).size:
        line = table.lines[back[0] + 1]
        problem = f"the time turns back under {table.title(clock.column)}. {fix}, or keep one test or sensor in a file."
        raise _TurnsBack(str(table.error(problem, line)), clock)
    return clock


def _same(one: Array, other: Array) -> bool:
    slack = 2 * max(_tick(one), _tick(other)) + 1e-3 * np.ptp(one)
    return bool(np.abs(one - one[0] - other + other[0]).max() <= slack)


def _refuse_two_clocks(table: Table, clocks: list[Clock]) -> None:
    for other in clocks[1:]:
        if not other.is_stamp and abs(np.ptp(other.seconds) / np.ptp(clocks[0].seconds) - 1) > 0.02:
            cause = f"has both {table.title(clocks[0].column)} and {table.title(other.column)}, which differ"
            raise ask_which(table, cause, "time_column", [columns.key_for(table, clock.column) for clock in clocks])


def _tick(seconds: Array) -> float:
    """What the times are rounded to."""
    since = np.round(seconds - seconds[0], 6)
    return next((unit for unit in (times.DAY, 60.0) if not np.any(since % unit)), resolution(since))


def _spread_repeats(clock: Clock) -> Clock:
    """Rows that are logged faster than their stamps can show are spread evenly over the stamp's second or minute."""
    _, first, group, counts = np.unique(clock.seconds, return_index=True, return_inverse=True, return_counts=True)
    if 2 * counts[counts > 1].size <= counts.size or (counts.max() < 3 and np.diff(clock.seconds[first]).max() > 1):
        return clock
    tick = min(_tick(clock.seconds), np.diff(clock.seconds[first]).min())
    seconds = clock.seconds + tick * (np.arange(group.size) - first[group]) / counts[group]
    return clock.changed(seconds, f"rows that share a stamp are spread over its {tick:g} s")


def _other_clocks(table: Table, clock: Clock, usual: tuple[str, ...]) -> Iterator[Clock]:
    """The other columns with these names that can be read as times."""
    for column in dict.fromkeys(at for group in find_all(table.headers, usual) for at in group):
        try:
            if column != clock.column:
                yield read_times(table, column, None)
        except ScenarioError:
            continue


def _unit_by_other_times(table: Table, clock: Clock) -> Clock:
    """A time with no unit takes the one that makes it keep pace with another, such as the time in the step."""
    for other in () if clock.has_unit else _other_clocks(table, clock, _CLOCKS):
        for name, unit in TIME_UNITS.items():
            if other.has_unit and not other.is_stamp and _keeps_pace(other.seconds, clock.seconds * unit):
                return clock.scaled(name, table.title(other.column))
    return clock


def _keeps_pace(one: Array, other: Array) -> bool:
    steps, elapsed = np.diff(one), np.diff(other)
    moving = (steps > 0) & (elapsed > 0)
    return bool(moving.any() and abs(np.median(steps[moving] / elapsed[moving]) - 1) < 0.1)


def _checked_against_stamps(table: Table, clock: Clock) -> Clock:
    """Most stretches of the log must last as long by both. The rest may hold a pause or a change to summer time."""
    for stamps in _other_clocks(table, clock, (*names.STAMP, *names.TIME_OF_DAY)):
        tick = _tick(stamps.seconds)
        if not stamps.is_stamp or stamps.seconds[-1] <= stamps.seconds[0] or tick == times.DAY:
            continue
        stretches = int(np.clip(np.ptp(stamps.seconds) / max(20 * tick, 1e-9), 1, 15))
        rising = np.maximum.accumulate(stamps.seconds)
        edges = np.unique(np.searchsorted(rising, np.linspace(rising[0], rising[-1], stretches + 1)))
        by_stamps, by_clock = np.diff(stamps.seconds[edges]), np.diff(clock.seconds[edges])
        slack = tick + 0.05 * np.abs(by_stamps)
        units = {"s": 1.0} if clock.has_unit else TIME_UNITS
        fits = [name for name, unit in units.items() if np.mean(np.abs(by_stamps - unit * by_clock) <= slack) >= 0.5]
        if len(fits) == 1:
            return clock.scaled(fits[0], table.title(stamps.column))
        # Stamps run on while a test is paused, so they may be ahead of a stated unit, but not by a whole unit.
        ratio = np.ptp(stamps.seconds) / np.ptp(clock.seconds)
        if "s" not in fits and not (clock.has_unit and 1 < ratio < 30 and stretches < 3):
            raise table.error(
                f"{table.title(clock.column)} spans {np.ptp(clock.seconds):,.6g} s, but {table.title(stamps.column)} "
                f"spans {np.ptp(stamps.seconds):,.6g} s. Set time_column or time_unit, or list the wrong column in "
                "ignore_columns."
            )
    return clock
