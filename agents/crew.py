"""The agents of one process, fed from whole frames."""

from collections.abc import Sequence
from typing import Any

from packemu.agents.agent import Agent, make_agents
from packemu.broker.protocol import Frame, Setup


class Crew:
    """Unpacks each frame once. An agent then takes its own and its neighbours' parts, and no more."""

    def __init__(self, setup: Setup, numbers: Sequence[int]) -> None:
        self.agents = make_agents(setup, numbers, shared_links=True)
        self._history = setup.history_ticks
        self._readings: dict[int, list[tuple[float, ...] | None]] = {}
        self._messages: dict[int, list[bytes | None]] = {}

    def take(self, frame: Frame) -> None:
        self.tick = tick = frame.tick
        self._now = self._readings[tick] = frame.readings()
        self._crashed, self._heard = frame.crashed, frame.heard[0].tolist()
        self._heard_messages = None
        if frame.messages is not None:
            self._messages[tick], self._heard_messages = frame.messages, frame.heard[1].tolist()
        while (oldest := next(iter(self._readings))) <= tick - self._history:
            del self._readings[oldest]
            self._messages.pop(oldest, None)

    def serve(self, agent: Agent) -> None:
        """Let one agent answer the frame last taken."""
        if agent.number in self._crashed:
            agent.crash()
            return
        if self._heard_messages is not None:
            agent.hear_messages(self.tick, self._messages, self._heard_messages)
        agent.step(self.tick, self._now[agent.number - 1], self._readings, self._heard)

    def answers(self) -> tuple[list[Any], list[bytes | None]]:
        return [agent.command for agent in self.agents], [agent.message for agent in self.agents]

    def answer(self, frame: Frame) -> tuple[list[Any], list[bytes | None]]:
        """Every agent's command and message, by plain calls."""
        self.take(frame)
        for agent in self.agents:
            self.serve(agent)
        return self.answers()
