"""Drivers that take an order for each cell.

At each tick a controller says what each cell should do. The driver then chooses a command that the circuit allows, and
says what current that draws. Its `drive` runs both as plain Python and as compiled code, under the terms of
`packemu.agents.controllers.rule`.
"""

from collections.abc import Callable, MutableSequence, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from packemu.agents.drivers.base import Driver
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module

GIVE, TAKE = 1, -1
"""The sign of an order, and of the current that it leads to."""
NO_CELL = -1
FAR_ENOUGH = 0.5
"""The share of the furthest cell's distance from the mean, beyond which another cell of its module joins in."""


class CellDrive:
    """One cell, between a controller and a driver."""

    order: float
    """From the controller: the share of the full current that the cell should give. Below 0, it should take."""
    level: float
    """From the controller: how full the cell is, in any unit. It decides which cells are served first."""
    available: bool
    """From the controller: whether the driver may work on the cell at all."""
    conductance: float
    current: float
    """From the driver: the cell carries `conductance` times its voltage, plus `current`, until the next command."""
    is_candidate: bool
    is_blocked: bool
    """These two are the driver's, for `choose_cell`."""
    turns: int
    """The ticks at which the cell was chosen to give, less those at which it was chosen to take."""
    first_on_sensor: int
    end_on_sensor: int
    """The places in the module of the cells under its voltage sensor, up to before the end."""


Command = MutableSequence[float]


class CellDriver(Driver):
    """`drive(constants, cells, command)` fills a command that starts as zeros, and each cell's current."""

    drive: ClassVar[Callable[[Any, Sequence[CellDrive], Command], None]]
    current_error: ClassVar[float]
    """The relative error of the currents that it gives."""
    constants: Any
    """A plain record of what `drive` needs from the `[circuit]` table."""

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        self.cells = [zeroed(CellDrive) for _ in module.cells]
        for place, cell in enumerate(self.cells):
            sensor = module.sensors[place]
            cell.first_on_sensor = module.sensors.index(sensor) if sensor else place
            cell.end_on_sensor = cell.first_on_sensor + (module.sensors.count(sensor) if sensor else 1)


@inner_kernel
def least_distance(furthest_in_module: float, furthest_in_pack: float, pack_cells: float) -> float:
    """For controllers: how far from the mean a cell should be to join an exchange.

    Otherwise one low cell would make all the others give, and most of that charge would only come back to them. A cell
    in another module counts only for twice what it moves the mean, since its board may be dead.
    """
    return max(FAR_ENOUGH * furthest_in_module, min(2.0 / max(pack_cells, 1.0), FAR_ENOUGH) * furthest_in_pack)


@inner_kernel
def _has_its_turn(cells: Sequence[CellDrive], place: int, sign: int) -> bool:
    """Cells under one sensor look alike. They take turns, or they would move apart unseen."""
    cell = cells[place]
    for other in range(cell.first_on_sensor, cell.end_on_sensor):
        if cells[other].is_candidate and sign * cells[other].turns < sign * cell.turns:
            return False
    return True


@inner_kernel
def choose_cell(cells: Sequence[CellDrive], sign: int) -> int:
    """The place of the fullest candidate for GIVE, or of the emptiest for TAKE, that is not blocked. Or NO_CELL."""
    chosen = NO_CELL
    for place in range(len(cells)):
        cell = cells[place]
        is_further = chosen == NO_CELL or sign * cell.level > sign * cells[chosen].level
        if cell.is_candidate and not cell.is_blocked and is_further and _has_its_turn(cells, place, sign):
            chosen = place
    return chosen


@inner_kernel
def share_among_sensors(cells: Sequence[CellDrive]) -> None:
    """Give the cells under one sensor the mean of their currents, since that is what the sensor sees."""
    for place in range(len(cells)):
        end = cells[place].end_on_sensor
        if place != cells[place].first_on_sensor or end == place + 1:
            continue
        conductance = current = 0.0
        for other in range(place, end):
            conductance += cells[other].conductance
            current += cells[other].current
        for other in range(place, end):
            cells[other].conductance = conductance / (end - place)
            cells[other].current = current / (end - place)
