"""Which modules send at a tick: all that have something, or with send-on-change only those that have news."""

import math
from typing import NamedTuple

import numpy as np

from packemu.broker.network.bus import STATUS_PACKETS, packets_for_reading, packets_in
from packemu.core.arrays import Array, Indices, Mask
from packemu.core.kernels import inner_kernel
from packemu.core.modules import ModuleMap, cells_of
from packemu.core.signals import MESSAGES, STATUS, Readings, Replies

NEVER = -(2**60)
"""In place of the tick at which a module last sent."""


class Senders(NamedTuple):
    """What the modules have to send now, and what they last sent."""

    modules: ModuleMap
    voltage: Array
    """By cell."""
    message_bytes: Indices
    message_changed: Mask
    sent_voltage: Array
    """A row for each module, with a place for each of its cells."""
    sent_at: Indices
    """By kind of packet and by module."""
    heartbeat_ticks: int
    """0 if everything is sent at every tick."""
    least_change: float
    sends_partial_readings: bool
    """Whether a module sends its readings although some of its cells have none."""


def new_senders(
    modules: ModuleMap,
    readings: Readings,
    replies: Replies,
    heartbeat_ticks: int,
    send_on_change: float,
    *,
    partial: bool,
) -> Senders:
    """Senders that have sent nothing yet."""
    return Senders(
        modules,
        readings.voltage,
        replies.message_bytes,
        replies.message_changed,
        np.zeros((modules.cell_count.size, modules.cell_count.max())),
        np.full((2, replies.silent.size), NEVER),
        heartbeat_ticks,
        least_change=send_on_change * (1 - 1e-9),  # so that two steps of a 1 mV sensor count as 2 mV
        sends_partial_readings=partial,
    )


@inner_kernel
def count_silent(senders: Senders, kind: int) -> int:
    """How many modules have no message, or how many cells have no reading."""
    silent = 0
    if kind == MESSAGES:
        for module in range(senders.message_bytes.size):
            silent += senders.message_bytes[module] == 0
    else:
        for cell in range(senders.voltage.size):
            silent += math.isnan(senders.voltage[cell])
    return silent


@inner_kernel
def packets_to_send(senders: Senders, kind: int, module: int, tick: int) -> int:
    """The packets of this module's reading, message or status, which then counts as sent. 0 if it sends none now."""
    if kind == STATUS:
        return STATUS_PACKETS
    is_due = tick - senders.sent_at[kind, module] >= senders.heartbeat_ticks
    if kind == MESSAGES:
        if senders.message_bytes[module] == 0 or not (is_due or senders.message_changed[module]):
            return 0
        senders.sent_at[kind, module] = tick
        return packets_in(senders.message_bytes[module])
    cells, unread = cells_of(senders.modules, module), 0
    for cell in cells:
        now, then = senders.voltage[cell], senders.sent_voltage[module, cell - cells.start]
        unread += math.isnan(now)
        is_due |= abs(now - then) > senders.least_change or math.isnan(now) != math.isnan(then)
    has_reading = unread < len(cells) if senders.sends_partial_readings else unread == 0
    if not (has_reading and is_due):
        return 0
    if senders.heartbeat_ticks:
        senders.sent_at[kind, module] = tick
        for cell in cells:
            senders.sent_voltage[module, cell - cells.start] = senders.voltage[cell]
    return packets_for_reading(len(cells))
