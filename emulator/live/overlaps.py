"""Which of the events in force the plant really has. Where two set the same thing, one overrides the other."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packemu.broker.network.link_table import LinkIndex
from packemu.broker.network.links import QUALITIES, AgentCrash, LinkChange, Partition
from packemu.core.arrays import Indices
from packemu.core.timeline import Event
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.events.load import LoadChange
from packemu.plant.events.modules import ModuleStuck
from packemu.plant.events.sensors import OpenWire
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
    return of_loads | _of_hardware(in_force, plant) | _of_unwired_modules(in_force, plant) | _of_links(in_force, index)


def links_named_by(event: LinkChange, index: LinkIndex) -> Indices:
    """The directed links that it acts on."""
    return np.concatenate([index.between(*ends) for ends in event.ends])


def _links_cut_by(event: Event, index: LinkIndex) -> Indices | None:
    """The directed links that it holds down, if it is an event that does so."""
    if isinstance(event, Partition):
        return index.across(event.modules)
    if isinstance(event, AgentCrash):
        return index.between(None, event.module)
    return links_named_by(event, index) if isinstance(event, LinkChange) and event.cuts else None


def _of_links(in_force: Sequence[Event], index: LinkIndex) -> dict[int, Override]:
    """Each quality of each link has the value of the last event that set it, unless the link is down."""
    holders = np.full((len(QUALITIES), index.sender.size), _NOBODY)
    claims = {}
    for place, event in enumerate(in_force):
        if isinstance(event, LinkChange) and not event.cuts:
            qualities = np.flatnonzero([getattr(event, name) is not None for name in QUALITIES])
            links = links_named_by(event, index)
            holders[np.ix_(qualities, links)] = place
            claims[place] = qualities, links
    for place, event in enumerate(in_force):
        if (cut := _links_cut_by(event, index)) is not None:
            holders[:, cut] = place
    found = {}
    for place, (qualities, links) in claims.items():
        held_by = holders[np.ix_(qualities, links)]
        if (held_by != place).any():
            links_left = links[(held_by == place).any(axis=0)]
            winner = in_force[held_by[held_by != place].max()]
            found[id(in_force[place])] = Override(winner, links_left if links_left.size else None)
    return found


def _of_unwired_modules(in_force: Sequence[Event], plant: Plant) -> dict[int, Override]:
    """An open wire switches off even a stuck module, unless the circuit can leave out single cells."""
    if plant.pack.model.pack.acts_by_cell:
        return {}
    wires = [event for event in in_force if isinstance(event, OpenWire)]
    wire_at_cell = {cell: wire for wire in wires for cell in (wire.lead - 1, wire.lead)}
    return {
        id(event): Override(wire_at_cell[cell])
        for event in in_force
        if isinstance(event, ModuleStuck)
        for cell in plant.modules[event.module - 1]
        if cell in wire_at_cell
    }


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
