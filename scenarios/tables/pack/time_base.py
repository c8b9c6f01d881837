"""Bringing channels that each have their own times to the rows of one table."""

import re
from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array
from packemu.scenarios.tables import names
from packemu.scenarios.tables.clock import read_clock
from packemu.scenarios.tables.headers import Header, measures
from packemu.scenarios.tables.pack import channels as channel_lists
from packemu.scenarios.tables.pack.channels import Channel, listing, refusal, titles
from packemu.scenarios.tables.pack.files import name_the_time
from packemu.scenarios.tables.records import Indices
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_columns import read_times

_CURRENTS = tuple(name for name, unit in names.LOADS if unit == "A")
_LIKE_CURRENT = re.compile(r"\b(current|amps|amperage|strom|stromstärke|courant|corriente)\b|batteriestrom|电流|電流")
_OTHER_CURRENT = re.compile(r"balanc(?!er)|limit|charg(e|ing)|\b(max\w*|min\w*|pv|grid|ac|load|voltage|power|soc)\b")
_POLL_SECONDS = 1.0
"""A logger writes the answers to one question to the BMS within this time."""
_HELD_STEPS = 5
"""In a log with a row for every reading, a channel that misses this many readings has a gap."""
_LONGEST_SILENCE = 3600.0
"""Under load, some cell's voltage changes within this many seconds. If none does, the logger was off."""
_RESTING_SHARE = 0.02
"""A current below this share of the largest is a rest, and a smaller change is no jump."""
_EDGE_SECONDS = 0.001
"""A row so long before each jump keeps a held current from being read as a ramp."""
_STEP_LIMITS = (1.0, 60.0)
"""Rows are added to a quiet stretch at the cells' usual step, within these seconds."""
_SHORT_STEPS = 10
"""Where a row is written only at a change, this percentile of the steps shows how often the BMS was asked."""
_MOST_ADDED_ROWS = 100_000
"""A longer step is taken if more rows would be added."""


@dataclass(frozen=True)
class TimeBase:
    """A table of the time and the current, and where the other channels' values are at each of its rows."""

    table: Table
    rows: dict[Table, Indices]
    """For each channel's table, its row that holds at each row of `table`, or -1 where none does."""

    def aligned(self, channel: Channel, values: Array) -> Array:
        """A channel's values at each row of the table, with NaN where it has none."""
        return np.append(values, np.nan)[self.rows[channel.table]]


def _current_channel(channels: list[Channel]) -> Channel:
    def is_like(words: str) -> bool:
        return bool(_LIKE_CURRENT.search(words)) and not _OTHER_CURRENT.search(words)

    found = channel_lists.choose(channels, "column", _CURRENTS, is_like)
    found = [channel for channel in found if not _is_clock(channel)]
    if not found:
        raise refusal(channels, f"has no column named current. {listing(channels)} Choose one with column.")
    first = found[0]
    if any(other.table.texts(other.index) != first.table.texts(first.index) for other in found[1:]):
        raise refusal(channels, f"has several currents, {titles(found)}. Choose the pack's with column.")
    return first


def _is_clock(channel: Channel) -> bool:
    return channel.index == _time_column(channel.table)


def _time_column(table: Table) -> int:
    name_the_time(table)
    if table.keys.time_column:
        return table.named(table.keys.time_column, "time_column")[0]
    usual = (*names.STAMP, *names.TEST_TIME, *names.TIME, *names.TIME_OF_DAY)
    found = table.find(tuple(name for name in usual if name not in ("date", "datum", "日期"))) or table.find(usual)
    if not found:
        raise table.error(f"has no time. {table.listing()} Choose one with time_column.")
    return found[0]


def _seconds(tables: list[Table]) -> dict[Table, Array]:
    """Each table's times. They are read as one column, so that they count from the same moment."""
    joined = Table.joined(tables, [_time_column(table) for table in tables])
    clock = read_times(joined, 0, joined.keys.time_unit)
    parts = np.split(clock.seconds, np.cumsum([len(table.lines) for table in tables])[:-1])
    for table, seconds in zip(tables, parts, strict=True):
        steps = np.diff(seconds)
        is_back = steps < 0 if seconds[-1] >= seconds[0] else steps > 0
        if is_back.any():
            problem = "the time turns back within one series. Export the times in UTC, with one series for each name."
            raise table.error(problem, table.lines[is_back.argmax() + 1])
    if not clock.has_unit:
        tables[0].notes.append("the time is taken to be in seconds")
    return dict(zip(tables, parts, strict=True))


def _usual_step(seconds: Array, percentile: float = 50) -> float:
    steps = np.diff(np.unique(seconds))
    return float(np.percentile(steps, percentile)) if steps.size else np.inf


def _last_rows(seconds: Array, moments: Array, longest_hold: float) -> Indices:
    """The last row at or before each moment, or -1 if there is none or it is too old."""
    order = np.argsort(seconds, kind="stable")
    places = np.searchsorted(seconds[order], moments, "right") - 1
    rows = order[places]
    return np.where((places >= 0) & (moments - seconds[rows] <= longest_hold), rows, -1)


def _filled(times: Array, step: float, longest: float) -> Array:
    """The times, with more of them about `step` apart in each stretch that is no longer than `longest`."""
    lengths = np.diff(times)
    lengths = np.where(lengths <= longest, lengths, 0.0)
    step = max(step, lengths.sum() / _MOST_ADDED_ROWS)
    counts = np.maximum(np.round(lengths / step), 1).astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(np.repeat(times[:-1], counts) + within * np.repeat(lengths / counts, counts), times[-1])


def _with_edges(times: Array, amps: Array) -> Array:
    """The times, with one more just before each jump of the current, which has these values at them."""
    is_jump = np.abs(np.diff(amps)) > _RESTING_SHARE * np.nanmax(np.abs(amps), initial=0)
    is_end = np.isnan(amps[1:]) & ~np.isnan(amps[:-1])
    has_room = np.diff(times) > 2 * _EDGE_SECONDS
    return np.union1d(times, times[1:][(is_jump | is_end) & has_room] - _EDGE_SECONDS)


def _is_logger_off(times: Array, amps: Array, every_time: Array) -> Indices:
    """The places of the times at which no channel has spoken for too long, although a current flows."""
    after = np.minimum(np.searchsorted(every_time, times), every_time.size - 1)
    is_silent = (every_time[after] > times) & (every_time[after] - every_time[after - 1] > _LONGEST_SILENCE)
    return np.flatnonzero(is_silent & (np.abs(amps) > _RESTING_SHARE * np.nanmax(np.abs(amps), initial=0)))


def _table_of(current: Channel, times: Array, amps: Array, has_unit: bool) -> Table:
    """A table of these numbers, so that the current is checked as in any other log."""
    source = current.table
    lines = (f"{time:.6f}\t{value:.15e}" for time, value in zip(times.tolist(), amps.tolist(), strict=True))
    cleared = dict.fromkeys(("column", "unit", "time_column", "time_unit", "voltage_column", "soc_column"))
    keys = source.keys.model_copy(update=cleared | {"sheet": (), "ignore_columns": (), "between_rows": None})
    table = Table(source.path, keys, lambda headers: headers[0].name == "time", "\n".join(["time\tcurrent", *lines]))
    table.headers = [
        Header(source.headers[_time_column(source)].text, "time", "s"),
        Header(current.name, "current", "A" if has_unit else None),
    ]
    table.notes += source.notes
    return table


def _amperes(current: Channel) -> tuple[Array, bool]:
    stated = current.table.keys.unit
    if current.unit and not measures(current.unit, "A"):
        raise refusal([current], f"{current.title} is in {current.unit}, so is no current. Choose one with column.")
    if current.unit and stated:
        current.table.readings(current.index, "A", stated)  # refuses a unit that contradicts the header's
    return current.readings("A", current.unit or stated)


def _on_shared_times(current: Channel, tables: list[Table]) -> tuple[Array, dict[Table, Indices]]:
    """The times and the rows of tables that all have the same times."""
    table = current.table.only_rows(list(range(len(current.table.lines))))
    clock = read_clock(table)
    current.table.notes += clock.all_notes
    return clock.seconds, dict.fromkeys(tables, table.rows_among(current.table.row_ids))


def _on_own_times(
    current: Channel, amps: Array, cells: list[Channel], tables: list[Table]
) -> tuple[Array, dict[Table, Indices]]:
    """The current's times, with more where it is held, and the row of each table that holds at each of them."""
    source = current.table
    seconds = _seconds(tables)
    only_changes = source.keys.between_rows == "until-next" or bool(source.find(("last changed", "last updated")))
    holds = {table: np.inf if only_changes else _HELD_STEPS * _usual_step(seconds[table]) for table in tables}
    cell_steps = [_usual_step(seconds[cell.table], _SHORT_STEPS if only_changes else 50) for cell in cells]
    step = float(np.clip(np.median(cell_steps), *_STEP_LIMITS))

    def amps_at(moments: Array) -> Array:
        return np.append(amps, np.nan)[_last_rows(seconds[source], moments, holds[source])]

    times = np.unique(seconds[source])
    if only_changes:
        every_time = np.unique(np.concatenate(list(seconds.values())))
        if every_time[-1] > times[-1] + _POLL_SECONDS:
            times = np.append(times, every_time[-1])
        times = _filled(times, step, np.inf)
        times = _with_edges(times, amps_at(times))
        times = np.delete(times, _is_logger_off(times, amps_at(times), every_time))
        source.notes.append("each value is taken to hold until the next row of its series")
    else:
        times = _filled(times, step, holds[source])
        source.notes.append(f"each cell's last reading is taken at the times of {current.title}")
    delays = np.minimum(_POLL_SECONDS, np.diff(times, append=np.inf) / 2)
    rows = {table: _last_rows(seconds[table], times + delays, holds[table]) for table in tables}
    return times, rows | {source: _last_rows(seconds[source], times, holds[source])}


def common_time_base(channels: list[Channel], cells: list[Channel], others: list[Channel]) -> TimeBase:
    """The time base of the current among `channels`, for the `cells` and for the `others` that are used."""
    current = _current_channel([channel for channel in channels if channel not in cells] or channels)
    amps, has_unit = _amperes(current)
    tables = list(dict.fromkeys(channel.table for channel in (current, *cells, *others)))
    stamps = current.table.texts(_time_column(current.table))
    if all(table.texts(_time_column(table)) == stamps for table in tables):
        times, rows = _on_shared_times(current, tables)
    else:
        times, rows = _on_own_times(current, amps, cells, tables)
    amps = np.append(amps, np.nan)[rows[current.table]]
    kept = ~np.isnan(amps)
    if kept.sum() < 2:
        raise refusal(channels, f"has fewer than two values under {current.title}. Choose another with column.")
    table = _table_of(current, times[kept] - times[0], amps[kept], has_unit)
    table.lines = [current.table.lines[row] for row in rows[current.table][kept]]
    if not kept.all():
        table.notes.append(f"{np.sum(~kept):,} row(s) with no value under {current.title} are left out")
    return TimeBase(table, {source: places[kept] for source, places in rows.items()})
