"""Taking the drop that a cell's own balancing current causes out of its reading, by the cell's data sheet."""

import math
from typing import Annotated

from packemu.agents.controllers.view import Module
from packemu.agents.drivers.by_cell import CellDrive
from packemu.agents.estimation.cell_model import MAX_PAIRS
from packemu.agents.plain_records import zeroed
from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel

NEGLIGIBLE_VOLTS = 1e-12
"""A decay ends here, because subnormal numbers are very slow."""


class DropModel:
    """A resistance and some RC pairs."""

    resistance: float
    """0 if the readings are taken with balancing paused. The RC pairs' voltage outlasts such a pause."""
    pairs: int
    pair_resistance: Annotated[Array, MAX_PAIRS]
    pair_gain: Annotated[Array, MAX_PAIRS]
    """The share of the way to its steady voltage that a pair goes in a tick."""
    ticks_kept: int
    """A late reading needs the drop of the tick at which it was sampled. So each cell keeps this many drops."""


class Drop:
    """Of one cell."""

    pair_voltage: Annotated[Array, MAX_PAIRS]
    first_kept: int
    """Where the agent's memory has the drops of this cell's last ticks."""


def new_drop_model(module: Module, period: float, *, of_converter: bool) -> DropModel:
    """A converter's drop can pass the threshold, and would then move charge to and fro. So it is modelled in full."""
    model = zeroed(DropModel)
    model.resistance = 0.0 if module.pause_balancing else module.cell_resistance
    model.ticks_kept = module.sensor_delay_ticks + 1 if of_converter else 1
    pairs = module.cell.rc[:MAX_PAIRS] if module.cell and of_converter else ()
    model.pairs = len(pairs)
    for place, (resistance, time_constant) in enumerate(pairs):
        model.pair_resistance[place] = resistance
        model.pair_gain[place] = -math.expm1(-period / time_constant)
    return model


@inner_kernel
def _present_drop(model: DropModel, drop: Drop, current: float) -> float:
    """Take one tick, over which the cell has carried this current."""
    volts = model.resistance * current
    for pair in range(model.pairs):
        steady = model.pair_resistance[pair] * current
        drop.pair_voltage[pair] += model.pair_gain[pair] * (steady - drop.pair_voltage[pair])
        if abs(drop.pair_voltage[pair]) < NEGLIGIBLE_VOLTS:
            drop.pair_voltage[pair] = 0.0
        volts += drop.pair_voltage[pair]
    return volts


@inner_kernel
def without_drop(
    model: DropModel, drop: Drop, memory: list[float], drive: CellDrive, tick: int, reading: float
) -> float:
    """Take one tick, over which the cell has carried the current that `drive` gives."""
    memory[drop.first_kept + tick % model.ticks_kept] = _present_drop(model, drop, drive.current)
    when_sampled = memory[drop.first_kept + (tick + 1) % model.ticks_kept]
    return reading * (1.0 + model.resistance * drive.conductance) + when_sampled
