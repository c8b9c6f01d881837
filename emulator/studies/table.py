"""A sweep's runs, grouped into variants and cut into slices."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from packemu.results.facts import Summary
from packemu.results.measures import Measure
from packemu.studies import axes
from packemu.studies.chosen_measures import judged_measures, shown_measures
from packemu.studies.conditions import Condition
from packemu.studies.variants import Variant

Row = dict[str, Any]

PARTS = {
    "switch_count": "Switches",
    "magnetic_count": "Magnetics",
    "resistor_count": "Resistors",
    "sensor_count": "Sensors",
}


@dataclass(frozen=True)
class Slice:
    """Variants that differ in one key, in the order of its values. The key is None for a variant by itself."""

    key: str | None
    variants: list[Variant]
    context: dict[str, Any]
    """The values of the other keys that tell this slice from the key's others."""

    @property
    def is_numeric(self) -> bool:
        """Whether the key's values are numbers, and not choices."""
        return self.key is not None and axes.is_numeric(variant.values[self.key] for variant in self.variants)

    @property
    def runs(self) -> list[Summary]:
        """Those of all its variants."""
        return [run for variant in self.variants for run in variant.runs]


@dataclass(repr=False)
class RunTable:
    """All that a sweep has measured. Nothing that is derived from it depends on the order of its runs."""

    name: str
    description: str
    varied: dict[str, str]
    """Each varied key, with the SI unit of its values ("" for none)."""
    rows: list[Row]
    """A dict for each run, with its varied keys, its seed and its summary's single values."""
    summaries: list[Summary]
    """For each row: the run's summary, and what the plan knows of the run."""
    warnings: list[str] = field(default_factory=list)
    """What was left out, and each kind of warning that the runs gave, once, with how many runs gave it."""
    folder: Path | None = None
    """The sweep's folder, or None if nothing was written."""
    varied_alone: list[str] = field(default_factory=list)
    """The varied keys that changed one at a time."""
    measures: list[str] = field(default_factory=list)
    """The names of the measures that the study asks to be judged on, if it does."""
    conditions: list[Condition] = field(default_factory=list)
    """What a row needs for `meets`."""
    missing_runs: int = 0
    """Those of the plan that have not ended."""
    delay_key: str | None = None
    """In a map of stability: the varied key that is its delay."""
    compares_balancers: bool = False
    """Whether its cases are those of `balancer_cases.py`."""

    @property
    def is_fault_search(self) -> bool:
        """Whether each variant is a fault that the sweep itself chose."""
        return axes.FAULT in self.varied and not self.is_test_of_protection

    @property
    def is_test_of_protection(self) -> bool:
        """Whether its runs are those of `studies/safety/`."""
        return axes.TRIAL in self.varied

    @cached_property
    def variants(self) -> list[Variant]:
        """The runs, grouped by their varied keys and sorted by them."""
        grouped: dict[str, Variant] = {}
        order = (*self.varied, "seed")
        pairs = zip(self.rows, self.summaries, strict=True)
        for row, summary in sorted(pairs, key=lambda pair: [axes.rank(key, pair[0][key]) for key in order]):
            values = {key: row[key] for key in self.varied}
            # A varied key such as `events` is also a key of the summary, whose meaning holds here.
            grouped.setdefault(repr(values), Variant(values, [])).runs.append(row | summary | {"values": values})
        return list(grouped.values())

    @cached_property
    def runs(self) -> list[Summary]:
        """Each run's summary together with its row, in the order of the variants."""
        return [run for variant in self.variants for run in variant.runs]

    @cached_property
    def shown_measures(self) -> list[Measure]:
        """The measures that suit these cells and this network."""
        return shown_measures(self.variants, self.measures)

    @cached_property
    def judged_measures(self) -> list[Measure]:
        """Those of them that the answer gives, the main one first."""
        return judged_measures(self.shown_measures, self.measures)

    @cached_property
    def parts(self) -> dict[str, str]:
        """The columns that count parts and are not varied, with their titles, as far as they differ within one pack."""
        counts = {(key, run.get(axes.PACK), run.get(key)) for key in PARTS for run in self.runs if run["complete"]}
        kinds = Counter(count[:2] for count in counts)
        differing = {key for (key, _), number in kinds.items() if number > 1}
        differing -= {"sensor_count"} if axes.SENSOR_COUNT in self.varied else set()
        return {key: title for key, title in PARTS.items() if key in differing}

    @cached_property
    def changing_keys(self) -> list[str]:
        """The varied keys that have more than one value."""
        return [key for key in self.varied if len(self.values_of(key)) > 1]

    def values_of(self, key: str) -> list[Any]:
        """A varied key's distinct values, in their order."""
        distinct = {repr(variant.values[key]): variant.values[key] for variant in self.variants}
        return sorted(distinct.values(), key=lambda value: axes.rank(key, value))

    def slices(self, key: str) -> list[Slice]:
        """One for each combination of the other keys at which this key has several values."""
        groups: dict[str, list[Variant]] = {}
        for variant in self.variants:
            groups.setdefault(repr(variant.values | {key: None}), []).append(variant)
        found = [group for group in groups.values() if len(group) > 1]

        def tells_apart(other: str) -> bool:
            return other not in self.varied_alone or len({repr(group[0].values[other]) for group in found}) > 1

        telling = [other for other in self.changing_keys if other != key and tells_apart(other)]
        return [Slice(key, group, {other: group[0].values[other] for other in telling}) for group in found]

    def by_itself(self, variant: Variant) -> Slice:
        """For a variant that has no others along a key, as when its circuit lacks that key."""
        context = {key: variant.values[key] for key in self.changing_keys if variant.values[key] is not None}
        return Slice(None, [variant], context)

    def _only(self, variants: Sequence[Variant], **changes: Any) -> Self:
        runs = [run for variant in variants for run in variant.runs]
        return replace(self, rows=[run | run["values"] for run in runs], summaries=runs, **changes)

    def of_pack(self, name: str) -> Self:
        """The part that ran on this one of the study's packs."""
        return self._only([variant for variant in self.variants if variant.values[axes.PACK] == name])

    def along(self, key: str) -> Self:
        """The part in which `key` is the only one of `varied_alone` that changes."""
        varied = {name: unit for name, unit in self.varied.items() if name == key or name not in self.varied_alone}
        return self._only([one for cut in self.slices(key) for one in cut.variants], varied=varied, varied_alone=[])

    def label(self, key: str, value: Any) -> str:
        """A varied value for people to read: "200 ms"."""
        return axes.label(key, value, self.varied[key])

    def setting(self, key: str, value: Any) -> str:
        """A value with its key: "network.delay = 200 ms"."""
        return axes.setting(key, value, self.varied[key])

    def settings(self, values: dict[str, Any]) -> str:
        """Several keys' values, each as `setting` gives it."""
        return ", ".join(self.setting(*pair) for pair in values.items())

    def name_of(self, variant: Variant) -> str:
        """The settings that tell a variant from the others. Of the keys that change alone, only the one that has."""
        values = {key: variant.values[key] for key in self.changing_keys}
        for key in self.varied_alone if len(self.varied_alone) > 1 else ():
            usual = Counter(repr(one.values[key]) for one in self.variants if _same_pack(one, variant)).most_common(1)
            if repr(variant.values[key]) == usual[0][0]:
                values.pop(key, None)
        return self.settings(values) or (
            "each key's first value" if self.varied_alone else self.settings(variant.values)
        )

    def as_text(self, measures: Sequence[Measure]) -> tuple[list[str], list[list[str]]]:
        """The header and the rows of a table of the variants. A worst seed is on the line below its median."""

        def cell(variant: Variant, measure: Measure) -> str:
            (median, worst), found = variant.in_words(measure), variant.statistic(measure)
            return f"{median}\nworst: {worst}, seed {found.worst_seed}" if found and worst else median

        def row(variant: Variant) -> list[str]:
            meeting = [f"{variant.meeting} of {len(variant.runs)}"] if self.conditions else []
            labels = [self.label(key, value) for key, value in variant.values.items()]
            values = [cell(variant, measure) for measure in measures]
            return [*labels, variant.outcomes, *meeting, *values, *map(variant.count, self.parts)]

        meets = ["Meets --require"] if self.conditions else []
        header = [*self.varied, "Outcome", *meets, *(measure.title for measure in measures), *self.parts.values()]
        return header, [row(variant) for variant in self.variants]


def _same_pack(one: Variant, other: Variant) -> bool:
    return bool(one.values.get(axes.PACK) == other.values.get(axes.PACK))
