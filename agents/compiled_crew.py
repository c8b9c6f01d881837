"""The agents of a pack as compiled stages, for the built-in controllers that are a `Rule`.

A rule is handed its own module's rows, and its copies of what the network has delivered. It cannot reach anything else.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from packemu.agents.agent import describe_modules
from packemu.agents.compiled_mail import ALL_LINKS, NOT_STEPPED, Boxes, compile_mail
from packemu.agents.controllers import BUILT_IN
from packemu.agents.controllers.rule import Rule
from packemu.agents.drivers.by_cell import CellDrive
from packemu.agents.plugins import find_controller
from packemu.broker.protocol import Setup
from packemu.core.arrays import Array, Indices, Mask, Records, record_type
from packemu.core.commands.base import switch_off
from packemu.core.modules import ModuleMap
from packemu.core.signals import Delivery, Readings, Replies
from packemu.core.stages import PythonStage, Stage, call


class _NoCell:
    """For a rule that keeps nothing by cell. A record needs a field."""

    unused: bool


class _Agent(NamedTuple):
    """What a rule finds on a `Rule`."""

    state: Any
    cells: Any
    drives: Records[CellDrive]
    command: Array
    estimates: Array
    suspects: Mask
    status: Indices
    memory: Array
    table: Array
    outbox: Array
    inbox: Array


class _View(NamedTuple):
    tick: int
    voltage: Array
    temperature: Array
    current: float
    neighbors: Any


class _Stepped(NamedTuple):
    modules: ModuleMap
    readings: Readings
    replies: Replies
    boxes: Boxes
    crashed: Mask
    down: Mask
    """Those that were crashed at the last tick too."""
    states: Any
    cells: Any
    drives: Records[CellDrive]
    first_record: Indices
    """By module: where its part of `cells` and of `drives` begins. Either may be empty for all modules."""
    memory: Array
    first_memory: Indices
    table: Array
    restart: int
    """The handle of a stage."""
    first_module: int
    end_module: int
    """The modules that step, from 0 and up to before the end."""


def rule(agent: _Agent, view: _View) -> int:
    """The name to which a stage binds its controller's rule."""
    raise NotImplementedError


def _step_modules(data: _Stepped, tick: int) -> None:
    readings, replies, boxes, modules = data.readings, data.replies, data.boxes, data.modules
    for module in range(data.first_module, data.end_module):
        slot, is_crashed = boxes.slots[module], data.crashed[module]
        if is_crashed and not data.down[module]:
            call(data.restart, module)
        data.down[module] = is_crashed
        replies.silent[module] = is_crashed
        switch_off(replies.commands, module)
        slot.length = 0
        if slot.usable == NOT_STEPPED:
            continue
        first, all_links = slot.first_link, slot.usable == ALL_LINKS
        end = slot.end_link if all_links else first + slot.usable
        neighbors = boxes.links[first:end] if all_links else boxes.usable_links[first:end]
        inbox = boxes.inboxes[first:end] if all_links else boxes.usable_inboxes[first:end]
        records = slice(data.first_record[module], data.first_record[module + 1])
        agent = _Agent(
            state=data.states[module],
            cells=data.cells[records],
            drives=data.drives[records],
            command=replies.commands[module],
            estimates=replies.estimated_soc[module],
            suspects=replies.suspect[module],
            status=replies.status[module],
            memory=data.memory[data.first_memory[module] : data.first_memory[module + 1]],
            table=data.table,
            outbox=boxes.outboxes[module],
            inbox=inbox,
        )
        own = slice(modules.first_cell[module], modules.first_cell[module] + modules.cell_count[module])
        view = _View(tick, readings.voltage[own], readings.temperature[own], readings.current[0], neighbors)
        slot.length = rule(agent, view)


class _Driven(NamedTuple):
    slots: Any
    constants: Any
    drives: Records[CellDrive]
    first_record: Indices
    commands: Array


def drive(constants: Any, cells: Any, command: Array) -> None:
    """The name to which a stage binds its driver's function."""
    raise NotImplementedError


def _drive_modules(data: _Driven, tick: int) -> None:
    """It is a stage of its own, so that a rule is compiled once for all circuits."""
    for module in range(len(data.slots)):
        if data.slots[module].usable != NOT_STEPPED:
            cells = data.drives[data.first_record[module] : data.first_record[module + 1]]
            drive(data.constants[module], cells, data.commands[module])


def _values(plain: Any) -> tuple[Any, ...]:
    return tuple(value if isinstance(value, float | int | list) else _values(value) for value in vars(plain).values())


def _as_records(plains: Sequence[Any], if_none: type = _NoCell) -> Any:
    fields = type(plains[0]) if plains else if_none
    return np.array([_values(plain) for plain in plains], record_type(fields))


class Crew:
    """The agents of all modules. They take the `readings` and the `delivery`, and fill the `replies`."""

    def __init__(
        self, setup: Setup, agents: Sequence[Rule[Any]], readings: Readings, delivery: Delivery, replies: Replies
    ) -> None:
        self.readings, self.delivery, self.replies = readings, delivery, replies
        self.message_group = agents[0].message_group
        kind, settings, rooms = type(agents[0]), agents[0].settings, [len(agent.outbox) for agent in agents]
        self.boxes, self.listen, self.publish = compile_mail(
            setup, kind, settings, rooms, readings, delivery, replies, self.message_group
        )
        self._agents = agents
        self._restart = PythonStage(self._forget)
        self._data = _Stepped(
            modules=ModuleMap.of(setup.modules),
            readings=readings,
            replies=replies,
            boxes=self.boxes,
            crashed=delivery.crashed,
            down=np.zeros(len(agents), bool),
            states=_as_records([agent.state for agent in agents]),
            cells=_as_records([cell for agent in agents for cell in agent.cells]),
            drives=_as_records([cell for agent in agents for cell in agent.drives], CellDrive),
            first_record=np.cumsum([0, *map(len, setup.modules)]),
            memory=np.array([number for agent in agents for number in agent.memory], float),
            first_memory=np.cumsum([0, *(len(agent.memory) for agent in agents)]),
            table=np.array(agents[0].table, float),
            restart=self._restart.handle,
            first_module=0,
            end_module=len(agents),
        )
        self._step_all = Stage(_step_modules, self._data, rule=type(agents[0]).rule)
        self.drive = self._compile_drivers()
        """The stage that turns all modules' orders into commands, if the rule gives orders."""

    def _compile_drivers(self) -> Stage | None:
        drivers, data = [agent.cell_driver for agent in self._agents if agent.cell_driver], self._data
        if not drivers:
            return None
        constants = _as_records([driver.constants for driver in drivers])
        driven = _Driven(self.boxes.slots, constants, data.drives, data.first_record, self.replies.commands)
        return Stage(_drive_modules, driven, drive=type(drivers[0]).drive)

    @property
    def stages(self) -> list[Stage]:
        """One tick of all the agents."""
        publish = self.publish if self._agents[0].outbox else None
        return [stage for stage in (self.listen, self._step_all, self.drive, publish) if stage]

    def step_of(self, module: int) -> Stage:
        """The stage that steps only this module, counted from 0. It comes between `listen` and `drive`."""
        return self._step_all.on(self._data._replace(first_module=module, end_module=module + 1))

    def _forget(self, module: int) -> None:
        """Put back the values with which the module's agent began."""
        data, agent = self._data, self._agents[module]
        data.states[module] = _as_records([agent.state])[0]
        records = slice(data.first_record[module], data.first_record[module + 1])
        data.cells[records] = _as_records(agent.cells)
        data.drives[records] = _as_records(agent.drives, CellDrive)
        data.memory[data.first_memory[module] : data.first_memory[module + 1]] = agent.memory
        self.boxes.outboxes[module] = 0.0
        self.replies.estimated_soc[module] = math.nan
        self.replies.suspect[module] = False
        self.replies.status[module] = 0


def compile_crew(setup: Setup, readings: Readings, delivery: Delivery, replies: Replies) -> Crew | None:
    """The agents of this setup; None if the controller only runs as Python."""
    kind: Any = find_controller(setup.controller["type"])
    if kind not in BUILT_IN or not issubclass(kind, Rule):
        return None
    settings = kind.Settings.model_validate(setup.controller)
    agents = [kind(settings, module) for module in describe_modules(setup)]
    return Crew(setup, agents, readings, delivery, replies) if agents[0].can_compile else None
