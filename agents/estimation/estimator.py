"""One cell's estimator. A tick has three steps: `observe`, `judge_surprise` if there is one, and `use_sample`."""

import math

from packemu.agents.estimation import jumps
from packemu.agents.estimation.cell_model import (
    RESTING_C_RATE,
    CellModel,
    Response,
    Table,
    greatest_change,
    half_gap,
    open_circuit_voltage,
    respond,
    temperature_factor,
)
from packemu.agents.estimation.correction import CONTRADICTIONS, Fit, contradicts, correct, fade, start_from
from packemu.agents.estimation.current_sensor import (
    MOST_EFFECT,
    MOST_MISFIT_OF_SHEET,
    PossibleCharge,
    check_voltage,
    widen,
)
from packemu.agents.estimation.estimate import SURE, Estimate, count_charge, keep_possible
from packemu.agents.estimation.jumps import Jump, Recent, Surprise
from packemu.agents.estimation.reading import Reading, Samples, add_sample, discard_samples, read_curve, shift_reading
from packemu.agents.estimation.resistance import Resistance, fit_resistance, forget_resistance, learn_resistance
from packemu.agents.estimation.voltage_sensor import (
    AGREEMENT,
    COARSEST_STEP,
    VoltageSensor,
    check_stillness,
    is_outside_curve,
    measure_noise,
    noise_sd,
    resolution,
)
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.units import HOUR

DAY = 24 * HOUR

# The errors of the count, as standard deviations.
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

# The greatest errors of a reading.
NOISE_MARGIN = 1.5
"""Noise is drawn again for each of many thousand readings, so some of them pass SURE times its standard deviation."""
CURVE_ERROR = 0.015
"""Volts. A measured curve fits another cell of its type about this well."""
TOTAL_DROP_ERROR, OWN_DROP_ERROR = 0.5, 0.15
"""As shares of the drop, which changes with the state of charge and the size of the current."""
DIFFUSION_SHARE, DIFFUSION_TIME = 0.5, 0.5 * HOUR
"""A cell may have a further, slow RC pair of this share of the drop. Data sheets seldom give it."""
TOTAL_HYSTERESIS_ERROR, OWN_HYSTERESIS_ERROR = 0.5, 0.15
"""As shares of half the gap. A start with an unknown history adds the whole of it."""

# When the samples become a reading.
READING_TIME = 300.0
"""Seconds. That averages out noise and pulses of load, and is short beside the time that balancing takes."""
MOST_UNREAD_SD = 0.001
"""It is sooner once balancing has made the count this unsure."""
KNEE_MOVE = 0.02
"""Volts. Over a wider move, a mean would blur the bend of the curve, so the last sample is read alone."""


class Balancing:
    """What the balancing circuit did to a cell over the last tick."""

    current: float
    current_when_read: float
    squared_error: float
    """The sum, over the currents that make it up, of each one's size times the square of its relative error."""
    uncounted: float
    """The most current that may have flowed besides, as for the board's own supply."""
    unforeseen: float
    """Volts by which it may have changed the reading without the agent's knowledge."""


class Unread:
    """Sums over the ticks since the last reading."""

    ticks: int
    load: float
    small_load: float
    """That of readings so small that they may be the sensor's own offset."""
    uncounted: float
    throughput: float
    balancing: float
    balancing_variance: float


class Estimator:
    """All that is kept for one cell."""

    balancing: Balancing
    response: Response
    resistance: Resistance
    estimate: Estimate
    fit: Fit
    sensor: VoltageSensor
    recent: Recent
    surprise: Surprise
    jump: Jump
    samples: Samples
    unread: Unread
    reading: Reading
    possible: PossibleCharge
    next_tick: int
    """0 before the first."""
    age: int
    """The ticks since its estimate was last forgotten."""
    blind_ticks: int
    """For how long the pack's current has been unknown."""
    is_load_suspect: bool
    """Set by the agent while it distrusts the current sensor."""
    is_trusted: bool
    """Whether this tick's sample is used."""
    has_change: bool
    """Whether this tick's sample was compared with the last, so that `recent.surprise` is of this tick."""
    temperature: float
    temperature_factor: float
    slow_drop: float
    """The drop, filtered by DIFFUSION_TIME."""
    unknown_drop: float
    """What the RC pairs may still hold from before the start."""
    has_own_history: bool
    """Whether it started later than the pack, and so does not share the other cells' assumptions."""


def new_estimator(model: CellModel) -> Estimator:
    """An estimator that has seen no reading yet."""
    cell = zeroed(Estimator)
    cell.temperature_factor = cell.estimate.scale = 1.0
    cell.temperature = math.nan
    cell.sensor.noise.finest_step = max(COARSEST_STEP, SURE * model.voltage_accuracy)
    forget_resistance(cell.resistance, 1.0)
    return cell


@inner_kernel
def drop_of(cell: Estimator) -> float:
    """The cell's voltage drop, with its learned resistance."""
    return cell.resistance.factor * cell.response.drop


@inner_kernel
def expected_voltage(cell: Estimator, model: CellModel, table: Table) -> float:
    """What a sound sensor should read now."""
    soc = min(max(cell.estimate.soc, model.first_soc), model.last_soc)
    hysteresis = half_gap(model, table, soc) * cell.response.hysteresis
    return open_circuit_voltage(model, table, soc) + hysteresis - drop_of(cell)


@inner_kernel
def estimated_soc(cell: Estimator, model: CellModel) -> float:
    """It is NaN until a first reading has been used."""
    return min(max(cell.estimate.soc, model.first_soc), model.last_soc) if cell.estimate.has_started else math.nan


@inner_kernel
def is_suspect(cell: Estimator) -> bool:
    """Whether the voltage sensor should be named as faulty."""
    return cell.sensor.is_frozen or cell.sensor.is_impossible or jumps.is_offset(cell.jump)


@inner_kernel
def is_unexplained(cell: Estimator, model: CellModel) -> bool:
    """Whether its voltage has lately done what no charge explains, as with an offset that began unseen at a knee."""
    return cell.next_tick * model.period < cell.possible.unexplained_until


@inner_kernel
def needs_witness(cell: Estimator, voltage: float) -> bool:
    """Whether `use_sample` would look at the witness's voltage."""
    return voltage == cell.sensor.last or cell.sensor.is_impossible or cell.jump.size != 0.0


@shared_kernel
def forget_estimate(cell: Estimator) -> None:
    """After a time in which a sensor may have misled it."""
    cell.estimate.has_started = cell.possible.is_known = False
    cell.possible.unexplained_until = 0.0
    cell.age = 0
    discard_samples(cell.samples)


@shared_kernel
def _resume(cell: Estimator, model: CellModel, tick: int, load: float) -> None:
    """Take up the count at the first tick, or after ticks that were missed."""
    if cell.next_tick == 0:
        cell.has_own_history = tick > 0
    else:
        missed = (tick - cell.next_tick) * model.charge_per_ampere
        error = (0.5 * abs(load - cell.response.load) + 0.1 * model.one_c) * missed
        count_charge(cell.estimate, 0.5 * (cell.response.load + load) * missed, error * error, error * error)
        cell.sensor.has_last = cell.possible.is_known = False
    cell.response.load = load
    cell.unknown_drop = 0.0
    was_resting = tick == 0 and abs(load) <= RESTING_C_RATE * model.one_c
    for pair in range(0 if was_resting else model.pairs):
        cell.response.pair_current[pair] = load if tick > 0 else 0.0
        cell.unknown_drop += model.pair_resistance[pair] * max(abs(load), model.one_c)


@inner_kernel
def _count_tick(cell: Estimator, model: CellModel) -> None:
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
def _count_blindly(cell: Estimator, model: CellModel) -> None:
    """The error of a load that is not read grows with the time, and not with its root."""
    cell.blind_ticks += 1
    error = UNKNOWN_C_RATE * model.one_c * model.charge_per_ampere
    variance = error * error * (2 * cell.blind_ticks - 1)
    count_charge(cell.estimate, 0.0, variance, variance)
    cell.possible.is_known = False


@inner_kernel
def rest_voltage_error(cell: Estimator) -> float:
    """The most by which a sample plus the drop may differ from the data sheet's curve."""
    return CURVE_ERROR + cell.fit.misfit + _drop_error(cell) * abs(drop_of(cell))


@inner_kernel
def _drop_error(cell: Estimator) -> float:
    return max(TOTAL_DROP_ERROR, cell.resistance.factor_error / cell.resistance.factor)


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
    by_curve = greatest_change(model, table, rest_voltage, rest_voltage_error(cell), charge)
    allowance += max(by_curve, abs(_by_charge(cell)))
    if abs(size) > max(allowance, abs(cell.surprise.size)):
        jumps.note_surprise(cell.surprise, recent, model, response, cell.resistance, size, allowance)
        cell.surprise.tick = tick
    return abs(size) > allowance


@inner_kernel
def _check_change(cell: Estimator, model: CellModel, table: Table, tick: int, change: float) -> None:
    noise = cell.sensor.noise
    size = change + cell.resistance.factor * cell.response.drop_step - _by_charge(cell)
    by_noise = jumps.noise_allowance(noise)
    allowance = by_noise + cell.balancing.unforeseen
    is_surprise = abs(size) > allowance and _check_surprise(cell, model, table, tick, size, allowance)
    if not is_surprise:
        measure_noise(noise, change, min(abs(size), by_noise), cell.recent.drop_step)
    if cell.jump.is_on_trial and not (is_surprise and cell.surprise.is_beyond_model):
        jumps.try_jump(cell.jump, cell.recent, size)
    jumps.follow_surprise(cell.recent, size, is_surprise)
    cell.has_change = True


@inner_kernel
def observe(
    cell: Estimator, model: CellModel, table: Table, tick: int, voltage: float, load: float, temperature: float
) -> None:
    """Count one tick's charge, and compare its voltage with the last. `cell.balancing` must describe that tick."""
    sensor, balancing = cell.sensor, cell.balancing
    is_blind = math.isnan(load)
    if is_blind:
        load = 0.0
        _count_blindly(cell, model)
    else:
        cell.blind_ticks = 0
    if tick != cell.next_tick or tick == 0:
        _resume(cell, model, tick, load)
    cell.next_tick = tick + 1
    if temperature != cell.temperature and not math.isnan(temperature):
        cell.temperature = temperature
        cell.temperature_factor = temperature_factor(table, temperature)
    respond(cell.response, model, load, balancing.current, balancing.current_when_read, cell.temperature_factor)
    _count_tick(cell, model)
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
        _check_change(cell, model, table, tick, voltage - sensor.last)


@shared_kernel
def judge_surprise(cell: Estimator, own_part: float) -> bool:
    """`own_part` is how much of it another sensor did not show, or NaN. Returns whether the current is to blame."""
    surprise = cell.surprise
    share = own_part / surprise.size
    if math.isnan(own_part):
        is_jump = surprise.is_beyond_model
    else:  # a bad lead moves the other sensor the opposite way, which doubles the share
        is_jump = min(abs(own_part), abs(surprise.size)) > surprise.own_allowance and 0.5 < share < 2.5
    if is_jump and not cell.is_load_suspect:  # without the current, no change of a voltage can be ruled out
        jumps.add_jump(cell.jump, surprise, not math.isnan(own_part))
        discard_samples(cell.samples)
    else:
        cell.recent.model_error = max(cell.recent.model_error, abs(surprise.size))
    surprise.size = 0.0
    return surprise.blames_current and abs(share) < 0.5


@shared_kernel
def _learn_from_step(cell: Estimator) -> None:
    drop_step, size = cell.response.drop_step, cell.recent.surprise
    if cell.jump.rise != 0.0:
        if cell.jump.ticks > 0:
            jumps.test_rise(cell.jump, cell.resistance, drop_step, size)
    elif cell.is_trusted and not cell.is_load_suspect:
        by_cell = cell.reading.steepest_slope * abs(cell.response.drawn) + cell.balancing.unforeseen / SURE
        seen = cell.resistance.factor * drop_step - size
        learn_resistance(cell.resistance, drop_step, seen, math.sqrt(2.0) * noise_sd(cell.sensor.noise) + by_cell)


@inner_kernel
def _check_range(cell: Estimator, model: CellModel, table: Table, voltage: float, witness_voltage: float) -> None:
    sensor, jump = cell.sensor, cell.jump
    drop = max(cell.resistance.factor, 1.0) * cell.response.drop
    is_impossible = sensor.mirrors_impossible or is_outside_curve(model, table, voltage, drop)
    if is_impossible and not sensor.is_impossible:
        sensor.was_always_wrong = jump.size == 0.0 and cell.surprise.size == 0.0
        if sensor.was_always_wrong:
            forget_estimate(cell)
    elif sensor.is_impossible and sensor.was_always_wrong and not is_impossible:
        has_jumped = jump.size != 0.0 or cell.surprise.size != 0.0
        is_impossible = not has_jumped and abs(voltage - witness_voltage) > AGREEMENT
        if not is_impossible:
            jumps.end_jump(jump)
            cell.surprise.size = 0.0
    sensor.is_impossible = is_impossible


@inner_kernel
def _hysteresis_errors(cell: Estimator) -> tuple[float, float]:
    """The total and the own one."""
    unknown = 1 - cell.response.forgotten_hysteresis
    return TOTAL_HYSTERESIS_ERROR + unknown, OWN_HYSTERESIS_ERROR + (unknown if cell.has_own_history else 0.0)


@shared_kernel
def _make_reading(cell: Estimator, model: CellModel, table: Table) -> None:
    """From the samples, less any offset that the sensor seems to have."""
    samples, reading, noise = cell.samples, cell.reading, cell.sensor.noise
    drop = cell.resistance.factor * samples.drop / samples.count
    gap = half_gap(model, table, cell.estimate.soc if cell.estimate.has_started else 0.5)
    total_hysteresis, own_hysteresis = _hysteresis_errors(cell)
    sample_sd = NOISE_MARGIN * noise_sd(noise)
    sensor_variance = model.voltage_accuracy * model.voltage_accuracy + sample_sd * sample_sd / samples.count
    by_sensor = SURE * math.sqrt(sensor_variance) + 0.5 * resolution(noise)
    by_history = cell.unknown_drop if cell.has_own_history else 0.0
    own_error = by_sensor + by_history + OWN_DROP_ERROR * abs(drop) + own_hysteresis * gap
    by_timing = (cell.recent.drop_step + cell.recent.model_error + cell.balancing.unforeseen) / samples.count
    by_drop = _drop_error(cell) * abs(drop) + DIFFUSION_SHARE * abs(cell.slow_drop) + by_timing
    by_curve = CURVE_ERROR + cell.fit.misfit + total_hysteresis * gap
    reading.total_error = by_sensor + cell.unknown_drop + by_drop + by_curve
    reading.rest_voltage = (samples.voltage - gap * samples.hysteresis) / samples.count + drop - cell.jump.size
    read_curve(reading, model, table, own_error)
    shift_reading(reading, cell.estimate.soc - samples.soc / samples.count)  # from the middle of the samples until now


@inner_kernel
def _review_offset(cell: Estimator, witness_voltage: float) -> None:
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


@inner_kernel
def _let_time_pass(cell: Estimator, model: CellModel) -> None:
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
        _make_reading(cell, model, table)  # with the greater misfit
        start_from(cell.estimate, cell.fit, reading)


@shared_kernel
def _read_samples(cell: Estimator, model: CellModel, table: Table, witness_voltage: float) -> None:
    fit_resistance(cell.resistance)
    _let_time_pass(cell, model)
    if cell.samples.count:
        _make_reading(cell, model, table)
        if cell.jump.size == 0.0:
            _use_reading(cell, model, table)
        elif cell.estimate.has_started:
            _review_offset(cell, witness_voltage)
    keep_possible(cell.estimate, model.first_soc, model.last_soc)
    discard_samples(cell.samples)
    unread = cell.unread
    unread.ticks = 0
    unread.load = unread.small_load = unread.uncounted = 0.0
    unread.throughput = unread.balancing = unread.balancing_variance = 0.0


@inner_kernel
def _keep_sample(cell: Estimator, voltage: float) -> bool:
    """Returns whether the cell is at a knee."""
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
def use_sample(cell: Estimator, model: CellModel, table: Table, voltage: float, witness_voltage: float) -> bool:
    """End the tick. `witness_voltage` is another sensor's reading, or NaN. Returns whether a reading was due."""
    sensor, jump = cell.sensor, cell.jump
    is_usable = is_at_knee = False
    if cell.blind_ticks == 0 and not math.isnan(voltage):
        if sensor.has_last and voltage == sensor.last and not cell.is_load_suspect:
            check_stillness(sensor, model, table, cell.response, cell.resistance.factor, witness_voltage)
        _check_range(cell, model, table, voltage, witness_voltage)
        sensor.has_last = True
        sensor.last = voltage
        awaits_witness = cell.surprise.size != 0.0 and cell.surprise.is_beyond_model
        is_usable = not (sensor.is_still or sensor.is_impossible or awaits_witness)
    cell.is_trusted = is_usable and jump.size == 0.0 and not is_unexplained(cell, model)
    if is_usable:
        if cell.has_change and jumps.is_load_step(model, cell.response) and cell.response.drop_step != 0.0:
            _learn_from_step(cell)
        is_at_knee = _keep_sample(cell, voltage)
    else:
        discard_samples(cell.samples)
    jump.ticks += 1
    cell.age += 1
    is_young = 2 * cell.unread.ticks >= cell.age  # so that the first readings come after 1, 2, 4, … ticks
    is_old = cell.unread.ticks * model.period >= READING_TIME
    is_due = is_young or is_old or is_at_knee or cell.unread.balancing_variance > MOST_UNREAD_SD * MOST_UNREAD_SD
    if is_due:
        _read_samples(cell, model, table, witness_voltage)
    return is_due
