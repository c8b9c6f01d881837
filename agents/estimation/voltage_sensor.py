"""What is known of one voltage sensor: its noise, and whether its readings are impossible, frozen or have jumped."""

import math

from packemu.agents.estimation.cell_model import (
    CellModel,
    Response,
    Table,
    least_change,
    open_circuit_voltage,
)
from packemu.core.kernels import inner_kernel, shared_kernel

TINY = 1e-12
"""Added to what fades, since arithmetic on subnormal numbers is slow."""
COARSEST_STEP = 0.01
"""Volts. The resolution that a sensor is taken to have until it shows a finer one, unless its accuracy is worse."""
FIRST_NOISE = 0.02
"""Volts. The noise is taken to be this until it has been measured."""
FEW_CHANGES = 3.0
"""So few changes can understate the noise by half."""
NOISE_TICKS = 256
"""The noise is a mean over this many changes, which makes it good to 5 %."""
SD_PER_MEAN_CHANGE = math.sqrt(math.pi) / 2
"""For white Gaussian noise."""
LEAST_NOISE = 2e-5
"""Volts. No real sensor is quieter. A converter's own control can make a perfect one wobble by less."""
STEADY_STEP = 0.0015
"""Volts. A step of the drop that is no larger leaves no error of the model that matters."""
BEYOND_THE_CURVE = 0.1
"""Volts by which a cell at rest may read outside its curve."""
MOST_DROP = 3.0
"""Times the modelled drop. A cold or nearly empty cell can have this much more."""
TRIAL_TICKS = 4
"""A jump that is gone within this many ticks was noise, and so few equal readings may be chance."""
FROZEN_TICKS = 30
"""A noisy sensor does not repeat one value this often."""
LEAST_MOVE = 0.005
"""Volts. A reading may stay the same while the modelled voltage moves by this, and by two steps of the sensor."""
SURE_C_RATE = 0.05
"""A smaller reading of current may be an offset of its sensor that has not been found yet."""
PLACE_ERROR = 0.025
"""Volts by which hysteresis and a wrong curve may misplace a cell on the curve."""
AGREEMENT = 0.05
"""Volts. A reading that was impossible is believed again once it is this near to another sensor's."""


class Noise:
    """Measured from the changes between one reading and the next."""

    changes: int
    mean_change: float
    """The mean size of the part of a change that the model does not explain."""
    reversals: float
    """The share of changes, at a steady current, that undo the one before. White noise gives 2/3."""
    last_change: float
    finest_step: float
    has_changed: bool


class Stillness:
    """What has happened since the reading last changed."""

    ticks: int
    drawn_by_load: float
    drawn_by_balancing: float
    drop: float
    witness_voltage: float
    """These two are from just before the load began to draw."""


class VoltageSensor:
    """Its reading is used unless it is impossible, still or has jumped."""

    has_last: bool
    last: float
    noise: Noise
    stillness: Stillness
    is_still: bool
    """Whether the reading stays the same while the cell should move. The balancing circuit may be what has failed."""
    is_frozen: bool
    """Whether the load or the noise should have moved it, so that the sensor is to blame."""
    is_impossible: bool
    mirrors_impossible: bool
    was_always_wrong: bool
    """Whether it became impossible with no jump. Then only a jump, or a witness, shows that it has come right."""


@inner_kernel
def noise_sd(noise: Noise) -> float:
    """The standard deviation of a reading, on the safe side."""
    newness = 1 / (1 + noise.changes)
    return SD_PER_MEAN_CHANGE * noise.mean_change * (1 + FEW_CHANGES * newness) + FIRST_NOISE * newness * newness


@inner_kernel
def resolution(noise: Noise) -> float:
    """The sensor's step, or 0 while it has shown none."""
    return noise.finest_step if noise.has_changed else 0.0


@inner_kernel
def is_noisy(noise: Noise) -> bool:
    """Whether the reading moves to and fro at a steady current, by many steps of the sensor."""
    is_many_steps = noise.mean_change > max(5 * noise.finest_step, LEAST_NOISE)
    return noise.changes >= FROZEN_TICKS // 2 and noise.reversals > 0.4 and is_many_steps


@inner_kernel
def measure_noise(noise: Noise, change: float, surprise: float, drop_step: float) -> None:
    """Take a change of the reading, of which `surprise` is not modelled. `drop_step` is the largest of late."""
    if change != 0.0:
        noise.finest_step = min(noise.finest_step, abs(change))
        noise.has_changed = True
    elif is_noisy(noise):
        return  # a sensor that has frozen must not come to seem quiet
    has_reversed = change * noise.last_change < 0 and drop_step < max(noise.mean_change, 0.5 * abs(change))
    noise.last_change = change
    if drop_step > noise.mean_change + STEADY_STEP and noise.changes >= FROZEN_TICKS:
        return  # the model's errors would count as noise
    noise.changes += 1
    weight = 1 / min(noise.changes, NOISE_TICKS)
    noise.mean_change += weight * (surprise + TINY - noise.mean_change)
    noise.reversals += weight * ((1.0 if has_reversed else TINY) - noise.reversals)


@inner_kernel
def is_outside_curve(model: CellModel, voltage: float, drop: float) -> bool:
    """Whether no cell of this kind can have this voltage while it has this modelled drop."""
    allowance = BEYOND_THE_CURVE + MOST_DROP * abs(drop) + model.tick_resistance * model.one_c
    return voltage < model.lowest_voltage - allowance or voltage > model.highest_voltage + allowance


@inner_kernel
def shares_a_bad_lead(model: CellModel, table: Table, drop: float, own: float, beside: float, other: float) -> bool:
    """Whether the reading `beside` this one is impossible, while their sum is still twice that on the `other` side."""
    if not is_outside_curve(model, beside, drop):
        return False
    usual = open_circuit_voltage(model, table, 0.5) if math.isnan(other) else other
    return abs(own + beside - 2 * usual) < 0.4 * abs(beside - own)  # one bad reading alone would give 1


@inner_kernel
def _add_still_tick(stillness: Stillness, model: CellModel, response: Response, witness_voltage: float) -> None:
    if stillness.ticks == 0:
        stillness.drawn_by_load = stillness.drawn_by_balancing = 0.0
    by_load = (response.load - 0.5 * response.load_step) * model.charge_per_ampere
    is_loaded = abs(response.load) > SURE_C_RATE * model.one_c
    if stillness.ticks == 0 or (stillness.drawn_by_load == 0.0 and not is_loaded):
        stillness.drop = response.drop
        stillness.witness_voltage = witness_voltage
    stillness.ticks += 1
    stillness.drawn_by_balancing += response.drawn - by_load
    if is_loaded:
        stillness.drawn_by_load += by_load


@shared_kernel
def check_stillness(
    sensor: VoltageSensor, model: CellModel, table: Table, response: Response, factor: float, witness_voltage: float
) -> None:
    """Take a reading that equals the last. `factor` is on the drop, and `witness_voltage` may be NaN."""
    stillness = sensor.stillness
    _add_still_tick(stillness, model, response, witness_voltage)
    if stillness.ticks >= FROZEN_TICKS and is_noisy(sensor.noise):
        sensor.is_still = sensor.is_frozen = True
    if stillness.ticks < TRIAL_TICKS or stillness.drawn_by_load == stillness.drawn_by_balancing == 0.0:
        return
    rest_voltage = sensor.last + factor * response.drop
    allowed = LEAST_MOVE + 2 * sensor.noise.finest_step
    by_charge = least_change(model, table, rest_voltage, PLACE_ERROR, -stillness.drawn_by_load)
    by_balancing = least_change(model, table, rest_voltage, PLACE_ERROR, -stillness.drawn_by_balancing)
    by_drop = factor * (stillness.drop - response.drop)
    if by_charge * by_drop < 0 and not sensor.is_still:
        return  # a charger may be holding this cell's voltage
    sensor.is_still |= abs(by_balancing) > allowed and abs(by_charge + by_balancing) > allowed
    by_load = by_charge + by_drop
    is_witness_still = (witness_voltage - stillness.witness_voltage) * by_load < 0.5 * by_load * by_load
    if stillness.drawn_by_load != 0.0 and abs(by_load) > allowed and not is_witness_still:
        sensor.is_still = sensor.is_frozen = True
