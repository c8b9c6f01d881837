"""How a sentence names a cell. packemu counts from 1, but a log may count from 0 or module by module."""

import re
from collections.abc import Sequence

from packemu.scenarios.tables.table import printable


def cell_label(number: int, columns: Sequence[str]) -> str:
    """As in "7", or in "7 ('Zelle 6')" if the cell's header does not end in its number."""
    header = columns[number - 1]
    numbers = re.findall(r"\d+", header)
    return str(number) if numbers and int(numbers[-1]) == number else f"{number} ('{printable(header)}')"
