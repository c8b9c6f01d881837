"""Harm to battery cells, and the extremes of any cell's terminal voltage. Both are watched at every step of a tick."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from packemu.core.arrays import Array, Mask, Records, record, records
from packemu.core.kernels import inner_kernel
from packemu.core.stages import Stage
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.cells.equations import capacity_of
from packemu.plant.integrator.model import END, START, Model
from packemu.plant.load.contactor import path_of

KINDS = ("overcharge", "overdischarge", "drained", "overheat")
OVERCHARGE, OVERDISCHARGE, DRAINED, OVERHEAT = range(len(KINDS))

VOLTAGE_ALLOWANCE = 0.05
"""Volts outside the window that do no harm. Data sheets give the end of charge with this tolerance."""
TIME_ALLOWANCE = 1.0
"""Seconds for which a cell may be beyond that, as in a pulse."""
USUAL_MAX_TEMPERATURE = ZERO_CELSIUS + 60.0
"""For a scenario that gives none. It is the highest that most lithium-ion data sheets allow."""
TEMPERATURE_ALLOWANCE = 2.0
"""Kelvin. A cell still warms a little after its limit has cut the load."""
EMPTY_WITHIN = 1e-6
"""A state of charge this close to the bottom of the window is empty, since limits are found only so exactly."""
LEAST_DRAIN = 1e-3
"""Of a cell's capacity. If balancing and faults took less, it was the load that emptied the cell."""
NEARLY_EMPTY = 0.01
"""Once the load has taken a cell this close to empty, a balancer that levels the others with it drains nothing."""
MOST_OVERRUN = 0.25
"""The state of charge by which a cell may pass an end of its curve. The run ends there, since the rest is guesswork."""
LEAST_OVERRUN = 1e-4
"""Less than this is not worth a warning."""
MOST_LISTED = 1000


class Extremes:
    """Of any cell so far."""

    lowest: float
    """Terminal voltage."""
    highest: float
    overrun: float
    """The state of charge by which one has passed an end of its curve, and which cell that was, from 0."""
    overrun_cell: int
    first_harm_at: float
    was_tripped: bool
    """Whether protection had tripped by then, in the direction that harmed the cell."""


class _PackHistory:
    is_emptied_by_load: bool
    """Holds from when the load takes a cell nearly to empty until no cell is."""


class _CellHistory:
    last_soc: float
    drain: float
    """The share of its capacity that balancing and faults have lately taken, beyond what the load has taken."""
    seconds_above: float
    """For how long it has been above its window and the allowance."""
    seconds_below: float


class _Watching(NamedTuple):
    model: Model
    extremes: Extremes
    pack: _PackHistory
    histories: Records[_CellHistory]
    is_stuck_on: Mask
    harmed_at: Array
    """By cell and kind: the first time, or infinity."""


@inner_kernel
def _share_until_above_zero(start: float, end: float) -> float:
    """The share of a step after which a value that moves in a straight line, and ends above 0, is above 0."""
    return 0.0 if start > 0.0 else start / (start - end)


@inner_kernel
def _note(data: _Watching, c: int, kind: int, seconds_into_step: float) -> None:
    time, contactor = data.model.flows[START].time + seconds_into_step, data.model.contactor
    if math.isfinite(data.harmed_at[c, kind]):
        return
    data.harmed_at[c, kind] = time
    if time < data.extremes.first_harm_at:
        data.extremes.first_harm_at = time
        data.extremes.was_tripped = path_of(contactor, -1.0 if kind == OVERCHARGE else 1.0).is_tripped


@inner_kernel
def is_past_the_model(overrun: float) -> bool:
    """Whether a cell that is this far beyond its curve has gone as far as it may."""
    return overrun > MOST_OVERRUN - EMPTY_WITHIN


@inner_kernel
def _watch_overrun(data: _Watching, c: int) -> None:
    """A curve may end so flat that its voltage shows no harm, however far a cell is driven."""
    curve, soc = data.model.ocv, data.model.states[END, c].charge_state
    above, below = soc - curve[len(curve) - 1].soc, curve[0].soc - soc
    if max(above, below) > data.extremes.overrun:
        data.extremes.overrun = max(above, below)
        data.extremes.overrun_cell = c
        if is_past_the_model(data.extremes.overrun):
            _note(data, c, OVERCHARGE if above > below else OVERDISCHARGE, data.model.stepping.step)


@inner_kernel
def _time_outside(data: _Watching, c: int, kind: int, start: float, end: float, so_far: float) -> float:
    """For how long a cell has been outside when the step ends. `start` and `end` are the volts by which it is."""
    if start <= 0.0 and end <= 0.0:
        return 0.0
    step = data.model.stepping.step
    left_at = -so_far if start > 0.0 else step * _share_until_above_zero(start, end)
    outside_until = step if end > 0.0 else step * start / (start - end)
    if outside_until - left_at > TIME_ALLOWANCE:
        _note(data, c, kind, left_at + TIME_ALLOWANCE)
    return step - left_at if end > 0.0 else 0.0


@inner_kernel
def _watch_window(data: _Watching, c: int) -> None:
    cell, history = data.model.cells[c], data.histories[c]
    start, end = data.model.observed[START, c].terminal, data.model.observed[END, c].terminal
    top = cell.max_voltage + VOLTAGE_ALLOWANCE
    bottom = cell.min_voltage - VOLTAGE_ALLOWANCE
    history.seconds_above = _time_outside(data, c, OVERCHARGE, start - top, end - top, history.seconds_above)
    history.seconds_below = _time_outside(data, c, OVERDISCHARGE, bottom - start, bottom - end, history.seconds_below)


@inner_kernel
def _watch_charge(data: _Watching, c: int, discharged: float, charged: float) -> None:
    """`discharged` and `charged` are the load's coulombs in this step. An event's step in charge counts as a drain."""
    model, history = data.model, data.histories[c]
    cell, step = model.cells[c], model.stepping.step
    start, end = model.states[START, c].charge_state, model.states[END, c].charge_state
    per_coulomb = 1.0 / capacity_of(cell)
    usual_fall = (discharged - charged) * per_coulomb + cell.self_discharge * start * step
    other_fall = history.last_soc - end - usual_fall
    history.drain = max(history.drain + other_fall - discharged * per_coulomb, 0.0)
    history.last_soc = end
    empty = cell.lowest_soc + EMPTY_WITHIN
    has_fault = cell.faults.leak_conductance > 0.0 or data.is_stuck_on[c]
    if history.drain <= LEAST_DRAIN:
        data.pack.is_emptied_by_load |= discharged > 0.0 and end < empty + NEARLY_EMPTY
    elif end < empty and (has_fault or not data.pack.is_emptied_by_load):
        _note(data, c, DRAINED, step * _share_until_above_zero(empty - start, empty - end))


@inner_kernel
def _watch_temperature(data: _Watching, c: int, limit: float) -> None:
    model = data.model
    start, end = model.states[START, c].temperature - limit, model.states[END, c].temperature - limit
    if start > 0.0 or end > 0.0:
        _note(data, c, OVERHEAT, model.stepping.step * _share_until_above_zero(start, end))


def _watch_step(data: _Watching, _: int) -> None:
    """Take the step from START to END, which the integrator has accepted."""
    model = data.model
    lowest, highest = data.extremes.lowest, data.extremes.highest
    for c in range(len(model.cells)):
        start, end = model.observed[START, c].terminal, model.observed[END, c].terminal
        lowest = min(lowest, start, end)
        highest = max(highest, start, end)
    data.extremes.lowest, data.extremes.highest = lowest, highest
    if not model.pack.has_soc:
        return
    discharged = model.totals[END].discharged_charge - model.totals[START].discharged_charge
    charged = model.totals[END].charged_charge - model.totals[START].charged_charge
    hottest = USUAL_MAX_TEMPERATURE if math.isinf(model.pack.max_temperature) else model.pack.max_temperature
    least_charge = math.inf
    for c in range(len(model.cells)):
        least_charge = min(least_charge, model.states[END, c].charge_state - model.cells[c].lowest_soc)
        _watch_window(data, c)
        _watch_charge(data, c, discharged, charged)
        _watch_temperature(data, c, hottest + TEMPERATURE_ALLOWANCE)
        if model.pack.overrun:
            _watch_overrun(data, c)
    data.pack.is_emptied_by_load &= least_charge < NEARLY_EMPTY


class Harm:
    """`watch` is the stage that takes each step of the integrator."""

    def __init__(self, model: Model, charge_state: Array) -> None:
        self.extremes = record(Extremes, lowest=math.inf, highest=-math.inf, first_harm_at=math.inf)
        self.is_stuck_on = np.zeros(charge_state.size, bool)
        """By cell: whether one of its modules is. The plant keeps it up to date."""
        self._harmed_at = np.full((charge_state.size, len(KINDS)), math.inf)
        histories = records(_CellHistory, charge_state.size)
        histories["last_soc"] = charge_state
        watching = _Watching(model, self.extremes, record(_PackHistory), histories, self.is_stuck_on, self._harmed_at)
        self.watch = Stage(_watch_step, watching)

    def warnings(self) -> Iterator[str]:
        """On numbers that come from beyond the cells' curve."""
        if self.extremes.overrun > LEAST_OVERRUN:
            ending = " The run ended there." if is_past_the_model(self.extremes.overrun) else ""
            yield (
                f"Cell {self.extremes.overrun_cell + 1} went {100 * self.extremes.overrun:.2g} % of its capacity past "
                "the end of its curve. Its voltage there is extrapolated along the last slope, so a real cell would "
                f"not show the same voltage or energy.{ending}"
            )

    def listed(self) -> list[dict[str, Any]]:
        """The first harm of each kind to each cell, in the order of time."""
        cells, kinds = np.nonzero(np.isfinite(self._harmed_at))
        times = self._harmed_at[cells, kinds].round(6)
        return [
            {"kind": KINDS[kinds[place]], "cell": int(cells[place]) + 1, "time_s": float(times[place])}
            for place in np.argsort(times, kind="stable")[:MOST_LISTED]
        ]
