"""What the modules' boards draw at all times. Each takes its current through all of its own cells in series."""

from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel
from packemu.core.modules import cells_of
from packemu.core.stages import Stage, call
from packemu.plant.circuits.base import Solver
from packemu.plant.circuits.port import CELL_LOSS, IDLE_LOSS, PREPARE, SOLVE, Port

FADING_VOLTAGE = 0.1
"""Under this, a board's draw falls with its lowest cell's voltage. Otherwise it would reverse a capacitor."""


class _Boards(NamedTuple):
    port: Port
    solver: int
    by_cell: Array
    """A cell that two modules share feeds both."""


@inner_kernel
def _prepare(port: Port) -> None:
    for module in range(port.idle_current.size):
        for cell in cells_of(port.modules, module):
            port.driven[cell] |= port.idle_current[module] > 0.0


@inner_kernel
def _add_up_draws(boards: _Boards) -> None:
    port, by_cell = boards.port, boards.by_cell
    for cell in range(by_cell.size):
        by_cell[cell] = 0.0
    for module in range(port.idle_current.size):
        lowest = FADING_VOLTAGE
        for cell in cells_of(port.modules, module):
            lowest = min(lowest, port.voltage[cell])
        for cell in cells_of(port.modules, module):
            by_cell[cell] += port.idle_current[module] * (max(lowest, 0.0) / FADING_VOLTAGE)


@inner_kernel
def _solve(boards: _Boards) -> None:
    """The circuit sees each cell's voltage less the drop of the idle current."""
    port, by_cell, losses = boards.port, boards.by_cell, boards.port.result.losses
    _add_up_draws(boards)
    for cell in range(by_cell.size):
        port.voltage[cell] -= port.resistance[cell] * by_cell[cell]
    losses[CELL_LOSS] = 0.0
    call(boards.solver, SOLVE)
    losses[IDLE_LOSS] = 0.0
    for cell in range(by_cell.size):
        idle, balancing, resistance = by_cell[cell], port.current[cell], port.resistance[cell]
        losses[IDLE_LOSS] += idle * (port.voltage[cell] - resistance * balancing)
        losses[CELL_LOSS] += resistance * idle * (idle + 2.0 * balancing)
        port.current[cell] += idle
        port.voltage[cell] += resistance * idle


def _draw_idle_current(boards: _Boards, request: int) -> None:
    if request == PREPARE:
        _prepare(boards.port)
    if request == SOLVE:
        _solve(boards)
    else:
        call(boards.solver, request)


class WithIdleDraw(Stage):
    """Stands in for a circuit's solver, and adds the port's `idle_current` to its currents and its losses."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver  # the stage holds only its address
        super().__init__(_draw_idle_current, _Boards(solver.port, solver.handle, np.zeros(solver.port.voltage.size)))
