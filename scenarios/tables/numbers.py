"""Numbers as they are written in a field: with a decimal point or comma, thousands marks and a unit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from packemu.core.arrays import Array
from packemu.core.units import unit_factor
from packemu.scenarios.tables.headers import known_unit

_DIGITS = r"\d++\.?\d*+|\d*+[.,]\d++|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d+)?)"
_NUMBER = re.compile(rf"([-+]?(?:{_DIGITS})(?:[eE][-+]?\d+)?)\s*+(%|°?[^\W\d_]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_PLAIN = {
    ".": r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^[-+]?(\d+|\d*,\d+)([eE][-+]?\d+)?$",
    "": r"^[-+]?\d+$",
}
"""A number with no unit and no thousands mark, by its decimal mark. With no mark, it is a whole number."""
SEVERAL = 3
"""So many values seldom have exactly three decimals by chance, where others have none."""
LARGE_UNITS = {"V": 1.0, "A": 1.0, "W": 1e3, "As": 3600.0, "Ohm": 1e-3, "s": 3600.0, "": 0.01}
"""From V, A, kW, Ah, mΩ, h and % up, a battery's values seldom reach a thousand."""
LARGEST = 1e30
"""No measurement is this large. Instruments write such numbers for an overflow."""


def match_number(field: str) -> re.Match[str] | None:
    """A field's digits and its unit, if it is a number."""
    return _NUMBER.fullmatch(field) or _NUMBER.fullmatch(_SPACED.sub("", field.replace("−", "-").replace("．", ".")))


def decimal_mark(field: str) -> str | None:
    """The last mark in a number, unless it could group thousands."""
    number = match_number(field)
    if number is None or _GROUPED.fullmatch(number[1]):
        return None
    return max(".,", key=number[1].rfind)


def suggests_thousands(fields: list[str], mark: str) -> bool:
    """Whether a column's other values suggest that the mark in a number such as 2,400 groups thousands.

    They do if whole numbers reach the hundreds but never 1000, and the marked numbers would be far smaller as decimals.
    """
    digits = [number[1].lstrip("+-") for number in map(match_number, set(fields)) if number]
    marked = [text for text in digits if mark in text]
    largest_whole = max((float(text) for text in digits if text.isdigit()), default=0)
    if not 100 <= largest_whole < 1000 or not all(map(_GROUPED.fullmatch, marked)):
        return False
    # Whoever writes 800 with no decimals does not write 2.4 as 2,400, and seldom has many values with exactly three.
    is_unlike_decimals = any(text.endswith("0") for text in marked) or len(marked) >= SEVERAL
    return is_unlike_decimals and all(int(text.partition(mark)[0]) < largest_whole for text in marked)


def has_ungrouped_thousands(fields: list[str]) -> bool:
    """Whether a column has a whole number such as 1600, which shows that its thousands have no mark."""
    digits = (number[1].lstrip("+-") for number in map(match_number, set(fields)) if number)
    return any(text.isdigit() and float(text) >= 1000 for text in digits)


def is_too_large_for_thousands(fields: list[str], mark: str, unit: str | None) -> bool:
    """Whether every value but 0 has the mark, in a unit of which no battery has thousands all the time."""
    found = [number for number in map(match_number, set(fields)) if number and number[1].strip("+-0")]
    return bool(found) and all(mark in number[1] and _is_large_unit(number[2] or unit or "") for number in found)


def _is_large_unit(written: str) -> bool:
    """Whether a battery's values in this unit are nearly always below a thousand."""
    spelt = known_unit(written) or ""
    return bool(spelt) and any((unit_factor(spelt, unit) or 0) >= least for unit, least in LARGE_UNITS.items())


def to_float(digits: str, is_decimal: Callable[[str, str], bool]) -> float:
    """A number's value. `is_decimal` is asked about a mark that could also group thousands, as in 1,250."""
    mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    if _GROUPED.fullmatch(digits) and (digits.count(mark) > 1 or not is_decimal(mark, digits)):
        return float(digits.replace(mark, ""))
    return float(digits.replace(",", "") if mark == "." else digits.replace(".", "").replace(",", "."))


def floats_or_nan(texts: Any, mark: str) -> Array:
    """A quick reading of an Arrow array. It has NaN for each field that is not a plain number with this mark."""
    texts = pc.if_else(pc.match_substring_regex(texts, _PLAIN[mark]), texts, None)
    if mark == ",":
        texts = pc.replace_substring(texts, mark, ".")
    values = pc.ascii_ltrim(texts, "+").cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def plain_floats(texts: list[str]) -> Array | None:
    """A quick reading of fields that are all finite numbers with a decimal point. None for any others."""
    values = floats_or_nan(pa.array(texts, pa.large_string()), ".")
    return None if np.isnan(values).any() else values


def rounded(values: Array) -> Array:
    """Fifteen digits undo the rounding of a prefix, so that 3300 mV is the same number as 3.3 V."""
    distinct, places = np.unique(values, return_inverse=True)
    short = np.array([float(f"{value:.15g}") for value in distinct.tolist()])
    signed: Array = np.copysign(short[places], values)  # np.unique takes -0.0 for 0.0
    return signed


def resolution(values: Array) -> float:
    """The largest power of ten of which every value is a multiple, from 1 down."""
    for digits in range(10):
        if np.allclose(values, np.round(values, digits), rtol=1e-13, atol=0):
            return 10.0**-digits
    return 0.0
