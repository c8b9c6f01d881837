"""Choosing what holds a file's load: a column, a pair of columns, or one series among several."""

from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.asking import ask, ask_which
from packemu.scenarios.tables.clock import has_clock
from packemu.scenarios.tables.headers import Header, find, find_all, measures
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.series import series_header, split_series, value_column
from packemu.scenarios.tables.table import Table, columns_named
from packemu.scenarios.tables.unit_column import listed_units

LOAD_UNITS = ("A", "W")
"""In the order in which they are preferred."""

_LOADS = tuple(name for name, _ in names.LOADS)
_NO_LABELS = (*names.STEP, *names.STATE, *names.SERIES_UNIT, *names.VOLTAGE, *names.SOC, *names.TEMPERATURE)
"""These columns may repeat a few values in turn, and still name no series."""
_ROWS_SAMPLED = 200
"""So many rows from the start, and so many spread over the table, show what a column of labels holds."""


def names_a_load(headers: list[Header], keys: FileSettings) -> bool:
    """Whether a row is the header of a load against time."""
    if not has_clock(headers, keys.time_column) or not columns.is_worded(headers):
        return False
    named = columns.candidates(headers, keys.column, _usual_names(headers))
    return bool(named or _one_way_columns(headers)[0] or value_column(headers) is not None)


def _usual_names(headers: list[Header]) -> tuple[str, ...]:
    """Beside a motor's current, "current in" is the battery's. Elsewhere it may be only the charging current."""
    return (*_LOADS, "current in") if find(headers, names.MOTOR_CURRENT) else _LOADS


def _one_way_columns(headers: list[Header]) -> tuple[list[int], str]:
    """A column for discharging and one for charging, and their unit."""
    for unit, pair in names.ONE_WAY.items():
        if all(found := [find(headers, usual) for usual in pair]):
            return [group[0] for group in found], unit
    return [], ""


def load_columns(table: Table) -> tuple[list[int], str]:
    """The column of the load, or those of discharging and charging, and the load's SI unit."""
    keys = table.keys
    if not table.headers:
        wanted = f"the columns {keys.time_column or 'time'} and {keys.column or 'current, or time and power'}"
        needed = "time_column and column, with time_unit and unit if those headers have no unit"
        return [columns.headerless(table, 2, wanted, needed)[1]], _load_unit(table, Header("", "", None))
    usual = _usual_names(table.headers)
    pair, unit = _one_way_columns(table.headers)
    column = columns.choose(table, "column", usual)
    if pair and not keys.column and (column is None or table.headers[column].name.startswith("load")):
        return pair, unit
    if column is None:
        column = columns.require(table, "column", usual)
    if not find([table.headers[column]], usual):
        _refuse_several_quantities(table)
        _refuse_numbered_series(table, column)
    _refuse_several_devices(table)
    return [column], _load_unit(table, table.headers[column])


def _load_unit(table: Table, header: Header) -> str:
    """Whether the load is in "A" or in "W"."""
    if unit := next((unit for name, unit in names.LOADS if header.is_named(name)), ""):
        return unit
    if header.unit or table.keys.unit:
        return "W" if measures(header.unit, "W") or measures(table.keys.unit, "W") else "A"
    for described in (header, *(Header("", "", written) for written in listed_units(table))):
        if (unit := columns.quantity_of(described)) in LOAD_UNITS:
            return unit
    question = (
        'does not say whether it holds current or power. Add a header such as "time [s], current [A]", '
        'or set unit = "A" or "W".'
    )
    raise ask(table, question, "unit", "A")


def _take_turns(labels: list[str]) -> bool:
    """Whether a few labels follow one another again and again."""
    changes = sum(map(str.__ne__, labels, labels[1:]))
    return 1 < len(set(labels)) < changes / 2 and 4 * changes > len(labels)


def _refuse_numbered_series(table: Table, values: int) -> None:
    """Refuse a column of plain values beside one whose labels take turns, as the numbers of registers do."""
    if values not in table.find(names.SERIES_VALUE):
        return
    known = {at for group in find_all(table.headers, _NO_LABELS) for at in group}
    for column, header in enumerate(table.headers):
        if column == values or column in known or header.name == "?" or header.unit:
            continue
        if _take_turns(table.texts(column)):
            raise table.error(
                f"seems to have several series in turn, as {table.title(column)} shows. Rename that column to Series, "
                "and set column to the load's series. If all rows are the load, list that column in ignore_columns."
            )


def _refuse_several_devices(table: Table) -> None:
    """Refuse a table in which the rows of several devices take turns."""
    for column in (at for group in find_all(table.headers, names.DEVICE) for at in group):
        if _take_turns(table.texts(column)):
            raise table.error(
                f"has the rows of several devices in turn, as {table.title(column)} shows. Keep one device's rows in "
                "the file, or list that column in ignore_columns if they are all of one pack."
            )


def _refuse_several_quantities(table: Table) -> None:
    """Refuse a table of series whose headers are not known. Its values would be taken for one quantity."""
    rows = len(table.lines)
    sample = table.only_rows([*range(min(rows, _ROWS_SAMPLED)), *range(0, rows, 1 + rows // _ROWS_SAMPLED)])
    for column, header in enumerate(table.headers):
        labels = set(sample.texts(column)) - {""}
        if header.name == "?" or any(label[0].isdigit() for label in labels):
            continue
        if column in table.find(names.SERIES_UNIT):
            kinds = {columns.quantity_of(Header("", "", label)) or label for label in labels}
        else:
            kinds = set(map(_kind_of_label, labels)) - {""}
        if len(kinds) > 1:
            raise table.error(
                f"has several quantities in one column, as {table.title(column)} shows. "
                "Rename that column to Series and the values to Value, and set column to the load's series."
            )


def _kind_of_label(label: str) -> str:
    """The unit of what a label names. A cycler's "constant current" names a step, and has none."""
    if names.NO_MEASUREMENT.search(label):
        return ""
    return "%" if names.SOC_WORD.search(label) else columns.quantity_of(Header.parse(label))


def series_of(table: Table) -> dict[str, Table]:
    """A table's series. It has none if `column` names another column, or if its labels only name a plan's phases."""
    named = columns_named(table.headers, table.keys.column) if table.keys.column else []
    if named and value_column(table.headers) not in named:
        return {}
    series = split_series(table)
    is_only_labelled = table.find(names.SERIES) == table.find(names.LABEL) and not table.find(names.SERIES_UNIT)
    are_phases = not any(_kind_of_label(name) or names.BATTERY_WORD.search(name) for name in series)
    return {} if named and is_only_labelled and are_phases else series


def load_series(table: Table, series: dict[str, Table]) -> tuple[Table, list[int], str]:
    """The series that is the load, with its column and its SI unit."""
    part = series[_series_name(table, series)]
    column = value_column(part.headers) or 0
    return part, [column], _load_unit(part, series_header(part))


def _series_name(table: Table, series: dict[str, Table]) -> str:
    """The series that `column` names, or else the only one that can be the battery's load."""
    labels = list(series)
    headers = [series_header(part) for part in series.values()]
    asked = table.keys.column
    if asked and value_column(table.headers) not in columns_named(table.headers, asked):
        if len(found := columns_named(headers, asked)) == 1:
            return labels[found[0]]
        raise ask_which(table, f"has no one series '{asked}'", "column", labels)
    if len(labels) == 1:
        return labels[0]
    units = [unit for unit in LOAD_UNITS if not table.keys.unit or measures(table.keys.unit, unit)]
    loads = [at for unit in units for at, header in enumerate(headers) if columns.quantity_of(header) == unit]
    one_way = [at for at in loads if columns.way_of(headers[at])]
    net = [at for at in loads if at not in one_way and not names.NO_MEASUREMENT.search(labels[at])]
    likely = columns.of_battery(headers, net) or [at for at in net if find([headers[at]], _LOADS)]
    if not likely and len({columns.way_of(headers[at]) for at in one_way}) > 1:
        raise table.error(
            "has charging and discharging as separate series, and neither is the whole load. "
            "Export the battery's net current or power, or put the two in a column each."
        )
    best = [at for at in likely if columns.quantity_of(headers[at]) == columns.quantity_of(headers[likely[0]])]
    if len(best) != 1:
        cause = f"has {len(labels)} series under {table.title(value_column(table.headers) or 0)}, and one is the load"
        raise ask_which(
            table, cause, "column", list(dict.fromkeys([*(labels[at] for at in (*likely, *loads)), *labels]))
        )
    part = series[labels[best[0]]]
    note = f"of {len(labels)} series, {part.title(value_column(part.headers) or 0)} is taken to be the load"
    part.notes.append(Finding(note) if len(loads) == 1 else note)
    return labels[best[0]]
