"""Passive balancing's usual rule, with the lowest cell found through neighbours alone.

The message is `[[voltage, tick], [voltage, tick]]`. The first pair is the lowest reading, in V, among this module and
those below it, with the tick at which it was read. The second pair is the same for this module and those above it. So
read the first pair of a neighbour below, and the second pair of a neighbour above. A module with no sensor that has
heard nothing sends an infinite voltage.
"""

import math
from typing import Any

from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.controllers.rule import Answer, Rule
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF_CODE, ON_CODE
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Volts, key

HISTORY_TICKS = 1024
"""Ticks of its own readings that an agent keeps."""
BELOW, ABOVE = 0, 2
"""Where a message has the lowest reading from each side. The tick of that reading follows it."""


class ThresholdSettings(ControllerSettings):
    """The keys of `threshold`."""

    follow_the_goal = ("threshold",)

    threshold: Volts = key(0.01, "Bleeding starts this far above the lowest cell, and stops at half of it.", gt=0)
    start_above: Volts | None = key(None, "Only a cell above this voltage bleeds. If left out, any cell may.", gt=0)


class _State:
    threshold: float
    start_above: float
    sag: float
    """A cell's voltage with its resistor off, over that with it on."""
    least_change: float
    """A lowest reading is passed on once it has moved this far, or is `refresh_ticks` newer than the last one."""
    refresh_ticks: int
    has_sensor: bool
    next_tick: int
    bleeding: bool


@inner_kernel
def _pass_on(agent: "Threshold", side: int, volts: float, then: float, restart: bool) -> None:
    state, outbox = agent.state, agent.outbox
    if restart or abs(volts - outbox[side]) >= state.least_change or then >= outbox[side + 1] + state.refresh_ticks:
        outbox[side], outbox[side + 1] = volts, then


@inner_kernel
def _lead_over_side(agent: "Threshold", view: View, side: int, own: float, restart: bool) -> float:
    """Pass on the lowest reading from one side, and return how far its own cell is surely above that."""
    lowest, lowest_at, most = own, float(view.tick), 0.0
    for place in range(len(view.neighbors)):
        message = agent.inbox[place]
        if (view.neighbors[place].offset > 0) == (side == ABOVE) and not math.isnan(message[0]):
            volts, then = message[side], message[side + 1]
            lead = agent.memory[max(int(then), view.tick - HISTORY_TICKS + 1) % HISTORY_TICKS] - volts
            if lead > most:
                lowest, lowest_at, most = volts, then, lead
    _pass_on(agent, side, lowest, lowest_at, restart)
    return min(most, own - lowest)


@inner_kernel
def _relay(agent: "Threshold", view: View, side: int) -> None:
    """With no sensor: pass on the lowest reading from one side, or infinity if there is none."""
    agent.outbox[side], agent.outbox[side + 1] = math.inf, 0.0
    for place in range(len(view.neighbors)):
        message = agent.inbox[place]
        heard = (view.neighbors[place].offset > 0) == (side == ABOVE) and not math.isnan(message[0])
        if heard and message[side] < agent.outbox[side]:
            agent.outbox[side], agent.outbox[side + 1] = message[side], message[side + 1]


@inner_kernel
def bleed_above_lowest(agent: "Threshold", view: View) -> Answer:
    """Bleed while the cell is above the lowest that either side has told of."""
    state = agent.state
    if not state.has_sensor:
        _relay(agent, view, BELOW)
        _relay(agent, view, ABOVE)
        return OFF_CODE, 4
    if math.isnan(view.voltage[0]):
        return OFF_CODE, 0
    restart = view.tick != state.next_tick  # the start, or the end of a sensor's dropout
    own = view.voltage[0] * (state.sag if state.bleeding and not restart else 1.0)
    if restart:
        for place in range(HISTORY_TICKS):
            agent.memory[place] = own
    state.next_tick, agent.memory[view.tick % HISTORY_TICKS] = view.tick + 1, own
    lead = max(_lead_over_side(agent, view, BELOW, own, restart), _lead_over_side(agent, view, ABOVE, own, restart))
    state.bleeding = own > state.start_above and lead > state.threshold * (0.5 if state.bleeding else 1.0)
    return (ON_CODE if state.bleeding else OFF_CODE), 4


class Threshold(Rule[_State]):
    """It bleeds a cell while its voltage is above the pack's lowest by a threshold.

    Each agent passes up the string the lowest reading below it, and down the string the lowest above it,
    with the tick at which that was read. That takes a tick for each module, so an agent compares it with its own
    reading of that tick as well as with its present one. A change of load then starts no bleeding.
    Cells that share a sensor bleed together. A cell with no sensor never bleeds, and its agent passes the readings on.
    """

    name, circuits = "threshold", ("passive",)
    Settings = ThresholdSettings
    steps_without_reading, max_message_bytes = True, 31
    rule, message_group = bleed_above_lowest, 2

    def __init__(self, settings: ThresholdSettings, module: Module) -> None:
        super().__init__(settings, module, _State, message_length=4)
        self.memory = [0.0] * HISTORY_TICKS
        state = self.state
        state.threshold, state.start_above = settings.threshold, settings.start_above or -math.inf
        state.sag = 1.0 if module.pause_balancing else 1 + module.cell_resistance / module.circuit["bleed_resistance"]
        state.least_change = settings.send_on_change or 0.0
        state.refresh_ticks = min(settings.heartbeat_ticks, HISTORY_TICKS // 4)
        state.has_sensor, state.next_tick = not module.spans or all(module.sensors), -1

    @classmethod
    def needs_string_neighbors(cls, settings: Any) -> bool:
        """The lowest reading travels along the string."""
        return True
