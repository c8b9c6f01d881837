"""A step that is exact for a current that is a parabola in time, however short the cells' time constants are.

The currents at the step's start, middle and end give the parabola, and the cells' equations are solved under it in
closed form. Where the currents depend on the cells, the two are iterated. That is the Lobatto IIIA collocation
method, of fourth order, with the linear decays taken exactly.
"""

import math

from packemu.core.kernels import inner_kernel
from packemu.core.stages import call
from packemu.plant.cells.equations import Cell, CellState, rc_pull
from packemu.plant.integrator.instant import ambient_at, copy_node
from packemu.plant.integrator.model import END, LIMITED, MIDDLE, SOLVED, START, Model
from packemu.plant.integrator.quadrature import (
    TEMPERATURE_TOLERANCE,
    VOLTAGE_TOLERANCE,
    estimate_error,
    integrate_ledger,
)
from packemu.plant.load.contactor import within_limits
from packemu.plant.load.demand import CURRENT, POWER, drawn_current

TIME_TOLERANCE = 1e-3
"""Iterating stops when the states move less than they do in this many seconds."""
HOLD_TOLERANCE = 3e-6
"""Of a hold's current."""
MOST_ITERATIONS = 12
NEGLIGIBLE_VOLTS = 1e-30
"""A decay ends here, because subnormal numbers are very slow."""

Weights = tuple[float, float, float]


@inner_kernel
def _weights(decays: float) -> Weights:
    """The mean over s from 0 to 1 of exp(−decays·(1 − s)) times 1, s and s²."""
    z = decays
    if z < 0.05:  # the closed forms cancel here
        square = 1 / 3 - z * (1 / 12 - z * (1 / 60 - z * (1 / 360 - z * (1 / 2520 - z / 20160))))
        linear = 0.5 * (1.0 - z * square)
        return 1.0 - z * linear, linear, square
    constant = -math.expm1(-z) / z
    linear = (1.0 - constant) / z
    return constant, linear, (1.0 - 2.0 * linear) / z


@inner_kernel
def _parabola(start: float, middle: float, end: float) -> Weights:
    """The coefficients of 1, s and s² in the parabola through the three nodes, where s runs from 0 to 1."""
    return start, 4.0 * (middle - start) - (end - start), 2.0 * ((end - start) - 2.0 * (middle - start))


@inner_kernel
def _responses(decays: float) -> tuple[Weights, Weights]:
    """How dy/ds = f(s) − decays·y, from y = 0, has responded to each term of a parabola f, at MIDDLE and at END."""
    constant, linear, square = _weights(0.5 * decays)
    return (0.5 * constant, 0.25 * linear, 0.125 * square), _weights(decays)


@inner_kernel
def _dot(weights: Weights, parabola: Weights) -> float:
    return weights[0] * parabola[0] + weights[1] * parabola[1] + weights[2] * parabola[2]


@inner_kernel
def _charge_after(cell: Cell, first: CellState, drawn: float, time: float, state: CellState) -> float:
    """Set the state of charge and the hysteresis once this share of the capacity is drawn. Returns the correction."""
    leaked = 0.5 * cell.self_discharge * time
    soc = first.charge_state - (drawn + 2.0 * leaked * first.charge_state) * (1.0 - leaked + leaked * leaked)
    correction, state.charge_state = abs(soc - state.charge_state), soc
    if cell.half_gap:
        decays = cell.hysteresis_rate * abs(drawn)
        gone = decays * _weights(decays)[0]
        state.hysteresis = first.hysteresis - gone * (first.hysteresis + math.copysign(1.0, drawn))
    return correction


@inner_kernel
def _move_charge(model: Model) -> tuple[float, float, float]:
    """Returns the largest correction to a state of charge, the same in volts, and the furthest that one moves."""
    step, (to_middle, to_end) = model.stepping.step, _responses(0.0)
    correction = in_volts = moved = 0.0
    for c in range(len(model.cells)):
        cell, first, start = model.cells[c], model.states[START, c], model.observed[START, c]
        current = _parabola(start.current, model.observed[MIDDLE, c].current, model.observed[END, c].current)
        scale = step * start.per_coulomb
        drawn = scale * _dot(to_end, current)
        halfway = _charge_after(cell, first, scale * _dot(to_middle, current), 0.5 * step, model.states[MIDDLE, c])
        larger = max(halfway, _charge_after(cell, first, drawn, step, model.states[END, c]))
        correction, in_volts = max(correction, larger), max(in_volts, larger * abs(start.slope))
        moved = max(moved, abs(drawn))
    return correction, in_volts, moved


@inner_kernel
def _move_pairs(model: Model) -> tuple[float, float]:
    """Returns the largest correction to an RC pair's voltage, and the furthest that one moves."""
    step, is_balancing, correction, moved = model.stepping.step, model.stepping.is_balancing, 0.0, 0.0
    for k in range(model.pack.pairs):
        known, decays, (to_middle, to_end) = math.nan, 0.0, _responses(0.0)
        for c in range(len(model.cells)):
            first, second, third = model.states[START, c], model.states[MIDDLE, c], model.states[END, c]
            start, middle, end = model.observed[START, c], model.observed[MIDDLE, c], model.observed[END, c]
            tau, v, v_middle, v_end = (
                start.rc_time_constant[k],
                first.rc_voltage[k],
                second.rc_voltage[k],
                third.rc_voltage[k],
            )
            if tau != known:
                known, decays = tau, step / tau
                to_middle, to_end = _responses(decays)
            v = v if abs(v) > NEGLIGIBLE_VOLTS else 0.0
            pull = _parabola(
                start.rc_resistance[k] * start.current - v,
                rc_pull(middle, k, middle.current, v_middle, v, tau),
                rc_pull(end, k, end.current, v_end, v, tau),
            )
            halfway, whole = v + decays * _dot(to_middle, pull), v + decays * _dot(to_end, pull)
            correction, moved = max(correction, abs(halfway - v_middle), abs(whole - v_end)), max(moved, abs(whole - v))
            second.rc_voltage[k], third.rc_voltage[k], v = halfway, whole, first.rc_balancing[k]
            if is_balancing or abs(v) > NEGLIGIBLE_VOLTS:
                pull = _parabola(
                    start.rc_resistance[k] * start.balancing - v,
                    rc_pull(middle, k, middle.balancing, second.rc_balancing[k], v, tau),
                    rc_pull(end, k, end.balancing, third.rc_balancing[k], v, tau),
                )
                second.rc_balancing[k] = v + decays * _dot(to_middle, pull)
                third.rc_balancing[k] = v + decays * _dot(to_end, pull)
    return correction, moved


@inner_kernel
def _move_temperatures(model: Model) -> float:
    """Returns the largest correction to one."""
    ambient, correction = (ambient_at(model, START), ambient_at(model, MIDDLE), ambient_at(model, END)), 0.0
    for c in range(len(model.cells)):
        cell, first, third = model.cells[c], model.states[START, c].temperature, model.states[END, c]
        cooling = cell.cooling * cell.faults.cooling_factor * model.pack_faults[0].cooling_factor
        scale, excess = model.stepping.step / cell.heat_capacity, first - cell.ambient
        to_middle, to_end = _responses(scale * cooling)
        watts = _parabola(
            model.observed[START, c].heating - cooling * (excess - ambient[0]),
            model.observed[MIDDLE, c].heating - cooling * (excess - ambient[1]),
            model.observed[END, c].heating - cooling * (excess - ambient[2]),
        )
        model.states[MIDDLE, c].temperature = first + scale * _dot(to_middle, watts)
        last = first + scale * _dot(to_end, watts)
        correction, third.temperature = max(correction, abs(last - third.temperature)), last
    return correction


@inner_kernel
def _move(model: Model) -> bool:
    """Set the states of MIDDLE and END from the three nodes' currents. Returns whether they stayed where they were."""
    soc_correction, ocv_correction, soc_moved = _move_charge(model)
    rc_correction, rc_moved = _move_pairs(model)
    if model.pack.has_thermal_nodes and _move_temperatures(model) > TEMPERATURE_TOLERANCE:
        return False
    share, flows = TIME_TOLERANCE / max(model.stepping.step, 1.0), model.flows[END]
    if model.demand.kind > POWER and flows.regime != LIMITED:  # a hold turns a very small voltage into a current
        return ocv_correction + rc_correction <= HOLD_TOLERANCE * abs(flows.load) * flows.hold_resistance + 1e-13
    return soc_correction <= share * soc_moved + 1e-13 and rc_correction <= min(
        share * rc_moved + 2e-8, VOLTAGE_TOLERANCE
    )


@inner_kernel
def _guess_currents(model: Model, node: int, share: float) -> None:
    """As at the start, but for the change that the load is known to make."""
    copy_node(model, START, node)
    flows, time = model.flows[node], share * model.stepping.step
    flows.time += time
    model.totals[node].circuit_state += time * flows.state_rate
    if model.demand.kind <= POWER and model.demand.slope:
        wanted = drawn_current(model.demand, flows.time, flows.emf, flows.resistance, len(model.cells))
        extra = within_limits(model.contactor, wanted) - flows.load
        for c in range(len(model.cells)):
            model.observed[node, c].current += extra


def exponential_step(model: Model, _: int) -> None:
    """Fill MIDDLE and END for a step of `stepping.step` from START, and set `stepping.error_ratio`."""
    stepping, pack = model.stepping, model.pack
    coupled = model.demand.kind != CURRENT or stepping.has_leaks or len(model.tables) > 0 or pack.has_thermal_nodes
    coupled |= stepping.is_balancing and stepping.currents == SOLVED
    for node in range(MIDDLE, END + 1):
        _guess_currents(model, node, 0.5 * node)
    for iteration in range(MOST_ITERATIONS + 1):
        if _move(model) and iteration:
            break
        for node in range(MIDDLE, END + 1):
            call(model.stages.voltages, node)
            call(model.stages.currents, node)
        if not coupled:
            break
    else:
        stepping.error_ratio = 8.0
        return
    integrate_ledger(model)
    estimate_error(model)
