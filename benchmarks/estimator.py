"""`ChargeEstimator` on measured cycles: python benchmarks/estimator.py CELL LOG...

CELL is a bundled cell or a cell file. Each log is a CSV file that starts at full charge, with the columns time_s,
current_A, voltage_V and temperature_C. A row's current has flowed since the row before, and is positive on discharge.
The truth is 1 less the counted charge over the data sheet's capacity.
"""

import sys
from pathlib import Path

import numpy as np
from table import header, line

import packemu
from packemu.core.arrays import Array

PERIOD = 1.0


def data_sheet_of(cell: str) -> packemu.DataSheet:
    """As agents would be given it."""
    cells = packemu.load({"cells": {"count": 2, "from": cell}}).cells
    return packemu.DataSheet(**cells.data_sheet())  # type: ignore[attr-defined]


def errors_and_sds(sheet: packemu.DataSheet, log: Path) -> tuple[Array, Array]:
    """Of the estimate, at each second of the log."""
    rows = np.genfromtxt(log, delimiter=",", names=True)
    drawn = np.concatenate([[0.0], np.cumsum(rows["current_A"][1:] * np.diff(rows["time_s"]))])
    times = np.arange(rows["time_s"][0], rows["time_s"][-1], PERIOD)
    currents = rows["current_A"][np.searchsorted(rows["time_s"], times)]
    voltages = np.interp(times, rows["time_s"], rows["voltage_V"])
    temperatures = np.interp(times, rows["time_s"], rows["temperature_C"])
    estimator = packemu.ChargeEstimator(sheet, PERIOD)
    socs, sds = np.zeros(len(times)), np.zeros(len(times))
    for tick in range(len(times)):
        estimator.update(tick, float(voltages[tick]), float(currents[tick]), float(temperatures[tick]))
        socs[tick], sds[tick] = estimator.soc, estimator.soc_sd
    return socs - (1 - np.interp(times, rows["time_s"], drawn) / sheet.capacity), sds


def main(cell: str, *logs: str) -> None:
    """Print a row for each log."""
    sheet = data_sheet_of(cell)
    header("Log", "RMS error, in points", "Time within 3σ", "Median σ, in points")
    for log in map(Path, logs):
        errors, sds = errors_and_sds(sheet, log)
        within = np.mean(np.abs(errors) <= 3 * sds)
        line(
            log.stem, f"{100 * np.sqrt(np.mean(errors**2)):.2f}", f"{100 * within:.0f} %", f"{100 * np.median(sds):.2f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
