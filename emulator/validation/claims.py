"""A claim with its verdict, and the two ways of computing one: a cycle, or a run."""

from dataclasses import asdict, dataclass
from typing import Any

from packemu.core.units import show
from packemu.results.recording import record_run
from packemu.results.result import Result
from packemu.running.emulation import Emulation
from packemu.running.interrupts import run_interruptibly
from packemu.running.operating_point import OperatingPoint
from packemu.running.transport import Transport
from packemu.scenarios.loading import Source, load

TOLERANCE = 0.05
"""A number reproduces if ours is within this share of the paper's."""

REPRODUCES, DIFFERS, UNCHECKED = "reproduces", "does not reproduce", "cannot be checked"


@dataclass(frozen=True)
class Claim:
    """One thing that a paper states, beside what packemu finds."""

    claim: str
    paper_value: float | str
    our_value: float | None
    """None for something that never happened."""
    unit: str
    verdict: str
    note: str

    def _shown(self, value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return value or "never"
        if self.unit in ("%", "min", "×"):
            return f"{value:.3g} {self.unit}"
        return show(value, self.unit, 4 if self.unit == "V" and value > 1 else 3)

    def cells(self) -> list[str]:
        """The row of a table, as text."""
        return [self.claim, self._shown(self.paper_value), self._shown(self.our_value), self.verdict, self.note]

    def as_row(self) -> dict[str, Any]:
        """What `packemu validate --json` prints for it."""
        return asdict(self)


@dataclass(frozen=True)
class Paper:
    """A paper's claims, and what was assumed where it gives no value."""

    name: str
    assumptions: str
    claims: list[Claim]


def number(claim: str, paper: float, ours: float | None, unit: str, note: str = "") -> Claim:
    """A numeric claim, which reproduces if it is within TOLERANCE."""
    close = ours is not None and abs(ours - paper) <= TOLERANCE * abs(paper)
    return Claim(claim, paper, ours, unit, REPRODUCES if close else DIFFERS, note)


def statement(claim: str, paper: str, ours: float | None, unit: str, holds: bool, note: str = "") -> Claim:
    """A claim in words. The note says what we take them to mean."""
    return Claim(claim, paper, ours, unit, REPRODUCES if holds else DIFFERS, note)


def unchecked(claim: str, paper: float | str, ours: float | None, unit: str, why: str) -> Claim:
    """A claim that needs data that the paper does not give."""
    return Claim(claim, paper, ours, unit, UNCHECKED, why)


def cycle(voltages: list[float], resistance: float, circuit: dict[str, Any], commands: list[Any]) -> dict[str, Any]:
    """Solve one switching cycle, as `packemu cycle --json` does."""
    cells = {"count": len(voltages), "voltage": voltages, "resistance": resistance}
    return OperatingPoint(load({"cells": cells, "circuit": circuit}), commands).describe()


def emulate(scenario: Source, changes: dict[str, Any] | None = None) -> Result:
    """Run a scenario in memory."""
    return run_interruptibly(record_run(Emulation(load(scenario, changes), Transport(broker="memory"))))
