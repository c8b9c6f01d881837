"""One run, tick by tick: plant, network and agents in turn."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable

from packemu.core.commands import OFF
from packemu.core.signals import Replies
from packemu.core.timeline import Timeline
from packemu.plant.pack import State
from packemu.running.metrics import Metrics
from packemu.running.transport import Agents, Transport, connect
from packemu.scenarios.assembly import build_plant
from packemu.scenarios.networking import build_network
from packemu.scenarios.scenario import Scenario

Record = Callable[[int, State], None]

BREATHE_EVERY = 0.05
"""Wall seconds between chances for progress, saving, other tasks and Ctrl-C."""


class Emulation:
    """Its attributes describe the run as far as it has got, also after a failure."""

    def __init__(self, scenario: Scenario, transport: Transport) -> None:
        self.scenario, self.transport = scenario, transport
        self.plant, self.timeline = build_plant(scenario), Timeline(scenario.events, scenario.controller.period)
        self.replies = Replies.empty(*self.plant.readings.voltage.shape)
        self.network = build_network(scenario, self.plant.readings, self.replies)
        self.plant.codes.in_use.append(self.replies.commands)
        transport.outside(len(self.plant.modules))
        self.metrics = Metrics(scenario)
        self.initial_state, self.initial_energy = self.plant.pack.state, self.plant.pack.stored_energy()
        self.counts: Counter[str] = Counter()
        self.complete = False
        self.active_until = 0.0
        self.started, self.ticking_time = time.monotonic(), 0.0
        self._apply_events()
        self.plant.sense()
        self.metrics.watch(0, self.plant.pack.state)

    def _apply_events(self) -> None:
        if self.timeline.next_change <= self.plant.tick < self.scenario.ticks:
            change = self.timeline.take(self.plant.tick)
            self.plant.apply(change)
            self.network.apply(change)

    async def run(self, record: Record = lambda tick, state: None, breathe: Callable[[], None] = lambda: None) -> None:
        """`record` gets each tick and its state, once that tick's commands are known."""
        async with connect(self.transport, self.scenario, self.plant, self.network, self.replies) as agents:
            self.counts = agents.counts
            await self._tick(agents, record, breathe)
            self.complete = True

    async def _tick(self, agents: Agents, record: Record, breathe: Callable[[], None]) -> None:
        plant, network, metrics = self.plant, self.network, self.metrics
        ticks, until_balanced = self.scenario.ticks, self.scenario.stop == "balanced"
        pace = plant.period / self.transport.realtime if self.transport.realtime else 0.0
        start = breathed = time.monotonic()
        while plant.tick < ticks and not (until_balanced and metrics.settled):
            tick, state = plant.tick, plant.pack.state
            network.send_readings(tick)
            due = start + (tick + 1) * pace
            # A plant that has fallen behind the clock still leaves the agents half a tick.
            deadline = max(due, time.monotonic() + pace / 2) if pace else None
            if agents.stage is None:
                await agents.ask(tick, deadline)
            else:
                agents.stage(tick)
            network.send_messages(tick)
            commands = [
                None if command != command else command for command in plant.codes.decode(self.replies.commands)
            ]
            plant.advance(commands)
            record(tick, state)
            if plant.commands.count(OFF) < len(commands):
                self.active_until = plant.time
            self._apply_events()
            plant.sense()
            metrics.watch(plant.tick, plant.pack.state)
            if pace:
                self.counts["behind"] += time.monotonic() > due + pace
                await asyncio.sleep(max(due - time.monotonic(), 0.0))
            now = time.monotonic()
            self.ticking_time = now - start
            if now - breathed > BREATHE_EVERY:
                breathed = now
                breathe()
                await asyncio.sleep(0)
