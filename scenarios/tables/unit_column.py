"""A column of units beside the load, which may give each row a unit of its own."""

import numpy as np

from packemu.core.arrays import Array
from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import is_same_unit, known_unit, measures
from packemu.scenarios.tables.table import Table, printable


def listed_units(table: Table) -> list[str]:
    """The different units in the table's column of units, if it has such a column."""
    texts = (text for column in table.find(names.SERIES_UNIT)[:1] for text in dict.fromkeys(table.texts(column)))
    return [text for text in texts if known_unit(text)]


def load_readings(table: Table, column: int, unit: str) -> tuple[Array, bool]:
    """A column of the load in the SI `unit`, with NaN where it has no value, and whether its unit is named."""
    units = listed_units(table)
    if not any(measures(written, unit) for written in units):
        return table.readings(column, unit, table.keys.unit)
    unit_column = table.find(names.SERIES_UNIT)[0]
    _refuse_other_unit(table, column, unit_column, units)
    texts = np.array(table.texts(unit_column), object)
    if len(units) == 1:
        return table.readings(column, unit, units[0])
    values = table.written_readings(column)
    for row in np.flatnonzero(~np.isin(texts, units) & (np.abs(values) > 0))[:1]:
        raise table.error(f"a value has no unit under {table.title(unit_column)}. Add it.", table.lines[row])
    for written in units:
        rows = np.flatnonzero(texts == written)
        values[rows] = table.only_rows(rows.tolist()).readings(column, unit, written)[0]
    return values, True


def _refuse_other_unit(table: Table, column: int, unit_column: int, units: list[str]) -> None:
    """The header's unit must be that of every row, and the scenario's that of some row."""
    given = f"{table.title(unit_column)} gives {table.title(column)} in {printable(' and '.join(units))}"
    own = table.headers[column].unit
    if own and known_unit(own) and not all(is_same_unit(own, written) for written in units):
        raise table.error(f"{given}. Remove the unit from the header, or list the column of units in ignore_columns.")
    if table.keys.unit and not any(is_same_unit(table.keys.unit, written) for written in units):
        raise table.error(f"{given}. Remove the unit from the scenario.")
