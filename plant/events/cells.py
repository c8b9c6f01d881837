"""Things that happen to a cell."""

from typing import Self

import numpy as np
from pydantic import model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Fraction, Ohms, Volts, Whole, key
from packemu.core.timeline import LastingEvent
from packemu.plant.cells.string import CellString
from packemu.plant.circuits.base import Circuit
from packemu.plant.events.base import Part, PlantEvent
from packemu.plant.events.effects import Effects
from packemu.plant.pack import Pack
from packemu.plant.sensors.sampling import Sensors


class CellEvent(PlantEvent):
    """Something that happens to one cell."""

    changes_cells = True
    cell: Whole = key(REQUIRED, "The cell, from 1.")


class CellFault(CellEvent, LastingEvent):
    """A change to one cell's parameters."""

    def part(self, sensors: Sensors) -> Part:
        return "cell", self.cell - 1


class Imbalance(CellEvent):
    """A step in one cell's charge."""

    voltage: Volts | None = key(None, "Added to the cell's rest voltage.")
    soc: Fraction | None = key(None, "Added to its state of charge, in place of `voltage`.", ge=-1, le=1)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("voltage", "soc"):
            raise SettingError("voltage", 'is missing. Add it, such as voltage = "200 mV", or soc.')
        return self

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if self.soc is not None and not string.has_soc:
            raise SettingError("soc", "needs cells with a capacity. For capacitors, give a voltage.")

    def apply_step(self, pack: Pack) -> str | None:
        cell, string, charge_state = self.cell - 1, pack.string, pack.charge_state
        if self.voltage is not None:
            voltage = string.voltage_at(charge_state) + self.voltage
            charge_state[cell] = string.charge_state_at(np.maximum(voltage, 0.0))[cell]
            short = abs(string.voltage_at(charge_state)[cell] - voltage[cell]) > 1e-6
        else:
            wanted = charge_state[cell] + (self.soc or 0.0)
            charge_state[cell] = np.clip(wanted, *string.ends)
            short = charge_state[cell] != wanted
        return f"The imbalance of cell {self.cell} was cut short: the cell is full or empty." if short else None


class Leak(CellFault):
    """A resistor across a cell's terminals."""

    resistance: Ohms = key(REQUIRED, "The resistor.", gt=0)

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.add("leak_conductance", 1.0 / self.resistance)


class InternalShort(Leak):
    """A leak inside a cell, so that its heat stays there. The cell needs a `thermal.heat_capacity` to warm up."""

    resistance: Ohms = key(REQUIRED, "The resistance of the short circuit.", gt=0)

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        super().apply_conditions(effects, pack)
        effects.add("short_conductance", 1.0 / self.resistance)


class CapacityFade(CellFault):
    """A cell loses capacity or capacitance. It keeps its voltage, so the charge in the lost part goes too."""

    factor: Fraction = key(REQUIRED, 'What remains, such as `"80 %"`.', gt=0, le=1)

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.multiply("capacity_factor", self.factor)


class ResistanceRise(CellFault):
    """A cell's series resistance grows."""

    factor: Fraction | None = key(None, "Multiplies the resistance.", ge=1)
    resistance: Ohms | None = key(None, "Added to the resistance, in place of `factor`.", gt=0)

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("factor", "resistance"):
            raise SettingError("factor", "is missing. Add it, such as factor = 3, or resistance.")
        return self

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if self.factor and not string.cells[self.cell - 1].resistance:
            raise SettingError("factor", "multiplies a resistance of 0. Set cells.resistance, or use resistance.")

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        if self.factor is not None:
            effects.multiply("resistance_factor", self.factor)
            effects.multiply("added_resistance", self.factor)
        elif self.resistance is not None:
            effects.add("added_resistance", self.resistance)


class CoolingFailure(PlantEvent, LastingEvent):
    """Cells are cooled less, or not at all."""

    cell: Whole | None = key(None, "The cell, from 1; every cell, if left out.")
    factor: Fraction = key(0.0, "The share of its heat flow to ambient that remains.", ge=0, le=1)

    def check_against_pack(self, string: CellString, circuit: Circuit, sensors: Sensors) -> None:
        if not string.cells["heat_capacity"].any():
            raise SettingError(
                "type", "needs cells that can warm up. Set thermal.heat_capacity and thermal.resistance."
            )

    def part(self, sensors: Sensors) -> Part:
        return ("cell", self.cell - 1) if self.cell else ("pack", 0)

    def apply_conditions(self, effects: Effects, pack: Pack) -> None:
        effects.multiply("cooling_factor", self.factor)
