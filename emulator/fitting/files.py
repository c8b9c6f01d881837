"""What the fits of a cell and of a pack share: writing their file, and listing their logs' notes."""

import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path
from packemu.results.folders import write_text

LINE_LENGTH = 120
"""A longer list goes on in the next line."""
_LIST_OF_VALUES = re.compile(r'\[\n(?: +(?:[-+.e\d]+|"[-+.e\d]+ \w+"),\n)+ *\]')


def _folded(found: re.Match[str]) -> str:
    values = [line.strip().replace(" ", "\0") for line in found[0].splitlines()[1:-1]]
    indent = found[0].splitlines()[-1].removesuffix("]")
    lines = textwrap.wrap(" ".join(values), LINE_LENGTH - len(indent) - 4, break_on_hyphens=False)
    if len(lines) == 1:
        return f"[{lines[0].rstrip(',')}]".replace("\0", " ")
    return "".join(["[\n", *(f"{indent}    {line}\n" for line in lines), f"{indent}]"]).replace("\0", " ")


def compact_toml(document: dict[str, Any]) -> str:
    """The document as TOML, with many values of a list on each line."""
    text = _LIST_OF_VALUES.sub(_folded, tomli_w.dumps(document, multiline_strings=True))
    return text.encode(errors="replace").decode()  # a name taken from a file's may not be Unicode


def check_destination(flag: str, path: Path, suffix: str, overwrite: bool) -> None:
    """Refuse a file that may not or cannot be written, so that this is known before the fit begins."""
    if path.suffix.lower() != suffix or os.path.isdir(path):  # noqa: PTH112 (overlong names)
        raise ScenarioError(f"{flag}: {path} is not a {suffix} file. Name one, as in {flag} fitted{suffix}.")
    if os.path.lexists(path) and not overwrite:
        raise ScenarioError(f"{path}: exists already, and is left as it is. Name another {flag}, or add --overwrite.")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ScenarioError(f"{flag}: cannot write {path}, as {folder} is not a writable folder. Name another path.")


def save_toml(path: str | os.PathLike[str], text: str, overwrite: bool) -> None:
    """Write a fit's file, and make its folder."""
    path = user_path(path)
    check_destination("--out", path, ".toml", overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def merged_notes(notes: Mapping[Path, Sequence[str]]) -> list[str]:
    """Each note once, after the names of the logs that have it."""
    names: dict[str, list[str]] = {}
    for path, of_log in notes.items():
        for note in dict.fromkeys(of_log):
            names.setdefault(note.rstrip("."), []).append(path.name)
    return [f"{'Every log' if len(of) == len(notes) > 1 else ', '.join(of)}: {note}." for note, of in names.items()]
