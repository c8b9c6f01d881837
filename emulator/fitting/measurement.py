"""One log made ready for fitting: what kind of test it is, its ambient, and the charge that it moved."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.errors import ScenarioError
from packemu.core.units import ZERO_CELSIUS
from packemu.fitting.faulty_rows import JUMP, PROMPT, STEADY, VOLTAGE_NOISE, without_faulty_rows
from packemu.fitting.outages import check_outages
from packemu.scenarios.tables.gaps import SHORTEST_GAP, find_holes
from packemu.scenarios.tables.logs import Log

Kind = Literal["slow curve", "constant current", "mixed test", "pulse test", "drive cycle", "rest"]

ROOM = ZERO_CELSIUS + 25
SLOW_HOURS = 8
"""A slow curve takes at least this long to cover its range of charge."""
SETTLED, SOAKED = 240.0, 1800.0
"""Seconds of rest after which the voltage shows the state of charge, and the temperature shows the ambient."""
LEAST_SWEEP = 0.2
"""A slow stretch that covers less than this share of the log's range is a tail, such as the end of a charge."""
CHAMBER_SWING = 3.0
"""Kelvin. A chamber holds its ambient more closely than this, and a cell warms by less after its load has ended."""
MOST_LEFTOVER_HEAT = 10.0
"""Kelvin. A cell may begin a log this far above its ambient, since an earlier test has warmed it."""
GAP_VOLTAGE, GAP_VOLTAGE_AGAINST_COUNTER = 0.008, 0.05
"""Volts. A settled voltage that moves further shows that charge moved. It takes more to overrule a counter."""
LONGER_AT_REST = 3.0
"""Rows at rest are so far apart that a step which is left out may be no hole. It is this many times its neighbours."""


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
    ambient_moves: bool = False
    """Whether the chamber changed its temperature during the log. Then `ambient` is that of the first load."""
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
        return np.asarray(np.abs(self.current) <= STEADY * np.abs(self.current).max())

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
        """The rows at which the current jumps. It does not while it tapers at a held voltage."""
        before, after = self.current[:-1], self.current[1:]
        jumps = np.abs(after - before) > JUMP * np.abs(self.current).max()
        shrinks = (before * after > 0) & (np.abs(after) < np.abs(before))
        held = np.abs(np.diff(self.voltage)) < VOLTAGE_NOISE
        return np.flatnonzero(jumps & ~(shrinks & held)) + 1

    @property
    def prompt_edges(self) -> Indices:
        """The edges whose row comes soon enough to show the series resistance."""
        return self.edges[self.step[self.edges] <= PROMPT]

    def resistance_at(self, edges: Indices, voltage: Array) -> float:
        """The median jump of `voltage` for each ampere at `edges`, or zero. Each counts by its jump of current."""
        if not len(edges):
            return 0.0
        amperes = self.current[edges] - self.current[edges - 1]
        ohms = (voltage[edges - 1] - voltage[edges]) / amperes
        order = np.argsort(ohms)
        weight = np.cumsum(np.abs(amperes[order]))
        # Of one start and one stop this takes the lower, since the stop is often at the steep end of the curve.
        return float(ohms[order][np.searchsorted(weight, 0.45 * weight[-1])])

    @cached_property
    def edge_resistance(self) -> float:
        """The voltage's jump for each ampere that the current jumps; zero if it never does."""
        prompt = self.prompt_edges
        return self.resistance_at(prompt if len(prompt) else self.edges, self.voltage)

    def sweep(self, sign: int, rows: slice = slice(0, None)) -> slice:
        """Those of `rows` in which the cell is furthest discharged, or with a `sign` of -1 furthest charged."""
        depth = sign * self.discharged[rows]
        last = int((depth - np.minimum.accumulate(depth)).argmax())
        first = last - int(depth[last::-1].argmin())
        return slice(rows.start + first, rows.start + last + 1)

    def counted(self, rows: slice) -> float:
        """The size of the net charge that moved from the first of `rows` to the last."""
        return abs(float(self.moved[rows][1:].sum()))

    @cached_property
    def slow_sweeps(self) -> dict[int, slice]:
        """The longest slow discharge, under 1, and the longest slow charge, under -1, where the log has them."""
        fast = (np.abs(self.flow) > self.span / (3600 * SLOW_HOURS)) | self.gaps
        breaks = [] if self.kind == "slow curve" else np.flatnonzero(fast).tolist()
        ends = pairwise([0, *breaks, len(fast)])
        calm = [slice(first, last) for first, last in ends if last > first + 1]
        least = LEAST_SWEEP * self.span
        calm = [rows for rows in calm if np.abs(self.moved[rows][1:]).sum() > least]
        found = {}
        for sign in (1, -1):
            longest = max((self.sweep(sign, rows) for rows in calm), key=self.counted, default=None)
            if longest is not None and self.counted(longest) > least:
                found[sign] = longest
        return found

    @property
    def ambients(self) -> list[float]:
        """The ambient, and if it moves, also the cell's temperature at the start of each load after a long rest."""
        if not self.ambient_moves:
            return [self.ambient]
        soaked = self.rest_ends(SOAKED)
        return [self.ambient, *self.kelvin[soaked[soaked < len(self.time) - 1]].tolist()]

    def part(self, rows: slice, ambient: float) -> "Measurement":
        """Some of the rows as a log of their own, in a steady `ambient`."""
        moved = self.moved[rows].copy()
        moved[0] = 0.0
        return replace(
            self,
            time=self.time[rows],
            current=self.current[rows],
            flow=self.flow[rows],
            moved=moved,
            voltage=self.voltage[rows],
            temperature=self.kelvin[rows],
            gaps=self.gaps[rows],
            ambient=ambient,
            ambient_moves=False,
        )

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
            "To fit a pack, the log needs a column for every cell; name them with --cell-columns. "
            "To fit one cell, name its column with --voltage-column, and check its unit."
        )
    log = without_faulty_rows(log)
    step, flow = np.diff(log.time, prepend=log.time[0]), _flow(log)
    gaps = np.zeros(len(step), bool)
    one = Measurement(path, log.time, log.current, flow, flow * step, log.voltage, log.temperature, gaps)
    one.notes += log.notes
    if log.charge is None:
        one.warnings += check_outages(path, log)
        _find_gaps(one, GAP_VOLTAGE)
    else:
        _follow_counter(one, log.charge)
        _find_gaps(one, GAP_VOLTAGE_AGAINST_COUNTER)
    _settle_ambient(one, log, ambient)
    if one.kind == "rest":
        return one
    if one.kind == "constant current" and one.slow_sweeps:
        one.kind = "mixed test"
    if kind is not None:
        one = replace(one)  # forget what followed from the kind that was guessed
        one.kind = kind
    if _rises_under_discharge(one):
        raise ScenarioError(
            f"{path}: its voltage rises when it is discharged. The sign of its current is wrong: give --positive."
        )
    return one


def _rises_under_discharge(one: Measurement) -> bool:
    """Whether the voltage goes the wrong way. A few steps may be noise, so then its course must show it too."""
    if len(one.edges) > 4:
        return one.edge_resistance < 0
    return bool(one.edge_resistance <= 0 and np.corrcoef(one.discharged, one.voltage)[0, 1] > 0.4)


def _flow(log: Log) -> Array:
    """The mean current in each step. A cycler writes a row at the end of the time that it describes."""
    step, before = np.diff(log.time, prepend=log.time[0]), np.append(log.current[0], log.current[:-1])
    if log.between_rows == "ramp":
        return np.asarray((log.current + before) / 2)
    jumps = np.abs(log.current - before) > JUMP * np.abs(log.current).max()
    after = np.append(step[1:], step[-2])
    # Where a new current comes with much faster logging, it began at its first row and not a long step earlier.
    began_late = jumps & (after > 0) & (step > 5 * after)
    # But a load that was logged often did not go on unlogged until a rest's first row.
    rests = np.abs(log.current) <= STEADY * np.abs(log.current).max()
    ended_early = rests & (step > 5 * np.append(0, step[:-1]))
    return np.where(began_late & ~ended_early, before, log.current)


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


def _find_gaps(one: Measurement, least_change: float) -> None:
    """Mark each long step that ends at rest with a voltage to which the cell cannot have relaxed."""
    change, step = np.diff(one.voltage, prepend=one.voltage[0]), one.step
    beside = np.maximum(np.append(np.inf, step[:-1]), np.append(step[1:], 0))
    is_hole = np.append(False, find_holes(one.time))
    long = (step > SHORTEST_GAP) & (is_hole | (step > LONGER_AT_REST * beside))
    last_load = one.current[np.maximum.accumulate(np.where(one.resting, 0, np.arange(len(step))))]
    relaxing = (change * last_load > 0) & (one.rested - step < SETTLED)
    found = one.resting & long & (np.abs(change) > least_change) & ~relaxing & ~one.gaps
    one.gaps = one.gaps | found
    one.moved[found] = 0.0  # not known yet; the curve will tell


def _settle_ambient(one: Measurement, log: Log, given: float | None) -> None:
    """Set the log's ambient, and say so if it is assumed or does not stay the same."""
    one.ambient_moves = _ambient_moves(one, log)
    one.ambient, one.ambient_source = _ambient(one, log, given)
    if one.ambient_source == "assumed":
        one.warnings.append(f"{one.path}: has no temperature, so 25 °C is assumed. If that is wrong, give --ambient.")
    if one.ambient_moves:
        one.notes.append("its ambient changes, so its measured temperature is used in place of a predicted one")


def _ambient_moves(one: Measurement, log: Log) -> bool:
    """Whether the logged ambient moves, or the cell's temperature at rest shows that the ambient did."""
    if log.temperature is None:
        return False
    if log.ambient is not None:
        return bool(np.ptp(np.percentile(log.ambient, [5, 95])) > CHAMBER_SWING)
    at_rest = one.resting & np.append(False, one.resting[:-1]) & ~one.gaps
    rest_began = np.maximum.accumulate(np.where(at_rest, 0, np.arange(len(at_rest))))
    if np.max(log.temperature - log.temperature[rest_began]) > CHAMBER_SWING:
        return True
    soaked = log.temperature[one.rest_ends(SOAKED)]
    if not len(soaked):
        return False
    starts_above = log.temperature[0] - np.median(soaked)
    return bool(np.ptp(soaked) > CHAMBER_SWING or not -CHAMBER_SWING < starts_above < MOST_LEFTOVER_HEAT)


def _ambient(one: Measurement, log: Log, given: float | None) -> tuple[float, str]:
    if given is not None:
        return given, "given"
    before_load = max(int(one.resting.argmin()) - 1, 0)
    if log.ambient is not None:
        return float(log.ambient[before_load] if one.ambient_moves else np.median(log.ambient)), "logged"
    if log.temperature is not None:
        if one.ambient_moves:
            return float(log.temperature[before_load]), "the cell at the start"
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
