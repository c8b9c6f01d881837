"""`packemu run`, and its two halves as services: `packemu plant` and `packemu agents`."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from packemu.cli.console import command, progress_bar, say, warn
from packemu.cli.live import LivePage
from packemu.cli.options import (
    Baseline,
    Json,
    Out,
    Overwrite,
    Plugins,
    ScenarioName,
    Set,
    changes,
    on_unused_plugins,
    own_controllers,
)
from packemu.core.errors import RunError, ScenarioError
from packemu.core.units import show

if TYPE_CHECKING:
    from packemu.results.result import Result
    from packemu.running.emulation import Emulation
    from packemu.scenarios.scenario import Scenario

_BROKER = (
    "How the agents are reached: memory (fastest), embedded (an MQTT broker in a child process), mosquitto (the "
    "installed one, started for this run), or your broker's mqtt://HOST:PORT or mqtts://HOST:PORT. If left out, it is "
    "embedded, or memory where MQTT would add over half a minute. The numbers are the same."
)

Wire = Annotated[
    str | None,
    Option(
        metavar="topics|frames",
        help="With topics, each agent is its own MQTT client. With frames, each process sends one payload a tick. "
        "If left out, packs of up to 32 modules use topics.",
    ),
]
Realtime = Annotated[
    float | None,
    Option(metavar="[FACTOR]", help="Run in real time, or FACTOR times as fast, and wait for no agent."),
]
Timeout = Annotated[
    float, Option(metavar="SECONDS", help="Fail if the broker or an agent does not answer for this long.")
]
Wait = Annotated[float, Option(metavar="SECONDS", help="How long to wait for the other services to start.")]
RunId = Annotated[
    str, Option(metavar="ID", help="The name in this run's MQTT topics. The plant and the agents need the same.")
]
Live = Annotated[bool, Option("--live", help="Watch the run in a browser, and inject faults. It plays for about 30 s.")]
LivePort = Annotated[int | None, Option(metavar="PORT", help="The live page's port. A free one, if left out.")]


def run(
    scenario: ScenarioName,
    set: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    broker: Annotated[str | None, Option(metavar="BROKER", help=_BROKER)] = None,
    wire: Wire = None,
    workers: Annotated[int, Option(metavar="N", help="The number of processes that run the agents.")] = 1,
    plugin: Plugins = None,
    external: Annotated[str, Option(metavar="MODULES", help="Modules that other programs run, as in 3,7-9.")] = "",
    run_id: Annotated[
        str | None,
        Option(
            metavar="ID",
            help="The name in this run's MQTT topics. If left out, it is random, or 'default' with --external.",
        ),
    ] = None,
    realtime: Realtime = None,
    timeout: Timeout = 20.0,
    wait: Wait = 120.0,
    json: Json = False,
    live: Live = False,
    live_port: LivePort = None,
    baseline: Baseline = False,
) -> None:
    """Run a scenario, and write its results and report to a folder."""
    options: dict[str, Any] = {"broker": broker, "wire": wire, "workers": workers, "external": external or ()}
    options |= {"run_id": run_id, "realtime": realtime, "timeout": timeout, "wait": wait}
    is_attended = not json and sys.stdout.isatty() and sys.stderr.isatty()
    with LivePage(live_port, is_attended=is_attended) as page, command() as output:
        from packemu.cli.verdict import closing_rows
        from packemu.results.folders import REPORT, SUMMARY, fresh_folder
        from packemu.results.result import read_result
        from packemu.scenarios.loading import load

        if live_port is not None and not live:
            raise ScenarioError("--live-port: has no effect without --live. Add --live, or leave it out.")
        own = own_controllers(plugin)
        loaded = load(scenario, changes(set))
        folder = out or fresh_folder(loaded.name)
        before = _written_at(folder / SUMMARY)
        try:
            result = _run_in(folder, overwrite, loaded, options, page if live else None, baseline)
        except (RunError, KeyboardInterrupt):
            if _written_at(folder / SUMMARY) not in (before, None):
                say(f"What was computed is saved in {folder}.")
                if json:
                    output.json(read_result(folder).summary)
            raise
        finally:
            if out is None:
                with contextlib.suppress(OSError):
                    folder.rmdir()  # if the run never began
        if json:
            output.json(result.summary)
        else:
            output.table(None, closing_rows(result.summary))
        warn([*result.summary["warnings"], *on_unused_plugins(own, {loaded.controller.type})])
        (say if json else output.text)(f"Report: {folder / REPORT}")


def _run_in(
    folder: Path,
    overwrite: bool,
    scenario: "Scenario",
    options: dict[str, Any],
    page: LivePage | None,
    baseline: bool,
) -> "Result":
    """Run the scenario into its folder, with a progress bar and perhaps the live page."""
    from packemu.api import write_run_report
    from packemu.results.folders import claimed
    from packemu.results.recording import record_run
    from packemu.running.emulation import Emulation
    from packemu.running.interrupts import run_interruptibly
    from packemu.running.transport import Transport

    transport = Transport(**options)
    transport.outside(len(scenario.modules))  # bad options are refused before the folder is made
    with claimed(folder, "run", overwrite=overwrite):
        if page is not None:  # it shows the progress, and a bar would break the line of its URL
            return run_interruptibly(page.open(scenario, transport).record(folder, write_run_report, baseline=baseline))
        emulation = Emulation(scenario, transport)
        with progress_bar(scenario.name, scenario.duration) as update:
            progress = _progress(emulation, update)
            return run_interruptibly(record_run(emulation, folder, progress, write_run_report, baseline=baseline))


def _progress(emulation: "Emulation", update: Callable[[float, str], None]) -> Callable[[float, float], None]:
    """Says how far the run is, and its spread."""
    duration, has_soc = emulation.scenario.duration, emulation.plant.pack.string.has_soc

    def report(done: float, spread: float) -> None:
        charge = f"of charge {100 * emulation.tick.pack.measures.soc_spread:.3g} %"
        note = f"{show(done, 's')} of {show(duration, 's')}, spread {charge if has_soc else show(spread, 'V')}"
        update(done, note)

    return report


def _written_at(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def plant(
    scenario: ScenarioName,
    broker: Annotated[str, Option(metavar="URL", help="The broker: mqtt://HOST:PORT or mqtts://HOST:PORT.")],
    run_id: RunId = "default",
    set: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    wire: Wire = None,
    plugin: Plugins = None,
    realtime: Realtime = None,
    timeout: Timeout = 20.0,
    wait: Wait = 120.0,
    json: Json = False,
    live: Live = False,
    live_port: LivePort = None,
) -> None:
    """Run only the emulated hardware, as a service. It starts once every module has an agent."""
    transport = broker, wire, 1, plugin, "all", run_id, realtime, timeout, wait
    run(scenario, set, out, overwrite, *transport, json, live, live_port)


def agents(
    broker: Annotated[str, Option(metavar="URL", help="The broker: mqtt://HOST:PORT or mqtts://HOST:PORT.")],
    modules: Annotated[
        str | None, Option(metavar="LIST", help="The modules to run, as in 1-100. All, if left out.")
    ] = None,
    run_id: RunId = "default",
    wire: Annotated[
        str | None, Option(metavar="topics|frames", help="As for `packemu run`. If left out, the plant chooses.")
    ] = None,
    plugin: Plugins = None,
    wait: Wait = 120.0,
) -> None:
    """Run some modules' agents, as a service. They get their settings from the plant, through the broker."""
    with command():
        from packemu.agents.host import Assignment, serve
        from packemu.broker.address import Address
        from packemu.broker.protocol import check_wire
        from packemu.core.numbering import name_modules, parse_modules
        from packemu.core.settings import check_positive
        from packemu.running.interrupts import run_interruptibly

        own_controllers(plugin)
        try:
            numbers = None if modules is None else parse_modules(modules)
        except ValueError as error:
            raise ScenarioError(f"--modules: {error}") from None
        check_positive("--wait", wait)
        job = Assignment(Address.parse(broker), run_id, numbers, None if wire is None else check_wire(wire), wait)
        say(f"Waiting for the plant at {job.address}, run id {run_id}.")
        say(f"The run has ended for {name_modules(run_interruptibly(serve(job)))}.")
