"""Resistances and time constants that depend on the state of charge, the temperature and the current."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array, Records, records
from packemu.core.errors import SettingError
from packemu.core.kernels import inner_kernel
from packemu.core.settings import REQUIRED, Amperes, Fraction, Settings, Temperature, key
from packemu.core.spread import Each
from packemu.core.units import to_si

AXES = ("temperature", "current", "soc")
SERIES_RESISTANCE, PAIR_RESISTANCE, PAIR_TIME_CONSTANT = range(3)


def _has_shape(values: object, shape: list[int]) -> bool:
    if not isinstance(values, list):
        return not shape
    return bool(shape) and len(values) == shape[0] and all(_has_shape(item, shape[1:]) for item in values)


class ParameterTable(Settings):
    """Linear between its points along each axis, and held beyond them. A file is read into this form."""

    soc: list[Fraction] | None = key(None, "Rising states of charge.", min_length=1)
    temperature: list[Temperature] | None = key(None, "Rising temperatures.", min_length=1)
    current: list[Amperes] | None = key(
        None, "Rising currents of one cell; positive discharges. With none below 0, it is their size.", min_length=1
    )
    values: list[Any] = key(REQUIRED, "Lists within lists, in the order temperature, current, state of charge.")

    @model_validator(mode="after")
    def _fills_its_axes(self) -> Self:
        given = {name: axis for name in AXES if (axis := getattr(self, name))}
        for name, axis in given.items():
            if np.any(np.diff(axis) <= 0):
                raise SettingError(name, "must rise, with no repeats. Sort it.")
        if self.soc and (self.soc[0] < 0 or self.soc[-1] > 1):
            raise SettingError("soc", 'must stay within 0 to 1. A percentage is written "50 %".')
        if not given or not _has_shape(self.values, [len(axis) for axis in given.values()]):
            shape = ", each with ".join(f"{len(axis)} items for {name}" for name, axis in given.items())
            raise SettingError("values", f"must have {shape}." if given else "has no axis. Add soc or temperature.")
        return self

    def grid(self) -> tuple[list[Array], Array]:
        """All three axes, where one that was left out has a single point, and the values over them."""
        axes = [np.array(getattr(self, name) or [0.0]) for name in AXES]
        return axes, np.array(self.values, dtype=float).reshape([axis.size for axis in axes])

    def at(self, temperature: float, current: float, soc: float) -> float:
        """One value."""
        axes, values = self.grid()
        for axis, place in zip(axes, (temperature, current, soc), strict=True):
            low, share = locate(axis, 0, axis.size, place)
            values = values[low] + share * (values[min(low + 1, axis.size - 1)] - values[low])
        return float(values)


@dataclass(frozen=True)
class EachOrTable(Each):
    """Marks a value that is a Spread, or a ParameterTable in this unit."""

    def parse(self, value: object) -> Any:
        """The table or the spread, in SI numbers."""
        if not (isinstance(value, dict) and value.keys() & {*AXES, "values"}):
            return super().parse(value)
        try:
            numbers = {"values": self._numbers(value["values"], len(AXES))} if "values" in value else {}
        except ValueError as error:
            raise SettingError("values", str(error)) from None
        return ParameterTable.model_validate(value | numbers)

    def _numbers(self, value: object, depth: int) -> Any:
        if isinstance(value, list) and depth:
            return [self._numbers(item, depth - 1) for item in value]
        if (number := to_si(value, self.symbol)) < 0:
            raise ValueError(f"has {number:g}. Use values of 0 or more.")
        return number


class TableAxis:
    """Where an axis is among the packed numbers."""

    start: int
    size: int


class TableLayout:
    """Where a table is among the packed numbers, and which parameter it gives."""

    parameter: int
    pair: int
    temperature: TableAxis
    current: TableAxis
    soc: TableAxis
    values: int
    has_new_axes: bool
    """If not, they are those of the table before, whose search can be reused."""


def pack_tables(tables: Sequence[tuple[int, int, ParameterTable]]) -> tuple[Records[TableLayout], Array]:
    """Tables, each with its parameter and its pair, as compiled code reads them."""
    layouts, numbers, before = records(TableLayout, len(tables)), list[float](), None
    for place, (parameter, pair, table) in enumerate(tables):
        layout, (axes, values) = layouts[place], table.grid()
        listed = [axis.tolist() for axis in axes]
        layout.parameter, layout.pair, layout.has_new_axes, before = parameter, pair, listed != before, listed
        for name, axis in zip(AXES, listed, strict=True):
            layouts[name][place] = len(numbers), len(axis)
            numbers += axis
        layout.values = len(numbers)
        numbers += values.ravel().tolist()
    return layouts, np.array([*numbers, math.nan])


@inner_kernel
def locate(numbers: Array, start: int, size: int, value: float) -> tuple[int, float]:
    """On the axis `numbers[start:start + size]`: the point below `value`, and the share of the way to the next."""
    low, high = start, start + size - 1
    if value <= numbers[low]:
        return 0, 0.0
    if not value < numbers[high]:
        return size - 1, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if numbers[middle] <= value:
            low = middle
        else:
            high = middle
    return low - start, (value - numbers[low]) / (numbers[high] - numbers[low])


@inner_kernel
def _along_soc(numbers: Array, at: int, share: float) -> float:
    value: float = numbers[at] + share * (numbers[at + 1] - numbers[at]) if share else numbers[at]
    return value


@inner_kernel
def interpolate(numbers: Array, layout: TableLayout, corner: int, shares: tuple[float, float, float]) -> float:
    """The table's value, from the place of the lowest corner among its values and the shares along its axes."""
    by_temperature, by_current, by_soc = shares
    value = 0.0
    for warmer in range(2 if by_temperature else 1):
        at = layout.values + corner + warmer * layout.current.size * layout.soc.size
        part = _along_soc(numbers, at, by_soc)
        if by_current:
            part += by_current * (_along_soc(numbers, at + layout.soc.size, by_soc) - part)
        value += part * (by_temperature if warmer else 1.0 - by_temperature)
    return value
