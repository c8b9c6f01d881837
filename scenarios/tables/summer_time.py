"""Local date stamps that skip or repeat an hour, where some time zone changes to or from summer time."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from packemu.core.arrays import Array

HOUR = 3600.0
SLACK = (300.0, 1800.0)
"""The bounds of how far the step across the change may be from the log's usual step, once the hour is taken out."""
YEARS = range(1971, 2100)
"""A date outside these is a logger's clock that was never set."""

WallClocks = Callable[[int], list[datetime]]
"""For a row, the local date and time that its stamp shows. It has several if the day or the month may come first."""


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in available_timezones()]


@lru_cache(maxsize=1024)
def _zones_that_change_near(day: date) -> list[ZoneInfo]:
    if day.year not in YEARS:
        return []
    noon = datetime.combine(day, time(12))
    before, after = noon - timedelta(days=1), noon + timedelta(days=1)
    return [zone for zone in _zones() if zone.utcoffset(before) != zone.utcoffset(after)]


def _clocks_change(before: datetime, after: datetime, shift: float) -> bool:
    """Whether some zone's clocks move by `shift` seconds between these two local times."""
    # In an hour that is repeated, `fold` means its second pass. In one that is skipped, it means the new time.
    before = before.replace(fold=int(shift > 0))
    after = after.replace(fold=int(shift < 0))
    for zone in _zones_that_change_near(before.date()):
        old, new = zone.utcoffset(before), zone.utcoffset(after)
        if old is not None and new == old + timedelta(seconds=shift):
            return True
    return False


def _likely_shifts(seconds: Array) -> Array:
    """For each pair of rows in turn, the hour that it seems to gain or lose, or 0."""
    steps = np.diff(seconds)
    if not (steps > 0).any():
        return np.zeros_like(steps)
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    slack = np.clip(usual, *SLACK)
    skips = np.abs(steps - HOUR - usual) < slack
    repeats = np.abs(steps + HOUR - usual) < slack
    # In an uneven log, the time that falls and stays behind is enough. A row out of order is made up for at once.
    stays_behind = np.append(seconds[2:] < seconds[:-2], False)
    repeats |= (steps > -HOUR) & (steps < 0) & stays_behind
    return HOUR * skips - HOUR * repeats


def summer_time_shifts(seconds: Array, wall_clocks: WallClocks) -> Array:
    """For each pair of rows in turn, the seconds by which the clocks were put forward between them."""
    if seconds.size > 2 and np.median(np.diff(seconds)) < 0:  # the newest row is first
        last = seconds.size - 1
        return -_confirmed_shifts(seconds[::-1], lambda row: wall_clocks(last - row))[::-1]
    return _confirmed_shifts(seconds, wall_clocks)


def _confirmed_shifts(seconds: Array, wall_clocks: WallClocks) -> Array:
    shifts = _likely_shifts(seconds)
    latest = -np.inf
    for row in np.flatnonzero(shifts).tolist():
        step = timedelta(seconds=seconds[row + 1] - seconds[row])
        is_same_night = seconds[row] - latest < 24 * HOUR
        stamps = [] if is_same_night else [stamp for stamp in wall_clocks(row) if stamp.year in YEARS]
        if any(_clocks_change(stamp, stamp + step, shifts[row]) for stamp in stamps):
            latest = seconds[row]
        else:
            shifts[row] = 0
    return shifts
