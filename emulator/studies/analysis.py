"""What a sweep's rows say: medians and spread over the seeds, with runs that never balance kept in sight."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from packemu.core.units import show

Row = dict[str, Any]

DELAY = "network.delay"
UNTIL_BALANCED = ("time_to_balance_s", "energy_lost_to_balance_J")
"""Measures that a run only has if it balanced. Without one, it counts as larger than any other."""


@dataclass(frozen=True)
class Statistic:
    """Over a variant's seeds. Infinity is "never balanced"."""

    median: float
    least: float
    most: float


@dataclass(frozen=True)
class Variant:
    """One point of the grid, with a row for each seed."""

    values: dict[str, Any]
    rows: list[Row]

    @property
    def finished(self) -> list[Row]:
        return [row for row in self.rows if row["complete"]]

    @property
    def balanced(self) -> int:
        return sum(row["time_to_balance_s"] is not None for row in self.finished)

    def statistic(self, measure: str) -> Statistic | None:
        """None if no finished run has this measure."""
        values = [row.get(measure) for row in self.finished]
        if measure in UNTIL_BALANCED:
            values = [math.inf if value is None else value for value in values]
        known = [value for value in values if value is not None]
        return Statistic(statistics.median(known), min(known), max(known)) if known else None


@dataclass(repr=False)
class Sweep:
    """`rows` has a dict a run: its varied keys, its seed and its summary's scalars."""

    name: str
    description: str
    varied: dict[str, str]
    """Each varied key, with the SI unit of its values ("" for none)."""
    rows: list[Row]
    warnings: list[str]
    """Each kind of warning that the runs gave, once, with how many runs gave it."""
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"Sweep(name={self.name!r}, varied={list(self.varied)}, runs={len(self.rows)})"

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    @cached_property
    def variants(self) -> list[Variant]:
        grouped: dict[str, Variant] = {}
        for row in self.rows:
            values = {key: row[key] for key in self.varied}
            grouped.setdefault(repr(values), Variant(values, [])).rows.append(row)
        return list(grouped.values())

    def label(self, key: str, value: Any) -> str:
        """A varied value for people to read: "200 ms"."""
        if isinstance(value, float):
            return show(value, self.varied[key], 4)
        return str(value).lower() if isinstance(value, bool) else str(value)

    @property
    def findings(self) -> list[str]:
        """The answers, in sentences."""
        failed = sum(not row["complete"] for row in self.rows)
        balanced = sum(variant.balanced for variant in self.variants)
        count = f"{balanced} of {len(self.rows)} runs balanced" + (f", and {failed} failed." if failed else ".")
        return [count, *self._largest_delays(), *self.never_means]

    @property
    def never_means(self) -> list[str]:
        """How long the runs that did not balance were given, if there are any."""
        never = [row for row in self.rows if row["complete"] and row["time_to_balance_s"] is None]
        ends = sorted(row["simulated_time_s"] for row in never)
        times = " to ".join(dict.fromkeys(show(end, "s", 4) for end in ends[:1] + ends[-1:]))
        return [f'"Never" means not by the end of the run, at {times}.'] if ends else []

    def _largest_delays(self) -> Iterator[str]:
        if DELAY not in self.varied:
            return
        lines: dict[str, list[Variant]] = {}
        for variant in sorted(self.variants, key=lambda variant: variant.values[DELAY]):
            others = [(key, value) for key, value in variant.values.items() if key != DELAY]
            name = ", ".join(
                self.label(*at) if isinstance(at[1], str) else f"{at[0]} {self.label(*at)}" for at in others
            )
            lines.setdefault(f"{name}: the" if name else "The", []).append(variant)
        for name, variants in lines.items():
            good = [variant.balanced == len(variant.rows) for variant in variants]
            delays = [self.label(DELAY, variant.values[DELAY]) for variant in variants]
            # A failed run says nothing of the delay, so only a finished one can count against it.
            bad = [variant.balanced < len(variant.finished) for variant in variants]
            failed = [delay for delay, works, fails in zip(delays, good, bad, strict=True) if not (works or fails)]
            unknown = f" Runs failed at {', '.join(failed)}, so nothing is known there." if failed else ""
            if not any(good):
                yield f"{name} pack did not balance with every seed at any delay tried.{unknown}"
                continue
            last = max(at for at, works in enumerate(good) if works)
            limit = next((f", and {delays[at]} does not" for at in range(last, len(bad)) if bad[at]), "")
            beyond = ", the longest tried" if last == len(good) - 1 else limit
            gaps = [delay for delay, fails in zip(delays[:last], bad, strict=False) if fails]
            between = f" Some seeds do not balance at {', '.join(gaps)}." if gaps else ""
            yield f"{name} largest delay that balances with every seed is {delays[last]}{beyond}.{between}{unknown}"
