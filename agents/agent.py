"""One module's agent: it hears what the network let through, and asks its controller for a command."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import NEVER, DataSheet, Module, Neighbor, View
from packemu.agents.plugins import find_controller, where_it_failed
from packemu.broker.protocol import MAX_MESSAGE, Setup, pack
from packemu.core.commands import OFF
from packemu.core.errors import RunError
from packemu.core.numbering import name_modules

Past = Mapping[int, Any]
"""By tick, what was published then, which can be indexed by module from 0."""


class Agent:
    """`step` leaves its answer in `command` (None while crashed) and `message`."""

    def __init__(
        self, setup: Setup, number: int, kind: type[Controller], settings: ControllerSettings, first_link: int
    ) -> None:
        self.number = number
        self.command: Any = None
        self.message: bytes | None = None
        self._kind, self._settings, self._first_link = kind, settings, first_link
        self._sensorless, self._stale_ticks = kind.sensorless, setup.stale_ticks
        self._places = setup.neighbors[number - 1]
        self._module = Module(
            number=number,
            cells=tuple(setup.cells[number - 1]),
            neighbors=tuple(other for other, _ in self._places),
            module_count=len(setup.cells),
            cells_per_sensor=setup.cells_per_sensor,
            cell_resistance=setup.cell_resistance,
            circuit=MappingProxyType(setup.circuit),
            cell=DataSheet(**setup.cell) if setup.cell else None,
            sensors=tuple(
                next((n for n, (first, last) in enumerate(setup.spans, 1) if first <= cell <= last), 0)
                for cell in setup.cells[number - 1]
            ),
            spans=tuple((first, last) for first, last in setup.spans),
            pause_balancing=setup.pause_balancing,
        )
        self.crash()

    def crash(self) -> None:
        """Forget everything, and give no answer."""
        self.command = self.message = None
        self._controller: Controller | None = None
        self._view = View(self._settings.period)
        self._neighbors = tuple(Neighbor(other, offset, self._view) for other, offset in self._places)
        self._links = [(n, n.module - 1, link) for link, n in enumerate(self._neighbors, self._first_link)]

    def hear_messages(self, tick: int, messages: Past, heard: Sequence[int]) -> None:
        oldest = 0 if self._settings.when_stale == "hold" else tick - self._stale_ticks
        for neighbor, sender, link in self._links:
            sent = heard[link]
            if sent > neighbor._message_tick and sent >= 0:
                try:
                    neighbor._message, neighbor._message_tick = messages[sent][sender], sent
                except LookupError:  # only in real time, where a packet that is missed stays missed
                    pass
            if neighbor._message_tick < oldest:
                neighbor._message = None

    def step(self, tick: int, voltage: tuple[float, ...] | None, readings: Past, heard: Sequence[int]) -> None:
        view, oldest = self._view, tick - self._stale_ticks
        view.tick, view.neighbors = tick, self._neighbors
        usable = True
        for neighbor, sender, link in self._links:
            sent = heard[link]
            if sent > neighbor._tick and sent >= 0:
                try:
                    neighbor.voltage, neighbor._tick = readings[sent][sender], sent
                except LookupError:
                    pass
            if neighbor._tick < oldest:
                usable = False
        self.message = None
        if not usable and self._settings.when_stale != "off":
            usable, oldest = True, NEVER + 1 if self._settings.when_stale == "hold" else oldest
            view.neighbors = [neighbor for neighbor in self._neighbors if neighbor._tick >= oldest]
        if not self._sensorless:
            if voltage is None or not usable:
                self.command = OFF
                return
            view.voltage = voltage
        try:
            if self._controller is None:
                self._controller = self._kind(self._settings, self._module)
            answer = self._controller.step(view)
            if answer.__class__ is not str:
                answer = self._unusual(answer)
        except (Exception, SystemExit) as error:
            raise RunError(
                f"The controller '{self._kind.name}' of module {self.number} failed at {view.time:g} s: "
                f"{where_it_failed(error)}"
            ) from error
        self.command = answer

    def _unusual(self, answer: Any) -> Any:
        """The command in an answer that is more than a word. A message is packed at once, as a copy."""
        if isinstance(answer, tuple):
            answer, message = answer
            if message is not None:
                self.message = pack(message)
                if len(self.message) > MAX_MESSAGE:
                    raise ValueError(f"its message has {len(self.message)} bytes; the most is {MAX_MESSAGE}")
        if answer is None:
            raise ValueError(f'step returned None. Return a command, such as "{OFF}"')
        if not isinstance(answer, str | float):
            pack(answer)  # so that what no broker could carry fails in memory too
        return answer


def make_agents(setup: Setup, numbers: Sequence[int], *, shared_links: bool) -> list[Agent]:
    """The agents of these modules. Their links are counted over the whole pack, or each from its own first."""
    try:
        kind = find_controller(setup.controller.get("type"))
        settings = kind.Settings.model_validate(setup.controller)
    except ValueError as error:
        raise RunError(f"The agents of {name_modules(numbers)} lack the plant's controller: {error}") from None
    first_links = [0]
    for heard in setup.neighbors:
        first_links.append(first_links[-1] + len(heard) * shared_links)
    return [Agent(setup, number, kind, settings, first_links[number - 1]) for number in numbers]
