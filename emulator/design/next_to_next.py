"""Sizing a next-to-next converter: the duties that keep to a current, and the inductance for a ripple."""

from typing import Any, Literal

import numpy as np

from packemu.broker.draws import Array
from packemu.broker.settings import REQUIRED, Amperes, Ohms, Volts, key
from packemu.design.base import Design, Requirements, part_value
from packemu.plant.circuits.next_to_next import NextToNext


class ConverterRequirements(Requirements):
    v_max: Volts = key(REQUIRED, "", gt=0)
    delta_v: Volts = key(REQUIRED, "", ge=0)
    ripple: Amperes = key(REQUIRED, "", gt=0)
    variant: Literal["basic", "interleaved", "coupled"] = key(REQUIRED, "")
    cell_resistance: Ohms = key(REQUIRED, "", ge=0)

    sizes = ("inductance", "variant")

    def _leg(self, circuit: NextToNext, duty: float, voltage: Array) -> tuple[float, float]:
        """A leg's mean current and its ripple."""
        found = circuit.drive([duty], np.full(2, self.cell_resistance)).details(voltage, np.empty(0))
        return found["leg_current_A"][0], found["ripple_A"][0]

    def _duty_for(self, circuit: NextToNext, current: float, voltage: Array) -> float:
        """By bisection, since the current rises with the duty. It errs toward the smaller current."""
        low, high = 0.06, 0.94
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self._leg(circuit, middle, voltage)[0] < current else (low, middle)
        return low if current > 0 else high

    def design(self, given: dict[str, Any]) -> Design:
        circuit = NextToNext.model_validate({**given, "variant": self.variant})
        level, apart = np.full(2, self.v_max), np.array([self.v_max - self.delta_v, self.v_max])
        # The widest gap helps the current along, so it leaves the least room for the duty.
        highest = self._duty_for(circuit, self.i_max, apart)
        lowest = self._duty_for(circuit, -self.i_max, apart[::-1].copy())
        widest = [self._duty_for(circuit, side * self.i_max, level) for side in (-1, 1)]
        duties = [0.5, *np.linspace(min(widest[0], highest), max(widest[1], lowest), 41).tolist()]
        ripple = max(self._leg(circuit, duty, level)[1] for duty in duties)
        inductance = part_value(circuit.inductance * ripple / self.ripple, up=True)
        sized = {"variant": self.variant, "inductance": inductance, "max_current": self.i_max + self.ripple / 2}
        circuit = NextToNext.model_validate({**given, **sized})
        natural = max(abs(self._leg(circuit, 0.5, voltage)[0]) for voltage in (apart, apart[::-1].copy()))
        checked: dict[str, float | bool] = {
            "inductance_H": inductance,
            "leakage_inductance_H": inductance * (1 - circuit.coupling),
            "ripple_A": max(self._leg(circuit, duty, level)[1] for duty in duties),
            "lowest_duty_with_the_upper_cell_high": self._duty_for(circuit, -self.i_max, apart),
            "highest_duty_with_the_upper_cell_high": highest,
            "lowest_duty_with_the_lower_cell_high": lowest,
            "highest_duty_with_the_lower_cell_high": self._duty_for(circuit, self.i_max, apart[::-1].copy()),
            "lowest_duty_when_level": widest[0],
            "highest_duty_when_level": widest[1],
            "natural_current_A": natural,
            "natural_within_current": natural <= self.i_max,
        }
        if not circuit.coupling:
            del checked["leakage_inductance_H"]
        notes = [
            "The duty is the share on the upper cell. Each range keeps one converter's legs within --i-max in its own",
            "case: the cells level, or one of them higher by --delta-v.",
        ]
        if natural > self.i_max:
            notes.append('No fixed duty fits all three. Use controller.type = "forced", which clamps it.')
        return Design(circuit, {"design": checked}, notes)
