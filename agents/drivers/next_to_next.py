"""A next-to-next converter as its firmware knows it. Positive current carries charge from the upper cell down."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from packemu.agents.drivers.base import LINKS_CELLS, Driver
from packemu.agents.plain_records import zeroed
from packemu.core.commands.duty import Duty
from packemu.core.kernels import inner_kernel

if TYPE_CHECKING:
    from packemu.agents.controllers.view import Module

CONVERTER_ERROR, BLIND_CONVERTER_ERROR = 0.05, 0.07
"""The relative error of a current that a duty sets, with and without good readings of both cells."""


class Converter:
    """The resistances are those of one leg's path to each cell."""

    lower_resistance: float
    upper_resistance: float
    least_duty: float
    legs: int
    chopped_share: float
    """The share of a cell's resistance that a converter's chopped current adds to its path."""
    dead_share: float
    """Of the period."""
    diode_drop: float
    ripple_per_volt: float


class ConverterDriver(Driver):
    """It has no current sensor, so a duty comes from the two voltages and the `converter`."""

    action = LINKS_CELLS
    commands = Duty

    def __init__(self, module: "Module") -> None:
        super().__init__(module)
        circuit, frequency = module.circuit, module.circuit["frequency"]
        self.converter = converter = zeroed(Converter)
        converter.lower_resistance = circuit["winding_resistance"] + circuit["lower_switch_resistance"]
        converter.upper_resistance = circuit["winding_resistance"] + circuit["upper_switch_resistance"]
        converter.dead_share = circuit["dead_time"] * frequency
        converter.least_duty = converter.dead_share + 0.01
        converter.legs = 1 if circuit["variant"] == "basic" else 2
        lag = 4 * module.cell_resistance * circuit["filter_capacitance"] * frequency
        unfiltered = 1 - lag * math.tanh(1 / lag) if lag else 1.0
        converter.chopped_share = unfiltered / 4 if converter.legs == 1 else 0.0  # two legs fill each other's gaps
        converter.diode_drop = circuit["diode_drop"]
        converter.ripple_per_volt = _ripple_per_volt(circuit)

    def full_current(self, voltage: float, current_limit: float) -> float:
        """The limit is each leg's, and a leg is on a cell for about half of the period."""
        return self.converter.legs * current_limit / 2

    @classmethod
    def limit_for_peak(cls, circuit: Mapping[str, Any], peak: float, voltage: float, resistance: float) -> float:
        """The peak has the mean current, its error, half of the ripple, and what a neighbour adds when it starts.

        That neighbour moves the shared cell's voltage by its resistance, before this agent can change its duty.
        """
        legs = 1 if circuit["variant"] == "basic" else 2
        switches = circuit["lower_switch_resistance"] + circuit["upper_switch_resistance"]
        both_paths = 2 * circuit["winding_resistance"] + switches + (resistance if legs == 1 else 0.0)
        by_neighbor = legs * resistance / both_paths
        half_ripple = 0.5 * _ripple_per_volt(circuit) * 2 * voltage
        return float((peak - half_ripple) / (1 + CONVERTER_ERROR + by_neighbor))


def _ripple_per_volt(circuit: Mapping[str, Any]) -> float:
    """From trough to peak, at a duty of 0.5."""
    return float(0.25 / (circuit["inductance"] * (1 + circuit["coupling"]) * circuit["frequency"]))


@inner_kernel
def loss_current(converter: Converter, own: float, other: float, voltage: float) -> float:
    """What a cell gives for the loss of the two converters on it, which draw these currents. Each costs it half."""
    resistance = (converter.lower_resistance + converter.upper_resistance) / converter.legs
    return resistance * (own * own + other * other) / max(voltage, 1.0)


@inner_kernel
def dead_time_voltage(converter: Converter, across: float, current: float) -> float:
    """The mean voltage that the dead time takes from a leg with this current, `across` both of its cells."""
    if abs(current) <= 0.5 * converter.ripple_per_volt * across:  # the ripple reverses the current, so none is lost
        return 0.0
    return converter.dead_share * (across + 2 * converter.diode_drop) * (1 if current > 0 else -1)


@inner_kernel
def duty_for(converter: Converter, lower: float, upper: float, current: float) -> float:
    """The duty α that gives each leg this mean current: α·(V_upper − R_upper·I) = (1 − α)·(V_lower + R_lower·I)."""
    across = lower + upper + current * (converter.lower_resistance - converter.upper_resistance)
    duty = (lower + current * converter.lower_resistance) / across if across > 0 else 0.5
    return min(max(duty, converter.least_duty), 1 - converter.least_duty)
