"""Where the energy went. Each line comes from its own currents, so their sum is a check."""

from packemu.plant.cells import equations as eq
from packemu.plant.circuits.port import LOSSES
from packemu.plant.pack import Pack, State


def balancing_loss(state: State) -> float:
    return float(state.ledger[eq.LOSS :].sum() + state.ledger[eq.POLARIZATION])


def losses_by_cause(state: State) -> dict[str, float]:
    losses = dict(zip(LOSSES, state.ledger[eq.LOSS :].tolist(), strict=True))
    losses["cell"] += float(state.ledger[eq.POLARIZATION])
    return losses


def ledger(pack: Pack, initial_energy: float) -> dict[str, float]:
    """In joules. `given` comes from the cells' states alone, and `residual` is what nothing explains."""
    integrals = pack.state.ledger.tolist()
    given = initial_energy + pack.changed_by_events - pack.stored_energy()
    uses = {
        "balancing": balancing_loss(pack.state),
        "load": integrals[eq.LOAD],
        "load_heat": integrals[eq.CELL_HEAT],
        "leaks": integrals[eq.LEAKED],
        "hysteresis": integrals[eq.HYSTERESIS_HEAT],
    }
    return {"events": pack.changed_by_events, "given": given, **uses, "residual": given - sum(uses.values())}
