"""The scenario of a fitted pack: its cells as they are at the first row, with no balancer, on a daily cycle."""

import math
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import HOUR
from packemu.fitting.pack.cells import Cells
from packemu.fitting.pack.chemistry import LFP
from packemu.fitting.pack.findings import Findings
from packemu.fitting.pack.model import HYSTERESIS_RATE, TIME_CONSTANTS
from packemu.fitting.pack.sample import usual_load
from packemu.scenarios.scenario import FORMAT_VERSION

SMALL_PACK = 32
"""In cells. A larger pack gets a shorter run, so that comparing every balancer on it takes minutes and not an hour."""
SENSOR_NOISE = "1 mV"
"""That of a usual monitor chip. It is not fitted."""
DISCHARGE_RATES = (0.1, 1.0)
"""The cycle has the logs' usual current, within these C-rates. Then it fits into a day, and is no abuse."""
CHARGE_RATES = (0.1, 0.5)
UNLOGGED_RATE = 0.3
"""For a direction that the logs do not have."""
END_OF_HOLD_RATE = 0.05
"""A charger's usual last current."""
TURNING_SOCS = (0.015, 0.999)
"""The cycle turns at the voltages of these states of charge, so that the protection never has to cut it."""
LEAST_HALF_GAP = 0.0005
"""In volts. Less hysteresis than this is left out."""
WINDOW_MARGIN = 0.05
"""In volts, beyond the readings. It leaves room for the fit's error, so that a run of the logs' current is not cut."""
LEAST_RISE = 1e-5
"""In volts, from one knot to the next, so that the curve still rises once it is rounded."""


def _rounded(values: Array, decimals: int) -> list[float]:
    return [round(value, decimals) + 0.0 for value in values.tolist()]


def cell_window(findings: Findings) -> tuple[float, float]:
    """Limits that take in the curve, the usual window of the chemistry and nearly every reading."""
    chemistry, curve = findings.estimate.guess.chemistry, findings.ends.curve
    lowest, highest = np.nanquantile(findings.estimate.rows.voltages, [1e-4, 1 - 1e-4])
    low, high = min(lowest - WINDOW_MARGIN, curve[0]), max(highest + WINDOW_MARGIN, curve[-1])
    usual = chemistry.window if chemistry else (low, high)
    # Rounding first keeps a curve that ends a microvolt past the usual limit from moving it.
    return math.floor(round(100 * min(low, usual[0]), 2)) / 100, math.ceil(round(100 * max(high, usual[1]), 2)) / 100


def _starting_soc(cells: Cells) -> Array:
    """A pack whose cells have drifted may no longer reach its first state of charge. It starts as near as it can."""
    moved = min(cells.to_full.min(), 0.0) - min(cells.to_empty.min(), 0.0)
    return np.clip(cells.soc + moved / cells.capacity, 0, 1)


def _cells(findings: Findings) -> dict[str, Any]:
    cells, ends, values = findings.cells, findings.ends, findings.estimate.model.values
    series, *pairs = (f"{1000 * ohms:.4g} mOhm" for ohms in np.exp(values.resistances))
    lowest, highest = cell_window(findings)
    rises = LEAST_RISE * np.arange(len(ends.curve))
    table: dict[str, Any] = {
        "count": len(cells.soc),
        "model": "table",
        "capacity": [f"{charge / HOUR:.5g} Ah" for charge in cells.capacity],
        "soc": _rounded(_starting_soc(cells), 5),
        "resistance": series,
        "resistance_factor": _rounded(cells.resistance_factor, 3),
        "rc": [
            {"resistance": ohms, "time_constant": f"{seconds:g} s"}
            for ohms, seconds in zip(pairs, TIME_CONSTANTS, strict=True)
        ],
        "min_voltage": f"{lowest:g} V",
        "max_voltage": f"{highest:g} V",
        "ocv": {
            "soc": _rounded(ends.soc(ends.knots), 6),
            "voltage": _rounded(np.maximum.accumulate(ends.curve - rises) + rises, 6),
        },
    }
    if values.half_gap[0] > LEAST_HALF_GAP:
        table["hysteresis"] = f"{2000 * values.half_gap[0]:.3g} mV"
        table["hysteresis_gap"] = "whole"
        table["hysteresis_rate"] = round(HYSTERESIS_RATE * ends.span, 1)
    return table


def _load(findings: Findings) -> dict[str, Any]:
    one_c, current, ends = findings.capacity / HOUR, findings.estimate.history.current, findings.ends

    def usual(one_way: Array, rates: tuple[float, float]) -> float:
        rate = usual_load(one_way) / one_c
        return one_c * (float(np.clip(rate, *rates)) if rate > END_OF_HOLD_RATE else UNLOGGED_RATE)

    bottom, top = np.interp(TURNING_SOCS, ends.soc(ends.knots), ends.curve).tolist()
    if findings.estimate.guess.chemistry is LFP:  # NMC cells are made for several limits, but LFP cells for only one
        top = min(top, LFP.window[1])
    steps = [
        {"current": f"{usual(current.clip(min=0), DISCHARGE_RATES):.2g} A", "until_voltage": f"{bottom:.3f} V"},
        {"rest": "1 h"},
        {"current": f"{-usual(current.clip(max=0), CHARGE_RATES):.2g} A", "until_voltage": f"{top:.3f} V"},
        {"hold_voltage": f"{top:.3f} V", "until_current": f"{END_OF_HOLD_RATE * one_c:.2g} A"},
    ]
    return {"every": "24 h", "repeat": True, "steps": steps}


def scenario_of(findings: Findings, name: str, description: str) -> dict[str, Any]:
    """The scenario's tables."""
    offsets = [f"{1000 * volts:z.1f} mV" for volts in findings.cells.offset]
    return {
        "format_version": FORMAT_VERSION,
        "name": name,
        "description": description,
        "duration": "10 day" if len(offsets) <= SMALL_PACK else "3 day",
        "circuit": {"type": "passive"},
        "controller": {"type": "none", "period": "1 min"},
        "load": _load(findings),
        "sensors": {"cells_per_sensor": 1, "noise": SENSOR_NOISE, "offset": offsets},
        "cells": _cells(findings),
    }
