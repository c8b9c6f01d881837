"""A pack's own log: the time, the current and each cell's voltage, with what is unsound left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import Header
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack import sensors
from packemu.scenarios.tables.pack.cell_columns import (
    PackVoltage,
    UnclearCells,
    find_cells,
    pack_voltages,
    require_cells,
)
from packemu.scenarios.tables.pack.cell_voltages import POSSIBLE_VOLTS, Cells
from packemu.scenarios.tables.pack.channels import Channel
from packemu.scenarios.tables.pack.files import PackFile, name_the_time, open_pack_file
from packemu.scenarios.tables.pack.notes import CellWarning
from packemu.scenarios.tables.pack.time_base import TimeBase, common_time_base
from packemu.scenarios.tables.recording import Recording, recording_of
from packemu.scenarios.tables.records import Indices, release_memory
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import voltage_column

_NOTED_CELLS = 0.5
"""A pack voltage is noted if it differs from the cells' sum by this many cells, which rounds to one."""
_STAMP_SECONDS = 1.0
"""Rows that share a time were all logged within this long."""
_SHORTEST_STEP = 0.005
"""No BMS logs all its cells more often. A time that seems to is in days or hours."""
_SUM_HEADER = Header("sum of the cells", "voltage", "mV")


@dataclass(frozen=True)
class PackLog:
    """One value a row, in SI units."""

    time: Array
    """From 0, and strictly rising. Gaps stay as they are."""
    current: Array
    """Positive discharges. It is always finite."""
    voltages: Array
    """Rows by cells, with the cells in numeric order. NaN where a reading is missing or impossible."""
    cell_columns: list[str]
    """Each cell's header."""
    soc: Array | None
    """The BMS's own state of charge, from 0 to 1. NaN where it is unsound."""
    temperature: Array | None
    """A typical cell's. None if the log has none that can be believed."""
    notes: list[str]
    """How the log was read, and what was assumed or left out."""


def _is_the_sum(text: str) -> bool:
    return text.strip().casefold() == _SUM_HEADER.text


def _open(path: Path, keys: FileSettings, *, only_start: bool = False) -> PackFile:
    """A refusal may advise ignoring the sum of the cells, which is no column of the file."""
    ignored = tuple(text for text in keys.ignore_columns if not _is_the_sum(text))
    return open_pack_file(path, keys.model_copy(update={"ignore_columns": ignored}), only_start=only_start)


def has_several_cells(path: Path, keys: FileSettings) -> bool:
    """Whether a file is a log of cells in series. One that cannot be read is not."""
    try:
        return find_cells(_open(path, keys, only_start=True).channels) is not None
    except UnclearCells:
        return True
    except ScenarioError:
        return False


def _leave_out_cut_rows(table: Table, cells: Cells, notes: list[str]) -> None:
    """In a row that lacks fields, a number may lack digits or be under the wrong cell."""
    rows = table.rows_cut_short(max(channel.index for channel in cells.channels))
    for volts in cells.volts:
        volts[rows] = np.nan
    if rows.size:
        notes.append(
            f"the cells' voltages are left out in {rows.size:,} row(s) with too few fields, "
            f"the first at line {table.lines[rows[0]]}"
        )


def _refuse_hasty_clock(recording: Recording) -> None:
    step = float(np.median(np.diff(np.unique(recording.time))))
    if step < _SHORTEST_STEP and not recording.table.keys.time_unit:
        raise recording.table.error(
            f"would have a row every {step:.2g} s, which is too fast for a pack's log. "
            "Set time_unit to the unit of its time, such as day, h or s."
        )


def _time_base(file: PackFile, cells: Cells, others: list[Channel]) -> TimeBase:
    if file.table is None:
        return common_time_base(file.channels, cells.channels, others)
    name_the_time(file.table)
    return TimeBase(file.table, {file.table: np.arange(len(file.table.lines))})


def _without_holes(values: Array, time: Array) -> Array:
    is_known = ~np.isnan(values)
    return np.interp(time, time[is_known], values[is_known])


def _sum_of(cells: Cells, base: TimeBase) -> Array:
    """The cells' voltage in series at each row. A missing reading is taken from the rows around it."""
    rows = np.arange(len(base.table.lines), dtype=float)
    total = np.zeros(rows.size)
    for channel, volts in zip(cells.channels, cells.volts, strict=True):
        aligned = base.aligned(channel, volts)
        if np.isnan(aligned).all():
            raise base.table.error(
                f"{channel.title} has no sound reading at any time that has a current. "
                "Export all columns for the same period, or leave that one out with ignore_columns."
            )
        total += _without_holes(aligned, rows)
    return total


def _compare_sum(pack: PackVoltage, pack_volts: Array, total: Array, count: int) -> list[str]:
    """A note if the pack's voltage is not that of its cells."""
    if np.isnan(pack_volts).all() or (pack.typical < POSSIBLE_VOLTS[1] and not pack.matches(float(np.median(total)))):
        return []
    excess = float(np.nanmedian(pack_volts - total))
    in_cells = abs(excess) * count / float(np.median(total))
    if in_cells < _NOTED_CELLS:
        return []
    side, doubt = ("above", "some may have no column") if excess > 0 else ("below", "some may not be in the string")
    return [
        f"{pack.channel.title} is {abs(excess):.1f} V {side} the sum of the {count} cells, "
        f"which is the voltage of {in_cells:.1f} cell(s), so {doubt}"
    ]


def _add_sum(table: Table, total: Array) -> None:
    """Let the cells show the current's sign, as a column of the pack's voltage would."""
    table.add_column(_SUM_HEADER, [f"{value:.0f}" for value in (1000 * total).tolist()])
    table.keys = table.keys.model_copy(update={"voltage_column": _SUM_HEADER.text})


def _add_soc(table: Table, channel: Channel, soc: Array) -> None:
    """Let a state of charge show the current's sign, although it has an unusual name or is from another table."""
    texts = ["" if np.isnan(value) else f"{value:.6e}" for value in soc.tolist()]
    table.add_column(Header(channel.name, "soc", None), texts)


def _rising(time: Array, notes: list[str]) -> Array:
    """The times from 0, with the rows that share one spread over the moment after it."""
    time = time - float(time[0])
    distinct, first, group, counts = np.unique(time, return_index=True, return_inverse=True, return_counts=True)
    if distinct.size == time.size:
        return time
    notes.append(f"{time.size - distinct.size:,} row(s) repeat the time of the row before, and are put just after it")
    room = np.minimum(np.diff(distinct, append=np.inf), _STAMP_SECONDS)
    spread: Array = time + (room / counts)[group] * (np.arange(time.size) - first[group])
    return spread


def _current(recording: Recording, total: Array, notes: list[str]) -> Array:
    if recording.unit == "A":
        return recording.values
    notes.append("the current is the power divided by the sum of the cells")
    return recording.values / total


def _headers(channels: list[Channel]) -> list[str]:
    texts = [channel.header.text for channel in channels]
    return texts if len(set(texts)) == len(texts) else [channel.name for channel in channels]


def _temperature(thermometers: list[Channel], base: TimeBase, notes: list[str]) -> Array | None:
    read = {channel: sensors.read_kelvin(channel) for channel in thermometers}
    kelvin = {channel: base.aligned(channel, values) for channel, (values, _) in read.items()}
    return sensors.typical_temperature(kelvin, all(has_unit for _, has_unit in read.values()), notes)


def _at_rows(temperature: Array | None, rows: Indices, time: Array) -> Array | None:
    """The temperature at these rows. It changes slowly, so a missing one is taken from the rows around it."""
    if temperature is None or np.isnan(temperature[rows]).all():
        return None
    return _without_holes(temperature[rows], time)


def _voltages(cells: Cells, base: TimeBase, rows: Indices) -> Array:
    voltages = np.empty((rows.size, len(cells.channels)))
    for at, (channel, volts) in enumerate(zip(cells.channels, cells.volts, strict=True)):
        voltages[:, at] = base.aligned(channel, volts)[rows]
    return voltages


def _read(path: Path, keys: FileSettings, cell_columns: Sequence[str]) -> PackLog:
    file = _open(path, keys)
    cells = require_cells(file.channels, cell_columns)
    notes = [f"{len(cells.channels)} cells, from {cells.span}", *cells.notes]
    if file.table:
        _leave_out_cut_rows(file.table, cells, notes)
    pack = min(pack_voltages(file.channels), key=lambda pack: abs(pack.typical - cells.typical_sum), default=None)
    soc_channel = sensors.soc_channel(file.channels)
    # A header such as "Cell C" or "Cell A" also reads as a temperature or a current.
    thermometers = [one for one in sensors.temperature_channels(file.channels) if one not in cells.channels]
    for channel in cells.channels if file.table else ():
        channel.table.ignore(channel.index)
    helpers = [pack.channel if pack else None, soc_channel, *thermometers]
    base = _time_base(file, cells, [channel for channel in helpers if channel])
    table, every_row = base.table, base.table.row_ids

    total = _sum_of(cells, base)
    if pack:
        notes += map(
            CellWarning, _compare_sum(pack, base.aligned(pack.channel, pack.volts), total, len(cells.channels))
        )
    has_own_voltage = pack and pack.matches(cells.typical_sum) and pack.channel.table is table
    if not (has_own_voltage and voltage_column(table) is not None) and not any(map(_is_the_sum, keys.ignore_columns)):
        _add_sum(table, total)
    soc = None
    if soc_channel and (own_soc := sensors.read_soc(soc_channel, notes)) is not None:
        soc = base.aligned(soc_channel, own_soc)
        if not table.find(names.SOC):
            _add_soc(table, soc_channel, soc)
    temperature = _temperature(thermometers, base, notes)

    recording = recording_of(table)
    _refuse_hasty_clock(recording)
    rows = recording.table.rows_among(every_row)
    time = _rising(recording.time, notes)
    current = _current(recording, total[rows], notes)
    return PackLog(
        time=time,
        current=current,
        voltages=_voltages(cells, base, rows),
        cell_columns=_headers(cells.channels),
        soc=None if soc is None else soc[rows],
        temperature=_at_rows(temperature, rows, time),
        notes=[*recording.table.notes, *notes],
    )


def read_pack_log(path: Path, keys: FileSettings, cell_columns: Sequence[str] = ()) -> PackLog:
    """Read a log with a voltage for each cell.

    `keys` overrule what would be guessed. Each of `cell_columns` is a header, a pattern with * or ?, a range such as
    `V_1..V_96`, or several of these with commas between them.
    """
    log = _read(path, keys, cell_columns)
    release_memory()
    return log
