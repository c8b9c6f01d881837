"""The modular bridge's published controller (Tavakoli et al. 2018, section III)."""

from typing import Literal

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF
from packemu.core.settings import Volts, key


class NeighborAverageSettings(ControllerSettings):
    rule: Literal["average", "largest"] = key(
        "average",
        'P1 if above the local `"average"`, as in the paper\'s equation, or if the `"largest"`, as in its text.',
    )
    dead_band: Volts = key(0.0, "Off while every neighbour's pair is within this of its own.", ge=0)


class NeighborAverage(Controller):
    """The published rule: P1 if the bridge's pair is above its neighbourhood, else P2. It never stops.

    A bridge that has neighbours but hears none of them is off.
    """

    name, circuits = "neighbor-average", ("modular-bridge",)
    Settings = NeighborAverageSettings
    cells_per_sensor = 2

    def __init__(self, settings: NeighborAverageSettings, module: Module) -> None:
        super().__init__(settings, module)
        self._band, self._by_average = settings.dead_band, settings.rule == "average"  # settings are slow to read

    def step(self, view: View) -> str:
        if not view.neighbors:
            return OFF if self.module.neighbors else "P2"
        low, high = view.voltage
        own = low + high
        # Summing differences keeps equal readings at exactly zero, which a mean would not.
        lead, least, most = 0.0, 1e9, -1e9
        for neighbor in view.neighbors:
            low, high = neighbor.voltage
            gap = own - (low + high)
            lead += gap
            if gap < least:
                least = gap
            if gap > most:
                most = gap
        if most < self._band and -least < self._band:
            return OFF
        return "P1" if (lead if self._by_average else least) > 0.0 else "P2"
