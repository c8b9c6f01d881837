"""Topics and payloads, version 1. docs/protocol.md is the specification.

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
    """All that agents need to know, from the plant."""

    protocol: int = VERSION
    wire: Wire
    realtime: bool
    controller: dict[str, Any]
    circuit: dict[str, Any]
    cells: list[list[int]] = Field(min_length=1)
    code: str = ""
    """A digest of a user's controller, if agents are expected that bring their own copy."""
    neighbors: list[list[list[int]]]
    cells_per_sensor: int
    cell_resistance: float
    cell: dict[str, Any] | None = None
    """The fields of the cells' data sheet; None for capacitors."""
    spans: list[list[int]] = []
    """The first and last cell under each voltage sensor."""
    pause_balancing: bool = False
    stale_ticks: int
    history_ticks: int = Field(ge=1)
    patience: float = Field(ge=0)
    """Seconds of silence from the plant after which an agent should give up."""
    timeout: float | None = Field(None, gt=0)
    """Seconds that one step of a controller may take."""

    @model_validator(mode="after")
    def _fits_one_pack(self) -> Self:
        modules, width = len(self.cells), len(self.cells[0])
        if not width or any(len(cells) != width for cells in self.cells):
            raise ValueError("the modules differ in their count of cells")
        places = [place for heard in self.neighbors for place in heard]
        if len(self.neighbors) != modules or any(len(place) != 2 or not 1 <= place[0] <= modules for place in places):
            raise ValueError("'neighbors' does not fit the modules")
        if any(len(span) != 2 or not 1 <= span[0] <= span[1] <= modules * width for span in self.spans):
            raise ValueError("'spans' does not fit the cells")
        return self

    @cached_property
    def largest_packet(self) -> int:
        """The most bytes in one module's reading or command."""
        return MAX_PACKET + 64 * len(self.cells[0]) + 10 * max(map(len, self.neighbors))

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
    """A host's claim on some modules."""

    host: str
    modules: list[int] = Field(min_length=1)
    wire: Wire = "topics"
    other_code: bool = False


class Notice(Payload):
    """The end of a run or of one host's part in it, or a host's failure. No `error` means all went well."""

    host: str | None = None
    error: str | None = None
    warning: str | None = None
    """A host's trouble that need not end the run. The plant gives it as the cause if the run then times out."""


class Reading(Payload):
    """One module's part of a tick, on the topics wire."""

    tick: int
    voltage: list[float] | None
    partial_voltage: list[float] | None = None
    """Where `voltage` is None: the cells that were read, with NaN for the others."""
    current: float = math.nan
    temperature: list[float] | None = None
    message: bytes | None
    heard: list[int]
    heard_messages: list[int]
    crashed: bool


class Command(Payload):
    """One agent's answer, on the topics wire."""

    tick: int
    command: Any
    message: bytes | None = None
    estimated_soc: list[float] | None = None
    suspect_sensors: list[int] | None = None
    rejected: int = Field(0, ge=0)


class ReadingFrame(Payload):
    """A tick for the whole pack, on the frames wire."""

    tick: int
    voltage: bytes
    current: float = math.nan
    temperature: bytes = struct.pack("<d", math.nan)
    messages: list[bytes | None] | None
    heard: bytes
    crashed: list[int]


class CommandFrame(Payload):
    """The answers of one host's agents, on the frames wire."""

    tick: int
    host: str
    commands: list[Any]
    messages: list[bytes | None] | None
    estimated_soc: list[list[float] | None] | None = None
    suspect_sensors: list[list[int] | None] | None = None
    rejected: int = Field(0, ge=0)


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
