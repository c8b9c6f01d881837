"""A Runge-Kutta-Chebyshev step: explicit, second order, and stable for stiff decays.

s stages cover a stiffness of 0.65·s², and need no Jacobian, so any circuit can be stiff at a cost
that stays linear in the cells. From Sommeijer, Shampine and Verwer, J. Comput. Appl. Math. 88, 1998.
"""

import math
from collections.abc import Callable
from functools import cache

from packemu.core.arrays import Array

MAX_STAGES = 200
MAX_STIFFNESS = (MAX_STAGES**2 - 1) / 1.54
"""The largest step times decay rate that one step can take, before rounding errors grow."""


@cache
def _coefficients(stages: int) -> tuple[float, list[tuple[float, float, float, float]]]:
    w0 = 1.0 + 2.0 / (13.0 * stages**2)
    # The Chebyshev polynomials at w0, with their first and second derivatives.
    t, dt, ddt = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
    for _ in range(2, stages + 1):
        ddt.append(4.0 * dt[-1] + 2.0 * w0 * ddt[-1] - ddt[-2])
        dt.append(2.0 * t[-1] + 2.0 * w0 * dt[-1] - dt[-2])
        t.append(2.0 * w0 * t[-1] - t[-2])
    w1 = dt[-1] / ddt[-1]
    b = [ddt[max(j, 2)] / dt[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = []
    for j in range(2, stages + 1):
        on_rate = 2.0 * b[j] * w1 / b[j - 1]
        rows.append((2.0 * b[j] * w0 / b[j - 1], -b[j] / b[j - 2], on_rate, (b[j - 1] * t[j - 1] - 1) * on_rate))
    return b[1] * w1, rows


def advance(rates: Callable[[Array], Array], y: Array, dy: Array, step: float, decay_rate: float) -> Array:
    """The change in `y` over `step`. `dy` is `rates(y)`, and `decay_rate` bounds the fastest decay."""
    first, rows = _coefficients(max(2, math.ceil(math.sqrt(1.0 + 1.54 * step * decay_rate))))
    older, change = 0.0 * dy, first * step * dy
    for on_last, on_older, on_rate, on_start in rows:
        newest = on_last * change + on_older * older + on_rate * step * rates(y + change) + on_start * step * dy
        older, change = change, newest
    return change


def local_error(change: Array, dy_start: Array, dy_end: Array, step: float) -> Array:
    return 0.4 * step * (dy_start + dy_end) - 0.8 * change
