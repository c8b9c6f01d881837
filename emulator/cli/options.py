"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from packemu.core.errors import ScenarioError
from packemu.core.paths import user_path

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A TOML or JSON file, or a name from `packemu list`.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in network.delay=200ms.")
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin", metavar="FILE", parser=user_path, help="Load your own controller from this .py, .c or .so file."
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else, on standard output.")]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", parser=user_path, help="The folder for the results. If left out, a new one in ./runs."),
]
Baseline = Annotated[
    bool, Option("--baseline", help="Also run the same scenario and seed with no balancer, and give the gain over it.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results that are already there.")]


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """The KEY=VALUE items that a flag was given."""
    found = {}
    for item in given or []:
        name, equals, value = item.partition("=")
        if not (equals and name.strip()):
            raise ScenarioError(f"{flag}: {item!r} is not KEY=VALUE. Write it like {flag} network.delay=200ms.")
        if flag == "--vary" and name.strip() in found:
            raise ScenarioError(f"--vary: {name.strip()} is given twice. List its values once, as in {name}=A,B,C.")
        found[name.strip()] = value
    return found


def check_export(flag: str, path: Path | None, suffix: str) -> None:
    """An export replaces what is there, so it may not be named like a scenario, a table or a result."""
    if path is not None and path.suffix.lower() in {".json", ".toml", ".parquet", ".html", ".csv", ".py"} - {suffix}:
        raise ScenarioError(f"{flag}: {path} is named like another kind of file. End it in {suffix}.")


def own_controllers(plugins: list[Path] | None) -> list[str]:
    """Load the plugins, and return the names of their controllers."""
    from packemu.agents.plugins import load_plugin

    return [name for file in plugins or [] for name in load_plugin(file)]


def on_unused_plugins(own: list[str], used: set[str]) -> list[str]:
    """A warning if no run has a controller from `--plugin`, since the user may take its results for theirs."""
    if not own or not used.isdisjoint(own):
        return []
    ran = ", ".join(sorted(used))
    return [f"--plugin was not used: these results are for {ran}. Add --set controller.type={own[0]}."]


def changes(given: list[str] | None) -> dict[str, Any]:
    """What `--set` changes."""
    from packemu.scenarios.documents import parse_value

    texts = ("name", "description")
    return {name: value if name in texts else parse_value(value) for name, value in pairs("--set", given).items()}


def split_list(text: str) -> list[Any]:
    """The values in `A,B,C`. Commas inside brackets, braces or quotes belong to a value."""
    from packemu.scenarios.documents import parse_value

    items, depth, quote = [""], 0, ""
    for character in text:
        if character in "\"'" and quote in ("", character):
            quote = "" if quote else character
        elif not quote:
            depth += (character in "[{") - (character in "]}")
        if character == "," and not depth and not quote:
            items.append("")
        else:
            items[-1] += character
    return [parse_value(item) for item in items if item.strip()]
