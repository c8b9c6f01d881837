"""Controllers, by their name in a scenario."""

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.fixed import Idle, Synchronous
from packemu.agents.controllers.neighbor_average import NeighborAverage

BUILT_IN: tuple[type[Controller], ...] = (
    NeighborAverage,
    Synchronous,
    Idle,
)
CONTROLLERS = {controller.name: controller for controller in BUILT_IN}
"""The built-in controllers, and those that `packemu.agents.plugins` has added."""
