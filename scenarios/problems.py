"""Turning pydantic's findings into a key and a sentence that says how to fix it."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from packemu.core.errors import ScenarioError, SettingError

MOST_SHOWN = 10

_ADVICE = {
    "greater_than": "Use a value above {gt:g}.",
    "greater_than_equal": "Use {ge:g} or more.",
    "less_than": "Use a value below {lt:g}.",
    "less_than_equal": "Use {le:,.10g} or less.",
    "literal_error": "Use {expected}.",
    "int_type": "Use a whole number, without quotes.",
    "float_parsing": "Use a plain number in SI units, since this key takes no unit.",
    "bool_type": "Use true or false, without quotes.",
    "string_type": "Use text in quotes.",
    "list_type": "Use a list in [brackets]; a list of tables is written [[name]].",
    "model_type": "Use a table of keys.",
    "too_long": "Give at most {max_length}.",
    "too_short": "Give at least {min_length}.",
}


def _join(key: str, part: str | int) -> str:
    if isinstance(part, int):
        return f"{key}[{part + 1}]"
    return f"{key}{part}" if part.startswith("[") or not key else f"{key}.{part}"


def _problem(found: Mapping[str, Any]) -> tuple[str, str]:
    key, context = "", found.get("ctx", {})
    for part in found["loc"]:
        key = _join(key, part)
    if isinstance(cause := context.get("error"), SettingError):
        return _join(key, cause.key), cause.message
    if cause is not None:
        return key, str(cause)
    if found["type"] == "missing":
        return key, "is missing. Add it."
    advice = _ADVICE.get(found["type"], "").format(**context) or f"{found['msg']}."
    if context.get("le") == 1:
        advice += ' A percentage is written "5 %".'
    value = found["input"]
    shown = f"has {len(value)} items" if isinstance(value, list) else f"is {value!r:.60}"
    return key, f"{'is a table' if isinstance(value, dict) else shown}. {advice}"


def refusal(origin: str, error: ValidationError | SettingError) -> ScenarioError:
    """What is wrong in the file `origin`, a line a problem."""
    found = [(error.key, error.message)] if isinstance(error, SettingError) else problems(error)
    lines = [": ".join(filter(None, (origin, key, message))) for key, message in found[:MOST_SHOWN]]
    if len(found) > MOST_SHOWN:
        lines.append(f"... and {len(found) - MOST_SHOWN} more.")
    return ScenarioError("\n".join(lines))


def problems(error: ValidationError) -> list[tuple[str, str]]:
    """Keys read as in `events[2].cell`; lists count from 1."""
    return [_problem(found) for found in error.errors()]
