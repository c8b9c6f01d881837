"""The agents' end of each wire. The wires fill a mailbox and empty it, and differ only in how the bytes move."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from packemu.broker.answers import Accept, Answers, refusal
from packemu.broker.frame import Frame
from packemu.broker.mailbox import Mailbox, MakeAgents
from packemu.broker.protocol import Reading, Rejected, Setup, Topics, check_order, decode, new_packer
from packemu.core.commands import RefusedCommand
from packemu.core.errors import RunError

Publish = Callable[[str, bytes], None]


class MemoryWire:
    """Plain calls, in the plant's own process."""

    def __init__(self, setup: Setup, make_agents: MakeAgents, accept: Accept) -> None:
        self._mailbox, self._accept = Mailbox(setup, range(1, len(setup.cells) + 1)), accept
        self._agents = make_agents(self._mailbox)

    async def ask(self, frame: Frame, deadline: float | None) -> Answers:
        """Every agent's answer to this frame, with its command accepted by the circuit."""
        self._mailbox.take_frame(frame)
        for step in self._agents:
            step()
        answers = self._mailbox.answers
        try:
            answers.commands = self._accept(answers.commands, self._mailbox.modules)
        except RefusedCommand as refused:
            raise RunError(refusal(frame.tick, refused)) from None
        return answers


class BrokerWire(ABC):
    """Agents that are each an asyncio task. They wake when a tick has come, and the last to finish publishes."""

    def __init__(self, mailbox: Mailbox, make_agents: MakeAgents, topic: str) -> None:
        self.publish: Publish = lambda topic, payload: None
        self.rejected = 0
        """Payloads that were dropped since the last answer, which reports them."""
        self._mailbox, self._setup, self._topic = mailbox, mailbox.setup, topic
        self._agents, self._pack = make_agents(mailbox), new_packer()
        self._answer, self._working = b"", 0
        self._next_tick: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @abstractmethod
    def receive(self, topic: str, payload: bytes) -> None:
        """Take a payload from the plant. Raises Rejected."""

    @abstractmethod
    def _answer_keys(self, answers: Answers) -> dict[str, Any]: ...

    def agent_loops(self) -> dict[int, Coroutine[Any, Any, None]]:
        """By module, what its agent's task runs."""
        agents = zip(self._mailbox.modules, self._agents, strict=True)
        return {number: self._run_agent(step, self._next_tick) for number, step in agents}

    def _is_new(self, tick: int, *, may_repeat: bool = True) -> bool:
        """If the plant asks again for the last tick, the answer was lost, and is repeated."""
        if check_order(tick, self._mailbox.tick, realtime=self._setup.realtime):
            return True
        if may_repeat and tick == self._mailbox.tick and not self._working:
            self.publish(self._topic, self._answer)
        return False

    def _wake_agents(self) -> None:
        """They then run one after another, with no payload in between. So late agents answer only the newest tick."""
        if not self._working:
            self._working = len(self._agents)
            this_tick, self._next_tick = self._next_tick, self._next_tick.get_loop().create_future()
            if not this_tick.cancelled():
                this_tick.set_result(None)

    async def _run_agent(self, step: Callable[[], None], next_tick: asyncio.Future[None]) -> None:
        while True:
            await next_tick
            next_tick = self._next_tick
            step()
            self._working -= 1
            if not self._working:
                self._send_answers()

    def _send_answers(self) -> None:
        header = {"session": self._setup.session, "tick": self._mailbox.tick, "rejected": self.rejected}
        self._answer, self.rejected = self._pack(header | self._answer_keys(self._mailbox.answers)), 0
        self.publish(self._topic, self._answer)


class FrameWire(BrokerWire):
    """One payload a tick each way, for all the agents of a host."""

    def __init__(
        self, setup: Setup, modules: Sequence[int], make_agents: MakeAgents, topics: Topics, host: str
    ) -> None:
        super().__init__(Mailbox(setup, modules), make_agents, topics.commands)
        self._host = host

    def receive(self, topic: str, payload: bytes) -> None:
        """Take a frame. Raises Rejected."""
        frame = Frame.decode(self._setup, payload)
        if self._is_new(frame.tick):
            self._mailbox.take_frame(frame)
            self._wake_agents()

    def _answer_keys(self, answers: Answers) -> dict[str, Any]:
        return {"host": self._host, **answers.as_frame()}


class TopicWire(BrokerWire):
    """One agent, which subscribes to its own and its neighbours' readings."""

    def __init__(self, setup: Setup, number: int, make_agents: MakeAgents, topics: Topics) -> None:
        super().__init__(Mailbox(setup, [number]), make_agents, topics.command(number))
        heard = number, *(other for other, _ in setup.neighbors[number - 1])
        self.senders = {topics.reading(sender): sender for sender in heard}
        """By the topic to subscribe to, its module."""
        self._number = number
        self._own: Reading | None = None

    def receive(self, topic: str, payload: bytes) -> None:
        """Take one module's reading. Raises Rejected."""
        if (sender := self.senders.get(topic)) is None:
            raise Rejected("foreign", "it is not a neighbour's")
        setup, is_own = self._setup, sender == self._number
        reading = decode(Reading, payload, setup.session, setup.largest_packet)
        by_cell = reading.voltage, reading.partial_voltage, reading.temperature
        if any(values is not None and len(values) != len(setup.cells[sender - 1]) for values in by_cell):
            raise Rejected("malformed", "a list does not have an entry for each cell")
        if not len(reading.heard) == len(reading.heard_messages) == len(setup.neighbors[sender - 1]):
            raise Rejected("malformed", "a list does not have an entry for each neighbour")
        if not self._is_new(reading.tick, may_repeat=is_own):
            return
        if is_own:
            self._own = reading
        stored = self._mailbox.store_reading(sender, reading)
        if stored == len(self.senders) and self._own and self._own.tick == reading.tick:
            self._mailbox.take_reading(self._number, self._own)
            self._wake_agents()

    def _answer_keys(self, answers: Answers) -> dict[str, Any]:
        return answers.as_command()
