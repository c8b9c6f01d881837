"""What a controller knows: its place in the pack, the cell's data sheet, and what it reads and hears at one tick."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from packemu.broker.protocol import unpack

NEVER = -(10**12)


@dataclass(frozen=True)
class DataSheet:
    """A battery cell as the agents believe it to be, in SI units. The real cells may differ from it.

    It comes from `[controller.data_sheet]`. What that leaves out is the mean that `[cells]` states, and never one
    cell's own value.

    With `cells.parallel` it describes a whole parallel group. Values from tables are those at half charge and 25 °C.
    """

    capacity: float
    """The capacity, in As."""
    soc: Sequence[float]
    """Rising states of charge."""
    voltage: Sequence[float]
    """The open-circuit voltage at each `soc`. It is linear in between."""
    hysteresis: Sequence[float]
    """The whole gap between the charge and discharge curves at each `soc`."""
    hysteresis_rate: float
    """As the scenario's key `hysteresis_rate`."""
    resistance: float
    """The series resistance, in Ω."""
    rc: Sequence[Sequence[float]]
    """The resistance in Ω and the time constant in s of each RC pair."""
    min_voltage: float
    """The bottom of the cell's voltage window."""
    max_voltage: float
    """The top of that window."""
    resistance_by_temperature: Sequence[Sequence[float]] = ()
    """Pairs of a temperature in °C and the factor on the resistances there. Empty if they do not depend on it."""


@dataclass(frozen=True)
class Module:
    """What an agent knows of its place from the start. Modules and cells count from 1."""

    number: int
    """The module's own number."""
    cells: tuple[int, ...]
    """The numbers of its cells."""
    neighbors: tuple[int, ...]
    """The modules that it would hear on a perfect network."""
    module_count: int
    """How many modules the pack has."""
    cells_per_sensor: int
    """The most cells under one voltage sensor."""
    cell_resistance: float
    """The cells' mean series resistance at the start. If `[controller.data_sheet]` changes it, it is the sheet's."""
    circuit: Mapping[str, Any]
    """The `[circuit]` table, in SI numbers."""
    cell: DataSheet | None = None
    """The cell's data sheet, or None for capacitors."""
    sensors: tuple[int, ...] = ()
    """For each of its cells, the number of the voltage sensor that reads it, or 0 if none does."""
    spans: tuple[tuple[int, int], ...] = ()
    """The first and last cell under each voltage sensor of the pack."""
    pause_balancing: bool = False
    """Whether voltages are sampled with the balancing currents off."""
    pack_cell_count: int = 0
    """How many cells the pack has."""
    sensor_delay_ticks: int = 0
    """The ticks from the sampling of a sensor to its reading."""


class Neighbor:
    """The newest that has been heard of one neighbour. The object is reused, so copy what you keep."""

    __slots__ = ("_view", "message_tick", "module", "offset", "packed_message", "reading_tick", "voltage")

    def __init__(self, module: int, offset: int, view: "View") -> None:
        self.module = module
        """The neighbour's number."""
        self.offset = offset
        """Its place from this module: −1 is the next one down. On a ring it counts the shorter way, down if equal."""
        self.voltage: tuple[float, ...] = ()
        """Its newest reading of each of its cells. In a module of many cells, one with no reading has NaN."""
        self._view = view
        self.reading_tick = NEVER
        """The tick at which `voltage` was sent."""
        self.message_tick = NEVER
        """The tick at which `message` was published, which is one after the step that gave it."""
        self.packed_message: bytes | None = None
        """`message` as msgpack. Comparing it with the last one is far faster than reading `message` again."""

    @property
    def age(self) -> float:
        """Seconds since `voltage` was sent. It does not include `sensors.delay`."""
        return (self._view.tick - self.reading_tick) * self._view.period

    @property
    def message(self) -> Any:
        """Its newest message, or None. Tuples arrive as lists."""
        try:
            return None if self.packed_message is None else unpack(self.packed_message)
        except (ValueError, TypeError):  # an outside agent's bytes need not be msgpack
            return None

    @property
    def message_age(self) -> float:
        """Seconds since `message` was sent."""
        return (self._view.tick - self.message_tick + 1) * self._view.period


class View:
    """All that an agent knows at one tick. The object is reused, so copy what you keep."""

    __slots__ = ("current", "neighbors", "period", "temperature", "tick", "voltage")

    def __init__(self, period: float) -> None:
        self.period = period
        """The length of a tick, in seconds."""
        self.tick = 0
        """The number of this tick, from 0. All agents share this clock."""
        self.voltage: tuple[float, ...] = ()
        """A reading for each of the module's cells. Cells under one sensor get equal shares of it."""
        self.current = math.nan
        """The reading of the pack's current, which is positive when it discharges. NaN is no reading."""
        self.temperature: tuple[float, ...] = ()
        """A reading for each of the module's cells, in °C. NaN is no reading."""
        self.neighbors: Sequence[Neighbor] = ()
        """Each `Neighbor` that is heard, after `when_stale` has been applied. There may be none."""

    @property
    def time(self) -> float:
        """Seconds since the run began."""
        return self.tick * self.period
