"""The figures that a run's report and a comparison share: the goals of balancing, its loss, and the cycles."""

from collections.abc import Mapping, Sequence

import numpy as np

from packemu.report.drawing.charts import TimeAxis, color
from packemu.report.drawing.lines import Envelope, Line, line_chart
from packemu.report.drawing.vega import Figure
from packemu.results.facts import Summary, has_baseline, is_battery
from packemu.results.verdict.capacity import no_balancer_share
from packemu.results.wording import amount, percent, percent_to_a_tenth

MOST_DOTS = 100
"""More cycles than this get no dot each, since the dots would touch."""
VANISHED = 1e-3
"""Of its goal. A logarithmic axis that reached down to such a spread would squeeze all that matters."""


def no_balancer_level(summary: Summary) -> list[tuple[float, str]]:
    """Where the run's baseline ended, in Ah or for capacitors in mV, with its label; nothing without a baseline."""
    if not has_baseline(summary):
        return []
    if not is_battery(summary):
        spread = summary["no_balancer_spread_V"]
        return [(spread * 1e3, f"no balancer, at the end: {amount(spread, 'V')}")]
    share = no_balancer_share(summary)
    label = f"no balancer, at the end: {percent_to_a_tenth(share)} of the possible"
    return [(share * summary["final_possible_capacity_Ah"], label)]


def usable_capacity(
    timeline: TimeAxis,
    lines: Sequence[Line],
    levels: Mapping[str, float],
    envelope: Envelope | None,
    baseline: Sequence[tuple[float, str]] = (),
) -> Figure:
    """`levels` are marked with their names and their ampere-hours."""
    limits = [*((level, f"{name}: {amount(level, 'Ah')}") for name, level in levels.items()), *baseline]
    chart = line_chart(timeline, lines, "Usable capacity", "Ah", limits=limits, envelope=envelope)
    caption = "The charge that the pack can give from the first cell being full to the first cell being empty."
    return Figure("usable-capacity", "Usable capacity", caption, chart)


def charge_spread(
    timeline: TimeAxis, lines: Sequence[Line], goals: Sequence[float], envelope: Envelope | None
) -> Figure:
    """The lines are in percent, and the goals are shares."""
    limits = [(goal * 100, f"goal: {percent(goal)}") for goal in goals]
    chart = line_chart(timeline, lines, "Spread of charge", "%", zero=True, limits=limits, envelope=envelope)
    return Figure("soc-spread", "Spread of charge", "The highest state of charge less the lowest.", chart)


def voltage_spread(
    timeline: TimeAxis,
    lines: Sequence[Line],
    goals: Sequence[float],
    envelope: Envelope | None,
    baseline: Sequence[tuple[float, str]] = (),
) -> Figure:
    """The lines are in mV and the goals in volts. The scale is logarithmic if the spread covers a decade above zero."""
    limits = [*((goal * 1e3, f"goal: {amount(goal, 'V')}") for goal in goals), *baseline]
    values = np.concatenate([*(line.value for line in lines), [level for level, _ in limits]])
    vanishes = not goals or values.min() <= VANISHED * min(goals) * 1e3
    log = bool(not vanishes and values.max() > 10 * values.min())
    chart = line_chart(timeline, lines, "Spread of voltage", "mV", log=log, zero=True, limits=limits, envelope=envelope)
    return Figure("spread", "Spread of voltage", "The highest cell voltage less the lowest, at rest.", chart)


def energy_lost(timeline: TimeAxis, lines: Sequence[Line], unit: str) -> Figure:
    """The lines are in the `unit`."""
    chart = line_chart(timeline, lines, "Energy lost", unit, height=180, zero=True)
    return Figure("energy-lost", "Energy lost in balancing", "The total so far.", chart)


def cycle_figures(runs: Mapping[str, Summary]) -> list[Figure]:
    """The energy that each cycle delivered, with a line a run. No figure unless some run has two cycles that did."""
    lines = []
    for index, (name, summary) in enumerate(runs.items()):
        delivered = np.array([cycle["discharged_Wh"] for cycle in summary.get("cycles", ())])
        if delivered.any():
            lines.append(Line(name, np.arange(1.0, len(delivered) + 1), delivered, color(index)))
    if (most := max((line.time[-1] for line in lines), default=0)) < 2:
        return []
    unit, size = ("kWh", 1e3) if max(line.value.max() for line in lines) >= 1e3 else ("Wh", 1.0)
    axis, lines = TimeAxis(float(most) + 1, counts="Cycle"), [line.scaled(1 / size) for line in lines]
    chart = line_chart(axis, lines, "Energy delivered", unit, height=180, dots=most <= MOST_DOTS)
    caption = (
        "A cycle is one pass of the load. The first starts from the initial charge, so it may differ from the rest."
    )
    return [Figure("cycles", "Energy delivered in each cycle", caption, chart)]
