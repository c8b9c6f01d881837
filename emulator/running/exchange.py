"""Between the arrays of the tick loop and the frames and answers of agents that run as Python."""

import operator
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from itertools import chain

import numpy as np

from packemu.broker.answers import Answers
from packemu.broker.frame import Frame
from packemu.broker.protocol import Setup
from packemu.core.commands.base import Row
from packemu.core.fallbacks import FALLBACK, FALLBACKS, SUSPECT_CURRENT
from packemu.core.signals import Delivery, Readings, Replies
from packemu.core.stages import Stage


class Agents:
    """The agents as the tick loop sees them. They take the readings and the delivery, and fill the replies."""

    def __init__(
        self,
        readings: Readings,
        delivery: Delivery,
        replies: Replies,
        setup: Setup,
        exchange: Callable[[Frame, float | None], Awaitable[Answers]],
        counts: Counter[str],
        stages: Sequence[Stage] = (),
        keep_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self.counts = counts
        """What the real transport dropped or had to repeat."""
        self.stages = stages
        """If there are any, the tick loop calls them in place of `ask`."""
        self.keep_alive = keep_alive
        """The tick loop calls it often while it asks nothing, so that the agents know that the run goes on."""
        self._readings, self._delivery, self._replies = readings, delivery, replies
        self._exchange, self._sensors = exchange, setup.sensors
        self._messages: list[bytes | None] | None = None
        self._last_given: list[bytes | None] = [None] * len(setup.cells)
        self._has_reports = False
        self._has_cell = np.arange(replies.suspect.shape[1]) < np.array([[len(cells)] for cells in setup.cells])
        """By module and place in it. A short module has no cell at its last places."""

    async def ask(self, tick: int, deadline: float | None) -> None:
        """Let every agent answer this tick. With a `deadline` on the monotonic clock, wait no longer than that."""
        (voltage, temperature, current), (heard, crashed) = self._readings, self._delivery
        down = (crashed.nonzero()[0] + 1).tolist()
        frame = Frame(tick, voltage, temperature, current.item(), self._messages, heard, down)
        answers = await self._exchange(frame, deadline)
        self._fill_commands(answers.commands)
        if self._messages is not None or any(answers.messages):
            self._fill_messages(answers.messages)
        has_reports = answers.has_reports
        if has_reports or self._has_reports:
            self._fill_reports(answers)
            self._fill_status(answers)
        self._has_reports = has_reports

    def _fill_commands(self, rows: list[Row | None]) -> None:
        commands, silent = self._replies.commands, self._replies.silent
        silent[:] = False if all(rows) else [row is None for row in rows]
        given = np.fromiter(chain.from_iterable(filter(None, rows)), float).reshape(-1, commands.shape[1])
        commands[slice(None) if len(given) == len(rows) else ~silent] = given

    def _fill_messages(self, messages: list[bytes | None]) -> None:
        last_given = [message or before for message, before in zip(messages, self._last_given, strict=True)]
        self._replies.message_bytes[:] = [len(message) if message else 0 for message in messages]
        self._replies.message_changed[:] = [*map(operator.ne, last_given, self._last_given)]
        self._messages, self._last_given = messages, last_given

    def _fill_reports(self, answers: Answers) -> None:
        estimated_soc, suspect = self._replies.estimated_soc, self._replies.suspect
        estimated_soc[:], suspect[:] = np.nan, False
        if answers.estimated_soc:
            modules = list(answers.estimated_soc)
            rows = estimated_soc[modules]
            rows[self._has_cell[modules]] = np.fromiter(chain.from_iterable(answers.estimated_soc.values()), float)
            estimated_soc[modules] = rows
        for module, numbers in answers.suspect_sensors.items():
            suspect[module, self._has_cell[module]] = [sensor in numbers for sensor in self._sensors[module]]

    def _fill_status(self, answers: Answers) -> None:
        status = self._replies.status
        status[:] = 0
        for module, is_suspect in answers.suspect_current_sensor.items():
            status[module, SUSPECT_CURRENT] = is_suspect
        for module, reason in answers.fallback.items():
            status[module, FALLBACK] = FALLBACKS.index(reason)
