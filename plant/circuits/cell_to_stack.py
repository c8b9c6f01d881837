"""A two-way converter from each cell to a stack of cells, as on boards with Analog Devices' LTC3300.

Converter k draws a regulated current a_k from its cell. All cells of the stack also carry the current S of the
converters' other sides. So a cell's terminal voltage is T_k = V_k − R_k·(a_k + S), and the powers balance:

    S·ΣT_k + Σ w_k·T_k = 0,    where w_k is η·a_k if the cell gives, and a_k/η if it takes
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands.by_cell import SignedShares
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap, cells_of
from packemu.core.settings import key
from packemu.plant.circuits.base import Parts, Solver, Waveforms
from packemu.plant.circuits.port import CELL_LOSS, CONVERTER_LOSS, PREPARE, SOLVE, Port
from packemu.plant.circuits.regulated import RegulatedCircuit, possible_current
from packemu.plant.circuits.spice import SHOWN_PERIOD, Netlist


class CellToStack(RegulatedCircuit):
    """Commands: `"off"`, or a list with each cell's share of `rated_current` from −1 to 1. Positive discharges."""

    stack: Literal["module", "pack"] = key(
        "module",
        'What the converters\' other sides are joined to: the cells of their `"module"`, or the whole `"pack"`.',
    )

    @property
    def levels_modules(self) -> bool:
        """Only through a stack that spans them."""
        return self.stack == "pack"

    def command_format(self, cells: int) -> SignedShares:
        """A share for each cell."""
        return SignedShares(self.type, self.modules(cells))

    def solver(self, port: Port) -> Solver:
        """The equation above, which is quadratic in S."""
        return _StackSolver(self, port)

    def parts(self, cells: int) -> Parts:
        """A flyback transformer with a switch on each side, for each cell."""
        return Parts(switch=2 * cells, magnetic=cells)


class _Converters(NamedTuple):
    port: Port
    stacks: ModuleMap
    rated_current: float
    efficiency: float
    conductance: float
    share: Array
    """By cell: its part of its module's command."""
    own_current: Array
    """By cell: a_k."""


@inner_kernel
def _take_commands(converters: _Converters) -> None:
    port = converters.port
    for module in range(len(port.commands)):
        for place, cell in enumerate(cells_of(port.modules, module)):
            converters.share[cell] = 0.0 if port.unwired[cell] else port.commands[module, place]


@inner_kernel
def _prepare(converters: _Converters) -> None:
    port = converters.port
    _take_commands(converters)
    port.result.conductance = 0.0
    for stack in range(converters.stacks.first_cell.size):
        is_on = False
        for cell in cells_of(converters.stacks, stack):
            is_on |= converters.share[cell] != 0.0
        for cell in cells_of(converters.stacks, stack):
            port.driven[cell] |= is_on
        if is_on:
            port.result.conductance = converters.conductance


@inner_kernel
def _on_stack_side(current: float, efficiency: float) -> float:
    """w_k."""
    return current * efficiency if current > 0.0 else current / efficiency


@inner_kernel
def _regulate(converters: _Converters, cells: range) -> None:
    """Set each a_k. A cell that takes is limited by the stack that feeds it, in case all cells do."""
    port, voltage, resistance = converters.port, 0.0, 0.0
    for cell in cells:
        voltage += port.voltage[cell] / len(cells)
        resistance += port.resistance[cell] / len(cells)
    for cell in cells:
        share = converters.share[cell]
        wanted = current = abs(share) * converters.rated_current
        if share > 0.0:
            current = possible_current(wanted, port.voltage[cell], port.resistance[cell])
        elif share < 0.0:
            current = possible_current(wanted, voltage, 2.0 * resistance / converters.efficiency)
        converters.own_current[cell] = math.copysign(current, share)
        if current < wanted:
            port.result.caution = 1


@inner_kernel
def _stack_current(converters: _Converters, cells: range) -> float:
    """S, from −resistance·S² + slope·S + power = 0. Of the two roots it is the one that is 0 with no power."""
    port = converters.port
    resistance = slope = power = 0.0
    for cell in cells:
        own = converters.own_current[cell]
        weighted = _on_stack_side(own, converters.efficiency)
        voltage = port.voltage[cell] - port.resistance[cell] * own
        resistance += port.resistance[cell]
        slope += voltage - weighted * port.resistance[cell]
        power += weighted * voltage
    divisor = slope + math.sqrt(max(slope * slope + 4.0 * resistance * power, 0.0))
    return -2.0 * power / divisor if divisor > 0.0 else 0.0


@inner_kernel
def _solve(converters: _Converters) -> None:
    port = converters.port
    port.result.caution = 0
    in_converters = in_cells = peak = 0.0
    for stack in range(converters.stacks.first_cell.size):
        cells = cells_of(converters.stacks, stack)
        _regulate(converters, cells)
        shared = _stack_current(converters, cells)
        for cell in cells:
            own = converters.own_current[cell]
            port.current[cell] = current = own + shared
            terminal = port.voltage[cell] - port.resistance[cell] * current
            in_converters += (own - _on_stack_side(own, converters.efficiency)) * terminal
            in_cells += port.resistance[cell] * current * current
            peak = max(peak, abs(own))
    losses = port.result.losses
    losses[CONVERTER_LOSS] = in_converters
    losses[CELL_LOSS] = in_cells
    port.result.peak = peak


@inner_kernel
def _spare_cells(converters: _Converters) -> None:
    """Stop a cell's own converter. If that was not the cause, stop those that drive it through the stack."""
    port, share = converters.port, converters.share
    _take_commands(converters)
    for stack in range(converters.stacks.first_cell.size):
        cells = cells_of(converters.stacks, stack)
        for cell in cells:
            end = port.curve_end[cell]
            if end * share[cell] > 0.0:
                share[cell] = 0.0
            elif end:
                for other in cells:
                    share[other] = 0.0 if end * share[other] < 0.0 else share[other]
    for module in range(len(port.commands)):
        for place, cell in enumerate(cells_of(port.modules, module)):
            port.commands[module, place] = share[cell]


def _convert(converters: _Converters, request: int) -> None:
    if request == PREPARE:
        _prepare(converters)
    elif request == SOLVE:
        _solve(converters)
    else:
        _spare_cells(converters)


class _StackSolver(Solver):
    """The model has no switching cycle, so waveforms and netlists show steady currents."""

    circuit: CellToStack

    def __init__(self, circuit: CellToStack, port: Port) -> None:
        self.circuit, self.port = circuit, port
        cells = port.voltage.size
        self._stacks = [range(cells)] if circuit.stack == "pack" else circuit.modules(cells)
        self._converters = _Converters(
            port=port,
            stacks=ModuleMap.of(self._stacks),
            rated_current=circuit.rated_current,
            efficiency=circuit.efficiency,
            conductance=circuit.conductance_bound,
            share=np.zeros(cells),
            own_current=np.zeros(cells),
        )
        super().__init__(_convert, self._converters)

    def _running(self) -> dict[int, float]:
        """By cell, from 1: its converter's current."""
        return {k: current for k, current in enumerate(self._converters.own_current.tolist(), 1) if current}

    def waveforms(self) -> Waveforms:
        currents = {f"converter {k}": [(0.0, SHOWN_PERIOD, current)] for k, current in self._running().items()}
        for number, cells in enumerate(self._stacks, 1):
            currents[f"stack {number}"] = [(0.0, SHOWN_PERIOD, _stack_current(self._converters, cells))]
        return Waveforms.of_pulses(
            SHOWN_PERIOD, currents, {f"converter {k}": [(0.0, SHOWN_PERIOD)] for k in self._running()}
        )

    def netlist(self) -> Netlist:
        net, running = Netlist(self.port.voltage, self.port.resistance, SHOWN_PERIOD, settle=1), self._running()
        for cells in self._stacks:
            top, bottom = net.tap(cells.stop), net.tap(cells.start)
            for k in (cell + 1 for cell in cells if cell + 1 in running):
                weighted = _on_stack_side(running[k], self.circuit.efficiency)
                net.meter(f"converter{k}", net.tap(k), f"converter{k}")
                net.add(f"Iconverter{k} converter{k} {net.tap(k - 1)} {running[k]:.9g}")
                watts = f"{weighted:.9g}*v({net.tap(k)},{net.tap(k - 1)})"
                net.power_source(f"stack{k}", top, bottom, watts, self.port.voltage[cells].sum())
        return net
