"""What every cell model has, and the arrays that describe a string of such cells."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Settings, Whole, key
from packemu.core.spread import Each, Expander, Spread
from packemu.plant.cells import equations as eq

MAX_CELLS = 100_000


def _no_curve() -> Array:
    return np.empty((2, 0))


@dataclass
class CellString:
    """The cells as numbers. `level` is the state of charge, or a capacitor's voltage."""

    parameters: Array
    level: Array
    min_voltage: Array
    max_voltage: Array
    ocv: Array = field(default_factory=_no_curve)
    gap: Array = field(default_factory=_no_curve)

    @property
    def has_soc(self) -> bool:
        return self.ocv.size > 0

    def voltage_at(self, level: Array) -> Array:
        """Open-circuit voltage, without hysteresis."""
        if not self.has_soc:
            return level
        voltage: Array = np.interp(level, self.ocv[0], self.ocv[1]) + self.parameters[eq.OFFSET]
        return voltage

    def level_at(self, voltage: Array) -> Array:
        """The inverse of `voltage_at`, which stops at the curve's ends."""
        if not self.has_soc:
            return voltage
        rising = np.maximum.accumulate(self.ocv[1])
        level: Array = np.interp(voltage - self.parameters[eq.OFFSET], rising, self.ocv[0])
        return level

    def energy(self, level: Array, capacity: Array) -> float:
        """Stored energy: the integral of the open-circuit voltage over the charge held."""
        if not self.has_soc:
            return float(0.5 * np.sum(capacity * level**2))
        soc, volts = self.ocv
        areas = np.concatenate([[0.0], np.cumsum(0.5 * (volts[1:] + volts[:-1]) * np.diff(soc))])
        knot = np.clip(np.searchsorted(soc, level, side="right") - 1, 0, soc.size - 2)
        area = areas[knot] + 0.5 * (volts[knot] + np.interp(level, soc, volts)) * (level - soc[knot])
        return float(np.sum(capacity * (area + self.parameters[eq.OFFSET] * (level - soc[0]))))

    def usable_charge(self, level: Array, capacity: Array) -> float:
        """From the first cell full to the first cell empty, with no balancing, in coulombs."""
        empty, full = self.ocv[0, [0, -1]]
        return float(np.min(capacity * (level - empty)) + np.min(capacity * (full - level)))


class Pair(Settings):
    resistance: Annotated[Spread, Each("Ohm")] = key(REQUIRED, "The pair's resistance.")
    capacitance: Annotated[Spread | None, Each("F")] = key(None, "Its capacitance.")
    time_constant: Annotated[Spread | None, Each("s")] = key(None, "R·C, in place of `capacitance`.")

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("capacitance", "time_constant"):
            raise SettingError("capacitance", "is missing. Add it, or time_constant.")
        return self


class Cells(Settings):
    """The series string. Cell 1 is at the negative end."""

    model: str = key(REQUIRED, 'The cell model; `"capacitor"` if left out.')
    count: Whole = key(REQUIRED, "Cells in series.", ge=2, le=MAX_CELLS)
    resistance: Annotated[Spread, Each("Ohm")] = key(0.0, "Series resistance.")
    rc: list[Pair] = key([], "Up to three RC pairs in series with it.", max_length=3)
    self_discharge: Annotated[Spread, Each("1/s")] = key(
        0.0, 'Share of the charge held that is lost in a time, such as `"3 %/month"`.'
    )
    min_voltage: Annotated[Spread | None, Each("V")] = key(
        None, "Terminal voltage below which the load is cut. The model's own limit, if left out."
    )
    max_voltage: Annotated[Spread | None, Each("V")] = key(None, "Likewise, above which charging is cut.")

    def build(self, seed: int) -> CellString:
        """Draw every cell's values, and refuse those that are not physical."""
        expand = Expander("cells", self.count, seed)
        parameters = np.zeros((eq.PAIRS + 2 * len(self.rc), self.count))
        parameters[eq.RESISTANCE] = expand("resistance", self.resistance, 0)
        parameters[eq.SELF_DISCHARGE] = expand("self_discharge", self.self_discharge, 0)
        for k, pair in enumerate(self.rc):
            name = f"rc[{k + 1}]"
            resistance = expand(f"{name}.resistance", pair.resistance, 0, above=True)
            if pair.capacitance is not None:
                time_constant = resistance * expand(f"{name}.capacitance", pair.capacitance, 0, above=True)
            else:
                time_constant = expand(f"{name}.time_constant", pair.time_constant or 0.0, 0, above=True)
            parameters[eq.PAIRS + 2 * k : eq.PAIRS + 2 * k + 2] = resistance, time_constant
        string = self._string(parameters, expand)
        if self.min_voltage is not None:
            string.min_voltage = expand("min_voltage", self.min_voltage, 0)
        if self.max_voltage is not None:
            string.max_voltage = expand("max_voltage", self.max_voltage, 0)
        if np.any(string.min_voltage >= string.max_voltage):
            raise SettingError("cells.min_voltage", "is not below max_voltage. Lower it, or raise the other.")
        return string

    @abstractmethod
    def _string(self, parameters: Array, expand: Expander) -> CellString:
        """Fill in the model's own rows of `parameters`, its starting level and its voltage window."""
