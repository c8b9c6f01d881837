"""The count of the load's charge that all agents share.

Every agent reads the same current sensor. A cell's charge plus this count stays the same under any load, so news of it
does not grow old on its way along the string, and need not be sent again. An agent that has restarted has lost the
count. It takes it over from a neighbour that has counted for longer, and until then the two ignore each other.

Every message begins with twice the count's origin. If 1 is added to that, a tick and the count at that tick follow.
"""

import math
from collections.abc import Sequence

from packemu.agents.controllers.charge.state import COUNTS_AT, HISTORY_TICKS, Agent, Count
from packemu.agents.controllers.view import View
from packemu.agents.estimation.cell_model import RESTING_C_RATE, CellModel, has_plateau
from packemu.core.kernels import inner_kernel
from packemu.core.units import HOUR

COUNT_UNITS = 100_000.0
CYCLE_FADES = 1 / (72 * HOUR)
"""Of the capacity, in a second of rest. After three days a pack is parked, and not in the middle of a cycle."""
ORIGIN, OFFERED_TICK, OFFERED_COUNT, HEADER = range(4)
"""The places in a message's header, and its greatest length."""


@inner_kernel
def _follow_load(count: Count, model: CellModel, load: float) -> None:
    count.load = load
    is_resting = abs(load) <= RESTING_C_RATE * model.one_c
    if is_resting:
        forgotten = model.period * CYCLE_FADES
        count.depth = max(count.depth - forgotten, 0.0)
        count.height = max(count.height - forgotten, 0.0)
    else:
        drawn = load * model.charge_per_ampere
        count.swept += drawn
        count.least_swept = min(count.least_swept, count.swept)
        count.most_swept = max(count.most_swept, count.swept)
        count.depth = min(max(count.depth - drawn, 0.0), 1.0)
        count.height = min(max(count.height + drawn, 0.0), 1.0)
    follows_load = not is_resting and not has_plateau(model)
    count.way_down = 0.0 if follows_load and load < 0 else count.depth
    count.way_up = 0.0 if follows_load and load > 0 else count.height


@inner_kernel
def _adopt_older_count(agent: Agent, message: Sequence[float], tick: int) -> bool:
    """Returns whether the message offered one, at a tick that the agent still remembers."""
    count = agent.state.count
    is_offered = message[ORIGIN] < 2 * count.origin and message[ORIGIN] % 2 == 1
    if not is_offered or message[OFFERED_TICK] < max(count.counting_since, tick - HISTORY_TICKS + 1):
        return False
    own_then = agent.memory[COUNTS_AT + int(message[OFFERED_TICK]) % HISTORY_TICKS]
    own_now = count.drawn - count.adopted
    count.adopted = message[OFFERED_COUNT] / COUNT_UNITS - own_then
    count.drawn = own_now + count.adopted
    count.origin = int(message[ORIGIN]) // 2
    return True


@inner_kernel
def count_load(agent: Agent, view: View) -> bool:
    """Add this tick's charge. Returns whether the count is now a different one, so that nothing sent so far holds."""
    count, model, tick = agent.state.count, agent.state.model, view.tick
    load = 0.0 if math.isnan(view.current) else view.current
    is_new = tick != count.next_tick
    if is_new:
        count.drawn = count.adopted = 0.0
        count.origin = count.counting_since = tick
    else:
        count.drawn += 0.5 * (count.load + load) * model.charge_per_ampere
    _follow_load(count, model, load)
    count.next_tick = tick + 1
    if count.origin > 0:
        agent.memory[COUNTS_AT + tick % HISTORY_TICKS] = count.drawn - count.adopted
    count.is_wanted = False
    for place in range(len(view.neighbors)):
        count.is_wanted |= agent.inbox[place][ORIGIN] > 2 * count.origin + 1
        is_new |= _adopt_older_count(agent, agent.inbox[place], tick)
    return is_new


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
    if message[ORIGIN] == own:
        return ORIGIN + 1
    return HEADER if message[ORIGIN] == own + 1 else 0


@inner_kernel
def write_header(agent: Agent, tick: int) -> int:
    """Begin the agent's message, and return where its body goes."""
    count, outbox = agent.state.count, agent.outbox
    outbox[ORIGIN] = 2.0 * count.origin
    if not count.is_wanted:
        return ORIGIN + 1
    outbox[ORIGIN] += 1
    outbox[OFFERED_TICK] = float(tick)
    outbox[OFFERED_COUNT] = float(math.floor(count.drawn * COUNT_UNITS + 0.5))
    return HEADER
