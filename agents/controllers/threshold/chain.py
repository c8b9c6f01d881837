"""Finding the pack's lowest cell through neighbours alone.

Each agent passes up the string the lowest voltage below it, and down the string the lowest above it, with the tick at
which that was read. That takes a tick for each module, so an agent compares it with its own voltages of that tick as
well as with its present ones. A change of load then starts no balancing.
"""

import math

from packemu.agents.controllers.threshold.state import Agent
from packemu.agents.controllers.view import View
from packemu.core.kernels import inner_kernel

HISTORY_TICKS = 1024
"""Ticks of its own voltages that an agent keeps in its memory."""
BELOW, ABOVE = 0, 2
"""Where a message has the voltage from each side. Its tick follows it."""
MESSAGE_LENGTH = 4


@inner_kernel
def remember(agent: Agent, tick: int) -> None:
    """Keep the module's voltages of this tick. After a gap they stand for all earlier ticks too."""
    own = agent.state.own
    for place in range(HISTORY_TICKS if agent.state.starts_afresh else 1):
        agent.memory[(tick + place) % HISTORY_TICKS] = own.lowest


@inner_kernel
def _recall(agent: Agent, then: float, tick: int) -> float:
    return agent.memory[max(int(then), tick - HISTORY_TICKS + 1) % HISTORY_TICKS]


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
def _pass_on(agent: Agent, at: int, volts: float, then: float) -> None:
    state, outbox = agent.state, agent.outbox
    has_moved = abs(volts - outbox[at]) >= state.least_change
    if state.starts_afresh or has_moved or then >= outbox[at + 1] + state.refresh_ticks:
        outbox[at], outbox[at + 1] = volts, then


@inner_kernel
def _lead_over_side(agent: Agent, view: View, side: int) -> float:
    """Pass on the lowest voltage from one side, and return how far the module's lowest is surely above that."""
    own = agent.state.own.lowest
    lowest, lowest_at, most = own, float(view.tick), 0.0
    for place in range(len(view.neighbors)):
        if _is_heard_from(agent, view, place, side):
            volts, then = agent.inbox[place][side], agent.inbox[place][side + 1]
            lead = _recall(agent, then, view.tick) - volts
            if lead > most:
                lowest, lowest_at, most = volts, then, lead
    _pass_on(agent, side, lowest, lowest_at)
    agent.state.pack_lowest = min(agent.state.pack_lowest, lowest)
    return min(most, own - lowest)


@inner_kernel
def lead_over_pack(agent: Agent, view: View) -> float:
    """Write the message, and return how far the module's lowest cell is surely above the pack's."""
    agent.state.pack_lowest = agent.state.own.lowest
    return max(_lead_over_side(agent, view, BELOW), _lead_over_side(agent, view, ABOVE), 0.0)


@inner_kernel
def relay(agent: Agent, view: View) -> None:
    """With no sensor: pass on the lowest voltage from each side, or infinity if there is none."""
    outbox = agent.outbox
    for side in (BELOW, ABOVE):
        outbox[side], outbox[side + 1] = math.inf, 0.0
        for place in range(len(view.neighbors)):
            message = agent.inbox[place]
            if _is_heard_from(agent, view, place, side) and message[side] < outbox[side]:
                outbox[side], outbox[side + 1] = message[side], message[side + 1]
