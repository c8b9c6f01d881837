"""The settings of protection, and of the current limits that it gives the load."""

import math
from typing import Self

import numpy as np
from pydantic import field_validator, model_validator

from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Amperes, Seconds, Settings, Temperature, Volts, Whole, key
from packemu.core.units import show
from packemu.plant.cells.string import CellString
from packemu.plant.cells.thermal import ThermalSettings


class CurrentLimit(Settings):
    """The most current that the BMS allows, against one reading. It is linear between its points, and level beyond."""

    voltage: list[Volts] | None = key(
        None, "Values of the highest cell's reading for a charge, or of the lowest for a discharge.", min_length=1
    )
    temperature: list[Temperature] | None = key(
        None,
        "In place of `voltage`. The limit is taken at the coldest and at the warmest reading, and the lower one holds.",
        min_length=1,
    )
    current: list[Amperes] = key(REQUIRED, "The limit at each point. It is a size, so it is never negative.")

    @field_validator("voltage", "temperature", "current", mode="before")
    @classmethod
    def _may_be_one_point(cls, value: object) -> object:
        return [value] if isinstance(value, str | int | float) else value

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        name = self.only_one_of("voltage", "temperature")
        if name is None:
            raise SettingError(
                "voltage",
                'is missing. Add it, such as voltage = ["3.45 V", "3.55 V"], or temperature. '
                "For a constant limit, give any one point.",
            )
        points = getattr(self, name)
        if len(self.current) != len(points):
            raise SettingError("current", f"has {len(self.current)} value(s). Give {len(points)}, as in {name}.")
        if min(self.current) < 0:
            raise SettingError("current", "has a negative value. Give the size of the current, also for a charge.")
        if not (np.all(np.diff(points) > 0) or np.all(np.diff(points) < 0)):
            raise SettingError(name, "must rise or fall, with no repeats. Sort it.")
        return self

    def points(self) -> list[tuple[float, float]]:
        """Each reading, in volts or kelvin, with its limit. The readings rise."""
        return sorted(zip(self.voltage or self.temperature or (), self.current, strict=True))


class ProtectionSettings(Settings):
    """[Protection](protection.md) that acts on the readings that reach it over the network.

    If this table is left out, protection is ideal: it sees the true values at once.
    """

    max_voltage: Volts | None = key(
        None, "A higher reading of a cell stops charging. The lowest `cells.max_voltage`, if left out.", gt=0
    )
    min_voltage: Volts | None = key(
        None, "A lower reading of a cell stops discharging. The highest `cells.min_voltage`, if left out.", ge=0
    )
    min_charge_temperature: Temperature | None = key(None, "A colder reading stops charging, but not discharging.")
    min_temperature: Temperature | None = key(None, "A colder reading stops both. That of `[thermal]`, if left out.")
    max_temperature: Temperature | None = key(None, "A warmer reading stops both. That of `[thermal]`, if left out.")
    debounce: Seconds = key(0.0, "How long a reading must stay beyond its limit, rounded up to whole ticks.", ge=0)
    timeout: Seconds | None = key(
        None,
        "The contactor opens if a module's newest complete readings are older than this. Never, if left out.",
        gt=0,
    )
    module: Whole = key(1, "The module that holds the contactor.", ge=1)
    charge_limit: list[CurrentLimit] = key([], "Limits on the charging current. The least of them holds.")
    discharge_limit: list[CurrentLimit] = key([], "The same for the discharging current.")

    def levels(self, string: CellString, thermal: ThermalSettings) -> dict[str, float]:
        """The limits on readings, by their keys. One that does not apply is infinite. Raises a SettingError."""
        usual = {
            "max_voltage": float(string.cells["max_voltage"].min()),
            "min_voltage": float(string.cells["min_voltage"].max()),
            "max_temperature": thermal.max_temperature or math.inf,
            "min_temperature": thermal.min_temperature or -math.inf,
            "min_charge_temperature": -math.inf,
        }
        levels = {name: level if getattr(self, name) is None else getattr(self, name) for name, level in usual.items()}
        for low, high, gap, unit in (
            ("min_voltage", "max_voltage", 0.0, "V"),
            ("min_temperature", "max_temperature", thermal.reconnect_margin, "K"),
            ("min_charge_temperature", "max_temperature", thermal.reconnect_margin, "K"),
        ):
            if levels[low] + gap >= levels[high]:
                raise SettingError(
                    f"protection.{high if getattr(self, low) is None else low}",
                    f"leaves no room between {low}, {show(levels[low], unit, 4)}, and {high}, "
                    f"{show(levels[high], unit, 4)}. Move them "
                    + ("further apart than thermal.reconnect_margin." if gap else "so that the first is lower."),
                )
        return levels
