"""Sampling the sensors: reading = round_to_resolution(gain·value + offset + noise), a whole number of ticks ago."""

import math
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array, Indices, Mask, Records, records
from packemu.core.draws import Draws, Keys, normal_draw
from packemu.core.kernels import inner_kernel
from packemu.core.signals import Readings
from packemu.core.spread import Expander
from packemu.core.stages import Stage
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.ledger import Present
from packemu.plant.sensors.settings import CurrentSensor, SensorSettings, TemperatureSensors


class SensorFaults:
    """What the events in force do to a sensor."""

    offset: float
    is_stuck: bool
    stuck_at: float
    """NaN for its last reading before the fault."""
    is_silent: bool
    is_reversed: bool
    dead_band: float


class LeadFaults:
    """What the events in force do to a sense lead. Lead k is at the top of cell k."""

    offset: float
    is_open: bool


class Sensor:
    """One sensor. The voltage sensors come first, then the current sensor, and then a temperature sensor a cell."""

    gain: float
    offset: float
    noise: float
    resolution: float
    dead_band: float
    last: float


class _Sampling(NamedTuple):
    present: Present
    sensors: Records[Sensor]
    faults: Records[SensorFaults]
    noise_keys: Keys
    spans: Indices
    leads: Records[LeadFaults]
    samples: Array
    """A ring of the last ticks' samples."""
    readings: Readings
    temperatures_vary: Mask
    lead_resistance: float
    pauses_balancing: bool


@inner_kernel
def _lead_voltage(data: _Sampling, lead: int) -> float:
    """The error at the top of cell `lead`. Its lead carries the difference of two cells' balancing currents."""
    observed, error = data.present.observed, data.leads[lead].offset
    if data.lead_resistance and not data.pauses_balancing:
        above = observed[lead].balancing if lead < len(observed) else 0.0
        error += data.lead_resistance * (above - (observed[lead - 1].balancing if lead else 0.0))
    return error


@inner_kernel
def _voltage_across(data: _Sampling, s: int) -> float:
    """Between the leads of voltage sensor `s`, if both are connected."""
    observed = data.present.observed
    voltage = _lead_voltage(data, data.spans[s, 1]) - _lead_voltage(data, data.spans[s, 0] - 1)
    for c in range(data.spans[s, 0] - 1, data.spans[s, 1]):
        voltage += observed[c].source if data.pauses_balancing else observed[c].terminal
    return voltage


@inner_kernel
def _voltage_at_input(data: _Sampling, s: int) -> float:
    """An open lead floats, so the sensors on both of its sides divide their voltage equally."""
    first = last = s
    while data.leads[data.spans[first, 0] - 1].is_open:
        first -= 1
    while data.leads[data.spans[last, 1]].is_open:
        last += 1
    voltage = 0.0
    for other in range(first, last + 1):
        voltage += _voltage_across(data, other)
    return voltage / (last - first + 1)


@inner_kernel
def _read(data: _Sampling, s: int, true: float, tick: int) -> float:
    """What sensor `s` gives for this value at its input. NaN is no reading."""
    sensor, faults = data.sensors[s], data.faults[s]
    value = (-true if faults.is_reversed else true) * sensor.gain + sensor.offset
    if sensor.noise:
        value += sensor.noise * normal_draw(data.noise_keys[s], tick)
    value += faults.offset
    if abs(value) < max(sensor.dead_band, faults.dead_band):
        value = 0.0
    if sensor.resolution:
        value = np.rint(value / sensor.resolution) * sensor.resolution
    if faults.is_stuck:
        value = faults.stuck_at if not math.isnan(faults.stuck_at) else sensor.last if tick else value
    sensor.last = value
    return math.nan if faults.is_silent else value


def _sample(data: _Sampling, tick: int) -> None:
    present, count, depth = data.present, data.spans.shape[0], data.samples.shape[0]
    now, then = tick % depth, (tick + 1) % depth
    # Ideal sensors on cells whose temperature never changes have nothing new to say.
    has_temperatures = tick < depth or data.temperatures_vary[0]
    for s in range(len(data.sensors) if has_temperatures else count + 1):
        if s < count:
            true = _voltage_at_input(data, s)
        elif s == count:
            true = present.flows[0].load
        else:
            true = present.states[s - count - 1].temperature - ZERO_CELSIUS
        data.samples[now, s] = _read(data, s, true, tick)
    for s in range(count):
        share = data.samples[then, s] / (data.spans[s, 1] - data.spans[s, 0] + 1)
        for c in range(data.spans[s, 0] - 1, data.spans[s, 1]):
            data.readings.voltage[c] = share
    for c in range(len(present.cells) if has_temperatures else 0):
        data.readings.temperature[c] = data.samples[then, count + 1 + c]
    data.readings.current[0] = data.samples[then, count]


class Sensors:
    """All the sensors of a pack. Each tick fills `readings`."""

    def __init__(self, settings: SensorSettings, modules: list[range], seed: int, period: float) -> None:
        self.settings, self.spans = settings, settings.place(modules)
        self.count, cells = len(self.spans), modules[-1].stop
        self.sensor_of_cell: Indices = np.full(cells, -1)
        """From 0; −1 for a cell that no voltage sensor reads."""
        for number, (first, last) in enumerate(self.spans):
            self.sensor_of_cell[first - 1 : last] = number
        groups = [
            _draw_sensors(settings, "sensors", self.count, seed),
            _draw_sensors(settings.current, "sensors.current", 1, seed),
            _draw_sensors(settings.temperature, "sensors.temperature", cells, seed),
        ]
        self._sensors, self._keys = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        self._sensors["dead_band"][self.count] = settings.current.dead_band
        self.faults = records(SensorFaults, len(self._sensors))
        self.leads = records(LeadFaults, cells + 1)
        self._samples = np.full((settings.delay_ticks(period) + 1, len(self._sensors)), np.nan)
        self.temperatures_vary = np.array([settings.temperature.noise > 0])
        """Whoever lets a temperature or its reading change must set this."""
        self.readings = Readings.empty(cells)

    def stage(self, present: Present) -> Stage:
        """The stage that samples this pack."""
        sensors = self._sensors, self.faults, self._keys, np.array(self.spans), self.leads, self._samples
        leads = self.temperatures_vary, self.settings.lead_resistance, self.settings.pause_balancing
        return Stage(_sample, _Sampling(present, *sensors, self.readings, *leads))


def _draw_sensors(
    settings: SensorSettings | CurrentSensor | TemperatureSensors, table: str, count: int, seed: int
) -> tuple[Records[Sensor], Keys]:
    sensors, expand = records(Sensor, count), Expander(table, count, seed, "sensor")
    sensors["offset"] = expand("offset", settings.offset)
    sensors["gain"] = 1.0 + expand("gain_error", settings.gain_error, -1, above=True)
    sensors["noise"], sensors["resolution"] = settings.noise, settings.resolution
    return sensors, Draws(seed, f"{table}.noise", np.arange(count)).keys
