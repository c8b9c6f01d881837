"""Between the agent's orders and the circuit's driver: the command for an order, and the current that it draws."""

from packemu.agents.controllers.charge.goal import soc_of
from packemu.agents.controllers.charge.state import LEVELS, TAKE, Agent, Cell, Drive, Side, State
from packemu.agents.drivers.base import DRAINS_CELLS, LINKS_CELLS, Driver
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
from packemu.agents.estimation.kalman import RESISTANCE, Filter, expected_voltage
from packemu.core.commands import P1_CODE, P2_CODE
from packemu.core.kernels import inner_kernel, shared_kernel

BRIDGE_SHARES = (0.0, SHARE_ON_P1, SHARE_ON_P2, SHARE_WITH_ALL_ON_P1)
"""By order."""
SENSE_LEADS = 0.3
"""Ohms. A resistor that switches may move its cell's reading by this much for each ampere, unless it is paused."""


def describe_circuit(drive: Drive, driver: Driver, current_limit: float, voltage: float) -> None:
    """Fill `drive`, for cells of about this voltage."""
    drive.action = driver.action
    drive.levels_modules = driver.levels_modules
    drive.current_limit = current_limit
    drive.link_current = driver.full_current(voltage, current_limit)
    drive.paused = driver.module.pause_balancing
    if isinstance(driver, CellDriver):
        drive.by_cell = True
        drive.current_error = driver.current_error
    elif isinstance(driver, BridgeDriver):
        drive.bridge_conductance = driver.conductance
    elif isinstance(driver, ConverterDriver):
        drive.converter = driver.converter


@shared_kernel
def cell_voltage(agent: Agent, cell: Cell) -> float:
    """The cell's reading, or what it should be if it cannot be trusted."""
    estimator = cell.estimator
    return (
        estimator.watch.last
        if estimator.trusted
        else expected_voltage(estimator.filter, agent.state.model, agent.table)
    )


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
    drive = state.drive
    own, other = state.order * drive.link_current / LEVELS, side.order * drive.link_current / LEVELS
    return sign * (own - other) + loss_current(drive.converter, own, other, voltage)


@inner_kernel
def _unforeseen_by_converters(state: State, cell: Cell) -> float:
    """The volts by which converters whose orders the agent has not heard yet may move a reading."""
    full = state.drive.link_current
    resistance = state.model.resistance * cell.estimator.filter.resistance_factor
    at_once = 0.0 if state.drive.paused else 2 * full * resistance
    return at_once + 2 * state.model.unseen_drop * full * 3600 / state.model.capacity


@inner_kernel
def _count_converters(agent: Agent, cell: Cell, side: Side, sign: int) -> None:
    state, balancing, full = agent.state, cell.estimator.balancing, agent.state.drive.link_current
    seen = agent.cells[0].estimator.trusted and agent.cells[1].estimator.trusted
    error = 1.0 if cell.cells_on_sensor > 1 else CONVERTER_ERROR if seen else BLIND_CONVERTER_ERROR
    balancing.current = _converters_draw(state, side, sign, cell_voltage(agent, cell)) / cell.cells_on_sensor
    balancing.squared_error = error * error * (abs(state.order) + abs(side.order)) * full / LEVELS
    if side.exists and not side.heard and not state.master:
        balancing.squared_error += full
    balancing.unforeseen = _unforeseen_by_converters(state, cell)


@inner_kernel
def _count_bridge(agent: Agent, cell: Cell) -> None:
    state, drive, balancing = agent.state, agent.state.drive, cell.estimator.balancing
    balancing.current = BRIDGE_SHARES[state.order] * cell_voltage(agent, cell) * drive.bridge_conductance
    balancing.squared_error = BRIDGE_ERROR * BRIDGE_ERROR * abs(balancing.current)
    balancing.unforeseen = 2 * drive.link_current * state.model.resistance


@inner_kernel
def _count_from_driver(agent: Agent, cell: Cell, driven: CellDrive) -> None:
    drive, balancing = agent.state.drive, cell.estimator.balancing
    before, balancing.current = balancing.current, driven.current
    if driven.conductance:
        balancing.current += cell_voltage(agent, cell) * driven.conductance
    balancing.squared_error = drive.current_error * drive.current_error * abs(balancing.current)
    if drive.action == DRAINS_CELLS:
        balancing.unforeseen = 0.0 if drive.paused else SENSE_LEADS * abs(balancing.current - before)
    else:
        balancing.unforeseen = _unforeseen_by_converters(agent.state, cell)


@inner_kernel
def count_balancing(agent: Agent) -> None:
    """Describe to each cell's estimator what the orders of the last tick did to it."""
    state, drive = agent.state, agent.state.drive
    for place in range(len(agent.cells)):
        cell = agent.cells[place]
        if drive.by_cell:
            _count_from_driver(agent, cell, agent.drives[place])
        elif drive.action == LINKS_CELLS:
            _count_converters(agent, cell, state.above if place else state.below, -1 if place else 1)
        else:
            _count_bridge(agent, cell)
        balancing = cell.estimator.balancing
        balancing.current_when_read = 0.0 if drive.paused else balancing.current


@inner_kernel
def _resistance(state: State, estimate: Filter) -> float:
    return float(state.model.resistance * estimate.resistance_factor * estimate.mean[RESISTANCE])


@inner_kernel
def _voltage_to_come(agent: Agent, cell: Cell, side: Side, sign: int) -> float:
    """The cell's mean voltage once the new orders flow."""
    state, estimate, voltage = agent.state, cell.estimator.filter, cell_voltage(agent, cell)
    change = _converters_draw(state, side, sign, voltage) / cell.cells_on_sensor
    change -= cell.estimator.balancing.current_when_read
    return voltage - change * _resistance(state, estimate)


@inner_kernel
def _duty(agent: Agent) -> float:
    state, converter = agent.state, agent.state.drive.converter
    lower = _voltage_to_come(agent, agent.cells[0], state.below, 1)
    upper = _voltage_to_come(agent, agent.cells[1], state.above, -1)
    per_order = -state.drive.current_limit / LEVELS
    current = state.order * per_order
    # The chopped currents of this converter and the two beside it meet in the cells' resistance.
    chopped_orders = 2 * state.order + state.below.order + state.above.order
    lost = converter.chopped_share * _resistance(state, agent.cells[0].estimator.filter) * chopped_orders * per_order
    lost += dead_time_voltage(converter, max(lower + upper, 1.0), current)
    return duty_for(converter, lower + lost, upper - lost, current)


@inner_kernel
def _order_driver(agent: Agent) -> None:
    state = agent.state
    for place in range(len(agent.cells)):
        cell, driven = agent.cells[place], agent.drives[place]
        driven.available = cell.report.known
        if state.drive.action == DRAINS_CELLS:
            driven.order = float(cell.order)
            driven.level = cell.report.charge - cell.report.capacity  # the cell with the least headroom comes first
        elif cell.report.known:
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
            agent.command[0] = _duty(agent)
    elif state.order != 0 and first.report.known:
        agent.command[0] = P2_CODE if state.order == TAKE else P1_CODE
