"""A linear law whose limit of stability has a closed form. It is also a plugin file."""

import math

import packemu

PACK = {
    "duration": 600,
    "cells": {"count": 2, "capacitance": 100, "voltage": [3.65, 3.75], "resistance": 1e-6},
    "circuit": {"type": "cell-to-stack", "cells_per_module": 1, "stack": "pack", "efficiency": 1, "rated_current": 5},
    "controller": {"type": "levin-may", "period": 1},
}
STEP_PER_GAIN = 2 * 5 * 1 / 100
"""Both cells carry gain·gap·5 A for 1 s into 100 F, so the gap follows x(n+1) = x(n) − 0.1·gain·x(n−d)."""


def is_stable(gain, delay_ticks):
    """Levin and May's criterion."""
    return STEP_PER_GAIN * gain < 2 * math.sin(math.pi / (4 * delay_ticks + 2))


@packemu.register_controller
class Linear(packemu.Controller):
    """Its current is in proportion to its lead over its neighbours, at the time at which they took their readings."""

    name = "levin-may"
    circuits = ("cell-to-stack",)

    class Settings(packemu.ControllerSettings):
        gain: float = 1.0

    def __init__(self, settings, module):
        super().__init__(settings, module)
        self.readings = []

    def step(self, view):
        self.readings.append(view.voltage[0])
        lead = sum(self.readings[-1 - round(one.age / view.period)] - one.voltage[0] for one in view.neighbors)
        return [max(-1.0, min(1.0, self.settings.gain * lead))]
