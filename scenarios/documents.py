"""Scenario and study files as plain data, and changing that data by dotted keys."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from packemu.core.errors import ScenarioError, SettingError
from packemu.scenarios.tables.text import as_text, read_bytes

MAX_NESTING = 32
"""Tables and lists within each other. No key of a scenario or a study lies half as deep."""

_TOO_DEEP = f"is nested more than {MAX_NESTING} levels deep, which is the limit. Remove the extra dots or brackets."
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)


def _looks_too_deep(text: str) -> bool:
    """Checked before parsing, because a parser's time and memory grow with the square of a dotted key's length."""
    bare = _TEXT_OR_COMMENT.sub("", text).encode("ascii", "ignore")
    marks = bare.translate(None, bytes(set(range(128)) - set(b".,=\n[]{}")))
    brackets = np.frombuffer(marks.translate(None, b".,=\n"), np.uint8)
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)), dtype=np.int32)
    return b"." * MAX_NESTING in marks or depth.max(initial=0) > MAX_NESTING


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MAX_NESTING + 1):
        inner = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [item for items in inner for item in items]
    return bool(level)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"the key '{name}' is given twice. Remove one")
        table[name] = value
    return table


def read_document(path: Path) -> dict[str, Any]:
    """A TOML or JSON file as plain data."""
    text = as_text(path, read_bytes(path))
    if _looks_too_deep(text):
        raise ScenarioError(f"{path}: {_TOO_DEEP}")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text + "\n")
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip() if line else ""
        if "\\" in shown:
            fix = "Write paths with forward slashes, and save the file as UTF-8"
        elif re.search("[“”‘’\u00a0]", shown):
            fix = "Use straight quotes and plain spaces"
        elif is_json:
            fix = "JSON takes keys and text in double quotes, no comments, and no comma before a closing bracket"
        elif re.search(r"=\s*-?\d+,\d", shown):
            fix = "Use a decimal point"
        else:
            fix = 'Give each key once, and put text and quantities in quotes, as in "10 mV"'
        raise ScenarioError(
            f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}."
            + (f"\n    {shown:.100}\n{fix}." if shown else "")
        ) from None
    if not isinstance(document, dict):
        raise ScenarioError(f"{path}: must hold one table of keys, with cells among them.")
    if _is_too_deep(document):
        raise ScenarioError(f"{path}: {_TOO_DEEP}")
    return document


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in plain lists and dicts. A key that is None is left out, as in TOML."""
    if depth > MAX_NESTING:
        raise ScenarioError(f"The scenario {_TOO_DEEP}")
    if type(value) is float:  # a profile has millions
        return value
    if isinstance(value, Mapping):
        return {name: plain(item, depth + 1) for name, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item, depth + 1) for item in value] if isinstance(value, list | tuple | range) else value


def parse_value(text: str) -> Any:
    """A value from the command line: TOML or JSON if it is that, and otherwise text such as `200ms`."""
    if _looks_too_deep(text):
        raise ScenarioError(f"The value {text!r:.40}... {_TOO_DEEP}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        try:
            value = json.loads(text)
        except ValueError:
            return text.strip()
    if _is_too_deep(value):
        raise ScenarioError(f"The value {text!r:.40}... {_TOO_DEEP}")
    return value


def key_parts(dotted: str) -> list[str]:
    """The names and list numbers in a key such as `events[2].at`."""
    parts = re.sub(r"\[(\d+)\]", r".\1", dotted).split(".")
    if len(parts) > MAX_NESTING:
        raise ScenarioError(f"The key {dotted:.40}... {_TOO_DEEP}")
    return parts


def set_key(document: dict[str, Any], dotted: str, value: Any) -> None:
    """Set `cells.count`, or `events[2].at`, where lists count from 1. None removes the key."""
    parts = key_parts(dotted)
    holder: Any = document
    for depth, part in enumerate(parts):
        place: Any = part
        above = ".".join(parts[:depth])
        if isinstance(holder, list):
            if not (part.isdecimal() and 1 <= int(part) <= len(holder)):
                raise SettingError(dotted, f"{above} is a list of {len(holder)}. Count from 1, as in {above}[1].")
            place = int(part) - 1
        elif not isinstance(holder, dict):
            raise SettingError(dotted, f"{above} is a single value. Set it whole, as in {above}={{{part}=...}}.")
        elif part.isdecimal():
            raise SettingError(dotted, f"{above} is not a list in this scenario. Set it whole.")
        if depth < len(parts) - 1:
            holder = holder[place] if isinstance(holder, list) else holder.setdefault(part, {})
        elif value is None and isinstance(holder, dict):
            holder.pop(place, None)
        else:
            holder[place] = plain(value, len(parts))
