"""The estimator of one cell, for a user's own controller."""

import math
from typing import TYPE_CHECKING

from packemu.agents.estimation.cell_model import CellModel, describe_cell
from packemu.agents.estimation.checking import judge_surprise
from packemu.agents.estimation.estimator import observe, use_sample
from packemu.agents.estimation.record import estimated_soc, is_suspect, new_estimator
from packemu.agents.plain_records import zeroed

if TYPE_CHECKING:  # the controllers import this file
    from packemu.agents.controllers.view import DataSheet

BALANCING_ERROR = 0.1
"""The relative error of the balancing current that a user gives."""
EMPTY_SD = 0.02
"""Full is defined by a voltage, but empty is not: at a high rate a cell ends up to 6 % before its slow curve does."""


class ChargeEstimator:
    """Estimates the charge of one battery cell, as the `charge` controller does. Call `update` at every tick.

    `cell` is `module.cell`, and `period` is the tick in seconds. `voltage_accuracy` is the standard deviation of the
    voltage sensor's fixed error, in volts. The sensor's noise is measured, and need not be given.
    """

    def __init__(self, cell: "DataSheet | None", period: float, voltage_accuracy: float = 0.001) -> None:
        if cell is None:
            raise ValueError("ChargeEstimator needs battery cells. Set needs_battery_cells = True on the controller")
        self._model = zeroed(CellModel)
        self._table = describe_cell(self._model, cell, period, voltage_accuracy)
        self._cell = new_estimator(self._model)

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
        cell, flow = self._cell, self._cell.balancing
        flow.current = balancing
        flow.current_when_read = 0.0 if paused else balancing
        flow.squared_error = abs(balancing) * BALANCING_ERROR**2
        flow.unforeseen = abs(balancing) * self._model.resistance
        observe(cell, self._model, self._table, tick, voltage, current, temperature)
        if cell.surprise.size:
            judge_surprise(cell, own_part=math.nan)
        use_sample(cell, self._model, self._table, voltage, witness_voltage=math.nan)

    @property
    def soc(self) -> float:
        """The state of charge, from 0 to 1. It is NaN until a first reading has been used."""
        return estimated_soc(self._cell, self._model)

    @property
    def soc_sd(self) -> float:
        """The standard deviation of `soc`. It includes the errors that a real cell's data sheet has."""
        estimate = self._cell.estimate
        if not estimate.has_started:
            return math.inf
        return math.hypot(math.sqrt(estimate.total.soc), EMPTY_SD * (1 - self.soc))

    @property
    def own_soc_sd(self) -> float:
        """The part of `soc_sd` that the pack's other cells do not share. Use it to compare cells."""
        return math.sqrt(self._cell.estimate.own.soc) if self._cell.estimate.has_started else math.inf

    @property
    def capacity(self) -> float:
        """The capacity learned so far, in As."""
        return self._model.capacity / self._cell.estimate.scale

    @property
    def suspect(self) -> bool:
        """Whether the voltage reading is impossible, is frozen or has jumped. The estimate then only counts charge."""
        return is_suspect(self._cell)
