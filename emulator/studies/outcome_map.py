"""A sweep's outcomes as a map: which two keys it has, and what each tile shows."""

from collections import Counter
from typing import NamedTuple

from packemu.results.facts import Summary, is_still_swinging, outcome
from packemu.studies import axes
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

DYING_AWAY = "oscillating, but less and less"
UNSTABLE = ("harmed", "diverged", "oscillating")
UNDECIDED = ("failed", DYING_AWAY, "stalled", "not balanced", "unfinished", "unjudged")
SWINGING_INSIDE = "balanced, but still swinging"
STABLE = (SWINGING_INSIDE, "balanced")
WORST_FIRST = (*UNSTABLE, *UNDECIDED, *STABLE)
"""A seed that is known to be unstable decides a tile, whatever became of the others."""


class Tile(NamedTuple):
    """The worst ending among a variant's seeds, and how many of them had it."""

    ending: str
    count_of_seeds: int
    all_seeds: int
    others_not_balanced: int
    """How many seeds did not balance either, but ended in another way."""

    @property
    def seeds_agree(self) -> bool:
        """Whether all had this ending."""
        return self.count_of_seeds == self.all_seeds


def _ending(run: Summary) -> str:
    if run.get("harm"):  # also in a run that then failed
        return "harmed"
    if outcome(run) == "balanced" and is_still_swinging(run):
        return SWINGING_INSIDE
    is_dying_away = outcome(run) == "oscillating" and run.get("peak_trend") == "falling"
    return DYING_AWAY if is_dying_away else outcome(run)


def tile_of(variant: Variant) -> Tile:
    """What the map shows for this variant."""
    counts = Counter(map(_ending, variant.runs))
    worst = min(counts, key=WORST_FIRST.index)
    if worst == "oscillating":  # every table counts those as oscillating too
        counts[worst] += counts.pop(DYING_AWAY, 0)
    others = sum(count for ending, count in counts.items() if ending not in (worst, *STABLE))
    return Tile(worst, counts[worst], len(variant.runs), others)


def mapped_keys(table: RunTable) -> list[str]:
    """The keys on the map's axes, or none if the sweep has no map. A map of stability may have the delay alone.

    Packs and cases are an axis only if the sweep lacks two keys. Otherwise each of them has its own panel.
    """
    keys = [key for key in table.varied if key not in (axes.PACK, axes.CASE)]
    if table.delay_key is not None:
        others = [key for key in (*keys, axes.CASE) if key in table.varied and key != table.delay_key]
        return [*others[:1], table.delay_key]
    if len(table.varied_alone) > 1:  # such keys are never combined
        return []
    if len(keys) == 2:
        return keys
    return table.changing_keys if len(table.changing_keys) == 2 else []


def panels(table: RunTable) -> dict[str, list[Variant]]:
    """The variants for each combination of the keys that are on neither axis, under its name."""
    on_the_axes = mapped_keys(table)
    others = [key for key in table.changing_keys if key not in on_the_axes]
    found: dict[str, list[Variant]] = {}
    for variant in table.variants:
        name = ", ".join(table.setting(key, variant.values[key]).strip('"') for key in others)
        found.setdefault(name, []).append(variant)
    return found
