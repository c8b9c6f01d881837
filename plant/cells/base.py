"""The settings that every cell model has, and drawing each cell's values from them."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from packemu.core.arrays import Array, records
from packemu.core.errors import SettingError
from packemu.core.settings import REQUIRED, Settings, Whole, key
from packemu.core.spread import Each, Expander, Spread
from packemu.core.units import MAX_SOLVABLE
from packemu.plant.cells import tables
from packemu.plant.cells.equations import MAX_PAIRS, Cell
from packemu.plant.cells.string import CellString
from packemu.plant.cells.tables import EachOrTable, ParameterTable

MAX_CELLS = 100_000
MAX_DRAWN_CELLS = 2_000_000

_OR_TABLE = "It may be a table over state of charge, temperature and current, or a file of one."


class Pair(Settings):
    """A resistor and a capacitor in parallel. Each value may be a table, as `cells.resistance` may."""

    resistance: Annotated[Spread | ParameterTable, EachOrTable("Ohm")] = key(REQUIRED, "The pair's resistance.")
    capacitance: Annotated[Spread | ParameterTable | None, EachOrTable("F")] = key(None, "Its capacitance.")
    time_constant: Annotated[Spread | ParameterTable | None, EachOrTable("s")] = key(
        None, "R·C, in place of `capacitance`."
    )

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if not self.only_one_of("capacitance", "time_constant"):
            raise SettingError("capacitance", "is missing. Add it, or time_constant.")
        return self


class Cells(Settings):
    """The series string. Cell 1 is at the negative end."""

    model: str = key(REQUIRED, 'The cell model; `"capacitor"` if left out.')
    count: Whole = key(REQUIRED, "The number of cells in series.", ge=2, le=MAX_CELLS)
    parallel: Whole = key(
        1,
        "The cells in parallel in each series element. Each gets its own random values, and they are lumped into one. "
        "The other keys describe a single cell. "
        "Currents inside a group are not modelled.",
        ge=1,
    )
    resistance: Annotated[Spread | ParameterTable, EachOrTable("Ohm")] = key(0.0, f"Series resistance. {_OR_TABLE}")
    rc: list[Pair] = key([], "Up to three RC pairs in series with it.", max_length=MAX_PAIRS)
    capacity_factor: Annotated[Spread, Each("")] = key(1.0, "Multiplies the capacity, for a spread around one cell.")
    resistance_factor: Annotated[Spread, Each("")] = key(
        1.0, "Multiplies every resistance. The time constants stay as they are."
    )
    self_discharge: Annotated[Spread, Each("1/s")] = key(
        0.0, 'Share of the charge held that is lost in a time, such as `"3 %/month"`.'
    )
    min_voltage: Annotated[Spread | None, Each("V")] = key(
        None, "The bottom of its window, where ideal protection cuts the load. The model's own limit, if left out."
    )
    max_voltage: Annotated[Spread | None, Each("V")] = key(
        None, "The top of its window, where it cuts charging. The model's own limit, if left out."
    )

    def build(self, seed: int) -> CellString:
        """Draw every cell's values, and refuse those that are not physical."""
        if self.count * self.parallel > MAX_DRAWN_CELLS:
            raise SettingError("cells.parallel", f"makes over {MAX_DRAWN_CELLS:,} cells. Lower it.")
        draw = Groups(Expander("cells", self.count, seed, parallel=self.parallel))
        string = CellString(records(Cell, self.count), len(self.rc), self.parallel, [])
        cells, capacity = string.cells, self._capacities(draw.each)
        draw.weights = capacity = capacity * draw.each("capacity_factor", self.capacity_factor, 0, above=True)
        cells["new_capacity"] = draw.sum(capacity)
        cells["capacity_left"] = cells["resistance_growth"] = 1.0
        for name in ("capacity_factor", "resistance_factor", "cooling_factor"):
            cells["faults"][name] = 1.0
        cells["self_discharge"] = draw.mean(draw.each("self_discharge", self.self_discharge, 0, MAX_SOLVABLE))
        self._draw_resistances(string, draw)
        self._complete(string, draw)
        if self.min_voltage is not None:
            cells["min_voltage"] = draw.grouped(draw.each("min_voltage", self.min_voltage, 0)).max(axis=1)
        if self.max_voltage is not None:
            cells["max_voltage"] = draw.grouped(draw.each("max_voltage", self.max_voltage, 0)).min(axis=1)
        if np.any(cells["min_voltage"] >= cells["max_voltage"]):
            raise SettingError("cells.min_voltage", "is not below max_voltage. Lower it, or raise the other.")
        cells["lowest_soc"] = string.charge_state_at(cells["min_voltage"])
        cells["highest_soc"] = string.charge_state_at(cells["max_voltage"])
        return string

    def _draw_resistances(self, string: CellString, draw: "Groups") -> None:
        def values(name: str, value: Spread | ParameterTable, parameter: int, pair: int = 0) -> Array:
            positive = parameter != tables.SERIES_RESISTANCE
            if not isinstance(value, ParameterTable):
                return draw.each(
                    name, value, 0, MAX_SOLVABLE if parameter == tables.PAIR_RESISTANCE else np.inf, above=positive
                )
            if positive and value.grid()[1].min() <= 0:
                raise SettingError(f"cells.{name}.values", "has a 0. Use values above 0.")
            if not self._has_soc:
                raise SettingError(f"cells.{name}", "is a table, which needs battery cells. Give capacitors a value.")
            string.tables.append((parameter, pair, value))
            return draw.each(name, 1.0)

        cells, factor = string.cells, draw.each("resistance_factor", self.resistance_factor, 0, above=True)
        cells["resistance"] = draw.in_parallel(factor * values("resistance", self.resistance, tables.SERIES_RESISTANCE))
        for k, pair in enumerate(self.rc):
            name = f"rc[{k + 1}]"
            resistance = values(f"{name}.resistance", pair.resistance, tables.PAIR_RESISTANCE, k)
            if pair.capacitance is None:
                time = values(f"{name}.time_constant", pair.time_constant or 0.0, tables.PAIR_TIME_CONSTANT, k)
            else:
                time = resistance * values(f"{name}.capacitance", pair.capacitance, tables.PAIR_TIME_CONSTANT, k)
                if isinstance(pair.resistance, ParameterTable):  # τ = R·C, so this table is a factor of both
                    string.tables.append((tables.PAIR_TIME_CONSTANT, k, pair.resistance))
            cells["rc_resistance"][:, k] = draw.in_parallel(factor * resistance)
            cells["rc_time_constant"][:, k] = draw.mean(time)

    @property
    def _has_soc(self) -> bool:
        return False

    @abstractmethod
    def _capacities(self, each: Expander) -> Array:
        """Each drawn cell's capacity."""

    @abstractmethod
    def _complete(self, string: CellString, draw: "Groups") -> None:
        """Fill in the model's own parameters, its curve, its starting charge and its voltage window."""


class Groups:
    """Draws a value for each single cell, and lumps the cells of each parallel group into one."""

    def __init__(self, each: Expander) -> None:
        self.each = each
        self.weights: Array = np.ones(each.count * each.parallel)

    def grouped(self, values: Array) -> Array:
        """A row for each group."""
        return values.reshape(self.each.count, -1)

    def sum(self, values: Array) -> Array:
        """For capacities and conductances."""
        return np.asarray(self.grouped(values).sum(axis=1))

    def mean(self, values: Array) -> Array:
        """Weighted by capacity."""
        return values if self.each.parallel == 1 else self.sum(values * self.weights) / self.sum(self.weights)

    def in_parallel(self, resistances: Array) -> Array:
        """For resistances, which may be 0."""
        with np.errstate(divide="ignore"):
            return resistances if self.each.parallel == 1 else 1 / self.sum(1 / resistances)
