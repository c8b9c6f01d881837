"""The cells' differential equations, compiled. Positive current discharges a cell.

    Q·dx/dt   = −i − Q·s·x                   x: state of charge; a capacitor has x = V and Q = C
    C_k·dv_k/dt = i − v_k/R_k                each RC pair
    dh/dt     = −(γ·|i|/Q)·(h + sign i)      one-state hysteresis (Plett, J. Power Sources 134, 2004)
    terminal  = OCV(x) + M(x)·h − Σ v_k − R_0·i

Each RC voltage is kept in two parts, one driven by the balancing current and one by the load and
leaks. They add exactly, and the split says which of the pair's loss the balancer caused.

The state vector is: the cells' rows (x, h, then both parts of each pair), the circuit's own states,
and the ledger's integrals.
"""

import math

import numpy as np

from packemu.core.arrays import Array
from packemu.core.compiled import kernel
from packemu.core.kernels import inner_kernel

# Rows of the parameter array. Each RC pair adds a resistance row and a time-constant row at PAIRS.
CAPACITY, RESISTANCE, OFFSET, HYSTERESIS, HYSTERESIS_RATE, SELF_DISCHARGE, LEAK, PAIRS = range(8)

# Rows of the array that `observe` fills. SOURCE is what the balancer sees behind R_0.
OCV, REST, EMF, SOURCE, LEAKING, SLOPE, HALF_GAP, ELASTANCE = range(8)
OBSERVED_ROWS = 8

# The ledger's integrals, in order. The circuit's losses by cause follow at LOSS.
MOVED, POLARIZATION, LOAD, LOAD_CHARGE, CELL_HEAT, LEAKED, HYSTERESIS_HEAT, LOSS = range(8)


@inner_kernel
def _look_up(curve: Array, x: float) -> tuple[float, float]:
    """A piecewise-linear curve's value and slope. It is flat beyond its ends, never extrapolated."""
    low, high = 0, curve.shape[1] - 1
    x = min(max(x, curve[0, low]), curve[0, high])
    while high - low > 1:
        middle = (low + high) // 2
        if curve[0, middle] <= x:
            low = middle
        else:
            high = middle
    slope = (curve[1, high] - curve[1, low]) / (curve[0, high] - curve[0, low])
    return curve[1, low] + slope * (x - curve[0, low]), slope


@inner_kernel
def _leak_current(p: Array, c: int, volts: float) -> float:
    """Through cell c's leak, from `volts` behind its series resistance."""
    current: float = volts * p[LEAK, c] / (1.0 + p[LEAK, c] * p[RESISTANCE, c])
    return current


@kernel
def observe(y: Array, p: Array, ocv: Array, gap: Array, current: float, power: float, seen: Array) -> float:
    """Fill `seen` with the voltages of state `y`, and return the load's current.

    The load draws `current` plus whatever delivers `power`. An empty `ocv` means capacitors.
    """
    n, pairs = p.shape[1], (p.shape[0] - PAIRS) // 2
    pack_emf, pack_resistance = 0.0, 0.0
    for c in range(n):
        volts, slope, half_gap = y[c], 1.0, p[HYSTERESIS, c]
        if ocv.shape[1]:
            volts, slope = _look_up(ocv, y[c])
        if gap.shape[1]:
            half_gap *= _look_up(gap, y[c])[0]
        seen[OCV, c] = volts + p[OFFSET, c]
        emf = seen[REST, c] = seen[OCV, c] + half_gap * y[n + c]
        elastance = (abs(slope) + 2.0 * half_gap * p[HYSTERESIS_RATE, c]) / p[CAPACITY, c]
        for k in range(pairs):
            emf -= y[(2 + 2 * k) * n + c] + y[(3 + 2 * k) * n + c]
            elastance += p[PAIRS + 2 * k, c] / p[PAIRS + 2 * k + 1, c]
        seen[EMF, c], seen[SLOPE, c], seen[HALF_GAP, c], seen[ELASTANCE, c] = emf, slope, half_gap, elastance
        pack_emf += emf
        pack_resistance += p[RESISTANCE, c]
    if power != 0.0:
        # P = I·(E − R·I). Past the pack's greatest power this is only kept finite: the load gets cut.
        root = math.sqrt(max(pack_emf * pack_emf - 4.0 * pack_resistance * power, 0.0))
        current += 2.0 * power / max(pack_emf + root, 0.01 * n)
    for c in range(n):
        loaded, leaking = seen[EMF, c] - p[RESISTANCE, c] * current, 0.0
        if p[LEAK, c] > 0.0 and (ocv.shape[1] == 0 or y[c] > ocv[0, 0]):
            leaking = _leak_current(p, c, loaded)
        seen[LEAKING, c], seen[SOURCE, c] = leaking, loaded - p[RESISTANCE, c] * leaking
    return current


@kernel
def rates(y: Array, p: Array, seen: Array, load: float, balancing: Array, losses: Array) -> Array:
    """dy/dt, with zeros for the circuit's own states."""
    n, pairs = p.shape[1], (p.shape[0] - PAIRS) // 2
    dy = np.zeros(y.size)
    moved = polarization = delivered = heat = leaked = hysteresis = 0.0
    for c in range(n):
        own, other = balancing[c], load + seen[LEAKING, c]
        total = own + other
        flow = total / p[CAPACITY, c]
        dy[c] = -flow - p[SELF_DISCHARGE, c] * y[c]
        if p[LEAK, c] > 0.0 and seen[LEAKING, c] == 0.0 and total < 0.0:
            # An empty cell's leak takes what flows in. To turn it on and off instead would need endless sub-steps.
            taken = min(-total, _leak_current(p, c, max(seen[SOURCE, c], 0.0)))
            dy[c] -= taken / p[CAPACITY, c]
            leaked += seen[OCV, c] * taken
        dy[n + c] = -p[HYSTERESIS_RATE, c] * (abs(flow) * y[n + c] + flow)
        for k in range(pairs):
            a, b = (2 + 2 * k) * n + c, (3 + 2 * k) * n + c
            resistance, time_constant = p[PAIRS + 2 * k, c], p[PAIRS + 2 * k + 1, c]
            dy[a] = (resistance * own - y[a]) / time_constant
            dy[b] = (resistance * other - y[b]) / time_constant
            polarization += y[a] * own
            heat += y[a] * other + y[b] * total
        terminal = seen[SOURCE, c] - p[RESISTANCE, c] * own
        moved += max(seen[SOURCE, c] * own, 0.0)
        delivered += terminal * load
        heat += p[RESISTANCE, c] * other * (total + own)
        leaked += terminal * seen[LEAKING, c] + seen[OCV, c] * p[CAPACITY, c] * p[SELF_DISCHARGE, c] * y[c]
        hysteresis += (seen[OCV, c] - seen[REST, c]) * total
    ledger = y.size - losses.size - LOSS
    dy[ledger + MOVED], dy[ledger + POLARIZATION], dy[ledger + LOAD] = moved, polarization, delivered
    dy[ledger + LOAD_CHARGE], dy[ledger + CELL_HEAT], dy[ledger + LEAKED] = load, heat, leaked
    dy[ledger + HYSTERESIS_HEAT] = hysteresis
    for cause in range(losses.size):
        dy[ledger + LOSS + cause] = losses[cause]
    return dy


@kernel
def _drift(y: Array, p: Array, at: Array, dy: Array, step: float) -> Array:
    """`y` after `step`, given its rates `dy` taken at the state `at`. RC pairs decay exactly."""
    n, pairs = p.shape[1], (p.shape[0] - PAIRS) // 2
    after = np.empty(y.size)
    for j in range(y.size):
        after[j] = y[j] + step * dy[j]
    for k in range(pairs):
        for c in range(n):
            time_constant = p[PAIRS + 2 * k + 1, c]
            share = -math.expm1(-step / time_constant)
            for j in ((2 + 2 * k) * n + c, (3 + 2 * k) * n + c):
                after[j] = y[j] + share * (at[j] + time_constant * dy[j] - y[j])
    return after


@kernel
def hold(
    y: Array,
    p: Array,
    ocv: Array,
    gap: Array,
    current: float,
    power: float,
    balancing: Array,
    losses: Array,
    step: float,
    seen: Array,
) -> tuple[Array, float, float]:
    """One exponential midpoint step with the balancer's currents held.

    Returns the new state, the load's current there, and the furthest that any cell's EMF moved.
    `seen` is left describing the new state.
    """
    load = observe(y, p, ocv, gap, current, power, seen)
    before = seen[EMF].copy()
    middle = _drift(y, p, y, rates(y, p, seen, load, balancing, losses), 0.5 * step)
    load = observe(middle, p, ocv, gap, current, power, seen)
    after = _drift(y, p, middle, rates(middle, p, seen, load, balancing, losses), step)
    load = observe(after, p, ocv, gap, current, power, seen)
    moved = 0.0
    for c in range(before.size):
        moved = max(moved, abs(seen[EMF, c] - before[c]))
    return after, load, moved
