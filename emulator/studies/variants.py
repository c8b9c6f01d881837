"""A sweep's rows, grouped by their varied keys, and how each run ended."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

Row = dict[str, Any]

OUTCOMES = {
    "balanced": "balanced",
    "unfinished": "had not finished",
    "stalled": "stalled",
    "diverged": "diverged",
    "unknown": "did not balance",
    "failed": "failed",
}
"""How a run can end, in the words of a finding. A row that was saved without an `outcome` is given no cause."""

_UNTIL_BALANCED = (
    "time_to_balance_s",
    "time_to_soc_balance_s",
    "time_to_capacity_balance_s",
    "energy_lost_to_balance_J",
    "energy_lost_to_soc_balance_J",
)


def is_judged_on_charge(row: Row) -> bool:
    """True for battery cells, unless the row was saved before packemu recorded their spread of charge."""
    return row.get("final_soc_spread") is not None


def time_to_balance(row: Row) -> float | None:
    """Capacitors are judged by voltage, and battery cells by charge or by usable capacity, whichever comes first."""
    if not is_judged_on_charge(row):
        return row.get("time_to_balance_s")
    times = [row.get("time_to_soc_balance_s"), row.get("time_to_capacity_balance_s")]
    return min((time for time in times if time is not None), default=None)


def outcome(row: Row) -> str:
    """One of OUTCOMES."""
    if not row["complete"]:
        return "failed"
    if time_to_balance(row) is not None:
        return "balanced"
    return str(row["outcome"]) if row.get("outcome") in ("unfinished", "stalled", "diverged") else "unknown"


def count_outcomes(rows: Iterable[Row]) -> dict[str, int]:
    """How many runs had each outcome that occurs, in the order of OUTCOMES."""
    counts = Counter(map(outcome, rows))
    return {name: counts[name] for name in OUTCOMES if counts[name]}


@dataclass(frozen=True)
class Statistic:
    """Over a variant's seeds. Infinity is "not balanced"."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Statistic | None":
        """None if no value is known."""
        known = [value for value in values if value is not None]
        return cls(statistics.median(known), min(known), max(known)) if known else None


@dataclass(frozen=True, eq=False)
class Variant:
    """One point of the grid, with a row for each seed."""

    values: dict[str, Any]
    rows: list[Row]

    @property
    def finished(self) -> list[Row]:
        """The rows of the runs that did not fail."""
        return [row for row in self.rows if row["complete"]]

    @property
    def balanced(self) -> int:
        """How many seeds balanced."""
        return count_outcomes(self.rows).get("balanced", 0)

    @property
    def outcomes(self) -> str:
        """In words, as in "1 of 3 balanced, 2 stalled"."""
        counts = count_outcomes(self.rows)
        others = [f"{count} {OUTCOMES[name]}" for name, count in counts.items() if name not in ("balanced", "unknown")]
        return ", ".join([f"{self.balanced} of {len(self.rows)} balanced", *others])

    def count(self, column: str) -> str:
        """A count of parts, or its range over the seeds. The controller "none" stands for having no balancer."""
        if column != "sensor_count" and any(row.get("controller_type") == "none" for row in self.rows):
            return "0"
        if (found := self.statistic(column)) is None:
            return "–"
        return f"{found.least:g}" + (f" to {found.most:g}" if found.most > found.least else "")

    def statistic(self, column: str) -> Statistic | None:
        """Of one column. Where only a balanced run has a value, the others count as larger than any."""
        missing = math.inf if column in _UNTIL_BALANCED else None
        return Statistic.of(missing if row.get(column) is None else row[column] for row in self.finished)
