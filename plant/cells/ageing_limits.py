"""The conditions in which each ageing model was measured, and the warning for a run that leaves them."""

from collections.abc import Iterator
from typing import NamedTuple

from packemu.core.arrays import Records
from packemu.core.units import ZERO_CELSIUS, show


class Measured(NamedTuple):
    """The ranges of a model's tests. Those of storage could not be checked against the papers.

    Those of cycling follow BLAST-Lite. For Naumann's cell it gives a valid range of 20 to 40 °C and tests at 25 and
    45 °C, and the range here is the part that both share.
    """

    storage_celsius: tuple[float, float]
    cycling_celsius: tuple[float, float]
    c_rate: tuple[float, float]
    fastest_charge: float
    """As a C-rate."""


MEASURED = {
    "naumann-lfp": Measured((0.0, 60.0), (25.0, 40.0), (0.2, 2.0), 1.0),
    "schmalstieg-nmc": Measured((35.0, 50.0), (35.0, 35.0), (1.0, 1.0), 1.0),
}
STORAGE_MARGIN = 1.0
"""Kelvin outside a range that are not worth a warning."""
CYCLING_MARGIN = 2.0
"""The same in cycling, where a cell is warmer than its chamber."""
C_RATE_MARGIN = 0.2
"""The same for the C-rate, as a share. A voltage hold alone takes the mean below that of the test."""
ONE_FULL_CYCLE = 2.0
"""In capacities moved. A pack that has moved less has hardly aged by cycling, so its cycling is not judged."""


class Exposure:
    """The conditions that a cell has met."""

    coldest: float
    warmest: float
    charge: float
    """Moved both ways, in capacities of the new cell."""
    by_c_rate: float
    """That charge, weighted by the C-rate."""
    by_temperature: float
    charge_in: float
    """The part of `charge` that went into the cell."""
    in_by_c_rate: float


def _span(ends: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))


def _outside_storage(measured: Measured, cells: Records[Exposure]) -> Iterator[str]:
    coldest = cells["coldest"].min()
    warmest = cells["warmest"].max()
    is_too_cold = coldest - ZERO_CELSIUS < measured.storage_celsius[0] - STORAGE_MARGIN
    is_too_warm = warmest - ZERO_CELSIUS > measured.storage_celsius[1] + STORAGE_MARGIN
    if is_too_cold or is_too_warm:
        span = " to ".join(dict.fromkeys(show(kelvin, "K") for kelvin in (coldest, warmest)))
        yield f"it was stored at {_span(measured.storage_celsius)} °C, and these cells were at {span}"


def _outside_cycling(measured: Measured, cells: Records[Exposure]) -> Iterator[str]:
    if cells["charge"].min() < ONE_FULL_CYCLE:
        return
    celsius = cells["by_temperature"] / cells["charge"] - ZERO_CELSIUS
    c_rate = float((cells["by_c_rate"] / cells["charge"]).mean())
    is_too_cold = celsius.min() < measured.cycling_celsius[0] - CYCLING_MARGIN
    is_too_warm = celsius.max() > measured.cycling_celsius[1] + CYCLING_MARGIN
    is_too_slow = c_rate < (1 - C_RATE_MARGIN) * measured.c_rate[0]
    is_too_fast = c_rate > (1 + C_RATE_MARGIN) * measured.c_rate[1]
    if is_too_cold or is_too_warm or is_too_slow or is_too_fast:
        yield (
            f"it was cycled at {_span(measured.cycling_celsius)} °C and {_span(measured.c_rate)} C, "
            f"and these cells at about {celsius.mean():.3g} °C and {c_rate:.2g} C"
        )
    charge_in = cells["charge_in"].sum()
    charging_c_rate = cells["in_by_c_rate"].sum() / charge_in if charge_in else 0.0
    if charging_c_rate > (1 + C_RATE_MARGIN) * measured.fastest_charge:
        yield f"it was charged at up to {measured.fastest_charge:g} C, and these cells at about {charging_c_rate:.2g} C"


def extrapolation_warnings(model: str, cells: Records[Exposure]) -> Iterator[str]:
    """One warning, if the cells have left the conditions in which the model was measured."""
    outside = [*_outside_storage(MEASURED[model], cells), *_outside_cycling(MEASURED[model], cells)]
    if outside:
        yield f"The {model} ageing is extrapolated beyond the tests of its cell: {'; '.join(outside)}."
