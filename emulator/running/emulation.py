"""One run, tick by tick: the plant, the network and the agents take turns."""

import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from packemu.core.arrays import record
from packemu.core.compiled import on_first_miss
from packemu.core.stages import Stage
from packemu.core.timeline import Timeline
from packemu.core.units import roughly, show
from packemu.running.agent_status import is_current_suspect
from packemu.running.connecting import connect
from packemu.running.exchange import Agents
from packemu.running.loop import Position, PythonTurn, Turn, run_turns
from packemu.running.metrics import Metrics
from packemu.running.precompiling import start_precompiling
from packemu.running.tick import EventTicks, Tick
from packemu.running.transport import Transport
from packemu.running.wall_clock import Batcher, RealTimePacer
from packemu.scenarios.assembly import build_plant
from packemu.scenarios.networking import build_network
from packemu.scenarios.scenario import Scenario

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
        transport.outside(len(scenario.modules))
        self.timeline = Timeline(scenario.events, scenario.controller.period)
        with on_first_miss(partial(start_precompiling, scenario, transport.compiles_agents(scenario), self)):
            self.plant = plant = build_plant(scenario)
        self.replies = plant.replies
        status_heard = plant.protection.heard if plant.protection else None
        self.network = build_network(network_from or scenario, plant.readings, self.replies, status_heard)
        self.tick = Tick(
            pack=plant.pack.present,
            readings=plant.readings.voltage,
            commands=plant.applied_commands,
            replies=self.replies,
            modules=plant.module_map,
            events=record(EventTicks, last=-1),
            contactor=plant.pack.model.contactor,
            demand=plant.pack.model.demand,
            extremes=plant.pack.harm.extremes,
        )
        self.metrics = Metrics(scenario, self.tick, plant.pack.string.has_soc, self.network.delivery.crashed)
        self.ticking_time, self.complete = 0.0, False
        self.counts: Counter[str] = Counter()
        self.gate: Gate | None = None
        """Set before `run`, by whoever wants to pause the run or change its events."""
        self._ticks, self._has_advised = scenario.ticks, False
        self._position = record(Position)
        self._turns: list[Turn] = []
        self._apply_events()
        plant.pack.present.totals[0].outside_changes = 0.0  # events at time 0 are part of the initial state
        self.initial = plant.pack.snapshot()

    @property
    def ticks_done(self) -> int:
        """How many ticks the plant has finished."""
        return int(self._position.tick)

    @property
    def suspects_current_sensor(self) -> bool:
        """Whether over half of the running agents distrusted the current sensor in their last answer."""
        return is_current_suspect(self.replies.status, self.network.delivery.crashed)

    @property
    def is_at_a_measured_tick(self) -> bool:
        """False if the run broke off while the plant was moving, or before the new tick had been measured."""
        measuring, moving = (self._turns.index(stage) for stage in (self.plant.pack.measure, self.plant.advance))
        return bool(measuring < self._position.turn < moving)

    async def run(self, watchers: Sequence[Stage] = (), between_ticks: Callable[[], None] = lambda: None) -> None:
        """Run to the end. `watchers` take every finished tick, and `between_ticks` is called now and then."""
        async with connect(self.transport, self.scenario, self.plant, self.network) as agents:
            self.counts = agents.counts
            pacer = RealTimePacer(self.transport.pace(self.scenario))
            self._turns = self._order_of_a_tick(agents, [*watchers, self.metrics.watch], pacer, between_ticks)
            try:
                await run_turns(self._turns, self._position, self.metrics.is_over)
                await pacer.wait_for(self.ticks_done)
            finally:
                self._note_progress(pacer)
            self.complete = True

    def _order_of_a_tick(
        self, agents: Agents, watchers: list[Stage], pacer: RealTimePacer, between_ticks: Callable[[], None]
    ) -> list[Turn]:
        """Everything that happens in a tick. The run ends after the watchers of its last one."""

        def between_batches() -> None:
            self._note_progress(pacer)
            between_ticks()
            if not self._has_advised and self.ticking_time > 1.0 and not pacer.pace:
                self._advise_on_tick()

        def while_held() -> None:
            agents.keep_alive()
            between_ticks()

        async def apply_events(tick: int) -> None:
            self._apply_events()

        batcher = Batcher(between_batches)
        gate = [self._gate_turn(self.gate, watchers, pacer, batcher, while_held)] if self.gate else []
        ask_agents: Sequence[Turn] = [PythonTurn(lambda tick: agents.ask(tick, pacer.deadline(tick)))]
        relay, protection = self.network.relay_status, self.plant.protection
        return [
            PythonTurn(apply_events, self._next_change),
            self.plant.sense,
            *([relay, protection.decide] if relay and protection else []),
            self.plant.pack.measure,
            *gate,
            *watchers,
            PythonTurn(batcher.end_batch, batcher.due),
            *([PythonTurn(pacer.wait_for)] if pacer.pace else []),
            self.network.send_readings,
            *(agents.stages or ask_agents),
            self.network.send_messages,
            self.plant.advance,
        ]

    def _gate_turn(
        self, gate: Gate, watchers: list[Stage], pacer: RealTimePacer, batcher: Batcher, while_held: Callable[[], None]
    ) -> PythonTurn:
        """The gate is awaited when it asks to be, and at least once in each batch."""
        open_until = 0

        async def wait(tick: int) -> None:
            nonlocal open_until
            if tick == self._ticks:
                return
            try:
                allowed, held_up = await gate(while_held)
            except BaseException:
                for watcher in watchers:  # a run that is interrupted here still has this tick
                    watcher(tick)
                raise
            open_until = tick + allowed
            pacer.hold(held_up)
            self._note_next_event()

        return PythonTurn(wait, lambda: min(open_until, batcher.due()))

    def _next_change(self) -> float:
        """The next tick of the run at which an event starts or ends."""
        return self.timeline.next_change if self.timeline.next_change < self._ticks else math.inf

    def _apply_events(self) -> None:
        if self._next_change() <= self.ticks_done:
            change = self.timeline.take(self.ticks_done)
            self.tick.events.last = self.ticks_done
            for part in (self.plant, self.network, self.metrics):
                part.apply(change)
        self._note_next_event()

    def _note_next_event(self) -> None:
        self.tick.events.next = int(self.timeline.next_change) if self.timeline.next_change <= self._ticks else -1

    def _note_progress(self, pacer: RealTimePacer) -> None:
        self.ticking_time = pacer.elapsed
        self.counts["behind"] = pacer.ticks_behind

    def _advise_on_tick(self) -> None:
        self._has_advised = True
        expected, period = self.ticking_time * self._ticks / max(self.ticks_done, 1), self.plant.period
        longer = next((tick for tick in (1.0, 10.0, 60.0) if expected * period / tick < LONG_RUN / 3), 60.0)
        if self.plant.pack.string.has_soc and expected > LONG_RUN and longer > period:
            logging.getLogger("packemu").info(
                f"This run will take {roughly(expected)}, because it has {self._ticks:,} ticks of "
                f"{show(period, 's')}. The cells and the load are exact at any tick, so unless the agents must act "
                f"that often, try --set controller.period={longer:g}s."
            )
