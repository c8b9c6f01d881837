"""Collecting a cell's samples, and the greatest errors of the reading that they make."""

import math

from packemu.agents.estimation.cell_model import (
    CellModel,
    Table,
    half_gap,
    open_circuit_voltage,
)
from packemu.agents.estimation.estimate import SURE
from packemu.agents.estimation.reading import add_sample, discard_samples, read_curve, shift_reading
from packemu.agents.estimation.record import Estimator, drop_of
from packemu.agents.estimation.voltage_sensor import (
    noise_sd,
    resolution,
)
from packemu.core.kernels import inner_kernel, shared_kernel

NOISE_MARGIN = 1.5
"""Noise is drawn again for each of many thousand readings, so some of them pass SURE times its standard deviation."""
CURVE_ERROR = 0.015
"""Volts. A measured curve fits another cell of its type about this well."""
TOTAL_DROP_ERROR, OWN_DROP_ERROR = 0.5, 0.15
"""As shares of the drop, which changes with the state of charge and the size of the current."""
NEARLY_EMPTY, COLLAPSE = 0.1, 2.0
"""Below this state of charge, a real cell's voltage under load may collapse by this many times the drop."""
DIFFUSION_SHARE = 0.5
"""A cell may have a further, slow RC pair of this share of the drop. Data sheets seldom give it."""
TOTAL_HYSTERESIS_ERROR, OWN_HYSTERESIS_ERROR = 0.5, 0.15
"""As shares of half the gap. A start with an unknown history adds the whole of it."""
KNEE_MOVE = 0.02
"""Volts. Over a wider move, a mean would blur the bend of the curve, so the last sample is read alone."""


@inner_kernel
def drop_error(cell: Estimator) -> float:
    """The share of the drop by which it may be wrong."""
    return max(TOTAL_DROP_ERROR, cell.resistance.factor_error / cell.resistance.factor)


@inner_kernel
def keep_sample(cell: Estimator, voltage: float) -> bool:
    """Keep it for the next reading. Returns whether the cell is at a knee, so that the reading is due at once."""
    samples, drop = cell.samples, drop_of(cell)
    by_load = TOTAL_DROP_ERROR * abs(drop) + cell.recent.drop_step + cell.balancing.unforeseen
    allowed = KNEE_MOVE + by_load + 2 * SURE * cell.sensor.noise.mean_change
    is_at_knee = samples.count > 0 and abs(voltage + drop - samples.first_rest_voltage) > allowed
    if is_at_knee:
        discard_samples(samples)
    if samples.count == 0:
        samples.first_rest_voltage = voltage + drop
    add_sample(samples, voltage, cell.response.drop, cell.response.hysteresis, cell.estimate.soc)
    return is_at_knee


@inner_kernel
def _sensor_error(cell: Estimator, model: CellModel) -> float:
    noise = cell.sensor.noise
    sample_sd = NOISE_MARGIN * noise_sd(noise)
    variance = model.voltage_accuracy * model.voltage_accuracy + sample_sd * sample_sd / cell.samples.count
    return SURE * math.sqrt(variance) + 0.5 * resolution(noise)


@inner_kernel
def _own_model_error(cell: Estimator, drop: float, gap: float) -> float:
    """Cells that started together share what is unknown of their past."""
    by_history = cell.unknown_drop + (1 - cell.response.forgotten_hysteresis) * gap if cell.has_own_history else 0.0
    return by_history + OWN_DROP_ERROR * abs(drop) + OWN_HYSTERESIS_ERROR * gap


@inner_kernel
def _total_model_error(cell: Estimator, drop: float, gap: float) -> float:
    by_history = cell.unknown_drop + (1 - cell.response.forgotten_hysteresis) * gap
    by_drop = drop_error(cell) * abs(drop) + DIFFUSION_SHARE * abs(cell.slow_drop)
    by_curve = CURVE_ERROR + cell.fit.misfit + TOTAL_HYSTERESIS_ERROR * gap
    in_one_sample = cell.recent.drop_step + cell.recent.model_error + cell.balancing.unforeseen  # at a step of current
    return by_history + by_drop + by_curve + in_one_sample / cell.samples.count


@shared_kernel
def make_reading(cell: Estimator, model: CellModel, table: Table) -> None:
    """From the samples, less any offset that the sensor seems to have."""
    samples, reading = cell.samples, cell.reading
    drop = cell.resistance.factor * samples.drop / samples.count
    gap = half_gap(model, table, cell.estimate.soc if cell.estimate.has_started else 0.5)
    by_sensor = _sensor_error(cell, model)
    reading.rest_voltage = (samples.voltage - gap * samples.hysteresis) / samples.count + drop - cell.jump.size
    reading.total_error = by_sensor + _total_model_error(cell, drop, gap)
    if reading.rest_voltage < open_circuit_voltage(model, table, model.first_soc + NEARLY_EMPTY):
        reading.total_error += COLLAPSE * max(drop, 0.0)
    read_curve(reading, model, table, by_sensor + _own_model_error(cell, drop, gap))
    shift_reading(reading, cell.estimate.soc - samples.soc / samples.count)  # from the middle of the samples until now
