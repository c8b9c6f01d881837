"""The stage that decides on the contactor and on the current limits, once in each tick."""

import math
from typing import Any, NamedTuple

from packemu.core.arrays import Records, records
from packemu.core.kernels import inner_kernel
from packemu.core.signals import StatusHeard
from packemu.core.stages import Stage, call
from packemu.core.timeline import ticks_in, time_of, whole_ticks_in
from packemu.core.units import ZERO_CELSIUS, show
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.integrator.model import CANNOT_OPEN, LIMITED, Flows, Handles, PackFaults
from packemu.plant.ledger import Present
from packemu.plant.load.contactor import CLOSED, CUT, PAUSED, TOO_COLD, Contactor, Path
from packemu.plant.load.demand import Demand
from packemu.plant.pack import Pack
from packemu.plant.protection.current_limits import CurrentLimits, least_limit, new_current_limits
from packemu.plant.protection.limits import (
    CAUSES,
    MAX_TEMPERATURE,
    MAX_VOLTAGE,
    MIN_CHARGE_TEMPERATURE,
    MIN_TEMPERATURE,
    MIN_VOLTAGE,
    TIMEOUT,
    Limit,
    Trip,
    inside_by,
    new_limits,
    watch_limit,
)
from packemu.plant.protection.settings import ProtectionSettings
from packemu.plant.protection.status import HIGHEST_VOLTAGE, LOWEST_VOLTAGE, Statuses, new_statuses, update_statuses
from packemu.plant.sensors.sampling import Sensors

_NO_CAUSE = -1


class _Deciding(NamedTuple):
    statuses: Statuses
    limits: Records[Limit]
    trips: Records[Trip]
    charge_limits: CurrentLimits
    discharge_limits: CurrentLimits
    debounce: int
    timeout: int
    contactor: Contactor
    demand: Demand
    faults: Records[PackFaults]
    stages: Handles
    present: Present
    """Only to tell a false trip from a true one."""


@inner_kernel
def _watch_timeout(data: _Deciding, tick: int) -> None:
    complete_at, trip, oldest = data.statuses.held_complete_at, data.trips[TIMEOUT], 0
    for module in range(complete_at.size):
        if complete_at[module] < complete_at[oldest]:
            oldest = module
    is_too_old = tick - complete_at[oldest] > data.timeout
    if is_too_old and not trip.is_active:
        trip.tick = tick
        trip.place = oldest
        trip.sampled_at = complete_at[oldest]
        trip.is_false = True
    trip.is_active = is_too_old


@inner_kernel
def _cause_to_open(data: _Deciding, voltage_cause: int) -> int:
    """In the direction that this voltage limit guards. A pause goes before a cut, so that the step is not ended."""
    for cause in (TIMEOUT, MAX_TEMPERATURE, MIN_TEMPERATURE, MIN_CHARGE_TEMPERATURE):
        if data.trips[cause].is_active and (cause != MIN_CHARGE_TEMPERATURE or voltage_cause == MAX_VOLTAGE):
            return cause
    return voltage_cause if data.trips[voltage_cause].is_active else _NO_CAUSE


@inner_kernel
def _count_limited(path: Path, flows: Flows, direction: float) -> None:
    """For the tick that has just ended, under the limit that held in it."""
    wanted = direction * flows.wanted_load
    is_limited = flows.regime == LIMITED and direction * flows.load == path.current_limit < wanted
    path.limited_ticks += is_limited
    path.allowed_share = path.current_limit / wanted if is_limited else 1.0


@inner_kernel
def _set_path(data: _Deciding, path: Path, voltage_cause: int, direction: float, limits: CurrentLimits) -> None:
    was_tripped, cause, limit = path.is_tripped, _cause_to_open(data, voltage_cause), data.limits[voltage_cause]
    path.cause = cause
    path.is_tripped = cause != _NO_CAUSE
    if not path.is_tripped:
        path.state = CLOSED
    elif path.state != CLOSED or not data.faults[0].is_welded:
        path.state = CUT if cause == voltage_cause else TOO_COLD if cause == MIN_CHARGE_TEMPERATURE else PAUSED
    elif not was_tripped:
        call(data.stages.notify, CANNOT_OPEN)
    path.is_open = path.state != CLOSED or data.demand.cut_direction == direction
    path.reading = data.statuses.extremes[limit.extreme].value
    path.window = inside_by(limit, path.reading)
    _count_limited(path, data.present.flows[0], direction)
    path.current_limit = least_limit(limits, data.statuses.extremes)


def _decide(data: _Deciding, tick: int) -> None:
    update_statuses(data.statuses, tick)
    for cause in range(len(data.limits)):
        limit = data.limits[cause]
        watch_limit(limit, data.trips[cause], data.statuses.extremes[limit.extreme], data.present, data.debounce, tick)
    _watch_timeout(data, tick)
    _set_path(data, data.contactor.charge, MAX_VOLTAGE, -1.0, data.charge_limits)
    _set_path(data, data.contactor.discharge, MIN_VOLTAGE, 1.0, data.discharge_limits)


class Protection:
    """`decide` is the stage. It runs after the sensors, and after the network has filled `heard`."""

    def __init__(
        self, settings: ProtectionSettings, thermal: ThermalSettings, pack: Pack, sensors: Sensors, heard: StatusHeard
    ) -> None:
        model, self._period = pack.model, float(pack.model.pack.period)
        self.heard, self._timeout, self._sensors = heard, settings.timeout, sensors
        self.levels = settings.levels(pack.string, thermal)
        tables = [*settings.charge_limit, *settings.discharge_limit]
        has_temperature_limit = any(math.isfinite(self.levels[name]) for name in CAUSES[MAX_TEMPERATURE:TIMEOUT])
        statuses = new_statuses(
            sensors.readings,
            model.port.modules,
            sensors.sensor_of_cell >= 0,
            heard,
            sensors.settings.delay_ticks(self._period),
            thermal=has_temperature_limit or any(table.temperature for table in tables),
        )
        self._trips = records(Trip, len(CAUSES))
        deciding = _Deciding(
            statuses=statuses,
            limits=new_limits(self.levels, thermal.reconnect_margin),
            trips=self._trips,
            charge_limits=new_current_limits(settings.charge_limit, HIGHEST_VOLTAGE),
            discharge_limits=new_current_limits(settings.discharge_limit, LOWEST_VOLTAGE),
            debounce=ticks_in(settings.debounce, self._period),
            timeout=whole_ticks_in(settings.timeout or math.inf, self._period),
            contactor=model.contactor,
            demand=model.demand,
            faults=model.pack_faults,
            stages=model.stages,
            present=pack.present,
        )
        self.decide = Stage(_decide, deciding)
        model.contactor.acts_on_readings = True
        model.contactor.charge.reading = model.contactor.discharge.reading = math.nan
        pack.allow_overrun()

    def _reader(self, cell: int, is_voltage: bool) -> str:
        first, last = self._sensors.spans[self._sensors.sensor_of_cell[cell - 1]] if is_voltage else (cell, cell)
        return f"cell {cell}" if first == last else f"the mean of cells {first} to {last}"

    def describe_trip(self, path: Path) -> dict[str, Any]:
        """The keys that a cut in `load_cuts` has for the trip of this path."""
        trip, cause = self._trips[path.cause], CAUSES[path.cause]
        age, place = time_of(int(trip.tick - trip.sampled_at), self._period), int(trip.place) + 1
        if path.cause == TIMEOUT:
            reason = f"no complete readings had come from module {place} within the timeout of "
            reason += f"{show(self._timeout or 0.0, 's')}, and its last ones were {show(age, 's')} old"
            source: dict[str, float] = {"module": place}
        else:
            is_voltage = path.cause <= MIN_VOLTAGE
            unit, reading = ("V", trip.reading) if is_voltage else ("K", trip.reading + ZERO_CELSIUS)
            side = "above" if cause.startswith("max") else "below"
            limit = show(self.levels[cause], unit, 4)
            digits = 6 if show(reading, unit, 4) == limit else 4
            reason = f"{self._reader(place, is_voltage)} read {show(reading, unit, digits)}, {side} the limit of "
            reason += f"{limit}, and that reading was {show(age, 's')} old"
            source = {"cell": place, "reading_V" if is_voltage else "reading_C": float(trip.reading)}
        return {
            "reason": reason,
            "cause": cause,
            **source,
            "reading_age_s": age,
            "trip_s": time_of(int(trip.tick), self._period),
            "is_false": bool(trip.is_false),
        }
