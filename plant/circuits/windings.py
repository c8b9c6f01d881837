"""One switching cycle of windings on coupled cores, in time linear in their count.

Each winding lies between two cells. With e the voltage of its core, and link conductances y = 1/L
from each core to the next,

    L_s·di/dt = u − R·i − e
    e/L_m + Σ_links y·(e − e_other) = Σ_windings di/dt

u is +V_own through the own cell's switch, and −V_other through the other cell's. With both off it is
−(V_other + V_D) while i > 0, V_own + V_D while i < 0, and the winding is open in between.

Steps are implicit, with resistances by the trapezoid rule. A trial step finds where each diode's
current would cross zero, and the step then ends at the first such crossing. A long string has too
many crossings for that, so steps have a least length, within which the diodes' states are iterated.
"""

import math

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array
from packemu.core.compiled import kernel
from packemu.core.kernels import inner_kernel

Indices = NDArray[np.int64]
Gates = NDArray[np.int8]

# A winding's path. Its sign is that of the voltage that it applies.
OPEN, OWN_SWITCH, OTHER_SWITCH, OWN_DIODE, OTHER_DIODE = 0, 1, -1, 2, -2

# Entries of the parts array.
SERIES, MAGNETIZING, OWN_R, OTHER_R, WINDING_R, DIODE_DROP, LONGEST_STEP, LEAST_STEP = range(8)

# Entries of the totals array: four losses in watts, and the peak current.
SWITCH_LOSS, WINDING_LOSS, DIODE_LOSS, CELL_LOSS, PEAK = range(5)

# Rows of the work array, with a column a winding.
_I, _SLOPE, _GAIN, _DRIVE, _V_OWN, _V_OTHER, _R_OWN, _R_OTHER, _CROSSING, _Q_OWN, _Q_OTHER = range(11)

MAX_CYCLES = 3000
SETTLED = 1e-5
"""A cycle repeats when no current at its end differs from that at its start by this share of the peak."""


@inner_kernel
def _solve_cores(links: Array, work: Array) -> None:
    """Solve the cyclic tridiagonal core equations: work[0] is the diagonal, work[1] the right side.

    The last core is kept as a border while the others are eliminated. The answer replaces work[1].
    """
    diagonal, e, border = work[0], work[1], work[2]
    last = links.size - 1
    corner, corner_e, column = diagonal[last], e[last], -links[last]
    # Each pass has to wait for the one before, so as little as possible depends on it.
    taken = carried = 0.0
    for b in range(last):
        link, right = links[b], e[b] + carried
        if b == last - 1:
            column -= link
        inverse = 1.0 / (diagonal[b] - taken)
        factor, edge = link * inverse, column * inverse
        taken, carried = link * link * inverse, factor * right
        diagonal[b], border[b], e[b] = factor, edge, right * inverse
        corner -= column * edge
        corner_e -= right * edge
        column = column * factor if abs(column) > 1e-30 else 0.0  # subnormal numbers are very slow
    e[last] = end = corner_e / corner
    above = 0.0
    for b in range(last - 1, -1, -1):
        e[b] = above = e[b] - border[b] * end + diagonal[b] * above


@inner_kernel
def _take_path(w: Array, k: int, path: int, parts: Array, step: float) -> None:
    """Set winding k's mean slope over the step, as w[_DRIVE] − w[_GAIN]·e."""
    i = w[_I, k]
    if path == OPEN:
        w[_GAIN, k], w[_DRIVE, k] = 0.0, -i / step
        return
    volts = w[_V_OWN, k] if path > 0 else -w[_V_OTHER, k]
    resistance = w[_R_OWN, k] if path > 0 else w[_R_OTHER, k]
    if abs(path) == OWN_SWITCH:
        resistance += parts[OWN_R] if path > 0 else parts[OTHER_R]
    else:
        volts = _clamp(w, k, path, parts)
    gain = 1.0 / (parts[SERIES] + 0.5 * resistance * step)
    w[_GAIN, k], w[_DRIVE, k] = gain, gain * (volts - resistance * i)


@inner_kernel
def _clamp(w: Array, k: int, diode: int, parts: Array) -> float:
    """The mean voltage over a step that ends in `diode`, which may have begun in the opposite one."""
    own, other = w[_V_OWN, k] + parts[DIODE_DROP], -w[_V_OTHER, k] - parts[DIODE_DROP]
    end: float = own if diode > 0 else other
    opposite: float = other if diode > 0 else own
    if w[_I, k] * diode <= 0.0:
        return end
    share: float = min(w[_CROSSING, k], 0.8)
    return end + share * (opposite - end)


@inner_kernel
def _settle(
    w: Array, paths: Gates, core: Indices, links: Array, cores: Array, parts: Array, step: float, trial: bool
) -> None:
    """Find every winding's mean slope over the step, and its path at the end.

    In a trial, conducting diodes go on conducting even if their current reverses.
    """
    for k in range(paths.size):
        _take_path(w, k, paths[k], parts, step)
    for _ in range(50):
        for b in range(links.size):
            cores[0, b], cores[1, b] = cores[3, b], 0.0
        for k in range(paths.size):
            cores[0, core[k]] += w[_GAIN, k]
            cores[1, core[k]] += w[_DRIVE, k]
        _solve_cores(links, cores)
        changed = False
        for k in range(paths.size):
            e, i, path = cores[1, core[k]], w[_I, k], paths[k]
            slope = w[_SLOPE, k] = w[_DRIVE, k] - w[_GAIN, k] * e
            if abs(path) == OWN_SWITCH or (trial and i != 0.0):
                continue
            if path == OPEN:
                needed = e + parts[SERIES] * slope
                if needed + 0.5 * w[_R_OWN, k] * i > _clamp(w, k, OWN_DIODE, parts) + 1e-9:
                    path = OWN_DIODE
                elif needed + 0.5 * w[_R_OTHER, k] * i < _clamp(w, k, OTHER_DIODE, parts) - 1e-9:
                    path = OTHER_DIODE
            elif (i + step * slope) * path > 0.0:
                path = OPEN
            if path != paths[k]:
                paths[k], changed = path, True
                _take_path(w, k, path, parts, step)
        if not changed:
            return


@inner_kernel
def _book(w: Array, k: int, path: int, start: float, end: float, span: float, sums: Array) -> None:
    """Add a straight piece of winding k's current to its cell's charge and to the losses' integrals."""
    charge, square = 0.5 * (start + end) * span, (start * start + start * end + end * end) * span / 3.0
    if path > 0:
        w[_Q_OWN, k] += charge
        sums[4] += square * w[_R_OWN, k]
    else:
        w[_Q_OTHER, k] -= charge
        sums[4] += square * w[_R_OTHER, k]
    sums[3] += square
    if abs(path) == OWN_SWITCH:
        sums[0 if path > 0 else 1] += square
    else:
        sums[2] += abs(charge)


@inner_kernel
def _step(
    w: Array, paths: Gates, core: Indices, links: Array, cores: Array, parts: Array, step: float, sums: Array
) -> float:
    """Advance by `step`, or to the first diode that stops. Returns the time taken."""
    _settle(w, paths, core, links, cores, parts, step, True)
    first = math.inf
    for k in range(paths.size):
        falling = abs(paths[k]) == OWN_DIODE and w[_I, k] * w[_SLOPE, k] < 0.0
        w[_CROSSING, k] = -w[_I, k] / w[_SLOPE, k] if falling else math.inf
        first = min(first, w[_CROSSING, k])
    crosses = first < step
    if crosses:
        step = min(step, max(1.001 * first, parts[LEAST_STEP]))
    for k in range(paths.size):
        w[_CROSSING, k] = min(w[_CROSSING, k] / step, 1.0)
        if w[_CROSSING, k] < 1.0:
            paths[k] = OPEN
    if crosses:
        _settle(w, paths, core, links, cores, parts, step, False)
    for k in range(paths.size):
        start, path = w[_I, k], paths[k]
        if path == OPEN and start == 0.0:
            continue
        end = w[_I, k] = 0.0 if path == OPEN else start + step * w[_SLOPE, k]
        if abs(path) == OWN_SWITCH or start * end > 0.0 or start == 0.0:
            _book(w, k, path, start, end, step, sums)
        else:
            before = step * w[_CROSSING, k]
            _book(w, k, OTHER_DIODE if start > 0.0 else OWN_DIODE, start, 0.0, before, sums)
            if end != 0.0:
                _book(w, k, path, 0.0, end, step - before, sums)
        sums[5] = max(sums[5], abs(end))
    return step


@kernel
def solve_cycle(
    voltage: Array,
    resistance: Array,
    wiring: Indices,
    links: Array,
    edges: Array,
    gates: Gates,
    parts: Array,
    trace: Array,
) -> tuple[Array, Array, int, int]:
    """Repeat the cycle from rest until it is periodic.

    wiring: each winding's own cell, other cell and core, as three rows.
    links: 1/L from each core to the next; the last closes the ring, and 0 is open.
    edges, gates: the times from 0 to the period, and each winding's closed switch in each interval.
    trace: rows to fill with the time and the currents after each step, as far as they reach.

    Returns each cell's mean current, the totals, the cycles it took (1 if conduction is discontinuous,
    MAX_CYCLES + 1 if it never settled) and the rows traced.
    """
    own, other, core = wiring[0], wiring[1], wiring[2]
    count = core.size
    w, cores, sums = np.zeros((11, count)), np.zeros((4, links.size)), np.zeros(6)
    paths, start = np.zeros(count, np.int8), np.zeros(count)
    for k in range(count):
        w[_V_OWN, k], w[_R_OWN, k] = voltage[own[k]], resistance[own[k]] + parts[WINDING_R]
        w[_V_OTHER, k], w[_R_OTHER, k] = voltage[other[k]], resistance[other[k]] + parts[WINDING_R]
    for b in range(links.size):
        cores[3, b] = 1.0 / parts[MAGNETIZING] + links[b] + links[b - 1]
    cycles = rows = 0
    while cycles < MAX_CYCLES:
        cycles, rows = cycles + 1, 0
        for k in range(count):
            start[k], w[_Q_OWN, k], w[_Q_OTHER, k] = w[_I, k], 0.0, 0.0
        sums[:] = 0.0
        for interval in range(gates.shape[0]):
            time, end = edges[interval], edges[interval + 1]
            while time < end:
                idle = True
                for k in range(count):
                    diode = OPEN if w[_I, k] == 0.0 else OTHER_DIODE if w[_I, k] > 0.0 else OWN_DIODE
                    paths[k] = gates[interval, k] if gates[interval, k] else diode
                    idle &= paths[k] == OPEN
                step = left = end - time
                if not idle:
                    step /= math.ceil(left / parts[LONGEST_STEP])
                    step = _step(w, paths, core, links, cores, parts, step, sums)
                time = end if step > left * (1.0 - 1e-9) else time + step
                if rows < trace.shape[0]:
                    trace[rows, 0] = time
                    for k in range(count):
                        trace[rows, 1 + k] = w[_I, k]
                    rows += 1
        change = 0.0
        for k in range(count):
            change = max(change, abs(w[_I, k] - start[k]))
        if change <= SETTLED * sums[5]:
            break
    else:
        cycles += 1
    frequency, current, totals = 1.0 / edges[-1], np.zeros(voltage.size), np.empty(5)
    for k in range(count):
        current[own[k]] += w[_Q_OWN, k] * frequency
        current[other[k]] += w[_Q_OTHER, k] * frequency
    totals[SWITCH_LOSS] = (sums[0] * parts[OWN_R] + sums[1] * parts[OTHER_R]) * frequency
    totals[DIODE_LOSS] = sums[2] * parts[DIODE_DROP] * frequency
    totals[WINDING_LOSS] = sums[3] * parts[WINDING_R] * frequency
    totals[CELL_LOSS] = max(sums[4] * frequency - totals[WINDING_LOSS], 0.0) if resistance.any() else 0.0
    totals[PEAK] = sums[5]
    return current, totals, cycles, rows
