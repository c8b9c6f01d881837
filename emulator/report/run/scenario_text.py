"""A run's saved scenario, as reports use it."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from packemu.results.folders import SCENARIO

MOST_VALUES_LISTED = 100
_LIST_OF_NUMBERS = re.compile(rf"(?:^ +[-+\d.e]+,\r?\n){{{MOST_VALUES_LISTED + 1},}}", re.MULTILINE)


def abridged(scenario_toml: str) -> str:
    """The scenario without its long lists of numbers, such as a load profile's. It no longer runs if it had one."""
    return _LIST_OF_NUMBERS.sub(
        lambda found: f'    "{len(found[0].splitlines()):,} values, which are in {SCENARIO}",\n', scenario_toml
    )


def scenario_tables(scenario_toml: str) -> dict[str, Any]:
    """The settings as they were saved; empty if the file is damaged."""
    try:
        return tomllib.loads(scenario_toml)
    except tomllib.TOMLDecodeError:
        return {}


def scenario_keys(scenario_toml: str) -> dict[str, Any]:
    """The settings by dotted key."""

    def flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict):
            for name, item in value.items():
                yield from flat(item, f"{key}.{name}" if key else name)
        elif key == "load.steps":
            for number, item in enumerate(value, 1):
                yield from flat(item, f"{key}[{number}]")
        else:
            yield key, value

    return dict(flat(scenario_tables(scenario_toml), ""))
