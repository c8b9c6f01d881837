"""What the circuits of windings on cores share: calling the cycle solver, waveforms and the netlist."""

from typing import Any

import numpy as np

from packemu.core.arrays import Array, Indices, record, records
from packemu.core.errors import RunError
from packemu.core.stages import PythonStage, Stage
from packemu.plant.circuits.base import Circuit, Solver, Waveforms
from packemu.plant.circuits.cores import Core
from packemu.plant.circuits.port import SOLVE, Port
from packemu.plant.circuits.spice import Netlist
from packemu.plant.circuits.winding_cycle import MAX_CYCLES, Magnetics, WindingCycle, solve_windings
from packemu.plant.circuits.windings import Coupled, Stepping, Winding

CONTINUOUS = (
    "Conduction turned continuous: a core does not reset within the period, so current is left in the windings at "
    "its end. That current is carried over, but the design assumes none, and a real core could saturate. "
    "Open the switches earlier, or lower the frequency."
)


def wind(own_cells: Indices, other_cells: Indices, cores: int, series_inductance: float) -> Coupled:
    """Windings between these cells, shared evenly among the cores, with every switch and link open."""
    windings, per_core = records(Winding, own_cells.size), own_cells.size // cores
    windings["own"]["cell"], windings["other"]["cell"] = own_cells, other_cells
    windings["core"][:] = np.arange(own_cells.size) // per_core
    stepping = record(Stepping, series_inductance=series_inductance, windings_per_core=per_core)
    return Coupled(windings, records(Core, cores), np.zeros(own_cells.size, np.uint64), stepping)


def _raise_saturation(request: int) -> None:
    raise RunError(
        f"The winding currents were still growing after {MAX_CYCLES} cycles, so the core "
        "would saturate. Shorten the on-times, or give the parts some resistance."
    )


class WindingSolver(Solver):
    """Windings on cores, whose gates the stage `set_gates` sets. `WindingCycle` explains the arguments."""

    def __init__(
        self, circuit: Circuit, port: Port, coupled: Coupled, parts: Magnetics, edges: Array, set_gates: Stage
    ) -> None:
        self.circuit, self.port, self._stages = circuit, port, (set_gates, PythonStage(_raise_saturation))
        coupled.windings["own"]["switch_resistance"] = parts.own_switch_resistance
        coupled.windings["other"]["switch_resistance"] = parts.other_switch_resistance
        handles = (stage.handle for stage in self._stages)
        self._cycle = WindingCycle(port, coupled, parts, edges, np.empty((0, 0)), *handles)
        super().__init__(solve_windings, self._cycle)

    def trace(self) -> tuple[Array, Array]:
        """Times from 0 to the period, and every winding's current at each, a row a time."""
        parts, trace = self._cycle.parts, np.empty((0, 0))
        while not 0 < parts.traced < len(trace):
            trace = np.empty((max(64, 4 * len(trace)), 1 + len(self._cycle.coupled.windings)))
            self.rebind(self._cycle._replace(trace=trace))
            self(SOLVE)
        self.rebind(self._cycle)
        trace = np.vstack([trace[parts.traced - 1], trace[: parts.traced]])
        trace[0, 0] = 0.0
        return trace[:, 0], trace[:, 1:]

    def details(self) -> dict[str, Any]:
        """Each winding's RMS current, and when the last current ends."""
        time, current = self.trace()
        start, end = current[:-1], current[1:]
        square = np.diff(time) @ (start**2 + start * end + end**2) / (3 * time[-1])
        flowing = np.flatnonzero(np.abs(current).max(axis=1) > 0)
        return {
            "winding_rms_A": np.sqrt(square).tolist(),
            "conduction_ends_s": float(time[min(flowing[-1] + 1, time.size - 1)]) if flowing.size else 0.0,
        }

    def waveforms(self) -> Waveforms:
        """Every winding's current, and the gates of the switches that close."""
        time, current = self.trace()
        sides = [side for name in ("own", "other") for side in self._cycle.coupled.windings[name]]
        gates = {
            f"S{side['cell'] + 1}": [(float(side["closes"]), float(side["opens"]))]
            for side in sides
            if side["opens"] > side["closes"]
        }
        return Waveforms(time, {f"winding {k}": column for k, column in enumerate(current.T, 1)}, gates)

    def netlist(self) -> Netlist:
        """Each winding runs from its switch node to its pair's midpoint, through an ideal transformer."""
        parts, (windings, cores, _, stepping) = self._cycle.parts, self._cycle.coupled
        net = Netlist(self.port.voltage, self.port.resistance, parts.period, settle=2 * parts.cycles)
        for core, link in enumerate(cores["link"], 1):
            # The resistors give an idle core a voltage. They draw microwatts.
            net.add(f"Lm{core} core{core} 0 {parts.magnetizing_inductance:.9g}", f"Rm{core} core{core} 0 1e6")
            if link:
                net.add(f"Llink{core} core{core} link{core} {1 / link:.9g}")
                net.resistor(f"link{core}", f"link{core}", f"core{core % len(cores) + 1}", 0)
        for k in range(1, len(windings) + 1):
            winding = windings[k - 1]
            own, other, core = winding.own.cell, winding.other.cell, winding.core
            # Positive current leaves the own cell. Below the midpoint, that is out of the midpoint.
            upper = own > other
            middle, node = net.tap(min(own, other) + 1), f"sw{k}"
            own_end, other_end = net.tap(own + upper), net.tap(other + (not upper))
            dot, plain = (node, middle) if upper else (middle, node)
            net.meter(f"w{k}", dot, f"w{k}a")
            net.resistor(f"w{k}", f"w{k}a", f"w{k}b", parts.winding_resistance)
            net.add(
                f"Lw{k} w{k}b w{k}c {stepping.series_inductance:.9g}",
                f"Ew{k} w{k}c {plain} core{core + 1} 0 1",
                f"Fw{k} 0 core{core + 1} Vw{k} 1",
            )
            net.resistor(f"idle{k}", node, middle, 2e5)
            top, bottom = (own_end, other_end) if upper else (other_end, own_end)
            net.diode(f"top{k}", node, top, parts.diode_drop)
            net.diode(f"bottom{k}", bottom, node, parts.diode_drop)
            for side, end in ((winding.own, own_end), (winding.other, other_end)):
                if side.opens > side.closes:
                    net.gate(f"gate{side.cell + 1}", [(side.closes, side.opens)])
                    net.switch(str(side.cell + 1), end, node, f"gate{side.cell + 1}", side.switch_resistance)
        return net
