"""The verdict and the findings of a sweep over a grid of values."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from packemu.results.measures import TIME, Measure
from packemu.results.wording import sentence
from packemu.studies import axes
from packemu.studies.answer import cautions, limits, seeds, values
from packemu.studies.table import RunTable, Slice

MOST_SLICES = 6
"""A verdict gives every value of up to this many. For more it gives the extremes, and the findings have the rest."""
MOST_LIMITS = 10
MORE_MEASURES = 2
"""After its leading measures, the verdict on a single slice gives this many."""


@dataclass(frozen=True)
class Finding:
    """What one slice of the grid shows."""

    subject: str
    sentences: list[str]


class GridAnswer:
    """Chooses the slices of a grid, and puts the sentences on them in order."""

    def __init__(self, table: RunTable) -> None:
        self._table = table
        by_key = {key: found for key in table.varied if key != axes.PACK and (found := table.slices(key))}
        by_key = by_key or {key: found for key in table.varied if (found := table.slices(key))}
        main_keys = [key for key in table.varied_alone if key in by_key] or sorted(by_key, key=self._weight)[:1]
        along_main_keys = [along for key in main_keys for along in by_key[key]]
        covered = {variant for along in along_main_keys for variant in along.variants}
        self.main = along_main_keys + [table.by_itself(one) for one in table.variants if one not in covered]
        """Between them, these have every variant."""
        others = [along for key, found in by_key.items() if key not in main_keys for along in found]
        self._all = self.main + [along for along in others if self._is_at_first_values(along)]
        self._choices = [along for along in self._all if along.key is not None and not along.is_numeric]
        self._chance = seeds.chance_for_each_claim(self._choices, table.judged_measures)

    def _weight(self, key: str) -> tuple[bool, bool, int]:
        """The main key is a map's delay, or the numeric one with the most values, or else any with the most."""
        found = self._table.values_of(key)
        return key != self._table.delay_key, not axes.is_numeric(found), -len(found)

    def _is_at_first_values(self, along: Slice) -> bool:
        """Whether the other numeric keys are at their easy or low end."""
        firsts = {key: found[0] for key in along.context if axes.is_numeric(found := self._table.values_of(key))}
        return all(along.context[key] == first for key, first in firsts.items())

    def _measures(self, along: Slice) -> list[Measure]:
        """Whether and when the pack balances is always said, even if it never does."""
        judged = [one for one in self._table.judged_measures if values.has_value(along.variants, one) or one is TIME]
        return judged if TIME in judged else [*judged, TIME]

    def _leading_measures(self, along: Slice) -> list[Measure]:
        """The main measure, and the time to balance. Where that is the main one and is missing, also the next."""
        first, *others = self._measures(along)
        if first is not TIME:
            return [first, TIME]
        return [TIME] if values.has_value(along.variants, TIME) else [TIME, *others[:1]]

    def _values(self, along: Slice, measures: Iterable[Measure]) -> list[str]:
        """Only the first sentence says which slice it is about."""
        slices = itertools.chain([along], itertools.repeat(replace(along, context={})))
        return [values.measured_values(self._table, *pair) for pair in zip(slices, measures, strict=False)]

    def _what_ran(self, slices: list[Slice]) -> list[str]:
        """Sentences on values that were not really tried."""
        said = [cautions.no_effect(self._table, along) for along in slices]
        said += [text for along in slices for text in cautions.rounding(self._table, along)]
        return [text for text in said if text]

    def _limits(self, slices: list[Slice]) -> list[str]:
        if not self._table.conditions:
            return []
        return [limits.what_meets(self._table, along) for along in slices]

    def _proofs(self, along: Slice) -> list[str]:
        if along not in self._choices:
            return []
        return list(seeds.proved_differences(self._table, along, self._table.judged_measures, self._chance))

    def _on_choices(self) -> list[str]:
        """What else differs between the choices, and which of their differences are more than chance."""
        if all(cautions.all_came_to_the_same(self._table, along) for along in self._choices):
            return []
        said = list(cautions.other_differences(self._table, self._choices[0]))
        proofs = [text for along in self._choices for text in self._proofs(along)]
        count, needed = max(len(one.runs) for one in self._table.variants), seeds.seeds_needed(self._chance)
        if count < needed:
            few = "one seed" if count == 1 else f"{count} seeds"
            return [
                *said,
                f"With {few}, a small difference between choices may be chance. --seeds {needed} can test it.",
            ]
        return [*said, *(proofs[:MOST_SLICES] or ["These seeds are not enough to show whether the choices differ."])]

    def _measured(self) -> Iterator[str]:
        table = self._table
        if len(self.main) == 1:
            along, leading = self.main[0], self._leading_measures(self.main[0])
            others = [measure for measure in self._measures(along) if measure not in leading]
            yield from self._values(along, leading)
            yield " ".join(self._values(along, others[:MORE_MEASURES]))
            return
        yield " ".join(self._ranges())
        if len(self.main) > MOST_SLICES:
            yield " ".join([*values.count_of_outcomes(table), "The table and the findings give every value."])
            return
        for along in self.main:
            yield " ".join(self._values(along, self._leading_measures(along)))

    def _ranges(self) -> Iterator[str]:
        """A sentence for each pack, since packs of different sizes cannot be ranked against each other."""
        table = self._table
        names = table.values_of(axes.PACK) if axes.PACK in table.varied else []
        packs = {f"for {name}, ": table.of_pack(name) for name in names} if len(names) > 1 else {"": table}
        for lead, pack in packs.items():
            for measure in [one for one in table.judged_measures if values.has_value(pack.variants, one)][:1]:
                yield sentence(lead + values.whole_range(pack, measure))

    def what_meets(self) -> list[str]:
        """The paragraphs on the conditions, if the sweep has any."""
        table, said = self._table, self._limits(self._all)
        doubts = list(limits.doubts_on_conditions(table))
        if len(said) <= 1:
            return [*doubts, *said]
        rest = "The findings in the report give the other limits." if said[MOST_LIMITS:] else ""
        meeting = f"{sum(map(limits.meets, table.variants))} of the {len(table.variants)} combinations of values"
        return [*doubts, f"{meeting} meet {limits.requirement(table)} in every seed.", *said[:MOST_LIMITS], rest]

    def verdict(self) -> Iterator[str]:
        """Its paragraphs, of which some may be empty."""
        table = self._table
        yield cautions.alarm(table)
        what_ran, answers = " ".join(self._what_ran(self._all)[:MOST_SLICES]), [*self.what_meets(), *self._measured()]
        # It leads only if it leaves nothing else to learn.
        place = 0 if all(cautions.all_came_to_the_same(table, along) for along in self.main) else 1
        in_order = [*answers[:place], what_ran, *answers[place:]]
        first, *others = [text for text in in_order if text] or [""]
        if first and (faults_of_all := cautions.faults_of_every_run(table)):
            first = f"Under {faults_of_all}, {first[0].lower()}{first[1:]}"
        yield f"{cautions.none_balanced(table)} {first}".strip()
        yield from others
        yield cautions.faults_and_suspects(table)
        yield cautions.stopped_early(table)
        yield " ".join(self._on_choices())

    def findings(self) -> list[Finding]:
        """For each slice, with every measure that is judged."""
        return [self._finding(along) for along in self._all if along.key or along.context]

    def _finding(self, slice_in_grid: Slice) -> Finding:
        table, along = self._table, replace(slice_in_grid, context={})
        sentences = [
            *self._what_ran([along]),
            *self._limits([along]),
            *self._values(along, self._measures(along)),
            *cautions.equal_results(table, along),
            *cautions.overload(table, along),
            *cautions.other_differences(table, along),
        ]
        if slice_in_grid in self._choices:
            sentences += seeds.proved_differences(table, along, table.judged_measures, self._chance)
        return Finding(" for ".join(filter(None, [along.key, table.settings(slice_in_grid.context)])), sentences)
