"""Fitting the thermal node to the logs in which the cell warms itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from packemu.core.arrays import Array
from packemu.fitting.cell import Cell, ThermalNode
from packemu.fitting.measurement import Measurement
from packemu.fitting.prediction import predict

SMALLEST_RISE = 1.0
"""Kelvin. A cell that warms less than this is lost in a chamber's own swings."""
SENSOR_ERROR = 0.3
"""Kelvin. A log that is off by much more, such as one of a cell that was cooled differently, counts for less."""


def fit_thermal(cell: Cell, logs: Sequence[Measurement], starts: Sequence[float]) -> ThermalNode | None:
    """The node that best explains the measured temperatures, or None if they do not determine one."""
    cases = [
        (log, start, np.minimum(log.step, 10.0) / np.minimum(log.step, 10.0).sum())
        for log, start in zip(logs, starts, strict=True)
        if log.kind != "slow curve" and np.ptp(log.kelvin) > SMALLEST_RISE
    ]
    if not cases or not cell.resistances:
        return None

    def node(logarithms: Array) -> ThermalNode:
        resistance, seconds = np.exp(logarithms).tolist()
        return ThermalNode(seconds / resistance, resistance)

    def errors(logarithms: Array) -> list[Array]:
        warmed = replace(cell, thermal=node(logarithms))
        return [np.sqrt(share) * (predict(warmed, log, start).temperature - log.kelvin) for log, start, share in cases]

    def residuals(logarithms: Array) -> Array:
        return np.concatenate([error / (SENSOR_ERROR**2 + error @ error) ** 0.25 for error in errors(logarithms)])

    usual = 7.0 * (cell.capacity / 3600 / 3) ** (-2 / 3)  # an 18650 cell in a chamber, scaled by its surface
    found = least_squares(residuals, np.log([usual, 500.0]), bounds=(np.log([1e-3, 5.0]), np.log([1e3, 1e6]))).x
    warming = sum(share @ (log.kelvin - log.ambient) ** 2 for log, _, share in cases)
    if sum(error @ error for error in errors(found)) > 0.4 * warming:
        return None
    return node(found) if np.exp(found[1]) < 2 * max(log.step.sum() for log, *_ in cases) else None
