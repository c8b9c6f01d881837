"""Tables that hold several quantities in one column of values, with another column that names each row's quantity."""

from collections import defaultdict

from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import Header, find, find_all, measures
from packemu.scenarios.tables.table import Table

_INFLUX_OWN = ("", "result", "table", "_start", "_stop", "_time", "_value")
"""Every other column of an InfluxDB export is part of a series' name."""
_NAMED_LOADS = (*names.CURRENT, *names.POWER)
"""A table that has one of these is ordinary, though it may have columns such as "Channel" and "State"."""


def value_column(headers: list[Header]) -> int | None:
    """The column of values, in a table of series or in one of its parts. None in an ordinary table."""
    if not find(headers, names.SERIES) or find(headers, _NAMED_LOADS):
        return None
    return next(iter(find(headers, names.SERIES_VALUE)), None)


def series_header(part: Table) -> Header:
    """The header that one of the tables of `split_series` would have as a column of its own."""
    header = part.headers[value_column(part.headers) or 0]
    return Header(header.text, Header.parse(header.text).name, header.unit)


def split_series(table: Table) -> dict[str, Table]:
    """A table for each series by its name, in the file's order. An ordinary table has none.

    In each, the column of values is headed by the series' name, and has the unit that the file gives the series.
    """
    column = value_column(table.headers)
    if column is None:
        return {}
    rows_by_name = defaultdict(list)
    for row, name in enumerate(_row_names(table)):
        rows_by_name[name].append(row)
    series = {}
    for name, rows in rows_by_name.items():
        part = table.only_rows(rows)
        part.notes = list(table.notes)
        part.headers = list(table.headers)
        header = table.headers[column]
        part.headers[column] = Header(name, header.name, _unit(part, name) or header.unit)
        series[name] = part
    return series


def _row_names(table: Table) -> list[str]:
    """Each row's series. Where further columns tell series apart, such as the device, their words are added."""
    first, *others = (at for group in find_all(table.headers, names.SERIES) for at in group)
    if table.headers[first].text == "_field":
        others = [at for at, header in enumerate(table.headers) if at != first and header.text not in _INFLUX_OWN]
    labels = table.texts(first)
    for column in others:
        pairs = list(zip(labels, table.texts(column), strict=True))
        if len(set(pairs)) > len(set(labels)):
            labels = [" ".join(pair).strip() for pair in pairs]
    return labels


def _unit(part: Table, name: str) -> str | None:
    """A series' unit, from a column of units or from the end of its name."""
    for column in part.find(names.SERIES_UNIT):
        units = [text for text in dict.fromkeys(part.texts(column)) if text]
        if len(units) == 1:
            return units[0]
    unit = Header.parse(name).unit
    worded = [quantity for quantity, words in names.QUANTITY_WORDS.items() if words.search(name)]
    return unit if any(measures(unit, quantity) for quantity in worded or names.QUANTITY_WORDS) else None
