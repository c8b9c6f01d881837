"""Which measures suit a sweep's cells and its network."""

import statistics
from collections.abc import Sequence

from packemu.results import measures
from packemu.results.facts import Summary, is_battery, is_judged_on_charge, protects_on_readings
from packemu.results.measures import MEASURES, Measure
from packemu.studies.axes import PACK
from packemu.studies.variants import Variant

_JUDGED_ON_BATTERIES = (
    *(measures.USABLE, measures.GAIN, measures.TIME),
    *(measures.LOSS, measures.DELIVERED, measures.ENERGY_GAIN),
)
_ALSO_ON_BATTERIES = (measures.SOC_SPREAD, measures.LAST_CYCLE, measures.LOSS_TO_BALANCE)
_JUDGED_ON_CAPACITORS = (measures.TIME, measures.VOLTAGE_SPREAD, measures.LOSS)
_ALSO_ON_CAPACITORS = (measures.LOSS_TO_BALANCE,)
_ON_ANY_CELLS = (measures.RIPPLE, measures.PEAK)
_ON_PROTECTION = (measures.HIGHEST, measures.LOWEST, measures.FALSE_TRIPS)
TRAFFIC = (measures.MESSAGES, measures.BUS_LOAD, measures.READING_AGE)

LEAST_TRAFFIC_RATIO = 1.1
"""Traffic that differs less between variants is not what a sweep is about."""
BUSY_BUS = 0.5


def _traffic_matters(measure: Measure, variants: Sequence[Variant]) -> bool:
    """A run that only lasts longer, or only has more modules, does not count as sending more."""

    def level(run: Summary) -> float | None:
        value = measure.value(run)
        if measure is measures.MESSAGES and value is not None:
            return float(value / (run["simulated_time_s"] * run["module_count"])) if run["simulated_time_s"] else None
        return value

    packs: dict[str | None, list[float]] = {}
    for variant in variants:
        if levels := [value for value in map(level, variant.finished) if value is not None]:
            packs.setdefault(variant.values.get(PACK), []).append(statistics.median(levels))
    is_busy = measure is measures.BUS_LOAD and any(max(levels) > BUSY_BUS for levels in packs.values())
    return is_busy or any(max(levels) > LEAST_TRAFFIC_RATIO * min(levels) for levels in packs.values())


def shown_measures(variants: Sequence[Variant], wanted: Sequence[str]) -> list[Measure]:
    """Those that suit the cells and that some run has, with the `wanted` ones first."""
    runs = [run for variant in variants for run in variant.finished]
    suited = [MEASURES[name] for name in wanted]
    if any(map(is_judged_on_charge, runs)):
        suited += [*_JUDGED_ON_BATTERIES, *_ALSO_ON_BATTERIES]
    elif any(map(is_battery, runs)):
        suited += [measures.USABLE_AMPERE_HOURS, measures.SOC_SPREAD, measures.LOSS]
    if not all(map(is_battery, runs)):
        suited += [*_JUDGED_ON_CAPACITORS, *_ALSO_ON_CAPACITORS]
    if any(map(protects_on_readings, runs)):
        suited += _ON_PROTECTION
    suited += [*_ON_ANY_CELLS, *(measure for measure in TRAFFIC if _traffic_matters(measure, variants))]
    known = [measure for measure in dict.fromkeys(suited) if measure.applies_to(runs)]
    return [measure.suiting(runs) for measure in known]


def judged_measures(shown: Sequence[Measure], wanted: Sequence[str]) -> list[Measure]:
    """The `wanted` ones, or else capacity, time, loss, energy delivered, and what protection let happen."""
    judged = (measures.USABLE_AMPERE_HOURS, *_JUDGED_ON_BATTERIES, *_JUDGED_ON_CAPACITORS, *_ON_PROTECTION)
    usual = [measure.name for measure in judged]
    return [one for one in shown if one.name in wanted] or [one for one in shown if one.name in usual]
