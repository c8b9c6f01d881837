"""Sizing a next-to-next converter: the duties that keep to a current, and the inductance for a ripple."""

from typing import Any, Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.settings import REQUIRED, Amperes, Ohms, Volts, key
from packemu.design.base import Design, Requirements, part_value
from packemu.plant.circuits.next_to_next import NextToNext


class ConverterRequirements(Requirements):
    """What `packemu design next-to-next` asks for."""

    v_max: Volts = key(REQUIRED, "", gt=0)
    delta_v: Volts = key(REQUIRED, "", ge=0)
    ripple: Amperes = key(REQUIRED, "", gt=0)
    variant: Literal["basic", "interleaved", "coupled"] = key(REQUIRED, "")
    cell_resistance: Ohms = key(REQUIRED, "", ge=0)

    sizes = ("inductance", "variant")

    def _leg(self, circuit: NextToNext, duty: float, voltage: Array) -> tuple[float, float]:
        """A leg's mean current and its ripple."""
        found = circuit.solve_cycle([duty], voltage, self.cell_resistance).details()
        return found["leg_current_A"][0], found["ripple_A"][0]

    def _duty_for(self, circuit: NextToNext, current: float, voltage: Array) -> float:
        """By bisection, since the current rises with the duty. It errs toward the smaller current."""
        low, high = 0.06, 0.94
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self._leg(circuit, middle, voltage)[0] < current else (low, middle)
        return low if current > 0 else high

    def _duty_range(self, circuit: NextToNext, voltage: Array) -> tuple[float, float]:
        return self._duty_for(circuit, -self.i_max, voltage), self._duty_for(circuit, self.i_max, voltage)

    def design(self, given: dict[str, Any]) -> Design:
        """The least inductance for the ripple, and the duties that keep to the current."""
        circuit = NextToNext.model_validate({**given, "variant": self.variant})
        level, apart = np.full(2, self.v_max), np.array([self.v_max - self.delta_v, self.v_max])
        cases = {"with_the_upper_cell_high": apart, "with_the_lower_cell_high": apart[::-1].copy(), "when_level": level}
        # The ripple is sized for the duties that balance, and not for those that would widen a gap.
        (_, highest), (lowest, _), widest = (self._duty_range(circuit, voltage) for voltage in cases.values())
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
            **{
                f"{end}_duty_{case}": duty
                for case, voltage in cases.items()
                for end, duty in zip(("lowest", "highest"), self._duty_range(circuit, voltage), strict=True)
            },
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
