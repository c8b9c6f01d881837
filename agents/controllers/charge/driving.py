"""Driving a circuit: the command for an order, and the current that this draws from each cell.

A new circuit adds its branch to the three public functions here, and an order to `goal` if none there fits.
"""

import math

from packemu.agents.controllers.charge.state import (
    BRIDGE,
    LEVELS,
    NEXT_TO_NEXT,
    PASSIVE,
    TAKE,
    Agent,
    Cell,
    Side,
    State,
)
from packemu.agents.controllers.converter import describe_converter, duty_for
from packemu.agents.controllers.view import Module
from packemu.agents.estimation.kalman import RESISTANCE, Filter, expected_voltage
from packemu.core.commands import OFF_CODE, ON_CODE, P1_CODE, P2_CODE
from packemu.core.kernels import inner_kernel, shared_kernel

BLEED_ERROR, CONVERTER_ERROR, BLIND_CONVERTER_ERROR, BRIDGE_ERROR = 0.02, 0.05, 0.07, 0.7
"""The relative errors of the currents that are counted."""
BRIDGE_SHARES = (0.0, 0.7, -0.5, 0.07)
"""By order, a bridge's cell current over what P1 draws before any flows back, when half of all bridges are on P1.
They are from the solved switching cycle of the default parts."""
SENSE_LEADS = 0.3
"""Ohms. A resistor that switches may move its cell's reading by this much for each ampere, unless it is paused."""


def describe_circuit(state: State, module: Module, current_limit: float, voltage: float) -> None:
    """Fill `state.drive`, for cells of about this voltage."""
    drive, circuit = state.drive, module.circuit
    drive.current_limit, drive.paused = current_limit, module.pause_balancing
    if state.circuit == PASSIVE:
        drive.bleed_conductance = 1 / circuit["bleed_resistance"]
        drive.link_current = voltage * drive.bleed_conductance
    elif state.circuit == BRIDGE:
        series = circuit["series_inductance"] + circuit["leakage_inductance"]
        drive.bridge_conductance = circuit["t1"] ** 2 * circuit["frequency"] / 2
        drive.bridge_conductance /= series + circuit["magnetizing_inductance"]
        drive.link_current = voltage * drive.bridge_conductance
    elif state.circuit == NEXT_TO_NEXT:
        describe_converter(drive.converter, circuit)
        frequency, legs = circuit["frequency"], drive.converter.legs
        drive.link_current = legs * current_limit / 2
        lag = 4 * module.cell_resistance * circuit["filter_capacitance"] * frequency
        drive.chopped_share = 0.0 if legs > 1 else (1 - lag * math.tanh(1 / lag) if lag else 1.0) / 4
        drive.dead_share, drive.diode_drop = circuit["dead_time"] * frequency, circuit["diode_drop"]
        drive.ripple_per_volt = 0.25 / (circuit["inductance"] * (1 + circuit["coupling"]) * frequency)
    else:
        drive.link_current = current_limit / 2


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
def _converters_draw(state: State, side: Side, sign: int, voltage: float) -> float:
    """The current of the first cell (`sign` 1) or the last (-1). Each converter's loss comes half from either cell."""
    drive = state.drive
    own, other = state.order * drive.link_current / LEVELS, side.order * drive.link_current / LEVELS
    resistance = (drive.converter.lower_resistance + drive.converter.upper_resistance) / drive.converter.legs
    return sign * (own - other) + resistance * (own * own + other * other) / max(voltage, 1.0)


@inner_kernel
def _count_converters(agent: Agent, cell: Cell, side: Side, sign: int) -> None:
    state, balancing, full = agent.state, cell.estimator.balancing, agent.state.drive.link_current
    seen = agent.cells[0].estimator.trusted and agent.cells[1].estimator.trusted
    error = 1.0 if cell.cells_on_sensor > 1 else CONVERTER_ERROR if seen else BLIND_CONVERTER_ERROR
    balancing.current = _converters_draw(state, side, sign, cell_voltage(agent, cell)) / cell.cells_on_sensor
    balancing.squared_error = error * error * (abs(state.order) + abs(side.order)) * full / LEVELS
    if side.exists and not side.heard and not state.master:
        balancing.squared_error += full
    resistance = state.model.resistance * cell.estimator.filter.resistance_factor
    balancing.unforeseen = 0.0 if state.drive.paused else 2 * full * resistance
    balancing.unforeseen += 2 * state.model.unseen_drop * full * 3600 / state.model.capacity


@inner_kernel
def count_balancing(agent: Agent) -> None:
    """Describe to each cell's estimator what the orders of the last tick did to it."""
    state, drive = agent.state, agent.state.drive
    for place in range(len(agent.cells)):
        cell = agent.cells[place]
        balancing, before = cell.estimator.balancing, cell.estimator.balancing.current
        if state.circuit == NEXT_TO_NEXT:
            _count_converters(agent, cell, state.above if place else state.below, -1 if place else 1)
        elif state.circuit == PASSIVE:
            is_bleeding = state.order != 0 and cell.report.known
            balancing.current = cell_voltage(agent, cell) * drive.bleed_conductance if is_bleeding else 0.0
            balancing.squared_error = BLEED_ERROR * BLEED_ERROR * abs(balancing.current)
            balancing.unforeseen = 0.0 if drive.paused else SENSE_LEADS * abs(balancing.current - before)
        else:
            balancing.current = BRIDGE_SHARES[state.order] * cell_voltage(agent, cell) * drive.bridge_conductance
            balancing.squared_error = BRIDGE_ERROR * BRIDGE_ERROR * abs(balancing.current)
            balancing.unforeseen = 2 * drive.link_current * state.model.resistance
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
    state, drive, estimate = agent.state, agent.state.drive, agent.cells[0].estimator.filter
    lower = _voltage_to_come(agent, agent.cells[0], state.below, 1)
    upper = _voltage_to_come(agent, agent.cells[1], state.above, -1)
    per_order, across = -drive.current_limit / LEVELS, max(lower + upper, 1.0)
    current = state.order * per_order
    # The chopped currents of this converter and the two beside it meet in the cells' resistance.
    resistance = _resistance(state, estimate)
    lost = drive.chopped_share * resistance * (2 * state.order + state.below.order + state.above.order) * per_order
    if abs(current) > 0.5 * drive.ripple_per_volt * across:  # or else the ripple reverses it, and dead time is free
        lost += drive.dead_share * (across + 2 * drive.diode_drop) * (1 if current > 0 else -1)
    return duty_for(drive.converter, lower + lost, upper - lost, current)


@inner_kernel
def command_for(agent: Agent) -> float:
    """The code of the command that carries out the module's order."""
    state = agent.state
    if state.circuit == NEXT_TO_NEXT:
        first, last = agent.cells[0], agent.cells[1]
        # Under one sensor the two readings are equal, so the converter levels its cells whenever it runs.
        inside_a_sensor = first.sensor == last.sensor and (state.below.order != 0 or state.above.order != 0)
        running = (state.order != 0 or inside_a_sensor) and first.report.may_carry and last.report.may_carry
        return _duty(agent) if running else OFF_CODE
    if state.order == 0 or not agent.cells[0].report.known:
        return OFF_CODE
    return ON_CODE if state.circuit == PASSIVE else P2_CODE if state.order == TAKE else P1_CODE
