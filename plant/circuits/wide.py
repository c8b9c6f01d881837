"""Circuits whose modules have any number of cells, as the boards of a real BMS do."""

from packemu.core.settings import Whole, key
from packemu.plant.cells.base import MAX_CELLS
from packemu.plant.circuits.base import Circuit


class WideCircuit(Circuit):
    """Its solver takes SPARE_CELLS too."""

    cells_per_module: Whole | None = key(
        None,
        "The cells of one board and its agent. The last may have fewer. One module, if left out.",
        ge=1,
        le=MAX_CELLS,
    )

    acts_by_cell = True
    has_only_conduction_losses = False  # a resistor does not switch, and an efficiency has all losses

    def modules(self, cells: int) -> list[range]:
        """Each has the next `cells_per_module` cells."""
        size = self.cells_per_module or cells
        return [range(first, min(first + size, cells)) for first in range(0, cells, size)]
