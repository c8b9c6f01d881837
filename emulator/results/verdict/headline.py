"""A verdict's first sentence. Users act on it alone, so good news in it carries any reason for doubt."""

from collections.abc import Iterator
from typing import Literal

from packemu.core.units import show
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.measures import USABLE
from packemu.results.verdict import balance, capacity, distrust, harm, modules, protection
from packemu.results.verdict.capacity import NEGLIGIBLE
from packemu.results.wording import amount, percent, percent_to_a_tenth

Tone = Literal["good", "bad", "warning", "plain"]

LOW_SHARE = 0.9
"""With less of its possible capacity usable, a pack gets a warning colour even if its spread meets the goal."""


def headline(summary: Summary) -> tuple[str, Tone]:
    """The verdict in one sentence, and whether it is good news."""
    end = amount(summary["simulated_time_s"], "s")
    if summary.get("harm"):
        did_worse = facts.is_below_no_balancer(summary) or facts.delivered_less_than_no_balancer(summary)
        lead = "Harmed, and worse than no balancer" if did_worse else "Harmed"
        broke_off = "" if summary["complete"] else f", and the run got only as far as {end}"
        if protection.ended_by_harm(summary):
            broke_off = f", and {protection.early_end(summary)}"
        return f"{lead}: {harm.first_harm(summary)}{broke_off}", "bad"
    if not summary["complete"]:
        return f"Incomplete: the run got as far as {end}", "bad"
    if facts.is_below_no_balancer(summary):
        text, tone = _below_no_balancer(summary)
    else:
        text, tone = _on_battery(summary) if facts.is_battery(summary) else _on_capacitors(summary)
    doubts = list(_doubts(summary))
    if not doubts:
        return text, tone
    clauses = ", and ".join(doubts)
    return (f"{text}; but {clauses}", "warning") if tone == "good" else (f"{text}; {clauses}", tone)


def _below_no_balancer(summary: Summary) -> tuple[str, Tone]:
    if facts.is_battery(summary):
        ours = f"{USABLE.show(capacity.share(summary))} of the possible capacity is usable"
        theirs = USABLE.show(capacity.no_balancer_share(summary))
    else:
        ours = f"the cells end {show(summary['final_spread_V'], 'V')} apart"
        theirs = show(summary["no_balancer_spread_V"], "V")
    return f"Worse than no balancer: {ours}, against {theirs} with none", "bad"


def _on_capacitors(summary: Summary) -> tuple[str, Tone]:
    outcome, time = facts.outcome(summary), facts.time_to_balance(summary)
    if outcome == "oscillating":
        return f"Oscillating: {balance.swings(summary)}, and has not settled", "bad"
    if time is not None:
        return f"Balanced at {amount(time, 's')}" if time else "Balanced from the start", "good"
    after = f"after {amount(summary['simulated_time_s'], 's')}"
    apart = f"the cells are {show(summary['final_spread_V'], 'V')} apart"
    if balance.was_cut_short(summary):
        return f"Not balanced yet {after}, with the balancer still at work: {apart}", "warning"
    cause = f" ({outcome})" if outcome in ("stalled", "diverged") else ""
    return f"Not balanced {after}{cause}: {apart}", "bad"


def _on_battery(summary: Summary) -> tuple[str, Tone]:
    outcome, apart = facts.outcome(summary), f"the cells are {capacity.shown_spread(summary)} of charge apart"
    if outcome == "unjudged":
        return f"{amount(summary['final_usable_capacity_Ah'], 'Ah')} is usable, and {apart}", "plain"
    share, first_share = capacity.share(summary), capacity.share(summary, "initial")
    usable = f"{capacity.of_possible(summary)} is usable ({USABLE.show(share)})"
    if outcome == "oscillating":
        return f"Oscillating: {balance.swings(summary)}, and at the end {usable}", "bad"
    if outcome == "balanced" and summary["time_to_soc_balance_s"] is None:
        return f"Balanced in capacity: {usable}, although {apart}", "good"
    if outcome == "balanced":
        return f"Balanced: {usable}, and {apart}", "good" if share >= LOW_SHARE else "warning"
    yet = f" yet after {amount(summary['simulated_time_s'], 's')}" if balance.was_cut_short(summary) else ""
    if share > first_share + NEGLIGIBLE and summary["active_until_s"]:
        return f"Improved, but not balanced{yet}: {usable}, and {apart}", "warning"
    if share < first_share - NEGLIGIBLE:
        return f"Not balanced, and worse than at the start: {usable}, down from {USABLE.show(first_share)}", "bad"
    if yet:
        return f"Not balanced{yet}, with the balancer still at work: {usable}, and {apart}", "warning"
    return f"Not balanced: {usable}, and {apart}", "bad"


def _doubts(summary: Summary) -> Iterator[str]:
    """Clauses on what the balance alone would hide."""
    if facts.is_below_no_balancer(summary) and balance.was_getting_worse(summary):
        yield balance.STILL_FALLING
    if modules.are_the_main_limit(summary):
        yield modules.doubt(summary)
    if facts.delivered_less_than_no_balancer(summary):
        less = percent_to_a_tenth(-summary["energy_gain_over_no_balancer"])
        yield f"the pack delivered {less} less energy than with no balancer"
    yield from protection.doubts(summary)
    if balance.stopped_at_balance(summary):
        yield "the run ended at that instant, so it does not show whether the pack stays balanced"
    if used_up := balance.used_up(summary):
        yield f"balancing used up {percent(used_up, 2)} of the pack's energy"
    if fade := capacity.notable_fade(summary):
        yield f"the possible capacity has faded by {percent(fade)}"
    if active := facts.faults_active_at(summary, summary["simulated_time_s"]):
        yield f"the pack still has {harm.name_faults(active)}"
    yield from distrust.doubts(summary)
