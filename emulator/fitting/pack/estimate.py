"""From a pack's history to the model that fits it, and how certain that is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.optimize import isotonic_regression

from packemu.core.arrays import Array, Indices
from packemu.core.units import DAY
from packemu.fitting.pack import priors, solver
from packemu.fitting.pack.first_guess import CURVE_SOC_SD, Guess, find_places, first_guess
from packemu.fitting.pack.history import History
from packemu.fitting.pack.model import Model, Rows, Values, rows_of
from packemu.fitting.pack.sample import rows_to_fit
from packemu.fitting.pack.scale import count_sd, fall_with_charge, ranges_in

KNOTS = (12, 24, 48, 48)
"""The curve's knots in each round. A coarse curve first keeps the cells from settling in a wrong bend."""
ROWS_PER_KNOT = 4
"""A short log gets fewer knots."""
FIRST_SLOPE = 0.05
"""In volts over the whole capacity. The first curve rises at least this much, so that every cell can move along it."""
LEAST_REVERSAL = 0.1
"""Logs go both ways if this share of their rows is on each branch of the hysteresis."""
SMOOTHING_SD_ONE_WAY = 0.3
"""The error in what a cell lacks at one end, as a share of what it lacks at the steepest end. Two discharges of a
Nissan Leaf string, at 0.3 C and 1 C, differ by about twice this."""
SMOOTHING_SD_BOTH_WAYS = 0.1
"""The same where logs both charge and discharge, so that most of that error cancels."""
LEAST_SD = {"charge": 0.002, "pace": 0.002, "factor": 0.02}
"""No cell is known better. One that is 1 K warmer than the others seems to differ from them by about this much."""
REST_VOLTAGE_SD = 0.02
"""In volts. Hysteresis and the cold leave about this much in a rest voltage that is worked out from a row."""
SHORTEST_FOR_BIAS = DAY
"""The current sensor's offset is fitted only to this much logged time. In less, it moves too little charge."""


@dataclass(frozen=True)
class Estimate:
    """A fitted model, with the rows that it was fitted to."""

    history: History
    rows: Rows
    guess: Guess
    model: Model
    covariance: Array
    """Of the errors in the cells' values, in the order of `priors.CELL_SD`."""

    @cached_property
    def scale_sd(self) -> float:
        """The uncertainty of the charge that the model's scale stands for, as a share of it."""
        if self.guess.bms_sd is not None:
            return self.guess.bms_sd
        model, rows = self.model, self.rows
        soc = model.mean_soc(rows)
        slope = model.slope(soc)
        by_voltage = soc + np.nanmean(rows.voltages - model.voltages(rows), axis=1) / slope
        fall = fall_with_charge(by_voltage, slope**2, rows.drawn, rows.stretch)
        # Where no stretch has passed, the curve is only drawn from one side to the other.
        steps = np.diff(np.sort(soc))
        unseen = steps[steps > ranges_in(rows.stretch, soc).max() / KNOTS[0]].sum() / np.ptp(soc)
        sds = [fall.scatter, 1 - fall.per_coulomb, count_sd(self.history, self.history.stretch), unseen / 2]
        return min(float(np.linalg.norm(sds)), 1.0)

    @cached_property
    def soc_range(self) -> Array:
        """The mean cell's lowest and highest state of charge, on the model's scale. Unsteady rows count too."""
        is_placed = np.isin(self.history.stretch, [0, *self.rows.stretch])
        soc = self.model.mean_soc(rows_of(self.history, np.flatnonzero(is_placed), self.guess.capacity))
        return np.array([soc.min(), soc.max()])


def _even_knots(soc: Array, voltage: Array, count: int) -> Array:
    """Knots at equal distances along the curve as it is drawn, so that a steep end gets many."""
    lengths = np.hypot(np.diff(soc) / np.ptp(soc), np.diff(voltage) / np.ptp(voltage))
    along = np.append(0.0, np.cumsum(lengths))
    return np.interp(np.linspace(0, along[-1], count), along, soc)


def _knot_count(wanted: int, rows: Rows) -> int:
    return max(3, min(wanted, len(rows.index) // ROWS_PER_KNOT))


def _first_model(rows: Rows, guess: Guess) -> Model:
    """Equal cells, on a curve through the rough rest voltages."""
    cells = np.zeros(rows.voltages.shape[1])
    starts = guess.places.most_likely()
    values = Values(
        **dict.fromkeys(priors.CELL_SD, cells),
        start=starts,
        resistances=priors.usual_resistances(guess),
        **dict.fromkeys(("bias", "half_gap", "level", "slopes"), np.zeros(1)),
    )

    soc = starts[rows.stretch] - rows.drawn
    order = np.argsort(soc)
    rising = isotonic_regression(guess.rest_voltage[order]).x + FIRST_SLOPE * (soc[order] - soc.mean())
    knots = _even_knots(soc[order], rising, _knot_count(KNOTS[0], rows))
    knots = np.unique(np.append(knots[1:-1], [soc.min(), soc.max()]).round(6))
    curve = np.interp(knots, soc[order], rising) + 1e-6 * np.arange(len(knots))
    return Model(values, knots, float(soc.min() + soc.max()) / 2).with_curve(knots, curve)


def _with_new_knots(model: Model, rows: Rows, count: int) -> Model:
    """The same curve, with its knots over the range that any cell has reached."""
    reached = model.cell_soc(model.mean_soc(rows), rows.age)[np.isfinite(rows.voltages)]
    inside = model.knots[(reached.min() < model.knots) & (model.knots < reached.max())]
    soc = np.concatenate([[reached.min()], inside, [reached.max()]])
    knots = _even_knots(soc, model.ocv(soc), _knot_count(count, rows))
    return model.with_curve(knots, model.ocv(knots))


def goes_both_ways(rows: Rows) -> bool:
    """Whether the rows show the pack both after charging and after discharging."""
    after_charge, after_discharge = np.mean(rows.hysteresis > 0.5), np.mean(rows.hysteresis < -0.5)
    return bool(min(after_charge, after_discharge) >= LEAST_REVERSAL)


def _free_values(values: Values, history: History, rows: Rows) -> Indices:
    """Where the values are that the logs can show. The others stay at zero, or they would take up other errors."""
    places = values.places
    if not goes_both_ways(rows):
        del places["half_gap"]
    if not goes_both_ways(rows) or history.interval[~history.follows_gap].sum() < SHORTEST_FOR_BIAS:
        del places["bias"]
    return np.concatenate(list(places.values()))


def _covariance(model: Model, rows: Rows, prior: priors.Prior) -> Array:
    """The errors that the readings cause, and those of keeping a worn pack's cells too near equal."""
    measured, _ = solver.information(model, rows, solver.Weights.near(model, rows))
    believed = solver.prior_information(prior)
    places = model.values.places
    cells = np.concatenate([places[name] for name in priors.CELL_SD])
    inverse = solver.solve_scaled(measured + believed, np.eye(len(measured))[:, cells])

    # The truth is off the prior by the worn pack's spread, or by as much as the fit has found.
    spread = believed.copy()
    for name, sd in priors.WORN_CELL_SD.items():
        at = np.ix_(places[name], places[name])
        centred = np.eye(len(places[name])) - 1 / len(places[name])
        variance = centred * (sd**2 + getattr(model.values, name) ** 2) @ centred
        spread[at] = believed[at] @ variance @ believed[at]
    covariance: Array = inverse.T @ (measured + spread) @ inverse
    return covariance


def _model_covariance(model: Model, rows: Rows) -> Array:
    """The errors that the voltages do not show, because the model's own faults can hide them.

    A load smooths the bends of a real cell's curve. A cell that lacks some charge at the steepest end then seems to
    lack more or less at the other, which reads as another capacity.
    """
    values = model.values
    soc = model.mean_soc(rows)
    low_end_is_steeper = values.slopes[0] > values.slopes[-1]
    steep_end = soc.min() if low_end_is_steeper else soc.max()
    lack = values.charge + values.pace * (steep_end - model.middle)
    pace = lack / np.ptp(soc) * (SMOOTHING_SD_BOTH_WAYS if goes_both_ways(rows) else SMOOTHING_SD_ONE_WAY)

    shifts = {"charge": pace * (model.middle - steep_end), "pace": pace}
    by_smoothing = np.concatenate([shifts.get(name, 0 * pace) for name in priors.CELL_SD])
    least_sds = np.repeat([LEAST_SD.get(name, 0.0) for name in priors.CELL_SD], len(pace))
    covariance: Array = np.outer(by_smoothing, by_smoothing) + np.diag(least_sds**2)
    return covariance


def estimate(history: History, capacity: float | None, announce: Callable[[str], None]) -> Estimate:
    """Fit the model. `capacity` is the user's, if it was given."""
    index = rows_to_fit(history)
    guess = first_guess(history, index, capacity)
    rows = rows_of(history, index, guess.capacity)
    prior_near = partial(priors.prior_near, guess=guess)

    model = _first_model(rows, guess)
    for count in KNOTS:
        announce("fitting the cells")
        model = _with_new_knots(model, rows, count)
        model = solver.solve(model, rows, prior_near, _free_values(model.values, history, rows))
    covariance = _covariance(model, rows, prior_near(model.values)) + _model_covariance(model, rows)
    return Estimate(history, rows, guess, model, covariance)


def follow(fitted: Estimate, history: History) -> Estimate:
    """The fitted pack on other logs. Only each stretch's start is fitted to them, and only to their mean voltage."""
    rows = rows_of(history, rows_to_fit(history), fitted.guess.capacity)
    model = fitted.model.without_drift
    rest_voltage = np.nanmean(rows.voltages, axis=1) + rows.currents @ np.exp(model.values.resistances)
    soc = np.interp(rest_voltage, model.curve, model.knots)
    soc_sd = CURVE_SOC_SD + REST_VOLTAGE_SD / model.slope(soc)
    places = find_places(history, rows.index, soc, soc_sd, fitted.guess.capacity)

    model = replace(model, values=replace(model.values, start=places.most_likely()))
    guess = replace(fitted.guess, places=places)
    prior_near = partial(priors.prior_near, guess=guess)
    # The resistances are free only here. At another current or temperature, their error would move the starts.
    free = np.concatenate([model.values.places[name] for name in ("start", "resistances")])
    placed = solver.solve(model, rows, prior_near, free, means_only=True)
    model = replace(model, values=replace(model.values, start=placed.values.start))
    return replace(fitted, history=history, rows=rows, model=model)
