"""The page's forms for events. They are made from the events' own models, so a new event needs no code here."""

import inspect
from typing import Any

from pydantic.fields import FieldInfo

from packemu.core.errors import ScenarioError
from packemu.core.settings import is_flag, keys_of, unit_of
from packemu.core.timeline import LastingEvent
from packemu.core.units import EXAMPLES, to_si
from packemu.scenarios.documents import parse_value
from packemu.scenarios.scenario import EVENTS

_SET_BY_THE_RUN = ("type", "at", "until")
_UNIT_NAMES = {"delta_K": "K", "K": "", "Ohm": "Ω"}
_FIRST_VALUES = {
    "imbalance": {"voltage": "-100 mV"},
    "leak": {"resistance": "10 Ohm"},
    "internal-short": {"resistance": "1 Ohm"},
    "capacity-fade": {"factor": "80 %"},
    "resistance-rise": {"resistance": "20 mOhm"},
    "sensor-offset": {"offset": "100 mV"},
    "lead-offset": {"offset": "100 mV"},
    "current-sensor": {"offset": "0.5 A"},
    "temperature-sensor": {"offset": "10 K"},
}
"""What a form holds when it opens, so that one click injects a typical fault. An event needs no entry."""
_FIRST_VALUES_FOR_BATTERIES = _FIRST_VALUES | {"imbalance": {"soc": "-5 %"}}


def _plain(text: str | None) -> str:
    return " ".join((text or "").replace("`", "").split())


def _field(name: str, field: FieldInfo, first_value: str) -> dict[str, Any]:
    unit = unit_of(field)
    return {
        "name": name,
        "help": _plain(field.description),
        "required": field.is_required(),
        "isFlag": is_flag(field),
        "unit": _UNIT_NAMES.get(unit.symbol, unit.symbol) if unit else "",
        "example": EXAMPLES.get(unit.symbol, "") if unit and unit.symbol else "",
        "value": first_value,
    }


def event_forms(has_soc: bool) -> list[dict[str, Any]]:
    """For each type of event: what it does, whether it lasts, and its keys."""
    first_values, forms = _FIRST_VALUES_FOR_BATTERIES if has_soc else _FIRST_VALUES, []
    for name, model in EVENTS.items():
        keys = {key: field for key, field in keys_of(model).items() if key not in _SET_BY_THE_RUN}
        forms.append(
            {
                "type": name,
                "help": _plain(inspect.getdoc(model)),
                "lasts": issubclass(model, LastingEvent),
                "fields": [_field(key, field, first_values.get(name, {}).get(key, "")) for key, field in keys.items()],
            }
        )
    return forms


def read_form(kind: str, texts: dict[str, str], length: str) -> tuple[dict[str, Any], float | None]:
    """The event's table and its length in seconds, from what the user typed. Values are read as `--set` reads them."""
    table = {key: parse_value(text) for key, text in texts.items() if text.strip() and key not in _SET_BY_THE_RUN}
    try:
        seconds = to_si(parse_value(length), "s") if length.strip() else None
    except ValueError as error:
        raise ScenarioError(f"lasts for: {error}") from None
    if seconds is not None and seconds <= 0:
        raise ScenarioError("lasts for: must be above 0. Leave it empty for a fault that stays until you end it.")
    return {"type": kind, **table}, seconds
