"""Controllers that give the same command at every tick."""

from typing import Any, ClassVar

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.view import View
from packemu.core.commands import OFF


class Fixed(Controller):
    command: ClassVar[Any]

    def step(self, view: View) -> Any:
        return self.command


class Idle(Fixed):
    """No balancing: every module is off."""

    name, command = "none", OFF


class Synchronous(Fixed):
    """Every bridge on P1 at once: the conventional method that Tavakoli et al. compare with."""

    name, command, circuits = "synchronous", "P1", ("modular-bridge",)
    cells_per_sensor = 2


class AlwaysOn(Fixed):
    """Every module switches all the time, with no sensor: currents die away as the voltages meet."""

    name, command, circuits = "always-on", "on", ("bus-capacitor", "switched-capacitor")
    sensorless = True


class Natural(Fixed):
    """Every converter at a duty of 0.5, with no sensor: the natural balancing of Phung et al."""

    name, command, circuits = "natural", 0.5, ("next-to-next",)
    sensorless = True
