"""Faults of a sensor or of a sense lead."""

import math
from itertools import pairwise
from typing import ClassVar, Self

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


class LeadFault(PlantEvent, LastingEvent):
    """A fault of one sense lead."""

    lead: int

    def part(self, sensors: Sensors) -> Part:
        return "lead", self.lead

    def describe(self) -> str:
        return f"{self.type}, lead {self.lead}"


class LeadOffset(LeadFault):
    """A corroded or loose sense lead. The sensor below it reads too high, and the sensor above it as much too low."""

    lead: Whole = key(REQUIRED, "The lead at the top of this cell. Lead 0 is the pack's negative end.", ge=0)
    offset: Volts = key(REQUIRED, "The error in that lead's potential.")

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if not any(self.lead in (first - 1, last) for first, last in sensors.spans):
            raise SettingError(
                "lead", f"no sensor starts or ends at the top of cell {self.lead}. Name the last cell of a sensor."
            )

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.add("offset", self.offset)


class OpenWire(LeadFault):
    """A sense lead breaks. The two sensors that share it each read half of their sum.

    Neither of the two cells at the lead can be balanced. On a circuit without `cells_per_module`, that switches off
    every module that has one of them.
    """

    lead: Whole = key(REQUIRED, "The lead at the top of this cell.", ge=0)

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        shared = [below[1] for below, above in pairwise(sensors.spans) if above[0] == below[1] + 1]
        if self.lead not in shared:
            nearest = min(shared, key=lambda lead: abs(lead - self.lead), default=None)
            advice = f"Name a lead between two sensors, such as {nearest}. " if nearest else ""
            raise SettingError(
                "lead",
                f"no two sensors share lead {self.lead}. {advice}"
                'For a lead that only one sensor uses, take sensor-stuck with voltage = "0 V".',
            )

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_open", True)


class OtherSensorFault(PlantEvent, LastingEvent):
    """A fault of a current or temperature sensor."""

    offset: float | None = None
    stuck_at: float | None = None
    stuck: Flag = key(False, "Whether its last reading freezes.")
    dropout: Flag = key(False, "Whether it gives no reading.")

    ways_to_fail: ClassVar[tuple[str, ...]] = ("offset", "stuck_at", "stuck = true", "dropout = true")

    @model_validator(mode="after")
    def _fails_one_way(self) -> Self:
        values = [getattr(self, way.split()[0]) for way in self.ways_to_fail]
        if sum(value is not None and value is not False for value in values) != 1:
            *others, last = self.ways_to_fail
            raise ValueError(f"must have exactly one of {', '.join(others)} and {last}.")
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
    dead_band: Amperes | None = key(None, "A reading that is smaller than this becomes zero.", gt=0)
    reversed: Flag = key(False, "Whether it reads the current with the wrong sign.")

    ways_to_fail = (*OtherSensorFault.ways_to_fail, "dead_band", "reversed = true")

    def part(self, sensors: Sensors) -> Part:
        return "sensor", sensors.count

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        if self.dead_band is not None:
            effects.replace("dead_band", self.dead_band)
        elif self.reversed:
            effects.replace("is_reversed", True)
        else:
            super().apply_conditions(effects, pack)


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
