"""The conditions of `--require`, such as `final_usable_share>=0.99`."""

import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, get_args

from packemu.core.errors import ScenarioError, suggest
from packemu.core.units import to_si
from packemu.results.baseline import BASELINE_KEYS
from packemu.results.facts import Summary
from packemu.results.keys import LISTS, SUMMARY
from packemu.results.measures import ENERGY_GAIN, GAIN, MEASURES
from packemu.running.outcome import Outcome

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}
_FORM = re.compile(rf"\s*([\w-]+)\s*({'|'.join(_COMPARISONS)})\s*(\S.*?)\s*")
_EXAMPLE = "'final_usable_share>=0.99'"
_KEYS = [name for meanings in SUMMARY.values() for names in meanings for name in names.split(", ")]
_UNITS = ("s", "V", "A", "J", "Wh", "Ah")
_OUTCOME_KEYS = ("outcome", "no_balancer_outcome")
_TEXT_KEYS = (
    *(*_OUTCOME_KEYS, "name", "error", "cell_model", "circuit_type", "controller_type", "packemu_version"),
    *("protection", "final_trip"),
)
_AT_MOST_ONE = (
    *("final_usable_share", "final_soc_spread", "initial_soc_spread", "gain_over_no_balancer"),
    *("usable-capacity", "soc-spread", "gain"),
)
_NEED_BASELINE = (*BASELINE_KEYS, GAIN.name, ENERGY_GAIN.name)


@dataclass(frozen=True)
class Condition:
    """A comparison of a summary's key, or of a measure, with a bound."""

    text: str
    name: str
    comparison: str
    bound: float | str

    @property
    def _needs_balance(self) -> bool:
        return self.name.replace("-", "_").startswith(("time_to_", "energy_lost_to_"))

    def _value(self, summary: Summary) -> Any:
        if self.name in MEASURES:
            return MEASURES[self.name].read(summary)
        return None if self._needs_balance and summary["outcome"] == "oscillating" else summary.get(self.name)

    def is_met(self, summary: Summary) -> bool:
        """A run that failed, or that lacks the value, does not meet it."""
        value = self._value(summary) if summary["complete"] else None
        return value is not None and _COMPARISONS[self.comparison](value, self.bound)

    def does_not_apply(self, summary: Summary) -> bool:
        """Whether a finished run lacks the value, and not just because it has not balanced."""
        return self._value(summary) is None and not self._needs_balance

    def is_out_of_reach(self, summary: Summary) -> bool:
        """Whether a longer run could not meet it either, as when a time has passed or an energy has been lost."""
        if self.does_not_apply(summary):
            return True
        if self.is_met(summary) or not self.comparison.startswith("<"):
            return False
        if _unit(self.name) == "s" and self._value(summary) is None:
            return bool(summary["simulated_time_s"] >= self.bound)
        return _unit(self.name) in ("s", "J") and self._value(summary) is not None


def _unit(name: str) -> str:
    unit = MEASURES[name].unit if name in MEASURES else name.rpartition("_")[2]
    return unit if unit in _UNITS else ""


def _bound(name: str, comparison: str, written: str) -> float | str:
    """Raises ValueError with the problem and its remedy."""
    if name == "complete":
        raise ValueError("a run that failed meets no condition anyway. Leave this one out.")
    if name in _TEXT_KEYS:
        word = written.strip("\"'")
        if comparison not in ("=", "==", "!="):
            raise ValueError(f"{name} is text. Compare it with == or !=.")
        if name in _OUTCOME_KEYS and word not in get_args(Outcome):
            raise ValueError(f"{word!r:.40} is no outcome. {suggest(word, get_args(Outcome))}")
        return word
    bound = to_si(written, _unit(name))
    if name in _AT_MOST_ONE and abs(bound) > 1:
        raise ValueError(f"{name} is a share, which is at most 1. If you mean percent, write {bound:g}%.")
    return bound


def _parse(text: object, has_baseline: bool) -> Condition:
    if not (isinstance(text, str) and (found := _FORM.fullmatch(text))):
        raise ValueError(f"is no comparison. Write it like {_EXAMPLE}, in quotes, or the shell takes the > for a file.")
    name, comparison, written = found.groups()
    if name in LISTS:
        remedy = "'outcome!=harmed'" if name == "harm" else _EXAMPLE
        raise ValueError(f"{name} is not a single value. Use one that is, as in {remedy}.")
    if name not in _KEYS and name not in MEASURES:
        raise ValueError(f"{name} is no key of the summary. {suggest(name, {*_KEYS, *MEASURES} - {*LISTS})}")
    if name in _NEED_BASELINE and not has_baseline:
        raise ValueError(f"{name} needs the run with no balancer. Add --baseline.")
    return Condition(text.strip(), name, comparison, _bound(name, comparison, written))


def parse_conditions(texts: Iterable[object], origin: str, *, has_baseline: bool) -> list[Condition]:
    """Raises a ScenarioError that names `origin`, which is the flag or the file's key."""
    conditions = []
    for text in texts:
        try:
            conditions.append(_parse(text, has_baseline))
        except ValueError as error:
            raise ScenarioError(f"{origin}: {text!r:.80}: {error}") from None
    return conditions
