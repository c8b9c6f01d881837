"""Nickel manganese cobalt: a 24-knot least-squares fit to the C/32 curve of a Molicel INR21700-P42A.

The data is from Sunil, Pattipati and Balasingam, IEEE Trans. Instrum. Meas., 2025
(github.com/soorajsunil/Piecewise-Battery-OCV, MIT). The fit's error is stated in docs/models.md.
The last 0.2 % of charge is drawn up to just past the data sheet's 4.2 V, so that a charge can end there.
"""

from typing import Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import key
from packemu.core.spread import Each, Spread
from packemu.plant.cells.battery import Battery

# fmt: off
SOC = (
    0.0, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.06, 0.09, 0.11, 0.16, 0.22,
    0.28, 0.325, 0.435, 0.565, 0.63, 0.72, 0.82, 0.84, 0.92, 0.96, 0.99, 0.998, 1.0,
)
VOLTS = (
    2.5061, 2.7048, 2.8168, 2.8971, 2.9606, 3.0517, 3.1202, 3.2137, 3.3094, 3.3583, 3.4359, 3.4942,
    3.5639, 3.6026, 3.681, 3.804, 3.8755, 3.9415, 4.0557, 4.0673, 4.0843, 4.1068, 4.1582, 4.1862, 4.200001,
)
# fmt: on


class Nmc(Battery):
    """Nickel manganese cobalt. Its window is 2.5 to 4.2 V."""

    capacity: Annotated[Spread, Each("As")] = key(4.2 * 3600, 'Capacity, such as `"3 Ah"`.')

    def _curve(self) -> Array:
        return np.array([SOC, VOLTS])

    def _window(self) -> tuple[float, float]:
        return 2.5, 4.2
