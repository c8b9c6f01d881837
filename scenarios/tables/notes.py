"""Notes on how a file was read. `packemu check` shows them all, and those that are assumptions are also warnings."""

from collections.abc import Iterable, Sequence

from packemu.core.units import DAY, HOUR


class Finding(str):
    """A note on what the file or the scenario settles. Every other note is an assumption."""

    __slots__ = ()


def assumptions(notes: Iterable[str]) -> tuple[str, ...]:
    """The notes on what was guessed or left out."""
    return tuple(dict.fromkeys(note for note in notes if not isinstance(note, Finding)))


def on_rows(lines: Sequence[int], what: str) -> str:
    """A note that says `what` of the rows at these lines of a file."""
    return f"{len(lines):,} row(s) {what}, the first at line {min(lines)}"


def lasting(seconds: float) -> str:
    """A length of time, in the largest unit of which it has at least two."""
    for unit, size in (("days", DAY), ("h", HOUR)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.4g} {unit}"
    return f"{seconds:,.6g} s"
