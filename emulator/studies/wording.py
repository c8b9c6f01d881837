"""The pieces from which a sweep's findings are written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from packemu.studies.axes import Slice
from packemu.studies.measures import LOSS, LOSS_WH, Measure
from packemu.studies.variants import Variant


@dataclass(frozen=True)
class Verdict:
    """An answer in a sentence, with the key and the measure whose plot shows it."""

    text: str
    key: str | None = None
    measure: Measure | None = None
    shows_a_difference: bool = False


def join(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."


def has_value(measure: Measure, variant: Variant) -> bool:
    """Whether the median over the seeds is a number."""
    return (found := measure.statistic(variant)) is not None and math.isfinite(found.median)


def is_behind(variant: Variant, along: Slice) -> bool:
    """Whether fewer of its seeds balanced than of some other variant."""
    return variant.balanced < max(other.balanced for other in along.variants)


def with_range(measure: Measure, variant: Variant, along: Slice) -> str:
    """The median and the range. A low loss may only mean that the pack was not balanced, so that is said instead."""
    median, extent = measure.in_words(variant)
    if (found := measure.statistic(variant)) is None:
        return "unknown"
    if math.isinf(found.most) or (measure in (LOSS, LOSS_WH) and is_behind(variant, along)):
        return f"{'not reached' if math.isinf(found.median) else median} ({variant.outcomes})"
    return f"{median} ({extent})" if extent else median


def ranked(along: Slice, measure: Measure) -> list[Variant]:
    """The variants that have this measure, with the best first."""
    medians = {variant: found.median for variant in along.variants if (found := measure.statistic(variant))}
    return sorted(medians, key=medians.__getitem__, reverse=measure.more_is_better)
