"""What a `charge` agent keeps. Charges and capacities are multiples of the data sheet's capacity."""

from typing import Protocol

from packemu.agents.controllers.rule import Mail
from packemu.agents.drivers.base import Action
from packemu.agents.drivers.by_cell import CellDrive
from packemu.agents.drivers.next_to_next import Converter
from packemu.agents.estimation.cell_model import CellModel, Table
from packemu.agents.estimation.estimator import Estimator

UNITS = 10_000.0
"""A message gives charge in whole numbers, this many to the data sheet's capacity."""
LEVELS = 32
"""A converter's order is a whole number up to this, for its full current. Above 0 it moves charge up the string,
or out of its one cell."""
BLEED, GIVE, TAKE, CLOSE_PAIR = 1, 1, 2, 3
"""The orders of a bleed resistor and of a bridge. For every circuit, 0 is off."""


class Report:
    """What an estimator says of its cell, inside the voltage window."""

    known: bool
    """If not, the cell is left alone."""
    charge: float
    """The charge above empty plus the shared count, so that the load does not change it."""
    capacity: float
    doubt: float
    """The standard deviation of the charge against other cells', were the capacity known."""
    wide_doubt: float
    """What must be overcome for balancing to start. For a resistor, it is the doubt of the headroom."""
    may_carry: bool
    """Whether its voltage is known well enough for a converter to work on it."""


class Totals:
    """What some cells come to, in UNITS: the sums for an active circuit, and the least values for resistors."""

    cells: int
    charge: float
    capacity: float
    needs: int
    """A bit for each kind of imbalance that is among them."""
    furthest: float
    """The greatest distance of any of them from the level. Only circuits that exchange among cells keep it."""


class Cell:
    """One cell of the module."""

    estimator: Estimator
    report: Report
    told: Totals
    """Its part of the totals, which follows `report` only in steps, so that messages seldom change."""
    least_doubt: float
    """What its best reading so far allows. It is 0 once the cell has been read on a steep part of the curve."""
    corrected: float
    unrest: float
    """The sum of the corrections to `soc` that have not yet been heard along the string, and its recent peak."""
    sensor: int
    cells_on_sensor: int
    heard_voltage: float
    heard_change: float
    heard_reversals: int
    """These three follow the reading of a cell beside it, to tell whether the sensors are noisy."""
    order: int


class Count:
    """The charge that the load has drawn since the tick `origin`, by the pack's current sensor."""

    drawn: float
    origin: int
    born: int
    """The tick from which this agent has counted without a gap."""
    adopted: float
    """What it has added to its own count to make it that of an older agent."""
    next_tick: int
    load: float
    swept: float
    least: float
    most: float
    """These three are the count without small currents, and its extremes."""
    asked: bool
    """Whether a neighbour has a later origin, and so needs this count."""


class Side:
    """The string on one side of the module."""

    totals: Totals
    exists: bool
    heard: bool
    order: int
    """These three describe that module's converter. `moved` is the sum of its orders since it was `born`."""
    moved: float
    born: int


class Drive:
    """The circuit's constants."""

    action: Action
    by_cell: bool
    """Whether each cell has an order, which a `CellDriver` carries out. Otherwise the module has one."""
    levels_modules: bool
    current_limit: float
    link_current: float
    """What a module at full current takes from a cell, about."""
    current_error: float
    """Of a `CellDriver`."""
    converter: Converter
    bridge_conductance: float
    paused: bool


class State:
    """The agent's settings, and what it has agreed with the others."""

    model: CellModel
    drive: Drive
    number: int
    modules: int
    cells_each: int
    """In every module but perhaps the last."""
    pack_cells: int
    master: int
    """0 if the agents are distributed."""
    tolerance: float
    update_ticks: int
    count: Count
    below: Side
    above: Side
    pack: Totals
    part: Totals
    first: Report
    last: Report
    """These three are the master's working space."""
    furthest: float
    """`Totals.furthest` of its own cells, as it was last sent."""
    local_until: int
    """The tick until which the totals are too old to use."""
    delay: float
    """Its measure of the network: the least age at which it has had a neighbour's reading."""
    order: int
    moved: float
    """The sum of its converter's orders over all ticks."""


class Agent(Mail, Protocol):
    """The names that `packemu.agents.controllers.rule` gives to the rule."""

    state: State
    cells: list[Cell]
    memory: list[float]
    table: Table
    drives: list[CellDrive]
    command: list[float]
    estimates: list[float]
    suspects: list[bool]
