"""A change of load, and a fault of the contactor that connects it."""

from packemu.core.timeline import LastingEvent
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.load.settings import LoadSettings
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors


class LoadChange(LoadSettings, PlantEvent, LastingEvent):
    """A load in place of `[load]`, with the same keys. Meanwhile a profile in `[load]` runs on, but its steps wait."""

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        self.check_against(string)


class ContactorWelded(PlantEvent, LastingEvent):
    """The contactor cannot open, under ideal protection either. The load still obeys its current limits."""

    def part(self, sensors: Sensors) -> Part:
        return "pack", 0

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_welded", True)
        pack.allow_overrun()
