"""Timing the multi-winding transformer's gates for a set RMS current, as its firmware would.

An agent cannot ask the plant, so this is its own small model: the source's winding and the target's,
with every other winding left open. Signs are turned so that the source's switch applies +V.
The patterns are those of Lee et al. 2020, sections II and III.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from packemu.agents.drivers.base import TRANSFORMS, Driver
from packemu.core.commands.gate_table import GateTable

Mode = Literal["buck-boost", "conventional", "enhanced", "forward"]

SOURCE, TARGET = 0, 1
PLUS, MINUS, OPEN = 1, -1, 0
DEAD_TIME = 0.1e-6
"""For which both switches of a pair are open, unless a controller sets its own."""
MODES_BY_TARGET: dict[int, Mode] = {2: "buck-boost", 3: "forward", 4: "enhanced"}
"""From cell 1."""
SIZING_ROUNDS = 4
"""The peak grows almost exactly as the RMS current to the power of 2/3, so a few corrections are enough."""


@dataclass(frozen=True)
class Transfer:
    """A gate table, and the mean current that it should draw from each cell involved. Cells count from 1."""

    gates: dict[str, list[float]]
    currents: dict[int, float]
    peak: float
    """In either winding."""


def partner(cell: int) -> int:
    """The other cell on this cell's winding."""
    return cell + 1 if cell % 2 else cell - 1


class TransformerDriver(Driver):
    """`GateTiming` plans its commands."""

    action = TRANSFORMS
    commands = GateTable

    def full_current(self, voltage: float, current_limit: float) -> float:
        """The limit is the RMS current of pulses, whose mean is about half of that."""
        return current_limit / 2

    @classmethod
    def limit_for_peak(cls, circuit: Mapping[str, Any], peak: float, voltage: float, resistance: float) -> float:
        """The RMS current at which the mode with the sharpest pulses has this peak."""
        timing, volts = GateTiming(circuit, resistance, DEAD_TIME), dict.fromkeys(range(1, 5), voltage)
        rms = peak / 3
        for _ in range(SIZING_ROUNDS):
            found = max(timing.plan(mode, 1, target, volts, rms).peak for target, mode in MODES_BY_TARGET.items())
            rms = min(rms * (peak / found) ** 1.5, peak)
        return rms


class _Cycle:
    """One switching cycle, stepped by Heun's rule."""

    def __init__(self, timing: "GateTiming", cells: list[dict[int, int]], volts: Mapping[int, float]) -> None:
        self._timing, self._cells, self._volts = timing, cells, volts
        self.time = self.square = self.peak = 0.0
        self.current = [0.0, 0.0]
        self.charge = dict.fromkeys(volts, 0.0)
        self.gates: dict[str, list[float]] = {}

    def _slopes(self, paths: list[int], closed: tuple[int, int], current: list[float]) -> list[float]:
        timing, volts = self._timing, [0.0, 0.0]
        for winding, path in enumerate(paths):
            if path:
                cell = self._cells[winding][path]
                resistance = timing.path_resistance + (timing.switch_resistance[cell % 2] if closed[winding] else 0.0)
                drop = 0.0 if closed[winding] else timing.diode_drop
                volts[winding] = path * (self._volts[cell] + drop) - resistance * current[winding]
        if not all(paths):
            return [value / timing.inductance for value in volts]
        leakage = timing.inductance * (1 - timing.coupling**2)
        return [(volts[w] - timing.coupling * volts[1 - w]) / leakage for w in (SOURCE, TARGET)]

    def run(self, closed: tuple[int, int], length: float = math.inf, until_empty: int | None = None) -> None:
        """Hold these switches for `length`, or until that winding's current has fallen to zero."""
        start, end = self.time, min(self.time + length, 2 * self._timing.period)
        while self.time < end and (until_empty is None or self.current[until_empty] > 0):
            paths = [
                gate or (MINUS if i > 0 else PLUS if i < 0 else OPEN)
                for gate, i in zip(closed, self.current, strict=True)
            ]
            before, slopes = self.current, self._slopes(paths, closed, self.current)
            step, emptied = min(end - self.time, self._timing.longest_step[all(paths)]), None
            for winding in (SOURCE, TARGET):
                stops = not closed[winding] or winding == until_empty
                if stops and before[winding] * (before[winding] + step * slopes[winding]) < 0:
                    step, emptied = -before[winding] / slopes[winding], winding
            ahead = self._slopes(paths, closed, [i + step * slope for i, slope in zip(before, slopes, strict=True)])
            mean = [(first + second) / 2 for first, second in zip(slopes, ahead, strict=True)]
            if emptied is not None:
                step = -before[emptied] / mean[emptied]
            self.current = [0.0 if w == emptied else before[w] + step * mean[w] for w in (SOURCE, TARGET)]
            for winding, path in enumerate(paths):
                if path:
                    self.charge[self._cells[winding][path]] += (
                        path * step * (before[winding] + self.current[winding]) / 2
                    )
            self.peak = max(self.peak, abs(self.current[SOURCE]), abs(self.current[TARGET]))
            first, last = before[SOURCE], self.current[SOURCE]
            self.square += step * (first * first + first * last + last * last) / 3
            self.time = end if step == end - self.time else self.time + step
        for winding, gate in enumerate(closed):
            if gate and self.time > start:
                self.gates.setdefault(f"S{self._cells[winding][gate]}", [start, 0.0])[1] = self.time


class GateTiming:
    """Plans gate tables for one transformer, from its `[circuit]` table."""

    def __init__(self, circuit: Mapping[str, Any], cell_resistance: float, dead_time: float) -> None:
        self.period, self.dead_time = 1 / circuit["frequency"], dead_time
        self.inductance, self.coupling = float(circuit["inductance"]), float(circuit["coupling"])
        self.diode_drop = float(circuit["diode_drop"])
        self.path_resistance = float(circuit["winding_resistance"]) + cell_resistance
        self.switch_resistance = circuit["even_switch_resistance"], circuit["odd_switch_resistance"]
        resistance = max(self.path_resistance + max(self.switch_resistance), 1e-9)
        # With one winding conducting, and with both.
        self.longest_step = [
            0.03 * self.inductance / resistance,
            0.1 * self.inductance * (1 - self.coupling) / resistance,
        ]

    def _play(self, mode: Mode, source: int, target: int, volts: Mapping[int, float], on: float, lead: float) -> _Cycle:
        plus = target if mode == "forward" else partner(target)
        cycle = _Cycle(self, [{PLUS: source, MINUS: partner(source)}, {PLUS: plus, MINUS: partner(plus)}], volts)
        if mode == "forward":
            # The target's partner first drives the leakage, which sets up the current into the target.
            cycle.run((PLUS, MINUS), lead)
            cycle.run((PLUS, OPEN), self.dead_time)
            cycle.run((PLUS, PLUS), on)
        else:
            cycle.run((PLUS, OPEN), on)
        if mode in ("enhanced", "forward"):
            cycle.run((OPEN, PLUS), until_empty=SOURCE)
        if mode != "forward":
            cycle.run((OPEN, OPEN), self.dead_time)
        if mode == "buck-boost":
            cycle.run((MINUS, OPEN), until_empty=SOURCE)
        elif mode != "forward":
            cycle.run((OPEN, MINUS), until_empty=SOURCE)
            cycle.run((OPEN, MINUS), until_empty=TARGET)
        for winding in (SOURCE, TARGET):  # whatever is left runs down through the diodes
            cycle.run((OPEN, OPEN), until_empty=winding)
        return cycle

    def plan(self, mode: Mode, source: int, target: int, volts: Mapping[int, float], rms: float) -> Transfer:
        """The gates for `rms` in the source's winding, or for as much as fits into the period.

        `volts` has the two cells and their partners. Forward timing leaves the target's partner neutral.
        """
        on = (3 * self.period * (rms * self.inductance / volts[source]) ** 2) ** (1 / 3)
        on, lead = (on / 4, on / 16) if mode == "forward" else (on, 0.0)
        for _ in range(30):
            cycle = self._play(mode, source, target, volts, on, lead)
            scale = min(
                (rms * rms * self.period / max(cycle.square, 1e-30)) ** (1 / 3), 0.99 * self.period / cycle.time
            )
            # What the partner gives grows as lead², and what it gets back as the whole on-time squared.
            given = 0.5 * lead * lead * (volts[source] + volts[partner(target)]) / self.inductance
            given /= 1 - self.coupling**2
            balance = max(1 - cycle.charge[partner(target)] / given, 0.25) ** 0.35 if lead else 1.0
            if abs(scale - 1) < 1e-3 and abs(balance - 1) < 2e-3:
                break
            on, lead = on * scale, lead * scale * min(balance, 2.0)
        gates = {
            name: [start, min(end, self.period)] for name, (start, end) in cycle.gates.items() if start < self.period
        }
        return Transfer(gates, {cell: charge / self.period for cell, charge in cycle.charge.items()}, cycle.peak)
