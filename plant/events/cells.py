"""Things that happen to a cell."""

from typing import Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Fraction, Ohms, Volts, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.cells import equations as eq
from packemu.plant.cells.base import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Conditions, PlantEvent


class CellEvent(PlantEvent):
    cell: Whole = key(REQUIRED, "The cell, from 1.")


class Imbalance(CellEvent):
    """A step in one cell's charge."""

    voltage: Volts | None = key(None, "Added to the cell's rest voltage.")
    soc: Fraction | None = key(None, "Or added to its state of charge.", ge=-1, le=1)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("voltage", "soc"):
            raise SettingError("voltage", 'is missing. Add it, such as voltage = "200 mV", or soc.')
        return self

    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        if self.soc is not None and not string.has_soc:
            raise SettingError("soc", "needs cells with a capacity. For capacitors, give a voltage.")

    def strike(self, string: CellString, level: Array) -> str | None:
        cell = self.cell - 1
        if self.voltage is not None:
            voltage = string.voltage_at(level) + self.voltage
            level[cell] = string.level_at(np.maximum(voltage, 0.0))[cell]
            short = abs(string.voltage_at(level)[cell] - voltage[cell]) > 1e-6
        else:
            wanted = level[cell] + (self.soc or 0.0)
            level[cell] = np.clip(wanted, *string.ocv[0, [0, -1]])
            short = level[cell] != wanted
        return f"The imbalance of cell {self.cell} was cut short: the cell is full or empty." if short else None


class Leak(CellEvent, LastingEvent):
    """A resistor across a cell's terminals."""

    resistance: Ohms = key(REQUIRED, "The resistor.", gt=0)

    def impose(self, conditions: Conditions) -> None:
        conditions.parameters[eq.LEAK, self.cell - 1] += 1.0 / self.resistance


class CapacityFade(CellEvent, LastingEvent):
    """A cell loses capacity or capacitance. It keeps its voltage, so the charge in the lost part goes too."""

    factor: Fraction = key(REQUIRED, 'What remains, such as `"80 %"`.', gt=0, le=1)

    def impose(self, conditions: Conditions) -> None:
        conditions.parameters[eq.CAPACITY, self.cell - 1] *= self.factor


class ResistanceRise(CellEvent, LastingEvent):
    """A cell's series resistance grows."""

    factor: Fraction | None = key(None, "Multiplies the resistance.", ge=1)
    resistance: Ohms | None = key(None, "Or is added to it.", gt=0)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("factor", "resistance"):
            raise SettingError("factor", "is missing. Add it, such as factor = 3, or resistance.")
        return self

    def check_against_pack(self, string: CellString, circuit: Circuit) -> None:
        if self.factor and not string.parameters[eq.RESISTANCE, self.cell - 1]:
            raise SettingError("factor", "multiplies a resistance of 0. Set cells.resistance, or use resistance.")

    def impose(self, conditions: Conditions) -> None:
        conditions.parameters[eq.RESISTANCE, self.cell - 1] *= self.factor or 1.0
        conditions.parameters[eq.RESISTANCE, self.cell - 1] += self.resistance or 0.0
