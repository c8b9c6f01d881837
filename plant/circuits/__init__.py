"""Balancing circuits, by their name in a scenario."""

from packemu.plant.circuits.base import Circuit
from packemu.plant.circuits.modular_bridge import ModularBridge

CIRCUITS: dict[str, type[Circuit]] = {
    "modular-bridge": ModularBridge,
}
