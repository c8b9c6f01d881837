"""The order that each kind of circuit gets, from the reports and the totals. A master and a distributed agent use both.

`lag` is the number of decisions that pass before an order has an effect.
"""

import math

from packemu.agents.controllers.charge.goal import HIGH, LOW, distance_of, level_of, margin, soc_of, step_of
from packemu.agents.controllers.charge.state import BLEED, CLOSE_PAIR, GIVE, LEVELS, TAKE, UNITS, Report, State, Totals
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_PAIRS
from packemu.agents.drivers.by_cell import least_distance
from packemu.agents.estimation.estimate import SURE
from packemu.core.kernels import inner_kernel, shared_kernel

SETTLING_STEPS = 1.5
"""A converter takes at least this many decisions to close a gap, so that an error in its current cannot overshoot."""
START_SURPLUS, STOP_SURPLUS = 1 / 6, 1 / 12
"""Of the tolerance, for a link. A cell's distance is the difference of two links' surpluses, so these must be small."""
UPHILL_STEPS = 8.0
"""A link's current falls to nothing over a gap of this many full steps. Over fewer, a chain of links oscillates."""
UPHILL_GAIN = 4.0
"""How much sooner it falls where the cell that it fills is already above the pack's level."""
POORLY_KNOWN = 0.01
"""The standard deviation of such a cell, as on a plateau."""
ORDER_BAND = 1.5
"""A link keeps its order while the wanted one is this near, so that its messages seldom change."""


@inner_kernel
def _bleed_order(state: State, cell: Report, pack: Totals, order: int) -> int:
    if not (cell.is_known and pack.cells):
        return 0
    wanted_headroom = (pack.capacity - pack.charge) / UNITS  # of the smallest cell, once it is also the emptiest
    headroom = cell.capacity - cell.charge
    allowed = 0.5 * state.tolerance + margin(cell.start_sd) if order else state.tolerance + SURE * cell.start_sd
    return BLEED if wanted_headroom - headroom > max(allowed, 0.5 * step_of(state)) else 0


@inner_kernel
def _share_for(state: State, gap: float, lag: float) -> float:
    """Of the full current, to close this gap without overshoot."""
    return min(abs(gap) / (step_of(state) * (SETTLING_STEPS + lag)), 1.0)


@inner_kernel
def _exchange_order(state: State, cell: Report, pack: Totals, furthest: float, lag: float) -> int:
    distance = distance_of(state, cell, pack)
    if distance == 0.0 or abs(distance) < least_distance(furthest, pack.furthest / UNITS, pack.cells):
        return 0
    return math.ceil(_share_for(state, distance, lag) * LEVELS) * (1 if distance > 0 else -1)


@shared_kernel
def cell_order(state: State, cell: Report, pack: Totals, order: int, furthest: float, lag: float) -> int:
    """A cell's next order, from its `order` so far. `furthest` is the greatest distance of any cell in its module."""
    if state.drive.action == DRAINS_CELLS:
        return _bleed_order(state, cell, pack, order)
    return _exchange_order(state, cell, pack, furthest, lag)


@inner_kernel
def _least_to_join(state: State, needs: int, own_need: int, unsure: float) -> float:
    """How far toward `own_need` a pair must be. One near the level joins only as the partner of one that is far."""
    opposite = (LOW | HIGH) - own_need
    if needs == opposite:
        return -unsure
    return 0.0 if needs & opposite else 0.25 * state.tolerance + unsure


@inner_kernel
def _bridge_order(state: State, first: Report, last: Report, pack: Totals) -> int:
    if not (first.is_known and last.is_known and pack.needs):
        return 0
    if not pack.needs & (LOW | HIGH):
        return CLOSE_PAIR
    above = 0.5 * (soc_of(state, first) + soc_of(state, last)) - level_of(state, pack)
    unsure = margin(0.5 * (first.charge_sd + last.charge_sd))
    if above > _least_to_join(state, pack.needs, HIGH, unsure):
        return GIVE
    return TAKE if -above > _least_to_join(state, pack.needs, LOW, unsure) else 0


@inner_kernel
def _unsure_rise(cell: Report) -> float:
    """A cell that is not known must not block the string. Otherwise easing off too soon is the safer error."""
    return margin(cell.charge_sd) if cell.charge_sd > POORLY_KNOWN else 0.0


@inner_kernel
def _share_uphill(state: State, source: Report, target: Report, level: float, lag: float) -> float:
    """A link eases off rather than fill a cell that is already above the one that it draws from.

    So a weak cell is served first even when every link is at its limit, and no charge piles up before a dead link.
    """
    rise = soc_of(state, target) - soc_of(state, source)
    beyond_level = max(soc_of(state, target) - level, level - soc_of(state, source))
    uphill = max(rise, min(UPHILL_GAIN * rise, beyond_level))
    uphill -= _unsure_rise(source) + _unsure_rise(target) + 0.5 * state.tolerance
    span = state.tolerance + UPHILL_STEPS * step_of(state) * (1 + (lag if state.master else 0.0))
    return max(1 - uphill / span, 0.0)


@inner_kernel
def _link_order(state: State, first: Report, last: Report, below: Totals, pack: Totals, order: int, lag: float) -> int:
    """It moves the surplus of all cells below it. No rule is faster, since the link with the most never rests."""
    if not (first.may_carry and last.may_carry and pack.needs and 0 < below.cells < pack.cells):
        return 0
    level = level_of(state, pack)
    surplus = (level_of(state, below) - level) * below.capacity / UNITS
    if abs(surplus) < state.tolerance * (STOP_SURPLUS if order else START_SURPLUS):
        return 0
    share = _share_for(state, surplus, lag)
    source = first if surplus > 0 else last
    target = last if surplus > 0 else first
    share = min(share, _share_uphill(state, source, target, level, lag))
    is_least_order_safe = step_of(state) / LEVELS < state.tolerance * START_SURPLUS
    if share > 0 and is_least_order_safe:
        share = max(share, 1 / LEVELS)
    wanted = share * LEVELS * (1 if surplus > 0 else -1)
    is_near_order = order != 0 and abs(wanted - order) < ORDER_BAND and 2 * ORDER_BAND < abs(wanted) < LEVELS
    return order if is_near_order else math.floor(wanted + 0.5)


@shared_kernel
def module_order(state: State, first: Report, last: Report, below: Totals, pack: Totals, order: int, lag: float) -> int:
    """The next order of a module of two cells, from its `order` so far. `below` has the cells up to its first."""
    if state.drive.action == EXCHANGES_PAIRS:
        return _bridge_order(state, first, last, pack)
    return _link_order(state, first, last, below, pack, order, lag)
