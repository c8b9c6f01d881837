"""Cell models, by their name in a scenario."""

from packemu.plant.cells.base import Cells
from packemu.plant.cells.battery import TableCell
from packemu.plant.cells.capacitor import Capacitor
from packemu.plant.cells.lfp import Lfp
from packemu.plant.cells.nmc import Nmc

CELL_MODELS: dict[str, type[Cells]] = {"capacitor": Capacitor, "lfp": Lfp, "nmc": Nmc, "table": TableCell}
