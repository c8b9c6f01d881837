"""What every format of commands does."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from packemu.core.arrays import Array
from packemu.core.commands import CODES, OFF, OFF_CODE, RefusedCommand
from packemu.core.kernels import inner_kernel

Row = tuple[float, ...]


class NumberRange(NamedTuple):
    """What each number of a row can be, whatever the circuit's parts are."""

    lowest: float
    highest: float
    is_whole: bool
    meaning: str
    """The same in words, for errors."""


ANY_TIME = NumberRange(-math.inf, math.inf, False, "times in seconds within its switching period")


@inner_kernel
def accept_off(row: Array, cells: int, limits: Array) -> bool:
    """Whether the row is the command off."""
    return not row.any()


class CommandFormat(ABC):
    """The commands of one pack's circuit. All modules' rows have the `width` that its widest module needs."""

    words: tuple[str, ...] = (OFF,)
    """The commands that are a single word."""
    accept_row = staticmethod(accept_off)
    """A quick way for compiled code, which takes one module's row, its count of cells and `limits`.

    If it returns True, it has made the row what `encode` gives for its `decode`. Otherwise ask those two.
    """
    limits: tuple[float, ...] = ()

    def __init__(self, circuit_type: str, modules: Sequence[range]) -> None:
        self.circuit_type = circuit_type
        self.cell_counts = [len(cells) for cells in modules]
        self.width = self.width_for(max(self.cell_counts))
        self._rows_of_words: dict[str | None, Row | None] = {word: self._row_of(word) for word in self.words}
        self._rows_of_words[None] = None

    @staticmethod
    def width_for(cells: int) -> int:
        """How many numbers the command of a module with this many cells has."""
        return 1

    @classmethod
    @abstractmethod
    def number_range(cls, cells: int) -> NumberRange:
        """For a module with this many cells. Within it, `decode` hides no wrong number from `encode`."""

    @staticmethod
    @abstractmethod
    def decode(numbers: Sequence[float]) -> Any:
        """The command that an agent sends for these numbers, of which there are `width_for` its cells."""

    def label(self, numbers: Sequence[float]) -> str:
        """The same as a short text, for the results."""
        return str(self.decode(numbers))

    @property
    def examples(self) -> list[Any]:
        """Commands that the first module could be stuck on, for a search for faults."""
        return [word for word in self.words if word != OFF]

    @abstractmethod
    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        """Those of a command that is none of `words`, or a ValueError that gives the right form."""

    def _row_of(self, word: str) -> Row:
        return (CODES[word],) * self.width

    def encode(self, command: Any, module: int) -> Row:
        """The row for this module, counted from 1. Raises RefusedCommand."""
        if isinstance(command, str) and command in self.words:
            return self._row_of(command)
        try:
            numbers = self._numbers(command, self.cell_counts[module - 1])
        except ValueError as error:
            raise RefusedCommand(module, str(error)) from None
        return (*numbers, *(OFF_CODE,) * (self.width - len(numbers)))

    def encode_all(self, commands: Sequence[Any], modules: Sequence[int]) -> list[Row | None]:
        """`encode` for many modules. None is silence, and stays None."""
        with suppress(KeyError, TypeError):  # most packs have only words, and those are just looked up
            return list(map(self._rows_of_words.__getitem__, commands))
        by_module = zip(commands, modules, strict=True)
        return [None if command is None else self.encode(command, module) for command, module in by_module]


@inner_kernel
def is_on(commands: Array, module: int) -> bool:
    """Whether this module's row is any other command than off."""
    found = False
    for place in range(commands.shape[1]):
        found |= commands[module, place] != OFF_CODE
    return found


@inner_kernel
def switch_off(commands: Array, module: int) -> None:
    """Make this module's row the command off."""
    for place in range(commands.shape[1]):
        commands[module, place] = OFF_CODE


@inner_kernel
def copy_command(source: Array, target: Array, module: int) -> bool:
    """Copy this module's row. Returns whether that changed it."""
    changed = False
    for place in range(source.shape[1]):
        changed |= source[module, place] != target[module, place]
        target[module, place] = source[module, place]
    return changed
