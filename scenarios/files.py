"""Replacing the files that a scenario names by their data, so that it no longer needs them."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from packemu.core.errors import ScenarioError, SettingError
from packemu.core.settings import Settings, unit_of
from packemu.core.spread import Each
from packemu.plant.cells import CELL_MODELS
from packemu.plant.cells.base import Pair
from packemu.plant.sensors.voltage import SensorSettings
from packemu.scenarios.problems import problems
from packemu.scenarios.tables import columns
from packemu.scenarios.tables.columns import FileSettings

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".mat")


def _names_a_file(value: object) -> bool:
    if isinstance(value, dict):
        return any(name in FileSettings.model_fields for name in value)
    return isinstance(value, Path) or (isinstance(value, str) and value.lower().endswith(TABLE_ENDINGS))


def _read(table: dict[str, Any], name: str, at: str, folder: Path, reader: Callable[..., Any]) -> None:
    value = table[name]
    try:
        if isinstance(value, dict) and ("time" in value or "soc" in value):  # as in a sweep, after the first reading
            raise ScenarioError(
                f'is read already, so its file keys cannot change. Set it whole: {name}={{file="..."}}.'
            )
        keys = value if isinstance(value, dict) else {"file": value}
        source = FileSettings.model_validate({n: str(v) if isinstance(v, Path) else v for n, v in keys.items()})
        if source.positive and name != "profile":
            raise ScenarioError("is not a profile. Remove positive.")
        path = folder / os.path.expanduser(source.file)  # noqa: PTH111 (Path raises on an unknown user)
        if not os.path.exists(path):  # noqa: PTH110 (likewise, on an overlong name)
            # The scenario may have been written on Windows.
            path = folder / source.file.replace("\\", "/")
        table[name] = reader(path, source)
    except ValidationError as error:
        key, message = problems(error)[0]
        raise SettingError(f"{at}.{name}.{key}", message) from None
    except ValueError as error:
        raise SettingError(f"{at}.{name}", str(error)) from None


def _read_whole(table: Any, name: str, at: str, folder: Path, reader: Callable[..., Any]) -> None:
    """A key that takes nothing but a file or the same data written out."""
    if isinstance(table, dict) and (isinstance(table.get(name), str) or _names_a_file(table.get(name))):
        _read(table, name, at, folder, reader)


def _read_spreads(table: Any, kind: type[Settings] | None, at: str, folder: Path) -> None:
    for name, field in kind.model_fields.items() if kind and isinstance(table, dict) else ():
        if isinstance(each := unit_of(field), Each) and _names_a_file(table.get(name)):
            _read(table, name, at, folder, partial(columns.read_each, name=name, unit=each.symbol))
            if each.symbol == "As":  # a bare capacity would draw a warning
                table[name] = [f"{value!r} As" for value in table[name]]


def _listed(tables: Any) -> list[tuple[int, Any]]:
    return list(enumerate(tables, 1)) if isinstance(tables, list) else []


def inline_files(document: dict[str, Any], folder: Path) -> None:
    """Change `document` in place. What has the wrong shape is left for the settings to refuse."""
    cells = document.get("cells")
    if isinstance(cells, dict):
        if cells.get("model") == "table":
            _read_whole(cells, "ocv", "cells", folder, partial(columns.read_curve, usual=columns.OCV))
        if _names_a_file(cells.get("hysteresis")):
            _read(cells, "hysteresis", "cells", folder, columns.read_hysteresis)
        _read_spreads(cells, CELL_MODELS.get(str(cells.get("model", "capacitor"))), "cells", folder)
        for number, pair in _listed(cells.get("rc")):
            _read_spreads(pair, Pair, f"cells.rc[{number}]", folder)
    _read_spreads(document.get("sensors"), SensorSettings, "sensors", folder)
    _read_whole(document.get("load"), "profile", "load", folder, columns.read_profile)
    for number, event in _listed(document.get("events")):
        _read_whole(event, "profile", f"events[{number}]", folder, columns.read_profile)
