"""What a profile's load does in the holes of its log: it stops where the logger was off, and otherwise goes on."""

import numpy as np

from packemu.core.arrays import Array, Mask
from packemu.scenarios.tables import names
from packemu.scenarios.tables.gaps import NEIGHBOURS, SHORTEST_GAP, find_holes, is_even
from packemu.scenarios.tables.notes import Finding, lasting
from packemu.scenarios.tables.numbers import resolution
from packemu.scenarios.tables.recording import Recording

MATTERS = 0.01
"""A load that goes on through holes is noted if that gives this share of all that flows."""
STOPPED = 0.1
"""A counter shows a pause if it counts less than this share of what the load would have drawn."""
STAMPED_LOG_ROWS = 50
"""Nobody types this many date stamps, so such a file is a log even if its rows are uneven."""
SOC_AGREES = 0.3
SOC_TICKS = 3
"""The load went on if the state of charge moves as it would then, within this share and by this many last digits."""


def idle_gaps(log: Recording, drawn: Array) -> Mask:
    """For each pair of rows in turn, whether a gap with no load lies between them. `drawn` is what would flow there."""
    is_hole = _unexplained_holes(log, drawn)
    is_long = np.diff(log.time) >= SHORTEST_GAP
    is_stated = log.table.keys.between_rows is not None
    # A cycler's own clock stops while its test is paused, and it may log a long step with few rows.
    may_be_step = not log.is_stamped and bool(log.table.find(names.CYCLER)) and log.counted is None
    is_idle = is_hole & is_long & (not is_stated and not may_be_step)
    if is_idle.any():
        log.table.notes.append(
            f"no load is taken to flow in {_listed(log, is_idle)}{_on_soc(log, is_idle)} "
            '(set between_rows = "ramp" if it went on)'
        )
    is_bridged = is_hole & ~is_idle
    if np.abs(drawn[is_bridged]).sum() > MATTERS * np.abs(drawn[~is_idle]).sum():
        note = f"the load goes on through {_listed(log, is_bridged)}"
        # That each value holds says nothing of a logger that falls out of its steady pace.
        is_meant = log.table.keys.between_rows == "ramp" or (is_stated and not (log.is_stamped and is_even(log.time)))
        log.table.notes.append(Finding(note) if is_meant else note)
    return is_idle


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


def _unexplained_holes(log: Recording, drawn: Array) -> Mask:
    """The holes in which the load would flow, and in which nothing in the file shows that it did."""
    is_hole: Mask = find_holes(log.time) & (drawn != 0) & (not log.logs_changes)
    if not is_hole.any():
        return is_hole
    if log.counted is not None:
        slack = max(counter.tick for counter in log.counters)
        is_hole &= np.abs(log.counted) + slack < STOPPED * np.abs(drawn)
        return is_hole
    if log.step_time is not None:
        elapsed = np.diff(log.time)
        step_ran = np.where(log.new_step, elapsed, np.diff(log.step_time))
        is_hole &= step_ran < STOPPED * elapsed
    if log.witnesses.soc:
        is_hole &= ~_soc_follows(log.witnesses.soc.values, drawn, is_hole)
    elif log.witnesses.voltage:
        is_hole &= log.is_stamped | ~_voltage_follows(log.witnesses.voltage.values, log.values)
    else:
        is_hole &= _has_loggers_pace(log)
    is_hole &= ~_are_written_steps(log.values)
    return is_hole


def _has_loggers_pace(log: Recording) -> Mask:
    """For each pair of rows in turn, whether it lies in what must be a log. Time and load alone may be a plan."""
    has_pace = np.full(log.time.size - 1, is_even(log.time) or (log.is_stamped and log.time.size >= STAMPED_LOG_ROWS))
    if not log.is_stamped:  # a plan may begin or end with a long step
        has_pace[:NEIGHBOURS] = has_pace[-NEIGHBOURS:] = False
    return has_pace


def _voltage_follows(voltage: Array, values: Array) -> Mask:
    """For each pair of rows in turn, whether a steady load has moved the voltage its way. A pause would not."""
    is_steady = np.abs(np.diff(values)) < STOPPED * np.abs(values[1:])
    follows: Mask = is_steady & (-np.diff(voltage) * np.sign(values[1:]) > MATTERS * np.abs(voltage[1:]))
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
