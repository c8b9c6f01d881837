"""Which figures a run needs, and in what order. The first explains its verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.charts import COLORS, Moment, TimeAxis
from packemu.report.drawing.lines import Line
from packemu.report.drawing.vega import Figure
from packemu.report.run import balance_charts, protection
from packemu.report.run.cell_charts import CAPACITY, CellCharts
from packemu.report.run.harm import HARMED_CELL, harm_figure, harmed_cell
from packemu.report.run.losses import loss_figures
from packemu.report.run.pack_layout import pack_layout
from packemu.report.run.series import Quantity, Series, balance_quantities, read_series
from packemu.report.run.time_axis import TimeUnit, run_timeline
from packemu.results import facts
from packemu.results.facts import Summary
from packemu.results.layout import Layout, wide_modules
from packemu.results.measures import energy_unit
from packemu.results.result import Result
from packemu.results.verdict.capacity import capacity_goal
from packemu.results.verdict.protection import doubts as doubts_on_protection

LEAST_WARMING, NOTABLE_WARMING = 1.0, 5.0
"""Kelvin between the lowest temperature and the highest. Less than the first is within a sensor's usual error."""
NOTABLE_FADE = 0.01
"""Of a cell's capacity. The verdict speaks of fading from the same share on."""
EQUAL_WITHIN = 1e-9
"""Capacities that differ by a smaller share differ only by rounding."""
_CURRENTS = {"currents": Quantity.column("balancing_current_A")}
_NETWORK_EVENTS = ("link", "partition")


class Place(Enum):
    """Where a figure goes in the page."""

    SHOWN = auto()
    FOLDED = auto()

    @classmethod
    def shown_if(cls, matters: object) -> "Place":
        """A figure that does not matter to this run's verdict is folded."""
        return cls.SHOWN if matters else cls.FOLDED


Placed = Iterator[tuple[Place, Figure]]


@dataclass
class RunFigures:
    """The figures of one run."""

    series: Series | None
    """None if the run recorded no rows."""
    shown: list[Figure] = field(default_factory=list)
    folded: list[Figure] = field(default_factory=list)


def choose_figures(result: Result) -> RunFigures:
    """Read the run's time series, and draw what it has to show."""
    summary, series = result.summary, _read(result)
    placed = [*(_OverTime(result, series) if series else ()), *_of_summary(summary)]
    shown, folded = ([figure for place, figure in placed if place is wanted] for wanted in Place)
    return RunFigures(series, shown, folded)


def run_figures(result: Result) -> list[Figure]:
    """Every figure of the run's report."""
    figures = choose_figures(result)
    return [*figures.shown, *figures.folded]


def _is_loaded(summary: Summary) -> bool:
    return facts.has_load(summary) or bool(summary["load_cuts"])


def _read(result: Result) -> Series | None:
    summary, recorded = result.summary, result.columns
    is_battery, unit = facts.is_battery(summary), TimeUnit.suiting(summary["simulated_time_s"])
    columns: list[str] = [name for name in ("soc", "temperature_C", "capacity_Ah") if name in recorded]
    columns += ["terminal_voltage_V", "load_current_A"] if _is_loaded(summary) else []
    columns += [] if is_battery and _is_loaded(summary) else ["voltage_V"]
    lines = balance_quantities(recorded) | {name: Quantity.column(name) for name in columns}

    def estimate_error(time: Array, estimated: Array, true: Array) -> Array:
        is_last = time == summary["simulated_time_s"]  # the agents do not run at the last instant
        return np.where(is_last[:, None], np.nan, estimated - true)

    if summary.get("final_soc_error") is not None:
        lines["soc_error"] = Quantity(("time_s", "estimated_soc", "soc"), estimate_error)
    if summary.get("harm"):
        lines[HARMED_CELL] = harmed_cell(summary)
    if facts.protects_on_readings(summary):
        lines |= {name: one for name, one in protection.QUANTITIES.items() if set(one.columns) <= set(recorded)}
    level = "soc" if is_battery else "voltage_V"
    maps = {"levels": Quantity((level,), lambda values: values - values.mean(axis=1, keepdims=True))}
    if not summary["active_until_s"]:
        return read_series(result, unit, lines, maps)
    if wide_modules(summary):  # their commands are lists, which one colour cannot show
        return read_series(result, unit, lines, maps | _CURRENTS)
    series = read_series(result, unit, lines, maps, commands=True)
    if series and series.commands and not series.commands.has_few_words:
        currents = read_series(result, unit, {}, _CURRENTS)
        return replace(series, commands=None, maps=series.maps | (currents.maps if currents else {}))
    return series


def _of_summary(summary: Summary) -> Placed:
    yield from ((Place.FOLDED, figure) for figure in loss_figures({"": summary}))
    if "layout" in summary:
        is_link_changed = any(event["type"] in _NETWORK_EVENTS for event in summary["events"])
        drawing = pack_layout(*Layout.from_summary(summary), summary["suspect_sensors"])
        yield Place.shown_if(summary["suspect_sensors"] or is_link_changed), drawing


class _OverTime:
    """The figures that come from the time series. Each method yields those that the run has."""

    def __init__(self, result: Result, series: Series) -> None:
        self._result, self._summary, self._series, self._lines = result, result.summary, series, series.lines
        self._timeline = run_timeline(self._summary, series.end or series.step, series.unit)
        self._cells = CellCharts(self._summary, series, self._timeline)

    def __iter__(self) -> Placed:
        """Harm leads, then protection if the verdict speaks of it, and otherwise the goal of balancing."""
        summary, protected = self._summary, []
        if summary.get("harm"):
            yield Place.SHOWN, harm_figure(self._result, self._series, self._timeline)
        if facts.protects_on_readings(summary):
            protected = [
                (Place.SHOWN, one) for one in protection.protection_figures(summary, self._series, self._timeline)
            ]
        protection_leads = summary.get("harm") or any(doubts_on_protection(summary))
        yield from protected if protection_leads else ()
        yield from self._of_battery() if facts.is_battery(summary) else self._of_capacitors()
        yield from self._balancing()
        yield from () if protection_leads else protected
        yield from self._temperature()
        yield from self._load_and_loss()

    def _with_time_to_balance(self) -> TimeAxis:
        """The moment is left unmarked where its label could cover that of an event or of harm."""
        seconds = facts.time_to_balance(self._summary)
        if not seconds or self._summary["events"] or self._summary.get("harm"):
            return self._timeline
        balanced = Moment(seconds / self._series.unit.seconds, "balanced", color=COLORS[2])
        return replace(self._timeline, moments=[*self._timeline.moments, balanced])

    def _scaled(self, quantity: str, factor: float) -> list[Line]:
        return [line.scaled(factor) for line in self._lines[quantity]]

    def _voltage_spread(self, timeline: TimeAxis, goals: list[float]) -> Figure:
        lines = self._scaled("spread_V", 1e3)
        baseline = [] if facts.is_battery(self._summary) else balance_charts.no_balancer_level(self._summary)
        return balance_charts.voltage_spread(timeline, lines, goals, self._series.envelope(lines), baseline)

    def _voltages(self, *, at_rest: bool) -> Figure:
        if at_rest:
            caption = "The true voltages at rest, without the drop across the cells' resistance or any sensor error."
            return self._cells.lines("voltages", "voltage_V", "Cell voltage", "V", caption)
        caption = "The true voltages under load. The cells' limits apply to these."
        return self._cells.lines("terminal-voltages", "terminal_voltage_V", "Terminal voltage", "V", caption)

    def _of_capacitors(self) -> Placed:
        goal = self._summary["balanced_within_V"]
        yield Place.SHOWN, self._voltage_spread(self._with_time_to_balance(), [goal])
        yield Place.SHOWN, self._voltages(at_rest=True)
        yield Place.SHOWN, self._cells.deviations("voltage-map", "levels", "voltage", goal, "mV")
        if _is_loaded(self._summary):
            yield Place.FOLDED, self._voltages(at_rest=False)

    def _of_battery(self) -> Placed:
        summary, goal = self._summary, self._summary.get("balanced_within_soc")
        yield from ((Place.SHOWN, figure) for figure in self._goals_of_battery())
        if summary["time_to_balance_s"] is not None and facts.time_to_balance(summary) is None:
            yield Place.SHOWN, self._voltage_spread(self._timeline, [])  # close voltages hide the imbalance
        yield Place.SHOWN, self._cells.deviations("soc-map", "levels", "state of charge", goal, "%")
        yield Place.shown_if(self._series.windows is None), self._voltages(at_rest=not _is_loaded(summary))
        yield Place.FOLDED, self._cells.lines("soc", "soc", "State of charge", "%")
        yield from self._estimates()
        yield from self._capacities()

    def _goals_of_battery(self) -> list[Figure]:
        """The usable capacity leads, unless the verdict is about the spread of charge."""
        summary, timeline, spread = self._summary, self._with_time_to_balance(), self._scaled("soc_spread", 100)
        goals = [summary["balanced_within_soc"]] if facts.is_judged_on_charge(summary) else []
        is_by_spread = facts.balance_keys(summary)[0] == "time_to_soc_balance_s"
        of_spread, of_capacity = (timeline, self._timeline) if is_by_spread else (self._timeline, timeline)
        figures = [balance_charts.charge_spread(of_spread, spread, goals, self._series.envelope(spread))]
        if usable := self._lines.get("usable_capacity_Ah"):
            envelope, baseline = self._series.envelope(usable), balance_charts.no_balancer_level(summary)
            figure = balance_charts.usable_capacity(of_capacity, usable, self._levels(), envelope, baseline)
            is_on_spread = is_by_spread and facts.outcome(summary) in ("balanced", "oscillating")
            spread_leads = is_on_spread and not facts.is_below_no_balancer(summary)
            figures.insert(1 if spread_leads else 0, figure)
        return figures

    def _levels(self) -> dict[str, float]:
        """The goal is a share of the possible capacity, so it is one level only if that capacity stays the same."""
        start, end = (self._summary[f"{when}_possible_capacity_Ah"] for when in ("initial", "final"))
        if np.isclose(start, end, rtol=EQUAL_WITHIN, atol=0):
            return {"possible": end, "goal": capacity_goal(self._summary) * end}
        return {"possible at the start": start, "possible at the end": end}

    def _estimates(self) -> Placed:
        """Errors that never exceed the goal cannot have kept the pack from it."""
        worst = max((np.abs(line.value).max() for line in self._lines.get("soc_error", ())), default=0)
        if worst and worst > (goal := self._summary["balanced_within_soc"]):
            caption = "The agents' estimate of each cell's state of charge, less the true value. Zero is exact."
            figure = self._cells.lines("soc-error", "soc_error", "Error of the estimated charge", "%", caption)
            yield Place.shown_if(self._summary["final_soc_error"] > goal), figure

    def _capacities(self) -> Placed:
        lines = self._lines.get("capacity_Ah", ())
        has_faded = any(line.value.min() < (1 - NOTABLE_FADE) * line.value[0] for line in lines)
        if has_faded:
            yield Place.SHOWN, self._cells.lines("capacity", "capacity_Ah", "Capacity", "Ah", CAPACITY)
        final = self._summary.get("final_capacity_Ah", [0.0])
        if np.ptp(final) > EQUAL_WITHIN * max(final):
            yield Place.FOLDED, self._cells.final_capacities()

    def _balancing(self) -> Placed:
        if self._series.commands:
            yield Place.SHOWN, self._cells.commands(self._series.commands)
        if "currents" in self._series.maps:
            yield Place.SHOWN, self._cells.currents(self._series.maps["currents"])

    def _temperature(self) -> Placed:
        lines = self._lines.get("temperature_C")
        warming = np.ptp(np.concatenate([line.value for line in lines])) if lines else 0
        if warming >= LEAST_WARMING:
            figure = self._cells.lines("temperature", "temperature_C", "Temperature", "°C", sides=["highest"])
            yield Place.shown_if(warming >= NOTABLE_WARMING), figure

    def _load_and_loss(self) -> Placed:
        if _is_loaded(self._summary):
            caption = "Positive current discharges the pack."
            yield Place.FOLDED, self._cells.lines("load", "load_current_A", "Load current", "A", caption)
        yield from ((Place.FOLDED, figure) for figure in balance_charts.cycle_figures({"": self._summary}))
        if self._summary["energy_lost_J"]:
            unit, size = energy_unit(self._summary)
            yield (
                Place.FOLDED,
                balance_charts.energy_lost(self._timeline, self._scaled("energy_lost_J", 1 / size), unit),
            )
