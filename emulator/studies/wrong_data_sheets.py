"""The wrong data sheets that a search for faults gives the agents. The cells themselves stay as they are."""

from typing import Any

from packemu.core.spread import stated_mean
from packemu.plant.cells.battery import Battery
from packemu.scenarios.scenario import Scenario

WRONG_DATA_SHEET = "data-sheet"
"""In the column `fault`, where other runs have the type of an event."""


def wrong_data_sheets(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """Tables for `controller.data_sheet`, by what is wrong in each. Capacitors have no data sheet."""
    cells = scenario.cells
    if not isinstance(cells, Battery):
        return {}
    capacity = stated_mean(cells.capacity_factor)
    resistance = stated_mean(cells.resistance_factor)
    offset = stated_mean(cells.ocv_offset)
    simplest_model = {"rc": [], "hysteresis": 0.0}
    return {
        "capacity 15 % high, no RC pair or hysteresis": {"capacity_factor": 1.15 * capacity, **simplest_model},
        "capacity 15 % low, no RC pair or hysteresis": {"capacity_factor": 0.85 * capacity, **simplest_model},
        "resistance a third of the true one": {"resistance_factor": resistance / 3},
        "curve 30 mV high": {"ocv_offset": offset + 0.03},
        "curve 30 mV low": {"ocv_offset": offset - 0.03},
    }
