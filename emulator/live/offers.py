"""Which faults can apply to a run, and to which of its parts. The page offers only those."""

import math
from collections.abc import Iterable

import numpy as np

from packemu.agents.controllers import BUILT_IN
from packemu.core.errors import SettingError
from packemu.core.settings import keys_of
from packemu.plant.events.base import PlantEvent
from packemu.running.emulation import Emulation
from packemu.scenarios.networking import neighbors_of
from packemu.scenarios.scenario import EVENTS, Scenario

_VOLTAGE_SENSOR_FAULTS = ("sensor-stuck", "sensor-offset", "sensor-dropout", "lead-offset", "open-wire")


def may_check_sensors(scenario: Scenario) -> bool:
    """Whether the agents may use every kind of sensor, and distrust one. Of the built-in rules, only `charge` does."""
    is_users_own = scenario.controller_class not in BUILT_IN
    return scenario.controller.type == "charge" or (is_users_own and scenario.has_sensors)


def _protects_from_heat(run: Emulation) -> bool:
    """Whether protection acts on the readings of temperature."""
    settings, protection = run.scenario.protection, run.plant.protection
    if settings is None or protection is None:
        return False
    has_limit = any(math.isfinite(level) for name, level in protection.levels.items() if "temperature" in name)
    return has_limit or any(table.temperature for table in (*settings.charge_limit, *settings.discharge_limit))


def _types_without_effect(run: Emulation) -> set[str]:
    """A scenario may name these, but nothing in this run depends on the part that they break."""
    scenario, string = run.scenario, run.plant.pack.string
    rule, has_protection = scenario.controller.type, scenario.protection is not None
    waits_for_rest_or_charge = rule == "threshold" and getattr(scenario.controller, "when", None) != "always"
    has_links = any(neighbors_of(scenario))
    has_voltage_limits = scenario.cells.min_voltage is not None or scenario.cells.max_voltage is not None
    has_effect = {
        **dict.fromkeys(_VOLTAGE_SENSOR_FAULTS, scenario.has_sensors),
        "current-sensor": may_check_sensors(scenario) or waits_for_rest_or_charge,
        "temperature-sensor": may_check_sensors(scenario) or _protects_from_heat(run),
        "internal-short": np.any(string.cells["heat_capacity"]),  # otherwise it is only a leak
        "contactor-welded": has_protection or string.has_soc or has_voltage_limits,
        "module-dead": rule != "none",
        "agent-crash": rule != "none" or has_protection,
        "link": has_links,
        "partition": has_links,
    }
    return {kind for kind, can_act in has_effect.items() if not can_act}


def _refused_places(run: Emulation, model: type[PlantEvent], key: str, places: Iterable[int]) -> list[int]:
    """The event's own check decides."""
    plant, event, refused = run.plant, model.model_construct(), []
    for place in places:
        try:
            event.model_copy(update={key: place}).check_against_pack(
                plant.pack.string, run.scenario.circuit, plant.sensors
            )
        except SettingError:
            refused.append(place)
    return refused


def offered_events(run: Emulation) -> dict[str, dict[str, list[int]]]:
    """By each type of event that can apply: the key that places it, and the numbers which that key cannot take."""
    places = {
        "cell": range(1, run.scenario.cells.count + 1),
        "module": range(1, len(run.plant.modules) + 1),
        "lead": sorted({lead for first, last in run.plant.sensors.spans for lead in (first - 1, last)}),
    }
    without_effect = _types_without_effect(run)
    offered: dict[str, dict[str, list[int]]] = {}
    for kind, model in EVENTS.items():
        if kind in without_effect:
            continue
        key = next((key for key in places if key in keys_of(model)), None)
        if key is None or not issubclass(model, PlantEvent):
            offered[kind] = {}
        elif len(refused := _refused_places(run, model, key, places[key])) < len(places[key]):
            offered[kind] = {key: refused}
    return offered


def keys_left_out(run: Emulation) -> set[str]:
    """The keys that these cells refuse, and those that need a file or a table, as in "imbalance.soc"."""
    string = run.plant.pack.string
    keys = {"load.profile", "load.steps", "load.repeat", "load.every", "load.scale"}
    if not string.has_soc:
        keys |= {"imbalance.soc", "load.c_rate"}
    if not np.any(string.cells["resistance"]):
        keys.add("resistance-rise.factor")
    return keys
