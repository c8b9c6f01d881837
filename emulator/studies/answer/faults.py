"""What a search for faults has found."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.folders import RUNS
from packemu.results.measures import GAIN, USABLE, VOLTAGE_SPREAD, Measure
from packemu.results.verdict.balance import used_up
from packemu.results.verdict.capacity import no_balancer_share
from packemu.results.verdict.harm import what_was_harmed
from packemu.results.wording import counted, join, numbered, percent
from packemu.studies import axes
from packemu.studies.fault_search import NO_FAULT
from packemu.studies.table import RunTable

USUAL_CASES = 8
"""As many of the worst cases as fit on a screen."""
LIMITS_OF_THE_SEARCH = "The search tries one fault at a time, at a few places, sizes and times. Others may be worse."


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
    return [*([USABLE, GAIN] if True in are_batteries else []), *([VOLTAGE_SPREAD] if False in are_batteries else [])]


def _shortfall(run: Summary) -> float:
    """The larger, the worse the pack has ended."""
    return float(-run["final_usable_share"] if facts.is_battery(run) else run["final_spread_V"])


def _below_baseline(run: Summary) -> float:
    """How far the run has ended below its baseline."""
    if facts.is_battery(run):
        return float(-run["gain_over_no_balancer"])
    return float(run["final_spread_V"] - run["no_balancer_spread_V"])


def _is_harmed(run: Summary) -> bool:
    return facts.outcome(run) == "harmed"


def _end(run: Summary) -> str:
    """A clause on how the pack ended, beside its baseline."""
    if not facts.is_battery(run):
        ours, theirs = (VOLTAGE_SPREAD.show(run[key]) for key in ("final_spread_V", "no_balancer_spread_V"))
        return f"the cells end {ours} apart, against {theirs} with no balancer"
    ours, theirs = USABLE.show(run["final_usable_share"]), USABLE.show(no_balancer_share(run))
    return f"{ours} is usable, against {theirs} with no balancer"


def _harm(run: Summary) -> str:
    also = "and a cell is also harmed" if run["no_balancer_outcome"] == "harmed" else "but no cell is harmed"
    return f"{what_was_harmed(run['harm'][0])}, {also} with no balancer"


def _result(run: Summary) -> str:
    if not run["complete"]:
        return f"The run failed: {run['error']}"
    sentences = [_harm(run)] if _is_harmed(run) else []
    sentences.append(_end(run))
    if share := used_up(run):
        sentences.append(f"balancing used up {percent(share, 2)} of the pack's energy")
    if run["suspect_sensors"]:
        sentences.append(f"the agents distrust {numbered('sensor', run['suspect_sensors'], most=4)}")
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences)


def _name(table: RunTable, run: Summary) -> str:
    others = {key: run[key] for key in table.varied if key not in (axes.CASE, axes.FAULT)}
    others = {key: value for key, value in others.items() if len(table.values_of(key)) > 1}
    seed = f"seed {run['seed']}" if len(table.variants[0].runs) > 1 else ""
    where = ", ".join(filter(None, [table.settings(others), seed]))
    return f"{run[axes.CASE]} [{where}]" if where else str(run[axes.CASE])


def case_of(table: RunTable, run: Summary) -> Case:
    """A run's fault, what came of it, and the command that replays it."""
    command = ""
    if table.folder is not None:
        words = ["packemu", "run", str(table.folder.absolute() / RUNS / f"{run['run']}.toml"), "--baseline"]
        command = shlex.join([*words, *(["--plugin", run["plugin"]] if run.get("plugin") else [])])
    return Case(_name(table, run), _result(run), command)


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
        return _is_harmed(run), facts.is_below_no_balancer(run), has_failed, 0.0 if has_failed else _shortfall(run)

    return sorted(runs, key=severity, reverse=True)


def worst_cases(table: RunTable) -> list[Summary]:
    """Each type's worst harm, its run furthest below no balancer and a run that failed.

    The run that ended worst and the costliest one follow. Further runs below no balancer fill up the list.
    """
    cases = []
    for runs in by_type(table).values():
        cases += [run for run in runs if _is_harmed(run)][:1]
        cases += _furthest_below_first(runs)[:1]
        cases += [run for run in runs if not run["complete"]][:1]
    cases += sorted((run for run in table.runs if run["complete"]), key=_shortfall)[-1:]
    cases += _costliest_first(table.runs)[:1]
    further = [run for run in _furthest_below_first(table.runs) if run not in cases]
    distinct = list({id(run): run for run in cases}.values())
    return worst_first(distinct + further[: max(USUAL_CASES - len(distinct), 0)])


def _furthest_below_first(runs: Sequence[Summary]) -> list[Summary]:
    """Only those that ended below no balancer."""
    return sorted(filter(facts.is_below_no_balancer, runs), key=_below_baseline, reverse=True)


def _costliest_first(runs: Sequence[Summary]) -> list[Summary]:
    """Only those that harmed no cell, but in which balancing used up much of the pack's energy."""
    costly = [run for run in runs if run["complete"] and not _is_harmed(run) and used_up(run)]
    return sorted(costly, key=used_up, reverse=True)


def type_table(table: RunTable) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table with the counts and the worst values for each type of fault."""
    measures = main_measures(table)
    header = ["Fault", "Runs", "Harmed", "Below no balancer", "Not balanced"]
    header += [f"Worst {measure.title.lower()}" for measure in measures]
    rows = []
    for kind, runs in by_type(table).items():
        unbalanced = sum(facts.outcome(run) != "balanced" for run in runs)
        counts = len(runs), sum(map(_is_harmed, runs)), sum(map(facts.is_below_no_balancer, runs)), unbalanced
        rows.append([kind, *map(str, counts), *(_worst_value(runs, measure) for measure in measures)])
    return header, rows


def _worst_value(runs: Sequence[Summary], measure: Measure) -> str:
    values = [value for run in runs if run["complete"] and (value := measure.value(run)) is not None]
    return measure.show((min if measure.more_is_better else max)(values)) if values else "–"


def _counts(table: RunTable, runs: Sequence[Summary]) -> str:
    harmed, below = sum(map(_is_harmed, runs)), sum(map(facts.is_below_no_balancer, runs))
    news = [f"{harmed or 'none'} harmed a cell"] if any(map(facts.is_battery, table.runs)) else []
    news.append(f"{below or 'none'} ended below no balancer")
    if failed := sum(not run["complete"] for run in runs):
        news.append(f"{failed} failed")
    return f"Of {counted(len(runs), 'run')} with one fault each, {join(news)}."


def _without_a_fault(table: RunTable) -> tuple[str, bool]:
    """A sentence on the worst such run, and whether it is bad news in itself."""
    for run in worst_first([run for run in table.runs if run[axes.FAULT] == NO_FAULT and run["complete"]]):
        if _is_harmed(run):
            return f"Even with no added fault, {_harm(run)}.", True
        if facts.is_below_no_balancer(run):
            return f"Even with no added fault, the balancer does worse than none: {_end(run)}.", True
        unbalanced = "" if facts.outcome(run) == "balanced" else "the pack is not balanced at the end: "
        cost = f" Balancing used up {percent(used_up(run), 2)} of the pack's energy." if used_up(run) else ""
        return f"With no added fault, {unbalanced}{_end(run)}.{cost}", False
    return "", False


def paragraphs(table: RunTable) -> Iterator[str]:
    """How many faults did harm, the worst of them, and the pack with no fault."""
    runs = worst_first([run for run in table.runs if run[axes.FAULT] != NO_FAULT])
    finished = [run for run in runs if run["complete"]]
    healthy, is_bad = _without_a_fault(table)
    yield f"{healthy} {_counts(table, runs)}" if is_bad else _counts(table, runs)
    if below := _furthest_below_first(runs):
        worst, kinds = below[0], sorted({run[axes.FAULT] for run in below})
        yield (
            f"The balancer did worse than none under {join(kinds)}. "
            f"It did worst with {_name(table, worst)}: {_end(worst)}."
        )
    if harmed := [run for run in finished if _is_harmed(run)]:
        kinds = sorted({run[axes.FAULT] for run in harmed})
        unavoidable = sum(run["no_balancer_outcome"] == "harmed" for run in harmed)
        yield (
            f"The harm came from {join(kinds)}. "
            f"In {unavoidable} of those {counted(len(harmed), 'run')}, a cell is also harmed with no balancer."
        )
    if costly := _costliest_first(runs):
        kinds, most = sorted({run[axes.FAULT] for run in costly}), percent(used_up(costly[0]), 2)
        yield (
            f"In {counted(len(costly), 'run')} that harmed no cell, under {join(kinds)}, "
            f"balancing used up as much as {most} of the pack's energy."
        )
    if finished and not (below or harmed):
        yield f"The pack ended worst with {_name(table, finished[0])}: {_end(finished[0])}."
    if not is_bad:
        yield healthy
