"""Each module's status, which is the extremes of its readings, and what of that has reached the contactor's module."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array, Indices, Mask, Records, records
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap, cells_of
from packemu.core.signals import NOTHING, Readings, StatusHeard

EXTREMES = 4
HIGHEST_VOLTAGE, LOWEST_VOLTAGE, HIGHEST_TEMPERATURE, LOWEST_TEMPERATURE = range(EXTREMES)


class Reading:
    """One extreme reading."""

    value: float
    """In volts or °C. NaN is no reading."""
    cell: int
    """From 0."""
    sampled_at: int
    """The tick."""


class Statuses(NamedTuple):
    """What the modules have sent, and what protection holds of it."""

    readings: Readings
    modules: ModuleMap
    is_sensed: Mask
    """By cell: whether a voltage sensor reads it."""
    needs_temperature: bool
    sensor_delay: int
    heard: StatusHeard
    sent_values: Array
    """A ring of the last ticks. Each has a row of extremes for each module, as `sent_cells` has."""
    sent_cells: NDArray[np.int32]
    sent_complete_at: NDArray[np.int32]
    """The same ring. By module: the last tick at which all of its sensors took a sample that it got."""
    held: Records[Reading]
    """By module and extreme: the newest that protection has heard."""
    held_complete_at: Indices
    extremes: Records[Reading]
    """Of all that it holds."""


def new_statuses(
    readings: Readings, modules: ModuleMap, is_sensed: Mask, heard: StatusHeard, sensor_delay: int, *, thermal: bool
) -> Statuses:
    """Before anything is sent. `thermal` says whether protection uses the temperatures."""
    ring = heard.history_ticks, modules.cell_count.size
    held = records(Reading, modules.cell_count.size, EXTREMES)
    held["value"] = math.nan
    return Statuses(
        readings=readings,
        modules=modules,
        is_sensed=is_sensed,
        needs_temperature=thermal,
        sensor_delay=sensor_delay,
        heard=heard,
        sent_values=np.zeros((*ring, EXTREMES)),
        sent_cells=np.zeros((*ring, EXTREMES), np.int32),
        sent_complete_at=np.zeros(ring, np.int32),
        held=held,
        held_complete_at=np.zeros(modules.cell_count.size, np.int64),
        extremes=records(Reading, EXTREMES),
    )


@inner_kernel
def sign_of(extreme: int) -> float:
    """1 for a highest value, and −1 for a lowest one."""
    return -1.0 if extreme % 2 else 1.0


@inner_kernel
def _is_further_out(extreme: int, value: float, so_far: float) -> bool:
    return math.isnan(so_far) or sign_of(extreme) * (value - so_far) > 0.0


@inner_kernel
def _write_status(statuses: Statuses, module: int, tick: int) -> None:
    readings, row = statuses.readings, tick % statuses.heard.history_ticks
    for extreme in range(EXTREMES):
        values = readings.voltage if extreme <= LOWEST_VOLTAGE else readings.temperature
        furthest, at_cell = math.nan, 0
        for cell in cells_of(statuses.modules, module):
            if _is_further_out(extreme, values[cell], furthest):
                furthest, at_cell = values[cell], cell
        statuses.sent_values[row, module, extreme] = furthest
        statuses.sent_cells[row, module, extreme] = at_cell
    is_complete = tick >= statuses.sensor_delay
    for cell in cells_of(statuses.modules, module):
        is_complete &= not (statuses.is_sensed[cell] and math.isnan(readings.voltage[cell]))
        is_complete &= not (statuses.needs_temperature and math.isnan(readings.temperature[cell]))
    before = statuses.sent_complete_at[(tick - 1) % statuses.heard.history_ticks, module]
    statuses.sent_complete_at[row, module] = tick - statuses.sensor_delay if is_complete else before


@inner_kernel
def _take_status(statuses: Statuses, module: int, sent_at: int) -> None:
    """A module that has no reading at all leaves protection with its last one."""
    row = sent_at % statuses.heard.history_ticks
    statuses.held_complete_at[module] = statuses.sent_complete_at[row, module]
    for extreme in range(EXTREMES):
        if not math.isnan(statuses.sent_values[row, module, extreme]):
            held = statuses.held[module, extreme]
            held.value = statuses.sent_values[row, module, extreme]
            held.cell = statuses.sent_cells[row, module, extreme]
            held.sampled_at = sent_at - statuses.sensor_delay


@inner_kernel
def update_statuses(statuses: Statuses, tick: int) -> None:
    """Write this tick's status of each module, take those that have arrived, and find the pack's extremes."""
    for module in range(statuses.held_complete_at.size):
        _write_status(statuses, module, tick)
        sent_at = statuses.heard.sent_at[module]
        if sent_at != NOTHING and tick - sent_at < statuses.heard.history_ticks:
            _take_status(statuses, module, sent_at)
    for extreme in range(EXTREMES):
        furthest = 0
        for module in range(1, statuses.held_complete_at.size):
            if _is_further_out(extreme, statuses.held[module, extreme].value, statuses.held[furthest, extreme].value):
                furthest = module
        statuses.extremes[extreme] = statuses.held[furthest, extreme]
