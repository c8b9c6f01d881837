"""Study files: the packs, the keys to vary and the seeds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError, field_validator

from packemu.core.errors import SettingError
from packemu.core.paths import user_path
from packemu.core.settings import REQUIRED, Flag, Settings, Whole, key
from packemu.scenarios import bundled
from packemu.scenarios.documents import plain, read_document
from packemu.scenarios.files import inline_files
from packemu.scenarios.loading import Source, check_version, locate
from packemu.scenarios.problems import refusal
from packemu.scenarios.scenario import FORMAT_VERSION, FileRead, Scenario

MAX_RUNS = 100_000
"""In one sweep. Every run is checked, and kept in memory, before any starts."""

_SCENARIO = "A path relative to the study, a bundled name, or the scenario as a table."
_WITH_OWN_CASES = ("search_faults", "test_protection", "compare_balancers")


def dotted_keys(table: Any) -> Any:
    """TOML reads an unquoted `network.delay` as a table within a table. This makes it one key again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = isinstance(value, dict) and name in Scenario.model_fields
        flat |= {f"{name}.{part}": item for part, item in value.items()} if inner else {name: value}
    return flat


class Case(Settings):
    """Keys that change together. Cases are one more axis of the grid, in the column `case`."""

    name: str = key(REQUIRED, "Its name in the results.")
    scenario: Any = key(None, f"In `packs` only. {_SCENARIO} The study's own, if left out.")
    set: dict[str, Any] = key({}, "Scenario keys and their values.")

    _flat = field_validator("set", mode="before")(dotted_keys)


class Study(Settings):
    """Every combination of `packs`, `vary`, `vary_alone` and `cases` runs with every seed.

    A value may be `"null"`, which removes the key, or a multiple of another key, such as `"10 * controller.period"`.
    It may also be a multiple of `module_count`.
    For `sensors.spans` it may be a pattern that repeats along the string, such as `"1, 2-4, ..."`.
    """

    format_version: Whole = key(FORMAT_VERSION, "The version of this file format.", ge=1)
    name: str | None = key(None, "For the report and its folder. The file's name, if left out.")
    description: str = key("", "A line on what the study asks.")
    scenario: Any = key(None, f"{_SCENARIO} Required, unless each of `packs` has its own.")
    packs: list[Case] = key(
        [], "Several packs, written like `cases`, in the column `pack`. What does not fit one is left out for it."
    )
    seeds: Whole = key(1, "How many seeds, counted up from the scenario's own.", ge=1, le=MAX_RUNS)
    set: dict[str, Any] = key({}, "Scenario keys that are changed for every run.")
    defaults: dict[str, Any] = key({}, "Whole tables of a scenario, such as `ageing`, for a pack that lacks them.")
    vary: dict[str, list[Any]] = key({}, "Scenario keys, each with a list of values.")
    vary_alone: dict[str, list[Any]] = key(
        {}, "Like `vary`, but one key at a time, while the others of this table keep their first values."
    )
    cases: list[Case] = key([], "Named sets of keys that change together.")
    search_faults: Flag = key(
        False,
        "In place of `cases`: try every type of event that fits the pack, one at a time, at several places, sizes and "
        "times, and some wrong data sheets. Each run gets its baseline, and its type in the column `fault`.",
    )
    test_protection: Flag = key(
        False,
        "In place of `cases`: run [a test cycle](studies.md#what-protection-needs) with one setting or fault at a "
        "time. The column `trial` names the key that a run changes, and `value` and `fault` say how.",
    )
    map_stability: Flag = key(
        False,
        "Find [the longest stable delay](studies.md#where-is-a-controller-stable) for each value of the key in `vary`, "
        "which a key of `--vary` replaces. If `vary` lists no delays, they follow the tick and the duration.",
    )
    compare_balancers: Flag = key(
        False,
        "In place of `cases`: run [every circuit](studies.md#which-balancer) at one rating, and no balancer. "
        "The column `case` names each. Each run gets a baseline that has no idle draw.",
    )
    baseline: Flag = key(False, "Run each scenario with no balancer too, as `--baseline` does.")
    require: list[str] = key([], "Conditions, as for `--require`, which takes their place.")
    measures: list[str] = key(
        [],
        "The [measures](results.md#measures) that the answer gives, the main one first. The usual ones, if left out.",
    )
    for_batteries: str | None = key(None, "The study to suggest instead, when `--scenario` has battery cells.")

    _flat = field_validator("set", "vary", "vary_alone", mode="before")(dotted_keys)

    def check(self) -> None:
        """Raise a SettingError if the keys do not fit together."""
        for table, cases in (("packs", self.packs), ("cases", self.cases)):
            if len({case.name for case in cases}) < len(cases):
                raise SettingError(table, "has a name twice. Give each its own.")
        for number, case in enumerate(self.cases, 1):
            if case.scenario is not None:
                raise SettingError(f"cases[{number}].scenario", "is for packs only. Write this case as [[packs]].")
        kinds = [flag for flag in (*_WITH_OWN_CASES, "map_stability") if getattr(self, flag)]
        if len(kinds) > 1:
            raise SettingError(kinds[0], f"cannot be combined with {kinds[1]}. Remove one of the two.")
        if self.cases and kinds and kinds[0] in _WITH_OWN_CASES:
            raise SettingError("cases", f"cannot be combined with {kinds[0]}. Write each case as [[packs]].")
        if self.map_stability and self.vary_alone:
            raise SettingError("map_stability", "cannot be combined with vary_alone. Remove one of the two.")
        for name in self.vary.keys() & self.vary_alone.keys():
            raise SettingError(f"vary_alone.{name}", "is also in vary. Remove one of the two.")
        scenarios = {"scenario": self.scenario}
        scenarios |= {f"packs[{number}].scenario": pack.scenario for number, pack in enumerate(self.packs, 1)}
        for name, scenario in scenarios.items():
            if not isinstance(scenario, str | dict | None):
                raise SettingError(name, "must be a path, a bundled name or a table.")
        if self.scenario is None and not (self.packs and all(pack.scenario for pack in self.packs)):
            raise SettingError("scenario", "is missing. Add it.")


@dataclass(frozen=True)
class BaseScenario:
    """A scenario as it was written. It is not checked yet, because a study's keys may be what makes it valid."""

    document: dict[str, Any]
    origin: str
    """What errors call it."""
    folder: Path
    """What its paths are relative to."""
    files_read: tuple[FileRead, ...] = ()
    """The files whose data is in `document` already."""


def is_study(document: Mapping[str, Any]) -> bool:
    """Whether a file's content is a study, and not a scenario."""
    return "scenario" in document or ("cells" not in document and bool({"vary", "vary_alone", "packs"} & {*document}))


def study_file(name: str | os.PathLike[str]) -> Path | None:
    """The study of this path or bundled name; None if it is something else."""
    path = user_path(name)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on overlong names)
        return bundled.studies().get(str(name))
    return path if is_study(read_document(path)) else None


def read_base(source: Source, folder: Path | None = None) -> BaseScenario:
    """Read a scenario. If it has no folder of its own, paths are relative to `folder`, or else to the current one."""
    folder = (folder or Path.cwd()).absolute()
    if isinstance(source, Scenario):
        document = plain(source._written or source.as_table())
        return BaseScenario(document, source._origin, source._folder, tuple(source._files_read))
    if isinstance(source, Mapping):
        return BaseScenario(plain(source), "scenario", folder)
    path = locate(source, bundled.studies())
    document = {"name": path.stem, **plain(read_document(path))}
    if path.parent != bundled.LIBRARY:
        return BaseScenario(document, str(path), path.parent.absolute())
    inline_files(document, path.parent)
    return BaseScenario(document, str(source), folder)


def load_study(source: Source) -> tuple[Study, list[BaseScenario]]:
    """A study, and the scenario of each of its packs. A scenario alone is a study that varies nothing."""
    path = None if isinstance(source, Mapping | Scenario) else study_file(source)
    if path is not None:
        document, origin = {"name": path.stem, **read_document(path)}, str(source)
        folder = Path.cwd() if path in bundled.studies().values() else path.parent
    elif isinstance(source, Mapping) and is_study(source):
        document, origin, folder = plain(source), "study", Path.cwd()
    else:
        return Study(), [read_base(source)]
    try:
        check_version(document)
        study = Study.model_validate(document)
        study.check()
    except (SettingError, ValidationError) as error:
        raise refusal(origin, error) from None

    def base(scenario: str | dict[str, Any]) -> BaseScenario:
        if isinstance(scenario, dict):
            return BaseScenario(plain({"name": study.name, **scenario}), f"{origin}: scenario", folder.absolute())
        beside = user_path(scenario, path.parent if path else folder)
        return read_base(beside if scenario not in bundled.scenarios() or beside.is_file() else scenario, folder)

    return study, [base(pack.scenario or study.scenario) for pack in study.packs] or [base(study.scenario)]
