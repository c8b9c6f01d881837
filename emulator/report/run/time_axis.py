"""A run's time axis: its unit, and the events, load cuts and harm that are marked on it."""

from dataclasses import replace
from typing import NamedTuple

from packemu.core.units import DAY, HOUR, YEAR
from packemu.report.drawing.charts import COLORS, Moment, TimeAxis
from packemu.report.drawing.vega import ALARM
from packemu.results.facts import Summary
from packemu.results.verdict.harm import what_was_harmed

MOST_NUMBERED_EVENTS = 20
LABEL_SHARE = 1 / 25
"""Of the axis. Labels that are closer than this would touch in a narrow window."""
_EVENTS, _CUTS = "Grey lines are events.", "Vertical red lines are load cuts."
_IN_GREY = {_EVENTS: "Dashed vertical lines are events.", _CUTS: "Solid vertical lines are load cuts."}


class TimeUnit(NamedTuple):
    """The unit of a time axis."""

    name: str
    seconds: float

    @classmethod
    def suiting(cls, duration: float) -> "TimeUnit":
        """The unit in which a run of this many seconds is easiest to read."""
        units = (("years", YEAR, 2), ("days", DAY, 4), ("h", HOUR, 1))
        return next((cls(name, size) for name, size, fewest in units if duration > fewest * size), cls("s", 1.0))


def _with_harm(moments: list[Moment], at: float, end: float) -> list[Moment]:
    """Harm often comes soon after its fault. Its label then takes in the fault's number, which it would cover."""
    near = [moment for moment in moments if moment.label and abs(moment.at - at) < LABEL_SHARE * end]
    label = ", ".join([*(moment.label for moment in near), "harm"])
    others = [replace(moment, label="") if moment in near else moment for moment in moments]
    return [*others, Moment(at, label, color=COLORS[4])]


def run_timeline(summary: Summary, end: float, unit: TimeUnit) -> TimeAxis:
    """`end` is in the `unit`. Events carry the numbers of their table, and those too close to label apart share one."""
    events, size = summary["events"], unit.seconds
    numbered = len(events) <= MOST_NUMBERED_EVENTS
    groups: dict[int, int] = {}
    leader = 0
    for index, event in enumerate(events):
        if event["at_s"] - events[leader]["at_s"] > end * size * LABEL_SHARE:
            leader = index
        groups[leader] = index
    labels = {first: f"{first + 1}" + (f"–{last + 1}" if last > first else "") for first, last in groups.items()}
    moments = [
        Moment(
            event["at_s"] / size,
            labels.get(index, "") if numbered else "",
            None if event["until_s"] is None else event["until_s"] / size,
        )
        for index, event in enumerate(events)
    ]
    moments += [Moment(cut["time_s"] / size, "", color=ALARM) for cut in summary["load_cuts"]]
    listed = [f"{number}: {event['label']}." for number, event in enumerate(events, 1)]
    key = [" ".join(listed) if numbered else _EVENTS] * bool(events)
    key += [_CUTS] * bool(summary["load_cuts"])
    for harm in summary.get("harm", [])[:1]:
        moments = _with_harm(moments, harm["time_s"] / size, end)
        key.append(f"The line marked harm is the first: {what_was_harmed(harm)}.")
    key += ["The run is incomplete."] * (not summary["complete"])
    return TimeAxis(end, unit.name, moments, key, key_in_grey=_IN_GREY)
