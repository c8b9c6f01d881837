"""A voltage against the state of charge, from a table against that, the depth of discharge or ampere-hours."""

from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import to_si
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.columns import Reading
from packemu.scenarios.tables.each import Quantity, read_each
from packemu.scenarios.tables.headers import Header, find, find_all, measures
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.table import Table

OVERHANG = 0.15
"""How far a table may run past 0 and 100 %."""
NOISE = 0.01
"""How far a measured state of charge may step back."""
FEWEST_MEASURED = 10
"""A table with fewer rows was typed, so a repeated or falling state of charge in it is a mistake."""

_CHARGE = (*names.DISCHARGED, *names.CHARGED, *names.COUNTER, "remaining capacity")
_AXES = (*names.SOC, *names.DOD, *_CHARGE)


def soc_axis(table: Table, column: int) -> Array:
    """The state of charge of each row, from a column of that or of the depth of discharge."""
    share = columns.shares(table, column, table.keys.soc_unit)
    is_depth = bool(table.headers) and any(map(table.headers[column].is_named, names.DOD))
    return np.round(1 - share, 15) if is_depth else share


def within_range(table: Table, soc: Array, values: Array) -> tuple[Array, Array]:
    """Cut a table at 0 and 100 %. `soc` rises, and is the last axis of `values`."""
    if np.ptp(np.clip(soc, 0, 1)) < 0.05 or soc[0] < -OVERHANG or soc[-1] > 1 + OVERHANG:
        raise table.error(
            f"has states of charge from {100 * soc[0]:.6g} % to {100 * soc[-1]:.6g} %, where a curve runs from 0 % to "
            "100 %, or over part of that. Check which column is SOC and its unit, or set soc_column or soc_unit."
        )
    if soc[0] >= 0 and soc[-1] <= 1:
        return soc, values
    table.notes.append(Finding(f"cut to 0 to 100 % from {100 * soc[0]:.4g} to {100 * soc[-1]:.4g} %"))
    inside = np.unique(np.clip(soc, 0, 1))
    return inside, np.apply_along_axis(lambda row: np.interp(inside, soc, row), -1, values)


def _from_charge(table: Table, column: int, voltage: Array) -> Array:
    """The state of charge from ampere-hours. The voltage shows whether they were put in or taken out."""
    charge, named = (
        table.column(column, "As", table.keys.soc_unit) if table.keys.capacity else (table.written(column), 1)
    )
    if not named:
        raise columns.no_unit(table, column, "", "Ah", "soc_unit")
    if charge.max() <= 0:
        charge = -charge
    if not np.ptp(charge):
        return charge
    is_taken_out = voltage[charge.argmax()] < voltage[charge.argmin()]
    if not is_taken_out and any(map(table.headers[column].is_named, names.DISCHARGED)):
        raise table.error(
            f"its voltage rises with {table.title(column)}. If that is the charge that is left, call it Capacity."
        )
    capacity = to_si(table.keys.capacity, "As") if table.keys.capacity else 0.0
    if table.keys.capacity and capacity <= 0:
        raise table.error('needs a capacity above 0, such as "3 Ah".')
    share = charge / capacity if capacity else (charge - charge.min()) / np.ptp(charge)
    whole = table.keys.capacity or "its whole range"
    kind = "taken out" if is_taken_out else "held"
    table.notes.append(Finding(f"{table.title(column)} is the charge {kind}, and {whole} is 100 %"))
    return np.round(1 - share if is_taken_out else share, 15)


def _drop_rests(table: Table) -> None:
    """A cycler's log of a slow sweep has rests before and after it, in which the voltage moves but no charge."""
    for column in table.find((*names.CURRENT, "i", "[A]"))[:1]:
        size = np.abs(table.written(column))
        flowing = np.flatnonzero(size > 0.02 * size.max())
        if size.size > flowing.size > size.size / 2:
            table.notes.append(Finding(f"{size.size - flowing.size:,} row(s) at rest left out"))
            table.keep_rows(flowing.tolist())


def _axis_column(table: Table) -> int:
    if table.keys.soc_column or table.find((*names.SOC, *names.DOD)):
        return columns.require(table, "soc_column", _AXES)
    found = [at for group in find_all(table.headers, _CHARGE) for at in group]
    moving = [at for at in found if len(set(table.texts(at))) > 1]
    if len({bool(find([table.headers[at]], names.CHARGED)) for at in moving}) > 1:
        raise table.error(f"has both a charge and a discharge. {table.listing()} Keep one sweep, or set soc_column.")
    return (moving or found)[0] if found else columns.require(table, "soc_column", _AXES)


def _one_sweep(table: Table, soc: Array, voltage: Array) -> tuple[Array, Array]:
    """Rising states of charge with one voltage each. A measured sweep's noise is evened out."""
    if soc.min() == soc.max():
        raise table.error("has only one state of charge. Give two or more.")
    is_measured = soc.size >= FEWEST_MEASURED
    order = slice(None, None, -1 if np.sign(np.diff(soc)).sum() < 0 else 1)
    soc, voltage, lines = soc[order], voltage[order], table.lines[order]
    behind = np.maximum.accumulate(soc) - soc
    if (back := np.flatnonzero(behind > NOISE * is_measured)).size:
        raise table.error("the state of charge turns back here. Sort the rows, or keep one sweep.", lines[back[0]])
    clashes = np.flatnonzero((np.diff(soc) == 0) & (np.diff(voltage) != 0))
    if clashes.size and not _is_rounded(soc, voltage):
        raise table.error("repeats a state of charge with another voltage. Keep one.", lines[clashes[0] + 1])
    if not (clashes.size or behind.any()):
        soc, first = np.unique(soc, return_index=True)
        return soc, voltage[first]
    from scipy.optimize import isotonic_regression

    table.notes.append(Finding("rows whose state of charge repeats or steps back are averaged"))
    soc, group, counts = np.unique(isotonic_regression(soc).x, return_inverse=True, return_counts=True)
    return soc, np.bincount(group, voltage) / counts


def _is_rounded(soc: Array, voltage: Array) -> bool:
    """Whether states of charge repeat because they are rounded, and not because the table holds several curves."""
    counts = np.unique(soc, return_counts=True)[1]
    dips = np.maximum.accumulate(voltage) - voltage
    return bool(counts.size >= FEWEST_MEASURED and np.ptp(counts) > 0 and np.quantile(dips, 0.9) < 0.005)


def read_curve(path: Path, keys: FileSettings, usual: tuple[str, ...] = names.OCV) -> Reading:
    """`{soc, voltage}`, with the states of charge rising and within 0 to 1."""

    def is_header(row: list[Header]) -> bool:
        found = columns.candidates(row, keys.soc_column, _AXES) and columns.candidates(row, keys.column, usual)
        return bool(found) and columns.is_worded(row)

    table = Table(path, keys, is_header)
    if table.headers:
        x, y = _axis_column(table), columns.require(table, "column", usual)
    else:
        wanted = f"the columns {keys.soc_column or 'SOC'} and {keys.column or usual[0]}"
        x, y = columns.headerless(table, 2, wanted, "soc_column and column")
    header = table.headers[x] if table.headers else Header("", "", None)
    unit = keys.soc_unit or header.unit
    is_charge = measures(unit, "As") or (not measures(unit, "") and any(map(header.is_named, _CHARGE)))
    if is_charge and (usual != names.OCV or not table.headers):
        raise table.error("needs a column of the state of charge. Add one, and name it SOC.")
    if is_charge:
        _drop_rests(table)
    voltage = columns.values(table, y, "V")
    soc = _from_charge(table, x, voltage) if is_charge else soc_axis(table, x)
    soc, voltage = within_range(table, *_one_sweep(table, soc, voltage))
    summary = (
        f"{soc.size:,} points of {table.title(y)}, from {voltage[0]:.4g} V at {100 * soc[0]:.4g} % "
        f"to {voltage[-1]:.4g} V at {100 * soc[-1]:.4g} %"
    )
    return columns.reading(table, {"soc": soc.tolist(), "voltage": voltage.tolist()}, summary)


def read_hysteresis(path: Path, keys: FileSettings, quantity: Quantity) -> Reading:
    """A curve if there is a state of charge, and a value for each cell if rows are numbered or hold one value."""
    axes = (*names.CELL_NUMBER, *names.SOC, *names.DOD)
    table = Table(
        path, keys, lambda row: columns.is_worded(row) and bool(columns.candidates(row, keys.soc_column, axes))
    )
    if table.find(names.CELL_NUMBER) or (not table.headers and len(table.filled_columns) == 1):
        return read_each(path, keys, quantity)
    return read_curve(path, keys, names.HYSTERESIS)
