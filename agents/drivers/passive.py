"""Bleed resistors, as a monitor chip's firmware switches them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from packemu.agents.drivers.base import DRAINS_CELLS
from packemu.agents.drivers.by_cell import (
    GIVE,
    NO_CELL,
    CellDrive,
    CellDriver,
    Command,
    choose_cell,
    share_among_sensors,
)
from packemu.agents.plain_records import zeroed
from packemu.core.commands.by_cell import BleedDuties
from packemu.core.kernels import inner_kernel

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module


class Resistors:
    """A module's resistors, and its limits on using them."""

    conductance: float
    max_bleeding: int
    adjacent_bleeding: bool


@inner_kernel
def _bleed_fullest_first(resistors: Resistors, cells: Sequence[CellDrive], command: Command) -> None:
    for _ in range(resistors.max_bleeding):
        place = choose_cell(cells, GIVE)
        if place == NO_CELL:
            return
        command[place] = 1.0
        cells[place].turns += GIVE
        reach = 0 if resistors.adjacent_bleeding else 1
        for other in range(max(place - reach, 0), min(place + reach + 1, len(cells))):
            cells[other].is_blocked = True


@inner_kernel
def switch_resistors(resistors: Resistors, cells: Sequence[CellDrive], command: Command) -> None:
    """Bleed the cells that should give. If the module's limits do not allow all, the fullest come first."""
    has_limits = resistors.max_bleeding < len(cells) or not resistors.adjacent_bleeding
    for place in range(len(cells)):
        cell = cells[place]
        cell.is_candidate = cell.available and cell.order > 0.0
        cell.is_blocked = False
        if cell.is_candidate and not has_limits:
            command[place] = 1.0
    if has_limits:
        _bleed_fullest_first(resistors, cells, command)
    for place in range(len(cells)):
        cells[place].conductance = command[place] * resistors.conductance
    share_among_sensors(cells)


class PassiveDriver(CellDriver):
    """Each resistor is on or off for a whole tick."""

    action = DRAINS_CELLS
    commands = BleedDuties
    drive = switch_resistors
    current_error = 0.02

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        self.constants = resistors = zeroed(Resistors)
        resistors.conductance = 1 / module.circuit["bleed_resistance"]
        resistors.max_bleeding = module.circuit.get("max_bleeding", len(module.cells))
        resistors.adjacent_bleeding = module.circuit["adjacent_bleeding"]

    def full_current(self, voltage: float, current_limit: float) -> float:
        """That of one resistor."""
        return float(voltage * self.constants.conductance)
