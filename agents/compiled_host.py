"""A worker's agents, where each one's task calls the compiled rule. Only such workers import this file, and numba.

What the agents of a tick share is done once: the frame is heard before the first of them steps, and their answers are
packed after the last.
"""

from collections.abc import Callable
from functools import partial
from operator import getitem
from typing import Any

import numpy as np

from packemu.agents.compiled_crew import Crew, compile_crew
from packemu.agents.controllers.rule import LARGEST_WHOLE
from packemu.agents.drivers import DRIVERS
from packemu.broker.frame import Frame
from packemu.broker.mailbox import Mailbox, MakeAgents
from packemu.broker.protocol import Setup, new_packer, unpack
from packemu.core.arrays import Array
from packemu.core.fallbacks import FALLBACK, FALLBACKS, SUSPECT_CURRENT
from packemu.core.signals import Delivery, Readings, Replies
from packemu.core.stages import Stage


def compile_agents(setup: Setup) -> MakeAgents | None:
    """Agents for the frames wire in lockstep. None if the controller only runs as Python."""
    readings = Readings.empty(setup.modules[-1].stop)
    delivery = Delivery(np.zeros((2, setup.first_links[-1]), np.int32), np.zeros(len(setup.modules), bool))
    width = DRIVERS[setup.circuit["type"]].commands.width_for(max(map(len, setup.modules)))
    crew = compile_crew(setup, readings, delivery, Replies.empty(setup.modules, width))
    if crew is None:
        return None
    return lambda mailbox: _Agents(crew, mailbox).steps()


class _Agents:
    """The agents of a mailbox's modules."""

    def __init__(self, crew: Crew, mailbox: Mailbox) -> None:
        self._crew, self._mailbox = crew, mailbox
        self._own = np.array(mailbox.modules) - 1
        self._own_places = [slice(len(mailbox.setup.cells[module])) for module in self._own.tolist()]
        """For each module, the places in its row that have a cell."""
        form = DRIVERS[mailbox.setup.circuit["type"]].commands
        self._decode = form.decode
        self._widths = [form.width_for(places.stop) for places in self._own_places]
        self._lengths = crew.boxes.slots["length"]
        self._in_outboxes: list[bytes | None] = [None] * len(mailbox.setup.cells)
        """By module: the message whose numbers are in its outbox."""
        self._still_to_step = 0
        self._pack = new_packer()

    def steps(self) -> list[Callable[[], None]]:
        """For each module, the function that makes its agent answer the mailbox's tick."""
        return [partial(self._step, self._crew.step_of(module)) for module in self._own.tolist()]

    def _step(self, rule: Stage) -> None:
        if not self._still_to_step:
            self._hear(self._mailbox.frame)
            self._still_to_step = len(self._own)
        rule(self._mailbox.tick)
        self._still_to_step -= 1
        if not self._still_to_step:
            self._answer()

    def _hear(self, frame: Frame) -> None:
        readings, delivery = self._crew.readings, self._crew.delivery
        readings.voltage[:] = frame.voltage
        readings.temperature[:] = frame.temperature
        readings.current[0] = frame.current
        delivery.heard[:] = frame.heard
        delivery.crashed[:] = False
        delivery.crashed[np.array(frame.crashed, int) - 1] = True
        for module, message in enumerate(frame.messages or ()):
            if message != self._in_outboxes[module]:
                self._unpack_message(module, message)
        self._crew.publish(frame.tick - 1)  # a frame has the messages of the tick before
        self._crew.listen(frame.tick)

    def _unpack_message(self, module: int, message: bytes | None) -> None:
        numbers = np.ravel(unpack(message) if message else ())
        self._crew.boxes.outboxes[module, : numbers.size] = numbers
        self._lengths[module] = numbers.size
        self._in_outboxes[module] = message

    def _answer(self) -> None:
        answers, replies, own = self._mailbox.answers, self._crew.replies, self._own
        if self._crew.drive:
            self._crew.drive(self._mailbox.tick)
        rows = zip(replies.commands[own].tolist(), self._widths, replies.silent[own].tolist(), strict=True)
        answers.commands = [None if is_silent else self._decode(row[:width]) for row, width, is_silent in rows]
        answers.messages = self._pack_messages()
        for module, message in zip(own.tolist(), answers.messages, strict=True):
            self._in_outboxes[module] = message
        estimated_soc = replies.estimated_soc[own]
        if not np.isnan(estimated_soc).all():
            answers.estimated_soc = dict(enumerate(map(getitem, estimated_soc.tolist(), self._own_places)))
        for place in np.flatnonzero(replies.suspect[own].any(axis=1)).tolist():
            sensors = np.array(self._mailbox.setup.sensors[own[place]])
            answers.suspect_sensors[place] = np.unique(sensors[replies.suspect[own[place], : sensors.size]]).tolist()
        self._answer_status()

    def _answer_status(self) -> None:
        answers, status = self._mailbox.answers, self._crew.replies.status[self._own]
        answers.suspect_current_sensor = dict.fromkeys(np.flatnonzero(status[:, SUSPECT_CURRENT]).tolist(), True)
        reasons = [FALLBACKS[code] for code in status[:, FALLBACK].tolist()]
        answers.fallback = {place: reason for place, reason in enumerate(reasons) if reason}

    def _pack_messages(self) -> list[bytes | None]:
        """The same bytes that `Rule.step` leads to."""
        outboxes = _with_integers(self._crew.boxes.outboxes[self._own])
        group = self._crew.message_group
        rows = (outboxes.reshape(len(outboxes), -1, group) if group else outboxes).tolist()
        lengths = (self._lengths[self._own] // (group or 1)).tolist()
        return [self._pack(row[:length]) if length else None for row, length in zip(rows, lengths, strict=True)]


def _with_integers(numbers: Array) -> Any:
    """An array of Python's numbers, in which those that are `is_whole` are integers."""
    whole = (np.abs(numbers) < LARGEST_WHOLE) & (numbers == np.trunc(numbers))
    mixed = np.where(whole, numbers, 0).astype(np.int64).astype(object)
    mixed[~whole] = numbers[~whole]
    return mixed
