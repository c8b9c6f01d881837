"""The sentences of a verdict that are about harm, and the faults that went with it."""

from collections.abc import Sequence
from typing import Any

from packemu.plant.harm import MOST_LISTED
from packemu.results.facts import ListedEvent, Summary, faults, faults_active_at
from packemu.results.wording import amount, join, numbered, percent_to_a_tenth, sentence

MOST_FAULTS_NAMED = 3
_VERBS = {
    "overcharge": "overcharged",
    "overdischarge": "overdischarged",
    "drained": "drained",
    "overheat": "overheated",
}


def name_faults(listed: Sequence[ListedEvent]) -> str:
    """As in "the fault leak (cell 3)"."""
    names = list(dict.fromkeys(map(_name, listed)))
    return f"the {'fault' if len(names) == 1 else 'faults'} {join(names, MOST_FAULTS_NAMED)}"


def _name(fault: ListedEvent) -> str:
    kind, _, place = fault["label"].partition(", ")
    return f"{kind} ({place})" if place else str(kind)


def _circumstance(summary: Summary, harm: dict[str, Any]) -> str:
    """The faults that were active, and any that were over but are more likely to be the cause."""

    def is_at_the_cell(fault: ListedEvent) -> bool:
        return bool(fault["label"].endswith(f" {harm['cell']}"))

    def nearest_first(listed: list[ListedEvent]) -> list[ListedEvent]:
        return sorted(listed, key=lambda fault: (not is_at_the_cell(fault), -fault["at_s"]))

    active = faults_active_at(summary, harm["time_s"])
    over = [fault for fault in faults(summary) if fault["at_s"] <= harm["time_s"] and fault not in active]
    if active:
        over = [] if any(map(is_at_the_cell, active)) else list(filter(is_at_the_cell, over))
    named = {"after": over, "during": active}
    clauses = [f"{word} {name_faults(nearest_first(listed))}" for word, listed in named.items() if listed]
    return " and ".join(clauses) or "with no fault active"


def what_was_harmed(harm: dict[str, Any]) -> str:
    """A clause with the cell, the kind of harm and its time."""
    return f"cell {harm['cell']} was {_VERBS[harm['kind']]} at {amount(harm['time_s'], 's', digits=3)}"


def _what_happened(summary: Summary, harm: dict[str, Any]) -> str:
    return f"{what_was_harmed(harm)}, {_circumstance(summary, harm)}"


def first_harm(summary: Summary) -> str:
    """A clause with the cell, the time and the fault that was active."""
    return _what_happened(summary, summary["harm"][0])


def charge_range(summary: Summary) -> str:
    """The lowest and the highest state of charge at the end."""
    return " to ".join(dict.fromkeys(percent_to_a_tenth(end(summary["final_soc"])) for end in (min, max)))


def all_harm(summary: Summary) -> str:
    """The first harm of each kind, and the other cells that met it."""
    by_kind: dict[str, list[dict[str, Any]]] = {}
    for harm in summary.get("harm", ()):
        by_kind.setdefault(harm["kind"], []).append(harm)
    sentences = []
    for first, *later in by_kind.values():
        sentences.append(sentence(_what_happened(summary, first)))
        if later:
            others = numbered("cell", sorted(harm["cell"] for harm in later))
            sentences.append(f"So {'was' if len(later) == 1 else 'were'} {others}.")
    if len(summary.get("harm", ())) >= MOST_LISTED:
        sentences.append(f"Only the first {MOST_LISTED:,} cases are counted.")
    if "drained" in by_kind:
        sentences.append(f"At the end, the cells are at {charge_range(summary)} of charge.")
    if by_kind and summary.get("no_balancer_outcome") == "harmed":
        sentences.append("A cell is also harmed if the controller never switches anything on.")
    return " ".join(sentences)
