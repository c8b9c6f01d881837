"""The sentences of a verdict on whether the pack balanced, when, and at what loss."""

from packemu.agents.controllers import BUILT_IN_NAMES
from packemu.core.units import HOUR, show
from packemu.results import facts
from packemu.results.facts import ListedEvent, Summary, has_load, is_battery, is_judged_on_charge
from packemu.results.measures import energy
from packemu.results.verdict import modules
from packemu.results.verdict.capacity import capacity_goal, share, shown_spread
from packemu.results.wording import amount, counted, percent

NEAR_THE_LEAST = 0.8
"""Where the least possible time is this share of the time taken, or more, the converters are the limit."""
LEAST_IMPROVEMENT = 0.001
"""Cells are coming together if the imbalance fell by this share in the last part of the run."""
CLEAR_GROWTH = 0.05
"""The imbalance is still growing if it rose by this share in the last part of the run. A load's cycle moves it less."""
STILL_FALLING = "the usable capacity was still falling, so a longer run may harm a cell"
HIGH_LOSS = 0.25
"""Of the pack's energy. Cells that balancing has taken so much from may be level only because they are low."""
HIGH_LOSS_WHEN_BALANCED = 0.05
"""Of the pack's energy. A balancer that loses so much after its work is done is draining the pack."""


def _was_improving(summary: Summary) -> bool:
    return bool((summary["final_trend"] or 0.0) < -LEAST_IMPROVEMENT)


def was_getting_worse(summary: Summary) -> bool:
    """Whether a pack of batteries was still losing usable capacity at the end, and so may yet be harmed."""
    is_growing = (summary.get("final_trend") or 0.0) > CLEAR_GROWTH
    return is_battery(summary) and is_growing and facts.outcome(summary) == "diverged"


def was_cut_short(summary: Summary) -> bool:
    """Whether the run ended before the pack had balanced, while the balancer was at work and not just draining it."""
    if facts.outcome(summary) != "unfinished" or not summary["active_until_s"] or used_up(summary):
        return False
    if modules.are_the_main_limit(summary):
        return False
    return _was_improving(summary) or summary["active_until_s"] == summary["simulated_time_s"]


def stopped_at_balance(summary: Summary) -> bool:
    """Whether the run ended at the instant at which the pack became balanced."""
    return facts.outcome(summary) == "balanced" and facts.time_to_balance(summary) == summary["simulated_time_s"]


def _share_of_energy(summary: Summary, joules: float) -> float:
    """Of what the pack stored at the start and was charged with."""
    handled = summary["initial_energy_J"] + summary.get("charged_Wh", 0.0) * HOUR
    return float(joules / handled) if handled > 0 else 0.0


def used_up(summary: Summary) -> float:
    """The share of the pack's energy that balancing lost, if that is so much that "balanced" would mislead. Else 0."""
    if "charged_Wh" not in summary and has_load(summary):  # the first release did not count what a charger put in
        return 0.0
    lost, by_then = summary["energy_lost_J"], facts.loss_to_balance(summary)
    went_on_losing = by_then is not None and _share_of_energy(summary, lost - by_then) > HIGH_LOSS_WHEN_BALANCED
    lost_share = _share_of_energy(summary, lost)
    return lost_share if went_on_losing or lost_share > HIGH_LOSS else 0.0


def _has_full_capacity(summary: Summary) -> bool:
    return share(summary) >= capacity_goal(summary)


def _capacity_difference(summary: Summary) -> float:
    return float(1 - min(summary["final_capacity_Ah"]) / max(summary["final_capacity_Ah"]))


def _load_parts_the_cells(summary: Summary) -> bool:
    """Whether the load alone can take the spread of charge past its goal."""
    return has_load(summary) and _capacity_difference(summary) > summary["balanced_within_soc"]


def _goal(summary: Summary) -> str:
    """What held from the time to balance on."""
    if not is_battery(summary):
        return f"the spread of voltage was within {show(summary['balanced_within_V'], 'V')}"
    if facts.balance_keys(summary)[0] == "time_to_capacity_balance_s":
        return f"at least {percent(capacity_goal(summary), 4)} of the possible capacity was usable"
    return f"the spread of charge was within {percent(summary['balanced_within_soc'])}"


def _since_when(summary: Summary) -> str:
    since = facts.time_to_balance(summary)
    if since is None:
        return _why_not(summary)
    if since == summary["simulated_time_s"]:
        return f"The run ended as soon as {_goal(summary)}, so it does not show whether the pack stays balanced."
    stayed = f"From {amount(since, 's') if since else 'the start'} to the end, {_goal(summary)}."
    if facts.is_still_swinging(summary):
        return (
            f"{stayed} But the cells were still swinging inside that goal. A longer run shows whether that dies away."
        )
    return stayed


def swings(summary: Summary) -> str:
    """A clause on how a pack oscillates."""
    if not summary["swing_count"]:
        return "the pack stays outside its goal while its cells swing up and down"
    return f"the pack came within its goal and left it again {counted(summary['swing_count'], 'time')}"


def _why_not(summary: Summary) -> str:
    goal = percent(summary["balanced_within_soc"]) if is_battery(summary) else show(summary["balanced_within_V"], "V")
    missed, outcome = f"The spread was not within its goal of {goal} at the end.", facts.outcome(summary)
    if outcome == "oscillating":
        too_short = " It has not stayed long enough to be settled." if summary["swing_count"] else ""
        is_dying_away = summary.get("peak_trend") == "falling"
        smaller = " The swings were getting smaller, so try a longer run." if is_dying_away else ""
        return f"With no event or load to explain it, {swings(summary)}.{too_short}{smaller}"
    if not summary["active_until_s"]:
        missed += " The balancing circuit was never switched on."
    if not modules.are_the_main_limit(summary):
        missed = _with_outlook(missed, summary)
    return f"{missed} {modules.explanation(summary)}" if modules.are_the_limit(summary) else missed


def _with_outlook(missed: str, summary: Summary) -> str:
    """These sentences, and then whether a longer run would help."""
    outcome = facts.outcome(summary)
    if outcome == "diverged":
        return f"{missed} The cells moved further apart."
    if outcome == "stalled":
        is_built_in = summary["controller_type"] in BUILT_IN_NAMES
        unless = "" if is_built_in else ", unless your controller acts differently later"
        return f"{missed} The cells are not coming together, and a longer run will not help{unless}."
    if outcome != "unfinished":
        return missed
    if used_up(summary):
        return f"{missed} Balancing has used up much of the pack's energy, so a longer run may drain it."
    if _was_improving(summary):
        return f"{missed} Balancing is unfinished: the cells were still coming together, so try a longer run."
    if was_cut_short(summary):
        return (
            f"{missed} Balancing is unfinished: the spread was not falling at the end, but a longer run may still help."
        )
    return f"{missed} The cells were not coming together at the end, but this run cannot show that they never will."


def _unequal_cells(summary: Summary) -> str:
    """Why the spread of charge says little about this pack, if that is so."""
    difference = _capacity_difference(summary)
    is_harmless = _has_full_capacity(summary) and summary["time_to_soc_balance_s"] is None
    is_explained = _load_parts_the_cells(summary) and summary["final_soc_spread"] < 2 * difference
    if difference < 1e-9 or not (is_harmless or is_explained):
        return ""
    text = f"The cells' capacities differ by {percent(difference, 2)}, so"
    if is_harmless:
        return f"{text} they need not have equal percentages: this spread costs almost no capacity."
    return f"{text} the spread changes as the pack is charged and discharged. Judge this pack by its usable capacity."


def whether_balanced(summary: Summary) -> str:
    """From when the pack was balanced or else why not, and its spread before and after."""
    after = f"after {amount(summary['simulated_time_s'], 's')}"
    if not is_battery(summary):
        start, end = (show(summary[f"{when}_spread_V"], "V") for when in ("initial", "final"))
        return f"{_since_when(summary)} The spread of voltage was {start} at the start and {end} {after}."
    start, end = (shown_spread(summary, when) for when in ("initial", "final"))
    spread = f"The spread of charge was {start} at the start and {end} {after}."
    return f"{_since_when(summary)} {spread} {_unequal_cells(summary)}" if is_judged_on_charge(summary) else spread


def cost(summary: Summary) -> str:
    """What balancing lost in all, and until the pack was balanced."""
    total, delivered = summary["energy_lost_J"], summary.get("discharged_Wh")
    text = f"Balancing lost {energy(summary, total)}"
    was_charged = summary.get("charged_Wh", has_load(summary))
    if was_charged and delivered:
        text += f", while the pack delivered {show(delivered, 'Wh')}"
    elif total and not was_charged:
        text += f" ({percent(_share_of_energy(summary, total))} of the energy stored at the start)"
    if idle := summary["losses_J"].get("idle"):
        text += f". That includes {energy(summary, idle)} for the boards' idle draw"
    by_then = facts.loss_to_balance(summary)
    if by_then and energy(summary, by_then) != energy(summary, total):
        subject = "Balancing" if idle else "It"
        return f"{text}. {subject} had lost {energy(summary, by_then)} when the pack became balanced."
    return f"{text}."


def least_time(summary: Summary) -> str:
    """The time taken beside the least that the converters allow, and what follows for the design."""
    least, taken = summary.get("least_time_to_soc_balance_s"), summary.get("time_to_soc_balance_s")
    if not least or (taken is None and _has_full_capacity(summary)) or summary["outcome"] in ("harmed", "oscillating"):
        return ""
    goal = percent(summary["balanced_within_soc"])
    text = (
        f"At rest and at this current limit, no controller can bring the spread of charge within {goal} "
        f"in less than {amount(least, 's')}."
    )
    is_disturbed = has_load(summary) or summary["events"]
    if _load_parts_the_cells(summary):
        took = "" if taken is None else f" This run took {amount(taken, 's')}."
        return f"{text}{took} The load keeps moving these unequal cells apart, so that limit does not apply here."
    if taken is None and summary["simulated_time_s"] < least:
        text += " This run was shorter than that. Run for longer, or raise the current limit."
    elif taken is None:
        text += "" if is_disturbed else " This run was longer, so look at the controller, sensors or network."
    else:
        text += f" This run took {amount(taken, 's')} for that, which is {taken / least:.2f} times as long."
        if not is_disturbed and least >= NEAR_THE_LEAST * taken:
            text += " A better controller would gain little; to be faster, raise the current limit."
        elif not is_disturbed:
            text += f" A better controller or network could save up to {percent(1 - least / taken, 2)} of that time."
    if is_disturbed:
        text += f" {'The load' if has_load(summary) else 'Events'} also moved the cells, so this is only a guide."
    return text


def after_event(summary: Summary, event: ListedEvent) -> str:
    """Whether the pack came back to balance after one of the summary's events, unless it was harmed since."""
    if any(harm["time_s"] >= event["at_s"] for harm in summary.get("harm", ())):
        return "a cell was harmed after it"
    on_charge = is_judged_on_charge(summary)
    time = event["time_to_soc_rebalance_s" if on_charge else "time_to_rebalance_s"]
    measure = " in voltage" if is_battery(summary) and not on_charge else ""
    if time is None:
        return f"not balanced{measure} after it"
    last_entry = summary.get(facts.balance_keys(summary)[0])
    if (
        summary.get("outcome") == "oscillating"
        and last_entry
        and event["at_s"] + time >= last_entry - summary["tick_s"]
    ):
        return "oscillating after it"
    return f"balanced{measure} {amount(time, 's')} later" if time else f"stayed balanced{measure}"
