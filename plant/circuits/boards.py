"""What the modules' boards draw for themselves: the idle current at all times, and the switching power while on.

Each board takes its current through all of its own cells in series.
"""

from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands.base import is_on
from packemu.core.kernels import inner_kernel
from packemu.core.modules import cells_of
from packemu.core.stages import Stage, call
from packemu.plant.circuits.base import Solver
from packemu.plant.circuits.port import CELL_LOSS, IDLE_LOSS, PREPARE, SOLVE, SWITCHING_LOSS, Port
from packemu.plant.circuits.regulated import LOWEST_VOLTAGE, possible_current

FADING_VOLTAGE = 0.1
"""Under this, a board's draw falls with its lowest cell's voltage. Otherwise it would reverse a capacitor."""


class _Boards(NamedTuple):
    """The arrays are currents by cell. A cell that two modules share feeds both."""

    port: Port
    solver: int
    has_switching_power: bool
    idle: Array
    switching: Array
    seen: Array
    """The draw whose drop has been taken off the voltages in the port."""


@inner_kernel
def _prepare(port: Port) -> None:
    for module in range(port.idle_current.size):
        for cell in cells_of(port.modules, module):
            port.driven[cell] |= port.idle_current[module] > 0.0


@inner_kernel
def _fading(port: Port, module: int) -> float:
    """The share of its draw that a board still takes."""
    lowest = FADING_VOLTAGE
    for cell in cells_of(port.modules, module):
        lowest = min(lowest, port.voltage[cell])
    return max(lowest, 0.0) / FADING_VOLTAGE


@inner_kernel
def _add_up_idle(boards: _Boards) -> None:
    port = boards.port
    for cell in range(boards.idle.size):
        boards.idle[cell] = boards.switching[cell] = boards.seen[cell] = port.current[cell] = 0.0
    for module in range(port.idle_current.size):
        current = port.idle_current[module] * _fading(port, module)
        for cell in cells_of(port.modules, module):
            boards.idle[cell] += current


@inner_kernel
def _add_up_switching(boards: _Boards) -> None:
    """The currents that give each board its power, at the terminal voltages that the port has now."""
    port = boards.port
    for cell in range(boards.switching.size):
        boards.switching[cell] = 0.0
    for module in range(port.switching_power.size):
        if not is_on(port.commands, module):
            continue
        voltage = resistance = 0.0
        for cell in cells_of(port.modules, module):
            voltage += port.voltage[cell] - port.resistance[cell] * port.current[cell]
            resistance += port.resistance[cell]
        wanted = port.switching_power[module] / max(voltage, LOWEST_VOLTAGE)
        current = possible_current(wanted, voltage, resistance) * _fading(port, module)
        for cell in cells_of(port.modules, module):
            boards.switching[cell] += current


@inner_kernel
def _take_off_drops(boards: _Boards, draw: Array) -> None:
    for cell in range(draw.size):
        boards.port.voltage[cell] -= boards.port.resistance[cell] * draw[cell]
        boards.seen[cell] += draw[cell]


@inner_kernel
def _book_draws(boards: _Boards) -> None:
    """Add the draws to the circuit's currents and losses, and give the port its voltages back."""
    port, losses = boards.port, boards.port.result.losses
    losses[IDLE_LOSS] = losses[SWITCHING_LOSS] = 0.0
    for cell in range(boards.seen.size):
        resistance, balancing, seen = port.resistance[cell], port.current[cell], boards.seen[cell]
        draw = boards.idle[cell] + boards.switching[cell]
        terminal = port.voltage[cell] - resistance * (balancing + (draw - seen))
        losses[IDLE_LOSS] += boards.idle[cell] * terminal
        losses[SWITCHING_LOSS] += boards.switching[cell] * terminal
        losses[CELL_LOSS] += resistance * (draw * draw + balancing * (draw + seen))
        port.current[cell] += draw
        port.voltage[cell] += resistance * seen


@inner_kernel
def _solve(boards: _Boards) -> None:
    """The circuit sees each cell's voltage less the drop of the boards' currents."""
    _add_up_idle(boards)
    _take_off_drops(boards, boards.idle)
    if boards.has_switching_power:
        _add_up_switching(boards)
        _take_off_drops(boards, boards.switching)
    boards.port.result.losses[CELL_LOSS] = 0.0
    call(boards.solver, SOLVE)
    if boards.has_switching_power:
        _add_up_switching(boards)  # again, since the balancing currents have moved the terminal voltages
    _book_draws(boards)


def _draw_for_boards(boards: _Boards, request: int) -> None:
    if request == PREPARE:
        _prepare(boards.port)
    if request == SOLVE:
        _solve(boards)
    else:
        call(boards.solver, request)


class WithBoards(Stage):
    """Stands in for a circuit's solver, and adds the port's `idle_current` and `switching_power` to its results."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver  # the stage holds only its address
        idle, switching, seen = np.zeros((3, solver.port.voltage.size))
        has_switching_power = solver.circuit.switching_power > 0
        boards = _Boards(solver.port, solver.handle, has_switching_power, idle, switching, seen)
        super().__init__(_draw_for_boards, boards)
