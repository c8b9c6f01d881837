"""Ageing the cells as a run goes: the settings, and the stage that follows each step of the integrator."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np

from packemu.core.arrays import Records, record, records
from packemu.core.kernels import inner_kernel
from packemu.core.settings import Settings, key
from packemu.core.spread import Each, Expander, Spread
from packemu.core.units import HOUR
from packemu.plant.cells.ageing_laws import Wear, calendar_stress, cycle_stress, total_wear
from packemu.plant.cells.ageing_limits import Exposure, extrapolation_warnings
from packemu.plant.cells.base import Groups
from packemu.plant.cells.equations import area_under, capacity_of
from packemu.plant.cells.rainflow import Move, Rainflow, count_move, start_rainflow
from packemu.plant.cells.string import CellString
from packemu.plant.integrator.model import END, START, Model

UPDATE_AFTER_SECONDS = 600.0
"""The laws are costly, so they are applied to means of the stresses, over at most this long."""
UPDATE_AFTER_SOC = 0.01
"""They are applied sooner once a state of charge has moved this far, so that the mean stands for the whole time."""
UPDATE_AFTER_KELVIN = 0.25
"""The same for a temperature."""
LEAST_CAPACITY = 0.05
"""The share of its capacity that a cell always keeps, since its equations divide by the capacity."""
LEAST_VALID_CAPACITY = 0.7
"""Below about this share real cells fade ever faster, which neither model describes."""
HIGHEST_LFP_VOLTAGE = 3.45
"""At half charge, LFP rests near 3.3 V and NMC above 3.6 V."""


class CellAge:
    """What a cell has been through."""

    rate: float
    calendar_fade: float
    """The integrals of k^(1/p). Those of cycling hold the closed half cycles only."""
    calendar_growth: float
    cycle_fade: float
    cycle_growth: float
    soc_seconds: float
    """Integrals since the last update."""
    voltage_seconds: float
    kelvin_seconds: float
    updated_soc: float
    """The values at the last update."""
    updated_temperature: float


class AgeingClock:
    """What all cells share."""

    is_naumann: bool
    seconds: float
    """Since the last update."""


class Ageing(NamedTuple):
    """The state of a pack's ageing."""

    cells: Records[CellAge]
    exposure: Records[Exposure]
    cycles: Rainflow
    clock: AgeingClock


def fitting_model(string: CellString) -> str:
    """The model that was measured on the chemistry whose voltage these cells have."""
    at_half_charge = string.voltage_at(np.full(string.count, 0.5)).mean()
    return "naumann-lfp" if at_half_charge < HIGHEST_LFP_VOLTAGE else "schmalstieg-nmc"


class AgeingSettings(Settings):
    """Calendar and cycle ageing of capacity and resistance. Cells do not age if this table is left out.

    Cycles are counted by rainflow. [The models](models.md#ageing) hold only near the conditions of their tests.
    """

    model: Literal["naumann-lfp", "schmalstieg-nmc"] | None = key(
        None,
        '`"naumann-lfp"` or `"schmalstieg-nmc"`. If left out, the first for cells with the voltage of LFP. '
        "In the first, cycles above 1.05 C add no resistance. In the second, the C-rate has no effect.",
    )
    rate: Annotated[Spread, Each("")] = key(
        1.0, "Multiplies the capacity that a cell loses and the resistance it gains."
    )

    def model_for(self, string: CellString) -> str:
        """The model that these cells age by."""
        return self.model or fitting_model(string)

    def build(self, string: CellString, seed: int) -> Ageing:
        """New cells, each with its own rate."""
        draw = Groups(Expander("ageing", string.count, seed, parallel=string.parallel))
        cells = records(CellAge, string.count)
        cells["rate"] = draw.mean(draw.each("rate", self.rate, 0))
        exposure = records(Exposure, string.count)
        exposure["coldest"] = math.inf
        clock = record(AgeingClock, is_naumann=self.model_for(string) == "naumann-lfp")
        return Ageing(cells, exposure, start_rainflow(string.charge_state), clock)

    def warnings(self, ageing: Ageing, string: CellString) -> Iterator[str]:
        """Where the run so far has left the conditions in which the model was measured."""
        yield from extrapolation_warnings(self.model_for(string), ageing.exposure)
        left = string.cells["capacity_left"].min()
        if left < LEAST_VALID_CAPACITY:
            yield (
                f"A cell has {left:.0%} of its capacity left. "
                f"The ageing models do not hold below about {100 * LEAST_VALID_CAPACITY:g} %."
            )


class _Ramp(NamedTuple):
    """A part of a step in which the current is a straight line and keeps its sign."""

    seconds: float
    first_c_rate: float
    """Positive in discharge."""
    last_c_rate: float
    last_soc: float


@inner_kernel
def _count_ramp(ageing: Ageing, c: int, ramp: _Ramp, voltage: float, kelvin: float) -> None:
    """Add a ramp to the cell's cycles, and book the half cycles that it closes."""
    first, last = ramp.first_c_rate, ramp.last_c_rate
    hours = ramp.seconds / HOUR
    charge = hours * abs(first + last) / 2
    by_c_rate = hours * (first * first + first * last + last * last) / 3

    exposure = ageing.exposure[c]
    exposure.charge += charge
    exposure.by_c_rate += by_c_rate
    exposure.by_temperature += charge * kelvin
    if first + last < 0.0:
        exposure.charge_in += charge
        exposure.in_by_c_rate += by_c_rate

    age = ageing.cells[c]
    closed = count_move(ageing.cycles, c, Move(ramp.last_soc, charge, by_c_rate, charge * voltage * voltage))
    for place in range(closed):
        stress = cycle_stress(ageing.clock.is_naumann, ageing.cycles.closed[place])
        age.cycle_fade += stress.fade
        age.cycle_growth += stress.growth


@inner_kernel
def _follow_step(model: Model, ageing: Ageing, c: int, seconds: float) -> None:
    """Add the step to the cell's stresses at rest, and to its cycles."""
    age, cell = ageing.cells[c], model.cells[c]
    first, last = model.states[START, c], model.states[END, c]
    start, end = model.observed[START, c], model.observed[END, c]
    voltage = (start.rest_voltage + end.rest_voltage) / 2
    kelvin = (first.temperature + last.temperature) / 2
    age.soc_seconds += seconds * (first.charge_state + last.charge_state) / 2
    age.voltage_seconds += seconds * voltage
    age.kelvin_seconds += seconds * kelvin

    was_moved_by_an_event = first.charge_state != ageing.cycles.open[c, ageing.cycles.newest[c]].end
    if was_moved_by_an_event:
        _count_ramp(ageing, c, _Ramp(0.0, 0.0, 0.0, first.charge_state), voltage, kelvin)

    c_rate_per_ampere = HOUR / cell.new_capacity
    first_c_rate = start.current * c_rate_per_ampere
    last_c_rate = end.current * c_rate_per_ampere
    turns_inside_the_step = first_c_rate * last_c_rate < 0.0
    if turns_inside_the_step:
        until_turn = seconds * first_c_rate / (first_c_rate - last_c_rate)
        turning_soc = first.charge_state - until_turn * start.current / 2 / capacity_of(cell)
        _count_ramp(ageing, c, _Ramp(until_turn, first_c_rate, 0.0, turning_soc), voltage, kelvin)
        seconds -= until_turn
        first_c_rate = 0.0
    _count_ramp(ageing, c, _Ramp(seconds, first_c_rate, last_c_rate, last.charge_state), voltage, kelvin)


@inner_kernel
def _book_calendar(model: Model, ageing: Ageing, c: int) -> None:
    """Add the time since the last update at its mean stresses, and start the next means."""
    age, exposure, seconds = ageing.cells[c], ageing.exposure[c], ageing.clock.seconds
    kelvin = age.kelvin_seconds / seconds
    stress = calendar_stress(ageing.clock.is_naumann, age.soc_seconds / seconds, age.voltage_seconds / seconds, kelvin)
    age.calendar_fade += stress.fade * seconds
    age.calendar_growth += stress.growth * seconds
    exposure.coldest = min(exposure.coldest, kelvin)
    exposure.warmest = max(exposure.warmest, kelvin)
    age.soc_seconds = 0.0
    age.voltage_seconds = 0.0
    age.kelvin_seconds = 0.0
    age.updated_soc = model.states[END, c].charge_state
    age.updated_temperature = model.states[END, c].temperature


@inner_kernel
def _wear_so_far(ageing: Ageing, c: int) -> Wear:
    """The open half cycles count as far as they have got, so that closing one changes nothing."""
    age, is_naumann = ageing.cells[c], ageing.clock.is_naumann
    fade = age.cycle_fade
    growth = age.cycle_growth
    for place in range(ageing.cycles.newest[c] + 1):
        stress = cycle_stress(is_naumann, ageing.cycles.open[c, place])
        fade += stress.fade
        growth += stress.growth
    return total_wear(is_naumann, Wear(age.calendar_fade, age.calendar_growth), Wear(fade, growth))


@inner_kernel
def _apply_wear(model: Model, c: int, wear: Wear, rate: float) -> None:
    """Fade keeps the state of charge, so the charge in the lost part goes too. No cell ever recovers."""
    cell, soc = model.cells[c], model.states[END, c].charge_state
    capacity_before = capacity_of(cell)
    cell.capacity_left = min(cell.capacity_left, max(1.0 - rate * wear.fade, LEAST_CAPACITY))
    cell.resistance_growth = max(cell.resistance_growth, 1.0 + rate * wear.growth)
    segment = model.ocv[model.observed[END, c].segment]
    joules_per_coulomb = area_under(segment, soc) + cell.ocv_offset * (soc - model.ocv[0].soc)
    model.totals[END].outside_changes += (capacity_of(cell) - capacity_before) * joules_per_coulomb


def age_cells(data: tuple[Model, Ageing], _: int) -> None:
    """Add the step from START to END, and bring the cells' capacity and resistance up to date if that is due."""
    model, ageing = data
    seconds = model.flows[END].time - model.flows[START].time
    ageing.clock.seconds += seconds
    is_due = ageing.clock.seconds >= UPDATE_AFTER_SECONDS
    for c in range(len(ageing.cells)):
        _follow_step(model, ageing, c, seconds)
        age, state = ageing.cells[c], model.states[END, c]
        is_due |= abs(state.charge_state - age.updated_soc) > UPDATE_AFTER_SOC
        is_due |= abs(state.temperature - age.updated_temperature) > UPDATE_AFTER_KELVIN
    if is_due and ageing.clock.seconds > 0.0:
        for c in range(len(ageing.cells)):
            _book_calendar(model, ageing, c)
            _apply_wear(model, c, _wear_so_far(ageing, c), ageing.cells[c].rate)
        ageing.clock.seconds = 0.0
