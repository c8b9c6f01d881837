"""Telling a fault of one voltage sensor from one of the current sensor, by what a second voltage sensor shows.

That *witness* is another sensor of the module. A module with only one sensor uses a neighbour's reading. Since that
arrives late, it is compared with the module's own reading of the same tick.
"""

import math

from packemu.agents.controllers.charge.count import place_of
from packemu.agents.controllers.charge.state import HISTORY_TICKS, VOLTAGES_AT, Agent, Witness
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import LINKS_CELLS
from packemu.agents.estimation.checking import judge_surprise
from packemu.agents.estimation.current_sensor import (
    MOST_BALANCING,
    WAIT_AFTER_A_DRIFT,
    WAIT_AFTER_A_STEP,
    blame_current,
    check_voltage,
    recent_direction,
    widen,
)
from packemu.agents.estimation.estimator import error_with_sound_current
from packemu.agents.estimation.jumps import noise_allowance
from packemu.agents.estimation.voltage_sensor import FROZEN_TICKS, is_noisy, shares_a_bad_lead
from packemu.core.kernels import inner_kernel, shared_kernel

NO_WITNESS = -1


@shared_kernel
def _witness_in_module(agent: Agent, place: int) -> int:
    """The place of the next cell that has another sensor, and a change of its reading at this tick."""
    cells = agent.cells
    for step in range(1, len(cells)):
        other = (place + step) % len(cells)
        estimator = cells[other].estimator
        if cells[other].sensor != cells[place].sensor and estimator.has_change and not estimator.sensor.is_impossible:
            return other
    return NO_WITNESS


@inner_kernel
def witness_voltage(agent: Agent, view: View, place: int) -> float:
    """The newest reading of this cell's witness, or NaN."""
    witness = agent.state.witness
    if witness.is_needed:
        return witness.voltage if witness.module else math.nan
    other = _witness_in_module(agent, place)
    return math.nan if other == NO_WITNESS else view.voltage[other]


@shared_kernel
def _judge(agent: Agent, view: View, place: int, own_part: float) -> None:
    state = agent.state
    if judge_surprise(agent.cells[place].estimator, own_part):
        blame_current(state.current_sensor, state.count.load, view.tick * state.model.period, WAIT_AFTER_A_STEP)


@inner_kernel
def judge_in_module(agent: Agent, view: View) -> None:
    """Judge this tick's surprises in a module that has several sensors."""
    for place in range(len(agent.cells)):
        size = agent.cells[place].estimator.surprise.size
        if size != 0.0:
            other = _witness_in_module(agent, place)
            shared = math.nan if other == NO_WITNESS else agent.cells[other].estimator.recent.surprise
            _judge(agent, view, place, size - shared)


@inner_kernel
def _can_be_witness(witness: Witness, view: View, place: int) -> bool:
    neighbor = view.neighbors[place]
    has_other_sensor = not witness.highest_below < neighbor.module < witness.lowest_above
    if not has_other_sensor or view.tick - neighbor.reading_tick >= HISTORY_TICKS:
        return False
    return not math.isnan(neighbor.voltage[0 if neighbor.module <= witness.highest_below else -1])


@inner_kernel
def _find_witness(witness: Witness, view: View) -> int:
    """Its place in `view.neighbors`. The agent keeps to one witness for as long as that is heard."""
    found = NO_WITNESS
    for place in range(len(view.neighbors)):
        is_the_last = view.neighbors[place].module == witness.module
        if (is_the_last or found == NO_WITNESS) and _can_be_witness(witness, view, place):
            found = place
            if is_the_last:
                break
    return found


@inner_kernel
def _hear_witness(agent: Agent, view: View, place: int) -> float:
    """Take its new reading. Returns how much the gap has changed since its last one, or NaN."""
    witness, neighbor = agent.state.witness, view.neighbors[place]
    voltage = neighbor.voltage[0 if neighbor.module <= witness.highest_below else -1]
    has_own_reading = neighbor.reading_tick >= agent.state.count.counting_since
    own = agent.memory[VOLTAGES_AT + neighbor.reading_tick % HISTORY_TICKS] if has_own_reading else math.nan
    if neighbor.module != witness.module:
        witness.gap = math.nan
        witness.possible.is_known = False
        witness.possible.direction = 0
    change = voltage - witness.voltage
    has_reversed = change * witness.last_change < 0
    witness.noisy_changes = witness.noisy_changes + (1 if has_reversed else 0) if change != 0.0 else 0
    witness.last_change = change
    gap_change = own - voltage - witness.gap
    witness.module = neighbor.module
    witness.tick = neighbor.reading_tick
    witness.voltage = voltage
    witness.gap = own - voltage
    return gap_change


@inner_kernel
def judge_by_neighbor(agent: Agent, view: View) -> None:
    """In a module with one sensor, judge a surprise once the witness's reading of that tick has come."""
    witness = agent.state.witness
    agent.memory[VOLTAGES_AT + view.tick % HISTORY_TICKS] = view.voltage[0]
    place = _find_witness(witness, view)
    if place == NO_WITNESS:
        witness.module = 0
        gap_change, heard_until = math.nan, view.tick
    elif view.neighbors[place].module != witness.module or view.neighbors[place].reading_tick > witness.tick:
        gap_change = _hear_witness(agent, view, place)
        heard_until = witness.tick
    else:
        return
    for cell in range(len(agent.cells)):
        surprise = agent.cells[cell].estimator.surprise
        if surprise.size != 0.0 and surprise.tick <= heard_until:
            _judge(agent, view, cell, gap_change)


@inner_kernel
def _check_witness_charge(agent: Agent, view: View) -> None:
    """The witness's voltage is the module's own less the gap, so the module's reading gives it a range too."""
    state, witness, estimator = agent.state, agent.state.witness, agent.cells[0].estimator
    model, reading = state.model, estimator.reading
    ticks = view.tick - witness.read_at_tick
    unknown = (MOST_BALANCING * state.drive.link_current + state.drive.idle_current) * model.charge_per_ampere * ticks
    widen(witness.possible, state.count.swept - witness.read_at_count, 0.0, unknown, ticks * model.period)
    witness.read_at_tick = view.tick
    witness.read_at_count = state.count.swept
    if witness.module and estimator.sensor.has_last and estimator.jump.size == 0.0 and not math.isnan(witness.gap):
        voltage = reading.rest_voltage - witness.gap
        error = error_with_sound_current(estimator) + 0.5 * noise_allowance(estimator.sensor.noise)
        check_voltage(witness.possible, model, agent.table, voltage, error, view.tick * model.period)


@inner_kernel
def check_count(agent: Agent, view: View) -> None:
    """After new readings: blame the current sensor if several voltages have left their count in the same direction."""
    state, cells = agent.state, agent.cells
    time = view.tick * state.model.period
    votes, newest = 0, -math.inf
    if state.witness.is_needed:
        _check_witness_charge(agent, view)
        votes = recent_direction(state.witness.possible, time)
        newest = state.witness.possible.left_at
    for place in range(len(cells)):
        if place == 0 or cells[place].sensor != cells[place - 1].sensor:
            votes += recent_direction(cells[place].estimator.possible, time)
            newest = max(newest, cells[place].estimator.possible.left_at)
    is_many = abs(votes) >= 2 and 3 * abs(votes) >= state.sensors  # on LFP, only the cells at a knee can show it
    if is_many and newest >= time:
        blame_current(state.current_sensor, state.count.load, time, WAIT_AFTER_A_DRIFT)


@inner_kernel
def _heard_voltage(agent: Agent, view: View, side: int) -> float:
    """The reading of the cell just below (`side` -1) or above (1) the module's own; NaN if there is none."""
    place = place_of(view, agent.state.number + side)
    if place < 0 or len(view.neighbors[place].voltage) == 0:
        return math.nan
    is_last_cell = (side > 0) == (agent.state.drive.action == LINKS_CELLS)  # those modules share a cell
    return view.neighbors[place].voltage[-1 if is_last_cell else 0]


@shared_kernel
def _is_witness_noisy(agent: Agent, place: int) -> bool:
    if agent.state.witness.is_needed:
        return agent.state.witness.noisy_changes >= FROZEN_TICKS
    other = _witness_in_module(agent, place)
    return other != NO_WITNESS and is_noisy(agent.cells[other].estimator.sensor.noise)


@inner_kernel
def check_first_readings(agent: Agent, view: View) -> None:
    """Find two faults that show no jump if they are there from the start: a bad lead, and a frozen sensor."""
    model, table, count = agent.state.model, agent.table, len(agent.cells)
    before = _heard_voltage(agent, view, -1)
    after = _heard_voltage(agent, view, 1)
    for place in range(count):
        estimator, own = agent.cells[place].estimator, view.voltage[place]
        sensor, drop = estimator.sensor, estimator.response.drop
        lower = view.voltage[place - 1] if place > 0 else before
        upper = view.voltage[place + 1] if place + 1 < count else after
        shares_lower_lead = shares_a_bad_lead(model, table, drop, own, lower, upper)
        sensor.mirrors_impossible = shares_lower_lead or shares_a_bad_lead(model, table, drop, own, upper, lower)
        has_never_changed = not sensor.noise.has_changed and sensor.stillness.ticks >= FROZEN_TICKS
        if has_never_changed and _is_witness_noisy(agent, place):
            sensor.is_still = sensor.is_frozen = True
