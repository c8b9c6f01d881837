"""The multi-winding transformer of Lee, Kim, Baek, Kang and Jung, IEEE Access 8, 2020.

Each pair of cells has a half-bridge, and a winding from its switch node to the pair's midpoint. All
windings share one core, with L_m = k·L and a leakage of (1 − k)·L each. Switch Sn belongs to cell n:
odd switches apply +V, and even ones −V.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.commands import OFF
from packemu.core.settings import Fraction, Henries, Hertz, Ohms, Volts, key
from packemu.core.units import show, to_si
from packemu.plant.circuits.base import Circuit, Parts, require_pairs
from packemu.plant.circuits.magnetic import CONTINUOUS, Magnetics, WindingDrive
from packemu.plant.circuits.windings import OTHER_SWITCH, OWN_SWITCH

Pulse = tuple[float, float, int]
"""When a switch closes and opens, and its number."""

_FORM = 'Use a gate table such as {"S1": [0, 8e-6], "S4": [8.1e-6, 15e-6]}, or "off".'


class MultiWinding(Circuit):
    """One module for the whole pack. Commands: `"off"`, or a gate table such as `{"S1": [0, 8e-6]}`."""

    frequency: Hertz = key(50e3, "Switching frequency.", gt=0)
    inductance: Henries = key(2.78e-6, "Self-inductance of each winding.", gt=0)
    coupling: Fraction = key(0.948, "Between any two windings.", gt=0, lt=1)
    winding_resistance: Ohms = key(0.0, "Of each winding.", ge=0)
    odd_switch_resistance: Ohms = key(0.013, "Of S1, S3 and so on.", ge=0)
    even_switch_resistance: Ohms = key(0.00225, "Of S2, S4 and so on.", ge=0)
    diode_drop: Volts = key(0.8, "Of the body diodes (assumed).", ge=0)

    default_controller = "central"
    cautions = (CONTINUOUS,)
    words = (OFF,)

    def check(self, cells: int) -> None:
        require_pairs(self, cells)

    def modules(self, cells: int) -> list[range]:
        return [range(cells)]

    def accept(self, command: Any, cells: int) -> tuple[Pulse, ...] | str:
        if isinstance(command, str) and command == OFF:
            return OFF
        if not isinstance(command, Mapping):
            raise ValueError(f"{command!r:.80} is no command of {self.type}. {_FORM}")
        pulses = sorted(self._pulse(name, times, cells) for name, times in command.items())
        by_pair = sorted((pulse for pulse in pulses if pulse[1] > pulse[0]), key=lambda pulse: (pulse[2] - 1) // 2)
        for (_, end, first), (start, _, second) in pairwise(by_pair):
            if (first - 1) // 2 == (second - 1) // 2 and start < end:
                raise ValueError(
                    f"S{first} and S{second} are both on at {show(start, 's')}, which would short their two cells. "
                    f"Open S{first} before S{second} closes."
                )
        return tuple(sorted(by_pair)) or OFF

    def _pulse(self, name: object, times: Any, cells: int) -> Pulse:
        number = re.fullmatch(r"S([1-9]\d{0,6})", str(name))
        if not number or int(number[1]) > cells:
            raise ValueError(f"there is no switch {name!r:.20}. Use S1 to S{cells}.")
        if not isinstance(times, list | tuple | np.ndarray) or len(times) != 2:
            raise ValueError(f"{name} needs the times at which it closes and opens. {_FORM}")
        start, end, period = to_si(times[0], "s"), to_si(times[1], "s"), 1 / self.frequency
        if not 0 <= start <= end <= period * (1 + 1e-9):
            raise ValueError(f"{name} must close and then open within the period, from 0 to {show(period, 's')}.")
        return min(start, period), min(end, period), int(number[1])

    def labels(self, commands: list[Any]) -> list[str]:
        """The switches, in the order in which they close."""
        return [table if table == OFF else " ".join(f"S{switch}" for *_, switch in table) for table in commands]

    def drive(self, commands: Sequence[Any], resistance: Array, broken: frozenset[int] = frozenset()) -> WindingDrive:
        pulses = () if commands[0] == OFF else commands[0]
        edges = np.array(sorted({0.0, 1 / self.frequency, *(time for pulse in pulses for time in pulse[:2])}))
        odd = np.arange(0, resistance.size, 2, dtype=np.int64)
        gates = np.zeros((edges.size - 1, odd.size), dtype=np.int8)
        for start, end, switch in pulses:
            gates[slice(*np.searchsorted(edges, [start, end])), (switch - 1) // 2] = (
                OWN_SWITCH if switch % 2 else OTHER_SWITCH
            )
        magnetics = Magnetics(
            series_inductance=(1 - self.coupling) * self.inductance,
            magnetizing_inductance=self.coupling * self.inductance,
            own_switch_resistance=self.odd_switch_resistance,
            other_switch_resistance=self.even_switch_resistance,
            winding_resistance=self.winding_resistance,
            diode_drop=self.diode_drop,
        )
        return WindingDrive(magnetics, resistance, np.array([odd, odd + 1, 0 * odd]), np.zeros(1), edges, gates)

    def parts(self, cells: int) -> Parts:
        return Parts(switch=cells, magnetic=1)
