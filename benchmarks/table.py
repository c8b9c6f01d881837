"""Printing measurements as a Markdown table, and taking turns at them."""

import statistics
from collections.abc import Callable
from typing import Any

ROUNDS = 3


def header(*names: str) -> None:
    """Begin a table with these columns."""
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def line(*cells: str) -> None:
    """Print one row."""
    print(f"| {' | '.join(cells)} |", flush=True)


def medians(cases: dict[Any, Callable[[], float]], rounds: int = ROUNDS) -> dict[Any, float]:
    """The cases take turns, so that a busy moment hits all alike."""
    results = [[case() for case in cases.values()] for _ in range(rounds)]
    return dict(zip(cases, map(statistics.median, zip(*results, strict=True)), strict=True))
