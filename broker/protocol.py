"""Topics and payloads, version 1. The payloads' docstrings are written into docs/protocol.md, the specification.

Every payload is a msgpack map that carries its run's `session`. Readers check what they take, and
raise Rejected for anything else.
"""

import math
import re
import reprlib
import struct
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal, Self, TypeVar, cast, get_args

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from packemu.core.arrays import Indices
from packemu.core.errors import ScenarioError

VERSION = 1
MAX_MESSAGE = 1024
"""Bytes in a controller's message to its neighbours."""
MAX_PACKET = 4096
MAX_SETUP = 2**26
CHECK_SIZES_ABOVE = 2**14
"""Bytes. A larger payload is first read without keeping anything, since each nested list can claim as many entries."""
ECHO_TICKS = 10
"""A repeat of a payload this recent is expected from asking again, and is not counted as stale."""

Wire = Literal["frames", "topics"]


def check_wire(wire: str) -> Wire:
    """The wire of this name, or a ScenarioError."""
    if wire not in get_args(Wire):
        raise ScenarioError(f"--wire: {wire!r} is unknown. Use frames or topics.")
    return cast(Wire, wire)


class Topics:
    """The topics of one run."""

    def __init__(self, run_id: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", run_id):
            raise ScenarioError(f"--run-id: {run_id!r} cannot be in a topic. Use letters, digits, - and _.")
        self.run_id = run_id
        self.root = root = f"packemu/v{VERSION}/{run_id}"
        self.setup, self.join, self.error, self.end = (f"{root}/{n}" for n in ("setup", "join", "error", "end"))
        self.readings, self.commands = f"{root}/frame/readings", f"{root}/frame/commands"

    def reading(self, module: int) -> str:
        """Where the plant publishes this module's readings."""
        return f"{self.root}/module/{module}/reading"

    def command(self, module: int | Literal["+"]) -> str:
        """Where this module's agent publishes its commands."""
        return f"{self.root}/module/{module}/command"


class Rejected(Exception):
    """A payload that is counted and dropped: `kind` is malformed, oversized, stale, foreign or refused."""

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


class Payload(BaseModel):
    """Unknown keys are ignored, so that later releases can add some."""

    model_config = ConfigDict(strict=True, defer_build=True)

    session: str

    def encode(self) -> bytes:
        """The bytes to publish."""
        return pack(self.model_dump())


class Setup(Payload):
    """The plant repeats this until every module has an agent, and while a live run is paused."""

    protocol: int = VERSION
    """The protocol's version, which is 1."""
    wire: Wire
    """What packemu's own agents use: `frames` or `topics`. You may use either."""
    realtime: bool
    """If true, the plant does not wait, and you may miss ticks. Answer the newest."""
    controller: dict[str, Any]
    """That table of the scenario, in SI numbers. `period` is the tick, in s.

    A key with no value is left out. So is `data_sheet`, whose result is `cell`.
    """
    circuit: dict[str, Any]
    """That table of the scenario, in the same form."""
    cells: list[list[int]] = Field(min_length=1)
    """The cells of each module. The last module may have fewer. On next-to-next, neighbours share a cell."""
    code: str = ""
    """A digest of the plant's copy of a user's controller, or empty. Only packemu's hosts use it."""
    neighbors: list[list[list[int]]]
    """For each module, `[module, offset]` of each neighbour. An offset of −1 is the next module down the string."""
    cells_per_sensor: int
    """The most cells under one voltage sensor."""
    cell_resistance: float
    """The cells' mean series resistance at the start, in Ω, or the data sheet's if the scenario gives it another."""
    cell: dict[str, Any] | None = None
    """The data sheet below, or nil for capacitors."""
    spans: list[list[int]] = []
    """The first and last cell under each voltage sensor. A cell may be under none."""
    pause_balancing: bool = False
    """Whether voltages are sampled with the balancing currents off."""
    sensor_delay_ticks: int = Field(default=0, ge=0)
    """The ticks from the sampling of a sensor to its reading."""
    stale_ticks: int
    """A neighbour's reading or message that is more ticks old than this is stale."""
    history_ticks: int = Field(ge=1)
    """Keep the readings of this many ticks, including the present one. `heard` never moves on to an older one."""
    patience: float = Field(ge=0)
    """Seconds of silence from the plant after which an agent should give up."""
    timeout: float | None = Field(default=None, gt=0)
    """Seconds for which the plant waits for an answer, or nil if it does not say."""

    @model_validator(mode="after")
    def _fits_one_pack(self) -> Self:
        modules, last_cell = len(self.cells), 0
        for cells in self.cells:
            follows_the_last = cells and cells[0] in (last_cell or 1, last_cell + 1)
            if not follows_the_last or cells != [*range(cells[0], cells[0] + len(cells))]:
                raise ValueError("'cells' does not follow the string")
            last_cell = cells[-1]
        places = [place for heard in self.neighbors for place in heard]
        if len(self.neighbors) != modules or any(len(place) != 2 or not 1 <= place[0] <= modules for place in places):
            raise ValueError("'neighbors' does not fit the modules")
        if any(len(span) != 2 or not 1 <= span[0] <= span[1] <= last_cell for span in self.spans):
            raise ValueError("'spans' does not fit the cells")
        return self

    @cached_property
    def modules(self) -> list[range]:
        """The cells of each module, counted from 0."""
        return [range(cells[0] - 1, cells[-1]) for cells in self.cells]

    @cached_property
    def cells_in_a_frame(self) -> Indices:
        """The cell, from 0, of each value in a frame. A cell that two modules share comes twice."""
        return np.concatenate(self.cells) - 1

    @cached_property
    def largest_packet(self) -> int:
        """The most bytes in one module's reading or command."""
        return MAX_PACKET + 64 * max(map(len, self.cells)) + 10 * max(map(len, self.neighbors))

    @cached_property
    def largest_frame(self) -> int:
        """The most bytes in a payload for the whole pack."""
        return len(self.cells) * self.largest_packet

    @cached_property
    def first_links(self) -> list[int]:
        """For each module, the index of its first link among those of the pack; and then the count of links."""
        return [*accumulate(map(len, self.neighbors), initial=0)]

    @cached_property
    def sensors(self) -> list[tuple[int, ...]]:
        """For each module and each of its cells, the number of the voltage sensor that reads it, or 0."""
        by_cell = {cell: n for n, (first, last) in enumerate(self.spans, 1) for cell in range(first, last + 1)}
        return [tuple(by_cell.get(cell, 0) for cell in cells) for cells in self.cells]


class Join(Payload):
    """A host sends this in answer to each `setup`."""

    host: str
    """A name of your own, unique in the run."""
    modules: list[int] = Field(min_length=1)
    """The modules that you serve."""
    wire: Wire = "topics"
    """`topics`, which is the default, or `frames`."""
    other_code: bool = False
    """True if your copy of the controller does not match `code`. The run then gives a warning."""


class Notice(Payload):
    """A host sends `error` when it fails. The plant sends `end` when the run is over, or when it refuses a `join`."""

    host: str | None = None
    """In `error`, your name. In `end`, the host that is meant, or nil for all."""
    error: str | None = None
    """The reason for failing. In `end`, nil means that all went well. In `error`, nil does not end the run."""
    warning: str | None = None
    """A host's trouble that need not end the run. The plant gives it as the cause if the run then times out."""


class Reading(Payload):
    """The plant sends this for each module N at each tick.

    The real broker delivers everything at once, and `heard` says what the emulated network has let through. When an
    entry of `heard` rises, copy that neighbour's `voltage` of that tick from your history, or its `partial_voltage` if
    `voltage` is nil. Use the copy until the entry rises again, or until `tick` − `heard` is above `stale_ticks`. Do the
    same for messages. Take `current` and `temperature` only from your own reading. An agent that ignores `heard` has a
    perfect network.
    """

    tick: int
    """The simulated time is `tick` × `controller.period`."""
    voltage: list[float] | None
    """In V, for each of N's cells, lowest first. It is nil if any of them has no reading."""
    partial_voltage: list[float] | None = None
    """Where `voltage` is nil: the same list, with NaN for each cell that has no reading. Otherwise it is left out."""
    current: float = math.nan
    """The pack's current in A, positive when it discharges. NaN is no reading."""
    temperature: list[float] | None = None
    """In °C, for each of N's cells. NaN or nil is no reading."""
    message: bytes | None
    """What N's agent sent with its command one tick before, or nil if it sent none."""
    heard: list[int]
    """For each of N's `neighbors` in order, the tick of the newest reading that N may use, or −1 for none."""
    heard_messages: list[int]
    """Likewise, the tick of the newest reading whose `message` N may use."""
    crashed: bool
    """If true, an `agent-crash` event is in force. Forget everything, and answer with a `command` of nil."""


class Command(Payload):
    """The agent of module N sends this at each tick."""

    tick: int
    """The tick of the reading that this answers."""
    command: Any
    """A [command](#commands). With nil the module keeps its last one, until `controller.watchdog` switches it off."""
    message: bytes | None = None
    """At most 1,024 bytes for the neighbours. With nil they keep the last message until it is stale."""
    estimated_soc: list[float] | None = None
    """Your estimate for each of N's cells, or NaN for a cell. With nil the results show no estimate at this tick."""
    suspect_sensors: list[int] | None = None
    """The numbers of those of N's voltage sensors that you distrust at this tick. With nil there are none."""
    suspect_current_sensor: bool | None = None
    """True if you distrust the pack's current sensor at this tick."""
    fallback: str | None = None
    """[Why you do not use your normal rule](results.md#fallbacks) at this tick, or nil if you do.

    It is `flat-curve`, `model-mismatch`, `voltage-sensor` or `current-sensor`.
    """
    rejected: int = Field(0, ge=0)
    """How many payloads you have dropped since your last command."""


class ReadingFrame(Payload):
    """A host that joins with a `wire` of `frames` subscribes to this, in place of the modules' readings."""

    tick: int
    """As in a reading."""
    voltage: bytes
    """Little-endian float 64, module by module and cell by cell. NaN is no reading."""
    current: float = math.nan
    """As in a reading."""
    temperature: bytes = struct.pack("<d", math.nan)
    """In the form of `voltage`. A single value stands for every cell."""
    messages: list[bytes | None] | None
    """Each module's `message`. It is nil until any has been sent."""
    heard: bytes
    """Little-endian int 32: every module's `heard` in turn, and then every module's `heard_messages`."""
    crashed: list[int]
    """The modules whose agents have crashed."""


class CommandFrame(Payload):
    """A host on the frames wire sends this at each tick. Its lists are in the order of the host's `modules`."""

    tick: int
    """As in a command."""
    host: str
    """As in `join`."""
    commands: list[Any]
    """Each module's `command`."""
    messages: list[bytes | None] | None
    """Each module's `message`, or nil if there are none."""
    estimated_soc: list[list[float] | None] | None = None
    """Each module's `estimated_soc`, or nil if there are none."""
    suspect_sensors: list[list[int] | None] | None = None
    """Each module's `suspect_sensors`, or nil if there are none."""
    suspect_current_sensor: list[bool | None] | None = None
    """Each module's `suspect_current_sensor`, or nil if none is true."""
    fallback: list[str | None] | None = None
    """Each module's `fallback`, or nil if there are none."""
    rejected: int = Field(0, ge=0)
    """As in a command."""


def check_order(tick: int, last: int, *, realtime: bool) -> bool:
    """Whether `tick` is the one to take after `last`. False for a recent repeat; else Rejected."""
    if tick == last + 1 or (realtime and tick > last):
        return True
    if max(last - ECHO_TICKS, 0) <= tick <= last:
        return False
    raise Rejected("stale", f"it is for tick {tick}, and tick {last + 1} is next")


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent. Use numbers, text, lists and dicts.")


def new_packer() -> Callable[[object], bytes]:
    """A faster `pack`, which only one thread may use."""
    return cast(Callable[[object], bytes], msgpack.Packer(default=_plain).pack)


def pack(value: object) -> bytes:
    """A value as msgpack. NumPy's numbers and arrays become plain ones."""
    return new_packer()(value)


def unpack(packed: bytes, *, lists: bool = True) -> Any:
    """The value in msgpack bytes, with lists or else tuples. Raises ValueError or TypeError if there is none."""
    return msgpack.unpackb(packed, strict_map_key=False, use_list=lists)


Kind = TypeVar("Kind", bound=Payload)


def decode(kind: type[Kind], packed: bytes, session: str | None, limit: int = MAX_PACKET) -> Kind:
    """A checked payload of this `session` (of any, if None)."""
    if len(packed) > limit:
        raise Rejected("oversized", f"it has {len(packed)} bytes, and the most is {limit}")
    try:
        if len(packed) > CHECK_SIZES_ABOVE:
            unpacker = msgpack.Unpacker(max_buffer_size=len(packed), read_size=len(packed))
            unpacker.feed(packed)
            unpacker.skip()
        payload = kind.model_validate(unpack(packed))
    except ValidationError as error:
        raise Rejected("malformed", _first_fault(error)) from None
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Rejected("malformed", "it is not msgpack") from None
    if session is not None and payload.session != session:
        raise Rejected("foreign", f"its session is {payload.session!r:.40}, and this run's is {session!r}")
    return payload


def _first_fault(error: ValidationError) -> str:
    fault = error.errors(include_url=False)[0]
    key, found = ".".join(map(str, fault["loc"])), reprlib.repr(fault["input"])
    if fault["type"] == "missing":
        return f"the key {key!r} is missing"
    if not key:
        return "it is not a msgpack map" if fault["type"] == "model_type" else fault["msg"].lower()
    return f"{key!r:.60} is {found} ({fault['msg'].lower()})"
