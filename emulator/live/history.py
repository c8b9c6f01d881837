"""The points of the page's running plots."""

import math
from bisect import bisect_right

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import HOUR
from packemu.running.emulation import Emulation

MOST_CELLS_PLOTTED = 24
"""More lines than these cannot be told apart. A band shows the range of all the cells."""
MOST_POINTS = 1000
"""A plot has fewer pixels across."""


def json_numbers(values: Array, decimals: int) -> list[float | None]:
    """JSON has no NaN, so that becomes None."""
    return [value if math.isfinite(value) else None for value in values.round(decimals).tolist()]


class History:
    """The points of the running plots. When there are too many, every second one goes."""

    def __init__(self, run: Emulation) -> None:
        self._run, self._has_soc = run, run.plant.pack.string.has_soc
        self._ticks: list[int] = []
        self._points: list[list[float | None]] = []
        self._stride = 1
        by_level = np.argsort(self._levels())
        self.cells = by_level[np.linspace(0, by_level.size - 1, min(by_level.size, MOST_CELLS_PLOTTED)).astype(int)]
        """The cells that get a line of their own, from the emptiest at the start to the fullest."""
        self.sample()

    def _levels(self) -> Array:
        pack = self._run.tick.pack
        return pack.states["charge_state"] if self._has_soc else pack.observed["rest_voltage"]

    def point(self) -> list[float | None]:
        """Now, in the order that `page/points.js` names. The last values are `cells` against the mean."""
        measures, offsets = self._run.tick.pack.measures, self._levels() - self._levels().mean()
        spread = measures.soc_spread if self._has_soc else measures.spread
        totals = [spread, measures.usable_charge / HOUR, measures.balancing_loss, offsets.min(), offsets.max()]
        values = np.array([*totals, *self._of_protection(), *offsets[self.cells]])
        return [self._run.plant.time, *json_numbers(values, 7)]

    def _of_protection(self) -> list[float]:
        pack, contactor = self._run.tick.pack, self._run.tick.contactor
        terminal, charge, discharge = pack.observed["terminal"], contactor.charge, contactor.discharge
        return [
            *(terminal.max(), terminal.min(), charge.reading, discharge.reading),
            *(pack.flows[0].load, -charge.current_limit, discharge.current_limit),
            *(charge.is_open, discharge.is_open),
        ]

    def sample(self) -> None:
        """Keep the present point, if the last one is old enough."""
        tick = self._run.ticks_done
        if not self._ticks or tick >= self._ticks[-1] + self._stride:
            self._ticks.append(tick)
            self._points.append(self.point())
        if len(self._ticks) > MOST_POINTS:
            self._stride = 2 * tick // MOST_POINTS + 1
            kept = np.unique(np.array(self._ticks) // self._stride, return_index=True)[1].tolist()
            self._ticks, self._points = [self._ticks[k] for k in kept], [self._points[k] for k in kept]

    @property
    def ticks_to_next_point(self) -> int:
        """How many ticks may run before `sample` should be called again."""
        return max(self._ticks[-1] + self._stride - self._run.ticks_done, 1)

    def since(self, tick: int) -> list[list[float | None]]:
        """The points after this tick."""
        return self._points[bisect_right(self._ticks, tick) :]
