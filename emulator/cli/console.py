"""Talking to the terminal: results on standard output, and everything else on standard error."""

import json
import logging
import os
import re
import shutil
import signal
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import typer

from packemu.core.errors import RunError, ScenarioError
from packemu.core.units import roughly

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text from a user's file, with the characters that a terminal would obey written out as escapes."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text)


def say(text: str) -> None:
    """Print a line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())  # looks up sys.stderr each time, which a progress bar replaces


class Output:
    """Standard output, which takes a command's results and nothing else."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def text(self, text: str = "") -> None:
        """Print a line."""
        print(printable(text), file=self._stream, flush=True)

    def paragraph(self, text: str, bullet: str = "") -> None:
        """Print sentences, wrapped between their words on a terminal, and on one line elsewhere."""
        width = shutil.get_terminal_size().columns if self._stream.isatty() else sys.maxsize
        indent = " " * len(bullet)
        self.text(textwrap.fill(text, width, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False))

    def json(self, document: Any) -> None:
        """Print one JSON document."""
        self.text(json.dumps(document, indent=2, allow_nan=False))

    def table(self, headers: Sequence[str] | None, rows: Iterable[Sequence[str]], *, lines: bool = False) -> None:
        """Print a table, with a rule between its rows if `lines` is set."""
        from rich import box
        from rich.console import Console
        from rich.table import Table

        style = (box.HORIZONTALS if lines else box.SIMPLE_HEAD) if headers else None
        table = Table(box=style, show_header=bool(headers), show_edge=False, pad_edge=False, show_lines=lines)
        listed = list(rows)
        for header in headers or [""] * len(listed[0]):
            table.add_column(printable(header), overflow="fold")
        for row in listed:
            table.add_row(*map(printable, row))
        width = None if self._stream.isatty() else 160
        Console(file=self._stream, markup=False, highlight=False, emoji=False, width=width).print(table)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        say(f"Warning: {warning}")


@contextmanager
def command() -> Iterator[Output]:
    """Gives each kind of failure its message and exit code. What a plugin prints goes to standard error."""
    logger, notices, out = logging.getLogger("packemu"), _Notices(), sys.stdout
    logger.addHandler(notices)
    logger.setLevel(logging.INFO)
    if hasattr(out, "reconfigure"):
        out.reconfigure(errors="replace")  # for a terminal without µ or Ω
    signals: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        try:
            with redirect_stdout(sys.stderr):
                yield Output(out)
        except Exception:
            if signals:  # a library that is interrupted while it loads may raise another error
                raise KeyboardInterrupt from None
            raise
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())  # the reader has had enough, as with `head`
    except (ScenarioError, RunError, OSError) as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT if isinstance(error, ScenarioError) else FAILED) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        logger.removeHandler(notices)


@contextmanager
def writing(flag: str, path: Path) -> Iterator[Path]:
    """Makes the file's folder, and turns a path that cannot be written into bad input."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        raise ScenarioError(f"{flag}: cannot write {path}: {error.strerror}. Name another path.") from None
    say(f"Wrote {path}")


@contextmanager
def progress_bar(name: str, total: float) -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal. In a log, a line with the time left at each tenth or each minute."""
    import time

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not console.is_terminal:
        said_at, said_done = time.monotonic(), 0.0
        first: tuple[float, float] | None = None

        def line(done: float, note: str) -> None:
            nonlocal said_at, said_done, first
            now = time.monotonic()
            first = first or (now, done)
            is_due = done - said_done >= total / 10 or not said_done or now - said_at > 60
            if now - said_at > 5 and now - first[0] > 1 and done > first[1] and is_due:
                left = (now - first[0]) * (total - done) / (done - first[1])
                said_at, said_done = now, done
                say(f"{name}: {note}, {roughly(left)} left")

        yield line
        return
    texts = [TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[note]}")]
    with Progress(texts[0], BarColumn(), texts[1], TimeRemainingColumn(), console=console, transient=True) as bar:
        task = bar.add_task(printable(name), total=total, note="starting")
        yield lambda done, note: bar.update(task, completed=done, note=printable(note))
