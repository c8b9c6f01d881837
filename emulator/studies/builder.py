"""Making the scenario of each run from one base scenario and the keys that the study changes."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import ValidationError

from packemu.core.errors import SettingError
from packemu.core.settings import Settings, unit_of
from packemu.plant.load.profile import Profile
from packemu.results.scenario_files import MOST_ROWS_INLINE, big_profiles
from packemu.scenarios.documents import key_parts, plain, set_key
from packemu.scenarios.loading import build
from packemu.scenarios.problems import refusal
from packemu.scenarios.scenario import Scenario
from packemu.scenarios.study import BaseScenario
from packemu.studies.axes import SENSOR_COUNT, SPANS
from packemu.studies.retyping import CIRCUIT, CONTROLLER, drop_old_balancer, drop_what_the_types_lack

_MULTIPLE = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d{1,2})?)\s*\*\s*([a-z_][\w.\[\]]*)\s*")
_SPAN_PATTERN = re.compile(r"(\s*[1-9]\d{0,5}(-[1-9]\d{0,5})?\s*,)+\s*\.\.\.\s*")
_TEXT_KEYS = ("name", "description")
MODULE_COUNT = "module_count"
"""A multiple may refer to this too, although it is no key of a scenario."""


def look_up(scenario: Scenario, dotted: str) -> tuple[Any, str]:
    """A key's value in a checked scenario, and its SI unit ("" for none). The value is None if there is no such key."""
    if dotted == SENSOR_COUNT:
        return len(scenario.sensors.place(scenario.modules)), ""
    value: Any = scenario
    unit = None
    for part in key_parts(dotted):
        if isinstance(value, Settings):
            fields = {field.alias or name: (name, field) for name, field in type(value).model_fields.items()}
            if part not in fields:  # a part of a file's settings, which reading the file has replaced
                return None, ""
            value, unit = getattr(value, fields[part][0]), unit_of(fields[part][1])
        elif isinstance(value, list):
            value = value[int(part) - 1] if part.isdecimal() and 1 <= int(part) <= len(value) else None
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value, unit.symbol if unit else ""


def _profile_holders(value: Any, key: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each table in a document that has a `profile`, with that profile's dotted key."""
    if isinstance(value, dict):
        if "profile" in value:
            yield f"{key}.profile".lstrip("."), value
        for name, item in value.items():
            yield from _profile_holders(item, f"{key}.{name}") if name != "profile" else ()
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, item in enumerate(value, 1):
            yield from _profile_holders(item, f"{key}[{number}]")


class Built(NamedTuple):
    """A checked scenario, and the keys that were dropped because its circuit or controller is of another type."""

    scenario: Scenario
    dropped: list[str]


class ScenarioBuilder:
    """Builds the scenarios of one pack. They all share one checked copy of each big profile.

    `varied` are the keys of the grid, and `set_by_cases` those that the cases change. With `adapt`, a type of circuit
    or controller that the study sets, and does not vary, takes the place of the pack's with all of its settings.
    """

    def __init__(self, base: BaseScenario, varied: Collection[str], set_by_cases: Collection[str], adapt: bool) -> None:
        self._varied = varied
        self._types_change = not {CIRCUIT, CONTROLLER}.isdisjoint([*varied, *set_by_cases])
        self._base, self._adapt, self._document = base, adapt, plain(base.document)
        self._profiles: dict[str, Profile] = {}
        """By the way in which each was written."""
        for _, holder in _profile_holders(self._document):
            times = holder["profile"].get("time") if isinstance(holder["profile"], dict) else None
            if isinstance(times, list) and len(times) > MOST_ROWS_INLINE:
                with suppress(ValidationError):  # the first build reports it, unless the study replaces it
                    holder["profile"] = Profile.model_validate(holder["profile"])

    def build(self, changes: Mapping[str, Any]) -> Built:
        """The checked scenario with these keys changed. Raises ScenarioError."""
        changes = {
            key: None if key not in _TEXT_KEYS and plain(value) == "null" else value for key, value in changes.items()
        }
        multiples = {
            key: found
            for key, value in changes.items()
            if isinstance(value, str) and key not in _TEXT_KEYS and (found := _MULTIPLE.fullmatch(value))
        }
        try:
            if isinstance(pattern := changes.get(SPANS), str) and _SPAN_PATTERN.fullmatch(pattern):
                others = {key: value for key, value in changes.items() if key not in multiples}
                changes[SPANS] = _repeat_spans(pattern, self._build(others | {SPANS: None}).scenario.cells.count)
            if multiples:
                reference, _ = self._build({key: value for key, value in changes.items() if key not in multiples})
                for key, found in multiples.items():
                    if found[2] in multiples.keys() - {key}:
                        raise SettingError(key, f"refers to {found[2]}, which is a multiple too. Name another key.")
                    changes[key] = _multiple(reference, key, float(found[1]), found[2])
            return self._build(changes)
        except SettingError as error:
            raise refusal(self._base.origin, error) from None

    def _build(self, changes: Mapping[str, Any]) -> Built:
        document, dropped = plain(self._document), []
        if self._adapt:
            dropped += drop_old_balancer(document, {key: changes[key] for key in changes if key not in self._varied})
        for key, value in changes.items():
            set_key(document, key, value)
        dropped = [key for key in dropped if key not in changes]
        if self._types_change:
            dropped += drop_what_the_types_lack(document, self._document, keeps_controller=CONTROLLER in changes)
        written = {}
        for key, holder in _profile_holders(document):
            if not isinstance(holder["profile"], Profile):
                written[key] = repr(holder["profile"])
                holder["profile"] = self._profiles.get(written[key], holder["profile"])
        scenario = build(document, self._base.origin, self._base.folder)
        scenario._files_read[:0] = [file for file in self._base.files_read if file.outlives(changes)]
        for key, profile in big_profiles(scenario).items():
            if key in written:
                set_key(scenario._written, key, self._profiles.setdefault(written[key], profile))
        return Built(scenario, dropped)


def _multiple(scenario: Scenario, key: str, factor: float, of: str) -> float:
    """A multiple of a count is rounded, and is at least 1 unless the factor is 0."""
    value = len(scenario.modules) if of == MODULE_COUNT else look_up(scenario, of)[0]
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise SettingError(key, f"refers to {of}, which is not a single number. Name a key such as controller.period.")
    if isinstance(value, int):
        return max(round(factor * value), int(factor > 0))
    return float(f"{factor * value:.12g}")


def _repeat_spans(pattern: str, cells: int) -> list[str]:
    """On 7 cells, "1, 2-4, ..." gives 1, 2-4, 5 and 6-7."""
    spans = [(int(text.split("-")[0]), int(text.split("-")[-1])) for text in pattern.split(",")[:-1]]
    return [
        f"{first + shift}-{min(last + shift, cells)}"
        for shift in range(0, cells, spans[-1][1])
        for first, last in spans
        if first + shift <= cells
    ]
