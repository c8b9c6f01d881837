"""Cell files, as `packemu fit` writes them: `from` puts their keys under those of `[cells]` or a data sheet."""

import os
from pathlib import Path
from typing import Any

from packemu.core.errors import ScenarioError, SettingError, suggest, under_key
from packemu.core.paths import user_path
from packemu.scenarios import bundled
from packemu.scenarios.cell_keys import lay_over, lay_over_any_model
from packemu.scenarios.data_sheet import DATA_SHEET, NOT_OF_ONE_CELL
from packemu.scenarios.documents import plain, read_document
from packemu.scenarios.files import inline_files
from packemu.scenarios.scenario import FORMAT_VERSION, FileRead


def _locate(name: object, folder: Path) -> Path:
    if not isinstance(name, str | Path):
        raise SettingError("from", 'must be the name of a cell file, such as "cell.toml".')
    path, library = user_path(name, folder), bundled.cells()
    if os.path.isfile(path):  # noqa: PTH113 (Path raises on an overlong name)
        return path
    if str(name) in library:
        return library[str(name)]
    advice = f"Check the path, which starts at {folder}." if Path(name).suffix else suggest(name, library)
    raise SettingError("from", f"{str(name)!r:.200} is neither a file nor a bundled cell. {advice}")


def _read_cell(path: Path, files_read: list[FileRead]) -> dict[str, Any]:
    try:
        cell = plain(read_document(path))
        if isinstance(version := cell.get("format_version"), int) and version > FORMAT_VERSION:
            raise SettingError("format_version", f"{version} is from a later release. Upgrade packemu.")
        if (
            not isinstance(cell.get("cells"), dict)
            or "from" in cell["cells"]
            or not isinstance(cell.get("thermal", {}), dict)
        ):
            raise SettingError("cells", "must be a table that describes the cell itself. Make one with packemu fit.")
        files_read += inline_files(cell, path.parent)
    except (ScenarioError, SettingError) as error:
        raise SettingError("from", f"{'' if isinstance(error, ScenarioError) else f'{path}: '}{error}") from None
    return {name: cell.get(name, {}) for name in ("cells", "thermal")}


def _cell_of(table: dict[str, Any], folder: Path, files_read: list[FileRead]) -> dict[str, Any]:
    """The tables of the file that this table's `from` names. They take the place of the name."""
    cell = table["from"]
    if isinstance(cell, dict) and all(isinstance(cell.get(name), dict) for name in ("cells", "thermal")):
        return cell
    table["from"] = tables = _read_cell(_locate(cell, folder), files_read)
    return tables


def _without(table: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}


def with_cell_files(document: dict[str, Any], folder: Path, files_read: list[FileRead]) -> dict[str, Any]:
    """The document with its cell files' keys filled in. The thermal node is used only if there is a `[thermal]`.

    In `document` itself each file's name is replaced by its tables, so that it can be sent to another machine.
    The tables that the files name are added to `files_read`.
    """
    merged = dict(document)
    cells = document.get("cells")
    if isinstance(cells, dict) and "from" in cells:
        with under_key("cells"):
            cell = _cell_of(cells, folder, files_read)
        merged["cells"] = lay_over(_without(cells, "from"), cell["cells"])
        if isinstance(document.get("thermal"), dict):
            merged["thermal"] = cell["thermal"] | document["thermal"]
    controller = document.get("controller")
    data_sheet = controller.get("data_sheet") if isinstance(controller, dict) else None
    if isinstance(data_sheet, dict) and "from" in data_sheet:
        with under_key(DATA_SHEET):
            cell = _cell_of(data_sheet, folder, files_read)
        whole = lay_over_any_model(_without(data_sheet, "from"), _without(cell["cells"], *NOT_OF_ONE_CELL))
        merged["controller"] = document["controller"] | {"data_sheet": whole}
    return merged
