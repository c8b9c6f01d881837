"""How a run ended, in one word. docs/reports.md says what each word means."""

import math
from typing import Literal

import numpy as np

from packemu.agents.controllers.fixed import Idle
from packemu.core.timeline import ticks_in
from packemu.plant.ledger import usable_share
from packemu.plant.load.demand import has_ended
from packemu.running.emulation import Emulation
from packemu.running.swings import is_oscillating
from packemu.running.trend import NO_MOVE, PARTS, Trend
from packemu.running.turns import keeps_turning

Outcome = Literal["harmed", "oscillating", "balanced", "diverged", "stalled", "unfinished"]

LEAST_GROWTH = 1.1
"""An imbalance has grown if it is this many times what it was."""
LEAST_CHANGE = 0.005
"""It is still growing, or falling, if it changes by this share from one part of the run to the next."""
PARTS_AHEAD = 9 * PARTS
"""A pack has stalled if its last moves, kept up until the run is ten times as long, would still be negligible."""
NEGLIGIBLE_SHARE = 0.25
"""Of the goal, and of the way that is left to it."""
DYING_AWAY = 0.5
"""Moves that shrink by this factor from part to part have no further to go than the last one went."""
NEWS_CROSSINGS = 10
"""Agents that agree on a plan may first wait while their news goes along the whole string several times."""


def outcome_of(run: Emulation, is_harmed: bool) -> Outcome:
    """Of the run as far as it has got."""
    if is_harmed:
        return "harmed"
    if is_oscillating(run.metrics.watched.swings, run.ticks_done):
        return "oscillating"
    if run.metrics.is_balanced:
        return "balanced"
    if _has_diverged(run):
        return "diverged"
    if keeps_turning(run.metrics.turns, run.ticks_done):  # cells that swing out of step are never level all at once
        return "oscillating"
    return "stalled" if _has_stalled(run) else "unfinished"


def _has_diverged(run: Emulation) -> bool:
    means = run.metrics.trend.mean_imbalances()
    if means.size < 2:
        return False
    earlier, before, last = np.pad(means, (1, 0), "edge")[-3:]
    is_growing = earlier <= before and last > (1 + LEAST_CHANGE) * before
    is_falling = last < (1 - LEAST_CHANGE) * before
    grew_by_itself = last > LEAST_GROWTH * means[0] and run.tick.events.last <= 0
    return bool((is_growing and last > LEAST_GROWTH * means.min()) or (grew_by_itself and not is_falling))


def _has_stalled(run: Emulation) -> bool:
    """Whether it is sure that a longer run would not help."""
    last_parts_begin = run.scenario.ticks * (PARTS - 2) // PARTS
    events_are_over = math.isinf(run.timeline.next_change) and run.tick.events.last <= last_parts_begin
    if not (run.complete and run.ticks_done == run.scenario.ticks and events_are_over):
        return False
    watched = run.metrics.watched
    negligible = NEGLIGIBLE_SHARE * min(run.metrics.goal_for_imbalance, _way_to_goal(run)) / PARTS_AHEAD
    is_idle = watched.active_until <= last_parts_begin
    if not (_drifts_no_closer if is_idle else _has_come_to_rest)(run.metrics.trend, negligible):
        return False
    has_rested = watched.loaded_until <= last_parts_begin and has_ended(run.tick.demand)
    if run.scenario.controller_class is Idle:
        return bool(has_rested or watched.has_soc)  # a load does not change the usable capacity
    # A controller may act differently once the cells are at another part of their curve.
    stays_at_its_level = abs(run.metrics.trend.moves()[-1].mean()) < negligible
    waits_until = watched.loaded_until + ticks_in(run.scenario.controller.longest_wait, run.plant.period)
    has_waited = waits_until <= last_parts_begin
    may_still_act = not has_waited or _may_wake_by_noise(run) or not _news_has_spread(run)
    return bool(has_rested and stays_at_its_level and not may_still_act)


def _way_to_goal(run: Emulation) -> float:
    """By how much the pack misses the nearest of its goals."""
    measures, watched = run.tick.pack.measures, run.metrics.watched
    if not watched.has_soc:
        return float(measures.spread - watched.voltage.within)
    unusable = 1 - usable_share(measures)
    return float(min(unusable - watched.capacity.within, measures.soc_spread - watched.soc.within))


def _drifts_no_closer(trend: Trend, negligible: float) -> bool:
    """With no balancer at work, cells drift steadily, so an imbalance that is not falling will not begin to."""
    before, last = trend.mean_imbalances()[-2:]
    return bool(before - last < negligible)


def _has_come_to_rest(trend: Trend, negligible: float) -> bool:
    """It looks at every cell, since the spread can stand still while charge is on its way along the string.

    A small move that does not die away is that of a slow balancer.
    """
    before, last = np.pad(np.ptp(trend.moves(), axis=1), (1, 0))[-2:]
    return bool(last < negligible and last < max(DYING_AWAY * before, NO_MOVE))


def _may_wake_by_noise(run: Emulation) -> bool:
    """One rare reading may pass a controller's threshold, however long it has been idle."""
    sensors = run.scenario.sensors
    return not run.scenario.controller_class.sensorless and bool(sensors.noise or sensors.current.noise)


def _news_has_spread(run: Emulation) -> bool:
    """Whether the agents have had time to agree on a plan since the last event, and since they fell idle."""
    period, age = run.plant.period, run.network.summary()["mean_reading_age_s"]
    crossing = 0.0 if age is None else len(run.plant.modules) * (age + period)
    active_until = run.metrics.watched.active_until
    idle_since = active_until if active_until < run.ticks_done else 0
    quiet_time = (run.ticks_done - max(run.tick.events.last, idle_since)) * period
    return bool(quiet_time >= NEWS_CROSSINGS * (crossing + run.scenario.sensors.delay))
