"""Opening a pack's log, which is one table, a sheet for each quantity, or one series after another."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.clock import has_clock
from packemu.scenarios.tables.headers import Header
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.cell_names import may_name_cells
from packemu.scenarios.tables.pack.channels import Channel, channels_of, named
from packemu.scenarios.tables.series import split_series, value_column
from packemu.scenarios.tables.table import Content, Table, read_content

MAX_PACK_LOG_BYTES = 250_000_000
"""More than for other tables: 100,000 rows of 96 cells take 180 MB if each voltage has all its digits."""
_FIRST_LINES = 5000
"""They hold the header, below any settings that a logger writes, and enough rows to show what each column is."""


@dataclass(frozen=True)
class PackFile:
    """A log's channels."""

    channels: list[Channel]
    table: Table | None = None
    """The one table that has them all, if there is one."""


def _has_time(headers: list[Header], keys: FileSettings) -> bool:
    is_named = has_clock(headers, keys.time_column)
    return len(headers) > 1 and columns.is_worded(headers) and (is_named or not headers[0].text)


def _has_load(headers: list[Header], keys: FileSettings) -> bool:
    return bool(columns.candidates(headers, keys.column, tuple(name for name, _ in names.LOADS)))


def _open_table(path: Path, keys: FileSettings, content: Content) -> Table:
    def is_header(headers: list[Header]) -> bool:
        if _has_time(headers, keys) and (_has_load(headers, keys) or value_column(headers) is not None):
            return True
        # Cells alone lead to a refusal that names what is missing. In a workbook, they may be a sheet of totals.
        return isinstance(content, str) and may_name_cells(headers) and columns.is_worded(headers)

    table = Table(path, keys, is_header, content)
    if not table.headers:
        columns.headerless(table, 0, "the time, the current and the cells", "time_column, column and --cell-columns")
    return table


def name_the_time(table: Table) -> None:
    """Take a first column with no header for the time, if no other is named so."""
    if has_clock(table.headers, table.keys.time_column) or table.keys.time_column or table.headers[0].text:
        return
    if not table.keys.time_unit and np.all(np.diff(table.written_readings(0)) == 1):
        raise table.error(
            "has a first column with no header that may only count the rows. If it is the time, set time_unit."
        )
    table.headers[0] = Header("", "time", None)


def _sheet_channels(path: Path, keys: FileSettings, sheets: dict[str, str]) -> list[Channel]:
    """The channels of a workbook with a sheet for each quantity. Any other workbook has none."""
    asked = {name.strip().casefold() for name in keys.sheet}
    spelt = {name.strip().casefold() for name in sheets}
    if not asked <= spelt:
        return []
    tables = {}
    for name, text in sheets.items():
        if text.strip() and (not asked or name.strip().casefold() in asked):
            own_keys = keys.model_copy(update={"sheet": (), "ignore_columns": ()})
            table = Table(path, own_keys, lambda headers: _has_time(headers, keys), {name: text})
            if table.headers:
                tables[name] = table
    is_whole = (_has_load(table.headers, keys) and may_name_cells(table.headers) for table in tables.values())
    if len(tables) < 2 or any(is_whole):
        return []
    return [channel for name, table in tables.items() for channel in channels_of(table, name)]


def _without_ignored(channels: list[Channel], keys: FileSettings) -> list[Channel]:
    ignored = {channel for text in keys.ignore_columns for channel in named(channels, text)}
    kept = [channel for channel in channels if channel not in ignored]
    if not kept:
        raise ScenarioError(f"{keys.file}: has no columns but those in ignore_columns. Remove some from that list.")
    return kept


def _first_lines(text: str) -> str:
    end = 0
    for _ in range(_FIRST_LINES):
        end = text.find("\n", end) + 1
        if not end:
            return text
    return text[:end]


def open_pack_file(path: Path, keys: FileSettings, *, only_start: bool = False) -> PackFile:
    """The log's channels. With `only_start`, those of one long table have only its first rows."""
    content = read_content(path, MAX_PACK_LOG_BYTES)
    if isinstance(content, dict) and (channels := _sheet_channels(path, keys, content)):
        return PackFile(_without_ignored(channels, keys))
    start = _first_lines(content) if only_start and isinstance(content, str) else content
    table = _open_table(path, keys.model_copy(update={"ignore_columns": ()}), start)
    table.keys = keys
    column = value_column(table.headers)
    if column is None or may_name_cells(table.headers):
        table.ignore_columns()
        return PackFile(_without_ignored(channels_of(table), keys), table)
    if start is not content:
        return open_pack_file(path, keys)
    return PackFile(_without_ignored([Channel(part, column) for part in split_series(table).values()], keys))
