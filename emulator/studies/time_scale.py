"""A pack's own time scale, by which a limit on the network carries over to other packs."""

import math
from dataclasses import dataclass

from packemu.core.units import HOUR
from packemu.studies.axes import Slice
from packemu.studies.measures import TIME
from packemu.studies.variants import Row, Statistic


@dataclass(frozen=True)
class TimeScale:
    """A time, and what it is in words."""

    seconds: float
    meaning: str


def _time_to_move_missing_charge(row: Row) -> float | None:
    possible, current = row.get("initial_possible_capacity_Ah"), row.get("peak_current_A")
    return (possible - row["initial_usable_capacity_Ah"]) * HOUR / current if possible and current else None


def time_scale(along: Slice) -> TimeScale | None:
    """The first of three times that the pack has at the ideal end. None unless the key is one of the network's."""
    if not along.key.startswith("network.") and along.key != "sensors.delay":
        return None
    ideal = along.variants[0]
    candidates = {
        "the least time in which its circuit could balance it": ideal.statistic("least_time_to_soc_balance_s"),
        "the capacity that it lacks at the start, divided by its peak balancing current": Statistic.of(
            map(_time_to_move_missing_charge, ideal.finished)
        ),
        "its time to balance at the ideal end": TIME.statistic(ideal),
    }
    known = (TimeScale(time.median, name) for name, time in candidates.items() if time and 0 < time.median < math.inf)
    return next(known, None)


def as_multiples(along: Slice, *places: int) -> str:
    """These values of a delay as multiples of the time scale. For loss or a bit rate, the age of readings stands in."""
    if (scale := time_scale(along)) is None:
        return ""
    if along.key.rpartition(".")[2] in ("delay", "jitter"):
        lead, times = "", [along.values[place] for place in places]
    else:
        ages = [along.variants[place].statistic("mean_reading_age_s") for place in places]
        lead, times = "a reading age of ", [age and age.median for age in ages]
    if None in times:
        return ""
    multiples = dict.fromkeys(f"{float(f'{time / scale.seconds:.2g}'):g}" for time in times)
    return f" ({lead}{' to '.join(multiples)} × the time scale)"
