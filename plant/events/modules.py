"""Faults of the balancing hardware. The module's agent is not told, and carries on."""

from typing import Any

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.cells.base import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Conditions, PlantEvent


class ModuleEvent(PlantEvent, LastingEvent):
    module: Whole = key(REQUIRED, "The module, from 1.")


class ModuleDead(ModuleEvent):
    """A module's switches stay open. Its diodes and windings are still there."""

    def impose(self, conditions: Conditions) -> None:
        conditions.dead.add(self.module - 1)


class ModuleStuck(ModuleEvent):
    """A module ignores its commands."""

    command: Any = key(None, "What it does instead. Its last command, if left out.")

    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        try:
            if self.command is not None:
                circuit.accept(self.command, string.level.size)
        except ValueError as error:
            raise SettingError("command", str(error)) from None

    def impose(self, conditions: Conditions) -> None:
        conditions.stuck[self.module - 1] = self.command


class CouplingOpen(ModuleEvent):
    """The winding link from a bridge to the next one breaks. In a ring, the last links to the first."""

    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        links = circuit.links(string.level.size)
        if not links:
            raise SettingError("type", f"this {circuit.type} circuit has no coupling to open. Use module-dead.")
        if self.module > links:
            raise SettingError("module", f"{self.module} has no link to a next bridge. Use 1 to {links}.")

    def impose(self, conditions: Conditions) -> None:
        conditions.broken |= {self.module - 1}
