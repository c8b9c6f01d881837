"""Checking each of a cell's samples against the last, with the tests of `jumps.py` and `voltage_sensor.py`."""

import math

from packemu.agents.estimation import jumps
from packemu.agents.estimation.cell_model import (
    CellModel,
    Table,
    greatest_change,
)
from packemu.agents.estimation.correction import CONTRADICTIONS, contradicts
from packemu.agents.estimation.estimate import SURE
from packemu.agents.estimation.reading import discard_samples
from packemu.agents.estimation.record import Estimator, drop_of, forget_estimate
from packemu.agents.estimation.resistance import learn_resistance
from packemu.agents.estimation.sampling import CURVE_ERROR, drop_error
from packemu.agents.estimation.voltage_sensor import (
    AGREEMENT,
    is_outside_curve,
    measure_noise,
    noise_sd,
)
from packemu.core.kernels import inner_kernel, shared_kernel

LEAST_OWN_PART, MOST_OWN_PART = 0.5, 2.5
"""Of a jump, against the witness. It is 1 for an offset, and 2 for a bad lead, which moves the witness too."""


@inner_kernel
def _rest_voltage_error(cell: Estimator) -> float:
    """The most by which a sample plus the drop may differ from the data sheet's curve."""
    return CURVE_ERROR + cell.fit.misfit + drop_error(cell) * abs(drop_of(cell))


@inner_kernel
def _by_charge(cell: Estimator) -> float:
    """The change of voltage that the last tick's charge should have caused."""
    return -cell.reading.slope * cell.estimate.scale * cell.response.drawn


@shared_kernel
def _check_surprise(cell: Estimator, model: CellModel, table: Table, tick: int, size: float, allowance: float) -> bool:
    """Returns whether it is more than the cell itself can explain. The largest such surprise is kept to be judged."""
    response, jump, recent = cell.response, cell.jump, cell.recent
    allowance += 2 * abs(jump.rise) * recent.drop_step
    if abs(size) <= allowance + jumps.trend_allowance(recent, cell.sensor.noise, size):
        return False
    if jumps.is_after_outlier(recent, size, allowance):
        return False
    rest_voltage = cell.sensor.last - jump.size + drop_of(cell) - cell.resistance.factor * response.drop_step
    charge = jumps.most_charge(recent, model, response) * (1.0 if size > 0 else -1.0)
    by_curve = greatest_change(model, table, rest_voltage, _rest_voltage_error(cell), charge)
    allowance += max(by_curve, abs(_by_charge(cell)))
    if abs(size) > max(allowance, abs(cell.surprise.size)):
        jumps.note_surprise(cell.surprise, recent, model, response, cell.resistance, size, allowance)
        cell.surprise.tick = tick
    return abs(size) > allowance


@inner_kernel
def _forgive_outlier(cell: Estimator, size: float, by_noise: float) -> None:
    """In millions of ticks, noise does pass its bound. Such a surprise is mostly undone by the next one."""
    last = cell.recent.surprise
    if by_noise < abs(last) < 2 * by_noise and abs(last + size) < 0.5 * abs(last) and abs(size) <= by_noise:
        if cell.surprise.size == last:
            cell.surprise.size = 0.0
        elif cell.jump.size == last:
            jumps.end_jump(cell.jump)


@inner_kernel
def check_change(cell: Estimator, model: CellModel, table: Table, tick: int, change: float) -> None:
    """Take the change of the voltage since the last tick. What the model does not explain is noise or a surprise."""
    noise = cell.sensor.noise
    size = change + cell.resistance.factor * cell.response.drop_step - _by_charge(cell)
    by_noise = jumps.noise_allowance(noise)
    _forgive_outlier(cell, size, by_noise)
    allowance = by_noise + cell.balancing.unforeseen
    is_surprise = abs(size) > allowance and _check_surprise(cell, model, table, tick, size, allowance)
    if not is_surprise:
        measure_noise(noise, change, min(abs(size), by_noise), cell.recent.drop_step)
    if cell.jump.is_on_trial and not (is_surprise and cell.surprise.is_beyond_model):
        jumps.try_jump(cell.jump, cell.recent, size)
    jumps.follow_surprise(cell.recent, size, is_surprise)
    cell.has_change = True


@shared_kernel
def judge_surprise(cell: Estimator, own_part: float) -> bool:
    """`own_part` is how much of it another sensor did not show, or NaN. Returns whether the current is to blame."""
    surprise = cell.surprise
    share = own_part / surprise.size
    if math.isnan(own_part):
        is_jump = surprise.is_beyond_model
    else:
        is_large = min(abs(own_part), abs(surprise.size)) > surprise.own_allowance
        is_jump = is_large and LEAST_OWN_PART < share < MOST_OWN_PART
    if is_jump and not cell.is_load_suspect:  # without the current, no change of a voltage can be ruled out
        jumps.add_jump(cell.jump, surprise, not math.isnan(own_part))
        discard_samples(cell.samples)
    else:
        cell.recent.model_error = max(cell.recent.model_error, abs(surprise.size))
    surprise.size = 0.0
    return surprise.blames_current and abs(share) < LEAST_OWN_PART


@shared_kernel
def learn_from_step(cell: Estimator) -> None:
    """Use a step of the load to fit the resistance, or to settle a jump that may have been a change of it."""
    drop_step, size = cell.response.drop_step, cell.recent.surprise
    if cell.jump.rise != 0.0:
        if cell.jump.ticks > 0:
            jumps.test_rise(cell.jump, cell.resistance, drop_step, size)
    elif cell.is_trusted and not cell.is_load_suspect:
        by_cell = cell.reading.steepest_slope * abs(cell.response.drawn) + cell.balancing.unforeseen / SURE
        seen = cell.resistance.factor * drop_step - size
        learn_resistance(cell.resistance, drop_step, seen, math.sqrt(2.0) * noise_sd(cell.sensor.noise) + by_cell)


@inner_kernel
def check_range(cell: Estimator, model: CellModel, voltage: float, witness_voltage: float) -> None:
    """Find whether the sample is impossible for any cell of this kind."""
    sensor, jump = cell.sensor, cell.jump
    drop = max(cell.resistance.factor, 1.0) * cell.response.drop
    is_impossible = sensor.mirrors_impossible or is_outside_curve(model, voltage, drop)
    if is_impossible and not sensor.is_impossible:
        sensor.was_always_wrong = jump.size == 0.0 and cell.surprise.size == 0.0
    elif sensor.is_impossible and sensor.was_always_wrong and not is_impossible:
        has_jumped = jump.size != 0.0 or cell.surprise.size != 0.0
        is_impossible = not has_jumped and abs(voltage - witness_voltage) > AGREEMENT
        if not is_impossible:
            jumps.end_jump(jump)
            cell.surprise.size = 0.0
        if has_jumped:
            forget_estimate(cell)
    sensor.is_impossible = is_impossible


@inner_kernel
def review_offset(cell: Estimator, witness_voltage: float) -> None:
    """If the reading less the offset contradicts the count, the cell itself had changed, or the offset has gone.

    The count may be what is wrong, so a large offset must also have stopped showing against the witness.
    """
    jump = cell.jump
    gap = cell.sensor.last - witness_voltage
    still_shows = abs(jump.size) > CURVE_ERROR and abs(gap - jump.size) < 2 * abs(gap)
    is_contradicted = contradicts(cell.reading, cell.estimate) and not still_shows
    jump.contradictions = jump.contradictions + 1 if is_contradicted else 0
    if jump.contradictions >= CONTRADICTIONS:
        jumps.end_jump(jump)
        cell.possible.is_known = False
