"""One step: choosing its method and its length, and shortening it to a limit that it passes."""

import math

from packemu.core.kernels import inner_kernel
from packemu.core.stages import FAILED, call
from packemu.plant.cells.equations import capacity_of
from packemu.plant.integrator import model as notices
from packemu.plant.integrator.chebyshev import MAX_STIFFNESS
from packemu.plant.integrator.instant import HOLD_TIME_CONSTANT, copy_node
from packemu.plant.integrator.model import END, HELD, MIDDLE, SOLVED, START, Handles, Model, Stepping
from packemu.plant.load import sequencer
from packemu.plant.load.demand import HOLD_CELL, POWER

# One solved switching cycle may serve a whole step, if the step is this short against the fastest time constant of
# cells and circuit together. For capacitors, the currents' error is then under 0.2 %.
CAPACITOR_HELD_STEP, BATTERY_HELD_STEP = 0.01, 4e-4
CAPACITOR_HELD_VOLTS = 0.02
"""The furthest that a capacitor may move in such a step."""
HELD_CURRENT_ERROR = 1e-4
"""The share by which a held cycle may leave a battery's mean balancing current wrong."""
HELD_TERMINAL_ERROR = 2e-5
"""Volts by which a held cycle may leave a battery's terminal voltage wrong."""

STIFF_RATE = 10.0
"""In 1/s. Cells that their circuit moves faster than this always take Chebyshev steps."""
MOST_DECAYS = 2e6
"""Of the fastest time constant in one tick, or for batteries in one second. More would take too long."""
STEPS_IN_A_RAMP = 64
"""The fewest Chebyshev steps between two rows of a profile."""
MOST_TRIES = 200
SHORTEST_STEP = 1e-6
"""In seconds, or in ticks if those are shorter. Limits are found to within this."""
FIRST_CAUTION_BIT = 16


@inner_kernel
def notify_once(stepping: Stepping, stages: Handles, notice: int, bit: int) -> None:
    """Give a notice, unless this bit says that it has been given."""
    if not stepping.notices_given & (1 << bit):
        stepping.notices_given |= 1 << bit
        call(stages.notify, notice)


@inner_kernel
def _decay_rates(model: Model) -> tuple[float, float, float, float]:
    """Bounds in 1/s on how fast currents react to the charge that they move: without RC pairs, with them, and the
    balancer's alone. The last is the fastest self-discharge."""
    demand, result, flows = model.demand, model.port.result, model.flows[START]
    slow = fast = leak = holding = own = 0.0
    for c in range(len(model.cells)):
        cell, observed = model.cells[c], model.observed[START, c]
        elastance = observed.elastance + observed.rc_elastance
        slow, fast, leak = max(slow, observed.elastance), max(fast, elastance), max(leak, cell.faults.leak_conductance)
        if demand.kind >= HOLD_CELL:
            holding = max(holding, min(elastance / (observed.resistance + 1e-300), 1.0 / HOLD_TIME_CONSTANT))
        own = max(own, cell.self_discharge)
    conductance = result.conductance + leak
    if demand.kind == POWER and flows.emf > 0.0:
        power = demand.value + demand.slope * (flows.time - demand.since)
        conductance += len(model.cells) * abs(power) / (flows.emf * flows.emf)
    if result.settling * result.conductance * fast > 1.0:
        notify_once(model.stepping, model.stages, notices.CELLS_TOO_SMALL, notices.CELLS_TOO_SMALL)
    return (
        conductance * slow + result.own_rate,
        conductance * fast + result.own_rate + holding,
        result.conductance * fast + result.own_rate,
        own,
    )


@inner_kernel
def _fastest_own_decay(model: Model) -> float:
    """Of the RC pairs and the thermal nodes, which only a Chebyshev step has to resolve."""
    rate = 0.0
    for c in range(len(model.cells)):
        cell = model.cells[c]
        for k in range(model.pack.pairs):
            rate = max(rate, 1.0 / model.observed[START, c].rc_time_constant[k])
        if model.pack.has_thermal_nodes:
            rate = max(rate, (cell.cooling + 4.0 * model.pack.neighbor_conductance) / cell.heat_capacity)
    return rate


@inner_kernel
def _held_cycle_served(model: Model) -> bool:
    """Whether the cells moved little enough over the step that was tried with one cycle."""
    lowest = lowest_at_end = voltage = math.inf
    highest = highest_at_end = -math.inf
    largest = resistance = moved = 0.0
    for c in range(len(model.cells)):
        start, middle, end = model.observed[START, c], model.observed[MIDDLE, c], model.observed[END, c]
        mean_miss = (start.source + 4.0 * middle.source + end.source) / 6.0 - start.solved_at
        lowest, highest, miss = min(lowest, mean_miss), max(highest, mean_miss), end.source - start.solved_at
        lowest_at_end, highest_at_end = min(lowest_at_end, miss), max(highest_at_end, miss)
        largest, resistance = max(largest, abs(start.balancing)), max(resistance, start.resistance)
        voltage, moved = min(voltage, abs(start.source)), max(moved, abs(end.emf - start.emf))
    if not model.pack.has_soc:
        return moved <= CAPACITOR_HELD_VOLTS
    # A difference between cells changes the currents by the conductance, and a common change in proportion.
    conductance, common_at_end = model.port.result.conductance, max(highest_at_end, -lowest_at_end) / voltage
    mean_error = conductance * (highest - lowest) + largest * max(highest, -lowest) / voltage
    end_error = conductance * (highest_at_end - lowest_at_end) + largest * common_at_end
    return (
        mean_error <= HELD_CURRENT_ERROR * largest
        and resistance * end_error <= HELD_TERMINAL_ERROR
        and common_at_end < 0.02
    )


@inner_kernel
def _may_hide_a_limit(model: Model) -> bool:
    """Whether a margin that is above 0 at the three nodes may have been below it in between."""
    start, middle, end = model.margins[START].least, model.margins[MIDDLE].least, model.margins[END].least
    least, bend = min(start, middle, end), start - 2.0 * middle + end
    return middle <= 0.0 or least < model.stepping.transient or (abs(end - start) < 2.0 * bend and least < bend)


@inner_kernel
def _shorten_to_limit(model: Model, method: int, shortest: float) -> int:
    """Retake the step so that it ends just past the limit, by the Illinois form of regula falsi."""
    stepping = model.stepping
    inside, beyond, side = 0.0, stepping.step, 0
    above, below = min(model.margins[START].least, 1e3), model.margins[END].least
    for attempt in range(MOST_TRIES):
        found = beyond - inside <= shortest
        if found and stepping.step == beyond:
            break
        guess = inside + (beyond - inside) * (0.5 if attempt % 4 == 3 else above / (above - below))
        stepping.step = beyond if found else min(max(guess, inside + 0.4 * shortest), beyond - 0.4 * shortest)
        if call(method, 0) or call(model.stages.limits, END):
            return FAILED
        margin = min(model.margins[END].least, 1e3)
        if margin > 0.0 and not found:
            inside, above, below, side = stepping.step, margin, below * (0.5 if side > 0 else 1.0), 1
        else:
            beyond, below, above, side = stepping.step, margin, above * (0.5 if side < 0 else 1.0), -1
    return 0


@inner_kernel
def _accept(model: Model) -> int:
    """Make END the present, and tell the plant of anything new in it."""
    stepping, pack = model.stepping, model.pack
    if pack.ages:
        call(model.stages.ageing, 0)
    stepping.peak = max(stepping.peak, model.flows[START].peak, model.flows[END].peak)
    caution = model.flows[END].caution or model.flows[START].caution
    copy_node(model, END, START)
    outside = -1
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[START, c], model.observed[START, c]
        # What is beyond the curve is the last microsecond before a limit, or current in the diodes of an idle module.
        within = min(max(state.charge_state, pack.empty), pack.full)
        if within != state.charge_state:
            model.totals[START].outside_changes += (within - state.charge_state) * capacity_of(cell) * observed.ocv
            state.charge_state = within
        if not cell.min_voltage - 1e-3 <= observed.rest_voltage <= cell.max_voltage + 1e-3 and outside < 0:
            outside = c
    if not math.isfinite(model.totals[START].leaked + model.totals[START].moved):
        return call(model.stages.notify, notices.OVERFLOW)
    if caution:
        model.flows[START].caution = caution
        notify_once(model.stepping, model.stages, notices.CAUTION, FIRST_CAUTION_BIT + caution)
    if outside >= 0:
        stepping.cell = outside
        notify_once(model.stepping, model.stages, notices.OUTSIDE_WINDOW, notices.OUTSIDE_WINDOW)
    return 0


@inner_kernel
def take_step(model: Model, left: float) -> int:
    """Take one step of at most `left` seconds, or none if the pack is at a limit. START's margins then say which."""
    stepping, pack, stages = model.stepping, model.pack, model.stages
    slow_rate, rate, balancer_rate, self_discharge = _decay_rates(model)
    shortest = max(SHORTEST_STEP * min(pack.period, 1.0), 2e-15 * model.flows[START].time)
    # A Chebyshev step sees neither the heat of a ramp of current nor a limit that is passed between its ends.
    is_ramp = model.demand.slope != 0.0
    prefers_chebyshev = slow_rate > STIFF_RATE or not (pack.has_soc or is_ramp)
    if pack.has_soc:
        held = stepping.is_balancing and min(left, stepping.next_step) * balancer_rate <= BATTERY_HELD_STEP
    else:
        held = left * rate <= CAPACITOR_HELD_STEP and left * self_discharge <= 2e-3
    for _ in range(MOST_TRIES):
        chebyshev = prefers_chebyshev and not held
        if chebyshev:
            stepping.decay_rate = 1.2 * (rate + _fastest_own_decay(model))
            if stepping.decay_rate * (min(pack.period, 1.0) if pack.has_soc else pack.period) > MOST_DECAYS:
                break
            allowed = min(stepping.next_step, MAX_STIFFNESS / max(stepping.decay_rate, 1e-30))
            if is_ramp:
                allowed = min(allowed, (model.demand.until - model.demand.since) / STEPS_IN_A_RAMP)
        else:
            stepping.decay_rate = rate
            allowed = min(stepping.next_step, 2e-3 / max(self_discharge, 1e-30)) if pack.has_soc or not held else left
        stepping.step = step = left if left <= 1.05 * allowed else allowed
        stepping.currents, stepping.reuse_cycle = SOLVED, pack.has_soc and not chebyshev
        stepping.solve_ahead = 0.5 * step if held and (pack.has_soc or model.demand.slope) else 0.0
        if call(stages.currents, START) or call(stages.limits, START):
            return FAILED
        if model.demand.is_new_hold:
            model.demand.is_new_hold = False
            call(stages.notify, sequencer.HOLD_BEGAN)
        if model.margins[START].least <= 0.0:
            return 0
        stepping.currents, stepping.solve_ahead = HELD if held else SOLVED, 0.0
        method = stages.chebyshev if chebyshev else stages.exponential
        if call(method, 0) or call(stages.limits, END) or call(stages.limits, START if chebyshev else MIDDLE):
            return FAILED
        passed = model.margins[END].least <= 0.0
        if held and (
            (passed and pack.has_soc) or not _held_cycle_served(model) or (is_ramp and _may_hide_a_limit(model))
        ):
            held = False
            continue
        if pack.has_soc or not held:
            excess = stepping.excess if math.isfinite(stepping.excess) else 1e9
            if not (chebyshev or passed) and step > 1e3 * shortest and _may_hide_a_limit(model):
                excess = max(excess, 4.0)
            proposed = max(step * min(5.0, max(0.1, 0.8 * max(excess, 1e-9) ** (-1 / 3))), shortest)
            if excess > 1.0 and step > 1.1 * shortest:
                stepping.next_step = proposed
                continue
            stepping.next_step = max(allowed, proposed) if step == left else proposed
        if passed and _shorten_to_limit(model, method, shortest):
            return FAILED
        model.margins[START] = model.margins[END]
        return _accept(model)
    return call(stages.notify, notices.TOO_STIFF)
