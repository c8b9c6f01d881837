"""Output folders: never overwritten unasked, and never left with a half-written file."""

import itertools
import os
import re
import shutil
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from packemu.broker.errors import ScenarioError


def slug(name: str) -> str:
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


def claim_folder(folder: Path, ours: Collection[str], *, overwrite: bool) -> None:
    """Make `folder`, or refuse it if it has any of the files named `ours`. Other files are never touched."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not overwrite and (found := [name for name in ours if (folder / name).exists()]):
            raise ScenarioError(f"{folder}: already has {found[0]}. Name another --out, or add --overwrite.")
        with replacing(folder / ".writable") as probe:
            probe.touch()
        remove(folder / ".writable")
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise ScenarioError(f"{folder}: cannot be written to: {reason}. Name another --out.") from None


@contextmanager
def reserved(folder: Path | None) -> Iterator[None]:
    """Keeps other runs and sweeps out of `folder`, where the system can lock one. A killed run leaves no lock."""
    with ExitStack() as held:
        if folder is not None and sys.platform != "win32":
            import fcntl

            try:
                folder.mkdir(parents=True, exist_ok=True)
                held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ScenarioError(f"{folder}: another run is writing there. Name another --out.") from None
            except OSError:  # this file system has no locks, or else `claim_folder` will say what is wrong
                pass
        yield


def remove(path: Path) -> None:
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
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
