"""Which parts of a cell the logs can support, and the knots of its tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import ZERO_CELSIUS
from packemu.fitting.faulty_rows import PROMPT, STEADY, VOLTAGE_NOISE
from packemu.fitting.measurement import SETTLED, Measurement
from packemu.fitting.placement import Placement

_NEAR_ENDS = np.array([0, 0.001, 0.002, 0.004, 0.007, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05])
CURVE_KNOTS = np.concatenate([_NEAR_ENDS, np.arange(0.06, 0.95, 0.02), 1 - _NEAR_ENDS[::-1]]).round(6)
TABLE_KNOTS = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])
TEMPERATURE_STEP = 7.0
DISTINCT_AMBIENTS = 5.0
"""Kelvin. Within one test the cell warms as it empties, so only tests at two ambients tell the two effects apart."""
MANY_STEPS = 12
"""A few charges and discharges have no more steps than this, and all of them are at the ends of the curve."""
RESTS_IN_A_SWEEP = 5
"""With fewer rests on its way, a fast charge or discharge cannot tell hysteresis from resistance."""
DISTINCT_CURRENTS = 0.3
"""Two steady currents that differ by this share of the larger show the slow part of the voltage drop."""


@dataclass(frozen=True)
class Structure:
    """The form of a cell. A table's axis with one knot is not used."""

    curve: Array
    """The states of charge of the open-circuit curve."""
    hysteresis: Array
    """Those of the hysteresis; none if the cell has no hysteresis."""
    elements: int
    """How many resistances there are: the series resistance, and one for each RC pair."""
    temperature: Array
    current: Array
    soc: Array


def has_many_steps(log: Measurement) -> bool:
    """Whether the log's current steps often enough to tell the series resistance from the RC pairs."""
    if log.kind in ("pulse test", "drive cycle"):
        return True
    changes = np.abs(np.diff(log.current)) > STEADY * np.abs(log.current).max()
    answered = np.abs(np.diff(log.voltage)) > VOLTAGE_NOISE  # unlike a current that tapers at a held voltage
    prompt = log.step[1:] <= PROMPT
    return log.kind != "slow curve" and int(np.sum(changes & answered & prompt)) > MANY_STEPS


def knots_within(knots: Array, low: float, high: float) -> Array:
    """`low`, `high`, and the knots between them that are not close to either."""
    room = 0.4 * np.gradient(knots)
    low, high = round(max(low, 0.0), 4), round(min(high, 1.0), 4)
    return np.concatenate([[low], knots[(knots > low + room) & (knots < high - room)], [high]])


def richest(logs: Sequence[Measurement], placement: Placement) -> Structure:
    """The most detailed cell that `logs` can support."""
    capacity = placement.capacity
    socs = [start.soc - one.discharged / capacity for one, start in zip(logs, placement.starts, strict=True)]
    covered = np.concatenate(socs)
    curve = knots_within(CURVE_KNOTS, covered.min(), covered.max())
    hysteresis = _both_directions(logs, socs, capacity)
    dynamic = [(one, soc) for one, soc in zip(logs, socs, strict=True) if one.kind != "slow curve"]
    varied = [(one, soc) for one, soc in dynamic if one.kind != "constant current" or len(one.edges) > 3]
    if any(one.slow_sweeps for one in logs):
        varied = dynamic  # the slow curve tells the open-circuit voltage from the drop under a steady load
    none = np.zeros(1)
    if not varied:
        return Structure(curve, hysteresis, _elements_of_steady_loads(logs), none, none, none)

    loaded = np.concatenate([soc[~one.resting] for one, soc in varied])
    soc = knots_within(TABLE_KNOTS, loaded.min(), loaded.max()) if np.ptp(loaded) > 0.2 else none
    if len(soc) > 2:  # keep only the knots that have a load near them
        seen = np.isin(np.arange(len(soc)), np.interp(loaded, soc, np.arange(len(soc))).round())
        soc = soc[seen]

    temperature = none
    if np.ptp([ambient for one, _ in varied for ambient in one.ambients]) >= DISTINCT_AMBIENTS:
        celsius = np.concatenate([one.kelvin for one, _ in varied]) - ZERO_CELSIUS
        low, high = math.floor(celsius.min() + 1e-6), math.ceil(celsius.max() - 1e-6)
        temperature = np.linspace(low, high, math.ceil((high - low) / TEMPERATURE_STEP) + 1).round(1) + ZERO_CELSIUS

    sizes = np.concatenate([np.abs(one.current[~one.resting]) for one, _ in varied])
    small, large = np.percentile(sizes, 10), float(f"{sizes.max():.3g}")
    current = large * np.array([0, 0.06, 0.12, 0.2, 0.3, 0.45, 0.68, 1]) if large > 2.5 * small else none
    return Structure(curve, hysteresis, 4, temperature, current, soc)


def _elements_of_steady_loads(logs: Sequence[Measurement]) -> int:
    """With no slow curve, a step shows the series resistance, and loads of two sizes show one RC pair."""
    loaded = [one for one in logs if one.kind != "slow curve"]
    if not loaded:
        return 0
    currents = np.concatenate([np.percentile(one.current[~one.resting], [25, 75]) for one in loaded])
    if np.ptp(currents) > DISTINCT_CURRENTS * np.abs(currents).max():
        return 2
    return int(any(len(one.edges) for one in loaded))


def _both_directions(logs: Sequence[Measurement], socs: Sequence[Array], capacity: float) -> Array:
    """Knots over the range that long charges and long discharges have both covered, slowly or with rests."""
    ranges: dict[int, list[float]] = {1: [], -1: []}
    for one, soc in zip(logs, socs, strict=True):
        rests = one.rest_ends(SETTLED)
        for sign in ranges:
            rows = one.sweep(sign)
            if np.count_nonzero((rests > rows.start) & (rests < rows.stop - 1)) < RESTS_IN_A_SWEEP:
                rows = one.slow_sweeps.get(sign, slice(0))
            if one.counted(rows) > 0.2 * capacity:
                ranges[sign] += [soc[rows][0], soc[rows][-1]]
    if not all(ranges.values()):
        return np.empty(0)
    low, high = max(map(min, ranges.values())), min(map(max, ranges.values()))
    return knots_within(TABLE_KNOTS, low, high) if high - low > 0.2 else np.empty(0)
