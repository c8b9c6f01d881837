"""The sentences that open a comparison of runs."""

from collections.abc import Callable, Iterator
from functools import partial

from packemu.results.facts import (
    Summary,
    is_battery,
    is_below_no_balancer,
    is_harmed,
    is_judged_on_charge,
    outcome,
    usable_share,
)
from packemu.results.measures import TIME, USABLE, energy
from packemu.results.verdict.harm import first_harm
from packemu.results.verdict.left_out import losses_left_out
from packemu.results.wording import amount, counted, join

MOST_TIMES_NAMED = 4
"""In the verdict. The table has them all."""


def _range(values: dict[str, float], shown: Callable[[float], str], has_every_run: bool) -> str:
    """The ends of a range with the runs that have them. Runs that look equal are named together."""

    def end(value: float) -> str:
        return f"{shown(value)} ({', '.join(name for name, other in values.items() if shown(other) == shown(value))})"

    low, high = min(values.values()), max(values.values())
    if shown(low) != shown(high):
        return f"from {end(low)} to {end(high)}"
    return f"{shown(low)} in each run" if has_every_run else end(low)


def _time_to_balance(runs: dict[str, Summary]) -> list[str]:
    """A sentence with the time of each run that balanced; none if no run did."""
    times = {name: TIME.value(run) or 0.0 for name, run in runs.items() if outcome(run) == "balanced"}
    named = [f"{TIME.show(times[name])} ({name})" for name in sorted(times, key=times.__getitem__)]
    return [f"The time to balance was {join(named, MOST_TIMES_NAMED)}."] if named else []


def _how_many_balanced(summaries: dict[str, Summary]) -> str:
    outcomes = [outcome(run) for run in summaries.values()]
    unjudged = outcomes.count("failed") + outcomes.count("unjudged")
    if unjudged == len(outcomes):
        return "No run can be judged"
    others = f", and {unjudged} more cannot be judged" if unjudged else ""
    return f"{outcomes.count('balanced')} of {counted(len(outcomes) - unjudged, 'run')} balanced{others}"


def on_balance(summaries: dict[str, Summary]) -> tuple[str, list[str]]:
    """The headline, and the sentences under it. Harmed runs are not ranked, since drained cells look level."""
    ranked = {name: run for name, run in summaries.items() if outcome(run) not in ("failed", "harmed")}
    if len(ranked) < 2 or not all(map(is_battery, summaries.values())):
        return _how_many_balanced(summaries), _time_to_balance(summaries)
    range_of = partial(_range, has_every_run=len(ranked) == len(summaries))
    if all(map(is_judged_on_charge, ranked.values())):
        shares = {name: usable_share(run) or 0.0 for name, run in ranked.items()}
        headline = f"Usable capacity at the end, as a share of the possible: {range_of(shares, USABLE.show)}"
        details = [f"{_how_many_balanced(summaries)}.", *_time_to_balance(summaries)]
    else:
        usable = {name: run["final_usable_capacity_Ah"] for name, run in ranked.items()}
        headline, details = f"Usable capacity at the end: {range_of(usable, lambda at: amount(at, 'Ah'))}", []
    lost, any_run = {name: run["energy_lost_J"] for name, run in ranked.items()}, next(iter(ranked.values()))
    details.append(f"Balancing lost {range_of(lost, lambda joules: energy(any_run, joules))}.")
    delivered = {name: run.get("last_cycle_discharged_Wh") or 0.0 for name, run in ranked.items()}
    if all(delivered.values()):
        details.append(f"The last cycle delivered {range_of(delivered, lambda at: amount(at, 'Wh'))}.")
    if harmed := [name for name, run in summaries.items() if is_harmed(run)]:
        details.append(f"Because of the harm, these figures leave out {join(harmed)}.")
    return headline, details


def bad_news(summaries: dict[str, Summary]) -> list[str]:
    """Sentences, without their full stops, on the runs that were harmed, broke off or did worse than no balancer."""
    news = [f"Harmed: in {name}, {first_harm(run)}" for name, run in summaries.items() if run.get("harm")]
    for name, run in summaries.items():
        if not run["complete"]:
            news.append(f"Not ranked: {name} got only as far as {amount(run['simulated_time_s'], 's')}")
    if worse := [name for name, run in summaries.items() if is_below_no_balancer(run)]:
        news.append(f"Worse than no balancer: {join(worse)}")
    return news


def cautions(summaries: dict[str, Summary]) -> Iterator[str]:
    """Sentences on what makes these runs' figures unlike, or incomplete."""
    runs = summaries.values()
    if left_out := losses_left_out(runs):
        yield left_out
    if len({run["simulated_time_s"] for run in runs}) > 1:
        yield "The runs differ in length, so their totals cover different times."
    goals = {run.get("balanced_within_soc" if is_battery(run) else "balanced_within_V") for run in runs}
    if len(goals - {None}) > 1 or len(set(map(is_battery, runs))) > 1:
        yield "The runs differ in what counts as balanced."
    if earlier := [name for name, run in summaries.items() if is_battery(run) and not is_judged_on_charge(run)]:
        yield (
            f"An earlier release saved {', '.join(earlier)}. It did not record every measure, and its usable capacity "
            "ignores the cells' voltage window."
        )
