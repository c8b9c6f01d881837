"""From a run of voltage samples to a reading: the range of states of charge that their mean allows.

The range comes from the curve alone, and not from the estimate. So a wrong estimate cannot hide a true reading.
"""

import math

from packemu.agents.estimation.cell_model import CellModel, Table, slope_between, soc_at
from packemu.agents.estimation.estimate import SURE
from packemu.core.kernels import inner_kernel, shared_kernel

LEAST_SD = 0.0002
"""Of any reading, since the table of the curve has steps of 0.1 %."""
LEAST_OWN_SHARE = 0.1
"""Of a reading's error. Cells at different places on the curve do not meet quite the same error of the model."""
NEARBY = 0.01
"""The share of the capacity that a cell may travel before its next reading shows a knee."""


class Samples:
    """Sums over the samples since the last reading."""

    count: int
    voltage: float
    drop: float
    hysteresis: float
    soc: float
    first_rest_voltage: float


class Reading:
    """The true state of charge lies within SURE times `total_sd` of `soc`."""

    soc: float
    total_sd: float
    own_sd: float
    least: float
    most: float
    """The same range. It is open where it reaches an end of the curve, since that tells nothing."""
    is_steep: bool
    """Whether it is surely off the plateau."""
    slope: float
    """Of the curve there, or 0 if it is not steep."""
    steepest_slope: float
    """That the cell may meet before its next reading."""
    rest_voltage: float
    total_error: float
    """These two are the voltage that it was made from, and the most by which that may be wrong."""


@inner_kernel
def add_sample(samples: Samples, voltage: float, drop: float, hysteresis: float, soc: float) -> None:
    """Keep one tick's voltage, with the modelled values at that tick."""
    samples.count += 1
    samples.voltage += voltage
    samples.drop += drop
    samples.hysteresis += hysteresis
    samples.soc += soc


@inner_kernel
def discard_samples(samples: Samples) -> None:
    """Begin a new run of samples."""
    samples.count = 0
    samples.voltage = samples.drop = samples.hysteresis = samples.soc = 0.0


@inner_kernel
def _sd_of(soc: float, low: float, high: float) -> float:
    return max(max(high - soc, soc - low) / SURE, LEAST_SD)


@shared_kernel
def read_curve(reading: Reading, model: CellModel, table: Table, own_error: float) -> None:
    """Complete a reading that has its voltage and total error. `own_error` is the part that other cells do not share.

    On a steep curve, the shared part moves all cells' readings alike. On a flat one it does not.
    """
    voltage = reading.rest_voltage
    soc = soc_at(model, table, voltage)
    low = soc_at(model, table, voltage - reading.total_error)
    high = soc_at(model, table, voltage + reading.total_error)
    is_below_plateau = voltage + reading.total_error < model.plateau_bottom
    reading.is_steep = is_below_plateau or voltage - reading.total_error > model.plateau_top
    slope_below = slope_between(model, table, low - NEARBY, low)
    reading.steepest_slope = max(slope_below, slope_between(model, table, high, high + NEARBY))
    if reading.is_steep:
        own_low = soc_at(model, table, voltage - own_error)
        own_high = soc_at(model, table, voltage + own_error)
        reading.soc = soc
        reading.total_sd = _sd_of(soc, low, high)
        reading.own_sd = max(_sd_of(soc, own_low, own_high), LEAST_OWN_SHARE * reading.total_sd)
        reading.slope = slope_between(model, table, soc - reading.own_sd, soc + reading.own_sd)
    else:
        reading.soc = 0.5 * (low + high)
        reading.total_sd = reading.own_sd = _sd_of(reading.soc, low, high)
        reading.slope = 0.0
    reading.least = reading.soc - SURE * reading.total_sd if low > model.first_soc else -math.inf
    reading.most = reading.soc + SURE * reading.total_sd if high < model.last_soc - LEAST_SD else math.inf


@inner_kernel
def shift_reading(reading: Reading, change: float) -> None:
    """Let it hold after the state of charge has changed by this much."""
    reading.soc += change
    reading.least += change
    reading.most += change
