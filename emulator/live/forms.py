"""The page's forms for events. They are made from the events' own models, so a new event needs no code here."""

import inspect
from typing import Any

from pydantic.fields import FieldInfo

from packemu.broker.network.links import LinkChange
from packemu.core.errors import ScenarioError
from packemu.core.settings import is_flag, keys_of, unit_of
from packemu.core.timeline import Event, LastingEvent
from packemu.core.units import EXAMPLES, ZERO_CELSIUS, to_si
from packemu.live.offers import keys_left_out, offered_events
from packemu.report.run.event_values import NOT_VALUES, is_a_share
from packemu.results.wording import amount, percent
from packemu.running.emulation import Emulation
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


def _example(field: FieldInfo) -> str:
    if (unit := unit_of(field)) is None:
        return ""
    if unit.symbol:
        return EXAMPLES.get(unit.symbol, "")
    return "50 %" if is_a_share(field) else "2"


def _field(name: str, field: FieldInfo, first_value: str) -> dict[str, Any]:
    unit = unit_of(field)
    return {
        "name": name,
        "help": _plain(field.description),
        "required": field.is_required(),
        "isFlag": is_flag(field),
        "unit": _UNIT_NAMES.get(unit.symbol, unit.symbol) if unit else "",
        "example": _example(field),
        "value": first_value,
    }


def event_forms(run: Emulation) -> list[dict[str, Any]]:
    """For each type of event that can apply: what it does, whether it lasts, its keys, and where it cannot be."""
    first_values = _FIRST_VALUES_FOR_BATTERIES if run.plant.pack.string.has_soc else _FIRST_VALUES
    left_out, forms = keys_left_out(run), []
    for name, refused_places in offered_events(run).items():
        model = EVENTS[name]
        fields = [
            _field(key, field, first_values.get(name, {}).get(key, ""))
            for key, field in keys_of(model).items()
            if key not in _SET_BY_THE_RUN and f"{name}.{key}" not in left_out
        ]
        forms.append(
            {
                "type": name,
                "help": _plain(inspect.getdoc(model)),
                "lasts": issubclass(model, LastingEvent),
                "fields": fields,
                "refusedPlaces": refused_places,
            }
        )
    return forms


def _value_text(name: str, field: FieldInfo, value: object) -> str:
    unit = unit_of(field)
    if value is True or name in ("profile", "steps"):  # a table is too long for a row
        return name
    if unit is None or not isinstance(value, int | float):
        return f"{name} {value}"
    if unit.symbol == "K":
        return f"{name} {value - ZERO_CELSIUS:.4g} °C"
    if unit.symbol == "delta_K":
        return f"{name} {value:.4g} K"
    if unit.symbol:
        return f"{name} {amount(value, unit.symbol)}"
    return f"{name} {percent(value, 4)}" if is_a_share(field) else f"{name} {value:.4g}"


def values_of(event: Event) -> list[str]:
    """Each value that an event was given, as in "loss 61 %", apart from its times and its place."""
    if isinstance(event, LinkChange) and event.cuts:
        return ["down"]
    texts = []
    for attribute, field in type(event).model_fields.items():
        name, value = field.alias or attribute, getattr(event, attribute)
        if name not in NOT_VALUES and value != field.default:
            texts.append(_value_text(name, field, value))
    return texts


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
