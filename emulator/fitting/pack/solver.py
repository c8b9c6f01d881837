"""Least squares for the pack's model, by Gauss-Newton steps.

Each row's error has two parts. The mean over the cells is mostly the error of the common model, which has no
temperature, for one. Each cell's deviation from that mean is much smaller, and is what tells the cells apart.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from packemu.core.arrays import Array, Indices
from packemu.fitting.pack.model import Model, Rows, Values
from packemu.fitting.pack.priors import Prior

INDEPENDENT_DEVIATIONS = 30
"""A cell's errors follow the state of charge, so however many rows it has, they count as this many independent ones."""
INDEPENDENT_MEANS = 300
"""The same for the mean, whose errors also follow the current. Each stretch counts as one at least."""
LEAST_DEVIATION_SD = 0.001
"""In volts. Real cells never follow one curve more closely than this."""
LEAST_MEAN_SD = 0.002
"""In volts."""
OUTLIER_SDS = 3.0
"""An error beyond this many standard deviations counts by its size and not by its square (Huber)."""
NEGLIGIBLE = 1e-9
"""Scales weights so that they add nothing to the cost, but still say how to take a row's mean."""
MOST_STEPS = 12
"""In one solve. The estimate is solved several times."""
SETTLED = 0.003
"""A step that lowers the cost by less than this share is the last."""
DAMPING = (1e-7, 1e3)
"""The least and the most that Levenberg-Marquardt adds, as a share of the diagonal."""
LONGEST_LOG_STEP = 1.0
"""The most that a logarithm changes in one step, so that its exponential stays near the linear model."""


def row_means(values: Array, weights: Array) -> Array:
    """The weighted mean of each row."""
    means: Array = (weights * values).sum(axis=1) / weights.sum(axis=1)
    return means


def _huber(errors: Array, sd: float) -> Array:
    return np.minimum(1.0, OUTLIER_SDS * sd / np.maximum(np.abs(errors), 1e-12))


def _clipped_rms(errors: Array) -> float:
    """The RMS, with the largest hundredth of the errors cut down, since those may be bad readings."""
    size = np.abs(errors)
    return float(np.sqrt(np.mean(np.minimum(size, np.quantile(size, 0.99)) ** 2)))


@dataclass(frozen=True)
class Weights:
    """The inverse variances of the errors."""

    deviation: Array
    """For each reading; 0 where there is none."""
    mean: Array
    """For each row."""

    @classmethod
    def near(cls, model: Model, rows: Rows) -> "Weights":
        """The weights that suit this model's errors."""
        errors = rows.voltages - model.voltages(rows)
        is_read = np.isfinite(errors)
        means = np.nanmedian(errors, axis=1)
        deviations = np.nan_to_num(errors - means[:, None])
        deviation_sd = max(_clipped_rms(deviations[is_read]), LEAST_DEVIATION_SD)
        mean_sd = max(_clipped_rms(means), LEAST_MEAN_SD)

        deviation_share = min(1.0, INDEPENDENT_DEVIATIONS / len(means))
        rows_in_stretch = np.bincount(rows.stretch)[rows.stretch]
        mean_share = np.clip(INDEPENDENT_MEANS / len(means), 1 / rows_in_stretch, 1.0)
        return cls(
            deviation=is_read * deviation_share * _huber(deviations, deviation_sd) / deviation_sd**2,
            mean=mean_share * _huber(means, mean_sd) / mean_sd**2,
        )


def _errors(model: Model, rows: Rows, weights: Weights) -> tuple[Array, Array]:
    """The deviations' errors, and the means'."""
    errors = np.nan_to_num(rows.voltages - model.voltages(rows))
    means = row_means(errors, weights.deviation)
    return errors - means[:, None], means


def _cost(model: Model, rows: Rows, weights: Weights, prior: Prior) -> float:
    deviations, means = _errors(model, rows, weights)
    of_prior = prior.weights @ prior.errors(model.values) ** 2
    return float((weights.deviation * deviations**2).sum() + weights.mean @ means**2 + of_prior)


def information(model: Model, rows: Rows, weights: Weights) -> tuple[Array, Array]:
    """The voltages' part of the normal equations: the matrix, and the right-hand side."""
    by_knots, knots_by_values = model.derivatives(rows)
    deviations, means = _errors(model, rows, weights)
    row_count, cell_count = deviations.shape
    row_weights = weights.deviation.sum(axis=1)
    shares = (weights.deviation / row_weights[:, None]).ravel()
    averaging = sparse.csr_array((shares, np.arange(shares.size), np.arange(row_count + 1) * cell_count))
    of_means = (averaging @ by_knots).toarray()

    # The sum of squares of the deviations is that of the readings, less that of their means.
    weighted = sparse.diags_array(weights.deviation.ravel()) @ by_knots
    matrix = (by_knots.T @ weighted).toarray() + (of_means.T * (weights.mean - row_weights)) @ of_means
    pull = weighted.T @ deviations.ravel() + of_means.T @ (weights.mean * means)
    return knots_by_values.T @ matrix @ knots_by_values, knots_by_values.T @ pull


def prior_information(prior: Prior) -> Array:
    """The prior's part of the normal equations' matrix."""
    matrix: Array = (prior.matrix.T @ sparse.diags_array(prior.weights) @ prior.matrix).toarray()
    return matrix


def solve_scaled(matrix: Array, right: Array, damping: float = DAMPING[0]) -> Array:
    """The solution of normal equations whose unknowns have very different sizes. `right` has a column for each."""
    scale = 1 / np.sqrt(np.diag(matrix))[:, None]
    scaled = scale * matrix * scale.T + damping * np.eye(len(matrix))
    solution: Array = scale * cho_solve(cho_factor(scaled), scale * right)
    return solution


def _limited(step: Array, values: Values) -> Array:
    logarithms = np.concatenate([values.places[name] for name in ("factor", "resistances", "slopes")])
    step[logarithms] = np.clip(step[logarithms], -LONGEST_LOG_STEP, LONGEST_LOG_STEP)
    return step


def solve(
    model: Model, rows: Rows, prior_near: Callable[[Values], Prior], free: Indices, *, means_only: bool = False
) -> Model:
    """The model that fits best, if only the values at `free` may change. `means_only` ignores the deviations."""
    damping = DAMPING[0]
    for _ in range(MOST_STEPS):
        weights, prior = Weights.near(model, rows), prior_near(model.values)
        if means_only:
            weights = replace(weights, deviation=NEGLIGIBLE * weights.deviation)
        matrix, pull = information(model, rows, weights)
        matrix += prior_information(prior)
        pull += prior.matrix.T @ (prior.weights * prior.errors(model.values))
        before = _cost(model, rows, weights, prior)
        while True:
            step = np.zeros(len(pull))
            step[free] = solve_scaled(matrix[np.ix_(free, free)], pull[free, None], damping)[:, 0]
            trial = replace(model, values=model.values.moved(_limited(step, model.values)))
            after = _cost(trial, rows, weights, prior)
            if after < before:
                break
            damping *= 30
            if damping > DAMPING[1]:
                return model
        model = trial
        damping = max(damping / 30, DAMPING[0])
        if after > (1 - SETTLED) * before:
            break
    return model
