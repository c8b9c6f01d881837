"""The bus-capacitor balancer of Kirshenboim, Peretz and Zeltser, "Non-isolated parallel balancing
converter for serially connected batteries string".

The n cells take turns, a switching period each. In its turn a cell is joined to the bus for T_on through
two inductors, and R: six MOSFETs, two windings and the cell. With Δ = |V_cell − V_bus|,

    I_pk   = (Δ/R)·(1 − exp(−R·T_on/2L))
    q_on   = (Δ·T_on − 2L·I_pk)/R
    q_tail = L·I_pk²/(V_low + 2V_D)

The higher side gives q_on, and the lower side receives q_on + q_tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.compiled import kernel
from packemu.core.errors import SettingError
from packemu.core.settings import Farads, Henries, Hertz, Ohms, Seconds, Volts, key
from packemu.core.units import show
from packemu.plant.circuits.base import Circuit, Cycle, Drive, Parts, Waveforms, switched_on, watts
from packemu.plant.circuits.spice import Netlist

PAST_THE_LIMIT = (
    "The bus converter is past its limit of discontinuous conduction: a cell's current outlasts its turn. "
    "The model lets it finish, which the hardware cannot, so do not trust these currents. Shorten circuit.on_time."
)
SMALL_BUS = (
    "The bus voltage moves by over 5 % of a cell's gap in one turn, but the model holds it still. "
    "Raise circuit.bus_capacitance."
)


class BusCapacitor(Circuit):
    """One module for each cell. Commands: `"on"`, `"off"`. A module that is off leaves its turn idle."""

    frequency: Hertz = key(100e3, "Turns a second, shared among all the cells.", gt=0)
    on_time: Seconds = key(5e-6, "How long a cell is joined to the bus in its turn.", gt=0)
    inductance: Henries = key(3.3e-6, "Each module's inductor. Two are in every loop.", gt=0)
    bus_capacitance: Farads = key(100e-6, "The bus capacitor.", gt=0)
    bus_voltage: Volts | None = key(None, "Its starting voltage. The cells' mean, if left out.", ge=0)
    winding_resistance: Ohms = key(0.0, "Of each inductor.", ge=0)
    switch_resistance: Ohms = key(0.0057, "Of each MOSFET. Six are in every loop.", ge=0)
    diode_drop: Volts = key(0.7, "Of each body diode (assumed).", ge=0)

    default_controller = "always-on"
    cautions = (PAST_THE_LIMIT, SMALL_BUS)

    @model_validator(mode="after")
    def _fits_the_period(self) -> Self:
        if self.on_time * self.frequency >= 1:
            period = show(1 / self.frequency, "s")
            raise SettingError("on_time", f"fills the period of {period}. Shorten it, or lower the frequency.")
        return self

    def initial_state(self, voltage: Array) -> Array:
        return np.array([voltage.mean() if self.bus_voltage is None else self.bus_voltage])

    def stored_energy(self, state: Array) -> float:
        return 0.5 * self.bus_capacitance * float(state[0]) ** 2

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> Drive:
        return _Turns(self, resistance, switched_on(commands))

    def parts(self, cells: int) -> Parts:
        return Parts(switch=6 * cells, magnetic=cells, capacitor=1)


@kernel
def _take_turns(voltage: Array, bus: float, pulse: Array, inductance: float, drop: float) -> tuple[Array, Array]:
    """Each cell's charge in its turn. Then the bus's, ∫i², ∫R_cell·i², the tails', the peak and the longest tail."""
    charge, sums = np.empty(voltage.size), np.zeros(6)
    for k in range(voltage.size):
        gap = voltage[k] - bus
        peak, on = abs(gap) * pulse[0, k], gap * pulse[1, k]
        tail_time = 2.0 * inductance * peak / max(min(voltage[k], bus) + 2.0 * drop, 1e-3)
        tail = 0.5 * peak * tail_time
        charge[k] = on if gap > 0.0 else on - tail
        sums[0] += on + tail if gap > 0.0 else on
        sums[1] += gap * gap * pulse[2, k]
        sums[2] += gap * gap * pulse[3, k]
        sums[3] += tail
        sums[4], sums[5] = max(sums[4], peak), max(sums[5], tail_time)
    return charge, sums


@dataclass
class _Turns(Drive):
    circuit: BusCapacitor
    resistance: Array
    on: Array

    def __post_init__(self) -> None:
        circuit, time = self.circuit, self.circuit.on_time
        self._loop = 6 * circuit.switch_resistance + 2 * circuit.winding_resistance + self.resistance
        x = self._loop * time / (2 * circuit.inductance)
        safe = np.maximum(x, 1e-3)  # below that the closed forms cancel, and their series take over
        rise = -np.expm1(-safe)
        shapes = np.where(
            x < 1e-3,
            [1 - x / 2, 1 / 2 - x / 6, 1 / 3 - x / 4],
            [rise / safe, (safe - rise) / safe**2, (safe - rise - rise**2 / 2) / safe**3],
        )
        slope = self.on * time / (2 * circuit.inductance)
        square = slope**2 * time * shapes[2]
        # For a gap of one volt: the peak, q_on, ∫i² and ∫R_cell·i².
        self._pulse = np.array([slope * shapes[0], slope * time * shapes[1], square, square * self.resistance])
        self._rate = circuit.frequency / self.on.size
        # A tail that ends within the turn steepens the charge by at most this factor.
        steepest = self._pulse[1] * self._rate * min(2 / (time * circuit.frequency) - 1, 3.0)
        self.conductance, self.own_rate = float(steepest.max()), float(steepest.sum()) / circuit.bus_capacitance
        self.settling = 1 / self._rate
        self._caution = SMALL_BUS if self._pulse[1].max() > 0.05 * circuit.bus_capacitance else None

    def solve(self, voltage: Array, state: Array) -> Cycle:
        circuit, rate = self.circuit, self._rate
        charge, sums = _take_turns(voltage, state[0], self._pulse, circuit.inductance, circuit.diode_drop)
        bus, square, cell, tails, peak, tail_time = sums.tolist()
        losses = watts(
            switch=6 * circuit.switch_resistance * square * rate,
            winding=2 * circuit.winding_resistance * square * rate,
            diode=2 * circuit.diode_drop * tails * rate,
            cell=cell * rate,
        )
        caution = PAST_THE_LIMIT if (circuit.on_time + tail_time) * circuit.frequency > 1 else self._caution
        return Cycle(charge * rate, losses, peak, np.array([bus * rate / circuit.bus_capacitance]), caution)

    def details(self, voltage: Array, state: Array) -> dict[str, Any]:
        into_bus = self.solve(voltage, state).state_rate[0] * self.circuit.bus_capacitance
        return {"bus_voltage_V": float(state[0]), "bus_current_A": float(into_bus)}

    def waveforms(self, voltage: Array, state: Array) -> Waveforms:
        """One whole round of turns."""
        circuit, turn = self.circuit, 1 / self.circuit.frequency
        rising = np.linspace(0, circuit.on_time, 12)
        times, currents, gates = [], [], {}
        for k, gap in enumerate((voltage - state[0]) * self.on):
            x = np.maximum(self._loop[k] * rising / (2 * circuit.inductance), 1e-12)
            pulse = gap * rising / (2 * circuit.inductance) * -np.expm1(-x) / x
            clamp = max(min(voltage[k], state[0]) + 2 * circuit.diode_drop, 1e-3)
            end = min(circuit.on_time + 2 * circuit.inductance * abs(pulse[-1]) / clamp, turn)
            times.append(k * turn + np.array([*rising, end, turn]))
            currents.append(np.array([*pulse, 0.0, 0.0]))
            if self.on[k]:
                gates[f"module {k + 1}"] = [(k * turn, k * turn + circuit.on_time)]
        return Waveforms(np.concatenate(times), {"inductors, toward the bus": np.concatenate(currents)}, gates)

    def netlist(self, voltage: Array, state: Array) -> Netlist:
        """Only one module conducts at a time, so each gets its own copy of the bus, at its cell's foot.

        The four MOSFETs that stay on through a turn are one resistor.
        """
        circuit, turn = self.circuit, 1 / self.circuit.frequency
        net = Netlist(voltage, self.resistance, turn, settle=0, measure=voltage.size)
        for k in (np.flatnonzero(self.on) + 1).tolist():
            top, foot, start = net.tap(k), net.tap(k - 1), (k - 1) * turn
            net.add(f"Vbus{k} bus{k} {foot} {state[0]:.12g}", f"L{k} x{k}b y{k} {2 * circuit.inductance:.9g}")
            net.meter(f"inductor{k}", f"x{k}", f"x{k}a")
            net.resistor(f"loop{k}", f"x{k}a", f"x{k}b", 4 * circuit.switch_resistance + 2 * circuit.winding_resistance)
            net.gate(f"gate{k}", [(start, start + circuit.on_time)], voltage.size * turn)
            for node, rail in ((f"x{k}", top), (f"y{k}", f"bus{k}")):
                net.switch(node, rail, node, f"gate{k}", circuit.switch_resistance)
                net.diode(f"up{node}", node, rail, circuit.diode_drop)
                net.diode(f"down{node}", foot, node, circuit.diode_drop)
        return net
