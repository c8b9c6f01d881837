"""The weak cell that one seed of each trial gets.

In a pack of equal cells, any one sensor beside the contactor would guard them all. A design has to guard the cell that
is hardest to hear, whichever cell is the weakest today.
"""

from typing import NamedTuple

import numpy as np

from packemu.scenarios.networking import hops_to_contactor
from packemu.scenarios.scenario import Scenario
from packemu.studies.fault_search import Keys

LEAD = 0.03
"""The share of its capacity by which it reaches each end before any other cell. Aged packs differ by that much."""
LEAST_CAPACITY = 0.5
"""What it keeps in a pack whose other cells leave almost nothing usable."""


class WeakCell(NamedTuple):
    """Its number from 1, and the events at time 0 that make it weak."""

    number: int
    events: list[Keys]


def weak_cell_for(scenario: Scenario) -> WeakCell:
    """The last cell of the module that is the most hops from the contactor."""
    hops, string = hops_to_contactor(scenario), scenario.cells.build(scenario.seed)
    farthest = max(range(len(hops)), key=lambda module: (hops[module], module))
    cell = scenario.modules[farthest][-1]
    capacity, soc = string.capacity, string.charge_state
    lowest, highest = string.cells["lowest_soc"], string.cells["highest_soc"]
    to_full = max(np.min(capacity * (highest - soc)) - LEAD * capacity[cell], 0.0)
    to_empty = max(np.min(capacity * (soc - lowest)) - LEAD * capacity[cell], 0.0)
    factor = np.clip((to_full + to_empty) / (capacity[cell] * (highest[cell] - lowest[cell])), LEAST_CAPACITY, 1.0)
    wanted_soc = lowest[cell] + to_empty / (factor * capacity[cell])
    events = [
        {"type": "capacity-fade", "cell": cell + 1, "factor": round(float(factor), 6)},
        {"type": "imbalance", "cell": cell + 1, "soc": round(float(wanted_soc - soc[cell]), 6)},
    ]
    return WeakCell(cell + 1, events)
