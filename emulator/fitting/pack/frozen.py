"""Readings that a failed sensor has frozen. A fit would take such a cell for one of huge capacity."""

from dataclasses import replace

import numpy as np

from packemu.results.wording import numbered
from packemu.scenarios.tables.pack.logs import PackLog

FROZEN_ROWS = 100
"""A BMS holds a sound value for fewer rows than this while the pack's voltage moves."""
FROZEN_WHILE = 0.03
"""In volts. The other cells must move this far, which is three steps of the coarsest usual sensor."""


def without_frozen_readings(log: PackLog) -> PackLog:
    """The log, without each long run of one value during which the other cells moved."""
    has_readings = np.isfinite(log.voltages).any(axis=1)
    usual = np.full(len(log.time), np.nan)
    usual[has_readings] = np.nanmedian(log.voltages[has_readings], axis=1)
    voltages = log.voltages.copy()
    frozen_cells = []
    for cell, readings in enumerate(log.voltages.T):
        starts = np.flatnonzero(np.diff(readings, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(readings))
        moved = np.fmax.reduceat(usual, starts) - np.fmin.reduceat(usual, starts)
        is_frozen = np.repeat((lengths >= min(FROZEN_ROWS, len(readings))) & (moved > FROZEN_WHILE), lengths)
        if is_frozen.any():
            voltages[is_frozen, cell] = np.nan
            frozen_cells.append(cell + 1)
    if not frozen_cells:
        return log
    note = f"readings of {numbered('cell', frozen_cells)} are left out where they stay frozen while the others move"
    return replace(log, voltages=voltages, notes=[*log.notes, note])
