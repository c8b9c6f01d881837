"""The bus capacitor's claims."""

from typing import Any

import numpy as np

from packemu.scenarios import bundled
from packemu.validation.claims import Paper, cycle, emulate, number, unchecked

INDUCTANCE, ON_TIME, PERIOD, BUS, GAP = 3.3e-6, 5e-6, 1e-5, 10.0, 2.0


def _turns(bus: float) -> dict[str, Any]:
    return cycle([BUS + GAP, BUS - GAP], 0.0, {"type": "bus-capacitor", "bus_voltage": bus}, ["on", "on"])


def _equation_6(low: float) -> float:
    return GAP / (4 * INDUCTANCE) * (1 + GAP / low) * ON_TIME**2 / PERIOD


def check() -> Paper:
    """Compute this paper's claims."""
    found, level = _turns(BUS), BUS
    high, low = (2 * current for current in found["cell_current_A"])  # each has every second turn
    for _ in range(5):  # Newton's method, for the bus voltage at which its charges sum to zero
        here, beside = (_turns(level + step)["bus_current_A"] for step in (0.0, 1e-3))
        level -= here * 1e-3 / (beside - here)
    result = emulate(bundled.scenarios()["kirshenboim-prototype"])
    spread = result["spread_V"]
    time_constant = float(np.interp(-1.0, np.log(spread / spread[0])[::-1], result["time_s"][::-1]))
    conserved = "Eq. 1 conserves charge, but these converters come nearer to conserving energy."
    return Paper(
        "Kirshenboim, Peretz and Zeltser: bus capacitor",
        "0.7 V diodes, and no resistance in cells or windings. Cells at 12 V and 8 V, and the bus at 10 V.",
        [
            number("Peak current by eq. 4", GAP * ON_TIME / (2 * INDUCTANCE), found["peak_current_A"], "A"),
            number(
                "12 V cell's current in its turn, by eq. 6",
                _equation_6(BUS),
                high,
                "A",
                "Eq. 6 is the inductor's current. The giving side does not carry its tail.",
            ),
            number(
                "8 V cell's current in its turn, by eq. 6", -_equation_6(BUS - GAP), low, "A", "It omits the diodes."
            ),
            number("Bus voltage between those cells, by eq. 1", BUS, level, "V", conserved),
            number("Final voltage of the 60 mF cells", BUS, float(np.mean(result.summary["final_voltage_V"])), "V"),
            unchecked("Their time constant", "in a figure", time_constant, "s", "The text gives no number."),
        ],
    )
