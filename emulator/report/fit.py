"""The report of a fit: the cell, and each log's measured voltage and temperature beside the model's."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from packemu.core.arrays import Array
from packemu.core.units import ZERO_CELSIUS
from packemu.fitting.cell import Cell
from packemu.fitting.result import HEADINGS, Fit, Score
from packemu.report.drawing import page
from packemu.report.drawing.charts import WIDTH, TimeAxis, color, colored, numbers, quantity, y_axis
from packemu.report.drawing.lines import Line, line_chart
from packemu.report.drawing.tables import table
from packemu.report.drawing.vega import INK, Figure, Spec


def write_fit_report(fit: Fit, path: Path) -> None:
    """Write one HTML page that needs no other file."""
    checks = [score for score in fit.scores if not score.fitted]
    errors = [1000 * score.voltage_error for score in checks or fit.scores]
    span = " to ".join(dict.fromkeys(f"{error:.1f}" for error in (min(errors), max(errors))))
    use = "took no part in the fit" if checks else "were fitted"
    headline = f"The model's voltage is off by {span} mV RMS on the logs that {use}"
    advice = [] if checks else ["Errors on other logs are usually larger. Score one with --check."]
    scores = sorted(fit.scores, key=lambda score: (score.fitted, -score.voltage_error))
    lead, *of_logs = (figure for number, score in enumerate(scores, 1) for figure in _log_figures(score, number))
    parts = [
        page.verdict(headline, [*advice, *page.pointer_to_warnings(fit.warnings)], "plain"),
        page.figure(lead),
        page.paragraph(f"Of the logs in the headline, this one has the largest error. {page.ZOOM_HINT}"),
        page.warnings(fit.warnings),
        page.verdict("What the logs do not show", fit.missing, "warning") if fit.missing else page.Html(""),
        page.section("The cell", table(("Part", "Fitted value"), fit.parts)),
        page.section(
            "The logs", table(HEADINGS, [score.row() for score in fit.scores], 1), *map(page.paragraph, fit.notes)
        ),
        *map(page.figure, _cell_figures(fit.cell)),
        page.fold("Each log beside the model", *map(page.figure, of_logs)),
        page.listing("The cell file", fit.toml),
    ]
    page.write_page(path, f"Fit of {fit.name}", parts)


def _cell_figures(cell: Cell) -> Iterator[Figure]:
    half_gap = np.interp(cell.soc, cell.hysteresis_soc, cell.half_gap)
    branches = {"After charging": cell.ocv + half_gap, "After discharging": cell.ocv - half_gap}
    chart = _against_soc(cell.soc, branches if half_gap.any() else {"": cell.ocv}, "Open-circuit voltage (V)")
    yield Figure("curve", "Open-circuit voltage", "", chart)
    if cell.resistances and len((first := cell.resistances[0]).soc) > 1:
        names = [f"{kelvin - ZERO_CELSIUS:z.0f} °C" for kelvin in first.temperature] if len(first.values) > 1 else [""]
        shares = np.append(1, -np.expm1(-10 / cell.time_constants))
        ohms = np.tensordot(shares, [one.values[:, 0] for one in cell.resistances], 1)
        chart = _against_soc(
            first.soc, dict(zip(names, 1000 * ohms, strict=True)), "Resistance (mΩ)", log=len(names) > 1
        )
        yield Figure("resistance", "Resistance", "The drop after 10 s of a small current, for each ampere.", chart)


def _against_soc(soc: Array, lines: dict[str, Array], title: str, *, log: bool = False) -> Spec:
    data = [{"series": at, "soc": numbers(100 * soc), "value": numbers(line)} for at, line in enumerate(lines.values())]
    series = colored(list(lines), [color(at) for at in range(len(lines))], symbolType="stroke")
    return soc_chart(data, title, {"color": series}, 260, log=log)


def soc_chart(data: list[Spec], title: str, channels: Spec, height: int, *, log: bool = False) -> Spec:
    """Lines of `value` against `soc` in percent, with one for each entry of `data`. `channels` tell them apart."""
    scale = {"type": "log", "nice": False, "padding": 8} if log else {"zero": False}
    return {
        "width": WIDTH,
        "height": height,
        "data": {"values": data},
        "transform": [{"flatten": ["soc", "value"]}],
        "mark": {"type": "line", "strokeWidth": 1.5},
        "encoding": {
            "x": quantity("soc", axis={"title": "State of charge (%)", "tickCount": 10}, scale={"domain": [0, 100]}),
            "y": quantity("value", axis=y_axis(title), scale=scale),
            **channels,
        },
    }


def _log_figures(score: Score, number: int) -> Iterator[Figure]:
    log, model = score.log, score.prediction
    unit, seconds = ("h", 3600) if log.time[-1] > 4 * 3600 else ("min", 60) if log.time[-1] > 600 else ("s", 1)
    time = log.time / seconds

    def chart(lines: Sequence[tuple[str, Array, str]], title: str, of: str, height: int) -> Spec:
        known = [(name, values, ink, np.isfinite(values)) for name, values, ink in lines]
        drawn = [Line(name, time[is_known], values[is_known], ink) for name, values, ink, is_known in known]
        return line_chart(TimeAxis(float(time[-1]), unit), drawn, title, of, height=height)

    name, (_, _, kind, start, ambient, volts, kelvin) = log.path.name, score.row()
    use = "was fitted" if score.fitted else "took no part in the fit"
    voltages = [("Measured", log.voltage, INK), ("Model", model.voltage, color(1))]
    caption = f"This {kind} log {use}. Start: {start}. Ambient: {ambient}."
    yield Figure(f"voltage-{number}", f"{name}: voltage", caption, chart(voltages, "Voltage", "V", 240))
    error = [("", 1000 * (model.voltage - log.voltage), color(0))]
    caption = f"The model less the measurement: {volts} RMS."
    yield Figure(f"error-{number}", f"{name}: voltage error", caption, chart(error, "Error", "mV", 110))
    if score.thermal:
        lines = [("Measured", log.kelvin - ZERO_CELSIUS, INK), ("Model", model.temperature - ZERO_CELSIUS, color(1))]
        caption = f"The model predicts the temperature from the current alone: {kelvin} RMS."
        yield Figure(f"temperature-{number}", f"{name}: temperature", caption, chart(lines, "Temperature", "°C", 130))
