"""What is believed before the voltages are fitted. It decides whatever the logs cannot tell."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from packemu.core.arrays import Array, Indices
from packemu.core.units import DAY
from packemu.fitting.pack.first_guess import DRIFT_SD, Guess
from packemu.fitting.pack.model import Values

MONTH = 30 * DAY
CELL_SD = {"charge": 0.02, "pace": 0.02, "factor": 0.1, "offset": 0.002, "drift": 0.01 / MONTH}
"""How much the cells of a sound pack differ. These keep the cells near equal where the logs say nothing."""
WORN_CELL_SD = {"charge": 0.05, "pace": 0.05, "factor": 0.25, "offset": 0.003, "drift": 0.02 / MONTH}
"""How much they may differ in a worn pack. The stated uncertainties allow for this."""
PLATEAU_SHARE = 0.1
"""On LFP's plateau, charges and capacities are held this much closer, since other errors would pass for them."""
TAIL = 3
"""The degrees of freedom of Student's t. Its long tail lets a single bad cell be far from the others."""
MEAN_SHARE = 0.01
"""The cells' values are differences from their mean, which is held at zero within this share of `CELL_SD`."""
RESISTANCE_SHARES = (0.9, 0.3, 0.3)
"""The series resistance and the RC pairs' in a usual cell, as shares of the resistance that a load step shows."""
RESISTANCE_SD = 0.5
"""Of the logarithm of each of those."""
HALF_GAP_SD = 0.01
"""In volts. LFP has about this much hysteresis on either side of its curve, and NMC less."""
SLOPE_CHANGE_SD = 0.3
"""Of the logarithm of the slope, from one piece of the curve to the next."""
LEAST_SLOPE = 0.01
"""In volts over the whole capacity. Even the flattest part of LFP's plateau rises by more."""


@dataclass(frozen=True)
class Prior:
    """Beliefs that `matrix @ vector` is `expected`, each with a weight that is its inverse variance."""

    matrix: sparse.csr_array
    expected: Array
    weights: Array

    def errors(self, values: Values) -> Array:
        """How far the values are from each belief."""
        errors: Array = self.expected - self.matrix @ values.vector
        return errors


def _long_tailed(errors: Array, sd: Array | float) -> Array:
    """The weights with which least squares gives the same result as Student's t."""
    weights: Array = (TAIL + 1) / (TAIL * sd**2 + errors**2)
    return weights


def prior_near(values: Values, guess: Guess) -> Prior:
    """The beliefs, with the weights that their long tails give near these values."""
    places = values.places
    every = sparse.eye_array(len(values.vector), format="csr")
    beliefs: list[tuple[sparse.csr_array, Array | float, Array | float]] = []

    def changes(at: Indices) -> sparse.csr_array:
        return every[at[1:]] - every[at[:-1]]

    for name, sd in CELL_SD.items():
        cells = every[places[name]]
        if guess.stays_on_plateau and name in ("charge", "pace", "drift"):
            sd *= PLATEAU_SHARE
        beliefs.append((cells, 0.0, _long_tailed(getattr(values, name), sd)))
        beliefs.append((sparse.csr_array(cells.mean(axis=0)[None]), 0.0, (MEAN_SHARE * sd) ** -2))

    known = guess.places
    beliefs.append((every[places["start"]], known.soc, _long_tailed(values.start - known.soc, known.soc_sd)))
    beliefs.append((changes(places["start"]), known.step, known.step_weights(values.start)))
    beliefs.append((every[places["bias"]], 0.0, DRIFT_SD**-2))
    beliefs.append((every[places["resistances"]], usual_resistances(guess), RESISTANCE_SD**-2))
    beliefs.append((every[places["half_gap"]], 0.0, HALF_GAP_SD**-2))
    beliefs.append((changes(places["slopes"]), 0.0, _long_tailed(np.diff(values.slopes), SLOPE_CHANGE_SD)))
    is_too_flat = values.slopes < np.log(LEAST_SLOPE)
    beliefs.append((every[places["slopes"]], np.log(LEAST_SLOPE), is_too_flat / SLOPE_CHANGE_SD**2))

    return Prior(
        matrix=sparse.vstack([matrix for matrix, _, _ in beliefs], format="csr"),
        expected=np.concatenate([np.broadcast_to(value, matrix.shape[0]) for matrix, value, _ in beliefs]),
        weights=np.concatenate([np.broadcast_to(weight, matrix.shape[0]) for matrix, _, weight in beliefs]),
    )


def usual_resistances(guess: Guess) -> Array:
    """`Values.resistances` for a usual cell."""
    return np.log([guess.resistance * share for share in RESISTANCE_SHARES])
