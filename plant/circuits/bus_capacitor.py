"""The bus-capacitor balancer of Kirshenboim, Peretz and Zeltser, "Non-isolated parallel balancing
converter for serially connected batteries string".

The n cells take turns, a switching period each. In its turn a cell is joined to the bus for T_on through
two inductors, and R: six MOSFETs, two windings and the cell. With Δ = |V_cell − V_bus|,

    I_pk   = (Δ/R)·(1 − exp(−R·T_on/2L))
    q_on   = (Δ·T_on − 2L·I_pk)/R
    q_tail = L·I_pk²/(V_low + 2V_D)

The higher side gives q_on, and the lower side receives q_on + q_tail.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array, Records, record, records
from packemu.core.commands import OFF_CODE
from packemu.core.errors import SettingError
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Farads, Henries, Hertz, Ohms, Seconds, Volts, key
from packemu.core.units import show
from packemu.plant.circuits.base import RATED_GAP, Circuit, Parts, RatedCells, Solver, Waveforms
from packemu.plant.circuits.port import CELL_LOSS, DIODE_LOSS, PREPARE, SWITCH_LOSS, WINDING_LOSS, Port
from packemu.plant.circuits.spice import Netlist

_PAST_THE_LIMIT, _SMALL_BUS = 1, 2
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

    frequency: Hertz = key(100e3, "Switching frequency. The cells take turns, one period each.", gt=0)
    on_time: Seconds = key(5e-6, "How long a cell is joined to the bus in its turn.", gt=0)
    inductance: Henries = key(3.3e-6, "Each module's inductor. Two are in every loop.", gt=0)
    bus_capacitance: Farads = key(100e-6, "The bus capacitor.", gt=0)
    bus_voltage: Volts | None = key(None, "Its starting voltage. The cells' mean, if left out.", ge=0)
    winding_resistance: Ohms = key(0.0, "The resistance of each inductor.", ge=0)
    switch_resistance: Ohms = key(0.0057, "The resistance of each MOSFET. Six are in every loop.", ge=0)
    diode_drop: Volts = key(0.7, "The forward voltage of each body diode (assumed).", ge=0)

    default_controller = "always-on"
    cautions = (PAST_THE_LIMIT, SMALL_BUS)

    @model_validator(mode="after")
    def _fits_the_period(self) -> Self:
        if self.on_time * self.frequency >= 1:
            period = show(1 / self.frequency, "s")
            raise SettingError("on_time", f"fills the period of {period}. Shorten it, or lower the frequency.")
        return self

    def initial_state(self, voltage: Array) -> Array:
        """The bus voltage."""
        return np.array([voltage.mean() if self.bus_voltage is None else self.bus_voltage])

    def stored_energy(self, state: Array) -> float:
        """That of the bus capacitor."""
        return 0.5 * self.bus_capacitance * float(state[0]) ** 2

    def solver(self, port: Port) -> Solver:
        """The equations above."""
        return _BusSolver(self, port)

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """Without resistance, the current rises to the rating if a cell is RATED_GAP from the bus."""
        inductance = self.inductance if "inductance" in given else RATED_GAP * self.on_time / (2 * rating)
        factor = inductance / type(self).model_fields["inductance"].default
        return {
            "inductance": inductance,
            **self.scaled(factor, "switch_resistance"),
            **self.scaled(1 / factor, "bus_capacitance"),
        }

    def greatest_peak(self, cells: RatedCells) -> float:
        """At RATED_GAP, without resistance."""
        return RATED_GAP * self.on_time / (2 * self.inductance)

    def parts(self, cells: int) -> Parts:
        """Six MOSFETs and an inductor for each cell, and the bus capacitor."""
        return Parts(switch=6 * cells, magnetic=cells, capacitor=1)


class _BusParts:
    frequency: float
    on_time: float
    loop_inductance: float
    """2L."""
    switch_resistance: float
    winding_resistance: float
    diode_drop: float
    """These three are of the whole loop."""
    bus_capacitance: float
    bus_is_small: bool


class _Turn:
    """One cell's turn."""

    resistance: float
    """R."""
    peak: float
    charge: float
    square: float
    """I_pk, q_on and ∫i²·dt, for a Δ of one volt."""
    tail_time: float


class _Bus(NamedTuple):
    port: Port
    parts: _BusParts
    turns: Records[_Turn]


@inner_kernel
def _pulse_shape(x: float) -> tuple[float, float, float]:
    """The last value, the mean and the mean square of (1 − exp(−x·t))/x, for t from 0 to 1."""
    if x < 1e-3:  # the closed forms cancel, so their series take over
        return 1 - x / 2, 1 / 2 - x / 6, 1 / 3 - x / 4
    rise = -math.expm1(-x)
    return rise / x, (x - rise) / (x * x), (x - rise - rise * rise / 2) / (x * x * x)


@inner_kernel
def _prepare(bus: _Bus) -> None:
    port, parts, turns = bus
    on_time, rate, most_charge, all_charge = parts.on_time, parts.frequency / len(turns), 0.0, 0.0
    for cell in range(len(turns)):
        turn, ramp = turns[cell], 0.0 if port.commands[cell, 0] == OFF_CODE else on_time / parts.loop_inductance
        turn.resistance = parts.switch_resistance + parts.winding_resistance + port.resistance[cell]
        last, mean, mean_square = _pulse_shape(turn.resistance * ramp)
        turn.peak, turn.charge, turn.square = ramp * last, ramp * mean * on_time, ramp * ramp * mean_square * on_time
        most_charge, all_charge = max(most_charge, turn.charge), all_charge + turn.charge
    # A tail that ends within the turn steepens the charge by at most this factor.
    steepening = min(2 / (on_time * parts.frequency) - 1, 3.0)
    port.result.conductance = most_charge * rate * steepening
    port.result.own_rate = all_charge * rate * steepening / parts.bus_capacitance
    port.result.settling = 1 / rate
    parts.bus_is_small = most_charge > 0.05 * parts.bus_capacitance


def _solve_bus(bus: _Bus, request: int) -> None:
    if request == PREPARE:
        _prepare(bus)
        return
    port, parts, turns = bus
    rate, bus_voltage, result = parts.frequency / len(turns), port.state[0], port.result
    into_bus = square = in_cells = tails = highest_peak = longest_tail = 0.0
    for cell in range(len(turns)):
        turn, gap = turns[cell], port.voltage[cell] - bus_voltage
        peak, charge = abs(gap) * turn.peak, gap * turn.charge
        turn.tail_time = (
            parts.loop_inductance * peak / max(min(port.voltage[cell], bus_voltage) + parts.diode_drop, 1e-3)
        )
        tail = 0.5 * peak * turn.tail_time
        port.current[cell] = (charge if gap > 0.0 else charge - tail) * rate
        into_bus += charge + tail if gap > 0.0 else charge
        square += gap * gap * turn.square
        in_cells += gap * gap * turn.square * port.resistance[cell]
        tails += tail
        highest_peak, longest_tail = max(highest_peak, peak), max(longest_tail, turn.tail_time)
    result.losses[SWITCH_LOSS] = parts.switch_resistance * square * rate
    result.losses[WINDING_LOSS] = parts.winding_resistance * square * rate
    result.losses[DIODE_LOSS], result.losses[CELL_LOSS] = parts.diode_drop * tails * rate, in_cells * rate
    result.peak, result.state_rate = highest_peak, into_bus * rate / parts.bus_capacitance
    outlasts_turn = (parts.on_time + longest_tail) * parts.frequency > 1
    result.caution = _PAST_THE_LIMIT if outlasts_turn else _SMALL_BUS if parts.bus_is_small else 0


class _BusSolver(Solver):
    circuit: BusCapacitor

    def __init__(self, circuit: BusCapacitor, port: Port) -> None:
        self.circuit, self.port, self._turns = circuit, port, records(_Turn, port.voltage.size)
        parts = record(
            _BusParts,
            frequency=circuit.frequency,
            on_time=circuit.on_time,
            loop_inductance=2 * circuit.inductance,
            switch_resistance=6 * circuit.switch_resistance,
            winding_resistance=2 * circuit.winding_resistance,
            diode_drop=2 * circuit.diode_drop,
            bus_capacitance=circuit.bus_capacitance,
        )
        super().__init__(_solve_bus, _Bus(port, parts, self._turns))

    def details(self) -> dict[str, Any]:
        into_bus = self.port.result.state_rate * self.circuit.bus_capacitance
        return {"bus_voltage_V": float(self.port.state[0]), "bus_current_A": float(into_bus)}

    def waveforms(self) -> Waveforms:
        """One whole round of turns."""
        circuit, port, period = self.circuit, self.port, 1 / self.circuit.frequency
        rising = np.linspace(0, circuit.on_time, 12)
        times, currents, gates = [], [], {}
        for k, gap in enumerate((port.voltage - port.state[0]) * (port.commands[:, 0] != OFF_CODE)):
            turn, ramps = self._turns[k], rising / (2 * circuit.inductance)
            pulse = [gap * ramp * _pulse_shape(turn.resistance * ramp)[0] for ramp in ramps.tolist()]
            times.append(k * period + np.array([*rising, min(circuit.on_time + turn.tail_time, period), period]))
            currents.append(np.array([*pulse, 0.0, 0.0]))
            if port.commands[k, 0] != OFF_CODE:
                gates[f"module {k + 1}"] = [(k * period, k * period + circuit.on_time)]
        return Waveforms(np.concatenate(times), {"inductors, toward the bus": np.concatenate(currents)}, gates)

    def netlist(self) -> Netlist:
        """Only one module conducts at a time, so each gets its own copy of the bus, at its cell's foot.

        The four MOSFETs that stay on through a turn are one resistor.
        """
        circuit, port, turn = self.circuit, self.port, 1 / self.circuit.frequency
        voltage, state = port.voltage, port.state
        net = Netlist(voltage, port.resistance, turn, settle=0, measure=voltage.size)
        for k in (np.flatnonzero(port.commands) + 1).tolist():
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
