"""Checks that span a scenario's tables, its size limits, and warnings about what is probably a slip."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from packemu.broker.network.links import Link, Links, NetworkSettings
from packemu.broker.network.network import longest_delay
from packemu.core.errors import SettingError
from packemu.core.timeline import Counts, first_tick
from packemu.core.units import show
from packemu.plant.cells import equations as eq
from packemu.plant.cells.base import MAX_CELLS, CellString
from packemu.plant.cells.battery import Battery, Curve
from packemu.plant.events.base import PlantEvent
from packemu.plant.load.settings import LoadSettings
from packemu.scenarios import assembly
from packemu.scenarios.scenario import Scenario

MAX_TICKS = 100_000_000
MAX_DELAY_TICKS = 10_000
MAX_LINKS = 2_000_000
MAX_IN_FLIGHT = 20_000_000
"""Links or cells, times the ticks of their longest delay."""


@contextmanager
def _under(prefix: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{prefix}.{error.key}", error.message) from None


def check(scenario: Scenario, written: dict[str, Any]) -> list[str]:
    """Raise a SettingError for the first thing that cannot run. Otherwise return the warnings."""
    scenario.circuit.check(scenario.cells.count)
    _check_size(scenario)
    string = scenario.cells.build(scenario.seed)
    counts = Counts(scenario.cells.count, len(assembly.modules_of(scenario)), assembly.build_sensors(scenario).count)
    links = Links(assembly.neighbors_of(scenario), scenario.network)
    with _under("load"):
        scenario.load.check_against(string)
    for number, link in enumerate(scenario.network.links, 1):
        with _under(f"network.links[{number}]"):
            link.check_link(links, counts)
    for number, event in enumerate(scenario.events, 1):
        with _under(f"events[{number}]"):
            event.check(counts)
            if isinstance(event, PlantEvent):
                event.check_against_pack(string, scenario.circuit)
            if isinstance(event, Link):
                event.check_link(links, counts)
    return [
        *_doubts_on_timing(scenario),
        *_doubts_on_steps(scenario),
        *_doubts_on_events(scenario),
        *_doubts_on_cells(scenario, string, written),
    ]


def _check_size(scenario: Scenario) -> None:
    period, cells = scenario.controller.period, scenario.cells.count
    if scenario.ticks > MAX_TICKS:
        raise SettingError(
            "duration",
            f"needs {scenario.ticks:,} ticks, over the limit of {MAX_TICKS:,}. "
            "Shorten it, or lengthen controller.period.",
        )
    if (scenario.sensors.cells_per_sensor or 0) > MAX_CELLS:
        raise SettingError("sensors.cells_per_sensor", f"is more than any pack has. Use {cells} or fewer.")
    links = 2 * scenario.controller.radius * len(assembly.modules_of(scenario))
    if links > MAX_LINKS:
        raise SettingError("controller.radius", f"makes {links:,} links, over the limit of {MAX_LINKS:,}. Lower it.")
    network = longest_delay(scenario.network, assembly.network_events(scenario))
    for name, delay, paths in (("network", network, max(links, cells)), ("sensors", scenario.sensors.delay, cells)):
        most = min(MAX_DELAY_TICKS, MAX_IN_FLIGHT // paths)
        if first_tick(delay, period) > most:
            raise SettingError(
                f"{name}.delay",
                f"reaches {delay:g} s, over the limit of {most:,} ticks for this pack. "
                "Check its unit, or lengthen controller.period.",
            )


def _doubts_on_timing(scenario: Scenario) -> Iterator[str]:
    period, tick = scenario.controller.period, show(scenario.controller.period, "s")
    tables: dict[str, NetworkSettings | Link] = {"network": scenario.network}
    tables |= {f"network.links[{n}]": link for n, link in enumerate(scenario.network.links, 1)}
    tables |= {f"events[{n}]": event for n, event in enumerate(scenario.events, 1) if isinstance(event, Link)}
    delays = {"sensors": scenario.sensors.delay}
    for name, table in tables.items():
        if (table.jitter or 0.0) < period / 2:
            delays[name] = table.delay or 0.0
        if table.jitter and table.jitter < period / 2:
            yield (
                f"{name}.jitter of {show(table.jitter, 's')} is finer than the tick of {tick}: packets are "
                "heard on whole ticks. Shorten controller.period to resolve it."
            )
    for name, delay in delays.items():
        if (heard := first_tick(delay, period) * period) > 1.01 * delay:
            yield (
                f"{name}.delay of {show(delay, 's')} acts as {show(heard, 's')}, because the tick of {tick} is "
                "too coarse for it. Shorten controller.period to resolve it."
            )
    late = first_tick(scenario.network.delay, period) > assembly.stale_ticks(scenario)
    if late and scenario.controller.when_stale != "hold":
        yield "controller.stale_after is shorter than network.delay, so readings are stale when they arrive."


def _doubts_on_steps(scenario: Scenario) -> Iterator[str]:
    period, loads = scenario.controller.period, {"load": scenario.load}
    loads |= {f"events[{n}]": event for n, event in enumerate(scenario.events, 1) if isinstance(event, LoadSettings)}
    for name, load in loads.items():
        for number, step in enumerate(load.steps or [], 1):
            if (length := step.rest or step.duration) and (lasts := step.ticks(period) * period) > 1.001 * length:
                yield (
                    f"{name}.steps[{number}] of {show(length, 's')} lasts {show(lasts, 's')}, because steps take "
                    "whole ticks. Shorten controller.period, or use a profile, whose charge is exact."
                )
                break


def _doubts_on_events(scenario: Scenario) -> Iterator[str]:
    period = scenario.controller.period
    for number, event in enumerate(scenario.events, 1):
        start = first_tick(event.at, period)
        if start >= scenario.ticks:
            yield f"events[{number}] ({event.type}) never happens: the run ends at {show(scenario.duration, 's')}."
        elif event.end is not None and first_tick(event.end, period) == start:
            yield f"events[{number}] ({event.type}) falls between two ticks, so does nothing. Make it last longer."


def _doubts_on_cells(scenario: Scenario, string: CellString, written: dict[str, Any]) -> Iterator[str]:
    cells = scenario.cells
    if (fastest := string.parameters[eq.SELF_DISCHARGE].max()) > 1 / 86400:
        yield f'cells.self_discharge reaches {100 * fastest:.3g} % a second. Give it a unit, as in "3 %/month".'
    if not isinstance(cells, Battery):
        return
    capacity = written["cells"].get("capacity")
    parts = capacity.values() if isinstance(capacity, dict) else np.atleast_1d(np.array(capacity, dtype=object))
    mean = string.parameters[eq.CAPACITY].mean()
    if any(isinstance(part, Real) for part in parts) and mean < 1000:
        yield (
            f"cells.capacity has no unit, so it is {mean:.3g} coulombs, or {mean / 3.6:.3g} mAh. "
            f'If you mean ampere-hours, write "{mean:.3g} Ah".'
        )
    empty, full = string.ocv[0, [0, -1]]
    if full - empty < 0.95:
        yield (
            f"cells.ocv covers only {100 * empty:.3g} to {100 * full:.3g} % of charge, so its ends count as empty and "
            "full. Stored energy, shares of it, and usable capacity are those of that part alone."
        )
    sizes = {
        "resistance": (string.parameters[eq.RESISTANCE], "Ohm"),
        "hysteresis": (string.parameters[eq.HYSTERESIS] * (0 if string.gap.size else 2), "V"),
        "ocv_offset": (string.parameters[eq.OFFSET], "V"),
    }
    for name, (values, unit) in sizes.items():
        if (largest := np.abs(values).max()) > 2:
            yield f"cells.{name} reaches {show(largest, unit)}, which is a lot for one cell. Is m{unit} meant?"
    if isinstance(cells.hysteresis, Curve) and cells.hysteresis_gap is None:
        yield (
            "cells.hysteresis is taken as the whole gap between the charge and discharge curves. "
            'Confirm it with cells.hysteresis_gap = "whole", or set "half".'
        )
