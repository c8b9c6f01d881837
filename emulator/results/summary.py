"""A run's summary: what `--json` prints. `keys.py` explains each key."""

import math
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from packemu import __version__
from packemu.core.arrays import Mask
from packemu.core.timeline import time_of
from packemu.core.units import HOUR, ZERO_CELSIUS, show
from packemu.plant import ledger
from packemu.plant.pack import Snapshot
from packemu.plant.protection.limits import CAUSES
from packemu.results import facts
from packemu.results.layout import Layout
from packemu.results.least_time import least_time_to_balance
from packemu.results.result import FORMAT_VERSION
from packemu.results.wording import amount
from packemu.running.agent_status import list_fallbacks, times_of
from packemu.running.emulation import Emulation
from packemu.running.outcome import outcome_of
from packemu.running.turns import keeps_turning
from packemu.scenarios.networking import neighbors_of

TABLE_ALLOWANCE = 1.0
"""Kelvin by which a cell may leave a table before a warning."""
REJECTIONS = ("malformed", "oversized", "stale", "foreign", "refused", "dropped_by_agents")

_layouts: WeakKeyDictionary[Emulation, dict[str, Any]] = WeakKeyDictionary()
"""A run is summarized again and again while it lasts, and a large graph is slow to list."""


def summarize(run: Emulation, error: str | None = None) -> dict[str, Any]:
    """The summary of the run as far as it has got."""
    scenario, plant, metrics, watched = run.scenario, run.plant, run.metrics, run.metrics.watched
    present, initial, final = run.tick.pack, run.initial, plant.pack.snapshot()
    totals, cuts, cycle = present.totals[0], plant.notices.cuts, plant.notices.last_cycle
    energy = ledger.energy_ledger(present, initial.energy - final.energy)
    errors = ledger.ledger_errors(present, energy, final.circuit_energy - initial.circuit_energy, initial.energy)
    balanced_at, suspect = metrics.time_to(watched.voltage), np.zeros(scenario.cells.count, bool)
    suspect[plant.module_map.cells_where(run.replies.suspect)] = True
    harm, extremes = plant.pack.harm.listed(), plant.pack.harm.extremes
    terminal = present.observed["terminal"]
    summary = {
        "format_version": FORMAT_VERSION,
        "packemu_version": __version__,
        "name": scenario.name,
        "complete": run.complete,
        "error": error,
        "cell_count": scenario.cells.count,
        "module_count": len(plant.modules),
        "sensor_count": plant.sensors.count if scenario.has_sensors else 0,
        "cell_model": scenario.cells.model,
        "circuit_type": scenario.circuit.type,
        "rated_current_A": scenario.circuit.rated_current,
        "switching_power_W": scenario.circuit.switching_power,
        "levels_modules": scenario.circuit.levels_modules or len(plant.modules) == 1,
        "controller_type": scenario.controller.type,
        "seed": scenario.seed,
        "tick_s": plant.period,
        "simulated_time_s": plant.time,
        "balanced_within_V": scenario.balanced_within,
        "outcome": outcome_of(run, is_harmed=bool(harm)),
        "harm": harm,
        "swing_count": int(watched.swings.count),
        "keeps_swinging": keeps_turning(metrics.small_turns, run.ticks_done),
        "final_trend": metrics.trend.last_change(),
        "peak_trend": metrics.trend.peak_trend(),
        "time_to_balance_s": balanced_at,
        "active_until_s": time_of(int(watched.active_until), plant.period),
        "initial_spread_V": initial.spread,
        "final_spread_V": final.spread,
        "ripple_V": float(watched.ripple),
        "initial_voltage_V": initial.voltage.tolist(),
        "final_voltage_V": final.voltage.tolist(),
        "final_terminal_voltage_V": terminal.tolist(),
        "highest_voltage_V": float(max(extremes.highest, terminal.max())),
        "lowest_voltage_V": float(min(extremes.lowest, terminal.min())),
        "beyond_curve": float(extremes.overrun) if plant.pack.string.has_soc else None,
        **_protection_keys(run, is_harmed=bool(harm)),
        **_battery_keys(run, final),
        "final_temperature_C": (present.states["temperature"] - ZERO_CELSIUS).round(9).tolist(),
        "suspect_sensors": _sensors_of(run, suspect),
        "suspect_current_sensor": run.suspects_current_sensor,
        "fallbacks": list_fallbacks(metrics.status_history, plant.period),
        "initial_energy_J": initial.energy,
        "final_energy_J": final.energy,
        "energy_moved_J": float(totals.moved),
        "energy_lost_J": energy["balancing"],
        "energy_lost_to_balance_J": None if balanced_at is None else float(watched.voltage.loss),
        "losses_J": ledger.losses_by_cause(present),
        "ledger_J": energy,
        "peak_current_A": plant.peak_current,
        "load_charge_Ah": float(totals.discharged_charge - totals.charged_charge) / HOUR,
        "discharged_Wh": float(totals.discharged) / HOUR,
        "charged_Wh": float(totals.charged) / HOUR,
        "load_cut_s": cuts[0]["time_s"] if cuts else None,
        "load_cuts": list(cuts),
        "cycle_count": plant.notices.cycle_count,
        "last_cycle_discharged_Wh": cycle["discharged_Wh"] if cycle else None,
        "cycles": list(plant.notices.cycles),
        **{f"{part}_count": count for part, count in asdict(scenario.circuit.parts(scenario.cells.count)).items()},
        **run.network.summary(),
        "messages_rejected": sum(run.counts[kind] for kind in REJECTIONS),
        "layout": _layout(run),
        "late_commands": run.counts["late"],
        "events": metrics.events(),
        "warnings": [
            *scenario.warnings,
            *plant.warnings(),
            *run.network.warnings(),
            *errors,
            *_warnings_on_run(run, energy["balancing"], suspect),
        ],
        "wall_time_s": time.monotonic() - run.started,
        "realtime_factor": plant.time / run.ticking_time if run.ticking_time else 0.0,
    }
    return summary | {"balanced_at_s": facts.time_to_balance(summary)}


def _protection_keys(run: Emulation, is_harmed: bool) -> dict[str, Any]:
    """All but the first are None under ideal protection."""
    protection, notices, contactor = run.plant.protection, run.plant.notices, run.tick.contactor
    levels, paths = protection.levels if protection else {}, (contactor.discharge, contactor.charge)
    keys = {
        "protection_limits": {name: level for name, level in levels.items() if math.isfinite(level)},
        "trip_count": notices.trip_count,
        "false_trip_count": notices.false_trip_count,
        "tripped_before_harm": bool(run.tick.extremes.was_tripped) if is_harmed else None,
        "current_limited_s": time_of(sum(int(path.limited_ticks) for path in paths), run.plant.period),
        "final_allowed_share": min(float(path.allowed_share) for path in paths),
        "final_trip": next((CAUSES[path.cause] for path in paths if path.is_tripped), None),
    }
    return {"protection": "readings", **keys} if protection else {"protection": "ideal", **dict.fromkeys(keys)}


def _battery_keys(run: Emulation, final: Snapshot) -> dict[str, Any]:
    """They are all None for capacitors."""
    scenario, initial, watched, has_soc = run.scenario, run.initial, run.metrics.watched, run.plant.pack.string.has_soc
    balanced_at, least_time = run.metrics.time_to(watched.soc), None
    limit = getattr(scenario.controller, "current_limit", None)
    if (
        has_soc
        and run.complete
        and isinstance(limit, float)
        and limit > 0
        and (link := scenario.circuit.link_current(limit))
    ):
        start = tuple(initial.charge_state.tolist()), tuple(initial.capacity.tolist())
        least_time = least_time_to_balance(*start, link, scenario.balanced_within_soc)
    capacity_balanced_at = run.metrics.time_to(watched.capacity)
    first_empty, first_full = ledger.limiting_cells(run.tick.pack, final.capacity)
    keys = {
        "initial_soc": initial.charge_state.tolist(),
        "final_soc": final.charge_state.tolist(),
        "initial_usable_capacity_Ah": initial.usable_charge / HOUR,
        "final_usable_capacity_Ah": final.usable_charge / HOUR,
        "initial_possible_capacity_Ah": initial.possible_charge / HOUR,
        "final_possible_capacity_Ah": final.possible_charge / HOUR,
        "final_usable_share": float(ledger.usable_share(run.tick.pack.measures)) if has_soc else None,
        "first_empty_cell": first_empty,
        "first_full_cell": first_full,
        "final_capacity_Ah": (final.capacity / HOUR).tolist(),
        "balanced_within_soc": scenario.balanced_within_soc,
        "initial_soc_spread": initial.soc_spread,
        "final_soc_spread": final.soc_spread,
        "time_to_soc_balance_s": balanced_at,
        "time_to_capacity_balance_s": capacity_balanced_at,
        "least_time_to_soc_balance_s": least_time,
        "energy_lost_to_soc_balance_J": None if balanced_at is None else float(watched.soc.loss),
        "energy_lost_to_capacity_balance_J": None if capacity_balanced_at is None else float(watched.capacity.loss),
        "final_soc_error": None if math.isnan(watched.soc_error) else float(watched.soc_error),
    }
    return keys if has_soc else dict.fromkeys(keys)


def _layout(run: Emulation) -> dict[str, Any]:
    if run not in _layouts:
        spans = run.plant.sensors.spans if run.scenario.has_sensors else []
        modules = [range(cells.start + 1, cells.stop + 1) for cells in run.plant.modules]
        _layouts[run] = Layout(modules, neighbors_of(run.scenario), spans).as_summary()
    return _layouts[run]


def _sensors_of(run: Emulation, cells: Mask) -> list[int]:
    return [int(sensor) + 1 for sensor in np.unique(run.plant.sensors.sensor_of_cell[cells]) if sensor >= 0]


def _warnings_on_tables(run: Emulation) -> Iterator[str]:
    watched = run.metrics.watched
    axes = [table.temperature for *_, table in run.plant.pack.string.tables if table.temperature]
    low, high = max((axis[0] for axis in axes), default=0.0), min((axis[-1] for axis in axes), default=math.inf)
    if watched.coldest < low - TABLE_ALLOWANCE or watched.warmest > high + TABLE_ALLOWANCE:
        reached = watched.coldest if watched.coldest < low - TABLE_ALLOWANCE else watched.warmest
        yield (
            f"A cell reached {show(reached, 'K')}, but its tables cover {show(low, 'K')} to {show(high, 'K')}. "
            "Outside that range their values are held, not extrapolated."
        )


def _warnings_on_current_sensor(run: Emulation) -> Iterator[str]:
    times = times_of(run.metrics.status_history.suspect_current, run.plant.period)
    if times["duration_s"] and not run.suspects_current_sensor:
        first, last, duration = (amount(times[key], "s") for key in ("first_s", "last_s", "duration_s"))
        yield f"The agents distrusted the current sensor for {duration} between {first} and {last}, but no longer do."


def _warnings_on_run(run: Emulation, lost: float, suspect: Mask) -> Iterator[str]:
    scenario, counts, watched = run.scenario, run.counts, run.metrics.watched
    yield from _warnings_on_tables(run)
    if earlier := _sensors_of(run, run.metrics.ever_suspect & ~suspect):
        listed = ", ".join(map(str, earlier[:20]))
        yield f"The agents distrusted voltage sensor(s) {listed} for a while, but no longer do."
    yield from _warnings_on_current_sensor(run)
    # Under a load that puts energy in, a pack may lose more than it held and still be full.
    drained = lost > 0.5 * (run.initial.energy + run.tick.pack.totals[0].charged) > 0
    is_balanced, move = run.metrics.time_to(watched.voltage) is not None, float(watched.largest_move)
    if drained and is_balanced:
        yield "Balancing lost over half of the stored energy, so the cells may be level only because they are drained."
    unsettled = drained or (not is_balanced and watched.active_until > 0)
    if unsettled and move > 2 * scenario.balanced_within and not scenario.controller_class.sensorless:
        yield (
            f"Cells moved up to {show(move, 'V')} against each other within one tick, which no controller can "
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
        yield (
            f"{counts['late']} commands missed their tick, so this real-time run will not repeat exactly. "
            "A lower --realtime factor gives the agents more time, and --wire frames is quicker than topics."
        )
    if counts["behind"]:
        yield f"The plant was behind the wall clock at {counts['behind']} ticks. Lower the --realtime factor."
