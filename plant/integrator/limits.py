"""How far the pack is from the end of the load's step, and from being cut or connected again.

Ideal protection is found here, from the true values. Protection that acts on readings has decided before the tick.
"""

import math

from packemu.core.kernels import inner_kernel
from packemu.plant.integrator.model import Model, cuts_on_true_values
from packemu.plant.load import demand as loads
from packemu.plant.load.contactor import CLOSED, CUT, PAUSED, TOO_COLD, path_of

HOLD_ALLOWANCE = 1e-5
"""Volts by which a hold at the edge of the window may pass it through rounding."""
RECOVERED_SOC = 1e-6


@inner_kernel
def _reached_if(condition: bool) -> float:
    """The margin for something that protection has decided, and that holds for the whole tick."""
    return -1.0 if condition else math.inf


@inner_kernel
def _spare_power(model: Model, node: int) -> float:
    """The share of the pack's greatest power that the load leaves."""
    demand, flows = model.demand, model.flows[node]
    power = demand.value + demand.slope * (flows.time - demand.since) if demand.kind == loads.POWER else 0.0
    if power <= 0.0:
        return math.inf
    spare = 1.0 - 4.0 * flows.resistance * power / (flows.emf * flows.emf) if flows.emf > 0.0 else -1.0
    # Under a limit below the current of the greatest power, the load does not ask for what the pack cannot give.
    is_held_back = 2.0 * flows.resistance * model.contactor.discharge.current_limit < flows.emf
    return math.inf if is_held_back else spare


@inner_kernel
def _measure_protection(model: Model, node: int, charge: float, window: float, temperature: float) -> None:
    """For a load that flows. The arguments are the true margins of the cells that are nearest to each limit."""
    demand, margins, cold = model.demand, model.margins[node], math.inf
    if not cuts_on_true_values(model):
        state = path_of(model.contactor, demand.direction).state
        window = _reached_if(state == CUT)
        temperature = _reached_if(state == PAUSED)
        cold = _reached_if(state == TOO_COLD)
    else:
        charge -= model.pack.overrun
        if demand.kind >= loads.HOLD_CELL:
            window = math.inf if demand.kind == loads.HOLD_CELL else window + HOLD_ALLOWANCE
    for reason, margin in enumerate((_spare_power(model, node), charge, window, temperature, cold)):
        if margin < margins.protection and margins.protection > 0.0:
            margins.protection, margins.reason = margin, reason


@inner_kernel
def _margin_to_reconnect(model: Model, charge: float, window: float, temperature: float) -> float:
    """For a load that waits to return."""
    demand, path = model.demand, path_of(model.contactor, model.demand.cut_direction)
    if demand.waits_for == loads.PAUSE_TO_END:
        if model.contactor.acts_on_readings:
            return _reached_if(path.state == CLOSED or path.state == CUT)
        return model.pack.temperature_margin - temperature
    if model.contactor.acts_on_readings:
        return _reached_if(path.state == CLOSED and not path.window < demand.reconnect_margin)
    return max(demand.reconnect_margin - window, RECOVERED_SOC - charge + model.pack.overrun)


def measure_margins(model: Model, node: int) -> None:
    """Fill this node's margins. A load that leads back into the window is never limited by it."""
    demand, goals, margins, pack = model.demand, model.demand.goals, model.margins[node], model.pack
    direction = demand.direction or demand.cut_direction
    margins.goal = margins.protection = margins.reconnect = margins.balancer = margins.least = math.inf
    if not (demand.direction or model.stepping.is_balancing or demand.waits_for or goals.direction):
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
        _measure_protection(model, node, charge, window, temperature)
    elif demand.waits_for:
        margins.reconnect = _margin_to_reconnect(model, charge, window, temperature)
    margins.least = min(margins.goal, margins.protection, margins.reconnect, margins.balancer)
