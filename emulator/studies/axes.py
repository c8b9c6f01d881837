"""Cutting a sweep's grid into slices, in each of which only one key changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from packemu.studies.variants import Variant

BIT_RATE, SENSOR_COUNT, SPANS = "network.bitrate", "sensors.count", "sensors.spans"
_BEST_AT_ZERO = {
    *("delay", "jitter", "loss", "burst_loss", "burst_length", "send_on_change"),
    *("noise", "offset", "gain_error", "resolution", "lead_resistance", "cells_per_sensor"),
}
_BEST_AT_MOST = {BIT_RATE, SENSOR_COUNT}


@dataclass(frozen=True)
class Slice:
    """Variants that differ in one key. Those of a numeric key run from its ideal end to the other."""

    key: str
    is_numeric: bool
    variants: list[Variant]
    context: dict[str, Any]
    """The values of the other keys that are not numeric, as far as they tell this slice from the key's others."""

    @property
    def values(self) -> list[Any]:
        """The key's value in each variant."""
        return [variant.values[self.key] for variant in self.variants]


def is_numeric(values: Sequence[Any]) -> bool:
    """Whether these are numbers. A key that is not set may be among them, as for a bus with no limit."""
    known = [value for value in values if value is not None]
    return bool(known) and all(isinstance(value, int | float) and not isinstance(value, bool) for value in known)


def from_ideal_end(key: str, values: Sequence[Any]) -> list[Any]:
    """A numeric key's distinct values, with "not set" first. A key with no ideal starts at the end listed first."""
    numbers = list(dict.fromkeys(value for value in values if value is not None))
    if _BEST_AT_ZERO.intersection(key.split(".")):
        numbers.sort(key=abs)
    else:
        numbers.sort(reverse=key in _BEST_AT_MOST or numbers[:1] == [max(numbers, default=math.inf)])
    return [None] * (None in values) + numbers


def slices(variants: Sequence[Variant], key: str) -> list[Slice]:
    """One for each combination of the keys that are not numeric, with the other numeric keys nearest their ideal."""
    columns = {name: [variant.values[name] for variant in variants] for name in variants[0].values}
    ranks = {
        name: {value: rank for rank, value in enumerate(from_ideal_end(name, values))}
        for name, values in columns.items()
        if is_numeric(values)
    }
    groups: dict[str, dict[tuple[int, ...], list[Variant]]] = {}
    for variant in variants:
        others = {name: value for name, value in variant.values.items() if name != key}
        context = repr({name: value for name, value in others.items() if name not in ranks})
        place = tuple(ranks[name][value] for name, value in others.items() if name in ranks)
        groups.setdefault(context, {}).setdefault(place, []).append(variant)
    chosen = [
        places[min(long_enough)]
        for places in groups.values()
        if (long_enough := [place for place, members in places.items() if len(members) > 1])
    ]
    telling = [
        name
        for name in columns
        if name not in (key, *ranks) and (name == "pack" or len({repr(at[0].values[name]) for at in chosen}) > 1)
    ]
    if key in ranks:
        chosen = [sorted(members, key=lambda variant: ranks[key][variant.values[key]]) for members in chosen]
    return [Slice(key, key in ranks, at, {name: at[0].values[name] for name in telling}) for at in chosen]
