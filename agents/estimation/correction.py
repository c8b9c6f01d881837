"""Correcting the estimate from a reading, and noticing when the model does not fit the cell."""

import math

from packemu.agents.estimation.estimate import SURE, WEIGHT_OF_TOTAL, Estimate, replace_soc, start_estimate
from packemu.agents.estimation.reading import Reading
from packemu.core.kernels import inner_kernel, shared_kernel

LEAST_TRIMMED_SD = 0.01
"""A wrong reading that slides across the estimate would trim it to nothing, just when it is least sure."""
FIRST_MISFIT, MOST_MISFIT = 0.01, 0.32
"""Volts. The allowance doubles with each contradiction, up to where only the ends of a curve tell anything."""
CONTRADICTIONS = 3
"""So many readings in a row must contradict the count before they are believed."""
CORRECTIONS_LAST = 1.0
MISFIT_LASTS = 4.0
"""Both fade as the cell is used, over this many capacities. The misfit must outlast a few cycles, which repeat it."""


class Fit:
    """How well the model has lately fitted the readings."""

    unexpected: float
    """The sum of the corrections to the state of charge, as far as each was more than the uncertainty it removed."""
    contradictions: int
    misfit: float
    """Volts that are added to the possible error of each reading."""


@inner_kernel
def is_mismatched(fit: Fit) -> bool:
    """Whether the readings have lately contradicted the count."""
    return fit.misfit > 0.5 * FIRST_MISFIT


@inner_kernel
def raise_misfit(fit: Fit) -> None:
    """Allow for a greater error in all readings from now on."""
    fit.misfit = min(max(2 * fit.misfit, FIRST_MISFIT), MOST_MISFIT)


@inner_kernel
def fade(fit: Fit, used: float) -> None:
    """Forget a little, now that this share of the capacity has passed."""
    fit.unexpected /= 1 + used / CORRECTIONS_LAST
    fit.misfit /= 1 + used / MISFIT_LASTS


@inner_kernel
def contradicts(reading: Reading, estimate: Estimate) -> bool:
    """Whether their ranges have nothing in common."""
    reach = SURE * math.sqrt(estimate.total.soc)
    return reading.least > estimate.soc + reach or reading.most < estimate.soc - reach


@inner_kernel
def _is_better(reading: Reading, estimate: Estimate) -> bool:
    of_reading = reading.own_sd * reading.own_sd + WEIGHT_OF_TOTAL * reading.total_sd * reading.total_sd
    return of_reading < estimate.own.soc + WEIGHT_OF_TOTAL * estimate.total.soc


@inner_kernel
def _trim(estimate: Estimate, reading: Reading) -> None:
    """Keep the part of the estimate's range that the reading allows too."""
    sd = math.sqrt(estimate.total.soc)
    least, most = reading.least, reading.most
    low = estimate.soc - SURE * sd
    high = estimate.soc + SURE * sd
    if least <= low and high <= most:
        return
    low, high = max(low, least), min(high, most)
    sd = max(0.5 * (high - low) / SURE, min(min(sd, reading.total_sd), LEAST_TRIMMED_SD))
    soc = min(max(0.5 * (low + high), least + SURE * sd), most - SURE * sd)
    own_sd = min(math.sqrt(estimate.own.soc) + abs(soc - estimate.soc) / SURE, sd) if reading.is_steep else sd
    replace_soc(estimate, soc, sd, own_sd)


@shared_kernel
def correct(estimate: Estimate, fit: Fit, reading: Reading) -> bool:
    """Take a steep reading if it is better than the count, or if the count has lately failed. Any other only bounds it.

    Returns False if the corrections have come to more than the uncertainty allowed. The misfit has then been raised.
    """
    fit.contradictions = fit.contradictions + 1 if contradicts(reading, estimate) else 0
    if 0 < fit.contradictions < CONTRADICTIONS:
        return True
    soc_before = estimate.soc
    sd_before = math.sqrt(estimate.total.soc)
    if reading.is_steep and (is_mismatched(fit) or _is_better(reading, estimate)):
        replace_soc(estimate, reading.soc, reading.total_sd, reading.own_sd)
    else:
        _trim(estimate, reading)
    sd = math.sqrt(estimate.total.soc)
    corrected = fit.unexpected + estimate.soc - soc_before
    expected = SURE * max(sd_before - sd, 0.0)
    fit.unexpected = corrected - min(max(corrected, -expected), expected)
    if abs(fit.unexpected) <= 2 * SURE * sd:  # two ranges that only touch are this far apart
        return True
    raise_misfit(fit)
    return False


@inner_kernel
def start_from(estimate: Estimate, fit: Fit, reading: Reading) -> None:
    """Forget the count, and begin with this reading alone."""
    start_estimate(estimate, reading.soc, reading.total_sd, reading.own_sd)
    fit.unexpected = 0.0
    fit.contradictions = 0
