"""Controllers that give the same command at every tick."""

from typing import Any, ClassVar

from packemu.agents.controllers.rule import NO_MESSAGE, Rule
from packemu.agents.controllers.view import Module, View
from packemu.core.commands import CODES, OFF
from packemu.core.kernels import inner_kernel


class _State:
    code: float


@inner_kernel
def repeat_command(agent: "Fixed", view: View) -> int:
    """The same command, whatever the readings are."""
    agent.command[0] = agent.state.code
    return NO_MESSAGE


class Fixed(Rule[_State]):
    """Gives the command `always` at every tick."""

    always: ClassVar[Any]
    rule = repeat_command
    uses_neighbors = False

    def __init__(self, settings: Any, module: Module) -> None:
        super().__init__(settings, module, _State)
        self.state.code = CODES.get(self.always, self.always)


class Idle(Fixed):
    """No balancing: every module is off."""

    name, always = "none", OFF


class Synchronous(Fixed):
    """Every bridge on P1 at once: the conventional method that Tavakoli et al. compare with."""

    name, always, circuits = "synchronous", "P1", ("modular-bridge",)
    cells_per_sensor = 2


class AlwaysOn(Fixed):
    """Every module switches all the time, with no sensor: currents die away as the voltages meet."""

    name, always, circuits = "always-on", "on", ("bus-capacitor", "switched-capacitor")
    sensorless = True


class Natural(Fixed):
    """Every converter at a duty of 0.5, with no sensor: the natural balancing of Phung et al."""

    name, always, circuits = "natural", 0.5, ("next-to-next",)
    sensorless = True
