"""One step: it is chosen, attempted, judged, shortened to any limit that it passes, and accepted."""

import math

from packemu.core.kernels import inner_kernel
from packemu.core.stages import call
from packemu.plant.cells.equations import capacity_of
from packemu.plant.integrator import model as notices
from packemu.plant.integrator.choice import Attempt, choose_attempt, decay_rates, may_hold_cycle
from packemu.plant.integrator.instant import copy_node
from packemu.plant.integrator.model import END, HELD, MIDDLE, SOLVED, START, Model, notify_once
from packemu.plant.load import sequencer

CAPACITOR_HELD_VOLTS = 0.02
"""The furthest that a capacitor may move in a step that one solved switching cycle serves."""
HELD_CURRENT_ERROR = 1e-4
"""The share by which a held cycle may leave a battery's mean balancing current wrong."""
HELD_TERMINAL_ERROR = 2e-5
"""Volts by which a held cycle may leave a battery's terminal voltage wrong."""

STEP_SAFETY = 0.8
"""The next step is this share of what the error would just allow, so that few attempts fail."""
LEAST_GROWTH, MOST_GROWTH = 0.1, 5.0
"""Bounds on the ratio of two steps in a row, because an estimate of the error holds only nearby."""
OVERFLOWED_ERROR_RATIO = 1e9
"""In place of an error that is not a finite number. It shortens the step as much as is allowed."""
HIDDEN_LIMIT_ERROR_RATIO = 4.0
"""Given to a step that may have passed a limit between its nodes. It halves the step."""
FINEST_SEARCH = 1e3
"""In shortest steps. A limit that is passed for less time than this is not searched for."""

MOST_TRIES = 200
SHORTEST_STEP = 1e-6
"""In seconds, or in ticks if those are shorter. Limits are found to within this."""
TIME_RESOLUTION = 2e-15
"""A step that is a smaller share of the present time would be lost in rounding."""
FIRST_CAUTION_BIT = 16


@inner_kernel
def _passed_a_limit(model: Model) -> bool:
    return model.margins[END].least <= 0.0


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
def _shorten_to_limit(model: Model, method: int, shortest: float) -> None:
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
        call(method, 0)
        call(model.stages.limits, END)
        margin = min(model.margins[END].least, 1e3)
        if margin > 0.0 and not found:
            inside, above, below, side = stepping.step, margin, below * (0.5 if side > 0 else 1.0), 1
        else:
            beyond, below, above, side = stepping.step, margin, above * (0.5 if side < 0 else 1.0), -1


@inner_kernel
def _accept(model: Model) -> None:
    """Make END the present, and tell the plant of anything new in it."""
    stepping, pack = model.stepping, model.pack
    model.margins[START] = model.margins[END]
    call(model.stages.harm, 0)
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
        call(model.stages.notify, notices.OVERFLOW)
    if caution:
        model.flows[START].caution = caution
        notify_once(model.stepping, model.stages, notices.CAUTION, FIRST_CAUTION_BIT + caution)
    if outside >= 0:
        stepping.cell = outside
        notify_once(model.stepping, model.stages, notices.OUTSIDE_WINDOW, notices.OUTSIDE_WINDOW)


@inner_kernel
def _evaluate_start(model: Model, attempt: Attempt) -> None:
    """Find the currents and the margins at START. A held cycle is solved for the middle of the step."""
    stepping, has_soc = model.stepping, model.pack.has_soc
    stepping.currents = SOLVED
    stepping.reuse_cycle = has_soc and not attempt.is_chebyshev
    looks_ahead = attempt.is_held and (has_soc or model.demand.slope != 0.0)
    stepping.solve_ahead = 0.5 * stepping.step if looks_ahead else 0.0
    call(model.stages.currents, START)
    call(model.stages.limits, START)
    stepping.solve_ahead = 0.0
    if model.demand.is_new_hold:
        model.demand.is_new_hold = False
        call(model.stages.notify, sequencer.HOLD_BEGAN)


@inner_kernel
def _method(model: Model, attempt: Attempt) -> int:
    """The handle of the stage that takes the step."""
    return model.stages.chebyshev if attempt.is_chebyshev else model.stages.exponential


@inner_kernel
def _attempt(model: Model, attempt: Attempt) -> None:
    """Fill the later nodes and their margins, for a step of `stepping.step`."""
    model.stepping.currents = HELD if attempt.is_held else SOLVED
    call(_method(model, attempt), 0)
    call(model.stages.limits, END)
    call(model.stages.limits, START if attempt.is_chebyshev else MIDDLE)


@inner_kernel
def _may_keep_held_cycle(model: Model) -> bool:
    """Whether the step that was attempted with one cycle is as good as one that solves the cycle at each node."""
    if model.pack.has_soc and _passed_a_limit(model):
        return False
    is_ramp = model.demand.slope != 0.0
    return _held_cycle_served(model) and not (is_ramp and _may_hide_a_limit(model))


@inner_kernel
def _judge_error(model: Model, attempt: Attempt, left: float, shortest: float) -> bool:
    """Whether the attempt is accurate enough. Either way, its error sets the length of the next one."""
    stepping, step = model.stepping, model.stepping.step
    error_ratio = stepping.error_ratio if math.isfinite(stepping.error_ratio) else OVERFLOWED_ERROR_RATIO
    looks_between_nodes = not (attempt.is_chebyshev or _passed_a_limit(model)) and step > FINEST_SEARCH * shortest
    if looks_between_nodes and _may_hide_a_limit(model):
        error_ratio = max(error_ratio, HIDDEN_LIMIT_ERROR_RATIO)
    growth = STEP_SAFETY * max(error_ratio, 1e-9) ** (-1 / 3)  # the error grows with the cube of the step
    proposed = max(step * min(MOST_GROWTH, max(LEAST_GROWTH, growth)), shortest)
    is_accurate = error_ratio <= 1.0 or step <= 1.1 * shortest
    # A step that the end of the tick or of the load cut short says nothing against a longer one.
    stepping.next_step = max(attempt.allowed, proposed) if is_accurate and step == left else proposed
    return is_accurate


@inner_kernel
def take_step(model: Model, left: float) -> None:
    """Take one step of at most `left` seconds, or none if the pack is at a limit. START's margins then say which."""
    has_soc, rates = model.pack.has_soc, decay_rates(model)
    shortest = max(SHORTEST_STEP * min(model.pack.period, 1.0), TIME_RESOLUTION * model.flows[START].time)
    is_held = may_hold_cycle(model, rates, left)
    for _ in range(MOST_TRIES):
        attempt = choose_attempt(model, rates, left, is_held)
        _evaluate_start(model, attempt)
        if model.margins[START].least <= 0.0:
            return
        _attempt(model, attempt)
        if is_held and not _may_keep_held_cycle(model):
            is_held = False
            continue
        has_error_estimate = has_soc or not is_held
        if has_error_estimate and not _judge_error(model, attempt, left, shortest):
            continue
        if _passed_a_limit(model):
            _shorten_to_limit(model, _method(model, attempt), shortest)
        _accept(model)
        return
    call(model.stages.notify, notices.TOO_STIFF)
