"""The count of the load's charge that all agents share.

Every agent reads the same current sensor. A cell's charge plus this count stays the same under any load, so news of it
does not grow old on its way along the string, and need not be sent again. An agent that has restarted has lost the
count. It takes it over from a neighbour that has counted for longer, and until then the two ignore each other.

Every message begins with twice the count's origin. If 1 is added to that, a tick and the count at that tick follow.
"""

import math
from collections.abc import Sequence

from packemu.agents.controllers.charge.state import Agent
from packemu.agents.controllers.view import View
from packemu.agents.estimation.cell_model import one_c
from packemu.core.kernels import inner_kernel

HISTORY_TICKS = 1024
"""The longest delay over which a count can be taken over. An agent's memory begins with its counts of these ticks."""
COUNT_UNITS = 100_000.0
HEADER = 3
"""The most numbers that come before a message's body."""


@inner_kernel
def count_load(agent: Agent, view: View) -> bool:
    """Add this tick's charge. Returns whether the count is now a different one, so that nothing told so far holds."""
    count, model, tick = agent.state.count, agent.state.model, view.tick
    load, changed = 0.0 if math.isnan(view.current) else view.current, tick != count.next_tick
    if changed:
        count.drawn, count.adopted, count.origin, count.born = 0.0, 0.0, tick, tick
    else:
        count.drawn += 0.5 * (count.load + load) * model.period / model.capacity
    count.load, count.next_tick, count.asked = load, tick + 1, False
    own = count.drawn - count.adopted
    if abs(load) > 0.01 * one_c(model):
        count.swept += load * model.period / model.capacity
        count.least, count.most = min(count.least, count.swept), max(count.most, count.swept)
    if count.origin > 0:
        agent.memory[tick % HISTORY_TICKS] = own
    for place in range(len(view.neighbors)):
        message = agent.inbox[place]
        count.asked = count.asked or message[0] > 2 * count.origin + 1
        offered = message[0] < 2 * count.origin and message[0] % 2 == 1
        if offered and max(count.born, tick - HISTORY_TICKS + 1) <= message[1]:
            count.adopted = message[2] / COUNT_UNITS - agent.memory[int(message[1]) % HISTORY_TICKS]
            count.drawn, count.origin, changed = own + count.adopted, int(message[0]) // 2, True
    return changed


@inner_kernel
def place_of(view: View, module: int) -> int:
    """Where this module is in `view.neighbors`, or -1."""
    for place in range(len(view.neighbors)):
        if view.neighbors[place].module == module:
            return place
    return -1


@inner_kernel
def body_of(agent: Agent, message: Sequence[float]) -> int:
    """Where the body of a message begins, or 0 if there is no message or it rests on another count."""
    own = 2 * agent.state.count.origin
    return 1 if message[0] == own else HEADER if message[0] == own + 1 else 0


@inner_kernel
def write_header(agent: Agent, tick: int) -> int:
    """Begin the agent's message, and return where its body goes."""
    count, outbox = agent.state.count, agent.outbox
    outbox[0] = 2.0 * count.origin + (1 if count.asked else 0)
    if not count.asked:
        return 1
    outbox[1], outbox[2] = float(tick), float(math.floor(count.drawn * COUNT_UNITS + 0.5))
    return HEADER
