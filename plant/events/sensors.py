"""Faults of a sensor."""

from typing import Self

from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Volts, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.events.base import Conditions, PlantEvent


class SensorEvent(PlantEvent, LastingEvent):
    sensor: Whole | None = key(None, "The sensor, from 1.")
    cell: Whole | None = key(None, "Or a cell under it.")

    @model_validator(mode="after")
    def _names_a_sensor(self) -> Self:
        if not self.only_one_of("sensor", "cell"):
            raise SettingError("sensor", "is missing. Add it, or a cell that the sensor reads.")
        return self

    def index(self, conditions: Conditions) -> int:
        return (self.cell - 1) // conditions.cells_per_sensor if self.cell else (self.sensor or 1) - 1


class SensorStuck(SensorEvent):
    """A sensor's reading freezes."""

    voltage: Volts | None = key(None, "What it reads across all its cells. Its last reading, if left out.")

    def impose(self, conditions: Conditions) -> None:
        conditions.sensors.stuck[self.index(conditions)] = self.voltage


class SensorOffset(SensorEvent):
    """A sensor reads too high or too low."""

    offset: Volts = key(REQUIRED, "Added to its reading.")

    def impose(self, conditions: Conditions) -> None:
        offsets, sensor = conditions.sensors.offsets, self.index(conditions)
        offsets[sensor] = offsets.get(sensor, 0.0) + self.offset


class SensorDropout(SensorEvent):
    """A sensor gives no reading. The modules that need it switch off, and send none to their neighbours."""

    def impose(self, conditions: Conditions) -> None:
        conditions.sensors.silent.add(self.index(conditions))
