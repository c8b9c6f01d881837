"""The bus capacitor and the switched capacitors. A module is on or off, and the voltages decide the currents."""

from packemu.agents.drivers.base import CANNOT_BE_STEERED, Driver
from packemu.core.commands.words import Words


class CapacitorDriver(Driver):
    """It has only the words "on" and "off"."""

    action = CANNOT_BE_STEERED
    commands = Words
