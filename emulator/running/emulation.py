"""One run, tick by tick: the plant, the network and the agents take turns."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from packemu.core.arrays import record
from packemu.core.compiled import on_first_miss
from packemu.core.signals import Replies
from packemu.core.stages import Loop, Stage
from packemu.core.timeline import Timeline
from packemu.core.units import roughly, show
from packemu.running.metrics import Metrics
from packemu.running.precompiling import start_precompiling
from packemu.running.tick import EventTicks, Tick
from packemu.running.transport import Agents, Transport, connect
from packemu.scenarios.assembly import build_plant
from packemu.scenarios.networking import build_network
from packemu.scenarios.scenario import Scenario

YIELD_EVERY = 0.05
"""Wall seconds between chances for progress, saving, other tasks and Ctrl-C."""
LONG_RUN = 180.0
"""Wall seconds. A run of battery cells that will take longer says which tick would make it quick."""

Gate = Callable[[Callable[[], None]], Awaitable[tuple[int, float]]]
"""Awaited when a tick has been measured, but not yet recorded. It may wait, and may change the timeline from the next
tick on. While it waits, it calls its argument often. It returns how many ticks may run before it is awaited again, and
the wall seconds for which it held the run up."""


class Emulation:
    """Its attributes describe the run as far as it has got, also after a failure.

    `network_from` is the same scenario with a greater `network.max_delay`, for a run whose events may change.
    """

    def __init__(self, scenario: Scenario, transport: Transport, network_from: Scenario | None = None) -> None:
        self.scenario, self.transport, self.started = scenario, transport, time.monotonic()
        modules = scenario.modules
        transport.outside(len(modules))
        self.timeline = Timeline(scenario.events, scenario.controller.period)
        self.replies = Replies.empty(len(modules), len(modules[0]))
        with on_first_miss(partial(start_precompiling, scenario, transport.is_in_memory(scenario), self)):
            self.plant = plant = build_plant(scenario, self.replies.commands)
        self.network = build_network(network_from or scenario, plant.readings, self.replies)
        events = record(EventTicks, last=-1)
        self.tick = Tick(
            plant.pack.present, plant.sensors.by_cell, plant.applied_commands, self.replies, plant.module_cells, events
        )
        self.metrics = Metrics(scenario, self.tick, plant.pack.string.has_soc)
        self.ticks_done, self.ticking_time, self.complete = 0, 0.0, False
        self.counts: Counter[str] = Counter()
        self.gate: Gate | None = None
        """Set before `run`, by whoever wants to pause the run or change its events."""
        self._ticks, self._has_advised = scenario.ticks, False
        self._apply_events()
        plant.pack.present.totals[0].outside_changes = 0.0  # events at time 0 are part of the initial state
        self.initial = plant.pack.snapshot()

    def _apply_events(self) -> None:
        if self.timeline.next_change <= self.ticks_done < self._ticks:
            change, self.tick.events.last = self.timeline.take(self.ticks_done), self.ticks_done
            for part in (self.plant, self.network, self.metrics):
                part.apply(change)
        self._note_next_event()

    def _note_next_event(self) -> None:
        self.tick.events.next = int(self.timeline.next_change) if self.timeline.next_change <= self._ticks else -1

    async def run(self, watchers: Sequence[Stage] = (), between_ticks: Callable[[], None] = lambda: None) -> None:
        """Run to the end. `watchers` take every finished tick, and `between_ticks` is called now and then."""
        async with connect(self.transport, self.scenario, self.plant, self.network, self.replies) as agents:
            self.counts = agents.counts
            await self._run_ticks(agents, watchers, between_ticks)
            self.complete = True

    async def _run_ticks(self, agents: Agents, watchers: Sequence[Stage], between_ticks: Callable[[], None]) -> None:
        plant, network, ticks = self.plant, self.network, self._ticks
        measuring, watching = [plant.sense, plant.pack.measure], [*watchers, self.metrics.watch]
        acting = [network.send_messages, plant.advance]
        measure, watch, act = Loop(measuring), Loop(watching), Loop(acting)
        pace = plant.period / self.transport.realtime if self.transport.realtime else 0.0
        # With compiled agents, the ticks between two events need no Python at all.
        whole_ticks = None
        if agents.stage is not None and not pace:
            whole_ticks = Loop([*measuring, *watching, network.send_readings, agents.stage, *acting])

        start = yielded = time.monotonic()
        batch, allowed = 1, ticks

        def while_waiting() -> None:
            agents.keep_alive()
            between_ticks()

        async def observe(tick: int) -> bool:
            """Measure and record this tick. Returns whether the scenario's `stop` ends the run at it."""
            nonlocal start, allowed
            measure.run(tick, tick + 1)
            try:
                if self.gate is not None and tick < ticks:
                    allowed, held_up = await self.gate(while_waiting)
                    start += held_up
                    self._note_next_event()
            finally:  # also in a run that is interrupted at the gate
                stops = watch.run(tick, tick + 1) == tick
            return stops

        stopped = await observe(0)
        while self.ticks_done < ticks and not stopped:
            tick, began = self.ticks_done, time.monotonic()
            network.send_readings(tick)
            if agents.stage is None:
                # A plant that has fallen behind the clock still leaves the agents half a tick.
                await agents.ask(tick, max(start + (tick + 1) * pace, began + pace / 2) if pace else None)
            else:
                agents.stage(tick)
            act.run(tick, tick + 1)
            self.ticks_done = until = tick + 1
            if whole_ticks is not None:
                until = int(min(until + batch, tick + allowed, ticks, self.timeline.next_change))
                try:
                    whole_ticks.run(self.ticks_done, until)
                finally:
                    self.ticks_done = whole_ticks.tick
                batch = min(2 * batch + 1, int(YIELD_EVERY * (until - tick) / max(time.monotonic() - began, 1e-6)))
            if not (stopped := self.ticks_done < until):
                if self.timeline.next_change <= until:
                    self._apply_events()
                stopped = await observe(until)
            if pace:
                due = start + until * pace
                self.counts["behind"] += time.monotonic() > due + pace
                await asyncio.sleep(max(due - time.monotonic(), 0.0))
            now = time.monotonic()
            self.ticking_time = now - start
            if now - yielded > YIELD_EVERY:
                yielded = now
                between_ticks()
                if not self._has_advised and self.ticking_time > 1.0 and not pace:
                    self._advise_on_tick()
                await asyncio.sleep(0)

    def _advise_on_tick(self) -> None:
        self._has_advised = True
        expected, period = self.ticking_time * self._ticks / self.ticks_done, self.plant.period
        longer = next((tick for tick in (1.0, 10.0, 60.0) if expected * period / tick < LONG_RUN / 3), 60.0)
        if self.plant.pack.string.has_soc and expected > LONG_RUN and longer > period:
            logging.getLogger("packemu").info(
                f"This run will take {roughly(expected)}, because it has {self._ticks:,} ticks of "
                f"{show(period, 's')}. The cells and the load are exact at any tick, so unless the agents must act "
                f"that often, try --set controller.period={longer:g}s."
            )
