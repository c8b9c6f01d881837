"""Reading channels as cells' voltages: their unit, their sign, and the readings that no cell can give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.scenarios.tables.headers import factor
from packemu.scenarios.tables.numbers import rounded
from packemu.scenarios.tables.pack.channels import Channel, titles
from packemu.scenarios.tables.pack.notes import CellFault, CellWarning

USUAL_VOLTS = (1.1, 4.6)
"""Where a working cell is, from an empty LTO cell to a full NMC cell. A flag of 0 or 1 is outside."""
POSSIBLE_VOLTS = (0.1, 4.9)
"""A failing cell may go this far. Beyond are the 0 V of a lost reading, and the 5 V at the end of a sensor's range."""
GLITCH_VOLTS = 1.0
"""No cell jumps this far for one reading and then comes back."""
_LEAST_SHARE = 0.01
"""An input with no cell may show a few usual voltages by chance, but fewer than this share of what a cell shows."""


@dataclass(frozen=True)
class Cells:
    """Channels that hold cells' voltages, in the cells' order."""

    channels: list[Channel]
    volts: list[Array]
    """For each row of each channel's own table, with NaN where a reading is missing or impossible."""
    notes: list[str]

    @property
    def span(self) -> str:
        """How a message names these cells."""
        return f"{self.channels[0].title} to {self.channels[-1].title}"

    @cached_property
    def typical_sum(self) -> float:
        """The voltage that these cells usually have in series."""
        return float(sum(np.nanmedian(volts) for volts in self.volts))


def _within(values: Array, limits: tuple[float, float]) -> NDArray[np.bool_]:
    return (values >= limits[0]) & (values <= limits[1])


def glitches(values: Array, least_jump: float) -> NDArray[np.bool_]:
    """Where one value, which may be held over several rows, is far above or far below those on both its sides."""
    rows = np.flatnonzero(~np.isnan(values))
    is_new = np.diff(values[rows], prepend=np.nan) != 0
    jumps = np.diff(values[rows[is_new]])
    is_large = np.abs(jumps) > least_jump
    is_glitch = np.zeros(is_new.sum(), bool)
    is_glitch[1:-1] = is_large[:-1] & is_large[1:] & (jumps[:-1] * jumps[1:] < 0)
    found = np.zeros(values.size, bool)
    found[rows] = is_glitch[np.cumsum(is_new) - 1]
    return found


def _count_usual(volts: Array) -> int:
    return int(_within(np.abs(volts), USUAL_VOLTS).sum())


def _are_millivolts(columns: list[Array]) -> bool:
    """Whole numbers are never volts, but may be codes of a cell's state."""
    as_volts = sum(_count_usual(values[values != np.round(values)]) for values in columns)
    return sum(_count_usual(values / 1000) for values in columns) >= as_volts


def _in_volts(channels: list[Channel], notes: list[str]) -> list[Array]:
    """The values show their unit, since volts and millivolts are far apart. So 3,301 is 3.301 V in either."""
    read = {channel: channel.readings("V", None)[0] for channel in channels}
    for unit in dict.fromkeys(channel.unit for channel in channels):
        group = [channel for channel in channels if channel.unit == unit]
        scale = 1e-3 if _are_millivolts([read[channel] for channel in group]) else 1.0
        if scale != 1:
            read |= {channel: rounded(read[channel] * scale) for channel in group}
        is_as_stated = (factor(unit, "V") if unit else 1.0) == scale
        if not is_as_stated and any(_count_usual(read[channel]) for channel in group):
            notes.append(f"the cells' voltages are taken to be in {'V' if scale == 1 else 'mV'}, as their size shows")
    return list(read.values())


def _mend(columns: list[Array], notes: list[str]) -> None:
    """Drop the minus signs that are only marks, and put NaN for each impossible reading."""
    marked = missing = impossible = 0
    for volts in columns:
        missing += int(np.isnan(volts).sum())
        is_marked = _within(-volts, USUAL_VOLTS)
        marked += int(is_marked.sum())
        volts[is_marked] *= -1
        had_number = ~np.isnan(volts)
        volts[~_within(volts, POSSIBLE_VOLTS)] = np.nan
        volts[glitches(volts, GLITCH_VOLTS)] = np.nan
        impossible += int((had_number & np.isnan(volts)).sum())
    if marked:
        notes.append(f"{marked:,} cell voltage(s) have a minus sign, which is taken as a mark of bleeding and dropped")
    if missing:
        notes.append(f"{missing:,} cell voltage(s) are empty or text, and are left out")
    if impossible:
        low, high = POSSIBLE_VOLTS
        notes.append(
            f"{impossible:,} impossible cell voltage(s) are left out: they are not within {low} to {high} V, "
            f"or they jump by over {GLITCH_VOLTS:g} V and back"
        )


def read_cells(channels: list[Channel]) -> Cells:
    """Those of these channels that hold a cell's voltage, which may be none."""
    notes: list[str] = []
    columns = _in_volts(channels, notes)
    counts = [_count_usual(volts) for volts in columns]
    # A series has rows only at its changes, so each channel is judged by its own length.
    shares = [count / volts.size for count, volts in zip(counts, columns, strict=True)]
    used = [at for at, share in enumerate(shares) if share > _LEAST_SHARE * max(shares)]
    if unused := [channel for at, channel in enumerate(channels) if at not in used]:
        note = f"{len(unused):,} column(s) do not hold a cell's voltage, and are left out: {titles(unused)}"
        # A BMS's spare inputs come last. One between two cells may be a dead cell.
        are_last = used == list(range(len(used)))
        notes.append(CellWarning(note) if are_last else CellFault(note))
    columns = [columns[at] for at in used]
    _mend(columns, notes)
    return Cells([channels[at] for at in used], columns, notes)


def is_mostly_usual(cells: Cells) -> bool:
    """Whether the channels usually hold a working cell's voltage, and do not only pass through that range."""
    return bool(cells.channels) and USUAL_VOLTS[0] <= cells.typical_sum / len(cells.channels) <= USUAL_VOLTS[1]
