"""Study files: a scenario, the keys to vary and the seeds."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError, field_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Settings, Whole, key
from packemu.scenarios import bundled
from packemu.scenarios.documents import plain, read_document
from packemu.scenarios.loading import Source, build, check_version, load, locate
from packemu.scenarios.problems import refusal
from packemu.scenarios.scenario import FORMAT_VERSION, Scenario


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

    name: str = key(REQUIRED, "Its label.")
    set: dict[str, Any] = key({}, "Scenario keys and their values.")

    _flat = field_validator("set", mode="before")(dotted_keys)


class Study(Settings):
    """Every combination of `vary` and `cases` runs with every seed."""

    format_version: Whole = key(FORMAT_VERSION, "The version of this file format.", ge=1)
    name: str | None = key(None, "For the report and its folder. The file's name, if left out.")
    description: str = key("", "A line on what the study asks.")
    scenario: Any = key(REQUIRED, "A path relative to the study, a bundled name, or the scenario as a table.")
    seeds: Whole = key(1, "How many seeds, counted up from the scenario's own.", ge=1)
    set: dict[str, Any] = key({}, "Scenario keys that are changed for every run.")
    vary: dict[str, list[Any]] = key({}, "Scenario keys, each with a list of values.")
    cases: list[Case] = key([], "Named bundles of keys.")

    _flat = field_validator("set", "vary", mode="before")(dotted_keys)


def is_study(document: Mapping[str, Any]) -> bool:
    return "scenario" in document or ("cells" not in document and "vary" in document)


def study_file(name: str | os.PathLike[str]) -> Path | None:
    """The study of this path or bundled name; None if it is something else."""
    if not os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on overlong names)
        return bundled.studies().get(str(name))
    return Path(name) if is_study(read_document(Path(name))) else None


def load_study(source: Source) -> tuple[Study, Scenario]:
    """A study and its scenario. A scenario alone is a study with nothing varied."""
    path = None if isinstance(source, Mapping | Scenario) else study_file(source)
    if path is not None:
        document, origin, folder = {"name": path.stem, **read_document(path)}, str(source), path.parent
    elif isinstance(source, Mapping) and is_study(source):
        document, origin, folder = plain(source), "study", Path.cwd()
    else:
        scenario = load(source if isinstance(source, Mapping | Scenario) else locate(source, bundled.studies()))
        return Study(scenario=scenario, name=scenario.name, description=scenario.description), scenario
    try:
        check_version(document)
        study = Study.model_validate(document)
        if not isinstance(study.scenario, str | dict):
            raise SettingError("scenario", "must be a path, a bundled name or a table.")
        if len({case.name for case in study.cases}) < len(study.cases):
            raise SettingError("cases", "has a name twice. Give each case its own.")
    except (SettingError, ValidationError) as error:
        raise refusal(origin, error) from None
    if isinstance(study.scenario, dict):
        return study, build(plain({"name": study.name, **study.scenario}), f"{origin}: scenario", folder.absolute())
    beside = folder / study.scenario
    if study.scenario not in bundled.scenarios() or beside.is_file():
        return study, load(beside)
    scenario = load(study.scenario)
    scenario._folder = folder.absolute()  # any table that the study names is beside the study
    return study, scenario
