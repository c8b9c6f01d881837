"""What a run's summary says. One that an earlier release saved lacks some keys, and these functions allow for that."""

from typing import Any

from packemu.core.timeline import LastingEvent
from packemu.scenarios.scenario import EVENTS

Summary = dict[str, Any]
ListedEvent = dict[str, Any]

OUTCOMES = {
    "failed": "failed",
    "harmed": "harmed a cell",
    "diverged": "diverged",
    "oscillating": "oscillated",
    "stalled": "stalled",
    "not balanced": "did not balance",
    "unfinished": "had not balanced by the end",
    "unjudged": "cannot be judged",
    "balanced": "balanced",
}
"""What runs did, the worst first. Only runs of earlier releases are "not balanced", with no cause, or "unjudged"."""

LEAST_GAIN = 0.0005
"""A smaller difference from no balancer, in a share, would be shown as 0.0."""
LEAST_WIDER_SPREAD = 1.01
"""Capacitors have done worse than with no balancer if their spread is this many times as wide."""


def is_battery(summary: Summary) -> bool:
    """False for capacitors, which have no state of charge."""
    return summary.get("final_soc") is not None


def is_judged_on_charge(summary: Summary) -> bool:
    """True for battery cells, unless the run was saved before packemu watched their spread of charge."""
    return summary.get("final_soc_spread") is not None


def was_watched_for_harm(summary: Summary) -> bool:
    """False if the run was saved before packemu looked for harm and oscillation, and made sure of a stall."""
    return "harm" in summary


def protects_on_readings(summary: Summary) -> bool:
    """False under ideal protection, which is all that earlier releases had."""
    return summary.get("protection") == "readings"


def balance_keys(summary: Summary) -> tuple[str, str]:
    """The keys of the time to balance and of the loss until then. Batteries go by the goal that they reach first."""
    if not is_battery(summary):
        return "time_to_balance_s", "energy_lost_to_balance_J"
    by_charge, by_capacity = summary.get("time_to_soc_balance_s"), summary.get("time_to_capacity_balance_s")
    if by_capacity is not None and (by_charge is None or by_capacity < by_charge):
        return "time_to_capacity_balance_s", "energy_lost_to_capacity_balance_J"
    return "time_to_soc_balance_s", "energy_lost_to_soc_balance_J"


def is_still_swinging(summary: Summary) -> bool:
    """Whether the cells still swing at the end, even inside the goal.

    Falling peaks do not show that the swing will die away. They also fall as a pack comes down to a swing that lasts.
    """
    return bool(summary.get("keeps_swinging"))


def time_to_balance(summary: Summary) -> float | None:
    """From when the pack stayed balanced. A pack that oscillates has no such time, wherever the run ended."""
    return None if summary.get("outcome") == "oscillating" else summary.get(balance_keys(summary)[0])


def loss_to_balance(summary: Summary) -> float | None:
    """The joules that balancing had lost by that time."""
    return None if time_to_balance(summary) is None else summary.get(balance_keys(summary)[1])


def outcome(summary: Summary) -> str:
    """One of OUTCOMES."""
    if not summary["complete"]:
        return "failed"
    if was_watched_for_harm(summary):
        return str(summary["outcome"])
    if is_battery(summary) and not is_judged_on_charge(summary):
        return "unjudged"
    return "not balanced" if time_to_balance(summary) is None else "balanced"


def is_harmed(summary: Summary) -> bool:
    """Whether it finished, with harm to a cell."""
    return outcome(summary) == "harmed"


def soc_spread(summary: Summary, when: str = "final") -> float | None:
    """The "initial" or "final" spread of charge."""
    return float(max(summary[f"{when}_soc"]) - min(summary[f"{when}_soc"])) if is_battery(summary) else None


def usable_share(summary: Summary, when: str = "final") -> float | None:
    """The "initial" or "final" usable capacity, as a share of the possible capacity at that time."""
    if not is_judged_on_charge(summary):
        return None
    possible = summary[f"{when}_possible_capacity_Ah"]
    return float(summary[f"{when}_usable_capacity_Ah"] / possible) if possible > 0 else 0.0


def has_load(summary: Summary) -> bool:
    """Whether any load or charger current flowed."""
    return bool(summary["ledger_J"]["load"] or summary["load_charge_Ah"])


def has_balancer(summary: Summary) -> bool:
    """The controller "none" stands for having no balancer."""
    return summary.get("controller_type") != "none"


def has_baseline(summary: Summary) -> bool:
    """Whether the run was compared with no balancer."""
    return summary.get("no_balancer_outcome") is not None


def is_below_no_balancer(summary: Summary) -> bool:
    """Whether it ended with less usable capacity than its baseline, or for capacitors with a wider spread."""
    if not has_baseline(summary):
        return False
    if is_battery(summary):
        return bool(summary["gain_over_no_balancer"] <= -LEAST_GAIN)
    widest = max(LEAST_WIDER_SPREAD * summary["no_balancer_spread_V"], summary["balanced_within_V"])
    return bool(summary["final_spread_V"] > widest)


def delivered_less_than_no_balancer(summary: Summary) -> bool:
    """Whether its load got less energy than its baseline's."""
    if (summary.get("cycle_energy_gain_over_no_balancer") or 0.0) >= LEAST_GAIN:
        return False  # its cycles deliver more, and the two runs only ended at different steps
    return bool((summary.get("energy_gain_over_no_balancer") or 0.0) <= -LEAST_GAIN)


def faults(summary: Summary) -> list[ListedEvent]:
    """The events that started, apart from changes of the load."""
    return [event for event in summary.get("events", ()) if event["type"] != "load"]


def faults_active_at(summary: Summary, time: float) -> list[ListedEvent]:
    """The lasting faults that were in force at this time."""
    lasting = [fault for fault in faults(summary) if issubclass(EVENTS[fault["type"]], LastingEvent)]
    started = [fault for fault in lasting if fault["at_s"] <= time]
    return [fault for fault in started if fault["until_s"] is None or time < fault["until_s"]]
