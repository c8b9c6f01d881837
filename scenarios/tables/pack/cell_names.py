"""Telling from their names which channels may be cells' voltages, and in what order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from packemu.scenarios.tables.headers import Header, measures
from packemu.scenarios.tables.pack.channels import Channel, listing, named, refusal, words_of
from packemu.scenarios.tables.table import printable

_CELL = re.compile(r"cell|zell|celda|c[eé]lul|brick|单体|电芯|電芯|セル|\b(c|cp|cv|vc|uc|uz|cel) \d")
_VOLTAGE = re.compile(r"volt|spannung|tensi[oó]n|电压|電圧|\b(v|u|mv|vol|vbat)\b")
_NOT_A_READING = re.compile(
    r"\b(cell)?(min|max)(im\w+|cell\w*|volt\w*)?\b|\b[uv](min|max)|lowest|highest|avg|average|mean|median|mittel"
    r"|delta|diff|\bdev\b|deviation|spread|offset|\bdv\b|\bopen ?(cell|circuit|volt)|ocv|\b(oc|voc)\b|leerlauf"
    r"|balanc(?!er)|\bbal\b|bleed|shunt|limit|target|threshold|setpoint|\b(ov|uv)p?\b"
    r"|\bref\b|reference|anode|cathode|最高|最低|平均"
)
"""Words for a statistic of the cells, an estimate, a setting, balancing, or one electrode."""
_OTHER_QUANTITY = re.compile(
    r"temp|therm|ntc|resist|widerstand|imped|ohm|capacit|kapazit|温度|内阻"
    r"|\b(t|r|i|ir|res|esr|soc|soh|ah|charge|current|strom|amps|power|leistung|energy)\b(?!.*(volt|spannung))"
)
"""The short words may also be part of a device's name, so they do not count if a word for voltage follows."""
_MODULE = re.compile(r"m|mod|modul|module|b|bank|board|slave|ic|cmu|bmb|bmu|stack|segment|string|pack|battery")
_BANK_LETTERS = tuple("abcdefgh")
"""Cyclers number their inputs A1 to A8, then B1."""
_UNIT_AFTER = r"(?:\s*[\[(/]?\s*m?V[\])]?)?"

Position = tuple[int, ...]


def _spelling(name: str) -> tuple[tuple[str, ...], Position]:
    """What a name shares with the other cells' names, and its numbers with the module's first."""
    words = words_of(name)
    if len(words) > 1 and words[-1] in ("v", "mv"):
        words.pop()
    shared: list[str] = []
    of_module: list[int] = []
    others: list[int] = []
    for before, word in pairwise(["", *words]):
        if not word.isdecimal():
            shared.append(word)
            continue
        if before in _BANK_LETTERS:
            shared.pop()
            numbers = [_BANK_LETTERS.index(before), int(word)]
        else:
            numbers = [int(word)]
        is_module = _MODULE.fullmatch(before) and len(numbers) == 1
        (of_module if is_module else others).extend(numbers)
        shared += ["#"] * len(numbers)
    return tuple(shared), (*of_module, *others)


def position(channel: Channel) -> Position:
    """The numbers in a channel's name, by which cells are sorted."""
    return _spelling(channel.name)[1]


def says_cell(channel: Channel) -> bool:
    """Whether a name says that it is of a cell, and not only that it is a voltage."""
    return _CELL.search(channel.words) is not None


def is_something_else(channel: Channel) -> bool:
    """Whether a channel's name or unit shows that it is not one cell's measured voltage."""
    if channel.unit and not measures(channel.unit, "V"):
        return True
    return bool(_NOT_A_READING.search(channel.words) or _OTHER_QUANTITY.search(channel.words))


def may_name_cells(headers: list[Header]) -> bool:
    """Whether several of a row's headers have a number and a word for a cell or a voltage."""
    worded = (" ".join(words_of(header.text)) for header in headers if re.search(r"\d", header.text))
    return sum(bool(_CELL.search(words) or _VOLTAGE.search(words)) for words in worded) > 1


def families(channels: list[Channel]) -> list[list[Channel]]:
    """The groups of channels that are named like cells' voltages and differ only in their numbers, each in order."""
    groups = defaultdict(list)
    for channel in channels:
        shared, numbers = _spelling(channel.name)
        is_voltage = says_cell(channel) or _VOLTAGE.search(channel.words)
        if numbers and is_voltage and not is_something_else(channel):
            groups[shared].append(channel)
    return [sorted(group, key=position) for group in groups.values() if len(set(map(position, group))) > 1]


def skips(family: list[Channel]) -> list[tuple[Channel, Channel]]:
    """The neighbours in a family between which a number is missing."""
    pairs = []
    for before, after in pairwise(family):
        steps = [second - first for first, second in zip(position(before), position(after), strict=False)]
        if next(filter(None, steps), 0) > 1:
            pairs.append((before, after))
    return pairs


def _in_range(channels: list[Channel], text: str) -> list[Channel]:
    """The channels from one to another, as in `V_1..V_96`."""
    first, _, last = (named(channels, part) if part else [] for part in text.partition(".."))
    if not first or not last:
        return []
    low, high = position(first[0]), position(last[0])
    spellings = {_spelling(channel.name)[0] for channel in first}
    alike = (channel for channel in channels if _spelling(channel.name)[0] in spellings)
    return [channel for channel in alike if low <= position(channel) <= high]


def _matching(channels: list[Channel], pattern: str) -> list[Channel]:
    """The channels that fit a pattern. Only * and ? are special, because headers have brackets."""
    parts = [re.escape(part).replace(r"\?", ".") for part in pattern.split("*")]
    # Taking each inner part at its first place keeps the search quick, however many stars there are.
    inner = "".join(f"(?>.*?{part})" for part in parts[1:-1])
    whole = parts[0] + inner + (f".*{parts[-1]}" if len(parts) > 1 else "")
    fits = re.compile(whole + _UNIT_AFTER, re.IGNORECASE).fullmatch
    return [channel for channel in channels if fits(channel.header.text) or fits(channel.name)]


def _asked_for(channels: list[Channel], text: str) -> list[Channel]:
    is_pattern = "*" in text or "?" in text
    found = _matching(channels, text) if is_pattern else _in_range(channels, text) or named(channels, text)
    if not found:
        raise refusal(channels, f"has no column '{printable(text)}'. {listing(channels)} Correct --cell-columns.")
    return sorted(found, key=position)


def asked_cells(channels: list[Channel], asked: Sequence[str]) -> tuple[list[Channel], list[Channel]]:
    """The channels that `--cell-columns` names, and those that a pattern also fits but that are clearly no cells."""
    headers = {channel.header.text.casefold() for channel in channels}
    cells: list[Channel] = []
    others: list[Channel] = []
    for item in asked:
        texts = [item] if item.strip().casefold() in headers else item.split(",")
        for text in filter(None, map(str.strip, texts)):
            found = _asked_for(channels, text)
            likely = [channel for channel in found if position(channel) and not is_something_else(channel)] or found
            cells += likely
            others += [channel for channel in found if channel not in likely]
    return list(dict.fromkeys(cells)), [channel for channel in dict.fromkeys(others) if channel not in cells]
