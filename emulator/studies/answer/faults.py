"""The verdict of a search for faults."""

from collections.abc import Iterator, Sequence

from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.verdict.balance import used_up
from packemu.results.wording import amount, counted, join, percent
from packemu.studies.answer import fault_cases as cases
from packemu.studies.answer.limits import requirement
from packemu.studies.axes import FAULT
from packemu.studies.fault_search import NO_FAULT
from packemu.studies.table import RunTable

LIMITS_OF_THE_SEARCH = (
    "The search tries one fault at a time, at a few places, sizes and times. Others may be worse. "
    "Each worst value of the table may be from another run. Replay a case to see its own warnings."
)


def _counts(runs: Sequence[Summary]) -> str:
    finished, news = [run for run in runs if run["complete"]], []
    if len(finished) < len(runs):
        news.append(f"{len(runs) - len(finished)} failed")
    if any(map(facts.is_battery, finished)):
        news.append(f"{sum(map(facts.is_harmed, finished)) or 'none'} harmed a cell")
    if finished:
        news.append(f"{sum(map(facts.is_below_no_balancer, finished)) or 'none'} ended worse than with no balancer")
    return f"Of {counted(len(runs), 'run')} with one fault each, {join(news)}."


def _wrong_without_a_fault(healthy: Summary) -> str:
    """A sentence if the run with no added fault is bad news in itself."""
    if not healthy["complete"]:
        return f"Even with no added fault, the run failed: {healthy['error']}"
    if facts.is_harmed(healthy):
        return f"Even with no added fault, {cases.harm_beside_baseline(healthy)}."
    if facts.is_below_no_balancer(healthy):
        return f"Even with no added fault, the balancer does worse than none: {cases.how_it_ended(healthy)}."
    return ""


def _without_a_fault(healthy: Summary) -> str:
    unbalanced = "" if facts.outcome(healthy) == "balanced" else "the pack is not balanced at the end: "
    cost = f" Balancing used up {percent(used_up(healthy), 2)} of the pack's energy." if used_up(healthy) else ""
    return f"With no added fault, {unbalanced}{cases.how_it_ended(healthy)}.{cost}"


def _findings(table: RunTable, runs: Sequence[Summary]) -> Iterator[str]:
    """Which types of fault did what. `runs` have finished, and the worst is first."""
    if harmed := [run for run in runs if facts.is_harmed(run)]:
        unavoidable = sum(run["no_balancer_outcome"] == "harmed" for run in harmed)
        yield (
            f"The harm came from {cases.name_types(harmed)}. "
            f"In {unavoidable} of {counted(len(harmed), 'such run')}, a cell is also harmed with the controller off."
        )
    if below := cases.furthest_below_first(runs):
        yield (
            f"The balancer did worse than none under {cases.name_types(below)}. "
            f"It did worst with {cases.name_of(table, below[0])}: {cases.how_it_ended(below[0])}."
        )
    if costly := cases.costliest_first(runs):
        yield (
            f"In {counted(len(costly), 'run')} that harmed no cell, under {cases.name_types(costly)}, "
            f"balancing used up as much as {percent(used_up(costly[0]), 2)} of the pack's energy."
        )
    if faded := cases.most_faded_first(table)[:1]:
        left = amount(faded[0]["final_possible_capacity_Ah"], "Ah")
        yield f"With {cases.name_of(table, faded[0])}, the possible capacity itself is only {left}."
    if runs and not (below or harmed):
        yield f"The pack ended worst with {cases.name_of(table, runs[0])}: {cases.how_it_ended(runs[0])}."


def what_meets(table: RunTable) -> str:
    """How many runs meet the conditions, and under which faults some do not. Empty with no conditions."""
    if not table.conditions:
        return ""
    short = [run for run in table.runs if not run["meets"]]
    text = f"{len(table.runs) - len(short)} of {len(table.runs)} runs meet {requirement(table)}."
    return f"{text} Some do not under {cases.name_types(short)}." if short else text


def paragraphs(table: RunTable) -> Iterator[str]:
    """How many faults did harm, which ones, and how the pack does with no fault."""
    runs = cases.worst_first(table.runs)
    faulty = [run for run in runs if run[FAULT] != NO_FAULT]
    healthy = next((run for run in runs if run[FAULT] == NO_FAULT), None)
    if healthy and (wrong := _wrong_without_a_fault(healthy)):
        yield wrong
        yield f"{_counts(faulty)} The added faults need not be the cause, so mend the scenario or the controller first."
    else:
        yield _counts(faulty) if faulty else "No run with a fault has ended."
        yield from _findings(table, [run for run in faulty if run["complete"]])
        yield _without_a_fault(healthy) if healthy else ""
    yield what_meets(table)
