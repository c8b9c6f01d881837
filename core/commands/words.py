"""Commands that are one of a few words."""

from collections.abc import Sequence
from typing import Any

from packemu.core.arrays import Array
from packemu.core.commands import OFF_CODE, ON_CODE, WORDS
from packemu.core.commands.base import CommandFormat, NumberRange
from packemu.core.kernels import inner_kernel


@inner_kernel
def _accept_word(row: Array, cells: int, limits: Array) -> bool:
    return bool(row[0] == OFF_CODE or row[0] == ON_CODE)


class Words(CommandFormat):
    """The row is the word's code."""

    accept_row = staticmethod(_accept_word)

    def __init__(self, circuit_type: str, modules: Sequence[range], words: tuple[str, ...]) -> None:
        self.words = words
        super().__init__(circuit_type, modules)

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """The two codes."""
        return NumberRange(OFF_CODE, ON_CODE, True, "0 for off or 1 for on")

    @staticmethod
    def decode(numbers: Sequence[float]) -> str:
        """The word."""
        return WORDS[numbers[0]]

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        raise ValueError(f"{command!r:.80} is no command of {self.circuit_type}. Use {' or '.join(self.words)}.")
