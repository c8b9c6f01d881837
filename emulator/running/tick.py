"""The one value that describes a finished tick. The metrics, the recorder and the live page all read it."""

from typing import NamedTuple

from packemu.core.arrays import Array
from packemu.core.modules import ModuleMap
from packemu.core.signals import Replies
from packemu.plant.harm import Extremes
from packemu.plant.ledger import Present
from packemu.plant.load.contactor import Contactor
from packemu.plant.load.demand import Demand


class EventTicks:
    """The ticks nearest to the present at which an event starts or ends. They are −1 where there is none."""

    last: int
    next: int


class Tick(NamedTuple):
    """Its arrays are overwritten in place, so copy what you keep."""

    pack: Present
    """At the tick's end, after any events of that instant."""
    readings: Array
    """By cell: its share of its voltage sensor's reading at that instant."""
    commands: Array
    """A row for each module: what it did over the tick, after faults and protection."""
    replies: Replies
    """What the agents answered at the tick's start."""
    modules: ModuleMap
    events: EventTicks
    contactor: Contactor
    """What protection has decided at that instant."""
    demand: Demand
    extremes: Extremes
