"""A fitted cell, and the cell file that holds it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import ZERO_CELSIUS
from packemu.fitting.files import compact_toml

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Table:
    """A resistance: linear between the knots of each axis, and held outside. An axis with one knot is not used."""

    temperature: Array
    current: Array
    """The current's size."""
    soc: Array
    values: Array
    """Indexed by temperature, current and state of charge."""

    def document(self) -> Any:
        """The table as a cell file has it, or one value if it has no axis."""
        axes = {
            "soc": _rounded(self.soc),
            "temperature": [f"{kelvin - ZERO_CELSIUS:.4g} degC" for kelvin in self.temperature],
            "current": _rounded(self.current),
        }
        used = {name: knots for name, knots in axes.items() if len(knots) > 1}
        if not used:
            return f"{1000 * self.values.item():.5g} mOhm"
        return {**used, "values": _rounded(self.values.squeeze(), 4)}


@dataclass(frozen=True)
class ThermalNode:
    """One heat capacity in J/K, and one resistance to the ambient in K/W."""

    heat_capacity: float
    resistance: float


@dataclass(frozen=True)
class Cell:
    """An equivalent circuit, in SI units."""

    capacity: float
    soc: Array
    ocv: Array
    """The open-circuit voltage at each of `soc`."""
    hysteresis_soc: Array
    half_gap: Array
    """Half the hysteresis at each of `hysteresis_soc`; zero if there is none."""
    hysteresis_rate: float
    resistances: tuple[Table, ...]
    """The series resistance and then each RC pair's; none if no log measured them."""
    time_constants: Array
    window: tuple[float, float]
    thermal: ThermalNode | None = None

    def document(self) -> dict[str, Any]:
        """The `cells` and `thermal` tables of a cell file."""
        cells: dict[str, Any] = {
            "model": "table",
            "capacity": f"{self.capacity / 3600:.5g} Ah",
            "min_voltage": f"{self.window[0]:g} V",
            "max_voltage": f"{self.window[1]:g} V",
        }
        if self.half_gap.any():
            cells["hysteresis_gap"] = "whole"
            cells["hysteresis_rate"] = float(f"{self.hysteresis_rate:.4g}")
            cells["hysteresis"] = {"soc": _rounded(self.hysteresis_soc), "voltage": _rounded(2 * self.half_gap, 4)}
        cells["ocv"] = {"soc": _rounded(self.soc), "voltage": _rounded(self.ocv)}
        if self.resistances:
            cells["resistance"] = self.resistances[0].document()
        if len(self.time_constants):
            cells["rc"] = [
                {"time_constant": f"{seconds:.5g} s", "resistance": table.document()}
                for table, seconds in zip(self.resistances[1:], self.time_constants, strict=True)
            ]
        if self.thermal is None:
            return {"cells": cells}
        node = {
            "heat_capacity": f"{self.thermal.heat_capacity:.4g} J/K",
            "resistance": f"{self.thermal.resistance:.4g} K/W",
        }
        return {"thermal": node, "cells": cells}

    def toml(self, name: str, description: str) -> str:
        """The text of the cell file."""
        document = {"format_version": FORMAT_VERSION, "name": name, "description": description, **self.document()}
        return compact_toml(document)


def _rounded(values: Array, digits: int = 6) -> list[Any]:
    return [_rounded(row, digits) if np.ndim(row) else float(f"{row:.{digits}g}") for row in values]
