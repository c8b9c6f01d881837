"""The parts of a report that a search for faults has: its worst cases, and a mark for each run."""

from dataclasses import astuple

from packemu.report.drawing import page, tables
from packemu.report.drawing.charts import quantity
from packemu.report.drawing.vega import Figure
from packemu.report.sweep.marks import Mark, marks_in_rows
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.measures import Measure
from packemu.studies.answer import fault_cases
from packemu.studies.table import RunTable

_KINDS = ("harmed a cell", "ended below no balancer", "neither")
_AXES = {"%": (100, "%"), "points": (100, "points"), "Ah": (1, "Ah"), "V": (1000, "mV")}
"""By a measure's unit: the factor and the unit of its axis."""


def _kind(run: Summary) -> int:
    """Its place in _KINDS."""
    return [facts.is_harmed(run), facts.is_below_no_balancer(run), True].index(True)


def _figure(table: RunTable, measure: Measure) -> Figure:
    factor, unit = _AXES[measure.unit]
    rows: dict[str, list[Mark]] = {}
    for kind, runs in fault_cases.by_type(table).items():
        rows[kind] = []
        for run in runs:
            if run["complete"] and (value := measure.value(run)) is not None:
                case = fault_cases.case_of(table, run)
                rows[kind].append(Mark(factor * value, _kind(run), "\n".join([case.fault, *case.result.split(". ")])))
    scale = {"zero": False, "nice": False, "padding": 12}
    axis = {"title": f"{measure.title} ({unit})", "orient": "top"}  # its bottom may be below the first screen
    chart = marks_in_rows(rows, _KINDS, quantity("value", scale=scale, axis=axis))
    return Figure(measure.name, measure.title, f"{measure.caption} Each mark is one run.", chart)


def fault_figures(table: RunTable) -> list[Figure]:
    """How each run ended, and for battery cells its gain over no balancer, by the type of its fault."""
    return [_figure(table, measure) for measure in fault_cases.main_measures(table)]


def worst_cases(table: RunTable) -> page.Html:
    """Each with the command that replays it."""
    listed = (astuple(fault_cases.case_of(table, run)) for run in fault_cases.worst_cases(table))
    return page.section("The worst cases", page.paragraph(fault_cases.ORDER), page.cases(listed))


def every_run(table: RunTable) -> list[page.Html]:
    """The counts by type of fault, and then each run."""
    listed = (astuple(fault_cases.case_of(table, run)) for run in fault_cases.worst_first(table.runs))
    return [
        page.section("By type of fault", tables.table(*fault_cases.type_table(table), naming_columns=1)),
        page.fold("Every run, the worst first", page.cases(listed)),
    ]
