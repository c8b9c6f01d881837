"""What a controller is: plain code with no I/O, from readings to a command."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from packemu.broker.protocol import unpack
from packemu.core.settings import REQUIRED, Seconds, Settings, Whole, key

NEVER = -(10**12)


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


@dataclass(frozen=True)
class Module:
    """What an agent knows of its place from the start. Modules and cells count from 1."""

    number: int
    cells: tuple[int, ...]
    neighbors: tuple[int, ...]
    """Those that it would hear on a perfect network."""
    module_count: int
    cells_per_sensor: int
    cell_resistance: float
    """The pack's mean series resistance of a cell at the start, as a data sheet would give it."""
    circuit: Mapping[str, Any]
    """The `[circuit]` table, in SI numbers."""


class Neighbor:
    """The newest that has been heard of one neighbour. The object is reused, so copy what you keep."""

    __slots__ = ("_message", "_message_tick", "_tick", "_view", "module", "offset", "voltage")

    def __init__(self, module: int, offset: int, view: "View") -> None:
        self.module = module
        self.offset = offset
        """Its place from here: −1 is the next module down."""
        self.voltage: tuple[float, ...] = ()
        self._view = view
        self._tick = self._message_tick = NEVER
        self._message: bytes | None = None

    @property
    def age(self) -> float:
        """Seconds since `voltage` was sent."""
        return (self._view.tick - self._tick) * self._view.period

    @property
    def message(self) -> Any:
        """Its newest message, or None. Tuples arrive as lists."""
        try:
            return None if self._message is None else unpack(self._message)
        except (ValueError, TypeError):  # an outside agent's bytes need not be msgpack
            return None

    @property
    def message_age(self) -> float:
        """Seconds since `message` was sent."""
        return (self._view.tick - self._message_tick + 1) * self._view.period


class View:
    """All that an agent knows at one tick."""

    __slots__ = ("neighbors", "period", "tick", "voltage")

    def __init__(self, period: float) -> None:
        self.period = period
        self.tick = 0
        self.voltage: tuple[float, ...] = ()
        """A reading for each of the module's cells. Cells under one sensor get equal shares of it."""
        self.neighbors: Sequence[Neighbor] = ()
        """Those heard, after `when_stale` has been applied."""

    @property
    def time(self) -> float:
        return self.tick * self.period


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

    def __init__(self, settings: Any, module: Module) -> None:
        self.settings = settings
        self.module = module

    @abstractmethod
    def step(self, view: View) -> Any:
        """Return a command, or a tuple of a command and a small message for the neighbours.

        It is not called while the module's own sensor gives no reading: the module is then off.
        """
