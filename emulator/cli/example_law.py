"""A control law for the modular bridge: each pulse is as long as the error is large.

Each bridge has two cells and its own instance of the class, so you may keep any state on `self`.
packemu calls `step` once in each tick. The manual's pages control-law.md and python.md describe all that it can see.
"""

import packemu


class Proportional(packemu.Controller):
    """Give charge to the neighbours if this bridge's cells are above theirs, and take charge if they are below."""

    name = "proportional"  # Choose it with --set controller.type=proportional.
    circuits = ("modular-bridge",)

    class Settings(packemu.ControllerSettings):
        """Each field is a key of the scenario, as in --set controller.gain=50."""

        gain: float = 100.0  # The share of a whole pulse for each volt of error.

    settings: Settings

    def step(self, view: packemu.View) -> str | list[float]:
        """Return "off", or the times at which the bridge closes and opens, in seconds within the switching period."""
        if not view.neighbors:
            return "off"

        first, second = view.voltage
        pairs = [sum(neighbor.voltage) for neighbor in view.neighbors]
        lead = (first + second - sum(pairs) / len(pairs)) / 2  # How far its mean cell is above theirs, in volts.
        error = max(abs(lead), abs(first - second))  # Any pulse also levels the bridge's own two cells.
        share = min(self.settings.gain * error, 1.0)

        # Charge passes from a bridge that opens at t1 to a neighbour that closes at t1.
        t1 = self.module.circuit["t1"]
        t2 = self.module.circuit["t2"]
        if lead > 0:
            return [t1 - share * t1, t1]
        return [t1, t1 + share * t2]
