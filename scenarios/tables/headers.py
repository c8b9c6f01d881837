"""Column headers as people write them: "Current [mA]", "time_s", "SOC (%)", "Test Time / s", "mAmps"."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache

from packemu.core.units import unit_factor

_SPELLED = {"secs": "s", "hrs": "h", "pct": "%", "-": "", "1": "", "pu": "", "fraction": ""}
_WORDS = ("second", "minute", "hour", "ampere", "amp", "volt", "watt", "ohm", "farad", "percent")
_AMPERE_HOURS = ("a.h", "a·h", "a*h", "a-h", "ahr", "a-hr", "amphr", "amp-hr", "amphour", "amp-hour", "amperehour")
_UNITS = (
    {
        (prefix + base).casefold(): prefix + base
        for base in ("s", "A", "V", "W", "Ah", "As", "F", "Ohm", "Ω", *_WORDS)
        for prefix in ("", "m", "u", "μ", "k", "milli", "micro", "kilo")
    }
    | {unit: unit for unit in ("%", "min", "h", "hr", "sec", "msec", "ns", "day", "days")}
    | {prefix + word + end: prefix + "Ah" for word in _AMPERE_HOURS for prefix in ("", "m") for end in ("", "s")}
    | {prefix + word + "s": prefix + word for word in _WORDS for prefix in ("", "m", "k", "milli", "micro", "kilo")}
    | {"mins": "min", "millis": "ms"}
    | _SPELLED
)
_SI_UNITS = ("s", "A", "V", "W", "As", "F", "Ohm", "")
_BRACKETED = re.compile(r"(.*)[\[({](.*)[\])}]|(.*?)/(.+)")
# A degree sign is often garbled by a wrong code page, so anything outside ASCII may stand for it.
_TEMPERATURE = re.compile(
    r"(?:deg(?:rees?)?[ ._]*|[^\0-~]{1,3} ?|(?-i:o(?=[CF]))|\?)?(c|k|f|celsius|kelvin|fahrenheit)", re.I
)
_KELVIN = {"c": (1.0, 273.15), "k": (1.0, 0.0), "f": (5 / 9, 459.67 * 5 / 9)}


def known_unit(written: str) -> str | None:
    """A unit in any case, spelt properly. No pack runs on megaamperes, so MA is mA."""
    written = unicodedata.normalize("NFKC", written).strip()
    folded = written.replace(" ", "").casefold()
    if folded == "mw":
        return written if written in ("MW", "mW") else "mw"
    return _UNITS.get(folded)


def factor(written: str, unit: str, header: str = "") -> float | None:
    """What one `written` unit is in the SI `unit`; None if it measures something else."""
    spelt = known_unit(written)
    if unit == "W" and (spelt == "mw" or (spelt == "MW" and header.isupper())):
        raise ValueError(f"'{written}' could be milliwatts or megawatts. Write mW or MW in a mixed-case header.")
    if spelt == "":
        return None if unit else 1.0
    return unit_factor(spelt or written, unit)


def measures(written: str | None, unit: str) -> bool:
    """Whether `written` is a unit of the same quantity as the SI `unit`."""
    if not written or unit == "K":
        return bool(written and temperature_scale(written))
    return unit == "W" if known_unit(written) == "mw" else factor(written, unit) is not None


def is_same_unit(one: str, other: str) -> bool:
    """Whether these are two ways to write one unit, as "watts" and "W" are."""
    one, other = known_unit(one) or one, known_unit(other) or other
    sizes = ((unit_factor(one, unit), unit_factor(other, unit)) for unit in _SI_UNITS)
    return one == other or any(first is not None and first == second for first, second in sizes)


def temperature_scale(written: str) -> tuple[float, float] | None:
    """The factor and the offset that turn a temperature in this unit into kelvin."""
    match = _TEMPERATURE.fullmatch(unicodedata.normalize("NFKC", written).strip())
    return _KELVIN[match[1][0].casefold()] if match else None


@cache
def _pattern(name: str) -> tuple[str, str]:
    words, _, unit = name.partition("[")
    return words.replace(" ", ""), unit.rstrip("]")


@dataclass(frozen=True)
class Header:
    """A column's header, split into what the column holds and its unit."""

    text: str
    name: str
    """In lower case, without spaces or punctuation."""
    unit: str | None
    device: str = field(default="", compare=False)
    """What a row of devices above the headers says of this column."""

    @classmethod
    def parse(cls, text: str) -> "Header":
        """Split a header as it is written in a file."""
        name, unit = unicodedata.normalize("NFKC", text[:200]), None
        if len(name) > 1 and known_unit(name) and name != "Ns":
            return cls(text, "", name)
        if match := _BRACKETED.fullmatch(name):
            name, unit = match[1] or match[3] or "", (match[2] or match[4] or "").strip() or None
        words = re.findall(r"[^\W_]+|%", name)
        if unit is None and len(words) > 2 and known_unit("".join(words[-2:])) in ("Ah", "mAh"):
            words[-2:] = ["".join(words[-2:])]
        if unit is None and len(words) > 1 and (known_unit(words[-1]) or temperature_scale(words[-1])):
            unit = words.pop()
            while len(words) > 1 and words[-1].casefold() in ("in", "deg", "degree", "degrees"):
                words.pop()
        return cls(text, "".join(words).casefold(), unit)

    def is_named(self, name: str) -> bool:
        """Whether this is the column that an entry of `names` describes."""
        words, unit = _pattern(name)
        return self.name == words and (not unit or measures(self.unit, unit))


def find(headers: list[Header], names: tuple[str, ...]) -> list[int]:
    """The columns with the first of `names` that any has."""
    return next(iter(find_all(headers, names)), [])


def find_all(headers: list[Header], names: tuple[str, ...]) -> list[list[int]]:
    """The columns of each of `names` that any has, in the order of the names."""
    present = {header.name for header in headers}
    candidates = (name for name in names if _pattern(name)[0] in present)
    groups = ([at for at, header in enumerate(headers) if header.is_named(name)] for name in candidates)
    return [group for group in groups if group]
