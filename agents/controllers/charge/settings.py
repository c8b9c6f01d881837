"""The keys of the `charge` controller."""

from typing import Literal

from packemu.agents.controllers.base import ControllerSettings
from packemu.core.settings import Amperes, Fraction, Volts, Whole, key


class ChargeSettings(ControllerSettings):
    """The keys of `charge`."""

    follow_the_rating = ("current_limit",)

    current_limit: Amperes = key(
        2.0,
        "On next-to-next, each leg's mean current. On multi-winding, the RMS current in the source's winding. "
        "The other circuits do not use it. If left out, it follows `circuit.rated_current` where that is set.",
        gt=0,
    )
    tolerance: Fraction = key(
        0.003,
        "Balancing starts when a cell is surely this far from its goal, as a share of its capacity, "
        "and stops at half of it.",
        gt=0,
        le=0.2,
    )
    voltage_accuracy: Volts = key(
        0.001,
        "The standard deviation of a voltage sensor's fixed error, as its data sheet would give it. "
        "The agents move no charge for a difference that such errors could explain.",
        ge=1e-5,
        le=0.1,
    )
    coordination: Literal["distributed", "central"] = key(
        "distributed", 'Whether agents agree along the string (`"distributed"`), or obey a master (`"central"`).'
    )
    master: Whole = key(1, 'With `"central"`: the module that hears and commands all others.', ge=1)
