"""When `threshold` may balance at all: by the pack's current, and by its lowest cell."""

import math

from packemu.agents.controllers.threshold.settings import ThresholdSettings
from packemu.agents.controllers.view import Module
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel
from packemu.core.timeline import ticks_in
from packemu.core.units import HOUR

ALWAYS, RESTING, CHARGING = range(3)
USUAL_REST_RATE = 0.01 / HOUR
"""C/100, in 1/s."""
CAPACITORS_REST_CURRENT = 0.01
"""Amperes. Capacitors have no capacity from which to take one."""
LONGEST_HOP_TICKS = 100
"""An agent that has heard no neighbour for this long stops waiting for one."""
WINDOW_MARGIN = 0.1
"""Volts. A cell with a wrong reading may truly be lower than the pack's lowest reading, but seldom by more."""


class Conditions:
    """The settings, and the timers that go with them."""

    when: int
    rest_current: float
    rest_ticks: int
    quiet_ticks: int
    stop_below: float
    floor: float
    """No cell gives charge once it would be under this voltage, were its whole lead an error of its reading."""
    hops: int
    """The most that news of the lowest cell has to make."""
    hop_ticks: int
    has_heard: bool
    ticks_run: int


def new_conditions(settings: ThresholdSettings, module: Module) -> Conditions:
    """Those of an agent that has just started."""
    conditions, cell = zeroed(Conditions), module.cell
    conditions.when = {"always": ALWAYS, "resting": RESTING, "charging": CHARGING}[settings.when]
    usual_rest_current = USUAL_REST_RATE * cell.capacity if cell else CAPACITORS_REST_CURRENT
    conditions.rest_current = settings.rest_current or usual_rest_current
    conditions.rest_ticks = ticks_in(settings.rest_time, settings.period)
    conditions.stop_below = conditions.floor = -math.inf
    if settings.stop_below is not None:
        conditions.stop_below = settings.stop_below
        conditions.floor = cell.min_voltage + WINDOW_MARGIN if cell else -math.inf
        conditions.hops = module.module_count - 1 if module.neighbors else 0
    return conditions


@inner_kernel
def keep_time(conditions: Conditions, current: float, hears_a_neighbor: bool) -> None:
    """Take one tick. With no reading of the current, the pack is neither resting nor charging."""
    conditions.quiet_ticks = conditions.quiet_ticks + 1 if abs(current) < conditions.rest_current else 0
    conditions.ticks_run += 1
    if not conditions.has_heard:
        conditions.hop_ticks = min(conditions.ticks_run, LONGEST_HOP_TICKS)
        conditions.has_heard = hears_a_neighbor


@inner_kernel
def may_balance(conditions: Conditions, current: float, lowest: float) -> bool:
    """`lowest` is the pack's lowest voltage, which is not known until news has crossed the string once."""
    knows_the_lowest = conditions.ticks_run > conditions.hops * conditions.hop_ticks
    if not knows_the_lowest or lowest < conditions.stop_below:
        return False
    if conditions.when == RESTING:
        return conditions.quiet_ticks > conditions.rest_ticks
    return conditions.when == ALWAYS or current < -conditions.rest_current
