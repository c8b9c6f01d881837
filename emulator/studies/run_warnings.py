"""The warnings of a sweep's runs: each kind once, with the runs that gave it."""

import re
from collections.abc import Sequence
from typing import Any

from packemu.results.facts import Summary
from packemu.studies import axes
from packemu.studies.answer.phrases import MOST_NAMED

_FIGURES = re.compile(r"\d(?:[\d.e+-]|, ?\d)*(?: (?:\w{1,2}|days)\b)?")
"""Numbers with their units, and lists of numbers. Warnings that differ only in these are of one kind."""

Values = dict[str, Any]
"""Of a run's varied keys."""


def warnings_of_runs(runs: Sequence[tuple[Values, Summary]], varied: dict[str, str]) -> list[str]:
    """The most frequent kind comes first. `varied` has the unit of each varied key."""
    examples: dict[str, str] = {}
    givers: dict[str, list[Values]] = {}
    # The example of a warning on the peak current must be the worst, since parts are sized from it.
    for values, summary in sorted(runs, key=lambda run: -run[1].get("peak_current_A", 0.0)):
        kinds = {_FIGURES.sub("", warning): warning for warning in summary["warnings"]}
        examples = kinds | examples
        for kind in kinds:
            givers.setdefault(kind, []).append(values)

    every = [values for values, _ in runs]
    warnings = []
    for kind in sorted(givers, key=lambda kind: -len(givers[kind])):
        count = len(givers[kind])
        lead = f"In {count} runs, for example" if count > 1 else "In 1 run"
        which = _what_they_share(givers[kind], every, varied)
        warnings.append(f"{lead}: {examples[kind]} {which}".strip())
    return warnings


def _what_they_share(some: Sequence[Values], every: Sequence[Values], varied: dict[str, str]) -> str:
    """A sentence with the values of the keys that tell `some` runs from the others. It may be empty."""

    def settings(key: str, runs: Sequence[Values]) -> list[str]:
        in_order = sorted((values[key] for values in runs), key=lambda value: axes.rank(key, value))
        return list(dict.fromkeys(axes.setting(key, value, varied[key]) for value in in_order))

    clauses = []
    for key in varied:
        theirs = settings(key, some)
        if len(theirs) <= MOST_NAMED and theirs != settings(key, every):
            clauses.append(" or ".join(theirs))
    return f"This came only with {', and with '.join(clauses)}." if clauses else ""
