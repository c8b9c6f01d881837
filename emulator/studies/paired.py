"""What the seeds support. Two variants share their seeds, so they are compared seed by seed."""

import math
import statistics
from dataclasses import dataclass

from packemu.studies.measures import Measure
from packemu.studies.variants import Variant

CHANCE = 0.05
"""How often a test may find what is not there."""
_LARGEST_LOG = math.log(10)
"""A ratio counts as at most ten times the level, or a tenth of it, so that "never" can enter a mean."""


def _ratio(above: float, below: float, *, unknown: float) -> float:
    if above == below:
        return unknown if math.isinf(above) else 1.0
    return above / below if below > 0 else math.inf


def _is_above_zero(logs: list[float], chance: float) -> bool:
    """By a sign test if every seed agrees and there are enough of them, and otherwise by Student's t-test."""
    from scipy.special import stdtrit  # slow to import

    if len(logs) < 2:
        return False
    if min(logs) > 0 and 0.5 ** len(logs) <= chance:
        return True
    error = statistics.stdev(logs) / math.sqrt(len(logs))
    return bool(statistics.fmean(logs) > stdtrit(len(logs) - 1, 1 - chance) * error)


def _logs(ratios: list[float], level: float) -> list[float]:
    return [min(math.log(max(ratio / level, math.exp(-_LARGEST_LOG))), _LARGEST_LOG) for ratio in ratios]


@dataclass(frozen=True)
class Comparison:
    """For each shared seed, the least and the most times worse that one variant is than another.

    The two differ where a run ended before it had balanced.
    """

    least: list[float]
    most: list[float]

    @classmethod
    def of(cls, variant: Variant, reference: Variant, measure: Measure) -> "Comparison":
        """How much worse `variant` is than `reference`. Seeds that failed in either are left out."""
        theirs, least, most = {row["seed"]: measure.bounds(row) for row in reference.finished}, [], []
        for row in variant.finished:
            above, below = measure.bounds(row), theirs.get(row["seed"])
            if above is not None and below is not None:
                above, below = (below, above) if measure.more_is_better else (above, below)
                least.append(_ratio(above[0], below[1], unknown=0.0))
                most.append(_ratio(above[1], below[0], unknown=math.inf))
        return cls(least, most)

    def is_beyond(self, level: float) -> bool:
        """Whether the seeds show a ratio above `level`."""
        return _is_above_zero(_logs(self.least, level), CHANCE)

    def is_within(self, level: float) -> bool:
        """Whether the seeds show a ratio below `level`."""
        return _is_above_zero([-log for log in _logs(self.most, level)], CHANCE)

    def is_worse(self) -> bool:
        """Whether the seeds show it to be worse, by more than rounding. The test is two-sided."""
        return _is_above_zero(_logs(self.least, 1.0001), CHANCE / 2)
