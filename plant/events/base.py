"""What physical events act on, and keeping track of those in force."""

from collections import defaultdict
from itertools import islice
from typing import Any, ClassVar, Literal

from packemu.core.arrays import Records
from packemu.core.timeline import Event
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.integrator.advance import ModuleFaults
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors

Part = tuple[Literal["cell", "cooling", "sensor", "lead", "module", "coupling"], int]
"""A kind of part, and which one from 0."""


class PlantEvent(Event):
    """An event that acts on the cells, the sensors, the balancing hardware or the load."""

    changes_cells: ClassVar[bool] = False
    """Whether the cells' voltages and stored energy must be worked out again when it starts or ends."""
    fault_fields: ClassVar[tuple[str, ...]] = ()
    """The fields of its part's faults that it sets. No other kind of event sets them on the same part."""
    overrides: ClassVar[bool] = False
    """Whether the latest event of its kind alone decides those fields."""

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        """Refuse what this pack cannot undergo."""

    def apply_step(self, pack: Pack) -> str | None:
        """Change the cells' charge, once. Returns a warning if that could not be done in full."""
        return None

    def part(self, sensors: Sensors) -> Part | None:
        """The one part whose faults it changes while it is in force."""
        return None

    def apply_conditions(self, faults: Any, pack: Pack) -> None:
        """Add its effect to that part's record of faults."""

    def undo_conditions(self, faults: Any) -> bool:
        """Take its effect out again, if that needs no knowledge of the other events. Returns whether it did."""
        return False


class Conditions:
    """The faults in force. Starting or ending one does not go through those of other parts or other kinds."""

    def __init__(self, pack: Pack, sensors: Sensors, modules: Records[ModuleFaults]) -> None:
        self._pack, self._sensors = pack, sensors
        self._faults: dict[str, Any] = {
            "cell": pack.string.cells["faults"],
            "cooling": pack.model.pack_faults,
            "sensor": sensors.faults,
            "lead": sensors.lead_offsets.view([("offset", float)]),
            "module": modules,
            "coupling": pack.model.port.broken.view([("is_open", bool)]),
        }
        self._sound = {kind: faults.copy() for kind, faults in self._faults.items()}
        self._in_force: dict[tuple[Part, type], dict[int, PlantEvent]] = defaultdict(dict)

    def start(self, event: PlantEvent) -> None:
        """Apply an event on top of those in force."""
        if (part := event.part(self._sensors)) is not None:
            self._in_force[part, type(event)][id(event)] = event
            event.apply_conditions(self._faults[part[0]][part[1]], self._pack)

    def end(self, event: PlantEvent) -> None:
        """Undo an event that is in force."""
        if (part := event.part(self._sensors)) is None:
            return
        (kind, place), others = part, self._in_force[part, type(event)]
        del others[id(event)]
        faults = self._faults[kind][place]
        if not (others and event.undo_conditions(faults)):
            for name in event.fault_fields:
                faults[name] = self._sound[kind][place][name]
            for other in islice(reversed(others.values()), 1) if event.overrides else others.values():
                other.apply_conditions(faults, self._pack)
