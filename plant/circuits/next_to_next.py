"""The next-to-next converters of Phung, Collet and Crebier, IEEE Trans. Power Electron. 29, 2014.

A synchronous buck-boost converter joins each cell to the next. The duty is the share of the period
on the upper cell, and positive leg current carries charge from the upper cell to the lower.
"""

import math
from collections.abc import Collection
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array, record, records
from packemu.core.commands.duty import Duty
from packemu.core.errors import SettingError
from packemu.core.settings import Farads, Fraction, Henries, Hertz, Ohms, Seconds, Volts, Watts, Whole, key
from packemu.plant.circuits.base import Circuit, Parts, RatedCells, Solver, Waveforms
from packemu.plant.circuits.legs import CAUTIONS, Chain, Converter, LegParts, solve_chain
from packemu.plant.circuits.port import Port
from packemu.plant.circuits.spice import Netlist

PAPERS_CURRENT, PAPERS_FREQUENCY = 5.0, 100e3
"""What the default parts are designed for."""


class NextToNext(Circuit):
    """One module between each cell and the next. Commands: a duty between 0 and 1, or `"off"`."""

    variant: Literal["basic", "interleaved", "coupled"] = key(
        "basic", 'One leg (`"basic"`), two half a period apart (`"interleaved"`), or two on one core (`"coupled"`).'
    )
    frequency: Hertz = key(PAPERS_FREQUENCY, "Switching frequency. All converters share one clock.", gt=0)
    inductance: Henries = key(30e-6, "Self-inductance of each leg; 36 µH for `coupled` if left out.", gt=0)
    coupling: Fraction = key(0.0, "The coupling between the legs of `coupled`. It is 5/6 if left out.", ge=0, lt=1)
    winding_resistance: Ohms = key(0.01, "The resistance of each leg's winding.", ge=0)
    upper_switch_resistance: Ohms = key(0.02, "The resistance of each leg's switch to the upper cell.", ge=0)
    lower_switch_resistance: Ohms = key(0.02, "The resistance of each leg's switch to the lower cell.", ge=0)
    filter_capacitance: Farads = key(0.0, "The filter capacitor across each cell.", ge=0)
    dead_time: Seconds = key(0.0, "The time by which each switch closes late.", ge=0)
    diode_drop: Volts = key(0.7, "The drop of the diodes that conduct in the dead time (assumed).", ge=0)
    drive_power: Watts = key(
        0.0, "The power for control and gate drive of all converters. Those that are off draw none.", ge=0
    )
    drive_cells: list[Whole] | None = key(None, "The cells that supply it. All, if left out.", min_length=1)

    default_controller = "natural"
    cautions = CAUTIONS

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
        """How many legs each converter has."""
        return 1 if self.variant == "basic" else 2

    def check(self, cells: int) -> None:
        """The cells that supply the drive must exist."""
        supplying = self.drive_cells or []
        if len(set(supplying)) < len(supplying) or not all(1 <= cell <= cells for cell in supplying):
            raise SettingError("circuit.drive_cells", f"must list cells from 1 to {cells}, each once.")

    def modules(self, cells: int) -> list[range]:
        """Each converter shares its upper cell with the next."""
        return [range(cell, cell + 2) for cell in range(cells - 1)]

    def command_format(self, cells: int) -> Duty:
        """A duty must leave room for the dead time on both sides."""
        return Duty(self.type, self.modules(cells), least=self.dead_time * self.frequency)

    def solver(self, port: Port) -> Solver:
        """The equations of legs.py."""
        return _ChainSolver(self, port)

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """At its rating, a leg has the ripple and the voltage drop of the paper's design."""
        factor = PAPERS_CURRENT / rating
        return {
            **self.scaled(factor * PAPERS_FREQUENCY / self.frequency, "inductance"),
            **self.scaled(factor, "winding_resistance", "upper_switch_resistance", "lower_switch_resistance"),
        }

    def link_current(self, controller_current_limit: float) -> float:
        """A leg draws on each of its two cells for about half of the period."""
        return 0.5 * self.legs * controller_current_limit

    def parts(self, cells: int) -> Parts:
        """Two switches for each leg. Coupled legs share a core."""
        cores = 2 if self.variant == "interleaved" else 1
        filters = cells if self.filter_capacitance else 0
        return Parts(switch=2 * self.legs * (cells - 1), magnetic=cores * (cells - 1), capacitor=filters)


class _ChainSolver(Solver):
    circuit: NextToNext

    def __init__(self, circuit: NextToNext, port: Port) -> None:
        self.circuit, self.port, cells, frequency = circuit, port, port.voltage.size, circuit.frequency
        self._common, self._opposed = (circuit.inductance * (1 + side * circuit.coupling) for side in (-1, 1))
        parts = record(
            LegParts,
            legs=circuit.legs,
            period=1 / frequency,
            winding_resistance=circuit.winding_resistance,
            upper_resistance=circuit.upper_switch_resistance,
            lower_resistance=circuit.lower_switch_resistance,
            common_inductance=self._common * frequency,
            opposed_inductance=self._opposed * frequency,
            filter_capacitance=circuit.filter_capacitance * frequency,
            dead_time=round(circuit.dead_time * frequency, 9),  # a far shorter one would divide by zero
            diode_drop=circuit.diode_drop,
            drive_power=circuit.drive_power / (cells - 1),
        )
        supplies = np.full(cells, circuit.drive_cells is None)
        supplies[[cell - 1 for cell in circuit.drive_cells or []]] = True
        self._chain = Chain(port, parts, records(Converter, cells - 1), supplies, np.zeros(cells))
        super().__init__(solve_chain, self._chain)

    def details(self) -> dict[str, Any]:
        converters, source = self._chain.converters, self._chain.source
        return {
            "leg_current_A": (converters["current"] / self.circuit.legs).tolist(),
            "ripple_A": (converters["ripple"] * (source[1:] + source[:-1])).tolist(),
        }

    def _pulses(self, converter: int, leg: int) -> dict[str, tuple[float, float]]:
        """When the leg's two switches close and open, in periods. The opening may be in the next period."""
        duty, dead = self.port.commands[converter, 0], self._chain.parts.dead_time
        spans = {"upper": (leg / 2 + dead, duty - dead), "lower": (leg / 2 + duty + dead, 1 - duty - dead)}
        return {side: (start % 1, start % 1 + length) for side, (start, length) in spans.items()}

    def _leg_current(self, converter: int, leg: int, phase: Array) -> Array:
        duty, across = self.port.commands[converter, 0], self.port.voltage[converter : converter + 2].sum()
        mean = self._chain.converters[converter].current / self.circuit.legs
        own, other = (
            np.interp((phase - k / 2) % 1, [0, duty, 1], [-0.5, 0.5, -0.5]) * duty * (1 - duty) for k in (leg, leg + 1)
        )
        flux = (own + other) / (2 * self._common) + (own - other) / (2 * self._opposed)
        current: Array = mean + across * flux / self.circuit.frequency
        return current

    def waveforms(self) -> Waveforms:
        period, running = 1 / self.circuit.frequency, np.flatnonzero(self.port.commands)
        duties = self.port.commands[running, 0]
        phase = np.unique(np.concatenate([[0, 0.5, 1], duties, (duties + 0.5) % 1]))
        currents, gates = {}, {}
        for converter in running.tolist():
            for leg in range(self.circuit.legs):
                name = f"{converter + 1}{'ab'[leg] if self.circuit.legs > 1 else ''}"
                currents[f"leg {name}"] = self._leg_current(converter, leg, phase)
                for side, (start, end) in self._pulses(converter, leg).items():
                    pieces = [(0.0, end - 1), (start, 1.0)] if end > 1 + 1e-9 else [(start, end)]
                    gates[f"{side} {name}"] = [(a * period, b * period) for a, b in pieces]
        return Waveforms(phase * period, currents, gates)

    def netlist(self) -> Netlist:
        """It starts from our answer, and runs for six time constants, which leave 0.25 % of any error in that."""
        circuit, port, period = self.circuit, self.port, 1 / self.circuit.frequency
        filters = circuit.filter_capacitance * port.resistance.max()
        slowest = port.result.settling * self._opposed / self._common + filters
        net = Netlist(port.voltage, port.resistance, period, settle=math.ceil(6 * slowest / period) + 1)
        net.step = period / 100
        terminal = port.voltage - port.resistance * port.current
        for k, supply in enumerate(self._chain.supplies * self._chain.parts.supply_current, 1):
            if circuit.filter_capacitance and port.resistance[k - 1]:
                size = f"{circuit.filter_capacitance:.9g} IC={terminal[k - 1]:.9g}"
                net.add(f"Cfilter{k} {net.tap(k)} {net.tap(k - 1)} {size}")
            if supply:
                net.add(f"Idrive{k} {net.tap(k)} {net.tap(k - 1)} {supply:.9g}")
        for a in np.flatnonzero(port.commands).tolist():
            bottom, middle, top = (net.tap(a + k) for k in range(3))
            for leg in range(circuit.legs):
                name = f"{a + 1}{'ab'[leg]}"
                start = self._leg_current(a, leg, np.zeros(1))[0]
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
