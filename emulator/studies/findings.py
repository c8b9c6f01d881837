"""A sweep's answers, in sentences."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from packemu.core.units import show
from packemu.studies.axes import Slice, slices
from packemu.studies.choice_findings import ChoiceFindings
from packemu.studies.measures import judged_measures
from packemu.studies.numeric_findings import NumericFindings
from packemu.studies.variants import OUTCOMES, count_outcomes, is_judged_on_charge, outcome
from packemu.studies.wording import Verdict, has_value, join, sentence

if TYPE_CHECKING:
    from packemu.studies.analysis import Sweep

_MEANINGS = {
    "unfinished": "had not finished: the cells were still coming together when the run ended, at {end}",
    "stalled": "stalled: the cells had stopped coming together",
    "diverged": "diverged: the cells were moving apart",
    "unknown": "had not balanced by the end of the run, at {end}. The saved results do not say why",
}


@dataclass(frozen=True)
class Finding:
    """What one slice of the grid shows."""

    subject: str
    sentences: list[str]


class Findings:
    """`verdict` is the main answer and `answers` has the others. `overview` says how the runs ended and were judged."""

    def __init__(self, sweep: "Sweep") -> None:
        self._sweep = sweep
        self._measures = judged_measures(sweep.shown_measures, sweep.measures)
        self._one_seed = all(len(variant.rows) == 1 for variant in sweep.variants)
        keys = [key for key in sweep.varied if key != "pack"] if self._measures else []
        self._slices = {key: found for key in keys if (found := slices(sweep.variants, key))}
        self.overview = list(self._overview())
        self.details = [self._finding(along) for found in self._slices.values() for along in found]
        self.verdict, *others = self._verdicts() or [Verdict(self.overview[0])]
        self.answers = [one.text for one in others]
        self.remarks = [line for line in self.overview if line != self.verdict.text]
        """The overview, less what the verdict says."""

    def _writer(self, along: Slice) -> NumericFindings | ChoiceFindings:
        return (NumericFindings if along.is_numeric else ChoiceFindings)(self._sweep, self._measures, self._one_seed)

    def _overview(self) -> Iterator[str]:
        rows = self._sweep.rows
        counts = count_outcomes(rows)
        failed = f", and {counts['failed']} failed" if "failed" in counts else ""
        yield f"{counts.get('balanced', 0)} of {len(rows)} runs balanced{failed}."
        for name in [name for name in _MEANINGS if name in counts]:
            ends = sorted(row["simulated_time_s"] for row in rows if outcome(row) == name)
            end = " to ".join(dict.fromkeys(show(time, "s", 4) for time in (ends[0], ends[-1])))
            yield f"{counts[name]} run{'s' * (counts[name] > 1)} {_MEANINGS[name].format(end=end)}."
        if any(row.get("final_usable_capacity_Ah") is not None and not is_judged_on_charge(row) for row in rows):
            yield "These results judge battery cells by voltage, which can hide a spread of charge. Run them again."
        if self._slices and self._one_seed:
            yield "One seed cannot show whether a difference is more than chance. Add --seeds 5 to find out."
        elif self._slices:
            yield "Values are medians, with the range over the seeds. A difference is claimed at 95 % confidence."
        if len(self._slices) > 1 and any(found[0].is_numeric for found in self._slices.values()):
            yield "While one key is judged, any other numeric key is at its ideal value, or else at its first."

    def _finding(self, along: Slice) -> Finding:
        sentences = list(self._writer(along).sentences(along))
        is_timed = any(one.so_far and has_value(one, variant) for one in self._measures for variant in along.variants)
        if is_timed or not sentences or not self._sweep.measures:
            sentences.insert(0, self._outcomes(along))
        return Finding(" for ".join(filter(None, [along.key, self._sweep.settings(along.context)])), sentences)

    def _outcomes(self, along: Slice) -> str:
        """Neighbouring values with the same outcomes are named together."""
        parts = []
        for counts, group in itertools.groupby(along.variants, lambda variant: count_outcomes(variant.rows)):
            labels = [self._sweep.label(along.key, variant.values[along.key]) for variant in group]
            where = f"from {labels[0]} to {labels[-1]}" if along.is_numeric and len(labels) > 2 else None
            what = [f"{count} of {sum(counts.values())} {OUTCOMES[name]}" for name, count in counts.items()]
            if len(counts) == 1:
                what = [f"the {'run' if self._one_seed else 'runs'} {OUTCOMES[next(iter(counts))]}"]
            parts.append(f"{where or ('at ' if along.is_numeric else 'with ') + join(labels)}, {join(what)}")
        return sentence("; ".join(parts))

    def _verdicts(self) -> list[Verdict]:
        """For each key and pack. Differences that the seeds show come first: limits, then cases, then other choices."""
        verdicts = []
        for found in sorted(self._slices.values(), key=lambda found: (not found[0].is_numeric, found[0].key != "case")):
            for _, of_pack in itertools.groupby(found, lambda along: along.context.get("pack")):
                for verdict in self._writer(found[0]).verdicts(list(of_pack)):
                    verdicts.append(replace(verdict, text=sentence(verdict.text)))
        return sorted(verdicts, key=lambda verdict: not verdict.shows_a_difference)
