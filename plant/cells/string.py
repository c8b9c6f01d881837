"""The cells of a pack as numbers, after every value has been drawn."""

from dataclasses import dataclass, field

import numpy as np

from packemu.core.arrays import Array, Records, records
from packemu.core.units import ZERO_CELSIUS
from packemu.plant.cells.equations import Cell, CurvePoint
from packemu.plant.cells.tables import SERIES_RESISTANCE, ParameterTable

ROOM_TEMPERATURE = ZERO_CELSIUS + 25.0


def make_curve(soc: Array, voltage: Array) -> Records[CurvePoint]:
    """A piecewise-linear curve through these points."""
    curve = records(CurvePoint, soc.size)
    curve["soc"], curve["voltage"] = soc, voltage
    curve["slope"][:-1] = np.diff(voltage) / np.diff(soc)
    curve["area"][1:] = np.cumsum(0.5 * (voltage[1:] + voltage[:-1]) * np.diff(soc))
    return curve


@dataclass
class CellString:
    """The series string. A capacitor's curve is the line on which its voltage equals its charge state."""

    cells: Records[Cell]
    pairs: int
    parallel: int
    tables: list[tuple[int, int, ParameterTable]]
    """Each with the parameter that it gives, and its RC pair."""
    charge_state: Array = field(default_factory=lambda: np.empty(0))
    """At the start: the state of charge, or a capacitor's voltage."""
    has_soc: bool = False
    ocv: Records[CurvePoint] = field(default_factory=lambda: make_curve(np.array([0.0, 1.0]), np.array([0.0, 1.0])))
    gap: Records[CurvePoint] = field(default_factory=lambda: make_curve(np.array([0.0, 1.0]), np.ones(2)))
    """Multiplies each cell's `half_gap`."""

    @property
    def count(self) -> int:
        """The number of cells in series."""
        return len(self.cells)

    @property
    def ends(self) -> tuple[float, float]:
        """The charge states at which a cell is empty and full."""
        return (self.ocv[0].soc, self.ocv[-1].soc) if self.has_soc else (-np.inf, np.inf)

    @property
    def capacity(self) -> Array:
        """Each cell's capacity now, in coulombs; farads for capacitors."""
        cells = self.cells
        capacity: Array = cells["new_capacity"] * cells["capacity_left"] * cells["faults"]["capacity_factor"]
        return capacity

    @property
    def starting_resistance(self) -> Array:
        """Each cell's series resistance when new, at its starting charge, at 25 °C and with no current."""
        resistance = self.cells["resistance"].copy()
        for parameter, _, table in self.tables:
            if parameter == SERIES_RESISTANCE:
                resistance *= [table.at(ROOM_TEMPERATURE, 0.0, soc) for soc in self.charge_state]
        return resistance

    def voltage_at(self, charge_state: Array) -> Array:
        """Open-circuit voltage, without hysteresis."""
        if not self.has_soc:
            return charge_state.copy()
        voltage: Array = np.interp(charge_state, self.ocv["soc"], self.ocv["voltage"]) + self.cells["ocv_offset"]
        return voltage

    def charge_state_at(self, voltage: Array) -> Array:
        """The inverse of `voltage_at`, which stops at the curve's ends."""
        if not self.has_soc:
            return voltage.copy()
        rising = np.maximum.accumulate(self.ocv["voltage"])
        charge_state: Array = np.interp(voltage - self.cells["ocv_offset"], rising, self.ocv["soc"])
        return charge_state

    def energy(self, charge_state: Array) -> float:
        """Stored energy: the integral of the open-circuit voltage over the charge held."""
        soc, volts, slope, areas = (self.ocv[name] for name in ("soc", "voltage", "slope", "area"))
        point = np.clip(np.searchsorted(soc, charge_state, side="right") - 1, 0, soc.size - 2)
        beyond = charge_state - soc[point]
        area = areas[point] + (volts[point] + 0.5 * slope[point] * beyond) * beyond
        return float(np.sum(self.capacity * (area + self.cells["ocv_offset"] * (charge_state - soc[0]))))
