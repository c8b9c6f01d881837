"""Finding cells that swing against the others, also in a pack that never comes within its goal."""

from packemu.core.arrays import Array, Records
from packemu.core.kernels import inner_kernel
from packemu.plant.ledger import Present
from packemu.running.swings import FEWEST_SWINGS, PATIENCE, Mark, is_explained_since, set_mark

FEWEST_TURNS = 2 * FEWEST_SWINGS
"""A swing turns once at its top, and once at its bottom."""
SMALL_SWING = 0.25
"""Of the goal. A rule that switches between two commands always chatters, but by less than this."""


class Turns:
    """The times in a row that one cell has turned back by more than a set way, with no event or load to explain it.

    It follows the cell's lead, which is its level less the mean level of the pack. Times are ticks.
    """

    count: int
    longest_interval: int
    last: Mark
    is_falling: bool
    furthest_lead: float
    """Since the last turn."""


@inner_kernel
def _count_turn(turns: Turns, pack: Present, last_event: int, tick: int) -> None:
    if is_explained_since(turns.last, pack, last_event):
        turns.count = 0
    else:
        turns.count += 1
    interval = tick - turns.last.tick
    turns.longest_interval = max(turns.longest_interval, interval) if turns.count > 1 else 0
    set_mark(turns.last, pack, tick)


@inner_kernel
def count_turns(cells: Records[Turns], levels: Array, way: float, pack: Present, last_event: int, tick: int) -> None:
    """Take a tick. `levels` has each cell's level, in the unit of `way`."""
    mean = levels.sum() / len(levels)
    for c in range(len(levels)):
        turns = cells[c]
        lead = levels[c] - mean
        way_back = lead - turns.furthest_lead if turns.is_falling else turns.furthest_lead - lead
        if way_back < 0.0 or tick == 0:
            turns.furthest_lead = lead
        elif way_back > way:
            turns.furthest_lead = lead
            turns.is_falling = not turns.is_falling
            _count_turn(turns, pack, last_event, tick)


def keeps_turning(cells: Records[Turns], tick: int) -> bool:
    """Whether any cell is still swinging at this tick."""
    has_swung = cells["count"] >= FEWEST_TURNS
    turned_lately = tick - cells["last"]["tick"] < PATIENCE * cells["longest_interval"]
    return bool((has_swung & turned_lately).any())
