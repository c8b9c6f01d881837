"""Firmware as a `Controller`, which an agent steps like any other. `compiled.py` does the same for a whole pack."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import create_model

from packemu.agents.controllers.base import Controller, ControllerSettings
from packemu.agents.controllers.view import Module, Neighbor, View
from packemu.agents.firmware.answers import clear_answer, read_answer
from packemu.agents.firmware.library import Library
from packemu.agents.firmware.memory import packed_size
from packemu.agents.firmware.process import FirmwareProcess
from packemu.core.settings import Unit


class Firmware(Controller):
    """One module's copy of a library. A new instance gets a new copy, with the initial values of its variables."""

    library: ClassVar[Library]

    def __init__(self, settings: Any, module: Module, process: FirmwareProcess) -> None:
        super().__init__(settings, module)
        self._process, self._arrays = process, process.memory.arrays
        self._index = module.number - 1
        self._order = self._index + module.module_count
        self._links = slice(*process.setup.first_links[self._index : self._index + 2])
        self._voltage_pointers = process.memory.pointers(self._arrays.link_voltage[self._links])
        self._message_pointers = process.memory.pointers(self._arrays.inboxes[self._links])

    def step(self, view: View) -> Any:
        """Call `packemu_step`."""
        self._show(view)
        clear_answer(self._arrays.answers[self._index], self._process.memory.command_counts[self._index])
        orders = self._process.memory.control.orders
        orders[0], orders[1] = 1, self._order
        self._process.carry_out_orders(view.tick)
        self._order = self._index
        return read_answer(self._process, self._index, view.tick)

    def _show(self, view: View) -> None:
        arrays, index = self._arrays, self._index
        shown = arrays.views[index]
        shown["tick"] = view.tick
        shown["time"] = view.time
        shown["current"] = view.current
        shown["neighbor_count"] = len(view.neighbors)
        arrays.voltage[index, : len(view.voltage)] = view.voltage
        arrays.temperature[index, : len(view.temperature)] = view.temperature
        for place, neighbor in enumerate(view.neighbors):
            self._show_neighbor(neighbor, place)

    def _show_neighbor(self, neighbor: Neighbor, place: int) -> None:
        arrays, link, cells = self._arrays, self._links.start + place, len(neighbor.voltage)
        message = _bytes_of(neighbor)
        arrays.link_voltage[link, :cells] = neighbor.voltage
        arrays.link_voltage[link, cells:] = math.nan
        arrays.inboxes[link].data.cast("B")[: len(message)] = message
        shown = arrays.neighbors[link]
        shown["module"] = neighbor.module
        shown["offset"] = neighbor.offset
        shown["cell_count"] = cells
        shown["voltage"] = self._voltage_pointers[place]
        shown["age"] = neighbor.age
        shown["message_bytes"] = len(message)
        shown["message"] = self._message_pointers[place] if message else 0
        shown["message_age"] = neighbor.message_age if message else math.nan


def _bytes_of(neighbor: Neighbor) -> bytes:
    """Firmware sends plain bytes. Any other message is from an outside agent, and is passed on as msgpack."""
    message = neighbor.message
    return message if isinstance(message, bytes) else neighbor.packed_message or b""


def controller_of(library: Library) -> type[Firmware]:
    """The class whose name, circuits and keys are those that the library declares."""
    keys: dict[str, Any] = {one.name: (Annotated[float, Unit(one.unit)], one.default) for one in library.parameters}
    settings = create_model("Settings", __base__=ControllerSettings, **keys)
    attributes = {"name": library.name, "circuits": library.circuits, "Settings": settings, "library": library}
    attributes["max_message_bytes"] = packed_size(library.most_message_bytes)
    return type("Firmware", (Firmware,), attributes)
