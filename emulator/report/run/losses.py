"""Where the energy went: losses by cause, and the ledger."""

from collections.abc import Mapping, Sequence

from packemu.core.units import show
from packemu.report.drawing import page
from packemu.report.drawing.charts import WIDTH, color, colored, lookup, quantity
from packemu.report.drawing.tables import table
from packemu.report.drawing.vega import INK, Figure
from packemu.results.facts import Summary
from packemu.results.measures import energy, energy_unit
from packemu.results.wording import percent

_CAUSES = {
    "switch": "Switches",
    "winding": "Windings",
    "diode": "Diodes",
    "cell": "Cell resistance",
    "capacitor": "Capacitors",
    "bleed": "Bleed resistors",
    "drive": "Gate drive",
    "converter": "Converters",
    "idle": "Idle draw of the boards",
    "switching": "Switching power",
}
_LEDGER = {
    "given": "Energy that the pack gave up",
    "balancing": "Lost in balancing",
    "load": "Delivered to the load, less what charging put in",
    "load_heat": "Heat in the cells from the load",
    "leaks": "Leaks and self-discharge",
    "hysteresis": "Hysteresis",
    "residual": "Unexplained (numerical error)",
}


def _share(lost: float, losses: Mapping[str, float], unit: str) -> str:
    total = sum(losses.values())
    return show(lost, unit) + (f" ({percent(lost / total)})" if total else "")


def _bars(
    rows: Sequence[str], bars: list[dict[str, object]], ends: Sequence[tuple[float, str]], fill: object, unit: str
) -> Figure:
    longest = max(lost for lost, _ in ends)
    x = quantity(
        "energy", title=f"Energy lost ({unit})", scale={"domainMax": 1.3 * longest or 1}, axis={"tickCount": 8}
    )
    y = {
        "field": "row",
        "type": "ordinal",
        "axis": {"title": None, "labelExpr": lookup(rows), "ticks": False, "labelPadding": 6},
    }
    totals = [{"row": row, "energy": lost, "text": text} for row, (lost, text) in enumerate(ends)]
    layers = [
        {
            "data": {"values": bars},
            "mark": {"type": "bar", "height": 18},
            "encoding": {"x": x, "y": y, "color": fill, "order": {"field": "series"}, "tooltip": [{"field": "text"}]},
        },
        {
            "data": {"values": totals},
            "mark": {"type": "text", "align": "left", "dx": 5, "fontSize": 12, "color": INK},
            "encoding": {"x": x, "y": y, "text": {"field": "text"}},
        },
    ]
    spec = {"width": WIDTH, "height": 28 * len(rows), "layer": layers}
    return Figure("losses", "Losses by cause", "What balancing turned into heat, over the whole run.", spec)


def _causes(runs: Sequence[Mapping[str, float]]) -> dict[str, tuple[str, str]]:
    """Those that took any energy, with a name and a colour that is the same in every report."""
    every = dict.fromkeys([*_CAUSES, *(cause for losses in runs for cause in losses)])
    return {
        cause: (_CAUSES.get(cause, cause), color(index))
        for index, cause in enumerate(every)
        if any(losses.get(cause) for losses in runs)
    }


def loss_figures(runs: Mapping[str, Summary]) -> list[Figure]:
    """A bar a cause for one run, and a stacked bar a run for several. No figure if nothing was lost."""
    unit, size = energy_unit(*runs.values())
    losses = [{cause: joules / size for cause, joules in summary["losses_J"].items()} for summary in runs.values()]
    if not (causes := _causes(losses)):
        return []
    names, colors = zip(*causes.values(), strict=True)
    alone = len(runs) == 1
    bars = [
        {
            "row": series if alone else row,
            "series": series,
            "energy": run[cause],
            "text": f"{names[series]}: {_share(run[cause], run, unit)}",
        }
        for row, run in enumerate(losses)
        for series, cause in enumerate(causes)
        if cause in run
    ]
    if alone:
        ends = [(losses[0][cause], _share(losses[0][cause], losses[0], unit)) for cause in causes]
        return [_bars(names, bars, ends, {**colored(names, colors), "legend": None}, unit)]
    ends = [(sum(run.values()), show(sum(run.values()), unit)) for run in losses]
    return [_bars(list(runs), bars, ends, colored(names, colors), unit)]


def ledger_section(summary: Summary) -> page.Html:
    """The energy that the pack gave up, against its uses."""
    ledger = summary["ledger_J"]
    start, end = (energy(summary, summary[f"{when}_energy_J"]) for when in ("initial", "final"))
    stored = f"The pack stored {start} at the start and {end} at the end."
    if ledger["events"]:
        change = "added" if ledger["events"] > 0 else "removed"
        stored += f" Events and ageing {change} {energy(summary, abs(ledger['events']))}."
    always = ("given", "balancing", "residual")
    rows = [(name, energy(summary, ledger[line])) for line, name in _LEDGER.items() if ledger[line] or line in always]
    check = "The first line comes from the cells' states and the uses come from currents, so the last line is a check."
    return page.section("Energy ledger", page.paragraph(f"{stored} {check}"), table(("", "Energy"), rows))
