"""Telling a pack that keeps leaving its goal from one that has come to stay there."""

from packemu.core.kernels import inner_kernel
from packemu.plant.ledger import Present

FEWEST_SWINGS = 3
"""A spread may leave its goal once or twice as it settles."""
PATIENCE = 3.0
"""Swings are not over until there has been none for this many times the longest interval between two of them."""
LEAST_OUTSIDE_SHARE = 0.1
"""The load and self-discharge explain a swing if their energy is this share of what the balancer moved."""


class Mark:
    """A tick, with the joules of the load and of self-discharge up to it, and those that the balancer had moved."""

    tick: int
    outside_energy: float
    moved_energy: float


class Swings:
    """The times in a row that the spread has left its goal, with no event or load to explain it. Times are ticks."""

    count: int
    first_left_at: int
    longest_interval: int
    is_within: bool
    entered_at: int
    left: Mark
    """The last time, for any reason."""
    entered_before_that: int


@inner_kernel
def _outside_energy(pack: Present) -> float:
    totals = pack.totals[0]
    return totals.discharged + totals.charged + totals.leaked


@inner_kernel
def set_mark(mark: Mark, pack: Present, tick: int) -> None:
    """Move the mark to this tick."""
    mark.tick = tick
    mark.outside_energy = _outside_energy(pack)
    mark.moved_energy = pack.totals[0].moved


@inner_kernel
def is_explained_since(mark: Mark, pack: Present, last_event: int) -> bool:
    """Whether anything but the balancer has moved the cells since the mark."""
    for c in range(len(pack.cells)):
        if pack.cells[c].faults.leak_conductance:
            return True
    outside = _outside_energy(pack) - mark.outside_energy
    moved = pack.totals[0].moved - mark.moved_energy
    return last_event > mark.tick or outside > LEAST_OUTSIDE_SHARE * moved


@inner_kernel
def count_swings(swings: Swings, is_within: bool, pack: Present, last_event: int, tick: int) -> None:
    """Take a tick. `last_event` is the last one at which an event started or ended."""
    if is_within == swings.is_within:
        return
    swings.is_within = is_within
    if is_within:
        swings.entered_at = tick
        return
    swings.count = 0 if is_explained_since(swings.left, pack, last_event) else swings.count + 1
    if swings.count > 1:
        swings.longest_interval = max(swings.longest_interval, tick - swings.left.tick)
    else:
        swings.first_left_at = tick
        swings.longest_interval = 0
    swings.entered_before_that = swings.entered_at
    set_mark(swings.left, pack, tick)


def is_oscillating(swings: Swings, tick: int) -> bool:
    """Whether the swings are still going on at this tick."""
    if swings.count < FEWEST_SWINGS:
        return bool(swings.count) and _is_in_a_trough(swings, tick)
    needed_calm = PATIENCE * swings.longest_interval
    if swings.is_within:  # swings can pause, so the pack must also stay for as long as they have lasted
        needed_calm = max(needed_calm, swings.left.tick - swings.first_left_at)
    return bool(tick - swings.left.tick < needed_calm)


def _is_in_a_trough(swings: Swings, tick: int) -> bool:
    """Whether the spread has twice only dipped into its goal, each time for less than it was outside in between."""
    longer_stay = max(swings.left.tick - swings.entered_before_that, tick - swings.entered_at)
    began_balanced = swings.entered_before_that == 0
    return bool(swings.is_within and not began_balanced and longer_stay < swings.entered_at - swings.left.tick)
