"""`consensus` against its targets and against the published rule: python benchmarks/controller.py [FIRST_SEED]

Default circuit, 15 F cells uniform in 3.45-3.95 V, no load, a sensor a cell; medians over ten seeds.
"""

import math
import sys
from typing import Any

from table import header, line

import packemu
from packemu.studies.analysis import Variant

SEEDS = 10
FIRST_SEED = int(sys.argv[1]) if len(sys.argv) > 1 else 1
IMPERFECT = {"sensors.noise": "1 mV", "network.delay": "500 ms", "network.loss": "5 %"}
AFTERWARDS = 600.0


def measure(cells: int, controller: str, duration: float, changes: dict[str, Any]) -> Variant:
    scenario = {
        "seed": FIRST_SEED,
        "duration": duration,
        "cells": {"count": cells, "capacitance": "15 F", "voltage": {"min": "3.45 V", "max": "3.95 V"}},
        "controller": {"type": controller},
        "sensors": {"cells_per_sensor": 1},
    }
    (variant,) = packemu.sweep(scenario, seeds=SEEDS, set=changes).variants
    for row in variant.rows:
        by_then, stored = row["energy_lost_to_balance_J"], row["initial_energy_J"]
        row["to_balance"] = math.inf if by_then is None else 100 * by_then / stored
        row["afterwards"] = math.inf if by_then is None else 100 * (row["energy_lost_J"] - by_then) / stored
    return variant


def median(variant: Variant, name: str) -> float:
    found = variant.statistic(name)
    return math.nan if found is None else found.median


def shown(variant: Variant, name: str, unit: str) -> str:
    found = variant.statistic(name)
    return "no result" if found is None else f"{found.median:.3g} {unit} ({found.least:.3g} to {found.most:.3g})"


def main() -> None:
    time = "time_to_balance_s"
    header("Case", "Median (range)")
    published = measure(14, "neighbor-average", 400, {})
    small, large = (measure(cells, "consensus", limit + AFTERWARDS, {}) for cells, limit in ((14, 200), (96, 400)))
    noisy = measure(96, "consensus", 800 + AFTERWARDS, IMPERFECT)
    line(
        "14 cells, time to 20 mV",
        f"no later than `neighbor-average`: {shown(published, time, 's')}",
        shown(small, time, "s"),
        median(small, time) <= median(published, time),
    )
    share = median(small, "to_balance") / median(published, "to_balance")
    line(
        "14 cells, energy lost by then",
        f"at most 0.65 of its {shown(published, 'to_balance', '%')}",
        f"{shown(small, 'to_balance', '%')}: {share:.2f} of it",
        share <= 0.65,
    )
    line("96 cells, time to 20 mV", "400 s", shown(large, time, "s"), median(large, time) <= 400)
    line("96 cells, energy lost by then", "12 %", shown(large, "to_balance", "%"), median(large, "to_balance") <= 12)
    case = "96 cells with 1 mV noise, 500 ms delay and 5 % loss"
    line(f"{case}, time", "800 s", shown(noisy, time, "s"), median(noisy, time) <= 800)
    stopped = all(row["active_until_s"] < row["simulated_time_s"] - AFTERWARDS / 2 for row in noisy.rows)
    line("The same, last switching", "stops", shown(noisy, "active_until_s", "s"), stopped)
    for name, variant in (("14 cells", small), ("96 cells", large), ("96 imperfect", noisy)):
        met = median(variant, "afterwards") < 0.1
        line(f"Lost in the 10 minutes or more after that, {name}", "0.1 %", shown(variant, "afterwards", "%"), met)


if __name__ == "__main__":
    main()
