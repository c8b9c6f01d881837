"""Commands that are a list with a number for each of a module's cells."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.core.commands.base import CommandFormat, NumberRange
from packemu.core.kernels import inner_kernel


@inner_kernel
def _accept_list(row: Array, cells: int, limits: Array) -> bool:
    lowest = limits[0]
    is_in_range = True
    for number in row:
        is_in_range &= lowest <= number <= 1
    return is_in_range


class CellList(CommandFormat):
    """The row is the list. Its numbers are from `lowest` to 1."""

    lowest: ClassVar[float]
    meaning: ClassVar[str]
    """What a number of the list is, for errors."""
    accept_row = staticmethod(_accept_list)

    def __init__(self, circuit_type: str, modules: Sequence[range]) -> None:
        super().__init__(circuit_type, modules)
        self.limits = (self.lowest,)

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """From `lowest` to 1."""
        return NumberRange(cls.lowest, 1.0, False, f"{cls.meaning} from {cls.lowest:g} to 1")

    @staticmethod
    def width_for(cells: int) -> int:
        """One number for each cell."""
        return cells

    @staticmethod
    def decode(numbers: Sequence[float]) -> list[float] | str:
        """The list, or "off"."""
        return list(numbers) if any(numbers) else OFF

    def label(self, numbers: Sequence[float]) -> str:
        """A word, or the list as JSON, to six decimals."""
        command = self.decode(numbers)
        return command if isinstance(command, str) else f"[{', '.join(f'{round(n, 6) + 0.0:g}' for n in command)}]"

    def _only_first_cell(self, number: float) -> list[float]:
        return [number] + [0] * (self.cell_counts[0] - 1)

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        numbers = command.tolist() if isinstance(command, np.ndarray) else command
        if not isinstance(numbers, list | tuple):
            raise ValueError(f"{command!r:.80} is no command of {self.circuit_type}. {self._form(cells)}")
        if len(numbers) != cells:
            raise ValueError(f"the list has {len(numbers)} value(s) for {cells} cell(s). {self._form(cells)}")
        for place, number in enumerate(numbers, 1):
            if not (
                isinstance(number, float | int | np.floating | np.integer | np.bool_) and self.lowest <= number <= 1
            ):
                raise ValueError(f"value {place} of the list is {number!r:.40}. {self._form(cells)}")
        return [*map(float, numbers)]

    def _form(self, cells: int) -> str:
        words = " or ".join(f'"{word}"' for word in self.words)
        whose = "the module's cell" if cells == 1 else f"each of the module's {cells} cells"
        return f"Use {words}, or a list with {self.meaning} from {self.lowest:g} to 1 for {whose}."


class BleedDuties(CellList):
    """The share of the time for which each cell's resistor is on. "on" is a duty of 1 for all."""

    words = ("on", OFF)
    lowest = 0.0
    meaning = "a duty"

    @staticmethod
    def decode(numbers: Sequence[float]) -> list[float] | str:
        """The list, "on" or "off"."""
        return "on" if min(numbers) == 1.0 else CellList.decode(numbers)

    @property
    def examples(self) -> list[Any]:
        """All resistors on, and only one."""
        return ["on", self._only_first_cell(1)] if self.width > 1 else ["on"]


class SignedShares(CellList):
    """The share of its full current that each cell's converter carries. Positive takes charge out of the cell."""

    lowest = -1.0
    meaning = "a share of the rated current"

    @property
    def examples(self) -> list[Any]:
        """One cell that gives, and one that takes."""
        return [self._only_first_cell(1), self._only_first_cell(-1)]
