"""One cell's estimator: the Kalman filter, fed with the readings that the plausibility checks let through."""

import math
from typing import TYPE_CHECKING

from packemu.agents.estimation import kalman
from packemu.agents.estimation.cell_model import CellModel, Table, describe_cell, one_c, resistance_factor
from packemu.agents.estimation.correction import update
from packemu.agents.estimation.kalman import CAPACITY, CHARGE, RESISTANCE, Filter, state_of_charge
from packemu.agents.estimation.plausibility import COARSEST_STEP, Watch, check_reading, is_suspect, noise
from packemu.agents.plain_records import zeroed
from packemu.core.kernels import inner_kernel, shared_kernel

if TYPE_CHECKING:  # the controllers import this file
    from packemu.agents.controllers.view import DataSheet

UPDATE_EVERY = 10.0
"""Seconds between corrections of the estimate, unless a tick is longer."""
ERROR_LASTS = 0.1
"""An error in a balancing current is taken to keep its sign while this share of the capacity is moved."""


class Balancing:
    """What the balancing circuit did to a cell over the last tick."""

    current: float
    current_when_read: float
    squared_error: float
    """The sum, over the currents that make it up, of each one's size times the square of its relative error."""
    unforeseen: float
    """Volts by which it may have changed the reading without the agent's knowledge."""


class Estimator:
    """All that is kept for one cell."""

    filter: Filter
    watch: Watch
    balancing: Balancing
    next_tick: int
    """0 before the first."""
    blind_ticks: int
    """For how long the pack's current has been unknown."""
    trusted: bool
    """Whether this tick's voltage reading was used."""


def new_estimator() -> Estimator:
    """An estimator that has seen no reading yet."""
    cell = zeroed(Estimator)
    cell.filter.mean[CAPACITY] = cell.filter.mean[RESISTANCE] = 1.0
    cell.filter.resistance_factor = cell.filter.hysteresis_kept = 1.0
    cell.filter.count_weight = cell.filter.drop_weight = 1.0
    cell.watch.finest_step = COARSEST_STEP
    return cell


@shared_kernel
def _resume(cell: Estimator, model: CellModel, tick: int, load: float) -> None:
    """Take up the count at the first tick, or after ticks that were missed."""
    estimate = cell.filter
    if cell.next_tick == 0:
        estimate.knows_history, estimate.load = tick == 0, load
    else:
        seconds = (tick - cell.next_tick) * model.period
        estimate.mean[CHARGE] -= 0.5 * (estimate.load + load) * seconds / model.capacity
        unseen = (0.5 * abs(load - estimate.load) + 0.1 * one_c(model)) * seconds / model.capacity
        estimate.count_variance += unseen * unseen
        cell.watch.has_last = False
    if tick > 0:
        unknown = 0.0
        for pair in range(model.pairs):
            estimate.pair_current[pair] = load
            unknown += model.pair_resistance[pair] * 0.5 * max(abs(load), one_c(model))
        estimate.unsettled = unknown * unknown


@inner_kernel
def observe(cell: Estimator, model: CellModel, table: Table, tick: int, voltage: float, load: float) -> None:
    """Count one tick's charge, and check and keep its voltage reading. `cell.balancing` must describe that tick."""
    estimate, balancing = cell.filter, cell.balancing
    cell.blind_ticks = cell.blind_ticks + 1 if math.isnan(load) else 0
    if cell.blind_ticks:
        load, unseen = 0.0, 0.5 * model.period / 3600
        estimate.count_variance += unseen * unseen * (2 * cell.blind_ticks - 1)
    if tick != cell.next_tick or tick == 0:
        _resume(cell, model, tick, load)
    cell.next_tick, drop_before = tick + 1, estimate.drop
    drawn = kalman.count_charge(estimate, model, load, balancing.current, balancing.current_when_read)
    estimate.count_variance += balancing.squared_error * (ERROR_LASTS * model.period / model.capacity)
    if cell.blind_ticks or math.isnan(voltage):
        cell.trusted = cell.watch.has_last = False
        return
    drop_change = estimate.drop - drop_before if cell.watch.has_last else 0.0
    cell.trusted = check_reading(estimate, model, table, cell.watch, voltage, drawn, drop_change, balancing.unforeseen)
    if cell.trusted:
        kalman.add_reading(estimate, voltage, drop_change)
    else:
        kalman.discard_readings(estimate)


@inner_kernel
def correct(cell: Estimator, model: CellModel, table: Table, temperature: float) -> None:
    """Correct the estimate from the readings since the last call."""
    sd, step = noise(cell.watch), cell.watch.finest_step if cell.watch.has_changed else 0.0
    # Noise averages out over the readings, but the steps of a coarse sensor need not.
    update(cell.filter, model, table, sd * sd + cell.filter.samples * step * step / 4)
    if not math.isnan(temperature):
        cell.filter.resistance_factor = resistance_factor(table, temperature)


class ChargeEstimator:
    """Estimates the charge of one battery cell, as the `charge` controller does. Call `update` at every tick.

    `cell` is `module.cell`, and `period` is the tick in seconds. `voltage_accuracy` is the standard deviation of the
    voltage sensor's fixed error, in volts. The sensor's noise is measured, and need not be given.
    """

    def __init__(self, cell: "DataSheet | None", period: float, voltage_accuracy: float = 0.001) -> None:
        if cell is None:
            raise ValueError("ChargeEstimator needs battery cells. Set needs_battery_cells = True on the controller")
        self._model, self._cell = zeroed(CellModel), new_estimator()
        self._table = describe_cell(self._model, cell, period, voltage_accuracy)
        self._update_ticks = max(1, round(UPDATE_EVERY / period))

    def update(
        self,
        tick: int,
        voltage: float,
        current: float,
        temperature: float = 25.0,
        balancing: float = 0.0,
        paused: bool = False,
    ) -> None:
        """Take one tick's readings, of which any may be NaN. `current` is the pack's, and `temperature` is in °C.

        `balancing` is the mean current that the balancing circuit drew from this cell over the last tick.
        `paused` says that the voltage was sampled with that current off, as `module.pause_balancing` does.
        """
        flow = self._cell.balancing
        flow.current, flow.current_when_read = balancing, 0.0 if paused else balancing
        flow.squared_error, flow.unforeseen = abs(balancing) * 0.1**2, abs(balancing) * self._model.resistance
        observe(self._cell, self._model, self._table, tick, voltage, current)
        if tick % self._update_ticks == 0:
            correct(self._cell, self._model, self._table, temperature)

    @property
    def soc(self) -> float:
        """The state of charge, from 0 to 1. It is NaN until a first reading has been used."""
        return state_of_charge(self._cell.filter) if self._cell.filter.started else math.nan

    @property
    def soc_sd(self) -> float:
        """The standard deviation of `soc`."""
        estimate = self._cell.filter
        return math.sqrt(kalman.charge_variance(estimate, self.soc)) if estimate.started else math.inf

    @property
    def capacity(self) -> float:
        """The capacity learned so far, in As."""
        return float(self._cell.filter.mean[CAPACITY] * self._model.capacity)

    @property
    def suspect(self) -> bool:
        """Whether physics rules out the voltage reading. The estimate then only counts charge."""
        return is_suspect(self._cell.watch)
