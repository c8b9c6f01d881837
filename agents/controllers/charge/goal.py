"""What the agents aim for, and how far a cell surely is from it. A master and a distributed agent both use this.

The usable capacity is the least charge of any cell plus the least headroom of any cell. It is at its greatest, the
smallest cell's capacity, when no cell has less charge or less headroom than the smallest one.

- A resistor can only take charge away. So a cell bleeds only until its headroom is no longer the limit.
- An active circuit keeps all cells at one state of charge, which meets the condition too. Under load that moves charge
  into the weak cells while the pack discharges, and out of them while it charges, so that all end together.
"""

import math

from packemu.agents.controllers.charge.state import UNITS, Report, State, Totals
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_PAIRS
from packemu.agents.estimation.cell_model import Table, open_circuit_voltage
from packemu.agents.estimation.estimate import SURE
from packemu.core.kernels import inner_kernel, shared_kernel

LOW, HIGH, UNEVEN_PAIR = 1, 2, 4
"""The bits of `Totals.needs`."""
GOOD_ENOUGH = 0.006
"""An estimate that is sure to this share of the capacity is taken as it is."""
FAR = 0.02
"""A cell this far from the level is always served. The capacities of a sound pack do not part its cells so much."""
NEVER_HEARD = 1e6
"""Seconds. No reading that has arrived is this old."""
LEAST_PAIR_GAP = 0.004
"""Volts. A bridge cannot close a smaller gap inside its pair, but would only drain the pack."""
SD_OF_A_MEAN = math.sqrt(0.5)
"""Of two cells, over that of one."""
PAIR_TOLERANCE = 1.5
"""Times the tolerance. Closing a pair costs all bridges energy, so a pair may stay this uneven."""
PAIR_START = 1.5
"""It begins at this many times the gap at which it stops."""


@inner_kernel
def nearest_whole(value: float) -> float:
    """Rounded in a way that compiled code and Python share."""
    return float(math.floor(value + 0.5))


@inner_kernel
def follow(published: float, value: float, band: float) -> float:
    """The whole number to publish for `value`, which stays as it was while it is within `band`."""
    return published if abs(value - published) <= band else nearest_whole(value)


@inner_kernel
def message_band(state: State) -> float:
    """In UNITS, the change in a charge that is worth a message."""
    return state.tolerance * UNITS / 8


@inner_kernel
def hop_ticks(state: State) -> float:
    """The ticks that a message takes from one module to another."""
    return max(state.delay / state.model.period, 1.0) if state.delay < NEVER_HEARD else 1.0


@inner_kernel
def step_of(state: State) -> float:
    """The charge that a module moves at its full current between two decisions."""
    return state.drive.link_current * state.decision_ticks * state.model.charge_per_ampere


@inner_kernel
def set_totals(totals: Totals, cells: int, charge: float, capacity: float, needs: int) -> None:
    """Give `totals` these values."""
    totals.cells = cells
    totals.charge = charge
    totals.capacity = capacity
    totals.needs = needs
    totals.furthest = 0.0


@inner_kernel
def clear_totals(totals: Totals) -> None:
    """Let `totals` cover no cell."""
    set_totals(totals, 0, 0.0, 0.0, 0)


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
        totals.charge = min(totals.charge, more.charge)
        totals.capacity = min(totals.capacity, more.capacity)


@inner_kernel
def soc_of(state: State, report: Report) -> float:
    """A cell's state of charge inside its window."""
    return (report.charge - state.count.drawn) / report.capacity


@inner_kernel
def level_of(state: State, totals: Totals) -> float:
    """The state of charge that these cells would have if they shared their charge; NaN for no cells."""
    return (totals.charge - totals.cells * state.count.drawn * UNITS) / totals.capacity if totals.cells else math.nan


@inner_kernel
def margin(sd: float) -> float:
    """The part of a cell's distance from its goal that is left alone, because it is not sure."""
    return max(SURE * sd - GOOD_ENOUGH, 0.0)


@inner_kernel
def sure_charge(state: State, report: Report, level: float) -> float:
    """The charge that a cell adds to the totals: of all that it may have, the one that asks least of the others."""
    unsure = margin(report.charge_sd)
    if state.drive.action == DRAINS_CELLS:
        return report.charge + unsure
    if math.isnan(level):
        return report.charge
    at_level = level * report.capacity + state.count.drawn
    return min(max(at_level, report.charge - unsure), report.charge + unsure)


@inner_kernel
def _lasting_distance(state: State, charge: float, capacity: float, pack: Totals) -> float:
    """How far a cell is from the level, as far as it will stay so wherever the load may be heading.

    A small cell is the fullest at the top and the emptiest at the bottom. Moving charge for that difference gains
    nothing at rest or on the way to the other end. It costs the loss, and has to be undone.
    """
    now = (charge - state.count.drawn) / capacity - level_of(state, pack)
    smallness = 1 / capacity - pack.cells * UNITS / pack.capacity
    at_bottom = now - state.count.way_down * smallness
    at_top = now + state.count.way_up * smallness
    return min(now, min(at_bottom, at_top)) if now > 0 else -max(now, max(at_bottom, at_top))


@inner_kernel
def _allowed_distance(state: State, sd: float, needs: int) -> float:
    if needs & (LOW | HIGH):
        return 0.5 * state.tolerance + margin(sd)
    if needs & UNEVEN_PAIR:  # closing the pairs parts them from each other a little, so the work is not done yet
        return state.tolerance + margin(sd)
    return max(state.tolerance, SURE * sd)


@shared_kernel
def need_of(state: State, first: Report, last: Report, sd_share: float, pack: Totals, needs: int) -> int:
    """LOW, HIGH or 0, for the mean of two cells, which may be the same one. `needs` are the pack's until now."""
    if not pack.cells:
        return 0
    charge = 0.5 * (first.charge + last.charge)
    capacity = 0.5 * (first.capacity + last.capacity)
    distance = (charge - state.count.drawn) / capacity - level_of(state, pack)
    is_far = abs(distance) > FAR + _allowed_distance(state, max(first.charge_sd, last.charge_sd), needs)
    allowed = _allowed_distance(state, sd_share * max(first.start_sd, last.start_sd), needs)
    if not is_far and _lasting_distance(state, charge, capacity, pack) <= allowed:
        return 0
    return HIGH if distance > 0 else LOW


@inner_kernel
def need_of_cell(state: State, cell: Report, pack: Totals, needs: int) -> int:
    """`need_of` one cell. Resistors do not go by needs."""
    if state.drive.action == DRAINS_CELLS or not cell.is_known:
        return 0
    return need_of(state, cell, cell, 1.0, pack, needs)


@inner_kernel
def _is_uneven(state: State, table: Table, lower: float, upper: float, sd: float, is_closing: bool) -> bool:
    """Whether a bridge can and should close the gap between these two states of charge."""
    factor = 1.0 if is_closing else PAIR_START
    least = PAIR_TOLERANCE * state.tolerance if is_closing else max(PAIR_TOLERANCE * state.tolerance, SURE * sd)
    if abs(upper - lower) <= factor * least:
        return False
    model = state.model
    window = model.full_soc - model.empty_soc
    upper_voltage = open_circuit_voltage(model, table, model.empty_soc + window * upper)
    lower_voltage = open_circuit_voltage(model, table, model.empty_soc + window * lower)
    return abs(upper_voltage - lower_voltage) > factor * LEAST_PAIR_GAP


@shared_kernel
def needs_of(state: State, table: Table, first: Report, last: Report, pack: Totals, needs: int) -> int:
    """The imbalances that a module of two cells finds in them."""
    if state.drive.action != EXCHANGES_PAIRS:
        return need_of_cell(state, first, pack, needs) | need_of_cell(state, last, pack, needs)
    if not (first.is_known and last.is_known):
        return 0
    far_sd = max(first.charge_sd, last.charge_sd) + FAR / (SURE * PAIR_START)  # as for a cell, a wide gap always counts
    sd = min(max(first.start_sd, last.start_sd), far_sd)
    found = need_of(state, first, last, SD_OF_A_MEAN, pack, needs)
    is_uneven = _is_uneven(state, table, soc_of(state, first), soc_of(state, last), sd, needs & UNEVEN_PAIR != 0)
    return found | UNEVEN_PAIR if is_uneven else found


@inner_kernel
def distance_of(state: State, cell: Report, pack: Totals) -> float:
    """How far a cell is above the pack's level. It is 0 if the cell has no need."""
    return soc_of(state, cell) - level_of(state, pack) if need_of_cell(state, cell, pack, pack.needs) else 0.0
