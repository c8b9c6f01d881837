"""The `threshold` controller: measuring its cells, hearing the string, and giving each cell its order."""

import math
from typing import Any

from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.threshold import chain
from packemu.agents.controllers.threshold.conditions import keep_time, may_balance, new_conditions
from packemu.agents.controllers.threshold.settings import ThresholdSettings
from packemu.agents.controllers.threshold.state import Agent, Cell, State
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers import circuits_that
from packemu.agents.drivers.base import DRAINS_CELLS
from packemu.agents.drivers.by_cell import GIVE
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel


@inner_kernel
def _measure_cells(agent: Agent, view: View) -> None:
    """Give each cell its voltage as its level, and no order yet."""
    state, own = agent.state, agent.state.own
    cells_before, was_running = own.cells, view.tick == state.next_tick
    resistance = state.resistance if was_running else 0.0
    own.cells, own.lowest = 0, math.inf
    for place in range(len(agent.drives)):
        drive, reading = agent.drives[place], view.voltage[place]
        drive.order = 0.0
        drive.available = not math.isnan(reading)
        if drive.available:
            drive.level = reading * (1.0 + resistance * drive.conductance) + resistance * drive.current
            own.cells += 1
            own.lowest = min(own.lowest, drive.level)
    state.starts_afresh = not was_running or own.cells != cells_before
    state.next_tick = view.tick + 1


@inner_kernel
def _can_spare_charge(state: State, cell: Cell, voltage: float, lead: float) -> bool:
    """A bad tap makes a cell read high, so that it would be drained while its reading looks sound."""
    cell.greatest_lead = max(cell.greatest_lead, lead)
    return voltage - cell.greatest_lead > state.conditions.floor


@inner_kernel
def _order_high_cells(agent: Agent, module_lead: float, is_allowed: bool) -> None:
    state = agent.state
    for place in range(len(agent.cells)):
        cell, drive = agent.cells[place], agent.drives[place]
        if not drive.available:
            continue
        lead = drive.level - state.own.lowest + module_lead
        least_lead = state.stop_at if cell.is_high else state.threshold
        cell.is_high = is_allowed and drive.level > state.start_above and lead > least_lead
        if cell.is_high and _can_spare_charge(state, cell, drive.level, lead):
            drive.order = GIVE
        if lead <= state.stop_at:
            cell.greatest_lead = 0.0


@inner_kernel
def balance_by_voltage(agent: Agent, view: View) -> int:
    """One tick of a module."""
    state = agent.state
    if not state.has_sensor:
        chain.relay(agent, view)
        return chain.MESSAGE_LENGTH
    keep_time(state.conditions, view.current, chain.hears_a_neighbor(agent, view))
    _measure_cells(agent, view)
    if state.own.cells == 0:
        return NO_MESSAGE
    chain.remember(agent, view.tick)
    module_lead = chain.lead_over_pack(agent, view)
    _order_high_cells(agent, module_lead, may_balance(state.conditions, view.current, state.pack_lowest))
    return chain.MESSAGE_LENGTH


class Threshold(Rule[State]):
    """It bleeds a cell while its voltage is above the pack's lowest by a threshold.

    Each agent passes up the string the lowest reading below it, and down the string the lowest above it,
    with the tick at which that was read. That takes a tick for each module, so an agent compares it with its own
    reading of that tick as well as with its present one. A change of load then starts no bleeding.
    Cells that share a sensor bleed together. A cell with no sensor never bleeds, and its agent passes the readings on.
    """

    name, circuits = "threshold", circuits_that(DRAINS_CELLS)
    Settings = ThresholdSettings
    steps_without_reading = True
    max_message_bytes = 31
    rule = balance_by_voltage
    message_group = 2
    orders_cells = True

    def __init__(self, settings: ThresholdSettings, module: Module) -> None:
        super().__init__(settings, module, State, chain.MESSAGE_LENGTH)
        self.memory = [0.0] * chain.HISTORY_TICKS
        self.cells = [zeroed(Cell) for _ in module.cells]
        state = self.state
        state.threshold = settings.threshold
        state.stop_at = settings.threshold / 2 if settings.stop_at is None else settings.stop_at
        state.conditions = new_conditions(settings, module)
        state.start_above = settings.start_above or -math.inf
        state.resistance = 0.0 if module.pause_balancing else module.cell_resistance
        state.least_change = settings.send_on_change or 0.0
        state.refresh_ticks = min(settings.heartbeat_ticks, chain.HISTORY_TICKS // 4)
        state.has_sensor = not module.spans or any(module.sensors)
        state.next_tick = -1

    @classmethod
    def needs_string_neighbors(cls, settings: Any) -> bool:
        """The lowest reading travels along the string."""
        return True
