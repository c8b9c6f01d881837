"""One tick as the plant publishes it, and its forms on the two wires."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from packemu.broker.protocol import ReadingFrame, Rejected, Setup, decode, pack
from packemu.core.arrays import Array


@dataclass(slots=True)
class Frame:
    """What the plant publishes at one tick, for every module. NaN is no reading."""

    tick: int
    voltage: Array
    """By cell, as is `temperature`."""
    temperature: Array
    current: float
    messages: list[bytes | None] | None
    """Those of the tick before; None while no agent has ever sent one."""
    heard: NDArray[np.int32]
    crashed: list[int]

    def encode(self, setup: Setup) -> bytes:
        """The payload of the frames wire."""
        temperature = _as_bytes(setup, self.temperature)
        if temperature[8:] == temperature[:-8]:
            temperature = temperature[:8]  # one value stands for all
        return pack(
            {
                "session": setup.session,
                "tick": self.tick,
                "voltage": _as_bytes(setup, self.voltage),
                "temperature": temperature,
                "current": self.current,
                "messages": self.messages,
                "heard": self.heard.astype("<i4", copy=False).tobytes(),
                "crashed": self.crashed,
            }
        )

    def encode_module(self, setup: Setup, number: int) -> bytes:
        """One module's payload of the topics wire."""
        own = setup.modules[number - 1]
        voltage = self.voltage[own.start : own.stop].tolist()
        heard, heard_messages = self.heard[:, slice(*setup.first_links[number - 1 : number + 1])].tolist()
        reading: dict[str, Any] = {
            "session": setup.session,
            "tick": self.tick,
            "voltage": voltage,
            "temperature": self.temperature[own.start : own.stop].tolist(),
            "current": self.current,
            "message": self.messages[number - 1] if self.messages else None,
            "heard": heard,
            "heard_messages": heard_messages,
            "crashed": number in self.crashed,
        }
        if np.isnan(sum(voltage)):
            reading |= {"voltage": None, "partial_voltage": voltage}
        return pack(reading)

    @classmethod
    def decode(cls, setup: Setup, payload: bytes) -> "Frame":
        """The frame in a payload of the frames wire. Raises Rejected."""
        frame = decode(ReadingFrame, payload, setup.session, setup.largest_frame)
        if frame.messages is not None and len(frame.messages) != len(setup.cells):
            raise Rejected("malformed", "'messages' does not have an entry for each module")
        try:
            voltage = _by_cell(setup, frame.voltage)
            repeats = setup.cells_in_a_frame.size if len(frame.temperature) == 8 else 1
            temperature = _by_cell(setup, frame.temperature * repeats)
            heard = np.frombuffer(frame.heard, "<i4").reshape(2, setup.first_links[-1])
        except ValueError:
            raise Rejected("malformed", "the size of an array does not fit the pack") from None
        return cls(frame.tick, voltage, temperature, frame.current, frame.messages, heard, frame.crashed)


def _as_bytes(setup: Setup, by_cell: Array) -> bytes:
    return by_cell[setup.cells_in_a_frame].astype("<f8", copy=False).tobytes()


def _by_cell(setup: Setup, payload: bytes) -> Array:
    """Raises ValueError if the count of values is wrong."""
    values = np.empty(setup.modules[-1].stop)
    values[setup.cells_in_a_frame] = np.frombuffer(payload, "<f8").reshape(setup.cells_in_a_frame.shape)
    return values
