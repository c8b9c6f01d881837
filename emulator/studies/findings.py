"""A sweep's answers, in sentences."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from packemu.core.units import show
from packemu.studies.axes import BIT_RATE, Slice, slices
from packemu.studies.limits import FINE_LEVEL, LEVELS, Limit, find_limit
from packemu.studies.measures import BUS_LOAD, LOSS, LOSS_WH, TIME, TRAFFIC, Measure, judged_measures, traffic_matters
from packemu.studies.paired import Comparison
from packemu.studies.variants import OUTCOMES, Variant, count_outcomes, is_judged_on_charge, outcome

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep

MOST_NAMED = 4


@dataclass(frozen=True)
class Finding:
    """What one slice of the grid shows."""

    subject: str
    sentences: list[str]


@dataclass(frozen=True)
class Verdict:
    """An answer in a sentence, with the key and the measure whose plot shows it."""

    text: str
    key: str | None = None
    measure: Measure | None = None
    shows_a_difference: bool = False


def _join(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _with_range(measure: Measure, variant: Variant, along: Slice) -> str:
    """A low loss may only mean that the pack was not balanced, so that is said where other variants did balance."""
    median, extent = measure.in_words(variant)
    if (found := measure.statistic(variant)) is None:
        return "unknown"
    is_behind = variant.balanced < max(other.balanced for other in along.variants)
    if math.isinf(found.most) or (is_behind and measure in (LOSS, LOSS_WH)):
        return f"{'not reached' if math.isinf(found.median) else median} ({variant.outcomes})"
    return f"{median} ({extent})" if extent else median


def _has_value(measure: Measure, variant: Variant) -> bool:
    return (found := measure.statistic(variant)) is not None and math.isfinite(found.median)


class Findings:
    """`verdict` is the main answer, `summary` has the other answers and the `overview`, and `details` the rest."""

    def __init__(self, sweep: "Sweep") -> None:
        self._sweep = sweep
        self._measures = judged_measures(sweep.shown_measures, sweep.measures)
        self._one_seed = all(len(variant.rows) == 1 for variant in sweep.variants)
        keys = [key for key in sweep.varied if key != "pack"] if self._measures else []
        self._slices = {key: found for key in keys if (found := slices(sweep.variants, key))}
        self.overview = list(self._overview())
        self.details = [self._finding(along) for found in self._slices.values() for along in found]
        self.verdict, *others = self._verdicts() or [Verdict(self.overview[0])]
        self.summary = [*(one.text for one in others), *(line for line in self.overview if line != self.verdict.text)]

    def _overview(self) -> Iterator[str]:
        rows = self._sweep.rows
        counts = count_outcomes(rows)
        failed = f", and {counts['failed']} failed" if "failed" in counts else ""
        yield f"{counts.get('balanced', 0)} of {len(rows)} runs balanced{failed}."
        meanings = {
            "unfinished": "had not finished: the cells were still coming together when the run ended, at {end}",
            "stalled": "stalled: the cells had stopped coming together",
            "diverged": "diverged: the cells were moving apart",
            "unknown": "had not balanced by the end of the run, at {end}. The saved results do not say why",
        }
        for name in [name for name in meanings if name in counts]:
            ends = sorted(row["simulated_time_s"] for row in rows if outcome(row) == name)
            end = " to ".join(dict.fromkeys(show(time, "s", 4) for time in (ends[0], ends[-1])))
            yield f"{counts[name]} run{'s' * (counts[name] > 1)} {meanings[name].format(end=end)}."
        if any(row.get("final_usable_capacity_Ah") is not None and not is_judged_on_charge(row) for row in rows):
            yield "These results judge battery cells by voltage, which can hide a spread of charge. Run them again."
        if self._slices and self._one_seed:
            yield "One seed cannot show whether a difference is more than chance. Add --seeds 5 to find out."
        elif self._slices:
            yield "Values are medians, with the range over the seeds. A difference is claimed at 95 % confidence."
        if len(self._slices) > 1 and any(found[0].is_numeric for found in self._slices.values()):
            yield "While one key is judged, any other numeric key is at its ideal value, or else at its first."

    def _context(self, along: Slice, but: str = "") -> str:
        return ", ".join(self._sweep.setting(key, value) for key, value in along.context.items() if key != but)

    def _label(self, along: Slice, place: int) -> str:
        return self._sweep.label(along.key, along.values[place])

    def _finding(self, along: Slice) -> Finding:
        sentences = list(self._along_numbers(along) if along.is_numeric else self._among_choices(along))
        return Finding(" for ".join(filter(None, [along.key, self._context(along)])), sentences)

    def _outcomes(self, along: Slice) -> Iterator[str]:
        """Neighbouring values with the same outcomes are named together."""
        parts = []
        places = range(len(along.variants))
        for counts, group in itertools.groupby(places, lambda place: count_outcomes(along.variants[place].rows)):
            labels = [self._label(along, place) for place in group]
            where = f"from {labels[0]} to {labels[-1]}" if along.is_numeric and len(labels) > 2 else None
            what = [f"{count} of {sum(counts.values())} {OUTCOMES[name]}" for name, count in counts.items()]
            if len(counts) == 1:
                what = [f"the {'run' if self._one_seed else 'runs'} {OUTCOMES[next(iter(counts))]}"]
            parts.append(f"{where or ('at ' if along.is_numeric else 'with ') + _join(labels)}, {_join(what)}")
        yield _sentence("; ".join(parts))
        for place in places:
            if (load := BUS_LOAD.statistic(along.variants[place])) and load.median > 100:
                yield f"At {self._label(along, place)} the bus is overloaded, at {BUS_LOAD.show(load.median)}."
                break

    def _time_scale(self, along: Slice) -> tuple[float, str] | None:
        """For a delay, a time by which it carries over to other packs, and what that time is."""
        if along.key.rpartition(".")[2] not in ("delay", "jitter"):
            return None
        if (bound := along.variants[0].statistic("least_time_to_soc_balance_s")) and bound.median > 0:
            return bound.median, "the least time in which its circuit could balance it"
        if (time := TIME.statistic(along.variants[0])) and 0 < time.median < math.inf:
            return time.median, f"its time to balance at {self._label(along, 0)}"
        return None

    def _multiples(self, along: Slice, *places: int) -> str:
        if (scale := self._time_scale(along)) is None or None in (values := [along.values[at] for at in places]):
            return ""
        return f" ({' to '.join(f'{value / scale[0]:.2g}' for value in values)} × the time scale)"

    def _where(self, limit: Limit, *, named: bool = False) -> str:
        """Between which values the limit lies, or how far the measure is known to stay within it."""
        along, key = limit.slice, f"{limit.slice.key} = " * named
        last = self._label(along, limit.within)
        if limit.beyond is not None:
            multiples = "" if named else self._multiples(along, limit.within, limit.beyond)
            return f"between {key}{last} and {self._label(along, limit.beyond)}{multiples}"
        numbers = [abs(value) for value in along.values if value is not None]
        rising = numbers[-1] > numbers[0] or (len(numbers) == 1 and along.key != BIT_RATE)
        way = "up to" if rising else "down to"
        return f"{way} {key}{last}{'' if named else self._multiples(along, limit.within)}"

    def _why_no_limit(self, limit: Limit) -> str:
        ideal, following = limit.slice.variants[0], limit.slice.variants[limit.within + 1]
        counts = count_outcomes([*ideal.rows, *following.rows])
        if limit.measure.so_far and counts.keys() & {"unfinished", "unknown"}:
            return "runs ended before they balanced, so that is only the end of the run"
        if "failed" in counts:
            return "runs failed, so nothing is known there"
        return "the seeds are too few or too far apart to tell"

    def _limit(self, limit: Limit) -> str:
        along = limit.slice
        if limit.beyond is not None:
            again = f", but not at {self._label(along, limit.recovers)}" if limit.recovers else ""
            return f"It {limit.change} {self._where(limit)}{again}."
        if limit.is_end_of_grid:
            return f"It {limit.no_change} {self._where(limit)}, which is only the end of the grid."
        if limit.within:
            return f"It {limit.no_change} {self._where(limit)}; beyond that, {self._why_no_limit(limit)}."
        return f"No limit can be given: {self._why_no_limit(limit)}."

    def _ends(self, along: Slice, measure: Measure) -> str:
        known = [place for place, variant in enumerate(along.variants) if measure.statistic(variant)]
        ends = dict.fromkeys((known[0], known[-1]))
        values = [f"{_with_range(measure, along.variants[at], along)} at {self._label(along, at)}" for at in ends]
        return f"{measure.title} is {', and '.join(values)}."

    def _along_numbers(self, along: Slice) -> Iterator[str]:
        yield from self._outcomes(along)
        if scale := self._time_scale(along):
            yield f"The pack's time scale is {show(scale[0], 's')}, which is {scale[1]}."
        for measure in self._measures:
            if not any(_has_value(measure, variant) for variant in along.variants):
                continue
            parts = [self._ends(along, measure)]
            levels = (FINE_LEVEL, *LEVELS) if measure.more_is_better else LEVELS
            for level in levels if _has_value(measure, along.variants[0]) else ():
                parts.append(self._limit(limit := find_limit(along, measure, level, one_seed=self._one_seed)))
                if limit.is_end_of_grid:
                    break
            best = self._ranked(along, measure)[0]
            if Comparison.of(along.variants[0], best, measure).is_worse():
                at = self._sweep.label(along.key, best.values[along.key])
                way, ideal = "higher" if measure.more_is_better else "lower", self._label(along, 0)
                parts.append(f"At {at} it is {way} than at {ideal}: {_with_range(measure, best, along)}.")
            yield " ".join(dict.fromkeys(parts))
        for measure in TRAFFIC:
            if measure not in self._measures and traffic_matters(measure, along.variants):
                yield self._ends(along, measure)

    def _ranked(self, along: Slice, measure: Measure) -> list[Variant]:
        """The best first."""
        medians = {variant: found.median for variant in along.variants if (found := measure.statistic(variant))}
        return sorted(medians, key=medians.__getitem__, reverse=measure.more_is_better)

    def _named(self, along: Slice, measure: Measure, variants: Sequence[Variant]) -> str:
        names = [
            self._sweep.setting(along.key, one.values[along.key])
            + (f" at {_with_range(measure, one, along)}" if _has_value(measure, one) else f" ({one.outcomes})")
            for one in variants[:MOST_NAMED]
        ]
        return _join(names + [f"{len(variants) - MOST_NAMED} more"] * (len(variants) > MOST_NAMED))

    def _comparison(self, along: Slice, measure: Measure) -> tuple[str, bool] | None:
        """A clause on which choice is best, and whether the seeds show any difference."""
        ranked = self._ranked(along, measure)
        if len(ranked) < 2 or not _has_value(measure, ranked[0]):
            return None
        title, (best, *others) = measure.title.lower(), ranked
        worse = [variant for variant in others if Comparison.of(variant, best, measure).is_worse()]
        level = [variant for variant in ranked if variant not in worse]
        if not worse:
            lead = (
                f"one seed gives this {title}" if self._one_seed else f"the seeds do not prove a difference in {title}"
            )
            return f"{lead}: {self._named(along, measure, level)}", False
        most = "highest" if measure.more_is_better else "lowest"
        tied = ", which the seeds do not tell apart" if len(level) > 1 else ""
        ahead = self._named(along, measure, worse[:1])
        return f"{title} is {most} for {self._named(along, measure, level)}{tied}; next comes {ahead}", True

    def _among_choices(self, along: Slice) -> Iterator[str]:
        yield from self._outcomes(along)
        traffic = [one for one in TRAFFIC if one not in self._measures and traffic_matters(one, along.variants)]
        for measure in (*self._measures, *traffic):
            if found := self._comparison(along, measure):
                yield _sentence(found[0])

    def _numeric_verdict(self, found: list[Slice]) -> Verdict | None:
        """On the first limit that any of these slices reaches."""
        limits = [
            find_limit(along, measure, LEVELS[0], one_seed=self._one_seed)
            for measure in self._measures
            for along in found
            if _has_value(measure, along.variants[0])
        ]
        if not limits:
            return None
        reached = [limit for limit in limits if limit.beyond is not None]
        first = min(reached or limits, key=lambda limit: (limit.beyond or 0, limit.is_end_of_grid, limit.within))
        where, title = self._where(first, named=True), first.measure.title.lower()
        if reached:
            text = f"{title} {first.change} {where}"
        elif first.is_end_of_grid:
            known = Counter(limit.measure.title.lower() for limit in limits)
            titles = [title for title, count in known.items() if count == max(known.values())]
            titles = ["every result"] if len(titles) == len(self._measures) > 1 else titles
            verb = "gets" if len(titles) == 1 else "get"
            text = f"{_join(titles)} {verb} less than {LEVELS[0]} % worse {where}, the end of the grid"
        elif first.within:
            text = f"{title} {first.no_change} {where}, and beyond that {self._why_no_limit(first)}"
        else:
            text = f"no limit on {first.slice.key} is known, because {self._why_no_limit(first)}"
        if len(found) > 1 and not first.is_end_of_grid:
            text += f" ({'first ' * bool(reached)}for {self._context(first.slice, but='pack')})"
        if "pack" in first.slice.context:
            text = f"for {first.slice.context['pack']}, {text}"
        return Verdict(text, first.slice.key, first.measure, bool(reached))

    def _choice_verdict(self, along: Slice) -> Verdict | None:
        """On the first measure in which the choices differ, or else on the first."""
        compared = [(found, measure) for measure in self._measures if (found := self._comparison(along, measure))]
        if not compared:
            return None
        (text, differs), measure = max(compared, key=lambda pair: pair[0][1])
        context = self._context(along)
        return Verdict(f"for {context}, {text}" if context else text, along.key, measure, differs)

    def _verdicts(self) -> list[Verdict]:
        """One for each key and pack. Differences that the seeds show come first, and limits before choices."""
        verdicts = []
        for found in sorted(self._slices.values(), key=lambda found: not found[0].is_numeric):
            for _, group in itertools.groupby(found, lambda along: along.context.get("pack")):
                of_pack = list(group)
                verdict = self._numeric_verdict(of_pack) if found[0].is_numeric else self._choice_verdict(of_pack[0])
                if verdict is not None:
                    lead = "on this one seed, " if self._one_seed and found[0].is_numeric else ""
                    verdicts.append(replace(verdict, text=_sentence(lead + verdict.text)))
        return sorted(verdicts, key=lambda verdict: not verdict.shows_a_difference)
