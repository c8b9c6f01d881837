"""One bus that all modules share, in continuous time. Times here are in ticks, from the start of the present tick.

Each module has one slot for each kind of packet. Full slots are served first come, first served. Newer
content replaces what waits in a slot and keeps its place in the queue, so an overloaded bus serves all slots in turn.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Indices, Records, record, records
from packemu.core.kernels import inner_kernel
from packemu.core.signals import KINDS
from packemu.core.timeline import ROUNDING

PAYLOAD_BYTES = 8
"""Of a message, in one packet."""
CELLS_IN_A_PACKET = 4
"""Of a reading. Monitor chips give each cell's voltage in two bytes."""
STATUS_PACKETS = 2
"""One has the extreme voltages with their cells, and one the extreme temperatures."""
IDLE = -1
"""In place of a slot: the bus carries nothing."""


class Departure:
    """A reading, a message or a status that leaves its sender for all who hear that sender."""

    module: int
    """From 0."""
    kind: int
    tick: int
    """When the module gave it."""
    time: float
    """When it leaves."""


class Slot:
    """What one module has waiting, of one kind."""

    queued: bool
    tick: int
    packets: int


class BusState:
    """The queue's extent, and what is being transmitted."""

    packet_time: float
    """0 if there is no bus."""
    offered: int
    """Packets so far, with those that were replaced."""
    head: int
    waiting: int
    slot: int
    tick: int
    ends_at: float


class Bus(NamedTuple):
    """A slot's number is KINDS times its module, from 0, plus its kind."""

    state: BusState
    slots: Records[Slot]
    queue: Indices
    """A ring of slot numbers, which starts at `state.head`."""


def empty_bus(modules: int, packet_time: float) -> Bus:
    """A bus on which nothing waits."""
    state = record(BusState, packet_time=packet_time, slot=IDLE)
    return Bus(state, records(Slot, KINDS * modules), np.zeros(KINDS * modules, np.int64))


@inner_kernel
def packets_in(message_bytes: int) -> int:
    """How many packets a message of this size takes."""
    return (message_bytes + PAYLOAD_BYTES - 1) // PAYLOAD_BYTES


@inner_kernel
def packets_for_reading(cells: int) -> int:
    """How many packets the reading of a module with this many cells takes."""
    return (cells + CELLS_IN_A_PACKET - 1) // CELLS_IN_A_PACKET


def longest_wait(senders: int, packets: Sequence[int], packet_time: float) -> float:
    """A bound on the time from an offer to the end of its transmission: every slot once, and one under way.

    `packets` has the size of each kind that a module sends.
    """
    return (senders * sum(packets) + max(packets)) * packet_time


@inner_kernel
def offer(bus: Bus, module: int, kind: int, tick: int, packets: int) -> None:
    """Put a reading or a message in its slot, and the slot at the back of the queue unless it is in the queue."""
    state, slot = bus.state, bus.slots[KINDS * module + kind]
    slot.tick, slot.packets = tick, packets
    state.offered += packets
    if not slot.queued:
        slot.queued = True
        bus.queue[(state.head + state.waiting) % bus.queue.size] = KINDS * module + kind
        state.waiting += 1


@inner_kernel
def serve(bus: Bus, departures: Records[Departure]) -> int:
    """Run the bus for one tick. What it finishes goes into `departures`, and the count of those is returned."""
    state, now, count = bus.state, 0.0, 0
    while state.slot == IDLE or state.ends_at <= 1 + ROUNDING:
        if state.slot != IDLE:
            departure, now = departures[count], state.ends_at
            departure.module, departure.kind = state.slot // KINDS, state.slot % KINDS
            departure.tick, departure.time = state.tick, now
            state.slot = IDLE
            count += 1
        if state.waiting == 0 or now >= 1 - ROUNDING:
            break
        number = bus.queue[state.head]
        slot = bus.slots[number]
        state.head, state.waiting, slot.queued = (state.head + 1) % bus.queue.size, state.waiting - 1, False
        if slot.packets:
            state.slot, state.tick, state.ends_at = number, slot.tick, now + slot.packets * state.packet_time
    state.ends_at -= 1
    return count


def withdraw(bus: Bus, module: int) -> None:
    """Empty the slots of a module, from 0, whose agent has crashed."""
    bus.slots["packets"][KINDS * module : KINDS * (module + 1)] = 0
