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
    "Ah": "3 Ah",
    "As": "3 Ah",
    "F": "15 F",
    "H": "10 uH",
    "Hz": "100 kHz",
    "J": "20 Wh",
    "J/K": "68 J/K",
    "K": "25 degC",
    "K/W": "7.3 K/W",
    "Ohm": "20 mOhm",
    "V": "3.7 V",
    "W": "5 W",
    "Wh": "20 Wh",
    "bit/s": "125 kbit/s",
    "delta_K": "0.2 K",
    "s": "100 ms",
}

ZERO_CELSIUS = 273.15
HOUR, DAY, YEAR = 3600.0, 86400.0, 365 * 86400.0
MAX_QUANTITY = 1e30
"""Any quantity is smaller than this in SI units, so that products of several stay finite."""
MAX_SECONDS = 1e18
"""The longest timeout or interval. It is more than the age of the universe, so it can stand for never."""
MAX_SOLVABLE = 1e12
"""In SI units, for the keys at which a greater value stalls or overflows the solver. No real pack comes near it."""
_CELSIUS = ("degC", "°C", "oC")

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
joule = watt * second = J
watt_hour = watt * hour = Wh
kelvin = [temperature] = K = delta_K = degC
bit = [information]
bps = bit / second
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
    written = unicodedata.normalize("NFKC", written).strip().replace("°C", "degC")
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
    if unit == "K":
        return _temperature(value)
    if type(value) is float and abs(value) < MAX_QUANTITY:  # a profile has millions
        return value
    advice = f'Write it like "{EXAMPLES[unit]}", or as a bare number' + (f" of {unit}." if unit else ".")
    if isinstance(value, str):
        value = _parse(value, unit, advice)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{value!r:.60} is not a quantity. {advice}")
    size: Any = abs(value)
    if not size < MAX_QUANTITY:
        raise ValueError(f"{value!r:.60} is not a finite number of a size below {MAX_QUANTITY:g}. {advice}")
    return float(value)


def _temperature(value: object) -> float:
    """In kelvin. A bare number could be meant as kelvin or as degrees Celsius, so it is refused."""
    match = _QUANTITY.fullmatch(value.strip().replace("−", "-")) if isinstance(value, str) else None
    written = unicodedata.normalize("NFKC", match[2]).replace(" ", "") if match else ""
    if not match or written not in (*_CELSIUS, "K"):
        raise ValueError(f'{value!r:.60} is not a temperature with its unit. Write it like "25 degC" or "298 K".')
    kelvin = float(Decimal(match[1]) + (0 if written == "K" else Decimal(str(ZERO_CELSIUS))))
    if not 150 <= kelvin <= 500:
        raise ValueError(f"{value!r:.60} is {kelvin - ZERO_CELSIUS:.4g} °C, which no cell can have. Check its unit.")
    return kelvin


def _parse(text: str, unit: str, advice: str) -> float:
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match:
        raise ValueError(f"{text!r:.60} does not start with a number. {advice}")
    number, written = match.groups()
    if written.startswith(","):
        raise ValueError(f"{text!r:.60} has a comma, which could be read two ways. Use a decimal point.")
    factor = unit_factor(written, unit) if written else 1.0
    if factor is None:
        raise ValueError(f"'{written:.30}' in {text!r:.60} is the wrong unit here. {advice}")
    # In decimal, so that "3.8 us" is the very same number as 3.8e-6.
    return float(Decimal(number) * Decimal(repr(factor)))


def show(value: float, unit: str, digits: int = 3) -> str:
    """`value` for people to read, with an SI prefix: "20 mV". Long times are in hours, days or years."""
    if not unit:
        return f"{value:.{digits}g}"
    if unit == "K":
        return f"{round(value - ZERO_CELSIUS, 6):.{digits}g} °C"
    if unit == "s" and HOUR <= abs(value) < math.inf:
        size, name = (
            (HOUR, "h") if abs(value) < 2 * DAY else (DAY, "days") if abs(value) < 2 * YEAR else (YEAR, "years")
        )
        return f"{value / size:.{max(digits, 3)}g} {name}"
    rounded = float(f"{value:.{digits}g}")
    power = math.floor(math.log10(abs(rounded)) / 3) if rounded and math.isfinite(rounded) else 0
    power = max(-4, min(power, 0 if unit == "s" else 2))
    if unit == "s" and abs(value) >= 100:
        return f"{value:.1f}".removesuffix(".0") + " s"
    prefix = ("p", "n", "µ", "m", "", "k", "M")[power + 4]
    return f"{rounded / 1000.0**power:.{max(digits, 3)}g} {prefix}{unit.replace('Ohm', 'Ω').removeprefix('delta_')}"


def roughly(seconds: float) -> str:
    """A wall time that is only an estimate, in words: "about 4 min"."""
    if seconds < 90:
        return f"about {max(seconds, 1):.0f} s"
    return f"about {seconds / 60:.0f} min" if seconds < HOUR else f"about {show(seconds, 's')}"
