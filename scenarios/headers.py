"""Column headers as people write them: "Current [mA]", "time_s", "SOC (%)", "Test Time / s"."""

import re
import unicodedata
from dataclasses import dataclass

from packemu.broker.units import unit_factor

_SPELLED = {"secs": "s", "hrs": "h", "amps": "A", "pct": "%", "-": "", "1": "", "pu": "", "fraction": ""}
_WORDS = ("second", "minute", "hour", "ampere", "volt", "watt", "ohm", "farad", "percent")
_UNITS = (
    {
        (prefix + base).casefold(): prefix + base
        for base in ("s", "A", "V", "W", "Ah", "As", "F", "Ohm", "Ω", *_WORDS)
        for prefix in ("", "m", "u", "μ", "k", "milli", "kilo")
    }
    | {unit: unit for unit in ("%", "min", "h", "hr", "sec")}
    | {word + "s": word for word in _WORDS}
    | _SPELLED
)
_BRACKETED = re.compile(r"(.*?)\s*(?:[\[({](.*?)[\])}]|\s/\s*(.+)|/(.+))")


def known_unit(written: str) -> str | None:
    """A unit in any case, spelt properly. No pack runs on megaamperes, so MA is mA."""
    written = unicodedata.normalize("NFKC", written).strip()
    return written if written in ("MW", "mw") else _UNITS.get(written.casefold())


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
        if match := _BRACKETED.fullmatch(text):
            name, unit = match[1], next(part for part in match.groups()[1:] if part is not None).strip() or None
        words = re.findall(r"[^\W_]+|%", name)
        if unit is None and len(words) > 1 and known_unit(words[-1]):
            unit = words.pop()
            if len(words) > 1 and words[-1].casefold() == "in":
                words.pop()
        return cls(text, " ".join(words).casefold(), unit)
