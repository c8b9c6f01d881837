"""Agreeing through a master: every module reports its cells to it, and it sends back one message with all the orders.

A report is four numbers for each cell: the charge, the capacity less UNITS, `charge_sd` or a code below 0 for a cell
that is not known, and `start_sd`. A module that does not hear the master is off,
and the master leaves out the cells of a module that it does not hear.
"""

import math
from collections.abc import Sequence

from packemu.agents.controllers.charge.count import body_of, place_of, write_header
from packemu.agents.controllers.charge.goal import (
    add_totals,
    clear_totals,
    distance_of,
    follow,
    hop_ticks,
    level_of,
    message_band,
    need_of_cell,
    needs_of,
    set_totals,
    sure_charge,
)
from packemu.agents.controllers.charge.orders import cell_order, module_order
from packemu.agents.controllers.charge.state import MASTER_AT, UNITS, Agent, Cell, Report, State, Totals
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import EXCHANGES_PAIRS, LINKS_CELLS
from packemu.core.kernels import inner_kernel, shared_kernel

UNKNOWN, MAY_CARRY = -1.0, -2.0
"""In place of `charge_sd`."""
CHARGE, CAPACITY, CHARGE_SD, START_SD, NUMBERS_IN_A_REPORT = range(5)
SD_BAND = 0.05
"""A standard deviation is sent again only once it has changed by this share, beyond the band of a charge."""
PLACE, LEVEL, NEEDS, SLOT = range(4)
"""What the master keeps in its memory for each module, and how many numbers that is. The orders follow all slots."""


@inner_kernel
def count_orders(state: State) -> int:
    """How many the master gives: one for each cell, or one for each module."""
    return state.pack_cells if state.drive.by_cell else state.modules


def new_memory(state: State) -> list[float]:
    """What the master keeps after its own history."""
    return [0.0, math.nan, 0.0] * state.modules + [0.0] * count_orders(state)


@inner_kernel
def _slot(module: int) -> int:
    return MASTER_AT + SLOT * module


@inner_kernel
def _cells_in(state: State, module: int) -> int:
    return min(state.cells_each, state.pack_cells - module * state.cells_each)


@inner_kernel
def _follow_sd(published: float, sd: float, band: float) -> float:
    return follow(published, sd * UNITS, min(band + SD_BAND * sd * UNITS, sd * UNITS))


@inner_kernel
def _write_report(agent: Agent, cell: Cell, at: int) -> None:
    report, published, outbox = cell.report, cell.published, agent.outbox
    band = message_band(agent.state)
    published.charge = follow(published.charge, report.charge * UNITS, band)
    published.capacity = follow(published.capacity, report.capacity * UNITS, 2 * band)
    outbox[at + START_SD] = _follow_sd(outbox[at + START_SD], report.start_sd, band)
    outbox[at + CHARGE] = published.charge if report.may_carry else 0.0
    outbox[at + CAPACITY] = published.capacity - UNITS if report.may_carry else 0.0
    if report.is_known:
        outbox[at + CHARGE_SD] = _follow_sd(outbox[at + CHARGE_SD], report.charge_sd, band)
    else:
        outbox[at + CHARGE_SD] = MAY_CARRY if report.may_carry else UNKNOWN


@inner_kernel
def _take_orders(agent: Agent, message: Sequence[float], body: int) -> None:
    """Take the module's part of the master's message. With a `body` of 0 there is none, and the module is off."""
    state = agent.state
    state.below.is_heard = state.above.is_heard = body > 0
    if state.drive.by_cell:
        own = body + (state.number - 1) * state.cells_each
        for place in range(len(agent.cells)):
            agent.cells[place].order = int(message[own + place]) if body else 0
        return
    own = body + state.number - 1
    state.below.order = int(message[own - 1]) if body and state.below.exists else 0
    state.order = int(message[own]) if body else 0
    state.above.order = int(message[own + 1]) if body and state.above.exists else 0


@inner_kernel
def obey_master(agent: Agent, view: View) -> int:
    """Take the module's orders, write its report, and return the length of that."""
    place = place_of(view, agent.state.master)
    if place >= 0:
        _take_orders(agent, agent.inbox[place], body_of(agent, agent.inbox[place]))
    else:
        _take_orders(agent, agent.outbox, 0)
    body = write_header(agent, view.tick)
    for cell in range(len(agent.cells)):
        _write_report(agent, agent.cells[cell], body + NUMBERS_IN_A_REPORT * cell)
    return body + NUMBERS_IN_A_REPORT * len(agent.cells)


@inner_kernel
def _copy_report(own: Report, report: Report) -> None:
    report.is_known = own.is_known
    report.may_carry = own.may_carry
    report.charge = own.charge
    report.capacity = own.capacity
    report.charge_sd = own.charge_sd
    report.start_sd = own.start_sd


@shared_kernel
def _read_report(agent: Agent, module: int, cell: int, report: Report) -> None:
    if module == agent.state.number - 1:
        _copy_report(agent.cells[cell].report, report)
        return
    place = int(agent.memory[_slot(module) + PLACE])
    body = body_of(agent, agent.inbox[place]) if place >= 0 else 0
    if not body:
        report.is_known = report.may_carry = False
        return
    message = agent.inbox[place]
    at = body + NUMBERS_IN_A_REPORT * cell
    report.is_known = message[at + CHARGE_SD] >= 0
    report.may_carry = message[at + CHARGE_SD] != UNKNOWN
    report.charge = message[at + CHARGE] / UNITS
    report.capacity = 1 + message[at + CAPACITY] / UNITS
    report.charge_sd = message[at + (CHARGE_SD if report.is_known else START_SD)] / UNITS
    report.start_sd = message[at + START_SD] / UNITS


@inner_kernel
def _read_module(agent: Agent, module: int) -> bool:
    """Load a module's reports into `first` and `last`. Returns False if the string is split there."""
    state = agent.state
    _read_report(agent, module, 0, state.first)
    _read_report(agent, module, len(agent.cells) - 1, state.last)
    return state.drive.action != LINKS_CELLS or (state.first.may_carry and state.last.may_carry)


@shared_kernel
def _add_cell(agent: Agent, totals: Totals, report: Report, module: int) -> None:
    state, one = agent.state, agent.state.above.totals
    if report.is_known:
        level = agent.memory[_slot(module) + LEVEL] - state.count.drawn
        set_totals(one, 1, sure_charge(state, report, level) * UNITS, report.capacity * UNITS, 0)
        add_totals(state, totals, one)


@inner_kernel
def _lag(state: State) -> float:
    """The decisions that pass while a report comes in and its order goes out."""
    return 2 * hop_ticks(state) / state.decision_ticks


@inner_kernel
def _keep_totals(agent: Agent, module: int, level: float) -> None:
    """Keep for the next decision what held for this module's part of the pack."""
    agent.memory[_slot(module) + LEVEL] = level + agent.state.count.drawn
    agent.memory[_slot(module) + NEEDS] = agent.state.pack.needs


@inner_kernel
def _decide_for_part(agent: Agent, start: int) -> int:
    """Give orders to the modules from `start` to the next split of the string. Returns the first module after that."""
    state, memory, pack = agent.state, agent.memory, agent.state.pack
    end = start
    clear_totals(pack)
    while end < state.modules and _read_module(agent, end):
        _add_cell(agent, pack, state.first, end)
        if state.drive.action == EXCHANGES_PAIRS:
            _add_cell(agent, pack, state.last, end)
        end += 1
    if state.drive.action == LINKS_CELLS and end > start:
        _read_module(agent, end - 1)
        _add_cell(agent, pack, state.last, end - 1)
    level = level_of(state, pack)
    before = int(memory[_slot(start) + NEEDS])
    for module in range(start, end):
        _read_module(agent, module)
        pack.needs |= needs_of(state, agent.table, state.first, state.last, pack, before)
    clear_totals(state.part)
    for module in range(start, end):
        _read_module(agent, module)
        _add_cell(agent, state.part, state.first, module)
        at = _slot(state.modules) + module
        memory[at] = module_order(state, state.first, state.last, state.part, pack, int(memory[at]), _lag(state))
        _keep_totals(agent, module, level)
    if end < state.modules:
        memory[_slot(state.modules) + end] = 0.0
    return end + 1


@shared_kernel
def _furthest_in(agent: Agent, module: int) -> float:
    state, report = agent.state, agent.state.first
    furthest = 0.0
    for cell in range(_cells_in(state, module)):
        _read_report(agent, module, cell, report)
        furthest = max(furthest, abs(distance_of(state, report, state.pack)))
    return furthest


@inner_kernel
def _order_cells(agent: Agent, module: int) -> None:
    state, memory, report = agent.state, agent.memory, agent.state.first
    furthest = _furthest_in(agent, module)
    for cell in range(_cells_in(state, module)):
        _read_report(agent, module, cell, report)
        at = _slot(state.modules) + module * state.cells_each + cell
        memory[at] = cell_order(state, report, state.pack, int(memory[at]), furthest, _lag(state))


@inner_kernel
def _decide_for_cells(agent: Agent, start: int) -> int:
    """Give orders to the cells of module `start` and of all that can be levelled with it. Returns the next module."""
    state, memory, pack, report = agent.state, agent.memory, agent.state.pack, agent.state.first
    end = state.modules if state.drive.levels_modules else start + 1
    clear_totals(pack)
    for module in range(start, end):
        for cell in range(_cells_in(state, module)):
            _read_report(agent, module, cell, report)
            _add_cell(agent, pack, report, module)
    level = level_of(state, pack)
    before = int(memory[_slot(start) + NEEDS])
    for module in range(start, end):
        for cell in range(_cells_in(state, module)):
            _read_report(agent, module, cell, report)
            pack.needs |= need_of_cell(state, report, pack, before)
    for module in range(start, end):
        pack.furthest = max(pack.furthest, _furthest_in(agent, module) * UNITS)
    for module in range(start, end):
        _order_cells(agent, module)
        _keep_totals(agent, module, level)
    return end


@inner_kernel
def command_modules(agent: Agent, view: View, deciding: bool) -> int:
    """Write the master's message, with new orders if it is `deciding`, and return its length."""
    state, memory = agent.state, agent.memory
    if deciding:
        for module in range(state.modules):
            memory[_slot(module) + PLACE] = -1.0
        for place in range(len(view.neighbors)):
            memory[_slot(view.neighbors[place].module - 1) + PLACE] = place
        start = 0
        while start < state.modules:
            start = _decide_for_cells(agent, start) if state.drive.by_cell else _decide_for_part(agent, start)
    body = write_header(agent, view.tick)
    for place in range(count_orders(state)):
        agent.outbox[body + place] = memory[_slot(state.modules) + place]
    _take_orders(agent, agent.outbox, body)
    return body + count_orders(state)
