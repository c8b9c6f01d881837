"""Agreeing along the string: each agent passes up the totals of all cells below, and down those of all above.

The body of a message is the totals for the next module up, then those for the next module down. Each is three numbers:
8 times the count of cells plus their needs, the charge, and the capacity less UNITS for each cell.

On next-to-next, an agent adds to its totals the charge that its own converter has moved out of those cells. Balancing
then does not change them either, so no delay along the string can make the converters overshoot. Three more numbers
let a neighbour take that charge off again: the tick from which the agent has counted it, the converter's order, and
the sum of all orders less the present order times the tick.

On a circuit that exchanges charge among a module's cells, two more numbers give `Totals.furthest` for up and for down.
"""

from packemu.agents.controllers.charge.count import HEADER, body_of, place_of, write_header
from packemu.agents.controllers.charge.goal import (
    add_totals,
    clear_totals,
    distance_of,
    follow,
    hop_ticks,
    level_of,
    message_band,
    nearest_whole,
    need_of_cell,
    needs_of,
    set_totals,
    sure_charge,
)
from packemu.agents.controllers.charge.orders import cell_order, module_order
from packemu.agents.controllers.charge.state import LEVELS, UNITS, Agent, Cell, Side, State, Totals
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import EXCHANGES_CELLS, LINKS_CELLS
from packemu.core.kernels import inner_kernel, shared_kernel

UP, DOWN, AFTER_TOTALS = 0, 3, 6
COUNTING_SINCE, ORDER, INTERCEPT = 6, 7, 8
FURTHEST_UP, FURTHEST_DOWN = 6, 7
"""Where each part is in a message's body."""
CELLS_AND_NEEDS, CHARGE, CAPACITY = range(3)
"""Likewise inside the totals."""
MESSAGE_LENGTH = HEADER + INTERCEPT + 1
NEEDS_SPAN = 8
"""The needs are the three lowest bits."""
BELOW, ABOVE = 1, -1
"""The sign with which a converter on that side, moving charge up the string, fills the module's cell there."""
LONG_STRING = 250
"""In so many modules, the converters' losses change the totals by more than the converters move."""


@inner_kernel
def _charge_per_order(state: State) -> float:
    """That an order of 1 moves in a tick."""
    return state.drive.link_current * state.model.charge_per_ampere / LEVELS


@inner_kernel
def _moved(state: State, orders: float) -> float:
    """In UNITS, the charge that a sum of orders moves."""
    return orders * _charge_per_order(state) * UNITS


@inner_kernel
def _follow_converter(state: State, side: Side, cell: Cell, sign: int, since: int, order: int, moved: float) -> None:
    if since == side.counting_since:
        # News of a change comes late, so the shared cell has had more or less than was counted.
        estimate = cell.estimator.estimate
        estimate.soc += estimate.scale * sign * (moved - side.moved) * _charge_per_order(state) / cell.cells_on_sensor
    else:
        cell.published.charge -= sign * nearest_whole(_moved(state, moved - side.moved))
    side.counting_since = since
    side.order = order
    side.moved = moved


@inner_kernel
def _hear(agent: Agent, side: Side, cell: Cell, place: int, sign: int, tick: int) -> None:
    """`place` is -1 if the side's module is not in view."""
    state = agent.state
    body = body_of(agent, agent.inbox[place]) if place >= 0 else 0
    side.is_heard = body > 0
    side.moved += side.order
    if not side.is_heard:
        clear_totals(side.totals)
        _follow_converter(state, side, cell, sign, -1, 0, 0.0)
        return
    message = agent.inbox[place]
    at = body + (UP if sign == BELOW else DOWN)
    cells = int(message[at + CELLS_AND_NEEDS]) // NEEDS_SPAN
    needs = int(message[at + CELLS_AND_NEEDS]) % NEEDS_SPAN
    set_totals(side.totals, cells, float(message[at + CHARGE]), message[at + CAPACITY] + cells * UNITS, needs)
    if state.drive.action == EXCHANGES_CELLS:
        side.totals.furthest = message[body + (FURTHEST_UP if sign == BELOW else FURTHEST_DOWN)]
    elif state.drive.action == LINKS_CELLS:
        order = int(message[body + ORDER])
        moved = message[body + INTERCEPT] + order * float(tick)
        _follow_converter(state, side, cell, sign, int(message[body + COUNTING_SINCE]), order, moved)


@inner_kernel
def hear_string(agent: Agent, view: View) -> None:
    """Take the totals that the two modules next to this one have sent."""
    state = agent.state
    _hear(agent, state.below, agent.cells[0], place_of(view, state.number - 1), BELOW, view.tick)
    _hear(agent, state.above, agent.cells[len(agent.cells) - 1], place_of(view, state.number + 1), ABOVE, view.tick)


@shared_kernel
def _publish(state: State, cell: Cell, level: float, moved_out: float, needs: int) -> None:
    """Bring the cell's part of the totals up to date. `moved_out` is what the converters have taken from it."""
    report, published, band = cell.report, cell.published, message_band(state)
    if not report.is_known:
        set_totals(published, 0, follow(published.charge, moved_out, band), 0.0, needs)
        return
    charge = sure_charge(state, report, level) * UNITS + moved_out
    capacity = report.capacity * UNITS
    has_moved = abs(charge - published.charge) > band or abs(capacity - published.capacity) > 2 * band
    if has_moved or published.cells == 0:
        set_totals(published, 1, nearest_whole(charge), nearest_whole(capacity), 0)
    published.needs = needs


@inner_kernel
def _add_side(state: State, totals: Totals, side: Side, cell: Cell, sign: int) -> None:
    """Add one side and the module's cell on that side, as they are now."""
    add_totals(state, totals, side.totals)
    add_totals(state, totals, cell.published)
    totals.charge -= sign * _moved(state, state.moved)


@inner_kernel
def _side_and_module(agent: Agent, totals: Totals, side: Side) -> None:
    """Fill `totals` with those of one side and all of the module's cells."""
    clear_totals(totals)
    add_totals(agent.state, totals, side.totals)
    for place in range(len(agent.cells)):
        add_totals(agent.state, totals, agent.cells[place].published)


@inner_kernel
def _sum_up(agent: Agent) -> None:
    """Fill `pack` with the totals of all cells. For a converter, fill `part` with those up to its first cell."""
    state, pack = agent.state, agent.state.pack
    if state.drive.action == LINKS_CELLS:
        clear_totals(state.part)
        _add_side(state, state.part, state.below, agent.cells[0], BELOW)
        set_totals(pack, state.part.cells, state.part.charge, state.part.capacity, state.part.needs)
        _add_side(state, pack, state.above, agent.cells[1], ABOVE)
    else:
        _side_and_module(agent, pack, state.below)
        add_totals(state, pack, state.above.totals)


@inner_kernel
def decide_for_cells(agent: Agent) -> None:
    """Give each cell its order, after new estimates."""
    state, cells = agent.state, agent.cells
    _sum_up(agent)
    level = level_of(state, state.pack)
    for place in range(len(cells)):
        need = need_of_cell(state, cells[place].report, state.pack, state.pack.needs)
        _publish(state, cells[place], level, 0.0, need)
    _sum_up(agent)
    furthest = 0.0
    for place in range(len(cells)):
        furthest = max(furthest, abs(distance_of(state, cells[place].report, state.pack)))
    state.furthest = follow(state.furthest, furthest * UNITS, message_band(state))
    for place in range(len(cells)):
        cells[place].order = cell_order(state, cells[place].report, state.pack, cells[place].order, furthest, 0.0)


@inner_kernel
def _lag_of_losses(state: State) -> float:
    """News of the losses in a long string is slow. So there the converters close the last of a surplus gently."""
    length = min(state.modules / LONG_STRING, 1.0)
    decisions_to_middle = 0.5 * state.modules * hop_ticks(state) / state.decision_ticks
    return length * length * decisions_to_middle


@inner_kernel
def decide_for_module(agent: Agent) -> None:
    """Give a module of two cells its order, after new estimates."""
    state, first, last = agent.state, agent.cells[0], agent.cells[1]
    _sum_up(agent)
    level = level_of(state, state.pack)
    needs = needs_of(state, agent.table, first.report, last.report, state.pack, state.pack.needs)
    _publish(state, first, level, _moved(state, state.moved - state.below.moved), needs)
    _publish(state, last, level, _moved(state, state.above.moved - state.moved), needs)
    _sum_up(agent)
    lag = _lag_of_losses(state)
    state.order = module_order(state, first.report, last.report, state.part, state.pack, state.order, lag)


@inner_kernel
def _write_totals(agent: Agent, at: int, side: Side, cell: Cell, other: Cell, sign: int) -> None:
    state, totals, outbox = agent.state, agent.state.part, agent.outbox
    clear_totals(totals)
    if state.drive.action != LINKS_CELLS:
        _side_and_module(agent, totals, side)
    elif cell.report.may_carry and other.report.may_carry:
        add_totals(state, totals, side.totals)
        add_totals(state, totals, cell.published)
    else:
        totals.charge = nearest_whole(sign * _moved(state, state.moved))
    outbox[at + CELLS_AND_NEEDS] = float(NEEDS_SPAN * totals.cells + totals.needs)
    outbox[at + CHARGE] = totals.charge
    outbox[at + CAPACITY] = totals.capacity - totals.cells * UNITS


@inner_kernel
def tell_string(agent: Agent, tick: int) -> int:
    """Write the message, and return its length. A converter that cannot run splits the string in two."""
    state, outbox = agent.state, agent.outbox
    first, last = agent.cells[0], agent.cells[len(agent.cells) - 1]
    body = write_header(agent, tick)
    _write_totals(agent, body + UP, state.below, first, last, BELOW)
    _write_totals(agent, body + DOWN, state.above, last, first, ABOVE)
    if state.drive.action == EXCHANGES_CELLS:
        outbox[body + FURTHEST_UP] = max(state.furthest, state.below.totals.furthest)
        outbox[body + FURTHEST_DOWN] = max(state.furthest, state.above.totals.furthest)
        return body + FURTHEST_DOWN + 1
    if state.drive.action != LINKS_CELLS:
        return body + AFTER_TOTALS
    outbox[body + COUNTING_SINCE] = float(state.count.counting_since)
    outbox[body + ORDER] = float(state.order)
    outbox[body + INTERCEPT] = state.moved - state.order * float(tick)
    state.moved += state.order
    return body + INTERCEPT + 1
