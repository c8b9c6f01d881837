"""Voltage sensors: what the agents get to know of the cells."""

from collections import deque
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.draws import Draws
from packemu.core.errors import SettingError
from packemu.core.settings import Ohms, Seconds, Settings, Volts, Whole, key
from packemu.core.spread import Each, Expander, Spread
from packemu.core.timeline import first_tick


class SensorSettings(Settings):
    """Each sensor reads the terminal voltage across its cells. Errors apply to that whole voltage."""

    cells_per_sensor: Whole | None = key(
        None, "Cells under one sensor. If left out, what the controller was designed for.", ge=1
    )
    noise: Volts = key(0.0, "Standard deviation of Gaussian noise, drawn afresh each tick.", ge=0)
    offset: Annotated[Spread, Each("V")] = key(0.0, "Fixed offset. `{mean, sd}` gives each sensor its own.")
    gain_error: Annotated[Spread, Each("")] = key(0.0, 'Fixed relative error, such as `"0.1 %"`.')
    resolution: Volts = key(0.0, "Readings are rounded to multiples of this.", ge=0)
    delay: Seconds = key(0.0, "Time from sampling to the reading, rounded up to whole ticks.", ge=0)
    lead_resistance: Ohms = key(0.0, "Of each lead that carries both balancing current and sensing.", ge=0)


@dataclass
class SensorFaults:
    """By sensor, counted from 0."""

    offsets: dict[int, float] = field(default_factory=dict)
    stuck: dict[int, float | None] = field(default_factory=dict)
    """The value read; None for the last one before the fault."""
    silent: set[int] = field(default_factory=set)


class Sensors:
    def __init__(self, settings: SensorSettings, modules: list[range], seed: int, period: float) -> None:
        self.settings, self.span = settings, settings.cells_per_sensor or 1
        cells = modules[-1].stop
        if self.span > 2 and len(modules) > 1 and self.span % modules[1].start:
            raise SettingError(
                "sensors.cells_per_sensor",
                f"is {self.span}, so a sensor would end in the middle of a module. Use 1 or an even number.",
            )
        self._first_cells = np.arange(0, cells, self.span)
        self.count = self._first_cells.size
        self._spans = np.diff(self._first_cells, append=cells)
        self._sensor_of = np.array([list(module) for module in modules]) // self.span
        expand = Expander("sensors", self.count, seed, "sensor")
        self._offset = expand("offset", settings.offset)
        self._gain = 1.0 + expand("gain_error", settings.gain_error, -1, above=True)
        self._noise = Draws(seed, "sensors.noise", np.arange(self.count))
        self._delayed: deque[Array] = deque(maxlen=first_tick(settings.delay, period) + 1)
        self._last: Array | None = None
        self._shares: Array = np.full(self.count, np.nan)

    def read(self, tick: int, terminal: Array, balancing: Array, faults: SensorFaults) -> Array:
        """A row a module, with each of its cells' share of the sensor above it. NaN is no reading."""
        settings = self.settings
        if settings.lead_resistance:
            # The lead between two cells carries the difference of their balancing currents.
            leads = np.diff(balancing, prepend=0.0, append=0.0)
            terminal = terminal + settings.lead_resistance * np.diff(leads)
        value = np.add.reduceat(terminal, self._first_cells) * self._gain + self._offset
        if settings.noise:
            value += settings.noise * self._noise.normal(tick)
        for sensor, offset in faults.offsets.items():
            value[sensor] += offset
        if settings.resolution:
            value = np.round(value / settings.resolution) * settings.resolution
        last = value if self._last is None else self._last
        for sensor, stuck in faults.stuck.items():
            value[sensor] = last[sensor] if stuck is None else stuck
        self._last = value
        shares = value / self._spans
        if faults.silent:
            shares[list(faults.silent)] = np.nan
        self._delayed.append(shares)
        self._shares = self._delayed[0] if len(self._delayed) == self._delayed.maxlen else shares * np.nan
        readings: Array = self._shares.take(self._sensor_of)
        return readings

    def by_cell(self) -> Array:
        """The readings last returned, with a value a cell."""
        return self._shares.repeat(self._spans)
