"""Which way a log's current flows: by its sign and what the other columns say of it, or by a column of states."""

import re
from collections.abc import Iterator

import numpy as np

from packemu.core.arrays import Array
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.counters import Counter
from packemu.scenarios.tables.headers import find_all
from packemu.scenarios.tables.table import Table

AGREEMENT = 0.8
"""The net share of the evidence that must point one way for a column to settle the sign."""
NOISE = 0.02
"""A current below this share of the largest is a rest."""

_LINK = r"(?:[ :=()]|current|power|values?|is|are|means?|for){1,12}"
_SAYS_CHARGES = re.compile(
    rf"positive{_LINK}charg\w+|negative{_LINK}discharg\w+|\bcharg\w+{_LINK}positive|discharg\w+{_LINK}negative",
    re.IGNORECASE,
)
_MEANS = {1: "discharges", -1: "charges"}

Witness = tuple[int, Array]
"""A column, and for each row 1 where it shows discharge, -1 for charge and otherwise 0."""


def _state(text: str) -> int:
    words = " ".join(re.findall(r"[^\W_]+", text[:80].casefold()))
    if re.search(r"\b(not?|off|end)\b", words):
        return 0
    return 1 if names.DISCHARGING.search(words) else -1 if names.CHARGING.search(words) else 0


def read_states(table: Table) -> Witness | None:
    """The first column of states that says "charge" or "discharge" in some way."""
    for column in (at for group in find_all(table.headers, names.STATE) for at in group):
        texts = table.texts(column)
        meaning = {text: _state(text) for text in set(texts)}
        if any(meaning.values()):
            return column, np.array([meaning[text] for text in texts], float)
    return None


def _counted(counters: list[Counter]) -> Witness | None:
    """The direction by separate counters of discharge and charge."""
    pair = [counter for counter in counters if counter.direction]
    if len(pair) < 2:
        return None
    rises = sum(counter.direction * np.maximum(np.diff(np.abs(counter.charge)), 0) for counter in pair)
    # A step's first row has counted nothing yet, so it goes with the row after it.
    before, after = np.sign(np.append(0, rises)), np.sign(np.append(rises, 0))
    return max(pair, key=lambda counter: np.ptp(counter.charge)).column, np.where(before != 0, before, after)


def _verdict(votes: Array, fewest: int) -> int:
    """1 or -1 if enough of the weighted votes agree, and otherwise 0."""
    if np.count_nonzero(votes) < fewest or abs(votes.sum()) < AGREEMENT * np.abs(votes).sum():
        return 0
    return int(np.sign(votes.sum()))


def _by_voltage(values: Array, voltage: Array) -> int:
    """A cell's voltage drops when its discharge current rises, and keeps falling while it discharges."""
    change, rise, largest = np.diff(values), np.diff(voltage), np.abs(values).max()
    jumps = np.abs(change) > 2.5 * NOISE * largest
    loaded = np.abs(values[1:]) > NOISE * largest
    return _verdict(-(change * rise)[jumps], 2) or _verdict(-(values[1:] * rise)[loaded], 4)


def _evidence(
    table: Table, values: Array, witnesses: list[Witness], voltage: Witness | None
) -> Iterator[tuple[int, int]]:
    """Columns, each with 1 if it shows that positive values discharge, -1 if they charge, or 0."""
    for column, states in witnesses:
        yield column, _verdict(values * states, 1)
    for column in table.find(names.SOC)[:1]:
        if (soc := columns.witness(table, column)) is not None:
            yield column, _verdict(-(values[1:] + values[:-1]) * np.diff(soc), 3)
    if voltage:
        yield voltage[0], _by_voltage(values, voltage[1])


def _with_signs(table: Table, values: Array, witness: Witness) -> Array | None:
    """Give the values their direction, if they have no sign while the witness shows both directions."""
    column, states = witness
    loaded = np.abs(values) > NOISE * np.abs(values).max()
    total = np.abs(values[loaded]).sum()
    if len(set(np.sign(values[loaded]))) != 1 or not {1, -1} <= set(states[values != 0]):
        return None
    minority = (states == -np.sign(states[loaded].sum() or 1)) & (values * values[loaded][0] > 0)
    if not minority.any() or (values[states != 0] * values[loaded][0] < 0).sum() > minority.sum():
        return None
    unknown = loaded & (states == 0)
    if np.abs(values[unknown]).sum() > 0.05 * total:
        at = int(unknown.argmax())
        raise table.error(
            f"its values have no sign, and {table.texts(column)[at]!r:.30} under {table.title(column)} means neither "
            "charge nor discharge. Make the values of one direction negative.",
            table.lines[at],
        )
    last_known = np.maximum.accumulate(np.where(states != 0, np.arange(states.size), (states != 0).argmax()))
    return np.abs(values) * states[last_known] + 0.0


def _refuse_lost_sign(table: Table, values: Array, voltage: Witness) -> None:
    """Refuse values of one sign if the voltage sometimes rises and sometimes drops when the load starts."""
    loaded = np.abs(values) > NOISE * np.abs(values).max()
    if len(set(np.sign(values[loaded]))) != 1:
        return
    rises = np.diff(voltage[1])[loaded[1:] & ~loaded[:-1]]
    rises = rises[np.abs(rises) > 0.003 * np.abs(voltage[1]).max()]
    if rises.size and abs(rises.sum()) < 0.7 * np.abs(rises).sum():
        raise table.error(
            f"its values have no sign, but {table.title(voltage[0])} shows both charge and discharge. Make the values "
            "of one direction negative, or list that column in ignore_columns."
        )


def _doubt(table: Table, values: Array, voltage: Witness | None) -> str | None:
    """Why a positive value may charge, where no column settles it."""
    if found := table.find(names.CYCLER):
        return f"{table.title(found[0])} suggests a cycler's log, in which positive usually charges"
    if said := _SAYS_CHARGES.search("\n".join(table.remarks)):
        return f"its text has {said[0]!r}, so positive may charge"
    if voltage and values[1:] @ np.diff(voltage[1]) > 0:
        return f"{table.title(voltage[0])} rises with positive values, so they seem to charge"
    return None


def as_discharge(table: Table, values: Array, counters: list[Counter], voltage: Witness | None) -> tuple[Array, str]:
    """The values with discharge positive, and the words that say how their sign was read."""
    witnesses = [witness for witness in (read_states(table), _counted(counters)) if witness]
    for witness in witnesses if values.any() else ():
        if (signed := _with_signs(table, values, witness)) is not None:
            if voltage and _by_voltage(signed, voltage[1]) < 0:
                raise _disagreement(table, witness[0], voltage[0])
            return signed, f"the values have no sign, so the direction is from {table.title(witness[0])}"
    if voltage:
        _refuse_lost_sign(table, values, voltage)
    shown = {sign: column for column, sign in reversed(list(_evidence(table, values, witnesses, voltage))) if sign}
    if len(shown) > 1:
        raise _disagreement(table, shown[1], shown[-1])
    if table.keys.positive:
        sign, source = 1 if table.keys.positive == "discharges" else -1, "the scenario says"
    elif any(names.BATTERY_DATA_FORMAT.fullmatch(header.text) for header in table.headers):
        sign, source = -1, "Battery Data Format defines"
    elif shown:
        sign, source = next((sign, f"{table.title(column)} shows") for sign, column in shown.items())
    elif values.any() and (doubt := _doubt(table, values, voltage)):
        raise table.error(f'{doubt}. Say which with {{file, positive = "charges"}} or "discharges".')
    else:
        sign, source = 1, "packemu assumes"
    if -sign in shown:
        raise table.error(
            f"{source} that positive {_MEANS[sign]}, but {table.title(shown[-sign])} shows that it {_MEANS[-sign]}. "
            f'Set positive = "{_MEANS[-sign]}", or list that column in ignore_columns if it is wrong.'
        )
    return values if sign > 0 else 0.0 - values, f"positive {_MEANS[sign]}, as {source}"


def _disagreement(table: Table, one: int, other: int) -> ScenarioError:
    return table.error(
        f"{table.title(one)} and {table.title(other)} disagree on whether positive values charge or discharge. "
        "List the wrong one in ignore_columns."
    )
