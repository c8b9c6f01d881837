"""From a file, a bundled name or a dict to a checked Scenario, and back to TOML."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from packemu.broker.errors import ScenarioError, SettingError, suggest
from packemu.scenarios import bundled
from packemu.scenarios.checks import check
from packemu.scenarios.documents import plain, read_document, set_key
from packemu.scenarios.files import inline_files
from packemu.scenarios.problems import problems
from packemu.scenarios.scenario import FORMAT_VERSION, Scenario

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario

MOST_PROBLEMS_SHOWN = 10


def locate(name: str | os.PathLike[str]) -> Path:
    """A scenario's file: the path itself, the scenario in a run folder, or a bundled one."""
    path, library = Path(name), bundled.scenarios()
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists raises on overlong names)
        return path
    if str(name) in library:
        return library[str(name)]
    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113
        return path / "scenario.toml"
    if str(name) in bundled.studies():
        raise ScenarioError(f"{name}: is a study. Run it with: packemu sweep {name}")
    mend = "Check the path." if path.suffix or len(path.parts) > 1 else suggest(name, library)
    raise ScenarioError(f"{name}: is neither a scenario file nor a bundled scenario. {mend}")


def load(source: Source, set: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a TOML or JSON file, a bundled name, a dict of that shape, or a Scenario.

    `set` changes keys first, as in `{"network.delay": "200 ms"}`. Raises ScenarioError.
    """
    if isinstance(source, Scenario):
        if not set and source._written:
            return source
        document, origin, folder = plain(source._written or source.as_table()), source._origin, source._folder
    elif isinstance(source, Mapping):
        document, origin, folder = plain(source), "scenario", Path.cwd()
    else:
        path = locate(source)
        document, folder = {"name": path.stem, **plain(read_document(path))}, path.parent.absolute()
        origin = str(source if path.parent == bundled.LIBRARY else path)
    try:
        for dotted, value in (set or {}).items():
            set_key(document, dotted, value)
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise SettingError("format_version", f"{version} is from a later release. Upgrade packemu.")
        inline_files(document, folder)
        scenario = Scenario.model_validate(document)
        scenario._warnings = check(scenario, document)
    except SettingError as error:
        found = [(error.key, error.message)]
    except ValidationError as error:
        found = problems(error)
    else:
        scenario._written, scenario._origin, scenario._folder = document, origin, folder
        return scenario
    lines = [f"{origin}: {name}: {message}" for name, message in found[:MOST_PROBLEMS_SHOWN]]
    if len(found) > MOST_PROBLEMS_SHOWN:
        lines.append(f"... and {len(found) - MOST_PROBLEMS_SHOWN} more.")
    raise ScenarioError("\n".join(lines))


def to_toml(scenario: Scenario) -> str:
    """Every setting and every file's data, in SI units, so that it runs again alone."""
    return tomli_w.dumps(scenario.as_table())
