"""A process that runs some modules' agents: it gets its settings through the broker, joins, and serves."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial

from packemu.agents.agent import make_agents
from packemu.agents.frames import FrameWire
from packemu.agents.plugins import find_controller
from packemu.agents.shipping import fingerprint
from packemu.agents.topics import TopicAgent
from packemu.broker import protocol
from packemu.broker.address import Address
from packemu.broker.mqtt import Connection
from packemu.broker.protocol import Join, Notice, Rejected, Setup, Topics, Wire, decode
from packemu.core.errors import RunError, ScenarioError
from packemu.core.numbering import name_modules
from packemu.core.processes import require_sockets

CONNECTING_AT_ONCE = 16


@dataclass(frozen=True)
class Assignment:
    address: Address
    run_id: str
    modules: Sequence[int] | None
    """None for all."""
    wire: Wire | None = None
    """None for the plant's."""
    wait: float = 0.0
    """Seconds to wait for the broker, and then for the plant."""
    session: str | None = None
    """Given to the plant's own workers, which end with it. Others serve the first session that they hear."""


async def serve(assignment: Assignment) -> Sequence[int]:
    """Returns the modules served, once the run has ended well. Raises RunError or ScenarioError."""
    return await _Host(assignment).serve()


class _Host:
    def __init__(self, assignment: Assignment) -> None:
        self._job, self._topics = assignment, Topics(assignment.run_id)
        self._name = f"packemu-{assignment.run_id}-{secrets.token_hex(4)}"
        self._session = assignment.session
        self._setup: Setup | None = None
        self._join: Join | None = None
        self._frames: FrameWire | None = None
        self._end: Notice | None = None
        self._changed = asyncio.Event()
        self._heard_at, self._rejected = 0.0, 0
        frames = [] if assignment.wire == "topics" else [self._topics.readings]
        subscriptions = [self._topics.setup, self._topics.end, *frames]
        self._control = Connection(assignment.address, self._name, subscriptions, self._receive, assignment.wait)

    async def serve(self) -> Sequence[int]:
        async with self._control:
            setup = await self._await_setup()
            modules = self._job.modules or range(1, len(setup.cells) + 1)
            try:
                await self._work(setup, modules)
            except ExceptionGroup as group:
                error = group.exceptions[0]
                if isinstance(error, RunError):
                    notice = Notice(session=setup.session, host=self._name, error=str(error)[:2000])
                    self._control.publish(self._topics.error, notice.encode())
                raise error from None
        if self._end and self._end.error:
            raise RunError(f"The plant says: {self._end.error}")
        return modules

    def _alive(self) -> None:
        self._heard_at = time.monotonic()

    def _take_rejected(self) -> int:
        count, self._rejected = self._rejected, 0
        return count

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic == self._topics.readings:
                if self._frames is None:
                    return
                self._frames.receive(payload)
            elif topic == self._topics.setup:
                setup = decode(Setup, payload, self._session, protocol.MAX_SETUP)
                if self._setup is None:
                    self._setup, self._session = setup, setup.session
                    self._changed.set()
                if self._join is not None:  # the plant is still waiting, perhaps for us
                    self._control.publish(self._topics.join, self._join.encode())
            elif self._session is not None:
                notice = decode(Notice, payload, self._session)
                if notice.host in (None, self._name):
                    self._end = notice
                    self._changed.set()
            self._alive()
        except Rejected:
            self._rejected += 1

    async def _await_setup(self) -> Setup:
        try:
            async with asyncio.timeout(self._job.wait if self._job.session is None else None):
                while self._setup is None:
                    await self._changed.wait()
                    self._changed.clear()
        except TimeoutError:
            raise RunError(
                f"No plant with the run id '{self._job.run_id}' was waiting for agents at {self._job.address} "
                f"within {self._job.wait:g} s. Start `packemu plant` with the same --broker and --run-id. "
                "A lockstep run that has begun cannot be joined."
            ) from None
        return self._setup

    async def _work(self, setup: Setup, modules: Sequence[int]) -> None:
        if modules[-1] > len(setup.cells):
            raise ScenarioError(f"--modules: the pack has no module {modules[-1]}. Use 1 to {len(setup.cells)}.")
        wire = self._job.wire or setup.wire
        async with AsyncExitStack() as clients, asyncio.TaskGroup() as tasks:
            if wire == "frames":
                publish = partial(self._control.publish, self._topics.commands)
                self._frames = FrameWire(setup, modules, self._name, publish, self._take_rejected)
                lives = self._frames.lives()
            else:
                lives = [agent.live() for agent in await self._connect_each(setup, modules, clients)]
            running = [tasks.create_task(life, name=f"agent {n}") for n, life in zip(modules, lives, strict=True)]
            own_copy = bool(setup.code) and self._job.session is None
            other = own_copy and setup.code != fingerprint(find_controller(setup.controller["type"]))
            self._join = Join(
                session=setup.session, host=self._name, modules=list(modules), wire=wire, other_code=other
            )
            self._control.publish(self._topics.join, self._join.encode())
            await self._await_end(setup, modules)
            for task in running:
                task.cancel()

    async def _connect_each(self, setup: Setup, modules: Sequence[int], clients: AsyncExitStack) -> list[TopicAgent]:
        require_sockets(len(modules), "You can also start more --workers")
        agents = [
            TopicAgent(agent, setup, self._job.address, self._topics, self._name, self._alive)
            for agent in make_agents(setup, modules, shared_links=False)
        ]
        connected: list[Connection] = []

        async def close() -> None:
            await asyncio.gather(*(connection.__aexit__() for connection in connected))

        async def connect(connection: Connection) -> None:
            connected.append(await connection.__aenter__())

        clients.push_async_callback(close)
        for start in range(0, len(agents), CONNECTING_AT_ONCE):
            batch = [connect(agent.connection) for agent in agents[start : start + CONNECTING_AT_ONCE]]
            if any(await asyncio.gather(*batch, return_exceptions=True)):
                raise RunError(
                    f"The broker took {len(connected)} of the {len(agents)} clients for {name_modules(modules)}, "
                    "and no more. Raise its limit on open files (ulimit -n, or LimitNOFILE under systemd) and "
                    f"its max_connections above {len(setup.cells) + 64}, or use --wire frames."
                )
        return agents

    async def _await_end(self, setup: Setup, modules: Sequence[int]) -> None:
        self._alive()
        while self._end is None:
            self._changed.clear()
            left = self._heard_at + setup.patience - time.monotonic()
            if left <= 0 and self._job.session is None:
                lost = "the plant" if self._control.connected else f"the broker at {self._job.address}"
                raise RunError(
                    f"Nothing came from {lost} for {setup.patience:g} s, so {name_modules(modules)} gave up."
                )
            try:
                async with asyncio.timeout(max(left, 1.0)):
                    await self._changed.wait()
            except TimeoutError:
                continue
