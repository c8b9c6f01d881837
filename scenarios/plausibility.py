"""Warnings of values that are orders of magnitude outside what their part can be, such as "20 MOhm" for a cell."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from packemu.core.settings import Settings, unit_of
from packemu.core.units import HOUR, show
from packemu.plant.cells.battery import Curve
from packemu.plant.cells.tables import ParameterTable
from packemu.plant.load.profile import Profile

ANY = 0.0, math.inf

BY_UNIT: dict[str, tuple[float, float]] = {
    "A": (0, 2e4),
    "As": (0.036, 2e4 * HOUR),
    "F": (1e-10, 1e7),
    "H": (1e-10, 0.1),
    "Hz": (100, 1e8),
    "J/K": (0.1, 1e6),
    "K/W": (1e-3, 1e4),
    "Ohm": (1e-6, 20),
    "V": (0, 1000),
    "W": (0, 2e7),
    "bit/s": (1, 1e11),
    "delta_K": (0, 100),
}
"""The least and the greatest size, other than 0, that a part of a battery pack or its balancer has."""

BY_KEY: dict[str, tuple[float, float]] = {
    "bleed_resistance": (0.1, 1e5),
    "bus_capacitance": (1e-8, 10),
    "circuit.capacitance": (1e-9, 1),
    "filter_capacitance": (1e-10, 1),
    "cells.capacitance": (1e-6, 1e6),
    "cells.resistance": (1e-6, 2),
    "cells.hysteresis": (0, 0.5),
    "cells.ocv_offset": (0, 2),
    "cells.min_voltage": (0.05, 100),
    "current_limit": (1e-3, 500),
    "controller.dead_band": (0, 2),
    "diode_drop": (0.01, 5),
    "idle_current": (0, 0.5),
    "stop_at": (0, 2),
    "drive_power": (0, 1000),
    "switching_power": (0, 20),
    "rated_current": (1e-3, 500),
    "balanced_within": (1e-6, 5),
    "events.resistance": ANY,
    "hold_pack_voltage": ANY,
    "until_pack_voltage": ANY,
    "sensors.noise": (0, 0.5),
    "sensors.offset": (0, 2),
    "sensors.resolution": (0, 1),
    "send_on_change": (0, 1),
    "threshold": (0, 2),
    "time_constant": (1e-4, 1e7),
    "c_rate": (0, 200),
    "capacity_factor": (0.02, 50),
    "resistance_factor": (0.005, 200),
    "ageing.rate": (0, 100),
}
"""Closer limits, by a key's name or by its table and its name."""


def _sizes(value: Any) -> list[float]:
    if isinstance(value, ParameterTable):
        value = value.grid()[1]
    elif isinstance(value, dict):
        value = [item for name, item in value.items() if name != "sd"]
    return [size for size in np.abs(np.ravel(value)).tolist() if size]


def implausible_values(settings: Settings, path: str = "") -> Iterator[str]:
    """A warning for each such value under these settings. `path` is their key, with a dot at its end."""
    for name, field in type(settings).model_fields.items():
        value, unit = getattr(settings, name), unit_of(field)
        if isinstance(value, Settings) and not isinstance(value, ParameterTable):
            yield from () if isinstance(value, Curve | Profile) else implausible_values(value, f"{path}{name}.")
        elif isinstance(value, list) and value and isinstance(value[0], Settings):
            for number, item in enumerate(value, 1):
                yield from implausible_values(item, f"{path}{name}[{number}].")
        elif unit is not None and value is not None:
            table = path.rstrip(".").rpartition(".")[2].partition("[")[0]
            table = "cells" if table == "data_sheet" else table  # it has the same keys
            least, most = BY_KEY.get(f"{table}.{name}") or BY_KEY.get(name) or BY_UNIT.get(unit.symbol, ANY)
            if size := next((size for size in _sizes(value) if not least <= size <= most), None):
                shown = show(size / HOUR, "Ah") if unit.symbol == "As" else show(size, unit.symbol)
                advice = (
                    f"Is m{unit.symbol} meant?"
                    if size > most and unit.symbol in ("A", "Ohm", "V")
                    else "Check its unit."
                )
                compared = "more" if size > most else "less"
                yield f"{path}{name} reaches {shown}, which is far {compared} than is usual there. {advice}"
