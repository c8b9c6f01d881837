"""Passive balancing: a switched bleed resistor across each cell."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands.by_cell import BleedDuties
from packemu.core.kernels import inner_kernel
from packemu.core.modules import cells_of
from packemu.core.settings import Flag, Ohms, Whole, key
from packemu.plant.cells.base import MAX_CELLS
from packemu.plant.circuits.base import Parts, RatedCells, Solver, Waveforms
from packemu.plant.circuits.port import BLEED_LOSS, CELL_LOSS, PREPARE, SOLVE, Port
from packemu.plant.circuits.spice import SHOWN_PERIOD, Netlist
from packemu.plant.circuits.wide import WideCircuit

TURN_DIGITS = 12
"""Turns are drawn to these decimals of a period, so that rounding leaves no tiny pulse."""


class Passive(WideCircuit):
    """Commands: `"on"`, `"off"`, or a list with each cell's duty from 0 to 1."""

    cells_per_module: Whole = key(
        1, "The cells of one board and its agent. The last may have fewer.", ge=1, le=MAX_CELLS
    )
    bleed_resistance: Ohms = key(33.0, "Each resistor, with its switch (assumed).", gt=0)
    max_bleeding: Whole | None = key(
        None, "The most cells of a module that bleed at once. There is no limit, if left out.", ge=1, le=MAX_CELLS
    )
    adjacent_bleeding: Flag = key(True, "Whether neighbouring cells of a module may bleed together.")

    default_controller = "threshold"

    def command_format(self, cells: int) -> BleedDuties:
        """A duty for each cell."""
        return BleedDuties(self.type, self.modules(cells))

    def solver(self, port: Port) -> Solver:
        """A cell carries V/(R + R_cell) while it is on."""
        return _PassiveSolver(self, port)

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """The resistor draws the rating from a full cell. It is never smaller than the cell's own resistance."""
        return {"bleed_resistance": max(cells.voltage / rating - cells.resistance, cells.resistance)}

    def greatest_peak(self, cells: RatedCells) -> float:
        """That of a full cell."""
        return cells.voltage / (self.bleed_resistance + cells.resistance)

    def parts(self, cells: int) -> Parts:
        """A switch and a resistor for each cell."""
        return Parts(switch=cells, resistor=cells)


class _Resistors(NamedTuple):
    port: Port
    bleed_resistance: float
    max_bleeding: int
    adjacent_bleeding: bool
    duty: Array
    """By cell, within the module's limits."""
    conductance: Array
    """By cell: of the loop through its resistor, or 0 if that is never on."""


@inner_kernel
def _take_turns(resistors: _Resistors, module: int) -> None:
    """Scale a module's duties down until two neighbours add up to at most 1, and all to at most `max_bleeding`."""
    asked, cells = resistors.port.commands, cells_of(resistors.port.modules, module)
    total = 0.0
    for place in range(len(cells)):
        duty = asked[module, place]
        if not resistors.adjacent_bleeding:
            below = asked[module, place - 1] if place > 0 else 0.0
            above = asked[module, place + 1] if place + 1 < len(cells) else 0.0
            duty /= max(duty + max(below, above), 1.0)
        resistors.duty[cells.start + place] = duty
        total += duty
    if total > resistors.max_bleeding:
        for cell in cells:
            resistors.duty[cell] *= resistors.max_bleeding / total


@inner_kernel
def _prepare(resistors: _Resistors) -> None:
    port, largest = resistors.port, 0.0
    for module in range(len(port.commands)):
        _take_turns(resistors, module)
    for cell in range(resistors.duty.size):
        loop = resistors.bleed_resistance + port.resistance[cell]
        resistors.conductance[cell] = 1.0 / loop if resistors.duty[cell] else 0.0
        largest = max(largest, resistors.conductance[cell])
    port.result.conductance = largest


@inner_kernel
def _solve(resistors: _Resistors) -> None:
    port = resistors.port
    mean_square = in_cells = peak = 0.0
    for cell in range(resistors.duty.size):
        while_on = port.voltage[cell] * resistors.conductance[cell]
        port.current[cell] = mean = resistors.duty[cell] * while_on
        mean_square += mean * while_on
        in_cells += mean * while_on * port.resistance[cell]
        peak = max(peak, abs(while_on))
    losses = port.result.losses
    losses[BLEED_LOSS] = resistors.bleed_resistance * mean_square
    losses[CELL_LOSS] = in_cells
    port.result.peak = peak


@inner_kernel
def _spare_cells(port: Port) -> None:
    for module in range(len(port.commands)):
        for place, cell in enumerate(cells_of(port.modules, module)):
            if port.curve_end[cell] or port.unwired[cell]:
                port.commands[module, place] = 0.0


def _solve_resistors(resistors: _Resistors, request: int) -> None:
    if request == PREPARE:
        _prepare(resistors)
    elif request == SOLVE:
        _solve(resistors)
    else:
        _spare_cells(resistors.port)


class _PassiveSolver(Solver):
    """In waveforms and netlists, each cell's turn starts where the last one's ends. That keeps to both limits."""

    circuit: Passive

    def __init__(self, circuit: Passive, port: Port) -> None:
        self.circuit, self.port = circuit, port
        self._resistors = _Resistors(
            port=port,
            bleed_resistance=circuit.bleed_resistance,
            max_bleeding=circuit.max_bleeding or MAX_CELLS,
            adjacent_bleeding=circuit.adjacent_bleeding,
            duty=np.zeros(port.voltage.size),
            conductance=np.zeros(port.voltage.size),
        )
        super().__init__(_solve_resistors, self._resistors)

    def details(self) -> dict[str, list[float]]:
        return {"duty": self._resistors.duty.tolist()}

    def _pulses(self) -> dict[int, list[tuple[float, float]]]:
        """By cell, from 1. A turn that passes the period's end goes on at its start."""
        pulses = {}
        for cells in self.circuit.modules(self.port.voltage.size):
            start = 0.0
            for cell in cells:
                duty = float(self._resistors.duty[cell])
                end = round(start + duty, TURN_DIGITS)
                shares = [(0.0, 1.0)] if duty == 1 else [(0.0, end - 1), (start, min(end, 1.0))]
                pulses[cell + 1] = [(on * SHOWN_PERIOD, off * SHOWN_PERIOD) for on, off in shares if off > on]
                start = end % 1
        return pulses

    def waveforms(self) -> Waveforms:
        while_on, pulses = self.port.voltage * self._resistors.conductance, self._pulses()
        currents = {f"resistor {k}": [(*pulse, while_on[k - 1]) for pulse in own] for k, own in pulses.items()}
        return Waveforms.of_pulses(SHOWN_PERIOD, currents, {f"S{k}": own for k, own in pulses.items() if own})

    def netlist(self) -> Netlist:
        net = Netlist(self.port.voltage, self.port.resistance, SHOWN_PERIOD, settle=1)
        for k, pulses in self._pulses().items():
            if not pulses:
                continue
            net.meter(f"bleed{k}", net.tap(k), f"bleed{k}")
            net.gate(f"gate{k}", pulses)
            net.switch(f"bleed{k}", f"bleed{k}", net.tap(k - 1), f"gate{k}", self.circuit.bleed_resistance)
        return net
