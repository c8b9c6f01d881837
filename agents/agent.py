"""One module's agent: it hears what the network let through, and asks its controller for a command."""

import operator
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.view import NEVER, DataSheet, Module, Neighbor, View
from packemu.agents.plugins import find_controller, where_it_failed
from packemu.agents.step_timeout import StepTimedOut, StepTimeout
from packemu.broker.answers import check_report
from packemu.broker.mailbox import Mailbox
from packemu.broker.protocol import MAX_MESSAGE, Setup, new_packer
from packemu.core.commands import OFF
from packemu.core.errors import RunError


def describe_modules(setup: Setup) -> list[Module]:
    """What the agent of each module knows from the start."""
    circuit, cell = MappingProxyType(setup.circuit), DataSheet(**setup.cell) if setup.cell else None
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
        )
        for number, cells in enumerate(setup.cells, 1)
    ]


class AgentFactory:
    """Makes the agents of one run, and holds what those of one process share."""

    def __init__(self, setup: Setup, timeout: StepTimeout) -> None:
        try:
            self.kind = find_controller(setup.controller.get("type"))
            self.settings = self.kind.Settings.model_validate(setup.controller)
        except ValueError as error:
            raise RunError(f"Some agents lack the plant's controller: {error}") from None
        self.modules, self.pack, self.timeout = describe_modules(setup), new_packer(), timeout

    def __call__(self, mailbox: Mailbox) -> list[Callable[[], None]]:
        """The `step` of an agent for each of the mailbox's modules."""
        return [Agent(self, mailbox, place).step for place in range(len(mailbox.modules))]


class Agent:
    """The agent at one `place` among the modules of a mailbox. It is the same on every wire."""

    def __init__(self, factory: AgentFactory, mailbox: Mailbox, place: int) -> None:
        self._mailbox, self._place, self._number = mailbox, place, mailbox.modules[place]
        self._kind, self._settings, self._pack = factory.kind, factory.settings, factory.pack
        self._module, self._timeout = factory.modules[self._number - 1], factory.timeout
        self._stale_ticks, self._when_stale = mailbox.setup.stale_ticks, factory.settings.when_stale
        self._sensorless = factory.kind.sensorless
        self._needs_reading = not getattr(factory.kind, "steps_without_reading", False)
        self._forget()

    def _forget(self) -> None:
        setup, index = self._mailbox.setup, self._number - 1
        self._controller: Controller | None = None
        self._view = View(self._settings.period)
        self._neighbors = tuple(Neighbor(other, offset, self._view) for other, offset in setup.neighbors[index])
        self._links = [(n, n.module - 1, link) for link, n in enumerate(self._neighbors, setup.first_links[index])]

    def step(self) -> None:
        """Answer the mailbox's tick. A crashed agent forgets everything, and gives no answer."""
        mailbox, view, number = self._mailbox, self._view, self._number
        if number in mailbox.crashed:
            self._forget()
            return
        view.tick, view.neighbors = mailbox.tick, self._neighbors
        if mailbox.heard_messages is not None:
            self._hear_messages()
        may_step = self._hear_readings()
        if self._sensorless:
            may_step = True
        else:
            view.voltage, view.temperature = mailbox.voltage[number - 1], mailbox.temperature[number - 1]
            view.current = mailbox.current
            if number in mailbox.unread and self._needs_reading:
                may_step = False
        try:
            self._timeout.stepping = view
            command, controller = OFF, self._controller
            if may_step:
                if controller is None:
                    controller = self._controller = self._kind(self._settings, self._module)
                command = controller.step(view)
                if command.__class__ is not str:
                    command = self._split_answer(command)
            if controller is not None and (controller.estimated_soc is not None or len(controller.suspect_sensors)):
                self._report(controller)
            self._timeout.stepping = None
        except (Exception, SystemExit, StepTimedOut) as error:
            self._timeout.stepping = None
            raise self._failure(error) from error
        mailbox.answers.commands[self._place] = command

    def _failure(self, error: BaseException) -> RunError:
        if isinstance(error, StepTimedOut):
            error.args = (f"one step took over {self._timeout.seconds:g} s. If it needs longer, raise --timeout",)
        who = f"The controller '{self._kind.name}' of module {self._number}"
        return RunError(f"{who} failed at {self._view.time:g} s: {where_it_failed(error)}")

    def _hear_messages(self) -> None:
        mailbox = self._mailbox
        heard: Any = mailbox.heard_messages
        oldest = 0 if self._when_stale == "hold" else mailbox.tick - self._stale_ticks
        for neighbor, sender, link in self._links:
            sent = heard[link]
            if sent > neighbor._message_tick and sent >= 0:
                try:
                    neighbor._message, neighbor._message_tick = mailbox.messages[sent][sender], sent
                except LookupError:  # only in real time, where a packet that is missed stays missed
                    pass
            if neighbor._message_tick < oldest:
                neighbor._message = None

    def _hear_readings(self) -> bool:
        """Returns False if `when_stale` switches the module off."""
        mailbox = self._mailbox
        heard, oldest, all_fresh = mailbox.heard, mailbox.tick - self._stale_ticks, True
        for neighbor, sender, link in self._links:
            sent = heard[link]
            if sent > neighbor._tick and sent >= 0:
                try:
                    neighbor.voltage, neighbor._tick = mailbox.voltages[sent][sender], sent
                except LookupError:
                    pass
            if neighbor._tick < oldest:
                all_fresh = False
        if all_fresh or self._when_stale == "off":
            return all_fresh
        oldest = NEVER + 1 if self._when_stale == "hold" else oldest
        self._view.neighbors = [neighbor for neighbor in self._neighbors if neighbor._tick >= oldest]
        return True

    def _split_answer(self, answer: Any) -> Any:
        """The command in an answer that is more than a word. A message is packed at once, as a copy."""
        if isinstance(answer, tuple):
            answer, message = answer
            if message is not None:
                packed = self._mailbox.answers.messages[self._place] = self._pack(message)
                if len(packed) > MAX_MESSAGE:
                    raise ValueError(f"its message has {len(packed)} bytes; the most is {MAX_MESSAGE}")
        if answer is None:
            raise ValueError(f'step returned None. Return a command, such as "{OFF}"')
        if not isinstance(answer, str | float):
            self._pack(answer)  # so that what no broker could carry fails in memory too
        return answer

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
