"""The answer of a map of stability: the longest stable delay for each value of the other keys."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from packemu.results import facts
from packemu.results.measures import energy
from packemu.results.wording import counted, join, percent, sentence
from packemu.studies import axes
from packemu.studies.answer import cautions
from packemu.studies.answer.phrases import rounded_value
from packemu.studies.answer.values import most_used_up
from packemu.studies.outcome_map import DYING_AWAY, STABLE, SWINGING_INSIDE, UNSTABLE, Tile, tile_of
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant

DELAYS_IN_A_SWING = 4
"""At its limit, a loop swings once in about this many delays."""
DRAINED = 0.5
"""Of the pack's energy. Swings shrink with the cells' voltage, so such a loss alone may bring them inside the goal."""
MEANING = (
    "A delay counts as stable if every seed ends balanced, with that delay and with every shorter one. "
    "Delays between those of the grid were not tried."
)
_WHAT_IT_DOES = {
    "harmed": "harms a cell",
    "diverged": "diverges",
    "oscillating": "oscillates",
    DYING_AWAY: "did not settle in time",
    "unfinished": "did not settle in time",
    "stalled": "stalls short of the goal",
    "failed": "failed to run",
}


@dataclass(frozen=True)
class Limit:
    """The variants that differ only in their delay, from the shortest delay to the longest."""

    along: Slice

    @property
    def stable(self) -> list[Variant]:
        """Those before the first at which a seed did not balance."""
        return list(itertools.takewhile(_is_balanced, self.along.variants))

    @property
    def beyond(self) -> list[Variant]:
        """The others."""
        return self.along.variants[len(self.stable) :]

    @property
    def next_tile(self) -> Tile | None:
        """That of the first delay which is not stable. None at the end of the grid."""
        return tile_of(self.beyond[0]) if self.beyond else None

    @property
    def is_found(self) -> bool:
        """Whether the next delay is known to be unstable."""
        return self.next_tile is not None and self.next_tile.ending in UNSTABLE


def _is_balanced(variant: Variant) -> bool:
    return tile_of(variant).ending in STABLE


def _is_close_to_stable(limit: Limit) -> bool:
    """Whether some seeds oscillate at the first unstable delay, while others balance."""
    tile = limit.next_tile
    return tile is not None and tile.ending == "oscillating" and limit.beyond[0].balanced > 0


def limits_of(table: RunTable, delay_key: str) -> list[Limit]:
    """One for each combination of the other keys."""
    others = [key for key in table.varied if key != delay_key]
    slices: dict[str, Slice] = {}
    for variant in table.variants:
        context = {key: variant.values[key] for key in others}
        slices.setdefault(repr(context), Slice(delay_key, [], context)).variants.append(variant)
    return [Limit(along) for along in slices.values()]


def _on_the_other_seeds(tile: Tile) -> str:
    return f", and {tile.others_not_balanced} more did not balance" if tile.others_not_balanced else ""


def _what_it_does(tile: Tile) -> str:
    seeds = "" if tile.seeds_agree else f" in {tile.count_of_seeds} of {tile.all_seeds} seeds"
    dying_away = ", but its swings were dying away" if tile.ending == DYING_AWAY else ""
    return f"{_WHAT_IT_DOES[tile.ending]}{seeds}{dying_away}{_on_the_other_seeds(tile)}"


class StabilityAnswer:
    """Puts the limits into one sentence, and follows it with what they cannot show."""

    def __init__(self, table: RunTable, delay_key: str) -> None:
        self._table, self._key = table, delay_key
        self._limits = limits_of(table, delay_key)

    def _delay(self, limit: Limit, variant: Variant) -> str:
        text = self._table.label(self._key, variant.values[self._key])
        as_run = rounded_value(limit.along, variant)
        return f"{text}, which ran as {self._table.label(self._key, as_run)}" if as_run else text

    def _has_no_effect(self, limit: Limit) -> bool:
        """Delays that all ran as the same one do not show that."""
        as_run = {rounded_value(limit.along, one) or one.values[self._key] for one in limit.along.variants}
        return len(as_run) > 1 and cautions.all_came_to_the_same(self._table, limit.along)

    def _doubts(self, limit: Limit) -> Iterator[str]:
        """Why the runs at the longest stable delay may be balanced without being stable."""
        variant = limit.stable[-1]
        delay = rounded_value(limit.along, variant) or variant.values[self._key] or 0.0
        times = [facts.time_to_balance(run) or 0.0 for run in variant.runs]
        stays = [run["simulated_time_s"] - time for run, time in zip(variant.runs, times, strict=True)]
        if any(run.get("peak_trend") == "rising" for run in variant.runs):
            yield "its imbalance was still growing inside the goal"
        elif any(map(facts.is_still_swinging, variant.runs)):
            yield "the cells were still swinging inside the goal"
        elif not any(times):
            yield "the pack was within its goal from the start"
        if min(stays) < DELAYS_IN_A_SWING * delay:
            yield "the run ended too soon to show that it stays balanced"
        if (share := most_used_up(variant)) > DRAINED:
            yield f"balancing used up {percent(share, 2)} of the pack's energy"

    def _clause(self, limit: Limit, subject: str) -> str:
        tile = limit.next_tile
        if self._has_no_effect(limit):
            ending = "balances" if tile is None else _what_it_does(tile)
            return f"the delay has no effect (the pack {ending} at every delay)"
        reason = "that is only the end of the grid"
        if tile is not None:
            which = "next" if limit.stable else "shortest"
            reason = f"the {which} delay, {self._delay(limit, limit.beyond[0])}, {_what_it_does(tile)}"
        if not limit.stable:
            verdict = "no delay is stable" if limit.is_found else "no delay is known to be stable"
            return f"{verdict} ({reason})"
        doubts = join(list(self._doubts(limit)))
        bound = "" if limit.is_found else "at least "
        doubt = f", although {doubts}" if doubts else ""
        return f"{subject} is {bound}{self._delay(limit, limit.stable[-1])}{doubt} ({reason})"

    def _first_sentence(self) -> str:
        clauses, subject = [], f"the longest stable {self._key}"
        for limit in self._limits:
            clause = self._clause(limit, subject)
            if clause.startswith(subject):
                subject = "it"
            context = self._table.settings(limit.along.context)
            clauses.append(f"with {context}, {clause}" if context else clause)
        text = "; ".join(clauses)
        if faults := cautions.faults_of_every_run(self._table):
            text = f"under {faults}, {text}"
        return sentence(text)

    def _on_a_delay_with_no_effect(self) -> Iterator[str]:
        yield cautions.no_effect(self._table, replace(self._limits[0].along, context={}))
        yield "So the map shows no limit of stability."
        if self._key == axes.NETWORK_DELAY:
            yield f"If the controller uses only its own sensors, delay those with --vary {axes.SENSOR_DELAY}=A,B,C."

    def _on_the_second_key(self) -> Iterator[str]:
        table = self._table
        others = [key for key in table.varied if key != self._key]
        if not others:
            yield "Only the delay was varied. Add a second key with --vary KEY=A,B,C."
        for key in others:
            slices = table.slices(key)
            if slices and all(cautions.all_came_to_the_same(table, along) for along in slices):
                yield f"{key} had no effect: at each delay, every value gave exactly the same result."

    def lead(self) -> str:
        """The first paragraph."""
        if all(map(self._has_no_effect, self._limits)):
            return " ".join(self._on_a_delay_with_no_effect())
        return " ".join([self._first_sentence(), *self._on_the_second_key()])

    def reservations(self) -> Iterator[str]:
        """Sentences on what the limits and the map may hide."""
        limits = self._limits
        endings = {limit.next_tile.ending for limit in limits if limit.next_tile}
        if endings & {"unfinished", DYING_AWAY}:
            yield "A run that did not settle in time is neither stable nor unstable. A longer duration may decide it."
        if swinging := [one for limit in limits for one in limit.stable if tile_of(one).ending == SWINGING_INSIDE]:
            yield "A longer duration shows whether swings inside the goal die away, or go on and drain the pack."
            costliest = max((run for one in swinging for run in one.runs), key=lambda run: run["energy_lost_J"])
            loss = energy(costliest, costliest["energy_lost_J"])
            yield f"Where the cells were still swinging, balancing lost up to {loss}."
        if any(map(_is_close_to_stable, limits)):
            yield "A delay at which only some seeds oscillate is close to the limit. A longer duration may move it."
        if "stalled" in endings:
            yield "A run that stalls is neither stable nor unstable: it came to rest outside its goal."
        if count := sum(_is_balanced(variant) for limit in limits for variant in limit.beyond):
            yield (
                f"The pack also balanced at {counted(count, 'point')} of the map beyond a delay at which it did not. "
                "Such a delay is no safe limit."
            )
        if count := sum(bool(rounded_value(limit.along, one)) for limit in limits for one in limit.along.variants):
            yield (
                f"Delays are rounded up to whole ticks, so {counted(count, 'point')} of the map ran with a longer "
                "delay than the axis shows."
            )
        if share := max((most_used_up(variant) for limit in limits for variant in limit.stable), default=0.0):
            yield f"In the stable runs, balancing used up as much as {percent(share, 2)} of the pack's energy."
        if any(facts.has_load(run) for run in self._table.runs if run["complete"]):
            yield "Swings that the load may explain do not count as oscillation, so also map the pack at rest."


def as_text(table: RunTable, delay_key: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of the map as a table, with a row for each delay."""

    def cell(limit: Limit, delay: float) -> str:
        for variant in limit.along.variants:
            if variant.values[delay_key] == delay:
                tile = tile_of(variant)
                seeds = f"{tile.count_of_seeds} of {tile.all_seeds}{_on_the_other_seeds(tile)}"
                return tile.ending if tile.seeds_agree else f"{tile.ending} ({seeds})"
        return "–"

    limits = limits_of(table, delay_key)
    header = [delay_key, *(table.settings(limit.along.context) or "outcome" for limit in limits)]
    delays = table.values_of(delay_key)
    return header, [[table.label(delay_key, delay), *(cell(limit, delay) for limit in limits)] for delay in delays]
