"""Leaving out the rows in which a cycler wrote something other than the cell's state."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables.logs import Log

Item = TypeVar("Item", bound=np.generic)

JUMP = 0.04
"""A change of current between two rows is a jump if it is over this share of the log's largest current."""
STEADY = 0.01
"""A change under this share of the largest current is the cycler's noise."""
VOLTAGE_NOISE = 0.001
"""Volts. A cycler's reading changes by up to this much for no reason."""
INSTANT = 0.05
"""Seconds. A row that comes sooner than this after a jump may catch a filtered voltage on its way."""
RISE_TIME = 0.25
"""Seconds. A cycler's current reaches its new value within this time."""
SETTLING_TIME = 2 * RISE_TIME
"""Seconds. A cycler's reading of the voltage has followed a jump within this time."""
SOON = 2.5
"""Seconds. Within this time of a jump, the voltage shows little but the series resistance."""
PROMPT = 12.0
"""Seconds. A row that comes later than this after a jump shows too much of the RC pairs."""
SMALL_SHARE = 0.25
"""Of the voltage's move over two rows. A row that has a smaller share of it has not moved."""
HALF_MOVED = 0.9
"""A jump of the voltage that grows by this share again within a moment was caught half way."""
SLOWING = 2.0
"""The RC pairs move the voltage up to this many times as fast in a step's second row as in its third."""
SUDDEN = 5.0
"""Under a steady current, the voltage's rate of change does not fall by this factor from one row to the next."""
MOST_ROWS_IN_AN_EDGE = 4
"""Each pass finds one row of each edge. A change that takes more rows is a ramp that the test asked for."""


def without_faulty_rows(log: Log) -> Log:
    """`log` without the rows in its steps' edges, and with a note of what was changed."""
    sound, notes = log, list(log.notes)
    if _Changes.of(log).starts_in_an_edge():
        sound = log.only_rows(np.arange(len(log.time)) > 0)
    elif _Changes.of(log).starts_before_its_load():
        sound = replace(log, current=np.append(0.0, log.current[1:]))
        notes.append("its first row is taken to be at rest, as its voltage has not yet moved")
    for _ in range(MOST_ROWS_IN_AN_EDGE):
        changes = _Changes.of(sound)
        faulty = changes.current_still_rising() | changes.voltage_late() | changes.voltage_early()
        faulty[[0, -1]] = False  # these rules need a row on each side
        sound = sound.only_rows(~(faulty | changes.voltage_unconfirmed()))
    if left_out := len(log.time) - len(sound.time):
        notes.append(f"{left_out:,} row(s) in the edge of a step left out, where current or voltage was still changing")
    return replace(sound, notes=notes)


def _shifted(values: NDArray[Item], rows: int) -> NDArray[Item]:
    """In each row, the value that is `rows` later. Beyond the log's ends, it is the value of the first row."""
    padded = np.pad(values, abs(rows), constant_values=values[0])
    return padded[abs(rows) + rows :][: len(values)]


@dataclass(frozen=True)
class _Changes:
    """What changed in each row since the row before."""

    current: Array
    """The current itself, as a share of the largest."""
    rise: Array
    """The change of that share."""
    drop: Array
    """The fall of the voltage."""
    seconds: Array

    @classmethod
    def of(cls, log: Log) -> "_Changes":
        current = log.current / (np.abs(log.current).max() or 1.0)
        rise = np.diff(current, prepend=current[0])
        drop = -np.diff(log.voltage, prepend=log.voltage[0])
        return cls(current, rise, drop, np.diff(log.time, prepend=log.time[0]))

    def _steady(self, rows_later: int) -> Mask:
        return _shifted(np.abs(self.rise) <= STEADY, rows_later)

    def _begins_a_step(self) -> Mask:
        return np.asarray((np.abs(self.rise) > JUMP) & self._steady(-1))

    def _response(self, rows_later: int) -> Array:
        """How far the voltage moves the way in which this row's change of current should move it."""
        return np.asarray(_shifted(self.drop, rows_later) * np.sign(self.rise))

    def starts_in_an_edge(self) -> bool:
        """Whether the first row is the last one of an earlier load, or has a current that is still rising."""
        first, second = self.current[:2]
        ends_a_load = abs(second) <= STEADY
        rises_on = self.rise[1] * np.sign(first) > STEADY and self.seconds[1] < SOON and self._steady(1)[1]
        return bool(abs(first) > JUMP and (ends_a_load or rises_on))

    def starts_before_its_load(self) -> bool:
        """Whether the first row has the current of a steady load, but still the voltage of the rest before it."""
        if abs(self.current[0]) <= JUMP or np.abs(self.rise[1:3]).max() > STEADY or self.seconds[1] > PROMPT:
            return False
        first, second = self.drop[1:3] * np.sign(self.current[0])
        slows_suddenly = first * self.seconds[2] > SUDDEN * second * self.seconds[1]
        return bool(slows_suddenly and first > SUDDEN * VOLTAGE_NOISE and first > second)

    def current_still_rising(self) -> Mask:
        """The rows in which the current is on its way to a new value."""
        next_rise, next_seconds = _shifted(self.rise, 1), _shifted(self.seconds, 1)
        whole_rise = self.rise + next_rise
        unfinished = self._begins_a_step() & ~self._steady(1) & (np.abs(whole_rise) > JUMP)
        rises_on = next_rise * self.rise > 0
        brief = np.minimum(self.seconds, next_seconds) < RISE_TIME

        # A slower rise may be a row's true mean. It is sound if the voltage has gone the same share of its way.
        whole_response = self._response(0) + self._response(1)
        due = whole_response * self.rise / np.where(unfinished, whole_rise, 1.0)
        out_of_step = np.abs(self._response(0) - due) > np.maximum(SMALL_SHARE * whole_response, VOLTAGE_NOISE)
        then_holds = self._steady(2) & self._steady(3)
        slower = rises_on & then_holds & out_of_step & (np.minimum(self.seconds, next_seconds) < SOON)
        return np.asarray(unfinished & (slower | (brief & (rises_on | self._steady(2)))))

    def voltage_late(self) -> Mask:
        """The rows in which the current has its new value, and the voltage has not yet followed."""
        response, next_response = self._response(0), self._response(1)
        next_seconds = _shifted(self.seconds, 1)
        moves_on = next_response > 2 * VOLTAGE_NOISE
        mostly_later = moves_on & (response < SMALL_SHARE * (response + next_response))
        unmoved = mostly_later & ((next_seconds < SOON) | (np.abs(response) < VOLTAGE_NOISE))
        half_moved = moves_on & (next_response > HALF_MOVED * response) & (self.seconds + next_seconds < SETTLING_TIME)
        too_soon = (self.seconds < INSTANT) & (next_seconds > INSTANT) & (next_seconds < SOON)
        is_late = unmoved | half_moved | too_soon | self._jumps_again()
        return np.asarray(self._begins_a_step() & self._steady(1) & is_late)

    def _jumps_again(self) -> Mask:
        """The early rows after which the voltage makes a second jump, far beyond the slope with which it goes on."""
        next_seconds, later_seconds = _shifted(self.seconds, 1), _shifted(self.seconds, 2)
        later_slope = np.maximum(self._response(2), 0) / np.maximum(later_seconds, INSTANT)
        # Rows that are this close also show a real cell's fastest RC pair, which fades within them.
        slowing = np.where(self.seconds + next_seconds < SETTLING_TIME, SUDDEN, SLOWING)
        second_jump = self._response(1) - slowing * later_slope * next_seconds
        is_large = second_jump > np.maximum(SMALL_SHARE * self._response(0), 2 * VOLTAGE_NOISE)
        return np.asarray(is_large & (self.seconds <= SETTLING_TIME) & (next_seconds < SOON) & self._steady(2))

    def voltage_unconfirmed(self) -> Mask:
        """The rows that begin a step with too small a jump of the voltage, where no row follows soon to show that.

        Most are the last row of a test. The log's other steps are the measure of the jump.
        """
        seconds_left = self.seconds.sum() - np.cumsum(self.seconds)
        is_at_end = (seconds_left < SOON) & (self.seconds <= PROMPT)
        is_early_and_alone = (self.seconds <= SETTLING_TIME) & (_shifted(self.seconds, 1) >= SOON)
        doubted = self._begins_a_step() & (is_at_end | is_early_and_alone)
        trusted = self._begins_a_step() & ~doubted & (self.seconds < SOON)
        size, response = np.abs(self.rise), self._response(0)
        usual = np.median(response[trusted] / size[trusted]) if trusted.any() else 0.0
        falls_short = response < (1 - SMALL_SHARE) * usual * size - VOLTAGE_NOISE
        is_cut_off = is_at_end & ((response < VOLTAGE_NOISE) | (self.seconds + seconds_left <= SETTLING_TIME))
        return np.asarray(doubted & (falls_short | is_cut_off))

    def voltage_early(self) -> Mask:
        """The rows in which the voltage has jumped, though the current does so only in the next."""
        earlier, response = self._response(-1), self._response(0)
        mostly_earlier = (earlier > 2 * VOLTAGE_NOISE) & (response < SMALL_SHARE * (earlier + response))
        follows = self._begins_a_step() & self._steady(-2) & self._steady(1) & (self.seconds < SOON)
        return _shifted(np.asarray(follows & mostly_earlier), 1)
