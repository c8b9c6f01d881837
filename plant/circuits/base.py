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
from packemu.core.stages import Stage
from packemu.core.units import show
from packemu.plant.circuits.codes import CommandCodes
from packemu.plant.circuits.port import LOSSES, PREPARE, SOLVE, Port
from packemu.plant.circuits.spice import Netlist

NO_STATE: Array = np.empty(0)


def watts(**by_cause: float) -> Array:
    """Losses in the order of LOSSES."""
    return np.array([by_cause.get(cause, 0.0) for cause in LOSSES])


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


class Drive:
    """A circuit with its commands held, for a caller in Python."""

    _solvers: ClassVar[dict[tuple[int, int], tuple["Solver", CommandCodes]]] = {}
    _prepared: ClassVar["Drive | None"] = None

    def __init__(self, circuit: "Circuit", commands: Sequence[Any], resistance: Array, broken: frozenset[int]) -> None:
        if (id(circuit), resistance.size) not in self._solvers:
            self._solvers.clear()
            codes = CommandCodes()
            solver = circuit.solver(Port.empty(resistance.size, len(commands)), codes)
            self._solvers[id(circuit), resistance.size] = solver, codes
        self._solver, codes = self._solvers[id(circuit), resistance.size]
        self._held = codes.encode(list(commands)), resistance.copy(), list(broken)
        self._prepare()

    def _prepare(self) -> None:
        port, Drive._prepared = self._solver.port, self
        port.commands[:], port.resistance[:], broken = self._held
        port.broken[:] = False
        port.broken[broken] = True
        self._solver(PREPARE)
        self.conductance, self.own_rate, self.settling = port.result.item()[:3]  # type: ignore[attr-defined]

    def solve(self, voltage: Array, state: Array) -> Cycle:
        if Drive._prepared is not self:
            self._prepare()
        port = self._solver.port
        port.voltage[:], port.state[: state.size] = voltage, state
        self._solver(SOLVE)
        *_, losses, peak, rate, caution = port.result.item()  # type: ignore[attr-defined]
        said = self._solver.caution if caution else None
        return Cycle(port.current.copy(), losses.copy(), peak, np.full(state.size, rate), said)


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
    max_current: Amperes | None = key(None, "The design's peak current. A higher one gives a warning.", gt=0)

    default_controller: ClassVar[str]
    takes_pairs: ClassVar[bool] = False
    """Whether it needs an even count of cells."""
    words: ClassVar[tuple[str, ...]] = ("on", OFF)
    """The commands that are a single word."""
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

    @property
    def is_ring(self) -> bool:
        """Whether the last module is a neighbour of the first."""
        return False

    def links(self, cells: int) -> int:
        """How many couplings between modules can break."""
        return 0

    def accept(self, command: Any, cells: int) -> Any:
        """The command in the form that `CommandCodes` takes, or a ValueError that says why it cannot be taken."""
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

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> Drive:
        """Hold accepted commands on cells of this resistance. `broken` lists open couplings, from 0."""
        return Drive(self, commands, resistance, broken)

    @abstractmethod
    def solver(self, port: Port, codes: CommandCodes) -> Solver:
        """The stage that the integrator calls with PREPARE and SOLVE."""

    def solve_cycle(self, commands: Sequence[Any], voltage: Array, resistance: Array | float = 0.0) -> Solver:
        """Solve one cycle under accepted commands, with the circuit's own state as it is at the start of a run."""
        port, codes = Port.empty(voltage.size, len(commands)), CommandCodes()
        port.commands[:], port.voltage[:], port.resistance[:] = codes.encode(list(commands)), voltage, resistance
        port.state[:] = self.initial_state(voltage).sum()
        solver = self.solver(port, codes)
        solver(PREPARE)
        solver(SOLVE)
        return solver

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
        """The circuit's own slow states, in volts."""
        return NO_STATE

    def stored_energy(self, state: Array) -> float:
        """The joules in the circuit's own states."""
        return 0.0

    @abstractmethod
    def parts(self, cells: int) -> Parts:
        """What the power stage is built from."""
