"""One column of a table as seconds, whether it holds numbers, durations, times of day or date stamps."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names, times
from packemu.scenarios.tables.asking import ask
from packemu.scenarios.tables.headers import Header, factor, known_unit, measures
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.numbers import match_number, resolution, rounded
from packemu.scenarios.tables.summer_time import WallClocks, summer_time_shifts
from packemu.scenarios.tables.table import Table

TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 1e-3, "day": times.DAY}
"""What a time with no unit may be in."""

_UNIX_TIME = (9e8, 4e9)
"""Seconds since 1970 from 1998 to 2096."""
_SHEET_DAYS = (36_000, 70_000)
"""The same years, as spreadsheets count them."""
_MILLISECOND = 1e-3
_LONGEST_STEP_IN_DAYS = 0.05
_MOST_DAYS = 400
"""A log in days has more digits than a millisecond needs, a row at least every hour, and about a year at most."""
_SHEET_EPOCH = datetime(1899, 12, 30)
_MOST_DATES_TRIED = 1000
"""In the search for a damaged stamp. Every row of a column that holds no dates may differ."""
_NIGHT_STEP = 0.1 * times.DAY
"""However fast a log is, its clock passes midnight if the rows on either side are no further apart than this."""


class DamagedTime(ScenarioError):
    """A column of times in which `rows` cannot be read. No other column should quietly replace one of numbers."""

    def __init__(self, refusal: str, rows: Mask, is_numbers: bool) -> None:
        super().__init__(refusal)
        self.rows = rows
        self.is_numbers = is_numbers


@dataclass(frozen=True)
class Clock:
    """A column read as seconds."""

    column: int
    seconds: Array
    has_unit: bool = True
    """False while seconds are only assumed."""
    is_stamp: bool = False
    notes: tuple[str, ...] = ()

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The notes, with one on a unit that is still only assumed."""
        return self.notes if self.has_unit else (*self.notes, "the time is taken to be in seconds")

    def changed(self, seconds: Array, note: str) -> "Clock":
        """The same column with other times, and a note on why."""
        return replace(self, seconds=seconds, notes=(*self.notes, note))

    def scaled(self, unit: str, witness: str) -> "Clock":
        """The same column in a unit that another column has shown."""
        known = replace(self, has_unit=True)
        if unit == "s":
            return known
        note = Finding(f"the time is taken to be in {unit}, as {witness} shows")
        return known.changed(rounded(self.seconds * TIME_UNITS[unit]), note)


def read_times(table: Table, column: int, stated: str | None) -> Clock:
    """A column of numbers, durations, times of day or date stamps."""
    texts = table.texts(column)
    first = next((text for text in texts[:3] if any(map(str.isdigit, text))), next(filter(None, texts), ""))
    compact = first.isdigit() and len(first) == 14 and first.startswith("20")
    if not first or (match_number(first) and not compact and not any(":" in text for text in texts[:3])):
        return _read_numbers(table, column, stated, texts)
    header = table.headers[column] if table.headers else Header("", "", None)
    if any(map(header.is_named, names.TIME_OF_DAY)) or table.keys.time_column:
        for date in table.find(("date", "datum", "日期")):
            joined = [f"{day} {time}" for day, time in zip(table.texts(date), texts, strict=True)]
            if ":" not in table.texts(date)[0] and (clock := _read_stamps(table, column, joined)):
                return clock.changed(clock.seconds, Finding(f"the date is from {table.title(date)}"))
    parts = times.split_stamp(first)
    if times.two_parts(first) is not None and all(times.two_parts(text) is not None for text in texts):
        written = stated or (header.unit or "").split(":")[0].casefold()
        unit = factor({"hh": "h", "mm": "min", "m": "min"}.get(written, written), "s") if written else None
        if unit is None:
            question = (
                f"{first!r} under {table.title(column)} could be hours and minutes, or minutes and seconds. "
                'Set time_unit to "h" or "min".'
            )
            raise ask(table, question, "time_unit", "h")
        return _past_midnight(Clock(column, np.round(np.array([times.two_parts(text) for text in texts]) * unit, 9)))
    if times.duration(first) is not None or (match_number(first) and not compact):
        read = [0.0 if text == "0" else times.duration(text) for text in texts]
    elif parts and not parts[0]:
        read = [part[1] if (part := times.split_stamp(text)) and not part[0] else None for text in texts]
    elif clock := _read_stamps(table, column, texts):
        return clock
    else:
        raise _not_a_time(table, column, _bad_stamps(table, texts))
    if None in read:
        raise _not_a_time(table, column, np.array([time is None for time in read]))
    return _past_midnight(Clock(column, np.array(read)))


def _not_a_time(table: Table, column: int, rows: Mask) -> DamagedTime:
    row = int(rows.argmax())
    refusal = table.error(
        f"{table.texts(column)[row]!r:.40} under {table.title(column)} is not a time. {table.listing()} "
        "Correct the row, or set time_column or date_format.",
        table.lines[row],
    )
    return DamagedTime(str(refusal), rows, is_numbers=False)


def _bad_stamps(table: Table, texts: list[str]) -> Mask:
    dates = [part[0] if (part := times.split_stamp(text)) else "" for text in texts]
    distinct = list(dict.fromkeys(dates))[:_MOST_DATES_TRIED]
    bad = {date for date in distinct if times.stamps([(date, 0.0)], table.keys.date_format) is None}
    return np.array([date in bad for date in dates])


def _unit_in_name(header: Header) -> str | None:
    """The unit of time with which a header begins, as in "ms_today" or "Seconds since midnight"."""
    word = re.split(r"[\W_]", header.text)[0]
    is_unit = len(word) > 1 and word != "day" and known_unit(word) and measures(word, "s")
    return word if is_unit and not header.unit else None


def _read_numbers(table: Table, column: int, stated: str | None, texts: list[str]) -> Clock:
    header = table.headers[column] if table.headers else Header("", "", None)
    is_date = any(map(header.is_named, names.STAMP))
    values = table.written_readings(column)
    try:
        seconds, named = table.column(column, "s", stated or _unit_in_name(header))
    except ScenarioError as refusal:
        if not np.isnan(values).any():
            raise
        if all(times.duration(text) is not None or text == "0" for text in texts):
            return Clock(column, np.array([times.duration(text) or 0.0 for text in texts]))
        raise DamagedTime(str(refusal), np.isnan(values), is_numbers=any(texts) and not is_date) from None
    if not named:
        for scale in (1.0, 1e3, 1e6, 1e9):
            if _UNIX_TIME[0] < np.median(values) / scale < _UNIX_TIME[1] and values.max() / scale < _UNIX_TIME[1]:
                clock = Clock(column, values, is_stamp=True)
                note = Finding(f"the time is taken to count 1/{scale:,.0f} s since 1970")
                return clock if scale == 1 else clock.changed((values - values[0]) / scale, note)
        is_day = is_date and "date" in header.name
        is_in_years = _SHEET_DAYS[0] < values.min() and values.max() < _SHEET_DAYS[1]
        if is_in_years and not is_day and _has_steps_of_days(values):
            question = f'{table.title(column)} may be a spreadsheet\'s count of days. Set time_unit to "day" or "s".'
            raise ask(table, question, "time_unit", "day")
        if is_in_years and is_day:
            days = np.round((values - values[0]) * times.DAY, 3)
            note = Finding("the time is taken to be a spreadsheet's count of days")
            clock = Clock(column, days, is_stamp=True, notes=(note,))
            return _without_summer_time(table, clock, lambda row: [_sheet_date(values[row])])
        if is_day:
            raise table.error(f"{table.title(column)} holds no dates. {table.listing()} Set time_column or time_unit.")
    clock = Clock(column, seconds, named, named and is_date and seconds.min() > _UNIX_TIME[0])
    may_restart = table.find(names.STEP) or any(map(header.is_named, (*names.STEP_TIME, *names.TEST_TIME)))
    is_part = len(table.find(("[s]",))) > 1  # as "Hour" is beside "Day"
    return clock if may_restart or is_part else _past_midnight(clock)


def _has_steps_of_days(values: Array) -> bool:
    """Whether the steps would be tiny and odd as seconds, as 0.003472 is, but usual as days."""
    if values.size < 2 or resolution(values) >= _MILLISECOND:
        return False
    return bool(np.median(np.abs(np.diff(values))) < _LONGEST_STEP_IN_DAYS and np.ptp(values) < _MOST_DAYS)


def _sheet_date(days: float) -> datetime:
    return _SHEET_EPOCH + timedelta(seconds=round(days * times.DAY))


def _read_stamps(table: Table, column: int, texts: list[str]) -> Clock | None:
    """Dates with their times of day. None if they are not."""
    parts = [part for text in texts if (part := times.split_stamp(text))]
    try:
        seconds = times.stamps(parts, table.keys.date_format) if len(parts) == len(texts) else None
    except times.AmbiguousDates as error:
        question = f'{error}. Set date_format, such as "%d/%m/%Y" or "%m/%d/%Y".'
        raise ask(table, question, "date_format", error.likely_format) from None
    if seconds is None:
        return None
    clock = Clock(column, seconds, is_stamp=True)
    return _without_summer_time(table, clock, lambda row: times.wall_clocks(texts[row], table.keys.date_format))


def _without_summer_time(table: Table, clock: Clock, wall_clocks: WallClocks) -> Clock:
    """Local stamps, less the hour that they skip or repeat when the clocks change."""
    shifts = summer_time_shifts(clock.seconds, wall_clocks)
    if not shifts.any() or "utc" in table.title(clock.column).casefold():
        return clock
    line = table.lines[np.flatnonzero(shifts)[0] + 1]
    note = f"the clocks are taken to change by an hour for summer time, first at line {line}"
    return clock.changed(clock.seconds - np.append(0.0, np.cumsum(shifts)), note)


def _past_midnight(clock: Clock) -> Clock:
    """A time of day that falls from the evening to the early morning has gone into the next day."""
    steps = np.diff(clock.seconds)
    if not steps.size or clock.seconds.min() < 0 or clock.seconds.max() > times.DAY:
        return clock
    usual = np.median(steps)
    forward = -1 if usual < 0 else 1
    longest = np.clip(abs(usual), _NIGHT_STEP, times.DAY / 4)
    wraps = forward * steps + times.DAY <= longest
    if not wraps.any():
        return clock
    days = forward * np.append(0, np.cumsum(wraps))
    return clock.changed(clock.seconds + times.DAY * (days - days.min()), "the time is taken to pass midnight")
