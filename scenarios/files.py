"""Replacing the files that a scenario names by their data, so that it no longer needs them."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from packemu.core.errors import ScenarioError, SettingError
from packemu.core.paths import user_path
from packemu.core.settings import Settings, unit_of
from packemu.core.spread import Each
from packemu.plant.cells import CELL_MODELS
from packemu.scenarios.data_sheet import DATA_SHEET, DataSheetSettings
from packemu.scenarios.problems import problems
from packemu.scenarios.scenario import EVENTS, FileRead, Scenario
from packemu.scenarios.tables import names
from packemu.scenarios.tables.columns import Reading
from packemu.scenarios.tables.curves import read_curve, read_hysteresis
from packemu.scenarios.tables.each import Quantity, read_each
from packemu.scenarios.tables.grids import read_grid
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.profiles import read_ambient, read_profile

TABLE_ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".mpt",
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".xls",
    ".ods",
    ".mat",
    ".zip",
    ".gz",
)
SMALL_FILE_BYTES = 100_000

_KINDS: dict[str, list[type[Settings]]] = {
    "cells": list(CELL_MODELS.values()),
    "events": list(EVENTS.values()),
    DATA_SHEET: [DataSheetSettings],
}
"""The tables whose keys depend on their model or type, or are not known to the table above them."""
_GRID_KEY = re.compile(r"cells\.resistance|cells\.rc\[(\d+)\]\.(?:resistance|capacitance|time_constant)")
_GRID_COLUMNS = {"resistance": ("r", "Ohm"), "capacitance": ("c", "F"), "time_constant": ("tau", "s")}
_SMALL = ("hysteresis", "ocv_offset", "offset", "gain_error")
_STARTING_STATE = ("cells.soc", "thermal.initial")
_ONLY_AGAINST_TIME = ("time_column", "time_unit", "date_format", "between_rows", "voltage_column")


@dataclass(frozen=True)
class _Key:
    """A key that names a file."""

    table: dict[str, Any]
    name: str
    dotted: str
    unit: str | None
    """Of a key that takes a value for each cell."""

    @property
    def file(self) -> object:
        value = self.table[self.name]
        return value.get("file") if isinstance(value, dict) else value


def _as_in_cells(dotted: str) -> str:
    """A key of the data sheet takes the same files as that key of `[cells]`."""
    return dotted.replace(f"{DATA_SHEET}.", "cells.")


def _kinds(field: FieldInfo) -> list[type[Settings]]:
    """The tables that a key's value, or an item of its list, may be."""
    found, annotations = [], [field.annotation]
    while annotations:
        annotation = annotations.pop()
        annotations += get_args(annotation)
        if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Settings):
            found.append(annotation)
    return found


def _names_a_file(value: object, any_text: bool) -> bool:
    if isinstance(value, dict):
        return any(name in FileSettings.model_fields for name in value)
    return isinstance(value, Path) or (isinstance(value, str) and (any_text or value.lower().endswith(TABLE_ENDINGS)))


def _file_keys(table: dict[str, Any], kinds: list[type[Settings]], above: str = "") -> Iterator[_Key]:
    """Walk a document beside the settings that describe it."""
    fields = {field.alias or name: field for kind in kinds for name, field in kind.model_fields.items()}
    for name, value in table.items():
        if name not in fields:
            continue
        dotted, each = f"{above}{name}", unit_of(fields[name])
        is_curve = _as_in_cells(dotted) == "cells.ocv" and table.get("model", "table") == "table"
        is_grid = _GRID_KEY.fullmatch(_as_in_cells(dotted))
        takes_only_files = name == "profile" or is_curve
        if takes_only_files or isinstance(each, Each) or dotted == "thermal.ambient" or is_grid:
            if _names_a_file(value, takes_only_files):
                yield _Key(table, name, dotted, each.symbol if each else None)
        elif inner := _KINDS.get(dotted) or _kinds(fields[name]):
            items = enumerate(value, 1) if isinstance(value, list) else [(0, value)]
            for number, item in items:
                if isinstance(item, dict):
                    yield from _file_keys(item, inner, f"{dotted}[{number}]." if number else f"{dotted}.")


def _reader(key: _Key, lists_cells: bool) -> tuple[Callable[..., Reading], tuple[Quantity, ...]]:
    """The function that reads this key's file, and what it is to look for."""
    whole: dict[str, Callable[..., Reading]] = {"profile": read_profile, "ocv": read_curve, "ambient": read_ambient}
    if key.name in whole:
        return whole[key.name], ()
    dotted = _as_in_cells(key.dotted)
    word, section = key.name.replace("_", " "), dotted.partition(".")[0]
    words = {"soc": names.SOC, "initial": ("temperature", "temp", "initial")}.get(key.name, (word,))
    usual = tuple(before + word for before in ("", "cell ", "initial ") for word in words)
    if grid := _GRID_KEY.fullmatch(dotted):
        symbol, unit = _GRID_COLUMNS[key.name]
        usual = (symbol + grid[1], *usual, symbol) if grid[1] else (*usual, *names.SERIES_RESISTANCE, "r")
        return read_grid, (Quantity(usual, unit, unit == "Ohm", lists_cells),)
    usual = usual if section == "cells" else (f"{section} {word}", *usual)
    quantity = Quantity(usual, key.unit or "", key.name in _SMALL, lists_cells)
    return read_hysteresis if key.name == "hysteresis" else read_each, (quantity,)


def _version(path: Path) -> object:
    """What changes when the file does. A small file can be written twice within one tick of the file system's clock."""
    try:
        status = path.stat()
        is_small = path.is_file() and status.st_size < SMALL_FILE_BYTES
        return path.absolute(), status.st_size, status.st_mtime_ns, path.read_bytes() if is_small else None
    except (OSError, ValueError):
        return None


@lru_cache(maxsize=32)
def _read_once(
    reader: Callable[..., Reading], path: Path, version: object, keys: FileSettings, *wanted: Quantity
) -> Reading:
    """Every run of a study names the same files."""
    return reader(path, keys, *wanted)


def _copy(data: Any) -> Any:
    if isinstance(data, dict):
        return {name: _copy(value) for name, value in data.items()}
    return [_copy(item) for item in data] if isinstance(data[0], list) else list(data)


def _inline(key: _Key, folder: Path, lists_cells: bool) -> FileRead:
    value = key.table[key.name]
    if isinstance(value, dict) and {"time", "soc", "values"} & set(value):  # as in a sweep, after the first reading
        raise ScenarioError(
            f'is read already, so its file keys cannot change. Set it whole: {key.name}={{file="..."}}.'
        )
    given = value if isinstance(value, dict) else {"file": value}
    keys = FileSettings.model_validate({name: str(v) if isinstance(v, Path) else v for name, v in given.items()})
    reader, wanted = _reader(key, lists_cells)
    unused = () if reader in (read_profile, read_ambient) else _ONLY_AGAINST_TIME
    for name in (*unused, *(() if reader in (read_profile, read_grid) else ("positive",))):
        if getattr(keys, name):
            raise ScenarioError(f"is not a profile. Remove {name}.")
    path = user_path(keys.file, folder)
    if not os.path.exists(path):  # noqa: PTH110 (Path raises on an overlong name)
        # The scenario may have been written on Windows.
        path = user_path(keys.file.replace("\\", "/"), folder)
    found = _read_once(reader, path, _version(path), keys, *wanted)
    key.table[key.name] = _copy(found.data)
    place = f"{key.dotted}: {keys.file}"
    return FileRead(key.dotted, f"{place}: {found.summary}.", tuple(f"{place}: {note}." for note in found.assumptions))


def inline_files(document: dict[str, Any], folder: Path) -> list[FileRead]:
    """Change `document` in place, and say of each file what was read.

    What has the wrong shape is left for the settings to refuse.
    """
    keys = list(_file_keys(document, [Scenario]))
    lists_of_cells = [key.file for key in keys if key.dotted in _STARTING_STATE]
    files_read = []
    for key in keys:
        try:
            files_read.append(_inline(key, folder, key.file in lists_of_cells))
        except ValidationError as error:
            name, message = problems(error)[0]
            raise SettingError(f"{key.dotted}.{name}", message) from None
        except ValueError as error:
            raise SettingError(key.dotted, str(error)) from None
    return files_read
