"""The errors of `packemu fit` on logs left out of it: python benchmarks/fitting.py FOLDER [--bundle]

FOLDER holds the two public data sets that docs/fitting.md cites. It has one CSV file for each test, named as in the
bundled cell files' descriptions. The columns are time_s, current_A, voltage_V, temperature_C and, for the Panasonic
pulse tests, charge_Ah. The Panasonic drive cycles are means over each second. The A123 cell is A002, and the logs of
"cell4" are of A004, which is never fitted.

Each drive cycle is left out of the fit in turn. With --bundle, the cells that come with packemu are fitted to all
their logs and written instead.
"""

import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import packemu

CELLS = Path(__file__).parents[1] / "scenarios" / "library" / "cells"


@dataclass(frozen=True)
class DataSet:
    """The logs of one cell, as patterns of file names."""

    name: str
    fitted: tuple[str, ...]
    left_out: tuple[str, ...]
    credit: str


DATA_SETS = (
    DataSet(
        "panasonic-18650pf",
        ("pf_*.csv",),
        ("pf_hwfet_*.csv", "pf_us06_*.csv"),
        'Panasonic 18650PF (NCA, 2.9 Ah). Data: Phillip Kollmeyer, University of Wisconsin-Madison, "Panasonic 18650PF '
        'Li-ion Battery Data", Mendeley Data, V1, 2018, doi 10.17632/wykht8y7tg.1, CC BY 4.0.',
    ),
    DataSet(
        "a123-26650",
        ("a123_ocv_*.csv", "a123_dynamic_*.csv", "a123_thermal_*.csv", "a123_udds_*.csv"),
        ("a123_dynamic_*.csv", "a123_udds_*.csv", "a123_cell4_*.csv"),
        "A123 26650 m1b (LFP, 2.5 Ah). Data: Aloisio Kawakita de Souza, University of Colorado Colorado Springs, "
        '"Lithium-ion Battery OCV and Dynamic Test Data of a LiFePO4 cylindrical cell", Mendeley Data, V1, 2021, '
        "doi 10.17632/p8kf893yv3.1, CC BY 4.0.",
    ),
)


def found(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    """The files in `folder` that match any of `patterns`."""
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def leave_out(folder: Path, data: DataSet) -> None:
    """Print each drive cycle's error when it is fitted, and when it is left out."""
    files, began = found(folder, data.fitted), time.process_time()
    fitted = {log["file"]: log["rms_voltage_error_V"] for log in packemu.fit(files).summary["logs"]}
    print(f"\n{data.name}: {len(files)} logs in {time.process_time() - began:.0f} s of CPU time\n")
    print("| Log | Voltage, fitted | Voltage, left out | Temperature, left out |\n|---|---|---|---|")
    for path in found(folder, data.left_out):
        log = packemu.fit(files, check=path).summary["logs"][-1]
        inside, kelvin = fitted.get(str(path)), log["rms_temperature_error_K"]
        cells = (
            f"`{path.stem}`",
            "-" if inside is None else f"{1000 * inside:.0f} mV",
            f"{1000 * log['rms_voltage_error_V']:.0f} mV",
            "-" if kelvin is None else f"{kelvin:.1f} K",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def bundle(folder: Path, data: DataSet) -> None:
    """Write the cell that comes with packemu."""
    fit = replace(packemu.fit(found(folder, data.fitted), name=data.name), credit=data.credit)
    fit.save(CELLS / f"{data.name}.toml", overwrite=True)
    print(fit)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for one in DATA_SETS:
        (bundle if "--bundle" in sys.argv[2:] else leave_out)(Path(sys.argv[1]), one)
