"""The arrays through which plant, network and agents pass one tick's values. Each tick overwrites them in place.

An array of two axes has a row for each module, and a column for each of that module's cells.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array, Indices, Mask

NOTHING = -1
"""In place of a tick: nothing has been heard."""
READINGS, MESSAGES = 0, 1
"""The two kinds of packet."""


class Readings(NamedTuple):
    """What the sensors report. NaN is no reading."""

    voltage: Array
    temperature: Array
    """In °C."""
    current: Array
    """One value: the pack's current, which is positive when it discharges."""


class Delivery(NamedTuple):
    """What the network has carried by this tick."""

    heard: NDArray[np.int32]
    """By kind of packet and by link: the newest tick whose packet has arrived, or NOTHING."""
    crashed: Mask
    """By module: whether its agent is down."""


class Replies(NamedTuple):
    """What the agents answer."""

    commands: Array
    """By module: a code of `core.commands`."""
    message_bytes: Indices
    """By module: the size of its message to the neighbours, or 0 if it has none."""
    message_changed: Mask
    """By module: whether that message differs from the last one that it gave."""
    estimated_soc: Array
    """NaN where an agent has no estimate."""
    suspect: Mask
    """Whether an agent distrusts the voltage reading of this cell."""

    @classmethod
    def empty(cls, modules: int, cells_each: int) -> "Replies":
        """The replies before the first tick: off, with nothing said."""
        messages = np.zeros(modules, np.int64), np.zeros(modules, bool)
        return cls(
            np.zeros(modules), *messages, np.full((modules, cells_each), np.nan), np.zeros((modules, cells_each), bool)
        )
