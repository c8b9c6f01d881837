"""The tables of `charge_limit` and `discharge_limit`, as compiled code reads them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array, Records, records
from packemu.core.kernels import inner_kernel
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.cells.tables import locate
from packemu.plant.protection.settings import CurrentLimit
from packemu.plant.protection.status import HIGHEST_TEMPERATURE, LOWEST_TEMPERATURE, Reading


class _Table:
    extreme: int
    start: int
    size: int


class CurrentLimits(NamedTuple):
    """The tables of one direction. Their points follow each other in `readings` and `currents`."""

    tables: Records[_Table]
    readings: Array
    currents: Array


def new_current_limits(written: Sequence[CurrentLimit], voltage_extreme: int) -> CurrentLimits:
    """A table over temperature becomes two, one for each extreme."""
    places: list[tuple[int, int, int]] = []
    readings: list[float] = []
    currents: list[float] = []
    for table in written:
        extremes = [voltage_extreme] if table.voltage else [HIGHEST_TEMPERATURE, LOWEST_TEMPERATURE]
        places += [(extreme, len(readings), len(table.current)) for extreme in extremes]
        readings += [reading - (0.0 if table.voltage else ZERO_CELSIUS) for reading, _ in table.points()]
        currents += [current for _, current in table.points()]
    tables = records(_Table, len(places))
    tables[:] = places
    return CurrentLimits(tables, np.array(readings, float), np.array(currents, float))


@inner_kernel
def least_limit(limits: CurrentLimits, extremes: Records[Reading]) -> float:
    """In amperes. A table for which there is no reading yet sets no limit."""
    least = math.inf
    for place in range(len(limits.tables)):
        table = limits.tables[place]
        reading = extremes[table.extreme].value
        if math.isnan(reading):
            continue
        point, share = locate(limits.readings, table.start, table.size, reading)
        below = limits.currents[table.start + point]
        above = limits.currents[table.start + min(point + 1, table.size - 1)]
        least = min(least, below + share * (above - below))
    return least
