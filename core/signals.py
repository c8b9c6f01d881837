"""The arrays through which plant, network and agents pass one tick's values. Each tick overwrites them in place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from packemu.core.arrays import Array, Indices, Mask
from packemu.core.fallbacks import STATUS_LENGTH

NOTHING = -1
"""In place of a tick: nothing has been heard."""
KINDS = 3
READINGS, MESSAGES, STATUS = range(KINDS)
"""The kinds of packet. Agents hear the first two. The last is for protection."""


class Readings(NamedTuple):
    """What the sensors report. NaN is no reading."""

    voltage: Array
    """By cell: its share of its voltage sensor's reading."""
    temperature: Array
    """By cell, in °C."""
    current: Array
    """One value: the pack's current, which is positive when it discharges."""

    @classmethod
    def empty(cls, cells: int) -> "Readings":
        """The readings before the first sample."""
        return cls(np.full(cells, np.nan), np.zeros(cells), np.zeros(1))


class Delivery(NamedTuple):
    """What the network has carried by this tick."""

    heard: NDArray[np.int32]
    """By kind of packet and by link: the newest tick whose packet has arrived, or NOTHING."""
    crashed: Mask
    """By module: whether its agent is down."""


class StatusHeard(NamedTuple):
    """Which status of each module has reached protection by this tick."""

    sent_at: Indices
    """By module: the tick of its newest status that has, or NOTHING."""
    holder: int
    """The module that holds the contactor, from 0."""
    history_ticks: int
    """A status that is this old when it arrives is dropped."""


class Replies(NamedTuple):
    """What the agents answer."""

    commands: Array
    """A row for each module, in the circuit's format of `core.commands`."""
    silent: Mask
    """By module: whether its agent gave no command. Its row then means nothing."""
    message_bytes: Indices
    """By module: the size of its message to the neighbours, or 0 if it has none."""
    message_changed: Mask
    """By module: whether that message differs from the last one that it gave."""
    estimated_soc: Array
    """A row for each module, with a place for each of its cells. NaN where an agent has no estimate."""
    suspect: Mask
    """Likewise: whether an agent distrusts the voltage reading of this cell."""
    status: Indices
    """A row for each module, with the places that `core.fallbacks` names. Zeros mean that all is well."""

    @classmethod
    def empty(cls, modules: Sequence[range], command_width: int) -> "Replies":
        """The replies before the first tick: off, with nothing said."""
        count, most_cells = len(modules), max(map(len, modules))
        return cls(
            commands=np.zeros((count, command_width)),
            silent=np.zeros(count, bool),
            message_bytes=np.zeros(count, np.int64),
            message_changed=np.zeros(count, bool),
            estimated_soc=np.full((count, most_cells), np.nan),
            suspect=np.zeros((count, most_cells), bool),
            status=np.zeros((count, STATUS_LENGTH), np.int64),
        )
