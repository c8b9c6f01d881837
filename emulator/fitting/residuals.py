"""The model's error on one log at its measured temperature, and how each parameter changes that error."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from packemu.core.arrays import Array, Mask
from packemu.fitting.equations import lag, lag_columns
from packemu.fitting.measurement import Measurement
from packemu.fitting.parameters import Layout, Values, resistance_table
from packemu.fitting.placement import Placement
from packemu.fitting.structure import Structure

Term = tuple[Array, Array]
"""A part of the terminal voltage in the kept rows, and its derivative with respect to the state of charge."""

MOST_ROWS = 3000
"""The model steps through every row of a log, but is compared with no more than about this many."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def interpolation(axes: tuple[Array, ...], points: tuple[Array, ...]) -> Any:
    """The sparse matrix that takes a flattened table on `axes` to its values at `points`."""
    count, sides = len(points[0]), []
    for knots, at in zip(axes, points, strict=True):
        position = np.interp(at, knots, np.arange(len(knots)))
        below = np.minimum(position.astype(np.int64), max(len(knots) - 2, 0))
        sides.append([(below, 1 - (position - below)), (below + 1, position - below)][: len(knots)])
    shape = tuple(map(len, axes))
    corners = list(product(*sides))
    columns = np.stack([np.ravel_multi_index([side[0] for side in corner], shape) for corner in corners], axis=1)
    shares = np.stack([np.prod([side[1] for side in corner], axis=0) for corner in corners], axis=1)
    starts = len(corners) * np.arange(count + 1)
    return sparse.csr_array((shares.ravel(), columns.ravel(), starts), shape=(count, int(np.prod(shape))))


def _slope(knots: Array, values: Array, at: Array) -> Array:
    slopes = np.diff(values) / np.diff(knots)
    return np.where((at < knots[0]) | (at > knots[-1]), 0.0, slopes[np.searchsorted(knots[1:-1], at)])


def _lag_derivative(decay: Array, target: Array, states: Array) -> Array:
    """The derivative of `lag` with respect to the logarithm of its time constant."""
    spans = np.clip(-np.log(np.maximum(decay, 1e-300)), 1e-12, 500)
    return lag(decay, spans / np.expm1(spans) * (np.append(0, states[:-1]) - target))


def _row_weights(log: Measurement, start: float, placement: Placement) -> Array:
    """A row counts by the time that it stands for, up to a limit, so that neither fast logging nor long rests rule."""
    usual = np.median(log.step[log.step > 0])
    seconds = np.where(log.step > 0, log.step, usual)
    if log.kind == "pulse test":
        return np.minimum(seconds, np.where(log.resting, 3.0, 10.0))
    if log.kind != "slow curve":
        return np.asarray(np.minimum(seconds, max(usual, 10.0)))
    # Where the curve is steep, a small error in charge is a large one in voltage.
    curve, capacity = placement.curve, placement.capacity
    depth = (1 - start) * capacity + log.discharged
    above, below = (np.interp(depth + share * capacity, curve.depth, curve.voltage) for share in (-0.01, 0.01))
    return np.asarray(np.minimum(seconds, max(usual, 60.0)) / (1 + ((above - below) / 0.02) ** 2))


@dataclass(frozen=True)
class Comparison:
    """A log, and the rows in which the model is compared with it."""

    log: Measurement
    index: int
    kept: Mask
    weights: Array
    """Of the kept rows. They sum to 1."""
    capacity: float

    @classmethod
    def of(cls, log: Measurement, index: int, placement: Placement) -> "Comparison":
        """Keep rows in proportion to their weight."""
        weights = _row_weights(log, placement.starts[index].soc, placement)
        chance = np.minimum(1.0, weights * MOST_ROWS / weights.sum()) if len(weights) > MOST_ROWS else 1.0
        kept = np.arange(len(weights)) * _GOLDEN_RATIO % 1 < chance  # evenly, and in step with no test's period
        weights = (weights / chance)[kept]
        return cls(log, index, kept, weights / weights.sum(), placement.capacity)

    def moved(self, values: Values) -> Array:
        """The share of the capacity that leaves the cell in each row."""
        gains = np.exp(values["gain"][self.index])
        return np.asarray(self.log.moved * np.where(self.log.moved > 0, gains[0], gains[1]) / self.capacity)

    def errors(self, structure: Structure, values: Values, derivatives: Array | None = None) -> Array:
        """The model's voltage less the measured one. Fills `derivatives`, which has a column for each parameter."""
        moved = self.moved(values)
        soc = values["start"][self.index] - np.cumsum(moved)
        places = Layout.of(values).places
        columns = {} if derivatives is None else {name: derivatives[:, place] for name, place in places.items()}
        terms = [self._open_circuit(structure, values, soc, columns)]
        if len(structure.hysteresis):
            terms.append(self._hysteresis(structure, values, soc, moved, columns))
        if structure.elements:
            terms += self._resistances(structure, values, soc, moved, columns)
        voltage, slope = np.sum(terms, axis=0)
        if columns:
            columns["start"][:, self.index] = slope
            for column, part in enumerate((np.maximum(moved, 0), np.minimum(moved, 0))):
                columns["gain"][:, 2 * self.index + column] = -slope * np.cumsum(part)[self.kept]
        return np.asarray(voltage - self.log.voltage[self.kept])

    def _open_circuit(self, structure: Structure, values: Values, soc: Array, columns: Values) -> Term:
        offset = self.log.kind == "slow curve" and values["slow_offset"].size > 0
        ocv, soc = values["ocv"] + (values["slow_offset"] if offset else 0), soc[self.kept]
        if columns:
            columns["ocv"][:] = interpolation((structure.curve,), (soc,)).toarray()
            if offset:
                columns["slow_offset"][:] = columns["ocv"]
        return np.interp(soc, structure.curve, ocv), _slope(structure.curve, ocv, soc)

    def _hysteresis(self, structure: Structure, values: Values, soc: Array, moved: Array, columns: Values) -> Term:
        kept, soc = self.kept, soc[self.kept]
        decay, target = np.exp(-np.exp(values["hysteresis_rate"]) * np.abs(moved)), -np.sign(moved)
        state, half_gap = lag(decay, target), np.interp(soc, structure.hysteresis, values["half_gap"])
        if columns:
            columns["half_gap"][:] = interpolation((structure.hysteresis,), (soc,)).toarray() * state[kept, None]
            columns["hysteresis_rate"][:, 0] = -half_gap * _lag_derivative(decay, target, state)[kept]
        return half_gap * state[kept], _slope(structure.hysteresis, values["half_gap"], soc) * state[kept]

    def _resistances(
        self, structure: Structure, values: Values, soc: Array, moved: Array, columns: Values
    ) -> Iterator[Term]:
        """The series resistance sees the row's own current, and the pairs see the step's."""
        log, kept, axes = self.log, self.kept, (structure.temperature, structure.current, structure.soc)
        in_row = interpolation(axes, (log.kelvin, np.abs(log.current), soc))
        in_step = interpolation(axes, (np.append(log.kelvin[0], log.kelvin[:-1]), np.abs(log.flow), soc + moved / 2))
        pairs = [(in_step, log.flow, np.exp(-log.step / seconds)) for seconds in np.exp(values["time_constant"])]
        for element, (shares, current, decay) in enumerate([(in_row, log.current, np.zeros(len(soc))), *pairs]):
            ohms, bending = resistance_table(structure, values, element)
            target = -current * (shares @ ohms.ravel())
            voltage, slope = lag(decay, target), np.zeros(len(soc))
            if columns:
                width, entries = ohms[:, 0].size, shares.indices
                knots = np.broadcast_to(np.arange(width).reshape(len(ohms), 1, -1), ohms.shape).ravel()[entries]
                changes = shares.data * (ohms * (1 + bending)).ravel()[entries]
                changes *= np.repeat(-current, np.diff(shares.indptr))
                block = lag_columns(decay, shares.indptr.astype(np.int64), knots, changes, width, kept)
                columns["resistance"][:, element * width : (element + 1) * width] = block
                if len(structure.current) > 1:
                    columns["bend"][:, element] = lag(decay, -current * (shares @ (ohms * bending).ravel()))[kept]
                if element:
                    columns["time_constant"][:, element - 1] = _lag_derivative(decay, target, voltage)[kept]
                if len(structure.soc) > 1:
                    slope = lag(decay, -current * (shares @ np.gradient(ohms, structure.soc, axis=2).ravel()))
            yield voltage[kept], slope[kept]
