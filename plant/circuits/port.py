"""The arrays through which the integrator asks a circuit for its switching cycle."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from packemu.core.arrays import Array, Mask, record
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap, cells_of

LOSSES = ("switch", "winding", "diode", "cell", "capacitor", "bleed", "drive", "idle", "converter", "switching")
SWITCH_LOSS, WINDING_LOSS, DIODE_LOSS, CELL_LOSS, CAPACITOR_LOSS, BLEED_LOSS, DRIVE_LOSS = range(7)
IDLE_LOSS, CONVERTER_LOSS, SWITCHING_LOSS = range(7, len(LOSSES))

PREPARE, SOLVE, SPARE_CELLS = range(3)
"""The arguments of a circuit's solver stage. Only a circuit that `acts_by_cell` gets the last one."""


class CycleResult:
    """What a solver finds, beside the currents."""

    conductance: float
    """From PREPARE: a bound on how fast the mean currents change with the voltages, in A/V. It sets the step."""
    own_rate: float
    """From PREPARE: a bound on the decay rate of the circuit's own state, in 1/s."""
    settling: float
    """From PREPARE: about how long the cycle takes to become periodic. Cells must move slowly against it."""
    losses: Annotated[Array, len(LOSSES)]
    """Watts, in the order of LOSSES, each from its own part's current."""
    peak: float
    """The largest current in any winding, inductor, capacitor or resistor."""
    state_rate: float
    """The derivative of the circuit's own state."""
    caution: int
    """0, or the place from 1 in the circuit's `cautions` of what the user should know about this operating point."""


class Port(NamedTuple):
    """PREPARE is called after the commands, the resistances or the couplings have changed, and SOLVE at any time.

    On SPARE_CELLS, the solver changes `commands` so that they no longer drive any cell past its `curve_end`, and do
    not balance one that is `unwired`.
    """

    modules: ModuleMap
    commands: Array
    """A row for each module, in the circuit's `command_format`."""
    idle_current: Array
    switching_power: Array
    """These two are by module. `boards.py` adds them, so no circuit has to."""
    resistance: Array
    """By cell."""
    broken: Mask
    """By module: whether its coupling to the next module is open."""
    unwired: Mask
    """By cell: whether one of its two leads is open."""
    voltage: Array
    """By cell: the source behind its resistance."""
    state: Array
    """One value: the circuit's own slow state in volts, if it has one."""
    curve_end: Array
    """By cell: 1 if it is empty and the circuit discharges it, −1 if it is full and is charged, and otherwise 0."""
    driven: Mask
    """By cell: whether it may carry current. It has the cells of the modules that are on, and PREPARE may add more."""
    current: Array
    """From SOLVE: each cell's mean current. Positive current discharges it."""
    result: CycleResult

    @classmethod
    def empty(cls, modules: Sequence[range], command_width: int) -> "Port":
        """A port with every module off."""
        cells = modules[-1].stop
        return cls(
            modules=ModuleMap.of(modules),
            commands=np.zeros((len(modules), command_width)),
            idle_current=np.zeros(len(modules)),
            switching_power=np.zeros(len(modules)),
            resistance=np.zeros(cells),
            broken=np.zeros(len(modules), bool),
            unwired=np.zeros(cells, bool),
            voltage=np.zeros(cells),
            state=np.zeros(1),
            curve_end=np.zeros(cells),
            driven=np.zeros(cells, bool),
            current=np.zeros(cells),
            result=record(CycleResult),
        )


@inner_kernel
def has_unwired_cell(port: Port, module: int) -> bool:
    """Whether a lead of this module, from 0, is open."""
    is_unwired = False
    for cell in cells_of(port.modules, module):
        is_unwired |= port.unwired[cell]
    return is_unwired
