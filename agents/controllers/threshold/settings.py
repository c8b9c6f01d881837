"""The keys of the `threshold` controller."""

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.settings import Volts, key


class ThresholdSettings(ControllerSettings):
    """The keys of `threshold`."""

    follow_the_goal = ("threshold",)

    threshold: Volts = key(0.01, "Bleeding starts this far above the lowest cell, and stops at half of it.", gt=0)
    start_above: Volts | None = key(None, "Only a cell above this voltage bleeds. If left out, any cell may.", gt=0)
