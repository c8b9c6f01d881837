"""Sizing the bus-capacitor balancer (Kirshenboim et al., eqs. 4, 7 and 9)."""

from typing import Any

import numpy as np

from packemu.core.settings import REQUIRED, Fraction, Volts, key
from packemu.design.base import Design, Requirements, part_value
from packemu.plant.circuits.bus_capacitor import PAST_THE_LIMIT, BusCapacitor


class BusRequirements(Requirements):
    """What `packemu design bus-capacitor` asks for."""

    v_min: Volts = key(REQUIRED, "", gt=0)
    delta_v: Volts = key(REQUIRED, "", gt=0)
    bus_ripple: Fraction = key(REQUIRED, "", gt=0, lt=1)

    sizes = ("on_time", "inductance", "bus_capacitance", "bus_voltage")

    def design(self, given: dict[str, Any]) -> Design:
        """The longest on-time whose current ends within its turn, and the parts for it."""
        period = 1 / self.frequency
        on_time = part_value(0.999 * period * self.v_min / (self.v_min + self.delta_v), up=False)
        inductance = part_value(self.delta_v * on_time / (2 * self.i_max), up=True)
        # The bus receives the tail's charge too, which the paper's eq. 9 leaves out.
        capacitance = part_value(on_time * period / (4 * inductance * self.bus_ripple), up=True)
        sized = {"on_time": on_time, "inductance": inductance, "bus_capacitance": capacitance}
        circuit = BusCapacitor.model_validate({**given, "max_current": self.i_max, **sized})
        at_widest_gap = circuit.model_copy(update={"bus_voltage": self.v_min})
        cycle = at_widest_gap.solve_cycle(["on"], np.array([self.v_min + self.delta_v]))
        peak = float(cycle.port.result.peak)
        checked: dict[str, float | bool] = {
            "on_time_s": on_time,
            "inductance_H": inductance,
            "bus_capacitance_F": capacitance,
            "peak_A": peak,
            "cell_current_in_its_turn_A": float(cycle.port.current[0]),
            "bus_ripple_V": float(cycle.port.result.state_rate) * period,
            "within_peak_current": peak <= self.i_max,
            "discontinuous_conduction": cycle.caution != PAST_THE_LIMIT,
        }
        notes = [
            "Sized for ideal parts, and checked with the given ones at the widest gap.",
            "Cells take turns, so a cell's mean current is that in its turn over the count of cells.",
        ]
        return Design(circuit, {"design": checked}, notes)
