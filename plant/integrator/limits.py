"""How far the pack is from the end of the load's step, and from the limits that a battery management system keeps."""

import math

from packemu.plant.integrator.model import Model
from packemu.plant.load import demand as loads

HOLD_ALLOWANCE = 1e-5
"""Volts by which a hold at the edge of the window may pass it through rounding."""
RECOVERED_SOC = 1e-6


def measure_margins(model: Model, node: int) -> None:
    """Fill this node's margins. A load that leads back into the window is never limited by it."""
    demand, goals, margins, pack = model.demand, model.demand.goals, model.margins[node], model.pack
    direction = demand.direction or demand.cut_direction
    margins.goal = margins.protection = margins.reconnect = margins.balancer = margins.least = math.inf
    if not (direction or model.stepping.is_balancing or demand.waits_for or goals.direction):
        return
    leading = window = charge = temperature = balancer = math.inf
    pack_voltage = total_soc = 0.0
    for c in range(len(model.cells)):
        cell, state, observed = model.cells[c], model.states[node, c], model.observed[node, c]
        to_empty, to_full = state.charge_state - pack.empty, pack.full - state.charge_state
        if direction > 0.0:
            window, charge = min(window, observed.terminal - cell.min_voltage), min(charge, to_empty)
        else:
            window, charge = min(window, cell.max_voltage - observed.terminal), min(charge, to_full)
        leading = min(leading, direction * observed.terminal)
        temperature = min(
            temperature, state.temperature - pack.min_temperature, pack.max_temperature - state.temperature
        )
        pack_voltage, total_soc = pack_voltage + observed.terminal, total_soc + state.charge_state
        if model.port.driven[c] and observed.balancing * observed.current > 0.0:
            balancer = min(balancer, to_empty if observed.current > 0.0 else to_full)
    margins.balancer = balancer

    flows, goal = model.flows[node], math.inf
    if not math.isnan(goals.soc):
        goal = goals.direction * (total_soc / len(model.cells) - goals.soc)
    if demand.direction and demand.direction == goals.direction:
        for margin in (
            leading - direction * goals.voltage,
            direction * (pack_voltage - goals.pack_voltage),
            abs(flows.load) - goals.current,
        ):
            goal = margin if margin < goal else goal  # which NaN never is
    margins.goal = goal

    if demand.direction:
        power = demand.value + demand.slope * (flows.time - demand.since) if demand.kind == loads.POWER else 0.0
        spare_power = 1.0 - 4.0 * flows.resistance * power / (flows.emf * flows.emf) if power > 0.0 else math.inf
        if demand.kind >= loads.HOLD_CELL:
            window = math.inf if demand.kind == loads.HOLD_CELL else window + HOLD_ALLOWANCE
        for reason, margin in enumerate((spare_power, charge, window, temperature)):
            if margin < margins.protection and margins.protection > 0.0:
                margins.protection, margins.reason = margin, reason
    elif demand.waits_for == loads.CUT_BY_TEMPERATURE:
        margins.reconnect = pack.temperature_margin - temperature
    elif demand.waits_for == loads.CUT_BY_VOLTAGE:
        margins.reconnect = max(demand.reconnect_margin - window, RECOVERED_SOC - charge)
    margins.least = min(margins.goal, margins.protection, margins.reconnect, margins.balancer)
