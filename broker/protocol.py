"""Topics and payloads, version 1. docs/protocol.md is the specification.

Every payload is a msgpack map that carries its run's `session`. Readers check what they take, and
raise Rejected for anything else.
"""

import re
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast, get_args

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError

VERSION = 1
MAX_MESSAGE = 1024
"""Bytes in a controller's message to its neighbours."""
MAX_PACKET = 4096
MAX_SETUP = 2**26
ECHO_TICKS = 10
"""A repeat of a payload this recent is expected from asking again, and is not counted as stale."""

Wire = Literal["frames", "topics"]


def check_wire(wire: str) -> Wire:
    if wire not in get_args(Wire):
        raise ScenarioError(f"--wire: {wire!r} is unknown. Use frames or topics.")
    return cast(Wire, wire)


class Topics:
    def __init__(self, run_id: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", run_id):
            raise ScenarioError(f"--run-id: {run_id!r} cannot be in a topic. Use letters, digits, - and _.")
        self.run_id = run_id
        self.root = root = f"packemu/v{VERSION}/{run_id}"
        self.setup, self.join, self.error, self.end = (f"{root}/{n}" for n in ("setup", "join", "error", "end"))
        self.readings, self.commands = f"{root}/frame/readings", f"{root}/frame/commands"

    def reading(self, module: int) -> str:
        return f"{self.root}/module/{module}/reading"

    def command(self, module: int | Literal["+"]) -> str:
        return f"{self.root}/module/{module}/command"


class Rejected(Exception):
    """A payload that is counted and dropped: `kind` is malformed, oversized, stale, foreign or refused."""

    def __init__(self, kind: str) -> None:
        self.kind = kind


class Payload(BaseModel):
    """Unknown keys are ignored, so that later releases can add some."""

    model_config = ConfigDict(strict=True, defer_build=True)

    session: str

    def encode(self) -> bytes:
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
    patience: float
    """Seconds of silence from the plant after which an agent should give up."""

    @property
    def largest_packet(self) -> int:
        """Bytes in one module's reading or command."""
        return MAX_PACKET + 64 * len(self.cells[0])

    @property
    def largest_frame(self) -> int:
        return len(self.cells) * self.largest_packet


class Join(Payload):
    host: str
    modules: list[int] = Field(min_length=1)
    wire: Wire = "topics"
    other_code: bool = False


class Notice(Payload):
    """The end of a run or of one host's part in it, or a host's failure. No `error` means all went well."""

    host: str | None = None
    error: str | None = None


class Reading(Payload):
    tick: int
    voltage: list[float] | None
    message: bytes | None
    heard: list[int]
    heard_messages: list[int]
    crashed: bool


class Command(Payload):
    tick: int
    command: Any
    message: bytes | None = Field(None, max_length=MAX_MESSAGE)
    rejected: int = Field(0, ge=0)


class ReadingFrame(Payload):
    tick: int
    voltage: bytes
    messages: list[bytes | None] | None
    heard: bytes
    crashed: list[int]


class CommandFrame(Payload):
    tick: int
    host: str
    commands: list[Any]
    messages: list[bytes | None] | None
    rejected: int = Field(0, ge=0)


@dataclass(slots=True)
class Frame:
    """What the plant publishes at one tick, for every module."""

    tick: int
    voltage: Array
    """A row a module; NaN is no reading."""
    messages: list[bytes | None] | None
    """Those of the tick before; None while no agent has ever sent one."""
    heard: NDArray[np.int32]
    crashed: list[int]

    def readings(self) -> list[tuple[float, ...] | None]:
        readings: list[tuple[float, ...] | None] = list(zip(*self.voltage.T.tolist(), strict=True))
        if np.isnan(self.voltage.sum()):
            for module in np.flatnonzero(np.isnan(self.voltage).any(axis=1)):
                readings[module] = None
        return readings

    def encode(self, session: str) -> bytes:
        voltage, heard = self.voltage.astype("<f8").tobytes(), self.heard.astype("<i4").tobytes()
        fields = {"tick": self.tick, "messages": self.messages, "crashed": self.crashed}
        return pack({"session": session, "voltage": voltage, "heard": heard, **fields})

    @classmethod
    def decode(cls, frame: ReadingFrame, modules: int, width: int, links: int) -> "Frame":
        sizes = len(frame.voltage), len(frame.heard), modules if frame.messages is None else len(frame.messages)
        if sizes != (8 * modules * width, 8 * links, modules):
            raise Rejected("malformed")
        voltage = np.frombuffer(frame.voltage, "<f8").reshape(modules, width)
        heard = np.frombuffer(frame.heard, "<i4").reshape(2, links)
        return cls(frame.tick, voltage, frame.messages, heard, frame.crashed)


def check_order(tick: int, last: int, *, realtime: bool) -> bool:
    """Whether `tick` is the one to take after `last`. False for a recent repeat; else Rejected."""
    if tick == last + 1 or (realtime and tick > last):
        return True
    if max(last - ECHO_TICKS, 0) <= tick <= last:
        return False
    raise Rejected("stale")


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent. Use numbers, text, lists and dicts.")


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_plain)
    return packed


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, strict_map_key=False)


Kind = TypeVar("Kind", bound=Payload)


def decode(kind: type[Kind], packed: bytes, session: str | None, limit: int = MAX_PACKET) -> Kind:
    """A checked payload of this `session` (of any, if None)."""
    if len(packed) > limit:
        raise Rejected("oversized")
    try:
        payload = kind.model_validate(unpack(packed))
    except (ValidationError, ValueError, TypeError, msgpack.UnpackException):
        raise Rejected("malformed") from None
    if session is not None and payload.session != session:
        raise Rejected("foreign")
    return payload
