"""Passive balancing: a switched bleed resistor across each cell."""

from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF_CODE
from packemu.core.commands.by_cell import BleedDuties
from packemu.core.settings import Ohms, key
from packemu.plant.circuits.base import Circuit, Parts, Solver, Waveforms
from packemu.plant.circuits.port import BLEED_LOSS, CELL_LOSS, PREPARE, Port
from packemu.plant.circuits.spice import Netlist

_SHOWN = 1e-3
"""Nothing switches, so waveforms and netlists just cover this many seconds."""


class Passive(Circuit):
    """One module for each cell. Commands: `"on"`, `"off"`."""

    bleed_resistance: Ohms = key(33.0, "Each resistor, with its switch (assumed).", gt=0)

    default_controller = "threshold"

    def command_format(self, cells: int) -> BleedDuties:
        """A duty for each cell."""
        return BleedDuties(self.type, self.modules(cells))

    def solver(self, port: Port) -> Solver:
        """A cell that is on carries V/(R + R_cell)."""
        return _PassiveSolver(self, port)

    def parts(self, cells: int) -> Parts:
        """A switch and a resistor for each cell."""
        return Parts(switch=cells, resistor=cells)


class _Resistors(NamedTuple):
    port: Port
    bleed_resistance: float
    conductance: Array
    """By cell: of the loop through its resistor, or 0 while that is off."""


def _solve_resistors(resistors: _Resistors, request: int) -> None:
    port, bleed_resistance, conductance = resistors
    if request == PREPARE:
        largest = 0.0
        for cell in range(len(conductance)):
            is_off = port.commands[cell, 0] == OFF_CODE
            conductance[cell] = 0.0 if is_off else 1.0 / (bleed_resistance + port.resistance[cell])
            largest = max(largest, conductance[cell])
        port.result.conductance = largest
        return
    square = in_cells = peak = 0.0
    for cell in range(len(conductance)):
        port.current[cell] = current = port.voltage[cell] * conductance[cell]
        square += current * current
        in_cells += current * current * port.resistance[cell]
        peak = max(peak, abs(current))
    losses, port.result.peak = port.result.losses, peak
    losses[BLEED_LOSS], losses[CELL_LOSS] = bleed_resistance * square, in_cells


class _PassiveSolver(Solver):
    circuit: Passive

    def __init__(self, circuit: Passive, port: Port) -> None:
        self.circuit, self.port = circuit, port
        super().__init__(_solve_resistors, _Resistors(port, circuit.bleed_resistance, np.zeros(port.voltage.size)))

    def waveforms(self) -> Waveforms:
        currents = {f"resistor {k}": np.full(2, current) for k, current in enumerate(self.port.current, 1)}
        gates = {f"S{k + 1}": [(0.0, _SHOWN)] for k in np.flatnonzero(self.port.commands)}
        return Waveforms(np.array([0, _SHOWN]), currents, gates)

    def netlist(self) -> Netlist:
        net = Netlist(self.port.voltage, self.port.resistance, _SHOWN, settle=1)
        for k in (np.flatnonzero(self.port.commands) + 1).tolist():
            net.meter(f"bleed{k}", net.tap(k), f"bleed{k}")
            net.resistor(f"bleed{k}", f"bleed{k}", net.tap(k - 1), self.circuit.bleed_resistance)
        return net
