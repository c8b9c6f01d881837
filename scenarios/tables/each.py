"""A value for each cell or sensor."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.columns import Reading
from packemu.scenarios.tables.headers import Header
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.cell_columns import UnclearCells, find_cells
from packemu.scenarios.tables.pack.cell_names import may_name_cells
from packemu.scenarios.tables.pack.cell_voltages import Cells
from packemu.scenarios.tables.pack.channels import channels_of
from packemu.scenarios.tables.table import Table

_AXES = {
    "soc_column": ((*names.SOC, *names.DOD), names.LIKE_SOC),
    "temperature_column": (names.TEMPERATURE, names.LIKE_TEMPERATURE),
}


@dataclass(frozen=True)
class Quantity:
    """What a key takes from a file."""

    names: tuple[str, ...]
    unit: str
    is_small: bool = False
    """Whether its values are far below one SI unit, so that larger ones must name their unit."""
    lists_cells: bool = False
    """Whether the scenario also takes the cells' starting state from this file, so that its rows are cells."""


def _varies(table: Table, column: int) -> bool:
    return len(set(table.texts(column))) > 1


def _is_sorted(table: Table, column: int) -> bool:
    try:
        steps = np.diff(table.written(column))
    except ScenarioError:
        return False
    return bool(np.all(steps > 0) or np.all(steps < 0))


def axis_column(table: Table, key: str) -> int | None:
    """The column of the state of charge or of the temperature, by `soc_column` or `temperature_column`."""
    usual, like = _AXES[key]
    alike = (at for at, header in enumerate(table.headers) if like.search(header.name))
    found = columns.candidates(table.headers, None, usual) or [at for at in alike if _is_numbers(table, at)]
    return columns.choose(table, key, usual) if getattr(table.keys, key) else next(iter(found), None)


def _is_numbers(table: Table, column: int) -> bool:
    return columns.witness(table, column) is not None


def _range(table: Table, column: int) -> float:
    written = columns.witness(table, column)
    return 0.0 if written is None else float(np.ptp(written))


def _soc_range(table: Table, column: int) -> float:
    """How far a sorted column of states of charge runs; 0 if it is not sorted."""
    if not _is_sorted(table, column):
        return 0.0
    return _range(table, column) / (100 if table.written(column).max() > 1.5 else 1)


def axis_columns(table: Table, quantity: Quantity, values: int) -> list[int]:
    """The columns of state of charge or temperature that the values are a function of. A list of cells has none."""
    if any(len(set(table.texts(at))) == len(table.lines) for at in table.find((*names.CELL_NUMBER, *names.CELL_LABEL))):
        return []
    soc, temperature = (axis_column(table, key) for key in _AXES)
    found = [at for at in (soc, temperature) if at is not None and _varies(table, at)]
    if soc is not None and _soc_range(table, soc) >= 0.9 and len(table.filled_columns) > 1:
        return found
    if quantity.lists_cells:
        return []
    if any(_varies(table, at) for at in table.find(("capacity", "cell capacity"))):
        # These are cells, unless a column ranges further than it does among the cells of one pack.
        found = [at for at in found if (_soc_range(table, at) >= 0.5 if at == soc else _range(table, at) >= 10)]
    return [at for at in found if at != values]


def _in_cell_order(table: Table, values: Array) -> Array:
    """Labels order the rows too, if they count them. They may as well be serial numbers."""
    for at in table.find((*names.CELL_NUMBER, *names.CELL_LABEL, *names.ROW_NUMBER))[:1]:
        counts = [re.fullmatch(r"\D*(\d{1,9})(?:[.,]0*)?", text) for text in table.texts(at)]
        numbers = [int(count[1]) for count in counts if count]
        if sorted(numbers) in (list(range(values.size)), list(range(1, values.size + 1))):
            return values[np.argsort(numbers)]
        if any(map(table.headers[at].is_named, names.CELL_NUMBER)):
            raise table.error(f"{table.title(at)} must number its {values.size} rows, each once. Renumber them.")
    return values


def _cells_in(table: Table) -> Cells | None:
    try:
        return find_cells(channels_of(table))
    except UnclearCells as doubt:
        raise ScenarioError(f"{doubt} Keep only the cells of one string.") from None


def _row_of_cells(table: Table, cells: Cells) -> Reading:
    """The voltages in one row of a pack's log."""
    if len(table.lines) > 1:
        raise table.error(
            f"has {len(table.lines):,} rows of cells' voltages. Keep only the row that the run starts from."
        )
    volts = np.concatenate(cells.volts)
    table.notes += cells.notes
    summary = f"{volts.size:,} values, one each, from {volts.min():.4g} to {volts.max():.4g} V, from {cells.span}"
    return columns.reading(table, volts.tolist(), summary)


def read_each(path: Path, keys: FileSettings, quantity: Quantity) -> Reading:
    """A value a row, in the order of a `cell` column if there is one; or one row of numbers, or of a pack's log."""
    may_be_log = "cell voltage" in quantity.names and not keys.column

    def is_header(row: list[Header]) -> bool:
        is_named = bool(columns.candidates(row, keys.column, quantity.names)) or (may_be_log and may_name_cells(row))
        return is_named and columns.is_worded(row)

    table = Table(path, keys, is_header)
    # In a single row, a column named voltage is the whole pack's.
    is_like_log = may_be_log and table.headers and (len(table.lines) == 1 or not table.find(quantity.names))
    if is_like_log and (cells := _cells_in(table)):
        return _row_of_cells(table, cells)
    if table.headers:
        found = [columns.require(table, "column", quantity.names)]
    else:
        wanted = f"the column {keys.column or quantity.names[0]}"
        found = columns.headerless(table, None if len(table.lines) == 1 else 1, wanted)
    if axes := axis_columns(table, quantity, found[0]):
        raise table.error(
            f"is a table against {table.title(axes[0])}, but this key takes a value for each cell. "
            "If each row is a cell, add a column named cell that numbers them."
        )
    if "soc" in quantity.names:
        read = [columns.shares(table, at, keys.unit) for at in found]
    else:
        read = [columns.values(table, at, quantity.unit, small=quantity.is_small) for at in found]
    values = _in_cell_order(table, np.concatenate(read))
    unit, shown = {"As": ("Ah", values / 3600), "K": ("°C", values - 273.15)}.get(
        quantity.unit, (quantity.unit, values)
    )
    summary = f"{values.size:,} values, one each, from {shown.min():.4g} to {shown.max():.4g} {unit}".strip()
    # A scenario warns of a bare capacity, and refuses a bare temperature.
    needs_unit = quantity.unit in ("As", "K")
    data = [f"{value!r} {quantity.unit}" if needs_unit else value for value in values.tolist()]
    return columns.reading(table, data, summary + (f", from {table.title(found[0])}" if table.headers else ""))
