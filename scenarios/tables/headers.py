"""Column headers as people write them: "Current [mA]", "time_s", "SOC (%)", "Test Time / s"."""

import re
import unicodedata
from dataclasses import dataclass

from packemu.core.units import unit_factor

_SPELLED = {"secs": "s", "hrs": "h", "pct": "%", "-": "", "1": "", "pu": "", "fraction": ""}
_WORDS = ("second", "minute", "hour", "ampere", "amp", "volt", "watt", "ohm", "farad", "percent")
_UNITS = (
    {
        (prefix + base).casefold(): prefix + base
        for base in ("s", "A", "V", "W", "Ah", "As", "F", "Ohm", "Ω", *_WORDS)
        for prefix in ("", "m", "u", "μ", "k", "milli", "micro", "kilo")
    }
    | {unit: unit for unit in ("%", "min", "h", "hr", "sec", "msec", "day", "days")}
    | {"a.h": "Ah", "ma.h": "mAh", "a·h": "Ah", "ma·h": "mAh", "ahr": "Ah", "mahr": "mAh", "mins": "min"}
    | {prefix + word + "s": prefix + word for word in _WORDS for prefix in ("", "m", "k", "milli", "micro", "kilo")}
    | _SPELLED
)
_BRACKETED = re.compile(r"(.*)[\[({](.*)[\])}]|(.*?)/(.+)")


def known_unit(written: str) -> str | None:
    """A unit in any case, spelt properly. No pack runs on megaamperes, so MA is mA."""
    written = unicodedata.normalize("NFKC", written).strip()
    folded = written.replace(" ", "").casefold()
    if folded == "mw":
        return written if written in ("MW", "mW") else "mw"
    return _UNITS.get(folded)


def factor(written: str, unit: str, header: str) -> float | None:
    """What one `written` unit is in the SI `unit`; None if it measures something else."""
    spelt = known_unit(written)
    if spelt == "mw" or (spelt == "MW" and header.isupper()):
        raise ValueError(f"'{written}' could be milliwatts or megawatts. Write mW or MW in a mixed-case header.")
    if spelt == "":
        return None if unit else 1.0
    return unit_factor(spelt or written, unit)


@dataclass(frozen=True)
class Header:
    text: str
    name: str
    """In lower case, with single spaces between its words."""
    unit: str | None

    @classmethod
    def parse(cls, text: str) -> "Header":
        name, unit = text, None
        if len(text) < 200 and (match := _BRACKETED.fullmatch(text)):
            name, unit = match[1] or match[3] or "", (match[2] or match[4] or "").strip() or None
        words = re.findall(r"[^\W_]+|%", unicodedata.normalize("NFKC", name[:200]))
        if unit is None and len(words) > 1 and known_unit(words[-1]):
            unit = words.pop()
            if len(words) > 1 and words[-1].casefold() == "in":
                words.pop()
        return cls(text, " ".join(words).casefold(), unit)
