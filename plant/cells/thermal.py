"""The settings of the cells' thermal nodes."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Flag, Fraction, Kelvins, Seconds, Settings, Temperature, Unit, key
from packemu.core.spread import Each, Expander, Spread
from packemu.plant.cells.base import Groups
from packemu.plant.cells.string import CellString


class AmbientProfile(Settings):
    """Linear between its times, with a step where one repeats. A file is read into this form."""

    time: list[Seconds] = key(REQUIRED, "Times that never fall. The first is the start.", min_length=2)
    temperature: list[Temperature] = key(REQUIRED, "The ambient temperature at each.")

    @model_validator(mode="after")
    def _is_a_function_of_time(self) -> Self:
        if len(self.temperature) != len(self.time):
            raise SettingError("temperature", f"must have a value for each of the {len(self.time)} times.")
        if np.any(np.diff(self.time) < 0) or self.time[-1] == self.time[0]:
            raise SettingError("time", "must never fall, and must end later than it starts. Sort the rows.")
        return self


@dataclass(frozen=True)
class _EachOrProfile(Each):
    def parse(self, value: object) -> Any:
        if isinstance(value, dict) and value.keys() & {"time", "temperature"}:
            return AmbientProfile.model_validate(value)
        return super().parse(value)


class ThermalSettings(Settings):
    """One temperature for each cell. If this table is left out, every cell stays at 25 °C."""

    ambient: Annotated[Spread | AmbientProfile, _EachOrProfile("K")] = key(
        "25 degC",
        "The temperature around a cell, or a file of it against time, or `{time, temperature}`.",
        validate_default=True,
    )
    ambient_offset: Annotated[Spread, Each("delta_K")] = key(0.0, "Added to `ambient`, for a warm end of the pack.")
    repeat: Flag = key(False, "Repeat an ambient temperature against time. Otherwise its last value stays.")
    initial: Annotated[Spread | None, Each("K")] = key(None, "Starting temperature; the ambient one if left out.")
    heat_capacity: Annotated[Spread | None, Each("J/K")] = key(
        None,
        "One cell's heat capacity. If this and `resistance` are left out, each cell is at its ambient temperature.",
    )
    resistance: Annotated[Spread | None, Each("K/W")] = key(None, "Thermal resistance from one cell to ambient.")
    neighbor_resistance: Annotated[float, Unit("K/W")] | None = key(
        None, "Thermal resistance from a series element to the next. They are not joined, if left out.", gt=0
    )
    balancer_heat_share: Fraction = key(0.0, "The share of the balancer's loss that heats its cells.", ge=0, le=1)
    min_temperature: Temperature | None = key(None, "The load is cut while a cell is colder than this.")
    max_temperature: Temperature | None = key(None, "The load is cut while a cell is warmer than this.")
    reconnect_margin: Kelvins = key(5.0, "The load returns once every cell is this far inside those limits.", gt=0)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.heat_capacity is None) != (self.resistance is None):
            missing, given = ("resistance", "heat_capacity")[:: 1 if self.resistance is None else -1]
            raise SettingError(missing, f"is missing. A thermal node needs it beside {given}.")
        for name in ("initial", "neighbor_resistance", "balancer_heat_share"):
            if self.heat_capacity is None and getattr(self, name):
                raise SettingError(name, "does nothing without a thermal node. Add heat_capacity and resistance.")
        if (self.min_temperature or 0.0) + self.reconnect_margin >= (self.max_temperature or np.inf):
            raise SettingError("min_temperature", "must be below max_temperature by more than reconnect_margin.")
        return self

    def shared_ambient(self) -> Array:
        """Two rows: times from 0, and the part of the ambient temperature that all cells share at each."""
        if not isinstance(self.ambient, AmbientProfile):
            return np.array([[0.0], [0.0]])
        return np.array([np.subtract(self.ambient.time, self.ambient.time[0]), self.ambient.temperature])

    def build(self, string: CellString, seed: int) -> Array:
        """Fill in the cells' thermal parameters, and return their starting temperatures."""
        cells, each = string.cells, Expander("thermal", string.count, seed)
        cells["ambient"] = each("ambient_offset", self.ambient_offset, -100, 100)
        if not isinstance(self.ambient, AmbientProfile):
            cells["ambient"] += each("ambient", self.ambient, 0, above=True)
        if self.heat_capacity is not None and self.resistance is not None:
            draw = Groups(Expander("thermal", string.count, seed, parallel=string.parallel))
            cells["heat_capacity"] = draw.sum(draw.each("heat_capacity", self.heat_capacity, 0, above=True))
            cells["cooling"] = draw.sum(1 / draw.each("resistance", self.resistance, 0, above=True))
        if self.initial is not None:
            return each("initial", self.initial, 0, above=True)
        return np.asarray(cells["ambient"] + self.shared_ambient()[1, 0])
