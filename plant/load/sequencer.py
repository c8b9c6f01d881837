"""Taking a load through its steps and passes. A constant load or a profile is a single step."""

import math
from typing import NamedTuple

from packemu.core.arrays import Array, Records
from packemu.core.kernels import inner_kernel, shared_kernel
from packemu.core.stages import call
from packemu.plant.cells.tables import locate
from packemu.plant.integrator.model import LIMITED, START, Flows, Handles, Margins
from packemu.plant.load import demand as loads
from packemu.plant.load.demand import Demand, Goals

TIME_PASSED, LIMIT_REACHED = range(2)
"""Why the sequencer is called."""
LOAD_CUT, PASS_ENDED, PASS_LATE, HOLD_BEGAN, STEP_SKIPPED = range(8, 13)
"""What it tells the plant."""

RETRY_AFTER = 1.0
"""Seconds before a cut load may return, and before steps that all ended at once are tried again."""
GOAL_MET = 1e-9
"""A goal this close wins over a limit that was reached at the same instant."""
WELL_PAST_GOAL = 0.05
"""In volts or state of charge. A step that begins this far past its end probably has the wrong sign."""


class StepPlan:
    """A step in numbers. A profile has rows; any other step has a value."""

    kind: int
    value: float
    first_row: int
    rows: int
    length: float
    """The most seconds that it lasts."""
    goals: Goals
    waits_when_cut: bool
    """Otherwise a cut in the step's own direction ends it."""


class Position:
    """How far a load has got."""

    passes: float
    every: float
    has_steps: bool
    reconnect_margin: float
    """NaN if a cut load stays cut."""
    origin: float
    passes_done: int
    pass_start: float
    is_in_pass: bool
    ran_its_time: bool
    """Whether a step of this pass has ended by the clock."""
    step: int
    step_start: float
    hold_limit: float
    """The current at the end of the step before."""
    hold_direction: float
    hold_has_begun: bool
    cut_direction: float
    cut_at: float
    is_paused: bool


class Program(NamedTuple):
    """A load, and its position in it."""

    steps: Records[StepPlan]
    times: Array
    values: Array
    position: Position


class Sequence(NamedTuple):
    """A program, with what it reads from the integrator and the demand that it writes."""

    program: Program
    demand: Demand
    flows: Records[Flows]
    margins: Records[Margins]
    stages: Handles
    period: float
    cells: int


@inner_kernel
def same_instant(time: float, period: float) -> float:
    """Times this close together differ only by rounding."""
    return 1e-9 * min(period, 1.0) + 1e-15 * time


@inner_kernel
def next_on_schedule(position: Position, time: float) -> float:
    """The first time after this one at which `every` starts a pass. Passes that were missed are not made up."""
    return position.origin + position.every * (math.floor((time - position.origin) / position.every) + 1)


@inner_kernel
def _rest(demand: Demand, until: float) -> None:
    demand.kind, demand.value, demand.slope, demand.direction, demand.until = loads.CURRENT, 0.0, 0.0, 0.0, until


@shared_kernel
def _end_step(sequence: Sequence, time: float) -> None:
    position, flows = sequence.program.position, sequence.flows[START]
    step = sequence.program.steps[position.step]
    if step.kind >= loads.HOLD_CELL:
        position.hold_limit = 0.0
    elif sequence.demand.direction:
        position.hold_limit = flows.wanted_load if flows.regime == LIMITED else flows.load
    else:  # at rest, or cut
        position.hold_limit = step.value / flows.emf if step.kind == loads.POWER else step.value
    position.hold_has_begun = False
    position.step, position.step_start, position.hold_direction = position.step + 1, time, 0.0
    if position.has_steps:
        position.cut_direction = 0.0
    if position.step < len(sequence.program.steps):
        return
    is_empty = not position.ran_its_time and time - position.pass_start < 1e-3
    position.passes_done, position.is_in_pass = position.passes_done + 1, False
    began, position.pass_start = position.pass_start, time + (RETRY_AFTER if is_empty else 0.0)
    nearly = same_instant(time, sequence.period)
    if position.every:
        due = next_on_schedule(position, began + 2.0 * nearly)
        if due < time - nearly and position.passes_done < position.passes:
            call(sequence.stages.notify, PASS_LATE)
        position.pass_start = max(due, position.pass_start)
    if position.pass_start > time + nearly:
        position.hold_limit = 0.0
    # A profile's passes that went by while an event had taken its place drew nothing.
    if not is_empty and time >= flows.time - 2.0 * nearly:
        call(sequence.stages.notify, PASS_ENDED)


@inner_kernel
def _follow_profile(program: Program, demand: Demand, time: float) -> None:
    """Set the demand to the straight piece of the profile that holds `time`."""
    step, times, values = program.steps[program.position.step], program.times, program.values
    length, start = times[step.first_row + step.rows - 1], program.position.step_start
    origin = start + length * math.floor(max(time - start, 0.0) / length)
    within = min(max(time - origin, 1e-300), length * (1.0 - 2e-16))
    row = step.first_row + locate(times, step.first_row, step.rows, within)[0]
    demand.value, demand.since = values[row], origin + times[row]
    demand.slope = (values[row + 1] - values[row]) / (times[row + 1] - times[row])
    demand.until = min(demand.until, origin + times[row + 1])
    demand.direction = _sign(values[row] + values[row + 1])


@inner_kernel
def _sign(value: float) -> float:
    return math.copysign(1.0, value) if value else 0.0


@inner_kernel
def _set_demand(sequence: Sequence, time: float) -> None:
    """For the present step, at a time inside it."""
    program, demand, position = sequence.program, sequence.demand, sequence.program.position
    step = program.steps[position.step]
    demand.kind, demand.value, demand.slope, demand.since = step.kind, step.value, 0.0, position.step_start
    demand.until, demand.direction, goals = position.step_start + step.length, _sign(step.value), demand.goals
    goals.direction, goals.soc, goals.current = step.goals.direction, step.goals.soc, step.goals.current
    goals.voltage, goals.pack_voltage = step.goals.voltage, step.goals.pack_voltage
    if step.rows:
        _follow_profile(program, demand, time)
    elif step.kind >= loads.HOLD_CELL:
        if not position.hold_direction:
            above = sequence.flows[START].emf - step.value * (sequence.cells if step.kind == loads.HOLD_CELL else 1)
            position.hold_direction = math.copysign(1.0, position.hold_limit or above)
        demand.direction = goals.direction = position.hold_direction
        demand.hold_limit = abs(position.hold_limit) or math.inf
    if demand.direction == -position.cut_direction:
        position.cut_direction = 0.0
    if position.is_paused:
        demand.waits_for, demand.cut_direction = loads.PAUSE_TO_END, demand.direction
        _rest(demand, demand.until)
    elif position.cut_direction:
        demand.cut_direction = position.cut_direction
        _rest(demand, demand.until)
        if time < position.cut_at + RETRY_AFTER:
            demand.until = min(demand.until, position.cut_at + RETRY_AFTER)
        elif not math.isnan(position.reconnect_margin):
            demand.waits_for = loads.VOLTAGE_TO_RECOVER
            demand.reconnect_margin = position.reconnect_margin
    elif step.kind >= loads.HOLD_CELL and not position.hold_has_begun:
        position.hold_has_begun = demand.is_new_hold = True


@inner_kernel
def _react_to_limit(sequence: Sequence) -> None:
    position, demand, margins = sequence.program.position, sequence.demand, sequence.margins[START]
    time, ends = sequence.flows[START].time, margins.goal <= GOAL_MET
    is_first_instant = position.passes_done == 0 and time - position.step_start < 1e-6
    if margins.goal < -WELL_PAST_GOAL and is_first_instant and demand.kind < loads.HOLD_CELL:
        call(sequence.stages.notify, STEP_SKIPPED)
    if margins.reconnect <= 0.0 and not ends:
        position.is_paused, position.cut_direction = False, 0.0
    elif not ends:
        call(sequence.stages.notify, LOAD_CUT)
        step = sequence.program.steps[position.step]
        is_open_ended = position.has_steps and math.isinf(step.length) and demand.direction == demand.goals.direction
        if margins.reason == loads.COLD and is_open_ended:
            ends = True
        elif margins.reason >= loads.PAUSE:
            position.is_paused = True
        elif step.waits_when_cut or demand.direction == -demand.goals.direction:
            position.cut_direction, position.cut_at = demand.direction, time
        else:
            ends = True
    if ends:
        _end_step(sequence, time)


def follow_load(sequence: Sequence, reason: int) -> None:
    """Bring the position and the demand up to the present."""
    position, demand = sequence.program.position, sequence.demand
    if reason == LIMIT_REACHED:
        _react_to_limit(sequence)
    time = sequence.flows[START].time
    time += same_instant(time, sequence.period)
    demand.waits_for, demand.cut_direction, demand.is_new_hold = loads.CONNECTED, 0.0, False
    while True:
        if not position.is_in_pass:
            is_over = position.passes_done >= position.passes
            if is_over or time < position.pass_start:
                _rest(demand, math.inf if is_over else position.pass_start)
                demand.goals.direction, demand.goals.soc = 0.0, math.nan
                return
            position.is_in_pass, position.ran_its_time = True, False
            position.step, position.step_start = 0, position.pass_start
        end = position.step_start + sequence.program.steps[position.step].length
        if time < end:
            _set_demand(sequence, time)
            return
        position.ran_its_time = True
        _end_step(sequence, end)
