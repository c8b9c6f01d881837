"""The frames wire: one payload a tick each way for the whole process, and a task for each agent."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from packemu.agents.agent import Agent
from packemu.agents.crew import Crew
from packemu.broker.protocol import Frame, ReadingFrame, Setup, check_order, decode, pack


class FrameWire:
    def __init__(
        self,
        setup: Setup,
        numbers: Sequence[int],
        host: str,
        publish: Callable[[bytes], None],
        take_rejected: Callable[[], int],
    ) -> None:
        self._setup, self._host, self._publish, self._take_rejected = setup, host, publish, take_rejected
        self._crew = Crew(setup, numbers)
        self._shape = len(setup.cells), len(setup.cells[0]), sum(map(len, setup.neighbors))
        self._tick, self._answer, self._working = -1, b"", 0
        self._waiting: list[Frame] = []
        self._bell: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def lives(self) -> list[Coroutine[Any, Any, None]]:
        """What each agent's task runs."""
        return [self._live(agent, self._bell) for agent in self._crew.agents]

    def receive(self, payload: bytes) -> None:
        setup = self._setup
        frame = Frame.decode(decode(ReadingFrame, payload, setup.session, setup.largest_frame), *self._shape)
        if check_order(frame.tick, self._tick, realtime=setup.realtime):
            self._tick = frame.tick
            self._waiting.append(frame)
            if not self._working:
                self._ring()
        elif frame.tick == self._tick and self._answer and not self._working:
            self._publish(self._answer)  # the plant is asking again, so the answer was lost

    def _ring(self) -> None:
        """Wake every agent for the newest frame. There are older ones only when running late in real time."""
        for frame in self._waiting:
            self._crew.take(frame)
        self._waiting.clear()
        self._working = len(self._crew.agents)
        bell, self._bell = self._bell, asyncio.get_running_loop().create_future()
        if not bell.done():
            bell.set_result(None)

    async def _live(self, agent: Agent, bell: asyncio.Future[None]) -> None:
        serve = self._crew.serve
        while True:
            await bell
            bell = self._bell
            serve(agent)
            self._working -= 1
            if not self._working:
                self._reply()

    def _reply(self) -> None:
        commands, messages = self._crew.answers()
        self._answer = pack(
            {
                "session": self._setup.session,
                "tick": self._crew.tick,
                "host": self._host,
                "commands": commands,
                "messages": messages if any(messages) else None,
                "rejected": self._take_rejected(),
            }
        )
        self._publish(self._answer)
        if self._waiting:
            self._ring()
