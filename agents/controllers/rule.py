"""Built-in controllers whose rule is one function, which runs both as plain Python and as compiled code.

A rule is `rule(agent, view)`. It fills `agent.command`, or gives orders to its driver in `agent.drives`. It returns how
many numbers of `agent.outbox` are its message. In plain Python `agent` is the controller itself, with plain objects and
lists. In `packemu.agents.compiled_crew` the same names are NumPy records and arrays.

Both give the same numbers to the last bit, so long as a rule keeps to arithmetic, comparisons and square roots, never
divides by zero, and gives no NaN to `min`, `max` or `math.floor`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from packemu.agents.controllers.base import Controller
from packemu.agents.controllers.view import Module, View
from packemu.agents.drivers import DRIVERS
from packemu.agents.drivers.by_cell import CellDriver
from packemu.agents.plain_records import zeroed
from packemu.broker.protocol import MAX_MESSAGE
from packemu.core.commands import OFF_CODE
from packemu.core.fallbacks import FALLBACK, FALLBACKS, STATUS_LENGTH, SUSPECT_CURRENT
from packemu.core.kernels import inner_kernel

State = TypeVar("State")
NO_MESSAGE = 0
LARGEST_WHOLE = 2.0**31
"""The protocol's integers fit 32 bits."""


@inner_kernel
def is_whole(number: float) -> bool:
    """Whether a number of a message travels as an integer, which takes fewer bytes."""
    return abs(number) < LARGEST_WHOLE and number == int(number)


class Mail(Protocol):
    """The messages of a rule's agent."""

    outbox: list[float]
    inbox: list[Sequence[float]]


class Rule(Controller, Generic[State]):
    """A controller with a compiled form. Its `__init__` fills `state`, and `rule` does the rest."""

    rule: ClassVar[Callable[[Any, View], int]]
    message_group: ClassVar[int] = 0
    """If not 0, a message is a list of lists of this many numbers. Otherwise it is one flat list."""
    orders_cells: ClassVar[bool] = False
    """Whether a `CellDriver`, where the circuit has one, makes the command from the rule's orders."""
    can_compile = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A user's subclass may have its own step, so what is promised of the built-in one does not pass to it.
        cls.steps_without_reading = vars(cls).get("steps_without_reading", False)
        built_in = cls.__module__.startswith("packemu.")
        cls.max_message_bytes = vars(cls).get("max_message_bytes", 0 if built_in else MAX_MESSAGE)

    def __init__(self, settings: Any, module: Module, fields: type[State], message_length: int = 0) -> None:
        super().__init__(settings, module)
        self.state = zeroed(fields)
        self.cells: list[Any] = []
        """A record for each of its cells, if the rule needs them."""
        self.driver = driver = DRIVERS[module.circuit["type"]](module)
        self.cell_driver = driver if self.orders_cells and isinstance(driver, CellDriver) else None
        self.drives = self.cell_driver.cells if self.cell_driver else []
        self.command = [OFF_CODE] * driver.commands.width_for(len(module.cells))
        """In the circuit's format. It is off when the rule begins."""
        self.estimates = [math.nan] * len(module.cells)
        self.suspects = [False] * len(module.cells)
        """What the rule reports of each cell: its state of charge, and whether it distrusts the reading."""
        self.status = [0] * STATUS_LENGTH
        """What it reports of the whole module, at the places that `core.fallbacks` names. It lasts until changed."""
        self.memory: list[float] = []
        """Any further numbers that the rule keeps."""
        self.table: Sequence[float] = ()
        """Numbers that are the same for all modules, and never change."""
        self.outbox = [0.0] * message_length
        self.inbox: list[Sequence[float]] = []
        """The message of each of `view.neighbors`. It starts with NaN if there is none."""

    def step(self, view: View) -> Any:
        """Run the rule as plain Python."""
        if self.outbox:
            self.inbox = [self._numbers(neighbor.message) for neighbor in view.neighbors]
        self.command = [OFF_CODE] * len(self.command)
        length = self.rule(view)
        self.report_status()
        if driver := self.cell_driver:
            type(driver).drive(driver.constants, self.drives, self.command)
        command = self.driver.commands.decode(self.command)
        if not self.outbox:
            return command
        message: list[Any] = [int(number) if is_whole(number) else number for number in self.outbox[:length]]
        if group := self.message_group:
            message = [message[start : start + group] for start in range(0, length, group)]
        return command, message or None

    def report_status(self) -> None:
        """Copy `status` to the attributes through which every controller reports it."""
        self.suspect_current_sensor = bool(self.status[SUSPECT_CURRENT])
        self.fallback_reason = FALLBACKS[self.status[FALLBACK]]

    def _numbers(self, message: Any) -> Sequence[float]:
        if message is None:
            return (math.nan,)
        return [number for group in message for number in group] if self.message_group else message
