"""Each cell's charge, capacity and resistance, and other packs that the logs would allow too."""

from dataclasses import dataclass, replace

import numpy as np

from packemu.core.arrays import Array
from packemu.fitting.pack.ends import Ends
from packemu.fitting.pack.estimate import Estimate
from packemu.fitting.pack.priors import CELL_SD

DRAWS = 1000
"""Packs that are drawn from the fit's uncertainty. Their spread is then known to about 2 %."""
SDS = 2.0
"""A stated uncertainty is this many standard deviations, so it holds 19 times in 20."""
SLOWEST_PACE = -0.9
"""No drawn cell has more than ten times the mean capacity."""


@dataclass(frozen=True)
class Cells:
    """A value for each cell along the last axis, in SI units.

    The mean state of charge is that of the first row. If cells drift, their differences are those of the last row.
    """

    soc: Array
    capacity: Array
    resistance_factor: Array
    offset: Array
    drift: Array
    """How quickly its state of charge rises against the mean cell's, in 1/s."""

    @property
    def to_empty(self) -> Array:
        """The charge that each cell can give."""
        return self.capacity * self.soc

    @property
    def to_full(self) -> Array:
        """The charge that each cell can take."""
        return self.capacity * (1 - self.soc)

    @property
    def usable(self) -> Array:
        """The charge between the first cell that is full and the first that is empty."""
        return np.asarray(np.maximum(self.to_empty.min(axis=-1) + self.to_full.min(axis=-1), 0.0))

    @property
    def possible(self) -> Array:
        """What is usable once the cells are balanced: the smallest capacity."""
        return np.asarray(self.capacity.min(axis=-1))


def _cells(fitted: Estimate, ends: Ends, errors: Array) -> Cells:
    """The cells, if the fitted values are changed by `errors`, which are in the order of the covariance."""
    model = fitted.model
    changes = np.split(errors, len(CELL_SD), axis=-1)
    values = {name: getattr(model.values, name) + change for name, change in zip(CELL_SD, changes, strict=True)}
    pace = np.maximum(values["pace"], SLOWEST_PACE)
    start = model.values.start[0]
    return Cells(
        soc=ends.soc(start + values["charge"] + pace * (start - model.middle)),
        capacity=fitted.guess.capacity * ends.span / (1 + pace),
        resistance_factor=np.exp(values["factor"]),
        offset=values["offset"],
        drift=values["drift"] / ends.span,
    )


def fitted_cells(fitted: Estimate, ends: Ends) -> Cells:
    """The most likely cells."""
    return _cells(fitted, ends, np.zeros(len(fitted.covariance)))


def drawn_cells(fitted: Estimate, ends: Ends) -> Cells:
    """Many packs that fit the logs, with a row for each. The same logs always give the same packs."""
    zeros = np.zeros(len(fitted.covariance))
    errors = np.random.default_rng(0).multivariate_normal(zeros, fitted.covariance, DRAWS, "ignore", method="eigh")
    return _cells(fitted, ends, errors)


def with_drawn_ends(drawn: Cells, ends: Ends) -> Cells:
    """The drawn packs, with what all their cells share drawn too: empty, full and the scale of charge."""
    errors = np.random.default_rng(1).standard_normal((3, DRAWS, 1))
    lower, higher = ends.end_sds[:, None, None] / ends.span * errors[:2]
    scale = 1.0 if ends.source == "given" else np.exp(ends.scale_sd * errors[2])
    # The ends cannot lie inside the range that the logs have covered.
    lowest_reached, highest_reached = ends.soc(np.array(ends.reached))
    lower, higher = np.maximum(lower, -lowest_reached), np.maximum(higher, highest_reached - 1)
    span = 1 + lower + higher
    return replace(drawn, soc=(drawn.soc + lower) / span, capacity=drawn.capacity * span * scale)


def uncertainty(drawn: Array) -> Array:
    """The uncertainty of each cell's difference from the pack's mean, from its values in the drawn packs."""
    spread: Array = SDS * (drawn - drawn.mean(axis=1, keepdims=True)).std(axis=0)
    return spread
