"""The `threshold` controller: measuring its cells, hearing the string, and giving each cell its order."""

import math
from typing import Any

from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.threshold import chain
from packemu.agents.controllers.threshold.conditions import keep_time, may_balance, new_conditions
from packemu.agents.controllers.threshold.drop import new_drop_model, without_drop
from packemu.agents.controllers.threshold.orders import order_bleeding, order_exchange
from packemu.agents.controllers.threshold.settings import ThresholdSettings
from packemu.agents.controllers.threshold.state import Agent, Cell, State
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers import DRIVERS, circuits_that
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_CELLS
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel

LONG_MESSAGE_BYTES = 102
"""Six pairs of a float and an int, and one of two ints, as msgpack."""


@inner_kernel
def _measure_cells(agent: Agent, view: View) -> None:
    """Give each cell its voltage as its level, and no order yet."""
    state, own = agent.state, agent.state.own
    cells_before, was_running = own.cells, view.tick == state.next_tick
    own.cells, own.lowest, own.highest = 0, math.inf, -math.inf
    total = 0.0
    for place in range(len(agent.drives)):
        drive = agent.drives[place]
        if not was_running:
            drive.conductance = drive.current = 0.0
        drop = agent.cells[place].drop
        drive.level = without_drop(state.drop_model, drop, agent.memory, drive, view.tick, view.voltage[place])
        drive.available = not math.isnan(drive.level)
        drive.order = 0.0
        if drive.available:
            own.cells += 1
            own.lowest = min(own.lowest, drive.level)
            own.highest = max(own.highest, drive.level)
            total += drive.level
    own.mean = total / max(own.cells, 1)
    state.starts_afresh = not was_running or own.cells != cells_before
    state.next_tick = view.tick + 1


@inner_kernel
def balance_by_voltage(agent: Agent, view: View) -> int:
    """One tick of a module."""
    state = agent.state
    if not state.has_sensor:
        chain.relay(agent, view)
        return state.message_length
    keep_time(state.conditions, view.current, chain.hears_a_neighbor(agent, view))
    _measure_cells(agent, view)
    if state.own.cells == 0:
        return NO_MESSAGE
    chain.hear_and_tell(agent, view)
    is_allowed = may_balance(state.conditions, view.current, state.pack_lowest)
    if state.exchanges_charge:
        order_exchange(agent, is_allowed)
    else:
        order_bleeding(agent, is_allowed)
    return state.message_length


def _sensor_leaves_module(module: Module, place: int) -> bool:
    """Whether the sensor of the cell at this place also reads a cell of another module."""
    if not (module.spans and module.sensors[place]):
        return False
    first, last = module.spans[module.sensors[place] - 1]
    return first < module.cells[0] or last > module.cells[-1]


class Threshold(Rule[State]):
    """It balances while a cell's voltage is above the lowest by a threshold, as most real BMSs do.

    [The method](threshold.md) has a page of its own, with the settings of three open firmwares.
    """

    name, circuits = "threshold", circuits_that(DRAINS_CELLS, EXCHANGES_CELLS)
    Settings = ThresholdSettings
    steps_without_reading = True
    max_message_bytes = 31
    rule = balance_by_voltage
    message_group = 2
    orders_cells = True

    def __init__(self, settings: ThresholdSettings, module: Module) -> None:
        super().__init__(settings, module, State)
        state = self.state
        state.exchanges_charge = self.driver.action == EXCHANGES_CELLS
        state.levels_modules = self.driver.levels_modules
        needs_all_quantities = state.exchanges_charge and state.levels_modules
        state.message_length = chain.LONG_MESSAGE if needs_all_quantities else chain.SHORT_MESSAGE
        self.outbox = [0.0] * state.message_length
        self.memory = [0.0] * chain.HISTORY_TICKS * (chain.QUANTITIES if needs_all_quantities else 1)
        state.threshold = settings.threshold
        state.stop_at = settings.stopping_gap
        state.conditions = new_conditions(settings, module)
        state.start_above = settings.start_above or -math.inf
        state.drop_model = new_drop_model(module, settings.period, of_converter=state.exchanges_charge)
        state.least_change = settings.send_on_change or 0.0
        state.refresh_ticks = min(settings.heartbeat_ticks, chain.HISTORY_TICKS // 4)
        state.has_sensor = not module.spans or any(module.sensors)
        state.next_tick = -1
        self.cells = [zeroed(Cell) for _ in module.cells]
        for place, cell in enumerate(self.cells):
            cell.shares_with_other_module = _sensor_leaves_module(module, place)
            cell.drop.first_kept = len(self.memory)
            self.memory += [0.0] * state.drop_model.ticks_kept

    @classmethod
    def message_bytes(cls, settings: Any, circuit_type: str, cells: int) -> int:
        """A circuit that exchanges charge may need the long message."""
        may_be_long = DRIVERS[circuit_type].action == EXCHANGES_CELLS
        return max(cls.max_message_bytes, LONG_MESSAGE_BYTES if may_be_long else 0)

    @classmethod
    def needs_string_neighbors(cls, settings: Any) -> bool:
        """The lowest reading travels along the string."""
        return True
