"""The pack at the present instant, what is measured on it, and where its energy has gone."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from packemu.core.arrays import Array, Records
from packemu.core.kernels import inner_kernel
from packemu.plant.cells.equations import Cell, CellState, Observed, capacity_of
from packemu.plant.circuits.port import LOSSES
from packemu.plant.integrator.model import Flows, Totals

TOLERANCE = 0.01
_CAUSES = len(LOSSES)


class Measures:
    """The true values by which a pack is judged."""

    spread: float
    """Of the rest voltages."""
    soc_spread: float
    usable_charge: float
    """From the first cell full to the first cell empty, inside their windows and with no balancing, in coulombs."""
    possible_charge: float
    """What the smallest cell holds inside its window."""
    load_heat: float
    relief: float
    """Heat that balancing did not cause after all, because the load's current ran against its own."""
    balancing_loss: float


class Present(NamedTuple):
    """Views of the pack's state. They change in place as it runs. `totals` and `flows` hold one record each."""

    cells: Records[Cell]
    states: Records[CellState]
    observed: Records[Observed]
    totals: Records[Totals]
    flows: Records[Flows]
    measures: Measures


def measure(present: Present, _: int) -> None:
    """Bring `present.measures` up to date."""
    lowest = emptiest = to_empty = to_full = possible = math.inf
    highest = fullest = -math.inf
    load_heat = relief = 0.0
    for c in range(len(present.cells)):
        cell, state, voltage = present.cells[c], present.states[c], present.observed[c].rest_voltage
        lowest, highest = min(lowest, voltage), max(highest, voltage)
        emptiest, fullest = min(emptiest, state.charge_state), max(fullest, state.charge_state)
        to_empty = min(to_empty, capacity_of(cell) * (state.charge_state - cell.lowest_soc))
        to_full = min(to_full, capacity_of(cell) * (cell.highest_soc - state.charge_state))
        possible = min(possible, capacity_of(cell) * (cell.highest_soc - cell.lowest_soc))
        load_heat, relief = load_heat + max(state.load_heat, 0.0), relief + max(-state.load_heat, 0.0)
    measures, totals = present.measures, present.totals[0]
    measures.spread, measures.soc_spread = highest - lowest, fullest - emptiest
    measures.usable_charge, measures.load_heat, measures.relief = max(to_empty + to_full, 0.0), load_heat, relief
    measures.possible_charge, measures.balancing_loss = possible, totals.polarization - relief
    for cause in range(_CAUSES):
        measures.balancing_loss += totals.losses[cause]


@inner_kernel
def usable_share(measures: Measures) -> float:
    """The usable over the possible capacity."""
    return measures.usable_charge / measures.possible_charge if measures.possible_charge > 0.0 else 0.0


def limiting_cells(present: Present, capacity: Array) -> tuple[int, int]:
    """The cell that a discharge would empty first, and the one that a charge would fill first, from 1."""
    cells, soc = present.cells, present.states["charge_state"]
    to_empty = capacity * (soc - cells["lowest_soc"])
    to_full = capacity * (cells["highest_soc"] - soc)
    return int(to_empty.argmin()) + 1, int(to_full.argmin()) + 1


def losses_by_cause(present: Present) -> dict[str, float]:
    """The balancing loss in joules, by the part that it heats."""
    totals = present.totals[0]
    losses = dict(zip(LOSSES, totals.losses.tolist(), strict=True))
    losses["cell"] = max(losses["cell"] + float(totals.polarization - present.measures.relief), 0.0)
    return losses


def energy_ledger(present: Present, fall_in_stored_energy: float) -> dict[str, float]:
    """In joules. `given` comes from the cells' states alone, each use from its own currents, and the rest is error."""
    totals, measures = present.totals[0], present.measures
    given = fall_in_stored_energy + totals.outside_changes
    uses = {
        "balancing": measures.balancing_loss,
        "load": totals.discharged - totals.charged,
        "load_heat": measures.load_heat,
        "leaks": totals.leaked,
        "hysteresis": max(totals.hysteresis, 0.0),
    }
    lines = {"events": totals.outside_changes, "given": given, **uses, "residual": given - sum(uses.values())}
    return {name: float(joules) for name, joules in lines.items()}


def ledger_errors(present: Present, ledger: dict[str, float], rise_in_circuit: float, stored: float) -> Iterator[str]:
    """The balancer's account and the rest are each checked against their own size, so that neither hides the other."""
    totals = present.totals[0]
    balancer = totals.given_to_balancer - totals.losses.sum() - rise_in_circuit
    moved = max(totals.moved, ledger["balancing"], abs(rise_in_circuit))
    others = max(totals.discharged + totals.charged, ledger["load_heat"], abs(ledger["leaks"]), moved)
    for name, error, size in (("balancer's", balancer, moved), ("cells'", ledger["residual"] - balancer, others)):
        if abs(error) > TOLERANCE * size + 1e-9 * stored:
            yield (
                f"The {name} energy ledger is off by {error:.3g} J, which is {abs(error) / max(size, abs(error)):.1%} "
                "of the energy that it accounts for. Do not trust the losses."
            )
