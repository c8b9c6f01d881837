"""The plant's tick: apply events, read the sensors, hold the commands and integrate."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from packemu.core.commands import OFF
from packemu.core.errors import RunError
from packemu.core.signals import Readings
from packemu.core.timeline import Change, first_tick, time_of
from packemu.core.units import show
from packemu.plant import protection
from packemu.plant.cells import equations as eq
from packemu.plant.circuits.base import Drive
from packemu.plant.circuits.codes import CommandCodes
from packemu.plant.events.base import Conditions, PlantEvent
from packemu.plant.events.load import LoadChange
from packemu.plant.load.settings import Load, LoadSettings
from packemu.plant.pack import Demand, Pack, State
from packemu.plant.sensors.voltage import Sensors

MAX_CUTS_LISTED = 100


class Plant:
    """Call `sense` and then `advance`, once for each tick."""

    def __init__(
        self,
        pack: Pack,
        sensors: Sensors,
        load: LoadSettings,
        period: float,
        watchdog: int,
    ) -> None:
        self.pack, self.sensors, self.period = pack, sensors, period
        self.modules = pack.circuit.modules(pack.count)
        self.tick = 0
        self.commands: list[Any] = [OFF] * len(self.modules)
        """What each module did over the last tick, after faults and protection."""
        self.peak = self.swing = 0.0
        self.cuts: list[dict[str, Any]] = []
        self._said: dict[str, str] = {}
        self._watchdog = watchdog
        self._given = self.commands
        self._silence: dict[int, int] = {}
        self._in_force: dict[int, PlantEvent] = {}
        shape = len(self.modules), len(self.modules[0])
        self.readings = Readings(np.zeros(shape), np.full(shape, 25.0), np.zeros(1))
        self.codes = CommandCodes()
        self._base_load = load
        self._loads: dict[int, Load] = {}
        self._drive: Drive | None = None
        self._impose([])

    @property
    def time(self) -> float:
        return time_of(self.tick, self.period)

    @property
    def warnings(self) -> list[str]:
        return list(filter(None, [*self._said.values(), self.pack.circuit.peak_warning(self.peak)]))

    def _warn(self, kind: str, warning: str) -> None:
        self._said.setdefault(kind, f"At {show(self.time, 's')}: {warning}")

    def _impose(self, events: Iterable[PlantEvent]) -> None:
        conditions = Conditions(self.pack.string.parameters.copy(), self.sensors.span, self._base_load)
        for event in events:
            event.impose(conditions)
        self._conditions, self._drive = conditions, None
        self._stuck = {
            module: self.commands[module] if command is None else self.pack.circuit.accept(command, self.pack.count)
            for module, command in conditions.stuck.items()
        } | dict.fromkeys(conditions.dead, OFF)
        load = conditions.load
        if id(load) not in self._loads:
            start = first_tick(load.at, self.period) if isinstance(load, LoadChange) else 0
            self._loads[id(load)] = Load(load, self.period, start, self._warn)
        self._load = self._loads[id(load)]

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that no agent is left waiting on that."""
        circuit, state = self.pack.circuit, self.pack.state
        self.pack.try_tick(circuit.drive([OFF] * len(self.modules), self.pack.resistance), Demand(), 1e-9)
        eq.rates(state.y, self.pack.parameters, state.seen, 0.0, state.cycle.current, state.cycle.losses)

    def apply(self, change: Change) -> None:
        """Start and end those of the events that act on the plant."""
        started = [event for event in change.started if isinstance(event, PlantEvent)]
        self._in_force |= {id(event): event for event in started}
        for ended in change.ended:
            self._in_force.pop(id(ended), None)
        self._impose(self._in_force.values())
        level = self.pack.state.level.copy()
        for event in started:
            if warning := event.strike(self.pack.string, level):
                self._warn(warning, warning)
        self.pack.alter(self._conditions.parameters, level)

    def sense(self) -> None:
        """Fill `readings`."""
        state = self.pack.state
        self.readings.voltage[:] = self.sensors.read(
            self.tick, state.terminal, state.cycle.current, self._conditions.sensors
        )
        self.readings.current[0] = state.load

    def advance(self, answers: Sequence[Any]) -> None:
        """Integrate to the next tick. `answers` has each module's accepted command, or None for silence."""
        commands = self._watch(answers)
        for module, command in self._stuck.items():
            commands[module] = command
        self.pack.state = state = self._protected_tick(commands)
        if not np.isfinite(state.ledger.sum()):
            raise RunError(f"The pack's equations overflowed at {self.time:g} s. Check the units of its values.")
        self.peak, self.swing = max(self.peak, state.peak), max(self.swing, state.swing)
        for caution in state.cautions:
            self._warn(caution, caution)
        if protection.overrun(state, self.pack) is not None:
            # What is left over is a leak's last step, or current in the diodes of a module that is off.
            self.pack.alter(self.pack.parameters, np.clip(state.level, *self.pack.string.ocv[0, [0, -1]]))
        if "window" not in self._said and (cell := protection.outside_voltage_window(self.pack)):
            self._warn("window", f"Cell {cell} is outside its voltage window, even at rest.")
        self._load.tick_done()
        self.tick += 1

    def _watch(self, answers: Sequence[Any]) -> list[Any]:
        """A silent module keeps its command until the watchdog switches it off."""
        given = list(answers)
        silent = [module for module, answer in enumerate(given) if answer is None] if None in given else []
        self._silence = {module: self._silence.get(module, 0) + 1 for module in silent}
        for module, ticks in self._silence.items():
            given[module] = self._given[module] if ticks < self._watchdog else OFF
        self._given = given
        return given.copy()

    def _protected_tick(self, commands: list[Any]) -> State:
        """Try the tick, and again with less of the load or the balancer, until it stays in the window."""
        pack, load = self.pack, self._load
        while True:
            if self._drive is None or commands != self.commands:
                self.commands = commands
                self._drive = pack.circuit.drive(commands, pack.resistance, self._conditions.broken)
            demand = load.demand(self.tick, pack)
            trial = pack.try_tick(self._drive, demand, self.period)
            if load.overshoots(trial, pack):
                continue
            if reason := protection.reason_to_cut(trial, pack, demand, holding=load.holds_voltage):
                load.cut(trial.load, pack)
                self._warn("cut", f"The load was cut, because {reason}.")
                if len(self.cuts) < MAX_CUTS_LISTED:
                    self.cuts.append({"time_s": self.time, "reason": reason})
                continue
            beyond = protection.overrun(trial, pack)
            if beyond is None:
                return trial
            cell = int(np.abs(beyond).argmax())
            self._warn(
                "charge",
                f"Cell {cell + 1} is {'full' if beyond[cell] > 0 else 'empty'}. "
                "Modules that would take a cell past its curve's end are switched off while they would.",
            )
            pushed = beyond * trial.cycle.current < 0
            commands = [
                OFF if pushed[cells.start : cells.stop].any() else command
                for cells, command in zip(self.modules, commands, strict=True)
            ]
            if commands == self.commands:
                return trial
