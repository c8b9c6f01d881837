"""`packemu cycle`, `design` and `validate`: the circuits alone."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

from packemu.cli.console import command, warn, writing
from packemu.cli.options import (
    Json,
    Plugins,
    ScenarioName,
    Set,
    changes,
    check_export,
    own_controllers,
    split_list,
)
from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path
from packemu.core.units import show


def _by_module(listed: list[Any], modules: int) -> list[Any]:
    """One JSON list holds all modules' commands, unless it is the only module's own list of numbers."""
    if len(listed) != 1 or not isinstance(listed[0], list):
        return listed
    return listed if modules == 1 and len(listed[0]) != 1 else listed[0]


def cycle(
    scenario: ScenarioName,
    commands: Annotated[
        str,
        Option(
            metavar="LIST", help="A command for each module, as in P1,P2 or '[1,0,0.5],off', or a JSON list of them."
        ),
    ],
    set: Set = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", parser=user_path, help="Draw the gates and currents, as .png, .svg, .pdf or .html."),
    ] = None,
    spice: Annotated[
        Path | None, Option(metavar="FILE", parser=user_path, help="Write a netlist for `ngspice -b FILE`.")
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Solve one switching cycle, at the scenario's starting voltages."""
    with command() as output:
        from packemu.results.folders import write_text
        from packemu.running.operating_point import OperatingPoint
        from packemu.scenarios.loading import load

        if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf", ".html"):
            raise ScenarioError(f"--plot: cannot tell the format of {plot}. End it in .png, .svg, .pdf or .html.")
        check_export("--spice", spice, ".cir")
        own_controllers(plugin)
        loaded, listed = load(scenario, changes(set)), split_list(commands)
        point = OperatingPoint(loaded, _by_module(listed, len(loaded.modules)))
        found = point.describe()
        if json:
            output.json(found)
        else:
            cells = enumerate(zip(found["cell_voltage_V"], found["cell_current_A"], strict=True), 1)
            rows = [
                (str(cell), show(volts, "V", 4), show(round(amperes, 9), "A", 4)) for cell, (volts, amperes) in cells
            ]
            output.table(("cell", "voltage", "mean current (+ discharges)"), rows)
            losses = ", ".join(f"{cause} {show(lost, 'W')}" for cause, lost in found["losses_W"].items() if lost)
            output.text(f"\nPeak current: {show(found['peak_current_A'], 'A', 4)}\nLosses: {losses or 'none'}")
            if times := point.own_gate_times():
                output.text(f"Gate times, rounded to circuit.timer_resolution: {', '.join(times)}")
        warn(found["warnings"])
        if spice is not None:
            with writing("--spice", spice):
                write_text(spice, point.netlist())
        if plot is not None:
            from packemu.report import plot_cycle

            with writing("--plot", plot):
                plot_cycle(point.waveforms(), f"{loaded.name}: one cycle of {loaded.circuit.type}", plot)


def validate(
    json: Json = False,
    markdown: Annotated[bool, Option("--markdown", help="Print the tables as Markdown.")] = False,
) -> None:
    """Check the figures in the circuits' papers against the models."""
    with command() as output:
        from packemu.validation import HEADERS, as_markdown, check_papers

        papers = check_papers()
        if json:
            output.json([{"paper": paper.name, **claim.as_row()} for paper in papers for claim in paper.claims])
        elif markdown:
            output.text(as_markdown(papers))
        else:
            for paper in papers:
                output.text(f"{paper.name}\nAssumed: {paper.assumptions}\n")
                output.table(HEADERS, [claim.cells() for claim in paper.claims], lines=True)
                output.text()


design = Typer(help="Size a circuit's parts from requirements.", no_args_is_help=True, rich_markup_mode=None)

Frequency = Annotated[str, Option(help="The switching frequency.")]
PartValues = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Fix a part's value, as in switch_resistance=20mOhm.")
]


def _design(kind: str, given: list[str] | None, json: bool, **requirements: Any) -> None:
    with command() as output:
        from packemu.design import size

        parts = {name.removeprefix("circuit."): value for name, value in changes(given).items()}
        result = size(kind, requirements, parts)
        if json:
            output.json(result.as_document())
        else:
            output.table(("", *result.columns), result.rows())
            output.text("\n" + "\n".join(result.notes) + "\n\n" + result.as_toml())


@design.command("modular-bridge")
def modular_bridge(
    cells: Annotated[int, Option(help="The number of cells in series.")] = 14,
    v_max: Annotated[str, Option(help="The highest cell voltage.")] = "4.5 V",
    delta_v: Annotated[str, Option(help="The largest difference between cells, in volts or in % of --v-max.")] = "15 %",
    i_max: Annotated[str, Option(help="The highest peak current.")] = "1.5 A",
    frequency: Frequency = "100 kHz",
    series_ratio: Annotated[
        str, Option(help="The series inductance L_f divided by L_m. The paper advises 0.4 to 0.6.")
    ] = "0.45",
    leakage: Annotated[str, Option(help="The leakage inductance L_l as a share of L_m.")] = "1 %",
    set: PartValues = None,
    json: Json = False,
) -> None:
    """Size the inductances and the on-times.

    It gives the magnetising inductance L_m, the series inductance L_f, and the on-times t1 and t2, both by the paper's
    procedure and by solving the circuit. The defaults are the paper's example.
    """
    limits = {"v_max": v_max, "delta_v": delta_v, "i_max": i_max, "frequency": frequency}
    _design("modular-bridge", set, json, cells=cells, series_ratio=series_ratio, leakage=leakage, **limits)


@design.command("bus-capacitor")
def bus_capacitor(
    v_min: Annotated[str, Option(help="The lowest voltage of a cell or the bus.")] = "3 V",
    delta_v: Annotated[str, Option(help="The largest difference of cell and bus, in volts or %.")] = "0.5 V",
    i_max: Annotated[str, Option(help="The highest peak current.")] = "1.5 A",
    frequency: Frequency = "100 kHz",
    bus_ripple: Annotated[str, Option(help="How far the bus may move in one period, as a share of --delta-v.")] = "2 %",
    set: PartValues = None,
    json: Json = False,
) -> None:
    """Size the on-time, the inductance and the bus capacitor."""
    _design(
        "bus-capacitor",
        set,
        json,
        v_min=v_min,
        delta_v=delta_v,
        i_max=i_max,
        frequency=frequency,
        bus_ripple=bus_ripple,
    )


@design.command("next-to-next")
def next_to_next(
    v_max: Annotated[str, Option(help="The highest cell voltage.")] = "3.3 V",
    delta_v: Annotated[str, Option(help="The largest difference of neighbours, in volts or % of --v-max.")] = "0.3 V",
    i_max: Annotated[str, Option(help="The highest mean current in a leg.")] = "5 A",
    ripple: Annotated[str, Option(help="The highest ripple in a leg, from trough to peak.")] = "0.5 A",
    frequency: Frequency = "100 kHz",
    variant: Annotated[str, Option(help="The converter: basic, interleaved or coupled.")] = "basic",
    cell_resistance: Annotated[str, Option(help="The lowest series resistance of a cell.")] = "0 Ohm",
    set: PartValues = None,
    json: Json = False,
) -> None:
    """Size the inductance, and find the limits of the duty."""
    limits = {"v_max": v_max, "delta_v": delta_v, "i_max": i_max, "ripple": ripple, "frequency": frequency}
    _design("next-to-next", set, json, variant=variant, cell_resistance=cell_resistance, **limits)
