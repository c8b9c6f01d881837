"""A capacitor in place of each cell, as the papers use to see balancing in seconds."""

from typing import Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import key
from packemu.core.spread import Each, Expander, Spread
from packemu.plant.cells.base import Cells, Groups
from packemu.plant.cells.string import CellString

MAX_VOLTAGE = 1000.0


class Capacitor(Cells):
    """An ideal capacitor. Its window is 0 V and up."""

    capacitance: Annotated[Spread, Each("F")] = key(15.0, "Capacitance.")
    voltage: Annotated[Spread, Each("V")] = key(3.7, "Starting voltage.")

    def _capacities(self, each: Expander) -> Array:
        return each("capacitance", self.capacitance, 0, above=True)

    def _complete(self, string: CellString, draw: Groups) -> None:
        string.charge_state = draw.mean(draw.each("voltage", self.voltage, 0, MAX_VOLTAGE))
        string.cells["max_voltage"] = np.inf
