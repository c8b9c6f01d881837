"""How often the truth is within the uncertainty that a pack's fit states: python benchmarks/pack_uncertainty.py

The packs are those of the tests, which share no code with the fit or the plant.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from table import header, line

import packemu

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from made_up_packs import Pack, constant, cycles, rest, without_column, without_rows, write

PACKS = 40
GAPS = ((0.1, 0.13), (0.3, 0.45), (0.7, 0.72))
"""The logger is off during these shares of the rows. The second hides most of a charge."""


def fitted(seed: int, path: Path) -> tuple[Pack, dict]:
    """A pack, and the summary of its fit. The seed also chooses the chemistry, the depth and whether there is a BMS."""
    pack = Pack.random(100 + seed, chemistry=("nmc", "lfp")[seed % 2], soc=0.94)
    depth = pack.usable - 1.5 if seed % 4 < 2 else 60
    current = np.concatenate([rest(600), constant(-20, pack.to_full.min() - 0.2), cycles(depth, seed=seed)])
    log = without_rows(pack.log(current, seed=seed), *GAPS)
    if seed % 8 < 4:
        log = without_column(log, "SOC [%]")
    return pack, packemu.fit(write(log, path)).summary


def errors(pack: Pack, summary: dict) -> dict[str, tuple]:
    """For each quantity that the fit states, its errors and their stated limits, in ampere-hours."""
    cells = {key: np.array([cell[key] for cell in summary["cells"]]) for key in summary["cells"][0]}
    capacity = summary["capacity_Ah"]
    charge_errors = capacity * cells["soc"] - pack.capacity.mean() * pack.soc
    capacity_errors = cells["capacity_Ah"] - pack.capacity * capacity / pack.capacity.mean()
    found = {
        "A cell's charge, against the mean": (
            charge_errors - charge_errors.mean(),
            capacity * cells["soc_uncertainty"],
        ),
        "A cell's capacity, against the mean": (capacity_errors, cells["capacity_uncertainty_Ah"]),
    }
    if (limit := summary["capacity_uncertainty_Ah"]) is not None:
        found["The mean capacity"] = ([capacity - pack.capacity.mean()], [limit])
    if summary["balancer_gain_range_Ah"] is not None:
        low, high = summary["balancer_gain_range_Ah"]
        gain, truth = summary["balancer_gain_Ah"], pack.capacity.min() - pack.usable
        found["A balancer's gain"] = ([gain - truth], [gain - low if truth < gain else high - gain])
    return found


if __name__ == "__main__":
    pairs = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(PACKS):
            for name, (of_pack, limits) in errors(*fitted(seed, Path(scratch) / "log.csv")).items():
                pairs[name] += zip(of_pack, limits, strict=True)
    header("Quantity", "Within the stated uncertainty", "RMS error", "Median uncertainty")
    for name, found in pairs.items():
        error, limit = np.abs(found).T
        rms = np.sqrt(np.mean(error**2))
        line(name, f"{(error <= limit).sum()} of {len(error)}", f"{rms:.2f} Ah", f"{np.median(limit):.2f} Ah")
