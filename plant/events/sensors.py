"""Faults of a sensor or of a sense lead."""

import math
from typing import Self

from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Amperes, Flag, Kelvins, Temperature, Volts, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors


class SensorEvent(PlantEvent, LastingEvent):
    """A fault of one voltage sensor."""

    sensor: Whole | None = key(None, "The voltage sensor, from 1.")
    cell: Whole | None = key(None, "A cell under the sensor, in place of `sensor`.")

    @model_validator(mode="after")
    def _names_a_sensor(self) -> Self:
        if not self.only_one_of("sensor", "cell"):
            raise SettingError("sensor", "is missing. Add it, or a cell that the sensor reads.")
        return self

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if self.part(sensors)[1] < 0:
            raise SettingError("cell", f"{self.cell} is under no sensor. Name a cell that sensors.spans covers.")

    def part(self, sensors: Sensors) -> Part:
        return "sensor", int(sensors.sensor_of_cell[self.cell - 1]) if self.cell else (self.sensor or 1) - 1


class SensorStuck(SensorEvent):
    """A sensor's reading freezes."""

    voltage: Volts | None = key(None, "What it reads across all its cells. Its last reading, if left out.")

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_stuck", True)
        effects.replace("stuck_at", math.nan if self.voltage is None else self.voltage)


class SensorOffset(SensorEvent):
    """A sensor reads too high or too low."""

    offset: Volts = key(REQUIRED, "Added to its reading.")

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.add("offset", self.offset)


class SensorDropout(SensorEvent):
    """A sensor gives no reading. The modules that need it switch off, and send none to their neighbours.

    On a circuit with `cells_per_module`, the readings of a module's other cells are still sent, and `threshold` and
    `charge` go on balancing those cells.
    """

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_silent", True)


class LeadOffset(PlantEvent, LastingEvent):
    """A corroded or loose sense lead. The sensor below it reads too high, and the sensor above it as much too low."""

    lead: Whole = key(REQUIRED, "The lead at the top of this cell. Lead 0 is the pack's negative end.", ge=0)
    offset: Volts = key(REQUIRED, "The error in that lead's potential.")

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if not any(self.lead in (first - 1, last) for first, last in sensors.spans):
            raise SettingError(
                "lead", f"no sensor starts or ends at the top of cell {self.lead}. Name the last cell of a sensor."
            )

    def part(self, sensors: Sensors) -> Part:
        return "lead", self.lead

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.add("offset", self.offset)

    def describe(self) -> str:
        return f"{self.type}, lead {self.lead}"


class OtherSensorFault(PlantEvent, LastingEvent):
    """A fault of a current or temperature sensor."""

    offset: float | None = None
    stuck_at: float | None = None
    stuck: Flag = key(False, "Whether its last reading freezes.")
    dropout: Flag = key(False, "Whether it gives no reading.")

    @model_validator(mode="after")
    def _fails_one_way(self) -> Self:
        if (self.offset is not None) + (self.stuck_at is not None) + self.stuck + self.dropout != 1:
            raise ValueError("must have exactly one of offset, stuck_at, stuck = true and dropout = true.")
        return self

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        if self.offset is not None:
            effects.add("offset", self.offset)
        elif self.dropout:
            effects.replace("is_silent", True)
        else:
            effects.replace("is_stuck", True)
            effects.replace("stuck_at", math.nan if self.stuck_at is None else self.stuck_at)


class CurrentSensorFault(OtherSensorFault):
    """The pack's current sensor fails."""

    offset: Amperes | None = key(None, "Added to its reading.")
    stuck_at: Amperes | None = key(None, "The value that it always reads.")

    def part(self, sensors: Sensors) -> Part:
        return "sensor", sensors.count


class TemperatureSensorFault(OtherSensorFault):
    """A cell's temperature sensor fails."""

    cell: Whole = key(REQUIRED, "The cell, from 1.")
    offset: Kelvins | None = key(None, "Added to its reading.")
    stuck_at: Temperature | None = key(None, "The value that it always reads.")

    def part(self, sensors: Sensors) -> Part:
        return "sensor", sensors.count + self.cell

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        super().apply_conditions(effects, pack)
        if self.stuck_at is not None:
            effects.replace("stuck_at", self.stuck_at - ZERO_CELSIUS)
