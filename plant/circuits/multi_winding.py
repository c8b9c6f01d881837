"""The multi-winding transformer of Lee, Kim, Baek, Kang and Jung, IEEE Access 8, 2020.

Each pair of cells has a half-bridge, and a winding from its switch node to the pair's midpoint. All
windings share one core, with L_m = k·L and a leakage of (1 − k)·L each. Switch Sn belongs to cell n:
odd switches apply +V, and even ones −V.
"""

from collections.abc import Collection

import numpy as np

from packemu.core.arrays import record
from packemu.core.commands.gate_table import GateTable
from packemu.core.settings import Fraction, Henries, Hertz, Ohms, Volts, key
from packemu.core.stages import PythonStage
from packemu.core.units import MAX_SOLVABLE
from packemu.plant.circuits.base import Circuit, Parts, RatedCells
from packemu.plant.circuits.magnetic import CONTINUOUS, WindingSolver, wind
from packemu.plant.circuits.port import Port
from packemu.plant.circuits.winding_cycle import Magnetics

PAPERS_PEAK, PAPERS_FREQUENCY = 12.0, 50e3
"""What the default parts are designed for. The paper's 4 A RMS has a peak of about this."""


class MultiWinding(Circuit):
    """One module for the whole pack. Commands: `"off"`, or a gate table such as `{"S1": [0, 8e-6]}`."""

    frequency: Hertz = key(PAPERS_FREQUENCY, "Switching frequency.", gt=0, le=MAX_SOLVABLE)
    inductance: Henries = key(2.78e-6, "Self-inductance of each winding.", gt=0, le=MAX_SOLVABLE)
    coupling: Fraction = key(0.948, "The coupling coefficient between any two windings.", gt=0, lt=1)
    winding_resistance: Ohms = key(0.0, "The resistance of each winding.", ge=0, le=MAX_SOLVABLE)
    odd_switch_resistance: Ohms = key(0.013, "The resistance of S1, S3 and so on.", ge=0, le=MAX_SOLVABLE)
    even_switch_resistance: Ohms = key(0.00225, "The resistance of S2, S4 and so on.", ge=0, le=MAX_SOLVABLE)
    diode_drop: Volts = key(0.8, "The forward voltage of the body diodes (assumed).", ge=0)

    default_controller = "central"
    takes_pairs = True
    cautions = (CONTINUOUS,)

    def modules(self, cells: int) -> list[range]:
        """The one module serves every cell."""
        return [range(cells)]

    def command_format(self, cells: int) -> GateTable:
        """When each switch closes and opens."""
        return GateTable(self.type, self.modules(cells), period=1 / self.frequency)

    def solver(self, port: Port) -> WindingSolver:
        """A winding for each pair, all on one core. Python sets the gates when the command changes."""
        odd_cells, period = np.arange(0, port.voltage.size, 2), 1 / self.frequency  # S1 is cell 0's
        coupled = wind(odd_cells, odd_cells + 1, 1, (1 - self.coupling) * self.inductance)
        parts = record(
            Magnetics,
            magnetizing_inductance=self.coupling * self.inductance,
            own_switch_resistance=self.odd_switch_resistance,
            other_switch_resistance=self.even_switch_resistance,
            winding_resistance=self.winding_resistance,
            diode_drop=self.diode_drop,
            period=period,
        )
        edges = np.zeros(2 * port.voltage.size + 2)
        times = port.commands.reshape(-1, 2, 2)  # by pair, by switch, and closing or opening
        last_command = b""

        def set_gates(request: int) -> None:
            nonlocal last_command
            if last_command == times.tobytes():
                return
            last_command = times.tobytes()
            for switch, side in enumerate(("own", "other")):
                coupled.windings[side]["closes"], coupled.windings[side]["opens"] = times[:, switch].T
            distinct = sorted({0.0, period, *times.ravel().tolist()})
            edges[: len(distinct)], parts.intervals = distinct, len(distinct) - 1

        return WindingSolver(self, port, coupled, parts, edges, PythonStage(set_gates))

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """At its rating, the pulses take the same share of the period as in the paper, and have the same drop."""
        factor = PAPERS_PEAK / rating
        return {
            **self.scaled(factor * PAPERS_FREQUENCY / self.frequency, "inductance"),
            **self.scaled(factor, "odd_switch_resistance", "even_switch_resistance"),
        }

    def parts(self, cells: int) -> Parts:
        """A switch for each cell, and one transformer."""
        return Parts(switch=cells, magnetic=1)
