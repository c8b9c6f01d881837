"""Levenberg-Marquardt steps over all the logs at once.

SciPy's solvers want the whole Jacobian in memory and factor it at each step. Summing the normal equations log by log
needs little memory, and lets each log's weight follow its own error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from packemu.core.arrays import Array, Mask
from packemu.fitting.measurement import Measurement
from packemu.fitting.parameters import Layout, Values, assumptions, first_guess, vector
from packemu.fitting.placement import Placement
from packemu.fitting.residuals import Comparison, interpolation
from packemu.fitting.structure import Structure

PULSE_WEIGHT = 0.3
"""Beside 1 for a drive cycle. Pulses say little about sustained loads."""
SLOW_SHARE, OTHER_SHARE = 1.2, 0.8
"""The weights of all the slow curves together, and of all the other logs together."""
NOISE_FLOOR = 0.003
"""Volts. No log counts as more exact than this, so that one smooth log cannot outweigh the rest."""
POWER = 0.5
"""Of each log's RMS error. At 2 the log that fits worst would rule the fit, and near 0 it would be given up."""
SLOWEST_PAIR = 1200.0
"""Seconds. A slower pair would act as a change of the curve."""
_RESISTIVE = ("resistance", "bend", "time_constant")
"""Slow curves have no say in these. They would mistake hysteresis for a large and slow RC pair."""
_CORRECTIONS = ("gain", "slow_offset")
"""These correct a log and are not written to the cell file, so they must never stand in for a part of the cell."""
GAIN_ROOM = 0.02
"""How far a slow sweep's scale may go beyond what counting between full and empty gives."""


@dataclass(frozen=True)
class Solution:
    """The best parameters for one structure."""

    structure: Structure
    values: Values
    errors: Array
    """Each log's weighted RMS error in volts, with `NOISE_FLOOR` added in quadrature."""


class Problem:
    """The logs to be fitted, and the weight of each."""

    def __init__(self, logs: Sequence[Measurement], placement: Placement) -> None:
        self.logs, self.placement = logs, placement
        self.comparisons = [Comparison.of(one, at, placement) for at, one in enumerate(logs)]
        self.slow = np.array([one.kind == "slow curve" for one in logs])
        self.weights = np.array([PULSE_WEIGHT if one.kind == "pulse test" else 1.0 for one in logs])
        for group, share in ((self.slow, SLOW_SHARE), (~self.slow, OTHER_SHARE)):
            self.weights[group] *= share / (self.weights[group].sum() or 1)
        sustained = max((one.longest_load for one in logs if one.kind != "slow curve"), default=SLOWEST_PAIR)
        self.slowest = min(SLOWEST_PAIR, 20 * sustained, max(np.ptp(one.time) for one in logs) / 3)
        """Seconds. A short pulse cannot tell a slower pair's resistance, which would then rule a long load."""
        self.counted_gains = np.log([[placement.scale_of(one, sign) for sign in (1, -1)] for one in logs])
        """The logarithm of the scale that counting gives each log's discharge and charge; zero where it cannot tell."""

    def _free(self, values: Values, correct_logs: bool) -> Mask:
        """Which parameters the fit may change."""
        free = {name: np.ones(part.shape) for name, part in values.items()}
        free["start"][:] = [not start.fixed for start in self.placement.starts]
        free["gain"][:] = self.slow[:, None] & (self.counted_gains != 0)
        reference = self.logs[self.placement.reference]
        free["gain"][self.placement.reference, int(reference.discharged.max() <= reference.span / 2)] = 0
        for name in _CORRECTIONS:
            free[name] *= correct_logs
        return vector(free) > 0

    def support(self, solution: Solution) -> Mask:
        """Which knots of temperature and state of charge had a load near them."""
        axes = solution.structure.temperature, solution.structure.soc
        seconds = np.zeros(len(axes[0]) * len(axes[1]))
        for part in self.comparisons:
            if part.log.kind != "slow curve":
                soc = solution.values["start"][part.index] - np.cumsum(part.moved(solution.values))
                seconds += (part.log.step * ~part.log.resting) @ interpolation(axes, (part.log.kelvin, soc))
        return seconds.reshape(len(axes[0]), -1) > 0.5

    def _variances(self, structure: Structure, values: Values, before: Values) -> Array:
        """Each log's mean square error. Slow curves keep the resistances from `before` the step."""
        held = {**values, **{name: before[name] for name in _RESISTIVE}}
        squares = [
            part.weights @ part.errors(structure, held if slow else values) ** 2
            for part, slow in zip(self.comparisons, self.slow, strict=True)
        ]
        return np.asarray(np.array(squares) + NOISE_FLOOR**2)

    def _misfit(self, variances: Array) -> tuple[float, Array]:
        """The cost of the logs' mean square errors, and its derivative with respect to each.

        It is the logarithm of a power mean. Slow curves are far smoother than other logs, and have a mean of their own.
        """
        cost, slopes, terms = 0.0, np.zeros(len(variances)), self.weights * variances ** (POWER / 2)
        for group in filter(np.any, (self.slow, ~self.slow)):
            share, total = self.weights[group].sum(), terms[group].sum()
            cost += share * np.log(total) * 2 / POWER
            slopes[group] = share * terms[group] / variances[group] / total
        return cost, slopes

    def solve(self, structure: Structure, values: Values | None, steps: int, *, correct_logs: bool = True) -> Solution:
        """Improve `values`, or a first guess, by at most `steps` steps. `correct_logs` frees `_CORRECTIONS`."""
        guess = first_guess(structure, self.logs, self.placement)
        values = values or guess
        layout, free = Layout.of(guess), self._free(guess, correct_logs)
        matrix, target = assumptions(structure, guess, self.logs, self.placement)
        assumed = matrix.T @ matrix
        limits, room = _limits(guess, self.slowest, self.counted_gains.ravel())

        def cost(values: Values, variances: Array) -> float:
            """The logs' errors, the assumptions, and the limits that are broken."""
            return float(
                self._misfit(variances)[0]
                + np.sum((matrix @ vector(values) - target) ** 2)
                + np.sum(np.minimum(limits @ vector(values) + room, 0) ** 2)
            )

        damping = 1e-3
        variances = self._variances(structure, values, values)
        resistive = vector({name: np.full(part.shape, name in _RESISTIVE) for name, part in guess.items()}) > 0
        for _ in range(steps):
            normal = assumed.copy()
            gradient = matrix.T @ (matrix @ vector(values) - target)
            for part, weight in zip(self.comparisons, self._misfit(variances)[1], strict=True):
                derivatives = np.zeros((len(part.weights), layout.size))
                error, scale = part.errors(structure, values, derivatives), np.sqrt(weight * part.weights)
                used = np.flatnonzero(free & derivatives.any(axis=0) & ~(resistive & self.slow[part.index]))
                block = derivatives[:, used] * scale[:, None]
                normal[np.ix_(used, used)] += block.T @ block
                gradient[used] += block.T @ (scale * error)
            before, margins = cost(values, variances), limits @ vector(values) + room
            while damping < 1e4:
                step = _step(normal + damping * np.diag(_scales(guess)), gradient, limits, margins, free)
                tried = layout.moved(values, step)
                with np.errstate(all="ignore"):
                    trial = self._variances(structure, tried, values)
                if (after := cost(tried, trial)) < before:
                    values, variances, damping = tried, self._variances(structure, tried, tried), damping / 4
                    break
                damping *= 5
            else:
                break
            if before - after < 5e-4 and damping < 1e-2:
                break
        return Solution(structure, values, np.sqrt(variances))


def _scales(values: Values) -> Array:
    """One over the square of a large step in each parameter."""
    large = {
        "ocv": 0.05,
        "half_gap": 0.05,
        "start": 0.05,
        "gain": 0.05,
        "slow_offset": 0.05,
        "bend": 0.5,
        "time_constant": 0.3,
        "hysteresis_rate": 0.3,
    }
    return vector({name: np.full(part.shape, large.get(name, 1.0) ** -2) for name, part in values.items()})


def _limits(values: Values, slowest: float, counted_gains: Array) -> tuple[Array, Array]:
    """`matrix @ parameters + room` is negative where a limit is broken.

    The curve rises, the gap is not negative, no pair is too slow, and no pair's resistance is far above the series one.
    A slow sweep's scale lies between 1 and what counting gives.
    """
    layout = Layout.of(values)
    unit = {name: np.eye(layout.size)[place] for name, place in layout.places.items()}
    knots = int(np.prod(values["resistance"].shape[1:]))
    ohms = unit["resistance"].reshape(-1, knots, layout.size)
    limits = [
        (100, np.diff(unit["ocv"], axis=0), 0),
        (100, unit["half_gap"], 0),
        (3, -unit["time_constant"], np.log(slowest)),
        (1 / knots**0.5, (ohms[:1] - ohms[1:]).reshape(-1, layout.size), np.log(3)),
        (100, unit["gain"], GAIN_ROOM - np.minimum(counted_gains, 0)),
        (100, -unit["gain"], GAIN_ROOM + np.maximum(counted_gains, 0)),
    ]
    matrix = np.vstack([weight * rows for weight, rows, _ in limits])
    return matrix, np.concatenate([np.full(len(rows), weight * room) for weight, rows, room in limits])


def _step(normal: Array, gradient: Array, limits: Array, margins: Array, free: Mask) -> Array:
    """The least-squares step, with a penalty on each limit that it would break."""
    step, broken = np.zeros(len(gradient)), margins < 0
    for _ in range(6):
        rows = limits[broken]
        factors = cho_factor((normal + rows.T @ rows)[np.ix_(free, free)])
        step[free] = -cho_solve(factors, (gradient + rows.T @ margins[broken])[free])
        before, broken = broken, margins + limits @ step < 0
        if np.array_equal(before, broken):
            break
    return step
