"""Faults of the balancing hardware. The module's agent is not told, and carries on."""

from typing import Any

import numpy as np

from packemu.core.commands import RefusedCommand
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors


class ModuleEvent(PlantEvent, LastingEvent):
    """A fault of one module."""

    module: Whole = key(REQUIRED, "The module, from 1.")

    def part(self, sensors: Sensors) -> Part:
        return "module", self.module - 1


class ModuleDead(ModuleEvent):
    """A module's switches stay open. Its diodes and windings are still there."""

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_dead", True)


class ModuleStuck(ModuleEvent):
    """A module ignores its commands."""

    depends_on_pack = True
    command: Any = key(None, "What it does instead. Its last command, if left out.")

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        try:
            if self.command is not None:
                circuit.command_format(string.count).encode(self.command, self.module)
        except RefusedCommand as error:
            raise SettingError("command", f"for module {self.module}, {error}") from None

    def part(self, sensors: Sensors) -> Part:
        return "command", self.module - 1

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        last = pack.model.port.commands[self.module - 1]
        row = last if self.command is None else pack.command_format.encode(self.command, self.module)
        effects.replace("stuck_on", np.array(row))


class CouplingOpen(ModuleEvent):
    """The winding link from a bridge to the next one breaks. In a ring, the last links to the first."""

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        links = circuit.links(string.count)
        if not links:
            raise SettingError("type", f"this {circuit.type} circuit has no coupling to open. Use module-dead.")
        if self.module > links:
            raise SettingError("module", f"{self.module} has no link to a next bridge. Use 1 to {links}.")

    def part(self, sensors: Sensors) -> Part:
        return "coupling", self.module - 1

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.replace("is_open", True)
