"""Controllers, by their name in a scenario."""

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.central import Central
from packemu.agents.controllers.charge.controller import Charge
from packemu.agents.controllers.consensus.controller import Consensus
from packemu.agents.controllers.fixed import AlwaysOn, Idle, Natural, Synchronous
from packemu.agents.controllers.forced import Forced
from packemu.agents.controllers.neighbor_average import NeighborAverage
from packemu.agents.controllers.threshold.controller import Threshold

BUILT_IN: tuple[type[Controller], ...] = (
    NeighborAverage,
    Consensus,
    Synchronous,
    Natural,
    Forced,
    AlwaysOn,
    Central,
    Threshold,
    Charge,
    Idle,
)
BUILT_IN_NAMES = frozenset(controller.name for controller in BUILT_IN)
CONTROLLERS = {controller.name: controller for controller in BUILT_IN}
"""The built-in controllers, and those that `packemu.agents.plugins` has added."""
