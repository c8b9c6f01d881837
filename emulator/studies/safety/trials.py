"""The runs of the study: the test cycle as the pack is, with one setting changed at a time, and with single faults."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

from packemu.core.errors import ScenarioError
from packemu.core.timeline import time_of
from packemu.plant.events.load import LoadChange
from packemu.scenarios.networking import most_hops
from packemu.scenarios.protection_checks import least_timeout
from packemu.scenarios.scenario import Scenario
from packemu.studies import axes
from packemu.studies.fault_search import NO_FAULT, FaultSearch, Keys
from packemu.studies.safety.cycle import affordable_tick, cycle_for
from packemu.studies.safety.longer_tick import at_longer_tick
from packemu.studies.safety.weak_cell import weak_cell_for

AS_GIVEN, IDEAL = "as given", "ideal bus and sensors"
AT_OUR_TICK = "as given, at the longer tick"
LOSS = "network.loss"
OFFSET, NOISE = "sensors.offset", "sensors.noise"
_PERIOD, _TIMEOUT = "controller.period", "protection.timeout"

DELAYS_IN_TICKS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
LOSSES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
BIT_RATES = (1e6, 1e5, 1e4, 3e3, 1e3, 300.0, 100.0, 30.0, 10.0, 1.0)
SENSORS_FOR_EACH_CELL = (1, 15 / 16, 3 / 4, 1 / 2, 1 / 4, 0)
"""The last is one sensor across the whole pack."""
OFFSETS = (0.01, 0.02, 0.05, 0.1, 0.2)
NOISES = (0.003, 0.01, 0.03, 0.1)

USUAL_TICK = 1.0
"""Seconds. The longer tick of a scenario with no `[protection]` was chosen for balancing, and no BMS is that slow."""
WORK_WITH_ALL_SEEDS, WORK_WITH_ONE_SEED, WORK_AS_GIVEN = 0.8e6, 1.7e6, 30e6
"""The most ticks times cells in a run, so that the study takes a few minutes on two cores. A study that is too long
first keeps only the seed with a weak cell, and then takes a longer tick. The pack as given may take far more."""


@dataclass(frozen=True)
class Trial:
    """One variant of the study."""

    labels: Keys
    """Its columns in the table of runs."""
    changes: Keys
    weak_cell: int | None = None
    """The cell that the changes make weak. Changes with no `seed` run with each seed of the study."""


def _labels(trial: str, case: str, value: float | None = None, fault: str = NO_FAULT) -> Keys:
    return {axes.TRIAL: trial, axes.VALUE: value, axes.FAULT: fault, axes.CASE: case}


class Trials:
    """`build` checks the pack with further changes, and raises a ScenarioError.

    The user has set the `fixed` keys, and the runs with a weak cell take `spare_seed`.
    """

    def __init__(
        self, given: Scenario, build: Callable[[Keys], Scenario], fixed: Collection[str], spare_seed: int
    ) -> None:
        if given.protection is None and _PERIOD not in fixed and given.controller.period > USUAL_TICK:
            with suppress(ScenarioError):  # its delays may be too long for that tick
                given = build({_PERIOD: USUAL_TICK})
        self._given, self._build, self._fixed = given, build, fixed
        self._string = string = given.cells.build(given.seed)
        if not string.has_soc:
            raise ScenarioError(
                f"{given._origin}: cells.model: capacitors cannot be harmed, so they have no study of safety. "
                'Use "lfp", "nmc" or "table".'
            )
        self._cycle = cycle_for(given, string)
        holder = given.protection.module if given.protection else 1
        self._protected = build({_PERIOD: given.controller.period, "protection.module": holder})
        self._has_all_seeds = self._tick_for(WORK_WITH_ALL_SEEDS) == given.controller.period
        self._tick = self._tick_for(WORK_WITH_ONE_SEED)
        events = zip(given.events, given._written.get("events", []), strict=True)
        self._events = [written for event, written in events if not isinstance(event, LoadChange)]
        self._weak_cell = weak_cell_for(build(self._changes({}, self._tick) | {"seed": spare_seed}))
        self._weak = {"seed": spare_seed, "events": [*self._events, *self._weak_cell.events]}
        self.unfit: dict[str, ScenarioError] = {}
        """The first refusal of each key and of each type of event that was left out."""

    def _tick_for(self, work: float) -> float:
        if _PERIOD in self._fixed:
            return self._given.controller.period
        return affordable_tick(self._protected, self._cycle, work)

    def about(self) -> Keys:
        """What the answer needs to know of the test."""
        cells, protection = self._string.cells, self._given.protection
        return {
            "test_cycle": self._cycle.describe(),
            "added_weak_cell": self._weak_cell.number,
            "study_tick_s": self._tick,
            "own_tick_s": self._given.controller.period,
            "had_protection": protection is not None,
            "timeout_s": protection and protection.timeout,
            "window_V": [float(cells["min_voltage"].max()), float(cells["max_voltage"].min())],
        }

    def _with_timing(self, changes: Keys) -> Scenario:
        """The pack at its own tick with the changes to its network and its sensors' delay, unchecked.

        A designer would fit the timeout to a slower bus, so that grows by as much as sound readings get older.
        """
        own = self._protected
        assert own.protection is not None
        of_network = {key.removeprefix("network."): changes[key] for key in changes if key.startswith("network.")}
        sensors = own.sensors.model_copy(update={"delay": changes.get(axes.SENSOR_DELAY, own.sensors.delay)})
        changed = own.model_copy(update={"network": own.network.model_copy(update=of_network), "sensors": sensors})
        if own.protection.timeout is None:
            return changed
        timeout = round(own.protection.timeout + max(least_timeout(changed) - least_timeout(own), 0.0), 9)
        return changed.model_copy(update={"protection": own.protection.model_copy(update={"timeout": timeout})})

    def _changes(self, of_trial: Keys, tick: float) -> Keys:
        """All that a run of this trial changes."""
        timed = self._with_timing(of_trial)
        assert timed.protection is not None
        changes = {**self._cycle.keys(), "events": self._events, **of_trial, _TIMEOUT: timed.protection.timeout}
        return changes | ({_PERIOD: tick} if tick == timed.controller.period else at_longer_tick(timed, tick))

    def _delays(self) -> list[float]:
        """At a longer tick, the delays of many hops add up to a tick before that of one hop does."""
        hops = most_hops(self._protected)
        step = max(self._tick / 10 ** math.ceil(math.log10(hops)), self._given.controller.period)
        return [delay for ticks in DELAYS_IN_TICKS if (delay := time_of(ticks, step)) < self._cycle.usual_time]

    def _values(self) -> Iterator[tuple[str, float, str, Keys]]:
        """Each key that is varied, a value, its unit, and the changes that make it so."""
        cells, has_bus = self._given.cells.count, len(self._given.modules) > 1
        delay_key = axes.NETWORK_DELAY if has_bus else axes.SENSOR_DELAY
        for delay in self._delays():
            yield delay_key, delay, "s", {delay_key: delay}
        for loss in LOSSES if has_bus else ():
            yield LOSS, loss, "", {LOSS: loss}
        for rate in BIT_RATES if has_bus else ():
            yield axes.BIT_RATE, rate, "bit/s", {axes.BIT_RATE: rate}
        for count in dict.fromkeys(max(int(share * cells), 1) for share in SENSORS_FOR_EACH_CELL):
            placed = {"sensors.cells_per_sensor": None, axes.SPANS: None, axes.SENSOR_COUNT: count}
            yield axes.SENSOR_COUNT, count, "", placed
        for offset in (sign * size for sign in (-1, 1) for size in OFFSETS):
            yield OFFSET, offset, "V", {OFFSET: offset}
        for noise in NOISES:
            yield NOISE, noise, "V", {NOISE: noise}

    def _ideal(self) -> Keys:
        sensors = {"cells_per_sensor": 1, "pause_balancing": self._given.sensors.pause_balancing}
        flaws = dict.fromkeys(
            (axes.NETWORK_DELAY, "network.jitter", LOSS, "network.burst_loss", axes.SENSOR_DELAY), 0.0
        )
        return {"sensors": sensors, **flaws, axes.BIT_RATE: None, "network.links": []}

    def _with_weak_cell(self, labels: Keys, changes: Keys) -> Trial:
        return Trial(labels, changes | self._weak, self._weak_cell.number)

    def _as_given(self) -> Iterator[Trial]:
        """The first sentence rests on these, so they keep the scenario's tick if at all possible."""
        tick, labels = self._tick_for(WORK_AS_GIVEN), _labels(AS_GIVEN, AS_GIVEN)
        changes = self._changes({}, tick)
        yield Trial(labels, changes if self._has_all_seeds else changes | {"seed": self._given.seed})
        yield self._with_weak_cell(labels, changes)
        if tick != self._tick:
            yield self._with_weak_cell(_labels(AT_OUR_TICK, AT_OUR_TICK), self._changes({}, self._tick))

    def _settings(self) -> Iterator[Trial]:
        settings = [(_labels(IDEAL, IDEAL), self._ideal())]
        for key, value, unit, of_trial in self._values():
            if key not in self._fixed:
                settings.append((_labels(key, axes.setting(key, value, unit), value), of_trial))
        for labels, of_trial in settings:
            changes = self._changes(of_trial, self._tick)
            try:
                self._build(changes)
            except ScenarioError as error:
                self.unfit.setdefault(f"The value {labels[axes.CASE]}", error)
                continue
            if self._has_all_seeds:
                yield Trial(labels, changes)
            yield self._with_weak_cell(labels, changes)

    def _faults(self) -> Iterator[Trial]:
        def with_event(event: Keys) -> Keys:
            return sound | {"events": [*self._events, *self._weak_cell.events, event]}

        sound, cell = self._changes({}, self._tick) | self._weak, self._weak_cell.number
        search = FaultSearch(self._build(sound), lambda event: self._build(with_event(event)), cell)
        self.unfit |= {f"The event {kind}": error for kind, error in search.unfit.items()}
        for fault in search.faults:
            yield Trial(_labels(axes.FAULT, fault.label, fault=fault.event["type"]), with_event(fault.event), cell)

    def __iter__(self) -> Iterator[Trial]:
        return itertools.chain(self._as_given(), self._settings(), self._faults())
