"""Readings of a failed cell or sensor. A fit would bend the curve to them, and so spoil every other cell.

Each test takes a log, its median cell's voltage and a cell. It gives the rows that are faulty, and the fault.
"""

from dataclasses import replace

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.core.units import show
from packemu.fitting.pack.cell_names import cell_label
from packemu.fitting.pack.scale import ranges_in
from packemu.scenarios.tables.pack.logs import PackLog
from packemu.scenarios.tables.pack.notes import CellFault

FROZEN_SECONDS = 1800.0
FROZEN_ROWS = (10, 100)
"""A value that stays for that time, but for at least and at most these rows, is no longer one that a BMS only holds."""
NOTABLE_MOVE = 0.03
"""In volts. The other cells must move this far, which is three steps of the coarsest usual sensor."""
LEAST_FOLLOWING = 0.25
"""A sound cell's voltage varies by at least this share of the median cell's. Else it is four times as large."""
OPEN_WIRE = 0.1
"""In volts. Two neighbours that are this far from the others, in opposite ways, share a faulty lead."""
MIRRORED = 0.2
"""Their deviations then cancel to within this share."""
FAR = 0.15
"""In volts. A cell this far from the others can be placed only if it passes some of the voltages that they pass."""
LEAST_OVERLAP = 0.3
"""It must do so in this share of the rows."""
NOTABLE_SHARE = 0.1
"""A fault in a larger share of the rows is named in the fit's first sentence. An open wire must last that long."""
LAST_SHARE = 0.02
"""A cell that has no reading in this last share of the rows has lost them for good."""


def _frozen(log: PackLog, usual: Array, cell: int) -> tuple[Mask, str]:
    readings = log.voltages[:, cell]
    runs = np.cumsum(np.diff(readings, prepend=np.nan) != 0, dtype=np.int64) - 1
    lengths = np.bincount(runs)
    moved = ranges_in(runs, usual)
    fewest = np.clip(FROZEN_SECONDS / np.median(np.diff(log.time)), *FROZEN_ROWS)
    is_long = lengths >= min(fewest, len(readings))
    return np.repeat(is_long & (moved > NOTABLE_MOVE), lengths), "stays frozen while the other cells move"


def _open_wire(log: PackLog, usual: Array, cell: int) -> tuple[Mask, str]:
    neighbours = [other for other in (cell - 1, cell + 1) if 0 <= other < log.voltages.shape[1]]
    own = (log.voltages[:, cell] - usual)[:, None]
    sums = own + log.voltages[:, neighbours] - usual[:, None]
    cancels = (np.abs(own) > OPEN_WIRE) & (np.abs(sums) < MIRRORED * np.abs(own))
    is_mirrored = cancels.sum(axis=1) > 0
    # At a steep end, sound cells may mirror each other by chance. The other cells are then far apart too.
    distances = np.nan_to_num(np.abs(log.voltages[is_mirrored] - usual[is_mirrored, None]))
    far_cells = (distances > MIRRORED * np.abs(own[is_mirrored])).sum(axis=1)
    is_mirrored[is_mirrored] = far_cells <= max(2, NOTABLE_SHARE * log.voltages.shape[1])
    # Of two cells, each always mirrors the other about their median.
    is_notable = is_mirrored.mean() > NOTABLE_SHARE and log.voltages.shape[1] > 2
    so_far = np.cumsum(is_mirrored)
    is_between = (so_far > 0) & (so_far - is_mirrored < so_far[-1])
    return is_between & is_notable, "mirrors its neighbour's, as with an open sense wire"


def _apart(log: PackLog, usual: Array, cell: int) -> tuple[Mask, str]:
    is_read = np.isfinite(log.voltages[:, cell])
    readings, others = log.voltages[is_read, cell], usual[is_read]
    if not is_read.any():
        return is_read, ""
    own_range, usual_range = (np.ptp(np.quantile(values, [0.05, 0.95])) for values in (readings, others))
    if usual_range > NOTABLE_MOVE and own_range < LEAST_FOLLOWING * usual_range:
        return is_read, f"stays near {show(np.median(readings), 'V')} while the other cells move"
    distance = np.median(readings - others)
    overlap = np.mean((others.min() <= readings) & (readings <= others.max()))
    is_apart = abs(distance) > FAR and overlap < LEAST_OVERLAP
    side = "above" if distance > 0 else "below"
    return is_read & is_apart, f"is {show(abs(distance), 'V', 2)} {side} the others, which is too far to be fitted"


def _lacks_readings(readings: Array, usual: Array) -> bool:
    is_missing = np.isnan(readings[np.isfinite(usual)])
    last = is_missing[-max(FROZEN_ROWS[0], round(LAST_SHARE * len(is_missing))) :]
    return bool(last.all())


def without_faulty_cells(log: PackLog) -> PackLog:
    """The log without such readings, and with a note on each cell that has them."""
    has_readings = np.isfinite(log.voltages).any(axis=1)
    if has_readings.sum() < 2:
        return log
    usual = np.full(len(log.time), np.nan)
    usual[has_readings] = np.nanmedian(log.voltages[has_readings], axis=1)
    voltages, notes = log.voltages.copy(), list(log.notes)
    for cell in range(voltages.shape[1]):
        name = f"cell {cell_label(cell + 1, log.cell_columns)}"
        if _lacks_readings(log.voltages[:, cell], usual):
            notes.append(CellFault(f"{name} has no sound readings at the end"))
        findings = [test(log, usual, cell) for test in (_apart, _frozen, _open_wire)]
        is_faulty = np.any([rows for rows, _ in findings], axis=0)
        if is_faulty.any():
            voltages[is_faulty, cell] = np.nan
            _, fault = max(findings, key=lambda finding: finding[0].sum())
            note = f"the reading of {name} {fault}, and is left out in {is_faulty.sum():,} rows"
            notes.append(CellFault(note) if is_faulty.mean() > NOTABLE_SHARE else note)
    return replace(log, voltages=voltages, notes=notes)
