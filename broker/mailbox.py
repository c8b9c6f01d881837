"""Where agents find a tick and leave their answers. Every wire fills and empties it, so agents know no wire."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from packemu.broker.answers import Answers
from packemu.broker.frame import Frame
from packemu.broker.protocol import Reading, Setup
from packemu.core.arrays import Array

Indexed = Any
"""A list over the whole pack, or a dict of the entries that these agents may need. Both count from 0."""


class Mailbox:
    """What has been published for the agents of `modules`. Each takes only its own and its neighbours' parts."""

    frame: Frame
    """The last one that was taken."""

    def __init__(self, setup: Setup, modules: Sequence[int]) -> None:
        self.setup, self.modules = setup, modules
        self.tick = -1
        self.voltages: dict[int, Indexed] = {}
        """By tick and by module, over the last `history_ticks`."""
        self.messages: dict[int, Indexed] = {}
        self.heard: Indexed | None = None
        """By link: the newest tick whose reading the emulated network has let through. None if it is `tick` for all."""
        self.heard_messages: Indexed | None = None
        """Likewise for messages. It is None while no agent has sent one."""
        self.voltage: Indexed = []
        """By module, at this tick."""
        self.temperature: Indexed = []
        self.current = math.nan
        self.unread: Collection[int] = ()
        """The modules, from 0, that lack a voltage reading."""
        self.crashed: Collection[int] = ()
        self.answers = Answers(len(modules))
        self._temperature_bytes = b""
        self._slices = [slice(cells.start, cells.stop) for cells in setup.modules]

    def take_frame(self, frame: Frame) -> None:
        """Begin a tick from the readings of the whole pack."""
        self.frame = frame
        self.voltages[frame.tick] = voltage = self._by_module(frame.voltage)
        self.heard = frame.heard[0].tolist() if np.count_nonzero(frame.heard[0] != frame.tick) else None
        self.heard_messages = None
        if frame.messages is not None:
            self.messages[frame.tick], self.heard_messages = frame.messages, frame.heard[1].tolist()
        if (temperature_bytes := frame.temperature.tobytes()) != self._temperature_bytes:
            self.temperature, self._temperature_bytes = self._by_module(frame.temperature), temperature_bytes
        self.unread = ()
        if np.count_nonzero(np.isnan(frame.voltage)):
            self.unread = {module for module, own in enumerate(voltage) if math.isnan(sum(own))}
        self._begin(frame.tick, frame.current, {number - 1 for number in frame.crashed})

    def store_reading(self, number: int, reading: Reading) -> int:
        """Keep one module's voltage and message. Returns how many modules' are here for that tick."""
        voltages = self.voltages.setdefault(reading.tick, {})
        voltages.setdefault(number - 1, self._by_cell(number, reading.voltage or reading.partial_voltage))
        self.messages.setdefault(reading.tick, {}).setdefault(number - 1, reading.message)
        return len(voltages)

    def take_reading(self, number: int, reading: Reading) -> None:
        """Begin a tick from one module's own reading, once that and its neighbours' have been stored."""
        first_link = self.setup.first_links[number - 1]
        self.heard = dict(enumerate(reading.heard, first_link))
        self.heard_messages = dict(enumerate(reading.heard_messages, first_link))
        self.temperature = {number - 1: self._by_cell(number, reading.temperature)}
        self.unread = [number - 1] if reading.voltage is None else []
        self._begin(reading.tick, reading.current, [number - 1] if reading.crashed else [])

    def _by_cell(self, number: int, values: list[float] | None) -> tuple[float, ...]:
        return tuple(values or [math.nan] * len(self.setup.cells[number - 1]))

    def _by_module(self, by_cell: Array) -> list[tuple[float, ...]]:
        return list(map(tuple(by_cell.tolist()).__getitem__, self._slices))

    def _begin(self, tick: int, current: float, crashed: Collection[int]) -> None:
        self.tick, self.voltage, self.current, self.crashed = tick, self.voltages[tick], current, crashed
        self.answers = Answers(len(self.modules))
        while (oldest := next(iter(self.voltages))) <= tick - self.setup.history_ticks:
            del self.voltages[oldest]
            self.messages.pop(oldest, None)


MakeAgents = Callable[[Mailbox], list[Callable[[], None]]]
"""Gives a function for each of a mailbox's modules. A call makes that agent answer the mailbox's tick."""
