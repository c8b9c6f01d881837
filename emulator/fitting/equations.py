"""The cell's equations over the rows of a log, compiled. Positive current i discharges.

    Q dx/dt = −i                         τ dv/dt = R(x, T, i) i − v            dh/dt = −(γ |i| / Q) (h + sign i)
    terminal = OCV(x) + M(x) h − Σ v − R0(x, T, i) i          C dT/dt = i (OCV − terminal) − (T − ambient) / Rth

The current is constant between rows, so each state decays exactly towards a target. A run gives the same voltages;
these kernels also give the derivatives that fitting needs, and step over the gaps in a log.
"""

import math

import numpy as np

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.compiled import kernel


@kernel
def lag(decay: Array, target: Array) -> Array:
    """A state that starts at zero, and in each row keeps the share `decay` of its distance from `target`."""
    states, state = np.empty(len(decay)), 0.0
    for row in range(len(decay)):
        state = target[row] + decay[row] * (state - target[row])
        states[row] = state
    return states


@kernel
def lag_columns(decay: Array, starts: Indices, columns: Indices, targets: Array, width: int, kept: Mask) -> Array:
    """`lag` of each column of a matrix in compressed sparse rows, at the rows that are `kept`."""
    states, state, written = np.empty((kept.sum(), width)), np.zeros(width), 0
    for row in range(len(decay)):
        for column in range(width):
            # Subnormal numbers would slow every later product a hundredfold.
            state[column] = state[column] * decay[row] if abs(state[column]) > 1e-12 else 0.0
        for entry in range(starts[row], starts[row + 1]):
            state[columns[entry]] += (1 - decay[row]) * targets[entry]
        if kept[row]:
            for column in range(width):
                states[written, column] = state[column]
            written += 1
    return states


@kernel
def _between(knots: Array, value: float) -> tuple[int, int, float]:
    """The knots on either side of `value`, and its share of the way from the first to the second."""
    above = 0
    while above < len(knots) - 1 and knots[above] < value:
        above += 1
    if above == 0:
        return 0, 0, 0.0
    return above - 1, above, min(1.0, (value - knots[above - 1]) / (knots[above] - knots[above - 1]))


@kernel
def _drop(axes: tuple[Array, Array, Array], values: Array, temperature: float, current: float, soc: float) -> float:
    """The current times a table's resistance."""
    cold, warm, to_warm = _between(axes[0], temperature)
    weak, strong, to_strong = _between(axes[1], abs(current))
    low, high, to_high = _between(axes[2], soc)
    total = 0.0
    for layer, layer_share in ((cold, 1 - to_warm), (warm, to_warm)):
        for row, row_share in ((weak, 1 - to_strong), (strong, to_strong)):
            along = (1 - to_high) * values[layer, row, low] + to_high * values[layer, row, high]
            total += layer_share * row_share * along
    return total * current


@kernel
def overpotentials(
    rows: tuple[Array, Array, Array, Array, Array],
    axes: tuple[Array, Array, Array],
    resistances: Array,
    time_constants: Array,
    temperature: Array,
    node: tuple[float, float, float],
) -> Array:
    """The voltage across the series resistance and the RC pairs in each row.

    `rows` are the time step, the current during it, the current at its end, the state of charge and the hysteresis
    voltage. `node` is the heat capacity, the thermal resistance and the ambient. If its heat capacity is above zero,
    `temperature` is predicted in place from its first value.
    """
    step, flow, current, soc, hysteresis = rows
    heat_capacity, cooling, ambient = node
    total, pairs = np.empty(len(step)), np.zeros(len(time_constants))
    for row in range(len(step)):
        before = max(row - 1, 0)
        middle, kelvin = 0.5 * (soc[row] + soc[before]), temperature[before]
        mean = _drop(axes, resistances[0], kelvin, flow[row], middle) - 0.5 * (hysteresis[row] + hysteresis[before])
        for pair in range(len(pairs)):
            target, spans = (
                _drop(axes, resistances[pair + 1], kelvin, flow[row], middle),
                step[row] / time_constants[pair],
            )
            mean += target + (pairs[pair] - target) * (-math.expm1(-spans) / spans if spans > 0 else 1.0)
            pairs[pair] = target + (pairs[pair] - target) * math.exp(-spans)
        if heat_capacity > 0:
            settled = ambient + cooling * flow[row] * mean
            temperature[row] = settled + (kelvin - settled) * math.exp(-step[row] / (heat_capacity * cooling))
        total[row] = pairs.sum() + _drop(axes, resistances[0], temperature[row], current[row], soc[row])
    return total
