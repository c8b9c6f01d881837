"""The user's files and what the user says about them, checked and read."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from packemu.core.errors import ScenarioError, suggest
from packemu.core.paths import user_path
from packemu.core.units import to_si
from packemu.fitting.measurement import Kind, Measurement, prepare
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.logs import read_log

Value = TypeVar("Value")
Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mpt", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".zip", ".gz")
"""Of the files in a folder that are taken as logs."""


def find_files(given: Files) -> dict[Path, bool]:
    """Each file once, and whether it was named by itself. A folder or a pattern stands for the logs in it."""
    found: dict[Path, tuple[Path, bool]] = {}
    for path in map(user_path, [given] if isinstance(given, str | os.PathLike) else given):
        is_folder = os.path.isdir(path)  # noqa: PTH112 (Path raises on an overlong name)
        if is_folder:
            inside = [one for one in sorted(path.iterdir()) if one.suffix.lower() in SUFFIXES and one.is_file()]
            paths = [one for one in inside if not one.name.startswith((".", "~$"))]
            if not paths:
                raise ScenarioError(f"{path}: has no log in it ({', '.join(SUFFIXES)}). Name the files themselves.")
        elif not (
            paths := [path] if os.path.lexists(path) else sorted(path.parent.glob(path.name))
        ):  # Windows leaves * as is
            raise ScenarioError(f"{path}: does not exist. Name a log, or a folder of them.")
        for one in paths:
            found[one.resolve()] = one, not is_folder
    return dict(found.values())


def for_each_file(flag: str, given: object, paths: Sequence[Path], parse: Callable[[Any], Value]) -> dict[Path, Value]:
    """`given` is one value for all the files, or a mapping from names or patterns to values, in which the last wins."""
    chosen: dict[Path, Value] = {}
    for pattern, value in (given if isinstance(given, Mapping) else {} if given is None else {"*": given}).items():
        matches = [
            path
            for path in paths
            if fnmatch(path.name, str(pattern))
            or pattern == path.name
            or user_path(pattern).resolve() == path.resolve()
        ]
        if not matches:
            raise ScenarioError(f"{flag}: no log is named {pattern}. {suggest(pattern, [p.name for p in paths])}")
        try:
            chosen |= dict.fromkeys(matches, parse(value))
        except ValueError as error:
            raise ScenarioError(f"{flag}: {error}") from None
    return chosen


def parse_start(value: object) -> float:
    """A state of charge, or "full" or "empty"."""
    try:
        soc = {"full": 1.0, "empty": 0.0}[value] if value in ("full", "empty") else to_si(value, "")
    except ValueError:
        soc = -1.0
    if not 0 <= soc <= 1:
        raise ValueError(f'{value!r} is not a state of charge. Write "full", "empty", or a share such as "60 %".')
    return soc


def parse_ambient(value: object) -> float:
    """A temperature with its unit, in kelvin."""
    return to_si(value, "K")


def parse_kind(value: object) -> Kind:
    """A kind of test, by its name or its first word."""
    kinds: list[Kind] = [kind for kind in get_args(Kind) if kind != "rest"]
    for kind in kinds:
        if str(value).replace("-", " ") in (kind, kind.split()[0]):
            return kind
    raise ValueError(f"{value!r} is not a kind of test. {suggest(value, kinds)}")


def parse_capacity(value: object) -> float:
    """A charge with its unit. A bare number would be in coulombs, which nobody means here."""
    try:
        if not (isinstance(value, str) and value.strip()[-1:].isalpha()) or (capacity := to_si(value, "As")) <= 0:
            raise ValueError(f'{value!r} is not a capacity with its unit. Write it like "2.9 Ah".')
    except ValueError as error:
        raise ScenarioError(f"--capacity: {error}") from None
    return capacity


def _file_settings(paths: Sequence[Path], reading: Mapping[str, object]) -> dict[Path, FileSettings]:
    if unknown := set(reading) - (known := set(FileSettings.model_fields) - {"file"}):
        raise ScenarioError(f"{min(unknown)}: is not a key of fit. {suggest(min(unknown), known)}")
    keys = {name: for_each_file(_flag(name), value, paths, lambda same: same) for name, value in reading.items()}
    try:
        return {
            path: FileSettings(file=str(path), **{name: per[path] for name, per in keys.items() if path in per})
            for path in paths
        }
    except ValidationError as error:
        problem = error.errors()[0]
        raise ScenarioError(f"{_flag(str((*problem['loc'], 'column')[0]))}: {problem['msg'].rstrip('.')}.") from None


@dataclass(frozen=True)
class Logs:
    """The files that the user named, and how to read each."""

    fitted: list[Path]
    checked: list[Path]
    """These are scored, and take no part in the fit."""
    in_folders: set[Path]
    """These were not named by themselves, so they are skipped if they cannot be read."""
    settings: dict[Path, FileSettings]

    @classmethod
    def find(cls, files: Files, check: Files, reading: Mapping[str, object]) -> "Logs":
        """`reading` has keys of `FileSettings`, each for all the files or by their names."""
        checked = find_files(check)
        held_out = {path.resolve() for path in checked}
        fitted = {path: named for path, named in find_files(files).items() if path.resolve() not in held_out}
        every = fitted | checked
        in_folders = {path for path, named in every.items() if not named and len(every) > 1}
        return cls(list(fitted), list(checked), in_folders, _file_settings(list(every), reading))

    @property
    def paths(self) -> list[Path]:
        """The fitted files, and then the checked ones."""
        return [*self.fitted, *self.checked]

    def read(self, reader: Callable[[Path, FileSettings], Value]) -> tuple[dict[Path, Value], list[str]]:
        """What each file holds, and a warning for each file that was skipped."""
        contents, skipped = {}, []
        for path in self.paths:
            try:
                contents[path] = reader(path, self.settings[path])
            except ScenarioError as error:
                if path not in self.in_folders:
                    raise
                skipped.append(f"A file was left out. {error}")
        return contents, skipped


def no_log_to_fit(skipped: Sequence[str]) -> ScenarioError:
    """The refusal of a fit whose logs were all skipped or are all checks."""
    return ScenarioError(
        "\n".join(["There is no log to fit. Name one with a current in it, outside --check.", *skipped])
    )


def read_cell_logs(logs: Logs, ambient: object, kind: object) -> tuple[list[Measurement], list[str]]:
    """The logs of one cell, and a warning for each file that was skipped."""
    ambients = for_each_file("--ambient", ambient, logs.paths, parse_ambient)
    kinds = for_each_file("--kind", kind, logs.paths, parse_kind)

    def read(path: Path, settings: FileSettings) -> Measurement:
        return prepare(path, read_log(path, settings), ambients.get(path), kinds.get(path))

    measured, skipped = logs.read(read)
    skipped += [
        f"A file was left out. {path}: no current flows in it, or its voltage never moves."
        for path, one in measured.items()
        if one.kind == "rest"
    ]
    return [one for one in measured.values() if one.kind != "rest"], skipped


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
