"""One converter in each module that carries charge from one cell to another through a store, as in JK's balancers.

For half of the time it fills the store from one cell, at the current I. For the other half it empties the store into
the other cell, at the current J that makes the powers at their terminals balance:

    J·(V_to + R_to·J) = η·I·(V_from − R_from·I)

The store is taken to end each round as it began.
"""

import math
from typing import NamedTuple

from packemu.core.commands.base import is_on, switch_off
from packemu.core.commands.transfer import FROM, TIME_SHARE, TO, Transfer
from packemu.core.errors import SettingError
from packemu.core.kernels import inner_kernel
from packemu.plant.circuits.base import Parts, Solver, Waveforms
from packemu.plant.circuits.port import CELL_LOSS, CONVERTER_LOSS, PREPARE, SOLVE, Port
from packemu.plant.circuits.regulated import RegulatedCircuit, possible_current
from packemu.plant.circuits.spice import SHOWN_PERIOD, Netlist


class Shuttle(RegulatedCircuit):
    """Commands: `"off"`, or `{"from": 1, "to": 5}`, with the cells counted from 1 within the module."""

    def check(self, cells: int) -> None:
        """A module needs two cells."""
        if self.cells_per_module == 1:
            raise SettingError(
                "circuit.cells_per_module", "is 1, but a shuttle moves charge between a module's cells. Use 2 or more."
            )

    @property
    def levels_modules(self) -> bool:
        """Nothing joins one module to another."""
        return False

    @property
    def mean_current(self) -> float:
        """It gives and takes in turn."""
        return TIME_SHARE * self.rated_current

    def command_format(self, cells: int) -> Transfer:
        """The cell that gives, and the cell that takes."""
        return Transfer(self.type, self.modules(cells))

    def solver(self, port: Port) -> Solver:
        """The equation above."""
        return _ShuttleSolver(self, port)

    def parts(self, cells: int) -> Parts:
        """Two switches select each cell. Each module has a converter of two switches and an inductor, and a store."""
        modules = len(self.modules(cells))
        return Parts(switch=2 * cells + 2 * modules, magnetic=modules, capacitor=modules)


class _Shuttles(NamedTuple):
    port: Port
    rated_current: float
    efficiency: float
    conductance: float


@inner_kernel
def _ends(port: Port, module: int) -> tuple[int, int]:
    """The cell that gives and the cell that takes, counted from 0 along the string."""
    before_first = port.modules.first_cell[module] - 1
    return before_first + int(port.commands[module, FROM]), before_first + int(port.commands[module, TO])


@inner_kernel
def _currents(shuttles: _Shuttles, source: int, target: int) -> tuple[float, float, float]:
    """I and J, and the power that the converter takes in while it is on the source."""
    voltage, resistance = shuttles.port.voltage, shuttles.port.resistance
    giving = possible_current(shuttles.rated_current, min(voltage[source], voltage[target]), resistance[source])
    power = giving * (voltage[source] - resistance[source] * giving)
    output = shuttles.efficiency * power
    root = math.sqrt(voltage[target] ** 2 + 4.0 * resistance[target] * output)
    return giving, 2.0 * output / (voltage[target] + root) if output > 0.0 else 0.0, power


@inner_kernel
def _solve(shuttles: _Shuttles) -> None:
    port = shuttles.port
    for cell in range(port.current.size):
        port.current[cell] = 0.0
    in_converters = in_cells = peak = 0.0
    port.result.caution = 0
    for module in range(len(port.commands)):
        if not is_on(port.commands, module):
            continue
        source, target = _ends(port, module)
        giving, taking, power = _currents(shuttles, source, target)
        port.current[source] = TIME_SHARE * giving
        port.current[target] = -TIME_SHARE * taking
        in_converters += TIME_SHARE * (1.0 - shuttles.efficiency) * power
        in_cells += TIME_SHARE * (port.resistance[source] * giving**2 + port.resistance[target] * taking**2)
        peak = max(peak, giving, taking)
        if giving < shuttles.rated_current:
            port.result.caution = 1
    losses = port.result.losses
    losses[CONVERTER_LOSS] = in_converters
    losses[CELL_LOSS] = in_cells
    port.result.peak = peak


@inner_kernel
def _spare_cells(port: Port) -> None:
    for module in range(len(port.commands)):
        if not is_on(port.commands, module):
            continue
        source, target = _ends(port, module)
        is_at_an_end = port.curve_end[source] > 0.0 or port.curve_end[target] < 0.0
        if is_at_an_end or port.unwired[source] or port.unwired[target]:
            switch_off(port.commands, module)


def _shuttle(shuttles: _Shuttles, request: int) -> None:
    if request == PREPARE:
        shuttles.port.result.conductance = shuttles.conductance
    elif request == SOLVE:
        _solve(shuttles)
    else:
        _spare_cells(shuttles.port)


class _ShuttleSolver(Solver):
    """Waveforms and netlists show one round of giving and taking."""

    circuit: Shuttle
    _GIVING = 0.0, TIME_SHARE * SHOWN_PERIOD
    _TAKING = TIME_SHARE * SHOWN_PERIOD, SHOWN_PERIOD

    def __init__(self, circuit: Shuttle, port: Port) -> None:
        self.circuit, self.port = circuit, port
        self._shuttles = _Shuttles(port, circuit.rated_current, circuit.efficiency, circuit.conductance_bound)
        super().__init__(_shuttle, self._shuttles)

    def _transfers(self) -> list[tuple[int, int]]:
        modules = range(len(self.port.commands))
        return [_ends(self.port, module) for module in modules if is_on(self.port.commands, module)]

    def waveforms(self) -> Waveforms:
        currents: dict[str, list[tuple[float, float, float]]] = {}
        gates: dict[str, list[tuple[float, float]]] = {}
        for source, target in self._transfers():
            giving, taking, _ = _currents(self._shuttles, source, target)
            currents |= {
                f"cell {source + 1}": [(*self._GIVING, giving)],
                f"cell {target + 1}": [(*self._TAKING, -taking)],
            }
            gates |= {f"S{source + 1}": [self._GIVING], f"S{target + 1}": [self._TAKING]}
        return Waveforms.of_pulses(SHOWN_PERIOD, currents, gates)

    def netlist(self) -> Netlist:
        net = Netlist(self.port.voltage, self.port.resistance, SHOWN_PERIOD, settle=1)
        net.gate("giving", [self._GIVING])
        for source, target in self._transfers():
            giving, _, power = _currents(self._shuttles, source, target)
            net.meter(f"from{source + 1}", net.tap(source + 1), f"from{source + 1}")
            net.add(f"Bfrom{source + 1} from{source + 1} {net.tap(source)} I={giving:.9g}*v(giving)")
            net.meter(f"to{target + 1}", f"to{target + 1}", net.tap(target + 1))
            watts = f"{self.circuit.efficiency * power:.9g}*(1-v(giving))"
            net.power_source(f"to{target + 1}", f"to{target + 1}", net.tap(target), watts, self.port.voltage[target])
        return net
