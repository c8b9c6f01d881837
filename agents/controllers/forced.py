"""Forced balancing of next-to-next converters (Phung et al. 2014, section II)."""

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import OFF
from packemu.core.settings import Amperes, Fraction, Volts, key


class ForcedSettings(ControllerSettings):
    follow_the_goal = ("stop_within",)

    current_limit: Amperes = key(5.0, "Clamp on each leg's mean current.", gt=0)
    boost: Fraction = key(3.0, "The current aimed for, over what a duty of 0.5 gives at the same readings.", ge=1)
    stop_within: Volts = key(
        0.0005,
        "Off once its two cells are this close, until they are twice as far apart. Keep it above the noise.",
        ge=0,
    )


class Forced(Controller):
    """Varies the duty for a larger but clamped current, and stops when its two cells are level.

    It has no current sensor: the duty comes from the readings and the converter's resistance. Each converter
    sees only its own two cells, so a string of n can stop with a slope of up to 2·n·`stop_within`.
    """

    name, circuits = "forced", ("next-to-next",)
    Settings = ForcedSettings
    settings: ForcedSettings

    def __init__(self, settings: ForcedSettings, module: Module) -> None:
        super().__init__(settings, module)
        circuit = module.circuit
        self._lower = circuit["winding_resistance"] + circuit["lower_switch_resistance"]
        self._upper = circuit["winding_resistance"] + circuit["upper_switch_resistance"]
        self._least_duty = circuit["dead_time"] * circuit["frequency"] + 0.01
        # The current shifts the readings through the cells' resistance. Moving the aim by only this share
        # each tick settles that loop in one step at its strongest, where neighbours' currents alternate.
        legs = 1 if circuit["variant"] == "basic" else 2
        self._pace = 1 / (1 + 2 * settings.boost * legs * module.cell_resistance / (self._lower + self._upper))
        self._aim, self._running = 0.0, False

    def step(self, view: View) -> float | str:
        (lower, upper), settings = view.voltage, self.settings
        self._running = abs(upper - lower) > settings.stop_within * (1 if self._running else 2)
        if not self._running or lower + upper <= 0:
            self._aim = 0.0
            return OFF
        wanted = settings.boost * (upper - lower) / (self._lower + self._upper)
        self._aim += self._pace * (wanted - self._aim)
        self._aim = aim = min(max(self._aim, -settings.current_limit), settings.current_limit)
        # α·(V_upper − R_upper·I) = (1 − α)·(V_lower + R_lower·I)
        across = lower + upper + aim * (self._lower - self._upper)
        duty = (lower + aim * self._lower) / across if across > 0 else 0.5
        return float(min(max(duty, self._least_duty), 1 - self._least_duty))
