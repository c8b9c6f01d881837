"""When the agents distrusted the current sensor, and when and why they fell back from their normal rule."""

from typing import Any, NamedTuple

import numpy as np

from packemu.core.arrays import Indices, Mask, Records, record, records
from packemu.core.fallbacks import FALLBACK, FALLBACKS, NO_FALLBACK, SUSPECT_CURRENT
from packemu.core.kernels import inner_kernel
from packemu.core.timeline import time_of


class Occurrence:
    """When something held, in ticks. It may have had breaks."""

    start: int
    end: int
    duration: int
    """Without the breaks. It is 0 if it never held."""


class StatusHistory(NamedTuple):
    """What the agents' statuses have said so far."""

    crashed: Mask
    """By module: whether its agent is down now."""
    suspect_current: Occurrence
    fallbacks: Records[Occurrence]
    """By the code of the reason."""
    has_fallen_back: Mask
    """By the code of the reason, and by module."""

    @classmethod
    def empty(cls, crashed: Mask) -> "StatusHistory":
        """The history before the first tick."""
        reasons = len(FALLBACKS)
        return cls(crashed, record(Occurrence), records(Occurrence, reasons), np.zeros((reasons, len(crashed)), bool))


@inner_kernel
def is_current_suspect(status: Indices, crashed: Mask) -> bool:
    """Whether over half of the agents that are running distrust the current sensor."""
    running = 0
    distrusting = 0
    for module in range(len(crashed)):
        if not crashed[module]:
            running += 1
            distrusting += status[module, SUSPECT_CURRENT]
    return bool(2 * distrusting > running)


@inner_kernel
def _extend(occurrence: Occurrence, tick: int) -> None:
    """Add the tick that has just ended. It counts once, however many modules add it."""
    if occurrence.duration == 0:
        occurrence.start = tick - 1
    if occurrence.end != tick:
        occurrence.end = tick
        occurrence.duration += 1


@inner_kernel
def add_to_history(history: StatusHistory, status: Indices, tick: int) -> None:
    """Take the statuses that the agents gave one tick before this one, and that have held since."""
    any_distrusts = False
    for module in range(len(status)):
        any_distrusts |= status[module, SUSPECT_CURRENT] != 0
        reason = status[module, FALLBACK]
        if reason != NO_FALLBACK:
            history.has_fallen_back[reason, module] = True
            _extend(history.fallbacks[reason], tick)
    if any_distrusts and is_current_suspect(status, history.crashed):
        _extend(history.suspect_current, tick)


def times_of(occurrence: Occurrence, period: float) -> dict[str, float]:
    """Its times in seconds, by their keys in a summary."""
    return {
        "first_s": time_of(int(occurrence.start), period),
        "last_s": time_of(int(occurrence.end), period),
        "duration_s": time_of(int(occurrence.duration), period),
    }


def list_fallbacks(history: StatusHistory, period: float) -> list[dict[str, Any]]:
    """An entry of the summary for each reason that has occurred, the earliest first."""
    listed: list[dict[str, Any]] = []
    for code, reason in enumerate(FALLBACKS):
        if modules := (np.flatnonzero(history.has_fallen_back[code]) + 1).tolist():
            listed.append({"reason": reason, "modules": modules, **times_of(history.fallbacks[code], period)})
    return sorted(listed, key=lambda fallback: fallback["first_s"])
