"""The runs of the study for one pack, and what each trial came to."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from packemu.results.facts import Summary, is_harmed
from packemu.studies import axes
from packemu.studies.safety.trials import AS_GIVEN, AT_OUR_TICK, IDEAL, OFFSET
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

LABELS = (axes.TRIAL, axes.VALUE, axes.FAULT, axes.CASE)


def harmed_runs(variant: Variant) -> list[Summary]:
    """Also those that failed after the harm. The one with a weak cell is the last."""
    return [run for run in variant.runs if run.get("harm")]


def without_weak_cell(variant: Variant) -> Variant:
    """Only the seeds whose cells are as the scenario has them."""
    return Variant(variant.values, [run for run in variant.runs if not run["weak_cell"]])


def is_safe(variant: Variant) -> bool:
    """Whether every seed finished with no harm."""
    return all(run["complete"] and not is_harmed(run) for run in variant.runs)


def false_trips(variant: Variant) -> int:
    """The most in any seed."""
    return max((run["false_trip_count"] for run in variant.finished), default=0)


def past_window(run: Summary) -> float:
    """The volts by which any cell left the window. It is negative if all stayed inside."""
    low, high = run["window_V"]
    return float(max(run["highest_voltage_V"] - high, low - run["lowest_voltage_V"]))


@dataclass(frozen=True)
class PackResults:
    """`name` tells it from the other packs, and is empty if there are none."""

    name: str
    variants: list[Variant]

    def of_trial(self, trial: str) -> list[Variant]:
        """From the easy end to the hard one."""
        found = [variant for variant in self.variants if variant.values[axes.TRIAL] == trial]
        return sorted(found, key=lambda variant: axes.rank(trial, variant.values[axes.VALUE]))

    def offsets(self, sign: int) -> list[Variant]:
        """Those of one sign, the smallest first."""
        return [variant for variant in self.of_trial(OFFSET) if sign * variant.values[axes.VALUE] > 0]

    @property
    def as_given(self) -> Variant | None:
        """None if its runs have not ended, as for `ideal`."""
        return next(iter(self.of_trial(AS_GIVEN)), None)

    @property
    def ideal(self) -> Variant | None:
        """With an ideal bus and a sound sensor on each cell."""
        return next(iter(self.of_trial(IDEAL)), None)

    @property
    def reference(self) -> Variant | None:
        """The pack as given, at the tick of the settings and the faults."""
        return next(iter(self.of_trial(AT_OUR_TICK)), self.as_given)

    @property
    def is_sound(self) -> bool:
        """Whether the pack as given is safe."""
        return self.as_given is not None and is_safe(self.as_given)

    @property
    def is_harmed_when_ideal(self) -> bool:
        """Whether no bus and no sensors could make it safe."""
        return self.ideal is not None and bool(harmed_runs(self.ideal))

    @property
    def is_spoilt_by_tick(self) -> bool:
        """Whether the longer tick alone changes whether the pack as given is harmed."""
        given, reference = self.as_given, self.reference
        return given is not None and reference is not None and is_safe(given) != is_safe(reference)

    @property
    def settings(self) -> list[Variant]:
        """All that have no added fault."""
        first = (AS_GIVEN, AT_OUR_TICK, IDEAL)
        keys = sorted({variant.values[axes.TRIAL] for variant in self.variants} - {*first, axes.FAULT, OFFSET})
        return (
            [variant for key in (*first, *keys) for variant in self.of_trial(key)] + self.offsets(-1) + self.offsets(1)
        )

    @property
    def faults(self) -> list[Summary]:
        """The runs with an added fault."""
        return [run for variant in self.of_trial(axes.FAULT) for run in variant.runs]

    def harmful_faults(self) -> list[Summary]:
        """The worst run of each type that harmed a cell. Those that protection did not notice come first."""
        harmed = [run for run in self.faults if is_harmed(run)]
        worst: dict[str, Summary] = {}
        for run in sorted(harmed, key=lambda run: (run["tripped_before_harm"], -past_window(run))):
            worst.setdefault(run[axes.FAULT], run)
        return list(worst.values())

    def energy_cost(self, variant: Variant) -> tuple[float, float] | None:
        """The watt-hours less than with an ideal bus and sensors, and their share, in the costliest seed."""
        ideal = {run["seed"]: run["discharged_Wh"] for run in self.ideal.finished} if self.ideal else {}
        costs = [
            (1 - run["discharged_Wh"] / ideal[run["seed"]], ideal[run["seed"]] - run["discharged_Wh"])
            for run in variant.finished
            if ideal.get(run["seed"])
        ]
        return (max(costs)[1], max(costs)[0]) if costs else None

    def time_cost(self, variant: Variant) -> float:
        """The seconds by which the cycle took longer than with an ideal bus and sensors, between the medians."""
        if not (self.ideal and self.ideal.finished and variant.finished):
            return 0.0
        ours, ideal = (
            statistics.median(run["simulated_time_s"] for run in one.finished) for one in (variant, self.ideal)
        )
        return float(ours - ideal)


def packs_of(table: RunTable) -> Iterator[PackResults]:
    """One for each pack, and for each combination of any keys that the user has varied."""
    others = [key for key in table.changing_keys if key not in LABELS]
    groups: dict[str, list[Variant]] = {}
    for variant in table.variants:
        groups.setdefault(table.settings({key: variant.values[key] for key in others}), []).append(variant)
    return (PackResults(name, variants) for name, variants in groups.items())
