"""One column of a table as seconds, whether it holds numbers, durations, times of day or date stamps."""

from dataclasses import dataclass, replace

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names, times
from packemu.scenarios.tables.headers import Header, factor
from packemu.scenarios.tables.numbers import match_number, rounded
from packemu.scenarios.tables.table import Table

TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 1e-3, "day": times.DAY}
"""What a time with no unit may be in."""

_UNIX_TIME = (9e8, 4e9)
"""Seconds since 1970 from 1998 to 2096."""
_SHEET_DAYS = (36_000, 70_000)
"""The same years, as spreadsheets count them."""


class DamagedTime(ScenarioError):
    """A column of numbers with a bad value, which no other column should quietly replace."""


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


def read_times(table: Table, column: int, stated: str | None) -> Clock:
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
        raise _not_a_time(table, column, _first_bad_stamp(table, texts))
    if None in read:
        raise _not_a_time(table, column, read.index(None))
    return _past_midnight(Clock(column, np.array(read)))


def _not_a_time(table: Table, column: int, row: int) -> ScenarioError:
    return table.error(
        f"{table.texts(column)[row]!r:.40} under {table.title(column)} is not a time. {table.listing()} "
        "Correct the row, or set time_column or date_format.",
        table.lines[row],
    )


def _first_bad_stamp(table: Table, texts: list[str]) -> int:
    dates = [part[0] if (part := times.split_stamp(text)) else "" for text in texts]
    bad = (date for date in dict.fromkeys(dates) if times.stamps([(date, 0.0)], table.keys.date_format) is None)
    return dates.index(next(bad, dates[0]))


def _read_numbers(table: Table, column: int, stated: str | None, texts: list[str]) -> Clock:
    is_date = bool(table.headers) and any(map(table.headers[column].is_named, names.STAMP))
    try:
        values = table.written(column)
    except ScenarioError as refusal:
        if all(durations := [times.duration(text) is not None or text == "0" for text in texts]) and durations:
            return Clock(column, np.array([times.duration(text) or 0.0 for text in texts]))
        raise DamagedTime(str(refusal)) if any(texts) and not is_date else refusal from None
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
