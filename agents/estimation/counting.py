"""Counting a cell's charge, and how unsure the count becomes. The errors here are standard deviations."""

import math

from packemu.agents.estimation.cell_model import (
    RESTING_C_RATE,
    CellModel,
)
from packemu.agents.estimation.correction import fade
from packemu.agents.estimation.current_sensor import (
    MOST_EFFECT,
    widen,
)
from packemu.agents.estimation.estimate import SURE, count_charge
from packemu.agents.estimation.record import Estimator, drop_of
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.units import HOUR

DAY = 24 * HOUR
TOTAL_DRIFT, OWN_DRIFT = 0.004, 0.001
"""In a day. The current sensor's offset is shared, and self-discharge is a cell's own."""
SCALE_DRIFT = 0.0005
"""In a day, from ageing."""
LOAD_STEP_ERROR = 0.5
"""Of the charge that a step of the load moves in a tick, since the load may have changed at any moment within it."""
OWN_LOAD_ERROR = 0.2
"""The share of that which parts the cells. All count alike, but they are corrected at different times."""
UNKNOWN_C_RATE = 0.5
"""Of a load that was not read."""
ERROR_LASTS = 0.1
"""An error in a balancing current is taken to keep its sign while this share of the capacity is moved."""
DIFFUSION_TIME = 0.5 * HOUR
"""The time constant of the slow RC pair that a cell may have, beyond those of its data sheet."""
MISSED_C_RATE = 0.1
"""Of the load over ticks that were missed, beyond what its two ends show."""


@shared_kernel
def resume(cell: Estimator, model: CellModel, tick: int, load: float) -> None:
    """Take up the count at the first tick, or after ticks that were missed."""
    if cell.next_tick == 0:
        cell.has_own_history = tick > 0
    else:
        missed = (tick - cell.next_tick) * model.charge_per_ampere
        error = (0.5 * abs(load - cell.response.load) + MISSED_C_RATE * model.one_c) * missed
        count_charge(cell.estimate, 0.5 * (cell.response.load + load) * missed, error * error, error * error)
        cell.sensor.has_last = cell.possible.is_known = False
    cell.response.load = load
    cell.unknown_drop = 0.0
    was_resting = tick == 0 and abs(load) <= RESTING_C_RATE * model.one_c
    for pair in range(0 if was_resting else model.pairs):
        cell.response.pair_current[pair] = load if tick > 0 else 0.0
        cell.unknown_drop += model.pair_resistance[pair] * max(abs(load), model.one_c)


@inner_kernel
def count_tick(cell: Estimator, model: CellModel) -> None:
    """Draw the charge of the tick that `cell.response` has just taken."""
    response, unread = cell.response, cell.unread
    step_error = LOAD_STEP_ERROR * response.load_step * model.charge_per_ampere
    load_variance = step_error * step_error
    balancing_variance = cell.balancing.squared_error * ERROR_LASTS * model.charge_per_ampere
    own_variance = balancing_variance + OWN_LOAD_ERROR * OWN_LOAD_ERROR * load_variance
    count_charge(cell.estimate, response.drawn, balancing_variance + load_variance, own_variance)
    unread.ticks += 1
    if abs(response.load) > RESTING_C_RATE * model.one_c:
        unread.load += response.load * model.charge_per_ampere
    else:
        unread.small_load += response.load * model.charge_per_ampere
    unread.uncounted += cell.balancing.uncounted * model.charge_per_ampere
    unread.throughput += abs(response.drawn)
    unread.balancing += cell.balancing.current * model.charge_per_ampere
    unread.balancing_variance += balancing_variance


@shared_kernel
def count_blindly(cell: Estimator, model: CellModel) -> None:
    """The error of a load that is not read grows with the time, and not with its root."""
    cell.blind_ticks += 1
    error = UNKNOWN_C_RATE * model.one_c * model.charge_per_ampere
    variance = error * error * (2 * cell.blind_ticks - 1)
    count_charge(cell.estimate, 0.0, variance, variance)
    cell.possible.is_known = False


@inner_kernel
def let_time_pass(cell: Estimator, model: CellModel) -> None:
    """All that changes too slowly to be worth a step at each tick."""
    estimate, unread = cell.estimate, cell.unread
    seconds = unread.ticks * model.period
    days = seconds / DAY
    offset_sd = abs(unread.small_load) / SURE
    by_offset = offset_sd * (offset_sd + 2 * math.sqrt(estimate.total.soc))  # it keeps its sign, so it adds to the SD
    count_charge(estimate, 0.0, TOTAL_DRIFT * TOTAL_DRIFT * days + by_offset, OWN_DRIFT * OWN_DRIFT * days)
    estimate.total.scale += SCALE_DRIFT * SCALE_DRIFT * days
    estimate.own.scale += SCALE_DRIFT * SCALE_DRIFT * days
    fade(cell.fit, unread.throughput + days)
    unknown = unread.uncounted + MOST_EFFECT * abs(unread.small_load) + math.sqrt(unread.balancing_variance)
    widen(cell.possible, unread.load, unread.balancing, unknown, seconds)
    drop = cell.resistance.factor * cell.samples.drop / cell.samples.count if cell.samples.count else drop_of(cell)
    cell.slow_drop += (drop - cell.slow_drop) * seconds / (seconds + DIFFUSION_TIME)
    cell.unknown_drop *= model.slowest_pair / (model.slowest_pair + seconds)
