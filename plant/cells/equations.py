"""One cell's equations. Positive current discharges it.

    Q·dx/dt     = −i − Q·s·x                  x: state of charge; a capacitor has x = V and Q = C
    τ_k·dv_k/dt = R_k·i − v_k                 each RC pair
    dh/dt       = −(γ·|i|/Q)·(h + sign i)     one-state hysteresis (Plett, J. Power Sources 134, 2004)
    C·dT/dt     = heat − G·(T − T_ambient)    one thermal node, where heat = i·(OCV − terminal) + what flows in
    terminal    = OCV(x) + M(x)·h − Σ v_k − R_0·i

The part of each v_k that the balancing current drives is followed too. It says which of the pair's loss the
balancer caused.
"""

from typing import Annotated

from packemu.core.arrays import Array, Records
from packemu.core.kernels import inner_kernel

MAX_PAIRS = 3
ByPair = Annotated[Array, MAX_PAIRS]


class CellFaults:
    """What the events in force do to a cell."""

    capacity_factor: float
    resistance_factor: float
    added_resistance: float
    leak_conductance: float
    short_conductance: float
    """The part of `leak_conductance` that is inside the cell."""
    cooling_factor: float


class Cell:
    """A cell's parameters. Where a table gives a value, the parameter is a factor on that table."""

    new_capacity: float
    capacity_left: float
    """The share of `new_capacity` that ageing has left."""
    resistance: float
    resistance_growth: float
    """The factor that ageing has put on all its resistances."""
    rc_resistance: ByPair
    rc_time_constant: ByPair
    ocv_offset: float
    half_gap: float
    hysteresis_rate: float
    self_discharge: float
    min_voltage: float
    max_voltage: float
    lowest_soc: float
    """The states of charge at which its rest voltage meets its window."""
    highest_soc: float
    heat_capacity: float
    """0 keeps the cell at its ambient temperature."""
    cooling: float
    """G, in W/K."""
    ambient: float
    """Added to the ambient temperature that all cells share."""
    faults: CellFaults


class CellState:
    """What is integrated for a cell. Every field is a float, so that an array of these is also one vector."""

    charge_state: float
    """The state of charge, or a capacitor's voltage."""
    hysteresis: float
    temperature: float
    rc_voltage: ByPair
    rc_balancing: ByPair
    load_heat: float
    """Joules so far in its resistances, beyond what the balancing current alone would have caused."""


class Observed:
    """A cell's voltages and currents at one instant."""

    ocv: float
    rest_voltage: float
    """With hysteresis: where the cell would come to rest."""
    emf: float
    """Behind the series resistance."""
    source: float
    """What the balancer sees behind the series resistance, under the load and the leak."""
    terminal: float
    slope: float
    half_gap: float
    per_coulomb: float
    """1/Q."""
    elastance: float
    """Volts for each coulomb moved slowly. `rc_elastance` adds to it over short times."""
    rc_elastance: float
    resistance: float
    rc_resistance: ByPair
    rc_time_constant: ByPair
    balancing: float
    leak: float
    current: float
    """The sum of load, balancing current and leak."""
    heating: float
    """Watts into the thermal node, before the loss to ambient."""
    solve_at: float
    """The source voltage for which the switching cycle is wanted, and that for which `balancing` was solved."""
    solved_at: float
    segment: int
    """Of the open-circuit voltage's curve. The next search starts there."""
    gap_segment: int


class CurvePoint:
    """A point of a piecewise-linear curve over the state of charge."""

    soc: float
    voltage: float
    slope: float
    """Up to the next point."""
    area: float
    """Under the curve, from its first point."""


@inner_kernel
def capacity_of(cell: Cell) -> float:
    """Q, after ageing and events."""
    return cell.new_capacity * cell.capacity_left * cell.faults.capacity_factor


@inner_kernel
def rc_voltage_of(state: CellState) -> float:
    """Σ v_k. A pair that the cell does not have stays at 0."""
    voltage: float = state.rc_voltage[0] + state.rc_voltage[1] + state.rc_voltage[2]
    return voltage


@inner_kernel
def find_segment(curve: Records[CurvePoint], soc: float, near: int) -> int:
    """The point of `curve` at which the straight piece that holds `soc` begins."""
    while near > 0 and soc < curve[near].soc:
        near -= 1
    while near < len(curve) - 2 and soc >= curve[near + 1].soc:
        near += 1
    return near


@inner_kernel
def voltage_on(point: CurvePoint, soc: float) -> float:
    """The voltage on the straight piece that begins at `point`."""
    return point.voltage + point.slope * (soc - point.soc)


@inner_kernel
def area_under(point: CurvePoint, soc: float) -> float:
    """The integral of the curve up to `soc`, which is on the piece that begins at `point`."""
    return point.area + 0.5 * (point.voltage + voltage_on(point, soc)) * (soc - point.soc)


@inner_kernel
def leak_current(cell: Cell, observed: Observed, load: float, is_empty: bool) -> float:
    """The current in a resistor across the cell's terminals."""
    conductance, others = cell.faults.leak_conductance, load + observed.balancing
    leak = conductance * (observed.emf - observed.resistance * others) / (1.0 + conductance * observed.resistance)
    # An empty cell's leak takes only what flows in. To turn it on and off instead would need endless steps.
    return max(min(leak, -others), 0.0) if is_empty else leak


@inner_kernel
def short_heat(cell: Cell, observed: Observed) -> float:
    """V²/R: the watts of that part of the leak which is inside the cell."""
    if cell.faults.short_conductance <= 0.0:
        return 0.0
    return observed.terminal * observed.leak * cell.faults.short_conductance / cell.faults.leak_conductance


@inner_kernel
def set_rates(cell: Cell, state: CellState, observed: Observed, pairs: int, rate: CellState) -> None:
    """Fill `rate` with the derivatives of the electrical states."""
    flow = observed.current / capacity_of(cell)
    rate.charge_state = -flow - cell.self_discharge * state.charge_state
    rate.hysteresis = -cell.hysteresis_rate * (abs(flow) * state.hysteresis + flow)
    for k in range(pairs):
        resistance, time_constant = observed.rc_resistance[k], observed.rc_time_constant[k]
        rate.rc_voltage[k] = (resistance * observed.current - state.rc_voltage[k]) / time_constant
        rate.rc_balancing[k] = (resistance * observed.balancing - state.rc_balancing[k]) / time_constant


@inner_kernel
def rc_pull(observed: Observed, k: int, current: float, voltage: float, first: float, time_constant: float) -> float:
    """What drives RC pair k, if it is taken to decay from its `first` voltage with this fixed time constant."""
    pull: float = observed.rc_resistance[k] * current - voltage
    if observed.rc_time_constant[k] != time_constant:
        pull *= time_constant / observed.rc_time_constant[k]
    return pull + voltage - first
