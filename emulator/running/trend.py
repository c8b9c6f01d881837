"""Where a pack that is not balanced was going, from means over equal parts of the run.

The imbalance is the share of the possible capacity that is not usable, or for capacitors the spread of voltage.
"""

from typing import Literal, NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel
from packemu.plant.cells.equations import capacity_of
from packemu.plant.ledger import Present

PARTS = 5
"""Few enough that a part averages over noise and swings, and enough that the last two are free of the start."""
NO_MOVE = 1e-10
"""A smaller move is only the rounding of the means."""
STEADY_CHANGE = 0.02
"""From part to part. The peaks of a swing that lasts differ by less."""


class Trend(NamedTuple):
    """Sums over the ticks of each part of the duration."""

    ticks: Array
    imbalance: Array
    levels: Array
    """By part and cell, in the unit of the imbalance: its charge over the possible capacity, or its voltage."""
    peaks: Array
    """The largest imbalance of each part. Unlike a mean, it does not depend on where a part cuts a slow swing."""
    latest_levels: Array
    """By cell, at the last tick."""

    @classmethod
    def empty(cls, cells: int) -> "Trend":
        """Before the first tick."""
        return cls(np.zeros(PARTS), np.zeros(PARTS), np.zeros((PARTS, cells)), np.zeros(PARTS), np.zeros(cells))

    def mean_imbalances(self) -> Array:
        """For each part that has had a tick."""
        return self.imbalance[self.ticks > 0] / self.ticks[self.ticks > 0]

    def moves(self) -> Array:
        """How far each cell's mean level rose from one such part to the next. The last row is the latest."""
        return np.diff(self.levels[self.ticks > 0] / self.ticks[self.ticks > 0, None], axis=0)

    def last_change(self) -> float | None:
        """How much the mean imbalance grew between the last two parts, as a share of the larger mean."""
        means = self.mean_imbalances()[-2:]
        if means.size < 2:
            return None
        return float((means[1] - means[0]) / means.max()) if means.any() else 0.0

    def peak_trend(self) -> Literal["falling", "rising"] | None:
        """The way in which the peaks went from each part to the next, if it was always the same.

        The first part is left out, since its peak is mostly the imbalance at the start. A swing that lasts also shrinks
        as it drains the pack, so peaks count as falling only if they fall faster than the square of the mean level.
        """
        if not self.ticks.all():
            return None
        before, after = self.peaks[1:-1], self.peaks[2:]
        squares = np.maximum((self.levels.mean(axis=1) / self.ticks) ** 2, NO_MOVE)
        not_drained = np.minimum(squares[2:] / squares[1:-1], 1.0)
        if (after < (1 - STEADY_CHANGE) * not_drained * before - NO_MOVE).all():
            return "falling"
        return "rising" if (after > (1 + STEADY_CHANGE) * before + NO_MOVE).all() else None


@inner_kernel
def add_to_trend(trend: Trend, part: int, imbalance: float, pack: Present, has_soc: bool) -> None:
    """Take a tick of this part."""
    trend.ticks[part] += 1.0
    trend.imbalance[part] += imbalance
    trend.peaks[part] = max(trend.peaks[part], imbalance)
    possible = pack.measures.possible_charge
    per_coulomb = 1.0 / possible if has_soc and possible > 0.0 else 0.0
    for c in range(len(pack.cells)):
        state = pack.states[c].charge_state
        level = state * capacity_of(pack.cells[c]) * per_coulomb if has_soc else state
        trend.latest_levels[c] = level
        trend.levels[part, c] += level
