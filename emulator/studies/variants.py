"""The runs of a sweep that differ only in their seeds."""

import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from packemu.results.facts import OUTCOMES, Summary, has_balancer, outcome
from packemu.results.measures import Measure


def count_outcomes(runs: Iterable[Summary]) -> dict[str, int]:
    """How many runs had each outcome that occurs, the worst first."""
    counts = Counter(map(outcome, runs))
    return {name: counts[name] for name in OUTCOMES if counts[name]}


@dataclass(frozen=True)
class Statistic:
    """Of one measure over a variant's seeds. Infinity is "not balanced"."""

    median: float
    best: float
    worst: float
    worst_seed: int


@dataclass(frozen=True, eq=False)
class Variant:
    """One point of the grid."""

    values: dict[str, Any]
    runs: list[Summary]
    """For each seed, the lowest first: the run's row and its summary in one, with its varied keys under "values"."""

    @property
    def finished(self) -> list[Summary]:
        """The runs that did not fail."""
        return [run for run in self.runs if run["complete"]]

    @property
    def balanced(self) -> int:
        """How many seeds balanced."""
        return count_outcomes(self.runs).get("balanced", 0)

    @property
    def meeting(self) -> int:
        """How many seeds meet the sweep's conditions."""
        return sum(run["meets"] for run in self.runs)

    @property
    def outcomes(self) -> str:
        """In words, as in "1 of 3 balanced, 2 stalled", or "stalled" for one seed."""
        counts = count_outcomes(self.runs)
        if len(self.runs) == 1:
            return next(iter(counts))
        others = [f"{count} {name}" for name, count in counts.items() if name != "balanced"]
        return ", ".join([f"{self.balanced} of {len(self.runs)} balanced", *others])

    def count(self, column: str) -> str:
        """A count of parts, or its range over the seeds. With no balancer, only sensors count."""
        if column != "sensor_count" and not all(map(has_balancer, self.runs)):
            return "0"
        if not (counts := [run[column] for run in self.finished if run.get(column) is not None]):
            return "–"
        return f"{min(counts)}" + (f" to {max(counts)}" if max(counts) > min(counts) else "")

    def statistic(self, measure: Measure) -> Statistic | None:
        """Over the seeds that did not fail. None if none has this measure."""
        values = {run["seed"]: value for run in self.finished if (value := measure.value(run)) is not None}
        if not values:
            return None
        worst_first = sorted(values, key=values.__getitem__, reverse=not measure.more_is_better)
        worst, best = worst_first[0], worst_first[-1]
        return Statistic(statistics.median(values.values()), values[best], values[worst], worst)

    def in_words(self, measure: Measure) -> tuple[str, str]:
        """The median, and the worst seed's value if that reads differently."""
        if (found := self.statistic(measure)) is None:
            return "–", ""
        median, worst = measure.show(found.median), measure.show(found.worst)
        return median, "" if worst == median else worst
