"""The plant: the pack with its sensors, its load and its faults. Each tick: `apply` any events, `sense`, `advance`."""

from collections.abc import Iterator

import numpy as np

from packemu.core.signals import Replies
from packemu.core.stages import PythonStage, Stage
from packemu.core.timeline import Change, first_tick
from packemu.plant.events.base import Conditions, PlantEvent
from packemu.plant.events.load import LoadChange
from packemu.plant.events.sensors import TemperatureSensorFault
from packemu.plant.integrator.advance import advance
from packemu.plant.integrator.modules import Modules
from packemu.plant.load.program import build_program
from packemu.plant.load.sequencer import Program, Sequence, follow_load, next_on_schedule
from packemu.plant.load.settings import LoadSettings
from packemu.plant.notices import Notices
from packemu.plant.pack import Pack
from packemu.plant.protection.protection import Protection
from packemu.plant.sensors.sampling import Sensors


class Plant:
    """`sense` fills `readings`, and `advance` integrates one tick under the commands in `replies`. Both are stages."""

    def __init__(
        self, pack: Pack, sensors: Sensors, protection: Protection | None, load: LoadSettings, watchdog: int
    ) -> None:
        self.pack, self.sensors, self.period = pack, sensors, float(pack.model.pack.period)
        self.modules = pack.circuit.modules(pack.string.count)
        self.module_map = pack.model.port.modules
        self.readings = sensors.readings
        self.replies = Replies.empty(self.modules, pack.command_format.width)
        self.protection = protection
        """None if protection is ideal."""
        self.notices = Notices(pack, protection)
        self.applied_commands = pack.model.port.commands
        """What each module did at the end of the last tick, after faults and protection."""
        self._modules = Modules.obeying(self.replies, pack.idle_currents, pack.circuit.switching_power, watchdog)
        self._conditions = Conditions(pack, sensors, self._modules)
        self._base_load = self._load = load
        self._load_events: dict[int, LoadChange] = {}
        self._programs = {id(load): self._build_program(load, 0.0)}
        self._paused_at: dict[int, float] = {}
        self._sequencer = Stage(follow_load, self._sequence(self._programs[id(load)]))
        pack.model.stages.load = self._sequencer.handle
        pack.model.stages.notify = pack.keep(PythonStage(self.notices.receive))
        sensors.temperatures_vary |= bool(pack.model.pack.has_thermal_nodes or pack.model.ambient.shape[1] > 1)
        self.sense = sensors.stage(pack.present)
        self.advance = Stage(advance, (pack.model, self._modules))

    @property
    def time(self) -> float:
        """The present instant, in seconds."""
        return self.notices.time

    @property
    def peak_current(self) -> float:
        """The largest current in the balancing circuit so far."""
        return float(self.pack.model.stepping.peak)

    def warnings(self) -> Iterator[str]:
        """What the user should know before trusting the numbers so far."""
        yield from self.notices.warnings.values()
        yield from filter(None, [self.pack.circuit.peak_warning(self.peak_current)])
        yield from self.pack.harm.warnings()
        yield from self.pack.ageing_warnings()

    def apply(self, change: Change) -> None:
        """Start and end those of the events that act on the plant."""
        started, ended = ([event for event in events if isinstance(event, PlantEvent)] for events in change[1:])
        changes_cells = any(event.changes_cells for event in (*started, *ended))
        before = self.pack.stored_energy() if changes_cells else 0.0
        self.sensors.temperatures_vary |= any(isinstance(event, TemperatureSensorFault) for event in started)
        too_short = {id(event) for event in started} & {id(event) for event in ended}
        for event in ended:
            if id(event) not in too_short:
                self._conditions.end(event)
        for event in started:
            if id(event) not in too_short:
                self._conditions.start(event)
            if warning := event.apply_step(self.pack):
                self.notices.warn(warning)
        self.pack.model.stepping.circuit_changed = True
        self._note_stuck_modules()
        self._note_open_wires()
        if changes_cells:
            self.pack.present.totals[0].outside_changes += self.pack.stored_energy() - before
            self.pack.observe()
        self._load_events |= {id(event): event for event in started if isinstance(event, LoadChange)}
        for event in ended:
            self._load_events.pop(id(event), None)
        if (load := next(reversed(self._load_events.values()), self._base_load)) is not self._load:
            self._switch_load(load)

    def _note_stuck_modules(self) -> None:
        is_stuck_on = np.nan_to_num(self._modules.stuck_on).any(axis=1)
        self.pack.harm.is_stuck_on[:] = False
        for module in np.flatnonzero(is_stuck_on).tolist():
            self.pack.harm.is_stuck_on[self.modules[module]] = True

    def _note_open_wires(self) -> None:
        is_open = self.sensors.leads["is_open"]
        self.pack.model.port.unwired[:] = is_open[:-1] | is_open[1:]
        self.pack.model.stepping.has_open_wires = bool(is_open.any())

    def _build_program(self, load: LoadSettings, start: float) -> Program:
        return build_program(load, float(self.pack.string.cells["new_capacity"].mean()), start)

    def _sequence(self, program: Program) -> Sequence:
        model = self.pack.model
        return Sequence(
            program, model.demand, model.flows, model.margins, model.stages, self.period, self.pack.string.count
        )

    def _switch_load(self, load: LoadSettings) -> None:
        """While another load has its place, a profile runs on and steps wait. A load that was cut tries again."""
        now = float(self.pack.present.flows[0].time)
        self._paused_at[id(self._load)], self._load = now, load
        if id(load) not in self._programs:
            start = first_tick(load.at, self.period) * self.period if isinstance(load, LoadChange) else 0.0
            self._programs[id(load)], self._paused_at[id(load)] = self._build_program(load, start), start
        position = self._programs[id(load)].position
        position.cut_direction = 0.0
        if position.has_steps and position.is_in_pass:
            position.step_start += now - self._paused_at[id(load)]
        elif position.has_steps and position.pass_start < now:
            position.pass_start = next_on_schedule(position, now - 1e-6 * self.period) if position.every else now
        self._sequencer.rebind(self._sequence(self._programs[id(load)]))
        self.pack.model.demand.until = now
