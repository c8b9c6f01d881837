"""Agreeing along the string: each agent passes up the totals of all cells below, and down those of all above.

The body of a message is the totals for the next module up, then those for the next module down. Each is three numbers:
8 times the count of cells plus their needs, the charge, and the capacity less UNITS for each cell.

On next-to-next, an agent adds to its totals the charge that its own converter has moved out of those cells. Balancing
then does not change them either, so no delay along the string can make the converters overshoot. Three more numbers
let a neighbour take that charge off again: the tick from which the agent has counted it, the converter's order, and
the sum of all orders less the present order times the tick.

On a circuit that exchanges charge among a module's cells, two more numbers give `Totals.furthest` for up and for down.
"""

import math

from packemu.agents.controllers.charge.count import HEADER, body_of, place_of, write_header
from packemu.agents.controllers.charge.goal import (
    add_totals,
    cell_order,
    distance_of,
    follow,
    hop_ticks,
    level_of,
    local_order,
    message_band,
    need_of_cell,
    needs_of,
    order_for,
    set_totals,
    sure_charge,
)
from packemu.agents.controllers.charge.state import (
    LEVELS,
    UNITS,
    Agent,
    Cell,
    Side,
    State,
    Totals,
)
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import EXCHANGES_CELLS, LINKS_CELLS
from packemu.agents.estimation.kalman import CHARGE
from packemu.core.kernels import inner_kernel, shared_kernel

UP, DOWN, BORN, ORDER, INTERCEPT = 0, 3, 6, 7, 8
FURTHEST_UP, FURTHEST_DOWN = 6, 7
"""Where each part is in a message's body."""
LONG_STRING = 250
STALE_CORRECTIONS = 0.01
"""A load that is too quick for the tick is counted wrongly, and all agents then correct their cells alike. If that
comes to more than this while news crosses the string, the totals are useless, and a converter levels its own two cells.
"""
MESSAGE_LENGTH = HEADER + INTERCEPT + 1


@inner_kernel
def _per_order(state: State) -> float:
    """The charge that an order of 1 moves in a tick."""
    return state.drive.link_current * state.model.period / (state.model.capacity * LEVELS)


@inner_kernel
def _moved(state: State, orders: float) -> float:
    """In UNITS, the charge that a sum of orders moves."""
    return orders * _per_order(state) * UNITS


@inner_kernel
def _follow_converter(state: State, side: Side, cell: Cell, sign: int, born: int, order: int, moved: float) -> None:
    if born == side.born:
        # News of a change comes late, so the shared cell has had more or less than was counted.
        cell.estimator.filter.mean[CHARGE] += sign * (moved - side.moved) * _per_order(state) / cell.cells_on_sensor
    else:
        cell.told.charge -= sign * math.floor(_moved(state, moved - side.moved) + 0.5)
    side.born, side.order, side.moved = born, order, moved


@inner_kernel
def _hear(agent: Agent, side: Side, cell: Cell, place: int, sign: int, tick: int) -> None:
    """`sign` is 1 for the side below, and -1 for that above. `place` is -1 if its module is not in view."""
    state, body = agent.state, body_of(agent, agent.inbox[place]) if place >= 0 else 0
    side.heard, side.moved = body > 0, side.moved + side.order
    if not side.heard:
        set_totals(side.totals, 0, 0.0, 0.0, 0)
        _follow_converter(state, side, cell, sign, -1, 0, 0.0)
        return
    message, at = agent.inbox[place], body + (UP if sign > 0 else DOWN)
    cells, needs = int(message[at]) >> 3, int(message[at]) & 7
    set_totals(side.totals, cells, float(message[at + 1]), message[at + 2] + cells * UNITS, needs)
    if state.drive.action == EXCHANGES_CELLS:
        side.totals.furthest = message[body + (FURTHEST_UP if sign > 0 else FURTHEST_DOWN)]
    elif state.drive.action == LINKS_CELLS:
        born, order = int(message[body + BORN]), int(message[body + ORDER])
        _follow_converter(state, side, cell, sign, born, order, message[body + INTERCEPT] + order * float(tick))


@inner_kernel
def hear_string(agent: Agent, view: View) -> None:
    """Take the totals that the two modules next to this one have sent."""
    state = agent.state
    _hear(agent, state.below, agent.cells[0], place_of(view, state.number - 1), 1, view.tick)
    _hear(agent, state.above, agent.cells[len(agent.cells) - 1], place_of(view, state.number + 1), -1, view.tick)


@shared_kernel
def _tell(state: State, cell: Cell, level: float, moved_out: float, needs: int) -> None:
    """Bring the cell's part of the totals up to date. `moved_out` is what the converters have taken from it."""
    report, told, band = cell.report, cell.told, message_band(state)
    if not report.known:
        set_totals(told, 0, follow(told.charge, moved_out, band), 0.0, needs)
        return
    charge = sure_charge(state, report, level) * UNITS + moved_out
    capacity = report.capacity * UNITS
    if told.cells == 0 or abs(charge - told.charge) > band or abs(capacity - told.capacity) > 2 * band:
        set_totals(told, 1, follow(0.0, charge, 0.0), follow(0.0, capacity, 0.0), 0)
    told.needs = needs


@inner_kernel
def _add_side(state: State, totals: Totals, side: Side, cell: Cell, sign: int) -> None:
    """Add one side and the module's cell on that side, as they are now."""
    add_totals(state, totals, side.totals)
    add_totals(state, totals, cell.told)
    totals.charge -= sign * _moved(state, state.moved)


@inner_kernel
def _sum_up(agent: Agent) -> None:
    """Fill `pack` with the totals of all cells. For a converter, fill `part` with those up to its first cell."""
    state, pack = agent.state, agent.state.pack
    if state.drive.action == LINKS_CELLS:
        set_totals(state.part, 0, 0.0, 0.0, 0)
        _add_side(state, state.part, state.below, agent.cells[0], 1)
        set_totals(pack, state.part.cells, state.part.charge, state.part.capacity, state.part.needs)
        _add_side(state, pack, state.above, agent.cells[1], -1)
    else:
        _add_module(agent, pack, state.below)
        add_totals(state, pack, state.above.totals)


@inner_kernel
def _add_module(agent: Agent, totals: Totals, side: Side) -> None:
    """Fill `totals` with those of one side and all of the module's cells."""
    set_totals(totals, 0, 0.0, 0.0, 0)
    add_totals(agent.state, totals, side.totals)
    for place in range(len(agent.cells)):
        add_totals(agent.state, totals, agent.cells[place].told)


@inner_kernel
def decide_for_cells(agent: Agent) -> None:
    """Give each cell its order, after new estimates."""
    state, cells = agent.state, agent.cells
    _sum_up(agent)
    level = level_of(state, state.pack)
    for place in range(len(cells)):
        _tell(state, cells[place], level, 0.0, need_of_cell(state, cells[place].report, level, state.pack.needs))
    _sum_up(agent)
    furthest = 0.0
    for place in range(len(cells)):
        furthest = max(furthest, abs(distance_of(state, cells[place].report, state.pack)))
    state.furthest = follow(state.furthest, furthest * UNITS, message_band(state))
    for place in range(len(cells)):
        cells[place].order = cell_order(state, cells[place].report, state.pack, cells[place].order, furthest, 0.0)


@inner_kernel
def decide_for_module(agent: Agent) -> None:
    """Give a module of two cells its order, after new estimates."""
    state, first, last = agent.state, agent.cells[0], agent.cells[1]
    _sum_up(agent)
    level = level_of(state, state.pack)
    needs = needs_of(state, agent.table, first.report, last.report, level, state.pack.needs)
    _tell(state, first, level, _moved(state, state.moved - state.below.moved), needs)
    _tell(state, last, level, _moved(state, state.above.moved - state.moved), needs)
    _sum_up(agent)
    hops = state.modules * hop_ticks(state)
    miscounting = first.estimator.filter.count_error * math.sqrt(hops) > STALE_CORRECTIONS
    if state.drive.action == LINKS_CELLS and miscounting and min(first.unrest, last.unrest) > STALE_CORRECTIONS:
        state.local_until = state.count.next_tick + int(hops)
    if state.count.next_tick <= state.local_until:
        state.order = local_order(state, first.report, last.report)
        return
    # In a long string the converters' losses change the totals by more than the converters move, and news of that is
    # slow. So there they close the last of a surplus gently.
    length = min(state.modules / LONG_STRING, 1.0)
    lag = 0.5 * length * length * hops / state.update_ticks
    state.order = order_for(state, first.report, last.report, state.part, state.pack, state.order, lag)


@inner_kernel
def _write_totals(agent: Agent, at: int, side: Side, cell: Cell, other: Cell, sign: int) -> None:
    state, totals = agent.state, agent.state.part
    set_totals(totals, 0, 0.0, 0.0, 0)
    if state.drive.action != LINKS_CELLS:
        _add_module(agent, totals, side)
    elif cell.report.may_carry and other.report.may_carry:
        add_totals(state, totals, side.totals)
        add_totals(state, totals, cell.told)
    else:
        totals.charge = follow(0.0, sign * _moved(state, state.moved), 0.0)
    outbox = agent.outbox
    outbox[at], outbox[at + 1] = float(8 * totals.cells + totals.needs), totals.charge
    outbox[at + 2] = totals.capacity - totals.cells * UNITS


@inner_kernel
def tell_string(agent: Agent, tick: int) -> int:
    """Write the message, and return its length. A converter that cannot run splits the string in two."""
    state, first, last = agent.state, agent.cells[0], agent.cells[len(agent.cells) - 1]
    body, outbox = write_header(agent, tick), agent.outbox
    _write_totals(agent, body + UP, state.below, first, last, 1)
    _write_totals(agent, body + DOWN, state.above, last, first, -1)
    if state.drive.action == EXCHANGES_CELLS:
        outbox[body + FURTHEST_UP] = max(state.furthest, state.below.totals.furthest)
        outbox[body + FURTHEST_DOWN] = max(state.furthest, state.above.totals.furthest)
        return body + FURTHEST_DOWN + 1
    if state.drive.action != LINKS_CELLS:
        return body + BORN
    outbox[body + BORN], outbox[body + ORDER] = float(state.count.born), float(state.order)
    outbox[body + INTERCEPT] = state.moved - state.order * float(tick)
    state.moved += state.order
    return body + INTERCEPT + 1
