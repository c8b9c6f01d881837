"""The modular bridge of Tavakoli, Khajehoddin and Salmon, IEEE Trans. Power Electron. 33, 2018.

A bridge serves two cells with one core and two power windings, each with a switch and a freewheel
diode. Coupling windings join each core to the next through twice the leakage inductance. P1 closes
both switches over [0, t1], and P2 over [t1, t1 + t2]. A bridge may also have times of its own.
"""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array, Records, record
from packemu.core.commands import P1_CODE, P2_CODE
from packemu.core.commands.bridge_times import CLOSES, OPENS, SAME_TIME, BridgeTimes
from packemu.core.errors import SettingError
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Amperes, Flag, Henries, Hertz, Ohms, Seconds, Volts, key
from packemu.core.stages import Stage
from packemu.core.units import show
from packemu.plant.circuits.base import MOST_OVER_RATING, Circuit, Parts, RatedCells
from packemu.plant.circuits.cores import Core
from packemu.plant.circuits.magnetic import CONTINUOUS, WindingSolver, wind
from packemu.plant.circuits.port import Port, has_unwired_cell
from packemu.plant.circuits.winding_cycle import Magnetics
from packemu.plant.circuits.windings import Winding

PATTERN_EDGES = 4
"""The times that are always edges: 0, the ends of P1 and P2, and the period."""
PAPERS_PEAK = 1.5
"""What the default parts are designed for."""
WORST_OVER_RATING = 0.99 * MOST_OVER_RATING
"""The worst pattern on full cells is sized to this. Usual patterns have only half of its peak."""
INDUCTANCES = ("magnetizing_inductance", "leakage_inductance", "series_inductance")
WIDEST_FACTOR = 100.0
"""Sizing looks for the inductances within this factor of their first guess."""


class _Bridges(NamedTuple):
    port: Port
    windings: Records[Winding]
    cores: Records[Core]
    parts: Magnetics
    links: Array
    """By bridge: 1/L to the next core while that coupling is whole."""
    pattern_edges: Array
    edges: Array
    """The times at which any gate changes, in rising order. They are `parts.intervals` + 1."""


@inner_kernel
def _add_edge(bridges: _Bridges, time: float) -> float:
    """Returns the edge, which is an earlier one if that is at the same time."""
    edges, parts = bridges.edges, bridges.parts
    margin = SAME_TIME * parts.period
    low, high = 0, parts.intervals
    while low < high:
        middle = (low + high) // 2
        if edges[middle] < time - margin:
            low = middle + 1
        else:
            high = middle
    if edges[low] > time + margin:
        parts.intervals += 1
        for place in range(parts.intervals, low, -1):
            edges[place] = edges[place - 1]
        edges[low] = time
    return float(edges[low])


@inner_kernel
def _gate_times(bridges: _Bridges, bridge: int) -> tuple[float, float]:
    """When this bridge's switches close and open."""
    closes, opens = bridges.port.commands[bridge, CLOSES], bridges.port.commands[bridge, OPENS]
    if opens:
        return _add_edge(bridges, closes), _add_edge(bridges, opens)
    if closes == P1_CODE:
        return 0.0, bridges.pattern_edges[1]
    if closes == P2_CODE:
        return bridges.pattern_edges[1], bridges.pattern_edges[2]
    return 0.0, 0.0


def _set_gates(bridges: _Bridges, request: int) -> None:
    port, windings, cores = bridges.port, bridges.windings, bridges.cores
    for place in range(PATTERN_EDGES):
        bridges.edges[place] = bridges.pattern_edges[place]
    bridges.parts.intervals = PATTERN_EDGES - 1
    for bridge in range(len(cores)):
        # A bridge that is off still takes current through its diodes, but not with an open lead.
        is_unwired = has_unwired_cell(port, bridge) or has_unwired_cell(port, (bridge + 1) % len(cores))
        cores[bridge].link = 0.0 if port.broken[bridge] or is_unwired else bridges.links[bridge]
        closes, opens = _gate_times(bridges, bridge)
        for cell in range(2 * bridge, 2 * bridge + 2):
            windings[cell].own.closes = closes
            windings[cell].own.opens = opens


class ModularBridge(Circuit):
    """One module for each pair of cells. Commands: `"P1"`, `"P2"`, `"off"`, or its own times `[closes, opens]`."""

    max_current: Amperes | None = key(PAPERS_PEAK, "The design's peak current. A higher one gives a warning.", gt=0)
    frequency: Hertz = key(100e3, "Switching frequency.", gt=0)
    t1: Seconds = key(3.8e-6, "On-time of pattern P1.", gt=0)
    t2: Seconds = key(1.5e-6, "On-time of pattern P2, which follows it.", ge=0)
    timer_resolution: Seconds = key(
        100e-9, "The step to which a bridge's own times are rounded. A finer one makes long strings slower.", ge=1e-12
    )
    magnetizing_inductance: Henries = key(10e-6, "L_m of each core.", gt=0)
    leakage_inductance: Henries = key(0.1e-6, "L_l of each winding.", gt=0)
    series_inductance: Henries = key(4.5e-6, "L_f, added to each power winding.", ge=0)
    switch_resistance: Ohms = key(0.03, "On-resistance of each switch (assumed).", ge=0)
    winding_resistance: Ohms = key(0.08, "The resistance of each power winding with its inductor (assumed).", ge=0)
    diode_drop: Volts = key(0.4, "The forward voltage of the freewheel and body diodes (assumed).", ge=0)
    ring: Flag = key(True, "Whether the last core is coupled to the first, as in the paper.")

    default_controller = "neighbor-average"
    takes_pairs = True
    cautions = (CONTINUOUS,)

    @model_validator(mode="after")
    def _fits_the_period(self) -> Self:
        if (self.t1 + self.t2) * self.frequency > 1 + SAME_TIME:
            raise SettingError(
                "t1",
                f"t1 + t2 is {show(self.t1 + self.t2, 's')}, beyond the period of "
                f"{show(1 / self.frequency, 's')}. Shorten t1 or t2, or lower the frequency.",
            )
        return self

    def modules(self, cells: int) -> list[range]:
        """Each bridge serves the next two cells."""
        return [range(cell, cell + 2) for cell in range(0, cells, 2)]

    def command_format(self, cells: int) -> BridgeTimes:
        """The paper's two patterns, or any two times."""
        return BridgeTimes(self.type, self.modules(cells), 1 / self.frequency, self.timer_resolution)

    @property
    def is_ring(self) -> bool:
        """As the key `ring` says."""
        return self.ring

    def links(self, cells: int) -> int:
        """One from each core to the next. A ring of two bridges has two in parallel."""
        return cells // 2 if self.ring and cells > 2 else cells // 2 - 1

    def solver(self, port: Port) -> WindingSolver:
        """A winding for each cell, and a core for each pair."""
        cells, period = np.arange(port.voltage.size), 1 / self.frequency
        partners = cells.reshape(-1, 2)[:, ::-1].ravel()
        coupled = wind(cells, partners, cells.size // 2, self.series_inductance + self.leakage_inductance)
        links = np.zeros(cells.size // 2)
        links[: self.links(cells.size)] = 0.5 / self.leakage_inductance
        pattern_edges = np.array([0.0, self.t1, min(self.t1 + self.t2, period), period])
        edges = np.zeros(PATTERN_EDGES + port.commands.size)
        parts = record(
            Magnetics,
            magnetizing_inductance=self.magnetizing_inductance,
            own_switch_resistance=self.switch_resistance,
            other_switch_resistance=self.switch_resistance,
            winding_resistance=self.winding_resistance,
            diode_drop=self.diode_drop,
            period=period,
        )
        gates = Stage(_set_gates, _Bridges(port, coupled.windings, coupled.cores, parts, links, pattern_edges, edges))
        return WindingSolver(self, port, coupled, parts, edges, gates)

    def sized_parts(self, rating: float, cells: RatedCells, given: Collection[str]) -> dict[str, float]:
        """The inductances keep their ratios, and are found by solving the cycle. The resistances keep their drop."""
        from scipy.optimize import brentq  # slow to import

        def parts(factor: float) -> dict[str, float]:
            resistances = self.scaled(PAPERS_PEAK / rating, "switch_resistance", "winding_resistance")
            values = {**self.scaled(factor, *INDUCTANCES), **resistances}
            return {name: value for name, value in values.items() if name not in given}

        def excess(factor: float) -> float:
            return self.model_copy(update=parts(factor)).greatest_peak(cells) - WORST_OVER_RATING * rating

        guess = PAPERS_PEAK / rating * self.t1 / type(self).model_fields["t1"].default
        least, most = guess / WIDEST_FACTOR, guess * WIDEST_FACTOR
        is_possible = excess(least) > 0 > excess(most)
        return parts(brentq(excess, least, most, rtol=1e-4) if is_possible else guess)

    def greatest_peak(self, cells: RatedCells) -> float:
        """That of one bridge that alone is on P1, or alone on P2."""
        bridges, voltage = cells.count // 2, np.full(cells.count, cells.voltage)
        peaks = []
        for alone, others in (("P1", "P2"), ("P2", "P1")):
            commands = [alone if bridge == bridges // 2 else others for bridge in range(bridges)]
            peaks.append(float(self.solve_cycle(commands, voltage, cells.resistance).port.result.peak))
        return max(peaks)

    def parts(self, cells: int) -> Parts:
        """A switch, a diode and an inductor for each cell, and a core for each pair."""
        inductors = cells if self.series_inductance else 0
        return Parts(switch=cells, diode=cells, magnetic=cells // 2 + inductors)
