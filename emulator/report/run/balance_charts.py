"""The charts that a run's report and a comparison share: spreads against their goals, and energy against cycle."""

from collections.abc import Mapping, Sequence

import numpy as np

from packemu.report.drawing.charts import Line, TimeAxis, color, line_chart
from packemu.report.drawing.thinning import LINE_SLICES, Slices, Trace
from packemu.report.drawing.vega import Figure, Spec
from packemu.results.facts import Summary
from packemu.results.wording import amount, percent

MOST_DOTS = 100
USABLE = "The charge that the pack can give from the first cell being full to the first cell being empty."
CHARGE_SPREAD = "The highest state of charge less the lowest."
VOLTAGE_SPREAD = "The highest cell voltage less the lowest, at rest."


def voltage_spread_chart(
    timeline: TimeAxis, lines: Sequence[Line], goals: Sequence[float], band: tuple[Line, Line] | None = None
) -> Spec:
    """The lines are in mV and the goals in volts. The scale is logarithmic if the spread covers a decade above zero."""
    levels = [(goal * 1e3, f"goal: {amount(goal, 'V')}") for goal in goals]
    values = np.concatenate([*(line.value for line in lines), [level for level, _ in levels]])
    vanishes = not levels or values.min() <= min(levels)[0] / 1000
    log = bool(not vanishes and values.max() > 10 * values.min())
    return line_chart(timeline, lines, "Spread of voltage", "mV", log=log, zero=True, limits=levels, band=band)


def charge_spread_chart(
    timeline: TimeAxis, lines: Sequence[Line], goals: Sequence[float], band: tuple[Line, Line] | None = None
) -> Spec:
    """The lines are in percent, and the goals are shares."""
    levels = [(goal * 100, f"goal: {percent(goal)}") for goal in goals]
    return line_chart(timeline, lines, "Spread of charge", "%", height=220, zero=True, limits=levels, band=band)


def cycle_figures(runs: Mapping[str, Summary]) -> list[Figure]:
    """The energy that each cycle delivered, with a line a run. No figure unless some run has two cycles that did."""
    lines = []
    for index, (name, summary) in enumerate(runs.items()):
        delivered = np.array([cycle["discharged_Wh"] for cycle in summary.get("cycles", ())])
        if delivered.any():
            trace = Trace(Slices.covering(len(delivered), 1, LINE_SLICES))
            trace.add(np.arange(1.0, len(delivered) + 1), delivered)
            lines.append(Line(name, *trace.points(), color(index)))
    if (most := max((line.time[-1] for line in lines), default=0)) < 2:
        return []
    unit, size = ("kWh", 1e3) if max(line.value.max() for line in lines) >= 1e3 else ("Wh", 1.0)
    axis, lines = TimeAxis(float(most) + 1, counts="Cycle"), [line.scaled(1 / size) for line in lines]
    chart = line_chart(axis, lines, "Energy delivered", unit, height=220, dots=most <= MOST_DOTS)
    caption = (
        "A cycle is one pass of the load. The first starts from the initial charge, so it may differ from the rest."
    )
    return [Figure("cycles", "Energy delivered in each cycle", caption, chart)]
