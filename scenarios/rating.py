"""Sizing, for `circuit.rated_current`, the parts and the controller's limits that a scenario leaves out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from packemu.agents.drivers import DRIVERS
from packemu.core.errors import RunError, SettingError
from packemu.core.settings import Settings, unit_of
from packemu.core.spread import stated_mean
from packemu.core.units import show
from packemu.plant.cells.battery import Battery
from packemu.plant.circuits.base import MOST_OVER_RATING, RatedCells
from packemu.plant.circuits.regulated import RegulatedCircuit
from packemu.scenarios.scenario import Scenario

DIGITS = 3
"""Of a chosen value, so that the value that `packemu check` prints is the one that runs."""
STEPS_IN_A_VOLT = 10
"""A capacitor's starting voltage is rounded up to these, so that most seeds get the same parts."""
LEAST_SHARE = 0.5
"""Of the rating. Parts that cannot reach this are not of that rating."""

Table = TypeVar("Table", bound=Settings)


@dataclass(frozen=True)
class Sizing:
    """A scenario with its sized values, a sentence on what was chosen, and the warnings."""

    scenario: Scenario
    chosen: str = ""
    warnings: tuple[str, ...] = ()


def size_for_rating(scenario: Scenario, written: Mapping[str, Any]) -> Sizing:
    """`written` is the scenario's document, which tells what was left out. Raises a SettingError."""
    rating = scenario.circuit.rated_current
    if rating is None or isinstance(scenario.circuit, RegulatedCircuit):  # those just carry their rating
        return Sizing(scenario)
    scenario.circuit.check(scenario.cells.count)
    cells, given = _rated_cells(scenario), written.get("circuit", {}).keys()
    try:
        wanted = {**scenario.circuit.sized_parts(rating, cells, given), "max_current": MOST_OVER_RATING * rating}
        parts = _left_out(wanted, written.get("circuit", {}))
        circuit = _with(scenario.circuit, parts)
        driver = DRIVERS[circuit.type]
        limit = driver.limit_for_peak(circuit.as_table(), rating, cells.voltage, cells.resistance)
        names = () if limit is None else scenario.controller.follow_the_rating
        limits = _left_out(dict.fromkeys(names, limit), written.get("controller", {}))
        peak = circuit.greatest_peak(cells)
    except (RunError, ArithmeticError) as error:
        raise SettingError("circuit.rated_current", f"the parts cannot be sized for it. {error}") from None
    _check_limits(limits, rating)
    sized = scenario.model_copy(update={"circuit": circuit, "controller": _with(scenario.controller, limits)})
    values = [*_shown("circuit", circuit, parts), *_shown("controller", sized.controller, limits)]
    chosen = f"Sized for a peak of {show(rating, 'A')}, with cells of up to {show(cells.voltage, 'V')}: "
    every_part = scenario.circuit.sized_parts(rating, cells, ()) if _misses(rating, peak) else {}
    kept = [f"circuit.{name}" for name in every_part if name in given]
    warnings = [*_warnings_on_parts(rating, peak, kept), *_warnings_on_limits(sized.controller, rating, limit)]
    return Sizing(sized, f"{chosen}{', '.join(values)}." if values else "", tuple(warnings))


def _rated_cells(scenario: Scenario) -> RatedCells:
    """Batteries count at the top of their window. Capacitors have none, and count as they start."""
    cells = scenario.cells
    string = cells.build(scenario.seed)
    if isinstance(cells, Battery):
        sheet = cells.data_sheet()
        return RatedCells(cells.count, sheet["max_voltage"], sheet["resistance"])
    highest = max(math.ceil(round(float(string.charge_state.max()) * STEPS_IN_A_VOLT, 6)), 1) / STEPS_IN_A_VOLT
    voltage = highest if cells.max_voltage is None else stated_mean(cells.max_voltage)
    return RatedCells(cells.count, voltage, float(string.starting_resistance.mean()))


def _left_out(values: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(f"{value:.{DIGITS}g}") for name, value in values.items() if written.get(name) is None}


def _with(table: Table, values: dict[str, float]) -> Table:
    return table.model_copy(update=values)


def _shown(name: str, table: Settings, values: dict[str, float]) -> list[str]:
    units = {key: unit_of(type(table).model_fields[key]) for key in values}
    return [f"{name}.{key} = {show(values[key], unit.symbol)}" for key, unit in units.items() if unit and values[key]]


def _check_limits(limits: dict[str, float], rating: float) -> None:
    if any(limit <= 0 for limit in limits.values()):
        raise SettingError(
            "circuit.rated_current",
            f"is {show(rating, 'A')}, and the ripple alone has a higher peak. "
            "Raise it, or remove circuit.inductance so that it is sized too.",
        )


def _misses(rating: float, peak: float | None) -> bool:
    return peak is not None and not LEAST_SHARE * rating <= peak <= MOST_OVER_RATING * rating


def _warnings_on_parts(rating: float, peak: float | None, kept: list[str]) -> list[str]:
    """`kept` has the keys of the parts that were given, and so not sized."""
    if peak is None or not _misses(rating, peak):
        return []
    advice = "The cells' own resistance allows no more, so lower the rating."
    if kept:
        advice = f"A part that [circuit] gives is never sized. Remove {', '.join(kept)}, or change the rating."
    return [
        f"circuit.rated_current is {show(rating, 'A')}, but these parts and cells suit a peak of "
        f"{show(peak, 'A')}. {advice}"
    ]


def _warnings_on_limits(controller: Any, rating: float, fitting: float | None) -> list[str]:
    if fitting is None:
        return []
    return [
        f"circuit.rated_current is {show(rating, 'A')}, which allows about {show(max(fitting, 0), 'A')} for "
        f"controller.{name}. But that key is set to {show(limit, 'A')}. Remove it, so that it is sized."
        for name in controller.follow_the_rating
        if not LEAST_SHARE * fitting <= (limit := getattr(controller, name)) <= MOST_OVER_RATING * fitting
    ]
