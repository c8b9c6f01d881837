"""A command that gives the times at which switches close and open. Switch Sn belongs to cell n."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from packemu.core.commands import OFF
from packemu.core.commands.base import ANY_TIME, CommandFormat, NumberRange
from packemu.core.units import show, to_si

_FORM = 'Use a gate table such as {"S1": [0, 8e-6], "S4": [8.1e-6, 15e-6]}, or "off".'

Pulse = tuple[float, float, int]
"""When a switch closes and opens, and its number."""


def pulses_in(numbers: Sequence[float]) -> list[Pulse]:
    """Those of a row, in the order in which they begin."""
    times = enumerate(zip(numbers[::2], numbers[1::2], strict=True), 1)
    return sorted((closes, opens, switch) for switch, (closes, opens) in times if opens or closes)


class GateTable(CommandFormat):
    """The row has two numbers for each switch: when it closes and when it opens. Both are 0 if it stays open.

    S1 and S2 are a half-bridge, and so on. Its two switches may not be on together.
    """

    def __init__(self, circuit_type: str, modules: Sequence[range], period: float) -> None:
        super().__init__(circuit_type, modules)
        self._period = period

    @staticmethod
    def width_for(cells: int) -> int:
        """Two times for each cell's switch."""
        return 2 * cells

    @classmethod
    def number_range(cls, cells: int) -> NumberRange:
        """Only the plant knows the period."""
        return ANY_TIME

    @staticmethod
    def decode(numbers: Sequence[float]) -> dict[str, list[float]] | str:
        """The table, or "off"."""
        return {f"S{switch}": [closes, opens] for closes, opens, switch in pulses_in(numbers)} or OFF

    def label(self, numbers: Sequence[float]) -> str:
        """The switches, in the order in which they close."""
        return " ".join(f"S{switch}" for *_, switch in pulses_in(numbers)) or OFF

    def _numbers(self, command: Any, cells: int) -> Sequence[float]:
        if not isinstance(command, Mapping):
            raise ValueError(f"{command!r:.80} is no command of {self.circuit_type}. {_FORM}")
        numbers = [0.0] * self.width_for(cells)
        last_of_bridge: dict[int, Pulse] = {}
        for pulse in sorted(self._pulse(name, times, cells) for name, times in command.items()):
            closes, opens, switch = pulse
            if opens == closes:
                continue
            _, other_opens, other = last_of_bridge.get((switch - 1) // 2, (0.0, 0.0, 0))
            if closes < other_opens:
                raise ValueError(
                    f"S{other} and S{switch} are both on at {show(closes, 's')}, which would short their two cells. "
                    f"Open S{other} before S{switch} closes."
                )
            last_of_bridge[(switch - 1) // 2] = pulse
            numbers[2 * switch - 2 : 2 * switch] = closes, opens
        return numbers

    def _pulse(self, name: object, times: Any, cells: int) -> Pulse:
        number = re.fullmatch(r"S([1-9]\d{0,6})", str(name))
        if not number or int(number[1]) > cells:
            raise ValueError(f"there is no switch {name!r:.20}. Use S1 to S{cells}.")
        if not isinstance(times, list | tuple | np.ndarray) or len(times) != 2:
            raise ValueError(f"{name} needs the times at which it closes and opens. {_FORM}")
        closes, opens, period = to_si(times[0], "s"), to_si(times[1], "s"), self._period
        if not 0 <= closes <= opens <= period * (1 + 1e-9):
            raise ValueError(f"{name} must close and then open within the period, from 0 to {show(period, 's')}.")
        return min(closes, period), min(opens, period), int(number[1])
