"""Sizing a circuit's parts from requirements."""

from typing import Any

from pydantic import ValidationError

from packemu.core.errors import RunError, ScenarioError, SettingError
from packemu.design.base import Design, Requirements
from packemu.design.bus_capacitor import BusRequirements
from packemu.design.modular_bridge import BridgeRequirements
from packemu.design.next_to_next import ConverterRequirements
from packemu.scenarios.problems import problems, refusal

DESIGNERS: dict[str, type[Requirements]] = {
    "modular-bridge": BridgeRequirements,
    "bus-capacitor": BusRequirements,
    "next-to-next": ConverterRequirements,
}


def size(kind: str, requirements: dict[str, Any], parts: dict[str, Any]) -> Design:
    """`parts` are `[circuit]` keys that are given, such as resistances. Raises ScenarioError."""
    try:
        checked = DESIGNERS[kind].model_validate(requirements)
    except ValidationError as error:
        raise ScenarioError("\n".join(f"--{key.replace('_', '-')}: {why}" for key, why in problems(error))) from None
    try:
        if sized := [name for name in parts if name in ("type", "frequency", "max_current", *checked.sizes)]:
            raise SettingError(sized[0], "is what the design decides. Remove it.")
        return checked.design({"type": kind, "frequency": checked.frequency, **parts})
    except (ValidationError, SettingError) as error:
        raise refusal("--set", error) from None
    except RunError:
        raise ScenarioError("--i-max: no design settles at this current with these parts. Lower it.") from None
