"""Checking `[protection]` against the network, the cells and the load."""

import math
from collections.abc import Iterator

import numpy as np

from packemu.core.errors import SettingError
from packemu.core.numbering import name_modules
from packemu.core.timeline import Counts, rounded_to_ticks, time_of, whole_ticks_in
from packemu.core.units import show
from packemu.plant.cells.string import CellString
from packemu.plant.cells.thermal import ThermalSettings
from packemu.plant.harm import VOLTAGE_ALLOWANCE
from packemu.plant.protection.settings import ProtectionSettings
from packemu.scenarios.networking import status_ages, status_history_ticks
from packemu.scenarios.scenario import Scenario

_MORE_LINKS = "Join the modules with network.graph, network.edges or controller.radius."


def check_protection(scenario: Scenario, string: CellString, counts: Counts) -> list[str]:
    """Raise a SettingError if protection cannot work on this pack. Otherwise return the warnings."""
    if (settings := scenario.protection) is None:
        return []
    counts.check("module", settings.module, "protection.module")
    levels = settings.levels(string, scenario.thermal or ThermalSettings())
    return [
        *_check_network(scenario, settings),
        *_doubts_on_debounce(settings, scenario.controller.period),
        *_doubts_on_levels(scenario, string, levels),
        *_doubts_on_tables(settings, string),
        *_doubts_on_steps(scenario, settings),
        *_doubts_on_sensors(scenario),
        *_doubts_on_curve(string),
    ]


def least_timeout(scenario: Scenario) -> float:
    """The oldest that a module's readings get at the contactor, in seconds, if no packet is lost."""
    period = scenario.controller.period
    ticks = status_ages(scenario).max() + scenario.sensors.delay_ticks(period)
    return time_of(int(ticks), period) if math.isfinite(ticks) else math.inf


def _check_network(scenario: Scenario, settings: ProtectionSettings) -> Iterator[str]:
    period, ages = scenario.controller.period, status_ages(scenario)
    if (unheard := np.flatnonzero(np.isinf(ages)) + 1).size:
        problem = f"the readings of {name_modules(unheard.tolist()):.80} have no path to module {settings.module}"
        if settings.timeout is not None:
            raise SettingError("protection.timeout", f"can never be met, because {problem}. {_MORE_LINKS}")
        yield f"Protection cannot guard every cell, because {problem}. {_MORE_LINKS}"
    oldest, history = ages[np.isfinite(ages)].max(), status_history_ticks(scenario)
    if history <= min(oldest, scenario.ticks):
        raise SettingError(
            "protection",
            f"would get readings that are {oldest:,.0f} ticks old, over the limit of {history - 1:,} for this pack. "
            "Shorten network.delay, choose a network.graph with fewer hops, or lengthen controller.period.",
        )
    least = least_timeout(scenario)
    if settings.timeout is not None and whole_ticks_in(settings.timeout, period) < round(least / period):
        raise SettingError(
            "protection.timeout",
            f"is {show(settings.timeout, 's')}, which a healthy pack could not meet. The readings of module "
            f"{int(ages.argmax()) + 1} can be {least:.12g} s old at module {settings.module}. "
            f"Use at least {least:.12g} s, and more if packets can be lost.",
        )


def _doubts_on_debounce(settings: ProtectionSettings, period: float) -> Iterator[str]:
    if acts_as := rounded_to_ticks(settings.debounce, period):
        yield (
            f"protection.debounce of {show(settings.debounce, 's')} acts as {show(acts_as, 's')}, because the tick of "
            f"{show(period, 's')} is too coarse for it. Shorten controller.period to resolve it."
        )


def _doubts_on_levels(scenario: Scenario, string: CellString, levels: dict[str, float]) -> Iterator[str]:
    low, high = levels["min_voltage"], levels["max_voltage"]
    window = string.cells["min_voltage"].max(), string.cells["max_voltage"].min()
    for name, outside in (("min_voltage", window[0] - low), ("max_voltage", high - window[1] if string.has_soc else 0)):
        if string.has_soc and outside > VOLTAGE_ALLOWANCE + 1e-9:
            yield (
                f"protection.{name} is {show(outside, 'V')} outside the cells' window, so a cell is harmed before "
                f"protection trips. Give one cell's voltage, or change cells.{name}."
            )
    for number, step in enumerate(scenario.load.steps or [], 1):
        for name in ("until_voltage", "hold_voltage"):
            if (volts := getattr(step, name)) is not None and not low <= volts <= high:
                yield (
                    f"load.steps[{number}].{name} is {volts:g} V, but protection allows only {low:g} to {high:g} V. "
                    "It will probably cut the step first."
                )


def _doubts_on_tables(settings: ProtectionSettings, string: CellString) -> Iterator[str]:
    low, high = string.cells["min_voltage"].min(), string.cells["max_voltage"].max()
    for name, wrong_slope, end in (("charge_limit", 1, "full"), ("discharge_limit", -1, "empty")):
        for number, table in enumerate(getattr(settings, name), 1):
            if table.voltage is None or len(table.voltage) == 1:
                continue
            (first, at_first), *_, (last, at_last) = table.points()
            if first >= high or last <= low:
                yield (
                    f"protection.{name}[{number}].voltage is outside the cells' window of {low:g} to {high:g} V. "
                    "Give one cell's voltage, not the pack's."
                )
            elif wrong_slope * (at_last - at_first) > 0:
                yield f"protection.{name}[{number}] allows more current as a cell gets {end}. Check the order."


def _doubts_on_steps(scenario: Scenario, settings: ProtectionSettings) -> Iterator[str]:
    for number, step in enumerate(scenario.load.steps or [], 1):
        drawn = (step.current or step.c_rate or step.power or 0.0) * step.scale * scenario.load.scale
        if step.until_voltage is None or step.duration or not drawn:
            continue
        name = "charge_limit" if drawn < 0 else "discharge_limit"
        tables = [table for table in getattr(settings, name) if table.voltage]
        if any(np.interp(step.until_voltage, *np.transpose(table.points())) == 0 for table in tables):
            yield (
                f"load.steps[{number}] may never end, because protection.{name} allows no current at its "
                f"until_voltage of {step.until_voltage:g} V. Give the step a duration, or let the limit end above 0 A."
            )


def _doubts_on_sensors(scenario: Scenario) -> Iterator[str]:
    sensed = {cell for first, last in scenario.sensors.place(scenario.modules) for cell in range(first, last + 1)}
    if unsensed := [cell for cell in range(1, scenario.cells.count + 1) if cell not in sensed]:
        yield (
            f"Protection cannot guard {len(unsensed)} cell(s), such as cell {unsensed[0]}, because no voltage sensor "
            "reads them. Add them to sensors.spans."
        )


def _doubts_on_curve(string: CellString) -> Iterator[str]:
    for end, slope in (("empty", string.ocv[0].slope), ("full", string.ocv[-2].slope)):
        if slope <= 0:
            yield (
                f"cells.ocv does not rise at its {end} end, so the voltage of a cell that is driven past that end "
                "will not trip protection. Let the curve end with a rising piece."
            )
