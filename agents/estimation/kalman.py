"""A Kalman filter for one cell. It counts charge at every tick, and corrects the count from the mean of some readings.

Its states are the charge q and the capacity Q, both as multiples of the data sheet's capacity; the drift d of the
count, from self-discharge and the current sensor's offset; a factor r on the modelled drop; the hysteresis h, from −1
to 1; and the voltage sensor's offset b:

    dq/dt = −current/capacity − d
    dh/dt = −γ·|current|/capacity·(h + sign current)          (Plett, J. Power Sources 134, 2004)
    reading = OCV(q/Q) + half_gap·h − r·drop + b

Since the offset is a state, many readings of a flat curve do not make the filter sure of the charge.
"""

from typing import Annotated

from packemu.agents.estimation.cell_model import (
    MAX_PAIRS,
    CellModel,
    Table,
    one_c,
    open_circuit_voltage,
)
from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel

RECENT_TICKS = 32
CHARGE, CAPACITY, DRIFT, RESISTANCE, HYSTERESIS, OFFSET = range(6)
STATES = 6


class Filter:
    """The estimate, and the sums over the ticks since it was last corrected."""

    started: bool
    mean: Annotated[Array, STATES]
    covariance: Annotated[Array, STATES * STATES]
    gain: Annotated[Array, STATES]
    pair_current: Annotated[Array, MAX_PAIRS]
    load: float
    """The last reading of the pack's current."""
    mean_load: float
    load_swing: float
    load_step: float
    """These three are recent means: of the load, of its distance from that mean, and of its change in a tick."""
    unseen_load: float
    """The standard deviation of the load's mean over a tick, given the readings at its two ends."""
    count_error: float
    """The recent peak of the error that one tick may have added to the count of the load."""
    count_weight: float
    drop_weight: float
    """How much of the worst that a changing load can do to the count, and to the drop, the residuals bear out."""
    surprise: float
    """The sign of the last residual if it was too large, and otherwise 0."""
    drop: float
    mean_square_drop: float
    mean_square_residual: float
    slope: float
    """Of the open-circuit voltage against the state of charge."""
    least_slope: float
    """The smaller of those on the two sides of the estimate."""
    half_gap: float
    resistance_factor: float
    knows_history: bool
    """Whether it has run since the pack's start, when every cell is taken to be at rest between its two curves."""
    unsettled: float
    """The variance of the RC pairs' voltage, after a start with an unknown history."""
    ticks: int
    throughput: float
    count_variance: float
    load_variance: float
    """What the load's changes between two readings may have added to the error of the count, at worst."""
    hysteresis_kept: float
    samples: int
    voltage_sum: float
    drop_sum: float
    drop_change_sum: float
    charge_sum: float
    hysteresis_sum: float


@inner_kernel
def _measure_aliasing(cell: Filter, load: float) -> None:
    """A load that changes as much in one tick as it does at all is too quick for the tick, and is poorly counted."""
    cell.mean_load += (load - cell.mean_load) / RECENT_TICKS
    cell.load_swing += (abs(load - cell.mean_load) - cell.load_swing) / RECENT_TICKS
    cell.load_step += (abs(load - cell.load) - cell.load_step) / RECENT_TICKS
    cell.unseen_load = 0.0
    if cell.load_step > 1e-9:
        roughness = cell.load_step / max(cell.load_swing, cell.load_step)
        cell.unseen_load = cell.load_step * roughness
    else:
        cell.load_step = cell.load_swing = 0.0


@inner_kernel
def count_charge(cell: Filter, model: CellModel, load: float, balancing: float, balancing_when_read: float) -> float:
    """Advance by a tick over which `balancing` flowed, and at whose end `load` was read. Returns the charge drawn."""
    before, now = cell.load + balancing, load + balancing
    drawn = 0.5 * (before + now) * model.period / model.capacity
    cell.mean[CHARGE] -= drawn + cell.mean[DRIFT] * model.period
    unseen = (now - before) * model.period / model.capacity  # the load changed at an unknown moment
    _measure_aliasing(cell, load)
    missed = cell.unseen_load * model.period / model.capacity
    cell.load_variance += unseen * unseen / 12 + missed * missed
    cell.count_error = max(0.3 * abs(unseen) + missed, 0.9 * cell.count_error, 1e-12)
    drop = model.resistance * (load + balancing_when_read)
    for pair in range(model.pairs):
        lagging = model.pair_decay[pair] * (cell.pair_current[pair] - before) - model.pair_lag[pair] * (now - before)
        cell.pair_current[pair] = now + lagging
        drop += model.pair_resistance[pair] * cell.pair_current[pair]
    if abs(load) > 0.01 * one_c(model) or balancing != 0.0:  # a smaller reading may be the sensor's own error
        turn = model.hysteresis_rate * abs(drawn)
        kept, end = 1 / (1 + turn * (1 + 0.5 * turn)), -1.0 if drawn > 0 else 1.0
        cell.mean[HYSTERESIS] = end + kept * (cell.mean[HYSTERESIS] - end)
        cell.hysteresis_kept *= kept
        cell.throughput += abs(drawn)
    cell.load, cell.drop = load, drop * cell.resistance_factor
    cell.ticks += 1
    return drawn


@inner_kernel
def add_reading(cell: Filter, voltage: float, drop_change: float) -> None:
    """Keep a reading of this tick for the next correction."""
    cell.samples += 1
    cell.voltage_sum += voltage
    cell.drop_sum += cell.drop
    cell.drop_change_sum += drop_change * drop_change
    cell.charge_sum += cell.mean[CHARGE]
    cell.hysteresis_sum += cell.mean[HYSTERESIS]


@inner_kernel
def state_of_charge(cell: Filter) -> float:
    """The estimate of the cell's charge over its own capacity."""
    return float(cell.mean[CHARGE] / cell.mean[CAPACITY])


@inner_kernel
def charge_variance(cell: Filter, soc: float) -> float:
    """Of the charge that the cell holds beyond this state of charge: at 0 all of it, and at 1 the room that is left."""
    covariance = cell.covariance
    return max(covariance[CHARGE] - soc * (2 * covariance[CAPACITY] - soc * covariance[CAPACITY * (STATES + 1)]), 0.0)


@inner_kernel
def least_charge_variance(cell: Filter) -> float:
    """Of the charge, were the capacity known. It is small once the cell has been at a steep part of its curve."""
    return charge_variance(cell, cell.covariance[CAPACITY] / cell.covariance[CAPACITY * (STATES + 1)])


@inner_kernel
def expected_voltage(cell: Filter, model: CellModel, table: Table) -> float:
    """What a sound sensor should read now."""
    mean, rest = cell.mean, open_circuit_voltage(model, table, state_of_charge(cell))
    return float(rest + cell.half_gap * mean[HYSTERESIS] - mean[RESISTANCE] * cell.drop + mean[OFFSET])


@inner_kernel
def discard_readings(cell: Filter) -> None:
    """Forget the readings that were kept for the next correction."""
    cell.samples, cell.voltage_sum, cell.drop_sum, cell.drop_change_sum = 0, 0.0, 0.0, 0.0
    cell.charge_sum, cell.hysteresis_sum = 0.0, 0.0
