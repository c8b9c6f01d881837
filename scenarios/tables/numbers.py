"""Numbers as they are written in a field: with a decimal point or comma, thousands marks and a unit."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from packemu.core.arrays import Array

_DIGITS = r"\d++\.?\d*+|\d*+[.,]\d++|[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d+)?)"
_NUMBER = re.compile(rf"([-+]?(?:{_DIGITS})(?:[eE][-+]?\d+)?)\s*+(%|°?[^\W\d_]*)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f](?=\d{3}(?!\d))")
_NOT_PLAIN = re.compile(r"[^-+.\deE]")


def match_number(field: str) -> re.Match[str] | None:
    """A field's digits and its unit, if it is a number."""
    return _NUMBER.fullmatch(field) or _NUMBER.fullmatch(_SPACED.sub("", field.replace("−", "-").replace("．", ".")))


def decimal_marks(rows: Iterable[list[str]]) -> set[str]:
    """The marks that some value shows to be decimal, because it cannot be a group of thousands."""
    marks: set[str] = set()
    for fields in rows:
        line = "".join(fields)
        if any(mark in line and mark not in marks for mark in ".,"):
            numbers = (match_number(field) for field in fields if "." in field or "," in field)
            marks |= {max(".,", key=n[1].rfind) for n in numbers if n and not _GROUPED.fullmatch(n[1])}
    return marks


def to_float(digits: str, is_decimal: Callable[[str, str], bool]) -> float:
    """A number's value. `is_decimal` is asked about a mark that could also group thousands, as in 1,250."""
    mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    if _GROUPED.fullmatch(digits) and (digits.count(mark) > 1 or not is_decimal(mark, digits)):
        return float(digits.replace(mark, ""))
    return float(digits.replace(",", "") if mark == "." else digits.replace(".", "").replace(",", "."))


def plain_floats(texts: list[str]) -> Array | None:
    """A quick reading of a column that holds nothing but finite numbers with decimal points."""
    try:
        values = None if _NOT_PLAIN.search("".join(texts)) else np.array([float(text) for text in texts])
    except ValueError:
        return None
    return values if values is not None and np.all(np.abs(values) < 1e30) else None


def rounded(values: Array) -> Array:
    """Fifteen digits undo the rounding of a prefix, so that 3300 mV is the same number as 3.3 V."""
    return np.array([float(f"{value:.15g}") for value in values.tolist()])


def resolution(values: Array) -> float:
    """The largest power of ten of which every value is a multiple, from 1 down."""
    for digits in range(10):
        if np.allclose(values, np.round(values, digits), rtol=1e-13, atol=0):
            return 10.0**-digits
    return 0.0
