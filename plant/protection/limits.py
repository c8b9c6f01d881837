"""The limits that open the contactor, each with its debounce and its trip."""

import math
from collections.abc import Mapping

from packemu.core.arrays import Records, records
from packemu.core.kernels import inner_kernel
from packemu.core.signals import NOTHING
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.integrator.limits import HOLD_ALLOWANCE
from packemu.plant.ledger import Present
from packemu.plant.protection import status
from packemu.plant.protection.status import LOWEST_VOLTAGE, Reading, sign_of

CAUSES = ("max_voltage", "min_voltage", "max_temperature", "min_temperature", "min_charge_temperature", "timeout")
"""Each is a key of `[protection]`."""
MAX_VOLTAGE, MIN_VOLTAGE, MAX_TEMPERATURE, MIN_TEMPERATURE, MIN_CHARGE_TEMPERATURE, TIMEOUT = range(len(CAUSES))
_WATCHED = (
    *(status.HIGHEST_VOLTAGE, status.LOWEST_VOLTAGE),
    *(status.HIGHEST_TEMPERATURE, status.LOWEST_TEMPERATURE, status.LOWEST_TEMPERATURE),
)

NEAR_VOLTS, NEAR_KELVIN = 0.02, 2.0
"""A trip is false if every cell was further than this inside the limit. Sound sensors are more accurate than that."""


class Trip:
    """Why protection wants the contactor open."""

    is_active: bool
    tick: int
    reading: float
    place: int
    """The cell of that reading, or the module that has timed out, from 0."""
    sampled_at: int
    is_false: bool


class Limit:
    """One limit on an extreme reading, in volts or °C."""

    extreme: int
    level: float
    margin: float
    """How far inside the level the reading must be for a trip to end."""
    ticks_beyond: int
    truly_near_at: int
    """The last tick at which a cell's true value was near the level or beyond it. It decides nothing."""


def new_limits(levels: Mapping[str, float], temperature_margin: float) -> Records[Limit]:
    """In the order of CAUSES, from `ProtectionSettings.levels`."""
    limits = records(Limit, TIMEOUT)
    for cause, extreme in enumerate(_WATCHED):
        limit, is_voltage = limits[cause], extreme <= LOWEST_VOLTAGE
        limit.extreme = extreme
        limit.level = levels[CAUSES[cause]] - (0.0 if is_voltage else ZERO_CELSIUS)
        limit.margin = 0.0 if is_voltage else temperature_margin
        limit.truly_near_at = NOTHING
    return limits


@inner_kernel
def inside_by(limit: Limit, value: float) -> float:
    """How far a value is inside the limit. A hold at the very limit is inside it, in spite of rounding."""
    return sign_of(limit.extreme) * (limit.level - value) + HOLD_ALLOWANCE


@inner_kernel
def _is_truly_near(limit: Limit, present: Present) -> bool:
    is_near = False
    for c in range(len(present.cells)):
        if limit.extreme <= LOWEST_VOLTAGE:
            is_near |= inside_by(limit, present.observed[c].terminal) < NEAR_VOLTS
        else:
            is_near |= inside_by(limit, present.states[c].temperature - ZERO_CELSIUS) < NEAR_KELVIN
    return is_near


@inner_kernel
def watch_limit(limit: Limit, trip: Trip, reading: Reading, present: Present, debounce: int, tick: int) -> None:
    """Trip once the reading has been beyond the limit for `debounce` ticks, and end the trip once it has recovered."""
    if math.isinf(limit.level):
        return
    if _is_truly_near(limit, present):
        limit.truly_near_at = tick
    inside = inside_by(limit, reading.value)
    limit.ticks_beyond = limit.ticks_beyond + 1 if inside < 0.0 else 0
    if trip.is_active:
        trip.is_active = inside < limit.margin
    elif limit.ticks_beyond > debounce:
        trip.is_active = True
        trip.tick = tick
        trip.reading = reading.value
        trip.place = reading.cell
        trip.sampled_at = reading.sampled_at
        trip.is_false = limit.truly_near_at < max(reading.sampled_at - debounce, 0)
