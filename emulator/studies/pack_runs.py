"""The runs that a sweep's grid gives for one pack."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from packemu.agents.plugins import plugin_file
from packemu.agents.shipping import fingerprint
from packemu.core.errors import ScenarioError
from packemu.core.settings import MAX_INT64
from packemu.core.timeline import rounded_to_ticks
from packemu.results.scenario_files import compact_table
from packemu.results.wording import join
from packemu.scenarios.data_sheet import DATA_SHEET
from packemu.scenarios.documents import plain
from packemu.scenarios.scenario import Scenario
from packemu.scenarios.study import MAX_RUNS, BaseScenario, Case, Study
from packemu.studies.axes import CASE, FAULT, PACK
from packemu.studies.balancer_cases import BalancerCases
from packemu.studies.builder import Built, ScenarioBuilder, look_up
from packemu.studies.code_digest import code_digest
from packemu.studies.fault_search import NO_FAULT, FaultSearch
from packemu.studies.retyping import CIRCUIT
from packemu.studies.safety.trials import Trials
from packemu.studies.wrong_data_sheets import WRONG_DATA_SHEET, wrong_data_sheets

Keys = dict[str, Any]

MOST_UNFIT_NAMED = 5
_IN_WHOLE_TICKS = ("delay", "at", "until", "watchdog", "heartbeat", "duration")
"""The keys whose times are rounded up to ticks."""


@dataclass(frozen=True)
class Run:
    """One variant with one seed."""

    id: str
    """A digest of everything that decides its numbers."""
    values: Keys
    """Its varied keys, and its seed."""
    scenario: Scenario
    about: Keys
    """What the answer needs to know of it, and its summary does not say."""


@dataclass(frozen=True)
class Grid:
    """The study, after the arguments have taken the place of its own keys."""

    study: Study
    set: Keys
    together: dict[str, list[Any]]
    alone: dict[str, list[Any]]
    seeds: list[Any] | int
    """The seeds themselves, or how many there are."""
    adapt: bool
    """Whether what does not fit a pack is left out. Otherwise it is an error."""

    def points(self) -> list[Keys]:
        """The values of the varied keys, for each variant of one case."""
        first = {name: values[0] for name, values in self.alone.items()}
        singly = [first, *(first | {name: value} for name, values in self.alone.items() for value in values[1:])]
        combined = [dict(zip(self.together, at, strict=True)) for at in itertools.product(*self.together.values())]
        return [together | alone for together in combined for alone in singly]

    def size(self) -> int:
        """The runs for one pack, before any search for faults."""
        variants = math.prod(map(len, self.together.values())) * (1 + sum(len(at) - 1 for at in self.alone.values()))
        seeds = self.seeds if isinstance(self.seeds, int) else len(self.seeds)
        return variants * max(1, len(self.study.cases)) * seeds

    def without(self, axis: str) -> "Grid":
        """The same, but this key is not varied."""
        together, alone = (
            {name: at for name, at in axes.items() if name != axis} for axes in (self.together, self.alone)
        )
        return replace(self, together=together, alone=alone)


def digest(value: object) -> str:
    """A short digest of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def check_size(runs: int, named: str) -> None:
    """Refuse a sweep of too many runs."""
    if runs > MAX_RUNS:
        raise ScenarioError(f"{named}: has {runs:,} runs, over the limit of {MAX_RUNS:,}. Vary less at once.")


def _table_value(built: Built, dotted: str, written: Any) -> tuple[Any, str]:
    """A varied key's value for the table (an SI number, None if it is not set, or else text), and its unit."""
    value, unit = look_up(built.scenario, dotted)
    if dotted in built.dropped:
        return None, unit
    if isinstance(value, bool | int | float | str) or (value is None and written in (None, "null")):
        return value, unit
    return written if isinstance(written, str) else json.dumps(plain(written), default=str), ""


def _rounded_times(scenario: Scenario, values: Keys) -> Keys:
    """The varied times that run as longer ones. Jitter of half a tick or more spreads a delay over several ticks."""
    period, rounded = scenario.controller.period, {}
    for name, value in values.items():
        table, _, last = name.rpartition(".")
        if last in _IN_WHOLE_TICKS and isinstance(value, float):
            jitter = look_up(scenario, f"{table}.jitter")[0] if last == "delay" else None
            if (as_run := rounded_to_ticks(value, period)) and (jitter or 0.0) < period / 2:
                rounded[name] = as_run
    return rounded


def _describe(point: Keys) -> str:
    return ", ".join(value if name in (PACK, CASE) else f"{name}={value}" for name, value in point.items())


def _check_row(row: Keys, named: str) -> None:
    """Refuse a seed or a varied value that the table of runs cannot hold."""
    for name, value in row.items():
        if isinstance(value, int) and abs(value) > MAX_INT64:
            raise ScenarioError(f"{named}: {name}: reaches {value}. In a sweep, use a size of at most {MAX_INT64:,}.")


class PackRuns:
    """Builds and checks every run. `named` is what errors call the study."""

    def __init__(self, grid: Grid, pack: Case, base: BaseScenario, named: str) -> None:
        self.runs: list[Run] = []
        self.units: dict[str, str] = {}
        self.fitting: list[Keys] = []
        """The points that have runs, each with its case."""
        self.unfit: list[tuple[Keys, ScenarioError]] = []
        self._grid, self._pack, self._named = grid, pack, named
        self._base = replace(base, document=plain(grid.study.defaults) | base.document)
        set_by_cases = {name for case in grid.study.cases for name in case.set}
        set_by_cases |= {CIRCUIT} if grid.study.compare_balancers else set()
        self._builder = ScenarioBuilder(self._base, [*grid.together, *grid.alone], set_by_cases, grid.adapt)
        self._fingerprint = cache(fingerprint)
        self._seen: dict[str, Keys] = {}
        self._dropped: dict[str, set[str]] = {}
        """By circuit and controller."""
        self._not_tried: dict[str, ScenarioError] = {}
        """By the start of a sentence that names the event or the value."""
        self._changed_in_the_pack: list[str] = []
        cases: list[Case | None] = [*grid.study.cases] or [None]
        for point, case in itertools.product(grid.points(), cases):
            self._add_point(point, case)

    def _changes(self, point: Keys, case: Case | None) -> Keys:
        changes = {**self._grid.study.set, **self._pack.set, **(case.set if case else {})}
        own_events, added = self._base.document.get("events"), case.set.get("events") if case else None
        if self._grid.adapt and isinstance(own_events, list) and isinstance(added, list):
            changes["events"] = added + own_events
        return changes | self._grid.set | point

    def _with_each_seed(self, changes: Keys) -> list[Built]:
        if isinstance(seeds := self._grid.seeds, list):
            return [self._builder.build({**changes, "seed": seed}) for seed in seeds]
        first = self._builder.build(changes)
        return [first, *(self._builder.build({**changes, "seed": first.scenario.seed + n}) for n in range(1, seeds))]

    def _add_point(self, point: Keys, case: Case | None) -> None:
        labels, changes = {CASE: case.name} if case else {}, self._changes(point, case)
        try:
            seeds = self._with_each_seed(changes)
        except ScenarioError as error:
            if which := _describe(({PACK: self._pack.name} if self._pack.name else {}) | point | labels):
                error.args = (f"{error}\n(in the run of {self._named} with {which})",)
            if not self._grid.adapt:
                raise
            self.unfit.append((point | labels, error))
            return
        if self._grid.study.compare_balancers:
            self._add_balancers(point, seeds[0].scenario, changes)
            return
        self.fitting.append(point | labels)
        if self._grid.study.test_protection:
            self._add_trials(point, seeds, changes)
        elif self._grid.study.search_faults:
            self._add_variant(point, {FAULT: NO_FAULT, CASE: "no added fault"}, seeds)
            for labels, with_fault in self._faults(seeds[0].scenario, changes):
                self._add_variant(point, labels, self._with_each_seed(with_fault))
        else:
            self._add_variant(point, labels, seeds)

    def _add_balancers(self, point: Keys, pack: Scenario, changes: Keys) -> None:
        cases = BalancerCases(pack, self._grid.set | point)
        listed = list(cases)
        check_size(self._grid.size() * len(listed), self._named)
        self._changed_in_the_pack = list(cases.notes())
        for name, own in listed:
            labels = {CASE: name}
            try:
                seeds = self._with_each_seed({key: value for key, value in changes.items() if key not in own} | own)
            except ScenarioError as error:
                self.unfit.append((point | labels, error))
                continue
            self.fitting.append(point | labels)
            self._add_variant(point, labels, seeds)

    def _add_trials(self, point: Keys, seeds: list[Built], changes: Keys) -> None:
        def build(more: Keys) -> Built:
            return self._builder.build(changes | more)

        spare_seed = 1 + max(built.scenario.seed for built in seeds)
        trials = Trials(seeds[0].scenario, lambda more: build(more).scenario, [*self._grid.set, *point], spare_seed)
        listed = list(trials)
        check_size(self._grid.size() * len(listed), self._named)
        for trial in listed:
            runs = [build(trial.changes)] if "seed" in trial.changes else self._with_each_seed(changes | trial.changes)
            self._add_variant(point, trial.labels, runs, trials.about() | {"weak_cell": trial.weak_cell})
        self._not_tried |= trials.unfit

    def _faults(self, healthy: Scenario, changes: Keys) -> Iterator[tuple[Keys, Keys]]:
        """The labels and the changes for each fault. The pack keeps its own events."""

        def with_event(event: Keys) -> Keys:
            return changes | {"events": [*healthy._written.get("events", []), event]}

        search = FaultSearch(healthy, lambda event: self._builder.build(with_event(event)))
        sheets = wrong_data_sheets(healthy)
        check_size(self._grid.size() * (1 + len(search.faults) + len(sheets)), self._named)
        self._not_tried |= {f"The event {kind}": error for kind, error in search.unfit.items()}
        for fault in search.faults:
            yield {FAULT: fault.event["type"], CASE: fault.label}, with_event(fault.event)
        for wrong, sheet in sheets.items():
            labels = {FAULT: WRONG_DATA_SHEET, CASE: f"{WRONG_DATA_SHEET} ({wrong})"}
            others = {name: value for name, value in changes.items() if not name.startswith(DATA_SHEET)}
            yield labels, others | {DATA_SHEET: sheet}

    def _add_variant(self, point: Keys, labels: Keys, seeds: list[Built], about: Keys | None = None) -> None:
        first, dropped = seeds[0]
        values: Keys = {PACK: self._pack.name} if self._pack.name else {}
        for name, written in point.items():
            values[name], unit = _table_value(seeds[0], name, written)
            self.units[name] = self.units.get(name) or unit
        balancer = f"the circuit {first.circuit.type} with the controller {first.controller.type}"
        self._dropped.setdefault(balancer, set()).update(dropped)
        notes = {"rounded_to_ticks": _rounded_times(first, values), "plugin": plugin_file(first.controller_class)}
        about = (about or {}) | {name: value for name, value in notes.items() if value}
        # Two values may well come to the same for a small pack, or for a type that lacks their key.
        may_repeat = self._grid.adapt or not point.keys().isdisjoint(dropped)
        for scenario, _ in seeds:
            row = values | labels | {"seed": scenario.seed}
            _check_row(row, self._named)
            if (key := digest(row)) not in self._seen:
                self._seen[key] = point | labels
                identity = [code_digest(), compact_table(scenario), self._fingerprint(scenario.controller_class)]
                self.runs.append(Run(digest(identity), row, scenario, about))
            elif not may_repeat:
                which, other = (_describe(at) or f"seed {scenario.seed}" for at in (point | labels, self._seen[key]))
                raise ScenarioError(f"vary: {which} is the same run as {other}. Give each value once.")

    def reason(self, error: ScenarioError) -> str:
        """A refusal of one of this pack's scenarios, without the file's name."""
        return str(error).splitlines()[0].removeprefix(f"{self._base.origin}: ")

    def notes(self) -> Iterator[str]:
        """Sentences on the values, keys and types of event that were left out, and on what was assumed in files."""
        pack = self._pack.name or self._base.origin
        yield from dict.fromkeys(warning for run in self.runs for warning in run.scenario._assumed_in_files)
        yield from self._unfit_values(pack)
        yield from self._changed_in_the_pack
        for balancer, dropped in sorted(self._dropped.items()):
            if dropped and not self._grid.study.compare_balancers:  # that study is there to replace the balancer
                keys = join(sorted(dropped))
                yield f"These keys of {pack} do not apply to {balancer}, and were dropped there: {keys}."
        for what, error in self._not_tried.items():
            yield f"{what} was not tried on {pack}. ({self.reason(error).split(': ', 1)[-1]})"

    def _unfit_values(self, pack: str) -> Iterator[str]:
        """A sentence for each key with values that fit nowhere, and one for any other combinations that do not fit."""
        causes: dict[str | None, list[tuple[Keys, ScenarioError]]] = {}
        for point, error in self.unfit:
            key = next((name for name in point if all(at[name] != point[name] for at in self.fitting)), None)
            causes.setdefault(key, []).append((point if key is None else {key: point[key]}, error))
        for unfit in causes.values():
            names = list(dict.fromkeys(_describe(point) for point, _ in unfit))
            more = f"; and {len(names) - MOST_UNFIT_NAMED} more" if len(names) > MOST_UNFIT_NAMED else ""
            listed = "; ".join(names[:MOST_UNFIT_NAMED]) + more
            yield f"Left out, because it does not fit {pack}: {listed}. ({self.reason(unfit[0][1])})"
