"""Fitting the thermal node to the logs in which the cell warms itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from packemu.core.arrays import Array
from packemu.fitting.cell import Cell, ThermalNode
from packemu.fitting.measurement import CHAMBER_SWING, SOAKED, Measurement
from packemu.fitting.prediction import predict

SMALLEST_RISE = 1.0
"""Kelvin. A cell that warms less than this is lost in a chamber's own swings."""
SENSOR_ERROR = 0.3
"""Kelvin. A log that is off by much more, such as one of a cell that was cooled differently, counts for less."""
LARGEST_UNEXPLAINED = 0.4
"""A node must leave less than this share of the mean square warming unexplained."""
LONGEST_ROW = 10.0
"""Seconds. A row counts by its time up to this limit, so that long rests do not rule."""


@dataclass(frozen=True)
class _Stretch:
    """Rows in a steady ambient, and the state of charge in the first of them."""

    log: Measurement
    start: float

    @property
    def shares(self) -> Array:
        """The weight of each row. They sum to 1."""
        seconds = np.minimum(self.log.step, LONGEST_ROW)
        return np.asarray(seconds / seconds.sum())

    @property
    def warming(self) -> float:
        """The mean square of the temperature above the ambient."""
        return float(self.shares @ (self.log.kelvin - self.log.ambient) ** 2)

    def errors(self, cell: Cell) -> Array:
        """The weighted error of the predicted temperature in each row."""
        return np.asarray(np.sqrt(self.shares) * (predict(cell, self.log, self.start).temperature - self.log.kelvin))

    def misfit(self, cell: Cell) -> float:
        """The mean square error of the predicted temperature."""
        return float(np.sum(self.errors(cell) ** 2))


def fit_thermal(cell: Cell, logs: Sequence[Measurement], starts: Sequence[float]) -> ThermalNode | None:
    """The node that best explains the measured temperatures, or None if they do not determine one."""
    stretches = [
        stretch
        for log, start in zip(logs, starts, strict=True)
        if log.kind != "slow curve"
        for stretch in _steady_stretches(log, start, cell.capacity)
        if np.ptp(stretch.log.kelvin) > SMALLEST_RISE
    ]
    while stretches and cell.resistances:
        node = _best_node(cell, stretches)
        misfits = np.array([stretch.misfit(replace(cell, thermal=node)) for stretch in stretches])
        allowed = LARGEST_UNEXPLAINED * np.array([stretch.warming for stretch in stretches])
        if misfits.sum() <= allowed.sum():
            longest = max(stretch.log.step.sum() for stretch in stretches)
            return node if node.heat_capacity * node.resistance < 2 * longest else None
        del stretches[int(np.argmax(misfits - allowed))]  # something other than the cell moved its temperature
    return None


def _steady_stretches(log: Measurement, start: float, capacity: float) -> Iterator[_Stretch]:
    """The whole log, or if its ambient moves, each part that begins and ends at rest at one temperature."""
    if not log.ambient_moves:
        yield _Stretch(log, start)
        return
    for first, last in pairwise([0, *log.rest_ends(SOAKED).tolist()]):
        if abs(log.kelvin[last] - log.kelvin[first]) < CHAMBER_SWING and not log.resting[first:last].all():
            part = log.part(slice(first, last + 1), float(log.kelvin[last]))
            yield _Stretch(part, start - log.discharged[first] / capacity)


def _best_node(cell: Cell, stretches: Sequence[_Stretch]) -> ThermalNode:
    def node(logarithms: Array) -> ThermalNode:
        resistance, seconds = np.exp(logarithms).tolist()
        return ThermalNode(seconds / resistance, resistance)

    def residuals(logarithms: Array) -> Array:
        errors = [stretch.errors(replace(cell, thermal=node(logarithms))) for stretch in stretches]
        return np.concatenate([error / (SENSOR_ERROR**2 + error @ error) ** 0.25 for error in errors])

    usual = 7.0 * (cell.capacity / 3600 / 3) ** (-2 / 3)  # an 18650 cell in a chamber, scaled by its surface
    bounds = np.log([1e-3, 5.0]), np.log([1e3, 1e6])
    return node(least_squares(residuals, np.log([usual, 500.0]), bounds=bounds).x)
