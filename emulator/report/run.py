"""The report of one run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from packemu.plant.notices import MAX_CUTS_LISTED
from packemu.report import answers, page
from packemu.report.answers import Summary, amount
from packemu.report.charts import Line, Moment, TimeAxis, line_chart
from packemu.report.commands import ByCommand, ByModule
from packemu.report.losses import ledger_section, loss_figures
from packemu.report.maps import deviation_map
from packemu.report.series import MOST_CELL_LINES, Series, read_series
from packemu.report.thinning import Farthest, band_size
from packemu.report.vega import ALARM, Figure, Spec
from packemu.results.result import Result

_COLUMNS = ("voltage_V", "terminal_voltage_V", "spread_V", "load_current_A", "energy_lost_J", "command")
_MOST_NUMBERED_EVENTS = 20


def _timeline(summary: Summary, series: Series) -> TimeAxis:
    """Events carry the numbers of their table. Those too close to label apart share a label."""
    end, events = series.end or summary["tick_s"], summary["events"]
    numbered = len(events) <= _MOST_NUMBERED_EVENTS
    groups: dict[int, int] = {}
    leader = 0
    for index, event in enumerate(events):
        if event["at_s"] - events[leader]["at_s"] > end / 30:
            leader = index
        groups[leader] = index
    labels = {first: f"{first + 1}" + (f"–{last + 1}" if last > first else "") for first, last in groups.items()}
    moments = [
        Moment(event["at_s"], labels.get(index, "") if numbered else "", event["until_s"])
        for index, event in enumerate(events)
    ]
    moments += [Moment(cut["time_s"], "", color=ALARM) for cut in summary["load_cuts"]]
    listed = [f"{number}: {event['label']}." for number, event in enumerate(events, 1)]
    key = [" ".join(listed) if numbered else "Grey lines are events."] * bool(events)
    key += ["Vertical red lines are load cuts."] * bool(summary["load_cuts"])
    key += ["The run is incomplete."] * (not summary["complete"])
    return TimeAxis(end, "s", moments, key)


def spread_chart(timeline: TimeAxis, lines: Sequence[Line], limits: Sequence[float]) -> Spec:
    """From volts. The scale is logarithmic when the spread covers a decade, unless it all but vanishes."""
    values = np.concatenate([*(line.value for line in lines), limits])
    log = bool(values.min() > min(limits) / 1000 and values.max() > 10 * values.min())
    levels = [(limit * 1e3, f"balanced within {amount(limit, 'V')}") for limit in limits]
    return line_chart(timeline, [line.scaled(1e3) for line in lines], "Spread", "mV", log=log, zero=True, limits=levels)


def _by_cell(timeline: TimeAxis, series: Series, column: str, title: str, unit: str, factor: float = 1) -> Spec:
    lines = [line.scaled(factor) for line in series.lines[column]]
    band = (lines[-1], lines[0]) if series.cells > MOST_CELL_LINES else None
    return line_chart(timeline, lines, title, unit, height=280, band=band)


def _tile(width: float, rows: int, noun: str) -> str:
    size = band_size(rows)
    return f"A tile covers {amount(width, 's')}" + (f" and {size} {noun}" if size > 1 else "")


def _command_figure(summary: Summary, commands: ByModule | ByCommand, timeline: TimeAxis) -> Figure:
    caption = _tile(commands.slices.width, summary["module_count"], "modules")
    caption += "." if isinstance(commands, ByCommand) else '. It is "mixed" if the commands in it differ.'
    return Figure("commands", "Commands", caption, commands.chart(replace(timeline, key=[caption, *timeline.key])))


def _deviation_figure(deviations: Farthest, within: float, timeline: TimeAxis) -> Figure:
    tile = _tile(deviations.slices.width, deviations.cells, "cells")
    caption = f"{tile}, and shows the value in it that is farthest from the mean."
    chart = deviation_map(replace(timeline, key=[caption, *timeline.key]), deviations, within)
    return Figure(
        "voltage-map", "Each cell against the pack's mean", f"{caption} Drag a box to zoom in on cells.", chart
    )


def _time_figures(summary: Summary, series: Series) -> Iterator[Figure]:
    timeline, lines, within = _timeline(summary, series), series.lines, summary["balanced_within_V"]
    yield Figure(
        "voltages",
        "Cell voltages",
        "The true voltages at rest, without the drop across the cells' resistance or any sensor error.",
        _by_cell(timeline, series, "voltage_V", "Cell voltage", "V"),
    )
    if series.deviations is not None:
        yield _deviation_figure(series.deviations, within, timeline)
    spread = spread_chart(timeline, lines["spread_V"], [within])
    yield Figure("spread", "Spread", "The highest cell voltage less the lowest.", spread)
    if "soc" in lines:
        yield Figure("soc", "State of charge", "", _by_cell(timeline, series, "soc", "State of charge", "%", 100))
    if lines["load_current_A"][0].value.any():
        load = line_chart(timeline, lines["load_current_A"], "Load current", "A", height=140, zero=True)
        yield Figure("load", "Load", "Positive current discharges the pack.", load)
        pairs = zip(lines["voltage_V"], lines["terminal_voltage_V"], strict=True)
        if not all(np.array_equal(rest.value, loaded.value) for rest, loaded in pairs):
            terminal = _by_cell(timeline, series, "terminal_voltage_V", "Terminal voltage", "V")
            yield Figure("terminal-voltages", "Terminal voltages", "The cells' limits apply to these.", terminal)
    if series.commands is not None:
        yield _command_figure(summary, series.commands, timeline)
    lost = line_chart(timeline, lines["energy_lost_J"], "Energy lost", "J", height=180, zero=True)
    yield Figure("energy-lost", "Energy lost in balancing", "", lost)


def _read(result: Result) -> Series | None:
    return read_series(result, _COLUMNS if result.summary["final_soc"] is None else (*_COLUMNS, "soc"))


def _figures(summary: Summary, series: Series | None) -> list[Figure]:
    return [*(_time_figures(summary, series) if series else ()), *loss_figures({"": summary})]


def run_figures(result: Result) -> list[Figure]:
    return _figures(result.summary, _read(result))


def _how_to_read(summary: Summary, series: Series | None) -> str:
    if series is None:
        return "The run recorded no rows, so there is no time series to draw."
    notes = [page.ZOOM_HINT]
    if (ticks := round(series.step / summary["tick_s"])) > 1:
        notes.append(
            f"One tick in {ticks} was recorded (record_every), so the lines can miss what lasts under "
            f"{amount(series.step, 's')}; the numbers above come from every tick."
        )
    if summary["events"] or summary["load_cuts"]:
        notes.append("Dashed vertical lines are explained below the charts.")
    return " ".join(notes)


def _events(summary: Summary) -> Iterator[page.Html]:
    if summary["events"]:
        rows = (
            (
                str(number),
                event["label"],
                amount(event["at_s"], "s"),
                amount(event["until_s"], "s"),
                "stayed balanced"
                if event["time_to_rebalance_s"] == 0
                else amount(event["time_to_rebalance_s"], "s", "not balanced"),
            )
            for number, event in enumerate(summary["events"], 1)
        )
        note = (
            "Dashed grey lines mark them on the charts. The time to rebalance counts from an event's start, "
            "and is judged up to the first event that starts after it is over."
        )
        header = ("", "Event", "At", "Until", "Time to rebalance")
        yield page.section("Events", page.paragraph(note), page.table(header, rows))
    if summary["load_cuts"]:
        cuts = ((amount(cut["time_s"], "s"), cut["reason"]) for cut in summary["load_cuts"])
        note = "Vertical red lines mark them on the charts."
        if len(summary["load_cuts"]) >= MAX_CUTS_LISTED:
            note += f" Only the first {MAX_CUTS_LISTED} are kept."
        yield page.section("Load cuts", page.paragraph(note), page.table(("At", "Reason"), cuts))


def write_run_report(result: Result, path: Path) -> None:
    summary, series = result.summary, _read(result)
    headline, tone = answers.headline(summary)
    parts = [
        page.paragraph(answers.scenario_keys(result).get("description", "")),
        page.paragraph(answers.setup(summary)),
        page.verdict(headline, answers.explanation(summary), tone),
        page.warnings(summary["warnings"]),
        page.tiles(answers.measures(summary).items()),
        page.paragraph(_how_to_read(summary, series)),
        *map(page.figure, _figures(summary, series)),
        ledger_section(summary),
        *_events(summary),
        page.listing("Scenario", result.scenario_toml),
    ]
    page.write_page(path, summary["name"], parts)
