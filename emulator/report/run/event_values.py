"""The values of a run's events, as text. They come from its scenario, since the summary lacks them."""

import json
from typing import Any

from pydantic.fields import FieldInfo

from packemu.core.settings import Settings, keys_of, unit_of
from packemu.core.units import to_si
from packemu.plant.load.settings import Step
from packemu.report.drawing.charts import shorten
from packemu.report.run.scenario_text import scenario_tables
from packemu.results.facts import Summary
from packemu.results.wording import amount, counted, percent
from packemu.scenarios.scenario import EVENTS

MOST_STEPS_LISTED = 4
"""Of a load. More would make its row of the table taller than a chart."""
SHARE_DIGITS = 6
"""With fewer, a loss of 99.995 % would read as that of every packet."""
NOT_VALUES = ("type", "at", "until", "cell", "module", "modules", "sensor", "lead", "from", "to", "both_ways")
"""An event's label and its times already give these."""
_WITHOUT_VALUES = {
    "link": "no packet passes",
    "load": "no load",
    "sensor-stuck": "keeps its last reading",
    "module-stuck": "keeps its last command",
}


def is_a_share(field: FieldInfo) -> bool:
    """Whether a number with no unit is at most 1, and so reads best in per cent."""
    return any(getattr(bound, "le", None) == 1 for bound in field.metadata)


def _steps(steps: list[dict[str, Any]]) -> str:
    listed = [f"({_keys(step, Step)})" for step in steps[:MOST_STEPS_LISTED]]
    others = len(steps) - len(listed)
    return " then ".join([*listed, counted(others, "more step")] if others else listed)


def _profile(profile: dict[str, list[float]] | str) -> str:
    """Its length and its range. A profile that was saved as a file has only its name."""
    if isinstance(profile, str):
        return f"profile = {shorten(profile)}"
    values, unit = (profile["current"], "A") if "current" in profile else (profile["power"], "W")
    length = amount(profile["time"][-1] - profile["time"][0], "s")
    return f"a profile of {length} from {amount(min(values), unit)} to {amount(max(values), unit)}"


def _value(key: str, value: Any, field: FieldInfo) -> str:
    """One key of an event, as in "resistance = 20 mΩ"."""
    if value is True:
        return key
    if key == "steps":
        return _steps(value)
    if key == "profile":
        return _profile(value)
    unit = unit_of(field)
    if unit is None or not isinstance(value, float | int | str):
        return f"{key} = {shorten(value if isinstance(value, str) else json.dumps(value))}"
    number = to_si(value, unit.symbol)
    return f"{key} = {percent(number, SHARE_DIGITS) if is_a_share(field) else amount(number, unit.symbol)}"


def _keys(table: dict[str, Any], kind: type[Settings]) -> str:
    """Keys that a saved scenario has only because they have a default, such as `scale = 1`, are left out.

    A factor is the size of its fault, so it is always given.
    """
    fields = keys_of(kind)
    given = {key: table[key] for key in fields if key in table and key not in NOT_VALUES}
    said = {key: value for key, value in given.items() if value != fields[key].default or key == "factor"}
    return ", ".join(_value(key, value, fields[key]) for key, value in said.items())


def values_of_each(summary: Summary, scenario_toml: str) -> list[str]:
    """The summary lists the events that started, in the order of their times."""
    listed = summary["events"]
    saved = sorted(scenario_tables(scenario_toml).get("events", ()), key=lambda event: event["at"])[: len(listed)]
    if [event["type"] for event in saved] != [event["type"] for event in listed]:
        return ["not in the saved scenario"] * len(listed)
    return [_keys(event, EVENTS[event["type"]]) or _WITHOUT_VALUES.get(event["type"], "") for event in saved]
