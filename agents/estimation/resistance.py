"""Learning a cell's resistance from steps of the current, by least squares.

That needs no state of charge, so a wrong resistance and a wrong charge cannot hide each other.
"""

import math

from packemu.agents.estimation.estimate import SURE
from packemu.core.kernels import inner_kernel, shared_kernel

FIRST_SD = 0.5
"""Data sheets often give the resistance at 1 kHz, or only a greatest value."""
LEAST_NOISE = 0.001
"""Volts. Even with a perfect sensor, a step holds this much that is not resistance."""
STEP_KEPT = 1 - 1 / 100
"""Of the older steps' weight. Real steps scatter widely, since voltage and current are not sampled at one instant."""
LEAST_FACTOR = 0.001
"""It is above 0, so that its error can be given as a share of it."""
FEW_STEPS = 20
"""After so many, one more step changes little, and the fit can wait for the next reading."""


class Resistance:
    """The cell's true drop over the modelled one, and the sums that it is fitted from."""

    factor: float
    factor_error: float
    """The most by which it may be wrong."""
    first_factor: float
    steps: float
    modelled_squares: float
    products: float
    seen_squares: float


@shared_kernel
def forget_resistance(resistance: Resistance, factor: float) -> None:
    """Begin to learn from this factor."""
    resistance.factor = resistance.first_factor = max(factor, LEAST_FACTOR)
    resistance.factor_error = SURE * FIRST_SD * resistance.factor
    resistance.steps = resistance.modelled_squares = resistance.products = resistance.seen_squares = 0.0


@inner_kernel
def learn_resistance(resistance: Resistance, modelled: float, seen: float, noise_sd: float) -> None:
    """Take one step of the drop, as modelled and as seen. `noise_sd` is that of the second."""
    weight = 1 / (noise_sd * noise_sd + LEAST_NOISE * LEAST_NOISE)
    resistance.steps = STEP_KEPT * resistance.steps + 1
    resistance.modelled_squares = STEP_KEPT * resistance.modelled_squares + weight * modelled * modelled
    resistance.products = STEP_KEPT * resistance.products + weight * modelled * seen
    resistance.seen_squares = STEP_KEPT * resistance.seen_squares + weight * seen * seen
    if resistance.steps < FEW_STEPS:
        fit_resistance(resistance)


@shared_kernel
def fit_resistance(resistance: Resistance) -> None:
    """Bring the factor up to date with all steps so far."""
    if resistance.steps == 0:
        return
    first_weight = 1 / (FIRST_SD * FIRST_SD * resistance.steps)
    information = resistance.modelled_squares + first_weight
    factor = (resistance.products + first_weight * resistance.first_factor) / information
    resistance.factor = max(factor, LEAST_FACTOR)

    scatter = resistance.seen_squares - 2 * factor * resistance.products + factor * factor * resistance.modelled_squares
    by_noise = SURE * math.sqrt(max(scatter / resistance.steps, 1.0) / information)
    by_chance = abs(factor - resistance.first_factor) / (resistance.steps * resistance.steps)  # few show no scatter
    resistance.factor_error = by_noise + by_chance
