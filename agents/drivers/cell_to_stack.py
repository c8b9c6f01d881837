"""Converters between each cell and a stack, as their firmware sets them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from packemu.agents.drivers.base import EXCHANGES_CELLS
from packemu.agents.drivers.by_cell import CellDrive, CellDriver, Command, share_among_sensors
from packemu.agents.plain_records import zeroed
from packemu.core.commands.by_cell import SignedShares
from packemu.core.kernels import inner_kernel

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module


class StackConverters:
    """A module's converters."""

    rated_current: float
    efficiency: float
    has_own_stack: bool


@inner_kernel
def set_converters(converters: StackConverters, cells: Sequence[CellDrive], command: Command) -> None:
    """Each converter follows its cell's order.

    The current of a stack that other modules feed too is left out. It is the same in all cells, so it parts none.
    """
    into_stack = 0.0
    for place in range(len(cells)):
        cell = cells[place]
        command[place] = cell.order if cell.available else 0.0
        cell.current = command[place] * converters.rated_current
        into_stack += (
            cell.current * converters.efficiency if cell.current > 0.0 else cell.current / converters.efficiency
        )
    if converters.has_own_stack:
        for place in range(len(cells)):
            cells[place].current -= into_stack / len(cells)
    share_among_sensors(cells)


class CellToStackDriver(CellDriver):
    """It takes the cells' voltages as equal."""

    action = EXCHANGES_CELLS
    commands = SignedShares
    drive = set_converters
    current_error = 0.05

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        self.levels_modules = module.circuit["stack"] == "pack" and module.module_count > 1
        self.constants = converters = zeroed(StackConverters)
        converters.rated_current = module.circuit["rated_current"]
        converters.efficiency = module.circuit["efficiency"]
        converters.has_own_stack = not self.levels_modules

    def full_current(self, voltage: float, current_limit: float) -> float:
        """The converters regulate their current."""
        return float(self.constants.rated_current)
