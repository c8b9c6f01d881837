"""The cell as an agent models it, from the data sheet alone. Positive current discharges it.

    terminal voltage = OCV(soc) + half_gap(soc)·hysteresis − drop
    drop             = factor(temperature)·(R₀·current + Σ R_k·current filtered by τ_k)

The curves are in one flat table of evenly spaced points, so that a look-up needs no search.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel, shared_kernel

if TYPE_CHECKING:  # the controllers import this file
    from packemu.agents.controllers.view import DataSheet

Table = Sequence[float]

STEPS = 1000
COLDEST, HOTTEST = -50, 100
OCV_AT, HALF_GAP_AT, FACTOR_AT = 0, STEPS + 1, 2 * (STEPS + 1)
"""Where each curve begins in the table. The factor on the resistances has a point for each °C."""
MAX_PAIRS = 4
"""Any faster RC pairs are added to the series resistance."""


class CellModel:
    """The constants of a cell, for one length of tick."""

    capacity: float
    """In As. Estimates of charge are multiples of it."""
    period: float
    first_soc: float
    steps_per_soc: float
    empty_soc: float
    full_soc: float
    """These two are the ends of the voltage window."""
    highest_voltage: float
    hysteresis_rate: float
    resistance: float
    pairs: int
    pair_resistance: Annotated[Array, MAX_PAIRS]
    pair_decay: Annotated[Array, MAX_PAIRS]
    pair_lag: Annotated[Array, MAX_PAIRS]
    """The share of a change of current, spread evenly over a tick, that the pair has still to follow."""
    slowest_pair: float
    """Its time constant."""
    unseen_drop: float
    """What a current of 1 C that flows only between two readings leaves on the RC pairs."""
    voltage_accuracy: float
    """The standard deviation of a voltage sensor's fixed error."""


@lru_cache(maxsize=4)
def _tabulate(*curves: tuple[float, ...]) -> tuple[float, ...]:
    soc, voltage, hysteresis, temperatures, factors = curves
    points = np.linspace(soc[0], soc[-1], STEPS + 1)
    ocv = np.maximum.accumulate(np.interp(points, soc, voltage))  # measured curves wiggle
    factor = np.interp(np.arange(COLDEST, HOTTEST + 1), temperatures, factors)
    return tuple(np.concatenate([ocv, np.interp(points, soc, hysteresis) / 2, factor]).tolist())


def describe_cell(model: CellModel, sheet: "DataSheet", period: float, voltage_accuracy: float) -> Table:
    """Fill `model`, and return the table that goes with it."""
    by_temperature = zip(*sheet.resistance_by_temperature or [(25.0, 1.0)], strict=True)
    table = _tabulate(*map(tuple, (sheet.soc, sheet.voltage, sheet.hysteresis, *by_temperature)))
    model.capacity, model.period, model.voltage_accuracy = sheet.capacity, period, voltage_accuracy
    model.first_soc, model.steps_per_soc = sheet.soc[0], STEPS / (sheet.soc[-1] - sheet.soc[0])
    model.empty_soc, model.full_soc = (soc_at(model, table, v) for v in (sheet.min_voltage, sheet.max_voltage))
    model.highest_voltage, model.hysteresis_rate = max(table[STEPS], sheet.max_voltage), sheet.hysteresis_rate
    pairs = sorted(sheet.rc, key=lambda pair: -pair[1])
    model.resistance = sheet.resistance + sum(resistance for resistance, _ in pairs[MAX_PAIRS:])
    model.pairs, model.slowest_pair = len(pairs[:MAX_PAIRS]), pairs[0][1] if pairs else 0.0
    for place, (resistance, time_constant) in enumerate(pairs[:MAX_PAIRS]):
        followed = -math.expm1(-period / time_constant)
        model.pair_resistance[place], model.pair_decay[place] = resistance, 1 - followed
        model.pair_lag[place] = followed * time_constant / period
        model.unseen_drop += resistance * followed * one_c(model)
    return table


@inner_kernel
def one_c(model: CellModel) -> float:
    """The current that empties the cell in an hour."""
    return model.capacity / 3600


@inner_kernel
def open_circuit_voltage(model: CellModel, table: Table, soc: float) -> float:
    """Beyond its ends the curve goes straight on, so that an estimate that has strayed there is drawn back."""
    place = (soc - model.first_soc) * model.steps_per_soc
    step = int(min(max(place, 0.0), STEPS - 1.0))
    return table[OCV_AT + step] + (place - step) * (table[OCV_AT + step + 1] - table[OCV_AT + step])


@inner_kernel
def half_gap(model: CellModel, table: Table, soc: float) -> float:
    """Half of the gap between the charge and discharge curves."""
    return table[HALF_GAP_AT + int(min(max((soc - model.first_soc) * model.steps_per_soc + 0.5, 0.0), STEPS + 0.0))]


@inner_kernel
def resistance_factor(table: Table, temperature: float) -> float:
    """The factor on all resistances at this many °C."""
    place = min(max(temperature - COLDEST, 0.0), HOTTEST - COLDEST - 1.0)
    step = int(place)
    return table[FACTOR_AT + step] + (place - step) * (table[FACTOR_AT + step + 1] - table[FACTOR_AT + step])


@shared_kernel
def soc_at(model: CellModel, table: Table, voltage: float) -> float:
    """The state of charge with this open-circuit voltage, or the nearer end of the curve."""
    low, high = 0, STEPS
    while high - low > 1:
        middle = (low + high) // 2
        if table[OCV_AT + middle] <= voltage:
            low = middle
        else:
            high = middle
    rise = max(table[OCV_AT + high] - table[OCV_AT + low], 1e-12)
    return model.first_soc + (low + min(max((voltage - table[OCV_AT + low]) / rise, 0.0), 1.0)) / model.steps_per_soc
