"""How fast a watched run goes: its speed, pausing and stepping."""

import asyncio
import math
import time
from collections.abc import Callable

from packemu.core.timeline import first_tick
from packemu.running.emulation import Emulation

PLAY_TIME = 30.0
"""The wall seconds that a run takes, unless the user changes its speed."""
FRAME = 1 / 30
"""Wall seconds between two pictures."""
MOST_CATCHING_UP = 1.0
"""Wall seconds. A run that has fallen further behind than this does not make up for it."""


class Pacer:
    """`gate` is the run's gate. It calls `on_frame` many times a second, also during a pause."""

    def __init__(self, run: Emulation, on_frame: Callable[[], None]) -> None:
        self._run, self._on_frame, self._ticks = run, on_frame, run.scenario.ticks
        self.is_paused = False
        self.speed = 1.0
        """As a multiple of the usual speed. It has no effect on a real-time run."""
        self._steps, self._tick, self._allowance = 0, 0, 0.0
        self._last_frame: float | None = None
        self._goal: tuple[str, float] | None = {
            "balanced": ("spread", run.scenario.balanced_within),
            "soc-balanced": ("soc_spread", run.scenario.balanced_within_soc),
        }.get(run.scenario.stop)
        times = (time for event in run.scenario.events for time in (event.at, event.end or 0.0))
        self._last_event = first_tick(max(times, default=0.0), run.plant.period)

    def pause(self, is_paused: bool = True) -> None:
        """Pause the run, or let it go on."""
        self.is_paused, self._steps, self._allowance = is_paused, 0, 0.0

    def step(self) -> None:
        """Run one tick, and pause."""
        self.is_paused, self._steps, self._allowance = True, self._steps + 1, 0.0

    def expected_ticks(self) -> float:
        """The run's length. If it stops once balanced, that is estimated from how far its spread has fallen."""
        if self._goal is None:
            return self._ticks
        name, goal = self._goal
        first, now = getattr(self._run.initial, name), max(getattr(self._run.tick.pack.measures, name), goal)
        if first <= goal:
            return min(self._ticks, max(self._last_event, self._run.ticks_done, 1))
        # A spread falls somewhere between linearly and exponentially.
        done = ((first - now) / (first - goal) + math.log(first / now) / math.log(first / goal)) / 2
        return min(self._ticks, max(self._run.ticks_done / done, self._last_event, 1)) if done > 0 else self._ticks

    async def gate(self, while_waiting: Callable[[], None]) -> tuple[int, float]:
        """Wait until a tick is due. Returns how many are, and how long the run was held up."""
        tick, is_realtime, held_up = self._run.ticks_done, bool(self._run.transport.realtime), 0.0
        self._allowance, self._tick = max(self._allowance - (tick - self._tick), 0.0), tick
        while True:
            now = time.monotonic()
            if self._last_frame is None or now - self._last_frame >= FRAME:
                self._start_frame(now)
                if not is_realtime:  # such a run sleeps at every tick anyway
                    await asyncio.sleep(0.001)
                    held_up += time.monotonic() - now
            if self._steps:
                self._steps -= 1
                return 1, held_up
            if not self.is_paused and (is_realtime or self._allowance >= 1):
                return max(int(self._allowance), 1), held_up
            now = time.monotonic()
            while_waiting()
            await asyncio.sleep(max((self._last_frame or now) + FRAME - now, 0.001))
            held_up += time.monotonic() - now

    def _start_frame(self, now: float) -> None:
        elapsed, self._last_frame = now - (self._last_frame or now), now
        self._on_frame()
        if not self.is_paused:
            rate = min(self.speed * self.expected_ticks() / PLAY_TIME, 1e12)
            self._allowance = min(self._allowance + rate * elapsed, rate * MOST_CATCHING_UP + 1)
            if self._goal is not None:  # the first estimates of its length are poor
                self._allowance = min(self._allowance, self._run.ticks_done + 1)
