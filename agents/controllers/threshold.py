"""Passive balancing's usual rule, with the lowest cell found through neighbours alone."""

from array import array
from typing import Any

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF
from packemu.core.settings import Volts, key

HISTORY_TICKS = 1024
"""Ticks of its own readings that an agent keeps."""


class ThresholdSettings(ControllerSettings):
    follow_the_goal = ("threshold",)

    threshold: Volts = key(0.01, "Bleeding starts this far above the lowest cell, and stops at half of it.", gt=0)


class Threshold(Controller):
    """Bleeds a cell while it is above the pack's lowest by a threshold.

    Each agent passes up the string the lowest reading below it, and down the string the lowest above it,
    with the tick at which that was read. News takes a tick a hop, so an agent compares it with its own
    reading of that tick as well as with its present one: a change of load then starts no bleeding.
    """

    name, circuits = "threshold", ("passive",)
    Settings = ThresholdSettings
    settings: ThresholdSettings

    def __init__(self, settings: ThresholdSettings, module: Module) -> None:
        super().__init__(settings, module)
        self._sag = 1 + module.cell_resistance / module.circuit["bleed_resistance"]
        self._own, self._tick, self._bleeding = array("d"), 0, False

    def step(self, view: View) -> tuple[str, Any]:
        tick, own = view.tick, view.voltage[0] * (self._sag if self._bleeding else 1.0)
        if not self._own or tick != self._tick + 1:  # the start, or the end of a sensor's dropout
            self._own = array("d", [own]) * HISTORY_TICKS
        self._tick, self._own[tick % HISTORY_TICKS] = tick, own
        lowest, leads = [[own, tick], [own, tick]], [0.0, 0.0]
        for neighbor in view.neighbors:
            side, message = neighbor.offset > 0, neighbor.message
            if message is not None:
                volts, then = message[side]
                lead = self._own[max(then, tick - HISTORY_TICKS + 1) % HISTORY_TICKS] - volts
                if lead > leads[side]:
                    lowest[side], leads[side] = [volts, then], lead
        lead = max(min(leads[0], own - lowest[0][0]), min(leads[1], own - lowest[1][0]))
        self._bleeding = lead > self.settings.threshold * (0.5 if self._bleeding else 1.0)
        return "on" if self._bleeding else OFF, lowest
