"""Laying one table of a cell's keys over another, as over those of a cell file."""

from typing import Any

_ALTERNATIVES = {"soc": "voltage", "voltage": "soc", "hysteresis": "hysteresis_gap"}
"""A key also sets aside the inherited key that goes with it."""


def lay_over(own: dict[str, Any], inherited: dict[str, Any]) -> dict[str, Any]:
    """The `own` keys, and those `inherited` ones that they do not replace."""
    replaced = {_ALTERNATIVES.get(name) for name in own}
    return {name: value for name, value in inherited.items() if name not in replaced} | own


def lay_over_any_model(own: dict[str, Any], inherited: dict[str, Any]) -> dict[str, Any]:
    """The same, where the `own` curve or model may be of another kind than the `inherited` one."""
    if "ocv" in own:
        inherited = inherited | {"model": "table"}
    elif own.get("model", "table") != "table":
        inherited = {name: value for name, value in inherited.items() if name != "ocv"}
    return lay_over(own, inherited)
