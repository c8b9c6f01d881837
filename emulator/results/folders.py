"""Output folders: never overwritten unasked, and never left with a half-written file."""

import itertools
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from packemu.core.errors import RunError, ScenarioError

SUMMARY, SCENARIO, TIMESERIES, REPORT = "summary.json", "scenario.toml", "timeseries.parquet", "report.html"
INDEX, PARQUET, CSV, MEDIANS = "sweep.json", "results.parquet", "results.csv", "medians.csv"
"""The files of a sweep. INDEX marks a folder as a sweep's."""
RUNS = "runs"
"""The folder in which a sweep keeps each run's summary and scenario."""


def slug(name: str) -> str:
    """A scenario's name in a form that can be part of a folder's name."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:60].strip("-") or "run"


def fresh_folder(name: str) -> Path:
    """Make a folder under ./runs that no other run has."""
    stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in itertools.count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if folder.exists():
                continue
            raise ScenarioError(f"{folder}: cannot be made: {error.strerror}. Name another with --out.") from None
        break
    return folder


@contextmanager
def claimed(folder: Path | None, kind: Literal["run", "sweep"], *, overwrite: bool) -> Iterator[None]:
    """Make `folder` and hold it for one run or sweep, or refuse it. Files that are not packemu's are never touched."""
    if folder is None:
        yield
        return
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _lock(folder, held)
            _refuse_if_used(folder, kind, overwrite)
            write_text(folder / ".writable", "")
            remove(folder / ".writable")
        except OSError as error:
            reason = "it is a file" if os.path.isfile(folder) else error.strerror  # noqa: PTH113 (overlong names)
            raise ScenarioError(f"{folder}: cannot be written to: {reason}. Name another --out.") from None
        yield


def _lock(folder: Path, held: ExitStack) -> None:
    """Keep other runs and sweeps out, where the file system has locks. A killed run leaves no lock."""
    if sys.platform != "win32":
        import fcntl

        held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError(f"{folder}: another run is writing there. Name another --out.") from None
        except OSError:
            pass


def _refuse_if_used(folder: Path, kind: str, overwrite: bool) -> None:
    ours = (SUMMARY, SCENARIO, TIMESERIES, INDEX, PARQUET, CSV, MEDIANS, REPORT)
    found = [name for name in ours if (folder / name).exists()]
    if kind == "run" and INDEX in found:
        raise ScenarioError(f"{folder}: holds a sweep. Name another --out.")
    if kind == "run" and SCENARIO in found and SUMMARY not in found:
        raise ScenarioError(f"{folder}: has a {SCENARIO} that no run wrote, and would lose it. Name another --out.")
    if kind == "sweep" and SUMMARY in found:
        raise ScenarioError(f"{folder}: holds a single run. Name another --out.")
    replaced = (SUMMARY, SCENARIO, TIMESERIES, REPORT) if kind == "run" else (PARQUET, CSV, MEDIANS, REPORT)
    in_the_way = [name for name in found if name in replaced]
    if in_the_way and not overwrite and INDEX not in found:  # a sweep resumes in its own folder
        raise ScenarioError(f"{folder}: already has {in_the_way[0]}. Name another --out, or add --overwrite.")


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file to write, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a file so that it is either whole or unchanged."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def reason_of(error: OSError) -> str:
    """The system's words for an error, without the details that pyarrow adds."""
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def failing_as_run_error(path: Path, advice: str) -> Iterator[None]:
    """Turn a failure to write `path` into a RunError. `advice` says what is kept, and what to do."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {reason_of(error)}. {advice}") from error
