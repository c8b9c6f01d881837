"""Which cells each module has, for compiled code and for arrays that go by cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Indices, Mask
from packemu.core.kernels import inner_kernel


class ModuleMap(NamedTuple):
    """Both arrays go by module. Modules may differ in their count of cells, and neighbours may share a cell."""

    first_cell: Indices
    """Counted from 0."""
    cell_count: Indices

    @classmethod
    def of(cls, modules: Sequence[range]) -> "ModuleMap":
        """The map of modules that have these cells, counted from 0."""
        return cls(np.array([cells.start for cells in modules]), np.array([len(cells) for cells in modules]))

    def cells_where(self, chosen: Mask) -> Indices:
        """The cells, from 0, that a mask picks. It has a row for each module, and a place for each of its cells."""
        modules, places = np.nonzero(chosen)
        return self.first_cell[modules] + places


@inner_kernel
def cells_of(modules: ModuleMap, module: int) -> range:
    """The cells of one module. All count from 0."""
    first = modules.first_cell[module]
    return range(first, first + modules.cell_count[module])
