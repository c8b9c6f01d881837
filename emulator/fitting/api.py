"""`packemu.fit`: from logs to a cell file, or to the scenario of a pack."""

import os
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path
from packemu.fitting import inputs, one_cell
from packemu.fitting.files import check_destination
from packemu.fitting.pack import api as pack
from packemu.fitting.pack.result import PackFit
from packemu.fitting.result import Fit
from packemu.scenarios.tables.pack.logs import has_several_cells


def is_of_pack(logs: inputs.Logs, cell_columns: str | Sequence[str]) -> bool:
    """Whether `fit` would fit a pack, since a log has several cells and no single one was chosen."""
    if cell_columns:
        return True
    if any(settings.voltage_column for settings in logs.settings.values()):
        return False
    return any(has_several_cells(path, logs.settings[path]) for path in logs.fitted or logs.checked)


def _announcer(progress: Callable[[float, str], None] | None, steps: int) -> Callable[[str], None]:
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
    progress: Callable[[float, str], None] | None = None,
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
    if out is not None:
        check_destination("--out", user_path(out), ".toml", overwrite)
        name = name or Path(out).stem
    logs = inputs.Logs.find(files, check, reading)
    charge = None if capacity is None else inputs.parse_capacity(capacity)
    of_tests = {"start": start, "ambient": ambient, "kind": kind}

    result: Fit | PackFit
    if is_of_pack(logs, cell_columns):
        for key, value in of_tests.items():
            if value not in (None, {}):
                raise ScenarioError(f"--{key}: is for the logs of one cell, but these are of a pack. Leave it out.")
        columns = [cell_columns] if isinstance(cell_columns, str) else cell_columns
        result = pack.fit_pack(logs, columns, charge, name or "pack", _announcer(progress, pack.STEPS))
    else:
        result = one_cell.fit_cell(logs, of_tests, charge, name or "cell", _announcer(progress, one_cell.STEPS))
    if out is not None:
        result.save(out, overwrite=overwrite)
    return result
