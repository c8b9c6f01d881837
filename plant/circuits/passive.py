"""Passive balancing: a switched bleed resistor across each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import Ohms, key
from packemu.plant.circuits.base import Circuit, Cycle, Drive, Parts, Waveforms, switched_on, watts
from packemu.plant.circuits.spice import Netlist

_SHOWN = 1e-3
"""Nothing switches, so waveforms and netlists just cover this many seconds."""


class Passive(Circuit):
    """One module for each cell. Commands: `"on"`, `"off"`."""

    bleed_resistance: Ohms = key(33.0, "Each resistor, with its switch (assumed).", gt=0)

    default_controller = "threshold"

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> Drive:
        return _Bleeding(self.bleed_resistance, resistance, switched_on(commands))

    def parts(self, cells: int) -> Parts:
        return Parts(switch=cells, resistor=cells)


@dataclass
class _Bleeding(Drive):
    bleed: float
    resistance: Array
    on: Array

    def __post_init__(self) -> None:
        self._conductances = self.on / (self.bleed + self.resistance)
        self.conductance = float(self._conductances.max())

    def solve(self, voltage: Array, state: Array) -> Cycle:
        current = voltage * self._conductances
        square = current * current
        losses = watts(bleed=self.bleed * square.sum(), cell=(square * self.resistance).sum())
        return Cycle(current, losses, float(np.abs(current).max()))

    def waveforms(self, voltage: Array, state: Array) -> Waveforms:
        currents = {f"resistor {k}": np.full(2, i) for k, i in enumerate(self.solve(voltage, state).current, 1)}
        return Waveforms(np.array([0, _SHOWN]), currents, {f"S{k + 1}": [(0, _SHOWN)] for k in np.flatnonzero(self.on)})

    def netlist(self, voltage: Array, state: Array) -> Netlist:
        net = Netlist(voltage, self.resistance, _SHOWN, settle=1)
        for k in (np.flatnonzero(self.on) + 1).tolist():
            net.meter(f"bleed{k}", net.tap(k), f"bleed{k}")
            net.resistor(f"bleed{k}", f"bleed{k}", net.tap(k - 1), self.bleed)
        return net
