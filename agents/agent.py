"""One module's agent: it hears what the network let through, and asks its controller for a command."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.view import NEVER, DataSheet, Module, Neighbor, View
from packemu.agents.firmware.controller import Firmware
from packemu.agents.firmware.process import FirmwareFailed, FirmwareProcess
from packemu.agents.plugins import find_controller, where_it_failed
from packemu.agents.step_timeout import StepTimedOut, StepTimeout
from packemu.broker.answers import check_fallback, check_report
from packemu.broker.mailbox import Mailbox
from packemu.broker.protocol import MAX_MESSAGE, Setup, new_packer
from packemu.core.commands import OFF
from packemu.core.errors import RunError


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


def _data_sheet(table: dict[str, Any]) -> DataSheet:
    """All modules share it, so it cannot be altered. Keys that a later release may add are left out."""
    return DataSheet(**{key.name: _as_tuples(table[key.name]) for key in fields(DataSheet) if key.name in table})


def describe_modules(setup: Setup) -> list[Module]:
    """What the agent of each module knows from the start."""
    circuit, cell = MappingProxyType(setup.circuit), _data_sheet(setup.cell) if setup.cell else None
    spans = tuple((first, last) for first, last in setup.spans)
    return [
        Module(
            number=number,
            cells=tuple(cells),
            neighbors=tuple(other for other, _ in setup.neighbors[number - 1]),
            module_count=len(setup.cells),
            cells_per_sensor=setup.cells_per_sensor,
            cell_resistance=setup.cell_resistance,
            circuit=circuit,
            cell=cell,
            sensors=setup.sensors[number - 1],
            spans=spans,
            pause_balancing=setup.pause_balancing,
            sensor_delay_ticks=setup.sensor_delay_ticks,
            pack_cell_count=setup.cells[-1][-1],
        )
        for number, cells in enumerate(setup.cells, 1)
    ]


class AgentFactory:
    """Makes the agents of one run, and holds what those of one process share. Close it after the run."""

    def __init__(self, setup: Setup, timeout: StepTimeout) -> None:
        try:
            self.kind = find_controller(setup.controller.get("type"))
            self.settings = self.kind.Settings.model_validate(setup.controller)
            self.modules = describe_modules(setup)
        except (ValueError, TypeError, RecursionError) as error:
            raise RunError(f"Some agents cannot use the plant's controller or its settings: {error}") from None
        self.pack, self.timeout = new_packer(), timeout
        self.start_controller: Callable[[Module], Controller] = partial(self.kind, self.settings)
        self.firmware: FirmwareProcess | None = None
        if issubclass(self.kind, Firmware):
            self.firmware = FirmwareProcess(self.kind.library, self.settings, setup, timeout.seconds)
            self.start_controller = partial(self.kind, self.settings, process=self.firmware)
            self.timeout = StepTimeout(math.inf)  # the firmware's process has its own limit

    def close(self) -> None:
        """End the firmware's process, if there is one."""
        if self.firmware:
            self.firmware.close()

    def __call__(self, mailbox: Mailbox) -> list[Callable[[], None]]:
        """The `step` of an agent for each of the mailbox's modules."""
        return [Agent(self, mailbox, place).step for place in range(len(mailbox.modules))]


class Agent:
    """The agent at one `place` among the modules of a mailbox. It is the same on every wire."""

    def __init__(self, factory: AgentFactory, mailbox: Mailbox, place: int) -> None:
        self._mailbox, self._place, self._index = mailbox, place, mailbox.modules[place] - 1
        self._kind, self._settings, self._pack = factory.kind, factory.settings, factory.pack
        self._start_controller = factory.start_controller
        self._module, self._timeout = factory.modules[self._index], factory.timeout
        self._stale_ticks, self._when_stale = mailbox.setup.stale_ticks, factory.settings.when_stale
        self._has_sensors = not factory.kind.sensorless
        self._needs_reading = not factory.kind.steps_without_reading
        self._forget()

    def _forget(self) -> None:
        setup, index = self._mailbox.setup, self._index
        self._controller: Controller | None = None
        self._view = View(self._settings.period)
        self._neighbors = tuple(Neighbor(other, offset, self._view) for other, offset in setup.neighbors[index])
        self._links = [(n, n.module - 1, link) for link, n in enumerate(self._neighbors, setup.first_links[index])]
        self._message: Any = None
        """Its last message, if that cannot be altered, so that the same object need not be packed again."""
        self._packed: bytes | None = None

    def step(self) -> None:
        """Answer the mailbox's tick. This runs for every module at every tick, so it calls little."""
        mailbox, view, index = self._mailbox, self._view, self._index
        if index in mailbox.crashed:
            self._forget()
            return
        tick = view.tick = mailbox.tick
        view.neighbors = self._neighbors
        if mailbox.heard_messages is not None:
            heard, oldest = mailbox.heard_messages, tick - self._stale_ticks
            for neighbor, sender, link in self._links:
                sent = heard[link]
                if sent > neighbor.message_tick and sent >= 0:
                    try:
                        neighbor.packed_message = mailbox.messages[sent][sender]
                        neighbor.message_tick = sent
                    except LookupError:
                        pass
                if neighbor.message_tick < oldest and self._when_stale != "hold":
                    neighbor.packed_message = None
        voltage, may_step = mailbox.voltage, True
        if mailbox.heard is None:
            for neighbor, sender, _ in self._links:
                neighbor.voltage = voltage[sender]
                neighbor.reading_tick = tick
        else:
            may_step = self._hear_readings(mailbox.heard, tick - self._stale_ticks)
        if self._has_sensors:
            view.voltage = voltage[index]
            view.temperature = mailbox.temperature[index]
            view.current = mailbox.current
            if index in mailbox.unread and self._needs_reading:
                may_step = False

        command: Any = OFF
        controller = self._controller
        try:
            self._timeout.stepping = view
            if may_step:
                if controller is None:
                    controller = self._controller = self._start_controller(self._module)
                command = controller.step(view)
                if type(command) is not str:
                    if isinstance(command, tuple):
                        if len(command) != 2:
                            raise ValueError("a tuple means (command, message). Give a number for each cell as a list")
                        command, message = command
                        if message is not None:
                            if message is not self._message:
                                self._pack_message(message)
                            mailbox.answers.messages[self._place] = self._packed
                    if type(command) is not str and type(command) is not float:
                        self._check_command(command)
            if controller is not None and (controller.estimated_soc is not None or len(controller.suspect_sensors)):
                self._report(controller)
            if controller is not None and (controller.suspect_current_sensor or controller.fallback_reason is not None):
                self._report_status(controller)
        except FirmwareFailed:
            raise
        except (Exception, SystemExit, StepTimedOut) as error:
            self._timeout.stepping = None
            raise self._failure(error) from error
        self._timeout.stepping = None
        mailbox.answers.commands[self._place] = command

    def _hear_readings(self, heard: Sequence[int], oldest: int) -> bool:
        """Returns False if `when_stale` switches the module off."""
        all_fresh = True
        for neighbor, sender, link in self._links:
            sent = heard[link]
            if sent > neighbor.reading_tick and sent >= 0:
                try:
                    neighbor.voltage = self._mailbox.voltages[sent][sender]
                    neighbor.reading_tick = sent
                except LookupError:  # only in real time, where a packet that is missed stays missed
                    pass
            if neighbor.reading_tick < oldest and not self._only_talks(neighbor, oldest):
                all_fresh = False
        if all_fresh:
            return True
        if self._when_stale == "off":
            return not self._has_sensors
        oldest = NEVER + 1 if self._when_stale == "hold" else oldest
        self._view.neighbors = [n for n in self._neighbors if n.reading_tick >= oldest or self._only_talks(n, oldest)]
        return True

    def _only_talks(self, neighbor: Neighbor, oldest: int) -> bool:
        """Whether a neighbour with no fresh reading counts as heard by its message. See `steps_without_reading`."""
        return not self._needs_reading and neighbor.message_tick > oldest

    def _pack_message(self, message: Any) -> None:
        """A message is packed at once, as a copy."""
        self._packed = packed = self._pack(message)
        if len(packed) > MAX_MESSAGE:
            raise ValueError(f"its message has {len(packed)} bytes; the most is {MAX_MESSAGE}")
        self._message = None
        if isinstance(message, tuple):
            try:
                hash(message)  # which fails if it holds a list, a dict or an array
                self._message = message
            except TypeError:
                pass

    def _check_command(self, command: Any) -> None:
        if command is None:
            raise ValueError(f'step returned None. Return a command, such as "{OFF}"')
        self._pack(command)  # so that what no broker could carry fails in memory too

    def _failure(self, error: BaseException) -> RunError:
        if isinstance(error, StepTimedOut):
            error.args = (f"one step took over {self._timeout.seconds:g} s. If it needs longer, raise --timeout",)
        who = f"The controller '{self._kind.name}' of module {self._module.number}"
        return RunError(f"{who} failed at {self._view.time:g} s: {where_it_failed(error)}")

    def _report(self, controller: Controller) -> None:
        answers, estimates = self._mailbox.answers, controller.estimated_soc
        try:
            estimated_soc = None if estimates is None else [*map(float, estimates)]
            suspect_sensors = sorted({*map(operator.index, controller.suspect_sensors)})
        except (TypeError, ValueError):
            raise ValueError("estimated_soc must be a list of numbers, and suspect_sensors of whole numbers") from None
        check_report(estimated_soc, suspect_sensors, self._module.sensors)
        if estimated_soc is not None:
            answers.estimated_soc[self._place] = estimated_soc
        if suspect_sensors:
            answers.suspect_sensors[self._place] = suspect_sensors

    def _report_status(self, controller: Controller) -> None:
        answers = self._mailbox.answers
        if is_suspect := controller.suspect_current_sensor:
            if not isinstance(is_suspect, bool | np.bool_):
                raise ValueError(f"suspect_current_sensor is {is_suspect!r:.80}, but it must be True or False")
            answers.suspect_current_sensor[self._place] = True
        if controller.fallback_reason is not None:
            check_fallback(controller.fallback_reason)
            answers.fallback[self._place] = controller.fallback_reason
