"""Refusing logs from which no pack can be fitted, and a fit that does not follow them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.pack.history import history_of
from packemu.fitting.pack.sample import steady_rows
from packemu.fitting.pack.scores import PackScore
from packemu.scenarios.tables.pack.logs import PackLog

FEWEST_ROWS = 20
"""Steady rows. Fewer cannot give a curve and three values for each cell."""
LEAST_VOLTAGE_RANGE = 0.003
"""In volts. A pack whose mean voltage moves less shows nothing but its sensors."""


def check_log(path: Path, log: PackLog) -> None:
    """Refuse a log that shows too little to be fitted."""
    steady = steady_rows(history_of([log]))
    if steady.sum() < FEWEST_ROWS:
        raise ScenarioError(
            f"{path}: has only {steady.sum()} rows with sound readings at a steady current, and a fit needs "
            f"{FEWEST_ROWS}. Give a longer log. One row is enough for a scenario's cells.voltage."
        )
    if not log.current.any() or np.ptp(np.nanmean(log.voltages[steady], axis=1)) < LEAST_VOLTAGE_RANGE:
        raise ScenarioError(
            f"{path}: no current flows in it, or its voltages never move. Give a log of a charge or a discharge."
        )


def check_same_cells(logs: Mapping[Path, PackLog]) -> None:
    """Refuse logs that have different numbers of cells."""
    (first, first_log), *others = logs.items()
    for path, log in others:
        if len(log.cell_columns) != len(first_log.cell_columns):
            raise ScenarioError(
                f"{path}: has {len(log.cell_columns)} cells, but {first} has {len(first_log.cell_columns)}. "
                "Give logs of one pack, or name the same cells in each with --cell-columns."
            )


def check_fit(scores: Sequence[PackScore]) -> None:
    """Refuse a fit whose mean voltage is not that of a log."""
    worst = max(scores, key=lambda score: (not score.follows_mean, score.mean_error))
    if not worst.follows_mean:
        raise ScenarioError(
            f"{worst.path}: its voltages do not follow its current. The best fit is {show(worst.mean_error, 'V', 2)} "
            "RMS from their mean. Check the current with --column, --unit and --positive, and that all logs are of "
            "one pack."
        )
