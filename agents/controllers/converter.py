"""A next-to-next converter as its firmware knows it. Positive current carries charge from the upper cell down."""

from collections.abc import Mapping
from typing import Any

from packemu.core.kernels import inner_kernel


class Converter:
    """The resistances are those of one leg's path to each cell."""

    lower_resistance: float
    upper_resistance: float
    least_duty: float
    legs: int


def describe_converter(converter: Converter, circuit: Mapping[str, Any]) -> None:
    """Fill `converter` from the `[circuit]` table."""
    converter.lower_resistance = circuit["winding_resistance"] + circuit["lower_switch_resistance"]
    converter.upper_resistance = circuit["winding_resistance"] + circuit["upper_switch_resistance"]
    converter.least_duty = circuit["dead_time"] * circuit["frequency"] + 0.01
    converter.legs = 1 if circuit["variant"] == "basic" else 2


@inner_kernel
def duty_for(converter: Converter, lower: float, upper: float, current: float) -> float:
    """The duty α that gives each leg this mean current: α·(V_upper − R_upper·I) = (1 − α)·(V_lower + R_lower·I)."""
    across = lower + upper + current * (converter.lower_resistance - converter.upper_resistance)
    duty = (lower + current * converter.lower_resistance) / across if across > 0 else 0.5
    return min(max(duty, converter.least_duty), 1 - converter.least_duty)
