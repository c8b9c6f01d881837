"""The sentences of a verdict that are about protection."""

from collections.abc import Iterator

from packemu.plant.harm import EMPTY_WITHIN, LEAST_OVERRUN, MOST_OVERRUN
from packemu.results.facts import Summary, protects_on_readings
from packemu.results.wording import amount, counted, percent

IDEAL = (
    "Protection was ideal: it saw the true values at once, whatever the sensors and the network did. "
    "Add a [protection] table to let it act on readings."
)
_PAUSES = {
    "timeout": "a timeout",
    "max_temperature": "a reading that is too warm",
    "min_temperature": "a reading that is too cold",
}
"""The trips that stop both directions. A pack may well end its run with any other."""


def is_extrapolated(summary: Summary) -> bool:
    """Whether a cell was driven past an end of its curve."""
    return bool((summary.get("beyond_curve") or 0.0) > LEAST_OVERRUN)


def ended_by_harm(summary: Summary) -> bool:
    """Whether a cell went so far past its curve that the run ended."""
    return bool((summary.get("beyond_curve") or 0.0) > MOST_OVERRUN - EMPTY_WITHIN)


def early_end(summary: Summary) -> str:
    """A clause for such a run."""
    end = amount(summary["simulated_time_s"], "s", digits=3)
    return f"the run ended at {end}, with a cell {percent(MOST_OVERRUN)} past the end of its curve"


def doubts(summary: Summary) -> Iterator[str]:
    """Clauses for a first sentence that would otherwise hide what protection has cost."""
    if count := summary.get("false_trip_count"):
        yield f"{counted(count, 'false trip')} of protection cut the load"
    if cause := _PAUSES.get(summary.get("final_trip") or ""):
        yield f"at the end, protection is still tripped by {cause}"


def _trips(summary: Summary) -> str:
    count, false = summary["trip_count"], summary["false_trip_count"]
    if not count:
        return "Protection acted on readings, and never cut the load."
    first = next((cut for cut in summary["load_cuts"] if "cause" in cut), None)
    text = f"Protection acted on readings, and {counted(count, 'trip')} cut the load."
    if false:
        which = "It was" if count == 1 else f"Of those, {false:,} {'was' if false == 1 else 'were'}"
        text += f" {which} false, since no cell was at the limit."
    if first is not None:
        text += f" The first cut came at {amount(first['time_s'], 's', digits=3)}, because {first['reason']}."
    return text


def what_it_did(summary: Summary) -> str:
    """What protection saw, how often it cut the load, and whether it was in time."""
    if not protects_on_readings(summary):
        return IDEAL
    if summary["tripped_before_harm"] is None:
        return _trips(summary)
    if summary["tripped_before_harm"]:
        return f"{_trips(summary)} Protection had tripped when the first harm came, but that did not prevent it."
    return f"{_trips(summary)} Protection had not tripped when the first harm came."
