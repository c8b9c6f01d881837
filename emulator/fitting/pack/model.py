"""The pack's voltages at the fitted rows, and their derivatives. Positive current i discharges.

    x   = start − (∫i dt − bias·t) / Q                       the mean cell's state of charge, within a stretch
    x_k = x + charge_k + pace_k·(x − middle) − drift_k·age   cell k's
    v_k = OCV(x_k) + offset_k + M·h − e^(factor_k)·Σ R_j·i_j

i_0 is the current, and the other i_j are the currents through the resistors of the RC pairs. Q is the first guess of
the capacity, so x is only a scale of charge until `ends` has found empty and full. The cell is that of a run.
A scenario has no drift: it holds the cells' differences as they are at the last row, where the age is 0.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from packemu.core.arrays import Array, Indices
from packemu.fitting.pack.history import History

TIME_CONSTANTS = (20.0, 400.0)
"""In seconds: charge transfer and diffusion. A BMS logs too slowly to show more, or to fit them."""
HYSTERESIS_RATE = 50.0
"""γ, at the default of a scenario."""


@dataclass(frozen=True)
class Rows:
    """What the model needs of each fitted row."""

    index: Indices
    """Its place in the history."""
    stretch: Indices
    drawn: Array
    """The share of the capacity that was drawn since its stretch began."""
    elapsed: Array
    """The time since then."""
    age: Array
    """How long before the last row it was logged, with the logs end to end."""
    currents: Array
    """A column for the series resistance, and one for each RC pair's."""
    hysteresis: Array
    """From −1 after a discharge to 1 after a charge."""
    voltages: Array


def rows_of(history: History, index: Indices, capacity: float) -> Rows:
    """The rows at `index`, with the states that the current before them has left."""
    through_pairs = [history.settling(np.array(1 / seconds), history.flow) for seconds in TIME_CONSTANTS]
    hysteresis = history.settling(HYSTERESIS_RATE * np.abs(history.flow) / capacity, -np.sign(history.flow))
    time = np.cumsum(history.interval)[index]
    return Rows(
        index=index,
        stretch=history.stretch[index],
        drawn=history.drawn[index] / capacity,
        elapsed=history.since_stretch_began(history.interval)[index],
        age=time[-1] - time,
        currents=np.column_stack([history.current, *through_pairs])[index],
        hysteresis=hysteresis[index],
        voltages=history.voltages[index],
    )


@dataclass(frozen=True)
class Values:
    """The unknowns, each as an array. The first five have a value for each cell."""

    charge: Array
    """How much fuller the cell is than the mean, at the last row, if the pack is in the middle of the logs' range."""
    pace: Array
    """The mean capacity over the cell's, less 1."""
    factor: Array
    """The logarithm of its resistance over the mean."""
    offset: Array
    """In volts. It is mostly its sensor's."""
    drift: Array
    """How quickly it gains charge on the mean cell, in 1/s."""
    start: Array
    """For each stretch."""
    bias: Array
    """The current sensor's offset over the capacity, in 1/s."""
    resistances: Array
    """The logarithm of the series resistance, and of each RC pair's."""
    half_gap: Array
    """M, in volts."""
    level: Array
    """The open-circuit voltage at the middle knot."""
    slopes: Array
    """The logarithm of the curve's slope between each two knots. So the curve always rises."""

    @property
    def vector(self) -> Array:
        """All values in one array."""
        return np.concatenate([getattr(self, field.name) for field in fields(self)])

    @property
    def places(self) -> dict[str, Indices]:
        """Where each field is in `vector`."""
        sizes = {field.name: len(getattr(self, field.name)) for field in fields(self)}
        parts = np.split(np.arange(sum(sizes.values())), np.cumsum(list(sizes.values()))[:-1])
        return dict(zip(sizes, parts, strict=True))

    def moved(self, step: Array) -> "Values":
        """These values after a step in `vector`."""
        vector = self.vector + step
        return Values(**{name: vector[at] for name, at in self.places.items()})


@dataclass(frozen=True)
class Model:
    """The pack's equations, with values for their unknowns."""

    values: Values
    knots: Array
    middle: float

    def _rises_by_slopes(self) -> Array:
        """The part that each piece of the curve adds to each knot's voltage, counted from the middle knot."""
        pieces = np.arange(len(self.knots) - 1)
        knots = np.arange(len(self.knots))[:, None]
        is_counted = (pieces < knots).astype(float) - (pieces < len(self.knots) // 2)
        rises: Array = is_counted * np.exp(self.values.slopes) * np.diff(self.knots)
        return rises

    @property
    def curve(self) -> Array:
        """The open-circuit voltage at each knot."""
        curve: Array = self.values.level + self._rises_by_slopes().sum(axis=1)
        return curve

    def with_curve(self, knots: Array, curve: Array) -> "Model":
        """This model with another curve, which must rise."""
        slopes = np.log(np.diff(curve) / np.diff(knots))
        return replace(self, knots=knots, values=replace(self.values, level=curve[[len(knots) // 2]], slopes=slopes))

    def _piece(self, soc: Array) -> Indices:
        return np.clip(np.searchsorted(self.knots, soc) - 1, 0, len(self.knots) - 2)

    def ocv(self, soc: Array) -> Array:
        """The curve, continued along its last slope at either end."""
        piece = self._piece(soc)
        ocv: Array = self.curve[piece] + self.slope(soc) * (soc - self.knots[piece])
        return ocv

    def slope(self, soc: Array) -> Array:
        """The derivative of `ocv`."""
        return np.exp(self.values.slopes)[self._piece(soc)]

    def mean_soc(self, rows: Rows) -> Array:
        """x, in each row."""
        soc: Array = self.values.start[rows.stretch] - rows.drawn + self.values.bias * rows.elapsed
        return soc

    def cell_soc(self, mean_soc: Array, age: Array | float = 0.0) -> Array:
        """x_k for each of these x, with a column for each cell."""
        soc, values = mean_soc[:, None], self.values
        cells: Array = soc + values.charge + values.pace * (soc - self.middle) - np.outer(age, values.drift)
        return cells

    @property
    def without_drift(self) -> "Model":
        """The model that a scenario holds."""
        return replace(self, values=replace(self.values, drift=0 * self.values.drift))

    def voltages(self, rows: Rows) -> Array:
        """Each cell's reading in each row."""
        values = self.values
        rest = self.ocv(self.cell_soc(self.mean_soc(rows), rows.age)) + values.half_gap * rows.hysteresis[:, None]
        drop = np.outer(rows.currents @ np.exp(values.resistances), np.exp(values.factor))
        voltages: Array = rest + values.offset - drop
        return voltages

    def derivatives(self, rows: Rows) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The derivatives of the flattened `voltages` by `values.vector`, as two matrices to be multiplied.

        The first has the knots' voltages in place of `level` and `slopes`, which keeps it sparse.
        """
        values, places = self.values, self.values.places
        mean_soc = self.mean_soc(rows)
        soc = self.cell_soc(mean_soc, rows.age)
        piece = self._piece(soc)
        slope = self.slope(soc)
        by_mean_soc = slope * (1 + values.pace)
        along = (soc - self.knots[piece]) / np.diff(self.knots)[piece]
        drops = (rows.currents * np.exp(values.resistances)).T[:, :, None] * np.exp(values.factor)
        first_knot = places["level"][0]
        entries = [
            (places["charge"], slope),
            (places["pace"], slope * (mean_soc - self.middle)[:, None]),
            (places["factor"], -drops.sum(axis=0)),
            (places["offset"], 1.0),
            (places["drift"], -slope * rows.age[:, None]),
            (places["start"][rows.stretch][:, None], by_mean_soc),
            (places["bias"], by_mean_soc * rows.elapsed[:, None]),
            *zip(places["resistances"], -drops, strict=True),
            (places["half_gap"], rows.hysteresis[:, None]),
            (first_knot + piece, 1 - along),
            (first_knot + piece + 1, along),
        ]
        columns = np.stack([np.broadcast_to(column, soc.shape) for column, _ in entries], axis=-1)
        numbers = np.stack([np.broadcast_to(number, soc.shape) for _, number in entries], axis=-1)
        row_starts = np.arange(0, numbers.size + 1, len(entries))
        by_knots = sparse.csr_array(
            (numbers.ravel(), columns.ravel(), row_starts), shape=(soc.size, len(values.vector))
        )
        knots_by_values = np.column_stack([np.ones(len(self.knots)), self._rises_by_slopes()])
        return by_knots, sparse.csr_array(sparse.block_diag([sparse.eye_array(first_knot), knots_by_values]))
