"""How well the fitted pack follows each log."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.fitting.pack.estimate import Estimate
from packemu.fitting.pack.sample import steady_rows
from packemu.results.wording import amount, counted
from packemu.scenarios.tables.pack.logs import PackLog

HEADINGS = ("Log", "Use", "Span", "Steady rows", "RMS error of each cell", "With equal cells", "RMS error of the mean")
NOTABLE_ERROR = 0.006
"""In volts. A smaller RMS error of a cell is never warned of."""
NOTABLE_MEAN_ERROR = 0.02
"""In volts. On LFP's plateau, hysteresis alone may leave this much in the mean."""
LARGEST_UNEXPLAINED = 0.4
"""The share of a voltage's variation that a sound fit may leave, as RMS."""
RUNS = 20
"""Averaging a log in this many runs of rows removes the noise, and leaves what the model lacks."""


def run_means(values: Array, count: int) -> Array:
    """The means of up to `count` equal runs of rows, leaving out what is NaN."""
    starts = np.unique(np.linspace(0, len(values), count, endpoint=False).astype(int))
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts)
    means: Array = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan)
    return means


def rms(errors: Array, axis: int | None = None) -> Array:
    """The root of the mean square of the values that are not NaN. It is NaN where there are none."""
    count = np.isfinite(errors).sum(axis=axis)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=axis) / np.where(count > 0, count, np.nan)))


@dataclass(frozen=True)
class PackScore:
    """Some steady rows of a log beside the fitted pack's voltages. Cells are along the second axis."""

    path: Path
    log: PackLog
    fitted: bool
    """False for a log that only checks the fit."""
    steady_count: int
    gap_count: int
    logged_time: Array
    """The time of each row, with the gaps taken out."""
    measured: Array
    modelled: Array

    @property
    def measured_mean(self) -> Array:
        """The mean of each row's readings."""
        return np.asarray(np.nanmean(self.measured, axis=1))

    @property
    def modelled_mean(self) -> Array:
        """The model's mean, over the same cells."""
        return np.asarray(np.mean(self.modelled, axis=1, where=np.isfinite(self.measured)))

    @property
    def measured_deviations(self) -> Array:
        """Each reading less the mean of its row."""
        return self.measured - self.measured_mean[:, None]

    @property
    def modelled_deviations(self) -> Array:
        """The same for the model."""
        return self.modelled - self.modelled_mean[:, None]

    @property
    def errors(self) -> Array:
        """The error of each deviation."""
        return self.modelled_deviations - self.measured_deviations

    @property
    def mean_error(self) -> float:
        """The RMS error of the mean."""
        return float(rms(self.modelled_mean - self.measured_mean))

    @property
    def follows_mean(self) -> bool:
        """Whether the model's mean voltage is that of the log."""
        return self.mean_error <= max(LARGEST_UNEXPLAINED * float(self.measured_mean.std()), NOTABLE_MEAN_ERROR)

    @property
    def is_explained(self) -> bool:
        """Whether the fitted cells explain most of the deviations, apart from noise."""
        left, measured = (float(rms(run_means(values, RUNS))) for values in (self.errors, self.measured_deviations))
        return left <= max(LARGEST_UNEXPLAINED * measured, NOTABLE_ERROR)

    @property
    def notes(self) -> list[str]:
        """How the log was read, and what was left out."""
        notes = list(self.log.notes)
        if unsteady := len(self.log.time) - self.steady_count:
            notes.append(f"the voltages in {counted(unsteady, 'row')} are not fitted, since the current is not steady")
        if self.gap_count:
            notes.append(f"the state of charge is found again after {counted(self.gap_count, 'gap')}")
        return notes

    def summary(self) -> dict[str, Any]:
        """The log's entry in `PackFit.summary`."""
        return {
            "file": str(self.path),
            "fitted": self.fitted,
            "rows": len(self.log.time),
            "steady_rows": self.steady_count,
            "rms_deviation_error_V": float(rms(self.errors)),
            "rms_deviation_V": float(rms(self.measured_deviations)),
            "rms_mean_error_V": self.mean_error,
            "notes": self.notes,
        }

    def row(self) -> list[str]:
        """The log's line in a table that has the columns `HEADINGS`."""
        errors = (rms(self.errors), rms(self.measured_deviations), self.mean_error)
        return [
            self.path.name,
            "fit" if self.fitted else "check",
            amount(self.log.time[-1], "s"),
            f"{self.steady_count:,} of {len(self.log.time):,}",
            *(f"{1000 * error:.1f} mV" for error in errors),
        ]


def score(estimate: Estimate, paths: Sequence[Path], *, fitted: bool) -> list[PackScore]:
    """A score for each log of the estimate. `paths` are their files."""
    history, rows = estimate.history, estimate.rows
    modelled, steady = estimate.model.voltages(rows), steady_rows(history)
    logged = np.where(history.follows_gap, 0.0, history.interval)
    scores = []
    for number, (path, log) in enumerate(zip(paths, history.logs, strict=True)):
        is_own = history.log == number
        is_own_row = is_own[rows.index]
        scores.append(
            PackScore(
                path=path,
                log=log,
                fitted=fitted,
                steady_count=int(steady[is_own].sum()),
                gap_count=int(history.follows_gap[is_own].sum()),
                logged_time=np.cumsum(logged * is_own)[rows.index[is_own_row]],
                measured=rows.voltages[is_own_row],
                modelled=modelled[is_own_row],
            )
        )
    return scores
