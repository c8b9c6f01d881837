"""Finding the pack's lowest, highest and mean voltage through neighbours alone.

Each agent passes up the string what it knows of the cells below, and down the string what it knows of those above,
with the tick at which that was read. That takes a tick for each module, so an agent compares it with its own voltages
of that tick as well as with its present ones, and believes the smaller difference. A change of load then starts no
balancing.
"""

import math

from packemu.agents.controllers.threshold.state import Agent, Voltages
from packemu.agents.controllers.view import View
from packemu.core.kernels import inner_kernel

HISTORY_TICKS = 1024
"""Ticks for which an agent keeps each quantity of its own cells in its memory."""
LOWEST, HIGHEST, MEAN, QUANTITIES = range(4)
"""The highest voltage is kept and sent with its sign turned, so that it is found as the lowest is."""
BELOW, ABOVE = 0, 1
CELL_COUNTS = 4 * QUANTITIES
"""Where a message has the count of cells in each side's mean."""
SHORT_MESSAGE, LONG_MESSAGE = 4, CELL_COUNTS + 2
"""The numbers in a message with the lowest voltage alone, and with all quantities."""


@inner_kernel
def _place_of(quantity: int, side: int) -> int:
    """Where a message has this voltage. Its tick follows it."""
    return 4 * quantity + 2 * side


@inner_kernel
def _value(voltages: Voltages, quantity: int) -> float:
    return voltages.lowest if quantity == LOWEST else -voltages.highest if quantity == HIGHEST else voltages.mean


@inner_kernel
def _remember(agent: Agent, quantity: int, tick: int) -> None:
    """After a gap, this tick's value stands for all earlier ticks too."""
    value = _value(agent.state.own, quantity)
    for place in range(HISTORY_TICKS if agent.state.starts_afresh else 1):
        agent.memory[quantity * HISTORY_TICKS + (tick + place) % HISTORY_TICKS] = value


@inner_kernel
def _recall(agent: Agent, quantity: int, then: float, tick: int) -> float:
    return agent.memory[quantity * HISTORY_TICKS + max(int(then), tick - HISTORY_TICKS + 1) % HISTORY_TICKS]


@inner_kernel
def _is_heard_from(agent: Agent, view: View, place: int, side: int) -> bool:
    return (view.neighbors[place].offset > 0) == (side == ABOVE) and not math.isnan(agent.inbox[place][0])


@inner_kernel
def hears_a_neighbor(agent: Agent, view: View) -> bool:
    """Whether it has a message from any."""
    found = False
    for place in range(len(view.neighbors)):
        found |= not math.isnan(agent.inbox[place][0])
    return found


@inner_kernel
def _pass_on(agent: Agent, at: int, volts: float, then: float, is_urgent: bool) -> None:
    state, outbox = agent.state, agent.outbox
    has_moved = abs(volts - outbox[at]) >= state.least_change
    if is_urgent or state.starts_afresh or has_moved or then >= outbox[at + 1] + state.refresh_ticks:
        outbox[at], outbox[at + 1] = volts, then


@inner_kernel
def _pass_on_extreme(agent: Agent, view: View, quantity: int, side: int) -> tuple[float, float]:
    """Returns the least value from one side, and how far the module's own is surely above that."""
    own, at = _value(agent.state.own, quantity), _place_of(quantity, side)
    least, least_at, most_lead = own, float(view.tick), 0.0
    for place in range(len(view.neighbors)):
        if _is_heard_from(agent, view, place, side):
            volts, then = agent.inbox[place][at], agent.inbox[place][at + 1]
            lead = _recall(agent, quantity, then, view.tick) - volts
            if lead > most_lead:
                least, least_at, most_lead = volts, then, lead
    _pass_on(agent, at, least, least_at, False)
    return least, max(min(most_lead, own - least), 0.0)


@inner_kernel
def _nearest_mean(agent: Agent, view: View, side: int) -> tuple[float, float, float]:
    """The count of cells, their mean and its tick, from the nearest module that is heard on one side."""
    at = _place_of(MEAN, side)
    for place in range(len(view.neighbors)):
        message = agent.inbox[place]
        if _is_heard_from(agent, view, place, side) and message[CELL_COUNTS + side] > 0:
            return float(message[CELL_COUNTS + side]), float(message[at]), float(message[at + 1])
    return 0.0, 0.0, float(view.tick)


@inner_kernel
def _pass_on_means(agent: Agent, view: View) -> None:
    state, own = agent.state, agent.state.own
    pack_cells, offset_then, offset_now = float(own.cells), 0.0, 0.0
    for side in (BELOW, ABOVE):
        cells, mean, then = _nearest_mean(agent, view, side)
        own_then = _recall(agent, MEAN, then, view.tick)
        pack_cells += cells
        offset_then += cells * (mean - own_then)
        offset_now += cells * (mean - own.mean)
        together = cells + own.cells
        has_other_cells = together != agent.outbox[CELL_COUNTS + side]
        _pass_on(agent, _place_of(MEAN, side), (cells * mean + own.cells * own_then) / together, then, has_other_cells)
        agent.outbox[CELL_COUNTS + side] = together
    state.cells_in_mean = pack_cells
    state.mean = own.mean + offset_then / pack_cells
    state.mean_as_heard = own.mean + offset_now / pack_cells


@inner_kernel
def hear_and_tell(agent: Agent, view: View) -> None:
    """Write the message, and find how the module stands against the cells with which it can be levelled."""
    state, own = agent.state, agent.state.own
    _remember(agent, LOWEST, view.tick)
    lowest_below, lead_below = _pass_on_extreme(agent, view, LOWEST, BELOW)
    lowest_above, lead_above = _pass_on_extreme(agent, view, LOWEST, ABOVE)
    state.pack_lowest = min(own.lowest, lowest_below, lowest_above)
    state.lead = max(lead_below, lead_above) if state.levels_modules else 0.0
    state.mean = state.mean_as_heard = own.mean
    state.cells_in_mean = own.cells
    if state.message_length == LONG_MESSAGE:
        _remember(agent, HIGHEST, view.tick)
        _remember(agent, MEAN, view.tick)
        _, lag_below = _pass_on_extreme(agent, view, HIGHEST, BELOW)
        _, lag_above = _pass_on_extreme(agent, view, HIGHEST, ABOVE)
        state.lag = max(lag_below, lag_above)
        _pass_on_means(agent, view)


@inner_kernel
def _relay_extreme(agent: Agent, view: View, quantity: int, side: int) -> None:
    outbox, at = agent.outbox, _place_of(quantity, side)
    outbox[at], outbox[at + 1] = math.inf, 0.0
    for place in range(len(view.neighbors)):
        message = agent.inbox[place]
        if _is_heard_from(agent, view, place, side) and message[at] < outbox[at]:
            outbox[at], outbox[at + 1] = message[at], message[at + 1]


@inner_kernel
def relay(agent: Agent, view: View) -> None:
    """With no sensor: pass on what it hears from each side. An extreme is infinite if it hears none."""
    outbox = agent.outbox
    for side in (BELOW, ABOVE):
        _relay_extreme(agent, view, LOWEST, side)
        if agent.state.message_length == LONG_MESSAGE:
            _relay_extreme(agent, view, HIGHEST, side)
            at = _place_of(MEAN, side)
            outbox[CELL_COUNTS + side], outbox[at], outbox[at + 1] = _nearest_mean(agent, view, side)
