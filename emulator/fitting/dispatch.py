"""`packemu.fit`: from logs to a cell file, or to the scenario of a pack."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from pathlib import Path

from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path
from packemu.fitting import api as one_cell
from packemu.fitting import inputs
from packemu.fitting.pack import api as pack
from packemu.fitting.pack.result import PackFit
from packemu.fitting.result import Fit, check_destination
from packemu.scenarios.tables.pack.logs import has_several_cells

Progress = Callable[[float, str], None]


def is_of_pack(
    files: inputs.Files, check: inputs.Files, cell_columns: str | Sequence[str], reading: Mapping[str, object]
) -> bool:
    """Whether `fit` would fit a pack, since a log has several cells and no single one was chosen."""
    if cell_columns or reading.get("voltage_column"):
        return bool(cell_columns)
    paths = inputs.find_files(files)
    settings = inputs.file_settings([*paths, *inputs.find_files(check)], reading)
    return any(has_several_cells(path, settings[path]) for path in paths)


def _announcer(progress: Progress | None, steps: int) -> Callable[[str], None]:
    done = count()

    def announce(step: str) -> None:
        if progress is not None:
            progress(next(done) / steps, step)

    return announce


def fit(
    files: inputs.Files,
    out: str | os.PathLike[str] | None = None,
    *,
    check: inputs.Files = (),
    start: object = None,
    ambient: object = None,
    kind: object = None,
    capacity: str | None = None,
    cell_columns: str | Sequence[str] = (),
    name: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **reading: object,
) -> Fit | PackFit:
    """Fit a cell or a pack to logs, or to a folder of them, and write its file to `out` if that is given.

    Logs with a column for each cell give a `PackFit`, whose file is a scenario. `cell_columns` names those columns,
    with headers or patterns. Other logs, and any with `voltage_column`, give a `Fit`, whose file is a cell file.

    The logs in `check` are scored, and take no part in the fit. The keys that say how to read a file, such as
    `positive`, overrule what is worked out, and so do `start`, `ambient` and `kind` for a cell. Each is one value for
    all the logs, or a dictionary from file names or patterns to values. `progress` is called with the share done and
    the present step.
    """
    if not is_of_pack(files, check, cell_columns, reading):
        return one_cell.fit(
            files,
            out,
            check=check,
            start=start,
            ambient=ambient,
            kind=kind,
            capacity=capacity,
            name=name,
            overwrite=overwrite,
            progress=progress,
            **reading,
        )
    for flag, value in (("--start", start), ("--ambient", ambient), ("--kind", kind)):
        if value not in (None, {}):
            raise ScenarioError(f"{flag}: is for the logs of one cell, but these are of a pack. Leave it out.")
    if out is not None:
        check_destination("--out", user_path(out), ".toml", overwrite)
    checked = inputs.find_files(check)
    held_out = {path.resolve() for path in checked}
    paths = {path: named for path, named in inputs.find_files(files).items() if path.resolve() not in held_out}
    charge = None if capacity is None else inputs.parse_capacity(capacity)
    settings = inputs.file_settings([*paths, *checked], reading)
    columns = [cell_columns] if isinstance(cell_columns, str) else cell_columns
    result = pack.fit_pack(
        paths,
        checked,
        settings,
        columns,
        charge,
        name or (Path(out).stem if out else "pack"),
        _announcer(progress, pack.STEPS),
    )
    if out is not None:
        result.save(out, overwrite=overwrite)
    return result
