"""The modular bridge's published controller (Tavakoli et al. 2018, section III)."""

from typing import Literal

from packemu.agents.controllers.base import ControllerSettings
from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF_CODE, P1_CODE, P2_CODE
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Volts, key


class NeighborAverageSettings(ControllerSettings):
    """The keys of `neighbor-average`."""

    rule: Literal["average", "largest"] = key(
        "average",
        'P1 if above the local `"average"`, as in the paper\'s equation, or if the `"largest"`, as in its text.',
    )
    dead_band: Volts = key(0.0, "A bridge is off while every neighbour's pair is within this of its own.", ge=0)


class _State:
    dead_band: float
    by_average: bool
    has_neighbors: bool


@inner_kernel
def _choose_pattern(state: _State, view: View) -> float:
    if len(view.neighbors) == 0:
        return OFF_CODE if state.has_neighbors else P2_CODE
    own = view.voltage[0] + view.voltage[1]
    # Summing differences keeps equal readings at exactly zero, which a mean would not.
    lead, least, most = 0.0, 1e9, -1e9
    for neighbor in view.neighbors:
        gap = own - (neighbor.voltage[0] + neighbor.voltage[1])
        lead += gap
        if gap < least:
            least = gap
        if gap > most:
            most = gap
    if most < state.dead_band and -least < state.dead_band:
        return OFF_CODE
    return P1_CODE if (lead if state.by_average else least) > 0.0 else P2_CODE


@inner_kernel
def compare_with_neighbors(agent: "NeighborAverage", view: View) -> int:
    """P1 if the bridge's pair is above those that it hears, and otherwise P2."""
    agent.command[0] = _choose_pattern(agent.state, view)
    return NO_MESSAGE


class NeighborAverage(Rule[_State]):
    """The published rule: P1 if the bridge's pair is above its neighbourhood, else P2. It never stops.

    It averages over whoever it hears, on any graph. A bridge that has neighbours but hears none of them is off, and
    so is one that has a cell with no reading.
    """

    name, circuits = "neighbor-average", ("modular-bridge",)
    Settings = NeighborAverageSettings
    cells_per_sensor = 2
    rule = compare_with_neighbors

    def __init__(self, settings: NeighborAverageSettings, module: Module) -> None:
        super().__init__(settings, module, _State)
        self.state.dead_band, self.state.by_average = settings.dead_band, settings.rule == "average"
        self.state.has_neighbors = bool(module.neighbors)
