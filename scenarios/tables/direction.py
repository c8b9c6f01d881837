"""Which way a log's current flows: by its sign and what the other columns say of it, or by a column of states."""

import re
from collections.abc import Iterator

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.core.errors import ScenarioError
from packemu.scenarios.tables import columns, names
from packemu.scenarios.tables.asking import ask
from packemu.scenarios.tables.counters import Counter
from packemu.scenarios.tables.headers import find_all
from packemu.scenarios.tables.notes import Finding
from packemu.scenarios.tables.rows import LOG_ROWS, last_known
from packemu.scenarios.tables.series import value_column
from packemu.scenarios.tables.table import Table
from packemu.scenarios.tables.witnesses import Witness, Witnesses

AGREEMENT = 0.8
"""The net share of the evidence that must point one way for a column to settle the sign."""
NOISE = 0.02
"""A current below this share of the largest is a rest."""
JUMP = 2.5 * NOISE
"""A change by more than this share of the largest current moves the voltage at once."""
CLEAR_JUMP = 2.0
"""Noise seldom gives a step of the voltage that is this many times the scatter of its steps."""
BOTH_WAYS = 0.1
"""Columns of charging and of discharging are both above zero in at most this share of the rows. Limits always are."""
BEYOND_CHANCE = 4.0
"""Noise hardly ever adds up to this many of its standard deviations."""

_LINK = r"(?:[ :=()]|current|power|values?|is|are|means?|for){1,12}"
_SAYS = {
    sign: re.compile(
        rf"positive{_LINK}{way}\w+|negative{_LINK}{other}\w+|\b{way}\w+{_LINK}positive|\b{other}\w+{_LINK}negative",
        re.IGNORECASE,
    )
    for sign, way, other in ((1, "discharg", "charg"), (-1, "charg", "discharg"))
}
"""Text around a table that says that positive values discharge (1) or charge (-1)."""
_MEANS = {1: "discharges", -1: "charges"}

States = tuple[int, Array]
"""A column, and for each row 1 where it shows discharge, -1 for charge and otherwise 0."""


def _state(text: str) -> int:
    words = " ".join(re.findall(r"[^\W_]+", text[:80].casefold()))
    if re.search(r"\b(not?|off|end)\b", words):
        return 0
    return 1 if names.DISCHARGING.search(words) else -1 if names.CHARGING.search(words) else 0


def read_states(table: Table) -> States | None:
    """The first column of states that says "charge" or "discharge" in some way."""
    for column in (at for group in find_all(table.headers, names.STATE) for at in group):
        texts = table.texts(column)
        meaning = {text: _state(text) for text in set(texts)}
        if any(meaning.values()):
            return column, np.array([meaning[text] for text in texts], float)
    return None


def _counted(counters: list[Counter]) -> States | None:
    """The direction by separate counters of discharge and charge."""
    pair = [counter for counter in counters if counter.direction]
    if len(pair) < 2:
        return None
    rises = sum(counter.direction * np.maximum(np.diff(np.abs(counter.charge)), 0) for counter in pair)
    # A step's first row has counted nothing yet, so it goes with the row after it.
    before, after = np.sign(np.append(0, rises)), np.sign(np.append(rises, 0))
    return max(pair, key=lambda counter: np.ptp(counter.charge)).column, np.where(before != 0, before, after)


def _one_way_states(table: Table) -> States | None:
    """The direction by separate columns of discharging and charging current or power."""
    found: dict[int, int] = {}
    for column, header in enumerate(table.headers):
        if columns.quantity_of(header) in ("A", "W") and not names.NO_MEASUREMENT.search(header.text):
            found.setdefault(columns.way_of(header), column)
    if not {1, -1} <= found.keys():
        return None
    discharging, charging = columns.witness(table, found[1]), columns.witness(table, found[-1])
    if discharging is None or charging is None or np.mean((discharging != 0) & (charging != 0)) > BOTH_WAYS:
        return None
    states = np.sign(np.abs(discharging) - np.abs(charging))
    return found[1 if states.sum() > 0 else -1], states


def _verdict(votes: Array, fewest: int) -> int:
    """1 or -1 if enough of the weighted votes agree, and otherwise 0."""
    if np.count_nonzero(votes) < fewest or abs(votes.sum()) < AGREEMENT * np.abs(votes).sum():
        return 0
    return int(np.sign(votes.sum()))


def _verdict_beyond_one_row(votes: Array, fewest: int) -> int:
    """Like `_verdict` on a vote for each pair of rows, but the weightiest row may be a glitch, so others must agree."""
    heaviest = int(np.abs(votes).argmax())
    others = np.delete(votes, np.s_[max(heaviest - 1, 0) : heaviest + 2])
    sign = _verdict(votes, fewest)
    return sign if _verdict(others, 1) == sign else 0


def _scatter(rises: Array) -> float:
    """How much a voltage's steps under a steady load usually differ from one to the next. It is 0 if they are few."""
    return float(np.median(np.abs(np.diff(rises)))) if rises.size >= LOG_ROWS else 0.0


def sign_by_voltage_jumps(values: Array, witnesses: Witnesses, pairs: Mask, may_be_one_row: bool = False) -> int:
    """1 if the voltage drops when the values rise in these `pairs` of rows, as in a discharge; -1 if it rises; or 0."""
    if witnesses.voltage is None:
        return 0
    change = np.diff(values)
    largest = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))[pairs].max(initial=0)
    rise = np.diff(witnesses.voltage.values)
    is_jump = np.abs(change) > JUMP * largest
    is_clear = np.abs(rise) > CLEAR_JUMP * _scatter(rise[pairs & ~is_jump])
    votes = np.where(pairs & is_jump & is_clear, -change * rise, 0.0)
    return _verdict(votes, 1) if may_be_one_row else _verdict_beyond_one_row(votes, 2)


def _soc_votes(values: Array, witnesses: Witnesses, pairs: Mask) -> Array:
    """For these `pairs` of rows, a weight that is positive if the state of charge falls under positive values."""
    if witnesses.soc is None:
        return np.zeros(0)
    flowing = values[:-1] if witnesses.load_holds else values[1:] + values[:-1]
    votes: Array = (-flowing * np.diff(witnesses.soc.values))[pairs]
    return votes


def _drift_weights(values: Array, witnesses: Witnesses, pairs: Mask) -> Array:
    """For each pair of rows in turn, the value that moves the voltage between them. It is 0 outside `pairs`."""
    if witnesses.load_holds:  # then a row's voltage also shows all that the value before it has done
        pairs = pairs & (np.abs(np.diff(values)) <= JUMP * np.abs(values).max())
    return np.where(pairs, values[1:], 0.0)


def _voltage_votes(values: Array, witnesses: Witnesses, pairs: Mask) -> Array:
    """For each pair of rows in turn, a weight that is positive if the voltage falls under positive values."""
    if witnesses.voltage is None:
        return np.zeros(pairs.size)
    return -_drift_weights(values, witnesses, pairs) * np.diff(witnesses.voltage.values)


def _drifts_against(discharge: Array, witnesses: Witnesses, pairs: Mask) -> bool:
    """Whether the voltage on the whole rises in this discharge, by far more than its noise could make it."""
    if witnesses.voltage is None or not pairs.any():
        return False
    noise = np.sqrt(np.mean(np.diff(witnesses.voltage.values)[pairs] ** 2))
    # The noise of a row cancels between the step into it and the step out of it, unless the load changes there.
    by_chance = noise * np.linalg.norm(np.diff(np.pad(_drift_weights(discharge, witnesses, pairs), 1)))
    return bool(_voltage_votes(discharge, witnesses, pairs).sum() < -BEYOND_CHANCE * by_chance)


def sign_by_soc(values: Array, witnesses: Witnesses, pairs: Mask) -> int:
    """1 if the state of charge falls under positive values in these `pairs` of rows, -1 if it rises, or 0."""
    return _verdict(_soc_votes(values, witnesses, pairs), 3)


def _by_voltage(values: Array, witnesses: Witnesses, pairs: Mask) -> int:
    """The sign by the voltage's jumps, or else by its falling all through a discharge."""
    loaded = pairs & (np.abs(values[1:]) > NOISE * np.abs(values).max())
    by_jumps = sign_by_voltage_jumps(values, witnesses, pairs)
    return by_jumps or _verdict_beyond_one_row(_voltage_votes(values, witnesses, loaded), 4)


def _evidence(
    table: Table, values: Array, all_states: list[States], witnesses: Witnesses, pairs: Mask
) -> Iterator[tuple[str, int]]:
    """Columns' titles, each with 1 if it shows that positive values discharge, -1 if they charge, or 0."""
    for column, states in all_states:
        yield table.title(column), _verdict(values * states, 1)
    if witnesses.soc:
        yield witnesses.soc.title, sign_by_soc(values, witnesses, pairs)
    if witnesses.voltage:
        yield witnesses.voltage.title, _by_voltage(values, witnesses, pairs)


def _with_signs(table: Table, values: Array, witness: States) -> Array | None:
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
    return np.abs(values) * last_known(states, states != 0) + 0.0


def _refuse_lost_sign(table: Table, values: Array, voltage: Witness, pairs: Mask) -> None:
    """Refuse values of one sign if the voltage sometimes rises and sometimes drops when the load starts."""
    loaded = np.abs(values) > NOISE * np.abs(values).max()
    if len(set(np.sign(values[loaded]))) != 1:
        return
    rises = np.diff(voltage.values)[loaded[1:] & ~loaded[:-1] & pairs]
    rises = rises[np.abs(rises) > 0.003 * np.abs(voltage.values).max()]
    if rises.size and abs(rises.sum()) < 0.7 * np.abs(rises).sum():
        raise table.error(
            f"its values have no sign, but {voltage.title} shows both charge and discharge. Make the values "
            f"of one direction negative, or {_how_to_ignore(table)}."
        )


def _why_it_may_charge(table: Table, values: Array, witnesses: Witnesses, pairs: Mask) -> str | None:
    """Why a positive value may charge, where no column settles it."""
    if found := table.find(names.CYCLER):
        return f"{table.title(found[0])} suggests a cycler's log, in which positive usually charges"
    if said := _SAYS[-1].search("\n".join(table.remarks)):
        return f"its text has {said[0]!r}, so positive may charge"
    for witness, votes in ((witnesses.voltage, _voltage_votes), (witnesses.soc, _soc_votes)):
        if witness and votes(values, witnesses, pairs).sum() < 0:
            return f"{witness.title} rises with positive values, so they seem to charge"
    return None


def stated_sign(table: Table) -> int:
    """1 if the scenario says that positive values discharge, -1 if that they charge, and otherwise 0."""
    return next((sign for sign, word in _MEANS.items() if word == table.keys.positive), 0)


def as_discharge(
    table: Table, values: Array, counters: list[Counter], witnesses: Witnesses, pairs: Mask
) -> tuple[Array, str]:
    """The values with discharge positive, and a note on how their sign was read.

    Only the `pairs` of rows that no gap parts are evidence.
    """
    voltage = witnesses.voltage
    all_states = list(filter(None, (read_states(table), _counted(counters), _one_way_states(table))))
    for states in all_states if values.any() else ():
        if (signed := _with_signs(table, values, states)) is not None:
            title = table.title(states[0])
            if voltage and _by_voltage(signed, witnesses, pairs) < 0:
                raise _disagreement(table, title, voltage.title)
            return signed, Finding(f"the values have no sign, so the direction is from {title}")
    if voltage:
        _refuse_lost_sign(table, values, voltage, pairs)
    shown: dict[int, str] = {}
    for title, sign in _evidence(table, values, all_states, witnesses, pairs):
        if sign:
            shown.setdefault(sign, title)
    if len(shown) > 1:
        raise _disagreement(table, shown[1], shown[-1])
    if settled := _settled_sign(table, shown):
        sign, source = settled
        discharge = values if sign > 0 else 0.0 - values
        return discharge, _sign_note(discharge, sign, source, shown.get(sign), witnesses, pairs)
    if values.any() and (why := _why_it_may_charge(table, values, witnesses, pairs)):
        question = f'{why}. Say which with {{file, positive = "charges"}} or "discharges".'
        raise ask(table, question, "positive", "charges")
    if _SAYS[1].search("\n".join(table.remarks)):
        return values, Finding("positive discharges, as its text says")
    note = "positive discharges, as packemu assumes (set positive to confirm or change that)"
    return values, note if values.any() else Finding(note)


def _sign_note(
    discharge: Array, sign: int, source: str, shown_by: str | None, witnesses: Witnesses, pairs: Mask
) -> str:
    """The note on a settled sign. It is a warning if the voltage's drift is its only ground, or speaks against it."""
    note = f"positive {_MEANS[sign]}, as {source}"
    if (voltage := witnesses.voltage) is None:
        return Finding(note)
    if shown_by is None and _drifts_against(discharge, witnesses, pairs):
        return f'{note}, but {voltage.title} drifts the other way (set positive = "{_MEANS[-sign]}" if it is right)'
    if source == f"{voltage.title} shows" and not sign_by_voltage_jumps(discharge, witnesses, pairs):
        return f"{note} by its drift alone (set positive to confirm that)"
    return Finding(note)


def _settled_sign(table: Table, shown: dict[int, str]) -> tuple[int, str] | None:
    """The sign that the scenario, the format or a column gives, and which of them does. They must agree."""
    if sign := stated_sign(table):
        source = "the scenario says"
    elif any(names.BATTERY_DATA_FORMAT.fullmatch(header.text) for header in table.headers):
        sign, source = -1, "Battery Data Format defines"
    else:
        return next(((sign, f"{title} shows") for sign, title in shown.items()), None)
    if -sign in shown:
        raise table.error(
            f"{source} that positive {_MEANS[sign]}, but {shown[-sign]} shows that it {_MEANS[-sign]}. "
            f'Set positive = "{_MEANS[-sign]}", or {_how_to_ignore(table)} if it is wrong.'
        )
    return sign, source


def _how_to_ignore(table: Table, which: str = "that") -> str:
    if value_column(table.headers) is None:
        return f"list {which} column in ignore_columns"
    return f"remove {which} series from the file"


def _disagreement(table: Table, one: str, other: str) -> ScenarioError:
    return table.error(
        f"{one} and {other} disagree on whether positive values charge or discharge. "
        f"{_how_to_ignore(table, 'the wrong').capitalize()}."
    )
