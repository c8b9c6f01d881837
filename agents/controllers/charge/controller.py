"""The `charge` controller: estimating, agreeing and driving a circuit, put together. docs/charge.md has the method."""

import math
from itertools import compress
from typing import Any

from packemu.agents.controllers.charge import chain, master
from packemu.agents.controllers.charge.count import HEADER, count_load
from packemu.agents.controllers.charge.driving import carry_out_orders, count_balancing, describe_circuit, forget_orders
from packemu.agents.controllers.charge.estimating import estimate_cells
from packemu.agents.controllers.charge.settings import ChargeSettings
from packemu.agents.controllers.charge.state import MASTER_AT, Cell, State
from packemu.agents.controllers.charge.transformer import Transformer
from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers import DRIVERS, circuits_that
from packemu.agents.drivers.base import (
    CANNOT_BE_STEERED,
    DRAINS_CELLS,
    EXCHANGES_CELLS,
    EXCHANGES_PAIRS,
    LINKS_CELLS,
    TRANSFORMS,
)
from packemu.agents.estimation.cell_model import describe_cell, open_circuit_voltage
from packemu.agents.estimation.record import new_estimator
from packemu.agents.plain_records import zeroed
from packemu.broker.protocol import MAX_MESSAGE
from packemu.core.errors import SettingError
from packemu.core.kernels import inner_kernel

DECISION_TIME = 10.0
"""Seconds between two decisions, unless a tick is longer."""
DECISIONS_IN_TOLERANCE = 4
"""A small cell on a strong circuit needs them more often: this many while the circuit moves the tolerance."""
MOST_ORDERS = MAX_MESSAGE - 24
"""Those that fit into the master's message after its header, at a byte each."""
MOST_BYTES_IN_A_REPORT = 5 * master.NUMBERS_IN_A_REPORT
"""Of one cell. A whole number takes up to five bytes."""


@inner_kernel
def balance_charge(agent: "Charge", view: View) -> int:
    """One tick of a module on any circuit but the transformer."""
    state = agent.state
    if view.tick != state.count.next_tick:
        forget_orders(agent)
    count_balancing(agent)
    recounted = count_load(agent, view)
    if not state.master and state.drive.levels_modules:
        chain.hear_string(agent, view)
    deciding = estimate_cells(agent, view, recounted)
    if not state.master:
        if deciding and state.drive.by_cell:
            chain.decide_for_cells(agent)
        elif deciding:
            chain.decide_for_module(agent)
        length = chain.tell_string(agent, view.tick) if state.drive.levels_modules else NO_MESSAGE
    elif state.master == state.number:
        length = master.command_modules(agent, view, deciding)
    else:
        length = master.obey_master(agent, view)
    carry_out_orders(agent)
    return length


class Charge(Rule[State]):
    """It estimates each cell's charge, and moves only what it is sure of, for the greatest usable capacity.

    It learns capacities, supports weak cells where it can, and does less when a sensor or the data sheet seems wrong.
    Cells that share a sensor count as equal. [The method](charge.md) has a page of its own.
    """

    name, circuits = "charge", circuits_that(DRAINS_CELLS, EXCHANGES_CELLS, LINKS_CELLS, EXCHANGES_PAIRS, TRANSFORMS)
    Settings = ChargeSettings
    steps_without_reading = needs_battery_cells = True
    max_message_bytes = 48
    rule = balance_charge
    orders_cells = True

    def __init__(self, settings: ChargeSettings, module: Module) -> None:
        super().__init__(settings, module, State, chain.MESSAGE_LENGTH)
        if module.cell is None:
            raise SettingError("controller.type", "'charge' needs battery cells. Set cells.model, or use another one.")
        state = self.state
        _describe_place(state, module)
        _describe_sensors(state, module, shares_a_cell=self.driver.action == LINKS_CELLS)
        state.tolerance = settings.tolerance
        state.count.next_tick = state.below.counting_since = state.above.counting_since = -1
        state.delay = math.inf
        self.table = describe_cell(state.model, module.cell, settings.period, settings.voltage_accuracy)
        usual_voltage = open_circuit_voltage(state.model, self.table, 0.5)
        describe_circuit(state.drive, self.driver, settings.current_limit, usual_voltage)
        time_for_tolerance = settings.tolerance * state.model.capacity / state.drive.link_current
        seconds = min(DECISION_TIME, time_for_tolerance / DECISIONS_IN_TOLERANCE)
        state.decision_ticks = max(1, int(seconds / settings.period + 1e-9))
        self.cells = [_new_cell(state, module, place) for place in range(len(module.cells))]
        self.memory = [0.0] * MASTER_AT
        if settings.coordination == "central":
            self._join_master(settings.master)
        self._transformer = Transformer(module) if self.driver.action == TRANSFORMS else None
        self.can_compile = self._transformer is None

    def _join_master(self, number: int) -> None:
        state = self.state
        _check_master(number, self.module, state)
        state.master = number
        if number == state.number:
            self.outbox = [0.0] * (HEADER + master.count_orders(state))
            self.memory += master.new_memory(state)
        else:
            self.outbox = [0.0] * (HEADER + master.NUMBERS_IN_A_REPORT * len(self.cells))

    def step(self, view: View) -> Any:
        """Run one tick as plain Python."""
        if self._transformer is None:
            answer = super().step(view)
        else:
            self._transformer.count_balancing(self, view.tick == self.state.count.next_tick)
            if estimate_cells(self, view, count_load(self, view)):
                self._transformer.decide(self)
            answer = self._transformer.command
            self.report_status()
        self.estimated_soc = self.estimates
        self.suspect_sensors = set(compress(self.module.sensors, self.suspects))
        return answer

    @classmethod
    def message_bytes(cls, settings: ChargeSettings, circuit_type: str, cells: int) -> int:
        """`max_message_bytes` covers two cells. Each further one has a report to the master, and an order from it."""
        is_reported = settings.coordination == "central" and DRIVERS[circuit_type].action != TRANSFORMS
        return cls.max_message_bytes + (MOST_BYTES_IN_A_REPORT + 1) * max(cells - 2, 0) * is_reported

    @classmethod
    def needs_string_neighbors(cls, settings: ChargeSettings) -> bool:
        """Distributed agents pass their totals along the string."""
        return settings.coordination == "distributed"

    @classmethod
    def default_graph(cls, settings: ChargeSettings) -> str | None:
        """A master must hear every module."""
        return "star" if settings.coordination == "central" else None

    @classmethod
    def refusal(cls, circuit_type: str) -> str | None:
        """The capacitor circuits cannot be steered."""
        if DRIVERS[circuit_type].action != CANNOT_BE_STEERED:
            return None
        return (
            f"'charge' cannot steer {circuit_type}, because that circuit only moves charge from a higher voltage "
            "to a lower one."
        )


def _describe_place(state: State, module: Module) -> None:
    state.number = module.number
    state.modules = module.module_count
    state.below.exists = module.number > 1
    state.above.exists = module.number < module.module_count
    state.pack_cells = module.pack_cell_count
    cells_below = module.cells[0] - 1
    state.cells_each = cells_below // (module.number - 1) if state.below.exists else len(module.cells)


def _describe_sensors(state: State, module: Module, shares_a_cell: bool) -> None:
    state.sensors = len(set(module.sensors) - {0})
    state.first_reading_tick = module.sensor_delay_ticks
    witness = state.witness
    witness.is_needed = len(set(module.sensors)) == state.sensors == 1
    if witness.is_needed:
        first, last = module.spans[module.sensors[0] - 1]
        cells_to_next_module = 1 if shares_a_cell else state.cells_each
        witness.highest_below = module.number - 1 - (module.cells[0] - first) // cells_to_next_module
        witness.lowest_above = module.number + 1 + (last - module.cells[-1]) // cells_to_next_module


def _new_cell(state: State, module: Module, place: int) -> Cell:
    cell = zeroed(Cell)
    cell.estimator = new_estimator(state.model)
    cell.sensor = module.sensors[place]
    cell.cells_on_sensor = 1
    if cell.sensor:
        first, last = module.spans[cell.sensor - 1]
        cell.cells_on_sensor = last - first + 1
    return cell


def _check_master(number: int, module: Module, state: State) -> None:
    if number > module.module_count:
        raise SettingError("controller.master", f"is {number}, but the last module is {module.module_count}. Lower it.")
    if (orders := master.count_orders(state)) > MOST_ORDERS:
        what = "modules" if orders == module.module_count else "cells"
        raise SettingError(
            "controller.coordination",
            f'one master can command {MOST_ORDERS} {what}, and this pack has {orders}. Use "distributed".',
        )
    if number != module.number and len(module.cells) > (most := MOST_ORDERS // MOST_BYTES_IN_A_REPORT):
        raise SettingError(
            "controller.coordination",
            f"a module can report {most} cells to a master, and module {module.number} has {len(module.cells)}. "
            'Lower circuit.cells_per_module, or use "distributed".',
        )
    if number != module.number and number not in module.neighbors:
        raise SettingError(
            "controller.master",
            f"module {module.number} has no link to the master, module {number}. Join the master "
            'to every module with network.edges or network.graph = "full". The hub of "star" is module 1.',
        )
