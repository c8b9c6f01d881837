"""The runs of a search for faults: each in words, and ranked from the worst."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from packemu.results import facts
from packemu.results.facts import Summary, is_harmed
from packemu.results.folders import RUNS
from packemu.results.measures import GAIN, USABLE, USABLE_AMPERE_HOURS, VOLTAGE_SPREAD, Measure
from packemu.results.verdict.balance import STILL_FALLING, used_up, was_getting_worse
from packemu.results.verdict.capacity import no_balancer_share
from packemu.results.verdict.distrust import causes_of_trouble, suspects_in_a_clause
from packemu.results.verdict.harm import charge_range, what_was_harmed
from packemu.results.wording import amount, join, percent, sentence
from packemu.studies import axes
from packemu.studies.fault_search import NO_FAULT
from packemu.studies.table import RunTable

LEAST_CAPACITY_LEFT = 0.95
"""A fault that leaves less of the possible capacity is named, since no usable share shows that."""
USUAL_CASES = 8
"""As many of the worst cases as fit on a screen."""
ORDER = "Those that are due to the controller come first."


@dataclass(frozen=True)
class Case:
    """One run of the search, in words."""

    fault: str
    result: str
    command: str
    """Replays it. It is empty for a sweep that has no folder."""


def main_measures(table: RunTable) -> list[Measure]:
    """Those by which the runs' ends are judged."""
    are_batteries = {facts.is_battery(run) for run in table.runs if run["complete"]}
    return [
        *([USABLE, USABLE_AMPERE_HOURS, GAIN] if True in are_batteries else []),
        *([VOLTAGE_SPREAD] if False in are_batteries else []),
    ]


def _shortfall(run: Summary) -> float:
    """The larger, the worse the pack has ended. The usable share would hide a cell that has lost capacity."""
    if facts.is_battery(run):
        return float(-run["final_usable_capacity_Ah"] / max(run["final_capacity_Ah"]))
    return float(run["final_spread_V"])


def _below_baseline(run: Summary) -> float:
    """How far the run has ended below its baseline."""
    if facts.is_battery(run):
        return float(-run["gain_over_no_balancer"])
    return float(run["final_spread_V"] - run["no_balancer_spread_V"])


def how_it_ended(run: Summary) -> str:
    """A clause on how the pack ended, beside its baseline."""
    if not facts.is_battery(run):
        ours, theirs = (VOLTAGE_SPREAD.show(run[key]) for key in ("final_spread_V", "no_balancer_spread_V"))
        return f"the cells end {ours} apart, against {theirs} with no balancer"
    ours, theirs = USABLE.show(run["final_usable_share"]), USABLE.show(no_balancer_share(run))
    text = f"{ours} of {amount(run['final_possible_capacity_Ah'], 'Ah')} is usable, against {theirs} with no balancer"
    is_hidden_by_rounding = ours == theirs and facts.is_below_no_balancer(run)
    return f"{text} ({GAIN.show(run['gain_over_no_balancer'])})" if is_hidden_by_rounding else text


def harm_beside_baseline(run: Summary) -> str:
    """A clause on its first harm, and on whether the balancer is to blame."""
    also = "and a cell is also harmed" if run["no_balancer_outcome"] == "harmed" else "but no cell is harmed"
    return f"{what_was_harmed(run['harm'][0])}, {also} with the controller off"


def _result(run: Summary) -> str:
    if not run["complete"]:
        harm = f" By then, {what_was_harmed(run['harm'][0])}." if run.get("harm") else ""
        return f"The run failed: {run['error']}{harm}"
    sentences = [harm_beside_baseline(run)] if is_harmed(run) else []
    if not is_harmed(run) or facts.is_below_no_balancer(run):  # cells that are all empty have a high usable share
        sentences.append(how_it_ended(run))
    if is_harmed(run):
        sentences.append(f"at the end, the cells are at {charge_range(run)} of charge")
    if facts.is_below_no_balancer(run) and was_getting_worse(run):
        sentences.append(STILL_FALLING)
    if share := used_up(run):
        sentences.append(f"balancing used up {percent(share, 2)} of the pack's energy")
    if suspects := suspects_in_a_clause(run):
        sentences.append(suspects)
    if causes := causes_of_trouble(run):
        sentences.append(f"agents fell back because {join(causes)}")
    return " ".join(map(sentence, sentences))


def name_of(table: RunTable, run: Summary) -> str:
    """Its fault, with any other varied keys and its seed."""
    others = {key: run["values"][key] for key in table.changing_keys if key not in (axes.CASE, axes.FAULT)}
    seed = f"seed {run['seed']}" if len(table.variants[0].runs) > 1 else ""
    where = ", ".join(filter(None, [table.settings(others), seed]))
    return f"{run[axes.CASE]} [{where}]" if where else str(run[axes.CASE])


def name_types(runs: Sequence[Summary]) -> str:
    """The types of these runs' faults, as a list in a sentence."""
    return join(sorted({run[axes.FAULT] for run in runs}))


def replay_command(table: RunTable, run: Summary) -> str:
    """Empty for a sweep that has no folder."""
    if table.folder is None:
        return ""
    words = ["packemu", "run", str(table.folder.absolute() / RUNS / f"{run['run']}.toml")]
    words += ["--baseline"] if table.is_fault_search else []
    return shlex.join([*words, *(["--plugin", run["plugin"]] if run.get("plugin") else [])])


def case_of(table: RunTable, run: Summary) -> Case:
    """A run's fault, what came of it, and the command that replays it."""
    return Case(name_of(table, run), _result(run), replay_command(table, run))


def by_type(table: RunTable) -> dict[str, list[Summary]]:
    """The runs of each type of fault, from the worst to the best."""
    types: dict[str, list[Summary]] = {}
    for run in worst_first(table.runs):
        types.setdefault(run[axes.FAULT], []).append(run)
    return types


def worst_first(runs: Sequence[Summary]) -> list[Summary]:
    """Harmed runs, then those below no balancer, then failed ones, and then the rest, each by how the pack ended."""

    def severity(run: Summary) -> tuple[bool, bool, bool, float]:
        has_failed = not run["complete"]
        return is_harmed(run), facts.is_below_no_balancer(run), has_failed, 0.0 if has_failed else _shortfall(run)

    return sorted(runs, key=severity, reverse=True)


def worst_cases(table: RunTable) -> list[Summary]:
    """Each type's worst harm, its run furthest below no balancer and a run that failed.

    The run that ended worst and the costliest one follow. Further runs below no balancer fill up the list.
    What the controller did comes before the harm that no controller could prevent.
    """
    cases = []
    for runs in by_type(table).values():
        cases += [run for run in runs if is_harmed(run)][:1]
        cases += furthest_below_first(runs)[:1]
        cases += [run for run in runs if not run["complete"]][:1]
    cases += sorted((run for run in table.runs if run["complete"]), key=_shortfall)[-1:]
    cases += costliest_first(table.runs)[:1]
    further = [run for run in furthest_below_first(table.runs) if run not in cases]
    distinct = list({id(run): run for run in cases}.values())
    chosen = worst_first(distinct + further[: max(USUAL_CASES - len(distinct), 0)])
    return sorted(chosen, key=_is_due_to_the_controller, reverse=True)


def _is_due_to_the_controller(run: Summary) -> bool:
    """Whether the run harmed a cell, or else ended below its baseline, while the baseline harmed none."""
    did_badly = is_harmed(run) or facts.is_below_no_balancer(run)
    return did_badly and run["no_balancer_outcome"] != "harmed"


def furthest_below_first(runs: Sequence[Summary]) -> list[Summary]:
    """Only those that ended below no balancer."""
    return sorted(filter(facts.is_below_no_balancer, runs), key=_below_baseline, reverse=True)


def costliest_first(runs: Sequence[Summary]) -> list[Summary]:
    """Only those that harmed no cell, but in which balancing used up much of the pack's energy."""
    costly = [run for run in runs if run["complete"] and not is_harmed(run) and used_up(run)]
    return sorted(costly, key=used_up, reverse=True)


def most_faded_first(table: RunTable) -> list[Summary]:
    """Only the runs whose fault has left much less possible capacity than the same pack and seed have without it."""

    def pack_of(run: Summary) -> str:
        return repr([run["seed"], run["values"] | {axes.FAULT: None, axes.CASE: None}])

    runs = [run for run in table.runs if run["complete"] and facts.is_battery(run)]
    healthy = {pack_of(run): run["final_possible_capacity_Ah"] for run in runs if run[axes.FAULT] == NO_FAULT}

    def share_left(run: Summary) -> float:
        whole = healthy.get(pack_of(run))
        return float(run["final_possible_capacity_Ah"] / whole) if whole else 1.0

    return sorted((run for run in runs if share_left(run) < LEAST_CAPACITY_LEFT), key=share_left)


def type_table(table: RunTable) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table with the counts and the worst values for each type of fault."""
    measures = main_measures(table)
    header = ["Fault", "Runs", "Harmed", "Below no balancer", "Not balanced"]
    header += [f"Worst {measure.title.lower()}" for measure in measures]
    rows = []
    for kind, runs in by_type(table).items():
        unbalanced = sum(facts.outcome(run) != "balanced" for run in runs)
        counts = len(runs), sum(map(is_harmed, runs)), sum(map(facts.is_below_no_balancer, runs)), unbalanced
        rows.append([kind, *map(str, counts), *(_worst_value(runs, measure) for measure in measures)])
    return header, rows


def _worst_value(runs: Sequence[Summary], measure: Measure) -> str:
    values = [value for run in runs if run["complete"] and (value := measure.value(run)) is not None]
    if any(map(is_harmed, runs)) and measure is not GAIN:
        return "harmed"
    return measure.show((min if measure.more_is_better else max)(values)) if values else "–"
