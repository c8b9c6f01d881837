"""Balancing circuits, by their name in a scenario."""

from packemu.plant.circuits.base import Circuit
from packemu.plant.circuits.bus_capacitor import BusCapacitor
from packemu.plant.circuits.cell_to_stack import CellToStack
from packemu.plant.circuits.modular_bridge import ModularBridge
from packemu.plant.circuits.multi_winding import MultiWinding
from packemu.plant.circuits.next_to_next import NextToNext
from packemu.plant.circuits.passive import Passive
from packemu.plant.circuits.shuttle import Shuttle
from packemu.plant.circuits.switched_capacitor import SwitchedCapacitor

CIRCUITS: dict[str, type[Circuit]] = {
    "modular-bridge": ModularBridge,
    "next-to-next": NextToNext,
    "bus-capacitor": BusCapacitor,
    "multi-winding": MultiWinding,
    "switched-capacitor": SwitchedCapacitor,
    "passive": Passive,
    "shuttle": Shuttle,
    "cell-to-stack": CellToStack,
}
