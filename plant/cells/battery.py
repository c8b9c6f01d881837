"""Battery cells: an open-circuit-voltage curve over the state of charge, with optional hysteresis."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from packemu.core.arrays import Array
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Fraction, Settings, Volts, key
from packemu.core.spread import Each, Expander, Spread
from packemu.plant.cells import equations as eq
from packemu.plant.cells.base import Cells, CellString

LARGEST_DIP = 0.01
"""Volts. Measured curves wiggle; one that falls further than this has the wrong axis."""


class Curve(Settings):
    """A voltage against the state of charge, linear between its points. A file is read into this form."""

    soc: list[Fraction] = key(REQUIRED, "Rising states of charge, from 0 to 1.", min_length=2)
    voltage: list[Volts] = key(REQUIRED, "The voltage at each.")

    @model_validator(mode="after")
    def _is_a_function_of_soc(self) -> Self:
        if len(self.voltage) != len(self.soc):
            raise SettingError("voltage", f"has {len(self.voltage)} values. Give {len(self.soc)}, as in soc.")
        if np.any(np.diff(self.soc) <= 0) or self.soc[0] < 0 or self.soc[-1] > 1:
            raise SettingError("soc", "must rise, with no repeats, and stay within 0 to 1 (0 to 100 %).")
        return self

    def points(self) -> Array:
        return np.array([self.soc, self.voltage])


@dataclass(frozen=True)
class _EachOrCurve(Each):
    def parse(self, value: object) -> Any:
        if isinstance(value, dict) and "soc" in value:
            return Curve.model_validate(value)
        return super().parse(value)


class Battery(Cells):
    capacity: Annotated[Spread, Each("As")] = key(REQUIRED, 'Capacity, such as `"3 Ah"`.')
    soc: Annotated[Spread | None, Each("")] = key(None, "Starting state of charge; 50 % if left out.")
    voltage: Annotated[Spread | None, Each("V")] = key(None, "Starting rest voltage, in place of `soc`.")
    ocv_offset: Annotated[Spread, Each("V")] = key(0.0, "Added to the whole curve.")
    hysteresis: Annotated[Spread | Curve, _EachOrCurve("V")] = key(
        0.0, "Gap between the charge and discharge curves, or a file with that gap against state of charge."
    )
    hysteresis_gap: Literal["whole", "half"] | None = key(
        None, 'Whether `hysteresis` is the `"whole"` gap (assumed) or `"half"` of it.'
    )
    hysteresis_rate: Annotated[Spread, Each("")] = key(
        50.0, "γ: the cell gets 63 % of the way to the other curve in 1/γ of its capacity."
    )

    @model_validator(mode="after")
    def _starts_one_way(self) -> Self:
        self.only_one_of("soc", "voltage")
        return self

    @abstractmethod
    def _curve(self) -> Array:
        """States of charge, and the open-circuit voltage at each."""

    def _window(self) -> tuple[float, float]:
        volts = self._curve()[1]
        return volts.min(), volts.max()

    def _string(self, parameters: Array, expand: Expander) -> CellString:
        ocv = self._curve()
        parameters[eq.CAPACITY] = expand("capacity", self.capacity, 0, above=True)
        parameters[eq.OFFSET] = offset = expand("ocv_offset", self.ocv_offset)
        parameters[eq.HYSTERESIS_RATE] = expand("hysteresis_rate", self.hysteresis_rate, 0)
        low, high = (np.full(self.count, limit) for limit in self._window())
        string = CellString(parameters, np.empty(0), low, high, ocv)
        parameters[eq.HYSTERESIS] = 1.0 if self.hysteresis_gap == "half" else 0.5
        if isinstance(self.hysteresis, Curve):
            string.gap = self.hysteresis.points()
            if string.gap[1].min() < 0 or string.gap[1].max() > 1:
                raise SettingError("cells.hysteresis", "must be a gap of 0 to 1 V. Check its column and unit.")
        else:
            parameters[eq.HYSTERESIS] *= expand("hysteresis", self.hysteresis, 0)
        if self.voltage is None:
            string.level = expand("soc", 0.5 if self.soc is None else self.soc, ocv[0, 0], ocv[0, -1])
        else:
            ends = ocv[1, 0] + offset.min(), ocv[1].max() + offset.max()
            string.level = string.level_at(expand("voltage", self.voltage, *ends))
        return string


class TableCell(Battery):
    """A cell with your own curve. Its window is the curve's lowest and highest voltage."""

    ocv: Curve = key(REQUIRED, "A file of state of charge and open-circuit voltage, or `{soc, voltage}`.")

    @field_validator("ocv")
    @classmethod
    def _rises(cls, ocv: Curve) -> Curve:
        volts = np.array(ocv.voltage)
        if volts.min() < 0 or volts.max() > 1000:
            raise ValueError(f"runs from {volts.min():g} to {volts.max():g} V. Check its column and unit.")
        dip = np.maximum.accumulate(volts) - volts
        if dip.max() > LARGEST_DIP or volts[-1] <= volts[0]:
            raise ValueError(
                f"must rise with the state of charge, but does not at {ocv.soc[int(dip.argmax())]:.1%}. "
                "If its axis is the depth of discharge, turn that into state of charge."
            )
        return ocv

    def _curve(self) -> Array:
        return self.ocv.points()
