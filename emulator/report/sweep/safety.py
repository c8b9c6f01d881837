"""The parts of a report that the study of safety has."""

from collections.abc import Iterator
from dataclasses import astuple

from packemu.plant.harm import VOLTAGE_ALLOWANCE
from packemu.report.drawing import page, tables
from packemu.report.drawing.charts import quantity, ticks_at
from packemu.report.drawing.vega import FAINT, Figure, Spec
from packemu.report.sweep.marks import Mark, marks_in_rows
from packemu.results.facts import Summary
from packemu.results.folders import slug
from packemu.studies import axes
from packemu.studies.answer import safety
from packemu.studies.safety.results import PackResults, packs_of, past_window
from packemu.studies.table import RunTable

_KINDS = ("harmed a cell", "had a false trip", "neither")
FURTHEST_SHOWN = 1000.0
"""Millivolts. Anything further is only the extrapolation of a curve."""
LINEAR_WITHIN = 20.0
"""Millivolts. Beyond that the axis is logarithmic, to either side."""
_TICKS = (-1000, -300, -100, -30, 0, 30, 100, 300, 1000)
_CAPTION = (
    "Each mark is one run. It is at the furthest that any cell went outside its voltage window, and at 1 V if that "
    "was further. A cell is harmed beyond the dashed line, or if it is drained or overheated."
)


def _chart(table: RunTable, pack: PackResults, rows: dict[str, list[Summary]]) -> Spec:
    def mark(run: Summary) -> Mark:
        case = safety.case_of(table, pack, run)
        millivolts = min(max(1000 * past_window(run), -FURTHEST_SHOWN), FURTHEST_SHOWN)
        kind = [bool(run["harm"]), bool(run["false_trip_count"]), True].index(True)
        return Mark(millivolts, kind, f"{case.fault}, seed {run['seed']}\n{case.result}")

    marks = {name: [mark(run) for run in runs if run["complete"]] for name, runs in rows.items()}
    scale = {"type": "symlog", "constant": LINEAR_WITHIN, "domain": [-1.3 * FURTHEST_SHOWN, 1.3 * FURTHEST_SHOWN]}
    # The chart is taller than a screen, so its axis is at the top.
    axis = {"title": "Furthest outside the voltage window (mV)", "orient": "top", **ticks_at(_TICKS)}
    x = quantity("value", scale={**scale, "nice": False}, axis=axis)
    chart = marks_in_rows(marks, _KINDS, x)
    allowance = {
        "data": {"values": [{"value": 1000 * VOLTAGE_ALLOWANCE}]},
        "mark": {"type": "rule", "color": FAINT, "strokeDash": [4, 3]},
        "encoding": {"x": x},
    }
    return {"width": chart.pop("width"), "height": chart.pop("height"), "layer": [allowance, chart]}


def safety_figures(table: RunTable) -> list[Figure]:
    """For each pack, how near each setting and each type of fault took a cell to harm."""
    figures = []
    for pack in packs_of(table):
        by_type: dict[str, list[Summary]] = {}
        for run in pack.faults:
            by_type.setdefault(run[axes.FAULT], []).append(run)
        by_setting = {variant.values[axes.CASE]: variant.runs for variant in pack.settings}
        for name, rows in (("setting", by_setting), ("fault", by_type)):
            if any(run["complete"] for runs in rows.values() for run in runs):
                title = f"The cells' voltages under each {name}" + f" of {pack.name}" * bool(pack.name)
                figures.append(Figure(slug(f"{pack.name} {name}s"), title, _CAPTION, _chart(table, pack, rows)))
    return figures


def details(table: RunTable) -> Iterator[page.Html]:
    """The faults that did harm, each setting's numbers, and then every fault."""
    if cases := safety.worst_cases(table):
        yield page.section("The faults that harm a cell", page.cases(map(astuple, cases)))
    for pack in packs_of(table):
        note = page.paragraph("Each value is that of the worst seed.")
        yield page.section(
            "Settings" + f" of {pack.name}" * bool(pack.name),
            note,
            tables.table(*safety.as_text(pack), naming_columns=1),
        )
    every = (safety.case_of(table, pack, run) for pack in packs_of(table) for run in pack.faults)
    yield page.fold("Every fault", page.cases(map(astuple, every)))
