"""The unit in which a chart shows a measure."""

import math
from collections.abc import Iterable

from packemu.results.measures import Measure

_AXIS_UNITS: dict[str, tuple[tuple[str, float, float], ...]] = {
    "s": (("ms", 1e-3, 0), ("s", 1, 1), ("min", 60, 1200), ("h", 3600, 3 * 3600), ("days", 86400, 3 * 86400)),
    "V": (("mV", 1e-3, 0),),
    "%": (("%", 0.01, 0),),
    "points": (("points", 0.01, 0),),
    "Wh": (("mWh", 1e-3, 0), ("Wh", 1, 1), ("kWh", 1e3, 1e4), ("MWh", 1e6, 1e7)),
}
"""Each unit with its size, and the largest value from which on it is used."""


def axis_unit(measure: Measure, values: Iterable[float]) -> tuple[str, float]:
    """The unit that suits these values, and its size in the measure's own unit."""
    largest = max([0.0, *filter(math.isfinite, values)])
    units = _AXIS_UNITS.get(measure.unit, ((measure.unit, 1, 0),))
    name, size, _ = [unit for unit in units if unit[2] <= largest][-1]
    return name, size
