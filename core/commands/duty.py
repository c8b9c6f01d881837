"""A command that is one converter's duty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF, OFF_CODE
from packemu.core.commands.base import CommandFormat, NumberRange
from packemu.core.kernels import inner_kernel


@inner_kernel
def _accept_duty(row: Array, cells: int, limits: Array) -> bool:
    least = limits[0]
    return bool(row[0] == OFF_CODE or least < row[0] < 1 - least)


class Duty(CommandFormat):
    """The row is the duty, which must stay more than `least` away from both 0 and 1."""

    accept_row = staticmethod(_accept_duty)

    def __init__(self, circuit_type: str, modules: Sequence[range], least: float) -> None:
        super().__init__(circuit_type, modules)
        self._least = least
        self.limits = (least,)

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """A duty."""
        return NumberRange(0.0, 1.0, False, "a duty between 0 and 1, or 0 for off")

    @staticmethod
    def decode(numbers: Sequence[float]) -> float | str:
        """The duty, or "off"."""
        return numbers[0] or OFF

    @property
    def examples(self) -> list[Any]:
        """A duty a little off the one that levels the two cells."""
        return [0.52]

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        least = self._least
        if isinstance(command, float | np.floating) and least < command < 1 - least:
            return (float(command),)
        raise ValueError(f'{command!r:.80} is no duty. Use a number between {least:g} and {1 - least:g}, or "off".')
