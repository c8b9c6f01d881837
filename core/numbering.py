"""Sets of modules as people write them."""

import re
from collections.abc import Iterable
from itertools import groupby

_MOST = 1_000_000


def parse_modules(text: str) -> list[int]:
    """ "1-3,7" is [1, 2, 3, 7]."""
    numbers: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:[-–]\s*(\d+)\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= _MOST:
            raise ValueError(f'{text!r:.60} is not a list of modules. Count from 1, as in "1-100" or "3,7-9".')
        numbers.update(range(first, last + 1))
    return sorted(numbers)


def name_modules(numbers: Iterable[int]) -> str:
    """[1, 2, 3, 7] is "modules 1-3,7"."""
    ordered = sorted(numbers)
    runs = [[number for _, number in run] for _, run in groupby(enumerate(ordered), lambda at: at[1] - at[0])]
    listed = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"module {listed}" if len(ordered) == 1 else f"modules {listed}"
