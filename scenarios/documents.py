"""Scenario and study files as plain data, and changing that data by dotted keys."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from packemu.core.errors import ScenarioError, SettingError
from packemu.scenarios.tables.text import read_text


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        if name in table:
            raise ValueError(f"the key '{name}' is given twice. Remove one")
        table[name] = value
    return table


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text + "\n")
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip() if line else ""
        if "\\" in shown:
            mend = "Write paths with forward slashes, and save the file as UTF-8"
        elif re.search("[“”‘’\u00a0]", shown):
            mend = "Use straight quotes and plain spaces"
        elif is_json:
            mend = "JSON takes keys and text in double quotes, no comments, and no comma before a closing bracket"
        elif re.search(r"=\s*-?\d+,\d", shown):
            mend = "Use a decimal point"
        else:
            mend = 'Give each key once, and put text and quantities in quotes, as in "10 mV"'
        raise ScenarioError(
            f"{path}: is not valid {'JSON' if is_json else 'TOML'}: {error}."
            + (f"\n    {shown:.100}\n{mend}." if shown else "")
        ) from None
    if not isinstance(document, dict):
        raise ScenarioError(f"{path}: must hold one table of keys, with cells among them.")
    return document


def plain(value: Any) -> Any:
    """A deep copy in plain lists and dicts. A key that is None is left out, as in TOML."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def parse_value(text: str) -> Any:
    """A value from the command line: TOML or JSON if it is that, and otherwise text such as `200ms`."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        try:
            return json.loads(text)
        except ValueError:
            return text.strip()


def key_parts(dotted: str) -> list[str]:
    return re.sub(r"\[(\d+)\]", r".\1", dotted).split(".")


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
            holder[place] = plain(value)
