"""The answer of the study `balancers`: which circuit is best on what, and whether a resistor is enough."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from packemu.plant.circuits import CIRCUITS
from packemu.plant.circuits.base import MOST_OVER_RATING
from packemu.results import facts, measures
from packemu.results.measures import Measure
from packemu.results.verdict.balance import was_cut_short
from packemu.results.verdict.harm import what_was_harmed
from packemu.results.wording import amount, join, sentence
from packemu.scenarios.rating import LEAST_SHARE
from packemu.studies import axes
from packemu.studies.balancer_cases import NO_BALANCER, RATING, SWITCHING_POWER
from packemu.studies.outcome_map import tile_of
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

RESISTOR = "passive"
ORDER = (NO_BALANCER, RESISTOR, *(name for name in CIRCUITS if name != RESISTOR))
SAME_SHARE = 0.005
"""Usable shares and gains of energy that are this close count as a tie. Seeds and sensor errors move them as much."""
SAME_RATIO = 1.05
"""The same for times and losses."""
ENOUGH_SHARE = 0.01
"""A balancer does the job if it is this close to the best one. A pack with 99 % usable counts as balanced."""
USUAL_BLEED_CURRENT = 0.1
"""In amperes. The heat that a small board can shed keeps most bleed resistors near this."""
MOSTLY = 0.5
"""A loss counts as one that comes only once if more than this share of it came before the pack was balanced."""
MOST_NAMED = 4
KINDS_OF_PARTS = {
    "switch_count": ("switch", "switches"),
    "diode_count": ("diode", "diodes"),
    "magnetic_count": ("magnetic", "magnetics"),
    "capacitor_count": ("capacitor", "capacitors"),
    "resistor_count": ("resistor", "resistors"),
}
"""By the key of the summary: the name of one, and of several."""


def _part_count(run: facts.Summary) -> int:
    return sum(run[kind] for kind in KINDS_OF_PARTS) if facts.has_balancer(run) else 0


ENERGY_GAINED = replace(
    measures.ENERGY_GAIN, title="Energy gained", read=lambda run: run.get("cycle_energy_gain_over_no_balancer")
)
PARTS = Measure("parts", "Parts", "", _part_count)
SENSORS = Measure("sensors", "Sensors", "", lambda run: run["sensor_count"] if facts.has_balancer(run) else 0)
IDLE_LOSS = Measure("idle-loss", "Idle draw", "J", lambda run: run["losses_J"].get("idle"))

HOW_IT_COMPARES = (
    "Most BMS boards are passive, and most active balancers that are sold for home batteries are a shuttle. "
    'Unless you set another, the controller was the one named "charge", and the capacitor circuits were always on. '
    "All circuits ran for the same time. The gains are over no balancer, which has no idle draw. "
    "Energy is compared over the cycles that both "
    "runs completed. Only circuits within 1 point of the best usable capacity and of the best energy count as gaining "
    "as much. Parts are those of the power stage."
)


@dataclass(frozen=True)
class Comparison:
    """The cases at one value of any other varied key."""

    context: str
    """Those values, or nothing."""
    cases: dict[str, Variant]
    """By name, in ORDER."""


def comparisons(table: RunTable) -> list[Comparison]:
    """One for each pack, and for each value of the user's own keys."""
    keys = [key for key in table.changing_keys if key != axes.CASE]
    contexts = [_context_of(case, keys) for case in table.variants]
    fullest = max(map(len, contexts), default=0)
    found = {}
    for context in (one for one in contexts if len(one) == fullest):
        fitting = [case for case in table.variants if _belongs_to(case, context)]
        cases = {name: case for name in ORDER for case in fitting if case.values[axes.CASE] == name}
        found[table.settings(context)] = Comparison(table.settings(context), cases)
    return list(found.values())


def _context_of(case: Variant, keys: Iterable[str]) -> dict[str, Any]:
    """Its values of those keys that its balancer has."""
    return {key: case.values[key] for key in keys if _has_key(case, key)}


def _has_key(case: Variant, key: str) -> bool:
    name = case.values[axes.CASE]
    if not key.startswith(("circuit.", "controller.")) or key == "controller.period":
        return True
    if name == NO_BALANCER or case.values[key] is None:
        return False
    return key != SWITCHING_POWER or CIRCUITS[name].has_only_conduction_losses


def _belongs_to(case: Variant, context: dict[str, Any]) -> bool:
    """A case that lacks a key belongs to the comparison at each of its values."""
    return all(context[key] == value for key, value in _context_of(case, context).items())


def columns(table: RunTable) -> list[Measure]:
    """The measures of the table and the picture."""
    finished = [run for run in table.runs if run["complete"]]
    listed = (measures.USABLE, ENERGY_GAINED, measures.LOSS, measures.TIME, PARTS, SENSORS)
    return [measure.suiting(finished) for measure in listed if measure.applies_to(finished)]


class _Judge:
    """Compares the circuits that finished every seed with no harm."""

    def __init__(self, comparison: Comparison) -> None:
        self._cases = comparison.cases
        self._sound = {name: case for name, case in self._cases.items() if _is_sound(case) and name != NO_BALANCER}
        self._runs = [run for case in self._sound.values() for run in case.runs]
        self._loss = measures.LOSS.suiting(self._runs)

    def sentence(self) -> str:
        """The whole answer, without its capital and its full stop."""
        if not self._sound:
            return "no circuit finished every seed without harm to a cell, so none can be recommended"
        rating = f"at a rating of {amount(self._runs[0]['rated_current_A'], 'A', digits=3)}"
        if unsound := [name for name in self._cases if name not in (*self._sound, NO_BALANCER)]:
            rating += f", and leaving out {join(unsound)}, where a run failed or a cell was harmed"
        if not any(self._gains(name) for name in self._sound):
            return f"{rating}, {self._nothing_gained()}"
        if not any(case.balanced for case in self._sound.values()):
            rating += f", no circuit balances the pack within {amount(self._runs[0]['simulated_time_s'], 's')}; so far"
        clauses = [*self._greatest_gains(), self._least_costs(), self._on_resistors()]
        return f"{rating}, {'; '.join(filter(None, clauses))}"

    def _median(self, name: str, measure: Measure) -> float | None:
        found = self._cases[name].statistic(measure)
        return None if found is None else found.median

    def _medians(self, names: Sequence[str], measure: Measure) -> dict[str, float]:
        medians = {name: self._median(name, measure) for name in names}
        return {name: value for name, value in medians.items() if value is not None and math.isfinite(value)}

    def _gains(self, name: str) -> bool:
        return any((self._median(name, gain) or 0.0) >= SAME_SHARE for gain in (measures.GAIN, ENERGY_GAINED))

    def _nothing_gained(self) -> str:
        little = "no circuit gains half a point of usable capacity or of energy over no balancer"
        run = self._runs[0]
        span = amount(run["simulated_time_s"], "s")
        alone = self._cases.get(NO_BALANCER)
        if alone and alone.balanced == len(alone.runs):
            return (
                f"{little}, because the pack is balanced without one; for these {span}, not even a resistor is needed"
            )
        return f"{little} within {span}, so this run cannot tell which is best, or whether a resistor is enough"

    def _behind_the_best(self, name: str, measure: Measure) -> float:
        """By the medians. It is 0 if no run has this measure."""
        medians = self._medians(list(self._sound), measure)
        return max(medians.values()) - medians[name] if name in medians else 0.0

    def _does_the_job(self, name: str) -> bool:
        gaps = (self._behind_the_best(name, measure) for measure in (measures.USABLE, ENERGY_GAINED))
        return self._gains(name) and max(gaps) <= ENOUGH_SHARE

    def _able(self) -> list[str]:
        """The circuits that gain about as much as the best."""
        return [name for name in self._sound if self._does_the_job(name)]

    def _best(self, names: Sequence[str], measure: Measure) -> tuple[list[str], str]:
        """Those that tie for the best median, and their value or its range. There are none if none has a value."""
        if not (medians := self._medians(names, measure)):
            return [], ""
        if measure.more_is_better:
            tied = [name for name, value in medians.items() if value >= max(medians.values()) - SAME_SHARE]
        else:
            tied = [name for name, value in medians.items() if value <= SAME_RATIO * min(medians.values())]
        ends = (extreme(medians[name] for name in tied) for extreme in (min, max))
        return tied, " to ".join(dict.fromkeys(map(measure.show, ends)))

    def _greatest_gains(self) -> Iterator[str]:
        everyone = list(self._sound)
        names, value = self._best(everyone, measures.USABLE)
        alone = self._median(NO_BALANCER, measures.USABLE) if NO_BALANCER in self._cases else None
        if alone is not None:
            value += f", against {measures.USABLE.show(alone)} with no balancer"
        yield f"{_subject(names, 'gives', 'give')} the most usable capacity ({value})"
        names, value = self._best(everyone, ENERGY_GAINED)
        greatest_gain = max(self._medians(everyone, ENERGY_GAINED).values(), default=0.0)
        if greatest_gain >= SAME_SHARE and len(names) < len(everyone):
            yield f"{_subject(names, 'delivers', 'deliver')} the most energy ({value})"

    def _least_costs(self) -> str:
        """A circuit that does little also loses little, so only those that do the job compete."""
        able = self._able()
        if len(able) < 2:
            return ""
        clauses = []
        for measure, of_one, of_many in (
            (measures.TIME, "balances soonest", "balance soonest"),
            (self._loss, "loses least", "lose least"),
        ):
            names, value = self._best(able, measure)
            clauses += [f"{_subject(names, of_one, of_many)} ({value})"] if names else []
        return f"of the {len(able)} that gain about as much, {join(clauses)}"

    def explanations(self) -> Iterator[str]:
        """Sentences on what the first one has no room for."""
        able = self._able()
        if 2 < len(able) < len(self._sound):
            yield f"The {len(able)} that gain about as much as the best are {join(able)}."
        if RESISTOR not in self._sound:
            return
        runs = self._cases[RESISTOR].runs
        if runs[0]["controller_type"] == "charge":
            yield 'These times are under the controller "charge". The voltage rule of most BMSs may take longer.'
        if (peak := max(run["peak_current_A"] for run in runs)) > 2 * USUAL_BLEED_CURRENT:
            yield (
                f"The resistor also draws {amount(peak, 'A', digits=2)}, which is far more than on a usual BMS board. "
                f"To see a usual one too, add --vary {RATING}={USUAL_BLEED_CURRENT:g}A,{peak:.2g}A "
                "and a longer duration."
            )
        by_then = self._medians([RESISTOR], measures.LOSS_TO_BALANCE.suiting(runs)).get(RESISTOR, 0.0)
        if by_then > MOSTLY * (self._median(RESISTOR, self._loss) or math.inf):
            yield f"Of the resistor's loss, {self._loss.show(by_then)} came only once, until the pack was balanced."

    def _on_resistors(self) -> str:
        if RESISTOR not in self._sound:
            runs = self._cases[RESISTOR].runs if RESISTOR in self._cases else []
            if harms := [run["harm"][0] for run in runs if run.get("harm")]:
                return f"with a plain resistor, {what_was_harmed(harms[0])}"
            return "a plain resistor cannot be judged, because it did not finish every seed"
        case = self._cases[RESISTOR]
        peak = max(run["peak_current_A"] for run in case.runs)
        is_smaller = 0 < peak < LEAST_SHARE * case.runs[0]["rated_current_A"]
        resistor = f"a plain resistor of only {amount(peak, 'A', digits=3)}" if is_smaller else "a plain resistor"
        heat = max(run["peak_current_A"] * run["highest_voltage_V"] for run in case.runs)
        costs = [
            f"a loss of {self._loss.show(self._median(RESISTOR, self._loss) or 0.0)}",
            f"up to {amount(heat, 'W', digits=2)} of heat in each resistor",
        ]
        shortfalls = join(list(self._shortfalls_of_resistors()))
        if not shortfalls and case.balanced < len(case.runs):
            return f"{resistor} does about as well as the best, but does not balance the pack in this time"
        if not shortfalls:
            return f"{resistor} is enough if you can accept {join(costs)}"
        if any(map(was_cut_short, case.runs)):
            return f"{resistor} is not enough in this time, since it leaves {shortfalls} than the best"
        return f"{resistor} is enough only if you can accept {shortfalls} than the best, {join(costs)}"

    def _shortfalls_of_resistors(self) -> Iterator[str]:
        """In its worst seed, against the best circuit on the same seed."""
        words = {measures.USABLE: "points less usable capacity", ENERGY_GAINED: "% less energy"}
        for measure, less in words.items():
            gaps = [self._gap_on_seed(run, measure) for run in self._cases[RESISTOR].runs]
            if max(gaps) > ENOUGH_SHARE:
                yield f"{'up to ' if len(gaps) > 1 else ''}{100 * max(gaps):.1f} {less}"

    def _gap_on_seed(self, run: facts.Summary, measure: Measure) -> float:
        if (own := measure.value(run)) is None:
            return 0.0
        return max(measure.value(other) or 0.0 for other in self._runs if other["seed"] == run["seed"]) - own


def _is_sound(case: Variant) -> bool:
    return all(run["complete"] and not run["harm"] for run in case.runs)


def _subject(names: Sequence[str], of_one: str, of_many: str) -> str:
    who = join(names) if len(names) <= MOST_NAMED else f"{len(names)} circuits"
    return f"{who} {of_one if len(names) == 1 else of_many}"


def sentences(table: RunTable) -> list[str]:
    """One for each comparison."""
    found = [(one.context, _Judge(one).sentence()) for one in comparisons(table)]
    is_by_rating = [key for key in table.changing_keys if key != axes.CASE] == [RATING]
    return [sentence(f"for {context}, {text}" if context and not is_by_rating else text) for context, text in found]


def explanation(table: RunTable) -> str:
    """Sentences that help to read the first one. With several comparisons, they would be too many."""
    found = comparisons(table)
    return " ".join(_Judge(found[0]).explanations()) if len(found) == 1 else ""


def over_the_rating(table: RunTable) -> str:
    """A sentence on the circuits whose parts would have to be larger than the others'."""
    peaks: dict[str, float] = {}
    for run in table.runs:
        if run["complete"] and run["peak_current_A"] > MOST_OVER_RATING * run["rated_current_A"]:
            peaks[run[axes.CASE]] = max(peaks.get(run[axes.CASE], 0.0), run["peak_current_A"])
    listed = join([f"{amount(peak, 'A', digits=3)} on {name}" for name, peak in peaks.items()])
    return f"The peak current was above the rating: {listed}. Such a circuit needs larger parts." if peaks else ""


def as_text(table: RunTable, *, with_kinds_of_parts: bool = True) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the table. A detail is on the line below its value."""
    shown = columns(table)
    rows = [
        [_title(one, name), _outcome(case), *(_entry(case, measure, with_kinds_of_parts) for measure in shown)]
        for one in comparisons(table)
        for name, case in one.cases.items()
    ]
    return ["Balancer", "Outcome", *(measure.title for measure in shown)], rows


def _outcome(case: Variant) -> str:
    """That of the worst seed."""
    tile = tile_of(case)
    return tile.ending if tile.seeds_agree else f"{tile.ending}\nin {tile.count_of_seeds} of {tile.all_seeds} seeds"


def _title(comparison: Comparison, name: str) -> str:
    return f"{name}\n{comparison.context}".strip()


def _entry(case: Variant, measure: Measure, with_kinds_of_parts: bool) -> str:
    median, worst = case.in_words(measure)
    details = [f"worst: {worst}"] if worst else []
    if measure.name == measures.LOSS.name:
        idle = IDLE_LOSS.suiting(case.finished)
        details += [f"idle: {idle.show(found.median)}"] if (found := case.statistic(idle)) and found.median else []
    if measure is PARTS and with_kinds_of_parts and case.finished and facts.has_balancer(run := case.finished[0]):
        details.append(", ".join(_kinds_of_parts(run)))
    return "\n".join([median, *details])


def _kinds_of_parts(run: facts.Summary) -> Iterator[str]:
    for key, (one, several) in KINDS_OF_PARTS.items():
        if count := run[key]:
            yield f"{count} {one if count == 1 else several}"
