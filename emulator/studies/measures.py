"""The measures by which a sweep's runs are compared, and which of them suit its cells and its network."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from packemu.core.units import HOUR, show
from packemu.studies.variants import Row, Statistic, Variant, is_judged_on_charge, outcome, time_to_balance

NOT_BALANCED = "not balanced"


@dataclass(frozen=True)
class Measure:
    """One number of a run."""

    name: str
    """In a study's `measures`, and the name of its figure."""
    title: str
    unit: str
    caption: str
    read: Callable[[Row], float | None]
    more_is_better: bool = False
    so_far: Callable[[Row], float | None] | None = None
    """For a measure that only a balanced run has: what any other run had used when it ended."""

    def value(self, row: Row) -> float | None:
        """Infinity if the measure needs a balanced run, and this one is not."""
        value = self.read(row)
        return math.inf if value is None and self.so_far else value

    def bounds(self, row: Row) -> tuple[float, float] | None:
        """The least and the most that it can be. A run that was cut short might have balanced at any later time."""
        value = self.value(row)
        if value == math.inf and self.so_far and outcome(row) not in ("stalled", "diverged"):
            return self.so_far(row) or 0.0, math.inf
        return None if value is None else (value, value)

    def statistic(self, variant: Variant) -> Statistic | None:
        """Over the seeds that did not fail. None if none has this measure."""
        return Statistic.of(map(self.value, variant.finished))

    def show(self, value: float) -> str:
        """A value for people to read."""
        if math.isinf(value):
            return NOT_BALANCED
        if self.unit == "s" and 1000 <= value < HOUR:
            return f"{value / 60:.3g} min"
        if self.unit == "%":
            return f"{value:.{4 if value >= 10 else 3}g} %"
        return show(value, self.unit, 4 if self.more_is_better else 3) if self.unit else f"{value:,.0f}"

    def in_words(self, variant: Variant) -> tuple[str, str]:
        """The median, and the range over the seeds if there is one."""
        if (found := self.statistic(variant)) is None:
            return "–", ""
        least, most = self.show(found.least), self.show(found.most)
        return self.show(found.median), "" if least == most else f"{least} to {most}"


def _column(name: str, factor: float = 1.0) -> Callable[[Row], float | None]:
    return lambda row: None if row.get(name) is None else row[name] * factor


def _usable_percent(when: str) -> Callable[[Row], float | None]:
    def read(row: Row) -> float | None:
        possible = row.get(f"{when}_possible_capacity_Ah")
        return 100 * row[f"{when}_usable_capacity_Ah"] / possible if possible else None

    return read


USABLE = Measure(
    "usable-capacity",
    "Usable capacity",
    "%",
    "At the end of the run, as a share of what the pack could give if it were perfectly balanced.",
    _usable_percent("final"),
    more_is_better=True,
)
INITIAL_USABLE = replace(USABLE, read=_usable_percent("initial"))
TIME = Measure(
    "time-to-balance",
    "Time to balance",
    "s",
    "Until the spread of voltage stays within its limit. A seed that has not balanced counts as the slowest.",
    time_to_balance,
    so_far=_column("simulated_time_s"),
)
SOC_TIME = replace(TIME, caption=TIME.caption.replace("of voltage", "of charge, or the capacity that is not usable,"))
SOC_SPREAD = Measure(
    "soc-spread",
    "Spread of charge",
    "%",
    "The highest state of charge less the lowest, at the end of the run.",
    _column("final_soc_spread", 100),
)
LOSS = Measure(
    "energy-lost",
    "Energy lost",
    "J",
    "By balancing, over the whole run, whether or not the pack balanced.",
    _column("energy_lost_J"),
)
LOSS_WH = replace(LOSS, unit="Wh", read=_column("energy_lost_J", 1 / 3600))
LOSS_TO_BALANCE = Measure(
    "energy-lost-to-balance",
    "Energy lost to balance",
    "J",
    "A seed that has not balanced counts as the costliest.",
    _column("energy_lost_to_balance_J"),
    so_far=LOSS.read,
)
LOSS_TO_SOC_BALANCE = replace(
    LOSS_TO_BALANCE, unit="Wh", read=_column("energy_lost_to_soc_balance_J", 1 / 3600), so_far=LOSS_WH.read
)
DELIVERED = Measure(
    "energy-delivered",
    "Energy delivered",
    "Wh",
    "To the load, over the whole run.",
    _column("discharged_Wh"),
    more_is_better=True,
)
LAST_CYCLE = replace(
    DELIVERED,
    name="last-cycle",
    title="Energy of the last cycle",
    caption="Delivered to the load in the last whole cycle.",
    read=_column("last_cycle_discharged_Wh"),
)
RIPPLE = Measure(
    "ripple",
    "Ripple",
    "V",
    "The largest spread of voltage in the last tenth of the duration, or the final one if the run stopped sooner.",
    _column("ripple_V"),
)
PEAK = Measure(
    "peak-current", "Peak current", "A", "The largest current in any part of the circuit.", _column("peak_current_A")
)
MESSAGES = Measure("messages", "Message count", "", "Sent by all agents over the whole run.", _column("messages_sent"))
BUS_LOAD = Measure(
    "bus-load", "Bus load", "%", "The traffic offered, as a share of the bit rate.", _column("bus_load", 100)
)
READING_AGE = Measure(
    "reading-age",
    "Reading age",
    "s",
    "The mean age of the newest reading that an agent holds of a neighbour.",
    _column("mean_reading_age_s"),
)

_BATTERY = (USABLE, SOC_TIME, SOC_SPREAD, LOSS_WH, DELIVERED, LAST_CYCLE, LOSS_TO_SOC_BALANCE, RIPPLE, PEAK)
_CAPACITOR = (TIME, LOSS_TO_BALANCE, LOSS, RIPPLE, PEAK)
TRAFFIC = (MESSAGES, BUS_LOAD, READING_AGE)
MEASURE_NAMES = sorted({measure.name for measure in (*_BATTERY, *_CAPACITOR, *TRAFFIC)})


def traffic_matters(measure: Measure, variants: Sequence[Variant]) -> bool:
    """Whether it differs by a tenth between variants of one pack, or the bus is half full.

    A run that only lasts longer, or only has more modules, does not count as sending more.
    """

    def level(row: Row) -> float | None:
        value = measure.value(row)
        if measure is MESSAGES and value is not None:
            return value / (row["simulated_time_s"] * row["module_count"]) if row["simulated_time_s"] else None
        return value

    packs: dict[str | None, list[float]] = {}
    for variant in variants:
        if found := Statistic.of(map(level, variant.finished)):
            packs.setdefault(variant.values.get("pack"), []).append(found.median)
    return any(max(at) > 1.1 * min(at) or (measure is BUS_LOAD and max(at) > 50) for at in packs.values())


def shown_measures(variants: Sequence[Variant], wanted: Sequence[str]) -> list[Measure]:
    """Those that suit the cells and that some run has, with the `wanted` ones first."""
    rows = [row for variant in variants for row in variant.finished]
    suited: Sequence[Measure] = _BATTERY if any(map(is_judged_on_charge, rows)) else _CAPACITOR
    if any(outcome(row) == "balanced" and LOSS_TO_SOC_BALANCE.read(row) is None for row in rows):
        suited = tuple(one for one in suited if one is not LOSS_TO_SOC_BALANCE)  # unequal cells have no such figure
    traffic = [measure for measure in TRAFFIC if measure.name in wanted or traffic_matters(measure, variants)]
    found = [
        measure
        for measure in (*suited, *traffic)
        if any(measure.value(row) not in ((None, 0) if measure in (DELIVERED, LAST_CYCLE) else (None,)) for row in rows)
    ]
    return sorted(found, key=lambda measure: wanted.index(measure.name) if measure.name in wanted else len(wanted))


def judged_measures(shown: Sequence[Measure], wanted: Sequence[str]) -> list[Measure]:
    """Those on which findings are made: the `wanted` ones, or else capacity, time, loss and energy delivered."""
    usual = (USABLE, SOC_TIME, TIME, LOSS_WH, LOSS_TO_BALANCE, DELIVERED)
    return [one for one in shown if one.name in wanted] or [one for one in shown if one in usual]
