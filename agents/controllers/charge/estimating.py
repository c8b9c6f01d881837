"""Estimating: running an estimator for each of the module's cells, and turning its result into a report."""

import math

from packemu.agents.controllers.charge import witnesses
from packemu.agents.controllers.charge.goal import hop_ticks
from packemu.agents.controllers.charge.state import Agent, Cell, State
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_PAIRS
from packemu.agents.estimation.cell_model import CellModel, Table, slope_between
from packemu.agents.estimation.correction import FIRST_MISFIT, is_mismatched
from packemu.agents.estimation.current_sensor import regains_trust
from packemu.agents.estimation.estimate import SURE, UNKNOWN_SD, Estimate, least_variance, variance_after
from packemu.agents.estimation.estimator import needs_witness, observe, use_sample
from packemu.agents.estimation.record import Estimator, estimated_soc, forget_estimate, is_suspect, is_unexplained
from packemu.agents.estimation.resistance import forget_resistance
from packemu.core import fallbacks
from packemu.core.kernels import inner_kernel, shared_kernel

BLIND_SD = 0.02
"""A converter goes on working on a cell with no good reading until its counted charge is this unsure."""
BLIND_VOLTAGE_ERROR = 0.065
"""It also stops where the cell's voltage may be this many volts from the model, as at a knee."""
UNHEARD_SHARE = 0.3
"""A wrong count corrects all cells alike. Until that news has arrived they seem to differ, so this share of it is
added to the standard deviation."""
MASTER_HOPS = 4
"""For a report to reach the master and its order to come back, with as much again to spare."""
CYCLED = 0.3
"""Once the load has swept this share of the capacity, a cell waits to learn its headroom before it bleeds."""
HOPELESS_MISFIT = 0.06
"""Volts, after four contradictions. An active circuit then leaves the cell alone, since it may be their cause."""
WAITING_SD = 0.01
"""On a flat curve, a cell that is less sure than this is reported as waiting for a steep part."""


@shared_kernel
def _is_well_counted(model: CellModel, table: Table, estimate: Estimate) -> bool:
    """Whether a converter can work on a cell by its modelled voltage."""
    reach = SURE * math.sqrt(estimate.total.soc)
    voltage_error = reach * slope_between(model, table, estimate.soc - reach, estimate.soc + reach)
    return estimate.own.soc < BLIND_SD * BLIND_SD and voltage_error < BLIND_VOLTAGE_ERROR


@inner_kernel
def _sd_on_plateau(state: State, estimator: Estimator) -> float:
    """What is added where only the count tells the charge, once the count has been found wrong.

    An active circuit then waits for a steep part. Resistors are slow enough to be corrected at the next one.
    """
    if estimator.reading.is_steep:
        return 0.0
    if is_mismatched(estimator.fit) and state.drive.action != DRAINS_CELLS:
        return UNKNOWN_SD
    return abs(estimator.fit.unexpected) / SURE


@inner_kernel
def _fill_report(state: State, table: Table, cell: Cell) -> None:
    estimate, report, model = cell.estimator.estimate, cell.report, state.model
    has_count = estimate.has_started and not state.current_sensor.is_suspect and cell.estimator.blind_ticks == 0
    has_count = has_count and (state.drive.action == DRAINS_CELLS or cell.estimator.fit.misfit < HOPELESS_MISFIT)
    report.is_known = has_count and cell.estimator.is_trusted
    sensor = cell.estimator.sensor
    was_misled = is_unexplained(cell.estimator, model) or (sensor.is_impossible and sensor.was_always_wrong)
    has_own_count = has_count and not was_misled
    report.may_carry = report.is_known or (has_own_count and _is_well_counted(model, table, estimate))
    if not has_count:
        return
    capacity = 1 / estimate.scale
    charge_sd = start_sd = math.sqrt(estimate.own.soc)
    if state.drive.action == DRAINS_CELLS:
        # Equal charge at any one place on the curve is all that resistors can reach, so the best known place counts.
        charge_sd = start_sd = math.sqrt(least_variance(estimate.own))
        if state.count.most_swept - state.count.least_swept > CYCLED:
            start_sd = math.sqrt(variance_after(estimate.own, (estimate.soc - model.full_soc) * capacity))
        else:
            capacity = 1.0  # what it has learned so far is not worth a resistor's heat
    else:
        way = max(state.count.way_down, state.count.way_up)
        start_sd += math.sqrt(estimate.own.scale) * way
    further_sd = UNHEARD_SHARE * abs(cell.unheard_correction) + _sd_on_plateau(state, cell.estimator)
    report.charge = (estimate.soc - model.empty_soc) * capacity + state.count.drawn
    report.capacity = max(model.full_soc - model.empty_soc, 0.01) * capacity
    report.charge_sd = charge_sd + further_sd
    report.start_sd = start_sd + further_sd


@inner_kernel
def _fallback_of(state: State, cell: Cell) -> int:
    """Why the agent does less than usual for this cell. A higher code is the graver reason."""
    estimator = cell.estimator
    if state.current_sensor.is_suspect or estimator.blind_ticks > 0:
        return fallbacks.CURRENT_SENSOR
    if not estimator.is_trusted and estimator.surprise.size == 0.0:
        return fallbacks.VOLTAGE_SENSOR
    if is_mismatched(estimator.fit):
        return fallbacks.MODEL_MISMATCH
    if not estimator.reading.is_steep and estimator.estimate.own.soc > WAITING_SD * WAITING_SD:
        return fallbacks.FLAT_CURVE
    return fallbacks.NO_FALLBACK


@inner_kernel
def _report_cells(agent: Agent) -> None:
    state, cells = agent.state, agent.cells
    fallback = fallbacks.NO_FALLBACK
    for place in range(len(cells)):
        _fill_report(state, agent.table, cells[place])
        fallback = max(fallback, _fallback_of(state, cells[place]))
    if state.drive.action == EXCHANGES_PAIRS:  # a bridge cannot work on one of its cells alone
        cells[0].report.is_known = cells[1].report.is_known = cells[0].report.is_known and cells[1].report.is_known
    has_begun = state.count.next_tick > state.first_reading_tick
    agent.status[fallbacks.FALLBACK] = fallback if has_begun else fallbacks.NO_FALLBACK
    agent.status[fallbacks.SUSPECT_CURRENT] = 1 if state.current_sensor.is_suspect else 0


@inner_kernel
def _suspect_whole_sensors(agent: Agent) -> None:
    """A sensor that is suspect for one of its cells is so for all of them."""
    cells, suspects = agent.cells, agent.suspects
    for place in range(len(cells)):
        if suspects[place] and cells[place].cells_on_sensor > 1:
            for other in range(len(cells)):
                suspects[other] = suspects[other] or cells[other].sensor == cells[place].sensor


@inner_kernel
def _follow_network(agent: Agent, view: View) -> None:
    """Measure the delay, and let the corrections count as heard as that time passes."""
    state = agent.state
    for neighbor in view.neighbors:
        state.delay = min(state.delay, neighbor.age)
    hops = MASTER_HOPS if state.master else state.modules
    kept = max(1 - state.decision_ticks / (hop_ticks(state) * hops), 0.0)
    for place in range(len(agent.cells)):
        cell = agent.cells[place]
        cell.unheard_correction = kept * cell.unheard_correction if abs(cell.unheard_correction) > 1e-9 else 0.0


@shared_kernel
def _review_current_sensor(agent: Agent, view: View) -> None:
    """Once it is trusted again, all that was learned from it meanwhile is dropped."""
    state = agent.state
    if not math.isnan(view.current) and regains_trust(
        state.current_sensor, view.current, view.tick * state.model.period
    ):
        state.witness.possible.is_known = False
        for place in range(len(agent.cells)):
            estimator = agent.cells[place].estimator
            forget_estimate(estimator)
            forget_resistance(estimator.resistance, 1.0)
            estimator.fit.misfit = FIRST_MISFIT  # the sensor may still be wrong in a way that has not shown since


@inner_kernel
def _observe_cells(agent: Agent, view: View) -> None:
    """Count the charge, and find out which sensor is behind any surprise."""
    state, has_surprise = agent.state, False
    for place in range(len(agent.cells)):
        estimator = agent.cells[place].estimator
        observe(
            estimator, state.model, agent.table, view.tick, view.voltage[place], view.current, view.temperature[place]
        )
        has_surprise |= estimator.surprise.size != 0.0
    if state.witness.is_needed:
        witnesses.judge_by_neighbor(agent, view)
    elif has_surprise:
        witnesses.judge_in_module(agent, view)


@inner_kernel
def _use_samples(agent: Agent, view: View) -> bool:
    """Returns whether a cell has lost its reading."""
    state = agent.state
    has_new_reading = has_lost_reading = False
    for place in range(len(agent.cells)):
        cell, voltage = agent.cells[place], view.voltage[place]
        estimator = cell.estimator
        was_trusted, had_started, counted = estimator.is_trusted, estimator.estimate.has_started, estimator.estimate.soc
        estimator.is_load_suspect = state.current_sensor.is_suspect
        witness = witnesses.witness_voltage(agent, view, place) if needs_witness(estimator, voltage) else math.nan
        if use_sample(estimator, state.model, agent.table, voltage, witness):
            has_new_reading = True
            if had_started and state.modules > 1:
                cell.unheard_correction += estimator.estimate.soc - counted
        has_lost_reading |= was_trusted and not estimator.is_trusted
        agent.estimates[place] = estimated_soc(estimator, state.model)
        agent.suspects[place] = is_suspect(estimator)
    if has_new_reading:
        witnesses.check_count(agent, view)
    return has_lost_reading


@inner_kernel
def estimate_cells(agent: Agent, view: View, recounted: bool) -> bool:
    """Take this tick's readings. Returns whether there are new reports, and so a decision is due."""
    state = agent.state
    is_due = view.tick % state.decision_ticks == 0
    was_suspect = state.current_sensor.is_suspect
    if was_suspect:
        _review_current_sensor(agent, view)
    if is_due:
        witnesses.check_first_readings(agent, view)
        _follow_network(agent, view)
    _observe_cells(agent, view)
    has_lost_reading = _use_samples(agent, view)
    _suspect_whole_sensors(agent)
    is_due = is_due or recounted or has_lost_reading or state.current_sensor.is_suspect != was_suspect
    if is_due:
        _report_cells(agent)
    return is_due
