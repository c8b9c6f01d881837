"""What the plant asks of every balancing circuit. Positive current discharges a cell."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF, RefusedCommand
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Amperes, Settings, key
from packemu.core.stages import PythonStage, Stage
from packemu.core.units import show
from packemu.plant.circuits.codes import CommandCodes
from packemu.plant.circuits.port import LOSSES, PREPARE, Port
from packemu.plant.circuits.spice import Netlist

NO_STATE: Array = np.empty(0)


def watts(**by_cause: float) -> Array:
    """Losses in the order of LOSSES."""
    return np.array([by_cause.get(cause, 0.0) for cause in LOSSES])


def switched_on(commands: Sequence[Any]) -> Array:
    """1 for each module that is not off, and 0 for the others."""
    return np.array([command != OFF for command in commands], dtype=np.float64)


@dataclass(slots=True)
class Cycle:
    """A switching cycle in periodic steady state."""

    current: Array
    """Each cell's mean current."""
    losses: Array
    """In the order of LOSSES, each from its own part's current."""
    peak: float
    """The largest current in any winding, inductor, capacitor or resistor."""
    state_rate: Array = field(default_factory=lambda: NO_STATE)
    """The derivatives of the circuit's own states."""
    caution: str | None = None
    """What the user should know about this operating point."""


@dataclass
class Waveforms:
    """One period, for drawing: when each gate is on, and currents that are straight between `time`s."""

    time: Array
    currents: dict[str, Array]
    gates: dict[str, list[tuple[float, float]]]


@dataclass(frozen=True)
class Parts:
    """How many of each there are in the power stage."""

    switch: int = 0
    diode: int = 0
    magnetic: int = 0
    capacitor: int = 0
    resistor: int = 0


class Drive(ABC):
    """A circuit with its commands held. Whatever does not depend on the voltages is worked out once."""

    conductance: float = 0.0
    """A bound on how fast the cells' mean currents change with their voltages, in A/V. It sets the step."""
    own_rate: float = 0.0
    """A bound on the decay rate of the circuit's own states, in 1/s."""
    settling: float = 0.0
    """About how long the cycle takes to become periodic. Cells must move slowly against it."""

    @abstractmethod
    def solve(self, voltage: Array, state: Array) -> Cycle:
        """The cycle for cells that are sources of `voltage` behind their resistance."""

    @abstractmethod
    def waveforms(self, voltage: Array, state: Array) -> Waveforms: ...

    @abstractmethod
    def netlist(self, voltage: Array, state: Array) -> Netlist:
        """The same operating point, switch by switch."""

    def details(self, voltage: Array, state: Array) -> dict[str, Any]:
        """Further results of one cycle, with units in their names."""
        return {}


class Circuit(Settings):
    """A topology's settings and behaviour."""

    type: str = key(REQUIRED, 'The topology; `"modular-bridge"` if left out.')
    max_current: Amperes | None = key(None, "The design's peak current. A higher one gives a warning.", gt=0)

    default_controller: ClassVar[str]
    words: ClassVar[tuple[str, ...]] = ("on", OFF)
    """The commands that are a single word."""
    cautions: ClassVar[tuple[str, ...]] = ()
    """What the user may need to know about an operating point."""

    def check(self, cells: int) -> None:
        """Raise a SettingError, with its key from the top of the scenario, if the pack does not fit."""

    def modules(self, cells: int) -> list[range]:
        """The cells of each module, counted from 0."""
        return [range(cell, cell + 1) for cell in range(cells)]

    @property
    def is_ring(self) -> bool:
        """Whether the last module is a neighbour of the first."""
        return False

    def links(self, cells: int) -> int:
        """How many couplings between modules can break."""
        return 0

    def accept(self, command: Any, cells: int) -> Any:
        """The command in the form that `drive` takes, or a ValueError that says why it cannot be taken."""
        if isinstance(command, str) and command in self.words:
            return command
        raise ValueError(f"{command!r:.80} is no command of {self.type}. Use {' or '.join(self.words)}.")

    def accept_all(self, commands: list[Any], cells: int) -> list[Any]:
        """`accept` for many, where None is silence. Raises RefusedCommand for the first that cannot be taken."""
        with suppress(TypeError):  # a table cannot go into a set
            if set(commands) <= {None, *self.words}:
                return commands
        accepted = []
        for place, command in enumerate(commands):
            try:
                accepted.append(None if command is None else self.accept(command, cells))
            except ValueError as error:
                raise RefusedCommand(place, str(error)) from None
        return accepted

    def labels(self, commands: list[Any]) -> list[str]:
        """Accepted commands as text, for the results."""
        return commands

    @abstractmethod
    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> Drive:
        """Hold accepted commands on cells of this resistance. `broken` lists open couplings, from 0."""

    def solver(self, port: Port, codes: CommandCodes) -> Stage:
        """The stage that the integrator calls with PREPARE and SOLVE."""
        drive, result = self.drive(codes.decode(port.commands), port.resistance), port.result

        def serve(request: int) -> None:
            nonlocal drive
            if request == PREPARE:
                broken = frozenset(np.flatnonzero(port.broken).tolist())
                drive = self.drive(codes.decode(port.commands), port.resistance.copy(), broken)
                result.conductance, result.own_rate, result.settling = drive.conductance, drive.own_rate, drive.settling
                return
            cycle = drive.solve(port.voltage, port.state)
            port.current[:], result.losses[:], result.peak = cycle.current, cycle.losses, cycle.peak
            result.state_rate = cycle.state_rate.sum()
            result.caution = self.cautions.index(cycle.caution) + 1 if cycle.caution else 0

        return PythonStage(serve)

    def peak_warning(self, peak: float) -> str | None:
        if self.max_current is None or peak <= self.max_current:
            return None
        return (
            f"The peak current reached {show(peak, 'A')}, above the design limit of "
            f"{show(self.max_current, 'A')} (circuit.max_current)."
        )

    def initial_state(self, voltage: Array) -> Array:
        """The circuit's own slow states, in volts."""
        return NO_STATE

    def stored_energy(self, state: Array) -> float:
        return 0.0

    @abstractmethod
    def parts(self, cells: int) -> Parts: ...


def require_pairs(circuit: Circuit, cells: int) -> None:
    if cells % 2:
        raise SettingError(
            "cells.count",
            f"is {cells}, but {circuit.type} takes cells in pairs. "
            f"Use an even count, such as {cells - 1} or {cells + 1}.",
        )
