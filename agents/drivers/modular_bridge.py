"""A bridge as its firmware knows it. Its currents depend on all the other bridges, so they are known only roughly."""

from typing import TYPE_CHECKING

from packemu.agents.drivers.base import EXCHANGES_PAIRS, Driver
from packemu.core.commands.bridge_times import BridgeTimes

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module

# A cell's current over `BridgeDriver.conductance` times its voltage, from the solved cycle of the default parts.
# The first two hold when half of all bridges are on P1, and the last when all are.
SHARE_ON_P1, SHARE_ON_P2, SHARE_WITH_ALL_ON_P1 = 0.7, -0.5, 0.07
BRIDGE_ERROR = 0.7
"""The relative error of such a current."""


class BridgeDriver(Driver):
    """P1 gives charge from both cells, and P2 takes it."""

    action = EXCHANGES_PAIRS
    commands = BridgeTimes

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        circuit = module.circuit
        inductance = circuit["series_inductance"] + circuit["leakage_inductance"] + circuit["magnetizing_inductance"]
        self.conductance: float = circuit["t1"] ** 2 * circuit["frequency"] / 2 / inductance
        """What P1 draws for each volt, before any of it flows back."""

    def full_current(self, voltage: float, current_limit: float) -> float:
        """A bridge cannot regulate its current."""
        return voltage * self.conductance
