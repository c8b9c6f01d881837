"""A bridge's command: one of the paper's two patterns, or the times at which its two switches close and open."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import CODES, OFF, OFF_CODE, P1_CODE, P2_CODE, WORDS
from packemu.core.commands.base import ANY_TIME, CommandFormat, NumberRange, Row
from packemu.core.kernels import inner_kernel
from packemu.core.units import show, to_si

CLOSES, OPENS = 0, 1
"""The places in a row."""
SAME_TIME = 1e-9
"""Two times count as one if they differ by less than this share of the period, which is only rounding."""


@inner_kernel
def _is_word(closes: float, opens: float) -> bool:
    return opens == 0.0 and closes in (OFF_CODE, P1_CODE, P2_CODE)


@inner_kernel
def _fit_the_period(closes: float, opens: float, period: float) -> bool:
    slack = SAME_TIME * period
    return closes <= opens + slack and closes >= -slack and opens <= period + slack


@inner_kernel
def _on_the_timer(closes: float, opens: float, period: float, resolution: float) -> tuple[float, float]:
    """A pulse that is rounded to nothing is off."""
    counts_in_a_second = 1 / resolution
    closes = min(round(closes * counts_in_a_second) / counts_in_a_second, period)
    opens = min(round(opens * counts_in_a_second) / counts_in_a_second, period)
    return (closes, opens) if closes < opens else (OFF_CODE, 0.0)


@inner_kernel
def _accept_times(row: Array, cells: int, limits: Array) -> bool:
    period, resolution = limits[0], limits[1]
    if _is_word(row[CLOSES], row[OPENS]):
        return True
    if resolution >= period or not _fit_the_period(row[CLOSES], row[OPENS], period):
        return False
    row[CLOSES], row[OPENS] = _on_the_timer(row[CLOSES], row[OPENS], period, resolution)
    return True


class BridgeTimes(CommandFormat):
    """The row is the two times, rounded to the timer. A word has its code in place of `closes`, and `opens` is 0."""

    words = ("P1", "P2", OFF)
    accept_row = staticmethod(_accept_times)

    def __init__(self, circuit_type: str, modules: Sequence[range], period: float, resolution: float) -> None:
        super().__init__(circuit_type, modules)
        self._period, self._resolution = period, resolution
        self.limits = (period, resolution)

    @staticmethod
    def width_for(cells: int) -> int:
        """Two times."""
        return 2

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """Only the plant knows the period."""
        return ANY_TIME

    @staticmethod
    def decode(numbers: Sequence[float]) -> list[float] | str:
        """The two times, or a word."""
        return WORDS[numbers[CLOSES]] if _is_word(numbers[CLOSES], numbers[OPENS]) else list(numbers)

    def label(self, numbers: Sequence[float]) -> str:
        """A word, or the two times as JSON."""
        command = self.decode(numbers)
        return command if isinstance(command, str) else f"[{numbers[CLOSES]:.9g}, {numbers[OPENS]:.9g}]"

    def _row_of(self, word: str) -> Row:
        return CODES[word], 0.0

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        closes, opens = self._two_times(command)
        if not _fit_the_period(closes, opens, self._period):
            raise ValueError(self._what_is_wrong(closes, opens))
        if self._resolution >= self._period:
            raise ValueError(
                f"circuit.timer_resolution is {show(self._resolution, 's')}, so the timer cannot divide the period "
                f"of {show(self._period, 's')}. Set a finer one."
            )
        return _on_the_timer(closes, opens, self._period, self._resolution)

    def _two_times(self, command: Any) -> tuple[float, float]:
        times = command.tolist() if isinstance(command, np.ndarray) else command
        if isinstance(times, list | tuple) and len(times) == 2:
            return _seconds(times[CLOSES], "closes"), _seconds(times[OPENS], "opens")
        is_number = isinstance(command, int | float)
        advice = (
            " If you returned two times as a tuple, use a list: a tuple means (command, message)." if is_number else ""
        )
        raise ValueError(
            f"{command!r:.80} is no command of {self.circuit_type}. Use P1 or P2 or off, or [closes, opens] with two "
            f"times in seconds, such as [0, {self._period / 5:.3g}].{advice}"
        )

    def _what_is_wrong(self, closes: float, opens: float) -> str:
        command = f"[{closes:.9g}, {opens:.9g}]"
        if math.isnan(closes) or math.isnan(opens):
            return f"{command} has a time that is not a number. Check the law for a missing reading or for 0/0."
        if 0 <= opens < closes <= self._period:
            return f"{command} opens the switches before it closes them. Give [closes, opens], the earlier time first."
        return (
            f"{command} is not within the period of {show(self._period, 's')}. "
            f"Give [closes, opens] in seconds, each from 0 to {self._period:.9g}."
        )


def _seconds(time: Any, name: str) -> float:
    if type(time) is float:  # the usual case, at every tick
        return time
    try:
        return to_si(time.item() if isinstance(time, np.generic) else time, "s")
    except ValueError as error:
        raise ValueError(f"`{name}` of [closes, opens] is no time: {error}") from None
