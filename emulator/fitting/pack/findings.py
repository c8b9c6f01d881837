"""What the fitted pack says to its owner, as numbers. `answer` and `limits` put them into sentences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import HOUR
from packemu.fitting.pack.cell_names import cell_label
from packemu.fitting.pack.cells import SDS, Cells, drawn_cells, fitted_cells, uncertainty, with_drawn_ends
from packemu.fitting.pack.ends import Ends
from packemu.fitting.pack.estimate import Estimate
from packemu.fitting.pack.scale import ranges_in
from packemu.fitting.pack.scores import NOTABLE_ERROR, PackScore, rms
from packemu.scenarios.tables.pack.notes import CellFault

CONFIDENCE = 0.95
"""Of a stated range. It matches the uncertainty of two standard deviations."""
LIKELY = 0.8
"""The cells that are named as limiting the pack include the true one with at least this probability."""
LARGEST_UNCERTAINTY = 0.04
"""Of a cell's charge or capacity, as a share of the capacity. Beyond this it is hardly less than with no log."""
LARGEST_CAPACITY_UNCERTAINTY = 0.3
"""Of the mean capacity. Beyond this no usable charge is stated."""
MISFIT_RATIO = 3.0
"""A cell whose error is this many times the median cell's does not follow the common curve."""
NOTABLE_DRIFT = 0.02
"""Of the capacity. A cell has drifted if it moves this far from the others during the logs."""


def _limiting(charges: Array, drawn: Array) -> list[int]:
    """The cell with the least of these charges, and others that may have it, with the most likely first."""
    chances = np.bincount(drawn.argmin(axis=1), minlength=len(charges)) / len(drawn)
    first = int(charges.argmin())
    order = [first, *(cell for cell in np.argsort(-chances, kind="stable").tolist() if cell != first)]
    count = int(np.searchsorted(np.cumsum(chances[order]), LIKELY)) + 1
    return [cell + 1 for cell in order[:count]]


@dataclass(frozen=True)
class Findings:
    """The fitted cells, and how far the logs settle them. Charges are in coulombs, and cells count from 1."""

    estimate: Estimate
    ends: Ends
    scores: Sequence[PackScore]
    """Of the logs that were fitted."""

    def label(self, cell: int) -> str:
        """A cell's number, with its header if that has another."""
        return cell_label(cell, self.scores[0].log.cell_columns)

    def ampere_hours(self, charge: float) -> str:
        """The number alone, to about a thousandth of the capacity."""
        decimals = max(0, 2 - math.floor(math.log10(self.capacity / HOUR / 3)))
        return f"{charge / HOUR:z.{decimals}f}"

    @property
    def faults(self) -> list[str]:
        """The notes on cells or sensors that may have failed."""
        return [note for score in self.scores for note in score.log.notes if isinstance(note, CellFault)]

    @cached_property
    def errors(self) -> Array:
        """The RMS error of each cell's deviation; NaN for one with no readings."""
        return rms(np.concatenate([score.errors for score in self.scores]), axis=0)

    @property
    def misfits(self) -> list[int]:
        """The cells that do not follow the common curve."""
        limit = max(MISFIT_RATIO * np.nanmedian(self.errors), NOTABLE_ERROR)
        return [int(cell) + 1 for cell in np.flatnonzero(self.errors > limit)]

    @property
    def follows_logs(self) -> bool:
        """Whether the fitted cells explain the deviations in every log."""
        return all(score.is_explained for score in self.scores)

    @cached_property
    def cells(self) -> Cells:
        """The most likely cells."""
        return fitted_cells(self.estimate, self.ends)

    @cached_property
    def drawn(self) -> Cells:
        """Other packs that fit the logs."""
        return drawn_cells(self.estimate, self.ends)

    @property
    def capacity(self) -> float:
        """The mean cell's."""
        return float(self.cells.capacity.mean())

    @property
    def capacity_uncertainty(self) -> float:
        """Of the mean capacity, as a share of it."""
        return SDS * self.ends.span_sd

    @property
    def covered(self) -> float:
        """The charge between the fullest and the emptiest moment of the logs."""
        return float(np.ptp(self.estimate.soc_range)) * self.estimate.guess.capacity

    @property
    def counted(self) -> float:
        """The most charge that moved one way with no gap."""
        history = self.estimate.history
        return float(ranges_in(history.stretch, history.drawn).max())

    @property
    def usable_uncertainty(self) -> float:
        """Of the usable charge."""
        of_cells = SDS * float(self.drawn.usable.std())
        return math.hypot(of_cells, self.capacity_uncertainty * self.capacity)

    @property
    def first_empty(self) -> list[int]:
        """The cells that may be the first to be empty."""
        return _limiting(self.cells.to_empty, self.drawn.to_empty)

    @property
    def first_full(self) -> list[int]:
        """The cells that may be the first to be full."""
        return _limiting(self.cells.to_full, self.drawn.to_full)

    @property
    def smallest(self) -> list[int]:
        """The cells that may have the least capacity."""
        return _limiting(self.cells.capacity, self.drawn.capacity)

    @property
    def gain(self) -> float:
        """What balancing would add to the usable charge."""
        return float(self.cells.possible - self.cells.usable)

    @property
    def gain_range(self) -> tuple[float, float]:
        """The least and the most that the logs allow for `gain`."""
        drawn = with_drawn_ends(self.drawn, self.ends)
        low, high = np.quantile(drawn.possible - drawn.usable, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        return max(min(low, self.gain), 0.0), max(high, self.gain)

    def shows(self, drawn_charges: Array) -> bool:
        """Whether the logs tell most cells apart by this charge, such as `drawn.capacity`."""
        is_certain = np.median(uncertainty(drawn_charges)) < LARGEST_UNCERTAINTY * self.capacity
        return bool(is_certain) and self.follows_logs and not self.estimate.guess.stays_on_plateau

    @property
    def shows_balance(self) -> bool:
        """Whether the logs show which cells limit the pack at both ends."""
        return self.shows(self.drawn.to_empty) and self.shows(self.drawn.to_full)

    @property
    def shows_capacity(self) -> bool:
        """Whether the logs show the mean capacity well enough to state a usable charge."""
        return self.ends.source != "logs" and self.capacity_uncertainty < LARGEST_CAPACITY_UNCERTAINTY

    @property
    def drifting(self) -> list[int]:
        """The cells that clearly move away from the others during the logs, with the fastest first."""
        speed = np.abs(self.cells.drift)
        is_far = speed * np.ptp(self.estimate.rows.age) > NOTABLE_DRIFT
        is_clear = speed > uncertainty(self.drawn.drift)
        return [cell + 1 for cell in np.argsort(-speed).tolist() if is_far[cell] and is_clear[cell]]
