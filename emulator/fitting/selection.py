"""Choosing the simplest cell that fits the logs as well as the most detailed one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from packemu.fitting.parameters import Values
from packemu.fitting.solver import Problem, Solution
from packemu.fitting.structure import Structure

Candidate = tuple[Structure, Values]

TOLERANCE = 1.05
"""A part is left out if no log's error grows by more than this factor without it."""


def _without_axis(name: str) -> Callable[[Solution], Iterator[Candidate]]:
    def candidates(solution: Solution) -> Iterator[Candidate]:
        if len(getattr(solution.structure, name)) == 1:
            return
        values = dict(solution.values)
        if name == "current":
            values["bend"] = np.empty(0)
        else:
            axis = 1 if name == "temperature" else 2
            values["resistance"] = np.median(values["resistance"], axis=axis, keepdims=True)
        unused: dict[str, Any] = {name: np.zeros(1)}
        yield replace(solution.structure, **unused), values

    return candidates


def _without_hysteresis(solution: Solution) -> Iterator[Candidate]:
    if len(solution.structure.hysteresis):
        nothing = np.empty(0)
        values = {**solution.values, "half_gap": nothing, "hysteresis_rate": nothing}
        yield replace(solution.structure, hysteresis=nothing), values


def _with_a_pair_fewer(solution: Solution) -> Iterator[Candidate]:
    """Each pair in turn is merged into the next faster element, and the slowest is also simply left out."""
    count, values = solution.structure.elements, solution.values
    order = np.append(0, np.argsort(values["time_constant"]) + 1)[:count]
    for gone, merged in [*((pair, True) for pair in range(1, count)), *[(count - 1, False)] * (count > 1)]:
        ohms, seconds = values["resistance"][order], np.sort(values["time_constant"])
        if merged and gone > 1:
            shares = np.exp(np.median(ohms[gone - 1 : gone + 1], axis=(1, 2)))
            seconds[gone - 2] = np.average(seconds[gone - 2 : gone], weights=shares)
        if merged:
            ohms[gone - 1] = np.logaddexp(ohms[gone - 1], ohms[gone])
        fewer = {"resistance": np.delete(ohms, gone, axis=0), "time_constant": np.delete(seconds, gone - 1)}
        if values["bend"].size:
            fewer["bend"] = np.delete(values["bend"][order], gone)
        yield replace(solution.structure, elements=count - 1), {**values, **fewer}


_SIMPLIFICATIONS = (
    ("the dependence on current", _without_axis("current")),
    ("the dependence on state of charge", _without_axis("soc")),
    ("the dependence on temperature", _without_axis("temperature")),
    ("the hysteresis", _without_hysteresis),
    ("each RC pair", _with_a_pair_fewer),
)
STAGES = 2 + len(_SIMPLIFICATIONS)


def simplest(problem: Problem, richest: Structure, announce: Callable[[str], None]) -> Solution:
    """Fit `richest`, and then leave out each part that the logs do not need. Announces `STAGES` stages.

    Meanwhile the slow curves keep the corrections that the richest cell gave them, which else would hide a loss.
    """
    announce("fitting the curve and the resistances")
    best = problem.solve(richest, None, steps=40)
    allowed = TOLERANCE * best.errors
    for part, candidates in _SIMPLIFICATIONS:
        announce(f"testing whether the logs need {part}")
        while starts := [problem.solve(*candidate, steps=1, correct_logs=False) for candidate in candidates(best)]:
            start = min(starts, key=lambda solution: np.max(solution.errors / allowed))
            simpler = problem.solve(start.structure, start.values, steps=10, correct_logs=False)
            if np.any(simpler.errors > allowed):
                break
            best = simpler
    announce("finishing the fit")
    return problem.solve(best.structure, best.values, steps=20)
