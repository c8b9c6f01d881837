"""What every driver tells a controller. Positive current discharges a cell."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from packemu.core.commands.base import CommandFormat

if TYPE_CHECKING:  # the controllers import this file
    from packemu.agents.controllers.view import Module

Action = int
"""What a controller can make a circuit do. A controller asks this, and never which circuit it has."""

DRAINS_CELLS: Action = 0
"""It takes charge from any of a module's cells, and burns it."""
EXCHANGES_CELLS: Action = 1
"""It takes charge from any of a module's cells, and gives charge to any."""
LINKS_CELLS: Action = 2
"""Each module moves charge between two cells, and shares one of them with the next module."""
EXCHANGES_PAIRS: Action = 3
"""Each module's two cells give or take together."""
TRANSFORMS: Action = 4
"""One module moves charge between any two cells of the pack, by gate times that are planned in Python."""
CANNOT_BE_STEERED: Action = 5
"""Charge flows from higher voltages to lower ones while it is on."""


class Driver:
    """One module's circuit, from the `[circuit]` table. It knows nothing of the true state of the plant."""

    action: ClassVar[Action]
    commands: ClassVar[type[CommandFormat]]
    """The format that the circuit takes."""
    levels_modules = True
    """Whether it can level this module against the others."""

    def __init__(self, module: "Module") -> None:
        self.module = module

    def full_current(self, voltage: float, current_limit: float) -> float:
        """About the most that a cell of this voltage gives on average, under a controller with this limit."""
        return 0.0

    @classmethod
    def limit_for_peak(cls, circuit: Mapping[str, Any], peak: float, voltage: float, resistance: float) -> float | None:
        """The controller's current limit at which such cells have this peak. None if the circuit takes no limit."""
        return None
