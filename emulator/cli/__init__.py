"""The `packemu` command. Commands import what they need when they run, so that help is quick."""

import sys
from typing import Annotated

import typer

from packemu import __version__
from packemu.cli import circuits, fitting, library, reports, running, sweeps
from packemu.cli.streams import finish_short_writes

app = typer.Typer(
    help="Emulate series battery packs with active cell balancing, run by independent agents over MQTT.",
    epilog="Start with: packemu run home-storage",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command()(sweeps.sweep)
app.command()(reports.report)
app.command()(fitting.fit)
app.command("list")(library.list_bundled)
app.command()(library.init)
app.command()(library.include)
app.command()(library.check)
app.command()(circuits.cycle)
app.command()(circuits.validate)
app.command()(running.plant)
app.command()(running.agents)
app.add_typer(circuits.design, name="design")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"packemu {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_print_version)] = False,
) -> None:
    pass


def _with_default_factor(words: list[str]) -> list[str]:
    """`--realtime` alone is a factor of 1. Typer has no option whose value may be left out."""
    for at, word in enumerate(words):
        if word == "--realtime":
            try:
                float(words[at + 1])
            except (IndexError, ValueError):
                words[at] = "--realtime=1"
    return words


def main() -> None:
    """Run the command that the program's arguments name."""
    finish_short_writes()
    app(_with_default_factor(sys.argv[1:]), prog_name="packemu")
