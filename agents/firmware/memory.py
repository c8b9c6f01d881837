"""The structs of packemu.h, as arrays in memory that the firmware's process shares."""

import math
import mmap
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from packemu.agents.drivers import DRIVERS
from packemu.agents.firmware.control import Control, address_of, new_memory_file
from packemu.broker.protocol import MAX_MESSAGE, Setup
from packemu.core.arrays import Array, Indices
from packemu.core.errors import ScenarioError
from packemu.core.kernels import inner_kernel

MAX_OWN_MESSAGE = 1021
"""`PACKEMU_MAX_MESSAGE`: what is left of MAX_MESSAGE once msgpack has marked the bytes."""
MAX_COMMAND = 4096
"""`PACKEMU_MAX_COMMAND`."""
GUARD = 32
"""Numbers after each row of readings and each command, for firmware that loops over more cells than its module has.

Those readings are NaN, and those numbers of the command must stay zero. No monitor chip has so many channels.
"""
LONGEST_SHORT_MESSAGE = 255
"""Bytes. msgpack adds two bytes to a message up to this length, and three to a longer one."""
MESSAGE_WORDS = MAX_MESSAGE // 8
"""A message is copied in words of eight bytes."""
_TEXT_BYTES = 64


def _struct(**fields: Any) -> Any:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


_INT, _LONG, _DOUBLE, _POINTER = np.int32, np.int64, np.float64, np.int64
NEIGHBOR = _struct(
    module=_INT,
    offset=_INT,
    cell_count=_INT,
    message_bytes=_INT,
    voltage=_POINTER,
    message=_POINTER,
    age=_DOUBLE,
    message_age=_DOUBLE,
    reserved=(_DOUBLE, 10),
)
CONSTANT = _struct(name=_POINTER, values=_POINTER, count=_INT)
VIEW = _struct(
    tick=_LONG,
    time=_DOUBLE,
    period=_DOUBLE,
    current=_DOUBLE,
    module=_INT,
    module_count=_INT,
    cell_count=_INT,
    neighbor_count=_INT,
    voltage=_POINTER,
    temperature=_POINTER,
    neighbors=_POINTER,
    circuit=_POINTER,
    command_count=_INT,
    first_cell=_INT,
    pack_cell_count=_INT,
    constant_count=_INT,
    constants=_POINTER,
    links=_POINTER,
    link_count=_INT,
)
ANSWER = _struct(message_bytes=_LONG, message=(_LONG, MESSAGE_WORDS), command=(_DOUBLE, MAX_COMMAND + GUARD))


class Shared(NamedTuple):
    """What the firmware reads and writes."""

    views: Any
    voltage: Array
    """A row for each module, as has `temperature`."""
    temperature: Array
    neighbors: Any
    """Each module's part has the place of its links, and begins with the neighbours that it hears now."""
    link_voltage: Array
    """A row for each link, as has `inboxes`."""
    inboxes: Indices
    answers: Any


@inner_kernel
def packed_size(message_bytes: int) -> int:
    """The bytes that a message takes on the network."""
    if message_bytes == 0:
        return 0
    return message_bytes + (2 if message_bytes <= LONGEST_SHORT_MESSAGE else 3)


def command_counts(setup: Setup) -> list[int]:
    """How many numbers each module's command has. Raises ScenarioError if packemu.h has no room for them."""
    form = DRIVERS[setup.circuit["type"]].commands
    counts = [form.width_for(len(cells)) for cells in setup.cells]
    if max(counts) > MAX_COMMAND:
        raise ScenarioError(
            f"controller.type: a command of C firmware has at most {MAX_COMMAND:,} numbers, but a module of this pack "
            f"needs {max(counts):,}. Lower circuit.cells_per_module or cells.count."
        )
    return counts


def _constants(setup: Setup) -> Iterator[tuple[str, Array]]:
    """The names and the values that `packemu_find` gives."""
    for name in ("spans", "cell_resistance", "cells_per_sensor", "sensor_delay_ticks", "pause_balancing"):
        yield name, np.ravel(getattr(setup, name))
    for prefix, table in (("circuit", setup.circuit), ("cell", setup.cell or {})):
        for name, value in table.items():
            values = np.ravel(value)
            if values.dtype.kind in "bif":  # not text, and not a table
                yield f"{prefix}.{name}", values


def sparse_memory(size: int) -> tuple[int, mmap.mmap]:
    """A file descriptor and its zeros, which take memory only where they are used. The caller closes the descriptor."""
    descriptor = new_memory_file("packemu")
    os.ftruncate(descriptor, size)
    return descriptor, mmap.mmap(descriptor, size)


class SharedMemory:
    """The memory for one pack. Its pointers are valid once `fill_in` has been called."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.command_counts = command_counts(setup)
        self._constant_values = dict(_constants(setup))
        modules, links, row = len(setup.cells), setup.first_links[-1], max(map(len, setup.cells)) + GUARD
        parts: dict[str, tuple[Any, tuple[int, ...]]] = {
            "texts": (f"S{_TEXT_BYTES}", (1 + len(self._constant_values),)),
            "constants": (CONSTANT, (len(self._constant_values),)),
            "values": (_DOUBLE, (sum(map(len, self._constant_values.values())),)),
            "links": (_INT, (links,)),
            "views": (VIEW, (modules,)),
            "voltage": (_DOUBLE, (modules, row)),
            "temperature": (_DOUBLE, (modules, row)),
            "neighbors": (NEIGHBOR, (links,)),
            "link_voltage": (_DOUBLE, (links, row)),
            "inboxes": (_LONG, (links, MESSAGE_WORDS)),
            "answers": (ANSWER, (modules,)),
        }
        offsets, end = {}, Control.size(modules)
        for name, (kind, shape) in parts.items():
            offsets[name] = mmap.PAGESIZE * math.ceil(end / mmap.PAGESIZE)
            end = offsets[name] + np.dtype(kind).itemsize * math.prod(shape)
        self.read_only = range(offsets["texts"], offsets["answers"])
        """The offsets of all that the firmware may only read."""
        self.file, self._memory = sparse_memory(end)
        self.control = Control(self._memory, modules)
        arrays: dict[str, Any] = {
            name: np.ndarray(shape, kind, self._memory, offsets[name]) for name, (kind, shape) in parts.items()
        }
        self._texts, self._constants = arrays.pop("texts"), arrays.pop("constants")
        self._values, self._links = arrays.pop("values"), arrays.pop("links")
        self.arrays = Shared(**arrays)
        self._firmware_address = 0

    def offsets(self, array: Any) -> range:
        """Where each item or row of one of its arrays is, from the start of the memory."""
        start = array.ctypes.data - address_of(self._memory)
        return range(start, start + array.nbytes, array.strides[0])

    def pointers(self, array: Any) -> Indices:
        """The same as addresses in the firmware's process."""
        return self._pointers_to(array, range(len(array)))

    def _pointers_to(self, array: Any, places: Any) -> Indices:
        offsets = self.offsets(array)
        return self._firmware_address + offsets.start + offsets.step * np.array(places, np.int64)

    def fill_in(self, firmware_address: int) -> None:
        """Write all that stays the same during a run, for a process that has the memory at this address."""
        self._firmware_address = firmware_address
        setup, arrays, views = self._setup, self.arrays, self.arrays.views
        for readings in (arrays.voltage, arrays.temperature, arrays.link_voltage):
            readings[:] = math.nan
        self._fill_in_constants()
        self._links[:] = [module for heard in setup.neighbors for module, _ in heard]
        views["period"] = setup.controller["period"]
        views["module"] = np.arange(1, len(views) + 1)
        views["module_count"] = len(views)
        views["cell_count"] = [len(cells) for cells in setup.cells]
        views["voltage"] = self.pointers(arrays.voltage)
        views["temperature"] = self.pointers(arrays.temperature)
        views["neighbors"] = self._pointers_to(arrays.neighbors, setup.first_links[:-1])
        views["circuit"] = self.pointers(self._texts)[0]
        views["command_count"] = self.command_counts
        views["first_cell"] = [cells[0] for cells in setup.cells]
        views["pack_cell_count"] = setup.cells[-1][-1]
        views["constant_count"] = len(self._constants)
        views["constants"] = self.pointers(self._constants)[0]
        views["links"] = self._pointers_to(self._links, setup.first_links[:-1])
        views["link_count"] = np.diff(setup.first_links)

    def _fill_in_constants(self) -> None:
        counts = [len(values) for values in self._constant_values.values()]
        self._texts[:] = [self._setup.circuit["type"], *self._constant_values]
        self._values[:] = np.concatenate(list(self._constant_values.values()))
        self._constants["name"] = self.pointers(self._texts)[1:]
        self._constants["values"] = self._pointers_to(self._values, np.cumsum(counts) - counts)
        self._constants["count"] = counts
