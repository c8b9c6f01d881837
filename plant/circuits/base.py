"""What the plant asks of every balancing circuit. Positive current discharges a cell."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.core.commands.base import CommandFormat
from packemu.core.commands.words import Words
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Amperes, Settings, Watts, key
from packemu.core.spread import Each, Expander, Spread
from packemu.core.stages import Stage
from packemu.core.units import MAX_SOLVABLE, show
from packemu.plant.circuits.port import PREPARE, SOLVE, Port
from packemu.plant.circuits.spice import Netlist

MOST_IDLE_CURRENT = 1000.0
"""Amperes. No board comes near this, and far above it a tick could not be integrated."""
MOST_OVER_RATING = 1.1
"""Times `rated_current`. Parts that are sized for a rating stay within this, and a run warns of a higher peak."""
RATED_GAP = 0.2
"""Volts between two cells, at which a capacitor circuit has its rating. NMC cells at 40 and 60 % have a little less."""


@dataclass
class Waveforms:
    """One period, for drawing: when each gate is on, and currents that are straight between `time`s."""

    time: Array
    currents: dict[str, Array]
    gates: dict[str, list[tuple[float, float]]]

    @classmethod
    def of_pulses(
        cls,
        period: float,
        currents: dict[str, list[tuple[float, float, float]]],
        gates: dict[str, list[tuple[float, float]]],
    ) -> "Waveforms":
        """For currents that are square pulses, each with its start, its end and its height."""
        edges = np.unique(
            [0.0, period, *(time for pulses in currents.values() for *times, _ in pulses for time in times)]
        )
        heights = {name: np.zeros(edges.size - 1) for name in currents}
        for name, pulses in currents.items():
            for start, end, height in pulses:
                heights[name][(start <= edges[:-1]) & (edges[1:] <= end)] += height
        return cls(edges.repeat(2)[1:-1], {name: steps.repeat(2) for name, steps in heights.items()}, gates)


@dataclass(frozen=True)
class Parts:
    """How many of each there are in the power stage."""

    switch: int = 0
    diode: int = 0
    magnetic: int = 0
    capacitor: int = 0
    resistor: int = 0


@dataclass(frozen=True)
class RatedCells:
    """The cells for which a circuit is sized."""

    count: int
    voltage: float
    """The highest."""
    resistance: float


class Solver(Stage, ABC):
    """A circuit's equations, as the stage that takes PREPARE and SOLVE. Its methods describe the last solved cycle."""

    circuit: "Circuit"
    port: Port

    @property
    def caution(self) -> str | None:
        """What the user should know about this operating point."""
        return (None, *self.circuit.cautions)[self.port.result.caution]

    @abstractmethod
    def waveforms(self) -> Waveforms:
        """The gates and the currents over one period."""

    @abstractmethod
    def netlist(self) -> Netlist:
        """The same operating point, switch by switch."""

    def details(self) -> dict[str, Any]:
        """Further results, with units in their names."""
        return {}


class Circuit(Settings):
    """A topology's settings and behaviour."""

    type: str = key(REQUIRED, 'The topology; `"modular-bridge"` if left out.')
    rated_current: Amperes | None = key(
        None,
        "The peak current for which [the parts and the controller's limits are sized](circuits.md#equal-hardware), "
        "where the scenario leaves them out.",
        ge=1e-6,
        le=MAX_SOLVABLE,
    )
    max_current: Amperes | None = key(None, "The design's peak current. A higher one gives a warning.", gt=0)
    idle_current: Annotated[Spread, Each("A")] = key(
        0.0,
        "What each module's board always draws from its own cells, under any controller. It is one value, a list with "
        "one for each module, or a distribution.",
    )
    switching_power: Watts = key(
        0.0,
        "Each module's gate drive, switching and core loss. It is drawn from its own cells unless the module is off.",
        ge=0,
        le=MAX_SOLVABLE,
    )

    default_controller: ClassVar[str]
    takes_pairs: ClassVar[bool] = False
    """Whether it needs an even count of cells."""
    acts_by_cell: ClassVar[bool] = False
    """Whether a module goes on with its other cells while one has no reading, or is at the end of its curve."""
    has_only_conduction_losses: ClassVar[bool] = True
    """Whether real parts lose more than its model, by switching."""
    cautions: ClassVar[tuple[str, ...]] = ()
    """What the user may need to know about an operating point."""

    def check(self, cells: int) -> None:
        """Raise a SettingError, with its key from the top of the scenario, if the pack does not fit."""
        if self.takes_pairs and cells % 2:
            from packemu.plant.circuits import CIRCUITS  # that module imports this one

            *others, last = (f'"{name}"' for name, kind in CIRCUITS.items() if not kind.takes_pairs)
            raise SettingError(
                "cells.count",
                f"is {cells}, but {self.type} takes cells in pairs. Use an even count, such as {cells - 1} or "
                f"{cells + 1}, or a circuit.type that takes an odd count: {', '.join(others)} or {last}.",
            )

    def modules(self, cells: int) -> list[range]:
        """The cells of each module, counted from 0."""
        return [range(cell, cell + 1) for cell in range(cells)]

    def idle_currents(self, cells: int, seed: int) -> Array:
        """Each module's `idle_current`. Raises a SettingError."""
        expand = Expander("circuit", len(self.modules(cells)), seed, "module")
        return expand("idle_current", self.idle_current, low=0.0, high=MOST_IDLE_CURRENT)

    @property
    def is_ring(self) -> bool:
        """Whether the last module is a neighbour of the first."""
        return False

    @property
    def levels_modules(self) -> bool:
        """Whether it can level one module against another."""
        return True

    def links(self, cells: int) -> int:
        """How many couplings between modules can break."""
        return 0

    def command_format(self, cells: int) -> CommandFormat:
        """The commands that the modules of a pack of this many cells take."""
        return Words(self.type, self.modules(cells), ("on", OFF))

    @abstractmethod
    def solver(self, port: Port) -> Solver:
        """The stage that the integrator calls with PREPARE and SOLVE."""

    def solve_cycle(self, commands: Sequence[Any], voltage: Array, resistance: Array | float = 0.0) -> Solver:
        """Solve one cycle, with the circuit's own state as it is at the start of a run. Raises RefusedCommand."""
        form = self.command_format(voltage.size)
        port = Port.empty(self.modules(voltage.size), form.width)
        port.commands[:] = [form.encode(command, module) for module, command in enumerate(commands, 1)]
        port.voltage[:] = voltage
        port.resistance[:] = resistance
        port.state[:] = self.initial_state(voltage).sum()
        solver = self.solver(port)
        solver(PREPARE)
        solver(SOLVE)
        return solver

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """The values of its parts for this peak current. Those that are `given` will keep their own."""
        return {}

    def greatest_peak(self, cells: RatedCells) -> float | None:
        """The peak current that its parts allow. If it follows the gap between cells, it is that at RATED_GAP.

        None if the controller decides it.
        """
        return None

    def scaled(self, factor: float, *names: str) -> dict[str, float]:
        """The values of these keys, times the factor."""
        return {name: factor * getattr(self, name) for name in names}

    def link_current(self, controller_current_limit: float) -> float | None:
        """The mean current that one link moves between neighbouring cells at this limit. None if it has no limit."""
        return None

    def peak_warning(self, peak: float) -> str | None:
        """The warning for a peak current above the design's, if it is."""
        if self.max_current is None or peak <= self.max_current:
            return None
        return (
            f"The peak current reached {show(peak, 'A')}, above the design limit of "
            f"{show(self.max_current, 'A')} (circuit.max_current)."
        )

    def initial_state(self, voltage: Array) -> Array:
        """The circuit's own slow state in volts: one value, or none."""
        return np.empty(0)

    def stored_energy(self, state: Array) -> float:
        """The joules in the circuit's own state."""
        return 0.0

    @abstractmethod
    def parts(self, cells: int) -> Parts:
        """What the power stage is built from."""
