"""Sentences on the sensors that the agents distrust, and on when they fell back from their normal rule."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from packemu.core.fallbacks import CURRENT_SENSOR, FALLBACKS, FLAT_CURVE, MODEL_MISMATCH, VOLTAGE_SENSOR
from packemu.results.facts import Summary
from packemu.results.wording import amount, join, numbered, sentence

MOST_SENSORS_IN_A_CLAUSE = 4
"""More numbers would hide the rest of a headline."""


class _Reason(NamedTuple):
    cause: str
    response: str


_REASONS = {
    FALLBACKS[FLAT_CURVE]: _Reason(
        "the curve was too flat to tell a cell's charge",
        "evened only the differences that were sure. That is normal on a plateau",
    ),
    FALLBACKS[MODEL_MISMATCH]: _Reason(
        "the readings had contradicted the data sheet or the counted charge",
        "relied only on the voltages at steep parts of the curve",
    ),
    FALLBACKS[VOLTAGE_SENSOR]: _Reason("a cell had no trusted voltage reading", "did not try to level that cell"),
    FALLBACKS[CURRENT_SENSOR]: _Reason("there was no trusted current reading", "stopped balancing"),
}


def suspects(summary: Summary) -> str:
    """The sensors that the agents distrust at the end."""
    named = ["the current sensor"] if summary.get("suspect_current_sensor") else []
    if numbers := summary.get("suspect_sensors"):
        named.append(f"voltage {numbered('sensor', numbers)}")
    return f"At the end, the agents did not trust {' or '.join(named)}." if named else ""


def suspects_in_a_clause(summary: Summary) -> str:
    """The same in a few words, or nothing."""
    numbers = summary.get("suspect_sensors")
    voltage_sensors = numbered("sensor", numbers, MOST_SENSORS_IN_A_CLAUSE) if numbers else ""
    if not summary.get("suspect_current_sensor"):
        return f"the agents distrust {voltage_sensors}" if numbers else ""
    return "the agents distrust the current sensor" + (f" and voltage {voltage_sensors}" if numbers else "")


def doubts(summary: Summary) -> Iterator[str]:
    """Clauses for the headline. Only the fallback that stops all balancing of a module is among them."""
    for fallback in _listed(summary):
        if fallback["reason"] == FALLBACKS[CURRENT_SENSOR]:
            where = "" if _is_everywhere(fallback, summary) else f" in {_modules(fallback, summary)}"
            yield f"balancing stopped{where} for {amount(fallback['duration_s'], 's')} with no trusted current reading"
    if clause := suspects_in_a_clause(summary):
        yield clause  # last, since it may end in a list of its own


def fallbacks(summary: Summary) -> str:
    """For each reason: when the agents fell back, for how long, in which modules, and what they did."""
    sentences = []
    for fallback in _listed(summary):
        reason = _REASONS[fallback["reason"]]
        who = "the agent" if len(fallback["modules"]) == 1 else "the agents"
        sentences.append(f"in {_modules(fallback, summary)}, {who} fell back {_when(fallback)}")
        sentences.append(f"{reason.cause}, so {who} {reason.response}")
    return " ".join(map(sentence, sentences))


def causes_of_trouble(summary: Summary) -> list[str]:
    """Why the agents fell back, as clauses. A flat curve is left out, because a healthy pack has it too."""
    reasons = [fallback["reason"] for fallback in _listed(summary)]
    return [_REASONS[reason].cause for reason in reasons if reason != FALLBACKS[FLAT_CURVE]]


def fallbacks_in_a_table(summary: Summary) -> str:
    """Each reason with its duration."""
    return join([f"{fallback['reason']} for {amount(fallback['duration_s'], 's')}" for fallback in _listed(summary)])


def _listed(summary: Summary) -> list[dict[str, Any]]:
    """An earlier release saved none, and a later one may know more reasons."""
    return [fallback for fallback in summary.get("fallbacks") or () if fallback["reason"] in _REASONS]


def _is_everywhere(fallback: dict[str, Any], summary: Summary) -> bool:
    return bool(len(fallback["modules"]) == summary["module_count"])


def _modules(fallback: dict[str, Any], summary: Summary) -> str:
    if _is_everywhere(fallback, summary) and summary["module_count"] > 1:
        return "every module"
    return numbered("module", fallback["modules"])


def _when(fallback: dict[str, Any]) -> str:
    first, last, duration = (amount(fallback[key], "s") for key in ("first_s", "last_s", "duration_s"))
    if math.isclose(fallback["first_s"] + fallback["duration_s"], fallback["last_s"]):
        return f"for {duration}, from {first} to {last}"
    return f"at times between {first} and {last}, for {duration} in all"
