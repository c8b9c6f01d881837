"""Estimating: running an estimator for each of the module's cells, and turning its result into a report."""

import math

from packemu.agents.controllers.charge.count import place_of
from packemu.agents.controllers.charge.goal import GOOD_ENOUGH, SURE, SURE_TO_START, hop_ticks
from packemu.agents.controllers.charge.state import Agent, Cell, State
from packemu.agents.controllers.view import View
from packemu.agents.drivers.base import DRAINS_CELLS, EXCHANGES_PAIRS, LINKS_CELLS
from packemu.agents.estimation.cell_model import CellModel, Table, open_circuit_voltage, soc_at
from packemu.agents.estimation.estimator import correct, observe
from packemu.agents.estimation.kalman import CAPACITY, DRIFT, charge_variance, least_charge_variance, state_of_charge
from packemu.agents.estimation.plausibility import is_noisy, is_suspect, mirrors_a_bad_reading
from packemu.core.kernels import inner_kernel, shared_kernel

BLIND_DOUBT = 0.03
"""A converter goes on working on a cell with no good reading until its counted charge is this unsure."""
NOISY_REVERSALS = 30
"""A reading that changes every time, and turns round this often, is noisy."""
STALE_SHARE = 0.25
"""The share of a cell's recent corrections that is added to its doubt. Distributed converters have their own rule."""
CYCLED = 0.3
"""Once the load has swept this share of the capacity, a cell waits to learn its headroom before it bleeds."""


@inner_kernel
def _heard_voltage(agent: Agent, view: View, side: int) -> float:
    """The reading of the cell just below (`side` -1) or above (1) the module's own; NaN if there is none."""
    place = place_of(view, agent.state.number + side)
    if place < 0 or len(view.neighbors[place].voltage) == 0:
        return math.nan
    far_end = (side > 0) == (agent.state.drive.action == LINKS_CELLS)  # those modules share a cell
    return view.neighbors[place].voltage[-1 if far_end else 0]


@inner_kernel
def _is_heard_noisy(cell: Cell, heard: float) -> bool:
    """Follow the reading of a cell beside this one, in another module."""
    if math.isnan(heard):
        return False
    change = heard - cell.heard_voltage
    cell.heard_reversals = cell.heard_reversals + (1 if change * cell.heard_change < 0 else 0) if change else 0
    cell.heard_voltage, cell.heard_change = heard, change
    return cell.heard_reversals >= NOISY_REVERSALS


@inner_kernel
def _check_silence(agent: Agent, place: int, heard: float) -> None:
    """A reading that has never changed is frozen if others are noisy. All cells would bleed down to it.

    The module's other sensors are the better witnesses. A cell that is switched on and off only looks noisy, and the
    agent knows when it switches its own.
    """
    cell, has_witness, others_are_noisy = agent.cells[place], False, False
    for other in range(len(agent.cells)):
        watch = agent.cells[other].estimator.watch
        if agent.cells[other].sensor != cell.sensor and watch.has_changed:
            has_witness = True
            others_are_noisy |= is_noisy(watch) and watch.changes >= NOISY_REVERSALS
    if not has_witness:
        others_are_noisy = _is_heard_noisy(cell, heard)
    if others_are_noisy and cell.estimator.watch.repeats >= NOISY_REVERSALS:
        cell.estimator.watch.frozen = True


@inner_kernel
def _check_taps(agent: Agent, view: View) -> None:
    model, count = agent.state.model, len(agent.cells)
    before, after = _heard_voltage(agent, view, -1), _heard_voltage(agent, view, 1)
    for place in range(count):
        lower = view.voltage[place - 1] if place > 0 else before
        upper = view.voltage[place + 1] if place + 1 < count else after
        estimator, own = agent.cells[place].estimator, view.voltage[place]
        if agent.state.drive.by_cell and not estimator.watch.has_changed:
            _check_silence(agent, place, after if math.isnan(before) else before)
        estimator.watch.mirrors = mirrors_a_bad_reading(
            estimator.filter, model, agent.table, own, lower, upper
        ) or mirrors_a_bad_reading(estimator.filter, model, agent.table, own, upper, lower)


@shared_kernel
def _lower_least_doubt(model: CellModel, table: Table, cell: Cell) -> None:
    """Beside a bend in a plateau the filter grows too sure. So see how far an offset of the sensor could mislead it."""
    soc, offset = state_of_charge(cell.estimator.filter), SURE_TO_START * model.voltage_accuracy
    rest = open_circuit_voltage(model, table, soc)
    reach = max(soc_at(model, table, rest + offset) - soc, soc - soc_at(model, table, rest - offset))
    if reach / SURE < GOOD_ENOUGH and charge_variance(cell.estimator.filter, soc) < BLIND_DOUBT * BLIND_DOUBT / 4:
        cell.least_doubt = 0.0
    else:
        cell.least_doubt = min(cell.least_doubt, max(reach / SURE, cell.report.wide_doubt))


@inner_kernel
def _fill_report(state: State, table: Table, cell: Cell) -> None:
    estimate, report, model = cell.estimator.filter, cell.report, state.model
    report.known = report.may_carry = estimate.started and cell.estimator.trusted
    if not estimate.started:
        cell.least_doubt = 1.0
        return
    cycled = state.count.most - state.count.least > CYCLED
    # Until the pack has been cycled, what the filter says of the capacity is not worth a resistor's heat.
    capacity = estimate.mean[CAPACITY] if cycled or state.drive.action != DRAINS_CELLS else 1.0
    report.charge = (state_of_charge(estimate) - model.empty_soc) * capacity + state.count.drawn
    report.capacity = max(model.full_soc - model.empty_soc, 0.01) * capacity
    stale = STALE_SHARE * cell.unrest if state.master or state.drive.action != LINKS_CELLS else 0.0
    report.doubt = report.wide_doubt = math.sqrt(least_charge_variance(estimate)) + stale
    if cell.least_doubt > 0:
        _lower_least_doubt(model, table, cell)
    if state.drive.action == DRAINS_CELLS:
        if cycled:
            report.wide_doubt = math.sqrt(charge_variance(estimate, model.full_soc)) + stale
    elif estimate.knows_history and estimate.least_slope > 0:
        # On a steep curve, cells that have been through the same currents have the same errors, but for their sensors.
        report.doubt = min(report.doubt, 2 * model.voltage_accuracy / estimate.least_slope + stale)
    report.doubt, report.wide_doubt = max(report.doubt, cell.least_doubt), max(report.wide_doubt, cell.least_doubt)
    if not report.known:
        report.may_carry = charge_variance(estimate, state_of_charge(estimate)) < BLIND_DOUBT * BLIND_DOUBT


@inner_kernel
def _correct_cell(agent: Agent, cell: Cell, temperature: float) -> None:
    """A wrong count of the load corrects all cells alike. Until that news has arrived, they only seem to differ."""
    state, estimate = agent.state, cell.estimator.filter
    started, before = estimate.started, state_of_charge(estimate)
    correct(cell.estimator, state.model, agent.table, temperature)
    if started and state.modules > 1:
        drifted = estimate.mean[DRIFT] * state.update_ticks * state.model.period
        hops = 4 if state.master else state.modules
        kept = max(1 - state.update_ticks / (hop_ticks(state) * hops), 0.0)
        cell.corrected = kept * (cell.corrected + state_of_charge(estimate) - before - drifted)
        cell.unrest = max(abs(cell.corrected), kept * cell.unrest, 1e-12)


@inner_kernel
def _suspect_whole_sensors(agent: Agent) -> None:
    """A sensor that is suspect for one of its cells is so for all of them."""
    cells, suspects = agent.cells, agent.suspects
    for place in range(len(cells)):
        if suspects[place] and cells[place].cells_on_sensor > 1:
            for other in range(len(cells)):
                suspects[other] = suspects[other] or cells[other].sensor == cells[place].sensor


@inner_kernel
def estimate_cells(agent: Agent, view: View, recounted: bool) -> bool:
    """Take this tick's readings. Returns whether there are new reports, and so a decision is due."""
    state, cells = agent.state, agent.cells
    due = view.tick % state.update_ticks == 0
    if due:
        _check_taps(agent, view)
        for neighbor in view.neighbors:
            state.delay = min(state.delay, neighbor.age)
    reporting = due or recounted
    for place in range(len(cells)):
        cell = cells[place]
        estimator, trusted = cell.estimator, cell.estimator.trusted
        observe(estimator, state.model, agent.table, view.tick, view.voltage[place], view.current)
        if due:
            _correct_cell(agent, cell, view.temperature[place])
        reporting = reporting or (trusted and not estimator.trusted)
        agent.estimates[place] = state_of_charge(estimator.filter) if estimator.filter.started else math.nan
        agent.suspects[place] = is_suspect(estimator.watch)
    _suspect_whole_sensors(agent)
    if reporting:
        for place in range(len(cells)):
            _fill_report(state, agent.table, cells[place])
        if state.drive.action == EXCHANGES_PAIRS:  # a bridge cannot work on one of its cells alone
            cells[0].report.known = cells[1].report.known = cells[0].report.known and cells[1].report.known
    return reporting
