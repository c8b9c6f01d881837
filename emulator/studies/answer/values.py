"""The sentences that say what was measured."""

import math
import statistics
from collections.abc import Iterator, Sequence

from packemu.results.facts import OUTCOMES, is_battery, is_judged_on_charge
from packemu.results.measures import LOSS, TIME, USABLE, Measure
from packemu.results.verdict.balance import used_up
from packemu.results.verdict.capacity import NEGLIGIBLE, notable_fade
from packemu.results.wording import amount, join, percent
from packemu.studies.answer.phrases import grouped, in_context, name_values, name_variants
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant, count_outcomes

_IN_EVERY_SEED = {
    "failed": "fails to run",
    "harmed": "is harmed",
    "diverged": "diverges, and does not balance",
    "oscillating": "oscillates, and does not stay balanced",
    "stalled": "never balances",
    "not balanced": "does not balance",
    "unfinished": "does not balance within the {end} of the run",
    "unjudged": "cannot be judged",
}


def has_value(variants: Sequence[Variant], measure: Measure) -> bool:
    """Whether any of these variants has a number as its median."""
    found = (variant.statistic(measure) for variant in variants if measure.applies_to(variant.finished))
    return any(one is not None and math.isfinite(one.median) for one in found)


def most_used_up(variant: Variant) -> float:
    """The greatest share of the pack's energy that balancing lost in any seed, if that is a high one. Otherwise 0."""
    return max(map(used_up, variant.finished), default=0.0)


def _possible_capacity(variant: Variant) -> float | None:
    known = [run["final_possible_capacity_Ah"] for run in variant.finished if is_judged_on_charge(run)]
    return statistics.median(known) if known else None


def _notes_on_share(variant: Variant, beside: Sequence[Variant]) -> Iterator[str]:
    """What a usable share hides: a smaller capacity, and a pack that balancing has run down."""
    capacities = [capacity for capacity in map(_possible_capacity, beside) if capacity]
    if fade := max(map(notable_fade, variant.finished)):
        yield f"of a capacity that faded by {percent(fade, 2)}"
    elif capacities and min(capacities) < (1 - NEGLIGIBLE) * max(capacities):
        yield f"of {amount(_possible_capacity(variant), 'Ah', digits=3)}"
    if share := most_used_up(variant):
        yield f"using up {percent(share, 2)} of its energy"


def _value(variant: Variant, measure: Measure, beside: Sequence[Variant]) -> str:
    """The median, the worst seed, and whatever makes the value mean less than it seems to `beside` the others."""
    if variant.statistic(measure) is None:
        return "unknown"
    (median, worst), outcomes = variant.in_words(measure), count_outcomes(variant.runs)
    notes = [f"worst seed {worst}"] if worst else []
    if measure is USABLE:
        notes += _notes_on_share(variant, beside)
    notes += [name for name in ("harmed", "oscillating") if name in outcomes]
    if measure.name == LOSS.name and outcomes.keys().isdisjoint({"balanced", "harmed", "oscillating"}):
        notes.append("not balanced")
    return f"{median} ({', '.join(notes)})" if notes else median


def best_first(variants: Sequence[Variant], measure: Measure) -> list[Variant]:
    """By their medians. Those that lack the measure come last."""

    def badness(variant: Variant) -> tuple[bool, float]:
        median = found.median if (found := variant.statistic(measure)) else 0.0
        return found is None, -median if measure.more_is_better else median

    return sorted(variants, key=badness)


def _in_order(table: RunTable, along: Slice) -> list[Variant]:
    """Numbers keep their order, and choices go from the best in the main measure to the worst."""
    if along.is_numeric or not table.judged_measures:
        return along.variants
    return best_first(along.variants, table.judged_measures[0])


def measured_values(table: RunTable, along: Slice, measure: Measure) -> str:
    """A sentence with the measure at each value of the key."""
    if measure.name == TIME.name:
        return balancing(table, along)
    # A pack of capacitors has no capacity, which is not the same as a value that failed runs have left unknown.
    having = [one for one in _in_order(table, along) if one.statistic(measure) or not one.finished]
    groups, parts = grouped(along, having, lambda variant: _value(variant, measure, along.variants)), []
    for place, (value, variants) in enumerate(groups):
        names = name_values(table, along, variants, with_key=not place)
        parts.append(f"{value} with {names}" if names else value)
    listed = f"{', '.join(parts[:-1])}, and {parts[-1]}" if len(parts) > 1 else parts[0]
    return in_context(table, along, f"the {measure.title.lower()} is {listed}")


def _fate(variant: Variant) -> str:
    """What the pack does, as a verb."""
    counts = count_outcomes(variant.runs)
    if list(counts) == ["balanced"]:
        median, worst = variant.in_words(TIME)
        when = f"balances in {median}" if median != TIME.show(0.0) else "is balanced from the start"
        notes = [f"worst seed {worst}"] if worst else []
        if not is_battery(variant.runs[0]) and (share := most_used_up(variant)):  # else the capacity has this note
            notes.append(f"using up {percent(share, 2)} of its energy over the whole run")
        return f"{when} ({', '.join(notes)})" if notes else when
    if len(counts) == 1:
        end = max(run.get("simulated_time_s") or 0.0 for run in variant.runs)
        return _IN_EVERY_SEED[next(iter(counts))].format(end=amount(end, "s"))
    others = join([f"{count} {OUTCOMES[name]}" for name, count in counts.items() if name != "balanced"])
    return f"balances in {variant.balanced} of {len(variant.runs)} seeds ({others})"


def balancing(table: RunTable, along: Slice) -> str:
    """A sentence on whether the pack balances at each value of the key, and when."""
    parts = []
    for place, (fate, variants) in enumerate(grouped(along, _in_order(table, along), _fate)):
        names = name_values(table, along, variants, with_key=not place)
        parts.append(f"with {names}, {'it' if place else 'the pack'} {fate}" if names else f"the pack {fate}")
    return in_context(table, along, "; ".join(parts))


def whole_range(table: RunTable, measure: Measure) -> str:
    """A clause with the best and the worst variants of a grid, of which at least one has the measure."""
    ranked = [variant for variant in best_first(table.variants, measure) if variant.statistic(measure)]
    texts = {variant: _value(variant, measure, [ranked[0], ranked[-1]]) for variant in ranked}
    best, worst = texts[ranked[0]], texts[ranked[-1]]
    at_best, at_worst = ([one for one in table.variants if texts.get(one) == end] for end in (best, worst))
    if len(at_best) == len(table.variants):
        return f"the {measure.title.lower()} is {best} for every combination of the values"
    return (
        f"the {measure.title.lower()} is at best {best}, with {name_variants(table, at_best, most=1)}, "
        f"and at worst {worst}, with {name_variants(table, at_worst, most=1)}"
    )


def count_of_outcomes(table: RunTable) -> Iterator[str]:
    """Sentences that count all runs by how they ended."""
    counts = count_outcomes(table.runs)
    balanced = counts.pop("balanced", 0)
    yield f"{balanced} of {len(table.runs)} runs balanced."
    if counts:
        others = join([f"{count} {OUTCOMES[name]}" for name, count in counts.items()])
        yield f"Of the others, {others}." if balanced else f"Instead, {others}."
