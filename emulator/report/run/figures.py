"""The figures of one run, in the order of its verdict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from packemu.core.arrays import Array
from packemu.report.drawing.charts import COLORS, Line, TimeAxis, line_chart
from packemu.report.drawing.maps import cell_map
from packemu.report.drawing.thinning import band_size
from packemu.report.drawing.vega import Figure
from packemu.report.run import balance_charts, envelopes, protection
from packemu.report.run.command_map import ByCommand, has_commands_of_many_numbers
from packemu.report.run.losses import loss_figures
from packemu.report.run.pack_layout import pack_layout
from packemu.report.run.series import BALANCING_CURRENT, MOST_CELL_LINES, SOC_ERROR, Series, read_series
from packemu.report.run.time_axis import TimeUnit, run_timeline
from packemu.results.facts import Summary, is_battery, is_judged_on_charge, protects_on_readings
from packemu.results.layout import Layout, wide_modules
from packemu.results.measures import energy_unit
from packemu.results.result import Result
from packemu.results.wording import amount

_COLUMNS = (
    *("usable_capacity_Ah", "soc_spread", "soc", SOC_ERROR, "capacity_Ah", "temperature_C"),
    *("voltage_V", "terminal_voltage_V", "spread_V", "load_current_A", "energy_lost_J"),
)
LEAST_TEMPERATURE_RANGE = 0.01
"""Kelvin. Temperatures that vary by less are not drawn."""
FEWEST_ROWS_OF_A_CYCLE = 30
"""The last cycle is drawn on its own if at least this many of its rows were recorded."""
DEFAULT_SOC_GOAL = 0.01
"""Sets the colours of the map of charge for a run that was saved without a goal."""
LEAST_CURRENT_SHOWN = 0.1
"""Of the largest current in the map. Smaller ones, such as an idle draw, get no colour in the map of currents."""
DEFAULT_CURRENT_SHOWN = 1e-3
"""Amperes, for a circuit that was on but carried nothing."""

Band = tuple[Line, Line] | None


class RunFigures:
    """Reads a run's time series once, and draws from it. `series` is None if the run recorded no rows."""

    def __init__(self, result: Result) -> None:
        self._result, self._summary = result, result.summary
        columns = [*_COLUMNS, BALANCING_CURRENT if has_commands_of_many_numbers(result) else "command"]
        columns += protection.COLUMNS if protects_on_readings(result.summary) else ()
        self.series = read_series(result, columns, TimeUnit.suiting(result.summary["simulated_time_s"]))

    def __iter__(self) -> Iterator[Figure]:
        """Protection leads if it cut the load or a cell was harmed. Otherwise it follows the balancing."""
        summary, series, protected = self._summary, self.series, []
        if series is not None and protects_on_readings(summary):
            timeline = run_timeline(summary, series.end or series.step, series.unit)
            protected = list(protection.protection_figures(summary, series, timeline))
        leads = bool(summary.get("harm") or summary.get("trip_count"))
        yield from protected if leads else ()
        yield from self._of_balancing()
        yield from () if leads else protected
        if "layout" in summary:
            yield pack_layout(*Layout.from_summary(summary), summary["suspect_sensors"])

    def _of_balancing(self) -> Iterator[Figure]:
        summary, losses = self._summary, loss_figures({"": self._summary})
        if self.series is None:
            yield from losses
        elif is_battery(summary):
            over_time = _OverTime(summary, self.series)
            yield from over_time.balance_of_charge()
            yield from over_time.energy_lost()
            yield from balance_charts.cycle_figures({"": summary})
            yield from over_time.charge()
            yield from over_time.estimates()
            yield from over_time.capacity()
            yield from over_time.temperature()
            yield from over_time.voltage()
            yield from over_time.load()
            yield from self._last_cycle(self.series)
            yield from (*over_time.commands(), *losses)
        else:
            over_time = _OverTime(summary, self.series)
            yield from (*over_time.voltage(), *over_time.temperature(), *over_time.load(), *over_time.commands())
            yield from (*over_time.energy_lost(), *losses, *balance_charts.cycle_figures({"": summary}))

    def _last_cycle(self, whole: Series) -> Iterator[Figure]:
        """Envelopes hide what happens inside a cycle, so the last one is shown in full."""
        if whole.windows is None or not envelopes.swings(whole.lines["soc"], whole.windows):
            return
        start, end = (cycle["end_s"] for cycle in self._summary["cycles"][-2:])
        if end - start < FEWEST_ROWS_OF_A_CYCLE * whole.step * whole.unit.seconds:
            return
        unit, number = TimeUnit.suiting(end - start), len(self._summary["cycles"])
        if (series := read_series(self._result, ("soc", "terminal_voltage_V"), unit, (start, end))) is not None:
            cycle = _OverTime(self._summary | {"events": [], "load_cuts": [], "harm": []}, series)
            caption = f"Time counts from the end of the cycle before it, at {amount(start, 's')}."
            of = f" in cycle {number:,}"
            yield cycle.by_cell("last-cycle-soc", "soc", "State of charge", "%", caption, 100, of)
            yield cycle.by_cell("last-cycle-voltages", "terminal_voltage_V", "Terminal voltage", "V", caption, 1, of)


class _OverTime:
    """The figures that come from the time series. Each method yields those that the run has."""

    def __init__(self, summary: Summary, series: Series) -> None:
        self._summary, self._series, self._lines = summary, series, series.lines
        self._timeline = run_timeline(summary, series.end or series.step, series.unit)

    def _duration(self, width: float) -> str:
        return amount(width * self._series.unit.seconds, "s")

    def _with_key(self, sentence: str) -> TimeAxis:
        return replace(self._timeline, key=[*filter(None, [sentence]), *self._timeline.key])

    def _readable(self, column: str, factor: float = 1) -> tuple[list[Line], Band, str]:
        """A column's lines, or their envelope if they swing with many cycles; a band to shade; and a note on that."""
        lines, windows = [line.scaled(factor) for line in self._lines[column]], self._series.windows
        if windows is None or not envelopes.swings(lines, windows):
            return lines, (lines[-1], lines[0]) if len(lines) > 1 and self._series.cells > MOST_CELL_LINES else None, ""
        points, of_any = envelopes.merged(lines), " of any cell" if len(lines) > 1 else ""
        high = replace(envelopes.highest(points, windows), name="highest", color=COLORS[3])
        low = replace(envelopes.lowest(points, windows), name="lowest", color=COLORS[0])
        note = f"The band runs from the lowest to the highest value{of_any} in each {self._window()}."
        return [high, low], (low, high), note

    def _window(self) -> str:
        assert self._series.windows is not None
        return envelopes.window_in_words(self._summary, self._series.windows, self._series.unit)

    def by_cell(
        self, name: str, column: str, title: str, unit: str, caption: str = "", factor: float = 1, of: str = ""
    ) -> Figure:
        """A column that has a value for each cell. `of` ends the heading."""
        lines, band, note = self._readable(column, factor)
        chart = line_chart(self._with_key(note), lines, title, unit, height=280 - 100 * bool(note), band=band)
        return Figure(name, title + of, f"{caption} {note}".strip(), chart)

    def _map(self, name: str, column: str, title: str, within: float, unit: str) -> Figure:
        deviations = self._series.deviations[column]
        caption = f"{self._tile(deviations.slices.width, deviations.cells, 'cells')}, and shows the value in it that "
        caption += "is farthest from the mean."
        chart = cell_map(
            self._with_key(caption), deviations, within, unit, "from the mean", wide_modules(self._summary)
        )
        return Figure(name, title, f"{caption} Drag a box to zoom in on cells.", chart)

    def _tile(self, width: float, rows: int, noun: str) -> str:
        size = band_size(rows)
        return f"A tile covers {self._duration(width)}" + (f" and {size} {noun}" if size > 1 else "")

    def _along_string(
        self, name: str, heading: str, title: str, unit: str, values: dict[str, Array], caption: str = ""
    ) -> Figure:
        """A dot for each cell, against its number."""
        cells = np.arange(1.0, self._series.cells + 1)
        known = {label: np.isfinite(value) for label, value in values.items()}
        lines = [Line(label, cells[known[label]], value[known[label]]) for label, value in values.items()]
        chart = line_chart(TimeAxis(len(cells) + 1, counts="Cell"), lines, title, unit, height=200, dots=True)
        return Figure(name, heading, caption, chart)

    def balance_of_charge(self) -> Iterator[Figure]:
        summary = self._summary
        if "usable_capacity_Ah" in self._lines:
            lines, band, note = self._readable("usable_capacity_Ah")
            lines = [replace(line, name=line.name or "usable") for line in lines]
            start, end = (summary[f"{when}_possible_capacity_Ah"] for when in ("initial", "final"))
            labels = {start: "possible at the start", end: "possible at the end"} if start != end else {end: "possible"}
            limits = [(level, f"{label}: {amount(level, 'Ah')}") for level, label in labels.items()]
            chart = line_chart(self._with_key(note), lines, "Usable capacity", "Ah", limits=limits, band=band)
            yield Figure("usable-capacity", "Usable capacity", f"{balance_charts.USABLE} {note}".strip(), chart)
        lines, band, note = self._readable("soc_spread", 100)
        goals = [summary["balanced_within_soc"]] if is_judged_on_charge(summary) else []
        chart = balance_charts.charge_spread_chart(self._with_key(note), lines, goals, band)
        yield Figure("soc-spread", "Spread of charge", f"{balance_charts.CHARGE_SPREAD} {note}".strip(), chart)

    def energy_lost(self) -> Iterator[Figure]:
        if not self._summary["energy_lost_J"]:
            return
        unit, size = energy_unit(self._summary)
        lines = [line.scaled(1 / size) for line in self._lines["energy_lost_J"]]
        chart = line_chart(self._timeline, lines, "Energy lost", unit, height=180, zero=True)
        yield Figure("energy-lost", "Energy lost in balancing", "The total so far.", chart)

    def charge(self) -> Iterator[Figure]:
        yield self.by_cell("soc", "soc", "State of charge", "%", factor=100)
        goal = self._summary.get("balanced_within_soc") or DEFAULT_SOC_GOAL
        yield self._map("soc-map", "soc", "Each cell's state of charge against the pack's mean", goal, "%")

    def estimates(self) -> Iterator[Figure]:
        if self._series.last_estimates is None:
            return
        caption = "The agents' estimate of each cell's state of charge, less the true value. Zero is exact."
        error = self.by_cell("soc-error", SOC_ERROR, "Estimated less true", "%", caption, 100)
        yield replace(error, title="Estimated against true state of charge")
        estimated, true = self._series.last_estimates
        values = {"true": 100 * true, "estimated": 100 * estimated}
        yield self._along_string("soc-by-cell", "The last estimate of each cell", "State of charge", "%", values)

    def capacity(self) -> Iterator[Figure]:
        final = np.array(self._summary.get("final_capacity_Ah", [0.0]))
        values, caption = {"": final}, "From empty to full. The voltage limits may allow less."
        if any(np.ptp(line.value) for line in self._lines.get("capacity_Ah", ())):
            yield self.by_cell("capacity", "capacity_Ah", "Capacity", "Ah", caption, of=" as it fades")
            values = {"at the start": self._series.first["capacity_Ah"], "at the end": final}
        if any(np.ptp(capacity) > 1e-9 * capacity.max() for capacity in values.values()):
            yield self._along_string("capacity-by-cell", "Capacity of each cell", "Capacity", "Ah", values, caption)

    def temperature(self) -> Iterator[Figure]:
        lines, windows = self._lines.get("temperature_C"), self._series.windows
        if not lines or np.ptp(envelopes.merged(lines).value) < LEAST_TEMPERATURE_RANGE:
            return
        if windows is not None and any(envelopes.swings([line], windows) for line in lines):
            note = f"Each line is the highest value in each {self._window()}."
            peaks = [envelopes.highest(line, windows) for line in lines]
            chart = line_chart(self._with_key(note), peaks, "Highest temperature", "°C", height=280)
            yield Figure("temperature", "Temperature", note, chart)
        else:
            yield self.by_cell("temperature", "temperature_C", "Temperature", "°C")
        highest = self._series.highest["temperature_C"]
        if np.ptp(highest) >= LEAST_TEMPERATURE_RANGE:
            values = {"highest recorded": highest, "at the end": np.array(self._summary["final_temperature_C"])}
            yield self._along_string("temperature-by-cell", "Temperature of each cell", "Temperature", "°C", values)

    def voltage(self) -> Iterator[Figure]:
        within = self._summary["balanced_within_V"]
        caption = "The true voltages at rest, without the drop across the cells' resistance or any sensor error."
        yield self.by_cell("voltages", "voltage_V", "Cell voltage", "V", caption, of="s")
        yield self._map("voltage-map", "voltage_V", "Each cell's voltage against the pack's mean", within, "mV")
        lines, band, note = self._readable("spread_V", 1e3)
        goals = [] if is_battery(self._summary) else [within]
        chart = balance_charts.voltage_spread_chart(self._with_key(note), lines, goals, band)
        yield Figure("spread", "Spread of voltage", f"{balance_charts.VOLTAGE_SPREAD} {note}".strip(), chart)

    def load(self) -> Iterator[Figure]:
        if not self._lines["load_current_A"][0].value.any():
            return
        lines, band, note = self._readable("load_current_A")
        chart = line_chart(self._with_key(note), lines, "Load current", "A", height=140, zero=True, band=band)
        yield Figure("load", "Load", f"Positive current discharges the pack. {note}".strip(), chart)
        pairs = zip(self._lines["voltage_V"], self._lines["terminal_voltage_V"], strict=True)
        if not all(np.array_equal(rest.value, loaded.value) for rest, loaded in pairs):
            caption = "The cells' limits apply to these."
            yield self.by_cell("terminal-voltages", "terminal_voltage_V", "Terminal voltage", "V", caption, of="s")

    def commands(self) -> Iterator[Figure]:
        """The cells' currents are shown in place of commands that have many numbers."""
        if not self._summary["active_until_s"]:
            return
        if (currents := self._series.deviations.get(BALANCING_CURRENT)) is not None:
            caption = f"{self._tile(currents.slices.width, currents.cells, 'cells')}, and shows the largest current "
            caption += "that was recorded in it, as a mean over a switching cycle. Positive current discharges a cell."
            largest = np.abs(currents.tiles()[0]).max()
            unseen = float(f"{LEAST_CURRENT_SHOWN * largest:.1g}") or DEFAULT_CURRENT_SHOWN
            modules = wide_modules(self._summary)
            chart = cell_map(self._with_key(caption), currents, 2 * unseen, "mA", "out of the cell", modules)
            yield Figure("balancing-map", "Each cell's balancing current", caption, chart)
        elif (commands := self._series.commands) is not None:
            caption = self._tile(commands.slices.width, self._summary["module_count"], "modules")
            caption += "." if isinstance(commands, ByCommand) else '. It is "mixed" if the commands in it differ.'
            yield Figure("commands", "Commands", caption, commands.chart(self._with_key(caption)))


def run_figures(result: Result) -> list[Figure]:
    """Every figure of the run's report."""
    return list(RunFigures(result))
