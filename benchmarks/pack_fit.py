"""How well and how quickly `packemu fit` fits a pack: python benchmarks/pack_fit.py [FOLDER]

Without FOLDER, it times the fit of logs that it makes. FOLDER holds the public logs that docs/validation.md cites:
module123-irdischarge-65ah-0_3c.csv and -1_0c.csv, car1_processed.zip and car2_processed.zip.

A pack is fitted to one part of its logs. Its scenario is then run with the current of the other part, so the figures
are those of the plant and not of the fit's own equations.
"""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from table import header, line

import packemu
from packemu.core.arrays import Array, Mask
from packemu.core.units import HOUR
from packemu.scenarios.tables.keys import FileSettings
from packemu.scenarios.tables.pack.logs import PackLog, read_pack_log

STEADY_AMPERES = 5.0
"""A row is steady if the current stays within this range for `STEADY_SECONDS` on either side."""
STEADY_SECONDS = 20.0
GAP = 300.0
"""In seconds. A longer interval is replaced by `BRIDGE` at the current that gives the BMS's next state of charge."""
BRIDGE = 2 * HOUR
FAILING_CELL = 82
"""Of car 2."""


@dataclass(frozen=True)
class Case:
    """A pack is fitted to `known`, and judged on `unseen`."""

    name: str
    known: PackLog
    unseen: PackLog
    tick: float


def read(path: Path) -> PackLog:
    """A public log."""
    return read_pack_log(path, FileSettings(file=str(path)))


def part(log: PackLog, rows: slice) -> PackLog:
    """Some rows of a car's log."""
    assert log.soc is not None
    times = log.time[rows] - log.time[rows][0]
    return replace(log, time=times, current=log.current[rows], voltages=log.voltages[rows], soc=log.soc[rows])


def write(log: PackLog, path: Path) -> Path:
    """The log as a plain CSV file."""
    columns = {"Time [s]": log.time, "Current [A]": log.current}
    if log.soc is not None:
        columns["SOC [%]"] = 100 * log.soc
    columns |= {f"Cell {number} [V]": volts for number, volts in enumerate(log.voltages.T, 1)}
    np.savetxt(path, np.column_stack(list(columns.values())), "%.3f", ",", header=",".join(columns), comments="")
    return path


def steady(log: PackLog, tick: float) -> Mask:
    """The rows at a steady current that have a reading of every cell. A cycler reads all cells at once."""
    if log.soc is None:
        return np.ones(len(log.time), bool)
    size = 2 * int(np.ceil(STEADY_SECONDS / tick)) + 1
    change = maximum_filter1d(log.current, size) - minimum_filter1d(log.current, size)
    rows: Mask = (change < STEADY_AMPERES) & np.isfinite(log.voltages).all(axis=1)
    return rows


def profile(case: Case, bms_capacity: float) -> tuple[Array, Array]:
    """The unseen log's current in each tick of a run, and the tick that ends at each of its rows."""
    log, currents, ticks = case.unseen, list[float](), []
    soc = 0.0 if case.known.soc is None else case.known.soc[0]
    counts = np.diff((log.time / case.tick).round().astype(int), prepend=0)
    for row, count in enumerate(counts):
        follows_gap = row == 0 or count * case.tick > GAP
        if follows_gap and log.soc is not None:
            currents += [(soc - log.soc[row]) * bms_capacity / BRIDGE] * round(BRIDGE / case.tick)
            soc, count = log.soc[row], 1
        currents += [log.current[row]] * count
        soc -= log.current[row] * count * case.tick / bms_capacity
        ticks.append(len(currents))
    return np.array(currents), np.array(ticks)


def predict(case: Case, folder: Path) -> Array:
    """Each cell's voltage at each unseen row, by a run of the fitted scenario."""
    fit = packemu.fit(write(case.known, folder / "known.csv"))
    assert isinstance(fit, packemu.PackFit)
    currents, ticks = profile(case, fit.findings.estimate.guess.capacity)
    edges = case.tick * np.arange(len(currents) + 1)
    scenario = tomllib.loads(fit.toml)
    scenario["load"] = {"profile": {"time": edges.repeat(2)[1:-1].tolist(), "current": currents.repeat(2).tolist()}}
    scenario["controller"]["period"] = case.tick
    scenario |= {"duration": edges[-1], "record_every": case.tick}
    result = packemu.run(scenario, broker="memory")
    return np.asarray(result["terminal_voltage_V"][ticks])


def deviations(voltages: Array) -> Array:
    """Each voltage less the mean of its row."""
    from_mean: Array = voltages - voltages.mean(axis=1, keepdims=True)
    return from_mean


def errors(case: Case, folder: Path) -> list[Array]:
    """On the unseen steady rows: the errors of the fit, of a fixed offset and resistance, and of equal cells."""
    known, unseen = steady(case.known, case.tick), steady(case.unseen, case.tick)
    measured = deviations(case.unseen.voltages[unseen])
    terms = np.vander(case.known.current[known], 2)
    straight_lines = np.linalg.lstsq(terms, deviations(case.known.voltages[known]))[0]
    by_lines = np.vander(case.unseen.current[unseen], 2) @ straight_lines
    return [deviations(predict(case, folder)[unseen]) - measured, by_lines - measured, measured]


def judge(data: Path, folder: Path) -> None:
    """Print the errors on the logs that were left out."""
    slow, fast = (read(data / f"module123-irdischarge-65ah-{rate}c.csv") for rate in ("0_3", "1_0"))
    car_1, car_2 = (read(data / f"car{number}_processed.zip") for number in (1, 2))
    assert car_1.soc is not None
    second_charge, half = int(np.nanargmin(car_1.soc)), len(car_2.time) // 2
    cases = [
        Case("Leaf at 1 C, from 0.3 C", slow, fast, 1.0),
        Case("Leaf at 0.3 C, from 1 C", fast, slow, 1.0),
        Case("Car 1, second cycle", part(car_1, slice(second_charge)), part(car_1, slice(second_charge, None)), 1.0),
        Case("Car 2, second half", part(car_2, slice(half)), part(car_2, slice(half, None)), 30.0),
    ]

    def report(name: str, of_each: list[Array]) -> None:
        line(name, *(f"{1000 * np.sqrt(np.mean(error**2)):.1f} mV" for error in of_each))

    header("Left out", "Fitted pack", "A fixed offset and resistance", "Equal cells")
    for case in cases[:-1]:
        report(case.name, errors(case, folder))
    of_car_2 = errors(cases[-1], folder)
    report(f"{cases[-1].name}, without cell {FAILING_CELL}", [np.delete(one, FAILING_CELL - 1, 1) for one in of_car_2])
    report(f"Cell {FAILING_CELL} alone", [one[:, FAILING_CELL - 1] for one in of_car_2])


def write_made_up_log(rows: int, folder: Path) -> Path:
    """Write the bundled car pack's own log, with a row every second."""
    changes = {"duration": rows, "record_every": 1, "controller": {"type": "none", "period": 1}, "load.every": "3 h"}
    result = packemu.run("car-pack", set=changes, broker="memory")
    log = PackLog(result["time_s"], result["load_current_A"], result["reading_V"], [], None, None, [])
    return write(log, folder / f"{rows}.csv")


def fit_in_a_process(path: Path) -> tuple[float, float]:
    """The seconds and the megabytes that `packemu fit` takes, with its report."""
    command = [sys.executable, "-m", "packemu", "fit", path, "--out", path.with_suffix(".toml"), "--overwrite"]
    began = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"The fit of {path} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def time_fits(folder: Path) -> None:
    """Print the cost of a short and a long log of 96 cells."""
    # A child's peak memory starts at its parent's, so this process must stay small.
    with ProcessPoolExecutor(1) as maker:
        paths = {rows: maker.submit(write_made_up_log, rows, folder).result() for rows in (10_000, 100_000)}
    fit_in_a_process(paths[10_000])  # fills the cache of compiled code
    header("Rows of 96 cells", "Time", "Peak memory")
    for rows, path in paths.items():
        seconds, megabytes = fit_in_a_process(path)
        line(f"{rows:,}", f"{seconds:.1f} s", f"{megabytes:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if len(sys.argv) > 1:
            judge(Path(sys.argv[1]), Path(scratch))
        else:
            time_fits(Path(scratch))
