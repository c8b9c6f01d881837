"""Choosing the channels that are a pack's cells, by their names, their values and the pack's own voltage."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import names
from packemu.scenarios.tables.headers import measures
from packemu.scenarios.tables.pack import cell_names
from packemu.scenarios.tables.pack.cell_voltages import POSSIBLE_VOLTS, USUAL_VOLTS, Cells, is_mostly_usual, read_cells
from packemu.scenarios.tables.pack.channels import Channel, choose, listing, refusal, titles
from packemu.scenarios.tables.pack.notes import CellWarning

SUM_TOLERANCE = 0.1
"""Within this share, a pack's voltage is that of the cells. Cables and a few cells with no column make up the rest."""
_HIGHEST_VOLTS = 1500
"""No pack has more, so a larger number with no unit is in mV."""
_SAME_VOLTS = 0.0006
"""Two columns of one reading differ by no more than the rounding to a millivolt."""
_LIKE_PACK_VOLTAGE = re.compile(r"(total|pack|batt\w*|bms|sum|gesamt) ?(volt(s|age)?|spannung)( m?v)?$")


class UnclearCells(ScenarioError):
    """A log of several cells, in which the user must say which columns they are. The caller adds how."""


@dataclass(frozen=True)
class PackVoltage:
    """A channel that is named like the voltage of the whole."""

    channel: Channel
    volts: Array
    typical: float

    def matches(self, total: float) -> bool:
        """Whether this is the voltage of cells whose usual sum is `total`."""
        return abs(self.typical / total - 1) < SUM_TOLERANCE


def pack_voltages(channels: list[Channel]) -> list[PackVoltage]:
    """The channels that may be the pack's voltage."""
    found = []
    for channel in choose(
        channels, "voltage_column", names.VOLTAGE, lambda words: bool(_LIKE_PACK_VOLTAGE.search(words))
    ):
        if channel.unit and not measures(channel.unit, "V"):
            continue
        volts = channel.readings("V", channel.unit)[0]
        volts[~(volts > 0)] = np.nan
        if np.isnan(volts).all():
            continue
        if not channel.unit and np.nanmedian(volts) > _HIGHEST_VOLTS:
            volts /= 1000
        found.append(PackVoltage(channel, volts, float(np.nanmedian(volts))))
    return found


def _are_same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=_SAME_VOLTS, equal_nan=True)


def _unclear(cells: Cells, problem: str) -> UnclearCells:
    return UnclearCells(str(refusal(cells.channels, f"{problem}.")))


def _each_once(cells: Cells) -> Cells:
    """The cells without the columns that only repeat another."""
    first: dict[cell_names.Position, int] = {}
    for at, channel in enumerate(cells.channels):
        original = first.setdefault(cell_names.position(channel), at)
        if original != at and not _are_same(cells.volts[original], cells.volts[at]):
            twice = f"{cells.channels[original].title} and {channel.title}"
            raise _unclear(cells, f"has two columns with the same number and different values, {twice}")
    kept = first.values()
    return replace(cells, channels=[cells.channels[at] for at in kept], volts=[cells.volts[at] for at in kept])


def _is_a_string(cells: Cells, totals: list[PackVoltage]) -> bool:
    """A cycler's further voltages are cells only if they add up to more than one cell, or to its own voltage."""
    if len(cells.channels) < 2 or not is_mostly_usual(cells):
        return False
    if cell_names.says_cell(cells.channels[0]) or any(total.matches(cells.typical_sum) for total in totals):
        return True
    if totals:
        return any(total.typical > POSSIBLE_VOLTS[1] for total in totals)
    return "aux" not in cells.channels[0].words


def _likeliest(candidates: list[Cells], totals: list[PackVoltage]) -> Cells:
    adding_up = [cells for cells in candidates if any(total.matches(cells.typical_sum) for total in totals)]
    likely = adding_up or candidates
    likely = [cells for cells in likely if cell_names.says_cell(cells.channels[0])] or likely
    best = likely[0]
    for other in likely[1:]:
        if len(other.volts) != len(best.volts) or not all(map(_are_same, best.volts, other.volts)):
            raise _unclear(best, f"has two sets of columns that may be the cells, {best.span} and {other.span}")
    best.notes.extend(f"{other.span} are not taken for cells" for other in candidates if other is not best)
    return best


def _check_modules(cells: Cells, totals: list[PackVoltage]) -> None:
    """Refuse modules that are side by side, and note where only the names suggest that they are in series."""
    modules = Counter(cell_names.position(channel)[:-1] for channel in cells.channels)
    if len(modules) < 2 or any(total.matches(cells.typical_sum) for total in totals):
        return
    for strings in range(2, len(modules) + 1):
        for total in totals:
            if len(modules) % strings == 0 and total.matches(cells.typical_sum / strings):
                raise _unclear(
                    cells,
                    f"seems to have {strings} strings in parallel, since {cells.span} add up to "
                    f"{cells.typical_sum:.1f} V and {total.channel.title} is {total.typical:.1f} V",
                )
    cells.notes.append(f"the {len(modules)} groups of cells are taken to be in series")


def find_cells(channels: list[Channel]) -> Cells | None:
    """The cells that the names and the values show. None if there are not several."""
    families = cell_names.families(channels)
    if not families:
        return None
    totals = pack_voltages(channels)
    read = [_each_once(read_cells(family)) for family in families]
    candidates = [cells for cells in read if _is_a_string(cells, totals)]
    if not candidates:
        return None
    cells = _likeliest(candidates, totals)
    _check_modules(cells, totals)
    family = next(family for family in families if cells.channels[0] in family)
    for before, after in cell_names.skips(family):
        note = f"no column is numbered between {before.title} and {after.title}, so a cell may be missing"
        cells.notes.append(CellWarning(note))
    return cells


def require_cells(channels: list[Channel], asked: Sequence[str]) -> Cells:
    """The cells that `--cell-columns` names, or else those that the log shows."""
    low, high = USUAL_VOLTS
    usual = f"A cell's column is mostly within {low} to {high} V, in V or in mV."
    if not any(text.strip(", ") for text in asked):
        try:
            cells = find_cells(channels)
        except UnclearCells as doubt:
            fix = "Name the cells of one string with --cell-columns, as headers or as a pattern with *."
            raise ScenarioError(f"{doubt} {fix}") from None
        if cells:
            return cells
        problem = "has no numbered columns of cells' voltages"
        raise refusal(channels, f"{problem}. {usual} {listing(channels)} Name the cells with --cell-columns.")
    named, others = cell_names.asked_cells(channels, asked)
    cells = read_cells(named)
    if len(cells.channels) < 2 or not is_mostly_usual(cells):
        problem = f"has fewer than two cells' voltages under {titles(named)}"
        raise refusal(channels, f"{problem}. {usual} Name every cell with --cell-columns.")
    if others:
        cells.notes.append(f"these columns fit --cell-columns, but by their names are not cells: {titles(others)}")
    return cells
