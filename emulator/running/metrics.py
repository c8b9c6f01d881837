"""What the true values say, watched at every tick: when the pack balanced, and again after events."""

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from packemu.core.arrays import Array, Mask, Records, record, records
from packemu.core.commands.base import is_on
from packemu.core.kernels import inner_kernel
from packemu.core.stages import Stage
from packemu.core.timeline import Change, Event, first_tick, time_of
from packemu.plant.harm import is_past_the_model
from packemu.plant.ledger import usable_share
from packemu.plant.load.demand import has_ended
from packemu.running.agent_status import StatusHistory, add_to_history
from packemu.running.swings import Swings, count_swings
from packemu.running.tick import Tick
from packemu.running.trend import PARTS, Trend, add_to_trend
from packemu.running.turns import SMALL_SWING, Turns, count_turns
from packemu.scenarios.scenario import Scenario

RIPPLE_SHARE = 0.1
"""The ripple is taken over this last share of the duration."""
MOST_UNUSABLE = 0.01
"""A pack with more of its possible capacity out of reach is not balanced in capacity, however wide its goal."""
NOT_BALANCED = -1


class Balance:
    """Whether a spread is within its goal."""

    within: float
    ends_the_run: bool
    since: int
    """The tick from which it has been, or NOT_BALANCED."""
    loss: float
    """The balancing loss up to that tick."""


class Watched:
    """What the metrics have seen so far."""

    ticks: int
    has_soc: bool
    ends_with_the_load: bool
    voltage: Balance
    soc: Balance
    capacity: Balance
    """Of the share of the possible capacity that is not usable. For equal cells, that is the spread of charge."""
    swings: Swings
    ripple: float
    active_until: int
    loaded_until: int
    largest_move: float
    """The furthest that balancing has moved cells against each other within one tick."""
    throughput: float
    """The load's, in joules, up to the last tick."""
    soc_error: float
    """The agents' worst, at the last tick."""
    coldest: float
    warmest: float


class _Watching(NamedTuple):
    tick: Tick
    watched: Watched
    trend: Trend
    turns: Records[Turns]
    small_turns: Records[Turns]
    last_voltage: Array
    last_soc: Array
    ever_suspect: Mask
    status_history: StatusHistory
    is_over: Mask


@inner_kernel
def _judge(balance: Balance, spread: float, tick: int, loss: float) -> bool:
    """Returns whether the spread is within its goal."""
    if spread > balance.within + 1e-12:
        balance.since = NOT_BALANCED
    elif balance.since == NOT_BALANCED:
        balance.since, balance.loss = tick, loss
    return balance.since != NOT_BALANCED


@inner_kernel
def _watch_agents(data: _Watching, tick: int) -> None:
    replies, modules = data.tick.replies, data.tick.modules
    worst = -1.0
    for module in range(len(data.tick.commands)):
        if is_on(data.tick.commands, module):
            data.watched.active_until = tick
        for place in range(modules.cell_count[module]):
            c = modules.first_cell[module] + place
            error = abs(replies.estimated_soc[module, place] - data.last_soc[c])
            worst = error if error > worst else worst  # which NaN never is
            data.ever_suspect[c] |= replies.suspect[module, place]
    data.watched.soc_error = worst if worst >= 0.0 else math.nan
    add_to_history(data.status_history, replies.status, tick)


@inner_kernel
def _watch_cells(data: _Watching, tick: int) -> None:
    pack, watched = data.tick.pack, data.watched
    least, most = math.inf, -math.inf
    for c in range(len(pack.cells)):
        voltage, state = pack.observed[c].rest_voltage, pack.states[c]
        least, most = min(least, voltage - data.last_voltage[c]), max(most, voltage - data.last_voltage[c])
        data.last_voltage[c], data.last_soc[c] = voltage, state.charge_state
        watched.coldest = min(watched.coldest, state.temperature)
        watched.warmest = max(watched.warmest, state.temperature)
    throughput = pack.totals[0].discharged + pack.totals[0].charged
    if throughput > watched.throughput:
        watched.loaded_until = tick
    watched.throughput = throughput
    was_loaded = watched.has_soc and watched.loaded_until == tick  # near a knee, a load moves cells apart too
    if watched.active_until == tick > 0 and tick != data.tick.events.last and not was_loaded:
        watched.largest_move = max(watched.largest_move, most - least)


@inner_kernel
def _watch_balance(data: _Watching, tick: int) -> bool:
    """Returns whether the scenario's `stop` is met."""
    pack, watched = data.tick.pack, data.watched
    measures, loss = pack.measures, pack.measures.balancing_loss
    in_last_share = tick > round((1 - RIPPLE_SHARE) * watched.ticks)
    watched.ripple = max(watched.ripple, measures.spread) if in_last_share else measures.spread
    unusable = max(1.0 - usable_share(measures), 0.0)  # rounding can take the share above 1
    by_voltage = _judge(watched.voltage, measures.spread, tick, loss)
    by_capacity = _judge(watched.capacity, unusable, tick, loss)
    by_soc = watched.has_soc and _judge(watched.soc, measures.soc_spread, tick, loss)
    is_balanced = (by_capacity or by_soc) if watched.has_soc else by_voltage
    count_swings(watched.swings, is_balanced, pack, data.tick.events.last, tick)
    part = min(tick * PARTS // watched.ticks, PARTS - 1)
    add_to_trend(data.trend, part, unusable if watched.has_soc else measures.spread, pack, watched.has_soc)
    goal = watched.soc.within if watched.has_soc else watched.voltage.within
    levels, last_event = data.trend.latest_levels, data.tick.events.last
    count_turns(data.turns, levels, goal, pack, last_event, tick)
    count_turns(data.small_turns, levels, SMALL_SWING * goal, pack, last_event, tick)
    return (by_voltage and watched.voltage.ends_the_run) or (by_soc and watched.soc.ends_the_run)


def _watch(data: _Watching, tick: int) -> None:
    _watch_agents(data, tick)
    _watch_cells(data, tick)
    has_load_ended = data.watched.ends_with_the_load and has_ended(data.tick.demand)
    may_stop = (_watch_balance(data, tick) or has_load_ended) and data.tick.events.next < 0
    data.is_over[0] = may_stop or tick == data.watched.ticks or is_past_the_model(data.tick.extremes.overrun)


class Metrics:
    """`watch` is the stage that takes each finished tick."""

    def __init__(self, scenario: Scenario, tick: Tick, has_soc: bool, crashed: Mask) -> None:
        self._period, cells = scenario.controller.period, scenario.cells.count
        self.watched = watched = record(Watched, ticks=scenario.ticks, has_soc=has_soc, coldest=math.inf)
        watched.voltage.within, watched.soc.within = scenario.balanced_within, scenario.balanced_within_soc
        watched.voltage.ends_the_run = scenario.stop == "balanced"
        watched.soc.ends_the_run = scenario.stop == "soc-balanced"
        watched.ends_with_the_load = scenario.stop == "load-ended"
        watched.voltage.since = watched.soc.since = watched.capacity.since = NOT_BALANCED
        watched.capacity.within = min(scenario.balanced_within_soc, MOST_UNUSABLE)
        self.trend = Trend.empty(cells)
        self.turns = records(Turns, cells)
        """Those that are larger than the goal."""
        self.small_turns = records(Turns, cells)
        self.ever_suspect = np.zeros(cells, bool)
        self.status_history = StatusHistory.empty(crashed)
        self.is_over = np.zeros(1, bool)
        """One value: whether the run ends at the tick that was watched last, by its duration, its `stop` or harm."""
        self.watch = Stage(
            _watch,
            _Watching(
                tick=tick,
                watched=watched,
                trend=self.trend,
                turns=self.turns,
                small_turns=self.small_turns,
                last_voltage=np.zeros(cells),
                last_soc=np.zeros(cells),
                ever_suspect=self.ever_suspect,
                status_history=self.status_history,
                is_over=self.is_over,
            ),
        )
        self._events: list[tuple[int, Event]] = []
        self._starts: list[int] = []
        self._balanced_before: list[tuple[int, int, int]] = []
        """For each of `_starts`: what `_balanced_since` gave just before it."""

    def apply(self, change: Change) -> None:
        """Note the events that start, before the tick at which they do is watched."""
        if change.started:
            self._events += [(change.tick, event) for event in change.started]
            self._starts.append(change.tick)
            self._balanced_before.append(self._balanced_since())

    def _balanced_since(self) -> tuple[int, int, int]:
        """The ticks from which the pack has been balanced: in voltage, in charge or capacity, and in capacity."""
        in_charge = [
            int(goal.since) for goal in (self.watched.soc, self.watched.capacity) if goal.since != NOT_BALANCED
        ]
        return int(self.watched.voltage.since), min(in_charge, default=NOT_BALANCED), int(self.watched.capacity.since)

    def _time(self, since: int, start: int = 0) -> float | None:
        return None if since == NOT_BALANCED else time_of(max(int(since) - start, 0), self._period)

    def time_to(self, balance: Balance) -> float | None:
        """From when this spread has stayed within its goal."""
        return self._time(balance.since)

    @property
    def is_balanced(self) -> bool:
        """Whether the pack is within its goal now. Batteries are judged by charge and capacity."""
        return bool(self.watched.swings.is_within)

    @property
    def goal_for_imbalance(self) -> float:
        """For the quantity that `trend` follows."""
        return float((self.watched.capacity if self.watched.has_soc else self.watched.voltage).within)

    def events(self) -> list[dict[str, Any]]:
        """Those that have started. Each is judged up to the first event that starts after it is over."""
        judged, listed = [*self._balanced_before, self._balanced_since()], []
        for start, event in self._events:
            end = None if event.end is None else first_tick(event.end, self._period)
            voltage, soc, capacity = judged[bisect_right(self._starts, start if end is None else end)]
            of_battery = {
                "time_to_soc_rebalance_s": self._time(soc, start),
                "time_to_capacity_rebalance_s": self._time(capacity, start),
            }
            listed.append(
                {
                    "type": event.type,
                    "label": event.describe(),
                    "at_s": time_of(start, self._period),
                    "until_s": None if end is None else time_of(end, self._period),
                    "time_to_rebalance_s": self._time(voltage, start),
                    **(of_battery if self.watched.has_soc else {}),
                }
            )
        return listed
