"""Checks that span a scenario's tables, its size limits, and warnings about what is probably a slip."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from packemu.core.errors import SettingError, under_key
from packemu.core.spread import stated_mean
from packemu.core.timeline import Counts, first_tick
from packemu.core.units import HOUR, show
from packemu.plant.cells.ageing import fitting_model
from packemu.plant.cells.base import MAX_CELLS
from packemu.plant.cells.battery import Battery, Curve
from packemu.plant.cells.string import CellString
from packemu.plant.events.base import PlantEvent
from packemu.plant.events.cells import InternalShort
from packemu.scenarios import assembly
from packemu.scenarios.balancer_warnings import warnings_on_balancer
from packemu.scenarios.data_sheet import DATA_SHEET, check_values
from packemu.scenarios.networking import check_network
from packemu.scenarios.plausibility import implausible_values
from packemu.scenarios.protection_checks import check_protection
from packemu.scenarios.repeats import check_repeats
from packemu.scenarios.scenario import Scenario
from packemu.scenarios.trial import try_built_in_controller

MAX_TICKS = 100_000_000
LEAST_USUAL_CAPACITY = 1000.0
"""Coulombs. A bare number below this was probably meant in ampere-hours."""
MOST_CAPACITY_RATIO, MOST_CURVE_ERROR = 2.0, 0.05
"""Between a data sheet and the cells, the second in volts. `charge` takes more for a fault of its current sensor."""
MOST_RESISTANCE_RATIO = 10.0
"""A data sheet whose resistance is further from the cells' than this factor is probably for another size of cell."""


def check(scenario: Scenario, written: dict[str, Any]) -> list[str]:
    """Raise a SettingError for the first thing that cannot run. Otherwise return the warnings."""
    scenario.circuit.check(scenario.cells.count)
    scenario.circuit.idle_currents(scenario.cells.count, scenario.seed)
    _check_size(scenario)
    string = scenario.cells.build(scenario.seed)
    if scenario.thermal is not None:
        scenario.thermal.build(string, scenario.seed)
    if not string.has_soc and (scenario.ageing is not None or scenario.stop == "soc-balanced"):
        name = "stop" if scenario.ageing is None else "ageing"
        raise SettingError(name, 'needs battery cells here. Remove it, or set cells.model to "lfp", "nmc" or "table".')
    if scenario.ageing is not None:
        scenario.ageing.build(string, scenario.seed)
    data_sheet_warnings = _check_data_sheet(scenario, written)
    counts = Counts(scenario.cells.count, len(scenario.modules), len(scenario.sensors.place(scenario.modules)))
    network_warnings = check_network(scenario, counts)  # first, since it bounds what the sensors' delay takes
    sensors = assembly.build_sensors(scenario)
    with under_key("load"):
        scenario.load.check_against(string)
    for number, event in enumerate(scenario.events, 1):
        with under_key(f"events[{number}]"):
            event.check(counts)
            if isinstance(event, PlantEvent):
                event.check_against_pack(string, scenario.circuit, sensors)
    repeat_warnings = check_repeats(scenario)
    try_built_in_controller(scenario)
    return [
        *network_warnings,
        *check_protection(scenario, string, counts),
        *implausible_values(scenario),
        *repeat_warnings,
        *warnings_on_balancer(scenario, string, sensors),
        *_warnings_on_events(scenario),
        *_warnings_on_cells(scenario, string, written),
        *data_sheet_warnings,
    ]


def _check_size(scenario: Scenario) -> None:
    cells = scenario.cells.count
    if scenario.ticks > MAX_TICKS:
        raise SettingError(
            "duration",
            f"needs {scenario.ticks:,} ticks, over the limit of {MAX_TICKS:,}. "
            "Shorten it, or lengthen controller.period.",
        )
    if (scenario.sensors.cells_per_sensor or 0) > MAX_CELLS:
        raise SettingError("sensors.cells_per_sensor", f"is more than any pack has. Use {cells} or fewer.")


def _warnings_on_events(scenario: Scenario) -> Iterator[str]:
    period = scenario.controller.period
    for number, event in enumerate(scenario.events, 1):
        start = first_tick(event.at, period)
        if start >= scenario.ticks:
            yield f"events[{number}] ({event.type}) never happens: the run ends at {show(scenario.duration, 's')}."
        elif event.end is not None and first_tick(event.end, period) == start:
            yield f"events[{number}] ({event.type}) falls between two ticks, so does nothing. Make it last longer."
        if isinstance(event, InternalShort) and getattr(scenario.thermal, "heat_capacity", None) is None:
            yield (
                f"events[{number}] ({event.type}) cannot warm its cell, so it acts as a leak. "
                "Set thermal.heat_capacity and thermal.resistance."
            )


def _warnings_on_cells(scenario: Scenario, string: CellString, written: dict[str, Any]) -> Iterator[str]:
    cells = scenario.cells
    if (fastest := string.cells["self_discharge"].max()) > 1 / 86400:
        yield f'cells.self_discharge reaches {100 * fastest:.3g} % a second. Give it a unit, as in "3 %/month".'
    if not isinstance(cells, Battery):
        return
    yield from _warnings_on_capacity("cells", written["cells"], string.cells["new_capacity"].mean() / string.parallel)
    empty, full = string.ends
    if full - empty < 0.95:
        yield (
            f"cells.ocv covers only {100 * empty:.3g} to {100 * full:.3g} % of charge, so its ends count as empty and "
            "full. Stored energy, shares of it, and usable capacity are those of that part alone."
        )
    if scenario.ageing is not None and scenario.ageing.model_for(string) != fitting_model(string):
        yield f"ageing.model was measured on another chemistry. For this cell's voltage, {fitting_model(string)} fits."
    yield from _warnings_on_hysteresis("cells", cells)


def _warnings_on_capacity(table: str, written: dict[str, Any], mean: float) -> Iterator[str]:
    capacity = written.get("capacity")
    parts = capacity.values() if isinstance(capacity, dict) else np.atleast_1d(np.array(capacity, dtype=object))
    if any(isinstance(part, Real) for part in parts) and mean < LEAST_USUAL_CAPACITY:
        yield (
            f"{table}.capacity has no unit, so it is {mean:.3g} coulombs, or {mean / 3.6:.3g} mAh. "
            f'If you mean ampere-hours, write "{mean:.3g} Ah".'
        )


def _warnings_on_hysteresis(table: str, cells: Battery) -> Iterator[str]:
    if isinstance(cells.hysteresis, Curve) and cells.hysteresis_gap is None:
        yield (
            f"{table}.hysteresis is taken as the whole gap between the charge and discharge curves. "
            f'Confirm it with {table}.hysteresis_gap = "whole", or set "half".'
        )


def _check_data_sheet(scenario: Scenario, written: dict[str, Any]) -> list[str]:
    """Raise a SettingError for a value that no cell can have. Otherwise return the warnings."""
    cells, believed = scenario.cells, scenario.believed_cells
    if believed is None or believed is cells or not isinstance(cells, Battery):
        return []
    check_values(believed, scenario.seed)
    own_keys = written["controller"]["data_sheet"]
    return [
        *_warnings_on_capacity(DATA_SHEET, own_keys, stated_mean(believed.capacity)),
        *(_warnings_on_hysteresis(DATA_SHEET, believed) if "hysteresis" in own_keys else ()),
        *_warnings_on_believed_resistance(believed, cells),
        *_warnings_on_believed_charge(believed, cells),
    ]


def _warnings_on_believed_charge(believed: Battery, cells: Battery) -> Iterator[str]:
    """Agents cannot tell such a data sheet from a faulty current sensor."""
    in_sheet, in_cells = believed.data_sheet(), cells.data_sheet()
    capacities = in_sheet["capacity"], in_cells["capacity"]
    if max(capacities) >= MOST_CAPACITY_RATIO * min(capacities):
        stated, true = (show(capacity / HOUR, "Ah") for capacity in capacities)
        yield (
            f"{DATA_SHEET} gives a capacity of {stated}, but the cells have {true}. Agents may take the "
            "difference for a fault of the current sensor. Unless you mean this, set capacity in the data sheet."
        )
    at_half = [float(np.interp(0.5, sheet["soc"], sheet["voltage"])) for sheet in (in_sheet, in_cells)]
    if abs(at_half[0] - at_half[1]) > MOST_CURVE_ERROR:
        yield (
            f"{DATA_SHEET} gives a cell {show(at_half[0], 'V')} at half charge, but the cells have "
            f"{show(at_half[1], 'V')}. Agents may take the difference for a fault of a sensor. "
            "Unless you mean this, give the data sheet a curve of the same chemistry."
        )


def _warnings_on_believed_resistance(believed: Battery, cells: Battery) -> Iterator[str]:
    in_sheet = believed.data_sheet()["resistance"] * cells.parallel
    in_cells = cells.data_sheet()["resistance"] * cells.parallel
    if max(in_sheet, in_cells) > MOST_RESISTANCE_RATIO * min(in_sheet, in_cells):
        yield (
            f"{DATA_SHEET} gives a cell a series resistance of {show(in_sheet, 'Ohm')}, but the cells have "
            f"{show(in_cells, 'Ohm')}. That is over {MOST_RESISTANCE_RATIO:g} times off. Resistances count as they are "
            "written, and do not scale with the capacity. Unless you mean this, set resistance or resistance_factor "
            "in the data sheet."
        )
