"""A run's measures as short labelled values, for a report's tiles and a comparison's table."""

from collections.abc import Callable

from packemu.report.battery_answers import has_full_capacity, shown_spread
from packemu.report.quantities import (
    Summary,
    amount,
    energy,
    is_battery,
    is_judged_on_charge,
    percent,
    time_to_balance,
    usable_share,
)

Measures = dict[str, str | None]
"""None where the run has no such measure."""


def _change(shown: Callable[[str], str]) -> str:
    return f"{shown('initial')} → {shown('final')}"


def _if_known(summary: Summary, key: str, unit: str) -> str | None:
    if (value := summary.get(key)) is None:
        return None
    return percent(value) if unit == "%" else amount(value, unit)


def _time(summary: Summary) -> str:
    has_outcome = "outcome" in summary and summary["active_until_s"]
    has_failed = has_outcome and not (is_battery(summary) and has_full_capacity(summary))
    never = f"not reached ({summary['outcome']})" if has_failed else "not reached"
    return amount(time_to_balance(summary), "s", never if summary["complete"] else "not reached yet")


def _battery(summary: Summary) -> Measures:
    judged = is_judged_on_charge(summary)
    return {
        "Usable capacity, start → end": _change(lambda when: amount(summary[f"{when}_usable_capacity_Ah"], "Ah")),
        "Share of the possible capacity": _change(lambda when: percent(usable_share(summary, when), 4))
        if judged
        else None,
        "Spread of charge, start → end": _change(lambda when: shown_spread(summary, when)),
        "Goal for the spread of charge": _if_known(summary, "balanced_within_soc", "%"),
        "Time to reach that goal": _time(summary) if judged else None,
        "Least possible time, at rest": _if_known(summary, "least_time_to_soc_balance_s", "s"),
    }


def _capacitor(summary: Summary) -> Measures:
    by_then = summary["energy_lost_to_balance_J"]
    return {
        "Goal for the spread of voltage": amount(summary["balanced_within_V"], "V"),
        "Time to balance": _time(summary),
        "Energy lost to balance": None if by_then is None else energy(summary, by_then),
    }


def main_measures(summary: Summary) -> Measures:
    """Those that the verdict also gives in sentences, in its order."""
    cycles = summary.get("cycles")
    return {
        **(_battery(summary) if is_battery(summary) else _capacitor(summary)),
        "Energy lost in balancing": energy(summary, summary["energy_lost_J"]),
        "Cycles completed": f"{summary['cycle_count']:,}" if cycles else None,
        "Delivered in the first cycle": amount(cycles[0]["discharged_Wh"], "Wh") if cycles else None,
        "Delivered in the last cycle": _if_known(summary, "last_cycle_discharged_Wh", "Wh"),
        "Delivered in all": amount(summary["discharged_Wh"], "Wh") if summary.get("discharged_Wh") else None,
        "Spread of voltage, start → end": _change(lambda when: amount(summary[f"{when}_spread_V"], "V")),
        "Worst estimate of charge, at the end": _if_known(summary, "final_soc_error", "%"),
        "Suspect sensors": ", ".join(map(str, summary.get("suspect_sensors", ()))) or None,
        "Packets sent": f"{summary['messages_sent']:,}" if summary["messages_sent"] else None,
        "Packets lost": f"{summary['messages_dropped']:,}" if summary["messages_sent"] else None,
        "Bus load": _if_known(summary, "bus_load", "%"),
        "Mean age of a reading": _if_known(summary, "mean_reading_age_s", "s"),
    }


def other_measures(summary: Summary) -> Measures:
    """Those that the verdict leaves out."""
    return {
        "Energy that balancing took from cells": energy(summary, summary["energy_moved_J"]),
        "Peak balancing current": amount(summary["peak_current_A"], "A"),
        "Circuit active until": amount(summary["active_until_s"] or None, "s", "never active"),
        "Largest spread of voltage near the end": amount(summary["ripple_V"], "V"),
        "Net charge to the load": amount(summary["load_charge_Ah"], "Ah") if summary["load_charge_Ah"] else None,
        "Load first cut at": _if_known(summary, "load_cut_s", "s"),
    }
