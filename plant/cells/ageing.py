"""Two published models of how cells lose capacity and gain resistance, at rest and by cycling.

Each term is a stress factor k times a power p of time or of throughput. Under changing stress a cell carries on from
the time that would have given its present loss, which is the same as loss = (∫ k^(1/p) dt)^p. Those integrals are
the states here, so the result depends neither on the tick nor on the order of the stresses.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np

from packemu.core.arrays import Records, records
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Settings, key
from packemu.core.spread import Each, Expander, Spread
from packemu.core.units import DAY, HOUR, ZERO_CELSIUS, show
from packemu.plant.cells.base import Groups
from packemu.plant.cells.equations import area_under, capacity_of
from packemu.plant.cells.string import CellString
from packemu.plant.integrator.model import END, START, Model

REVERSAL = 0.02
"""A half cycle ends once the state of charge has come back by this much. Braking in a drive does not end it."""
UPDATE_AFTER = 600.0, 0.01, 0.25
"""The stresses are averaged over at most this many seconds, this much state of charge, and this many kelvin."""
LEAST_CAPACITY = 0.05
SCHMALSTIEG_AMPERE_HOURS = 2.15

MEASURED = {
    "naumann-lfp": ((0.0, 60.0), (25.0, 40.0), (0.2, 2.0)),
    "schmalstieg-nmc": ((35.0, 50.0), (35.0, 35.0), (1.0, 1.0)),
}
"""By model: the °C of its storage tests, and the °C and the C-rates of its cycling tests."""


class Throughput:
    """Charge moved both ways, in capacities of the new cell; and the same weighted by each stress."""

    charge: float
    by_c_rate: float
    by_voltage_squared: float
    by_temperature: float


class CellAge:
    """What a cell has been through."""

    rate: float
    calendar_fade: float
    """The integrals of k^(1/p)."""
    calendar_growth: float
    cycle_fade: float
    cycle_growth: float
    soc_seconds: float
    """Integrals since the last update, and the values at it."""
    voltage_seconds: float
    kelvin_seconds: float
    updated_soc: float
    updated_temperature: float
    first_soc: float
    """Where the present half cycle began, and the furthest that it has got."""
    turning_soc: float
    total: Throughput
    at_first: Throughput
    at_turning: Throughput
    coldest: float
    warmest: float


class AgeingClock:
    """What all cells share."""

    is_naumann: bool
    seconds: float
    """Since the last update."""


def fitting_model(string: CellString) -> str:
    """The model that was measured on the chemistry whose voltage these cells have."""
    return "naumann-lfp" if string.voltage_at(np.full(string.count, 0.5)).mean() < 3.45 else "schmalstieg-nmc"


class AgeingSettings(Settings):
    """Calendar and cycle ageing of capacity and resistance. Cells do not age if this table is left out."""

    model: Literal["naumann-lfp", "schmalstieg-nmc"] | None = key(
        None, '`"naumann-lfp"` or `"schmalstieg-nmc"`. If left out, the first for cells with the voltage of LFP.'
    )
    rate: Annotated[Spread, Each("")] = key(
        1.0, "Multiplies the capacity that a cell loses and the resistance it gains."
    )

    def model_for(self, string: CellString) -> str:
        """The model that these cells age by."""
        return self.model or fitting_model(string)

    def build(self, string: CellString, seed: int) -> Records[CellAge]:
        """New cells, each with its own rate."""
        ages, draw = (
            records(CellAge, string.count),
            Groups(Expander("ageing", string.count, seed, parallel=string.parallel)),
        )
        ages["rate"] = draw.mean(draw.each("rate", self.rate, 0))
        ages["first_soc"] = ages["turning_soc"] = string.charge_state
        ages["coldest"] = math.inf
        return ages

    def warnings(self, ages: Records[CellAge], string: CellString) -> Iterator[str]:
        """Where the run so far has left the conditions in which the model was measured."""
        model = self.model_for(string)
        storage, cycling, c_rates = MEASURED[model]
        coldest, warmest, total = ages["coldest"].min(), ages["warmest"].max(), ages["total"]
        outside = []
        if coldest - ZERO_CELSIUS < storage[0] - 1 or warmest - ZERO_CELSIUS > storage[1] + 1:
            span = " to ".join(dict.fromkeys(show(kelvin, "K") for kelvin in (coldest, warmest)))
            outside.append(f"it was stored at {_span(storage)} °C, and these cells were at {span}")
        if total["charge"].min() >= 2:
            celsius = total["by_temperature"] / total["charge"] - ZERO_CELSIUS
            c_rate = float((total["by_c_rate"] / total["charge"]).mean())
            if (
                celsius.min() < cycling[0] - 2
                or celsius.max() > cycling[1] + 2
                or not 0.8 * c_rates[0] <= c_rate <= 1.2 * c_rates[1]
            ):
                outside.append(
                    f"it was cycled at {_span(cycling)} °C and {_span(c_rates)} C, "
                    f"and these cells at about {celsius.mean():.3g} °C and {c_rate:.2g} C"
                )
        if outside:
            yield f"The {model} ageing is extrapolated beyond the tests of its cell: {'; '.join(outside)}."
        if (left := string.cells["capacity_left"].min()) < 0.7:
            yield f"A cell has {left:.0%} of its capacity left. The ageing models do not hold below about 70 %."


def _span(ends: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))


@inner_kernel
def _calendar_stress(is_naumann: bool, soc: float, voltage: float, kelvin: float) -> tuple[float, float]:
    """k^(1/p) for each second, of the capacity and of the resistance."""
    if is_naumann:  # Naumann et al., J. Energy Storage 17, 2018
        colder, above = (1.0 / kelvin - 1.0 / 298.15) / 8.314, soc - 0.5
        fade = 1.2571e-5 * math.exp(-17126.0 * colder) * (2.8575 * above**3 + 0.60225)
        return fade * fade, 3.4194e-10 * math.exp(-71827.0 * colder) * (1.5604 - 3.3903 * above**2)
    # Schmalstieg et al., J. Power Sources 257, 2014
    fade = max(7.543 * voltage - 23.75, 0.0) * 1e6 * math.exp(-6976.0 / kelvin)
    growth = max(5.270 * voltage - 16.32, 0.0) * 1e5 * math.exp(-5986.0 / kelvin)
    return fade ** (4 / 3) / DAY, growth ** (4 / 3) / DAY


@inner_kernel
def _half_cycle(is_naumann: bool, start: Throughput, end: Throughput, depth: float) -> tuple[float, float]:
    """What a half cycle adds to the integrals of the capacity and of the resistance."""
    charge = end.charge - start.charge
    if charge <= 0.0:
        return 0.0, 0.0
    if is_naumann:  # Naumann et al., J. Power Sources 451, 2020
        c_rate, cycles = (end.by_c_rate - start.by_c_rate) / charge, 0.5 * charge
        fade = (0.0630 * c_rate + 0.0971) * (4.0253 * (depth - 0.6) ** 3 + 1.0923) / 100
        growth = max(0.0021 - 0.0020 * c_rate, 0.0) * (6.8477 * (depth - 0.5) ** 3 + 0.9182) / 100
        return fade * fade * cycles, growth * cycles
    voltage = math.sqrt(max(end.by_voltage_squared - start.by_voltage_squared, 0.0) / charge)
    fade = 7.348e-3 * (voltage - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * depth
    growth = max(2.153e-4 * (voltage - 3.725) ** 2 - 1.521e-5 + 2.798e-4 * depth, 0.0)
    return fade * fade * charge * SCHMALSTIEG_AMPERE_HOURS, growth * charge * SCHMALSTIEG_AMPERE_HOURS


@inner_kernel
def _copy(source: Throughput, target: Throughput) -> None:
    target.charge, target.by_c_rate = source.charge, source.by_c_rate
    target.by_voltage_squared, target.by_temperature = source.by_voltage_squared, source.by_temperature


@inner_kernel
def _follow_half_cycle(is_naumann: bool, age: CellAge, soc: float) -> None:
    """Ripples smaller than REVERSAL belong to the half cycle around them, or make one after a full cycle's worth."""
    swing = age.turning_soc - age.first_soc
    endless = age.total.charge - age.at_turning.charge > 2.0
    if (soc - age.turning_soc) * swing >= 0.0 or (abs(swing) < REVERSAL and abs(soc - age.first_soc) > abs(swing)):
        age.turning_soc = soc
        _copy(age.total, age.at_turning)
    elif abs(soc - age.turning_soc) > REVERSAL or endless:
        fade, growth = _half_cycle(is_naumann, age.at_first, age.at_turning, abs(swing))
        age.cycle_fade, age.cycle_growth = age.cycle_fade + fade, age.cycle_growth + growth
        _copy(age.at_turning, age.at_first)
        _copy(age.total, age.at_turning)
        age.first_soc, age.turning_soc = age.turning_soc, soc


def age_cells(data: tuple[Model, Records[CellAge], AgeingClock], _: int) -> int:
    """Add the step from START to END. Fade keeps the state of charge, so the charge in the lost part goes too."""
    model, ages, clock = data
    step = model.flows[END].time - model.flows[START].time
    clock.seconds += step
    is_due = clock.seconds >= UPDATE_AFTER[0]
    for c in range(len(ages)):
        age, first, last = ages[c], model.states[START, c], model.states[END, c]
        start, end, capacity = model.observed[START, c], model.observed[END, c], model.cells[c].new_capacity
        voltage, kelvin = 0.5 * (start.rest_voltage + end.rest_voltage), 0.5 * (first.temperature + last.temperature)
        age.soc_seconds += step * 0.5 * (first.charge_state + last.charge_state)
        age.voltage_seconds += step * voltage
        age.kelvin_seconds += step * kelvin
        charge = step * 0.5 * abs(start.current + end.current) / capacity
        square = (start.current**2 + start.current * end.current + end.current**2) / 3
        age.total.charge += charge
        age.total.by_c_rate += step * square * HOUR / (capacity * capacity)
        age.total.by_voltage_squared += charge * voltage * voltage
        age.total.by_temperature += charge * kelvin
        if charge > 0.0:
            _follow_half_cycle(clock.is_naumann, age, last.charge_state)
        is_due |= abs(last.charge_state - age.updated_soc) > UPDATE_AFTER[1]
        is_due |= abs(last.temperature - age.updated_temperature) > UPDATE_AFTER[2]
    if not (is_due and clock.seconds > 0.0):
        return 0
    for c in range(len(ages)):
        age, cell, state, seconds = ages[c], model.cells[c], model.states[END, c], clock.seconds
        soc, kelvin = state.charge_state, age.kelvin_seconds / seconds
        fade, growth = _calendar_stress(
            clock.is_naumann, age.soc_seconds / seconds, age.voltage_seconds / seconds, kelvin
        )
        age.calendar_fade, age.calendar_growth = (
            age.calendar_fade + fade * seconds,
            age.calendar_growth + growth * seconds,
        )
        age.soc_seconds = age.voltage_seconds = age.kelvin_seconds = 0.0
        age.updated_soc, age.updated_temperature = soc, state.temperature
        age.coldest, age.warmest = min(age.coldest, kelvin), max(age.warmest, kelvin)
        fade, growth = _half_cycle(clock.is_naumann, age.at_first, age.at_turning, abs(age.turning_soc - age.first_soc))
        lost = math.sqrt(age.cycle_fade + fade) + age.calendar_fade ** (0.5 if clock.is_naumann else 0.75)
        gained = age.cycle_growth + growth + (age.calendar_growth if clock.is_naumann else age.calendar_growth**0.75)
        before = capacity_of(cell)
        cell.capacity_left = min(cell.capacity_left, max(1.0 - age.rate * lost, LEAST_CAPACITY))
        cell.resistance_growth = max(cell.resistance_growth, 1.0 + age.rate * gained)
        held = area_under(model.ocv[model.observed[END, c].segment], soc) + cell.ocv_offset * (soc - model.pack.empty)
        model.totals[END].outside_changes += (capacity_of(cell) - before) * held
    clock.seconds = 0.0
    return 0
