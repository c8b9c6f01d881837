"""The varied keys of a sweep: the order of their values, and how people read them."""

import math
from collections.abc import Iterable
from typing import Any

from packemu.core.units import HOUR, show
from packemu.results.wording import amount, counted

BIT_RATE, SENSOR_COUNT, SPANS = "network.bitrate", "sensors.count", "sensors.spans"
NETWORK_DELAY, SENSOR_DELAY = "network.delay", "sensors.delay"
PACK, CASE, FAULT = "pack", "case", "fault"
TRIAL, VALUE = "trial", "value"
"""In a test of protection: the key that a run changes, and its value."""

_EASIEST_AT_ZERO = {
    *("delay", "jitter", "loss", "burst_loss", "burst_length", "send_on_change", "period"),
    *("noise", "offset", "gain_error", "resolution", "lead_resistance", "cells_per_sensor"),
}
_EASIEST_AT_MOST = {BIT_RATE, SENSOR_COUNT}
_SHARES = {"loss", "burst_loss", "gain_error", "soc", "balanced_within_soc"}
_SPEAK_FOR_THEMSELVES = (PACK, CASE, FAULT, "circuit.type", "controller.type", "controller.coordination")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_numeric(values: Iterable[Any]) -> bool:
    """Whether these are numbers. A key that is not set may be among them, as for a bus with no limit."""
    known = [value for value in values if value is not None]
    return bool(known) and all(map(_is_number, known))


def has_easy_end(key: str) -> bool:
    """Whether one end of this key's range is known to be the easy one for a balancer, such as no delay."""
    return key in _EASIEST_AT_MOST or not _EASIEST_AT_ZERO.isdisjoint(key.split("."))


def rank(key: str, value: Any) -> tuple[float, float, str]:
    """Sorts values whatever order they were given in: "not set", numbers from the easy or the low end, and text."""
    if not _is_number(value):
        return (-math.inf, 0.0, "") if value is None else (math.inf, 0.0, str(value))
    if key in _EASIEST_AT_MOST:
        return -value, 0.0, ""
    return abs(value) if has_easy_end(key) else value, value, ""


def label(key: str, value: Any, unit: str) -> str:
    """A value for people to read: "200 ms"."""
    if value is None:
        return {BIT_RATE: "unlimited", SPANS: "equal groups"}.get(key, "not set")
    if not isinstance(value, float):
        return str(value).lower() if isinstance(value, bool) else str(value)
    if unit == "As":
        return show(value / HOUR, "Ah", 4)
    if not _SHARES.isdisjoint(key.split(".")):
        return f"{100 * value:.4g} %"
    if unit == "s" and value >= 60 and value % 60 == 0 and value < HOUR:
        return f"{value / 60:g} min"
    return amount(value, unit) if unit == "s" else show(value, unit, 4)


def short_setting(key: str, value: Any, unit: str) -> str:
    """A value as it stands in a sentence that has named its key. Text that may hold a comma is put in quotes."""
    text = label(key, value, unit)
    is_plain_text = isinstance(value, str) and not value.startswith(("{", "["))
    return f'"{text}"' if is_plain_text and (key in (CASE, SPANS) or "," in value) else text


def setting(key: str, value: Any, unit: str) -> str:
    """A value with its key, unless it is a name that speaks for itself."""
    if key == SENSOR_COUNT:
        return counted(value, "sensor")
    if (key, value) == ("controller.type", "none"):
        return 'the controller "none"'
    text = short_setting(key, value, unit)
    return text if key in _SPEAK_FOR_THEMSELVES else f"{key} = {text}"
