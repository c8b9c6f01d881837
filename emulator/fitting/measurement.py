"""One log made ready for fitting: what kind of test it is, its ambient, and the charge that it moved."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.errors import ScenarioError
from packemu.core.units import ZERO_CELSIUS
from packemu.scenarios.tables.logs import Log

Kind = Literal["slow curve", "constant current", "pulse test", "drive cycle", "rest"]

ROOM = ZERO_CELSIUS + 25
SLOW_HOURS = 8
"""A slow curve takes at least this long to cover its range of charge."""
SETTLED, SOAKED = 240.0, 1800.0
"""Seconds of rest after which the voltage shows the state of charge, and the temperature shows the ambient."""


@dataclass
class Measurement:
    """A log in SI units, with one value a row. A row's step is the time since the row before."""

    path: Path
    time: Array
    current: Array
    flow: Array
    """The mean current during each step; zero in a gap."""
    moved: Array
    """The charge that left the cell during each step, in a gap too."""
    voltage: Array
    temperature: Array | None
    gaps: Mask
    """The steps during which current flowed that the log does not show."""
    ambient: float = ROOM
    ambient_source: str = "assumed"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def step(self) -> Array:
        """The time since the row before."""
        return np.diff(self.time, prepend=self.time[0])

    @property
    def discharged(self) -> Array:
        """The net charge that has left the cell since the first row."""
        return np.cumsum(self.moved)

    @property
    def span(self) -> float:
        """The range of charge that the log covers."""
        return float(np.ptp(self.discharged))

    @property
    def kelvin(self) -> Array:
        """The measured temperature, or else the ambient."""
        return np.full(len(self.time), self.ambient) if self.temperature is None else self.temperature

    @cached_property
    def resting(self) -> Mask:
        """The rows whose current is no more than a cycler's offset."""
        return np.asarray(np.abs(self.current) <= 0.01 * np.abs(self.current).max())

    @cached_property
    def rested(self) -> Array:
        """For how long the current has been zero, in each row."""
        last = np.maximum.accumulate(np.where(self.resting, 0, np.arange(len(self.time))))
        return np.asarray(self.time - self.time[last])

    def rest_ends(self, seconds: float) -> Indices:
        """The last row of each rest that lasts at least `seconds`."""
        return np.flatnonzero((self.rested >= seconds) & np.append(~self.resting[1:] | self.gaps[1:], True))

    @property
    def longest_load(self) -> float:
        """The most seconds of current between two pauses of half a minute."""
        loaded = np.cumsum(self.step * ~self.resting)
        return float(np.diff(loaded[np.r_[0, self.rest_ends(30.0), -1]]).max())

    @cached_property
    def edges(self) -> Indices:
        """The rows at which the current jumps."""
        return np.flatnonzero(np.abs(np.diff(self.current)) > 0.04 * np.abs(self.current).max()) + 1

    @cached_property
    def edge_resistance(self) -> float:
        """The voltage's median jump for each ampere that the current jumps; zero if it never does."""
        if not len(self.edges):
            return 0.0
        return float(np.median(-np.diff(self.voltage)[self.edges - 1] / np.diff(self.current)[self.edges - 1]))

    @cached_property
    def kind(self) -> Kind:
        """What kind of test the log is, judged by its current."""
        if self.span == 0 or np.ptp(self.voltage) < 0.002:
            return "rest"
        size, passed = np.abs(self.flow), np.abs(self.flow) * self.step
        pauses = len(self.rest_ends(30.0))
        if pauses < 8 and passed[size > self.span / (3600 * SLOW_HOURS)].sum() <= 0.02 * passed.sum():
            return "slow curve"
        levels = len(np.unique(np.round(50 * self.current / size.max())))
        swings = np.abs(np.diff(np.round(50 * self.current / size.max(), 1))).sum() / 50
        if len(self.edges) > 10 * (pauses + 3) or (levels > 15 and swings > 4 * (pauses + 1) and pauses < 4):
            return "drive cycle"
        each = self.step[~self.resting].sum() / max(1, len(self.edges) / 2)
        return "pulse test" if each < 120 or (len(self.edges) > 8 and each < 1500) or pauses > 7 else "constant current"


def prepare(path: Path, log: Log, ambient: float | None, kind: Kind | None) -> Measurement:
    """Work out the charge, the gaps, the ambient and the kind of `log`. The last two may be given."""
    if len(log.time) < 10:
        raise ScenarioError(f"{path}: has only {len(log.time)} rows. Leave it out, or export the whole test.")
    if log.voltage.max() > 6 or log.voltage.max() <= 0:
        raise ScenarioError(
            f"{path}: its voltage reaches {log.voltage.max():g} V, which is not that of one cell. "
            "Check the column and its unit, or divide a string's voltage by its number of cells."
        )
    step, flow = np.diff(log.time, prepend=log.time[0]), _flow(log)
    gaps = np.zeros(len(step), bool)
    one = Measurement(path, log.time, log.current, flow, flow * step, log.voltage, log.temperature, gaps)
    one.notes += log.notes
    if log.charge is not None:
        _follow_counter(one, log.charge)
    else:
        _find_gaps(one)
    one.ambient, one.ambient_source = _ambient(one, log, ambient)
    if one.ambient_source == "assumed":
        one.warnings.append(f"{path}: has no temperature, so 25 °C is assumed. If that is wrong, give --ambient.")
    if one.kind == "rest":
        return one
    one.kind = kind or one.kind
    if one.edge_resistance < 0 if len(one.edges) > 4 else np.corrcoef(one.discharged, one.voltage)[0, 1] > 0.4:
        raise ScenarioError(
            f"{path}: its voltage rises when it is discharged. The sign of its current is wrong: give --positive."
        )
    return one


def _flow(log: Log) -> Array:
    """The mean current in each step. A cycler writes a row at the end of the time that it describes."""
    step, before = np.diff(log.time, prepend=log.time[0]), np.append(log.current[0], log.current[:-1])
    if log.between_rows == "ramp":
        return np.asarray((log.current + before) / 2)
    jumps = np.abs(log.current - before) > 0.04 * np.abs(log.current).max()
    after = np.append(step[1:], np.inf)
    # Where a new current comes with much faster logging, it began at its first row and not a long step earlier.
    return np.where(jumps & (after > 0) & (step > 5 * after), before, log.current)


def _follow_counter(one: Measurement, counter: Array) -> None:
    """Take the charge from the counter in each step where the current cannot account for it."""
    counted = np.diff(counter, prepend=counter[0])
    nearby = np.maximum(np.abs(one.current), np.abs(np.append(0, one.current[:-1])))
    missed = np.abs(counted - one.moved) > 1e-3 * np.ptp(counter)
    one.gaps = (
        missed & (one.step > 2 * np.median(one.step)) & (np.abs(counted) < 20 * one.step * np.abs(one.current).max())
    )
    one.gaps &= (np.abs(counted) > 1.5 * nearby * one.step) | (np.abs(counted) < 0.5 * np.abs(one.moved))
    if one.gaps.any():
        one.moved[one.gaps], one.flow[one.gaps] = counted[one.gaps], 0.0
        one.notes.append(
            f"the charge counter supplies {counted[one.gaps].sum() / 3600:.3g} Ah over {one.gaps.sum()} gap(s)"
        )


def _find_gaps(one: Measurement) -> None:
    """Without a counter, a gap is a long step at rest over which the voltage moves, though it had settled."""
    change, step = np.diff(one.voltage, prepend=one.voltage[0]), one.step
    at_rest = one.resting & np.append(False, one.resting[:-1])
    long = (step > 300) & (step > 3 * np.append(np.inf, step[:-1])) & (step > 3 * np.append(step[1:], 0))
    last_load = one.current[np.maximum.accumulate(np.where(one.resting, 0, np.arange(len(step))))]
    relaxing = (change * last_load > 0) & (one.rested - step < SETTLED)
    one.gaps = at_rest & long & (np.abs(change) > 0.008) & ~relaxing


def _ambient(one: Measurement, log: Log, given: float | None) -> tuple[float, str]:
    if given is not None:
        return given, "given"
    if log.ambient is not None:
        return float(np.median(log.ambient)), "logged"
    if log.temperature is not None:
        soaked = one.rest_ends(SOAKED)
        if len(soaked) and abs((at_rest := float(np.median(log.temperature[soaked]))) - log.temperature[0]) > 1:
            return at_rest, "the cell at rest"
        return float(log.temperature[0]), "the cell at the start"
    if found := re.search(r"(?:^|[_ ])(m|n|-|neg|minus)?(\d{1,2})_?(°|deg)?C(?![a-z\d])", one.path.stem, re.IGNORECASE):
        celsius = -int(found[2]) if found[1] else int(found[2])
        c_rate = np.abs(one.current).max() * 3600 / max(one.span, 1e-9)
        if found[1] or found[3] or celsius == 0 or celsius > max(4, 1.5 * c_rate) or c_rate > 1.5 * celsius > 14:
            return ZERO_CELSIUS + celsius, "the file's name"  # and not a C-rate, as in discharge_2C.csv
    return ROOM, "assumed"
