"""A pack's log as channels, whether each is a column of one table, a column of its own sheet, or a series."""

import re
import unicodedata
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables.headers import Header, known_unit, temperature_scale
from packemu.scenarios.tables.table import Table, columns_named, printable

_WORD = re.compile(r"mV(?![a-z])|SoC|[A-Z]?[a-zà-ÿ]+|[A-Z]+(?![a-z])|[0-9]{1,9}|[^\W\d_a-zA-Z]+")
_LISTED = 40
"""As many names as a message lists."""


def words_of(text: str) -> list[str]:
    """A name's words and numbers in lower case, so that `cellVoltage_01` gives cell, voltage and 01."""
    return [word.casefold() for word in _WORD.findall(unicodedata.normalize("NFKC", text[:200]))]


def _unit_in(header: Header) -> str | None:
    """A header's unit, unless it is something else in brackets, such as the 0 of `cells[0]`."""
    unit = header.unit
    is_unit = unit and (known_unit(unit) or temperature_scale(unit))
    return unit if is_unit else None


@dataclass(frozen=True, eq=False)
class Channel:
    """One quantity of a log, with a value for each row of its own table."""

    table: Table
    index: int
    sheet: str = ""
    """In a workbook with a sheet for each quantity, the sheet's name, which says what the column holds."""

    @property
    def header(self) -> Header:
        """As the file has it."""
        return self.table.headers[self.index]

    @property
    def name(self) -> str:
        """The header, after the sheet's name if that is needed."""
        return " ".join(dict.fromkeys([self.sheet, self.header.text])).strip()

    @property
    def title(self) -> str:
        """How a message names the channel."""
        return f"'{printable(self.name)}'"

    @cached_property
    def words(self) -> str:
        """The words of the name, with spaces between them."""
        return " ".join(words_of(self.name))

    @cached_property
    def unit(self) -> str | None:
        """The unit that the header or the sheet's name states."""
        return _unit_in(self.header) or _unit_in(Header.parse(self.sheet))

    def readings(self, unit: str, written: str | None) -> tuple[Array, bool]:
        """Like `Table.readings`, for values that are in the `written` unit whatever the header says."""
        table = copy(self.table)
        table.headers = list(table.headers)
        table.headers[self.index] = Header(self.header.text, self.header.name, written)
        return table.readings(self.index, unit)


def channels_of(table: Table, sheet: str = "") -> list[Channel]:
    """A table's columns, apart from those in `ignore_columns`."""
    return [Channel(table, at, sheet) for at, header in enumerate(table.headers) if header.text and header.name != "?"]


def refusal(channels: list[Channel], message: str) -> ScenarioError:
    """A refusal of the file that has these channels."""
    return ScenarioError(f"{channels[0].table.path}: {message}")


def listing(channels: list[Channel]) -> str:
    """A sentence that lists the channels."""
    return f"Its columns are {titles(channels, _LISTED)}."


def titles(channels: list[Channel], most: int = 5) -> str:
    """The first few channels' titles, for a message."""
    shown = ", ".join(channel.title for channel in channels[:most])
    return shown if len(channels) <= most else f"{shown} and {len(channels) - most:,} more"


def named(channels: list[Channel], text: str) -> list[Channel]:
    """The channels with this name or header, which may be given with or without its unit."""
    by_name = [channel for channel in channels if channel.name.casefold() == text.strip().casefold()]
    return by_name or [channels[at] for at in columns_named([channel.header for channel in channels], text)]


def choose(channels: list[Channel], key: str, usual: tuple[str, ...], is_like: Callable[[str], bool]) -> list[Channel]:
    """The channels that the user's `key` names, or else with the first usual name, or else with such words."""
    if asked := getattr(channels[0].table.keys, key):
        if found := named(channels, asked):
            return found
        raise refusal(channels, f"has no column '{printable(asked)}'. {listing(channels)} Set {key} to one of them.")
    alike = [channel for channel in channels if is_like(channel.words)]
    for name in usual:
        if found := [channel for channel in channels if channel.header.is_named(name)]:
            return found
    return alike
