"""Stretches under load for which a log has no rows and no charge counter."""

from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import show
from packemu.fitting.faulty_rows import JUMP, STEADY
from packemu.scenarios.tables.gaps import find_holes
from packemu.scenarios.tables.logs import Log

NOTABLE, DECISIVE = 0.005, 0.03
"""Shares of the log's range of charge. An outage that may hold more is warned of, and must be confirmed."""
SLOPE_ROOM = 1.6
"""The curve's slope within an outage may be this many times steeper or flatter than on either side of it."""


def check_outages(path: Path, log: Log) -> list[str]:
    """A warning for each outage, or a refusal if much charge depends on one that the voltage does not confirm."""
    seconds = np.diff(log.time)
    size = np.abs(log.current)
    loaded = size > STEADY * size.max()
    outages = loaded[:-1] & loaded[1:] & find_holes(log.time)
    logged = np.append(0, np.cumsum(np.where(outages, 0, seconds * log.current[1:])))
    warnings = []
    for row in np.flatnonzero(outages).tolist():
        charge = seconds[row] * max(size[row], size[row + 1])
        if charge <= NOTABLE * np.ptp(logged):
            continue
        where = (
            f"{path}: has no rows for {show(seconds[row], 's')} under load, {show(log.time[row], 's')} after its start"
        )
        is_confirmed = _voltage_goes_on(log, row, logged)
        if charge > DECISIVE * np.ptp(logged) and not is_confirmed:
            raise ScenarioError(
                f"{where}. Up to {charge / 3600:.3g} Ah moved in that gap, and the voltage does not show how much. "
                "Export the missing rows or the cycler's charge counter, or leave the log out."
            )
        doubt = f"The voltage does not confirm that, so the capacity may be wrong by {charge / 3600:.2g} Ah. "
        warnings.append(
            f"{where}. The current is taken to have gone on. {'' if is_confirmed else doubt}"
            "Export the charge counter if you can."
        )
    return warnings


def _voltage_goes_on(log: Log, row: int, logged: Array) -> bool:
    """Whether one steady current lies around the outage after `row`, and the voltage kept to its slope throughout."""
    differs = np.abs(log.current - log.current[row]) > JUMP * abs(log.current[row])
    if differs[row + 1]:
        return False
    charge = (log.time[row + 1] - log.time[row]) * log.current[row]
    load = np.cumsum(differs)
    near = np.flatnonzero((load == load[row]) & ~differs & (np.abs(logged - logged[row]) <= abs(charge) / 2))
    sides = [rows for rows in (near[near <= row], near[near > row]) if len(rows) and np.ptp(logged[rows]) > 0]
    slopes = [-np.polyfit(logged[rows] - logged[row], log.voltage[rows], 1)[0] for rows in sides]
    across = (log.voltage[row] - log.voltage[row + 1]) / charge
    return bool(slopes and 0 < min(slopes) / SLOPE_ROOM < across < max(slopes) * SLOPE_ROOM)
