"""Each circuit as an agent's firmware knows it, by its name in a scenario. Any controller may use a driver."""

from packemu.agents.drivers.base import Action, Driver
from packemu.agents.drivers.capacitors import CapacitorDriver
from packemu.agents.drivers.cell_to_stack import CellToStackDriver
from packemu.agents.drivers.modular_bridge import BridgeDriver
from packemu.agents.drivers.multi_winding import TransformerDriver
from packemu.agents.drivers.next_to_next import ConverterDriver
from packemu.agents.drivers.passive import PassiveDriver
from packemu.agents.drivers.shuttle import ShuttleDriver

DRIVERS: dict[str, type[Driver]] = {
    "passive": PassiveDriver,
    "shuttle": ShuttleDriver,
    "cell-to-stack": CellToStackDriver,
    "next-to-next": ConverterDriver,
    "modular-bridge": BridgeDriver,
    "multi-winding": TransformerDriver,
    "bus-capacitor": CapacitorDriver,
    "switched-capacitor": CapacitorDriver,
}


def circuits_that(*actions: Action) -> tuple[str, ...]:
    """The names of the circuits that do one of these things."""
    return tuple(name for name, driver in DRIVERS.items() if driver.action in actions)
