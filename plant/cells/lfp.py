"""Lithium iron phosphate: a 24-knot least-squares fit to the open-circuit voltage of a Sony US26650.

The data is from SimSES (github.com/tum-ees/simses, BSD-3-Clause, Chair of Electrical Energy Storage
Technology, TU Munich). The fit's error is stated in docs/models.md.
The last 0.1 % of charge is drawn up to just past the data sheet's 3.65 V, so that a charge can end there.
"""

from typing import Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import key
from packemu.core.spread import Each, Spread
from packemu.plant.cells.battery import Battery

# fmt: off
SOC = (
    0.0, 0.005, 0.01, 0.015, 0.02, 0.025, 0.035, 0.045, 0.065, 0.085, 0.095, 0.105,
    0.16, 0.245, 0.315, 0.415, 0.635, 0.74, 0.815, 0.96, 0.985, 0.99, 0.995, 0.999, 1.0,
)
VOLTS = (
    2.2862, 2.6835, 2.7833, 2.847, 2.8952, 2.9351, 2.9968, 3.0456, 3.1185, 3.1711, 3.1906, 3.2015,
    3.2151, 3.2538, 3.2749, 3.2956, 3.3049, 3.3152, 3.3385, 3.345, 3.3504, 3.3618, 3.3963, 3.5037, 3.650001,
)
# fmt: on


class Lfp(Battery):
    """Lithium iron phosphate, with its flat curve. Its window is 2.0 to 3.65 V."""

    capacity: Annotated[Spread, Each("As")] = key(3.0 * 3600, 'Capacity, such as `"3 Ah"`.')

    def _curve(self) -> Array:
        return np.array([SOC, VOLTS])

    def _window(self) -> tuple[float, float]:
        return 2.0, 3.65
