"""Turning a study into its runs. Every one is checked before any starts."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from packemu.core.errors import ScenarioError, suggest
from packemu.core.settings import check_count
from packemu.results.measures import MEASURES
from packemu.scenarios.documents import plain
from packemu.scenarios.loading import Source
from packemu.scenarios.study import MAX_RUNS, BaseScenario, Case, Study, load_study, read_base
from packemu.studies import stability
from packemu.studies.balancer_cases import refuse_own_circuit
from packemu.studies.conditions import parse_conditions
from packemu.studies.pack_runs import Grid, Keys, PackRuns, Run, check_size


@dataclass(frozen=True)
class SweepPlan:
    """A study's runs, all of which have been checked."""

    name: str
    description: str
    varied: dict[str, str]
    """Each varied key, with the SI unit of its values ("" for none)."""
    runs: list[Run]
    varied_alone: list[str]
    measures: list[str]
    notes: list[str]
    """What was left out, and why."""
    baseline: bool
    """Whether each run is compared with no balancer."""
    require: list[str]
    delay_key: str | None
    """In a map of stability: the varied key that is its delay."""
    compares_balancers: bool


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in vary.items():
        listed = [] if isinstance(values, str | Mapping) or not isinstance(values, Iterable) else list(values)
        if not listed:
            raise ScenarioError(f"vary: {name}: has no list of values. Give one, as in --vary {name}=A,B,C.")
        axes[name] = plain(listed)
    return axes


def _grid(study: Study, vary: Mapping[str, Iterable[Any]], seeds: int | None, set: Keys, adapt: bool) -> Grid:
    count = study.seeds if seeds is None else seeds
    check_count("--seeds", count, MAX_RUNS)
    if seeds is not None and "seed" in vary:
        raise ScenarioError("--seeds: the seed is also varied. Use one or the other.")
    axes = _axes({**{name: at for name, at in (study.vary | study.vary_alone).items() if name not in set}, **vary})
    listed_seeds = axes.pop("seed", None)
    changed = [*study.set, *set, *axes, *(name for case in (*study.packs, *study.cases) for name in case.set)]
    for inner, outer in itertools.product(changed, axes):
        if inner.startswith(f"{outer}."):
            raise ScenarioError(
                f"vary: {outer}: is varied as a whole, which would replace {inner}. Put that in each of its values."
            )
    together = {name: values for name, values in axes.items() if name not in study.vary_alone}
    alone = {name: values for name, values in axes.items() if name in study.vary_alone}
    return Grid(study, set, together, alone, listed_seeds if listed_seeds and seeds is None else count, adapt)


def _required(study: Study, require: Iterable[str] | None, named: str, *, has_baseline: bool) -> list[str]:
    given = [require] if isinstance(require, str) or not isinstance(require, Iterable | None) else list(require or ())
    origin = "--require" if given else f"{named}: require"
    return [one.text for one in parse_conditions(given or study.require, origin, has_baseline=has_baseline)]


def _without_an_unfit_key(
    grid: Grid, pack: Case, base: BaseScenario, named: str, asked_for: Iterable[str]
) -> tuple[str, PackRuns] | None:
    """A user's own pack may have a circuit for which one of the study's keys has no valid value."""
    for axis in [name for name in grid.together | grid.alone if name not in asked_for]:
        if (found := PackRuns(grid.without(axis), pack, base, named)).runs:
            return axis, found
    return None


def _refuse_what_fits_nowhere(packs: Sequence[PackRuns], vary: Iterable[str]) -> None:
    """A value that the user has just asked for is never left out of every pack."""
    fitting = [point for pack in packs for point in pack.fitting]
    for point, error in (unfit for pack in packs for unfit in pack.unfit):
        if any(all(at[name] != point[name] for at in fitting) for name in vary if name != "seed"):
            raise error


def make_plan(
    source: Source,
    vary: Mapping[str, Iterable[Any]] | None,
    seeds: int | None,
    set: Mapping[str, Any] | None,
    scenario: Source | None = None,
    *,
    baseline: bool = False,
    require: Iterable[str] | None = None,
) -> SweepPlan:
    """The arguments take the place of the study's own. A key that is `set` is no longer varied."""
    (study, bases), vary = load_study(source), _axes(vary or {})
    named = str(source) if isinstance(source, str | os.PathLike) else "the study"
    packs = study.packs or [Case(name="")]
    if scenario is not None:
        if study.scenario is None and not study.packs:
            raise ScenarioError(f"--scenario: {named} is a scenario itself. Name a study, or remove --scenario.")
        packs, bases = [Case(name="")], [read_base(scenario)]
    for name in study.measures:
        if name not in MEASURES:
            raise ScenarioError(f"{named}: measures: {name!r} is unknown. {suggest(name, MEASURES)}")
    baseline = bool(baseline or study.baseline or study.search_faults or study.compare_balancers)
    required = _required(study, require, named, has_baseline=baseline)
    delay_key = None
    if study.map_stability:
        delay_key = stability.choose_delay_key(study, vary, set or {}, named)
        study = stability.giving_way(study, vary, delay_key)
    if study.compare_balancers:
        refuse_own_circuit({**vary, **(set or {})}, named)
    adapt = scenario is not None or bool(study.packs) or study.compare_balancers
    grid = _grid(study, vary, seeds, dict(set or {}), adapt)
    check_size(grid.size() * len(packs), named)
    notes, by_pack = [], []
    for pack, base in zip(packs, bases, strict=True):
        own_grid = stability.with_delays(grid, delay_key, pack, base, named) if delay_key else grid
        check_size(own_grid.size() * len(packs), named)
        found = PackRuns(own_grid, pack, base, named)
        if not found.runs:
            error = found.unfit[0][1]
            if scenario is None or not (rescued := _without_an_unfit_key(own_grid, pack, base, named, vary)):
                raise error
            axis, found = rescued
            grid = grid.without(axis)
            notes.append(f"{axis} is not varied, because no value fits {base.origin}. ({found.reason(error)})")
        notes += found.notes()
        by_pack.append(found)
    _refuse_what_fits_nowhere(by_pack, vary)
    runs = [run for found in by_pack for run in found.runs]
    units = {name: unit for found in by_pack for name, unit in found.units.items() if unit}
    varied = {name: units.get(name, "") for name in runs[0].values if name != "seed"}
    if delay_key:
        stability.refuse_early_stop(runs, named)
        notes += stability.keys_to_try(runs) if vary.keys() <= {delay_key, "seed"} else ()
    first = runs[0].scenario
    if scenario is not None and study.for_batteries and first.cells.model != "capacitor":
        advice = f"packemu sweep {study.for_batteries} --scenario {bases[0].origin}"
        notes.insert(0, f"The values of {named} were chosen for small capacitors. For battery cells, run: {advice}")
    name = f"{study.name} of {first.name}" if study.name and scenario is not None else study.name or first.name
    description = study.description if study.scenario or study.packs else first.description
    return SweepPlan(
        name=name,
        description=description,
        varied=varied,
        runs=runs,
        varied_alone=list(grid.alone),
        measures=study.measures,
        notes=notes,
        baseline=baseline,
        require=required,
        delay_key=delay_key if delay_key in varied else None,
        compares_balancers=study.compare_balancers,
    )
