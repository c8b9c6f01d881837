"""A change of load."""

from packemu.core.timeline import LastingEvent
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import PlantEvent
from packemu.plant.load.settings import LoadSettings
from packemu.plant.sensors.sampling import Sensors


class LoadChange(LoadSettings, PlantEvent, LastingEvent):
    """Takes the place of `[load]`, with the same keys. Meanwhile a profile there runs on, and steps wait."""

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        self.check_against(string)
