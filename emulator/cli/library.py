"""`packemu list`, `init`, `include` and `check`."""

import shlex
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from packemu.agents.firmware import EXAMPLE, HEADER, INCLUDE, is_firmware
from packemu.cli.console import command, say, warn, writing
from packemu.cli.options import Json, Plugins, ScenarioName, Set, changes, own_controllers
from packemu.core.errors import ScenarioError, suggest
from packemu.core.paths import user_path
from packemu.core.units import show
from packemu.scenarios import bundled

if TYPE_CHECKING:
    from packemu.scenarios.scenario import Scenario

EXAMPLE_LAW = Path(__file__).parent / "example_law.py"


def list_bundled(json: Json = False) -> None:
    """List the bundled scenarios and studies."""
    with command() as output:
        entries = [
            {"name": name, "kind": kind, "description": tomllib.loads(path.read_text("utf-8"))["description"]}
            for kind, paths in (("scenario", bundled.scenarios()), ("study", bundled.studies()))
            for name, path in paths.items()
        ]
        if json:
            output.json(entries)
            return
        for kind, verb in (("scenario", "run"), ("study", "sweep")):
            rows = [(entry["name"], entry["description"]) for entry in entries if entry["kind"] == kind]
            output.table((f"packemu {verb} ...", ""), rows)
            output.text()


def init(
    file: Annotated[
        Path, Argument(parser=user_path, help="The file to write: a .toml scenario, a .py control law or a .c rule.")
    ] = Path("scenario.toml"),
    start_from: Annotated[
        str | None, Option("--from", metavar="NAME", help="Copy this bundled scenario or study instead.")
    ] = None,
) -> None:
    """Write a commented scenario, a control law in Python or a balancing rule in C, to start from."""
    with command():
        is_law = file.suffix.lower() == ".py"
        if start_from is not None and (is_law or is_firmware(file)):
            raise ScenarioError(f"--from: copies a scenario or a study, but {file} is a program. Leave out --from.")
        if is_firmware(file):
            _init_firmware(file)
        elif is_law:
            _copy(EXAMPLE_LAW, file)
            _say_how_to_run("seven-bridges", file, "proportional")
        else:
            _init_scenario(file, start_from)


def _copy(original: Path, file: Path) -> None:
    if file.exists():
        raise ScenarioError(f"{file}: exists already, and is left as it is. Name another file.")
    with writing("init", file), file.open("xb") as written:
        written.write(original.read_bytes())


def _init_scenario(file: Path, start_from: str | None) -> None:
    library = bundled.scenarios() | bundled.studies()
    if start_from is not None and start_from not in library:
        raise ScenarioError(f"--from: {start_from!r} is not bundled. {suggest(start_from, library)}")
    if file.suffix.lower() == ".json":
        raise ScenarioError(f"{file}: the commented scenario is TOML. Name a .toml file.")
    _copy(library[start_from] if start_from else bundled.STARTER, file)
    say(f"Run it with: packemu {'sweep' if start_from in bundled.studies() else 'run'} {file}")


def _init_firmware(file: Path) -> None:
    from packemu.agents.controllers import BUILT_IN_NAMES

    if file.suffix.lower() != ".c":
        raise ScenarioError(f"{file}: the example of firmware is in C. Name a .c file.")
    if file.stem in BUILT_IN_NAMES:
        raise ScenarioError(f"{file}: firmware is named after its file, and '{file.stem}' is built in. Name another.")
    _copy(EXAMPLE, file)
    header = file.with_name(HEADER.name)
    if not header.exists():
        _copy(HEADER, header)
    elif not header.is_file() or header.read_bytes() != HEADER.read_bytes():
        warn([f"{header} exists already, and is left as it is. It differs from the one in {INCLUDE}."])
    _say_how_to_run("home-storage", file, file.stem)


def _say_how_to_run(scenario: str, plugin: Path, controller: str) -> None:
    words = ["packemu", "run", scenario, "--plugin", str(plugin), "--set", f"controller.type={controller}"]
    say(f"Run it with: {shlex.join(words)}")


def include() -> None:
    """Print the folder of packemu.h, for building firmware as a library."""
    with command() as output:
        output.text(str(INCLUDE))


def check(
    scenario: ScenarioName,
    set: Set = None,
    plugin: Plugins = None,
    json: Json = False,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="Refuse your own controller if it takes this long to start.")
    ] = 20.0,
) -> None:
    """Check a scenario or a study without running it.

    It refuses whatever a run would refuse at its start. It also says what was read from each file, and what
    circuit.rated_current chose. With --json, it prints the scenario with every default filled in.
    """
    with command() as output:
        from packemu.scenarios.loading import load
        from packemu.scenarios.study import study_file

        own_controllers(plugin)
        if study_file(scenario):
            from packemu.studies.pack_runs import digest
            from packemu.studies.plan import make_plan

            plan = make_plan(scenario, None, None, changes(set))
            document: object = [run.values for run in plan.runs]
            line = f"{len(plan.runs)} runs over {', '.join([*plan.varied, 'seed'])}"
            scenarios, notes = [run.scenario for run in plan.runs], plan.notes
            variants = {digest(run.values | {"seed": None}): run.scenario for run in plan.runs}
            _start_runs(variants.values(), timeout)
        else:
            one = load(scenario, changes(set))
            document, scenarios, notes = one.as_table(), [one], []
            _start_runs([one], timeout)
            line = (
                f"{one.cells.count} {one.cells.model} cells, {one.circuit.type}, {one.controller.type}, "
                f"{one.ticks:,} ticks of {show(one.controller.period, 's')}, {len(one.events)} event(s)"
            )
        if json:
            output.json(document)
        else:
            output.text(f"{scenario} is valid: {line}.")
        for read in dict.fromkeys(read for one in scenarios for read in one.files_read):
            (say if json else output.text)(f"Read {read}")
        for sized in dict.fromkeys(one.sized for one in scenarios if one.sized):
            (say if json else output.text)(sized)
        warn(dict.fromkeys([*notes, *(warning for one in scenarios for warning in one.warnings)]))


def _start_runs(scenarios: Iterable["Scenario"], timeout: float) -> None:
    """Build each run as `packemu run` does, up to its first tick, but with no compiled code."""
    from packemu.core.stages import without_compiling
    from packemu.running.emulation import Emulation
    from packemu.running.transport import Transport
    from packemu.scenarios.trial import try_own_controller

    for scenario in scenarios:
        with without_compiling():
            Emulation(scenario, Transport(broker="memory", timeout=timeout))
        try_own_controller(scenario, timeout)
