"""A measured log of a cell: time, current, voltage and temperature."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns
from packemu.scenarios.tables.columns import FileSettings
from packemu.scenarios.tables.table import Table


@dataclass(frozen=True)
class Log:
    """One value a row, in SI units."""

    time: Array
    current: Array
    voltage: Array
    temperature: Array | None
    ambient: Array | None
    charge: Array | None
    between_rows: Literal["ramp", "step"]
    notes: list[str] = field(default_factory=list)


def read_log(path: Path, keys: FileSettings | None = None) -> Log:
    """Read a cycler's log. `keys` overrule what would be guessed."""
    profile = columns.read_profile(path, keys or FileSettings(file=str(path)))
    table = Table(path, lambda headers: any(header.name in columns.VOLTAGE for header in headers))
    found: dict[str, Array] = {}
    for at, header in enumerate(table.headers):
        try:
            if header.name in columns.VOLTAGE:
                found["voltage"] = table.column(at, "V")[0]
            elif header.name == "charge":
                found["charge"] = table.column(at, "As")[0]
            elif header.name.startswith("temperature") and all(table.texts(at)):
                found["temperature"] = np.array(table.texts(at), float) + 273.15
        except ScenarioError:
            continue
    if "voltage" not in found or "current" not in profile:
        raise table.error("needs columns of time, current and voltage.")
    time = np.array(profile["time"])
    return Log(
        time - time[0],
        np.array(profile["current"]),
        found["voltage"],
        found.get("temperature"),
        None,
        found.get("charge"),
        "step",
    )
