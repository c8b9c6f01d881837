"""Findings on a key whose values are choices: which is best, and which the seeds do not tell apart."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from packemu.studies.axes import Slice
from packemu.studies.measures import LOSS_WH, TRAFFIC, USABLE, Measure, traffic_matters
from packemu.studies.paired import Comparison
from packemu.studies.variants import Variant
from packemu.studies.wording import Verdict, has_value, join, ranked, sentence, with_range

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep

MOST_NAMED = 4


@dataclass(frozen=True)
class ChoiceFindings:
    """Writes them for the judged `measures` of one sweep."""

    sweep: "Sweep"
    measures: list[Measure]
    one_seed: bool

    def sentences(self, along: Slice) -> Iterator[str]:
        """One for each measure."""
        traffic = [one for one in TRAFFIC if one not in self.measures and traffic_matters(one, along.variants)]
        for measure in self.measures if self.sweep.measures else (*self.measures, *traffic):
            if found := self._comparison(along, measure):
                yield sentence(found[0])

    def verdicts(self, found: Sequence[Slice]) -> Iterator[Verdict]:
        """On the first measure in which the first slice's choices differ, and on the case that costs most capacity."""
        along = found[0]
        compared = [(said, one) for one in self.measures if (said := self._comparison(along, one, briefly=True))]
        if not compared:
            return
        # That a balancer which does nothing loses least is no answer.
        telling = [pair for pair in compared if pair[1] is not LOSS_WH or ranked(along, LOSS_WH)[0].balanced]
        (text, differs), measure = max(telling or compared, key=lambda pair: pair[0][1])
        yield Verdict(self._in_context(along, text), along.key, measure, differs)
        if along.key == "case" and USABLE in self.measures and measure is not USABLE:
            yield from self._greatest_fall(found)

    def _in_context(self, along: Slice, text: str) -> str:
        return f"for {self.sweep.settings(along.context)}, {text}" if along.context else text

    def _greatest_fall(self, found: Sequence[Slice]) -> Iterator[Verdict]:
        falls = [
            (statistics.median(fall.least), along, variant)
            for along in found
            for variant in along.variants[1:]
            if (fall := Comparison.of(variant, along.variants[0], USABLE)).is_beyond(1.01)
        ]
        if falls:
            _, along, variant = max(falls, key=lambda fall: fall[0])
            worst, first = (self._named(along, USABLE, [one]) for one in (variant, along.variants[0]))
            text = self._in_context(along, f"usable capacity falls most with {worst}, against {first}")
            yield Verdict(text, along.key, USABLE, shows_a_difference=True)

    def _named(self, along: Slice, measure: Measure, variants: Sequence[Variant], *, ranges: bool = True) -> str:
        def value(variant: Variant) -> str:
            is_plain = not ranges and measure is not LOSS_WH
            return measure.in_words(variant)[0] if is_plain else with_range(measure, variant, along)

        names = [
            self.sweep.setting(along.key, one.values[along.key])
            + (f" at {value(one)}" if has_value(measure, one) else f" ({one.outcomes})")
            for one in variants[:MOST_NAMED]
        ]
        return join(names + [f"{len(variants) - MOST_NAMED} more"] * (len(variants) > MOST_NAMED))

    def _comparison(self, along: Slice, measure: Measure, *, briefly: bool = False) -> tuple[str, bool] | None:
        """A clause on the best choice, and whether the seeds show any difference.

        `briefly` skips the worst choices, except for the first listed, which is usually the baseline.
        """
        order = ranked(along, measure)
        if len(order) < 2 or not has_value(measure, order[0]):
            return None
        title, (best, *others) = measure.title.lower(), order
        worse = [variant for variant in others if Comparison.of(variant, best, measure).is_worse()]
        level = [variant for variant in order if variant not in worse]
        if not worse:
            lead = (
                f"one seed gives this {title}" if self.one_seed else f"the seeds do not prove a difference in {title}"
            )
            return f"{lead}: {self._named(along, measure, level)}", False
        most = "highest" if measure.more_is_better else "lowest"
        tied = ", which the seeds do not tell apart" if len(level) > 1 else ""
        if briefly:
            skipped = [one for one in worse if order.index(one) < order.index(level[-1])]
            skipped += worse[:1] if measure.more_is_better else []  # the baseline alone would overstate the lead
            worse = list(dict.fromkeys([*skipped, along.variants[0] if along.variants[0] in worse else worse[0]]))
        ranges = not briefly or len(level) + len(worse) == 2
        first, second = (self._named(along, measure, at, ranges=ranges) for at in (level, worse))
        return f"{title} is {most} for {first}{tied}, against {second}", True
