"""A command that names the cell that gives charge and the cell that takes it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF, OFF_CODE
from packemu.core.commands.base import CommandFormat, NumberRange
from packemu.core.kernels import inner_kernel

FROM, TO = 0, 1
"""The places in a row."""
TIME_SHARE = 0.5
"""Of the time, for which the converter is on each of the two cells. It takes and gives in turn."""


@inner_kernel
def _accept_cells(row: Array, cells: int, limits: Array) -> bool:
    if row[FROM] == row[TO]:
        return bool(row[FROM] == OFF_CODE)
    are_cells = True
    for cell in row:
        are_cells &= 1 <= cell <= cells and cell == int(cell)
    return are_cells


class Transfer(CommandFormat):
    """The row has the two cells, counted from 1 within the module."""

    accept_row = staticmethod(_accept_cells)

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """A cell of the module, or 0."""
        return NumberRange(0, cells, True, f"two cells from 1 to {cells}, or two zeros for off")

    @staticmethod
    def width_for(cells: int) -> int:
        """Two cells."""
        return 2

    @staticmethod
    def decode(numbers: Sequence[float]) -> dict[str, int] | str:
        """The table, or "off"."""
        return {"from": int(numbers[FROM]), "to": int(numbers[TO])} if any(numbers) else OFF

    def label(self, numbers: Sequence[float]) -> str:
        """As in "1 to 5"."""
        return f"{numbers[FROM]:.0f} to {numbers[TO]:.0f}" if numbers[FROM] else OFF

    @property
    def examples(self) -> list[Any]:
        """Between the first two cells, which every module has unless it is the last."""
        return [{"from": 1, "to": 2}]

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        form = (
            f'Use "off", or {{"from": 1, "to": {cells}}} with two cells from 1 to {cells}, counted within the module.'
        )
        if cells == 1:
            form = 'This module has only one cell, so use "off".'
        if not isinstance(command, Mapping) or command.keys() != {"from", "to"}:
            raise ValueError(f"{command!r:.80} is no command of {self.circuit_type}. {form}")
        for end, cell in command.items():
            is_number = isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool)
            if not (is_number and 1 <= cell <= cells and cell == int(cell)):
                raise ValueError(f'"{end}" is {cell!r:.40}, which is no cell of the module. {form}')
        if command["from"] == command["to"]:
            raise ValueError(f'"from" and "to" are both cell {command["from"]}. {form}')
        return float(command["from"]), float(command["to"])
