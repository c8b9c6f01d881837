"""The parts of a report that a search for faults has: its worst cases, and a mark for each run."""

from dataclasses import astuple

from packemu.report.drawing import page
from packemu.report.drawing.charts import COLORS, WIDTH, colored, lookup, quantity, ticks_at
from packemu.report.drawing.vega import ALARM, Figure
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.measures import Measure
from packemu.studies.answer import fault_cases
from packemu.studies.table import RunTable

ROW_HEIGHT = 22
_KINDS = ("harmed a cell", "ended below no balancer", "neither")
_COLORS = (ALARM, COLORS[1], COLORS[0])
_SHAPES = ("cross", "triangle-down", "circle")
_AXES = {"%": (100, "%"), "points": (100, "points"), "Ah": (1, "Ah"), "V": (1000, "mV")}
"""By a measure's unit: the factor and the unit of its axis."""


def _kind(run: Summary) -> int:
    """Its place in _KINDS."""
    return [facts.outcome(run) == "harmed", facts.is_below_no_balancer(run), True].index(True)


def _figure(table: RunTable, measure: Measure) -> Figure:
    types, (factor, unit) = fault_cases.by_type(table), _AXES[measure.unit]
    points = []
    for place, runs in enumerate(types.values()):
        for run in reversed(runs):  # the worst is drawn on top
            if run["complete"] and (value := measure.value(run)) is not None:
                case = fault_cases.case_of(table, run)
                text = "\n".join([case.fault, *case.result.split(". ")])
                points.append({"place": place, "value": factor * value, "series": _kind(run), "text": text})
    names = {"title": None, "labelExpr": lookup(list(types)), "labelOverlap": False, **ticks_at(range(len(types)))}
    rows = {"domain": [-0.6, len(types) - 0.4], "nice": False, "zero": False, "reverse": True}
    kinds = colored(_KINDS, _COLORS)
    encoding = {
        "x": quantity(
            "value", scale={"zero": False, "nice": False, "padding": 12}, axis={"title": f"{measure.title} ({unit})"}
        ),
        "y": quantity("place", scale=rows, axis=names),
        "color": kinds,
        "shape": {**kinds, "scale": {**kinds["scale"], "range": list(_SHAPES)}},
        "tooltip": [{"field": "text"}],
    }
    spec = {
        "width": WIDTH - 160,
        "height": ROW_HEIGHT * len(types),
        "data": {"values": points},
        "mark": {"type": "point", "filled": True, "size": 65, "opacity": 0.8},
        "encoding": encoding,
    }
    return Figure(measure.name, measure.title, f"{measure.caption} Each mark is one run.", spec)


def fault_figures(table: RunTable) -> list[Figure]:
    """How each run ended, and for battery cells its gain over no balancer, by the type of its fault."""
    return [_figure(table, measure) for measure in fault_cases.main_measures(table)]


def worst_cases(table: RunTable) -> page.Html:
    """Each with the command that replays it."""
    listed = (astuple(fault_cases.case_of(table, run)) for run in fault_cases.worst_cases(table))
    return page.section("The worst cases", page.cases(listed))


def every_run(table: RunTable) -> list[page.Html]:
    """The counts by type of fault, and then each run."""
    listed = (astuple(fault_cases.case_of(table, run)) for run in fault_cases.worst_first(table.runs))
    return [
        page.section("By type of fault", page.table(*fault_cases.type_table(table))),
        page.section("Every run, the worst first", page.cases(listed)),
    ]
