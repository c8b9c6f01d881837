"""The next-to-next converters of Phung, Collet and Crebier, IEEE Trans. Power Electron. 29, 2014.

A synchronous buck-boost converter joins each cell to the next. The duty is the share of the period
on the upper cell, and positive leg current carries charge from the upper cell to the lower.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.core.errors import SettingError
from packemu.core.settings import Farads, Fraction, Henries, Hertz, Ohms, Seconds, Volts, Watts, Whole, key
from packemu.plant.circuits import legs
from packemu.plant.circuits.base import Circuit, Cycle, Drive, Parts, Waveforms, watts
from packemu.plant.circuits.spice import Netlist

CURVED_RIPPLE = (
    "The legs' L/R is under five periods, but the model takes their ripple for straight lines, "
    "so currents may be off by over 1 %. Check with `packemu cycle --spice`, or raise the inductance."
)
COUPLED_DEAD_TIME = (
    "With coupled legs and a dead time, currents may be off by several percent where the ripple's trough is near zero. "
    "Check with `packemu cycle --spice`."
)
LEAST_SUPPLY = 1.0
"""Volts. Below this the drive supply's current stops rising."""


class NextToNext(Circuit):
    """One module between each cell and the next. Commands: a duty between 0 and 1, or `"off"`."""

    variant: Literal["basic", "interleaved", "coupled"] = key(
        "basic", 'One leg (`"basic"`), two half a period apart (`"interleaved"`), or two on one core (`"coupled"`).'
    )
    frequency: Hertz = key(100e3, "Switching frequency. All converters share one clock.", gt=0)
    inductance: Henries = key(30e-6, "Self-inductance of each leg; 36 µH for `coupled` if left out.", gt=0)
    coupling: Fraction = key(0.0, "Between the legs of `coupled`, where it is 5/6 if left out.", ge=0, lt=1)
    winding_resistance: Ohms = key(0.01, "Of each leg.", ge=0)
    upper_switch_resistance: Ohms = key(0.02, "Of each leg's switch to the upper cell.", ge=0)
    lower_switch_resistance: Ohms = key(0.02, "Of its switch to the lower cell.", ge=0)
    filter_capacitance: Farads = key(0.0, "Across each cell.", ge=0)
    dead_time: Seconds = key(0.0, "By which each switch closes late.", ge=0)
    diode_drop: Volts = key(0.7, "Of the diodes that conduct in the dead time (assumed).", ge=0)
    drive_power: Watts = key(0.0, "Control and gate drive of all converters. Those that are off draw none.", ge=0)
    drive_cells: list[Whole] | None = key(None, "The cells that supply it. All, if left out.", min_length=1)

    default_controller = "natural"
    words = (OFF,)
    cautions = (CURVED_RIPPLE, COUPLED_DEAD_TIME)

    @model_validator(mode="before")
    @classmethod
    def _with_the_papers_coupler(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("variant") == "coupled":
            return {"inductance": 36e-6, "coupling": 5 / 6, **table}
        return table

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.coupling and self.variant != "coupled":
            raise SettingError("coupling", f'does nothing for {self.variant}. Remove it, or set variant = "coupled".')
        if not self.winding_resistance + min(self.upper_switch_resistance, self.lower_switch_resistance):
            raise SettingError("winding_resistance", "is 0, and only resistance limits this current. Give it some.")
        if self.dead_time * self.frequency > 0.05:
            raise SettingError("dead_time", "is over 5 % of the period, beyond this model. Shorten it.")
        return self

    @property
    def legs(self) -> int:
        return 1 if self.variant == "basic" else 2

    def check(self, cells: int) -> None:
        supplying = self.drive_cells or []
        if len(set(supplying)) < len(supplying) or not all(1 <= cell <= cells for cell in supplying):
            raise SettingError("circuit.drive_cells", f"must list cells from 1 to {cells}, each once.")

    def modules(self, cells: int) -> list[range]:
        return [range(cell, cell + 2) for cell in range(cells - 1)]

    def accept(self, command: Any, cells: int) -> Any:
        least = self.dead_time * self.frequency
        if isinstance(command, float | np.floating) and least < command < 1 - least:
            return float(command)
        if isinstance(command, str) and command == OFF:
            return OFF
        raise ValueError(f'{command!r:.80} is no duty. Use a number between {least:g} and {1 - least:g}, or "off".')

    def labels(self, commands: list[Any]) -> list[str]:
        return [command if command == OFF else f"{command:.6g}" for command in commands]

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> Drive:
        return _Converters(self, resistance, np.array([math.nan if duty == OFF else duty for duty in commands]))

    def parts(self, cells: int) -> Parts:
        cores = 2 if self.variant == "interleaved" else 1
        filters = cells if self.filter_capacitance else 0
        return Parts(switch=2 * self.legs * (cells - 1), magnetic=cores * (cells - 1), capacitor=filters)


@dataclass
class _Converters(Drive):
    circuit: NextToNext
    resistance: Array
    duty: Array

    def __post_init__(self) -> None:
        circuit, frequency = self.circuit, self.circuit.frequency
        self._common, self._opposed = (circuit.inductance * (1 + side * circuit.coupling) for side in (-1, 1))
        self._parts = np.array(
            [
                circuit.legs,
                circuit.winding_resistance,
                circuit.upper_switch_resistance,
                circuit.lower_switch_resistance,
                self._common * frequency,
                self._opposed * frequency,
                circuit.filter_capacitance * frequency,
                round(circuit.dead_time * frequency, 9),  # a far shorter one would divide by zero
                circuit.diode_drop,
            ]
        )
        self._matrix = legs.couple(self.duty, self.resistance, self._parts)
        self._running = np.flatnonzero(~np.isnan(self.duty))
        self._drive_power = circuit.drive_power * self._running.size / self.duty.size
        self._supplies = np.isin(np.arange(1, self.resistance.size + 1), circuit.drive_cells or [])
        self._supplies |= circuit.drive_cells is None
        self._caution = None
        if self._running.size:
            duty, own = self.duty[self._running], self._matrix[legs.OWN_R, self._running]
            self.conductance = (1 + float(duty.max() - duty.min())) * circuit.legs / float(own.min())
            self.settling = self._common / float(own.min())
            if 5 * circuit.legs * self._matrix[legs.DIAGONAL, self._running].max() > self._common * frequency:
                self._caution = CURVED_RIPPLE
            elif circuit.coupling and circuit.dead_time:
                self._caution = COUPLED_DEAD_TIME

    def _supply(self, voltage: Array) -> Array:
        return np.where(self._supplies, self._drive_power / max(voltage[self._supplies].sum(), LEAST_SUPPLY), 0.0)

    def _legs(self, voltage: Array) -> tuple[Array, Array]:
        """Each leg's mean current, and its ripple from trough to peak."""
        source = np.subtract(voltage, self.resistance * self._supply(voltage))
        ripple = self._matrix[legs.RIPPLE] * (source[1:] + source[:-1])
        return legs.solve(source, self._matrix, self._parts)[1], ripple

    def solve(self, voltage: Array, state: Array) -> Cycle:
        supply = self._supply(voltage) if self._drive_power else None
        source = voltage if supply is None else voltage - self.resistance * supply
        current, _, sums = legs.solve(source, self._matrix, self._parts)
        switch, winding, diode, cell, peak = sums.tolist()
        drive = 0.0
        if supply is not None:
            drive = ((source - self.resistance * current) * supply).sum()
            cell += (self.resistance * supply * (supply + 2 * current)).sum()
            current += supply
        losses = watts(switch=switch, winding=winding, diode=diode, cell=cell, drive=drive)
        return Cycle(current, losses, peak, caution=self._caution)

    def details(self, voltage: Array, state: Array) -> dict[str, Any]:
        mean, ripple = self._legs(voltage)
        return {"leg_current_A": mean.tolist(), "ripple_A": ripple.tolist()}

    def _pulses(self, converter: int, leg: int) -> dict[str, tuple[float, float]]:
        """When the leg's two switches close and open, in periods. The opening may be in the next period."""
        duty, dead = self.duty[converter], self._parts[legs.DEAD]
        spans = {"upper": (leg / 2 + dead, duty - dead), "lower": (leg / 2 + duty + dead, 1 - duty - dead)}
        return {side: (start % 1, start % 1 + length) for side, (start, length) in spans.items()}

    def _leg_current(self, voltage: Array, converter: int, leg: int, mean: float, phase: Array) -> Array:
        duty, across = self.duty[converter], voltage[converter] + voltage[converter + 1]
        own, other = (
            np.interp((phase - k / 2) % 1, [0, duty, 1], [-0.5, 0.5, -0.5]) * duty * (1 - duty) for k in (leg, leg + 1)
        )
        flux = (own + other) / (2 * self._common) + (own - other) / (2 * self._opposed)
        current: Array = mean + across * flux / self.circuit.frequency
        return current

    def waveforms(self, voltage: Array, state: Array) -> Waveforms:
        period, mean, duties = 1 / self.circuit.frequency, self._legs(voltage)[0], self.duty[self._running]
        phase = np.unique(np.concatenate([[0, 0.5, 1], duties, (duties + 0.5) % 1]))
        currents, gates = {}, {}
        for converter in self._running.tolist():
            for leg in range(self.circuit.legs):
                name = f"{converter + 1}{'ab'[leg] if self.circuit.legs > 1 else ''}"
                currents[f"leg {name}"] = self._leg_current(voltage, converter, leg, mean[converter], phase)
                for side, (start, end) in self._pulses(converter, leg).items():
                    pieces = [(0.0, end - 1), (start, 1.0)] if end > 1 + 1e-9 else [(start, end)]
                    gates[f"{side} {name}"] = [(a * period, b * period) for a, b in pieces]
        return Waveforms(phase * period, currents, gates)

    def netlist(self, voltage: Array, state: Array) -> Netlist:
        """It starts from our answer, and runs for six time constants, which leave 0.25 % of any error in that."""
        circuit, period = self.circuit, 1 / self.circuit.frequency
        slowest = self.settling * self._opposed / self._common + circuit.filter_capacitance * self.resistance.max()
        net = Netlist(voltage, self.resistance, period, settle=math.ceil(6 * slowest / period) + 1)
        net.step = period / 100
        terminal = voltage - self.resistance * self.solve(voltage, state).current
        mean = self._legs(voltage)[0]
        for k, supply in enumerate(self._supply(voltage), 1):
            if circuit.filter_capacitance and self.resistance[k - 1]:
                size = f"{circuit.filter_capacitance:.9g} IC={terminal[k - 1]:.9g}"
                net.add(f"Cfilter{k} {net.tap(k)} {net.tap(k - 1)} {size}")
            if supply:
                net.add(f"Idrive{k} {net.tap(k)} {net.tap(k - 1)} {supply:.9g}")
        for a in self._running.tolist():
            bottom, middle, top = (net.tap(a + k) for k in range(3))
            for leg in range(circuit.legs):
                name = f"{a + 1}{'ab'[leg]}"
                start = self._leg_current(voltage, a, leg, mean[a], np.zeros(1))[0]
                net.watched[f"leg{name}"] = f"L{name}"  # an ammeter at the switch node shows rounding spikes
                net.resistor(f"leg{name}", f"sw{name}", f"y{name}", circuit.winding_resistance)
                net.add(f"L{name} y{name} {middle} {circuit.inductance:.9g} IC={start:.9g}")
                net.diode(f"upper{name}", f"sw{name}", top, circuit.diode_drop)
                net.diode(f"lower{name}", bottom, f"sw{name}", circuit.diode_drop)
                rails = {
                    "upper": (top, circuit.upper_switch_resistance),
                    "lower": (bottom, circuit.lower_switch_resistance),
                }
                for side, (on, off) in self._pulses(a, leg).items():
                    net.gate(f"{side}{name}", [(on * period, off * period)])
                    net.switch(f"{side}{name}", rails[side][0], f"sw{name}", f"{side}{name}", rails[side][1])
            if circuit.coupling:
                net.add(f"K{a + 1} L{a + 1}a L{a + 1}b {-circuit.coupling:.9g}")
        return net
