"""All the agents of a pack as one compiled stage, for the built-in controllers that are a `Rule`.

It does for every module what `packemu.agents.agent` does for one. A rule is handed its own module's rows, and copies of
what the network has delivered to it. It cannot reach anything else.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from packemu.agents.agent import describe_modules
from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.rule import Answer, Rule, is_whole
from packemu.agents.controllers.view import NEVER
from packemu.agents.plugins import find_controller
from packemu.broker.protocol import Setup
from packemu.core.arrays import Array, Indices, record, record_type, records
from packemu.core.commands import OFF_CODE, SILENT
from packemu.core.kernels import inner_kernel
from packemu.core.signals import MESSAGES, READINGS, Delivery, Readings, Replies
from packemu.core.stages import Stage

IGNORE, HOLD, SWITCH_OFF = range(3)
"""The values of `controller.when_stale`."""
ALL_LINKS, NOT_STEPPED = -1, -2


class _Link:
    """A `Neighbor`, as its receiver holds it. A sender's messages are numbered, and the number rises with a change."""

    module: int
    offset: int
    voltage: Annotated[Array, 2]
    age: float
    reading_tick: int
    message_tick: int
    message_number: int


class _Slot:
    """Where a module's parts of the shared arrays begin, and what it said last."""

    first_link: int
    end_link: int
    first_memory: int
    end_memory: int
    first_said: int
    room: int
    """For the numbers of one message."""
    message_number: int
    length: int
    size: int
    down: bool


class _NoCell:
    soc: float
    suspect: bool


class _Options:
    period: float
    when_stale: int
    stale_ticks: int
    history_ticks: int
    needs_reading: bool
    message_group: int


class _Agent(NamedTuple):
    """What a rule finds on a `Rule`."""

    state: Any
    cells: Any
    memory: Array
    table: Array
    outbox: Array
    inbox: Array


class _View(NamedTuple):
    tick: int
    voltage: Array
    temperature: Array
    current: float
    neighbors: Any


class _Kept(NamedTuple):
    """All that a crash erases."""

    states: Any
    cells: Any
    memory: Array
    outboxes: Array


class _Crew(NamedTuple):
    readings: Readings
    delivery: Delivery
    replies: Replies
    options: _Options
    slots: Any
    kept: _Kept
    fresh: _Kept
    table: Array
    links: Any
    inboxes: Array
    usable_links: Any
    usable_inboxes: Array
    """These two hold one module's links without the stale ones."""
    past_voltage: Array
    past_number: Indices
    """These two are rings over the ticks: each module's reading, and the number of its message or -1."""
    said: Array
    """Each module's latest messages, in a ring over their numbers."""


def rule(agent: _Agent, view: _View) -> Answer:
    """The name to which a stage binds its controller's rule."""
    raise NotImplementedError


@inner_kernel
def _restart(crew: _Crew, module: int) -> None:
    slot, kept, fresh = crew.slots[module], crew.kept, crew.fresh
    kept.states[module] = fresh.states[module]
    for cell in range(kept.cells.shape[1]):
        kept.cells[module, cell] = fresh.cells[module, cell]
        crew.replies.estimated_soc[module, cell], crew.replies.suspect[module, cell] = math.nan, False
    for place in range(slot.first_memory, slot.end_memory):
        kept.memory[place] = fresh.memory[place]
    for place in range(slot.room):
        kept.outboxes[module, place] = fresh.outboxes[module, place]
    for index in range(slot.first_link, slot.end_link):
        link = crew.links[index]
        link.reading_tick, link.message_tick, link.message_number = NEVER, NEVER, -1
        link.voltage[0] = link.voltage[1] = crew.inboxes[index, 0] = math.nan


@inner_kernel
def _hear_message(crew: _Crew, index: int, tick: int) -> None:
    link, options, ring = crew.links[index], crew.options, len(crew.past_number) - 1
    sent = crew.delivery.heard[MESSAGES, index]
    if sent > link.message_tick and sent >= 0 and sent > tick - options.history_ticks:
        link.message_tick, number = sent, crew.past_number[sent & ring, link.module - 1]
        if number != link.message_number:
            sender, link.message_number = crew.slots[link.module - 1], number
            start = sender.first_said + (number & ring) * sender.room
            for place in range(sender.room):
                crew.inboxes[index, place] = crew.said[start + place]
    if link.message_number < 0 or (options.when_stale != HOLD and link.message_tick < tick - options.stale_ticks):
        link.message_number, crew.inboxes[index, 0] = -1, math.nan


@inner_kernel
def _hear_reading(crew: _Crew, index: int, tick: int) -> None:
    link, sent = crew.links[index], crew.delivery.heard[READINGS, index]
    if sent > link.reading_tick and sent >= 0 and sent > tick - crew.options.history_ticks:
        link.reading_tick, row = sent, sent & (len(crew.past_voltage) - 1)
        link.voltage[0] = crew.past_voltage[row, link.module - 1, 0]
        link.voltage[1] = crew.past_voltage[row, link.module - 1, 1]
    link.age = (tick - link.reading_tick) * crew.options.period


@inner_kernel
def _is_usable(link: _Link, oldest: int) -> bool:
    return link.reading_tick >= oldest


@inner_kernel
def _gather_usable(crew: _Crew, slot: _Slot, oldest: int) -> int:
    count = 0
    for index in range(slot.first_link, slot.end_link):
        if _is_usable(crew.links[index], oldest):
            crew.usable_links[count] = crew.links[index]
            for place in range(crew.slots[crew.links[index].module - 1].room):
                crew.usable_inboxes[count, place] = crew.inboxes[index, place]
            count += 1
    return count


@inner_kernel
def _packed_size(numbers: Array, length: int, group: int) -> int:
    """The bytes that msgpack takes for a message."""
    size = 1 + length // group if group else 1 if length < 16 else 3
    for place in range(length):
        number = numbers[place]
        if not is_whole(number):
            size += 9
        else:
            size += 1 if -32 <= number < 128 else 2 if -128 <= number < 256 else 3 if -32768 <= number < 65536 else 5
    return size


@inner_kernel
def _publish(crew: _Crew, module: int, length: int, tick: int) -> None:
    """A message goes out with the next tick's readings."""
    slot, outbox, ring = crew.slots[module], crew.kept.outboxes[module], len(crew.past_number) - 1
    start, changed = slot.first_said + (slot.message_number & ring) * slot.room, 0 < length != slot.length
    for place in range(length):
        changed |= outbox[place] != crew.said[start + place]
    if changed:
        slot.message_number += 1
        start = slot.first_said + (slot.message_number & ring) * slot.room
        for place in range(length):
            crew.said[start + place] = outbox[place]
        slot.length, slot.size = length, _packed_size(outbox, length, crew.options.message_group)
    crew.past_number[(tick + 1) & ring, module] = slot.message_number if length else -1
    crew.replies.message_bytes[module], crew.replies.message_changed[module] = slot.size if length else 0, changed


@inner_kernel
def _listen(crew: _Crew, module: int, tick: int) -> int:
    """Take in what has arrived. Returns ALL_LINKS, NOT_STEPPED, or how many links it has put in `usable_links`."""
    slot, options = crew.slots[module], crew.options
    oldest, all_fresh = tick - options.stale_ticks, True
    for index in range(slot.first_link, slot.end_link):
        _hear_reading(crew, index, tick)
        if slot.room:
            _hear_message(crew, index, tick)
        all_fresh &= _is_usable(crew.links[index], oldest)
    if options.needs_reading:
        for cell in range(crew.readings.voltage.shape[1]):
            if math.isnan(crew.readings.voltage[module, cell]):
                return NOT_STEPPED
    if all_fresh:
        return ALL_LINKS
    if options.when_stale == SWITCH_OFF:
        return NOT_STEPPED
    return _gather_usable(crew, slot, NEVER + 1 if options.when_stale == HOLD else oldest)


def _step_all(crew: _Crew, tick: int) -> int:
    (voltage, temperature, current), kept, replies = crew.readings, crew.kept, crew.replies
    for module in range(len(voltage)):
        past = crew.past_voltage[tick & (len(crew.past_voltage) - 1), module]
        past[0], past[1] = voltage[module, 0], voltage[module, voltage.shape[1] - 1]
    for module in range(len(voltage)):
        slot, code, length = crew.slots[module], OFF_CODE, 0
        usable = NOT_STEPPED if crew.delivery.crashed[module] else _listen(crew, module, tick)
        if crew.delivery.crashed[module]:
            code = SILENT
            if not slot.down:
                _restart(crew, module)
        elif usable != NOT_STEPPED:
            links, inboxes, first, end = crew.links, crew.inboxes, slot.first_link, slot.end_link
            if usable != ALL_LINKS:
                links, inboxes, first, end = crew.usable_links, crew.usable_inboxes, 0, usable
            memory, cells = kept.memory[slot.first_memory : slot.end_memory], kept.cells[module]
            agent = _Agent(kept.states[module], cells, memory, crew.table, kept.outboxes[module], inboxes[first:end])
            view = _View(tick, voltage[module], temperature[module], current[0], links[first:end])
            code, length = rule(agent, view)
            for cell in range(len(cells)):
                replies.estimated_soc[module, cell], replies.suspect[module, cell] = (
                    cells[cell].soc,
                    cells[cell].suspect,
                )
        slot.down, replies.commands[module] = crew.delivery.crashed[module], code
        if slot.room:
            _publish(crew, module, length, tick)
    return 0


def _values(plain: Any) -> tuple[Any, ...]:
    return tuple(value if isinstance(value, float | int | list) else _values(value) for value in vars(plain).values())


def _as_records(plains: Sequence[Any]) -> Any:
    fields: type = type(plains[0]) if plains else _NoCell
    return np.array([_values(plain) for plain in plains], record_type(fields))


def _kept_by(agents: Sequence[Rule[Any]]) -> _Kept:
    cells = _as_records([cell for agent in agents for cell in agent.cells])
    outboxes = np.zeros((len(agents), max(1, *(len(agent.outbox) for agent in agents))))
    for row, agent in zip(outboxes, agents, strict=True):
        row[: len(agent.outbox)] = agent.outbox
    return _Kept(
        _as_records([agent.state for agent in agents]),
        cells.reshape(len(agents), len(agents[0].cells)),
        np.array([number for agent in agents for number in agent.memory], float),
        outboxes,
    )


def _lay_out(agents: Sequence[Rule[Any]], setup: Setup, ring: int) -> tuple[Any, Any]:
    """Each module's slot, and all the links."""
    slots, places = records(_Slot, len(agents)), [place for heard in setup.neighbors for place in heard]
    for name, sizes in (("link", [*map(len, setup.neighbors)]), ("memory", [len(agent.memory) for agent in agents])):
        slots[f"end_{name}"] = np.cumsum(sizes)
        slots[f"first_{name}"] = slots[f"end_{name}"] - sizes
    slots["room"] = [len(agent.outbox) for agent in agents]
    slots["first_said"] = ring * (np.cumsum(slots["room"]) - slots["room"])
    links = records(_Link, len(places))
    links["module"], links["offset"] = np.array(places, np.int64).reshape(-1, 2).T
    links["reading_tick"], links["message_tick"], links["message_number"] = NEVER, NEVER, -1
    links["voltage"] = math.nan
    return slots, links


def compile_crew(setup: Setup, readings: Readings, delivery: Delivery, replies: Replies) -> Stage | None:
    """A stage that fills `replies` at each tick; None if the controller only runs as Python."""
    kind: Any = find_controller(setup.controller["type"])
    if kind not in BUILT_IN or not issubclass(kind, Rule):
        return None
    settings = kind.Settings.model_validate(setup.controller)
    agents = [kind(settings, module) for module in describe_modules(setup)]
    if not agents[0].can_compile:
        return None
    ring = 1 << setup.history_ticks.bit_length()
    (slots, links), kept = _lay_out(agents, setup, ring), _kept_by(agents)
    options = record(
        _Options,
        period=settings.period,
        when_stale=("ignore", "hold", "off").index(settings.when_stale),
        stale_ticks=setup.stale_ticks,
        history_ticks=setup.history_ticks,
        needs_reading=not (kind.sensorless or kind.steps_without_reading),
        message_group=kind.message_group,
    )
    most_links, room = max(map(len, setup.neighbors)), kept.outboxes.shape[1]
    crew = _Crew(
        *(readings, delivery, replies, options, slots),
        kept=kept,
        fresh=_Kept(*(array.copy() for array in kept)),
        table=np.array(agents[0].table, float),
        links=links,
        inboxes=np.full((len(links), room), np.nan),
        usable_links=records(_Link, most_links),
        usable_inboxes=np.zeros((most_links, room)),
        past_voltage=np.zeros((ring, len(agents), 2)),
        past_number=np.full((ring, len(agents)), -1),
        said=np.zeros(ring * slots["room"].sum()),
    )
    return Stage(_step_all, crew, rule=kind.rule)
