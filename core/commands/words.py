"""Commands that are one of a few words."""

from collections.abc import Sequence
from typing import Any

from packemu.core.commands import WORDS
from packemu.core.commands.base import CommandFormat


class Words(CommandFormat):
    """The row is the word's code."""

    def __init__(self, circuit_type: str, modules: Sequence[range], words: tuple[str, ...]) -> None:
        self.words = words
        super().__init__(circuit_type, modules)

    @staticmethod
    def decode(numbers: Sequence[float]) -> str:
        """The word."""
        return WORDS[numbers[0]]

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        raise ValueError(f"{command!r:.80} is no command of {self.circuit_type}. Use {' or '.join(self.words)}.")
