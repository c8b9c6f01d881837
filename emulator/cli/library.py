"""`packemu list`, `init` and `check`."""

import tomllib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from packemu.cli.console import command, say, warn, writing
from packemu.cli.options import Json, Plugins, ScenarioName, Set, changes
from packemu.core.errors import ScenarioError, suggest
from packemu.core.units import show
from packemu.scenarios import bundled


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
    file: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    start_from: Annotated[
        str | None, Option("--from", metavar="NAME", help="Copy this bundled scenario or study instead.")
    ] = None,
) -> None:
    """Write a commented scenario to start from."""
    with command():
        library = bundled.scenarios() | bundled.studies()
        if start_from is not None and start_from not in library:
            raise ScenarioError(f"--from: {start_from!r} is not bundled. {suggest(start_from, library)}")
        if file.suffix.lower() == ".json":
            raise ScenarioError(f"{file}: the commented scenario is TOML. Name a .toml file.")
        if file.exists():
            raise ScenarioError(f"{file}: exists already, and is left as it is. Name another file.")
        with writing("init", file), file.open("xb") as written:
            written.write((library[start_from] if start_from else bundled.STARTER).read_bytes())
        say(f"Run it with: packemu {'sweep' if start_from in bundled.studies() else 'run'} {file}")


def check(scenario: ScenarioName, set: Set = None, plugin: Plugins = None, json: Json = False) -> None:
    """Check a scenario or a study without running it.

    It also says what was read from each file. With --json, it prints the scenario with every default filled in.
    """
    with command() as output:
        from packemu.scenarios.loading import load
        from packemu.scenarios.study import study_file

        if study_file(scenario):
            from packemu.studies.plan import make_plan

            plan = make_plan(scenario, None, None, changes(set, plugin))
            document: object = [run.values for run in plan.runs]
            line = f"{len(plan.runs)} runs over {', '.join([*plan.varied, 'seed'])}"
            scenarios, notes = [run.scenario for run in plan.runs], plan.notes
        else:
            one = load(scenario, changes(set, plugin))
            document, scenarios, notes = one.as_table(), [one], []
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
        warn([*notes, *dict.fromkeys(warning for one in scenarios for warning in one.warnings)])
