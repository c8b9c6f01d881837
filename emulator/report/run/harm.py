"""The figure of the first harm: that cell beside the others, in the quantity that harmed it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.core.units import ZERO_CELSIUS, to_si
from packemu.plant.cells import CELL_MODELS
from packemu.plant.harm import USUAL_MAX_TEMPERATURE
from packemu.report.drawing.charts import COLORS, TimeAxis
from packemu.report.drawing.lines import line_chart
from packemu.report.drawing.vega import ALARM, Figure
from packemu.report.run.scenario_text import scenario_tables
from packemu.report.run.series import Quantity, Series
from packemu.results.facts import Summary
from packemu.results.result import Result
from packemu.results.verdict.harm import what_was_harmed
from packemu.results.wording import amount, sentence

HARMED_CELL = "harmed cell"
"""The name of its lines in a `Series`."""


class _View(NamedTuple):
    """How one kind of harm is shown."""

    column: str
    title: str
    unit: str
    factor: float
    side: str
    """The extreme at which it happens."""


_VIEWS = {
    "overcharge": _View("terminal_voltage_V", "Terminal voltage", "V", 1, "highest"),
    "overdischarge": _View("terminal_voltage_V", "Terminal voltage", "V", 1, "lowest"),
    "drained": _View("soc", "State of charge", "%", 100, "lowest"),
    "overheat": _View("temperature_C", "Temperature", "°C", 1, "highest"),
}


def harmed_cell(summary: Summary) -> Quantity:
    """The highest and the lowest of the other cells, and then the harmed one, which is drawn on top."""
    harm = summary["harm"][0]
    view, index = _VIEWS[harm["kind"]], harm["cell"] - 1

    def beside_the_others(values: Array) -> Array:
        others = np.delete(values, index, axis=1) if values.shape[1] > 1 else np.nan * values
        return view.factor * np.column_stack([others.max(axis=1), others.min(axis=1), values[:, index]])

    names = {"highest other cell": COLORS[7], "lowest other cell": COLORS[8], f"cell {harm['cell']}": ALARM}
    return Quantity((view.column,), beside_the_others, names)


def _limits(result: Result, kind: str, cell: int) -> list[tuple[float, str]]:
    """The cell's own limit, with its label. None for a drained cell, or if the saved scenario cannot be read."""
    tables = scenario_tables(result.scenario_toml)
    with suppress(KeyError, ValueError, ScenarioError):
        if kind == "overheat":
            kelvin = to_si(tables["thermal"].get("max_temperature", f"{USUAL_MAX_TEMPERATURE} K"), "K")
            return [(kelvin - ZERO_CELSIUS, f"the cell's limit: {amount(kelvin, 'K')}")]
        if kind != "drained":
            string = CELL_MODELS[tables["cells"]["model"]].model_validate(tables["cells"]).build(tables["seed"])
            volts = float(string.cells["max_voltage" if kind == "overcharge" else "min_voltage"][cell - 1])
            return [(volts, f"the cell's limit: {amount(volts, 'V')}")]
    return []


def harm_figure(result: Result, series: Series, timeline: TimeAxis) -> Figure:
    """The `series` must have the lines of `harmed_cell`."""
    summary = result.summary
    harm = summary["harm"][0]
    view, lines = _VIEWS[harm["kind"]], series.lines[HARMED_CELL]
    limits = _limits(result, harm["kind"], harm["cell"])
    chart = line_chart(
        timeline, lines, view.title, view.unit, limits=limits, envelope=series.envelope(lines, [view.side])
    )
    caption = sentence(f"the violet line marks when {what_was_harmed(harm).rpartition(' at ')[0]}")
    if view.unit == "V":
        extreme = amount(summary[f"{view.side}_voltage_V"], "V")
        caption += f" The {view.side} voltage of any cell was {extreme}, which may lie between two recorded rows."
    return Figure("harm", f"{view.title} of cell {harm['cell']}", caption, chart)
