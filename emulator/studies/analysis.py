"""A sweep's table of runs, and what it says."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from packemu.core.units import show
from packemu.studies.axes import BIT_RATE, SPANS
from packemu.studies.findings import Findings
from packemu.studies.measures import Measure, shown_measures
from packemu.studies.variants import Row, Variant

__all__ = ["Sweep", "Variant"]

PARTS = {
    "switch_count": "Switches",
    "magnetic_count": "Magnetics",
    "resistor_count": "Resistors",
    "sensor_count": "Sensors",
}
_SPEAK_FOR_THEMSELVES = ("pack", "case", "circuit.type", "controller.type", "controller.coordination")


@dataclass(repr=False)
class Sweep:
    """A sweep's results. It is also a sequence of its `rows`."""

    name: str
    description: str
    varied: dict[str, str]
    """Each varied key, with the SI unit of its values ("" for none)."""
    rows: list[Row]
    """A dict for each run, with its varied keys, its seed and its summary's single values."""
    warnings: list[str]
    """What was left out, and each kind of warning that the runs gave, once, with how many runs gave it."""
    folder: Path | None = None
    """The sweep's folder, or None if nothing was written."""
    varied_alone: list[str] = field(default_factory=list)
    """The varied keys that changed one at a time."""
    measures: list[str] = field(default_factory=list)
    """The names of the measures that the study asks to be judged on, if it does."""

    def __repr__(self) -> str:
        return f"Sweep(name={self.name!r}, varied={list(self.varied)}, runs={len(self.rows)})"

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    @property
    def verdict(self) -> str:
        """The answer, in one sentence."""
        return Findings(self).verdict.text

    @property
    def findings(self) -> list[str]:
        """How the runs ended, and then a paragraph for each key and each combination of choices."""
        found = Findings(self)
        return [*found.overview, *(f"{one.subject}: {' '.join(one.sentences)}" for one in found.details)]

    @cached_property
    def variants(self) -> list[Variant]:
        """The rows, grouped by their varied keys."""
        grouped: dict[str, Variant] = {}
        for row in self.rows:
            values = {key: row[key] for key in self.varied}
            grouped.setdefault(repr(values), Variant(values, [])).rows.append(row)
        return list(grouped.values())

    @cached_property
    def shown_measures(self) -> list[Measure]:
        """The measures that suit these cells and this network."""
        return shown_measures(self.variants, self.measures)

    @cached_property
    def parts(self) -> dict[str, str]:
        """The columns that count the circuit's parts, with their titles, as far as they differ within one pack."""
        counts = {(key, row.get("pack"), row.get(key)) for key in PARTS for row in self.rows if row["complete"]}
        kinds = Counter(count[:2] for count in counts)
        return {key: title for key, title in PARTS.items() if any(n > 1 and at[0] == key for at, n in kinds.items())}

    def of_pack(self, name: str) -> "Sweep":
        """The part that ran on this one of the study's packs."""
        return replace(self, rows=[row for row in self.rows if row["pack"] == name])

    def along(self, key: str) -> "Sweep":
        """The part in which `key` is the only one of `varied_alone` that changes."""
        groups: dict[str, list[Variant]] = {}
        for variant in self.variants:
            groups.setdefault(repr(variant.values | {key: None}), []).append(variant)
        rows = [row for group in groups.values() if len(group) > 1 for variant in group for row in variant.rows]
        varied = {name: unit for name, unit in self.varied.items() if name == key or name not in self.varied_alone}
        return replace(self, varied=varied, rows=rows, varied_alone=[])

    def label(self, key: str, value: Any) -> str:
        """A varied value for people to read: "200 ms"."""
        if value is None:
            return {BIT_RATE: "unlimited", SPANS: "equal groups"}.get(key, "default")
        if not isinstance(value, float):
            return str(value).lower() if isinstance(value, bool) else str(value)
        if self.varied[key] == "As":
            return show(value / 3600, "Ah", 4)
        if {"loss", "burst_loss", "gain_error", "soc", "balanced_within_soc"} & {*key.split(".")}:
            return f"{100 * value:.4g} %"
        return show(value, self.varied[key], 4)

    def settings(self, values: dict[str, Any]) -> str:
        """Several keys' values, each as `setting` gives it."""
        return ", ".join(self.setting(*pair) for pair in values.items())

    def setting(self, key: str, value: Any) -> str:
        """A value with its key, unless it is a name that speaks for itself. One with a comma is put in quotes."""
        if key in _SPEAK_FOR_THEMSELVES:
            return f'"{value}"' if key == "case" or "," in value else str(value)
        return f'{key} = "{value}"' if key == SPANS and value else f"{key} = {self.label(key, value)}"
