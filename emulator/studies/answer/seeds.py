"""Which differences between choices the seeds prove. Choices share their seeds, so they are compared seed by seed.

The test is the sign test, which assumes nothing about how the values are spread. Bonferroni's correction shares the
chance of a false claim among all the claims that a sweep could make.
"""

import math
from collections.abc import Iterator, Sequence

from packemu.results.measures import Measure
from packemu.studies.answer.phrases import in_context, name_values
from packemu.studies.answer.values import best_first
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant

CHANCE = 0.05
"""The most that a sweep of identical choices may claim any difference."""


def chance_for_each_claim(slices: Sequence[Slice], measures: Sequence[Measure]) -> float:
    """Any choice of these slices could be claimed to beat any other of its slice, in any of these measures."""
    claims = len(measures) * sum(math.perm(len(along.variants), 2) for along in slices)
    return CHANCE / max(claims, 1)


def seeds_needed(chance: float) -> int:
    """The fewest with which any claim can be made."""
    return math.ceil(-math.log2(chance))


def _beats(one: Variant, other: Variant, measure: Measure, chance: float) -> bool:
    """Seeds in which the two read the same, or in which either failed, are left out."""
    theirs = {run["seed"]: measure.value(run) for run in other.finished}
    wins = losses = 0
    for run in one.finished:
        ours, their = measure.value(run), theirs.get(run["seed"])
        if ours is not None and their is not None and measure.show(ours) != measure.show(their):
            is_better = (ours > their) == measure.more_is_better
            wins, losses = wins + is_better, losses + (not is_better)
    ways_to_do_as_well = sum(math.comb(wins + losses, fewer) for fewer in range(losses + 1))
    return bool(ways_to_do_as_well / 2 ** (wins + losses) <= chance)


def proved_differences(table: RunTable, along: Slice, measures: Sequence[Measure], chance: float) -> Iterator[str]:
    """For each measure, a sentence on the choices that the best one is proved to beat."""
    for measure in measures:
        # A balancer that leaves the pack unbalanced has not saved energy.
        is_a_cost = not measure.more_is_better and not measure.needs_balance
        competing = [one for one in along.variants if one.balanced == len(one.runs) or not is_a_cost]
        ranked = best_first(competing, measure)
        if beaten := [other for other in ranked[1:] if _beats(ranked[0], other, measure, chance)]:
            ours, theirs = (name_values(table, along, variants) for variants in (ranked[:1], beaten))
            better = "higher" if measure.more_is_better else "lower"
            clause = f"the seeds prove that the {measure.title.lower()} is {better} with {ours} than with {theirs}"
            yield in_context(table, along, clause)
