"""The mean currents of a chain of synchronous buck-boost converters, in time linear in their count.

Converter a joins cell a to cell a + 1. Its legs' switch state s(t) is 1 on the upper cell, with mean α.
With c = s for the upper cell, s − 1 for the lower, ⟨⟩ the mean over a period, and J its legs' total current,

    (r_a/legs)·J_a + Σ_b Σ_k R_k·⟨c_ka·F(c_kb)⟩·J_b = Σ_k ⟨c_ka⟩·V_k − σ_a·d·(V_a + V_a+1 + 2·V_D)

F is the low-pass of a cell's resistance and its filter capacitor. d is the dead time over the period.
σ runs from −1 to 1 with the sign of the current at the two switching edges, so it is 0 while the
ripple reverses the current in every cycle.
"""

import math

import numpy as np

from packemu.core.arrays import Array
from packemu.core.compiled import kernel
from packemu.core.kernels import inner_kernel

# Entries of the parts array. Times are in periods, and inductances in ohm-periods.
LEGS, WINDING_R, UPPER_R, LOWER_R, COMMON_L, OPPOSED_L, FILTER_C, DEAD, DIODE_DROP = range(9)

# Rows of the array that `couple` returns, with a column a converter.
DUTY, OWN_R, DIAGONAL, BELOW, ABOVE, RIPPLE, RIPPLE_SQUARE, RIPPLE_CELL_R = range(8)


@inner_kernel
def _edge_pair(apart: float, lag: float) -> float:
    """What two switching edges add to a correlation through a first-order lag: its Fourier series, summed."""
    apart -= math.floor(apart)
    value = 0.5 * apart * (apart - 1.0)
    if lag > 1e-9:
        value += lag * (math.expm1(-apart / lag) / math.expm1(-1.0 / lag) - apart)
    return value


@inner_kernel
def _covariance(a: float, b: float, lag: float, legs: int) -> float:
    """⟨s_a·F(s_b)⟩ − a·b for duties a and b on one clock, averaged over the legs."""
    total = 0.0
    for leg in range(legs):
        shift = leg / legs
        total += _edge_pair(shift, lag) - _edge_pair(shift - b, lag)
        total += _edge_pair(shift + a - b, lag) - _edge_pair(shift + a, lag)
    return total / legs


@inner_kernel
def _ripple(alpha: float, parts: Array) -> tuple[float, float]:
    """A leg's ripple for each volt across the two cells: a triangle that both legs share, and a trapezoid
    in which they are opposed. Uncoupled, the two add up to the usual triangle."""
    short = min(alpha, 1.0 - alpha)
    return short * (0.5 - short) / parts[COMMON_L], 0.5 * short / parts[OPPOSED_L]


@inner_kernel
def _half_ripple(alpha: float, across: float, parts: Array) -> float:
    return 0.5 * across * sum(_ripple(alpha, parts))


@kernel
def couple(duty: Array, resistance: Array, parts: Array) -> Array:
    """All that depends on the duties alone. NaN is a converter that is off."""
    legs, m = int(parts[LEGS]), np.zeros((8, duty.size))
    for a in range(duty.size):
        alpha, lower, upper = duty[a], resistance[a], resistance[a + 1]
        m[DUTY, a], m[DIAGONAL, a] = alpha, 1.0
        if math.isnan(alpha):
            continue
        lower_lag, upper_lag = lower * parts[FILTER_C], upper * parts[FILTER_C]
        upper_closed, lower_closed = alpha - parts[DEAD], 1.0 - alpha - parts[DEAD]
        m[OWN_R, a] = parts[WINDING_R] + upper_closed * parts[UPPER_R] + lower_closed * parts[LOWER_R]
        m[DIAGONAL, a] = (
            m[OWN_R, a] / legs
            + lower * ((1.0 - alpha) ** 2 + _covariance(alpha, alpha, lower_lag, legs))
            + upper * (alpha**2 + _covariance(alpha, alpha, upper_lag, legs))
        )
        if a > 0 and not math.isnan(duty[a - 1]):
            m[BELOW, a] = lower * ((alpha - 1.0) * duty[a - 1] + _covariance(alpha, duty[a - 1], lower_lag, legs))
        if a + 1 < duty.size and not math.isnan(duty[a + 1]):
            m[ABOVE, a] = upper * (alpha * (duty[a + 1] - 1.0) + _covariance(alpha, duty[a + 1], upper_lag, legs))
        short, (common, opposed) = min(alpha, 1.0 - alpha), _ripple(alpha, parts)
        m[RIPPLE, a] = common + opposed
        m[RIPPLE_SQUARE, a] = common**2 / 12.0 + opposed**2 * (0.25 - short / 3.0)
        m[RIPPLE_CELL_R, a] = (1.0 - alpha) * lower / (1.0 + (2.0 * math.pi * lower_lag) ** 2)
        m[RIPPLE_CELL_R, a] += alpha * upper / (1.0 + (2.0 * math.pi * upper_lag) ** 2)
    return m


@inner_kernel
def _dead_zone(zone: int, alpha: float, across: float, parts: Array) -> tuple[float, float, float, float]:
    """In zones −2 to 2 of a leg's mean current: σ as offset + slope·current, and the zone's two ends.

    In zones ±1 the ripple's trough comes to rest at zero within the dead time. They begin where it just
    gets back to zero from the other side, and end where it just gets there at the duty that is left.
    """
    side, moves = 1.0 if zone > 0 else -1.0, 0.5 * parts[DEAD] * across / parts[OPPOSED_L]
    inner = max(_half_ripple(alpha, across, parts) - moves, 0.0)
    outer = max(_half_ripple(alpha - side * parts[DEAD], across, parts), inner + 0.1 * moves)
    if zone == 0:
        return 0.0, 0.0, -inner, inner
    if abs(zone) == 1:
        slope = 1.0 / (outer - inner)
        return -side * inner * slope, slope, min(side * inner, side * outer), max(side * inner, side * outer)
    return side, 0.0, (outer if zone > 0 else -math.inf), (math.inf if zone > 0 else -outer)


@kernel
def solve(voltage: Array, m: Array, parts: Array) -> tuple[Array, Array, Array]:
    """Each cell's mean current; each leg's; and the switch, winding, diode and cell losses, then the peak."""
    count, legs, dead = m.shape[1], parts[LEGS], parts[DEAD]
    total, factor, sign, zones = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, np.int8)
    for _ in range(100):
        for a in range(count):  # the Thomas algorithm, forward
            diagonal, drive, across = m[DIAGONAL, a], 0.0, max(voltage[a] + voltage[a + 1], 1e-9)
            if not math.isnan(m[DUTY, a]):
                drive = m[DUTY, a] * voltage[a + 1] - (1.0 - m[DUTY, a]) * voltage[a]
                if dead > 0.0:
                    offset, slope, _, _ = _dead_zone(zones[a], m[DUTY, a], across, parts)
                    error = dead * (across + 2.0 * parts[DIODE_DROP])
                    diagonal, drive = diagonal + error * slope / legs, drive - error * offset
            if a > 0:
                diagonal, drive = diagonal - m[BELOW, a] * factor[a - 1], drive - m[BELOW, a] * total[a - 1]
            factor[a], total[a] = m[ABOVE, a] / diagonal, drive / diagonal
        for a in range(count - 2, -1, -1):
            total[a] -= factor[a] * total[a + 1]
        changed = False
        for a in range(count if dead > 0.0 else 0):
            if math.isnan(m[DUTY, a]):
                continue
            across = max(voltage[a] + voltage[a + 1], 1e-9)
            offset, slope, low, high = _dead_zone(zones[a], m[DUTY, a], across, parts)
            sign[a] = offset + slope * total[a] / legs
            if not low - 1e-12 <= total[a] / legs <= high + 1e-12:
                zones[a] += 1 if total[a] / legs > high else -1
                changed = True
        if not changed:
            break
    current, sums = np.zeros(voltage.size), np.zeros(5)
    for a in range(count):
        if math.isnan(m[DUTY, a]):
            continue
        across, leg = max(voltage[a] + voltage[a + 1], 1e-9), total[a] / legs
        half_ripple, ripple_square = 0.5 * m[RIPPLE, a] * across, m[RIPPLE_SQUARE, a] * across**2
        square = legs * (leg * leg + ripple_square)
        diode = legs * parts[DIODE_DROP] * dead * (abs(leg - half_ripple) + abs(leg + half_ripple))
        sums[0] += (m[OWN_R, a] - parts[WINDING_R]) * square
        sums[1] += parts[WINDING_R] * square
        sums[2] += diode
        beside = m[BELOW, a] * total[a - 1] + m[ABOVE, a] * total[min(a + 1, count - 1)]
        sums[3] += ((m[DIAGONAL, a] - m[OWN_R, a] / legs) * total[a] + beside) * total[a]
        sums[3] += legs * m[RIPPLE_CELL_R, a] * ripple_square
        duty = m[DUTY, a] - sign[a] * dead
        sums[4] = max(sums[4], abs(leg) + _half_ripple(duty, across, parts))
        # The ripple's own loss is missing from the mean equation. Both cells supply it, in series.
        unpaid = legs * (m[OWN_R, a] + m[RIPPLE_CELL_R, a]) * ripple_square
        unpaid += diode - 2.0 * sign[a] * dead * parts[DIODE_DROP] * total[a]
        current[a] += unpaid / across - (1.0 - duty) * total[a]
        current[a + 1] += unpaid / across + duty * total[a]
    return current, total / legs, sums
