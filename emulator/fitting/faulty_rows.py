"""Leaving out the rows in which a cycler wrote something other than the cell's state."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Mask
from packemu.scenarios.tables.logs import Log

Item = TypeVar("Item", bound=np.generic)

JUMP = 0.04
"""A change of current between two rows is a jump if it is over this share of the log's largest current."""
STEADY = 0.01
"""A change under this share of the largest current is the cycler's noise."""
RISE_TIME = 0.25
"""Seconds. A cycler's current reaches its new value within this time."""
INSTANT = 0.05
"""Seconds. A row that comes sooner than this after a jump may catch a filtered voltage on its way."""
SOON = 2.5
"""Seconds. A row that comes within this time of a jump shows little but the series resistance."""
UNMOVED_SHARE = 0.25
"""The voltage has not yet moved if it shows less than this share of what the next row shows."""
HALF_MOVED = 0.9
"""A jump that grows by this share again within a moment was caught half way by a filtered voltage."""
VOLTAGE_NOISE = 0.001
"""Volts. A cycler's reading changes by up to this much for no reason."""
MOST_ROWS_IN_AN_EDGE = 4
"""Each pass finds one row of each edge. A change that takes more rows is a ramp that the test asked for."""


def without_faulty_rows(log: Log) -> Log:
    """`log` without the rows at its steps' edges, and with a note of how many there were."""
    sound = log
    if _starts_with_a_leftover(sound):
        sound = sound.only_rows(np.arange(len(sound.time)) > 0)
    for _ in range(MOST_ROWS_IN_AN_EDGE):
        sound = sound.only_rows(~_in_an_edge(sound))
    left_out = len(log.time) - len(sound.time)
    if not left_out:
        return log
    note = f"{left_out:,} row(s) at the edge of a step left out, as the current or the voltage was still changing"
    return replace(sound, notes=[*log.notes, note])


def _starts_with_a_leftover(log: Log) -> bool:
    """Whether the first row is the last one of an earlier load, and a rest follows."""
    size = np.abs(log.current)
    return bool(size[0] > JUMP * size.max() and size[1] <= STEADY * size.max())


def _shifted(values: NDArray[Item], rows: int) -> NDArray[Item]:
    """In each row, the value that is `rows` later. Beyond the log's ends, it is the value of the first row."""
    padded = np.pad(values, abs(rows), constant_values=values[0])
    return padded[abs(rows) + rows :][: len(values)]


def _in_an_edge(log: Log) -> Mask:
    """The first row of each step in which the current and the voltage do not yet belong together."""
    largest = np.abs(log.current).max()
    seconds = np.diff(log.time, prepend=log.time[0])
    rise = np.diff(log.current, prepend=log.current[0])
    drop = -np.diff(log.voltage, prepend=log.voltage[0])
    next_seconds = _shifted(seconds, 1)
    next_rise = _shifted(rise, 1)

    steady = np.abs(rise) <= STEADY * largest
    begins_a_step = (np.abs(rise) > JUMP * largest) & _shifted(steady, -1)
    holds = _shifted(steady, 1)
    settles = _shifted(steady, 2)
    rises_on = next_rise * rise > 0

    brief = np.minimum(seconds, next_seconds) < RISE_TIME
    still_rising = brief & ~holds & (settles | rises_on) & (np.abs(rise + next_rise) > JUMP * largest)
    too_early = holds & (seconds < INSTANT) & (next_seconds > INSTANT) & (next_seconds < SOON)

    response = drop * np.sign(rise)
    next_response = _shifted(drop, 1) * np.sign(rise)
    moves_later = (next_response > 2 * VOLTAGE_NOISE) & (response < UNMOVED_SHARE * (response + next_response))
    lags = moves_later & holds & (next_seconds < SOON)
    half_moved = holds & (seconds + next_seconds < 2 * RISE_TIME) & (next_response > HALF_MOVED * response)
    half_moved &= next_response > 2 * VOLTAGE_NOISE
    unmoved = moves_later & (holds | (rises_on & settles)) & (np.abs(response) < VOLTAGE_NOISE)

    faulty = begins_a_step & (still_rising | too_early | lags | half_moved | unmoved)
    faulty[-1] = False  # no later row shows what it should have been
    return np.asarray(faulty)
