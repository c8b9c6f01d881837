"""What physical events act on, and keeping track of those in force."""

from collections import defaultdict
from typing import Any, ClassVar, Literal

from packemu.core.timeline import Event
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.effects import NO_EFFECT, Effect, Effects, EffectTree
from packemu.plant.integrator.modules import Modules
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors

Part = tuple[Literal["cell", "pack", "sensor", "lead", "module", "command", "coupling"], int]
"""A kind of part, and which one from 0."""


class PlantEvent(Event):
    """An event that acts on the cells, the sensors, the balancing hardware or the load."""

    changes_cells: ClassVar[bool] = False
    """Whether the cells' voltages and stored energy must be worked out again when it starts or ends."""
    depends_on_pack: ClassVar[bool] = False
    """Whether its effect is taken from the pack's state, and taken again when one of its kind ends on its part."""

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        """Refuse what this pack cannot undergo."""

    def apply_step(self, pack: Pack) -> str | None:
        """Change the cells' charge, once. Returns a warning if that could not be done in full."""
        return None

    def part(self, sensors: Sensors) -> Part | None:
        """The one part whose faults it changes while it is in force."""
        return None

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        """Say what it does to the fields of that part's faults."""


class Conditions:
    """The faults in force. Starting or ending an event does not go through the others."""

    def __init__(self, pack: Pack, sensors: Sensors, modules: Modules) -> None:
        self._pack, self._sensors = pack, sensors
        self._faults: dict[str, Any] = {
            "cell": pack.string.cells["faults"],
            "pack": pack.model.pack_faults,
            "sensor": sensors.faults,
            "lead": sensors.leads,
            "module": modules.is_dead.view([("is_dead", bool)]),
            "command": modules.stuck_on.view([("stuck_on", float, modules.stuck_on.shape[1:])])[:, 0],
            "coupling": pack.model.port.broken.view([("is_open", bool)]),
        }
        self._sound = {kind: faults.copy() for kind, faults in self._faults.items()}
        self._in_force: dict[tuple[Part, type], dict[int, PlantEvent]] = defaultdict(dict)
        self._fields_of_event: dict[int, list[str]] = {}
        self._trees: dict[tuple[Part, str], EffectTree] = defaultdict(EffectTree)

    def start(self, event: PlantEvent) -> None:
        """Apply an event on top of those in force."""
        if (part := event.part(self._sensors)) is not None:
            self._in_force[part, type(event)][id(event)] = event
            self._apply(event, part)

    def end(self, event: PlantEvent) -> None:
        """Undo an event that is in force."""
        if (part := event.part(self._sensors)) is None:
            return
        for field in self._fields_of_event.pop(id(event)):
            self._put(event, part, field, NO_EFFECT)
        same_kind = self._in_force[part, type(event)]
        del same_kind[id(event)]
        if event.depends_on_pack and same_kind:
            self._apply(next(reversed(same_kind.values())), part)

    def _apply(self, event: PlantEvent, part: Part) -> None:
        effects = Effects()
        event.apply_conditions(effects, self._pack)
        self._fields_of_event[id(event)] = list(effects.by_field)
        for field, effect in effects.by_field.items():
            self._put(event, part, field, effect)

    def _put(self, event: PlantEvent, part: Part, field: str, effect: Effect) -> None:
        kind, place = part
        tree = self._trees[part, field]
        tree.put(id(event), effect)
        self._faults[kind][place][field] = tree.total.applied_to(self._sound[kind][place][field])
