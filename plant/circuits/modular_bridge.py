"""The modular bridge of Tavakoli, Khajehoddin and Salmon, IEEE Trans. Power Electron. 33, 2018.

A bridge serves two cells with one core and two power windings, each with a switch and a freewheel
diode. Coupling windings join each core to the next through twice the leakage inductance. P1 closes
both switches over [0, t1], and P2 over [t1, t1 + t2].
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.core.errors import SettingError
from packemu.core.settings import Amperes, Flag, Henries, Hertz, Ohms, Seconds, Volts, key
from packemu.core.units import show
from packemu.plant.circuits.base import Circuit, Parts, require_pairs
from packemu.plant.circuits.magnetic import CONTINUOUS, Magnetics, WindingDrive
from packemu.plant.circuits.windings import Indices

_INTERVAL = {"P1": 0, "P2": 1, OFF: 3}
_GATES = np.eye(3, 4, dtype=np.int8)


@lru_cache(maxsize=8)
def _wiring(cells: int) -> Indices:
    own = np.arange(cells, dtype=np.int64)
    return np.array([own, own ^ 1, own // 2])


class ModularBridge(Circuit):
    """One module for each pair of cells. Commands: `"P1"`, `"P2"`, `"off"`."""

    max_current: Amperes | None = key(1.5, "The design's peak current. A higher one gives a warning.", gt=0)
    frequency: Hertz = key(100e3, "Switching frequency.", gt=0)
    t1: Seconds = key(3.8e-6, "On-time of pattern P1.", gt=0)
    t2: Seconds = key(1.5e-6, "On-time of pattern P2, which follows it.", ge=0)
    magnetizing_inductance: Henries = key(10e-6, "L_m of each core.", gt=0)
    leakage_inductance: Henries = key(0.1e-6, "L_l of each winding.", gt=0)
    series_inductance: Henries = key(4.5e-6, "L_f, added to each power winding.", ge=0)
    switch_resistance: Ohms = key(0.03, "On-resistance of each switch (assumed).", ge=0)
    winding_resistance: Ohms = key(0.08, "Of each power winding with its inductor (assumed).", ge=0)
    diode_drop: Volts = key(0.4, "Of the freewheel and body diodes (assumed).", ge=0)
    ring: Flag = key(True, "Whether the last core is coupled to the first, as in the paper.")

    default_controller = "neighbor-average"
    cautions = (CONTINUOUS,)
    words = ("P1", "P2", OFF)

    @model_validator(mode="after")
    def _fits_the_period(self) -> Self:
        if (self.t1 + self.t2) * self.frequency > 1 + 1e-9:
            raise SettingError(
                "t1",
                f"t1 + t2 is {show(self.t1 + self.t2, 's')}, beyond the period of "
                f"{show(1 / self.frequency, 's')}. Shorten t1 or t2, or lower the frequency.",
            )
        return self

    def check(self, cells: int) -> None:
        require_pairs(self, cells)

    def modules(self, cells: int) -> list[range]:
        return [range(cell, cell + 2) for cell in range(0, cells, 2)]

    @property
    def is_ring(self) -> bool:
        return self.ring

    def links(self, cells: int) -> int:
        return cells // 2 if self.ring and cells > 2 else cells // 2 - 1

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> WindingDrive:
        links = np.zeros(len(commands))
        links[: self.links(resistance.size)] = 0.5 / self.leakage_inductance
        for link in broken:
            links[link] = 0.0
        intervals = np.frombuffer(bytes(map(_INTERVAL.__getitem__, commands)), np.int8)
        period = 1 / self.frequency
        return WindingDrive(
            Magnetics(
                series_inductance=self.series_inductance + self.leakage_inductance,
                magnetizing_inductance=self.magnetizing_inductance,
                own_switch_resistance=self.switch_resistance,
                other_switch_resistance=self.switch_resistance,
                winding_resistance=self.winding_resistance,
                diode_drop=self.diode_drop,
            ),
            resistance,
            _wiring(resistance.size),
            links,
            np.array([0.0, self.t1, min(self.t1 + self.t2, period), period]),
            _GATES.take(intervals.repeat(2), axis=1),
        )

    def parts(self, cells: int) -> Parts:
        inductors = cells if self.series_inductance else 0
        return Parts(switch=cells, diode=cells, magnetic=cells // 2 + inductors)
