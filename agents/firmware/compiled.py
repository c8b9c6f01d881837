"""Firmware in the compiled tick loop. Its stages do for all modules what `controller.py` does for one.

So a tick costs one exchange with the firmware's process, however many modules there are.
"""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from packemu.agents.compiled_mail import (
    ALL_LINKS,
    NOT_STEPPED,
    Boxes,
    compile_mail,
    has_arrived,
    is_forgotten,
    ring_ticks,
)
from packemu.agents.firmware.answers import clear_answer, encode_commands, read_answer
from packemu.agents.firmware.controller import Firmware
from packemu.agents.firmware.memory import GUARD, MESSAGE_WORDS, Shared, packed_size, sparse_memory
from packemu.agents.firmware.process import FirmwareProcess
from packemu.broker.answers import refusal
from packemu.core.arrays import Array, Indices, Mask, Records, records
from packemu.core.commands import RefusedCommand
from packemu.core.commands.base import CommandFormat, switch_off
from packemu.core.errors import RunError
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap
from packemu.core.signals import MESSAGES, Delivery, Readings, Replies
from packemu.core.stages import PythonStage, Stage, call


class _Inbox:
    """What a link's rows in the shared memory hold."""

    reading_tick: int
    message_bytes: int
    voltage_pointer: int
    message_pointer: int


class _Past(NamedTuple):
    """Rings over the ticks, of what the modules have sent."""

    voltage: Array
    """By tick and by cell."""
    message_bytes: Indices
    """By tick and by module."""
    messages: Indices
    """By word, tick and module. In that order, short messages use little of the memory."""


class _Shown(NamedTuple):
    modules: ModuleMap
    readings: Readings
    delivery: Delivery
    boxes: Boxes
    past: _Past
    inboxes: Records[_Inbox]
    shared: Shared
    orders: Indices
    has_copy: Mask
    """By module: whether its firmware has been loaded since the start of the run, or since its last crash."""


@inner_kernel
def _words_in(message_bytes: int) -> int:
    return (message_bytes + 7) // 8


@inner_kernel
def _receive(data: _Shown, place: int, tick: int) -> None:
    """Copy what has newly arrived on one link."""
    link, inbox, past = data.boxes.links[place], data.inboxes[place], data.past
    sender, ring = link.module - 1, len(past.voltage) - 1
    if link.reading_tick > inbox.reading_tick:
        inbox.reading_tick = link.reading_tick
        first_cell = data.modules.first_cell[sender]
        for cell in range(data.modules.cell_count[sender]):
            data.shared.link_voltage[place, cell] = past.voltage[link.reading_tick & ring, first_cell + cell]
    sent = data.delivery.heard[MESSAGES, place]
    if has_arrived(data.boxes.options, sent, link.message_tick, tick):
        link.message_tick = sent
        inbox.message_bytes = past.message_bytes[sent & ring, sender]
        for word in range(_words_in(inbox.message_bytes)):
            data.shared.inboxes[place, word] = past.messages[word, sent & ring, sender]
    if link.message_tick < 0 or is_forgotten(data.boxes.options, link.message_tick, tick):
        inbox.message_bytes = 0


@inner_kernel
def _show_neighbor(data: _Shown, shown: Any, place: int, tick: int) -> None:
    link, inbox = data.boxes.links[place], data.inboxes[place]
    shown.module = link.module
    shown.offset = link.offset
    shown.cell_count = data.modules.cell_count[link.module - 1]
    shown.voltage = inbox.voltage_pointer
    shown.age = link.age
    shown.message_bytes = inbox.message_bytes
    shown.message = inbox.message_pointer if inbox.message_bytes else 0
    shown.message_age = (tick - link.message_tick + 1) * data.boxes.options.period if inbox.message_bytes else math.nan


@inner_kernel
def _show_view(data: _Shown, module: int, tick: int) -> None:
    view, slot = data.shared.views[module], data.boxes.slots[module]
    view.tick = tick
    view.time = tick * data.boxes.options.period
    view.current = data.readings.current[0]
    first_cell = data.modules.first_cell[module]
    for cell in range(data.modules.cell_count[module]):
        data.shared.voltage[module, cell] = data.readings.voltage[first_cell + cell]
        data.shared.temperature[module, cell] = data.readings.temperature[first_cell + cell]
    hears_all = slot.usable == ALL_LINKS
    count = slot.end_link - slot.first_link if hears_all else slot.usable
    view.neighbor_count = count
    for place in range(slot.first_link, slot.first_link + count):
        link = place if hears_all else data.boxes.usable_links[place].place
        _show_neighbor(data, data.shared.neighbors[place], link, tick)


def _show(data: _Shown, tick: int) -> None:
    """Fill the views, and order the modules that step."""
    slots, orders, past = data.boxes.slots, data.orders, data.past
    for cell in range(len(data.readings.voltage)):
        past.voltage[tick & (len(past.voltage) - 1), cell] = data.readings.voltage[cell]
    count = 0
    for module in range(len(slots)):
        if data.delivery.crashed[module]:
            data.has_copy[module] = False
            continue
        for place in range(slots[module].first_link, slots[module].end_link):
            _receive(data, place, tick)
        if slots[module].usable != NOT_STEPPED:
            _show_view(data, module, tick)
            clear_answer(data.shared.answers[module], data.shared.views[module].command_count)
            count += 1
            orders[count] = module if data.has_copy[module] else module + len(slots)
            data.has_copy[module] = True
    orders[0] = count


class _Answered(NamedTuple):
    slots: Any
    crashed: Mask
    answers: Any
    cell_counts: Indices
    command_counts: Indices
    most_message_bytes: int
    limits: Array
    replies: Replies
    past: _Past
    last_messages: Indices
    """A row for each module: the length of the last message that it gave, and then its words."""
    read_in_python: int
    """The handle of a stage that takes a module."""


def accept_row(row: Array, cells: int, limits: Array) -> bool:
    """The name to which a stage binds its format's function."""
    raise NotImplementedError


@inner_kernel
def _is_within_bounds(answer: Any, command_count: int, most_message_bytes: int) -> bool:
    is_within: bool = 0 <= answer.message_bytes <= most_message_bytes
    for place in range(GUARD):
        is_within &= answer.command[command_count + place] == 0.0
    return is_within


@inner_kernel
def _word_of_message(answer: Any, word: int, size: int) -> int:
    """The bytes after the end of the message are left out. They are the high ones, on the processors that numba has."""
    used_bytes = size - 8 * word
    value: int = answer.message[word]
    return value if used_bytes >= 8 else value & ((1 << 8 * used_bytes) - 1)


@inner_kernel
def _send_message(data: _Answered, module: int, size: int, tick: int) -> None:
    """It goes out with the next tick's readings."""
    past, answer, last = data.past, data.answers[module], data.last_messages
    slot = (tick + 1) & (len(past.voltage) - 1)
    past.message_bytes[slot, module] = size
    changed = 0 < size != last[module, 0]
    for word in range(_words_in(size)):
        value = _word_of_message(answer, word, size)
        changed |= value != last[module, 1 + word]
        past.messages[word, slot, module] = last[module, 1 + word] = value
    if size:
        last[module, 0] = size
    data.replies.message_bytes[module] = packed_size(size)
    data.replies.message_changed[module] = changed


def _take_answers(data: _Answered, tick: int) -> None:
    """Fill the replies. An answer that is not plainly right goes to Python, which takes it or says what is wrong."""
    replies = data.replies
    for module in range(len(data.slots)):
        replies.silent[module] = data.crashed[module]
        if data.slots[module].usable == NOT_STEPPED:
            switch_off(replies.commands, module)
            _send_message(data, module, 0, tick)
            continue
        answer, count = data.answers[module], data.command_counts[module]
        for place in range(count):
            replies.commands[module, place] = answer.command[place]
        fits = _is_within_bounds(answer, count, data.most_message_bytes)
        if not (fits and accept_row(replies.commands[module, :count], data.cell_counts[module], data.limits)):
            call(data.read_in_python, module)
        _send_message(data, module, answer.message_bytes, tick)


def _empty_past(ring: int, modules: int, cells: int) -> _Past:
    shape = MESSAGE_WORDS, ring, modules
    descriptor, memory = sparse_memory(8 * math.prod(shape))
    os.close(descriptor)
    return _Past(np.zeros((ring, cells)), np.zeros((ring, modules), np.int64), np.ndarray(shape, np.int64, memory))


class CompiledFirmware:
    """The agents of all modules. They take the `readings` and the `delivery`, and fill the `replies`."""

    def __init__(
        self,
        process: FirmwareProcess,
        settings: Any,
        form: CommandFormat,
        readings: Readings,
        delivery: Delivery,
        replies: Replies,
    ) -> None:
        setup, memory = process.setup, process.memory
        self._process, self._form, self._replies = process, form, replies
        modules, count = ModuleMap.of(setup.modules), len(setup.modules)
        boxes, listen, _ = compile_mail(setup, Firmware, settings, [0] * count, readings, delivery, replies)
        past = _empty_past(ring_ticks(setup), count, len(readings.voltage))
        inboxes = records(_Inbox, len(boxes.links))
        inboxes["reading_tick"] = -1
        inboxes["voltage_pointer"] = memory.pointers(memory.arrays.link_voltage)
        inboxes["message_pointer"] = memory.pointers(memory.arrays.inboxes)
        orders = np.asarray(memory.control.orders, np.int64)
        shown = _Shown(modules, readings, delivery, boxes, past, inboxes, memory.arrays, orders, np.zeros(count, bool))
        self._read_in_python = PythonStage(self._read_answer)
        answered = _Answered(
            slots=boxes.slots,
            crashed=delivery.crashed,
            answers=memory.arrays.answers,
            cell_counts=np.array(form.cell_counts),
            command_counts=np.array(memory.command_counts),
            most_message_bytes=process.library.most_message_bytes,
            limits=np.array(form.limits, float),
            replies=replies,
            past=past,
            last_messages=np.zeros((count, 1 + MESSAGE_WORDS), np.int64),
            read_in_python=self._read_in_python.handle,
        )
        self.stages = [
            listen,
            Stage(_show, shown),
            PythonStage(process.carry_out_orders),
            Stage(_take_answers, answered, accept_row=type(form).accept_row),
        ]
        """One tick of all the agents."""

    def _read_answer(self, module: int) -> None:
        tick = int(self._process.memory.arrays.views[module]["tick"])
        command, _ = read_answer(self._process, module, tick)
        try:
            (self._replies.commands[module],) = encode_commands(self._form, [command], [module + 1])
        except RefusedCommand as refused:
            raise RunError(refusal(tick, refused)) from None
