"""A run's summary: what `--json` prints. docs/results.md explains each key."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from packemu import __version__
from packemu.core.units import show
from packemu.plant import ledger
from packemu.plant.cells import equations as eq
from packemu.results.result import FORMAT_VERSION
from packemu.running.emulation import Emulation

LEDGER_TOLERANCE = 0.01
REJECTIONS = ("malformed", "oversized", "stale", "foreign", "refused", "dropped_by_agents")


def summarize(run: Emulation, error: str | None = None) -> dict[str, Any]:
    scenario, plant, metrics = run.scenario, run.plant, run.metrics
    pack, state, string = plant.pack, plant.pack.state, plant.pack.string
    energy = ledger.ledger(pack, run.initial_energy)
    initial, has_soc = run.initial_state, string.has_soc
    return {
        "format_version": FORMAT_VERSION,
        "packemu_version": __version__,
        "name": scenario.name,
        "complete": run.complete,
        "error": error,
        "cell_count": pack.count,
        "module_count": len(plant.modules),
        "sensor_count": 0 if scenario.controller_class.sensorless else plant.sensors.count,
        "cell_model": scenario.cells.model,
        "circuit_type": scenario.circuit.type,
        "controller_type": scenario.controller.type,
        "seed": scenario.seed,
        "tick_s": plant.period,
        "simulated_time_s": plant.time,
        "balanced_within_V": scenario.balanced_within,
        "time_to_balance_s": metrics.time_to_balance,
        "active_until_s": run.active_until,
        "initial_spread_V": metrics.initial_spread,
        "final_spread_V": metrics.spread,
        "ripple_V": metrics.ripple,
        "initial_voltage_V": initial.voltage.tolist(),
        "final_voltage_V": state.voltage.tolist(),
        "final_terminal_voltage_V": state.terminal.tolist(),
        "initial_soc": initial.level.tolist() if has_soc else None,
        "final_soc": state.level.tolist() if has_soc else None,
        "initial_usable_capacity_Ah": (
            string.usable_charge(initial.level, string.parameters[eq.CAPACITY]) / 3600 if has_soc else None
        ),
        "final_usable_capacity_Ah": string.usable_charge(state.level, pack.capacity) / 3600 if has_soc else None,
        "initial_energy_J": run.initial_energy,
        "final_energy_J": pack.stored_energy(),
        "energy_moved_J": float(state.ledger[eq.MOVED]),
        "energy_lost_J": energy["balancing"],
        "energy_lost_to_balance_J": metrics.loss_to_balance,
        "losses_J": ledger.losses_by_cause(state),
        "ledger_J": energy,
        "peak_current_A": plant.peak,
        "load_charge_Ah": float(state.ledger[eq.LOAD_CHARGE]) / 3600,
        "load_cut_s": plant.cuts[0]["time_s"] if plant.cuts else None,
        "load_cuts": list(plant.cuts),
        **{f"{part}_count": count for part, count in asdict(scenario.circuit.parts(pack.count)).items()},
        **run.network.summary(),
        "messages_rejected": sum(run.counts[kind] for kind in REJECTIONS),
        "late_commands": run.counts["late"],
        "events": metrics.events(),
        "warnings": [*scenario.warnings, *plant.warnings, *run.network.warnings(), *_doubts(run, energy)],
        "wall_time_s": time.monotonic() - run.started,
        "realtime_factor": plant.time / run.ticking_time if run.ticking_time else 0.0,
    }


def _doubts(run: Emulation, energy: dict[str, float]) -> Iterator[str]:
    counts = run.counts
    flows = max(float(run.plant.pack.state.ledger[eq.MOVED]), *(abs(joules) for joules in energy.values()))
    if abs(energy["residual"]) > LEDGER_TOLERANCE * flows + 1e-9 * run.initial_energy:
        yield (
            f"The energy ledger is off by {energy['residual']:.3g} J, which is {abs(energy['residual']) / flows:.1%} "
            "of the energy moved. Do not trust the losses; a shorter controller.period may help."
        )
    scenario, swing = run.scenario, run.plant.swing
    drained = energy["balancing"] > 0.5 * run.initial_energy > 0
    if drained and run.metrics.time_to_balance is not None:
        yield "Balancing lost over half of the stored energy, so the cells may be level only because they are drained."
    unsettled = drained or (run.metrics.time_to_balance is None and run.active_until > 0)
    if unsettled and swing > 2 * scenario.balanced_within and not scenario.controller_class.sensorless:
        yield (
            f"Cells moved up to {show(swing, 'V')} against each other within one tick, which no controller can "
            "steer. For cells this small, shorten controller.period."
        )
    if dropped := ", ".join(f"{counts[kind]} {kind.replace('_', ' ')}" for kind in REJECTIONS if counts[kind]):
        yield f"MQTT messages on this run's topics were not used: {dropped}."
    if counts["other_code"]:
        yield (
            f"The agents of {counts['other_code']} module(s) loaded other code for '{scenario.controller.type}' than "
            "the plant did. Unless you meant that, give every service the same files."
        )
    if counts["reconnects"]:
        yield f"The connection to the broker was lost, and made again {counts['reconnects']} time(s)."
    if counts["late"]:
        yield f"{counts['late']} commands missed their tick, so this real-time run will not repeat exactly."
    if counts["behind"]:
        yield f"The plant was behind the wall clock at {counts['behind']} ticks. Lower the --realtime factor."
