"""The sentences that keep a sweep's values from being misread."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from packemu.agents.controllers import BUILT_IN
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.measures import BUS_LOAD, PEAK
from packemu.results.verdict.balance import stopped_at_balance, was_cut_short
from packemu.results.verdict.distrust import causes_of_trouble
from packemu.results.verdict.harm import first_harm, name_faults
from packemu.results.wording import amount, counted, join, numbered
from packemu.studies import axes
from packemu.studies.answer.phrases import grouped, in_context, name_values, name_variants, rounded_value
from packemu.studies.table import RunTable, Slice
from packemu.studies.variants import Variant

_PHYSICAL_RESULT = ("final_voltage_V", "final_soc", "energy_lost_J", "simulated_time_s", "outcome")
_MAY_ALSO_DIFFER = {
    "sensor_count": ("number of sensors", (axes.SENSOR_COUNT, "sensors.cells_per_sensor")),
    "controller_type": ("controller", ("controller.type", axes.CASE)),
    "tick_s": ("tick", ("controller.period",)),
    "cell_count": ("number of cells", ("cells.count",)),
}
"""A summary's key, its name, and the varied keys with which a difference in it goes without saying."""
EQUAL_CURRENT_RATIO = 1.1
"""Peak currents within this ratio count as equal. Seeds and sensor noise move a peak by several percent."""


def bad_news(runs: Sequence[Summary]) -> list[str]:
    """A clause that counts the runs for each kind of bad news that there is."""
    counts = {
        "harmed a cell": sum(bool(run.get("harm")) for run in runs),
        "ended worse than with no balancer": sum(map(facts.is_below_no_balancer, runs)),
        "delivered less energy than with no balancer": sum(map(facts.delivered_less_than_no_balancer, runs)),
        "failed": sum(not run["complete"] for run in runs),
    }
    return [f"{count} {news}" for news, count in counts.items() if count]


def alarm(table: RunTable) -> str:
    """How many runs were harmed, did worse than no balancer or failed, and with which values."""
    if not (news := bad_news(table.runs)):
        return ""
    sentences = [f"Of {counted(len(table.runs), 'run')}, {join(news)}."]
    has_choice = len(table.variants) > 1
    if harmed := [one for one in table.variants if any(run.get("harm") for run in one.runs)]:
        first = min((run for one in harmed for run in one.runs if run.get("harm")), key=_time_of_harm)
        sentences += [f"The harm came with {name_variants(table, harmed)}."] if has_choice else []
        sentences.append(f"At the earliest, {first_harm(first)}.")
    if has_choice and (worse := [one for one in table.variants if any(map(facts.is_below_no_balancer, one.runs))]):
        sentences.append(f"The balancer did worse than none with {name_variants(table, worse)}.")
    return " ".join(sentences)


def _time_of_harm(run: Summary) -> float:
    return float(run["harm"][0]["time_s"])


def _result(table: RunTable, variant: Variant) -> str:
    """The same for variants that ended in exactly the same state, with the same judged values, in every seed."""
    if len(variant.finished) < len(variant.runs):
        return repr(variant.values)
    states = [run.get(name) for run in variant.runs for name in _PHYSICAL_RESULT]
    return repr([states, [measure.value(run) for run in variant.runs for measure in table.judged_measures]])


def _why_no_effect(along: Slice) -> str:
    """The reason why the key cannot affect these runs' controller, if one is known."""
    names = {run["controller_type"] for run in along.runs}
    if along.key is None or len(names) > 1 or along.key.partition(".")[0] not in ("network", "sensors"):
        return ""
    name, is_of_network = names.pop(), along.key.startswith("network.")
    if name == "none":
        return 'the controller "none", which never balances'
    if not along.runs[0]["sensor_count"]:
        return f"the controller {name}, which has no sensors and hears no neighbour"
    if is_of_network and all(run.get("module_count") == 1 for run in along.runs):
        return "a pack of one module, which has no links"
    is_deaf = any(controller.name == name and not controller.uses_neighbors for controller in BUILT_IN)
    has_no_links = not any(run["messages_sent"] for run in along.runs)
    return f"the controller {name}, which hears no neighbour" if is_of_network and (is_deaf or has_no_links) else ""


def all_came_to_the_same(table: RunTable, along: Slice) -> bool:
    """Whether every value of the key gave exactly the same result."""
    return along.key is not None and len({_result(table, variant) for variant in along.variants}) == 1


def no_effect(table: RunTable, along: Slice) -> str:
    """A sentence if every value came to the same, with the reason if one is known."""
    if along.key is None or not all_came_to_the_same(table, along):
        return ""
    nothing = "so the sweep shows nothing about it"
    if reason := _why_no_effect(along):
        return in_context(table, along, f"{along.key} cannot affect {reason}, {nothing}")
    if len({rounded_value(along, one) or one.values[along.key] for one in along.variants}) == 1:
        return ""  # `rounding` says why
    if not along.is_numeric:
        return in_context(table, along, f"every choice of {along.key} gave exactly the same result")
    return in_context(table, along, f"{along.key} had no effect: every value gave exactly the same result")


def rounding(table: RunTable, along: Slice) -> Iterator[str]:
    """A sentence for each time as which other values of the key ran."""
    if (key := along.key) is None:
        return
    for time in dict.fromkeys(filter(None, (rounded_value(along, variant) for variant in along.variants))):
        same = [one for one in along.variants if (rounded_value(along, one) or one.values[key]) == time]
        ran = "ran as the same value," if len(same) > 1 else "ran as"
        tick = amount(same[0].runs[0].get("tick_s"), "s", "the run")
        clause = f"{name_values(table, along, same)} {ran} {amount(time, 's')}, because times are rounded up to ticks"
        yield in_context(table, along, f"{clause} of {tick}") + " Shorter times need a shorter controller.period."


def equal_results(table: RunTable, along: Slice) -> Iterator[str]:
    """A sentence for each group of some, but not all, of the values that gave exactly the same result."""
    for _, same in grouped(along, along.variants, partial(_result, table)):
        if 1 < len(same) < len(along.variants) and not any(rounded_value(along, variant) for variant in same):
            yield in_context(table, along, f"{name_values(table, along, same)} gave exactly the same result")


def other_differences(table: RunTable, along: Slice) -> Iterator[str]:
    """A sentence for each thing in which choices differ beside the key itself."""
    variants = [variant for variant in along.variants if variant.finished]
    for column, (name, obvious_with) in _MAY_ALSO_DIFFER.items():
        groups = grouped(along, variants, partial(_shown, column))
        if not along.is_numeric and along.key not in obvious_with and len(groups) > 1:
            listed = "; ".join(f"{value} with {name_values(table, along, same)}" for value, same in groups)
            yield in_context(table, along, f"the choices also differ in their {name}: {listed}")
    if along.key == "controller.type":
        yield from _unequal_currents(table, along, variants)


def _unequal_currents(table: RunTable, along: Slice, variants: Sequence[Variant]) -> Iterator[str]:
    """A controller may be faster only because it drives the same circuit harder."""
    peaks = {one: found.median for one in variants if (found := one.statistic(PEAK)) and found.median}
    if peaks and max(peaks.values()) > EQUAL_CURRENT_RATIO * min(peaks.values()):
        listed = "; ".join(f"{PEAK.show(peak)} with {name_values(table, along, [one])}" for one, peak in peaks.items())
        yield in_context(table, along, f"the controllers also differ in their peak current: {listed}")


def _shown(column: str, variant: Variant) -> str:
    value = variant.finished[0][column]
    return amount(value, "s") if column == "tick_s" else str(value)


def overload(table: RunTable, along: Slice) -> Iterator[str]:
    """A sentence if the bus is offered more than it can carry."""
    loads = {variant: variant.statistic(BUS_LOAD) for variant in along.variants}
    if overloaded := [variant for variant, load in loads.items() if load and load.median > 1]:
        names = name_values(table, along, overloaded)
        yield in_context(table, along, f"the bus is overloaded with {names}" if names else "the bus is overloaded")


def none_balanced(table: RunTable) -> str:
    """A sentence if no run balanced, which says whether the runs may only have been too short."""
    finished = [run for run in table.runs if run["complete"]]
    if any(facts.outcome(run) in ("balanced", "unjudged") for run in finished):
        return ""
    if finished and all(map(was_cut_short, finished)):
        longest = amount(max(run["simulated_time_s"] for run in finished), "s")
        which = "each" if len(finished) == len(table.runs) else "each complete run"
        return f"No run balanced within {longest}, but the balancer was still at work when {which} ended."
    return "No run balanced."


def stopped_early(table: RunTable) -> str:
    """A sentence if runs ended as soon as they were balanced, so that they may have ended in the trough of a swing."""
    if not (count := sum(map(stopped_at_balance, table.runs))):
        return ""
    return f"{counted(count, 'run')} ended as soon as the pack was balanced, which does not show that it stays so."


def faults_of_every_run(table: RunTable) -> str:
    """Their names, if all runs had the same ones."""
    listed = [facts.faults(run) for run in table.runs if run["complete"]]
    are_shared = listed and all(listed) and len(set(map(name_faults, listed))) == 1
    return name_faults(listed[0]) if are_shared else ""


def faults_and_suspects(table: RunTable) -> str:
    """Which faults only some runs had, which sensors the agents distrusted at the end, and why they fell back."""
    runs, sentences = [run for run in table.runs if run["complete"]], []

    def of_runs(count: int) -> str:
        return "every run" if count == len(runs) else f"{count} of {len(runs)} runs"

    faulty = [run for run in runs if facts.faults(run)]
    if faulty and not faults_of_every_run(table):
        some = "" if len({name_faults(facts.faults(run)) for run in faulty}) == 1 else "one or more of "
        named = name_faults([fault for run in faulty for fault in facts.faults(run)])
        sentences.append(f"In {of_runs(len(faulty))}, the pack had {some}{named}.")
    if suspects := Counter(sensor for run in runs for sensor in run.get("suspect_sensors") or ()):
        count = sum(bool(run.get("suspect_sensors")) for run in runs)
        some = "" if set(suspects.values()) == {count} else "one or more of "
        named = numbered("sensor", sorted(suspects))
        sentences.append(f"In {of_runs(count)}, the agents named {some}voltage {named} as suspect.")
    if count := sum(bool(run.get("suspect_current_sensor")) for run in runs):
        sentences.append(f"In {of_runs(count)}, the agents named the current sensor as suspect.")
    for cause, count in sorted(Counter(cause for run in runs for cause in causes_of_trouble(run)).items()):
        sentences.append(f"In {of_runs(count)}, agents fell back because {cause}.")
    return " ".join(sentences)
