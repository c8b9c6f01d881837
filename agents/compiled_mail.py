"""The packets of compiled agents: what each has heard of its neighbours, and the message that it sends.

Two stages do for every module what `packemu.agents.agent` does for one, and serve any rule. A receiver gets a copy of
what the network has delivered to it, and of nothing else.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.rule import is_whole
from packemu.agents.controllers.view import NEVER
from packemu.broker.protocol import Setup
from packemu.core.arrays import Array, Indices, record, records
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap, cells_of
from packemu.core.signals import MESSAGES, READINGS, Delivery, Readings, Replies
from packemu.core.stages import Stage

IGNORE, HOLD, SWITCH_OFF = range(3)
"""The values of `controller.when_stale`."""
ALL_LINKS, NOT_STEPPED = -1, -2


class _Link:
    """A `Neighbor`, as its receiver holds it. A sender's messages are numbered, and the number rises with a change."""

    place: int
    """Among the links of the pack."""
    module: int
    offset: int
    voltage: Annotated[Array, 2]
    """Of its first and its last cell. A rule looks at no other cell of a neighbour."""
    age: float
    reading_tick: int
    message_tick: int
    message_number: int


class _Slot:
    """Where a module's parts of the shared arrays are, and what it said last."""

    first_link: int
    end_link: int
    usable: int
    """ALL_LINKS, NOT_STEPPED, or how many of its links are in `usable_links`, when some are stale."""
    first_said: int
    room: int
    """For the numbers of one message."""
    length: int
    """Of this tick's message in its outbox."""
    message_number: int
    last_length: int
    last_size: int


class _Options:
    period: float
    when_stale: int
    stale_ticks: int
    history_ticks: int
    sensorless: bool
    steps_without_reading: bool
    message_group: int


class Boxes(NamedTuple):
    """What the agents' own stage reads and writes. An inbox is a link's message, and begins with NaN if it has none."""

    options: _Options
    slots: Any
    links: Any
    inboxes: Array
    usable_links: Any
    usable_inboxes: Array
    outboxes: Array


class _Mail(NamedTuple):
    options: _Options
    slots: Any
    links: Any
    inboxes: Array
    past_number: Indices
    """A ring over the ticks: the number of each module's message, or -1."""
    said: Array
    """Each module's latest messages, in a ring over their numbers."""


@inner_kernel
def has_arrived(options: _Options, sent: int, newest: int, tick: int) -> bool:
    """Whether the network has delivered a packet that is newer than the `newest` so far, and still in the history."""
    return sent > newest and sent >= 0 and sent > tick - options.history_ticks


@inner_kernel
def is_forgotten(options: _Options, sent: int, tick: int) -> bool:
    """Whether a message is stale, and `when_stale` does not hold it."""
    return options.when_stale != HOLD and sent < tick - options.stale_ticks


@inner_kernel
def _hear_message(mail: _Mail, index: int, sent: int, tick: int) -> None:
    options, slots, links, inboxes, past_number, said = mail
    link, ring = links[index], len(past_number) - 1
    if has_arrived(options, sent, link.message_tick, tick):
        link.message_tick, number = sent, past_number[sent & ring, link.module - 1]
        if number != link.message_number:
            sender, link.message_number = slots[link.module - 1], number
            start = sender.first_said + (number & ring) * sender.room
            for place in range(sender.room):
                inboxes[index, place] = said[start + place]
    if link.message_number < 0 or is_forgotten(options, link.message_tick, tick):
        link.message_number, inboxes[index, 0] = -1, math.nan


@inner_kernel
def _is_usable(options: _Options, link: _Link, oldest: int) -> bool:
    return link.reading_tick >= oldest or (options.steps_without_reading and link.message_tick > oldest)


def _listen(data: tuple[_Mail, ModuleMap, Array, Array, Delivery, Any, Array], tick: int) -> None:
    mail, modules, voltage, past_voltage, (heard, crashed), usable_links, usable_inboxes = data
    options, slots, links, inboxes = mail.options, mail.slots, mail.links, mail.inboxes
    ring, oldest = len(past_voltage) - 1, tick - options.stale_ticks
    for module in range(len(slots)):
        past_voltage[tick & ring, module, 0] = voltage[modules.first_cell[module]]
        past_voltage[tick & ring, module, 1] = voltage[modules.first_cell[module] + modules.cell_count[module] - 1]
    for module in range(len(slots)):
        slot, all_fresh, may_step = slots[module], True, not crashed[module]
        for index in range(slot.first_link, slot.end_link):
            link, sent = links[index], heard[READINGS, index]
            if crashed[module]:
                link.reading_tick, link.message_tick, link.message_number = NEVER, NEVER, -1
                link.voltage[0] = link.voltage[1] = inboxes[index, 0] = math.nan
                continue
            if has_arrived(options, sent, link.reading_tick, tick):
                link.reading_tick = sent
                link.voltage[0] = past_voltage[sent & ring, link.module - 1, 0]
                link.voltage[1] = past_voltage[sent & ring, link.module - 1, 1]
            link.age = (tick - link.reading_tick) * options.period
            if slot.room:
                _hear_message(mail, index, heard[MESSAGES, index], tick)
            all_fresh &= _is_usable(options, link, oldest)
        if not (options.sensorless or options.steps_without_reading):
            for cell in cells_of(modules, module):
                may_step &= not math.isnan(voltage[cell])
        if not may_step or (options.when_stale == SWITCH_OFF and not all_fresh):
            slot.usable = NOT_STEPPED
        elif all_fresh:
            slot.usable = ALL_LINKS
        else:
            slot.usable = 0
            for index in range(slot.first_link, slot.end_link):
                if _is_usable(options, links[index], NEVER + 1 if options.when_stale == HOLD else oldest):
                    usable_links[slot.first_link + slot.usable] = links[index]
                    for place in range(max(slots[links[index].module - 1].room, 1)):
                        usable_inboxes[slot.first_link + slot.usable, place] = inboxes[index, place]
                    slot.usable += 1


@inner_kernel
def _packed_size(number: float) -> int:
    """The bytes that msgpack takes for a number of a message."""
    if not is_whole(number):
        return 9
    return 1 if -32 <= number < 128 else 2 if -128 <= number < 256 else 3 if -32768 <= number < 65536 else 5


def _publish(data: tuple[_Mail, Array, Indices, Any], tick: int) -> None:
    """A message goes out with the next tick's readings."""
    (options, slots, _, _, past_number, said), outboxes, message_bytes, message_changed = data
    ring, group = len(past_number) - 1, options.message_group
    for module in range(len(slots)):
        slot, length = slots[module], slots[module].length
        start, changed = slot.first_said + (slot.message_number & ring) * slot.room, 0 < length != slot.last_length
        for place in range(length):
            changed |= outboxes[module, place] != said[start + place]
        if changed:
            slot.message_number += 1
            start = slot.first_said + (slot.message_number & ring) * slot.room
            slot.last_length, slot.last_size = length, 1 + length // group if group else 1 if length < 16 else 3
            for place in range(length):
                said[start + place] = outboxes[module, place]
                slot.last_size += _packed_size(outboxes[module, place])
        past_number[(tick + 1) & ring, module] = slot.message_number if length else -1
        message_bytes[module], message_changed[module] = slot.last_size if length else 0, changed


def ring_ticks(setup: Setup) -> int:
    """The ticks in a ring of past values. It is a power of two, so that `&` finds a tick's place."""
    return 1 << setup.history_ticks.bit_length()


def _lay_out(setup: Setup, rooms: list[int], ring: int) -> tuple[Any, Any]:
    """Each module's slot, and all the links."""
    slots, places = records(_Slot, len(rooms)), [place for heard in setup.neighbors for place in heard]
    slots["end_link"] = np.cumsum([*map(len, setup.neighbors)])
    slots["first_link"][1:] = slots["end_link"][:-1]
    slots["room"], slots["first_said"] = rooms, ring * (np.cumsum(rooms) - rooms)
    links = records(_Link, len(places))
    links["place"] = np.arange(len(places))
    links["module"], links["offset"] = np.array(places, np.int64).reshape(-1, 2).T
    links["reading_tick"], links["message_tick"], links["message_number"] = NEVER, NEVER, -1
    links["voltage"] = math.nan
    return slots, links


def compile_mail(
    setup: Setup,
    kind: type[Controller],
    settings: ControllerSettings,
    rooms: list[int],
    readings: Readings,
    delivery: Delivery,
    replies: Replies,
    message_group: int = 0,
) -> tuple[Boxes, Stage, Stage]:
    """The agents' boxes, the stage that fills their inboxes, and the stage that empties their outboxes.

    `rooms` has the most numbers in each module's message.
    """
    ring, modules = ring_ticks(setup), len(rooms)
    slots, links = _lay_out(setup, rooms, ring)
    options = record(
        _Options,
        period=settings.period,
        when_stale=("ignore", "hold", "off").index(settings.when_stale),
        stale_ticks=setup.stale_ticks,
        history_ticks=setup.history_ticks,
        sensorless=kind.sensorless,
        steps_without_reading=kind.steps_without_reading,
        message_group=message_group,
    )
    inboxes, outboxes = np.full((len(links), max(1, *rooms)), np.nan), np.zeros((modules, max(1, *rooms)))
    boxes = Boxes(options, slots, links, inboxes, links.copy(), np.zeros(inboxes.shape), outboxes)
    mail = _Mail(options, slots, links, inboxes, np.full((ring, modules), -1), np.zeros(ring * sum(rooms)))
    past_voltage = np.zeros((ring, modules, 2))
    heard = mail, ModuleMap.of(setup.modules), readings.voltage, past_voltage, delivery
    return (
        boxes,
        Stage(_listen, (*heard, boxes.usable_links, boxes.usable_inboxes)),
        Stage(_publish, (mail, outboxes, replies.message_bytes, replies.message_changed)),
    )
