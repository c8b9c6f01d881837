"""What a profile's load does in the holes of its log: it stops where the logger was off, and otherwise goes on."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import names
from packemu.scenarios.tables.gaps import NEIGHBOURS, SHORTEST_GAP, find_holes, is_even, longer_than_neighbours
from packemu.scenarios.tables.notes import Finding, lasting
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.recording import Recording

MATTERS = 0.01
"""A load that goes on through holes is noted if that gives this share of all that flows."""
SEVERAL_USUAL = 2.5
"""An interval that is longer than this many usual ones may be a gap. One missed row is not."""
MUCH = 0.1
"""Between date stamps, such an interval is noted whatever lies around it if it gives this share of all that flows."""
STOPPED = 0.1
"""A counter shows a pause if it counts less than this share of what the load would have drawn."""
MOST_TYPED_ROWS = 50
"""Nobody types this many rows, so such a file may be a log even if its rows are uneven."""
REPEATED_ROWS = 20
"""A plan does not repeat one value for this many rows and then skip ahead, but a logger that was switched off does."""
SOC_AGREES = 0.3
SOC_TICKS = 3
"""The load went on if the state of charge moves as it would then, within this share and by this many last digits."""


def idle_gaps(log: Recording, drawn: Array) -> Mask:
    """For each pair of rows in turn, whether a gap with no load lies between them. `drawn` is what would flow there."""
    is_hole = find_holes(log.time)
    is_open = (drawn != 0) & (not log.logs_changes) & ~_is_accounted_for(log, drawn, is_hole)
    is_idle: Mask = is_hole & is_open & _logger_was_off(log)
    if is_idle.any():
        log.table.notes.append(
            f"no load is taken to flow in {_listed(log, is_idle)}{_on_soc(log, is_idle)} "
            '(set between_rows = "ramp" if it went on)'
        )
    flowing = np.where(is_idle, 0.0, np.abs(drawn))
    is_bridged = is_open & ~is_idle & (is_hole | _may_be_gaps(log, flowing)) & ~_are_planned(log)
    if flowing[is_bridged].sum() > MATTERS * flowing.sum():
        _note_bridged(log, is_bridged)
    return is_idle


def _note_bridged(log: Recording, is_bridged: Mask) -> None:
    """Say that the load goes on in these intervals. That is a warning unless the scenario asks for it."""
    stated = log.table.keys.between_rows
    note = f"the load goes on through {_listed(log, is_bridged)}"
    # That each value holds says nothing of a logger that falls out of its steady pace.
    if stated == "ramp" or (stated and not (log.is_stamped and is_even(log.time))):
        log.table.notes.append(Finding(note))
        return
    confirm = "" if stated else ', or set between_rows = "ramp" if it went on'
    log.table.notes.append(f"{note} (add a row of no load at each end of a gap if it stopped{confirm})")


def _listed(log: Recording, is_gap: Mask) -> str:
    elapsed = np.diff(log.time) * is_gap
    longest = f"{lasting(elapsed.max())} before line {log.table.lines[elapsed.argmax() + 1]}"
    if is_gap.sum() == 1:
        return f"a gap of {longest}"
    return f"{is_gap.sum():,} gaps of {lasting(elapsed.sum())} in all, the longest {longest}"


def _on_soc(log: Recording, is_gap: Mask) -> str:
    """Words on a state of charge that shows that something flowed in these gaps."""
    if (soc := log.witnesses.soc) is None:
        return ""
    largest = np.abs(np.diff(soc.values)[is_gap]).max()
    is_clear = largest > max(SOC_TICKS * resolution(soc.values), MATTERS * soc.values.max())
    return f", although {soc.title} changes by up to {largest:.3g} there" if is_clear else ""


def _is_accounted_for(log: Recording, drawn: Array, is_hole: Mask) -> Mask:
    """For each pair of rows in turn, whether another column shows that the load went on between them."""
    if log.counted is not None:
        slack = max(counter.tick for counter in log.counters)
        return np.abs(log.counted) + slack >= STOPPED * np.abs(drawn)
    if log.witnesses.soc:
        return _soc_follows(log.witnesses.soc.values, drawn, is_hole)
    if log.witnesses.voltage and not log.is_stamped:
        return _voltage_follows(log.witnesses.voltage.values, log.values)
    return np.zeros(drawn.size, bool)


def _logger_was_off(log: Recording) -> Mask:
    """For each pair of rows in turn, whether a hole there is a pause. It may also be a long step with few rows."""
    elapsed = np.diff(log.time)
    is_long: Mask = (elapsed >= SHORTEST_GAP) & (log.table.keys.between_rows is None)
    if log.counted is not None:
        return is_long
    is_off = ~_are_written_steps(log.values) & (_clock_runs_on(log) | _follows_repeated_rows(log))
    if log.step_time is not None:
        is_off &= np.where(log.new_step, elapsed, np.diff(log.step_time)) < STOPPED * elapsed
    if log.witnesses.voltage and is_even(log.time):
        is_off |= _voltage_pauses(log.witnesses.voltage.values, log.values)
    return is_long & is_off


def _clock_runs_on(log: Recording) -> bool:
    """Whether the file is a log whose time runs on in a pause. A cycler's own does not, and a plan has no pauses."""
    is_measured = bool(log.witnesses.soc or log.witnesses.voltage)
    if log.is_stamped:
        return is_measured or _has_loggers_pace(log)
    return is_measured and not log.table.find(names.CYCLER)


def _follows_repeated_rows(log: Recording) -> Mask:
    """For each pair of rows in turn, whether a steady load fills many rows up to it, and goes on after it."""
    steady = np.pad(_is_steady(log.values), (REPEATED_ROWS, 1))
    is_repeated = np.asarray(sliding_window_view(steady, REPEATED_ROWS + 2).all(axis=1))
    return is_repeated & is_even(log.time) & (not log.table.find(names.CYCLER))


def _has_loggers_pace(log: Recording) -> bool:
    """Whether the rows are too even or too many to have been typed."""
    return is_even(log.time) or log.time.size >= MOST_TYPED_ROWS


def _may_be_gaps(log: Recording, flowing: Array) -> Mask:
    """For each pair of rows in turn, whether enough time passes for a gap, though perhaps too little for a hole."""
    elapsed = np.diff(log.time)
    is_long = longer_than_neighbours(log.time, SEVERAL_USUAL)
    if log.is_stamped:
        is_long |= (elapsed > SEVERAL_USUAL * np.median(elapsed[elapsed > 0])) & (flowing > MUCH * flowing.sum())
    return is_long & (elapsed >= SHORTEST_GAP)


def _are_planned(log: Recording) -> Mask:
    """For each pair of rows in turn, whether it is clearly a step of a written profile, however long it is."""
    if log.is_stamped or log.witnesses.soc or log.witnesses.voltage or log.counted is not None:
        return np.zeros(log.time.size - 1, bool)
    changes = np.diff(log.values) != 0
    ends_step: Mask = ~changes & np.append(changes[1:], True)
    return ends_step | (not _has_loggers_pace(log))


def _voltage_pauses(voltage: Array, values: Array) -> Mask:
    """For each pair of rows in turn, whether the load moves the voltage in every row around it, but hardly there."""
    falls = -np.diff(voltage) * np.sign(values[1:])
    windows = sliding_window_view(np.pad(falls, NEIGHBOURS), NEIGHBOURS)
    slowest = windows.min(axis=1)
    around = np.minimum(slowest[: falls.size], slowest[NEIGHBOURS + 1 :])
    pauses: Mask = _is_steady(values) & (around > 0) & (falls < SEVERAL_USUAL * around)
    return pauses


def _is_steady(values: Array) -> Mask:
    """For each pair of rows in turn, whether the load is about the same in both."""
    return np.abs(np.diff(values)) < STOPPED * np.abs(values[1:])


def _voltage_follows(voltage: Array, values: Array) -> Mask:
    """For each pair of rows in turn, whether a steady load has moved the voltage its way. A pause would not."""
    follows: Mask = _is_steady(values) & (-np.diff(voltage) * np.sign(values[1:]) > MATTERS * np.abs(voltage[1:]))
    return follows


def _soc_follows(soc: Array, drawn: Array, is_hole: Mask) -> Mask:
    """For each pair of rows in turn, whether the state of charge falls by as much as `drawn` makes it elsewhere."""
    fall = -np.diff(soc)
    flowed = np.abs(drawn[~is_hole]).sum()
    fall_per_charge = (fall * np.sign(drawn))[~is_hole].sum() / flowed if flowed else 0.0
    expected = fall_per_charge * drawn
    return (np.abs(fall - expected) < SOC_AGREES * np.abs(expected)) & (np.abs(fall) >= SOC_TICKS * resolution(soc))


def _are_written_steps(values: Array) -> Mask:
    """For each pair of rows in turn, whether it is the start and the end of a step, with one value."""
    changes = np.diff(values) != 0
    is_step: Mask = np.append(False, changes[:-1]) & ~changes & np.append(changes[1:], False)
    return is_step
