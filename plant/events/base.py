"""What physical events act on."""

from dataclasses import dataclass, field
from typing import Any

from packemu.core.arrays import Array
from packemu.core.timeline import Event
from packemu.plant.cells.base import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.load.settings import LoadSettings
from packemu.plant.sensors.voltage import SensorFaults


@dataclass
class Conditions:
    """The plant's faults. They are built afresh from the events in force, so overlaps undo cleanly."""

    parameters: Array
    cells_per_sensor: int
    load: LoadSettings
    sensors: SensorFaults = field(default_factory=SensorFaults)
    stuck: dict[int, Any] = field(default_factory=dict)
    """By module from 0: the command that it is stuck on, or None for the last one that it had."""
    dead: set[int] = field(default_factory=set)
    broken: frozenset[int] = frozenset()


class PlantEvent(Event):
    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        """Refuse what these cells or this circuit cannot undergo."""

    def strike(self, string: CellString, level: Array) -> str | None:
        """Change the cells' `level` in place, once. Returns a warning if it could not be done in full."""
        return None

    def impose(self, conditions: Conditions) -> None:
        """Add this event's effect for as long as it is in force."""
