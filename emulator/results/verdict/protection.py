"""The sentences of a verdict that are about protection."""

from collections.abc import Iterator

from packemu.plant.harm import LEAST_OVERRUN, MOST_OVERRUN, is_past_the_model
from packemu.results.facts import Summary, faults, protects_on_readings
from packemu.results.wording import amount, counted, percent

IDEAL = (
    "Protection was ideal: it saw the true values at once, whatever the sensors and the network did. "
    "Add a [protection] table to let it act on readings."
)
_PAUSES = {
    "timeout": "a timeout",
    "max_temperature": "the heat",
    "min_temperature": "the cold",
    "min_charge_temperature": "the cold",
}
"""A pack may well end its run at a voltage limit, so those trips are no news."""
STANDSTILL = 0.01
"""A load that may draw less than this share of what it wants is as good as stopped."""


def is_extrapolated(summary: Summary) -> bool:
    """Whether a cell was driven past an end of its curve."""
    return bool((summary.get("beyond_curve") or 0.0) > LEAST_OVERRUN)


def ended_by_harm(summary: Summary) -> bool:
    """Whether a cell went so far past its curve that the run ended."""
    return is_past_the_model(summary.get("beyond_curve") or 0.0)


def early_end(summary: Summary) -> str:
    """A clause for such a run."""
    end = amount(summary["simulated_time_s"], "s", digits=3)
    return f"the run ended at {end}, with a cell {percent(MOST_OVERRUN)} past the end of its curve"


def doubts(summary: Summary) -> Iterator[str]:
    """Clauses for a first sentence that would otherwise hide what protection has cost."""
    if not protects_on_readings(summary):
        return
    if count := summary["false_trip_count"]:
        yield f"protection cut the load {'once' if count == 1 else f'{count:,} times'} with no cell at its limit"
    if cause := _PAUSES.get(summary["final_trip"]):
        stopped = "charging" if summary["final_trip"] == "min_charge_temperature" else "the load"
        yield f"{cause} still stops {stopped}"
    elif summary["final_allowed_share"] < STANDSTILL:
        yield "a current limit has brought the load almost to a stop"


def _trips(summary: Summary) -> Iterator[str]:
    count, false = summary["trip_count"], summary["false_trip_count"]
    cuts = f"{counted(count, 'trip')} cut the load" if count else "never cut the load"
    yield f"Protection acted on readings, and {cuts}."
    if false:
        which = "that trip" if count == 1 else f"{false:,} of those"
        yield f"At {which}, no cell was at its limit."
    if first := next((cut for cut in summary["load_cuts"] if "cause" in cut), None):
        yield f"The first cut came at {amount(first['time_s'], 's', digits=3)}, because {first['reason']}."
    if summary["current_limited_s"]:
        yield f"Its current limits held the load back for {amount(summary['current_limited_s'], 's', digits=3)}."
    if summary["tripped_before_harm"]:
        yield "Protection had tripped when the first harm came, but that did not prevent it."
    elif summary["harm"]:
        yield "Protection had not tripped when the first harm came."


def what_it_did(summary: Summary) -> str:
    """What protection saw, how often it cut the load, and whether it was in time."""
    sentences = list(_trips(summary)) if protects_on_readings(summary) else [IDEAL]
    if any(fault["type"] == "contactor-welded" for fault in faults(summary)):
        sentences.insert(1, "It could not cut the load while the contactor was welded.")
    return " ".join(sentences)
