"""The answer of the study of safety, in sentences and as a table."""

from collections.abc import Iterator, Sequence

from packemu.results.facts import Summary, faults, is_harmed
from packemu.results.verdict import Tone
from packemu.results.verdict.harm import name_faults, what_was_harmed
from packemu.results.verdict.protection import is_extrapolated
from packemu.results.wording import amount, counted, join, percent, sentence
from packemu.studies import axes
from packemu.studies.answer.fault_cases import Case, name_types, replay_command
from packemu.studies.safety import trials
from packemu.studies.safety.results import PackResults, false_trips, harmed_runs, is_safe, packs_of, without_weak_cell
from packemu.studies.safety.weak_cell import LEAD
from packemu.studies.table import RunTable
from packemu.studies.variants import Variant

LIMITS_OF_THE_STUDY = (
    "Each limit is the last value of a coarse grid that is safe in every seed, with one thing changed at a time. "
    "Each fault lasts for the one cycle. The study faults shows what a fault does over the scenario's own duty."
)
HOPS_ON_A_BUS = (
    "The cause is not the bit rate: on any bus, each hop takes a whole tick. Shorten the tick, or set "
    'network.graph = "full" for a bus on which all modules hear each other.'
)
LEAST_COST = 5e-4
"""A smaller share of the energy would be shown as 0.0 %."""
LEAST_TIME_COST = 60.0

_PHRASES = {
    axes.NETWORK_DELAY: ("s", "a delay of {} on each link"),
    axes.SENSOR_DELAY: ("s", "readings that are {} late"),
    trials.LOSS: ("", "a loss of {} on each link"),
    axes.BIT_RATE: ("bit/s", "a bus of {}"),
    axes.SENSOR_COUNT: ("", "{}"),
    trials.OFFSET: ("V", "sensors that all read {}"),
    trials.NOISE: ("V", "noise of {}"),
}
"""By trial: the unit of its values, and how a sentence names one."""


def _value(variant: Variant) -> str:
    key, value = variant.values[axes.TRIAL], variant.values[axes.VALUE]
    if key == axes.SENSOR_COUNT:
        return counted(int(value), "voltage sensor")
    shown = axes.label(key, abs(float(value)), _PHRASES[key][0])
    return f"{shown} too {'low' if value < 0 else 'high'}" if key == trials.OFFSET else shown


def _phrase(variant: Variant) -> str:
    return _PHRASES[variant.values[axes.TRIAL]][1].format(_value(variant))


def _what_went_wrong(variant: Variant) -> str:
    if not (harmed := harmed_runs(variant)):
        return "a run failed, so nothing is known"
    harm = what_was_harmed(harmed[0]["harm"][0])
    return f"{harm} in the seed with a weak cell" if harmed[0]["weak_cell"] else harm


def _safe_part(variants: Sequence[Variant]) -> Sequence[Variant]:
    """Those before the first that is not safe."""
    return variants[: next((place for place, one in enumerate(variants) if not is_safe(one)), len(variants))]


def _limit(variants: Sequence[Variant]) -> str:
    """Sentences on one key, whose variants run from the easy end to the hard one."""
    if not variants:
        return ""
    if not (safe := _safe_part(variants)):
        return f"Already with {_phrase(variants[0])}, {_what_went_wrong(variants[0])}."
    text = f"No cell is harmed with {_phrase(safe[-1])}"
    if len(safe) == len(variants):
        tripping = next((variant for variant in safe if false_trips(variant)), None)
        trips = f", but false trips begin at {_value(tripping)}" if tripping else ""
        return f"{text}, which is the end of the grid{trips}."
    return f"{text}. With {_value(variants[len(safe)])}, {_what_went_wrong(variants[len(safe)])}."


def _limits(variants: Sequence[Variant]) -> str:
    """The same, and how much further the pack could go if it never had a weak cell."""
    as_it_is = _safe_part([without_weak_cell(variant) for variant in variants])
    if not len(_safe_part(variants)) < len(as_it_is) < len(variants):  # equal cells would seem to bear anything
        return _limit(variants)
    return f"{_limit(variants)} Without that cell, the pack bears {_value(as_it_is[-1])}."


def _range(variant: Variant) -> str:
    lowest = min(run["lowest_voltage_V"] for run in variant.finished)
    highest = max(run["highest_voltage_V"] for run in variant.finished)
    return f"{amount(lowest, 'V')} to {amount(highest, 'V')}"


def _fault_counts(pack: PackResults) -> str:
    harmed = [run for run in pack.faults if is_harmed(run)]
    unnoticed = sum(not run["tripped_before_harm"] for run in harmed)
    tried = counted(len(pack.faults), "single fault") + " at a weak cell"
    if not harmed:
        return f"none of {tried} does harm"
    verb = "does" if len(harmed) == 1 else "do"
    return f"{len(harmed)} of {tried} {verb} harm, {unnoticed or 'none'} of them before protection has noticed"


def _harmed_as_given(pack: PackResults, given: Variant) -> str:
    text = f"As it is, the pack is not safe in the test cycle: {_what_went_wrong(given)}."
    if own := [fault for run in without_weak_cell(given).runs[:1] for fault in faults(run)]:
        return f"{text} The scenario has {name_faults(own)}. To study the sound pack, add --set events=null."
    if pack.is_spoilt_by_tick:
        return text
    if pack.is_harmed_when_ideal:
        return (
            f"{text} A cell is also harmed with an ideal bus and ideal sensors, so first change the limits of "
            f"[protection], its debounce, the current or the tick of {amount(given.runs[0].get('tick_s'), 's')}."
        )
    return f"{text} An ideal bus and a sound sensor on each cell would prevent that." if pack.ideal else text


def _untested_end(given: Variant) -> str:
    """A clause if temperature held the load back, so that the cycle may not have reached the voltage limits."""
    causes = {cut.get("cause", "") for run in given.finished for cut in run["load_cuts"]}
    paused = sorted(cause for cause in causes if cause.endswith("temperature"))
    if not paused or causes >= {"max_voltage", "min_voltage"}:
        return ""
    return f"protection.{paused[0]} stopped the load, so the cycle did not test both voltage limits"


def _lead(pack: PackResults) -> str:
    """It is true and complete enough to be read alone."""
    if (given := pack.as_given) is None:
        return "The runs of the pack as it is have not ended."
    if harmed_runs(given):
        return _harmed_as_given(pack, given)
    if not is_safe(given):
        return f"The run of the pack as it is failed: {next(run['error'] for run in given.runs if run['error'])}"
    doubts = [
        _untested_end(given),
        f"protection has {counted(false_trips(given), 'false trip')}" if false_trips(given) else "",
        _fault_counts(pack) if any(map(is_harmed, pack.faults)) and not pack.is_spoilt_by_tick else "",
    ]
    but = f", but {join([doubt for doubt in doubts if doubt])}" if any(doubts) else ""
    return f"As it is, the pack comes through the test cycle unharmed, with its cells from {_range(given)}{but}."


def _on_the_tick(pack: PackResults) -> str:
    """Sentences for the first paragraph, if any run had a longer tick than the scenario's."""
    run = next(iter(pack.as_given.finished), None) if pack.as_given else None
    if run is None or run["study_tick_s"] == run["own_tick_s"]:
        return ""
    own, ours = amount(run["own_tick_s"], "s"), amount(run["study_tick_s"], "s")
    remedy = f"Add --set controller.period={run['own_tick_s']:g}s for a longer study at {own}."
    if run["tick_s"] != run["own_tick_s"]:
        first = f"That is at a tick of {amount(run['tick_s'], 's')} and not {own}, which may itself decide it."
    else:
        first = ""
    if pack.is_spoilt_by_tick:
        return f"{first} No limits are given, since a quick study needs a tick of {ours}, which changes that. {remedy}"
    if pack.is_harmed_when_ideal:
        return first
    return f"{first} The limits below are approximate, since they were found at a tick of {ours}. {remedy}"


def _on_each(pack: PackResults, *series: Sequence[Variant]) -> str:
    """In a pack that is harmed as it is, only the keys that can mend that have something to say."""
    return " ".join(_limits(variants) for variants in series if pack.is_sound or _safe_part(variants))


def _bus(pack: PackResults) -> str:
    if late := pack.of_trial(axes.SENSOR_DELAY):
        return f"The pack has one module, so it has no bus. {_on_each(pack, late)}"
    rates = pack.of_trial(axes.BIT_RATE)
    text = _on_each(pack, pack.of_trial(axes.NETWORK_DELAY), pack.of_trial(trials.LOSS), rates)
    if rates and harmed_runs(rates[0]) and pack.is_sound:
        return f"{text} {HOPS_ON_A_BUS}"
    return text


def _sensors(pack: PackResults) -> str:
    counts, noises = pack.of_trial(axes.SENSOR_COUNT), pack.of_trial(trials.NOISE)
    return _on_each(pack, counts, pack.offsets(-1), pack.offsets(1), noises)


def _cost(pack: PackResults, variant: Variant) -> str:
    """As in "3 false trips cost 80 Wh (0.6 %)"."""
    count, energy, time = false_trips(variant), pack.energy_cost(variant), pack.time_cost(variant)
    if energy is None:
        return f"it has {counted(count, 'false trip')}"
    (lost, share), ending = energy, "s" * (count == 1)
    cost = f"{amount(lost, 'Wh', digits=3)} ({percent(share, 2)})" if share >= LEAST_COST else "no energy"
    longer = f", and the cycle takes {amount(time, 's', digits=2)} longer" if time >= LEAST_TIME_COST else ""
    return f"{counted(count, 'false trip')} cost{ending} {cost}{longer}"


def _false_trips(pack: PackResults) -> str:
    """For each key, the first and the last value at which a pack that comes to no harm is tripped."""
    given, said = pack.as_given, []
    if given is not None and false_trips(given):
        return f"In the pack as it is, {_cost(pack, given)}."
    series = [pack.of_trial(key) for key in _PHRASES if key != trials.OFFSET] + [pack.offsets(-1), pack.offsets(1)]
    for variants in series:
        tripping = [variant for variant in variants if false_trips(variant) and is_safe(variant)]
        said += [f"With {_phrase(first)}, {_cost(pack, first)}." for first in tripping[:1]]
        said += [f"With {_value(last)}, {_cost(pack, last)}." for last in tripping[1:][-1:]]
    if not said:
        return "No setting that is safe trips the healthy pack."
    return " ".join(["As it is, the healthy pack has none in the cycle.", *said, "These are the worst seeds."])


def _faults(pack: PackResults) -> str:
    harmed = [run for run in pack.faults if is_harmed(run)]
    said = [sentence(_fault_counts(pack))]
    if unnoticed := [run for run in harmed if not run["tripped_before_harm"]]:
        said.append(f"Protection had not tripped when the harm came from {name_types(unnoticed)}.")
    if noticed := [run for run in harmed if run["tripped_before_harm"]]:
        said.append(f"It had tripped, but could not prevent the harm, under {name_types(noticed)}.")
    usual = false_trips(pack.reference) if pack.reference else 0
    harmful_types = {run[axes.FAULT] for run in harmed}
    harmless = [run for run in pack.faults if run["complete"] and run[axes.FAULT] not in harmful_types]
    if stopped := [run for run in harmless if run["false_trip_count"] and not usual]:
        said.append(f"It stopped the load before any cell was at a limit under {name_types(stopped)}.")
    if failed := [run for run in pack.faults if not run["complete"]]:
        said.append(f"Runs failed under {name_types(failed)}, so nothing is known of those.")
    return " ".join(said)


def _named(pack: PackResults, text: str) -> str:
    return f"{pack.name}: {text}" if pack.name and text else text


def paragraphs(table: RunTable) -> Iterator[str]:
    """Whether each pack is safe as it is, and then its bus, its sensors, its false trips and its faults."""
    packs = list(packs_of(table))
    yield " ".join(_named(pack, f"{_lead(pack)} {_on_the_tick(pack).strip()}".strip()) for pack in packs)
    for pack in packs:
        if pack.is_spoilt_by_tick or pack.is_harmed_when_ideal:
            continue  # its limits would say nothing of the bus or the sensors
        topics = {"Bus": _bus(pack), "Sensors": _sensors(pack), "False trips": _false_trips(pack)}
        topics["Faults"] = _faults(pack) if pack.is_sound and pack.faults else ""
        for topic, text in topics.items():
            if text.strip():
                yield f"{topic}{f' of {pack.name}' if pack.name else ''}: {' '.join(text.split())}"


def tone(table: RunTable) -> Tone:
    """The hard end of a grid is meant to do harm, so only the packs as they are make bad news."""
    packs = list(packs_of(table))
    if not all(pack.is_sound for pack in packs):
        return "bad"
    return "warning" if any(pack.harmful_faults() for pack in packs) else "plain"


def _the_test(run: Summary) -> Iterator[str]:
    """Sentences on the test cycle, from any run that has finished."""
    tick, own = amount(run["study_tick_s"], "s"), amount(run["own_tick_s"], "s")
    yield f"The test cycle {run['test_cycle']}, and only protection stops each step. Protection acts every {own}."
    yield (
        f"One seed has a weak cell: cell {run['added_weak_cell']}, which is as far from the contactor as any, "
        f"reaches each end {percent(LEAD)} before the others. The faults are tried at that cell."
    )
    if tick != own:
        yield (
            f"To save time, the settings and faults ran at a tick of {tick}, with links that make readings about as "
            f"old, and timeouts about as frequent, as at {own}."
        )
    if not run["had_protection"]:
        low, high = (amount(level, "V") for level in run["window_V"])
        yield f"The scenario has no [protection], so it trips at {low} and {high}, with no debounce or timeout."
    if run["timeout_s"]:
        yield f"With a longer delay or a slower bus, the timeout of {amount(run['timeout_s'], 's')} grows to fit."


def remarks(table: RunTable) -> Iterator[str]:
    """What was tested, and what the answer cannot show."""
    for pack in packs_of(table):
        if run := next((run for variant in pack.variants for run in variant.finished), None):
            yield _named(pack, " ".join(_the_test(run)))
    yield LIMITS_OF_THE_STUDY


def as_text(pack: PackResults) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table of the settings, with each value's worst seed."""

    def row(variant: Variant) -> list[str]:
        harmed, cost = f"{len(harmed_runs(variant))} of {len(variant.runs)}", pack.energy_cost(variant)
        if not variant.finished:
            return [variant.values[axes.CASE], harmed, "failed", "–", "–"]
        voltages = _range(variant) + ", extrapolated" * any(map(is_extrapolated, variant.finished))
        lost = f"{100 * cost[1]:z.1f} %" if cost and is_safe(variant) else "–"
        return [variant.values[axes.CASE], harmed, voltages, f"{false_trips(variant):,}", lost]

    header = [pack.name or "Setting", "Seeds harmed", "Cell voltages", "False trips", "Energy lost against ideal"]
    return header, [row(variant) for variant in pack.settings]


def case_of(table: RunTable, pack: PackResults, run: Summary) -> Case:
    """A run's fault or setting, what came of it, and the command that replays it."""
    if not run["complete"]:
        result = f"The run failed: {run['error']}"
    elif is_harmed(run):
        when = "although protection had tripped" if run["tripped_before_harm"] else "before protection had tripped"
        result = sentence(f"{what_was_harmed(run['harm'][0])}, {when}")
    else:
        false = f", and protection had {counted(run['false_trip_count'], 'false trip')}" * bool(run["false_trip_count"])
        result = f"No cell was harmed{false}."
    return Case(_named(pack, run[axes.CASE]), result, replay_command(table, run))


def worst_cases(table: RunTable) -> list[Case]:
    """One for each type of fault that harmed a cell of a pack that is otherwise safe."""
    packs = [pack for pack in packs_of(table) if pack.is_sound and not pack.is_spoilt_by_tick]
    return [case_of(table, pack, run) for pack in packs for run in pack.harmful_faults()]
