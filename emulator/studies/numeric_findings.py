"""Findings on a numeric key: between which of its values each measure gets worse."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from packemu.core.units import show
from packemu.studies.axes import BIT_RATE, Slice
from packemu.studies.limits import Limit, find_limit, levels_of
from packemu.studies.measures import (
    BUS_LOAD,
    INITIAL_USABLE,
    TRAFFIC,
    USABLE,
    Measure,
    traffic_matters,
)
from packemu.studies.paired import Comparison
from packemu.studies.time_scale import as_multiples, time_scale
from packemu.studies.variants import count_outcomes
from packemu.studies.wording import Verdict, has_value, is_behind, join, ranked, with_range

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep


def _why_no_limit(limit: Limit) -> str:
    ideal, following = limit.slice.variants[0], limit.slice.variants[limit.within + 1]
    counts = count_outcomes([*ideal.rows, *following.rows])
    if limit.measure.so_far and counts.keys() & {"unfinished", "unknown"}:
        return "runs ended before they balanced, so that is only the end of the run"
    if "failed" in counts:
        return "runs failed, so nothing is known there"
    return "the seeds are too few or too far apart to tell"


@dataclass(frozen=True)
class NumericFindings:
    """Writes them for the judged `measures` of one sweep."""

    sweep: "Sweep"
    measures: list[Measure]
    one_seed: bool

    def sentences(self, along: Slice) -> Iterator[str]:
        """A few for each measure that the slice has."""
        for measure in self.measures:
            if any(has_value(measure, variant) for variant in along.variants):
                yield " ".join(dict.fromkeys(self._on_measure(along, measure)))
        if scale := time_scale(along):
            seconds = float(f"{scale.seconds:.3g}")
            yield f"The pack's time scale is {show(seconds, 's')}, which is {scale.meaning}."
        for place, variant in enumerate(along.variants):
            if (load := BUS_LOAD.statistic(variant)) and load.median > 100:
                yield f"At {self._label(along, place)} the bus is overloaded, at {BUS_LOAD.show(load.median)}."
                break
        for measure in () if self.sweep.measures else TRAFFIC:
            if measure not in self.measures and traffic_matters(measure, along.variants):
                yield self._ends(along, measure)

    def verdicts(self, found: Sequence[Slice]) -> Iterator[Verdict]:
        """On the first limit that any of these slices reaches, after the limit on usable capacity if there is one."""
        limits = [
            find_limit(along, measure, levels_of(measure)[0], one_seed=self.one_seed)
            for measure in self.measures
            for along in found
            if has_value(measure, along.variants[0])
        ]
        if not limits:
            return
        reached = [limit for limit in limits if limit.beyond is not None]
        first = min(reached or limits, key=lambda limit: (limit.beyond or 0, limit.is_end_of_grid, limit.within))
        where, title = self._where(first, named=True), first.measure.title.lower()
        main = next((one for one in reached if one.slice is first.slice and one.measure is USABLE), first)
        if main is not first:
            text = f"usable capacity {main.change} {self._where(main, named=True)}, and {title} {first.change} "
            text += self._where(first, multiples=False)
        elif reached:
            text = f"{title} {first.change} {where}"
        elif first.is_end_of_grid:
            known = Counter(f"{limit.measure.title.lower()} {limit.no_change}" for limit in limits)
            clauses = [clause for clause, count in known.items() if count == max(known.values())]
            text = f"{join(clauses)} {where}, the end of the grid"
        elif first.within:
            text = f"{title} {first.no_change} {where}, and beyond that {_why_no_limit(first)}"
        else:
            text = f"no limit on {first.slice.key} is known, because {_why_no_limit(first)}"
        context = dict(first.slice.context)
        pack = context.pop("pack", None)
        if len(found) > 1 and not first.is_end_of_grid:
            text += f" ({'first ' * bool(reached)}for {self.sweep.settings(context)})"
        text = "on this one seed, " * self.one_seed + (f"for {pack}, {text}" if pack else text)
        yield Verdict(text, first.slice.key, main.measure, bool(reached))

    def _label(self, along: Slice, place: int) -> str:
        return self.sweep.label(along.key, along.values[place])

    def _on_measure(self, along: Slice, measure: Measure) -> Iterator[str]:
        ideal, best = along.variants[0], ranked(along, measure)[0]
        yield self._ends(along, measure)
        if measure is USABLE and (start := INITIAL_USABLE.statistic(ideal)) and along.key.split(".")[0] != "cells":
            yield f"The pack starts with {USABLE.show(start.median)}."
        for level in levels_of(measure) if has_value(measure, ideal) else ():
            limit = find_limit(along, measure, level, one_seed=self.one_seed)
            if limit.beyond is not None or not (measure.more_is_better and level == 100):
                yield self._limit(limit)
            if limit.is_end_of_grid:
                break
        if (
            best is not along.variants[-1]
            and not is_behind(best, along)
            and Comparison.of(ideal, best, measure).is_worse()
        ):
            at, way = self._label(along, along.variants.index(best)), "higher" if measure.more_is_better else "lower"
            yield f"At {at} it is {way} than at {self._label(along, 0)}: {with_range(measure, best, along)}."

    def _where(self, limit: Limit, *, named: bool = False, multiples: bool = True) -> str:
        """Between which values the limit lies, or how far the measure is known to stay within it."""
        along, key = limit.slice, f"{limit.slice.key} = " * named
        last = self._label(along, limit.within)
        if limit.beyond is not None:
            scaled = as_multiples(along, limit.within, limit.beyond) if multiples and not named else ""
            return f"between {key}{last} and {self._label(along, limit.beyond)}{scaled}"
        numbers = [abs(value) for value in along.values if value is not None]
        rising = numbers[-1] > numbers[0] or (len(numbers) == 1 and along.key != BIT_RATE)
        return f"{'up to' if rising else 'down to'} {key}{last}{'' if named else as_multiples(along, limit.within)}"

    def _limit(self, limit: Limit) -> str:
        if limit.beyond is not None:
            again = f", but not at {self._label(limit.slice, limit.recovers)}" if limit.recovers else ""
            return f"It {limit.change} {self._where(limit)}{again}."
        if limit.is_end_of_grid:
            return f"It {limit.no_change} {self._where(limit)}, which is only the end of the grid."
        if limit.within:
            return f"It {limit.no_change} {self._where(limit)}; beyond that, {_why_no_limit(limit)}."
        return f"No limit of {limit.level} % can be given: {_why_no_limit(limit)}."

    def _ends(self, along: Slice, measure: Measure) -> str:
        """The measure at the ideal end, where it is worst, and at the other end if that is elsewhere."""
        known = [place for place, variant in enumerate(along.variants) if measure.statistic(variant)]
        worst = along.variants.index(ranked(along, measure)[-1])
        ends = dict.fromkeys((known[0], worst, known[-1]))
        values = [f"{with_range(measure, along.variants[at], along)} at {self._label(along, at)}" for at in ends]
        return f"{measure.title} is {join(values)}."
