"""Turning a study into its runs. Every one is checked before any starts."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from packemu import __version__
from packemu.agents.shipping import fingerprint
from packemu.core.errors import ScenarioError
from packemu.core.settings import Settings, unit_of
from packemu.scenarios.documents import key_parts, plain
from packemu.scenarios.loading import Source, load
from packemu.scenarios.scenario import Scenario
from packemu.scenarios.study import Case, load_study

MAX_RUNS = 100_000


@dataclass(frozen=True)
class Run:
    id: str
    """A digest of everything that decides its numbers."""
    values: dict[str, Any]
    """Its varied keys, and its seed."""
    scenario: Scenario


@dataclass(frozen=True)
class SweepPlan:
    name: str
    description: str
    varied: dict[str, str]
    runs: list[Run]


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _resolved(scenario: Scenario, dotted: str, written: Any) -> tuple[Any, str]:
    """A varied key's value for the table, and its unit: an SI number if it is one, or else text."""
    value: Any = scenario
    unit = None
    for part in key_parts(dotted):
        if isinstance(value, Settings):
            fields = {field.alias or name: (name, field) for name, field in type(value).model_fields.items()}
            if part not in fields:  # a part of a file's settings, which reading the file has replaced
                value = None
                break
            value, unit = getattr(value, fields[part][0]), unit_of(fields[part][1])
        elif isinstance(value, list):
            value = value[int(part) - 1] if part.isdecimal() else None
        else:
            value = value.get(part) if isinstance(value, dict) else None
    if isinstance(value, bool | int | float | str):
        return value, unit.symbol if unit else ""
    return written if isinstance(written, str) else json.dumps(plain(written), default=str), ""


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in vary.items():
        listed = [] if isinstance(values, str | Mapping) or not isinstance(values, Iterable) else list(values)
        if not listed:
            raise ScenarioError(f"vary: {name}: has no list of values. Give one, as in --vary {name}=A,B,C.")
        axes[name] = plain(listed)
    return axes


def make_plan(
    source: Source, vary: Mapping[str, Iterable[Any]] | None, seeds: int | None, set: Mapping[str, Any] | None
) -> SweepPlan:
    """The arguments take the place of the study's own. A key that is `set` is no longer varied."""
    study, base = load_study(source)
    named = source if isinstance(source, str | os.PathLike) else "the study"
    fixed = {**study.set, **(set or {})}
    axes = _axes({**{name: values for name, values in study.vary.items() if name not in (set or {})}, **(vary or {})})
    count = study.seeds if seeds is None else seeds
    if not isinstance(count, int) or count < 1:
        raise ScenarioError(f"--seeds: is {count!r}. Use a whole number, 1 or more.")
    if seeds is not None and "seed" in (vary or {}):
        raise ScenarioError("--seeds: the seed is also varied. Use one or the other.")
    if seeds is not None:
        axes.pop("seed", None)
    for inner, outer in itertools.product([*fixed, *axes, *(name for case in study.cases for name in case.set)], axes):
        if inner.startswith(f"{outer}."):
            raise ScenarioError(
                f"vary: {outer}: is varied as a whole, which would replace {inner}. Put that in each of its values."
            )
    first = load(base, {"seed": fixed["seed"]}).seed if "seed" in fixed else base.seed
    chosen_seeds = axes.pop("seed", range(first, first + count))
    cases = study.cases or [Case(name="")]
    if (total := math.prod(map(len, axes.values())) * len(cases) * len(chosen_seeds)) > MAX_RUNS:
        raise ScenarioError(f"{study.name}: has {total:,} runs, over the limit of {MAX_RUNS:,}. Vary less at once.")
    varied, runs = dict.fromkeys(axes, "") | ({"case": ""} if study.cases else {}), []
    seen: dict[str, str] = {}
    code = cache(fingerprint)
    for written, case, seed in itertools.product(itertools.product(*axes.values()), cases, chosen_seeds):
        point = dict(zip(axes, written, strict=True))
        which = ", ".join([*(f"{name}={value}" for name, value in point.items()), *filter(None, [case.name])])
        try:
            scenario = load(base, {**study.set, **case.set, **(set or {}), **point, "seed": seed})
        except ScenarioError as error:
            raise ScenarioError(f"{error}\n(in the run of {named} with {which or f'seed {seed}'})") from None
        values = {}
        for name, value in point.items():
            values[name], unit = _resolved(scenario, name, value)
            varied[name] = varied[name] or unit
        values |= ({"case": case.name} if study.cases else {}) | {"seed": scenario.seed}
        if (key := digest(values)) in seen:
            raise ScenarioError(f"vary: {which} is the same run as {seen[key]}. Give each value once.")
        seen[key] = which
        runs.append(Run(digest([__version__, scenario.as_table(), code(scenario.controller_class)]), values, scenario))
    return SweepPlan(study.name or base.name, study.description, varied, runs)
