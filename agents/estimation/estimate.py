"""The estimate of a cell: its state of charge, and its capacity. This file counts charge, and takes a new value.

    soc ← soc − scale·drawn          scale is the data sheet's capacity over the cell's own

Both have two covariances. The *total* one is against the truth. The *own* one leaves out the errors that all cells of
the pack share, such as a wrong curve. Those move all estimates alike, so they mislead no balancer.
"""

import math

from packemu.core.kernels import inner_kernel, shared_kernel

SURE = 3.0
"""An error is taken to stay within this many standard deviations."""
TOTAL_SCALE_SD = 0.05
"""Data sheets give a least capacity, and cells age."""
OWN_SCALE_SD = 0.02
"""The cells of one pack are more alike than that."""
LEAST_SCALE, MOST_SCALE = 0.5, 4.0
"""No cell has over twice its data sheet's capacity, and one with under a quarter is dead."""
WEIGHT_OF_TOTAL = 0.1
"""Where a choice serves one covariance or the other, against 1 for the own one. Balancing needs only that."""
UNKNOWN_SD = 0.3
"""That of a state of charge that could be anything."""


class Covariance:
    """Of the errors of `soc` and `scale`."""

    soc: float
    cross: float
    scale: float


class Estimate:
    """It means nothing until it `has_started`."""

    has_started: bool
    soc: float
    scale: float
    total: Covariance
    own: Covariance


@inner_kernel
def variance_after(covariance: Covariance, drawn: float) -> float:
    """Of the state of charge, once this much more has been drawn."""
    return max(covariance.soc - 2 * drawn * covariance.cross + drawn * drawn * covariance.scale, 0.0)


@inner_kernel
def least_variance(covariance: Covariance) -> float:
    """Of the state of charge, at that place on the curve where it is known best."""
    return variance_after(covariance, covariance.cross / covariance.scale)


@inner_kernel
def _count(covariance: Covariance, drawn: float, count_variance: float) -> None:
    covariance.soc = variance_after(covariance, drawn) + count_variance
    covariance.cross -= drawn * covariance.scale


@inner_kernel
def count_charge(estimate: Estimate, drawn: float, total_variance: float, own_variance: float) -> None:
    """Draw this charge, whose count has these variances."""
    estimate.soc -= estimate.scale * drawn
    _count(estimate.total, drawn, total_variance)
    _count(estimate.own, drawn, own_variance)


@inner_kernel
def _replace(covariance: Covariance, scale_gain: float, soc_sd: float) -> None:
    """Joseph's form of the Kalman update, with a gain of 1 on the state of charge."""
    variance = soc_sd * soc_sd
    covariance.scale += scale_gain * (scale_gain * (covariance.soc + variance) - 2 * covariance.cross)
    covariance.cross = scale_gain * variance
    covariance.soc = variance


@shared_kernel
def replace_soc(estimate: Estimate, soc: float, total_sd: float, own_sd: float) -> None:
    """Take a better state of charge, and correct the capacity as far as that explains the difference.

    A Kalman filter would blend the two values, and grow surer with each reading. But the readings' errors last, so
    that would be false. Here the same reading, taken again, changes nothing.
    """
    own, total = estimate.own, estimate.total
    scale_gain = (own.cross + WEIGHT_OF_TOTAL * total.cross) / (own.soc + WEIGHT_OF_TOTAL * total.soc)
    scale = estimate.scale + scale_gain * (soc - estimate.soc)
    estimate.scale = min(max(scale, LEAST_SCALE), MOST_SCALE)
    estimate.soc = soc
    _replace(total, scale_gain, total_sd)
    _replace(own, scale_gain, own_sd)


@inner_kernel
def _start(covariance: Covariance, soc_sd: float, scale_sd: float) -> None:
    covariance.soc = soc_sd * soc_sd
    covariance.cross = 0.0
    covariance.scale = scale_sd * scale_sd


@shared_kernel
def start_estimate(estimate: Estimate, soc: float, total_sd: float, own_sd: float) -> None:
    """Begin at this state of charge. If there was an estimate, it has failed, so its capacity is now in doubt."""
    if estimate.has_started:
        total_scale_sd = own_scale_sd = 2 * TOTAL_SCALE_SD * estimate.scale
    else:
        estimate.scale = 1.0
        total_scale_sd, own_scale_sd = TOTAL_SCALE_SD, OWN_SCALE_SD
    estimate.has_started = True
    estimate.soc = soc
    _start(estimate.total, total_sd, total_scale_sd)
    _start(estimate.own, own_sd, own_scale_sd)


@inner_kernel
def _limit(covariance: Covariance) -> None:
    if covariance.soc > UNKNOWN_SD * UNKNOWN_SD:
        covariance.cross *= UNKNOWN_SD / math.sqrt(covariance.soc)
        covariance.soc = UNKNOWN_SD * UNKNOWN_SD


@inner_kernel
def keep_possible(estimate: Estimate, first_soc: float, last_soc: float) -> None:
    """Hold a count that no reading corrects between the ends of the curve. What is cut off counts as its error."""
    soc = min(max(estimate.soc, first_soc), last_soc)
    cut_off = abs(soc - estimate.soc)
    estimate.soc = soc
    estimate.total.soc += cut_off * (cut_off + 2 * math.sqrt(estimate.total.soc))
    estimate.own.soc += cut_off * (cut_off + 2 * math.sqrt(estimate.own.soc))
    _limit(estimate.total)
    _limit(estimate.own)
