"""What the circuits of windings on cores share: calling the cycle solver, waveforms and the netlist."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import RunError
from packemu.plant.circuits import windings
from packemu.plant.circuits.base import Cycle, Drive, Waveforms, watts
from packemu.plant.circuits.spice import Netlist
from packemu.plant.circuits.windings import Gates, Indices

CONTINUOUS = (
    "Conduction turned continuous: current is left in the windings at the end of the cycle. "
    "It is carried over, but the design assumes none. Shorten the on-times or lower the frequency."
)
_NO_TRACE = np.empty((0, 0))


@dataclass(frozen=True)
class Magnetics:
    """The parts, which are the same for every winding."""

    series_inductance: float
    magnetizing_inductance: float
    own_switch_resistance: float
    other_switch_resistance: float
    winding_resistance: float
    diode_drop: float


@dataclass
class WindingDrive(Drive):
    """Windings under a gate table. `windings.solve_cycle` explains the arrays."""

    magnetics: Magnetics
    resistance: Array
    wiring: Indices
    links: Array
    edges: Array
    gates: Gates

    def __post_init__(self) -> None:
        parts, period = self.magnetics, float(self.edges[-1])
        switches = parts.own_switch_resistance, parts.other_switch_resistance
        least_resistance = parts.winding_resistance + min(switches)
        most_resistance = parts.winding_resistance + max(switches) + float(self.resistance.max())
        # A winding's current ramps at ΔV/L_s for a period at most, and its resistance caps it.
        impedance = max(2.0 * parts.series_inductance / period, 0.25 * least_resistance)
        self.conductance = 1.0 / impedance if np.count_nonzero(self.gates) else 0.0
        self.settling = period
        # A short string is cheap, so it gets finer steps than a long one.
        size = min(1.0, self.wiring.shape[1] / 400)
        longest = (0.01 + 0.02 * size) * parts.series_inductance / max(most_resistance, 1e-12)
        longest = min(max(longest, period / 400), period)
        # Diodes stop sooner, and closer together, the less series inductance there is.
        softness = min(1.0, 3.5 * parts.series_inductance / parts.magnetizing_inductance)
        least = period / 50 * math.sqrt(softness) * size
        self._parts = np.array(
            [
                parts.series_inductance,
                parts.magnetizing_inductance,
                *switches,
                parts.winding_resistance,
                parts.diode_drop,
                longest,
                min(least, longest),
            ]
        )

    def _cycle(self, voltage: Array, trace: Array) -> tuple[Array, Array, int, int]:
        solved = windings.solve_cycle(
            voltage, self.resistance, self.wiring, self.links, self.edges, self.gates, self._parts, trace
        )
        if solved[2] > windings.MAX_CYCLES:
            raise RunError(
                f"The winding currents were still growing after {windings.MAX_CYCLES} cycles, so the core "
                "would saturate. Shorten the on-times in [circuit], or give the parts some resistance."
            )
        return solved

    def solve(self, voltage: Array, state: Array) -> Cycle:
        current, totals, cycles, _ = self._cycle(voltage, _NO_TRACE)
        switch, winding, diode, cell, peak = totals.tolist()
        losses = watts(switch=switch, winding=winding, diode=diode, cell=cell)
        return Cycle(current, losses, peak, caution=CONTINUOUS if cycles > 1 else None)

    def trace(self, voltage: Array) -> tuple[Array, Array]:
        """Times from 0 to the period, and every winding's current at each, a row a time."""
        rows = 64
        while (traced := self._cycle(voltage, trace := np.empty((rows, 1 + self.wiring.shape[1])))[3]) == rows:
            rows *= 4
        trace = np.vstack([trace[traced - 1], trace[:traced]])
        trace[0, 0] = 0.0
        return trace[:, 0], trace[:, 1:]

    def details(self, voltage: Array, state: Array) -> dict[str, object]:
        time, current = self.trace(voltage)
        start, end = current[:-1], current[1:]
        square = np.diff(time) @ (start**2 + start * end + end**2) / (3 * time[-1])
        flowing = np.flatnonzero(np.abs(current).max(axis=1) > 0)
        return {
            "winding_rms_A": np.sqrt(square).tolist(),
            "conduction_ends_s": float(time[min(flowing[-1] + 1, time.size - 1)]) if flowing.size else 0.0,
        }

    @cached_property
    def _pulses(self) -> dict[tuple[int, int], list[tuple[float, float]]]:
        """When each switch that is ever closed is closed, by its winding and its path."""
        pulses: dict[tuple[int, int], list[tuple[float, float]]] = {}
        for winding, interval in np.argwhere(self.gates.T).tolist():
            start, end = self.edges[interval : interval + 2].tolist()
            times = pulses.setdefault((winding, int(self.gates[interval, winding])), [])
            if times and times[-1][1] == start:
                start = times.pop()[0]
            times.append((start, end))
        return pulses

    def waveforms(self, voltage: Array, state: Array) -> Waveforms:
        time, current = self.trace(voltage)
        gates = {
            f"S{self.wiring[0 if path > 0 else 1, winding] + 1}": times
            for (winding, path), times in self._pulses.items()
        }
        return Waveforms(time, {f"winding {k}": column for k, column in enumerate(current.T, 1)}, gates)

    def netlist(self, voltage: Array, state: Array) -> Netlist:
        """Each winding runs from its switch node to its pair's midpoint, through an ideal transformer."""
        parts = self.magnetics
        net = Netlist(voltage, self.resistance, self.edges[-1], settle=2 * self._cycle(voltage, _NO_TRACE)[2])
        for core, link in enumerate(self.links, 1):
            # The resistors give an idle core a voltage. They draw microwatts.
            net.add(f"Lm{core} core{core} 0 {parts.magnetizing_inductance:.9g}", f"Rm{core} core{core} 0 1e6")
            if link:
                net.add(f"Llink{core} core{core} link{core} {1 / link:.9g}")
                net.resistor(f"link{core}", f"link{core}", f"core{core % self.links.size + 1}", 0)
        for k, (own, other, core) in enumerate(self.wiring.T.tolist(), 1):
            # Positive current leaves the own cell. Below the midpoint, that is out of the midpoint.
            upper = own > other
            middle, node = net.tap(min(own, other) + 1), f"sw{k}"
            own_end, other_end = net.tap(own + upper), net.tap(other + (not upper))
            dot, plain = (node, middle) if upper else (middle, node)
            net.meter(f"w{k}", dot, f"w{k}a")
            net.resistor(f"w{k}", f"w{k}a", f"w{k}b", parts.winding_resistance)
            net.add(
                f"Lw{k} w{k}b w{k}c {parts.series_inductance:.9g}",
                f"Ew{k} w{k}c {plain} core{core + 1} 0 1",
                f"Fw{k} 0 core{core + 1} Vw{k} 1",
            )
            net.resistor(f"idle{k}", node, middle, 2e5)
            top, bottom = (own_end, other_end) if upper else (other_end, own_end)
            net.diode(f"top{k}", node, top, parts.diode_drop)
            net.diode(f"bottom{k}", bottom, node, parts.diode_drop)
            for path, cell, end, ohms in (
                (windings.OWN_SWITCH, own, own_end, parts.own_switch_resistance),
                (windings.OTHER_SWITCH, other, other_end, parts.other_switch_resistance),
            ):
                if times := self._pulses.get((k - 1, path)):
                    net.gate(f"gate{cell + 1}", times)
                    net.switch(str(cell + 1), end, node, f"gate{cell + 1}", ohms)
        return net
