"""Naming the variants of a slice in a sentence."""

import itertools
from collections.abc import Callable, Sequence

from packemu.results.wording import counted, join, sentence
from packemu.studies import axes
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant

MOST_NAMED = 3
"""More neighbouring values of a numeric key are named as a range, and more variants are counted."""


def name_values(table: RunTable, along: Slice, variants: Sequence[Variant], *, with_key: bool = True) -> str:
    """As in "network.delay = 1 s and 2 s". Without the key, for a sentence that has already named it."""
    if (key := along.key) is None:
        return ""
    names = [axes.short_setting(key, variant.values[key], table.varied[key]) for variant in variants]
    if key == "controller.type":
        names = ['"none"' if name == "none" else name for name in names]
        if with_key or names == ['"none"']:
            names[0] = f"the controller{'s' * (len(names) > 1)} {names[0]}"
    elif with_key and key == axes.SENSOR_COUNT:
        names[-1] = table.setting(key, variants[-1].values[key])
    elif with_key:
        names[0] = table.setting(key, variants[0].values[key])
    places = [along.variants.index(variant) for variant in variants]
    are_neighbours = places == list(range(places[0], places[0] + len(places)))
    if along.is_numeric and are_neighbours and len(names) > MOST_NAMED:
        return f"{names[0]} to {names[-1]}"
    return join(names)


def grouped(
    along: Slice, variants: Sequence[Variant], text: Callable[[Variant], str]
) -> list[tuple[str, list[Variant]]]:
    """Variants of which the same is said are put together. Those of a numeric key must be neighbours for that."""
    if along.is_numeric:
        return [(said, list(group)) for said, group in itertools.groupby(variants, text)]
    groups: dict[str, list[Variant]] = {}
    for variant in variants:
        groups.setdefault(text(variant), []).append(variant)
    return list(groups.items())


def rounded_value(along: Slice, variant: Variant) -> float | None:
    """The time that the key's value came to in whole ticks, if that is another one."""
    rounded: float | None = variant.runs[0].get("rounded_to_ticks", {}).get(along.key)
    return rounded


def in_context(table: RunTable, along: Slice, clause: str) -> str:
    """A sentence that first says which slice it is about. A key that would begin it keeps its small letter."""
    if along.context:
        return f"For {table.settings(along.context)}, {clause}."
    return f"{clause}." if along.key and clause.startswith(along.key) else sentence(clause)


def name_variants(table: RunTable, variants: Sequence[Variant], most: int = MOST_NAMED) -> str:
    """Variants from anywhere in the grid. Those beyond the first `most` are only counted."""
    if len(table.changing_keys) == 1:
        return name_values(table, Slice(table.changing_keys[0], table.variants, {}), variants)
    named = "; with ".join(table.name_of(variant) for variant in variants[:most])
    return f"{named} (and with {counted(len(variants) - most, 'other combination')})" if variants[most:] else named
