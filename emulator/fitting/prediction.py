"""What a fitted cell does under a log's current, as a run would give it."""

from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array
from packemu.fitting.cell import Cell, Table
from packemu.fitting.equations import lag, overpotentials
from packemu.fitting.measurement import Measurement


@dataclass(frozen=True)
class Prediction:
    """One value for each row of the log, in SI units."""

    soc: Array
    voltage: Array
    temperature: Array
    """Predicted if the cell has a thermal node and the ambient is steady, and otherwise the log's own."""


def predict(cell: Cell, log: Measurement, start: float, moved: Array | None = None) -> Prediction:
    """Start at the state of charge `start`. `moved` replaces the share of the capacity that leaves in each row."""
    moved = log.moved / cell.capacity if moved is None else moved
    soc = start - np.cumsum(moved)
    state = lag(np.exp(-cell.hysteresis_rate * np.abs(moved)), -np.sign(moved))
    hysteresis = np.interp(soc, cell.hysteresis_soc, cell.half_gap) * state
    tables = cell.resistances or (Table(np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 1, 1))),)
    temperature = log.kelvin.copy()
    node = (0.0, 0.0, 0.0)
    if cell.thermal and not log.ambient_moves:
        node = (cell.thermal.heat_capacity, cell.thermal.resistance, log.ambient)
    drop = overpotentials(
        (log.step, log.flow, np.ascontiguousarray(log.current), soc, hysteresis),
        (tables[0].temperature, tables[0].current, tables[0].soc),
        np.array([table.values for table in tables]),
        cell.time_constants,
        temperature,
        node,
    )
    return Prediction(soc, np.interp(soc, cell.soc, cell.ocv) + hysteresis - drop, temperature)
