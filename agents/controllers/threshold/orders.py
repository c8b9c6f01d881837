"""Which cells should give charge, and which should take it."""

from packemu.agents.controllers.threshold.state import Agent, Cell, State
from packemu.agents.drivers.by_cell import FAR_ENOUGH, GIVE, TAKE, least_distance
from packemu.core.kernels import inner_kernel


@inner_kernel
def _lead_of(state: State, voltage: float) -> float:
    """How far a cell is above the lowest one."""
    return voltage - state.own.lowest + state.lead


@inner_kernel
def _can_spare_charge(state: State, cell: Cell, voltage: float) -> bool:
    """A bad tap makes a cell read high, so that it would be drained while its reading looks sound."""
    cell.greatest_lead = max(cell.greatest_lead, _lead_of(state, voltage))
    return voltage - cell.greatest_lead > state.conditions.floor


@inner_kernel
def order_bleeding(agent: Agent, is_allowed: bool) -> None:
    """Each cell gives from when it is `threshold` above the lowest cell until it is within `stop_at`."""
    state = agent.state
    for place in range(len(agent.cells)):
        cell, drive = agent.cells[place], agent.drives[place]
        if not drive.available:
            continue
        lead = _lead_of(state, drive.level)
        least_lead = state.stop_at if cell.is_high else state.threshold
        cell.is_high = is_allowed and drive.level > state.start_above and lead > least_lead
        if cell.is_high and _can_spare_charge(state, cell, drive.level):
            drive.order = GIVE
        if lead <= state.stop_at:
            cell.greatest_lead = 0.0


@inner_kernel
def order_exchange(agent: Agent, is_allowed: bool) -> None:
    """The cells furthest from the mean move towards it, from when the spread is `threshold` until it is `stop_at`."""
    state = agent.state
    lowest, highest = state.own.lowest - state.lead, state.own.highest + state.lag
    least_spread = state.stop_at if state.is_exchanging else state.threshold
    state.is_exchanging = is_allowed and highest > state.start_above and highest - lowest > least_spread
    in_module = max(state.own.highest - state.mean, state.mean - state.own.lowest)
    in_pack = max(highest - state.mean, state.mean - lowest)
    distance = max(least_distance(in_module, in_pack, state.cells_in_mean), FAR_ENOUGH * state.stop_at / 2)
    gives_above = max(state.mean, state.mean_as_heard) + distance
    takes_below = min(state.mean, state.mean_as_heard) - distance
    for place in range(len(agent.cells)):
        cell, drive = agent.cells[place], agent.drives[place]
        if highest - lowest <= state.stop_at:
            cell.greatest_lead = 0.0
        if not (state.is_exchanging and drive.available):
            continue
        is_spared = drive.level > state.mean and not _can_spare_charge(state, cell, drive.level)
        if is_spared or cell.shares_with_other_module:
            drive.available = False
        elif drive.level > gives_above:
            drive.order = GIVE
        elif drive.level < takes_below:
            drive.order = TAKE
