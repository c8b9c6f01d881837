"""A shuttle, as its firmware runs it: from the module's fullest cell to its emptiest."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from packemu.agents.drivers.base import EXCHANGES_CELLS
from packemu.agents.drivers.by_cell import GIVE, TAKE, CellDrive, CellDriver, Command, choose_cell, share_among_sensors
from packemu.agents.plain_records import zeroed
from packemu.core.commands.transfer import FROM, TIME_SHARE, TO, Transfer
from packemu.core.kernels import inner_kernel

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module

LEAST_ORDER = 0.5
"""A shuttle is on or off for a whole tick, so a smaller share of its current is rounded to off."""


class Shuttle:
    """A module's converter."""

    mean_current: float
    """Out of the cell that gives. The converter is on it for half of the time."""
    efficiency: float


@inner_kernel
def run_shuttle(shuttle: Shuttle, cells: Sequence[CellDrive], command: Command) -> None:
    """It runs while any cell should give or take. Its partner may be a cell that has no order."""
    is_wanted = False
    for place in range(len(cells)):
        cell = cells[place]
        cell.current = 0.0
        cell.is_candidate = cell.available
        is_wanted |= cell.available and abs(cell.order) >= LEAST_ORDER
    if not is_wanted:
        return
    source, target = choose_cell(cells, GIVE), choose_cell(cells, TAKE)
    if cells[source].first_on_sensor == cells[target].first_on_sensor or cells[source].level <= cells[target].level:
        return
    if cells[source].order * cells[target].order > 0.0:
        return  # both should give, or both should take: the cell that they differ from is out of reach
    command[FROM], command[TO] = source + 1.0, target + 1.0
    cells[source].turns += GIVE
    cells[target].turns += TAKE
    cells[source].current = shuttle.mean_current
    cells[target].current = -shuttle.efficiency * shuttle.mean_current
    share_among_sensors(cells)


class ShuttleDriver(CellDriver):
    """It takes the two cells' voltages as equal."""

    action = EXCHANGES_CELLS
    commands = Transfer
    drive = run_shuttle
    current_error = 0.05
    levels_modules = False

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        self.constants = shuttle = zeroed(Shuttle)
        shuttle.mean_current = TIME_SHARE * module.circuit["rated_current"]
        shuttle.efficiency = module.circuit["efficiency"]

    def full_current(self, voltage: float, current_limit: float) -> float:
        """The converter regulates its current."""
        return float(self.constants.mean_current)
