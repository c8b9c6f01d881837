"""A plugin that gives every bridge new gate times at every tick."""

import random
from typing import Any

import packemu

LONGEST_PULSE, LATEST_START = 1.5e-6, 3.8e-6
"""With these, every core resets within the period."""


class Settings(packemu.ControllerSettings):
    """The keys of `random-times`."""

    own_times: bool = True


@packemu.register_controller
class RandomTimes(packemu.Controller):
    """Draws new times at every tick, which is the worst case. It can also give P1 or P2 after the same work."""

    name, circuits = "random-times", ("modular-bridge",)
    Settings = Settings

    def __init__(self, settings: Settings, module: packemu.Module) -> None:
        super().__init__(settings, module)
        self._random = random.Random(module.number)

    def step(self, view: packemu.View) -> Any:
        """The two times, or a fixed pattern."""
        closes = self._random.uniform(0, LATEST_START)
        times = [closes, closes + self._random.uniform(0, LONGEST_PULSE)]
        return times if self.settings.own_times else ("P1", "P2")[self.module.number % 2]
