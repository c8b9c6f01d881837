"""What the agents aim for, and the order that follows for each module. A master and a distributed agent both use it.

The usable capacity is the least charge of any cell plus the least headroom of any cell. It is at its greatest, the
smallest cell's capacity, when no cell has less charge or less headroom than the smallest one.

- A resistor can only take charge away. So a cell bleeds only until its headroom is no longer the limit.
- An active circuit keeps all cells at one state of charge, which meets the condition too. Under load that moves charge
  into the weak cells while the pack discharges, and out of them while it charges, so that all end together.
"""

import math

from packemu.agents.controllers.charge.state import (
    BLEED,
    CLOSE_PAIR,
    GIVE,
    LEVELS,
    TAKE,
    UNITS,
    Report,
    State,
    Totals,
)
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_PAIRS
from packemu.agents.drivers.by_cell import least_distance
from packemu.agents.estimation.cell_model import Table, open_circuit_voltage
from packemu.core.kernels import inner_kernel, shared_kernel

LOW, HIGH, UNEVEN_PAIR = 1, 2, 4
"""The bits of `Totals.needs`."""
SURE, SURE_TO_START = 2.0, 3.0
"""A difference is sure beyond this many standard deviations."""
GOOD_ENOUGH = 0.005
"""An estimate that is sure to this share of the capacity is taken as it is. For bleeding, it is half as much."""
NEVER_HEARD = 1e6
"""Seconds. No reading that has arrived is this old."""
LEAST_PAIR_GAP = 0.004
"""Volts. A bridge cannot close a smaller gap inside its pair, but would only drain the pack."""


@inner_kernel
def follow(told: float, value: float, band: float) -> float:
    """The whole number to tell for `value`, which stays as it was while it is within `band`."""
    return told if abs(value - told) <= band else float(math.floor(value + 0.5))


@inner_kernel
def message_band(state: State) -> float:
    """In UNITS, the change in a charge that is worth a message."""
    return state.tolerance * UNITS / 8


@inner_kernel
def hop_ticks(state: State) -> float:
    """The ticks that a message takes from one module to another."""
    return max(state.delay / state.model.period, 1.0) if state.delay < NEVER_HEARD else 1.0


@inner_kernel
def set_totals(totals: Totals, cells: int, charge: float, capacity: float, needs: int) -> None:
    """Give `totals` these values."""
    totals.cells, totals.charge, totals.capacity, totals.needs = cells, charge, capacity, needs
    totals.furthest = 0.0


@inner_kernel
def add_totals(state: State, totals: Totals, more: Totals) -> None:
    """Let `totals` cover the cells of `more` too."""
    if state.drive.action != DRAINS_CELLS:
        totals.charge += more.charge
        totals.capacity += more.capacity
        totals.cells += more.cells
        totals.needs |= more.needs
        totals.furthest = max(totals.furthest, more.furthest)
    elif totals.cells == 0:
        set_totals(totals, more.cells, more.charge, more.capacity, 0)
    elif more.cells:
        totals.charge, totals.capacity = min(totals.charge, more.charge), min(totals.capacity, more.capacity)


@inner_kernel
def soc_of(state: State, report: Report) -> float:
    """A cell's state of charge inside its window."""
    return (report.charge - state.count.drawn) / report.capacity


@inner_kernel
def level_of(state: State, totals: Totals) -> float:
    """The state of charge that these cells would have if they shared their charge; NaN for no cells."""
    return (totals.charge - totals.cells * state.count.drawn * UNITS) / totals.capacity if totals.cells else math.nan


@inner_kernel
def margin(doubt: float) -> float:
    """The part of a cell's distance from the level that is left alone, because it is not sure."""
    return max(SURE * doubt - GOOD_ENOUGH, 0.0)


@inner_kernel
def sure_charge(state: State, report: Report, level: float) -> float:
    """The charge that a cell adds to the totals. As far as it is unsure, it is taken to be at the pack's `level`."""
    if state.drive.action == DRAINS_CELLS:
        return report.charge + 0.5 * margin(2 * report.doubt)
    if math.isnan(level):
        return report.charge
    room = margin(report.doubt)
    return min(max(level * report.capacity + state.count.drawn, report.charge - room), report.charge + room)


@shared_kernel
def need_of(state: State, soc: float, report: Report, level: float, needs: int) -> int:
    """LOW, HIGH or 0, for a state of charge against the pack's `level`. `needs` are the pack's until now."""
    least = max(state.tolerance, SURE_TO_START * report.wide_doubt)
    if needs & (LOW | HIGH):
        least = 0.5 * state.tolerance + margin(report.doubt)
    return HIGH if soc - level > least else LOW if level - soc > least else 0


@shared_kernel
def needs_of(state: State, table: Table, first: Report, last: Report, level: float, needs: int) -> int:
    """The imbalances that a module finds in its first and last cell."""
    if state.drive.action != EXCHANGES_PAIRS:
        found = need_of(state, soc_of(state, first), first, level, needs) if first.known else 0
        return found | (need_of(state, soc_of(state, last), last, level, needs) if last.known else 0)
    if not (first.known and last.known):
        return 0
    lower, upper, less_sure = soc_of(state, first), soc_of(state, last), first if first.doubt > last.doubt else last
    found, closing, model = (
        need_of(state, 0.5 * (lower + upper), less_sure, level, needs),
        needs & UNEVEN_PAIR,
        state.model,
    )
    if abs(upper - lower) > (3 * state.tolerance if not closing else 2 * state.tolerance):
        window = model.full_soc - model.empty_soc
        gap = open_circuit_voltage(model, table, model.empty_soc + window * upper)
        gap -= open_circuit_voltage(model, table, model.empty_soc + window * lower)
        sure = closing or abs(upper - lower) > 1.5 * SURE_TO_START * less_sure.wide_doubt
        if sure and abs(gap) > LEAST_PAIR_GAP * (1.0 if closing else 1.5):
            found |= UNEVEN_PAIR
    return found


@inner_kernel
def step_of(state: State) -> float:
    """The charge that a module moves at its full current between two decisions."""
    return state.drive.link_current * state.update_ticks * state.model.period / state.model.capacity


@inner_kernel
def _bleed_order(state: State, cell: Report, pack: Totals, order: int) -> int:
    if not (cell.known and pack.cells):
        return 0
    headroom_wanted = (pack.capacity - pack.charge) / UNITS  # of the smallest cell, once it is also the emptiest
    excess = headroom_wanted - (cell.capacity - cell.charge)
    excess -= 0.5 * margin(2 * cell.wide_doubt) if order else SURE * cell.wide_doubt
    return BLEED if excess > max(state.tolerance * (0.5 if order else 1.0), 0.5 * step_of(state)) else 0


@inner_kernel
def need_of_cell(state: State, cell: Report, level: float, needs: int) -> int:
    """`need_of`, for a circuit that takes an order for each cell. Resistors do not go by needs."""
    if state.drive.action == DRAINS_CELLS or not cell.known:
        return 0
    return need_of(state, soc_of(state, cell), cell, level, needs)


@inner_kernel
def distance_of(state: State, cell: Report, pack: Totals) -> float:
    """How far a cell is above the pack's level. It is 0 if the cell has no need."""
    level = level_of(state, pack)
    return soc_of(state, cell) - level if need_of_cell(state, cell, level, pack.needs) else 0.0


@inner_kernel
def _exchange_order(state: State, cell: Report, pack: Totals, furthest: float, lag: float) -> int:
    distance = distance_of(state, cell, pack)
    if distance == 0.0 or abs(distance) < least_distance(furthest, pack.furthest / UNITS, pack.cells):
        return 0
    share = min(abs(distance) / (step_of(state) * (1.5 + lag)), 1.0)
    return math.ceil(share * LEVELS) * (1 if distance > 0 else -1)


@shared_kernel
def cell_order(state: State, cell: Report, pack: Totals, order: int, furthest: float, lag: float) -> int:
    """A cell's next order, from its `order` so far. `furthest` is the greatest distance of any cell in its module."""
    if state.drive.action == DRAINS_CELLS:
        return _bleed_order(state, cell, pack, order)
    return _exchange_order(state, cell, pack, furthest, lag)


@inner_kernel
def _bridge_order(state: State, first: Report, last: Report, pack: Totals) -> int:
    if not (first.known and last.known and pack.needs):
        return 0
    if not pack.needs & (LOW | HIGH):
        return CLOSE_PAIR
    above = 0.5 * (soc_of(state, first) + soc_of(state, last)) - level_of(state, pack)
    room = margin(0.5 * (first.doubt + last.doubt))
    beyond = 0.25 * state.tolerance + room
    # A pair that is near the level joins in only as the partner of one that is far from it.
    if above > (-room if pack.needs == LOW else 0.0 if pack.needs & LOW else beyond):
        return GIVE
    return TAKE if -above > (-room if pack.needs == HIGH else 0.0 if pack.needs & HIGH else beyond) else 0


@inner_kernel
def _converter_order(
    state: State, first: Report, last: Report, below: Totals, pack: Totals, order: int, lag: float
) -> int:
    if not (first.may_carry and last.may_carry and pack.needs and 0 < below.cells < pack.cells):
        return 0
    surplus = (level_of(state, below) - level_of(state, pack)) * below.capacity / UNITS
    if abs(surplus) < state.tolerance / (12 if order else 6):
        return 0
    step = step_of(state)
    share = min(abs(surplus) / (step * (1.5 + lag)), 1.0)
    if first.known and last.known:
        # It eases off rather than fill a cell that is already above the one that it draws from. So a weak cell is
        # served first even when every link is at its limit, and no charge piles up before a link that is dead.
        source, target = soc_of(state, first if surplus > 0 else last), soc_of(state, last if surplus > 0 else first)
        level = level_of(state, pack)
        uphill = max(target - source, min(4 * (target - source), max(target - level, level - source)))
        uphill -= margin(first.doubt) + margin(last.doubt) + 0.5 * state.tolerance
        span = state.tolerance + 8 * step * (1 + (lag if state.master else 0.0))
        share = min(share, max(1 - uphill / span, 0.0))
    if share > 0 and step < LEVELS * state.tolerance / 6:
        share = max(share, 1 / LEVELS)
    wanted = share * LEVELS * (1 if surplus > 0 else -1)
    return order if order and abs(wanted - order) < 1.5 and 0.1 < share < 1 else math.floor(wanted + 0.5)


@inner_kernel
def local_order(state: State, first: Report, last: Report) -> int:
    """A converter's order from its own two cells alone. Most of their doubt is common to both, and cancels."""
    if not (first.known and last.known):
        return 0
    gap = soc_of(state, first) - soc_of(state, last)
    share = min(
        max(abs(gap) - state.tolerance - 0.5 * (first.wide_doubt + last.wide_doubt), 0.0) / (4 * step_of(state)), 1.0
    )
    return math.floor(share * LEVELS * (1 if gap > 0 else -1) + 0.5)


@shared_kernel
def order_for(state: State, first: Report, last: Report, below: Totals, pack: Totals, order: int, lag: float) -> int:
    """A module's next order, from its first and last cell and its `order` so far.

    `below` covers the cells up to its first one. `lag` is the number of decisions before this one has an effect.
    """
    if state.drive.action == EXCHANGES_PAIRS:
        return _bridge_order(state, first, last, pack)
    return _converter_order(state, first, last, below, pack, order, lag)
