"""Battery cells: an open-circuit-voltage curve over the state of charge, with optional hysteresis."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from packemu.core.arrays import Array
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Fraction, Settings, Volts, key
from packemu.core.spread import Each, Expander, Spread, stated_mean
from packemu.core.units import MAX_SOLVABLE, ZERO_CELSIUS
from packemu.plant.cells.base import Cells, Groups
from packemu.plant.cells.string import ROOM_TEMPERATURE, CellString, make_curve
from packemu.plant.cells.tables import ParameterTable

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
        """Two rows: the states of charge, and the voltages."""
        return np.array([self.soc, self.voltage])


@dataclass(frozen=True)
class EachOrCurve(Each):
    """Marks a value that is a Spread, or a Curve."""

    def parse(self, value: object) -> Any:
        """The curve or the spread, in SI numbers."""
        if isinstance(value, dict) and "soc" in value:
            return Curve.model_validate(value)
        return super().parse(value)


class Battery(Cells):
    """A cell with a capacity and a curve of open-circuit voltage."""

    capacity: Annotated[Spread, Each("As")] = key(REQUIRED, 'Capacity, such as `"3 Ah"`.')
    soc: Annotated[Spread | None, Each("")] = key(None, "Starting state of charge; 50 % if left out.")
    voltage: Annotated[Spread | None, Each("V")] = key(None, "Starting rest voltage, in place of `soc`.")
    ocv_offset: Annotated[Spread, Each("V")] = key(0.0, "Added to the whole curve.")
    hysteresis: Annotated[Spread | Curve, EachOrCurve("V")] = key(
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

    @property
    def _has_soc(self) -> bool:
        return True

    def _capacities(self, each: Expander) -> Array:
        return each("capacity", self.capacity, 0, above=True)

    def _complete(self, string: CellString, draw: Groups) -> None:
        cells, each, (soc, volts) = string.cells, draw.each, self._curve()
        string.has_soc, string.ocv = True, make_curve(soc, volts)
        cells["ocv_offset"] = offset = draw.mean(each("ocv_offset", self.ocv_offset))
        cells["hysteresis_rate"] = draw.mean(each("hysteresis_rate", self.hysteresis_rate, 0))
        cells["min_voltage"], cells["max_voltage"] = self._window()
        cells["half_gap"] = 1.0 if self.hysteresis_gap == "half" else 0.5
        if isinstance(self.hysteresis, Curve):
            string.gap = make_curve(*self.hysteresis.points())
            if min(self.hysteresis.voltage) < 0 or max(self.hysteresis.voltage) > 1:
                raise SettingError("cells.hysteresis", "must be a gap of 0 to 1 V. Check its column and unit.")
        else:
            cells["half_gap"] *= draw.mean(each("hysteresis", self.hysteresis, 0, MAX_SOLVABLE))
        if self.voltage is None:
            string.charge_state = draw.mean(each("soc", 0.5 if self.soc is None else self.soc, soc[0], soc[-1]))
            string.charge_state = string.charge_state.clip(soc[0], soc[-1])
        else:
            ends = volts[0] + offset.min(), volts.max() + offset.max()
            string.charge_state = string.charge_state_at(draw.mean(each("voltage", self.voltage, *ends)))

    def data_sheet(self) -> dict[str, Any]:
        """What agents may know: the curve, and the means that the scenario states, for one series element."""
        resistances = [self.resistance, *(pair.resistance for pair in self.rc)]

        def typical(value: Spread | ParameterTable, temperature: float = ROOM_TEMPERATURE) -> float:
            return value.at(temperature, 0.0, 0.5) if isinstance(value, ParameterTable) else stated_mean(value)

        def whole_resistance(temperature: float) -> float:
            return sum(typical(resistance, temperature) for resistance in resistances)

        (soc, volts), (low, high) = self._curve(), self._window()
        factor, whole = stated_mean(self.resistance_factor) / self.parallel, 1 + (self.hysteresis_gap == "half")
        if isinstance(self.hysteresis, Curve):
            gap = np.interp(soc, *self.hysteresis.points())
        else:
            gap = np.full(soc.size, stated_mean(self.hysteresis))
        tabled = [resistance for resistance in resistances if isinstance(resistance, ParameterTable)]
        temperatures = sorted({kelvin for table in tabled for kelvin in table.temperature or ()})
        usual = whole_resistance(ROOM_TEMPERATURE) or 1.0
        return {
            "capacity": stated_mean(self.capacity) * stated_mean(self.capacity_factor) * self.parallel,
            "soc": soc.tolist(),
            "voltage": (volts + stated_mean(self.ocv_offset)).tolist(),
            "hysteresis": (whole * gap).tolist(),
            "hysteresis_rate": stated_mean(self.hysteresis_rate),
            "resistance": factor * typical(self.resistance),
            "rc": [
                [
                    factor * typical(pair.resistance),
                    typical(pair.time_constant or 0.0) or typical(pair.resistance) * typical(pair.capacitance or 0.0),
                ]
                for pair in self.rc
            ],
            "min_voltage": float(low) if self.min_voltage is None else stated_mean(self.min_voltage),
            "max_voltage": float(high) if self.max_voltage is None else stated_mean(self.max_voltage),
            "resistance_by_temperature": [[at - ZERO_CELSIUS, whole_resistance(at) / usual] for at in temperatures],
        }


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
