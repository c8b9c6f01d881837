"""Rough values from which the fit can start: a resistance, a capacity, and each stretch's state of charge."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from packemu.core.arrays import Array, Indices
from packemu.core.units import HOUR
from packemu.fitting.pack.chemistry import LFP, LFP_PLATEAU, Chemistry, chemistry_of
from packemu.fitting.pack.history import History
from packemu.fitting.pack.sample import usual_load
from packemu.fitting.pack.scale import bms_capacity, fall_with_charge, means_in, ranges_in

LOAD_STEP = 0.25
"""A change of the current by this share of the usual load shows the resistance."""
DROP_AT_ONE_C = 0.08
"""In volts. It gives the resistance of a cell whose logs have no step of the current."""
USUAL_VOLTAGE_RANGE = 0.2
"""From empty to full, a cell's voltage rises by about this share. It stands in for a curve that is not built in."""
BMS_SOC_SD = 0.03
"""How far a BMS's own state of charge is usually from the truth."""
CURVE_SOC_SD = 0.05
"""The least uncertainty of a state of charge that is read from another cell's curve."""
NARROWEST_RANGE = 0.05
"""Logs are taken to cover at least this share of the capacity, where a flat curve cannot tell how much."""
FEWEST_OFF_PLATEAU = 3
"""Rows. Fewer may be bad readings."""
GAP_SD = 0.003
"""The share of the capacity that moves in a usual gap. Now and then it is far more, as when a charge is missed."""
DRIFT_SD = 0.002 / HOUR
"""In 1/s. How quickly a count of the charge drifts, as a share of the capacity."""
ROUNDS = 30
"""Of finding out which gaps hide a charge. They settle in about ten."""


@dataclass(frozen=True)
class Places:
    """What is known of each stretch's first state of charge before the voltages are fitted."""

    soc: Array
    """By the BMS, or else by the voltage on a built-in curve."""
    soc_sd: Array
    step: Array
    """The counted change from each stretch's start to the next one's."""
    step_sd: Array
    """Infinite between two logs."""

    def step_weights(self, starts: Array) -> Array:
        """The inverse variance of each step. A step that `starts` contradict has hidden a charge, and counts little."""
        weights: Array = 1 / (self.step_sd**2 + (np.diff(starts) - self.step) ** 2)
        return weights

    def most_likely(self) -> Array:
        """The starts that agree best with both `soc` and `step`."""
        starts = self.soc
        for _ in range(ROUNDS if len(self.step) else 0):
            links = self.step_weights(starts)
            diagonal = self.soc_sd**-2 + np.append(links, 0) + np.append(0, links)
            pulls = self.soc / self.soc_sd**2 - np.diff(links * self.step, prepend=0, append=0)
            starts = solveh_banded(np.array([np.append(0, -links), diagonal]), pulls)
        return starts


@dataclass(frozen=True)
class Guess:
    """The values that the fit starts from, for the pack's mean cell."""

    chemistry: Chemistry | None
    capacity: float
    resistance: float
    has_load_steps: bool
    """False if the resistance is only a usual one."""
    bms_sd: float | None
    """The uncertainty of `capacity` as a share, if it is from the BMS's state of charge. None if that is not used."""
    stays_on_plateau: bool
    """Whether these are LFP cells, of which none reaches a steep end."""
    rest_voltage: Array
    """At each fitted row, with the drop across the resistance taken out."""
    places: Places


def _resistance(history: History, rows: Indices, voltage: Array) -> float | None:
    """The median step of the voltage over that of the current, between one steady row and the next.

    None if there is no step, or if the steps disagree, as when the current and the voltage are read at other times.
    """
    steps = np.diff(history.current[rows])
    is_step = np.abs(steps) > LOAD_STEP * usual_load(history.current)
    is_step &= np.diff(history.stretch[rows]) == 0
    if not is_step.any():
        return None
    low, usual, high = np.percentile(-np.diff(voltage)[is_step] / steps[is_step], [25, 50, 75])
    steps_agree = high - low < usual
    return float(usual) if steps_agree else None


def _soc_by_voltage(voltage: Array, chemistry: Chemistry | None) -> tuple[Array, Array]:
    """A state of charge for each rest voltage, and its uncertainty."""
    if chemistry is None:
        soc = (voltage - voltage.min()) / (USUAL_VOLTAGE_RANGE * np.median(voltage))
        return soc, np.full(len(soc), 3 * CURVE_SOC_SD)
    return chemistry.soc_at(voltage), np.hypot(chemistry.soc_sd(voltage), CURVE_SOC_SD)


def _steps(history: History, capacity: float) -> tuple[Array, Array]:
    """The counted change of state of charge between the stretches' starts, and its uncertainty."""
    first = history.first_rows
    step = -np.diff(np.cumsum(history.flow * history.interval)[first]) / capacity
    logged_time = np.diff(np.cumsum(np.where(history.follows_gap, 0.0, history.interval))[first])
    step_sd = np.hypot(GAP_SD, DRIFT_SD * logged_time)
    return step, np.where(np.diff(history.log[first]) == 0, step_sd, np.inf)


def find_places(history: History, rows: Indices, soc: Array, soc_sd: Array, capacity: float) -> Places:
    """Where the stretches start, by a rough `soc` at some `rows` and by the count."""
    stretch, count = history.stretch[rows], len(history.first_rows)
    drawn = history.drawn[rows]
    starts = means_in(stretch, soc + drawn / capacity, soc_sd**-2, count)
    # The errors within a stretch are alike, so it is known only as well as its best row.
    start_sd = np.full(count, 1e3)
    np.minimum.at(start_sd, stretch, soc_sd)
    return Places(starts, start_sd, *_steps(history, capacity))


def _stays_on_plateau(history: History, rows: Indices, resistance: float) -> bool:
    at_rest = history.voltages[rows] + resistance * history.current[rows, None]
    is_off_plateau = (at_rest < LFP_PLATEAU[0]) | (at_rest > LFP_PLATEAU[1])
    return bool(is_off_plateau.any(axis=1).sum() < FEWEST_OFF_PLATEAU)


def first_guess(history: History, rows: Indices, capacity: float | None) -> Guess:
    """The first guess from the fitted `rows`. `capacity` is the user's, if it was given."""
    drawn = history.drawn
    covered = float(ranges_in(history.stretch, drawn).max())
    by_bms, bms_sd = bms_capacity(history) or (None, None)
    if by_bms and bms_sd:
        # The BMS may count only a part of the cells' capacity, so a given one is the scale only if the two agree.
        agrees = capacity is not None and abs(np.log(capacity / by_bms)) < 2 * bms_sd
        capacity = capacity if agrees else by_bms

    voltage = np.nanmedian(history.voltages[rows], axis=1)
    measured = _resistance(history, rows, voltage)
    resistance = measured or DROP_AT_ONE_C * HOUR / max(capacity or covered, HOUR * usual_load(history.current) / 3)
    rest_voltage = voltage + resistance * history.current[rows]
    chemistry = chemistry_of(rest_voltage, history.bms_soc[rows] if by_bms else None)

    soc, soc_sd = _soc_by_voltage(rest_voltage, chemistry)
    if capacity is None:
        fall = fall_with_charge(soc, soc_sd**-2, drawn[rows], history.stretch[rows]).per_coulomb
        capacity = covered / float(np.clip(fall * covered, NARROWEST_RANGE, 1.0))
    if by_bms:
        has_bms = np.isfinite(history.bms_soc[rows])
        soc = np.where(has_bms, history.bms_soc[rows], soc)
        soc_sd = np.where(has_bms, BMS_SOC_SD, soc_sd)
    return Guess(
        chemistry=chemistry,
        capacity=capacity,
        resistance=resistance,
        has_load_steps=measured is not None,
        bms_sd=bms_sd,
        stays_on_plateau=chemistry is LFP and _stays_on_plateau(history, rows, resistance),
        rest_voltage=rest_voltage,
        places=find_places(history, rows, soc, soc_sd, capacity),
    )
