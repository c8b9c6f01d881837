"""The cells and their balancing circuit as one system of equations, integrated over a tick."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import RunError
from packemu.plant import chebyshev
from packemu.plant.cells import equations as eq
from packemu.plant.cells.base import CellString
from packemu.plant.circuits.base import Circuit, Cycle, Drive, watts
from packemu.plant.circuits.port import LOSSES

# One solved cycle serves a whole tick if the tick is this short against the fastest time constant of
# cells and circuit together, and no cell moves further than this. Its error is then under 0.2 %.
GENTLE_TICK = 0.01
GENTLE_VOLTS = 0.02

TOLERANCE = 1e-5
"""Volts of local error in each sub-step."""

MAX_STEPS = 20_000
MOST_DECAYS = 2e6
"""Of the fastest time constant in one tick. A stiffer tick would take many seconds to integrate."""

TOO_FAST = (
    "The cells are so small that they move about as fast as the circuit's own currents settle. The model "
    "takes those currents as settled, so where the cells end up is right, but their way there is approximate."
)


class Demand(NamedTuple):
    """What the load asks for over a tick. The two add."""

    current: float = 0.0
    power: float = 0.0


@dataclass(slots=True)
class State:
    """The pack at one instant, under the currents that led up to it."""

    y: Array
    seen: Array
    load: float
    cycle: Cycle
    terminal: Array
    peak: float = 0.0
    """The largest current in the circuit since the state before."""
    swing: float = 0.0
    """How far cells moved against each other since then, if that took sub-steps."""
    cautions: list[str] = field(default_factory=list)
    next_step: float = np.inf

    @property
    def level(self) -> Array:
        return self.y[: self.terminal.size]

    @property
    def voltage(self) -> Array:
        """The true voltages: where each cell would come to rest."""
        voltage: Array = self.seen[eq.REST]
        return voltage

    @property
    def ledger(self) -> Array:
        return self.y[-eq.LOSS - len(LOSSES) :]


class Pack:
    """Trying a tick changes nothing, so protection can refuse it and try again with less."""

    def __init__(self, string: CellString, circuit: Circuit) -> None:
        self.string, self.circuit = string, circuit
        self.parameters = string.parameters
        self.count = string.level.size
        own = circuit.initial_state(string.voltage_at(string.level))
        cell_states = self.count * (len(string.parameters) - eq.PAIRS + 2)
        self._own = slice(cell_states, cell_states + own.size)
        y = np.zeros(self._own.stop + eq.LOSS + len(LOSSES))
        y[: self.count], y[self._own] = string.level, own
        self.state = self._state(y, Demand(), Cycle(np.zeros(self.count), watts(), 0.0))
        self.changed_by_events = 0.0
        """Joules put into the cells by anything but a current."""

    @property
    def resistance(self) -> Array:
        resistance: Array = self.parameters[eq.RESISTANCE]
        return resistance

    @property
    def capacity(self) -> Array:
        capacity: Array = self.parameters[eq.CAPACITY]
        return capacity

    @property
    def circuit_state(self) -> Array:
        return self.state.y[self._own]

    def stored_energy(self) -> float:
        in_cells = self.string.energy(self.state.level, self.capacity)
        return in_cells + self.circuit.stored_energy(self.circuit_state)

    def alter(self, parameters: Array, level: Array) -> None:
        """Change the cells at an instant, and book the energy that this adds or takes."""
        before, old = self.stored_energy(), self.state
        self.parameters = parameters
        y = np.concatenate([level, old.y[self.count :]])
        new = self._state(y, Demand(old.load), old.cycle)
        self.state = replace(old, y=y, seen=new.seen, terminal=new.terminal)
        self.changed_by_events += self.stored_energy() - before

    def _observe(self, y: Array, demand: Demand) -> tuple[Array, float]:
        seen = np.empty((eq.OBSERVED_ROWS, self.count))
        return seen, eq.observe(y, self.parameters, self.string.ocv, self.string.gap, *demand, seen)

    def _state(self, y: Array, demand: Demand, cycle: Cycle) -> State:
        seen, load = self._observe(y, demand)
        return State(y, seen, load, cycle, seen[eq.SOURCE] - self.resistance * cycle.current)

    def _coupling_rate(self, seen: Array, drive: Drive, demand: Demand, load: float) -> float:
        """A bound on how fast the currents react to the charge that they move, in 1/s."""
        conductance = drive.conductance + self.parameters[eq.LEAK].max()
        if demand.power:
            conductance += self.count * load * load / abs(demand.power)
        return float(conductance * seen[eq.ELASTANCE].max()) + drive.own_rate

    def try_tick(self, drive: Drive, demand: Demand, period: float) -> State:
        y = self.state.y
        seen, load = self._observe(y, demand)
        cycle = drive.solve(seen[eq.SOURCE], y[self._own])
        if period * self._coupling_rate(seen, drive, demand, load) <= GENTLE_TICK:
            curves, end = (self.string.ocv, self.string.gap), np.empty_like(seen)
            after, end_load, moved = eq.hold(
                y, self.parameters, *curves, *demand, cycle.current, cycle.losses, period, end
            )
            if moved <= GENTLE_VOLTS:
                if cycle.state_rate.size:
                    after[self._own] += period * cycle.state_rate
                terminal = end[eq.SOURCE] - self.resistance * cycle.current
                cautions = [cycle.caution] if cycle.caution else []
                return State(after, end, end_load, cycle, terminal, cycle.peak, 0.0, cautions)
        with np.errstate(all="ignore"):  # a trial step that overflows is simply refused
            return self._sub_step(drive, demand, period, seen, load, cycle)

    def _sub_step(self, drive: Drive, demand: Demand, period: float, seen: Array, load: float, cycle: Cycle) -> State:
        """Integrate with error control, solving the switching cycle at every stage."""

        def slopes(y: Array, seen: Array, load: float, cycle: Cycle) -> Array:
            dy = eq.rates(y, self.parameters, seen, load, cycle.current, cycle.losses)
            dy[self._own] = cycle.state_rate
            return dy

        def evaluate(y: Array) -> tuple[Array, float, Cycle]:
            seen, load = self._observe(y, demand)
            return seen, load, drive.solve(seen[eq.SOURCE], y[self._own])

        y, left, step = self.state.y, period, self.state.next_step
        dy, peak, cautions = slopes(y, seen, load, cycle), cycle.peak, {cycle.caution: None}
        if drive.settling * drive.conductance * seen[eq.ELASTANCE].max() > 1.0:
            cautions[TOO_FAST] = None
        pairs_rate = 1.0 / self.parameters[eq.PAIRS + 1 :: 2].min(initial=np.inf)
        volts_per_unit = np.ones(self._own.stop)
        for _ in range(MAX_STEPS):
            rate = 1.2 * (self._coupling_rate(seen, drive, demand, load) + pairs_rate)
            if rate * period > MOST_DECAYS:
                break
            step = min(step, chebyshev.MAX_STIFFNESS / max(rate, 1e-30))
            taken = left if left <= 1.05 * step else step
            change = chebyshev.advance(lambda y: slopes(y, *evaluate(y)), y, dy, taken, rate)
            end = evaluate(y + change)
            dy_end = slopes(y + change, *end)
            volts_per_unit[: self.count] = np.maximum(end[0][eq.SLOPE], 1.0)
            volts_per_unit[self.count : 2 * self.count] = end[0][eq.HALF_GAP]
            error = chebyshev.local_error(change, dy, dy_end, taken)[: self._own.stop]
            excess = float(np.abs(error * volts_per_unit).max()) / TOLERANCE
            growth = min(5.0, max(0.1, 0.8 * max(excess, 1e-9) ** (-1 / 3))) if np.isfinite(excess) else 0.1
            if excess <= 1.0:
                y, dy, left, (seen, load, cycle) = y + change, dy_end, left - taken, end
                peak, cautions[cycle.caution] = max(peak, cycle.peak), None
                if left <= 0.0:
                    terminal = seen[eq.SOURCE] - self.resistance * cycle.current
                    said = [caution for caution in cautions if caution]
                    swing = float(np.ptp(seen[eq.REST] - self.state.voltage))
                    return State(y, seen, load, cycle, terminal, peak, swing, said, max(step, taken * growth))
            step = taken * growth
        raise RunError(
            f"A tick of {period:g} s cannot be integrated: the pack has a time constant of about {1 / rate:.1g} s. "
            "Check the units of capacities, RC pairs, leaks and circuit parts, or shorten controller.period."
        )
