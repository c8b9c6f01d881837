"""Numbers and lists as people read them in a sentence."""

from collections.abc import Sequence

from packemu.core.units import HOUR, show

LONGEST_IN_SECONDS = 1000.0


def amount(value: float | None, unit: str, missing: str = "–", digits: int = 4) -> str:
    """With an SI prefix, as in "29.6 days" or "276.1 Ah"."""
    if value is None:
        return missing
    if unit == "s" and value >= LONGEST_IN_SECONDS:
        return show(value, unit) if value >= HOUR else f"{value / 60:.3g} min"
    return show(value, unit, digits)


def percent(share: float, digits: int = 3) -> str:
    """0.2 is "20 %"."""
    rounded = float(f"{round(100 * share, 4):.{digits}g}")
    return f"{rounded:g} %"


def percent_to_a_tenth(share: float) -> str:
    """0.2 is "20.0 %". Shares of the possible capacity are always shown so."""
    return f"{100 * share:z.1f} %"


def counted(count: int, noun: str) -> str:
    """As in "1 run" or "3 runs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def join(words: Sequence[str], most: int | None = None) -> str:
    """As in "a, b and c". Words beyond the first `most` are only counted."""
    if most is not None and len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def numbered(noun: str, numbers: Sequence[int], most: int = 12) -> str:
    """As in "sensor 3" or "sensors 3, 4 and 7"."""
    return f"{noun if len(numbers) == 1 else noun + 's'} {join([str(number) for number in numbers], most)}"


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return f"{text[:1].upper()}{text[1:]}."
