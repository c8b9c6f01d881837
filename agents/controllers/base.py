"""What a controller is: plain code with no I/O, from readings to a command."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Literal

from packemu.agents.controllers.view import Module, View
from packemu.core.settings import REQUIRED, Seconds, Settings, Volts, Whole, key


class ControllerSettings(Settings):
    """What every controller has."""

    follow_the_goal: ClassVar[tuple[str, ...]] = ()
    """Keys whose defaults are for a `balanced_within` of 20 mV, and scale with it."""

    type: str = key(REQUIRED, "The controller; the circuit's published one if left out.")
    period: Seconds = key(0.1, "The tick: how often sensors are read and commands are given.", ge=1e-9)
    radius: Whole = key(1, "Neighbours heard on each side.", ge=0, le=100)
    stale_after: Seconds | None = key(
        None,
        "Age beyond which a neighbour's reading is stale. "
        "If left out, the longest delay and jitter in `[network]` plus 20 ticks.",
        ge=0,
    )
    when_stale: Literal["ignore", "hold", "off"] = key(
        "ignore",
        '`"ignore"` leaves out a stale or never-heard neighbour, `"hold"` goes on using its last reading, '
        'and `"off"` switches the module off until all are fresh.',
    )
    watchdog: Seconds | None = key(
        None, "A module switches off this long after its last command. If left out, 5 ticks.", gt=0
    )
    send_on_change: Volts | None = key(
        None,
        "A reading is sent only once it has moved this far from the last one sent, and a message only when it "
        "differs from the last one. If left out, both are sent at every tick.",
        ge=0,
    )
    heartbeat: Seconds | None = key(
        None, "With `send_on_change`: what has not changed is sent again after this long. If left out, 100 ticks.", gt=0
    )


class Controller(ABC):
    """One instance runs each module. It may keep any state on `self`; a crash starts a new instance."""

    name: ClassVar[str]
    """Its `controller.type`."""
    circuits: ClassVar[tuple[str, ...]] = ()
    """The circuits that it fits; empty for any."""
    Settings: ClassVar[type[ControllerSettings]] = ControllerSettings
    cells_per_sensor: ClassVar[int] = 1
    """The default of `sensors.cells_per_sensor`."""
    sensorless: ClassVar[bool] = False
    """If so, it has no sensors and hears no neighbours."""
    estimated_soc: Sequence[float] | None = None
    """Set it to report an estimate for each of the module's cells. The results show it beside the true value."""
    suspect_sensors: Collection[int] = ()
    """Set it to report the numbers of those of the module's voltage sensors that it distrusts."""

    def __init__(self, settings: Any, module: Module) -> None:
        self.settings = settings
        self.module = module

    @abstractmethod
    def step(self, view: View) -> Any:
        """Return a command, or a tuple of a command and a small message for the neighbours.

        It is not called while the module's own sensor gives no reading: the module is then off.
        """
