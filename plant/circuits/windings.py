"""One time step of windings on coupled cores, in time linear in their count.

Each winding lies between two cells: its own and the other. With e the voltage of its core (see cores.py),

    L_s·di/dt = u − R·i − e

u is +V_own through the own cell's switch, and −V_other through the other cell's. With both off it is
−(V_other + V_D) while i > 0, V_own + V_D while i < 0, and the winding is open in between.

Steps are implicit, with resistances by the trapezoid rule. A trial step finds where each diode's
current would cross zero, and the step then ends at the first such crossing. A long string has too
many crossings for that, so steps have a least length, within which the diodes' states are iterated.
A winding with no current and no closed switch is idle, and costs no time.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Records
from packemu.core.kernels import inner_kernel
from packemu.plant.circuits.cores import Core, solve_cores

OPEN, OWN, OTHER = 0, 1, -1
"""The side through which a winding conducts. Its sign is that of the voltage that it applies."""

_unsigned: Any = np.uint64
"""An unsigned index is faster, because it cannot count from the end."""

_MOST_ITERATIONS = 50
_MARGIN = 1e-9
"""Volts by which a diode must be forward biased before it conducts."""


class Side:
    """One of a winding's two cells, with the switch and the diode that lead to it."""

    voltage: float
    """u through the switch."""
    clamp: float
    """u through the diode."""
    resistance: float
    """Of the cell and the winding."""
    switch_resistance: float
    switch_charge: float
    diode_charge: float
    """∫i·dt over the cycle so far, through the switch and through the diode."""
    switch_square: float
    diode_square: float
    """∫i²·dt, likewise."""
    cell: int
    closes: float
    opens: float
    """When the switch does so in the period. They are equal if it stays open."""


class Winding:
    """One power winding."""

    current: float
    slope: float
    gain: float
    drive: float
    """The mean slope over a step is drive − gain·e."""
    crossing: float
    """How long into the step its diode's current reaches zero."""
    voltage: float
    resistance: float
    """u and R of its path."""
    charge: float
    square: float
    """∫i·dt and ∫i²·dt that `book` has not yet added to a side."""
    path: int
    """OPEN, OWN or OTHER, at the end of the step."""
    core: int
    own: Side
    other: Side
    first_current: float
    """At the start of the cycle."""
    drift: float
    """By how much the current grew over the last whole cycle."""
    switched: bool
    """Whether the path is a closed switch, and not a diode."""
    active: bool


class Stepping:
    """What all windings share."""

    series_inductance: float
    least_step: float
    first_step: float
    """The longest just after a gate edge."""
    longest_step: float
    windings_per_core: int
    active_count: int
    peak: float


class Coupled(NamedTuple):
    """Windings on their cores. The windings of a core follow each other."""

    windings: Records[Winding]
    cores: Records[Core]
    active: NDArray[np.uint64]
    """The first `active_count` are the windings that are not idle."""
    stepping: Stepping


@inner_kernel
def diode_path(current: float) -> int:
    """The path that a current takes while both switches are open."""
    return OPEN if current == 0.0 else OTHER if current > 0.0 else OWN


@inner_kernel
def _mean_clamp(winding: Winding, path: int, step: float) -> float:
    """The mean of u over a step that ends in the diode of `path`, and that may have begun in the opposite diode."""
    end, opposite = winding.own.clamp, winding.other.clamp
    if path == OTHER:
        end, opposite = opposite, end
    if winding.current * path <= 0.0:
        return end
    return end + min(winding.crossing / step, 0.8) * (opposite - end)


@inner_kernel
def set_path(winding: Winding, path: int, step: float) -> None:
    """Let the winding conduct through this side's switch if it is `switched`, and else through its diode."""
    side, winding.path = winding.own if path == OWN else winding.other, path
    if winding.switched:
        winding.voltage, winding.resistance = side.voltage, side.resistance + side.switch_resistance
    else:
        winding.voltage, winding.resistance = _mean_clamp(winding, path, step), side.resistance


@inner_kernel
def _load_core(winding: Winding, core: Core, inductance: float, step: float) -> None:
    """Set the winding's gain and drive for its path, and add them to its core's."""
    if winding.path == OPEN:
        gain, drive = 0.0, -winding.current / step
    else:
        resistance = winding.resistance
        # The trapezoid rule would ring in a step of over 2·L/R. There the current goes straight to its final value.
        gain = 1.0 / max(inductance + 0.5 * resistance * step, resistance * step)
        drive = gain * (winding.voltage - resistance * winding.current)
    winding.gain, winding.drive = gain, drive
    core.gain += gain
    core.drive += drive


@inner_kernel
def _path_at_end(winding: Winding, core_voltage: float, inductance: float, step: float) -> int:
    """The diode that conducts at the end of the step, given the slope that was found."""
    current = winding.current
    if winding.path != OPEN:
        return OPEN if (current + step * winding.slope) * winding.path > 0.0 else winding.path
    needed = core_voltage + inductance * winding.slope
    if needed + 0.5 * winding.own.resistance * current > _mean_clamp(winding, OWN, step) + _MARGIN:
        return OWN
    if needed + 0.5 * winding.other.resistance * current < _mean_clamp(winding, OTHER, step) - _MARGIN:
        return OTHER
    return OPEN


@inner_kernel
def _activate_forward_biased(coupled: Coupled) -> None:
    """Make those idle windings active whose core's voltage is beyond a diode's clamp."""
    windings, cores, active, stepping = coupled
    for place in range(len(cores)):
        core = cores[place]
        if core.voltage > core.highest or core.voltage < core.lowest:
            for number in range(place * stepping.windings_per_core, (place + 1) * stepping.windings_per_core):
                winding = windings[number]
                if not (winding.active or winding.other.clamp <= core.voltage <= winding.own.clamp):
                    winding.active, winding.gain, winding.drive, winding.crossing = True, 0.0, 0.0, math.inf
                    active[stepping.active_count] = number
                    stepping.active_count += 1


@inner_kernel
def _find_slopes(coupled: Coupled, step: float, trial: bool) -> float:
    """Find every winding's mean slope over the step, and its path at the end.

    In a trial, conducting diodes go on conducting even if their current reverses. It returns the first crossing.
    """
    windings, cores, active, stepping = coupled
    inductance, first_crossing = stepping.series_inductance, math.inf
    for place in range(len(cores)):
        cores[place].gain = cores[place].drive = 0.0
    for place in range(stepping.active_count):
        winding = windings[active[place]]
        if not trial and winding.crossing < step:
            winding.path = OPEN
        _load_core(winding, cores[_unsigned(winding.core)], inductance, step)
    for _ in range(_MOST_ITERATIONS):
        if solve_cores(cores):
            _activate_forward_biased(coupled)
        changed, first_crossing = False, math.inf
        for place in range(stepping.active_count):
            winding = windings[active[place]]
            core, current = cores[_unsigned(winding.core)], winding.current
            winding.slope = slope = winding.drive - winding.gain * core.voltage
            if winding.switched:
                continue
            if trial and current != 0.0:
                winding.crossing = math.inf
                if current * (current + step * slope) < 0.0:
                    winding.crossing = -current / slope
                    first_crossing = min(first_crossing, winding.crossing)
                continue
            path = _path_at_end(winding, core.voltage, inductance, step)
            if path != winding.path:
                changed = True
                set_path(winding, path, step)
                core.gain -= winding.gain
                core.drive -= winding.drive
                _load_core(winding, core, inductance, step)
        if not changed:
            break
    return first_crossing


@inner_kernel
def _integrate(winding: Winding, start: float, end: float, span: float) -> None:
    """Add a straight piece of the winding's current to its integrals."""
    winding.charge += (start + end) * (0.5 * span)
    winding.square += (start * (start + end) + end * end) * (span / 3.0)


@inner_kernel
def book(winding: Winding, path: int) -> None:
    """Move the winding's integrals to the side that it has conducted through."""
    side = winding.own if path == OWN else winding.other
    if winding.switched:
        side.switch_charge += winding.charge
        side.switch_square += winding.square
    else:
        side.diode_charge += winding.charge
        side.diode_square += winding.square
    winding.charge = winding.square = 0.0


@inner_kernel
def take_step(coupled: Coupled, step: float) -> float:
    """Advance by `step`, or to the first diode that stops. Returns the time taken."""
    windings, _, active, stepping = coupled
    first_crossing = _find_slopes(coupled, step, True)
    if first_crossing < step:
        step = min(step, max(1.001 * first_crossing, stepping.least_step))
        _find_slopes(coupled, step, False)
    kept, peak = 0, stepping.peak
    for place in range(stepping.active_count):
        number = active[place]
        winding = windings[number]
        start, path = winding.current, winding.path
        winding.current = end = 0.0 if path == OPEN else start + step * winding.slope
        peak = max(peak, abs(end))
        if start * end > 0.0 or winding.switched:
            _integrate(winding, start, end, step)
        else:
            before = min(winding.crossing, step) if start else 0.0
            _integrate(winding, start, 0.0, before)
            book(winding, diode_path(start))
            _integrate(winding, 0.0, end, step - before)
            set_path(winding, diode_path(end), step)
            if end == 0.0:
                winding.active = False
                continue
        active[kept] = number
        kept += 1
    stepping.active_count, stepping.peak = kept, peak
    return step
