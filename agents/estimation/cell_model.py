"""The cell as an agent models it, from the data sheet alone. Positive current discharges it.

    terminal voltage = OCV(soc) + half_gap(soc)·hysteresis − drop
    drop             = factor(temperature)·(R₀·current + Σ R_k·current filtered by τ_k)
    d hysteresis/dt  = −γ·|current|/capacity·(hysteresis + sign current)      (Plett, J. Power Sources 134, 2004)

The curves are in one flat table of evenly spaced points, so that a look-up needs no search.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np

from packemu.core.arrays import Array
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.units import HOUR

if TYPE_CHECKING:  # the controllers import this file
    from packemu.agents.controllers.view import DataSheet

Table = Sequence[float]

STEPS = 1000
COLDEST, HOTTEST = -50, 100
OCV_AT, HALF_GAP_AT, FACTOR_AT = 0, STEPS + 1, 2 * (STEPS + 1)
"""Where each curve begins in the table. The factor on the resistances has a point for each °C."""
MAX_PAIRS = 4
"""Any faster RC pairs are added to the series resistance."""
LEAST_DROP = 0.001
"""Volts at 1 C. The true resistance is learned as a factor on the data sheet's, so that must not be zero."""
PLATEAU_STEPS, PLATEAU_RISE = STEPS // 10, 0.022
"""A plateau rises by less than these volts over a tenth of the curve. LFP has 4 mV, and NMC at least 28 mV."""
FLATTEST_SLOPE = 0.04
"""Volts over the whole capacity, as in the middle of LFP's curve."""
RESTING_C_RATE = 0.01
"""A smaller reading of current may be its sensor's own error."""


class CellModel:
    """The constants of a cell, for one length of tick."""

    capacity: float
    """In As."""
    one_c: float
    """The current that empties the cell in an hour."""
    period: float
    charge_per_ampere: float
    """In a tick."""
    first_soc: float
    last_soc: float
    steps_per_soc: float
    empty_soc: float
    full_soc: float
    """These two are the ends of the voltage window."""
    lowest_voltage: float
    highest_voltage: float
    """These two are the ends of the curve or of the window, whichever is wider."""
    plateau_bottom: float
    plateau_top: float
    """These two are voltages. Both are −∞ if the curve has no plateau."""
    hysteresis_rate: float
    resistance: float
    pairs: int
    pair_resistance: Annotated[Array, MAX_PAIRS]
    pair_decay: Annotated[Array, MAX_PAIRS]
    pair_lag: Annotated[Array, MAX_PAIRS]
    """The share of a change of current, spread evenly over a tick, that the pair has still to follow."""
    slowest_pair: float
    """Its time constant."""
    tick_resistance: float
    """The volts that an ampere leaves on the RC pairs if it flows for one tick."""
    voltage_accuracy: float
    """The standard deviation of a voltage sensor's fixed error."""


class Response:
    """How the modelled cell has answered the current so far."""

    load: float
    """The last reading of the pack's current."""
    load_step: float
    drawn: float
    drop_step: float
    """These three are of the last tick."""
    drop: float
    pair_current: Annotated[Array, MAX_PAIRS]
    hysteresis: float
    """From −1 on the discharge curve to 1 on the charge curve."""
    forgotten_hysteresis: float
    """The share of the hysteresis at the start that has since worn off."""


@lru_cache(maxsize=4)
def _tabulate(*curves: tuple[float, ...]) -> tuple[float, ...]:
    soc, voltage, hysteresis, temperatures, factors = curves
    points = np.linspace(soc[0], soc[-1], STEPS + 1)
    ocv = np.maximum.accumulate(np.interp(points, soc, voltage))  # measured curves wiggle
    half_gaps = np.interp(points, soc, hysteresis) / 2
    factor = np.interp(np.arange(COLDEST, HOTTEST + 1), temperatures, factors)
    return tuple(np.concatenate([ocv, half_gaps, factor]).tolist())


def describe_cell(model: CellModel, sheet: "DataSheet", period: float, voltage_accuracy: float) -> Table:
    """Fill `model`, and return the table that goes with it."""
    by_temperature = zip(*sheet.resistance_by_temperature or [(25.0, 1.0)], strict=True)
    table = _tabulate(*map(tuple, (sheet.soc, sheet.voltage, sheet.hysteresis, *by_temperature)))
    model.capacity = sheet.capacity
    model.one_c = sheet.capacity / HOUR
    model.period = period
    model.charge_per_ampere = period / sheet.capacity
    model.voltage_accuracy = voltage_accuracy
    model.first_soc, model.last_soc = float(sheet.soc[0]), float(sheet.soc[-1])
    model.steps_per_soc = STEPS / (model.last_soc - model.first_soc)
    model.empty_soc = soc_at(model, table, sheet.min_voltage)
    model.full_soc = soc_at(model, table, sheet.max_voltage)
    model.lowest_voltage = min(table[OCV_AT], sheet.min_voltage)
    model.highest_voltage = max(table[OCV_AT + STEPS], sheet.max_voltage)
    model.hysteresis_rate = sheet.hysteresis_rate
    model.plateau_bottom, model.plateau_top = _find_plateau(table[OCV_AT : OCV_AT + STEPS + 1])
    _describe_resistances(model, sheet)
    return table


def _find_plateau(voltages: Table) -> tuple[float, float]:
    """If there are several, all that lies between them counts too."""
    bottoms = np.array(voltages[:-PLATEAU_STEPS])
    tops = np.array(voltages[PLATEAU_STEPS:])
    is_flat = tops - bottoms < PLATEAU_RISE
    return (float(bottoms[is_flat][0]), float(tops[is_flat][-1])) if is_flat.any() else (-math.inf, -math.inf)


def _describe_resistances(model: CellModel, sheet: "DataSheet") -> None:
    slowest_first = sorted(sheet.rc, key=lambda pair: -pair[1])
    kept, faster = slowest_first[:MAX_PAIRS], slowest_first[MAX_PAIRS:]
    series = sheet.resistance + sum(resistance for resistance, _ in faster)
    model.resistance = max(series, LEAST_DROP / model.one_c)
    model.pairs = len(kept)
    model.slowest_pair = kept[0][1] if kept else 0.0
    for place, (resistance, time_constant) in enumerate(kept):
        followed = -math.expm1(-model.period / time_constant)
        model.pair_resistance[place] = resistance
        model.pair_decay[place] = 1 - followed
        model.pair_lag[place] = followed * time_constant / model.period
        model.tick_resistance += resistance * followed


@inner_kernel
def has_plateau(model: CellModel) -> bool:
    """Whether there is a part of the curve where the voltage says little of the charge, as on LFP."""
    return model.plateau_top > 0


@inner_kernel
def _turn_hysteresis(response: Response, model: CellModel) -> None:
    turn = model.hysteresis_rate * abs(response.drawn)
    kept = 1 / (1 + turn * (1 + 0.5 * turn))  # close to exp(−turn)
    end = -1.0 if response.drawn > 0 else 1.0
    response.hysteresis = end + kept * (response.hysteresis - end)
    response.forgotten_hysteresis = 1 - kept * (1 - response.forgotten_hysteresis)


@inner_kernel
def respond(
    response: Response, model: CellModel, load: float, balancing: float, balancing_when_read: float, factor: float
) -> None:
    """Advance by a tick over which `balancing` flowed, and at whose end `load` was read. `factor` is by temperature."""
    before = response.load + balancing
    now = load + balancing
    response.load_step = load - response.load
    response.load = load
    response.drawn = 0.5 * (before + now) * model.charge_per_ampere
    drop = model.resistance * (load + balancing_when_read)
    for pair in range(model.pairs):
        still_lagging = model.pair_decay[pair] * (response.pair_current[pair] - before)
        response.pair_current[pair] = now + still_lagging - model.pair_lag[pair] * response.load_step
        drop += model.pair_resistance[pair] * response.pair_current[pair]
    response.drop_step = factor * drop - response.drop
    response.drop = factor * drop
    if abs(load) > RESTING_C_RATE * model.one_c or balancing != 0.0:
        _turn_hysteresis(response, model)


@inner_kernel
def open_circuit_voltage(model: CellModel, table: Table, soc: float) -> float:
    """Beyond its ends, the curve goes straight on."""
    place = (soc - model.first_soc) * model.steps_per_soc
    step = int(min(max(place, 0.0), STEPS - 1.0))
    return table[OCV_AT + step] + (place - step) * (table[OCV_AT + step + 1] - table[OCV_AT + step])


@inner_kernel
def half_gap(model: CellModel, table: Table, soc: float) -> float:
    """Half of the gap between the charge and discharge curves."""
    place = (soc - model.first_soc) * model.steps_per_soc
    return table[HALF_GAP_AT + int(min(max(place + 0.5, 0.0), STEPS + 0.0))]


@inner_kernel
def temperature_factor(table: Table, temperature: float) -> float:
    """The factor on all resistances at this many °C."""
    place = min(max(temperature - COLDEST, 0.0), HOTTEST - COLDEST - 1.0)
    step = int(place)
    return table[FACTOR_AT + step] + (place - step) * (table[FACTOR_AT + step + 1] - table[FACTOR_AT + step])


@shared_kernel
def soc_at(model: CellModel, table: Table, voltage: float) -> float:
    """The state of charge with this open-circuit voltage, or the nearer end of the curve."""
    low, span = 0, STEPS
    while span > 1:  # a binary search with no branch on the data, which a processor runs several times as fast
        half = span >> 1
        low += half * (table[OCV_AT + low + half] <= voltage)
        span -= half
    rise = max(table[OCV_AT + low + 1] - table[OCV_AT + low], 1e-12)
    share = min(max((voltage - table[OCV_AT + low]) / rise, 0.0), 1.0)
    return model.first_soc + (low + share) / model.steps_per_soc


@inner_kernel
def slope_between(model: CellModel, table: Table, low: float, high: float) -> float:
    """Of the open-circuit voltage, between these two states of charge."""
    return (open_circuit_voltage(model, table, high) - open_circuit_voltage(model, table, low)) / (high - low)


@shared_kernel
def voltage_change(model: CellModel, table: Table, rest_voltage: float, charge: float) -> float:
    """How far the open-circuit voltage moves from `rest_voltage` when the cell takes this charge."""
    soc = soc_at(model, table, rest_voltage)
    return open_circuit_voltage(model, table, soc + charge) - open_circuit_voltage(model, table, soc)


@shared_kernel
def least_change(model: CellModel, table: Table, rest_voltage: float, error: float, charge: float) -> float:
    """The least that `voltage_change` can be, if `rest_voltage` may be this wrong. It keeps its sign."""
    if model.plateau_bottom - error < rest_voltage < model.plateau_top + error:
        return FLATTEST_SLOPE * charge
    from_below = voltage_change(model, table, rest_voltage - error, charge)
    from_above = voltage_change(model, table, rest_voltage + error, charge)
    return min(from_below, from_above) if charge > 0 else max(from_below, from_above)


@shared_kernel
def greatest_change(model: CellModel, table: Table, rest_voltage: float, error: float, charge: float) -> float:
    """The size of `voltage_change`, if `rest_voltage` may be this wrong. A curve is steepest toward its ends."""
    from_below = abs(voltage_change(model, table, rest_voltage - error, charge))
    from_above = abs(voltage_change(model, table, rest_voltage + error, charge))
    return max(from_below, from_above)
