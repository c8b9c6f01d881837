"""Switched-capacitor balancers: the ladder, and the chain of Madhavan and Sathish Kumar, IJAREEIE 6, 2017.

Each cell has a half-bridge, and capacitors join neighbouring midpoints. The chain adds one from the
first midpoint to the last. With B_p marking the cells that each capacitor spans in phase p, and
A = B_2 − B_1, the capacitors see the resistances

    R_p = ESR·I + R_on·A·Aᵀ + B_p·diag(R_cell)·B_pᵀ

and the charge q that they carry in each phase of the periodic state solves

    ½·[coth(1/ρ_1) + coth(1/ρ_2)]·q/C = A·V,    ρ_p = 4·f·C·R_p

coth(1/ρ) − ρ is fitted by a sum of terms 1/(1 + ρ/pole), so that only banded solves are needed.
A midpoint whose module is off floats, which puts its two capacitors in series.
"""

import math
from collections.abc import Collection
from functools import cache
from typing import Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import Farads, Hertz, Ohms, key
from packemu.core.stages import PythonStage
from packemu.plant.circuits import arrows
from packemu.plant.circuits.base import RATED_GAP, Circuit, Parts, RatedCells, Solver, Waveforms
from packemu.plant.circuits.port import CAPACITOR_LOSS, CELL_LOSS, PREPARE, SWITCH_LOSS, Port
from packemu.plant.circuits.spice import Netlist

POLES = np.geomspace(0.15, 3.0, 12)


@cache
def pole_weights() -> Array:
    """A least-squares fit of coth(1/ρ) − ρ, good to 5e-5 of coth(1/ρ) for every ρ."""
    rho = np.geomspace(1e-4, 1e3, 2000)
    coth = 1 / np.tanh(1 / rho)
    basis = 1 / (1 + rho[:, None] / POLES)
    return np.asarray(np.linalg.lstsq(basis / coth[:, None], 1 - rho / coth, rcond=None)[0], dtype=np.float64)


class SwitchedCapacitor(Circuit):
    """One module for each cell. Commands: `"on"`, `"off"`. The paper gives no part values; all are assumed."""

    variant: Literal["ladder", "chain"] = key("ladder", '`"ladder"`, or `"chain"` with its end-to-end capacitor.')
    frequency: Hertz = key(20e3, "Switching frequency.", gt=0)
    capacitance: Farads = key(100e-6, "The capacitance of each capacitor.", gt=0)
    capacitor_esr: Ohms = key(0.01, "Its series resistance.", ge=0)
    switch_resistance: Ohms = key(0.02, "The resistance of each switch.", ge=0)

    default_controller = "always-on"

    def solver(self, port: Port) -> Solver:
        """The equations above. They run in Python, and call the compiled solves of arrows.py."""
        return _LinkSolver(self, port)

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """The parts' resistance lets the rating flow at a gap of RATED_GAP. Their time constant stays as it is."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        factor = RATED_GAP / rating / (defaults["capacitor_esr"] + 2 * defaults["switch_resistance"])
        return {**self.scaled(factor, "capacitor_esr", "switch_resistance"), **self.scaled(1 / factor, "capacitance")}

    def greatest_peak(self, cells: RatedCells) -> float | None:
        """At RATED_GAP, without the cells' resistance."""
        resistance = self.capacitor_esr + 2 * self.switch_resistance
        return RATED_GAP / resistance if resistance else None

    def parts(self, cells: int) -> Parts:
        """A half-bridge for each cell, and a capacitor for each link."""
        return Parts(switch=2 * cells, capacitor=cells - (self.variant == "ladder"))


class _LinkSolver(Solver, PythonStage):
    """Links join the midpoints that switch. The last link is the chain's, and idle in a ladder.

    Charges are scaled by 1/√C and voltages by √C, which makes links of unequal C symmetric.
    """

    circuit: SwitchedCapacitor

    def __init__(self, circuit: SwitchedCapacitor, port: Port) -> None:
        self.circuit, self.port = circuit, port
        PythonStage.__init__(self, lambda request: self._prepare() if request == PREPARE else self._solve())

    def _prepare(self) -> None:
        circuit, port, nodes = self.circuit, self.port, np.flatnonzero(self.port.commands)
        nodes = nodes if nodes.size > 1 else np.zeros(1, dtype=np.int64)
        chained = circuit.variant == "chain" and nodes.size > 1
        self._from, self._to = np.append(nodes[:-1], nodes[0]), np.append(nodes[1:], nodes[-1 if chained else 0])
        in_series = np.append(np.diff(nodes), port.voltage.size - (nodes[-1] - nodes[0]))
        self._root = root = np.sqrt(circuit.capacitance / in_series)
        below = np.concatenate([[0.0], np.cumsum(port.resistance)])
        # ρ of the capacitors, of the switches, and of the cells in either phase.
        causes = np.zeros((4, 3, root.size))
        causes[0, arrows.DIAGONAL] = max(circuit.capacitor_esr, 1e-9) * in_series
        causes[1, arrows.DIAGONAL], causes[1, arrows.BESIDE, :-2] = 2.0, -1.0
        for phase in (0, 1):
            causes[2 + phase, arrows.DIAGONAL] = below[self._to + phase] - below[self._from + phase]
        if chained:
            causes[2:, arrows.BORDER, :-1] = causes[2:, arrows.DIAGONAL, :-1]
            np.add.at(causes[1, arrows.BORDER], [0, -2], 1.0)
        causes[1] *= circuit.switch_resistance
        causes *= 4 * circuit.frequency * root * np.array([root, np.roll(root, -1), np.full_like(root, root[-1])])
        self._causes, self._rho = causes, causes[0] + causes[1] + causes[2:]
        self._identity = np.zeros_like(causes[0])
        self._identity[arrows.DIAGONAL] = 1.0
        self._poles = self._factor(*(self._identity + rho / pole for rho in self._rho for pole in POLES))
        self._mean_rho, self._weights = self._rho.mean(axis=0), np.tile(pole_weights(), 2) / 2
        self._approximate = self._factor(0.7 * self._identity + self._mean_rho)
        self._inverses = [self._factor(rho) for rho in self._rho]
        port.result.conductance = port.result.settling = 0.0
        if nodes.size > 1:
            # Charge is limited by the capacitors, and by the switches and ESR in the fastest mode.
            least = 4 * circuit.switch_resistance + circuit.capacitor_esr + port.resistance.min() * (not chained)
            port.result.conductance = 1 / max(0.25 / (circuit.frequency * circuit.capacitance), least)
            port.result.settling = max(1.0, float(self._mean_rho[arrows.DIAGONAL, :-1].max()) / 4) / circuit.frequency

    @staticmethod
    def _factor(*matrices: Array) -> Array:
        return arrows.factor(np.stack(matrices, axis=-1))

    def _periodic(self) -> tuple[Array, list[Array]]:
        """The links' charge, and in either phase how far they start from where that phase would take them."""
        steps = self._root * (self.port.voltage[self._to] - self.port.voltage[self._from])
        charge = arrows.solve_sum(self._mean_rho, self._poles, self._weights, self._approximate, steps)
        fitted = (arrows.solve(self._poles, charge) * self._weights).reshape(-1, 2, POLES.size).sum(axis=2)
        starts = [0.5 * (charge + arrows.times(rho, charge)) + fitted[:, p] for p, rho in enumerate(self._rho)]
        return charge, starts

    def _currents(self, factors: Array, drive: Array) -> Array:
        currents: Array = 4 * self.circuit.frequency * self._root * arrows.solve(factors, drive)[:, 0]
        return currents

    def _solve(self) -> None:
        port, losses = self.port, self.port.result.losses
        port.current[:] = losses[:] = port.result.peak = 0.0
        if not port.result.conductance:
            return
        frequency, (charge, starts) = self.circuit.frequency, self._periodic()
        flow, count = frequency * self._root * charge, port.voltage.size
        port.current[:] = np.bincount(self._to, flow, count) - np.bincount(self._from, flow, count)
        capacitor, switch, *cells = ((charge * arrows.times(rho, charge)).sum() for rho in self._causes)
        for start, cell, inverse in zip(starts, cells, self._inverses, strict=True):
            # A phase burns what the capacitors' distance from rest shrinks by. The parts share that
            # as they would share the loss of a steady current.
            share = frequency * (charge * (start - 0.5 * charge)).sum() / max(capacitor + switch + cell, 1e-300)
            losses[[CAPACITOR_LOSS, SWITCH_LOSS, CELL_LOSS]] += share * capacitor, share * switch, share * cell
            port.result.peak = max(port.result.peak, float(np.abs(self._currents(inverse, start)).max()))

    def waveforms(self) -> Waveforms:
        """Each phase by implicit steps that grow, since its current decays fastest at first."""
        half, times, rows = 0.5 / self.circuit.frequency, np.linspace(0, 1, 300) ** 2, []
        for sign, rho, distance in zip((-1, 1), self._rho, self._periodic()[1], strict=True):
            for step in np.diff(times, prepend=0.0):
                rows.append(sign * self._currents(self._factor(rho + 2 * step * self._identity), distance))
                distance = distance - sign * rows[-1] * step * half / self._root
        links = zip(self._from, self._to, np.array(rows).T, strict=True)
        names = (f"capacitor {a + 1}-{b + 1}" for a, b in zip(self._from[:-1], self._to[:-1], strict=True))
        currents = {
            name: link[2] for name, link in zip([*names, "chain capacitor"], links, strict=True) if link[0] != link[1]
        }
        gates = {"lower switches": [(0.0, half)], "upper switches": [(half, 2 * half)]} if currents else {}
        return Waveforms(np.concatenate([times, times + 1]) * half, currents, gates)

    def netlist(self) -> Netlist:
        voltage = self.port.voltage
        circuit, period, count = self.circuit, 1 / self.circuit.frequency, voltage.size
        slowest = float(self._rho[:, arrows.DIAGONAL].max()) / 2  # periods
        net = Netlist(voltage, self.port.resistance, period, settle=math.ceil(10 * slowest) + 3)
        net.step = period / (200 if slowest > 1 else 2000)
        net.gate("lower", [(0, period / 2)])
        net.gate("upper", [(period / 2, period)])
        for k in range(1, count + 1):
            if self.port.commands[k - 1, 0]:
                net.switch(f"lower{k}", net.tap(k - 1), f"mid{k}", "lower", circuit.switch_resistance)
                net.switch(f"upper{k}", net.tap(k), f"mid{k}", "upper", circuit.switch_resistance)
            else:
                net.resistor(f"idle{k}", net.tap(k), f"mid{k}", 1e7)
        centres = np.cumsum(voltage) - voltage / 2
        links = [(k, k + 1) for k in range(1, count)] + [(1, count)] * (circuit.variant == "chain")
        for link, (a, b) in enumerate(links, 1):
            net.meter(f"capacitor{link}", f"mid{b}", f"c{link}a")
            net.resistor(f"esr{link}", f"c{link}a", f"c{link}b", circuit.capacitor_esr)
            net.add(f"C{link} c{link}b mid{a} {circuit.capacitance:.9g} IC={centres[b - 1] - centres[a - 1]:.9g}")
        return net
