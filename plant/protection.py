"""The cells' safe window, as a battery management system would watch it."""

import numpy as np

from packemu.core.arrays import Array
from packemu.plant.cells import equations as eq
from packemu.plant.pack import Demand, Pack, State

MARGIN = 1e-9


def reason_to_cut(trial: State, pack: Pack, demand: Demand, *, holding: bool) -> str | None:
    """Why the load may not run the tick tried. A load that leads back into the window always may."""
    if not trial.load:
        return None
    string, discharging = pack.string, trial.load > 0
    if demand.power > 0 and trial.seen[eq.EMF].sum() ** 2 < 4 * pack.resistance.sum() * demand.power:
        return f"the pack cannot deliver {demand.power:.4g} W"
    if string.has_soc:
        past = string.ocv[0, 0] - trial.level if discharging else trial.level - string.ocv[0, -1]
        if past.max() > MARGIN:
            return f"cell {past.argmax() + 1} is {'empty' if discharging else 'full'}"
    limit = string.min_voltage if discharging else string.max_voltage
    past = limit - trial.terminal if discharging else trial.terminal - limit
    if past.max() > MARGIN and not holding:
        return f"cell {past.argmax() + 1} reached its limit of {limit[past.argmax()]:g} V"
    return None


def overrun(trial: State, pack: Pack) -> Array | None:
    """How far each cell's state of charge is above full (+) or below empty (−); None if no cell's is."""
    if not pack.string.has_soc:
        return None
    empty, full = pack.string.ocv[0, 0], pack.string.ocv[0, -1]
    if empty <= trial.level.min() and trial.level.max() <= full:
        return None
    beyond: Array = trial.level - np.clip(trial.level, empty, full)
    return beyond


def outside_voltage_window(pack: Pack) -> int | None:
    """The first cell, from 1, whose rest voltage is outside its window."""
    voltage, string = pack.state.voltage, pack.string
    outside = (voltage < string.min_voltage - 1e-3) | (voltage > string.max_voltage + 1e-3)
    return int(outside.argmax()) + 1 if np.count_nonzero(outside) else None
