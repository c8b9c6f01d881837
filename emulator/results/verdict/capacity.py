"""The sentences of a verdict that are about capacity, and about the same run with no balancer."""

from packemu.results.facts import (
    LEAST_GAIN,
    Summary,
    faults,
    has_baseline,
    is_battery,
    is_judged_on_charge,
    soc_spread,
    usable_share,
)
from packemu.results.measures import ENERGY_GAIN, GAIN, USABLE
from packemu.results.wording import amount, percent
from packemu.running.metrics import MOST_UNUSABLE

NEGLIGIBLE = 0.01
"""A smaller share of the possible capacity does not count as lost, or as gained."""
LEAST_FADE = 1e-4
"""A smaller loss of possible capacity is not worth a word."""


def share(summary: Summary, when: str = "final") -> float:
    """The usable share of a run that is judged on charge."""
    return usable_share(summary, when) or 0.0


def capacity_goal(summary: Summary) -> float:
    """The usable share from which a pack counts as balanced in capacity."""
    return float(1 - min(summary["balanced_within_soc"], MOST_UNUSABLE))


def fade(summary: Summary) -> float:
    """The share of the possible capacity that the run took away."""
    before, after = summary["initial_possible_capacity_Ah"], summary["final_possible_capacity_Ah"]
    return float(1 - after / before) if before > 0 else 0.0


def notable_fade(summary: Summary) -> float:
    """The same, if it is so much that the usable share alone would mislead. Otherwise 0."""
    return fade(summary) if is_judged_on_charge(summary) and fade(summary) > NEGLIGIBLE else 0.0


def shown_spread(summary: Summary, when: str = "final") -> str:
    """The "initial" or "final" spread of charge, with more digits if it would otherwise look equal to its goal."""
    spread = soc_spread(summary, when) or 0.0
    return percent(spread, 5 if percent(spread) == percent(summary.get("balanced_within_soc") or 0.0) else 3)


def of_possible(summary: Summary, when: str = "final") -> str:
    """As in "2.4 of 3 Ah"."""
    usable, possible = (amount(summary[f"{when}_{kind}_capacity_Ah"], "Ah") for kind in ("usable", "possible"))
    number, unit = usable.split()
    return f"{number if unit == possible.split()[1] else usable} of {possible}"


def no_balancer_share(summary: Summary) -> float:
    """The usable share of the run's baseline."""
    return float(share(summary) - summary["gain_over_no_balancer"])


def _limiting_cells(summary: Summary) -> str:
    if (empty := summary.get("first_empty_cell")) is None:
        return ""
    if empty == summary["first_full_cell"]:
        return f"Cell {empty} limits it, since it is the first to be both empty and full."
    return f"Cell {empty} is the first to be empty, and cell {summary['first_full_cell']} the first to be full."


def usable_capacity(summary: Summary) -> str:
    """How much of the possible capacity is usable, before and after, and which cells limit it."""
    if not is_battery(summary):
        return ""
    if not is_judged_on_charge(summary):
        start, end = (amount(summary[f"{when}_usable_capacity_Ah"], "Ah") for when in ("initial", "final"))
        return (
            f"{start} was usable at the start and {end} at the end. The release that saved this run ignored the "
            "cells' voltage window here, and did not judge the spread of charge."
        )
    start, end = (
        f"{of_possible(summary, when)} ({USABLE.show(share(summary, when))})" for when in ("initial", "final")
    )
    possible = amount(summary["final_possible_capacity_Ah"], "Ah")
    faded = f", and it faded by {percent(fade(summary))}" if fade(summary) > LEAST_FADE else ""
    sentences = [
        f"{start} was usable at the start, and {end} at the end.",
        "That is after a recharge, and leaves out any damage from the harm." if summary.get("harm") else "",
        _limiting_cells(summary),
        f"The possible capacity, {possible}, is what the smallest cell holds within its voltage limits{faded}.",
    ]
    return " ".join(filter(None, sentences))


def against_no_balancer(summary: Summary) -> str:
    """What the balancer gained over the run's baseline, if it has one."""
    if not has_baseline(summary):
        return ""
    if is_battery(summary):
        without, gain = USABLE.show(no_balancer_share(summary)), GAIN.show(summary["gain_over_no_balancer"])
        charge = amount(summary["gain_over_no_balancer"] * summary["final_possible_capacity_Ah"], "Ah", digits=2)
        in_charge = f", or {charge}" if summary["gain_over_no_balancer"] >= LEAST_GAIN else ""
        text = f"With no balancer, {without} is usable at the end, so the gain is {gain}{in_charge}."
    else:
        text = f"With no balancer, the spread is {amount(summary['no_balancer_spread_V'], 'V', digits=3)} at the end."
    if (energy_gain := summary["energy_gain_over_no_balancer"]) is not None:
        text += f" The gain in energy delivered is {ENERGY_GAIN.show(energy_gain)}, under this load."
        in_cycles = summary.get("cycle_energy_gain_over_no_balancer")
        if in_cycles is not None and ENERGY_GAIN.show(in_cycles) != ENERGY_GAIN.show(energy_gain):
            text += f" Over the cycles that both runs completed, it is {ENERGY_GAIN.show(in_cycles)}."
    if any(fault["type"] == "module-stuck" for fault in faults(summary)):
        text += " That run has the same hardware, so its module is stuck too."
    return text
