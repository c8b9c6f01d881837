"""A pack's own log: the time, the current and each cell's voltage, with what is unsound left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names, pack_sensors
from packemu.scenarios.tables.cell_columns import PackVoltage, UnclearCells, find_cells, pack_voltages, require_cells
from packemu.scenarios.tables.cell_voltages import POSSIBLE_VOLTS, Cells
from packemu.scenarios.tables.channels import Channel
from packemu.scenarios.tables.headers import Header
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack_files import PackFile, name_the_time, open_pack_file
from packemu.scenarios.tables.recording import Recording, recording_of
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.time_base import TimeBase, common_time_base

_NOTED_CELLS = 0.5
"""A pack voltage is noted if it differs from the cells' sum by this many cells, which rounds to one."""
_STAMP_SECONDS = 1.0
"""Rows that share a time were all logged within this long."""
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


def has_several_cells(path: Path, keys: FileSettings) -> bool:
    """Whether a file is a log of cells in series. One that cannot be read is not."""
    try:
        return find_cells(open_pack_file(path, keys, only_start=True).channels) is not None
    except UnclearCells:
        return True
    except ScenarioError:
        return False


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


def _add_witnesses(table: Table, total: Array, has_pack_voltage: bool, soc: Array | None) -> None:
    """Give the table the columns that show the current's sign, where it has none under their usual names."""
    if not has_pack_voltage:
        table.add_column(_SUM_HEADER, [f"{value:.0f}" for value in (1000 * total).tolist()])
        table.keys = table.keys.model_copy(update={"voltage_column": _SUM_HEADER.text})
    if soc is not None and not table.find(names.SOC):
        texts = ["" if np.isnan(value) else f"{value:.6e}" for value in soc.tolist()]
        table.add_column(Header("state of charge", "soc", None), texts)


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


def read_pack_log(path: Path, keys: FileSettings, cell_columns: Sequence[str] = ()) -> PackLog:
    """Read a log with a voltage for each cell.

    `keys` overrule what would be guessed. Each of `cell_columns` is a header, a pattern with * or ?, a range such as
    `V_1..V_96`, or several of these with commas between them.
    """
    file = open_pack_file(path, keys)
    cells = require_cells(file.channels, cell_columns)
    notes = [f"{len(cells.channels)} cells, from {cells.channels[0].title} to {cells.channels[-1].title}", *cells.notes]
    others = [channel for channel in file.channels if channel not in cells.channels] or file.channels
    packs = sorted(pack_voltages(others), key=lambda pack: abs(pack.typical - cells.typical_sum))[:1]
    soc_channel = pack_sensors.soc_channel(others)
    sensors = pack_sensors.temperature_channels(others)
    base = _time_base(file, cells, [*(pack.channel for pack in packs), *filter(None, [soc_channel]), *sensors])

    total = _sum_of(cells, base)
    for pack in packs:
        notes += _compare_sum(pack, base.aligned(pack.channel, pack.volts), total, len(cells.channels))
    soc = None
    if soc_channel and (own_soc := pack_sensors.read_soc(soc_channel, notes)) is not None:
        soc = base.aligned(soc_channel, own_soc)
    read = {channel: pack_sensors.read_kelvin(channel) for channel in sensors}
    kelvin = {channel: base.aligned(channel, values) for channel, (values, _) in read.items()}
    temperature = pack_sensors.typical_temperature(kelvin, all(named for _, named in read.values()), notes)

    table, every_row = base.table, base.table.row_ids
    has_pack_voltage = any(pack.matches(cells.typical_sum) and pack.channel.table is table for pack in packs)
    _add_witnesses(table, total, has_pack_voltage, soc)
    recording = recording_of(table)
    rows = recording.table.rows_among(every_row)
    time = _rising(recording.time, notes)
    voltages = np.empty((rows.size, len(cells.channels)))
    for at, (channel, volts) in enumerate(zip(cells.channels, cells.volts, strict=True)):
        voltages[:, at] = base.aligned(channel, volts)[rows]
    has_temperature = temperature is not None and not np.isnan(temperature[rows]).all()
    return PackLog(
        time=time,
        current=_current(recording, total[rows], notes),
        voltages=voltages,
        cell_columns=_headers(cells.channels),
        soc=None if soc is None else soc[rows],
        temperature=_without_holes(temperature[rows], time) if temperature is not None and has_temperature else None,
        notes=[*recording.table.notes, *notes],
    )
