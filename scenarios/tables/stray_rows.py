"""Rows of a cell's log with a reading that no cell gives, as when a relay opens or a wire is loose.

They are found before the sign of the current and the units are known. So each quantity is a share of the log's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables.gaps import SHORTEST_GAP, find_holes
from packemu.scenarios.tables.rows import are_few

USUAL_PERCENTILE = 90
"""Of the voltages. This one is a reading even if a logger wrote on for long after the test."""
LEAP = 0.05
"""Of the usual voltage, so about 0.2 V. A smaller change between two rows is never doubted."""
LARGEST_LEAP = 0.45
"""Of the usual voltage. No cell's whole window is wider, so no load moves the voltage further."""
LOWEST_REST = 0.5
"""Of the usual voltage. No cell comes to rest below this, unless its load has taken it there."""
STEEPEST = 30.0
"""Usual voltages for each capacity. The end of a curve may begin to fall by 1 V in 1 % of the charge."""
STEEPENING = 10.0
"""At the end of a curve, the slope may grow by this factor from one row to the next."""
SAME_LOAD = 0.04
"""Of the largest current. A smaller change does not make the voltage leap."""
LARGE_LOAD = 0.5
"""Of the largest current. Such a change always moves the voltage."""
STILL = 0.0003
"""Of the usual voltage, so about 1 mV. A voltage that is this close to its course has not moved."""


def usual_voltage(voltage: Array) -> float:
    """A voltage that is surely a reading."""
    return float(np.percentile(voltage, USUAL_PERCENTILE))


@dataclass(frozen=True)
class Readings:
    """A log's rows in the order of their time."""

    time: Array
    load: Array
    """As a share of the largest, with either sign."""
    voltage: Array
    """As a share of the usual one."""

    @classmethod
    def of(cls, time: Array, load: Array, voltage: Array) -> "Readings":
        """From values in any units."""
        return cls(time, load / (np.abs(load).max() or 1.0), voltage / usual_voltage(voltage))

    def stray_voltages(self) -> Mask:
        """The rows whose voltage is far from the others, though neither the load nor the charge explains that."""
        stray = self._spikes()
        for side in (1, -1):
            kept = np.flatnonzero(~stray)
            rest = replace(self, time=self.time[kept], load=self.load[kept], voltage=side * self.voltage[kept])
            stray[kept] = rest._far_below()
        return stray

    def stray_loads(self) -> Mask:
        """The single rows within a steady load whose current leaps, while the voltage keeps to its course."""
        around = np.array([self.load[:-4], self.load[1:-3], self.load[3:-1], self.load[4:]])
        leaps = (np.ptp(around, axis=0) <= SAME_LOAD) & (np.abs(self.load[2:-2] - around[0]) > LARGE_LOAD)
        off_course = self.voltage[2:-2] - (self.voltage[1:-3] + self.voltage[3:-1]) / 2
        return np.pad(leaps & (np.abs(off_course) < STILL), 2)

    def _spikes(self) -> Mask:
        """The single rows under a steady load whose voltage leaps away and comes back."""
        change = np.diff(self.voltage)
        away, back = change[:-1], change[1:]
        leaps = np.minimum(np.abs(away), np.abs(back)) > np.maximum(np.abs(away + back), LEAP)
        is_steady = np.abs(np.diff(self.load)) <= SAME_LOAD
        return np.pad(leaps & is_steady[:-1] & is_steady[1:], 1)

    def _far_below(self) -> Mask:
        """The rows below a range that no row passes, if they are few or at rest and the cell cannot have got there."""
        levels = np.sort(self.voltage[self.voltage <= usual_voltage(self.voltage)])
        stray = np.zeros(self.voltage.size, bool)
        for level in levels[:-1][np.diff(levels) > LEAP]:
            is_low = self.voltage <= level
            is_doubted = are_few(is_low & (np.abs(self.load) > SAME_LOAD))
            stretches = np.flatnonzero(np.diff(is_low, prepend=False, append=False)).reshape(-1, 2)
            for first, end in stretches.tolist() if is_doubted else ():
                is_explained = self._can_fall(first - 1, first) if first else self._can_fall(end, end - 1)
                stray[first:end] |= not is_explained
        return stray

    def _can_fall(self, high: int, low: int) -> bool:
        """Whether a cell's voltage can differ as it does in these two rows, which are neighbours."""
        fall = self.voltage[high] - self.voltage[low]
        is_relieved = low > high and abs(self.load[low]) <= SAME_LOAD
        if is_relieved and abs(self.voltage[low]) < LOWEST_REST:
            return False
        recovers = is_relieved and self.voltage[high] < np.median(self.voltage)  # so the voltage should rise
        by_load = 0.0 if recovers else LARGEST_LEAP * abs(self.load[low] - self.load[high])
        return bool(fall < min(LEAP + by_load + self._steepest(high, low) * self._charge(high, low), LARGEST_LEAP))

    def _steepest(self, high: int, low: int) -> float:
        """The largest slope that the curve may have between these rows, judged by the slope that leads to them."""
        earlier = int(np.clip(2 * high - low, 0, self.time.size - 1))
        charge = self._charge(earlier, high)
        slope = (self.voltage[earlier] - self.voltage[high]) / charge if charge else 0.0
        return float(max(STEEPEST, STEEPENING * slope))

    def _charge(self, one: int, other: int) -> float:
        """The most that moved between two rows, as a share of the log's range of charge."""
        seconds, load = abs(self.time[other] - self.time[one]), np.abs(self.load[[one, other]]).max()
        is_gap = seconds > SHORTEST_GAP or self._holes[min(one, other, self.time.size - 2)]
        if is_gap and load <= SAME_LOAD:
            load = 1.0  # a step of the test may have been saved elsewhere
        return float(load * seconds / self._range_of_charge)

    @cached_property
    def _holes(self) -> Mask:
        return find_holes(self.time)

    @cached_property
    def _range_of_charge(self) -> float:
        return float(np.ptp(np.cumsum(self.load * np.diff(self.time, prepend=self.time[0])))) or 1.0
