"""The pack at one node: the cells' voltages from their states, and then every current from those voltages."""

import math

from packemu.core.kernels import inner_kernel
from packemu.core.stages import call
from packemu.plant.cells import tables
from packemu.plant.cells.equations import (
    MAX_PAIRS,
    capacity_of,
    find_segment,
    leak_current,
    rc_voltage_of,
    short_heat,
    voltage_on,
)
from packemu.plant.circuits.port import CELL_LOSS, LOSSES, PREPARE, SOLVE
from packemu.plant.integrator.model import FROZEN, LIMITED, SOLVED, START, Model
from packemu.plant.load.contactor import path_of, within_limits
from packemu.plant.load.demand import CURRENT, HOLD_CELL, POWER, drawn_current

REUSE_WITHIN = 5e-5
"""A solved switching cycle stays good while its currents cannot have changed by this share."""
RESISTANCE_WITHIN = 2e-4
"""The circuit is prepared again once a cell's resistance has changed by this share."""
SETTLED_VOLTS = 1e-8
MOST_ITERATIONS = 60
HOLD_TIME_CONSTANT = 0.1
"""Seconds. Cells with too little resistance to set a hold's current get the current that takes them there this soon."""
LOSS_CAUSES = len(LOSSES)

Search = tuple[float, float, float, float]
"""Two bounds on the load, the last estimate, and how far that one missed."""


@inner_kernel
def ambient_at(model: Model, node: int) -> float:
    """The ambient temperature that all cells share."""
    stepping = model.stepping
    return stepping.ambient + stepping.ambient_slope * (model.flows[node].time - stepping.ambient_since)


@inner_kernel
def _look_up_parameters(model: Model, node: int) -> None:
    """Capacity, resistances and time constants, at the cells' states and the last estimate of their currents."""
    pack, numbers = model.pack, model.table_numbers
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[node, c], model.observed[node, c]
        observed.per_coulomb = 1.0 / capacity_of(cell)
        observed.resistance = cell.resistance * cell.resistance_growth * cell.faults.resistance_factor
        for k in range(MAX_PAIRS):
            observed.rc_resistance[k] = cell.rc_resistance[k] * cell.resistance_growth
            observed.rc_time_constant[k] = cell.rc_time_constant[k]
        corner, shares = 0, (0.0, 0.0, 0.0)
        for place in range(len(model.tables)):
            table = model.tables[place]
            if table.has_new_axes:
                current = observed.current / pack.parallel
                current = current if numbers[table.current.start] < 0.0 else abs(current)
                row, warmer = tables.locate(numbers, table.temperature.start, table.temperature.size, state.temperature)
                column, stronger = tables.locate(numbers, table.current.start, table.current.size, current)
                point, fuller = tables.locate(numbers, table.soc.start, table.soc.size, state.charge_state)
                corner = (row * table.current.size + column) * table.soc.size + point
                shares = warmer, stronger, fuller
            value = tables.interpolate(numbers, table, corner, shares)
            if table.parameter == tables.SERIES_RESISTANCE:
                observed.resistance *= value
            elif table.parameter == tables.PAIR_RESISTANCE:
                observed.rc_resistance[table.pair] *= value
            else:
                observed.rc_time_constant[table.pair] *= value
        observed.resistance += cell.faults.added_resistance
        observed.rc_elastance = 0.0
        for k in range(pack.pairs):
            observed.rc_elastance += observed.rc_resistance[k] / observed.rc_time_constant[k]


def observe_voltages(model: Model, node: int) -> None:
    """Everything that follows from the cells' states. MIDDLE and END must have begun as copies of START."""
    pack, ambient = model.pack, ambient_at(model, node)
    empty, full, has_hysteresis = pack.empty, pack.full, pack.has_hysteresis
    for c in range(0 if pack.has_thermal_nodes else len(model.cells)):
        model.states[node, c].temperature = ambient + model.cells[c].ambient
    if node == START or pack.ages or len(model.tables):
        _look_up_parameters(model, node)
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[node, c], model.observed[node, c]
        soc, half_gap = min(max(state.charge_state, empty), full), 0.0
        segment = find_segment(model.ocv, soc, observed.segment)
        ocv, slope = voltage_on(model.ocv[segment], soc) + cell.ocv_offset, model.ocv[segment].slope
        if has_hysteresis:
            observed.gap_segment = find_segment(model.gap, soc, observed.gap_segment)
            within = min(max(soc, model.gap[0].soc), model.gap[len(model.gap) - 1].soc)
            half_gap = cell.half_gap * voltage_on(model.gap[observed.gap_segment], within)
        rest_voltage = ocv + half_gap * state.hysteresis
        observed.emf = rest_voltage - rc_voltage_of(state)
        observed.segment, observed.ocv, observed.slope = segment, ocv, slope
        observed.half_gap, observed.rest_voltage = half_gap, rest_voltage
        observed.elastance = (abs(slope) + 2.0 * half_gap * cell.hysteresis_rate) * observed.per_coulomb


@inner_kernel
def _holding_current(model: Model, node: int) -> float:
    """The current that keeps the leading cell, or the whole pack, at the hold's voltage."""
    demand, flows = model.demand, model.flows[node]
    pack_voltage = pack_resistance = 0.0
    wanted, leader, flows.hold_resistance = math.inf * demand.direction, 0, math.inf
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[node, c], model.observed[node, c]
        voltage, resistance = observed.emf, observed.resistance
        if resistance < HOLD_TIME_CONSTANT * (observed.elastance + observed.rc_elastance):
            hysteresis = observed.half_gap * cell.hysteresis_rate * (1.0 + demand.direction * state.hysteresis)
            elastance = (max(observed.slope, 1e-6) + hysteresis) * observed.per_coulomb + observed.rc_elastance
            resistance += HOLD_TIME_CONSTANT * elastance
            for k in range(model.pack.pairs):
                voltage += HOLD_TIME_CONSTANT * state.rc_voltage[k] / observed.rc_time_constant[k]
        resistance = max(resistance, 1e-15)
        flows.hold_resistance = min(flows.hold_resistance, resistance)
        voltage -= resistance * (observed.balancing + observed.leak)
        pack_voltage, pack_resistance = pack_voltage + voltage, pack_resistance + resistance
        current = (voltage - demand.value) / resistance
        if (current - wanted) * demand.direction < 0.0:
            wanted, leader = current, c
    if demand.kind != HOLD_CELL:
        wanted, leader = (pack_voltage - demand.value) / pack_resistance, 0
    limit = min(demand.hold_limit, path_of(model.contactor, demand.direction).current_limit)
    size = min(max(wanted * demand.direction, 0.0), limit)
    flows.wanted_load, flows.regime = wanted, leader if size == wanted * demand.direction else LIMITED
    return size * demand.direction


@inner_kernel
def _cycle_is_good(model: Model, node: int) -> bool:
    """Whether the voltages are still close enough to those at which this node's cycle was solved."""
    lowest, highest, largest, voltage = math.inf, -math.inf, 0.0, math.inf
    for c in range(len(model.cells)):
        observed = model.observed[node, c]
        moved = observed.solve_at - observed.solved_at
        lowest, highest = min(lowest, moved), max(highest, moved)
        largest, voltage = max(largest, abs(observed.balancing)), min(voltage, abs(observed.source))
    share = REUSE_WITHIN if model.stepping.reuse_cycle else 0.0
    return (
        max(highest, -lowest) <= share * voltage
        and (highest - lowest) * model.port.result.conductance <= share * largest
        and model.totals[node].circuit_state == model.flows[node].solved_state
    )


@inner_kernel
def _solve_cycle(model: Model, node: int) -> None:
    port, flows, changed = model.port, model.flows[node], False
    for c in range(len(model.cells)):
        observed = model.observed[node, c]
        port.voltage[c] = observed.solved_at = observed.solve_at
        changed |= abs(observed.resistance - port.resistance[c]) > RESISTANCE_WITHIN * observed.resistance
    if changed:
        for c in range(len(model.cells)):
            port.resistance[c] = model.observed[node, c].resistance
    port.state[0] = flows.solved_state = model.totals[node].circuit_state
    if changed:
        call(model.stages.circuit, PREPARE)
    call(model.stages.circuit, SOLVE)
    for c in range(len(model.cells)):
        model.observed[node, c].balancing = port.current[c]
    for cause in range(LOSS_CAUSES):
        flows.losses[cause] = port.result.losses[cause]
    flows.peak, flows.state_rate, flows.caution = port.result.peak, port.result.state_rate, port.result.caution
    flows.is_solved = True


@inner_kernel
def _set_heating(model: Model, node: int) -> None:
    """The balancer's heat goes to the cells in proportion to their balancing currents."""
    pack, count, total, loss = model.pack, len(model.cells), 0.0, 0.0
    for c in range(count):
        total += abs(model.observed[node, c].balancing)
    for cause in range(LOSS_CAUSES):
        loss += 0.0 if cause == CELL_LOSS else pack.balancer_heat_share * model.flows[node].losses[cause]
    for c in range(count):
        observed, temperature = model.observed[node, c], model.states[node, c].temperature
        below, above = model.states[node, max(c - 1, 0)], model.states[node, min(c + 1, count - 1)]
        observed.heating = (
            observed.current * (observed.ocv - observed.terminal)
            + short_heat(model.cells[c], observed)
            + (loss * abs(observed.balancing) / total if total else 0.0)
            + pack.neighbor_conductance * (below.temperature + above.temperature - 2.0 * temperature)
        )


@inner_kernel
def _next_estimate(search: Search, used: float, found: float) -> tuple[float, Search]:
    """A secant step towards the load that equals the one `found` with the resistances of the one `used`.

    Plain iteration would swing for ever where resistance rises steeply with current.
    """
    low, high, last_used, last_miss = search
    miss = found - used
    low, high = (used, high) if miss > 0.0 else (low, used)
    if not high - low > 1e-12 * abs(used):  # the other currents have changed since an end was found
        low, high = -math.inf, math.inf
    estimate = used - miss * (used - last_used) / (miss - last_miss)
    if not low < estimate < high:
        estimate = 0.5 * (low + high) if high - low < math.inf else found
    return estimate, (low, high, used, miss)


def solve_currents(model: Model, node: int) -> None:
    """The load's, the leaks' and the balancer's currents. Where they depend on each other, they are iterated."""
    demand, flows, stepping, count = model.demand, model.flows[node], model.stepping, len(model.cells)
    solving = stepping.is_balancing and stepping.currents == SOLVED
    feels_voltage = demand.kind != CURRENT and stepping.currents != FROZEN
    coupled = model.pack.depends_on_current or int(solving) + int(feels_voltage) + int(stepping.has_leaks) > 1
    search = -math.inf, math.inf, math.nan, math.nan
    for iteration in range(MOST_ITERATIONS):
        used = flows.load
        if iteration and model.pack.depends_on_current:
            call(model.stages.voltages, node)
        emf = resistance = extra_load = change = 0.0
        for c in range(count):
            observed = model.observed[node, c]
            emf += observed.emf - observed.resistance * (observed.balancing + observed.leak)
            resistance += observed.resistance
        flows.emf, flows.resistance = emf, resistance
        if stepping.currents != FROZEN and demand.kind <= POWER:
            flows.wanted_load = drawn_current(demand, flows.time, emf, resistance, count)
            flows.load = within_limits(model.contactor, flows.wanted_load)
            flows.regime = 0 if flows.load == flows.wanted_load else LIMITED
            ahead = drawn_current(demand, flows.time + stepping.solve_ahead, emf, resistance, count)
            extra_load = within_limits(model.contactor, ahead) - flows.load
        elif stepping.currents != FROZEN:
            flows.load = _holding_current(model, node)
        if iteration and feels_voltage and model.pack.depends_on_current:
            change = abs(flows.load - used) * resistance / count
            if change > SETTLED_VOLTS:
                flows.load, search = _next_estimate(search, used, flows.load)
        load = flows.load
        for c in range(count):
            observed = model.observed[node, c]
            if stepping.has_leaks:
                is_empty = model.states[node, c].charge_state <= model.pack.empty
                observed.leak = leak_current(model.cells[c], observed, load, is_empty)
            observed.source = observed.solve_at = observed.emf - observed.resistance * (load + observed.leak)
            if stepping.solve_ahead:
                current = load + 0.5 * extra_load + observed.leak + observed.balancing
                drift = -current * (observed.slope * observed.per_coulomb + observed.rc_elastance)
                for k in range(model.pack.pairs):
                    drift += model.states[node, c].rc_voltage[k] / observed.rc_time_constant[k]
                observed.solve_at += stepping.solve_ahead * drift - observed.resistance * extra_load
        outdated = solving and not (flows.is_solved and _cycle_is_good(model, node))
        if outdated:
            _solve_cycle(model, node)
        for c in range(count):
            observed = model.observed[node, c]
            current = load + observed.leak + observed.balancing
            change = max(change, abs(current - observed.current) * max(observed.resistance, 1e-5))
            observed.current, observed.terminal = current, observed.source - observed.resistance * observed.balancing
        if not coupled or change <= SETTLED_VOLTS:
            break
    if model.pack.has_thermal_nodes:
        _set_heating(model, node)


@inner_kernel
def add_power_flows(model: Model, node: int, target: int, seconds: float) -> None:
    """Add to the ledger of node `target` what the powers at `node` amount to in this time."""
    flows, totals = model.flows[node], model.totals[target]
    moved = given = polarization = voltage = leaked = hysteresis = 0.0
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[node, c], model.observed[node, c]
        own, total = observed.balancing, observed.current
        own_heat = own * (state.rc_balancing[0] + state.rc_balancing[1] + state.rc_balancing[2])
        heat = observed.resistance * (total * total - own * own) + rc_voltage_of(state) * total - own_heat
        polarization += own_heat
        model.states[target, c].load_heat += seconds * heat
        moved += max(observed.source * own, 0.0)
        given += observed.source * own
        voltage += observed.terminal
        self_discharge = capacity_of(cell) * cell.self_discharge * state.charge_state
        leaked += observed.terminal * observed.leak + observed.ocv * self_discharge
        hysteresis += (observed.ocv - observed.rest_voltage) * total
    totals.moved += seconds * moved
    totals.given_to_balancer += seconds * given
    totals.polarization += seconds * polarization
    totals.leaked += seconds * leaked
    totals.hysteresis += seconds * hysteresis
    if model.demand.direction > 0.0:
        totals.discharged += seconds * voltage * flows.load
        totals.discharged_charge += seconds * flows.load
    else:
        totals.charged -= seconds * voltage * flows.load
        totals.charged_charge -= seconds * flows.load
    for cause in range(LOSS_CAUSES):
        totals.losses[cause] += seconds * flows.losses[cause]
    totals.circuit_state += seconds * flows.state_rate


@inner_kernel
def copy_node(model: Model, source: int, target: int) -> None:
    """Make one node the same as another."""
    for c in range(len(model.cells)):
        model.states[target, c] = model.states[source, c]
        model.observed[target, c] = model.observed[source, c]
    model.totals[target] = model.totals[source]
    model.flows[target] = model.flows[source]
