"""The faults that a search tries on a pack.

They are made from the events' own keys, so a new type of event needs no code here. A key's name says whether it is a
place, and its unit and its bounds say which sizes suit it. What the pack's checks refuse is left out.
"""

import itertools
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic.fields import FieldInfo

from packemu.core.errors import ScenarioError
from packemu.core.settings import is_flag, keys_of, unit_of
from packemu.core.timeline import LastingEvent, time_of
from packemu.core.units import HOUR, show
from packemu.results.wording import amount
from packemu.scenarios.scenario import EVENTS, Scenario

NO_FAULT = "none"

Keys = dict[str, Any]

FEWEST_TRIES = 4
"""Of each type of event. One with many sizes gets two tries of each: one that lasts, and one that ends."""
LATEST_START = 0.5
"""Of the duration. A later fault would leave the pack too little time to show what comes of it."""
LATEST_LASTING_START = 0.15
"""A fault that never ends does the most if it begins early. The first of each type is there from the start."""
LENGTHS = (0.02, 0.15)
"""Of the faults that end, as shares of the duration."""
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
"""Its multiples spread the starts evenly, and never keep in step with a load that repeats."""
BELOW_THE_TOP = 0.05
"""Volts under the top of a battery cell's window. A balancer acts on such a reading, but protection does not."""
ABOVE_THE_MEAN = 0.3
"""The same for capacitors, which have no window: volts above their mean."""

_PLACE_KEYS = ("cell", "module", "sensor", "lead", "to", "modules")
"""An event is placed by the first of these that it has."""
_NOT_SIZES = ("type", "at", "until", "from", *_PLACE_KEYS)


@dataclass(frozen=True)
class Fault:
    """One event to add to the scenario."""

    event: Keys
    label: str


class _Pack:
    """What the sizes of faults are scaled to."""

    def __init__(self, scenario: Scenario) -> None:
        string = scenario.cells.build(scenario.seed)
        self.scenario = scenario
        self.has_soc = string.has_soc
        self.voltage = max(float(string.voltage_at(string.charge_state).mean()), 0.1)
        top = float(string.cells["max_voltage"].min())
        self.high_reading = top - BELOW_THE_TOP if string.has_soc else min(self.voltage + ABOVE_THE_MEAN, top)
        """A voltage that a sound cell could have, so that no check of a reading's range finds it."""
        self.charge = float(string.capacity.mean()) * (1.0 if string.has_soc else self.voltage)
        self.draining_current = self.charge / scenario.duration
        """It would take a whole cell's charge in the time of the run."""
        self.large_current = self.charge / HOUR / 5 if string.has_soc else self.draining_current / 5


def _texts(values: list[float], unit: str) -> list[str]:
    return [show(value, unit, 2) for value in values]


_SIZES_BY_UNIT: dict[str, Callable[[_Pack], list[Any]]] = {
    "V": lambda pack: ["-30 mV", "300 mV", "-300 mV"],
    "A": lambda pack: _texts([pack.large_current / 10, -pack.large_current / 10], "A"),
    "Ohm": lambda pack: _texts([pack.voltage / (pack.draining_current * times) for times in (0.1, 2, 100)], "Ohm"),
    "W": lambda pack: _texts([pack.voltage * pack.large_current / 10], "W"),
    "s": lambda pack: [100 * pack.scenario.controller.period],
    "delta_K": lambda pack: ["30 K"],
    "K": lambda pack: ["-20 degC"],
}

_SIZES_BY_KEY: dict[str, Callable[[_Pack], list[Any]]] = {
    "imbalance.voltage": lambda pack: [] if pack.has_soc else ["-300 mV", "300 mV"],
    "sensor-stuck.voltage": lambda pack: ["0 V", show(pack.high_reading, "V", 4)],
    "current-sensor.stuck_at": lambda pack: ["0 A"],
    "current-sensor.dead_band": lambda pack: _texts([pack.large_current / 2], "A"),
    "resistance-rise.resistance": lambda pack: _texts([0.05 / pack.large_current], "Ohm"),
    "module-stuck.command": lambda pack: pack.scenario.circuit.command_format(pack.scenario.cells.count).examples,
    "load.current": lambda pack: _texts([pack.large_current, -pack.large_current], "A"),
}
"""For the keys whose unit alone would give sizes that no real fault has."""
_SAY_NOTHING_NEW = (
    *("link.both_ways", "link.jitter", "link.burst_loss", "link.burst_length", "temperature-sensor.stuck"),
    *("load.c_rate", "load.power", "load.scale", "load.repeat", "load.every", "load.reconnect_margin"),
)


def _shares_or_factors(field: FieldInfo) -> list[Any]:
    """For a key with no unit. Its lower bound tells a change from a factor, and both from a share."""
    least = next((bound.ge for bound in field.metadata if hasattr(bound, "ge")), 0)
    if least < 0:
        return ["-20 %", "20 %"]
    return [3] if least >= 1 else ["90 %", "50 %"]


def _sizes(name: str, field: FieldInfo, pack: _Pack) -> list[Any]:
    if name in _SAY_NOTHING_NEW:
        return []
    if name in _SIZES_BY_KEY:
        return _SIZES_BY_KEY[name](pack)
    if (unit := unit_of(field)) is None:
        return [True] if is_flag(field) else []
    if not unit.symbol:
        return _shares_or_factors(field)
    return _SIZES_BY_UNIT[unit.symbol](pack) if unit.symbol in _SIZES_BY_UNIT else []


def _ways_to_fail(kind: str, pack: _Pack) -> list[Keys]:
    """Each size of the required keys: alone, and with each size of one optional key."""
    required: list[list[Keys]] = []
    optional: list[Keys] = [{}]
    for key, field in keys_of(EVENTS[kind]).items():
        if key not in _NOT_SIZES:
            sizes = [{key: size} for size in _sizes(f"{kind}.{key}", field, pack)]
            required += [sizes] if field.is_required() else []
            optional += [] if field.is_required() else sizes
    return [
        {key: size for part in parts for key, size in part.items()} for parts in itertools.product(*required, optional)
    ]


def _place_key(kind: str) -> str | None:
    return next((key for key in _PLACE_KEYS if key in keys_of(EVENTS[kind])), None)


def _place_of(kind: str, scenario: Scenario, cell: int) -> Keys:
    """This cell, or its module, or the lead of its sensor that is nearer to the middle of the string."""
    if (key := _place_key(kind)) is None:
        return {}
    module = next(number for number, own in enumerate(scenario.modules, 1) if cell - 1 in own)
    spans = scenario.sensors.place(scenario.modules)
    first, last = next((span for span in spans if span[0] <= cell <= span[1]), (cell, cell))
    lead = last if 2 * cell <= scenario.cells.count else first - 1
    return {key: {"cell": cell, "lead": lead, "modules": str(module)}.get(key, module)}


def _places(kind: str, scenario: Scenario) -> list[Keys]:
    """The middle of the string, and both of its ends."""
    if (key := _place_key(kind)) is None:
        return [{}]
    spans, modules = scenario.sensors.place(scenario.modules), len(scenario.modules)
    if key == "modules":
        return [{key: f"1-{last}" if last > 1 else "1"} for last in dict.fromkeys([max(modules // 2, 1), 1])]
    numbers = {
        "cell": range(1, scenario.cells.count + 1),
        "sensor": range(1, len(spans) + 1),
        "lead": [last for _, last in spans],
    }.get(key, range(1, modules + 1))
    chosen = numbers[(len(numbers) - 1) // 2], numbers[0], numbers[-1], numbers[len(numbers) // 4]
    return [{key: number} for number in dict.fromkeys(chosen)]


def _times(number: int, scenario: Scenario, *, latest: float, ends: bool) -> Keys:
    """For the try of this number, counted over the whole search."""
    start = round((number * GOLDEN_RATIO) % 1 * latest * scenario.ticks)
    length = max(round(LENGTHS[number // 2 % len(LENGTHS)] * scenario.ticks), 1)
    period = scenario.controller.period
    return {"at": time_of(start, period)} | ({"until": time_of(start + length, period)} if ends else {})


def _when(event: Keys) -> str:
    start = amount(event["at"], "s", digits=3) if event["at"] else "the start"
    if "until" in event:
        return f"from {start} for {amount(event['until'] - event['at'], 's', digits=3)}"
    return f"from {start} to the end" if issubclass(EVENTS[event["type"]], LastingEvent) else f"at {start}"


def _label(event: Keys) -> str:
    """As in "leak (cell 3, resistance = 10 Ω, from 2 h to the end)"."""
    parts = []
    for key, value in event.items():
        if key in _PLACE_KEYS:
            parts.append(f"to module {value}" if key == "to" else f"{key} {value}")
        elif key not in _NOT_SIZES:
            is_time = getattr(unit_of(keys_of(EVENTS[event["type"]])[key]), "symbol", None) == "s"
            shown = json.dumps(value) if isinstance(value, dict) else value
            parts.append(key if value is True else f"{key} = {amount(value, 's') if is_time else shown}")
    if event["type"] == "load" and not parts:
        parts.append("no load")
    return f"{event['type']} ({', '.join([*parts, _when(event)])})"


class FaultSearch:
    """`faults` are those that fit the pack. `unfit` has a refusal for each type of event of which none does."""

    def __init__(self, scenario: Scenario, check: Callable[[Keys], object], cell: int | None = None) -> None:
        """`check` raises a ScenarioError for an event that the scenario cannot take.

        With a `cell`, every fault is tried there from the start, and the load is never changed.
        """
        self._pack, self._check = _Pack(scenario), check
        self.faults: list[Fault] = []
        self.unfit: dict[str, ScenarioError] = {}
        for kind in EVENTS:
            events = {_label(event): event for event in (self._at(kind, cell) if cell else self._events(kind))}
            self.faults += [Fault(event, label) for label, event in events.items()]
            if events:
                self.unfit.pop(kind, None)

    def _fits(self, event: Keys) -> bool:
        try:
            self._check(event)
        except ScenarioError as error:
            self.unfit[event["type"]] = error
            return False
        return True

    def _at(self, kind: str, cell: int) -> Iterator[Keys]:
        place = _place_of(kind, self._pack.scenario, cell)
        if "to" in place:  # what a module sends is what protection needs
            place["both_ways"] = True
        for way in [] if kind == "load" else _ways_to_fail(kind, self._pack):
            if self._fits(event := {"type": kind, **place, **way, "at": 0.0}):
                yield event

    def _events(self, kind: str) -> Iterator[Keys]:
        scenario, can_end = self._pack.scenario, issubclass(EVENTS[kind], LastingEvent)
        places, ways = _places(kind, scenario), _ways_to_fail(kind, self._pack)
        ways = [way for way in ways if any(self._fits({"type": kind, **place, **way}) for place in places)]
        places = [place for place in places if ways and self._fits({"type": kind, **place, **ways[0]})]
        for number in range(max(2 * len(ways), FEWEST_TRIES) if places else 0):
            is_odd = number % 2 == 1
            latest = LATEST_START if is_odd else LATEST_LASTING_START if number else 0.0
            times = _times(len(self.faults) + number, scenario, latest=latest, ends=can_end and is_odd)
            event = {"type": kind, **places[number % len(places)], **ways[number // 2 % len(ways)], **times}
            if self._fits(event):
                yield event
