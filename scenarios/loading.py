"""From a file, a bundled name or a dict to a checked Scenario, and back to TOML."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from packemu.core.errors import ScenarioError, SettingError, suggest
from packemu.core.paths import user_path
from packemu.scenarios import bundled
from packemu.scenarios.cell_files import with_cell_files
from packemu.scenarios.checks import check
from packemu.scenarios.documents import plain, read_document, set_key
from packemu.scenarios.files import inline_files
from packemu.scenarios.problems import refusal
from packemu.scenarios.rating import size_for_rating
from packemu.scenarios.scenario import FORMAT_VERSION, Scenario

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def locate(name: str | os.PathLike[str], also_known: Iterable[str] = ()) -> Path:
    """A scenario's file: the path itself, the scenario in a run folder, or a bundled one."""
    path, library = user_path(name), bundled.scenarios()
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists raises on overlong names)
        return path
    if str(name) in library:
        return library[str(name)]
    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113
        return path / "scenario.toml"
    if str(name) in bundled.studies():
        raise ScenarioError(f"{name}: is a study. Run it with: packemu sweep {name}")
    advice = "Check the path." if path.suffix or len(path.parts) > 1 else suggest(name, [*library, *also_known])
    raise ScenarioError(f"{name}: is neither a scenario file nor a bundled scenario. {advice}")


def check_version(document: Mapping[str, Any]) -> None:
    """Before any other check, since a later format would fail those for the wrong reason."""
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SettingError("format_version", f"{version} is from a later release. Upgrade packemu.")


def load(source: Source, set: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario: a TOML or JSON file, a bundled name, a dict of that shape, or a Scenario.

    `set` changes keys first, as in `{"network.delay": "200 ms"}`. Raises ScenarioError.
    """
    if isinstance(source, Scenario):
        if not set and source._written:
            return source
        scenario = build(plain(source._written or source.as_table()), source._origin, source._folder, set)
        scenario._files_read[:0] = [file for file in source._files_read if file.outlives(set or ())]
        return scenario
    if isinstance(source, Mapping):
        document, origin, folder = plain(source), "scenario", Path.cwd()
    else:
        path = locate(source)
        document = {"name": path.stem, **plain(read_document(path))}
        # A bundled scenario names no files, so any that `set` adds are the user's own.
        is_bundled = path.parent == bundled.LIBRARY
        origin, folder = (str(source), Path.cwd()) if is_bundled else (str(path), path.parent.absolute())
    return build(document, origin, folder, set)


def build(document: dict[str, Any], origin: str, folder: Path, set: Mapping[str, Any] | None = None) -> Scenario:
    """Check a document, which this changes. Errors name `origin`, and paths are relative to `folder`."""
    try:
        for dotted, value in (set or {}).items():
            set_key(document, dotted, value)
        check_version(document)
        for name in ("name", "description"):  # a file's name may hold bytes that are not text
            if isinstance(document.get(name), str):
                document[name] = document[name].encode("utf-8", "replace").decode()
        files_read = inline_files(document, folder)
        whole = with_cell_files(document, folder, files_read)
        sizing = size_for_rating(Scenario.model_validate(whole), whole)
        scenario = sizing.scenario
        scenario._warnings = [*check(scenario, whole), *sizing.warnings]
        scenario._files_read, scenario._sized = files_read, sizing.chosen
    except (SettingError, ValidationError) as error:
        raise refusal(origin, error) from None
    scenario._written, scenario._origin, scenario._folder = document, origin, folder
    return scenario


def to_toml(scenario: Scenario) -> str:
    """Every setting and every file's data, in SI units, so that it runs again alone."""
    return tomli_w.dumps(scenario.as_table())
