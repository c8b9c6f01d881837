"""The sentences that say which values meet the conditions of `--require` in every seed."""

from collections.abc import Iterator, Sequence

from packemu.results.facts import OUTCOMES, is_battery
from packemu.results.measures import LOSS_TO_BALANCE, TIME
from packemu.results.verdict.balance import was_cut_short
from packemu.results.wording import counted, join, percent
from packemu.studies import axes
from packemu.studies.answer.phrases import in_context, name_values, rounded_value
from packemu.studies.answer.values import most_used_up
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant, count_outcomes


def requirement(table: RunTable) -> str:
    """The conditions, as the user wrote them."""
    return join([condition.text for condition in table.conditions])


def doubts_on_conditions(table: RunTable) -> Iterator[str]:
    """A sentence for each condition that cannot mean for these cells what it seems to."""
    finished = [run for run in table.runs if run["complete"]]
    for condition in table.conditions:
        if condition.name in ("time_to_balance_s", "energy_lost_to_balance_J") and any(map(is_battery, finished)):
            measure = (TIME if condition.name.startswith("time") else LOSS_TO_BALANCE).name
            yield f"{condition.name} goes by voltage, which can hide a spread of charge. For batteries, use {measure}."
        elif finished and all(map(condition.does_not_apply, finished)):
            yield f"No run has a value for {condition.name}, so none can meet {condition.text}."


def meets(variant: Variant) -> bool:
    """Whether all of its seeds do."""
    return variant.meeting == len(variant.runs)


def _seeds_that_meet(variant: Variant) -> str:
    if len(variant.runs) == 1:
        return "the run does not meet it"
    return f"{variant.meeting} of {len(variant.runs)} seeds meet{'s' * (variant.meeting == 1)} it"


def _why_not_sure(table: RunTable, variants: Sequence[Variant]) -> str:
    """A sentence if these variants may fall short only because their runs failed or were too short."""
    for variant in variants:
        short = [run for run in variant.runs if not run["meets"]]
        if not any(run["complete"] for run in short):
            return " Runs failed there, so nothing is known of them."
        may_get_there = (
            was_cut_short(run) and not any(condition.is_out_of_reach(run) for condition in table.conditions)
            for run in short
        )
        if all(may_get_there):
            return (
                " The balancer was still at work, so the cause may be only the end of the run. Try a longer duration."
            )
    return ""


def _reservation(variants: Sequence[Variant]) -> str:
    """A clause on what is wrong with runs that meet the conditions, and that the user did not ask about."""
    outcomes = count_outcomes(run for variant in variants for run in variant.runs)
    wrongs = [
        f"{counted(outcomes[name], 'run')} {OUTCOMES[name]}" for name in ("harmed", "oscillating") if name in outcomes
    ]
    if share := max(map(most_used_up, variants), default=0.0):
        wrongs.append(f"balancing used up as much as {percent(share, 2)} of the pack's energy")
    return f", although where it is met {join(wrongs)}" if wrongs else ""


def _superlative(table: RunTable, key: str) -> str:
    if key == axes.SENSOR_COUNT:
        return "the fewest sensors that meet {} in every seed are"
    word = "lowest" if key == axes.BIT_RATE else "longest" if table.varied[key] == "s" else "largest"
    return f"the {word} {key} that meets {{}} in every seed is"


def _limit(table: RunTable, along: Slice, key: str) -> str:
    """For a key whose variants run from the easy end to the hard one, of which some meet the conditions."""
    last = max(place for place, variant in enumerate(along.variants) if meets(variant))
    limit, harder = along.variants[last], along.variants[last + 1 :]
    clause = f"{_superlative(table, key).format(requirement(table))} {table.label(key, limit.values[key])}"
    if as_run := rounded_value(along, limit):
        clause += f", which ran as {table.label(key, as_run)}"
    if easier := [variant for variant in along.variants[:last] if not meets(variant)]:
        clause += f", but that is no safe limit, since it is not met with {name_values(table, along, easier)}"
        if first_gap := along.variants.index(easier[0]):
            clause += f" (every value as far as {table.label(key, along.variants[first_gap - 1].values[key])} meets it)"
    clause += _reservation([limit])
    if not harder:
        return in_context(table, along, f"{clause}, {'and' if easier else 'but'} that is only the end of the grid")
    beyond = f" With {name_values(table, along, harder[:1])}, {_seeds_that_meet(harder[0])}."
    return in_context(table, along, clause) + beyond + _why_not_sure(table, harder[:1])


def what_meets(table: RunTable, along: Slice) -> str:
    """The hardest value of the key that meets the conditions, or else all the values that do."""
    passing = [variant for variant in along.variants if meets(variant)]
    failing = [variant for variant in along.variants if not meets(variant)]
    if along.key is None:
        clause = f"{_seeds_that_meet(failing[0]).removesuffix(' it')}" if failing else "every seed meets"
        clause += f" {requirement(table)}{_reservation(passing)}"
        return in_context(table, along, clause) + _why_not_sure(table, failing)
    if not passing:
        clause = f"no value of {along.key} meets {requirement(table)} in every seed"
        return in_context(table, along, clause) + _why_not_sure(table, failing)
    if along.is_numeric and axes.has_easy_end(along.key):
        return _limit(table, along, along.key)
    clause = f"every seed meets {requirement(table)} with {name_values(table, along, passing)}"
    if failing:
        clause += f", but not with {name_values(table, along, failing, with_key=False)}"
    text = in_context(table, along, clause + _reservation(passing)) + _why_not_sure(table, failing)
    ends = [variant for variant in (along.variants[0], along.variants[-1]) if along.is_numeric and meets(variant)]
    if ends:
        text += f" At {name_values(table, along, ends, with_key=False)}, that is only the end of the grid."
    return text
