"""The topics wire: an agent with its own MQTT client, subscribed to its own and its neighbours' readings."""

import asyncio
from collections.abc import Callable
from typing import Any

from packemu.agents.agent import Agent
from packemu.broker.address import Address
from packemu.broker.mqtt import Connection
from packemu.broker.protocol import Reading, Rejected, Setup, Topics, check_order, decode, pack


class TopicAgent:
    def __init__(
        self, agent: Agent, setup: Setup, address: Address, topics: Topics, host: str, alive: Callable[[], None]
    ) -> None:
        self._agent, self._setup, self._alive = agent, setup, alive
        self._neighbors = [other for other, _ in setup.neighbors[agent.number - 1]]
        self._senders = {topics.reading(number): number - 1 for number in (agent.number, *self._neighbors)}
        self._command_topic = topics.command(agent.number)
        self.connection = Connection(address, f"{host}-module-{agent.number}", list(self._senders), self._receive)
        self._readings: dict[int, dict[int, Any]] = {}
        self._messages: dict[int, dict[int, bytes | None]] = {}
        self._own: Reading | None = None
        self._tick, self._answer, self._rejected = -1, b"", 0
        self._ready = asyncio.Event()

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            self._file(self._senders[topic], payload)
        except (Rejected, KeyError):
            self._rejected += 1

    def _file(self, sender: int, payload: bytes) -> None:
        setup, is_own = self._setup, sender == self._agent.number - 1
        width = len(setup.cells[0])
        reading = decode(Reading, payload, setup.session, setup.largest_packet)
        links = len(setup.neighbors[sender])
        if not len(reading.heard) == len(reading.heard_messages) == links:
            raise Rejected("malformed")
        if reading.voltage is not None and len(reading.voltage) != width:
            raise Rejected("malformed")
        self._alive()
        tick = reading.tick
        if not check_order(tick, self._tick, realtime=setup.realtime):
            if is_own and tick == self._tick:  # the plant is asking again, so the answer was lost
                self.connection.publish(self._command_topic, self._answer)
            return
        self._readings.setdefault(tick, {}).setdefault(sender, reading.voltage and tuple(reading.voltage))
        self._messages.setdefault(tick, {}).setdefault(sender, reading.message)
        if is_own:
            self._own = reading
        if self._own and self._own.tick == tick and len(self._readings[tick]) == len(self._senders):
            self._ready.set()

    async def live(self) -> None:
        agent = self._agent
        while await self._ready.wait():
            self._ready.clear()
            own = self._own
            if own is None or len(self._readings[own.tick]) < len(self._senders):
                continue  # in real time, a newer tick has begun to arrive
            self._tick, self._own = own.tick, None
            if own.crashed:
                agent.crash()
            else:
                agent.hear_messages(own.tick, self._messages, own.heard_messages)
                agent.step(own.tick, self._readings[own.tick][agent.number - 1], self._readings, own.heard)
            answer = {"command": agent.command, "message": agent.message, "rejected": self._rejected}
            self._answer, self._rejected = pack({"session": own.session, "tick": own.tick, **answer}), 0
            self.connection.publish(self._command_topic, self._answer)
            while (oldest := next(iter(self._readings))) <= own.tick - self._setup.history_ticks:
                del self._readings[oldest], self._messages[oldest]
