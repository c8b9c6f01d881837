"""Which of the events in force the plant really has. Where two set the same thing, one overrides the other."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packemu.broker.network.link_table import LinkIndex
from packemu.broker.network.links import QUALITIES, LinkChange
from packemu.core.arrays import Indices
from packemu.core.timeline import Event
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.events.load import LoadChange
from packemu.plant.plant import Plant

_HIDDEN_BY = {
    "offset": {"is_stuck", "is_silent", "is_open"},
    "dead_band": {"is_stuck", "is_silent"},
    "is_reversed": {"is_stuck", "is_silent"},
    "is_stuck": {"is_silent"},
    "stuck_on": {"is_dead"},
}
"""A fault with the first field has no effect while its part has one of the others, whichever began first."""
_HOLD_ONE_VALUE = {"stuck_at", "dead_band", "stuck_on"}
"""Of two faults that set one of these fields, the later one holds."""
_PARTS_THAT_OVERRIDE = {"sensor": "sensor", "lead": "lead", "module": "module", "command": "module"}
"""By the plant's kind of part: the hardware that it is. The faults of a cell add up."""
_NOBODY = -1


@dataclass(frozen=True)
class Override:
    """What keeps an event in force from acting."""

    by: Event
    links_left: Indices | None = None
    """If it is overridden only in part: the directed links on which it still sets a value."""


def overrides(in_force: Sequence[Event], plant: Plant, index: LinkIndex) -> dict[int, Override]:
    """By the id of each event that is overridden. `in_force` is in the order in which the events started."""
    loads = [event for event in in_force if isinstance(event, LoadChange)]
    of_loads = {id(event): Override(loads[-1]) for event in loads[:-1]}
    return of_loads | _of_hardware(in_force, plant) | _of_links(in_force, index)


def links_named_by(event: LinkChange, index: LinkIndex) -> Indices:
    """The directed links that it acts on."""
    return np.concatenate([index.between(*ends) for ends in event.ends])


def _of_links(in_force: Sequence[Event], index: LinkIndex) -> dict[int, Override]:
    """Each quality of each link has the value of the last event that set it. Nothing overrides a link that is cut."""
    events = [event for event in in_force if isinstance(event, LinkChange) and not event.cuts]
    holders = np.full((len(QUALITIES), index.sender.size), _NOBODY)
    claims = []
    for place, event in enumerate(events):
        qualities = np.flatnonzero([getattr(event, name) is not None for name in QUALITIES])
        links = links_named_by(event, index)
        holders[np.ix_(qualities, links)] = place
        claims.append((qualities, links))
    found = {}
    for place, (qualities, links) in enumerate(claims):
        held_by = holders[np.ix_(qualities, links)]
        if (held_by != place).any():
            links_left = links[(held_by == place).any(axis=0)]
            found[id(events[place])] = Override(events[held_by.max()], links_left if links_left.size else None)
    return found


def _of_hardware(in_force: Sequence[Event], plant: Plant) -> dict[int, Override]:
    found = {}
    for faults in _faults_by_part(in_force, plant):
        for place, (event, fields) in enumerate(faults):
            hiding = {other for field in fields for other in _HIDDEN_BY.get(field, ())}
            replacing = fields & _HOLD_ONE_VALUE
            winners = [later for later, its_fields in faults[place + 1 :] if its_fields & replacing]
            winners += [other for other, its_fields in faults if its_fields & hiding and other is not event]
            if winners:
                found[id(event)] = Override(winners[-1])
    return found


def _faults_by_part(in_force: Sequence[Event], plant: Plant) -> list[list[tuple[Event, set[str]]]]:
    """For each sensor, lead and module with a fault: its events, each with the fields that it sets."""
    by_part: dict[tuple[str, int], list[tuple[Event, set[str]]]] = defaultdict(list)
    for event in in_force:
        if not isinstance(event, PlantEvent):
            continue
        part: Part | None = event.part(plant.sensors)
        if part is not None and part[0] in _PARTS_THAT_OVERRIDE:
            effects = Effects()
            event.apply_conditions(effects, plant.pack)
            by_part[_PARTS_THAT_OVERRIDE[part[0]], part[1]].append((event, set(effects.by_field)))
    return list(by_part.values())
