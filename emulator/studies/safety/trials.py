"""The runs of the study: the test cycle as the pack is, with one setting changed at a time, and with single faults."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from packemu.core.errors import ScenarioError
from packemu.core.timeline import time_of
from packemu.core.units import show
from packemu.plant.events.load import LoadChange
from packemu.results.wording import amount, percent
from packemu.scenarios.protection_checks import least_timeout
from packemu.scenarios.scenario import Scenario
from packemu.studies import axes
from packemu.studies.fault_search import NO_FAULT, FaultSearch
from packemu.studies.safety.cycle import Keys, affordable_tick, cycle_for
from packemu.studies.safety.weak_cell import LEAD, weak_cell_for

AS_GIVEN, IDEAL = "as given", "ideal bus and sensors"
DELAY, SENSOR_DELAY, LOSS = "network.delay", "sensors.delay", "network.loss"
OFFSET, NOISE = "sensors.offset", "sensors.noise"
_PERIOD, _TIMEOUT = "controller.period", "protection.timeout"

DELAYS_IN_TICKS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
LOSSES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
BIT_RATES = (1e6, 1e5, 1e4, 3e3, 1e3, 300.0, 100.0, 30.0, 10.0, 1.0)
SENSORS_FOR_EACH_CELL = (1, 15 / 16, 3 / 4, 1 / 2, 1 / 4, 0)
"""The last is one sensor across the whole pack."""
OFFSETS = (0.01, 0.02, 0.05, 0.1, 0.2)
NOISES = (0.003, 0.01, 0.03, 0.1)


@dataclass(frozen=True)
class Trial:
    """One variant of the study."""

    labels: Keys
    """Its columns in the table of runs."""
    changes: Keys
    weak_cell: int | None = None
    """With one, the changes have a seed of their own. Otherwise the trial runs with each seed of the study."""


def _labels(trial: str, case: str, value: float | None = None, fault: str = NO_FAULT) -> Keys:
    return {axes.TRIAL: trial, axes.VALUE: value, axes.FAULT: fault, axes.CASE: case}


def _loss_at_longer_tick(loss: float, ratio: float) -> float:
    """The loss that makes a link's newest packet as old, on average, when it is sent `ratio` times less often."""
    return float(f"{loss / (loss + ratio * (1 - loss)):.6g}")


class Trials:
    """`build` checks the pack with further changes, and raises a ScenarioError.

    The user has set the `fixed` keys, and the runs with a weak cell take `spare_seed`.
    """

    def __init__(
        self, given: Scenario, build: Callable[[Keys], Scenario], fixed: Collection[str], spare_seed: int
    ) -> None:
        self._given, self._build, self._fixed = given, build, fixed
        self._string = string = given.cells.build(given.seed)
        if not string.has_soc:
            raise ScenarioError(
                f"{given._origin}: cells.model: capacitors cannot be harmed, so they have no study of safety. "
                'Use "lfp", "nmc" or "table".'
            )
        self._cycle = cycle_for(given, string)
        self._tick = given.controller.period if _PERIOD in fixed else affordable_tick(given, self._cycle)
        self._ratio = self._tick / given.controller.period
        events = zip(given.events, given._written.get("events", []), strict=True)
        self._events = [written for event, written in events if not isinstance(event, LoadChange)]
        self._common = {**self._cycle.keys(), "events": self._events, **self._at_our_tick(), _TIMEOUT: None}
        self._tested = build(self._common)
        self._least_timeout = least_timeout(self._tested)
        self._weak_cell = weak_cell_for(build(self._common | {"seed": spare_seed}))
        self._weak = {"seed": spare_seed, "events": [*self._events, *self._weak_cell.events]}
        self.unfit: dict[str, ScenarioError] = {}
        """The first refusal of each key and of each type of event that was left out."""

    def _at_our_tick(self) -> Keys:
        """Times go to the nearest tick, since rounding each hop up would make the pack far slower than it is."""
        if self._ratio == 1:
            return {}
        given = self._given
        times = {
            DELAY: given.network.delay,
            SENSOR_DELAY: given.sensors.delay,
            "protection.debounce": given.protection.debounce if given.protection else 0.0,
        }
        nearest = {key: time_of(round(time / self._tick), self._tick) for key, time in times.items()}
        return {_PERIOD: self._tick, LOSS: _loss_at_longer_tick(given.network.loss, self._ratio), **nearest}

    def about(self) -> Keys:
        """What the answer needs to know of the test."""
        cells, protection = self._string.cells, self._given.protection
        return {
            "test_cycle": self._cycle.describe(),
            "added_weak_cell": self._weak_cell.number,
            "own_tick_s": self._given.controller.period,
            "had_protection": protection is not None,
            "timeout_s": protection and protection.timeout,
            "window_V": [float(cells["min_voltage"].max()), float(cells["max_voltage"].min())],
        }

    def _with_timeout(self, changes: Keys) -> Keys:
        """A designer would fit the timeout to a slower bus. So it grows by as much as sound readings get older."""
        whole, protection = self._common | changes, self._given.protection
        least = least_timeout(self._build(whole))
        if protection is None or protection.timeout is None:
            return whole
        timeout = max(protection.timeout, self._least_timeout) + max(least - self._least_timeout, 0.0)
        return whole | {_TIMEOUT: round(timeout, 9) if math.isfinite(timeout) else protection.timeout}

    def _values(self) -> Iterator[tuple[str, float, str, Keys]]:
        """Each key that is varied, a value, its unit, and the changes that make it so."""
        cells, has_bus = self._given.cells.count, len(self._given.modules) > 1
        delay_key = DELAY if has_bus else SENSOR_DELAY
        for delay in (time_of(ticks, self._tick) for ticks in DELAYS_IN_TICKS):
            if delay < self._cycle.usual_time:
                yield delay_key, delay, "s", {delay_key: delay}
        for loss in LOSSES if has_bus else ():
            yield LOSS, loss, "", {LOSS: _loss_at_longer_tick(loss, self._ratio)}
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
        network = self._given.network.model_dump(include={"graph", "edges"}, exclude_none=True)
        sensors = {"cells_per_sensor": 1, "pause_balancing": self._given.sensors.pause_balancing}
        return {"network": network, "sensors": sensors}

    def _settings(self) -> Iterator[Trial]:
        yield Trial(_labels(AS_GIVEN, AS_GIVEN), {})
        yield Trial(_labels(IDEAL, IDEAL), self._ideal())
        for key, value, unit, changes in self._values():
            if key not in self._fixed:
                yield Trial(_labels(key, axes.setting(key, value, unit), value), changes)

    def _faults(self) -> Iterator[Trial]:
        def with_event(event: Keys) -> Keys:
            return sound | {"events": [*self._events, *self._weak_cell.events, event]}

        sound, cell = self._with_timeout({}) | self._weak, self._weak_cell.number
        search = FaultSearch(self._tested, lambda event: self._build(with_event(event)), cell)
        self.unfit |= {f"The event {kind}": error for kind, error in search.unfit.items()}
        for fault in search.faults:
            yield Trial(_labels(axes.FAULT, fault.label, fault=fault.event["type"]), with_event(fault.event), cell)

    def __iter__(self) -> Iterator[Trial]:
        for trial in self._settings():
            try:
                changes = self._with_timeout(trial.changes)
            except ScenarioError as error:
                self.unfit.setdefault(f"The value {trial.labels[axes.CASE]}", error)
                continue
            yield Trial(trial.labels, changes)
            yield Trial(trial.labels, changes | self._weak, self._weak_cell.number)
        yield from self._faults()


def describe_test(run: Keys) -> str:
    """Sentences on the test cycle, from a run's summary with what `Trials.about` gave."""
    tick, own = amount(run["tick_s"], "s"), amount(run["own_tick_s"], "s")
    text = f"The test cycle {run['test_cycle']}, and only protection stops each step. Protection acts every {tick}."
    text += (
        f" One more seed has a weak cell: cell {run['added_weak_cell']}, which is as far from the contactor as any, "
        f"reaches each end {percent(LEAD)} before the others. The faults are tried at that cell."
    )
    if tick != own:
        text += (
            f" The scenario's own tick of {own} would take too long, so delays are rounded to the nearest tick and "
            f"losses are scaled to it. To keep your tick, add --set {_PERIOD}={run['own_tick_s']:g}s."
        )
    if not run["had_protection"]:
        low, high = (show(level, "V", 4) for level in run["window_V"])
        text += f" The scenario has no [protection], so it trips at {low} and {high}, with no debounce or timeout."
    if run["timeout_s"]:
        text += f" With a longer delay or a slower bus, the timeout of {amount(run['timeout_s'], 's')} grows to fit."
    return text
