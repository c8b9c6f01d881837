"""Whether `charge` does harm: python benchmarks/faults.py [CASES] [FIRST_SEED]

It runs seeded single faults, each beside the same pack with no balancer. `fault_cases.py` draws them. No figure
depends on the machine.
"""

import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from fault_cases import Case, draw_case
from table import header, line

import packemu

CASES = 1000
HARM = 0.01
"""Of usable share, below no balancer."""


class Outcome(NamedTuple):
    """What came of one case."""

    case: Case
    gain: float
    names_sound_sensor: bool
    """At the end of the run."""
    names_current_sensor: bool


def run_case(seed: int) -> Outcome:
    """Run the case of this seed, and its baseline."""
    case = draw_case(seed)
    summary = packemu.run(case.scenario, broker="memory", baseline=True).summary
    blames_current = summary["suspect_current_sensor"]
    is_sound = set(summary["suspect_sensors"]) - case.faulty_sensors or (blames_current and not case.is_current_fault)
    return Outcome(case, summary["gain_over_no_balancer"], bool(is_sound), blames_current)


def _row(name: str, outcomes: list[Outcome]) -> None:
    gains = [100 * outcome.gain for outcome in outcomes]
    counts = (
        sum(outcome.gain < -HARM for outcome in outcomes),
        sum(outcome.names_sound_sensor for outcome in outcomes),
        sum(outcome.names_current_sensor for outcome in outcomes),
    )
    line(name, str(len(outcomes)), f"{statistics.median(gains):+.2f}", f"{min(gains):+.2f}", *map(str, counts))


def _table(title: str, outcomes: list[Outcome], group_of: Callable[[Case], str]) -> None:
    counts = "Over 1 point worse", "Names a sound sensor", "Names the current sensor"
    header(title, "Runs", "Median gain, in points", "Worst", *counts)
    for group in sorted({group_of(outcome.case) for outcome in outcomes}):
        _row(group, [outcome for outcome in outcomes if group_of(outcome.case) == group])
    _row("All", outcomes)


def main(cases: int = CASES, first_seed: int = 0) -> None:
    """Print the gains by pack and by fault, and then each case that did harm."""
    run_case(first_seed)  # so that the code is compiled once
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(run_case, range(first_seed, first_seed + cases)))
    _table("Pack", outcomes, lambda case: case.pack)
    _table("Fault", outcomes, lambda case: case.fault)
    for case, gain, *_ in outcomes:
        if gain < -HARM:
            print(f"\nSeed {case.seed} ({case.pack}) lost {-100 * gain:.1f} points to {case.scenario['events'][0]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
