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
    "energy_lost_to_balance_J",
    "energy_lost_to_soc_balance_J",
)


def is_judged_on_charge(row: Row) -> bool:
    """True for battery cells, unless the row was saved before packemu recorded their spread of charge."""
    return row.get("final_soc_spread") is not None


def time_to_balance(row: Row) -> float | None:
    """By state of charge for battery cells, and by voltage for capacitors."""
    return row.get("time_to_soc_balance_s" if is_judged_on_charge(row) else "time_to_balance_s")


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
        others = [
            (name, count) for name, count in count_outcomes(self.rows).items() if name not in ("balanced", "unknown")
        ]
        return ", ".join(
            [f"{self.balanced} of {len(self.rows)} balanced", *(f"{n} {OUTCOMES[at]}" for at, n in others)]
        )

    def statistic(self, column: str) -> Statistic | None:
        """Of one column. Where only a balanced run has a value, the others count as larger than any."""
        missing = math.inf if column in _UNTIL_BALANCED else None
        return Statistic.of(missing if row.get(column) is None else row[column] for row in self.finished)
