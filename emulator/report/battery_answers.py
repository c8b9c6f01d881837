"""The sentences of a verdict that are about battery cells: capacity, charge and cycles."""

from packemu.report.drawing.page import Tone
from packemu.report.quantities import (
    Summary,
    amount,
    has_load,
    is_judged_on_charge,
    percent,
    soc_spread,
    time_to_balance,
    usable_share,
)
from packemu.running.metrics import MOST_UNUSABLE

NEGLIGIBLE = 0.01
"""A smaller share of the possible capacity does not count as lost, or as gained."""
LOW_SHARE = 0.9
"""With less of its possible capacity usable, a pack gets a warning colour even if its spread meets the goal."""
NEAR_THE_LEAST = 0.8
"""Where the least possible time is this share of the time taken, or more, the converters are the limit."""
MOST_CYCLES_NAMED = 4


def has_full_capacity(summary: Summary) -> bool:
    """Whether nearly all of the possible capacity is usable. Unequal cells can achieve this at unequal percentages."""
    return usable_share(summary, "final") >= 1 - min(summary["balanced_within_soc"], MOST_UNUSABLE)


def shown_spread(summary: Summary, when: str) -> str:
    """The "initial" or "final" spread of charge, with more digits if it would otherwise look equal to its goal."""
    spread = soc_spread(summary, when)
    return percent(spread, 5 if percent(spread) == percent(summary.get("balanced_within_soc") or 0.0) else 3)


def _of_possible(summary: Summary, when: str) -> str:
    usable, possible = (amount(summary[f"{when}_{kind}_capacity_Ah"], "Ah") for kind in ("usable", "possible"))
    number, unit = usable.split()
    return f"{number if unit == possible.split()[1] else usable} of {possible}"


def _fade(summary: Summary) -> float:
    before, after = summary["initial_possible_capacity_Ah"], summary["final_possible_capacity_Ah"]
    return float(1 - after / before) if before > 0 else 0.0


def _capacity_difference(summary: Summary) -> float:
    return float(1 - min(summary["final_capacity_Ah"]) / max(summary["final_capacity_Ah"]))


def _load_parts_the_cells(summary: Summary) -> bool:
    """Whether the load alone can take the spread of charge past its goal."""
    return has_load(summary) and _capacity_difference(summary) > summary["balanced_within_soc"]


def headline(summary: Summary) -> tuple[str, Tone]:
    """The verdict on a run that reached its end."""
    apart = f"the cells are {shown_spread(summary, 'final')} of charge apart"
    if not is_judged_on_charge(summary):
        return f"{amount(summary['final_usable_capacity_Ah'], 'Ah')} is usable, and {apart}", "plain"
    share = usable_share(summary, "final")
    usable = f"{_of_possible(summary, 'final')} is usable ({percent(share, 4)})"
    if (fade := _fade(summary)) > NEGLIGIBLE:
        apart += f". The possible capacity has faded by {percent(fade)}"
    if time_to_balance(summary) is not None:
        return f"Balanced: {usable}, and {apart}", "good" if share >= LOW_SHARE else "warning"
    if has_full_capacity(summary):
        return f"Balanced in capacity: {usable}, although {apart}", "good"
    if share > usable_share(summary, "initial") + NEGLIGIBLE and summary["active_until_s"]:
        return f"Improved, but not balanced: {usable}, and {apart}", "warning"
    return f"Not balanced: {usable}, and {apart}", "bad"


def usable_capacity(summary: Summary) -> str:
    """How much of the possible capacity is usable, before and after."""
    if not is_judged_on_charge(summary):
        start, end = (amount(summary[f"{when}_usable_capacity_Ah"], "Ah") for when in ("initial", "final"))
        return (
            f"{start} was usable at the start and {end} at the end. An earlier release saved this run. It ignored the "
            "cells' voltage window here, and did not judge the spread of charge. Run the scenario again for a verdict."
        )
    start, end = (
        f"{_of_possible(summary, when)} ({percent(usable_share(summary, when), 4)})" for when in ("initial", "final")
    )
    text = f"{start} was usable at the start, and {end} at the end."
    if since := summary.get("time_to_capacity_balance_s"):
        goal = 1 - min(summary["balanced_within_soc"], MOST_UNUSABLE)
        text += f" It stayed above {percent(goal, 4)} from {amount(since, 's')} on."
    text += " The possible capacity is what the smallest cell holds within its voltage limits"
    return text + (f", and it faded by {percent(_fade(summary))}." if _fade(summary) > 1e-4 else ".")


def unequal_cells(summary: Summary) -> str:
    """Why the spread of charge says little about this pack, if that is so."""
    difference = _capacity_difference(summary)
    is_harmless = has_full_capacity(summary) and time_to_balance(summary) is None
    if difference < 1e-9 or not (is_harmless or _load_parts_the_cells(summary)):
        return ""
    text = f"The cells' capacities differ by {percent(difference, 2)}, so"
    if is_harmless:
        return f"{text} they need not have equal percentages: this spread costs almost no capacity."
    return f"{text} the spread changes as the pack is charged and discharged. Judge this pack by its usable capacity."


def least_time(summary: Summary) -> str:
    """The time taken beside the least that the converters allow, and what follows for the design."""
    least, taken = summary.get("least_time_to_soc_balance_s"), time_to_balance(summary)
    if not least or (taken is None and has_full_capacity(summary)):
        return ""
    goal = percent(summary["balanced_within_soc"])
    text = f"At rest and at this current limit, no controller can reach {goal} in less than {amount(least, 's')}."
    is_disturbed = has_load(summary) or summary["events"]
    if _load_parts_the_cells(summary):
        took = "" if taken is None else f" This run took {amount(taken, 's')}."
        return f"{text}{took} The load keeps moving these unequal cells apart, so that limit does not apply here."
    if taken is None and summary["simulated_time_s"] < least:
        text += " This run was shorter than that. Run for longer, or raise the current limit."
    elif taken is None:
        text += "" if is_disturbed else " This run was longer, so look at the controller, sensors or network."
    else:
        text += f" This run took {amount(taken, 's')}, which is {taken / least:.2f} times as long."
        if not is_disturbed and least >= NEAR_THE_LEAST * taken:
            text += " A better controller would gain little; to be faster, raise the current limit."
        elif not is_disturbed:
            text += f" A better controller or network could save up to {percent(1 - least / taken, 2)} of that time."
    if is_disturbed:
        text += f" {'The load' if has_load(summary) else 'Events'} also moved the cells, so this is only a guide."
    return text


def cycles(summary: Summary) -> str:
    """What each cycle of the load delivered."""
    if not (listed := summary.get("cycles")):
        return ""
    count, delivered = summary["cycle_count"], [cycle["discharged_Wh"] for cycle in listed]
    lead = f"The load completed {count:,} cycle{'s' * (count > 1)}"
    if not any(delivered):
        charged = sum(cycle["charged_Wh"] for cycle in listed)
        return f"{lead}, and only charged the pack, with {amount(charged, 'Wh')}." if charged else ""
    if count <= MOST_CYCLES_NAMED:
        *others, last = (amount(one, "Wh") for one in delivered)
        return f"{lead}, which delivered {', '.join(others) + ' and ' if others else ''}{last}."
    first, last = amount(delivered[0], "Wh"), amount(summary["last_cycle_discharged_Wh"], "Wh")
    text = f"{lead}. The first delivered {first}, and the last {last}."
    low, high = amount(min(delivered), "Wh"), amount(max(delivered), "Wh")
    if {low, high} != {first, last} and count == len(listed):
        text += f" The least was {low}, and the most {high}."
    return text


def estimates(summary: Summary) -> str:
    """How well the agents knew their cells' charge."""
    if (error := summary.get("final_soc_error")) is None:
        return ""
    return f"At the end, the agents' worst estimate of a cell's state of charge was {percent(error, 2)} from the truth."
