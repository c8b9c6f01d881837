"""Quantities: a bare number is SI, and text carries its unit ("10 µH", "20mOhm", "5 %")."""

import math
import re
import unicodedata
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import Any

EXAMPLES = {
    "": "5 %",
    "1/s": "3 %/month",
    "A": "0.5 A",
    "As": "3 Ah",
    "F": "15 F",
    "H": "10 uH",
    "Hz": "100 kHz",
    "Ohm": "20 mOhm",
    "V": "3.7 V",
    "W": "5 W",
    "s": "100 ms",
}

# Only what a battery engineer means: in a general registry "ms" sits beside miles and "Ah" beside angstroms.
_DEFINITIONS = """
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u- = μ-
milli- = 1e-3 = m-
kilo- = 1e3 = k-
mega- = 1e6 = M-
second = [time] = s = sec
ampere = [current] = A = amp
volt = [voltage] = V
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 24 * hour = d
month = 30 * day
year = 365 * day
hertz = 1 / second = Hz
watt = volt * ampere = W
ohm = volt / ampere = Ω = Ohm
ampere_second = ampere * second = As
ampere_hour = ampere * hour = Ah
farad = ampere * second / volt = F
henry = volt * second / ampere = H
percent = 0.01
ppm = 1e-6
"""
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)", re.DOTALL)
_UNIT = re.compile(r"(?:[^\W\d_]+|%)?(?:\s*[/*]\s*[^\W\d_]+)?")


@cache
def _registry() -> Any:
    import pint  # slow to import, and agents only ever see SI numbers

    return pint.UnitRegistry(_DEFINITIONS.splitlines())


@cache
def unit_factor(written: str, unit: str) -> float | None:
    """What one `written` unit is in the SI `unit`; None if it is unknown or measures something else."""
    written = unicodedata.normalize("NFKC", written).strip()
    if not _UNIT.fullmatch(written):
        return None
    import pint

    expression = written.replace("%", "percent")
    try:
        one = _registry().Quantity(1.0, "1" + expression if expression.startswith("/") else expression)
        return float(f"{one.to(unit).magnitude:.15g}")
    except (pint.PintError, ValueError):
        return None


def to_si(value: object, unit: str) -> float:
    """`value` as a finite number of the SI `unit`, or a ValueError that says how to write it."""
    if type(value) is float and abs(value) < 1e30:  # a profile has millions
        return value
    mend = f'Write it like "{EXAMPLES[unit]}", or as a bare number' + (f" of {unit}." if unit else ".")
    if isinstance(value, str):
        value = _parse(value, unit, mend)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{value!r:.60} is not a quantity. {mend}")
    if not abs(value) < 1e30:  # type: ignore[operator]
        raise ValueError(f"{value!r:.60} is not a finite number of a usable size. {mend}")
    return float(value)


def _parse(text: str, unit: str, mend: str) -> float:
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match:
        raise ValueError(f"{text!r:.60} does not start with a number. {mend}")
    number, written = match.groups()
    if written.startswith(","):
        raise ValueError(f"{text!r:.60} has a comma, which could be read two ways. Use a decimal point.")
    factor = unit_factor(written, unit) if written else 1.0
    if factor is None:
        raise ValueError(f"'{written:.30}' in {text!r:.60} is the wrong unit here. {mend}")
    # In decimal, so that "3.8 us" is the very same number as 3.8e-6.
    return float(Decimal(number) * Decimal(repr(factor)))


def show(value: float, unit: str, digits: int = 3) -> str:
    """`value` for people to read, with an SI prefix: "20 mV". Long times stay in seconds."""
    if not unit:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    power = math.floor(math.log10(abs(rounded)) / 3) if rounded and math.isfinite(rounded) else 0
    power = max(-4, min(power, 0 if unit == "s" else 2))
    if unit == "s" and abs(value) >= 100:
        return f"{value:.1f}".removesuffix(".0") + " s"
    prefix = ("p", "n", "µ", "m", "", "k", "M")[power + 4]
    return f"{rounded / 1000.0**power:.{max(digits, 3)}g} {prefix}{unit.replace('Ohm', 'Ω')}"
