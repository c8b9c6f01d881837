"""What a `charge` agent keeps. Charges and capacities are multiples of the data sheet's capacity."""

from typing import Protocol

from packemu.agents.controllers.rule import Mail
from packemu.agents.drivers.base import Action
from packemu.agents.drivers.by_cell import CellDrive
from packemu.agents.drivers.next_to_next import Converter
from packemu.agents.estimation.cell_model import CellModel, Table
from packemu.agents.estimation.current_sensor import CurrentSensor, PossibleCharge
from packemu.agents.estimation.record import Estimator

UNITS = 10_000.0
"""A message gives charge in whole numbers, this many to the data sheet's capacity."""
LEVELS = 32
"""A converter's order is a whole number up to this, for its full current. Above 0 it moves charge up the string,
or out of its one cell."""
BLEED, GIVE, TAKE, CLOSE_PAIR = 1, 1, 2, 3
"""The orders of a bleed resistor and of a bridge. For every circuit, 0 is off."""

HISTORY_TICKS = 1024
"""An agent can compare its own values with a neighbour's of the same tick, if the delay is under this."""
COUNTS_AT, VOLTAGES_AT, MASTER_AT = 0, HISTORY_TICKS, 2 * HISTORY_TICKS
"""The parts of an agent's memory: its past counts, its past readings, and what a master keeps."""


class Report:
    """What an estimator says of its cell, inside the voltage window."""

    is_known: bool
    """If not, the cell is left alone."""
    charge: float
    """The charge above empty plus the shared count, so that the load does not change it."""
    capacity: float
    charge_sd: float
    """Against the other cells."""
    start_sd: float
    """What must be overcome to find a need. For a resistor, it is that of the headroom."""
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
    published: Totals
    """Its part of the totals, which follows `report` only in steps, so that messages seldom change."""
    unheard_correction: float
    """The sum of those corrections to its estimate that have not yet reached all agents."""
    sensor: int
    cells_on_sensor: int
    order: int


class Witness:
    """A sensor of another module, which a module with only one sensor compares its own with."""

    is_needed: bool
    highest_below: int
    lowest_above: int
    """The nearest modules that have another sensor."""
    module: int
    """0 while none is heard."""
    tick: int
    voltage: float
    gap: float
    """These three are of its newest reading. The gap is the module's own reading at that tick, less this one."""
    noisy_changes: int
    """How often its reading has turned round since it last repeated a value."""
    last_change: float
    possible: PossibleCharge
    read_at_tick: int
    read_at_count: float
    """These two are of the last time that `possible` was brought up to date."""


class Count:
    """The charge that the load has drawn since the tick `origin`, by the pack's current sensor."""

    drawn: float
    origin: int
    counting_since: int
    """The tick from which this agent has counted without a gap."""
    adopted: float
    """What it has added to its own count to make it that of an older agent."""
    next_tick: int
    load: float
    swept: float
    least_swept: float
    most_swept: float
    """These three are the count without small currents, and its extremes."""
    depth: float
    height: float
    """These two are how far the pack has lately been below and above where it is now."""
    way_down: float
    way_up: float
    """Those of the two that it may be heading for."""
    is_wanted: bool
    """Whether a neighbour has a later origin, and so needs this count."""


class Side:
    """The string on one side of the module."""

    totals: Totals
    exists: bool
    is_heard: bool
    order: int
    moved: float
    counting_since: int
    """These three describe that module's converter. `moved` is the sum of its orders since that tick."""


class Drive:
    """The circuit's constants."""

    action: Action
    by_cell: bool
    """Whether each cell has an order, which a `CellDriver` carries out. Otherwise the module has one."""
    levels_modules: bool
    current_limit: float
    link_current: float
    """What a module at full current takes from a cell, about."""
    idle_current: float
    """The most that a board is taken to draw for itself."""
    switching_current: float
    """The same for its switching power, while it is on."""
    current_error: float
    """Of a `CellDriver`."""
    converter: Converter
    bridge_conductance: float
    is_paused_to_read: bool


class State:
    """The agent's settings, and what it has agreed with the others."""

    model: CellModel
    drive: Drive
    number: int
    modules: int
    cells_each: int
    """In every module but perhaps the last."""
    pack_cells: int
    sensors: int
    """How many the module reads."""
    master: int
    """0 if the agents are distributed."""
    first_reading_tick: int
    tolerance: float
    decision_ticks: int
    count: Count
    current_sensor: CurrentSensor
    witness: Witness
    below: Side
    above: Side
    pack: Totals
    part: Totals
    first: Report
    last: Report
    """These three are working space."""
    furthest: float
    """`Totals.furthest` of its own cells, as it was last sent."""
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
    status: list[int]
