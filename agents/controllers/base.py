"""What a controller is: plain code with no I/O, from readings to a command."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Literal

from pydantic import SerializeAsAny, field_validator

from packemu.agents.controllers.view import Module, View
from packemu.broker.protocol import MAX_MESSAGE
from packemu.core.settings import MAX_INT64, REQUIRED, Seconds, Settings, Volts, Whole, key
from packemu.core.timeline import ticks_in
from packemu.core.units import MAX_SECONDS, MAX_SOLVABLE


class ControllerSettings(Settings):
    """Every controller has these keys."""

    follow_the_goal: ClassVar[tuple[str, ...]] = ()
    """Keys whose defaults are for a `balanced_within` of 20 mV, and scale with it."""
    follow_the_rating: ClassVar[tuple[str, ...]] = ()
    """Keys that limit the current as the circuit's driver counts it, and that `circuit.rated_current` sizes."""

    type: str = key(REQUIRED, "The controller. If left out, it is the circuit's default one.")
    period: Seconds = key(0.1, "The tick: how often sensors are read and commands are given.", ge=1e-9, le=MAX_SOLVABLE)
    radius: Whole = key(1, "How many modules an agent hears on each side, if `[network]` names no graph.", ge=0, le=100)
    stale_after: Seconds | None = key(
        None,
        "The age beyond which a neighbour's reading or message is stale. If left out, it is 20 ticks plus the longest "
        "delay and jitter of any link or event, the longest wait for the bus, and the time between heartbeats. With "
        "`send_on_change`, a value below the sum of those times is raised to it.",
        ge=0,
    )
    when_stale: Literal["ignore", "hold", "off"] = key(
        "ignore",
        '`"ignore"` leaves out a stale or never-heard neighbour, `"hold"` goes on using its last reading, '
        'and `"off"` switches the module off until all are fresh.',
    )
    watchdog: Seconds | None = key(
        None, "A module switches off this long after its last command. If left out, 5 ticks.", gt=0, le=MAX_SECONDS
    )
    send_on_change: Volts | None = key(
        None,
        "A reading is sent only once it has moved this far from the last one sent, and a message only when it "
        "differs from the last one. If left out, both are sent at every tick.",
        ge=0,
    )
    heartbeat: Seconds | None = key(
        None, "With `send_on_change`: what has not changed is sent again after this long. If left out, 100 ticks.", gt=0
    )
    data_sheet: SerializeAsAny[Settings] | None = key(
        None, "[What the agents believe of a cell](#controllerdata_sheet). If left out, it is what `[cells]` states."
    )
    """The scenario checks this table. In an agent it is None, and `Module.cell` holds what came of it."""

    @field_validator("*")
    @classmethod
    def _can_reach_the_agents(cls, value: object) -> object:
        if isinstance(value, int) and abs(value) > MAX_INT64:
            raise ValueError(f"is too large to send to the agents. Use a size of at most {MAX_INT64:,}.")
        return value

    @property
    def longest_wait(self) -> float:
        """The seconds for which the controller may wait by itself, after a load has ended, before it balances."""
        return 0.0

    @property
    def heartbeat_ticks(self) -> int:
        """`heartbeat`, in whole ticks."""
        return 100 if self.heartbeat is None else max(1, ticks_in(self.heartbeat, self.period))


class Controller(ABC):
    """The base of every controller. One instance runs each module, and a crash of its agent starts a new one.

    A controller does no I/O, and may keep any state on `self`. For results that repeat, seed any random generator with
    `module.number`.

    To refuse a scenario, raise an exception in `__init__`. That fails a run, and `packemu check` finds it beforehand,
    by making an instance for each module.
    """

    name: ClassVar[str]
    """Its `controller.type`."""
    circuits: ClassVar[tuple[str, ...]] = ()
    """The circuit types that it can run. If empty, it can run any."""
    Settings: ClassVar[type[ControllerSettings]] = ControllerSettings
    """A subclass of `ControllerSettings`, whose fields become keys of `[controller]`.

    Annotate a field with `Volts`, `Amperes`, `Seconds` or `Fraction`, and it accepts text with a unit.
    """
    cells_per_sensor: ClassVar[int] = 1
    """The default of `sensors.cells_per_sensor`."""
    sensorless: ClassVar[bool] = False
    """If true, it has no sensors and hears no neighbours."""
    uses_neighbors: ClassVar[bool] = True
    """False for a built-in rule that never looks at its neighbours. A sweep says that the network cannot affect it."""
    steps_without_reading: ClassVar[bool] = False
    """If true, `step` is also called while a cell of its own has no reading, which is then NaN.

    Such a module sends messages but no readings. So its neighbours count it as heard, and have it in `View.neighbors`,
    while either its reading or its message is fresh. A module of many cells still sends the readings that it has, with
    NaN for the others.
    """
    max_message_bytes: ClassVar[int] = MAX_MESSAGE
    """A bound on the mean size of the modules' messages. A shared bus uses it to tell how long a packet can wait."""
    needs_battery_cells: ClassVar[bool] = False
    """If true, it needs `Module.cell`, and a scenario with capacitors is refused."""
    estimated_soc: Sequence[float] | None = None
    """Set it to report an estimate for each of the module's cells. The results show it beside the true value."""
    suspect_sensors: Collection[int] = ()
    """Set it to report the numbers of those of the module's voltage sensors that it distrusts."""
    suspect_current_sensor: bool = False
    """Set it to report that it distrusts the pack's current sensor."""
    fallback_reason: str | None = None
    """Set it to report why it does not use its normal rule now, and set it to None when it does again.

    The reason is `"flat-curve"`, `"model-mismatch"`, `"voltage-sensor"` or `"current-sensor"`.
    [The results](results.md#fallbacks) say what each means.
    """

    def __init__(self, settings: Any, module: Module) -> None:
        self.settings = settings
        """Its `Settings`, in SI numbers."""
        self.module = module
        """Its `Module`."""

    @classmethod
    def message_bytes(cls, settings: Any, circuit_type: str, cells: int) -> int:
        """`max_message_bytes`, for modules of this many cells."""
        return cls.max_message_bytes

    @classmethod
    def needs_string_neighbors(cls, settings: Any) -> bool:
        """Whether each module must hear the modules next to it in the string."""
        return False

    @classmethod
    def default_graph(cls, settings: Any) -> str | None:
        """The `network.graph` to use if the scenario names none. None leaves it to `controller.radius`."""
        return None

    @classmethod
    def refusal(cls, circuit_type: str) -> str | None:
        """Why it cannot run this circuit, in a sentence, if there is more to say than that the commands differ."""
        return None

    @abstractmethod
    def step(self, view: View) -> Any:
        """Return one of the circuit's commands, or a tuple of a command and a message for the neighbours.

        A message is made of numbers, text, lists and dicts, and has at most 1,024 bytes as msgpack. Unless
        `steps_without_reading` is set, `step` is not called while the module has no reading. The module is then off.
        """
