"""The arrays that the integrator's stages share.

A step knows the pack at three nodes: its START, its MIDDLE and its END. Between steps, START is the present.
"""

from typing import Annotated, NamedTuple

from packemu.core.arrays import Array, Records
from packemu.core.kernels import inner_kernel
from packemu.core.stages import call
from packemu.plant.cells.equations import Cell, CellState, CurvePoint, Observed
from packemu.plant.cells.tables import TableLayout
from packemu.plant.circuits.port import LOSSES, Port
from packemu.plant.load.contactor import Contactor
from packemu.plant.load.demand import Demand

START, MIDDLE, END, RATES = range(4)
"""RATES is not an instant: it holds derivatives."""

SOLVED, HELD, FROZEN = range(3)
"""How a node gets its currents: the switching cycle is solved, or is kept; or the load's current is kept too."""

LIMITED = -1
"""The `Flows.regime` of a load that is held at a current limit."""

TOO_STIFF, OVERFLOW, CAUTION, CELLS_TOO_SMALL, OUTSIDE_WINDOW, BALANCER_AT_END, CANNOT_OPEN = range(1, 8)
"""What the integrator and protection tell the plant, by the `notify` stage. The load's own notices follow these."""


class Totals:
    """What is integrated for the whole pack. Every field is a float; energies are in joules."""

    circuit_state: float
    """In volts, such as a bus capacitor's."""
    moved: float
    """Taken out of cells by the balancer."""
    given_to_balancer: float
    """The same, less what it put into cells."""
    losses: Annotated[Array, len(LOSSES)]
    polarization: float
    """Lost in RC pairs by the balancing current alone."""
    discharged: float
    charged: float
    discharged_charge: float
    charged_charge: float
    leaked: float
    hysteresis: float
    outside_changes: float
    """Put into the cells by anything but a current: events, and ageing."""


class Flows:
    """The whole pack's currents at one node."""

    time: float
    load: float
    wanted_load: float
    """What the load would draw with no limit."""
    hold_resistance: float
    """The fewest volts that change a hold's current by an ampere."""
    regime: int
    """The cell that leads a voltage hold, or 0 for another load. It is LIMITED while the load is at a current limit."""
    emf: float
    """The pack's voltage with no load, and its series resistance."""
    resistance: float
    is_solved: bool
    """Whether the next four fields, and the balancing currents, belong to the present commands."""
    losses: Annotated[Array, len(LOSSES)]
    peak: float
    state_rate: float
    caution: int
    solved_state: float


class PackConstants:
    """What holds for all cells throughout a run."""

    period: float
    has_soc: bool
    empty: float
    """The charge states that no cell passes: the ends of the curve, and `overrun` beyond them."""
    full: float
    overrun: float
    pairs: int
    parallel: int
    has_hysteresis: bool
    depends_on_current: bool
    has_thermal_nodes: bool
    neighbor_conductance: float
    balancer_heat_share: float
    min_temperature: float
    max_temperature: float
    temperature_margin: float
    repeats_ambient: bool
    has_circuit_state: bool
    acts_by_cell: bool
    ages: bool


class PackFaults:
    """What the events in force do to all cells."""

    cooling_factor: float
    is_welded: bool


class Stepping:
    """The integrator's own memory."""

    step: float
    """The length of the step being tried."""
    next_step: float
    """The length that the error so far allows."""
    error_ratio: float
    """The last step's error over its tolerance."""
    transient: float
    """Volts by which RC pairs may have moved between the last step's nodes."""
    decay_rate: float
    """A bound on the fastest decay in the pack, in 1/s."""
    currents: int
    """SOLVED, HELD or FROZEN."""
    solve_ahead: float
    """The cycle is solved for the voltages that are expected this much later."""
    reuse_cycle: bool
    is_balancing: bool
    circuit_changed: bool
    """Whether an event has changed the couplings or the resistances."""
    has_leaks: bool
    has_open_wires: bool
    ambient: float
    """The shared ambient temperature at `ambient_since`, its slope, and the time until which that holds."""
    ambient_slope: float
    ambient_since: float
    ambient_until: float
    peak: float
    notices_given: int
    """A bit for each notice or caution that need not be given again."""
    cell: int
    """The cell, from 0, of the last notice."""


class Handles:
    """The stages that call each other."""

    voltages: int
    currents: int
    circuit: int
    exponential: int
    chebyshev: int
    limits: int
    load: int
    ageing: int
    harm: int
    notify: int


class Margins:
    """How far a node is from each kind of limit. At 0 or less it has got there."""

    goal: float
    """The end of the load's step."""
    protection: float
    reason: int
    reconnect: float
    balancer: float
    least: float


class Model(NamedTuple):
    """Everything that the integrator works on. Arrays of two axes go by node, and then by cell."""

    cells: Records[Cell]
    ocv: Records[CurvePoint]
    gap: Records[CurvePoint]
    tables: Records[TableLayout]
    table_numbers: Array
    ambient: Array
    states: Records[CellState]
    observed: Records[Observed]
    totals: Records[Totals]
    flows: Records[Flows]
    margins: Records[Margins]
    pack_faults: Records[PackFaults]
    port: Port
    demand: Demand
    contactor: Contactor
    pack: PackConstants
    stepping: Stepping
    stages: Handles


@inner_kernel
def cuts_on_true_values(model: Model) -> bool:
    """Whether protection is ideal, and its contactor can open."""
    return not (model.contactor.acts_on_readings or model.pack_faults[0].is_welded)


@inner_kernel
def notify_once(stepping: Stepping, stages: Handles, notice: int, bit: int) -> None:
    """Give a notice, unless this bit says that it has been given."""
    if not stepping.notices_given & (1 << bit):
        stepping.notices_given |= 1 << bit
        call(stages.notify, notice)
