"""The one table of measures by which runs are shown and compared: in the terminal, in reports and in sweeps."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from packemu.core.units import HOUR
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.wording import amount, percent, percent_to_a_tenth

NOT_BALANCED = "not balanced"

Reader = Callable[[Summary], float | None]


@dataclass(frozen=True)
class Measure:
    """One number of a run."""

    name: str
    """In a study's `measures`, in `--require`, and as the name of its figure."""
    title: str
    unit: str
    """Of its values. "%" and "points" mark a share from 0 to 1, and "" a count."""
    read: Reader
    """Gives None for a run that does not have it."""
    caption: str = ""
    read_at_start: Reader | None = None
    more_is_better: bool = False
    needs_balance: bool = False
    """Whether only a run that has balanced has it."""
    zero_is_absent: bool = False
    """Whether it is 0 in a run to which it does not apply, such as one with no load."""
    text: Callable[[float], str] | None = None
    """Writes a value, where the unit's usual way does not suit."""

    def value(self, summary: Summary) -> float | None:
        """As `read`, but a run that did not balance counts as the slowest and the costliest: infinity."""
        could_balance = self.needs_balance and facts.outcome(summary) not in ("failed", "unjudged")
        return math.inf if could_balance and facts.time_to_balance(summary) is None else self.read(summary)

    def applies_to(self, summaries: Iterable[Summary]) -> bool:
        """Whether it is worth showing for any of these runs."""
        absent = (None, 0) if self.zero_is_absent else (None,)
        return any(self.value(summary) not in absent for summary in summaries)

    def show(self, value: float) -> str:
        """A value for people to read."""
        if math.isinf(value):
            return NOT_BALANCED
        if self.text is not None:
            return self.text(value)
        if self.unit == "%":
            return percent(value)
        return amount(value, self.unit, digits=4 if self.more_is_better else 3) if self.unit else f"{value:,.0f}"

    def of_run(self, summary: Summary) -> str:
        """A run's value for people to read, as "start → end" if it has both."""
        if (value := self.value(summary)) is None:
            return "–"
        start = self.read_at_start(summary) if self.read_at_start else None
        return self.show(value) if start is None else f"{self.show(start)} → {self.show(value)}"

    def suiting(self, summaries: Sequence[Summary]) -> "Measure":
        """The same measure, with energy in watt-hours if all these runs have battery cells."""
        if self.unit != "J":
            return self
        unit, size = energy_unit(*summaries)

        def in_that_unit(summary: Summary) -> float | None:
            return None if (joules := self.read(summary)) is None else joules / size

        return replace(self, unit=unit, read=in_that_unit)


def _key(name: str) -> Reader:
    return lambda summary: summary.get(name)


USABLE = Measure(
    "usable-capacity",
    "Usable capacity",
    "%",
    facts.usable_share,
    "At the end of the run, as a share of what the pack could give if it were perfectly balanced.",
    read_at_start=partial(facts.usable_share, when="initial"),
    more_is_better=True,
    text=percent_to_a_tenth,
)
USABLE_AMPERE_HOURS = Measure(
    "usable-ampere-hours",
    "Usable ampere-hours",
    "Ah",
    _key("final_usable_capacity_Ah"),
    "The usable capacity at the end of the run. It is what the pack could give after a full charge.",
    read_at_start=_key("initial_usable_capacity_Ah"),
    more_is_better=True,
)
GAIN = Measure(
    "gain",
    "Gain over no balancer",
    "points",
    _key("gain_over_no_balancer"),
    "The usable share at the end, less that of the same run with no balancer, in percentage points.",
    more_is_better=True,
    text=lambda share: f"{100 * share:+z.1f} points",
)
ENERGY_GAIN = Measure(
    "energy-gain",
    "Energy gain over no balancer",
    "%",
    _key("energy_gain_over_no_balancer"),
    "How much more energy the load got than in the same run with no balancer.",
    more_is_better=True,
    text=lambda share: f"{100 * share:+z.1f} %",
)
TIME = Measure(
    "time-to-balance",
    "Time to balance",
    "s",
    facts.time_to_balance,
    "From then on, the pack stays within its goal. A seed that has not balanced counts as the slowest.",
    needs_balance=True,
)
LEAST_TIME = Measure("least-time", "Least possible time, at rest", "s", _key("least_time_to_soc_balance_s"))
SOC_SPREAD = Measure(
    "soc-spread",
    "Spread of charge",
    "%",
    facts.soc_spread,
    "The highest state of charge less the lowest, at the end of the run.",
    read_at_start=partial(facts.soc_spread, when="initial"),
)
VOLTAGE_SPREAD = Measure(
    "voltage-spread",
    "Spread of voltage",
    "V",
    _key("final_spread_V"),
    "The highest voltage at rest less the lowest, at the end of the run.",
    read_at_start=_key("initial_spread_V"),
)
LOSS = Measure(
    "energy-lost",
    "Energy lost",
    "J",
    _key("energy_lost_J"),
    "By balancing, over the whole run, whether or not the pack balanced.",
)
LOSS_TO_BALANCE = Measure(
    "energy-lost-to-balance",
    "Energy lost to balance",
    "J",
    facts.loss_to_balance,
    "A seed that has not balanced counts as the costliest.",
    needs_balance=True,
)
MOVED = Measure("energy-moved", "Energy that balancing took from cells", "J", _key("energy_moved_J"))
DELIVERED = Measure(
    "energy-delivered",
    "Energy delivered",
    "Wh",
    _key("discharged_Wh"),
    "To the load, over the whole run.",
    more_is_better=True,
    zero_is_absent=True,
)
LAST_CYCLE = Measure(
    "last-cycle",
    "Energy of the last cycle",
    "Wh",
    _key("last_cycle_discharged_Wh"),
    "Delivered to the load in the last whole cycle.",
    zero_is_absent=True,
    more_is_better=True,
)
CYCLES = Measure("cycles", "Cycles completed", "", _key("cycle_count"), zero_is_absent=True)
RIPPLE = Measure(
    "ripple",
    "Largest spread near the end",
    "V",
    _key("ripple_V"),
    "The largest spread of voltage in the last tenth of the duration, or the final one if the run stopped sooner.",
)
PEAK = Measure(
    "peak-current",
    "Peak balancing current",
    "A",
    _key("peak_current_A"),
    "The largest current in any part of the circuit.",
)
_to_a_millivolt = partial(amount, unit="V")
HIGHEST = Measure("highest-voltage", "Highest cell voltage", "V", _key("highest_voltage_V"), text=_to_a_millivolt)
LOWEST = Measure(
    "lowest-voltage", "Lowest cell voltage", "V", _key("lowest_voltage_V"), more_is_better=True, text=_to_a_millivolt
)
ACTIVE_UNTIL = Measure("active-until", "Circuit active until", "s", _key("active_until_s"), zero_is_absent=True)
LOAD_CHARGE = Measure("load-charge", "Net charge to the load", "Ah", _key("load_charge_Ah"), zero_is_absent=True)
FIRST_CUT = Measure("first-cut", "Load first cut at", "s", _key("load_cut_s"), more_is_better=True)
FALSE_TRIPS = Measure(
    "false-trips", "False trips", "", _key("false_trip_count"), "Trips that cut the load with no cell at the limit."
)
SOC_ERROR = Measure("soc-error", "Worst error of an estimate, at the end", "%", _key("final_soc_error"))
MESSAGES = Measure("messages", "Message count", "", _key("messages_sent"), "Sent by all agents over the whole run.")
DROPPED = Measure("messages-lost", "Messages lost", "", _key("messages_dropped"))
BUS_LOAD = Measure("bus-load", "Bus load", "%", _key("bus_load"), "The traffic offered, as a share of the bit rate.")
READING_AGE = Measure(
    "reading-age",
    "Reading age on the links",
    "s",
    _key("mean_reading_age_s"),
    "The mean time since a neighbour sent its newest reading. It does not include the delay of the sensors.",
)

MEASURES = {
    measure.name: measure
    for measure in (
        *(USABLE, USABLE_AMPERE_HOURS, GAIN, ENERGY_GAIN),
        *(TIME, LEAST_TIME, SOC_SPREAD, VOLTAGE_SPREAD, RIPPLE),
        *(LOSS, LOSS_TO_BALANCE, MOVED, DELIVERED, LAST_CYCLE, CYCLES, LOAD_CHARGE, FIRST_CUT, FALSE_TRIPS),
        *(HIGHEST, LOWEST, PEAK, ACTIVE_UNTIL, SOC_ERROR),
        *(MESSAGES, DROPPED, BUS_LOAD, READING_AGE),
    )
}
"""By name, in the order of the verdict."""


def energy(summary: Summary, joules: float) -> str:
    """In watt-hours for battery cells, and in joules for capacitors."""
    unit, size = energy_unit(summary)
    return amount(joules / size, unit, digits=3)


def energy_unit(*summaries: Summary) -> tuple[str, float]:
    """The unit in which these runs' energies are shown, and its size in joules."""
    return ("Wh", HOUR) if all(map(facts.is_battery, summaries)) else ("J", 1.0)
