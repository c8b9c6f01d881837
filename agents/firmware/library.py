"""Firmware that is ready to load. It holds its own machine code, so it can be sent to our other processes."""

import struct
from dataclasses import dataclass
from typing import Any

_DOUBLE = struct.Struct("d")


@dataclass(frozen=True)
class Parameter:
    """One `PACKEMU_PARAMETER`."""

    name: str
    unit: str
    default: float
    offset: int
    """Of its value in the library's image."""


@dataclass(frozen=True)
class Library:
    """A shared library with a `packemu_step`."""

    name: str
    """Its `controller.type`."""
    file: str
    """The user's source file or library."""
    digest: str
    """Changes with the user's source and with the machine code."""
    image: bytes
    """The library's file, changed so that each loaded copy uses only its own variables and functions."""
    parameters: tuple[Parameter, ...]
    circuits: tuple[str, ...]
    most_message_bytes: int
    runtimes: tuple[str, ...]
    """The system's libraries that it needs."""
    uses_rand: bool

    def image_with(self, settings: Any) -> bytes:
        """The image with the scenario's values in place of the parameters' defaults."""
        image = bytearray(self.image)
        for parameter in self.parameters:
            _DOUBLE.pack_into(image, parameter.offset, getattr(settings, parameter.name))
        return bytes(image)
