"""Choosing the column that is a log's clock, and checking its unit against the log's date stamps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names, times
from packemu.scenarios.tables.headers import Header, factor, find_all
from packemu.scenarios.tables.numbers import match_number, resolution, rounded
from packemu.scenarios.tables.table import Table, columns_named

TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 1e-3, "day": times.DAY}
"""What a time with no unit may be in."""

_CLOCKS = (*names.TEST_TIME, *names.TIME, *names.STEP_TIME, *names.STAMP, *names.TIME_OF_DAY)
_UNIX_TIME = (9e8, 4e9)
"""Seconds since 1970 from 1998 to 2096."""
_SHEET_DAYS = (36_000, 70_000)
"""The same years, as spreadsheets count them."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Clock:
    """A column read as seconds."""

    column: int
    seconds: Array
    has_unit: bool = True
    """False while seconds are only assumed."""
    is_stamp: bool = False
    note: str = ""

    def scaled(self, unit: str, witness: str) -> "Clock":
        """The same column in a unit that another column has shown."""
        note = "" if unit == "s" else f"the time is taken to be in {unit}, as {witness} shows"
        seconds = self.seconds if unit == "s" else rounded(self.seconds * TIME_UNITS[unit])
        return replace(self, seconds=seconds, has_unit=True, note=note or self.note)


def has_clock(headers: list[Header], asked: str | None) -> bool:
    """Whether a row of headers names a time."""
    return bool(columns_named(headers, asked) if asked else find_all(headers, _CLOCKS))


def read_clock(table: Table) -> Clock:
    """The table's time, which never falls. A table with its newest row first is turned round."""
    if not table.headers:
        groups = [table.filled_columns[:1]]
    elif table.keys.time_column:
        groups = [table.named(table.keys.time_column, "time_column")[:1]]
    else:
        groups = find_all(table.headers, _CLOCKS)
    clock = _first_usable(table, groups)
    if clock.seconds[-1] < clock.seconds[0]:
        table.keep_rows(list(range(len(table.lines)))[::-1])
        clock = _first_usable(table, [[clock.column]])
    return _spread_repeats(clock) if clock.is_stamp else _checked_against_stamps(table, clock)


def _first_usable(table: Table, groups: list[list[int]]) -> Clock:
    """Of several time columns, the first that runs one way. One that starts again at each step is the last resort."""
    refusals: list[ScenarioError] = []
    restarting: list[Clock] = []
    for group in groups:
        usable = []
        for column in group:
            try:
                clock = _read(table, column, table.keys.time_unit)
                if (joined := _steps_joined(table, clock)) is not None:
                    restarting.append(joined)
                else:
                    usable.append(_one_way(table, clock))
            except _Damaged as damage:
                raise damage.refusal from None
            except ScenarioError as refusal:
                refusals.append(refusal)
        if usable:
            _refuse_two_clocks(table, usable)
            # A stamp is rounded to the second or the minute, so step times that add up to the same are better.
            finer = [clock for clock in restarting if usable[0].is_stamp and _same(clock.seconds, usable[0].seconds)]
            return (finer or usable)[0]
    if restarting:
        return restarting[0]
    raise refusals[0] if refusals else table.error(f"has no time. {table.listing()} Choose one with time_column.")


class _Damaged(Exception):
    """A time column with a bad value, which no other column should quietly replace."""

    def __init__(self, refusal: ScenarioError) -> None:
        self.refusal = refusal


def _read(table: Table, column: int, stated: str | None) -> Clock:
    """A column of numbers, durations, times of day or date stamps."""
    texts = table.texts(column)
    first = next(filter(None, texts), "")
    compact = first.isdigit() and len(first) == 14 and first.startswith("20")
    if not first or (match_number(first) and not compact and not any(":" in text for text in texts[:3])):
        return _read_numbers(table, column, stated, texts)
    header = table.headers[column] if table.headers else Header("", "", None)
    if any(map(header.is_named, names.TIME_OF_DAY)) or table.keys.time_column:
        for date in table.find(("date", "datum", "日期")):
            joined = [f"{day} {time}" for day, time in zip(table.texts(date), texts, strict=True)]
            if ":" not in table.texts(date)[0] and (seconds := _stamps(table, joined)) is not None:
                return Clock(column, seconds, is_stamp=True, note=f"the date is from {table.title(date)}")
    parts = times.split_stamp(first)
    if times.two_parts(first) is not None and all(times.two_parts(text) is not None for text in texts):
        written = stated or (header.unit or "").split(":")[0].casefold()
        unit = factor({"hh": "h", "mm": "min", "m": "min"}.get(written, written), "s") if written else None
        if unit is None:
            raise table.error(
                f"{first!r} under {table.title(column)} could be hours and minutes, or minutes and seconds. "
                'Set time_unit to "h" or "min".'
            )
        return _past_midnight(Clock(column, np.round(np.array([times.two_parts(text) for text in texts]) * unit, 9)))
    if times.duration(first) is not None or (match_number(first) and not compact):
        read = [0.0 if text == "0" else times.duration(text) for text in texts]
    elif parts and not parts[0]:
        read = [part[1] if (part := times.split_stamp(text)) and not part[0] else None for text in texts]
    elif (seconds := _stamps(table, texts)) is not None:
        return Clock(column, seconds, is_stamp=True)
    else:
        read = [0.0 if _stamps(table, [first, text]) is not None else None for text in texts[:2000]] + [None]
    if None in read:
        at = min(read.index(None), len(texts) - 1)
        raise table.error(
            f"{texts[at]!r:.40} under {table.title(column)} is not a time. {table.listing()} "
            "Correct the row, or set time_column or date_format.",
            table.lines[at],
        )
    return _past_midnight(Clock(column, np.array(read)))


def _read_numbers(table: Table, column: int, stated: str | None, texts: list[str]) -> Clock:
    is_date = bool(table.headers) and any(map(table.headers[column].is_named, names.STAMP))
    try:
        values = table.written(column)
    except ScenarioError as refusal:
        if all(durations := [times.duration(text) is not None or text == "0" for text in texts]) and durations:
            return Clock(column, np.array([times.duration(text) or 0.0 for text in texts]))
        raise _Damaged(refusal) if any(texts) and not is_date else refusal from None
    seconds, named = table.column(column, "s", stated)
    if not named:
        for scale in (1.0, 1e3, 1e6, 1e9):
            if _UNIX_TIME[0] < values.min() / scale and values.max() / scale < _UNIX_TIME[1]:
                note = "" if scale == 1 else f"the time is taken to count 1/{scale:,.0f} s since 1970"
                return Clock(column, values if scale == 1 else (values - values[0]) / scale, True, True, note)
        is_day = is_date and "date" in table.headers[column].name
        if is_day and _SHEET_DAYS[0] < values.min() and values.max() < _SHEET_DAYS[1]:
            days = np.round((values - values[0]) * times.DAY, 3)
            return Clock(column, days, True, True, "the time is taken to be a spreadsheet's count of days")
        if is_day:
            raise table.error(f"{table.title(column)} holds no dates. {table.listing()} Set time_column or time_unit.")
    return Clock(column, seconds, named, named and is_date and seconds.min() > _UNIX_TIME[0])


def _stamps(table: Table, texts: list[str]) -> Array | None:
    parts = [part for text in texts if (part := times.split_stamp(text))]
    try:
        return times.stamps(parts, table.keys.date_format) if len(parts) == len(texts) else None
    except times.AmbiguousDates as error:
        raise table.error(f'{error}. Set date_format, such as "%d/%m/%Y" or "%m/%d/%Y".') from None


def _past_midnight(clock: Clock) -> Clock:
    """A time of day that falls from the evening to the early morning has gone into the next day."""
    wraps = np.diff(clock.seconds, prepend=clock.seconds[0]) < -0.9 * times.DAY
    if clock.seconds.max() >= times.DAY or not wraps.any():
        return clock
    return replace(clock, seconds=clock.seconds + times.DAY * np.cumsum(wraps), note="the time passes midnight")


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
    elapsed = np.diff(clock.seconds)
    for column in (at for group in find_all(table.headers, (*names.STEP_TIME, *names.TIME)) for at in group):
        try:
            found = _read(table, column, None)
        except (ScenarioError, _Damaged):
            continue
        steps = np.diff(found.seconds)
        is_named = any(map(table.headers[column].is_named, names.STEP_TIME))
        if found.is_stamp or not (is_named or (steps < 0).any()):
            continue
        for unit in [1.0] if found.has_unit else TIME_UNITS.values():
            moving = (steps > 0) & (elapsed > 0)
            if moving.any() and abs(np.median(unit * steps[moving] / elapsed[moving]) - 1) < 0.1:
                return found.seconds * unit
    return None


def _steps_joined(table: Table, clock: Clock) -> Clock | None:
    """A time that starts again at each step, with the steps put end to end; None if it is no such time."""
    header = table.headers[clock.column] if table.headers else Header("", "", None)
    is_step_time = any(map(header.is_named, names.STEP_TIME))
    falls = np.diff(clock.seconds) < 0
    if clock.is_stamp or not falls.any() or falls.all() or any(map(header.is_named, names.TEST_TIME)):
        return None
    changes = step_changes(table)
    if not is_step_time and (falls & ~changes).any():
        return None
    before = np.concatenate([[0.0], np.cumsum(np.where(falls | changes, clock.seconds[:-1], 0.0))])
    return replace(clock, seconds=np.round(clock.seconds + before, 9), note="the steps' times are added up")


def _one_way(table: Table, clock: Clock) -> Clock:
    fix = f"{table.listing()} Choose another time with time_column"
    if clock.seconds.min() == clock.seconds.max():
        raise table.error(f"has only one time under {table.title(clock.column)}. {fix}, or give two or more.")
    steps = np.sign(np.diff(clock.seconds))
    if (back := np.flatnonzero(steps * (-1 if steps.sum() < 0 else 1) < 0)).size:
        line = table.lines[back[0] + 1]
        raise table.error(f"the time turns back under {table.title(clock.column)}. {fix}, or sort the rows.", line)
    return clock


def _same(one: Array, other: Array) -> bool:
    slack = 2 * max(_tick(one), _tick(other)) + 1e-3 * np.ptp(one)
    return bool(np.abs(one - one[0] - other + other[0]).max() <= slack)


def _refuse_two_clocks(table: Table, clocks: list[Clock]) -> None:
    for other in clocks[1:]:
        if not other.is_stamp and abs(np.ptp(other.seconds) / np.ptp(clocks[0].seconds) - 1) > 0.02:
            raise table.error(
                f"has both {table.title(clocks[0].column)} and {table.title(other.column)}, which differ. "
                "Choose one with time_column."
            )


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
    return replace(clock, seconds=seconds, note=f"rows that share a stamp are spread over its {tick:g} s")


def _other_clocks(table: Table, clock: Clock) -> Iterator[Clock]:
    for group in find_all(table.headers, (*names.STAMP, *names.TIME_OF_DAY)):
        for column in (at for at in group if at != clock.column):
            try:
                other = _read(table, column, None)
            except (ScenarioError, _Damaged):
                continue
            if other.is_stamp and other.seconds[-1] > other.seconds[0] and _tick(other.seconds) < times.DAY:
                yield other


def _checked_against_stamps(table: Table, clock: Clock) -> Clock:
    """Most stretches of the log must last as long by both. The rest may hold a pause or a change to summer time."""
    for stamps in _other_clocks(table, clock):
        tick = _tick(stamps.seconds)
        stretches = int(np.clip(np.ptp(stamps.seconds) / max(20 * tick, 1e-9), 1, 15))
        edges = np.unique(np.linspace(0, clock.seconds.size - 1, stretches + 1).astype(int))
        by_stamps, by_clock = np.diff(stamps.seconds[edges]), np.diff(clock.seconds[edges])
        slack = tick + 0.05 * np.abs(by_stamps)
        units = {"s": 1.0} if clock.has_unit else TIME_UNITS
        fits = [name for name, unit in units.items() if np.mean(np.abs(by_stamps - unit * by_clock) <= slack) >= 0.5]
        if len(fits) == 1:
            return clock.scaled(fits[0], table.title(stamps.column))
        # Stamps run on while a test is paused, so they may be ahead of a stated unit, but not by a whole unit.
        ratio = np.ptp(stamps.seconds) / np.ptp(clock.seconds)
        if not fits and not (clock.has_unit and 1 < ratio < 30 and stretches < 3):
            raise table.error(
                f"{table.title(clock.column)} spans {np.ptp(clock.seconds):,.6g} s, but {table.title(stamps.column)} "
                f"spans {np.ptp(stamps.seconds):,.6g} s. Set time_column or time_unit, or list the wrong column in "
                "ignore_columns."
            )
    return clock
