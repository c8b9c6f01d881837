"""What a `threshold` agent keeps. A cell's voltage is its reading, without the drop that balancing causes."""

from typing import Protocol

from packemu.agents.controllers.rule import Mail
from packemu.agents.controllers.threshold.conditions import Conditions
from packemu.agents.controllers.threshold.drop import Drop, DropModel
from packemu.agents.drivers.by_cell import CellDrive


class Voltages:
    """Of some cells that have a reading."""

    cells: int
    lowest: float
    highest: float
    mean: float


class Cell:
    """One cell of the module."""

    drop: Drop
    shares_with_other_module: bool
    """Whether its sensor does. No converter works on it then, since the two modules could work against each other."""
    is_high: bool
    """Whether it has passed the threshold, and has not yet come down to `stop_at`."""
    greatest_lead: float
    """Over the pack's lowest cell, at the ticks at which it was to give, since it was last level."""


class State:
    """The agent's settings, and what it knows at this tick."""

    threshold: float
    stop_at: float
    start_above: float
    drop_model: DropModel
    least_change: float
    """A voltage is passed on once it has moved this far, or is `refresh_ticks` newer than the last one."""
    refresh_ticks: int
    exchanges_charge: bool
    levels_modules: bool
    """These two are the driver's."""
    message_length: int
    has_sensor: bool
    next_tick: int
    starts_afresh: bool
    """Whether this is the first tick, or the first after the module's readings have come or gone."""
    own: Voltages
    """Of the module's cells."""
    pack_lowest: float
    lead: float
    """How far its lowest cell is surely above the lowest of those with which it can be levelled."""
    lag: float
    """How far its highest cell is surely below the highest of those."""
    mean: float
    """Of those cells, if all have moved as its own have since they were read."""
    mean_as_heard: float
    """The same, if they have not moved."""
    cells_in_mean: float
    is_exchanging: bool
    conditions: Conditions


class Agent(Mail, Protocol):
    """The names that `packemu.agents.controllers.rule` gives to the rule."""

    state: State
    cells: list[Cell]
    drives: list[CellDrive]
    memory: list[float]
