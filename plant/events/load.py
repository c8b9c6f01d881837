"""A change of load."""

from packemu.core.timeline import LastingEvent
from packemu.plant.cells.base import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Conditions, PlantEvent
from packemu.plant.load.settings import LoadSettings


class LoadChange(LoadSettings, PlantEvent, LastingEvent):
    """Takes the place of `[load]`, with the same keys. Meanwhile a profile there runs on, and steps wait."""

    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        self.check_against(string)

    def impose(self, conditions: Conditions) -> None:
        conditions.load = self
