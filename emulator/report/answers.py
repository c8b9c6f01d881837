"""What a run's summary says, in words."""

import tomllib
from collections.abc import Iterator
from typing import Any

from packemu.core.units import show
from packemu.report.page import Tone
from packemu.results.result import Result

Summary = dict[str, Any]


def amount(value: float | None, unit: str, missing: str = "–") -> str:
    return missing if value is None else show(value, unit, 4)


def _lost(summary: Summary, joules: float, of: str = "") -> str:
    stored = summary["initial_energy_J"]
    return amount(joules, "J") + (f" ({100 * joules / stored:.3g} %{of})" if stored > 0 else "")


def headline(summary: Summary) -> tuple[str, Tone]:
    time, end = summary["time_to_balance_s"], amount(summary["simulated_time_s"], "s")
    if not summary["complete"]:
        return f"Incomplete: the run got as far as {end}", "bad"
    if time is None:
        return f"Not balanced after {end}", "bad"
    return f"Balanced at {amount(time, 's')}" if time else "Balanced from the start", "good"


def explanation(summary: Summary) -> list[str]:
    time, end = summary["time_to_balance_s"], summary["simulated_time_s"]
    within, of = amount(summary["balanced_within_V"], "V"), " of the energy stored at the start"
    if time is None:
        state = f"The spread ended at {amount(summary['final_spread_V'], 'V')}, and {within} counts as balanced."
        state += f" Balancing cost {_lost(summary, summary['energy_lost_J'], of)}."
    elif time == end:
        state = f"The run ended as the spread came within {within}, so it does not show whether it stays there."
    else:
        state = f"The spread stayed within {within} from {amount(time, 's')} to the end, at {amount(end, 's')}."
    if time:
        state += f" Getting there cost {_lost(summary, summary['energy_lost_to_balance_J'], of)}."
    if summary["complete"]:
        return [state]
    return [f"{summary['error'] or ''} The numbers below cover only that part.".strip(), state]


def setup(summary: Summary) -> str:
    return (
        f"{summary['cell_count']} {summary['cell_model']} cells, {summary['circuit_type']} circuit, "
        f"{summary['controller_type']} controller, {summary['sensor_count']} sensors, seed {summary['seed']}"
    )


def measures(summary: Summary) -> dict[str, str]:
    """Those that the run has."""
    to_balance = summary["energy_lost_to_balance_J"]
    never = "not balanced" if summary["complete"] else "not balanced yet"
    found = {
        "Time to balance": amount(summary["time_to_balance_s"], "s", never),
        "Energy lost to balance": never if to_balance is None else _lost(summary, to_balance),
        "Energy lost in all": _lost(summary, summary["energy_lost_J"]),
        "Energy drawn for balancing": amount(summary["energy_moved_J"], "J"),
        "Spread, start → end": f"{amount(summary['initial_spread_V'], 'V')} → {amount(summary['final_spread_V'], 'V')}",
        "Ripple (largest late spread)": amount(summary["ripple_V"], "V"),
        "Peak current": amount(summary["peak_current_A"], "A"),
        "Circuit active until": amount(summary["active_until_s"], "s", "never active"),
    }
    if summary["final_usable_capacity_Ah"] is not None:
        capacities = (amount(summary[f"{when}_usable_capacity_Ah"], "Ah") for when in ("initial", "final"))
        found["Usable capacity, start → end"] = " → ".join(capacities)
    if summary["load_charge_Ah"]:
        found["Net charge to the load"] = amount(summary["load_charge_Ah"], "Ah")
    if summary["load_cut_s"] is not None:
        found["Load first cut at"] = amount(summary["load_cut_s"], "s")
    if summary["messages_dropped"]:
        found["Messages dropped"] = f"{summary['messages_dropped']:,} of {summary['messages_sent']:,}"
    return found


def scenario_keys(result: Result) -> dict[str, Any]:
    """The run's settings by dotted key; empty if its scenario file is damaged."""

    def flat(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    try:
        return dict(flat(tomllib.loads(result.scenario_toml), ""))
    except tomllib.TOMLDecodeError:
        return {}
