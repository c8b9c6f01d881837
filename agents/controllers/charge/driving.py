"""Between the agent's orders and the circuit's driver: the command for an order, and the current that it draws."""

from packemu.agents.controllers.charge.goal import soc_of
from packemu.agents.controllers.charge.state import LEVELS, TAKE, Agent, Cell, Drive, Side, State
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_CELLS, LINKS_CELLS, Driver
from packemu.agents.drivers.by_cell import CellDrive, CellDriver
from packemu.agents.drivers.modular_bridge import (
    BRIDGE_ERROR,
    SHARE_ON_P1,
    SHARE_ON_P2,
    SHARE_WITH_ALL_ON_P1,
    BridgeDriver,
)
from packemu.agents.drivers.next_to_next import (
    BLIND_CONVERTER_ERROR,
    CONVERTER_ERROR,
    ConverterDriver,
    dead_time_voltage,
    duty_for,
    loss_current,
)
from packemu.agents.estimation.cell_model import greatest_change
from packemu.agents.estimation.record import drop_of, expected_voltage
from packemu.agents.estimation.sampling import CURVE_ERROR
from packemu.core.commands import P1_CODE, P2_CODE
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.spread import stated_mean

BRIDGE_SHARES = (0.0, SHARE_ON_P1, SHARE_ON_P2, SHARE_WITH_ALL_ON_P1)
"""By order."""
SENSE_LEADS = 0.3
"""Ohms. A resistor that switches may move its cell's reading by this much for each ampere, unless it is paused."""
SHARED_SENSOR_ERROR = 1.0
"""The relative error of a converter's current, when its duty comes from a mean over several cells."""
RESISTANCE_MARGIN = 2.0
"""Near empty, a cell has about this much more resistance than at half charge."""
IDLE_MARGIN = 3.0
"""Times the mean idle current. Boards differ, and on next-to-next a cell supplies two."""
HARMLESS_MOVE = 0.002
"""Volts in a tick. A sensor's noise does as much to a converter's current."""


def describe_circuit(drive: Drive, driver: Driver, current_limit: float, voltage: float) -> None:
    """Fill `drive`, for cells of about this voltage."""
    drive.action = driver.action
    drive.levels_modules = driver.levels_modules
    drive.current_limit = current_limit
    drive.link_current = driver.full_current(voltage, current_limit)
    drive.idle_current = IDLE_MARGIN * stated_mean(driver.module.circuit.get("idle_current", 0.0))
    power = driver.module.circuit.get("switching_power", 0.0)
    drive.switching_current = IDLE_MARGIN * power / (len(driver.module.cells) * voltage)
    drive.is_paused_to_read = driver.module.pause_balancing
    if isinstance(driver, CellDriver):
        drive.by_cell = True
        drive.current_error = driver.current_error
    elif isinstance(driver, BridgeDriver):
        drive.bridge_conductance = driver.conductance
    elif isinstance(driver, ConverterDriver):
        drive.converter = driver.converter


@shared_kernel
def _modelled_voltage(agent: Agent, cell: Cell) -> float:
    """As far as the load causes the model's error, that is much the same in a cell that is read."""
    model, load = agent.state.model, abs(agent.state.count.load)
    by_load = load / (load + 4 * agent.state.drive.link_current)  # two converters, which may be at their limits
    voltage = expected_voltage(cell.estimator, model, agent.table)
    for place in range(len(agent.cells)):
        other = agent.cells[place].estimator
        if other.is_trusted and other.estimate.has_started:
            return voltage + by_load * (other.sensor.last - expected_voltage(other, model, agent.table))
    return voltage


@inner_kernel
def cell_voltage(agent: Agent, cell: Cell) -> float:
    """The cell's reading, or what it should be if it cannot be trusted."""
    return cell.estimator.sensor.last if cell.estimator.is_trusted else _modelled_voltage(agent, cell)


@inner_kernel
def _resistance(state: State, cell: Cell) -> float:
    """In series, as learned."""
    return state.model.resistance * cell.estimator.temperature_factor * cell.estimator.resistance.factor


@inner_kernel
def unforeseen_by(state: State, cell: Cell, current: float) -> float:
    """The volts by which a balancing current that the agent does not know of may move a reading."""
    model, estimator = state.model, cell.estimator
    learned = estimator.resistance
    factor = max(learned.factor, min(learned.factor + learned.factor_error, 1.0)) * estimator.temperature_factor
    at_once = 0.0 if state.drive.is_paused_to_read else model.resistance
    return current * RESISTANCE_MARGIN * factor * (at_once + model.tick_resistance)


@inner_kernel
def forget_orders(agent: Agent) -> None:
    """After ticks at which the module was off."""
    agent.state.order = 0
    for place in range(len(agent.drives)):
        agent.cells[place].order = 0
        agent.drives[place].conductance = agent.drives[place].current = 0.0


@inner_kernel
def _converters_draw(state: State, side: Side, sign: int, voltage: float) -> float:
    """The current of the first cell (`sign` 1) or the last (-1)."""
    own = state.order * state.drive.link_current / LEVELS
    other = side.order * state.drive.link_current / LEVELS
    return sign * (own - other) + loss_current(state.drive.converter, own, other, voltage)


@inner_kernel
def _count_converters(agent: Agent, cell: Cell, side: Side, sign: int) -> None:
    state, balancing = agent.state, cell.estimator.balancing
    full = state.drive.link_current
    if cell.cells_on_sensor > 1:
        error = SHARED_SENSOR_ERROR
    elif agent.cells[0].estimator.is_trusted and agent.cells[1].estimator.is_trusted:
        error = CONVERTER_ERROR
    else:
        error = BLIND_CONVERTER_ERROR
    running = (abs(state.order) + abs(side.order)) * full / LEVELS
    current = _converters_draw(state, side, sign, cell_voltage(agent, cell)) / cell.cells_on_sensor
    step = abs(current - balancing.current)
    balancing.current = current
    balancing.squared_error = error * error * running
    if side.exists and not side.is_heard and not state.master:
        balancing.squared_error += full
    by_neighbor = full + abs(side.order) * full / LEVELS  # it may have started, or reversed
    balancing.unforeseen = unforeseen_by(state, cell, max(step, by_neighbor))


@inner_kernel
def _count_bridge(agent: Agent, cell: Cell) -> None:
    state, drive, balancing = agent.state, agent.state.drive, cell.estimator.balancing
    balancing.current = BRIDGE_SHARES[state.order] * cell_voltage(agent, cell) * drive.bridge_conductance
    balancing.squared_error = BRIDGE_ERROR * BRIDGE_ERROR * abs(balancing.current)
    balancing.unforeseen = unforeseen_by(state, cell, drive.link_current)


@inner_kernel
def _count_from_driver(agent: Agent, cell: Cell, driven: CellDrive) -> None:
    state, drive, balancing = agent.state, agent.state.drive, cell.estimator.balancing
    current = driven.current
    if driven.conductance:
        current += cell_voltage(agent, cell) * driven.conductance
    step = abs(current - balancing.current)
    balancing.current = current
    balancing.squared_error = drive.current_error * drive.current_error * abs(current)
    if drive.action == DRAINS_CELLS:
        balancing.unforeseen = 0.0 if drive.is_paused_to_read else SENSE_LEADS * step
    else:
        by_other_modules = drive.link_current if drive.levels_modules else 0.0
        balancing.unforeseen = unforeseen_by(state, cell, step + by_other_modules)


@inner_kernel
def _may_be_running(state: State) -> bool:
    """Whether other modules' converters may be on. One that obeys a master cannot tell."""
    return state.master != 0 or state.pack.needs != 0


@inner_kernel
def _uncounted_current(state: State) -> float:
    """The most that flows through all of the module's cells without an order for them."""
    drive = state.drive
    if not _may_be_running(state):
        return drive.idle_current
    has_stack_current = drive.action == EXCHANGES_CELLS and drive.levels_modules
    return drive.idle_current + drive.switching_current + (drive.link_current if has_stack_current else 0.0)


@inner_kernel
def count_balancing(agent: Agent) -> None:
    """Describe to each cell's estimator what the orders of the last tick did to it."""
    state, drive = agent.state, agent.state.drive
    uncounted = _uncounted_current(state)
    for place in range(len(agent.cells)):
        cell = agent.cells[place]
        if drive.by_cell:
            _count_from_driver(agent, cell, agent.drives[place])
        elif drive.action == LINKS_CELLS:
            _count_converters(agent, cell, state.above if place else state.below, -1 if place else 1)
        else:
            _count_bridge(agent, cell)
        balancing = cell.estimator.balancing
        balancing.uncounted = uncounted
        balancing.current_when_read = 0.0 if drive.is_paused_to_read else balancing.current


@inner_kernel
def _voltage_to_come(agent: Agent, cell: Cell, side: Side, sign: int) -> float:
    """The cell's mean voltage once the new orders flow."""
    state = agent.state
    voltage = cell_voltage(agent, cell)
    current = _converters_draw(state, side, sign, voltage) / cell.cells_on_sensor
    return voltage - (current - cell.estimator.balancing.current_when_read) * _resistance(state, cell)


@inner_kernel
def _move_at_knee(agent: Agent, cell: Cell) -> float:
    """The most by which the load may move the cell's voltage in the next tick, if that matters."""
    model, estimator = agent.state.model, cell.estimator
    charge = -estimator.response.load * model.charge_per_ampere
    if estimator.reading.steepest_slope * abs(charge) < HARMLESS_MOVE:
        return 0.0
    rest_voltage = cell_voltage(agent, cell) + drop_of(estimator)
    return greatest_change(model, agent.table, rest_voltage, CURVE_ERROR, charge)


@inner_kernel
def _allowed_current(agent: Agent) -> float:
    """A duty holds for a whole tick. At a knee the load can part the two voltages meanwhile, which adds current."""
    drive = agent.state.drive
    move = max(_move_at_knee(agent, agent.cells[0]), _move_at_knee(agent, agent.cells[1]))
    if move == 0.0:
        return drive.current_limit
    path = (
        drive.converter.lower_resistance + drive.converter.upper_resistance + _resistance(agent.state, agent.cells[0])
    )
    return max(drive.current_limit - move / path, 0.0)


@inner_kernel
def _set_duty(agent: Agent) -> None:
    state, converter = agent.state, agent.state.drive.converter
    allowed = _allowed_current(agent)
    if allowed == 0.0:
        return
    lower = _voltage_to_come(agent, agent.cells[0], state.below, 1)
    upper = _voltage_to_come(agent, agent.cells[1], state.above, -1)
    per_order = -state.drive.current_limit / LEVELS
    current = min(max(state.order * per_order, -allowed), allowed)
    # The chopped currents of this converter and the two beside it meet in the cells' resistance.
    chopped_orders = 2 * state.order + state.below.order + state.above.order
    lost = converter.chopped_share * _resistance(state, agent.cells[0]) * chopped_orders * per_order
    lost += dead_time_voltage(converter, max(lower + upper, 1.0), current)
    agent.command[0] = duty_for(converter, lower + lost, upper - lost, current)


@inner_kernel
def _order_driver(agent: Agent) -> None:
    state = agent.state
    for place in range(len(agent.cells)):
        cell, driven = agent.cells[place], agent.drives[place]
        driven.available = cell.report.is_known
        if state.drive.action == DRAINS_CELLS:
            driven.order = float(cell.order)
            driven.level = cell.report.charge - cell.report.capacity  # the cell with the least headroom comes first
        elif cell.report.is_known:
            driven.order = cell.order / LEVELS
            driven.level = soc_of(state, cell.report)


@inner_kernel
def carry_out_orders(agent: Agent) -> None:
    """Fill the module's command, or leave that to its driver."""
    state, first, last = agent.state, agent.cells[0], agent.cells[len(agent.cells) - 1]
    if state.drive.by_cell:
        _order_driver(agent)
    elif state.drive.action == LINKS_CELLS:
        # Under one sensor the two readings are equal, so the converter levels its cells whenever it runs.
        inside_a_sensor = first.sensor == last.sensor and (state.below.order != 0 or state.above.order != 0)
        if (state.order != 0 or inside_a_sensor) and first.report.may_carry and last.report.may_carry:
            _set_duty(agent)
    elif state.order != 0 and first.report.is_known:
        agent.command[0] = P2_CODE if state.order == TAKE else P1_CODE
