"""One cell's estimator. A tick has three steps: `observe`, `judge_surprise` if need be, and `use_sample`."""

import math

from packemu.agents.estimation import jumps
from packemu.agents.estimation.cell_model import (
    CellModel,
    Table,
    respond,
    temperature_factor,
)
from packemu.agents.estimation.checking import check_change, check_range, learn_from_step, review_offset
from packemu.agents.estimation.correction import correct, start_from
from packemu.agents.estimation.counting import count_blindly, count_tick, let_time_pass, resume
from packemu.agents.estimation.current_sensor import (
    MOST_MISFIT_OF_SHEET,
    check_voltage,
)
from packemu.agents.estimation.estimate import keep_possible
from packemu.agents.estimation.reading import discard_samples
from packemu.agents.estimation.record import Estimator, forget_estimate, is_unexplained
from packemu.agents.estimation.resistance import fit_resistance
from packemu.agents.estimation.sampling import keep_sample, make_reading
from packemu.agents.estimation.voltage_sensor import (
    check_stillness,
)
from packemu.core.kernels import inner_kernel, shared_kernel

READING_TIME = 300.0
"""Seconds. That averages out noise and pulses of load, and is short beside the time that balancing takes."""
LEAST_SAMPLES = 4
"""With a long tick it takes longer, so that the noise is still halved."""
MOST_UNREAD_SD = 0.001
"""It is sooner once balancing has made the count this unsure, and less sure than the last reading."""


@inner_kernel
def observe(
    cell: Estimator, model: CellModel, table: Table, tick: int, voltage: float, load: float, temperature: float
) -> None:
    """Count one tick's charge, and compare its voltage with the last. `cell.balancing` must describe that tick."""
    sensor, balancing = cell.sensor, cell.balancing
    is_blind = math.isnan(load)
    if is_blind:
        load = 0.0
        count_blindly(cell, model)
    else:
        cell.blind_ticks = 0
    if tick != cell.next_tick or tick == 0:
        resume(cell, model, tick, load)
    cell.next_tick = tick + 1
    if temperature != cell.temperature and not math.isnan(temperature):
        cell.temperature = temperature
        cell.temperature_factor = temperature_factor(table, temperature)
    respond(cell.response, model, load, balancing.current, balancing.current_when_read, cell.temperature_factor)
    count_tick(cell, model)
    jumps.follow_steps(cell.recent, cell.response, cell.resistance.factor)
    cell.has_change = False
    if is_blind or math.isnan(voltage):
        sensor.has_last = False
        return
    if voltage != sensor.last:
        sensor.stillness.ticks = 0
        if sensor.is_still:
            sensor.is_still = sensor.is_frozen = sensor.has_last = False
            jumps.end_jump(cell.jump)
            forget_estimate(cell)
    if sensor.has_last and not sensor.is_still:
        check_change(cell, model, table, tick, voltage - sensor.last)


@inner_kernel
def needs_witness(cell: Estimator, voltage: float) -> bool:
    """Whether `use_sample` would look at the witness's voltage."""
    return voltage == cell.sensor.last or cell.sensor.is_impossible or cell.jump.size != 0.0


@inner_kernel
def error_with_sound_current(cell: Estimator) -> float:
    """Of the last reading, without the part of the misfit that a faulty current sensor may itself have caused."""
    return cell.reading.total_error - max(cell.fit.misfit - MOST_MISFIT_OF_SHEET, 0.0)


@inner_kernel
def _use_reading(cell: Estimator, model: CellModel, table: Table) -> None:
    reading = cell.reading
    error = error_with_sound_current(cell)
    check_voltage(cell.possible, model, table, reading.rest_voltage, error, (cell.next_tick - 1) * model.period)
    if not cell.estimate.has_started:
        start_from(cell.estimate, cell.fit, reading)
        return
    counted = cell.estimate.soc
    if not correct(cell.estimate, cell.fit, reading):
        cell.estimate.soc = counted
        make_reading(cell, model, table)  # with the greater misfit
        start_from(cell.estimate, cell.fit, reading)


@shared_kernel
def _read_samples(cell: Estimator, model: CellModel, table: Table, witness_voltage: float) -> None:
    fit_resistance(cell.resistance)
    let_time_pass(cell, model)
    if cell.samples.count:
        make_reading(cell, model, table)
        if cell.jump.size == 0.0:
            _use_reading(cell, model, table)
        elif cell.estimate.has_started:
            review_offset(cell, witness_voltage)
    keep_possible(cell.estimate, model.first_soc, model.last_soc)
    discard_samples(cell.samples)
    unread = cell.unread
    unread.ticks = 0
    unread.load = unread.small_load = unread.uncounted = 0.0
    unread.throughput = unread.balancing = unread.balancing_variance = 0.0


@inner_kernel
def _is_usable(cell: Estimator, model: CellModel, table: Table, voltage: float, witness_voltage: float) -> bool:
    """A sample with a known offset is usable, but only to review that offset."""
    sensor = cell.sensor
    if cell.blind_ticks > 0 or math.isnan(voltage):
        return False
    if sensor.has_last and voltage == sensor.last and not cell.is_load_suspect:
        check_stillness(sensor, model, table, cell.response, cell.resistance.factor, witness_voltage)
    check_range(cell, model, voltage, witness_voltage)
    sensor.has_last = True
    sensor.last = voltage
    awaits_witness = cell.surprise.size != 0.0 and cell.surprise.is_beyond_model
    return not (sensor.is_still or sensor.is_impossible or awaits_witness)


@inner_kernel
def _is_reading_due(cell: Estimator, model: CellModel) -> bool:
    is_young = 2 * cell.unread.ticks >= cell.age  # so that the first readings come after 1, 2, 4, … ticks
    allowed_sd = max(MOST_UNREAD_SD, cell.reading.own_sd)
    is_unsure = cell.unread.balancing_variance > allowed_sd * allowed_sd
    is_old = cell.unread.ticks >= LEAST_SAMPLES and cell.unread.ticks * model.period >= READING_TIME
    return is_young or is_unsure or is_old


@inner_kernel
def use_sample(cell: Estimator, model: CellModel, table: Table, voltage: float, witness_voltage: float) -> bool:
    """End the tick. `witness_voltage` is another sensor's reading, or NaN. Returns whether a reading was due."""
    is_usable = _is_usable(cell, model, table, voltage, witness_voltage)
    cell.is_trusted = is_usable and cell.jump.size == 0.0 and not is_unexplained(cell, model)
    is_at_knee = False
    if is_usable:
        if cell.has_change and jumps.is_load_step(model, cell.response) and cell.response.drop_step != 0.0:
            learn_from_step(cell)
        is_at_knee = keep_sample(cell, voltage)
    else:
        discard_samples(cell.samples)
    cell.jump.ticks += 1
    cell.age += 1
    is_due = is_at_knee or _is_reading_due(cell, model)
    if is_due:
        _read_samples(cell, model, table, witness_voltage)
    return is_due
