"""Starting the processes that a run needs to reach its agents, and ending them afterwards."""

import asyncio
import logging
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial

from packemu.agents.agent import AgentFactory
from packemu.agents.compiled_crew import Crew, compile_crew
from packemu.agents.firmware.answers import encode_commands
from packemu.agents.firmware.compiled import CompiledFirmware
from packemu.agents.firmware.controller import Firmware
from packemu.agents.host import Assignment
from packemu.agents.shipping import fingerprint, ship
from packemu.agents.step_timeout import StepTimeout
from packemu.broker.address import Address
from packemu.broker.answers import Accept
from packemu.broker.network.network import Network
from packemu.broker.protocol import Setup, Topics
from packemu.broker.service import Service
from packemu.broker.wires import MemoryWire
from packemu.core.errors import RunError
from packemu.core.numbering import name_modules
from packemu.core.processes import Child, require_sockets
from packemu.plant.plant import Plant
from packemu.running.exchange import Agents
from packemu.running.transport import PRIVATE_BROKERS, Transport
from packemu.scenarios.assembly import build_setup
from packemu.scenarios.scenario import Scenario

START_UP = 60.0
"""Seconds that our own workers get beyond the timeout, to start and perhaps to compile their controller."""
PATIENCE = 1.5
"""In timeouts. Agents wait longer than the plant, so that it is the plant that names a failure."""


@asynccontextmanager
async def connect(transport: Transport, scenario: Scenario, plant: Plant, network: Network) -> AsyncIterator[Agents]:
    """The agents of a run, ready for the first tick. It logs a line on how they are reached."""
    if announcement := transport.announcement(scenario):
        logging.getLogger("packemu").info(announcement)
    setup = build_setup(scenario, plant, network)
    form = plant.pack.command_format
    accept = partial(encode_commands, form) if issubclass(scenario.controller_class, Firmware) else form.encode_all
    agents = partial(Agents, plant.readings, network.delivery, plant.replies, setup)
    if transport.choose_broker(scenario) == "memory":
        with StepTimeout(transport.timeout) as timeout, closing(AgentFactory(setup, timeout)) as factory:
            signals = plant.readings, network.delivery, plant.replies
            compiled: Crew | CompiledFirmware | None = compile_crew(setup, *signals)
            if factory.firmware:
                compiled = CompiledFirmware(factory.firmware, factory.settings, form, *signals)
            yield agents(MemoryWire(setup, factory, accept).ask, Counter(), compiled.stages if compiled else ())
    else:
        async with _over_mqtt(transport, scenario, setup, accept) as service:
            yield agents(service.ask, service.counts, keep_alive=service.keep_alive)


@asynccontextmanager
async def _over_mqtt(transport: Transport, scenario: Scenario, setup: Setup, accept: Accept) -> AsyncIterator[Service]:
    """The plant's client, once every module has an agent."""
    modules = len(setup.cells)
    outside = transport.outside(modules)
    own = [number for number in range(1, modules + 1) if number not in outside]
    workers = min(transport.workers, len(own))
    shares = [own[len(own) * k // workers : len(own) * (k + 1) // workers] for k in range(workers)]
    controller = ship(scenario.controller_class) if own else b""
    _complete_setup(setup, transport, scenario, bool(outside))
    topics = Topics(transport.run_id or ("default" if outside else setup.session[-10:]))
    broker = transport.choose_broker(scenario)
    if broker in PRIVATE_BROKERS and setup.wire == "topics":
        require_sockets(modules + workers, "You can also name another --broker")
    children: dict[str, Child] = {}
    with ExitStack() as started:

        def start(name: str, module: str, *labels: str) -> Child:
            children[name] = started.enter_context(closing(Child(module, *labels)))
            return children[name]

        names = map(name_modules, shares)
        hosts = [start(f"The worker process of {name}", "packemu.agents.worker", name) for name in names]
        address = await _start_broker(broker, start) if broker in PRIVATE_BROKERS else Address.parse(broker)
        compiled = transport.compiles_agents(scenario)
        for share, host in zip(shares, hosts, strict=True):
            host.send(controller)
            host.send(Assignment(address, topics.run_id, share, setup.wire, transport.wait, setup.session, compiled))
        broker_wait = 0.0 if own else transport.wait  # a service may be started before its broker
        watch = partial(_watch, children)
        async with Service(setup, address, topics, accept, watch, transport.timeout, broker_wait) as service:
            await service.gather(transport.wait if outside else transport.timeout + START_UP, outside)
            yield service


def _complete_setup(setup: Setup, transport: Transport, scenario: Scenario, has_outside_agents: bool) -> None:
    """Add what only agents behind a broker need to know."""
    setup.session = f"{time.time_ns() // 1000:x}{secrets.token_hex(3)}"
    setup.wire = transport.choose_wire(scenario)
    setup.realtime = bool(transport.realtime)
    setup.timeout = transport.timeout
    setup.patience = PATIENCE * transport.timeout + transport.pace(scenario)
    setup.code = fingerprint(scenario.controller_class) if has_outside_agents else ""


async def _start_broker(broker: str, start: Callable[[str, str], Child]) -> Address:
    name = PRIVATE_BROKERS[broker]
    reply = await asyncio.to_thread(start(name.capitalize(), f"packemu.broker.{broker}").receive)
    if not isinstance(reply, int):
        cause = reply or f"{name.capitalize()} did not start."
        raise RunError(f"{cause} Use --broker memory, or name another broker.")
    return Address("127.0.0.1", reply, is_private=True)


def _watch(children: dict[str, Child]) -> None:
    for name, child in children.items():
        if death := child.death():
            raise RunError(child.receive() or f"{name} {death}.")
