"""Durations, times of day and dates in their usual spellings."""

import re
from datetime import datetime, timedelta

import numpy as np

from packemu.core.arrays import Array

DAY = 86_400.0

_SECONDS = r"[0-5]?\d(?:[.,]\d+)?|60(?:[.,]0+)?"
_DURATIONS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:(\d{{1,6}})(?: ?(?:d|days?),? *|[-. ]))?(\d{{1,9}}): ?([0-5]?\d): ?({_SECONDS})",  # 1d 02:03:4.5
        r"()(\d{1,9}):([0-5]\d):([0-5]\d:\d{3})",  # 26:03:04:500
        rf"(\d{{1,6}}):([0-2]?\d):([0-5]\d):({_SECONDS})",  # 1:02:03:04
        r"()()(\d{1,9}):([0-5]\d[.,]\d+)",  # 03:04.5
        # 1d 2h 3m 4s, or P1DT2H3M4S
        r"P?(?:(\d{1,6}) ?d)? ?T?(?:(\d{1,9}) ?h)? ?(?:(\d{1,9}) ?m(?:in)?)? ?(?:(\d{1,9}(?:\.\d+)?) ?s)?",
    )
]
_TWO_PARTS = re.compile(r"(\d{1,9}):([0-5]\d)")
_TIME_OF_DAY = re.compile(
    rf"(?:^|(?<=[ T_,-]))([0-2]?\d):([0-5]\d)(?::({_SECONDS}|[0-5]\d:\d{{3}}))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?|([A-Z]{1,4}))?(?: (\d{4}))?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)Z?")
_DATE_NOISE = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:T$|st|nd|rd|th)", re.IGNORECASE)
_DAY_AND_MONTH = ("%m %d", "%d %m", "%d %b", "%b %d", "%d %B", "%B %d")
_DATE_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%Y %b %d", "%y %m %d"),
    *(f"{order} {year}" for order in _DAY_AND_MONTH for year in ("%Y", "%y")),
)
_SUMMER_TIME = {
    *("BST", "CEST", "EEST", "WEST", "MESZ", "IDT"),
    *("NDT", "ADT", "EDT", "CDT", "MDT", "PDT", "AKDT", "CLST", "ACDT", "AEDT", "NZDT"),
}


class AmbiguousDates(ValueError):
    """Dates that give different times with the day or the month first."""

    def __init__(self, message: str, likely_format: str) -> None:
        super().__init__(message)
        self.likely_format = likely_format


def _float(text: str | None) -> float:
    return float(text.replace(",", ".").replace(":", ".")) if text else 0.0


def duration(text: str) -> float | None:
    """The seconds in a duration such as `1d 02:03:04.5`."""
    for pattern in _DURATIONS:
        if (match := pattern.fullmatch(text)) and any(match.groups()):
            days, hours, minutes, seconds = map(_float, match.groups())
            return round(days * DAY + hours * 3600 + minutes * 60 + seconds, 9)
    return None


def two_parts(text: str) -> float | None:
    """`1:30` as 1.5, which may be hours or minutes."""
    match = _TWO_PARTS.fullmatch(text)
    return int(match[1]) + int(match[2]) / 60 if match else None


def split_stamp(text: str) -> tuple[str, float] | None:
    """A stamp's date as it is written, and its seconds since midnight. Either part may be absent."""
    if len(text) > 60:
        return None
    if compact := _COMPACT.fullmatch(text):
        return compact[1], int(compact[2]) * 3600 + int(compact[3]) * 60 + float(compact[4])
    match = _TIME_OF_DAY.search(text)
    if not match:
        return (text, 0.0) if text and ":" not in text else None
    hour, minute, second, half, sign, zone_hours, zone_minutes, zone, year = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    ahead = (_float(zone_hours) * 3600 + _float(zone_minutes) * 60) * (-1 if sign == "-" else 1)
    ahead += 3600 * (zone in _SUMMER_TIME)
    return f"{text[: match.start()]} {year or ''}".strip(), hours * 3600 + int(minute) * 60 + _float(second) - ahead


def _days(dates: list[str], pattern: str) -> dict[str, int] | None:
    def words(text: str) -> str:
        return " ".join(re.findall(r"(?:%?[^\W_年月日])+", text))

    try:
        return {date: datetime.strptime(words(_DATE_NOISE.sub("", date)), words(pattern)).toordinal() for date in dates}
    except (ValueError, re.error):
        return None


def _date_formats(stated: str | None) -> tuple[str, ...]:
    pattern = stated and re.sub(r"%[HIMSfpzZ].*", "", stated).rstrip("T ")
    return (pattern,) if pattern else _DATE_FORMATS


def wall_clocks(text: str, date_format: str | None) -> list[datetime]:
    """Each local date and time that a stamp may mean. One that names its time zone has none."""
    parts = split_stamp(text)
    if parts is None or _names_zone(text):
        return []
    date, seconds = parts
    days = {found[date] for form in _date_formats(date_format) if (found := _days([date], form))}
    return [datetime.fromordinal(day) + timedelta(seconds=seconds % DAY) for day in days]


def _names_zone(text: str) -> bool:
    match = _TIME_OF_DAY.search(text)
    return text.endswith("Z") or bool(match and (match[5] or match[8]))


def stamps(parts: list[tuple[str, float]], date_format: str | None = None) -> Array | None:
    """Seconds from the first of these dates and times of day; None if they are not dates.

    Where 01/02 could be read two ways, the one that leaves no day out of the log is taken.
    """
    dates = list(dict.fromkeys(date for date, _ in parts))
    formats: dict[tuple[int, ...], str] = {}
    for form in _date_formats(date_format):
        if days := _days(dates, form):
            formats.setdefault(tuple(day - days[dates[0]] for day in days.values()), form)
    readings = [list(counted) for counted in formats]
    readings = [days for days in readings if days in (sorted(days), sorted(days, reverse=True))] or readings
    readings = [days for days in readings if np.all(np.abs(np.diff(days)) == 1)] or readings
    if len(readings) > 1:
        message = f"{dates[0]!r} to {dates[-1]!r} could have the day or the month first"
        raise AmbiguousDates(message, formats[tuple(readings[0])])
    if not readings:
        return None
    day = dict(zip(dates, readings[0], strict=True))
    return np.array([round(day[date] * DAY + seconds - parts[0][1], 6) for date, seconds in parts])
