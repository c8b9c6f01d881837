"""A step that is exact for a current that is a parabola in time, however short the cells' time constants are.

The currents at the step's start, middle and end give the parabola, and the cells' equations are solved under it in
closed form. Where the currents depend on the cells, the two are iterated. That is the Lobatto IIIA collocation
method, of fourth order, with the linear decays taken exactly.
"""

import math

from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.stages import call
from packemu.plant.cells.equations import Observed
from packemu.plant.integrator.instant import add_power_flows, ambient_at, copy_node
from packemu.plant.integrator.model import END, MIDDLE, SOLVED, START, Model
from packemu.plant.load.demand import CURRENT, POWER, drawn_current

SOC_TOLERANCE = 1e-8
VOLTAGE_TOLERANCE = 2e-6
TEMPERATURE_TOLERANCE = 1e-3
ENERGY_TOLERANCE = 2e-7
"""In volts times state of charge."""
TIME_TOLERANCE = 1e-3
"""Iterating stops when the states move less than they do in this many seconds."""
HOLD_TOLERANCE = 3e-6
"""Of a hold's current."""
LONGEST_SOC_STEP = 0.01
SMOOTH = 0.01
"""A step's second difference bounds its error if it crosses a corner. Otherwise this share of it does."""
MOST_ITERATIONS = 12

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
def _weighted_mean(weights: Weights, share: float, start: float, middle: float, end: float) -> float:
    """That mean of the parabola through three nodes, over the first `share` of the step."""
    slope, curvature = 4.0 * (middle - start) - (end - start), 2.0 * ((end - start) - 2.0 * (middle - start))
    return weights[0] * start + share * (weights[1] * slope + share * weights[2] * curvature)


@inner_kernel
def _pull(observed: Observed, k: int, current: float, voltage: float, first: float, time_constant: float) -> float:
    """What drives RC pair k, if it is taken to decay from its `first` voltage with this fixed time constant."""
    pull: float = observed.rc_resistance[k] * current - voltage
    if observed.rc_time_constant[k] != time_constant:
        pull *= time_constant / observed.rc_time_constant[k]
    return pull + voltage - first


@shared_kernel
def _move(model: Model, node: int) -> bool:
    """Set the states of MIDDLE or END from the three nodes' currents. Returns whether they stayed where they were."""
    share = 0.5 if node == MIDDLE else 1.0
    time, pack = share * model.stepping.step, model.pack
    soc_change = soc_moved = ocv_change = voltage_change = voltage_moved = temperature_change = 0.0
    for c in range(len(model.cells)):
        cell, first, state = model.cells[c], model.states[START, c], model.states[node, c]
        start, middle, end = model.observed[START, c], model.observed[MIDDLE, c], model.observed[END, c]
        mean = _weighted_mean((1.0, 0.5, 1 / 3), share, start.current, middle.current, end.current)
        drawn, leaked = mean * time * start.per_coulomb, 0.5 * cell.self_discharge * time
        soc = first.charge_state - (drawn + 2.0 * leaked * first.charge_state) * (1.0 - leaked + leaked * leaked)
        soc_change, soc_moved = max(soc_change, abs(soc - state.charge_state)), max(soc_moved, abs(drawn))
        ocv_change, state.charge_state = max(ocv_change, abs((soc - state.charge_state) * start.slope)), soc
        if pack.has_hysteresis:
            decays = cell.hysteresis_rate * abs(drawn)
            gone = decays * _weights(decays)[0]
            state.hysteresis = first.hysteresis - gone * (first.hysteresis + math.copysign(1.0, drawn))
    for k in range(pack.pairs):
        known, decays, weights = math.nan, 0.0, (0.0, 0.0, 0.0)
        for c in range(len(model.cells)):
            first, second, third = model.states[START, c], model.states[MIDDLE, c], model.states[END, c]
            start, middle, end = model.observed[START, c], model.observed[MIDDLE, c], model.observed[END, c]
            state, tau, v = model.states[node, c], start.rc_time_constant[k], first.rc_voltage[k]
            if tau != known:
                known, decays = tau, time / tau
                weights = _weights(decays)
            moved = decays * _weighted_mean(
                weights,
                share,
                _pull(start, k, start.current, v, v, tau),
                _pull(middle, k, middle.current, second.rc_voltage[k], v, tau),
                _pull(end, k, end.current, third.rc_voltage[k], v, tau),
            )
            voltage_change = max(voltage_change, abs(v + moved - state.rc_voltage[k]))
            state.rc_voltage[k], voltage_moved, v = v + moved, max(voltage_moved, abs(moved)), first.rc_balancing[k]
            if model.stepping.is_balancing or abs(v) > 1e-30:  # subnormal numbers are very slow
                state.rc_balancing[k] = v + decays * _weighted_mean(
                    weights,
                    share,
                    _pull(start, k, start.balancing, v, v, tau),
                    _pull(middle, k, middle.balancing, second.rc_balancing[k], v, tau),
                    _pull(end, k, end.balancing, third.rc_balancing[k], v, tau),
                )
            if abs(state.rc_voltage[k]) < 1e-30:
                state.rc_voltage[k] = 0.0
    ambient = ambient_at(model, START), ambient_at(model, MIDDLE), ambient_at(model, END)
    for c in range(len(model.cells) if pack.has_thermal_nodes else 0):
        cell, first, state = model.cells[c], model.states[START, c], model.states[node, c]
        cooling = cell.cooling * cell.faults.cooling_factor * model.pack_faults[0].cooling_factor
        excess = first.temperature - cell.ambient
        temperature = first.temperature + time / cell.heat_capacity * _weighted_mean(
            _weights(time * cooling / cell.heat_capacity),
            share,
            model.observed[START, c].heating - cooling * (excess - ambient[0]),
            model.observed[MIDDLE, c].heating - cooling * (excess - ambient[1]),
            model.observed[END, c].heating - cooling * (excess - ambient[2]),
        )
        temperature_change = max(temperature_change, abs(temperature - state.temperature))
        state.temperature = temperature
    settled, flows = TIME_TOLERANCE / max(time, 1.0), model.flows[END]
    if model.demand.kind > POWER and flows.regime >= 0:  # a hold turns a very small voltage into a current
        return (
            ocv_change + voltage_change <= HOLD_TOLERANCE * abs(flows.load) * flows.hold_resistance + 1e-13
            and temperature_change <= TEMPERATURE_TOLERANCE
        )
    return (
        soc_change <= settled * soc_moved + 1e-13
        and voltage_change <= min(settled * voltage_moved + 2e-8, VOLTAGE_TOLERANCE)
        and temperature_change <= TEMPERATURE_TOLERANCE
    )


@inner_kernel
def _guess_currents(model: Model, node: int, share: float) -> None:
    """As at the start, but for the change that the load is known to make."""
    copy_node(model, START, node)
    flows, time = model.flows[node], share * model.stepping.step
    flows.time += time
    model.totals[node].circuit_state += time * flows.state_rate
    if model.demand.kind <= POWER and model.demand.slope:
        extra = drawn_current(model.demand, flows.time, flows.emf, flows.resistance, len(model.cells)) - flows.load
        for c in range(len(model.cells)):
            model.observed[node, c].current += extra


@inner_kernel
def _finish(model: Model) -> None:
    """Integrate the ledger by Simpson's rule, and estimate the step's error."""
    step, pack = model.stepping.step, model.pack
    model.totals[END].circuit_state = model.totals[START].circuit_state
    for node in range(END + 1):
        add_power_flows(model, node, END, step * (2 / 3 if node == MIDDLE else 1 / 6))
    cornered = len(model.tables) > 0 or model.flows[START].regime != model.flows[END].regime
    charge_error = excess = transient = 0.0
    for c in range(len(model.cells)):
        cell, first = model.cells[c], model.states[START, c]
        second, third = model.states[MIDDLE, c], model.states[END, c]
        start, middle, end = model.observed[START, c], model.observed[MIDDLE, c], model.observed[END, c]
        crossed = start.segment != end.segment
        cornered |= crossed or (start.leak > 0.0) != (end.leak > 0.0)
        charge_error = max(charge_error, abs(start.current - 2.0 * middle.current + end.current) * start.per_coulomb)
        moved = abs(third.charge_state - first.charge_state)
        bend = abs(start.rest_voltage - 2.0 * middle.rest_voltage + end.rest_voltage) * (1.0 if crossed else SMOOTH)
        excess = max(excess, bend * moved * (1.0 / ENERGY_TOLERANCE), (moved * (1.0 / LONGEST_SOC_STEP)) ** 3)
        unseen = 0.0
        for k in range(pack.pairs):
            tau = start.rc_time_constant[k]
            r0, r1, r2 = start.rc_resistance[k], middle.rc_resistance[k], end.rc_resistance[k]
            bend = abs(r0 * start.current - 2.0 * r1 * middle.current + r2 * end.current)
            if step < 0.2 * tau:
                excess = max(excess, bend * (SMOOTH / VOLTAGE_TOLERANCE))
                continue
            excess = max(excess, bend * (0.05 if len(model.tables) else SMOOTH) / VOLTAGE_TOLERANCE)
            unseen += abs(r0 * start.current - first.rc_voltage[k]) if step > tau else 0.0
            # Simpson's rule misses a fast decay, but the pair's own equation gives ∫v·dt = ∫R·i·dt − τ·Δv.
            v0, v1, v2 = first.rc_voltage[k], second.rc_voltage[k], third.rc_voltage[k]
            pulls = r0 * start.current - v0 + 4.0 * _pull(middle, k, middle.current, v1, v1, tau)
            missed = start.current * (step / 6 * (pulls + _pull(end, k, end.current, v2, v2, tau)) - tau * (v2 - v0))
            v0, v1, v2 = first.rc_balancing[k], second.rc_balancing[k], third.rc_balancing[k]
            pulls = r0 * start.balancing - v0 + 4.0 * _pull(middle, k, middle.balancing, v1, v1, tau)
            own = start.balancing * (step / 6 * (pulls + _pull(end, k, end.balancing, v2, v2, tau)) - tau * (v2 - v0))
            delivered = missed / start.current if start.current else 0.0
            _book_missed_drop(model, c, delivered)
            third.load_heat += missed - own
            model.totals[END].polarization += own
            third.temperature += missed / cell.heat_capacity if pack.has_thermal_nodes else 0.0
            excess = max(excess, abs(missed) / cell.heat_capacity / 0.02 if pack.has_thermal_nodes else 0.0)
        transient = max(transient, unseen)
    charge_error *= step / 6 * (1.0 if cornered else SMOOTH)
    model.stepping.excess, model.stepping.transient = max(excess, charge_error / SOC_TOLERANCE), transient


@inner_kernel
def _book_missed_drop(model: Model, c: int, volt_seconds: float) -> None:
    """A drop across an RC pair that Simpson's rule missed was also missing from the cell's terminals."""
    totals, start, load = model.totals[END], model.observed[START, c], model.flows[START].load
    if model.demand.direction > 0.0:
        totals.discharged -= volt_seconds * load
    else:
        totals.charged += volt_seconds * load
    totals.leaked -= volt_seconds * start.leak
    totals.given_to_balancer -= volt_seconds * start.balancing


def exponential_step(model: Model, _: int) -> int:
    """Fill MIDDLE and END for a step of `stepping.step` from START, and set `stepping.excess`."""
    stepping, pack = model.stepping, model.pack
    coupled = model.demand.kind != CURRENT or stepping.has_leaks or len(model.tables) > 0 or pack.has_thermal_nodes
    coupled |= stepping.is_balancing and stepping.currents == SOLVED
    for node in range(MIDDLE, END + 1):
        _guess_currents(model, node, 0.5 * node)
    for iteration in range(MOST_ITERATIONS + 1):
        settled = iteration > 0
        for node in range(MIDDLE, END + 1):
            settled &= _move(model, node)
        if settled:
            break
        for node in range(MIDDLE, END + 1):
            if call(model.stages.voltages, node) or call(model.stages.currents, node):
                return 1
        if not coupled:
            break
    else:
        stepping.excess = 8.0
        return 0
    _finish(model)
    return 0
